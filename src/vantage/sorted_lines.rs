//! The lines of vantage points in the order in which they are stored, however many there are.
//!
//! This is an external merge sort: each batch is sorted and put into a temporary file.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use anyhow::{Context, Result};

use super::lines::Line;
use crate::clock::Millis;
use crate::input::Resolver;
use crate::store::{Graded, Method};

const BATCH_BYTES: usize = 64 << 20;

/// Two lines with the same key are the same grade.
type Key = (Option<(Method, Millis, String)>, Resolver);
type Batch = Box<dyn Iterator<Item = io::Result<Vec<u8>>>>;

/// Collects lines.
pub struct LineSorter {
    batch_bytes: usize,
    unsorted: Vec<(Key, Vec<u8>)>,
    unsorted_bytes: usize,
    batches: Vec<Batch>,
}

/// Yields each grade once, one method after the other, and each oldest first.
pub struct SortedLines {
    /// Each batch, with its next grade.
    batches: Vec<(Batch, Option<Graded>)>,
    next_keys: BinaryHeap<Reverse<(Key, usize)>>,
    last: Option<Key>,
}

fn key_of(graded: &Graded) -> Key {
    let vantage = graded.vantage.as_ref();
    let place = vantage.map(|at| (at.method(), at.time, at.name.clone()));
    (place, graded.entry.resolver.clone())
}

impl Default for LineSorter {
    fn default() -> Self {
        Self {
            batch_bytes: BATCH_BYTES,
            unsorted: Vec::new(),
            unsorted_bytes: 0,
            batches: Vec::new(),
        }
    }
}

impl LineSorter {
    /// `json` is the text that `graded` was read from.
    pub fn add(&mut self, graded: &Graded, json: &[u8]) -> Result<()> {
        // JSON has line ends only as white space.
        let line = Vec::from_iter(
            json.iter()
                .map(|&byte| if byte == b'\n' { b' ' } else { byte }),
        );
        self.unsorted_bytes += line.len();
        self.unsorted.push((key_of(graded), line));
        if self.unsorted_bytes >= self.batch_bytes {
            self.spill().with_context(|| {
                let directory = std::env::temp_dir();
                format!(
                    "cannot sort its lines in {}; TMPDIR names another place",
                    directory.display()
                )
            })?;
        }
        Ok(())
    }

    fn take_sorted(&mut self) -> impl Iterator<Item = Vec<u8>> + use<> {
        let mut lines = std::mem::take(&mut self.unsorted);
        self.unsorted_bytes = 0;
        lines.sort_by(|(one, _), (other, _)| one.cmp(other));
        lines.into_iter().map(|(_, line)| line)
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut file = BufWriter::new(tempfile::tempfile()?);
        for line in self.take_sorted() {
            file.write_all(&line)?;
            file.write_all(b"\n")?;
        }
        let mut file = file.into_inner()?;
        file.rewind()?;
        self.batches
            .push(Box::new(BufReader::new(file).split(b'\n')));
        Ok(())
    }

    pub fn finish(mut self) -> Result<SortedLines> {
        let rest = self.take_sorted();
        self.batches.push(Box::new(rest.map(Ok)));
        let mut sorted = SortedLines {
            batches: self
                .batches
                .into_iter()
                .map(|batch| (batch, None))
                .collect(),
            next_keys: BinaryHeap::new(),
            last: None,
        };
        for place in 0..sorted.batches.len() {
            sorted.advance(place)?;
        }
        Ok(sorted)
    }
}

impl SortedLines {
    /// Reads a batch's next grade, and returns the one before it.
    fn advance(&mut self, place: usize) -> Result<Option<Graded>> {
        let (batch, waiting) = &mut self.batches[place];
        let line = batch
            .next()
            .transpose()
            .context("cannot read a temporary file")?;
        let next = line.map(|line| serde_json::from_slice::<Line>(&line)?.into_graded());
        let next = next.transpose()?;
        self.next_keys
            .extend(next.iter().map(|graded| Reverse((key_of(graded), place))));
        Ok(std::mem::replace(waiting, next))
    }
}

impl Iterator for SortedLines {
    type Item = Result<Graded>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let Reverse((key, place)) = self.next_keys.pop()?;
            let graded = self.advance(place).transpose()?;
            if graded.is_err() || self.last.as_ref() != Some(&key) {
                self.last = Some(key);
                return Some(graded);
            }
        }
    }
}

#[test]
fn batches_merge_without_duplicates() {
    let mut sorter = LineSorter {
        batch_bytes: 1000,
        ..LineSorter::default()
    };
    for second in (0..120).map(|step| step * 7 % 60) {
        let json = format!(
            r#"{{"vantage": "home", "time": "2026-01-01T00:00:{second:02}Z",
                "resolver": "192.0.2.1", "results": [], "query_addresses": []}}"#
        );
        let graded = serde_json::from_str::<Line>(&json).unwrap().into_graded();
        sorter.add(&graded.unwrap(), json.as_bytes()).unwrap();
    }
    assert!(sorter.batches.len() > 10);
    let times = (sorter.finish().unwrap()).map(|graded| graded.unwrap().vantage.unwrap().time);
    assert!(times.map(|time| time / 1000 % 60).eq(0..60));
}
