//! JSON objects one at a time and in constant memory, from lines or from arrays.

use std::io::Read;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::text;
use super::warnings::FileWarnings;

const CHUNK: usize = 1 << 20;
const LARGEST_OBJECT: usize = 16 << 20;
/// More objects than one line of results has within it.
const MOST_INNER_OBJECTS: usize = 1000;

/// The objects of one file.
pub struct JsonStream {
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    start: usize,
    is_in_array: bool,
    /// The line that `start` is on.
    line: usize,
    warnings: FileWarnings,
    /// How many objects have been read.
    pub count: u64,
    /// How many lines were left out, because they are not whole objects.
    pub torn: u64,
}

/// Reads the object that some bytes start with, and returns its length.
pub type ReadObject<'a> = dyn FnMut(Object) -> Result<usize> + 'a;

/// Bytes that start with an object, or with a part of one.
#[derive(Clone, Copy)]
pub struct Object<'a>(&'a [u8]);

impl<'a> Object<'a> {
    /// With its length.
    pub fn parse<T: Deserialize<'a>>(self) -> Result<(T, usize)> {
        let mut values = serde_json::Deserializer::from_slice(self.0).into_iter();
        let Some(value) = values.next() else {
            bail!("it is empty");
        };
        Ok((value?, values.byte_offset()))
    }

    /// The first `length` bytes, as the file has them.
    pub fn bytes(self, length: usize) -> &'a [u8] {
        &self.0[..length]
    }

    /// A number that ends in its sign or its point reads as bad syntax, until it has a digit.
    fn ends_inside_number(self) -> bool {
        serde_json::from_reader::<_, IgnoredAny>(self.0.chain(&b"0"[..]))
            .is_err_and(|error| error.is_eof())
    }
}

impl JsonStream {
    pub fn open(path: &Path) -> Result<Self> {
        let mut stream = Self {
            reader: text::open(path)?,
            buffer: Vec::new(),
            start: 0,
            is_in_array: false,
            line: 1,
            warnings: FileWarnings::new(path),
            count: 0,
            torn: 0,
        };
        stream.fill()?;
        // PowerShell redirects into UTF-16. Nothing but zeros is what a power cut leaves.
        if (1..4).contains(
            &stream
                .buffer
                .iter()
                .take(4)
                .filter(|&&byte| byte == 0)
                .count(),
        ) {
            while stream.buffer.len() < 1 << 30 && stream.fill()? {}
            stream.buffer = text::decode(std::mem::take(&mut stream.buffer))?.into_bytes();
        }
        Ok(stream)
    }

    /// `read` must have no effect unless it can parse its object: it gets the same one again if the
    /// bytes ended too early.
    pub fn for_each(&mut self, read: &mut ReadObject) -> Result<()> {
        while self.find_object()? {
            let length = match self.read_object(read)? {
                Some(length) => length,
                None => self.skip_torn_line(read)?,
            };
            self.advance(length);
        }
        self.warnings.finish();
        ensure!(!self.is_in_array, "it is cut short: its array does not end");
        Ok(())
    }

    /// Returns the object's length, or `None` if a torn line stands in its place.
    fn read_object(&mut self, read: &mut ReadObject) -> Result<Option<usize>> {
        let number = self.count + self.torn + 1;
        if self.buffer[self.start] != b'{' {
            return Ok(None);
        }
        loop {
            let object = Object(&self.buffer[self.start..]);
            let error = match read(object) {
                Ok(length) => {
                    self.count += 1;
                    return Ok(Some(length));
                }
                Err(error) => error,
            };
            let Err(fault) = object.parse::<IgnoredAny>() else {
                bail!("object {number}: {}", without_place(&error));
            };
            let is_cut = fault.downcast_ref().is_some_and(serde_json::Error::is_eof)
                || object.ends_inside_number();
            // An object that is spread over lines, as jq prints it, begins with a line of its own.
            let is_spread = self.is_in_array
                || matches!(object.0, [_, b'\r' | b'\n', b' ' | b'\t' | b'\n', ..]);
            if is_cut {
                ensure!(
                    object.0.len() < LARGEST_OBJECT,
                    "object {number} is over 16 MiB long"
                );
                if self.fill()? {
                    continue;
                }
            }
            match (is_spread, is_cut) {
                (false, _) => return Ok(None),
                (true, true) => bail!("it is cut short, in object {number}"),
                (true, false) => bail!("object {number}: {}", without_place(&fault)),
            }
        }
    }

    /// Returns the line's length. A shell's `>>` puts the next object on the same line, and that
    /// one is read.
    fn skip_torn_line(&mut self, read: &mut ReadObject) -> Result<usize> {
        let length = loop {
            let rest = &self.buffer[self.start..];
            let end = rest.iter().position(|&byte| byte == b'\n');
            let length = end.unwrap_or(rest.len());
            if end.is_some() || length > LARGEST_OBJECT || !self.fill()? {
                break length;
            }
        };
        self.torn += 1;
        self.warnings
            .line(self.line, "it is not a whole JSON object, and is left out");
        let line = self.buffer[self.start..][..length].trim_ascii_end();
        let starts = (1..line.len()).filter(|&at| line[at] == b'{');
        let mut objects = starts
            .take(MOST_INNER_OBJECTS)
            .map(|at| Object(&line[at..]));
        let ends_line = |object: &Object| {
            (object.parse::<IgnoredAny>()).is_ok_and(|(_, length)| length == object.0.len())
        };
        // The tear may also have fallen just behind an inner object, which is no result.
        self.count += u64::from(
            objects
                .find(ends_line)
                .is_some_and(|last| read(last).is_ok()),
        );
        Ok(length)
    }

