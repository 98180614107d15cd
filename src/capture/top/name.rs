//! A queried name as text, with its public suffix.

use std::fmt::Write;

use crate::dns::WireName;
use crate::dns::suffix::icann_suffix;

/// In lower case and without the final dot. A dot always parts labels, and the text is safe in a
/// TSV file.
#[derive(Clone, Default)]
pub struct QueryName {
    text: String,
    pub labels: usize,
    etld_start: usize,
}

impl QueryName {
    pub fn read(&mut self, name: WireName) {
        self.text.clear();
        self.labels = 0;
        for label in name.labels() {
            if self.labels > 0 {
                self.text.push('.');
            }
            self.labels += 1;
            for &byte in label {
                if byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'*' | b'/') {
                    self.text.push(byte.to_ascii_lowercase().into());
                } else {
                    let _ = write!(self.text, "\\{byte:03}");
                }
            }
        }
        self.etld_start = self.text.len() - icann_suffix(&self.text).len();
    }

    pub fn full(&self) -> &str {
        if self.labels == 0 { "." } else { &self.text }
    }

    pub fn tld(&self) -> Option<&str> {
        self.etld()?.rsplit('.').next()
    }

    pub fn etld(&self) -> Option<&str> {
        (self.labels > 0).then(|| &self.text[self.etld_start..])
    }

    pub fn esld(&self) -> Option<&str> {
        let before = &self.text[..self.etld_start.checked_sub(1)?];
        Some(&self.text[before.rfind('.').map_or(0, |dot| dot + 1)..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_cut_at_icann_suffixes() {
        for (wire, expected) in [
            (
                &b"\x03WWW\x03bbc\x02co\x02UK\0"[..],
                ("www.bbc.co.uk", Some("co.uk"), Some("bbc.co.uk")),
            ),
            (
                b"\x01a\x06github\x02io\0",
                ("a.github.io", Some("io"), Some("github.io")),
            ),
            (b"\x02co\x02uk\0", ("co.uk", Some("co.uk"), None)),
            (
                b"\x01a\x01b\x02ck\0",
                ("a.b.ck", Some("b.ck"), Some("a.b.ck")),
            ),
            (
                b"\x03a.\t\x03lan\0",
                ("a\\046\\009.lan", Some("lan"), Some("a\\046\\009.lan")),
            ),
            (b"\0", (".", None, None)),
        ] {
            let mut name = QueryName::default();
            name.read(WireName::read(wire, 0).unwrap());
            assert_eq!((name.full(), name.etld(), name.esld()), expected);
        }
    }
}
