//! How `grade` writes the results of several resolvers.

use std::io::{self, Write};
use std::time::Instant;

use super::status::Status;
use crate::analysis::protection::in_short;
use crate::analysis::run_reader::RunReader;
use crate::grade::cases::{CaseSet, named};
use crate::grade::{Causes, Grade, access};
use crate::output::grades::{GradeRow, ddd_columns, note};
use crate::output::{Columns, Format, Rows, columns, words};
use crate::report::nagios::{Check, State};
use crate::store::Graded;

/// The formats of `grade`.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum GradeFormat {
    /// For people
    Text,
    /// One object per line
    Json,
    /// With a header line
    Csv,
    /// One line, and the exit status of a monitoring plug-in
    Nagios,
}

impl GradeFormat {
    pub fn of_rows(self) -> Format {
        match self {
            Self::Text | Self::Nagios => Format::Text,
            Self::Json => Format::Json,
            Self::Csv => Format::Csv,
        }
    }
}

/// A terminal gets a short line for each resolver, and JSON and CSV get all that is known.
pub enum GradeWriter<'a> {
    Rows(Rows<'a, GradeRow>),
    Check(&'a mut dyn Write, Check, Instant),
}

impl<'a> GradeWriter<'a> {
    pub fn new(
        out: &'a mut dyn Write,
        format: GradeFormat,
        has_isp: bool,
        requires_closed: bool,
    ) -> io::Result<Self> {
        Ok(match format {
            GradeFormat::Text => Self::Rows(Rows::new(
                out,
                Format::Text,
                text_columns(has_isp, requires_closed),
            )?),
            GradeFormat::Json | GradeFormat::Csv => Self::Rows(Rows::new(
                out,
                format.of_rows(),
                GradeRow::measured_columns(),
            )?),
            GradeFormat::Nagios => Self::Check(out, Check::default(), Instant::now()),
        })
    }

    pub fn write(
        &mut self,
        graded: &Graded,
        grade: Option<&Grade>,
        reader: &RunReader,
    ) -> io::Result<()> {
        match self {
            Self::Rows(rows) => rows.write(&GradeRow {
                grade: grade.cloned(),
                ..reader.grade_row(graded.clone())
            })?,
            Self::Check(_, check, _) => check.add(graded, grade),
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Rows(rows) => rows.flush(),
            Self::Check(..) => Ok(()),
        }
    }

    /// Returns the status, if the format has its own. `untested` is about the rows of a list that could
    /// not be read.
    pub fn finish(self, untested: Option<&str>) -> io::Result<Option<Status>> {
        match self {
            Self::Rows(rows) => rows.finish().map(|()| None),
            Self::Check(out, mut check, started) => {
                untested
                    .into_iter()
                    .for_each(|reason| check.add_untested(reason));
                writeln!(out, "{}", check.line(started.elapsed()))?;
                out.flush()?;
                Ok(Some(match check.state {
                    State::Ok => Status::Done,
                    State::Warning => Status::Unmet,
                    State::Critical => Status::Failed,
                    State::Unknown => Status::Unknown,
                }))
            }
        }
    }
}

fn text_columns(has_isp: bool, requires_closed: bool) -> Columns<GradeRow> {
    let verdict = |row: &GradeRow| row.graded.summary.verdict;
    let causes =
        move |row: &GradeRow| Some(verdict(row)?.causes).filter(|&all| all != Causes::default());
    let failed = move |row: &GradeRow| {
        let failed = verdict(row)?.cases().failed & !CaseSet::FIRST;
        (!failed.is_empty() && !row.graded.is_unstable())
            .then(|| format!("fails {}", named(failed.names())))
    };
    columns! { row: GradeRow;
        "resolver" => row.graded.entry.resolver.to_string(),
        ..columns! { row: GradeRow; "access" => access::in_short(row.graded.access), }.only_if(requires_closed),
        "protection" => verdict(row).map(|known| in_short(Some(known))),
        "causes" => causes(row).map(|causes| words(causes.iter())),
        ..ddd_columns().of_optional(|row: &GradeRow| row.graded.summary.ddd.as_ref()),
        ..columns! { row: GradeRow; "isp" => row.graded.entry.isp.as_deref(), }.only_if(has_isp),
        "note" => failed(row).or_else(|| note(&row.graded, row.grade.as_ref())).or_else(|| row.grade.as_ref()?.protection_reason()),
    }
}
