//! A run's rows, streamed.

use std::io::Write;
use std::ops::ControlFlow;

use anyhow::Result;

use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::clock;
use crate::dns::{self, Packet};
use crate::input::holders::HolderTable;
use crate::output::grades::{
    GradeRow, ResponderRow, case_columns, holder_columns, verdict_columns,
};
use crate::output::{Columns, Format, Rows, columns, words};
use crate::store::{Database, Run, RunKind, StoredResponder, Visit};

/// A terminal has room for these.
const TEXT_COLUMNS: [&str; 10] = [
    "probe_address",
    "response_address",
    "response_port",
    "query_address",
    "class",
    "version",
    "protection",
    "causes",
    "ddd",
    "descriptor",
];

pub async fn write(
    out: &mut dyn Write,
    database: &mut Database,
    run: &Run,
    format: Format,
) -> Result<()> {
    let inputs = ReportInputs::default();
    let reader = RunReader::new(database, run, &inputs).await?;
    if run.kind == RunKind::Browser {
        warn_of_split_day(database, run).await?;
        let mut rows = Rows::new(out, format, visit_columns())?;
        let write = |mut visit: Visit| {
            visit.add_holders(reader.holders());
            Ok(rows.write(&visit)?)
        };
        database.scan_visits(run.id, write).await?;
        return Ok(rows.finish()?);
    }
    if run.kind != RunKind::Survey {
        let mut rows = Rows::new(out, format, GradeRow::columns())?;
        let write = |graded| {
            Ok(rows.write(&GradeRow {
                void: run.void.clone(),
                ..reader.grade_row(graded)
            })?)
        };
        reader.scan_grades(database, run, write).await?;
        return Ok(rows.finish()?);
    }
    let mut rows =
        Rows::new(out, format, ResponderRow::columns())?.with_text_columns(&TEXT_COLUMNS)?;
    let write = |stored| {
        rows.write(&responder_row(stored, reader.holders()))?;
        Ok(ControlFlow::Continue(()))
    };
    database.scan_whole_responders(run.id, write).await?;
    Ok(rows.finish()?)
}

fn visit_columns() -> Columns<Visit> {
    columns! { visit: Visit;
        "time" => clock::format(visit.time),
        "network" => visit.network.to_string(),
        ..holder_columns().of(|visit: &Visit| &visit.holder),
        ..verdict_columns(|visit: &Visit| Some(visit.verdict)),
        "resolver_networks" => words(&visit.resolver_networks),
        "delivered_by" => visit.delivered_by.map(|network| network.to_string()),
        "resolver_owner" => visit.resolver_owner.map(<&str>::from),
        ..case_columns(|visit: &Visit| Some(visit.verdict)),
    }
}

/// Earlier releases began a new run at each restart.
async fn warn_of_split_day(database: &mut Database, run: &Run) -> Result<()> {
    let day = |run: &Run| (run.kind, run.started_at / clock::DAY);
    let others = database.runs().await?.into_iter();
    let others = others.filter(|other| other.id != run.id && day(other) == day(run));
    let others = Vec::from_iter(others.map(|other| format!("--run {}", other.id)));
    if !others.is_empty() {
        tracing::warn!(
            "More of that day's visits are in {}.",
            crate::text::listed(&others)
        );
    }
    Ok(())
}

fn responder_row(stored: StoredResponder, holders: &HolderTable) -> ResponderRow<'_> {
    let holder = |address: &str| holders.holder(address.parse().ok()?);
    let upstream = stored.query_address.as_deref().and_then(holder);
    ResponderRow {
        rcode: Packet::new(&stored.reply).map(|reply| dns::show_rcode(reply.rcode())),
        holder: holder(&stored.probe_address),
        query_asn: upstream.and_then(|holder| holder.asn),
        stored,
    }
}
