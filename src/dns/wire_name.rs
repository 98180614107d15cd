//! A domain name that stays in the message that carries it.

use super::Name;

const POINTER: u8 = 0xc0;
const LONGEST: usize = 255;
/// No name of 255 bytes needs more pointers than this, so more means a loop.
const MOST_POINTERS: usize = 127;

/// A name that is known to be well formed.
#[derive(Clone, Copy, Debug)]
pub struct WireName<'a> {
    message: &'a [u8],
    start: usize,
}

impl<'a> WireName<'a> {
    /// Where the name at `start` ends, without following its pointer.
    pub fn end(message: &[u8], start: usize) -> Option<usize> {
        let mut at = start;
        loop {
            match *message.get(at)? {
                0 => return Some(at + 1),
                length @ 1..64 => at += 1 + usize::from(length),
                POINTER.. => return (at + 2 <= message.len()).then_some(at + 2),
                _ => return None,
            }
        }
    }

    pub fn read(message: &'a [u8], start: usize) -> Option<Self> {
        let mut at = start;
        let mut size = 1;
        let mut pointers = 0;
        while size <= LONGEST && pointers <= MOST_POINTERS {
            match *message.get(at)? {
                0 => return Some(Self { message, start }),
                length @ 1..64 => {
                    at += 1 + usize::from(length);
                    size += 1 + usize::from(length);
                }
                POINTER.. => {
                    at = pointer_target(message, at)?;
                    pointers += 1;
                }
                _ => return None,
            }
        }
        None
    }

    /// The labels, leftmost first, in the letter case that they were sent in.
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        let message = self.message;
        let mut at = self.start;
        std::iter::from_fn(move || {
            while *message.get(at)? >= POINTER {
                at = pointer_target(message, at)?;
            }
            let length = usize::from(*message.get(at)?);
            let label = message
                .get(at + 1..at + 1 + length)
                .filter(|label| !label.is_empty())?;
            at += 1 + length;
            Some(label)
        })
    }

    /// With odd bytes as `\DDD`, like all other text from the network. hickory would write them in octal.
    pub fn spelled(self) -> String {
        let labels = self.labels();
        let labels = labels.map(|label| crate::text::from_bytes(label).replace('.', "\\."));
        let text = Vec::from_iter(labels).join(".");
        if text.is_empty() { ".".into() } else { text }
    }

    pub fn is(self, name: &Name) -> bool {
        same_labels(self.labels(), name.iter())
    }

    /// The leftmost label, if the others are `parent`.
    pub fn label_under(self, parent: &Name) -> Option<&'a [u8]> {
        let mut labels = self.labels();
        let first = labels.next()?;
        same_labels(labels, parent.iter()).then_some(first)
    }

    pub fn to_name(self) -> Name {
        Name::from_labels(self.labels()).unwrap_or_else(|_| Name::root())
    }
}

impl PartialEq for WireName<'_> {
    fn eq(&self, other: &Self) -> bool {
        same_labels(self.labels(), other.labels())
    }
}

fn pointer_target(message: &[u8], at: usize) -> Option<usize> {
    let bytes = message.get(at..)?.first_chunk()?;
    Some(usize::from(u16::from_be_bytes(*bytes) & 0x3fff))
}

fn same_labels<'a, 'b>(
    mut left: impl Iterator<Item = &'a [u8]>,
    mut right: impl Iterator<Item = &'b [u8]>,
) -> bool {
    left.all(|label| {
        right
            .next()
            .is_some_and(|other| label == other || label.eq_ignore_ascii_case(other))
    }) && right.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    #[test]
    fn follows_pointers_and_ignores_letter_case() {
        let read = WireName::read(b"\x03ORG\0\x01a\xc0\0", 5).unwrap();
        assert!(read.is(&name("a.org")) && !read.is(&name("a")) && !read.is(&name("a.org.uk")));
        assert_eq!(read.label_under(&name("org")), Some(&b"a"[..]));
    }

    #[test]
    fn refuses_loops_and_names_that_run_off_the_end() {
        for bytes in [
            &b"\xc0\0"[..],
            b"\x01a\xc0\0",
            b"\xc0\x02\xc0\0",
            b"\x05ab",
            b"\xc0",
            b"\x40",
        ] {
            assert!(WireName::read(bytes, 0).is_none(), "{bytes:?}");
        }
    }
}
