//! The table of a run's rows, and the long tables of their cases and checks.

use std::cell::OnceCell;
use std::ops::RangeFrom;
use std::rc::Rc;
use std::slice;

use anyhow::Result;
use serde_json::Value;

use super::pseudonyms::may_hold_address;
use super::table::{Block, Table, Target, Written};
use crate::analysis::run_reader::software;
use crate::grade::cases::CaseResults;
use crate::grade::checks::comparable;
use crate::grade::program::Program;
use crate::grade::{GradeSummary, Verdict};
use crate::output::grades::stored_checks;
use crate::output::{Columns, columns};
use crate::zone::cases::Case;

/// So many rows are written together: few enough to stay in the processor's cache.
const TOGETHER: usize = 64;
/// Under pseudonyms, so many rows are shuffled together. Their order would give addresses away to
/// anyone who has the list, or who knows the order of the survey.
const SHUFFLED: usize = 50_000;
/// The checks that a report does not count, since they differ from one run to the next.
const UNCOUNTED_CHECKS: [&str; 2] = ["amplification", "egress"];

/// A grade in the words of its columns. Millions of rows share a few hundred.
pub struct Described {
    pub summary: GradeSummary,
    pub ddd: Option<String>,
    pub descriptor: Option<String>,
    causes: Option<String>,
    /// Without and with an inherited grade.
    software: [Option<String>; 2],
    public_version: Option<String>,
    checks: Vec<(String, String)>,
    /// Its rows in the tables of cases and of checks.
    blocks: OnceCell<[Block; 2]>,
}

/// A responder, a grade or a visit.
pub struct Row<T> {
    pub id: u32,
    pub grade: Rc<Described>,
    pub own: T,
}

/// The three tables, as they are being written.
pub struct GradeTables<'a, T> {
    rows: Table<'a, Row<T>>,
    cases: Table<'a, (&'static Case, CaseResults)>,
    checks: Table<'a, (String, String)>,
    waiting: Vec<Row<T>>,
    /// Under pseudonyms, the new IDs that the shuffled rows take.
    shuffled: Option<RangeFrom<u32>>,
}

impl Described {
    pub fn new(summary: GradeSummary) -> Rc<Self> {
        let mut checks = comparable(summary.checks.as_deref());
        let stored = stored_checks(&summary).unwrap_or_default();
        for key in UNCOUNTED_CHECKS {
            let items = stored[key]
                .as_array()
                .map_or(slice::from_ref(&stored[key]), |items| items);
            let in_words = |item: &Value| item.as_str().map_or(item.to_string(), String::from);
            checks.extend(
                items
                    .iter()
                    .filter(|item| !item.is_null())
                    .map(|item| (key.into(), in_words(item))),
            );
        }
        let version = summary.version.as_deref();
        Rc::new(Self {
            ddd: summary.ddd.map(|ddd| ddd.to_string()),
            descriptor: summary.ddd.map(|ddd| ddd.descriptor().to_string()),
            causes: summary.verdict.map(|verdict| verdict.causes.to_string()),
            software: [false, true]
                .map(|is_inherited| software(&checks, is_inherited, version).map(String::from)),
            public_version: version.and_then(public_version),
            blocks: OnceCell::new(),
            checks,
            summary,
        })
    }

    pub fn verdict_columns() -> Columns<Self> {
        let protection = |grade: &Self| grade.summary.verdict.map(|verdict| verdict.protection);
        columns! { grade: Self;
            "protection" => protection(grade).and_then(Result::ok).map(<&str>::from),
            "protection_reason" => protection(grade).and_then(Result::err).map(<&str>::from),
            "causes" => grade.causes.as_deref(),
        }
    }

    pub fn software(&self, is_inherited: bool) -> Option<&str> {
        self.software[usize::from(is_inherited)].as_deref()
    }

    pub fn version(&self, is_pseudonymised: bool) -> Option<&str> {
        match is_pseudonymised {
            true => self.public_version.as_deref(),
            false => self.summary.version.as_deref(),
        }
    }
}

/// [`Table::write_block`] fills it in.
fn id_column<R>() -> Columns<R> {
    columns! { _row: R; "id" => 0_u32, }
}

/// Only a known program and the number of its release. The rest of the text may name a host.
fn public_version(version: &str) -> Option<String> {
    let program: &str = Program::in_version(version)
        .filter(|_| !may_hold_address(version))?
        .into();
    let mut numbers = version.split(|one: char| !one.is_ascii_digit() && one != '.');
    let release =
        numbers.find(|number| number.contains('.') && number.starts_with(char::is_numeric))?;
    Some(format!("{program} {}", release.trim_end_matches('.')))
}

impl<'a, T> GradeTables<'a, T> {
    pub fn new(target: Target<'a>, name: &'static str, own: Columns<Row<T>>) -> Result<Self> {
        let rows = columns! { row: Row<T>;
            id,
            ..own,
            ..Described::verdict_columns().of(|row: &Row<T>| &row.grade),
        };
        let cases = columns! { row: (&Case, CaseResults);
            ..id_column(),
            "name" => row.0.name.as_str(),
            "kind" => if row.1.forgeries_tried().has(row.0) { "forgery" } else { "valid" },
            "failed" => row.1.failed.has(row.0),
        };
        let checks = columns! { row: (String, String);
            ..id_column(), "name" => row.0.as_str(), "value" => row.1.as_str(),
        };
        Ok(Self {
            rows: target.table(name, rows)?,
            cases: target.table("cases", cases)?,
            checks: target.table("checks", checks)?,
            waiting: Vec::new(),
            shuffled: target.pseudonyms.map(|_| 0..),
        })
    }

    pub fn add(&mut self, row: Row<T>) {
        self.waiting.push(row);
        let most = self.shuffled.as_ref().map_or(TOGETHER, |_| SHUFFLED);
        if self.waiting.len() == most {
            self.write_waiting();
        }
    }

    fn write_waiting(&mut self) {
        if let Some(ids) = &mut self.shuffled {
            fastrand::shuffle(&mut self.waiting);
            // These go one at a time, since a row's addresses often share one pseudonym.
            for (row, id) in self.waiting.iter_mut().zip(ids) {
                row.id = id;
                self.rows.write(slice::from_ref(row));
            }
        } else {
            self.rows.write(&self.waiting);
        }
        for row in self.waiting.drain(..) {
            let [cases, checks] = row.grade.blocks.get_or_init(|| {
                let results = row
                    .grade
                    .summary
                    .verdict
                    .map(Verdict::cases)
                    .unwrap_or_default();
                let cases = Vec::from_iter(results.tried.iter().map(|case| (case, results)));
                [
                    self.cases.prepare(&cases),
                    self.checks.prepare(&row.grade.checks),
                ]
            });
            self.cases.write_block(row.id, cases);
            self.checks.write_block(row.id, checks);
        }
    }

    pub fn finish(mut self) -> Result<Vec<Written>> {
        self.write_waiting();
        Ok(vec![
            self.rows.finish()?,
            self.cases.finish()?,
            self.checks.finish()?,
        ])
    }
}
