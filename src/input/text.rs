//! Reading a text file, however it was saved.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{CoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::digests::Digesting;
use super::unpack::unpacking;

/// The most that is read of a file, after unpacking.
pub(super) const LARGEST_FILE: u64 = 1 << 30;

/// The name of a file in messages.
pub fn display(path: &Path) -> String {
    if path == Path::new("-") {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

/// The text of a file, or of standard input for `-`, with `\n` ending each line.
pub fn read(path: &Path) -> Result<String> {
    Ok(decode_as(read_bytes(path)?, None)
        .with_context(|| cannot_read(path))?
        .text)
}

/// The bytes of a file, or of standard input for `-`, unpacked.
pub(super) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let read = || {
        check_size(path.metadata().map_or(0, |file| file.len()))?;
        read_bounded(open(path)?)
    };
    read().with_context(|| cannot_read(path))
}

/// A file, or standard input for `-`, to be read unpacked.
pub fn open(path: &Path) -> Result<Box<dyn Read>> {
    Ok(match path == Path::new("-") {
        true => unpacking(Digesting::new(std::io::stdin().lock(), path))?,
        false => unpacking(Digesting::new(std::fs::File::open(path)?, path))?,
    })
}

pub fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", display(path))
}

/// The numbered lines that are not empty once their `#` comments are gone.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let content = text
        .lines()
        .map(|line| line.split('#').next().unwrap_or(line).trim());
    (1..).zip(content).filter(|(_, line)| !line.is_empty())
}

pub(super) fn check_size(size: u64) -> Result<()> {
    ensure!(size <= LARGEST_FILE, "it is larger than the limit of 1 GiB");
    Ok(())
}

pub(super) fn read_bounded(mut source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        // Left to itself, the vector would double past the limit.
        let step = bytes.len().clamp(64 << 10, 64 << 20);
        bytes.reserve_exact(step);
        let read = source.by_ref().take(step as u64).read_to_end(&mut bytes)?;
        check_size(bytes.len() as u64)?;
        if read < step {
            bytes.shrink_to_fit();
            return Ok(bytes);
        }
    }
}

fn unpack(bytes: &[u8]) -> Result<Vec<u8>> {
    let unpacked = unpacking(bytes).map_err(anyhow::Error::new);
    unpacked.and_then(read_bounded).context("cannot unpack it")
}

pub fn decode(bytes: Vec<u8>) -> Result<String> {
    Ok(decode_as(unpack(&bytes)?, None)?.text)
}

/// A file's text, with its encoding if that had to be guessed.
pub(super) struct Decoded {
    pub text: String,
    /// The code page, if it had to be guessed.
    guess: Option<&'static Encoding>,
}

impl Decoded {
    pub fn warning(&self) -> Option<String> {
        self.guess
            .map(|guess| format!("it is not UTF-8, and was read as {}", guess.name()))
    }
}

/// What the file itself says of its encoding counts for more than `stated`.
pub(super) fn decode_as(bytes: Vec<u8>, stated: Option<&'static Encoding>) -> Result<Decoded> {
    match bytes[..] {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            bail!("it is a workbook or a ZIP archive; save the sheet as CSV")
        }
        [b'%', b'P', b'D', b'F', b'-', ..] => bail!("it is a PDF document; copy its table out"),
        _ if bytes.starts_with(b"masscan/1.") => {
            bail!("it is masscan's binary output; convert it with masscan --readscan FILE -oL -")
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("it is in UTF-32; save it as UTF-8")
        }
        _ => {}
    }
    let (text, guess) = match encoding_of(&bytes)
        .or(stated)
        .filter(|&encoding| encoding != UTF_8)
    {
        Some(encoding) => (to_utf8(&bytes, encoding)?, None),
        None => match String::from_utf8(bytes) {
            Ok(text) => (text, None),
            Err(error) => decode_legacy(error.as_bytes())?,
        },
    };
    // Fixed-width exports pad with a few zero bytes. Many in a row are a hole that a crash left.
    let is_binary = || text.contains(|character| ('\x01'..='\x08').contains(&character));
    ensure!(
        !text.contains('\0') || !(is_binary() || text.contains(&"\0".repeat(64))),
        "it is not a text file"
    );
    Ok(Decoded {
        text: tidy(text),
        guess,
    })
}

/// The encoding that a byte-order mark names, or that the zero bytes of UTF-16 give away.
fn encoding_of(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes)
        .map(|(encoding, _)| encoding)
        .or(match bytes {
            [1..=255, 0, _, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, ..] => Some(UTF_16BE),
            _ => None,
        })
}

