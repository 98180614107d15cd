//! Reading files of results, all of them before anything is stored.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value};

use super::atlas::{AtlasResult, Replies};
use super::lines::{Header, Line};
use super::sorted_lines::LineSorter;
use crate::grade::TestNames;
use crate::input::json_stream::{JsonStream, Object};
use crate::input::text::cannot_read;
use crate::store::Graded;
use crate::text::counted;

/// What the files so far have held.
pub struct Import {
    lines: LineSorter,
    replies: Replies,
}

#[derive(Clone, Copy, PartialEq)]
enum FileKind {
    Lines,
    Atlas,
}

impl FileKind {
    fn of(first: Object) -> Result<Self> {
        let (keys, _): (Map<String, Value>, _) = first.parse()?;
        if keys.contains_key("prb_id") {
            Ok(Self::Atlas)
        } else if keys.contains_key("resolver") {
            Ok(Self::Lines)
        } else {
            bail!("it is neither a grade of a vantage point nor a result of RIPE Atlas")
        }
    }
}

impl Import {
    /// `names` are those that Atlas's probes asked for.
    pub fn new(names: TestNames) -> Self {
        Self {
            lines: LineSorter::default(),
            replies: Replies::new(names),
        }
    }

    /// Returns what the file held, in a sentence.
    pub fn read(&mut self, path: &Path) -> Result<String> {
        self.read_objects(path).with_context(|| cannot_read(path))
    }

    fn read_objects(&mut self, path: &Path) -> Result<String> {
        let mut stream = JsonStream::open(path)?;
        let mut kind = None;
        let mut void = 0;
        stream.for_each(&mut |object| {
            if *kind.insert(kind.map_or_else(|| FileKind::of(object), Ok)?) == FileKind::Atlas {
                let (result, length): (AtlasResult, _) = object.parse()?;
                self.replies.add(&result)?;
                return Ok(length);
            }
            object.parse::<Header>()?.0.check()?;
            let (line, length): (Line, _) = object.parse()?;
            match line.void {
                Some(_) => void += 1,
                None => self.lines.add(&line.into_graded()?, object.bytes(length))?,
            }
            Ok(length)
        })?;
        let mut account = match kind {
            Some(FileKind::Atlas) => self.replies.end_file(stream.count)?,
            Some(FileKind::Lines) => {
                let mut text = counted(stream.count, "grade", "grades");
                if void > 0 {
                    text += &format!(
                        ", less {} of void rounds",
                        counted(void, "that is", "that are")
                    );
                }
                text
            }
            None => "nothing".into(),
        };
        if stream.torn > 0 {
            account += &format!(
                "; {} left out",
                counted(stream.torn, "damaged line is", "damaged lines are")
            );
        }
        Ok(account)
    }

    /// The grades in the order in which they are to be stored.
    pub fn grades(self) -> Result<impl Iterator<Item = Result<Graded>>> {
        let recorded = self.replies.grades().map(Ok);
        let mut grades = self.lines.finish()?.chain(recorded).peekable();
        ensure!(
            grades.peek().is_some(),
            "there is nothing to import. If these are results of RIPE Atlas, give the --zone or --names that they asked for"
        );
        Ok(grades)
    }
}
