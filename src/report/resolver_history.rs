//! One resolver through time.

use std::io::Write;

use anyhow::{Result, ensure};

use super::cases::differing_kinds;
use super::runs::Moment;
use crate::analysis::run_reader::{ReportInputs, ResolverRow, RunReader};
use crate::grade::access::Access;
use crate::grade::{Ddd, Verdict};
use crate::input::Resolver;
use crate::output::grades::{ddd_columns, descriptor_parts, verdict_columns};
use crate::output::{Columns, Format, Rows, columns};
use crate::store::{Database, Run};

const TEXT_COLUMNS: [&str; 9] = [
    "run",
    "time",
    "kind",
    "resolver",
    "protection",
    "causes",
    "descriptor",
    "ddd",
    "stable",
];

struct HistoryRow {
    moment: Moment,
    resolver: String,
    ddd: Option<Ddd>,
    stable: Option<bool>,
    verdict: Option<Verdict>,
    vantage: Option<String>,
    software: Option<String>,
    access: Option<Access>,
}

impl HistoryRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            ..Moment::columns().of(|row: &Self| &row.moment),
            resolver,
            ..ddd_columns().of_optional(|row: &Self| row.ddd.as_ref()),
            stable,
            ..verdict_columns(|row: &Self| row.verdict),
            vantage,
            ..columns! { row: Self; software, }.json_only(),
            ..descriptor_parts(|row: &Self| row.ddd),
            "access" => row.access.map(<&str>::from),
        }
    }
}

/// Writes what one resolver gave in each of the runs that have it.
pub async fn write(
    out: &mut dyn Write,
    database: &mut Database,
    runs: &[Run],
    resolver: &Resolver,
    format: Format,
) -> Result<()> {
    let inputs = ReportInputs::default();
    let mut history = Vec::new();
    for run in runs {
        let note = |resolver_row: &ResolverRow| {
            if resolver_row.resolver == *resolver {
                history.push(HistoryRow {
                    moment: Moment::new(run, run.started_at),
                    resolver: resolver.to_string(),
                    ddd: resolver_row.ddd,
                    stable: (resolver_row.is_unstable || resolver_row.ddd.is_some())
                        .then_some(!resolver_row.is_unstable),
                    verdict: resolver_row.verdict,
                    vantage: resolver_row.vantage.map(String::from),
                    access: resolver_row.access,
                    software: resolver_row.software().map(String::from),
                });
            }
        };
        RunReader::new(database, run, &inputs)
            .await?
            .scan(database, run, note)
            .await?;
    }
    ensure!(!history.is_empty(), "no run has {resolver}");
    let verdicts = history.iter().filter_map(|row| row.verdict);
    if let Some(caveat) = differing_kinds(verdicts.map(|verdict| verdict.cases().forgeries_faced()))
    {
        tracing::warn!("{caveat}");
    }
    let has_vantage = history.iter().any(|row| row.vantage.is_some());
    let columns = Vec::from_iter(
        TEXT_COLUMNS
            .into_iter()
            .chain(has_vantage.then_some("vantage"))
            .chain(
                history
                    .iter()
                    .any(|row| row.access != Some(Access::Open))
                    .then_some("access"),
            ),
    );
    let rows = Rows::new(out, format, HistoryRow::columns())?;
    Ok(rows.with_text_columns(&columns)?.write_all(history)?)
}