/// Decodes a piece at a time. All at once, the decoder would reserve three bytes for each one.
fn to_utf8(mut bytes: &[u8], encoding: &'static Encoding) -> Result<String> {
    let mut decoder = encoding.new_decoder();
    let mut text = String::new();
    loop {
        text.reserve_exact(bytes.len().clamp(64, 16 << 20));
        let (state, read, _) = decoder.decode_to_string(bytes, &mut text, true);
        check_size(text.len() as u64).context("as UTF-8")?;
        if state == CoderResult::InputEmpty {
            return Ok(text);
        }
        bytes = &bytes[read..];
    }
}

fn decode_legacy(bytes: &[u8]) -> Result<(String, Option<&'static Encoding>)> {
    let sound: usize = bytes
        .utf8_chunks()
        .map(|chunk| chunk.valid().matches(|c: char| !c.is_ascii()).count())
        .sum();
    let stray: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    // Two-byte code pages make some valid UTF-8 by chance, but hardly ever so much.
    if sound >= 2 * stray || (sound, stray) == (1, 1) {
        let parts = bytes.utf8_chunks().flat_map(|chunk| {
            [
                chunk.valid().into(),
                WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0,
            ]
        });
        let mut text = String::with_capacity(bytes.len() + 2 * stray);
        text.extend(parts);
        return Ok((text, None));
    }
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    // The detector is slow, and learns nothing from lines of ASCII.
    for line in bytes
        .split_inclusive(|&byte| byte == b'\n')
        .filter(|line| !line.is_ascii())
        .take(2000)
    {
        detector.feed(&line[..line.len().min(4096)], false);
    }
    let guess = detector.guess(None, chardetng::Utf8Detection::Deny);
    Ok((to_utf8(bytes, guess)?, Some(guess)))
}

/// Makes line ends alike and removes what cannot be seen, in place, as the text may be large.
pub(super) fn tidy(text: String) -> String {
    let mut bytes = text.into_bytes();
    let mut read = 0;
    let mut written = 0;
    while read < bytes.len() {
        let (length, kept) = match bytes[read..] {
            [b'\r', b'\n', ..] => (2, Some(b'\n')),
            [b'\r', ..] => (1, Some(b'\n')),
            [0, ..] => (1, Some(b' ')),
            // Files that were joined keep their byte-order marks. Web pages add zero-width spaces
            // and direction marks.
            [0xef, 0xbb, 0xbf, ..] | [0xe2, 0x80, 0x8b | 0x8e | 0x8f, ..] => (3, None),
            // Japanese and Chinese keyboards type wide digits and points.
            [0xef, 0xbc, wide @ (0x8e | 0x90..=0x99), ..] => (3, Some(wide - 0x60)),
            // DOS ends a file with Ctrl-Z.
            [0x1a, ..] => (1, None),
            [0x1b, b'[', ..] => {
                colour_length(&bytes[read..]).map_or((1, Some(0x1b)), |length| (length, None))
            }
            _ => (1, Some(bytes[read])),
        };
        if let Some(byte) = kept {
            bytes[written] = byte;
            written += 1;
        }
        read += length;
    }
    bytes.truncate(written);
    String::from_utf8(bytes).expect("only whole characters are removed")
}

/// The length of the terminal's colour code that these bytes start with.
fn colour_length(bytes: &[u8]) -> Option<usize> {
    let end = 2 + bytes[2..]
        .iter()
        .position(|byte| !matches!(byte, b'0'..=b'9' | b';'))?;
    (bytes[end] == b'm').then_some(end + 1)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn encoding_line_ends_and_packing_make_no_difference() {
        const TEXT: &str = "Télécom Exemple\n192.0.2.1\n";
        let little: Vec<u8> = TEXT.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = format!("\u{feff}{TEXT}")
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect();
        let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packed.write_all(&little).unwrap();
        for bytes in [
            format!("\u{feff}{}", TEXT.replace('\n', "\r\n")).into_bytes(),
            b"T\xe9l\xe9com Exemple\r192.0.2.1\r".to_vec(),
            b"T\xc3\xa9l\xe9com Exemple\n\x1b[1;31m192.0.2.1\x1b[0m\n".to_vec(),
            packed.finish().unwrap(),
            little,
            big,
        ] {
            assert_eq!(decode(bytes).unwrap(), TEXT);
        }
    }

    #[test]
    fn other_kinds_of_file_are_refused() {
        assert!(
            decode(b"PK\x03\x04abc".to_vec())
                .unwrap_err()
                .to_string()
                .contains("CSV")
        );
        assert!(
            decode(b"\x7fELF\x02\x01\0\0\0".to_vec())
                .unwrap_err()
                .to_string()
                .contains("not a text file")
        );
        assert!(decode([&b"192.0.2.1\n"[..], &[0; 512]].concat()).is_err());
        assert!(
            decode(b"\x1f\x8b\x08".to_vec())
                .unwrap_err()
                .to_string()
                .contains("unpack")
        );
    }
}