    /// Passes over what stands between objects. Returns false at the end.
    fn find_object(&mut self) -> Result<bool> {
        loop {
            if self.buffer.len() - self.start < 3 {
                self.fill()?;
            }
            let length = match (&self.buffer[self.start..], self.is_in_array) {
                ([], _) => return Ok(false),
                ([b'{', ..], _) => return Ok(true),
                ([b'[', ..], false) | ([b']', ..], true) => {
                    self.is_in_array ^= true;
                    1
                }
                ([b' ' | b'\t' | b'\r' | b'\n', ..], _) | ([b',', ..], true) => 1,
                // Files that were joined keep their byte-order marks.
                ([0xef, 0xbb, 0xbf, ..], _) => 3,
                (rest, _)
                    if self.count + self.torn == 0
                        && !rest.windows(2).any(|pair| matches!(pair, b"\n{" | b"\0{")) =>
                {
                    bail!("it does not hold JSON objects")
                }
                (_, false) => return Ok(true),
                (_, true) => bail!("what follows object {} is not a JSON object", self.count),
            };
            self.advance(length);
        }
    }

    fn advance(&mut self, length: usize) {
        let passed = &self.buffer[self.start..][..length];
        self.line += passed.iter().filter(|&&byte| byte == b'\n').count();
        self.start += length;
    }

    /// Returns whether there was more.
    fn fill(&mut self) -> Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let mut chunk = self.reader.by_ref().take(CHUNK as u64);
        Ok(chunk.read_to_end(&mut self.buffer)? > 0)
    }
}

/// The line and column in a parser's error are not those of the file.
fn without_place(error: &anyhow::Error) -> String {
    let words = format!("{error:#}");
    let cause = words
        .rsplit_once(" at line ")
        .map_or(&*words, |(cause, _)| cause);
    cause.chars().take(200).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(text: &str) -> Result<u64> {
        #[derive(Deserialize)]
        struct Item {
            n: u64,
        }
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        let mut sum = 0;
        JsonStream::open(file.path())?.for_each(&mut |object| {
            let (item, length): (Item, _) = object.parse()?;
            sum += item.n;
            Ok(length)
        })?;
        Ok(sum)
    }

    #[test]
    fn lines_and_arrays_read_alike_across_chunks() {
        let items = vec![r#"{"n": 1, "x": [-1.5e3, true, null, "\u00e9]"]}"#; 100_000];
        assert_eq!(sum(&items.join("\r\n")).unwrap(), 100_000);
        assert_eq!(
            sum(&format!("\u{feff}[{}][]", items.join(","))).unwrap(),
            100_000
        );
    }

    const ITEM: &str = r#"{"x": [-1.5e-3, true, null, "\u00e9\n"], "y": {"z": {}}, "n": 1}"#;

    #[test]
    fn cut_array_is_named() {
        for length in 1..ITEM.len() {
            let error = sum(&format!("[{ITEM},\n{}", &ITEM[..length])).unwrap_err();
            assert_eq!(
                error.to_string(),
                "it is cut short, in object 2",
                "{length}"
            );
        }
    }

    #[test]
    fn torn_line_costs_only_itself() {
        for torn in (1..ITEM.len())
            .map(|length| &ITEM[..length])
            .chain(["\0\0\0"])
        {
            for (text, whole) in [
                (format!("{ITEM}\n{torn}"), 1),
                (format!("{ITEM}\n{torn}\n{ITEM}\n{ITEM}\n"), 3),
                (format!("{ITEM}\n{torn}{ITEM}\n{ITEM}\n"), 3),
                (format!("{ITEM}\n{torn}\n{torn}\n{ITEM}"), 2),
            ] {
                assert_eq!(sum(&text).unwrap(), whole, "{text}");
            }
        }
    }

    #[test]
    fn first_line_may_be_torn() {
        for start in ["\0\0\0\0\0", "\0\0\0\0\0\n", "\"n\": 1}\n"] {
            assert_eq!(
                sum(&format!("{start}{ITEM}\n{ITEM}\n")).unwrap(),
                2,
                "{start}"
            );
        }
    }

    #[test]
    fn damage_is_named() {
        for (text, cause) in [
            (r#"[{"n": 1}"#, "its array does not end"),
            ("{\n  \"n\": 1\n}\n{\n  \"n\"", "cut short, in object 2"),
            (r#"{"n": 1} {"m": 1}"#, "object 2: missing field `n`"),
            (r#"[{"n": 1}, 2]"#, "what follows object 1"),
            ("a,b", "does not hold JSON objects"),
        ] {
            let error = sum(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
