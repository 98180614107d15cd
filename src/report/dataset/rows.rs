//! The columns of each kind of run, and its rows.

use std::ops::ControlFlow;
use std::rc::Rc;

use anyhow::Result;

use super::grades::{Described, GradeTables, Row};
use super::table::{Target, Written};
use crate::analysis::grade_counts::Dimension;
use crate::analysis::inside::{Measurement, Snapshot};
use crate::analysis::run_reader::RunReader;
use crate::clock::Millis;
use crate::dns::{self, Packet};
use crate::grade::GradeSummary;
use crate::input::holders::Holder;
use crate::output::grades::{GradeRow, holder_columns};
use crate::output::{Columns, Time, columns, words};
use crate::report::evidence::ExchangeRow;
use crate::store::{
    Database, Graded, Method, Run, ScannedResponder, StoredResponder, Survey, Visit,
};

struct Responder<'a> {
    stored: StoredResponder<Rc<Described>>,
    holder: Option<&'a Holder>,
    query_asn: Option<u32>,
}

struct Listed {
    row: GradeRow,
    /// As the report names it.
    isp: Option<String>,
}

fn at(time: Millis) -> Time {
    Time(time.saturating_mul(1000))
}

/// The report counts each row by `visit`, so that the millions are read once.
pub async fn responders(
    target: Target<'_>,
    database: &mut Database,
    survey: &Survey,
    reader: &RunReader<'_>,
    visit: &mut dyn FnMut(ScannedResponder),
) -> Result<Vec<Written>> {
    let is_pseudonymised = target.pseudonyms.is_some();
    let columns = columns! { row: Row<Responder>;
        "time" => at(row.own.stored.received_at),
        "probe_address" => row.own.stored.probe_address.as_str(),
        "response_address" => row.own.stored.response_address.as_str(),
        "response_port" => row.own.stored.response_port,
        "query_address" => row.own.stored.query_address.as_deref(),
        "query_asn" => row.own.query_asn,
        "class" => <&str>::from(row.own.stored.class),
        "rcode" => Packet::new(&row.own.stored.reply).map(|reply| dns::show_rcode(reply.rcode())),
        "reply" => &*row.own.stored.reply,
        "duplicates" => row.own.stored.duplicates,
        "pending" => row.own.stored.pending,
        "inherited" => row.own.stored.inherited,
        ..holder_columns().of_optional(|row: &Row<Responder>| row.own.holder),
        "access" => row.own.stored.class.access(&row.grade.summary).map(<&str>::from),
        "software" => row.grade.software(row.own.stored.inherited),
        "version" => row.grade.version(is_pseudonymised),
        "ddd" => row.grade.ddd.as_deref(),
        "descriptor" => row.grade.descriptor.as_deref(),
    };
    let mut tables = GradeTables::new(target, "responders", columns)?;
    let holders = Some(reader.holders()).filter(|table| !table.is_empty());
    let holder = |address: &str| holders?.holder(address.parse().ok()?);
    let add = |stored: StoredResponder<Rc<Described>>| {
        visit(stored.scanned(survey, &stored.summary.summary)?);
        tables.add(Row {
            id: stored.position,
            grade: stored.summary.clone(),
            own: Responder {
                holder: holder(&stored.probe_address),
                query_asn: stored
                    .query_address
                    .as_deref()
                    .and_then(holder)
                    .and_then(|it| it.asn),
                stored,
            },
        });
        Ok(ControlFlow::Continue(()))
    };
    database
        .scan_responders_as(survey.run, Described::new, add)
        .await?;
    tables.finish()
}

pub async fn grades(
    target: Target<'_>,
    database: &mut Database,
    run: &Run,
    reader: &RunReader<'_>,
) -> Result<Vec<Written>> {
    let is_pseudonymised = target.pseudonyms.is_some();
    let of_graded = columns! { graded: Graded;
        "time" => graded.time.map(at),
        "resolver" => graded.entry.resolver.to_string(),
        address,
        "port" => graded.entry.resolver.port(),
        "transport" => <&str>::from(graded.entry.resolver.protocol()),
        "vantage" => graded.vantage_name(),
        "vantage_address" => graded.vantage.as_ref().and_then(|vantage| vantage.address),
        "query_addresses" => graded.has_query_addresses().then(|| words(&graded.query_addresses)),
        "resolver_owner" => graded.vantage.as_ref().and_then(|vantage| vantage.resolver_owner).map(<&str>::from),
        "network" => graded.entry.network.as_deref(),
        "access" => graded.access.map(<&str>::from),
        "error" => graded.error.as_deref(),
        "stable" => (!graded.results.is_empty()).then_some(!graded.is_unstable()),
        "ddd" => graded.summary.ddd.map(|ddd| ddd.to_string()),
        "descriptor" => graded.descriptor().map(|known| known.to_string()),
    };
    let columns = columns! { row: Row<Listed>;
        ..of_graded.of(|row: &Row<Listed>| &row.own.row.graded),
        "isp" => row.own.isp.as_deref(),
        "weight" => row.own.row.weight,
        ..holder_columns().of(|row: &Row<Listed>| &row.own.row.holder),
        "software" => row.own.row.software.as_deref(),
        "version" => row.grade.version(is_pseudonymised),
    };
    let mut tables = GradeTables::new(target, "grades", columns)?;
    let mut ids = 0..;
    let add = |graded: Graded| {
        tables.add(Row {
            id: ids.next().unwrap_or_default(),
            grade: Described::new(graded.summary.clone()),
            own: Listed {
                isp: reader.listed(&graded).isp.map(String::from),
                row: reader.grade_row(graded),
            },
        });
        Ok(())
    };
    reader.scan_grades(database, run, add).await?;
    tables.finish()
}

pub async fn visits(
    target: Target<'_>,
    database: &mut Database,
    run: &Run,
    reader: &RunReader<'_>,
) -> Result<Vec<Written>> {
    let columns = columns! { row: Row<Visit>;
        "time" => at(row.own.time),
        "visitor_network" => row.own.network.addr(),
        "resolver_owner" => row.own.resolver_owner.map(<&str>::from),
        ..holder_columns().of(|row: &Row<Visit>| &row.own.holder),
    };
    let mut tables = GradeTables::new(target, "visits", columns)?;
    let mut ids = 0..;
    let add = |mut own: Visit| {
        own.add_holders(reader.holders());
        let grade = Described::new(GradeSummary {
            verdict: Some(own.verdict),
            ..GradeSummary::default()
        });
        tables.add(Row {
            id: ids.next().unwrap_or_default(),
            grade,
            own,
        });
        Ok(())
    };
    database.scan_visits(run.id, add).await?;
    tables.finish()
}

pub async fn evidence(target: Target<'_>, database: &mut Database, run: &Run) -> Result<Written> {
    let columns = columns! { row: (u32, ExchangeRow);
        "id" => row.0,
        ..ExchangeRow::columns().of(|row: &(u32, ExchangeRow)| &row.1),
    };
    let mut table = target.table("evidence", columns)?;
    let add = |id, exchanges| {
        table.write(&Vec::from_iter(
            ExchangeRow::all(exchanges).map(|row| (id, row)),
        ));
        Ok(())
    };
    database.scan_evidence(run.id, 0..=u32::MAX, add).await?;
    table.finish()
}

/// The figures from inside networks count clients, whose results may be spread over several runs.
pub fn clients(target: Target, snapshots: &[Snapshot]) -> Result<Written> {
    type Client = (Method, Measurement);
    let group = |client: &Client, by: Dimension| client.1.groups[by as usize].clone();
    let columns: Columns<Client> = columns! { client: Client;
        "method" => <&str>::from(client.0),
        "time" => at(client.1.time),
        "isp" => group(client, Dimension::Isp),
        "country" => group(client, Dimension::Country),
        "resolver_owner" => client.1.owner.map(<&str>::from),
        "protection" => client.1.protection().map(<&str>::from),
        "causes" => client.1.verdict.map(|verdict| verdict.causes.to_string()),
    };
    let mut table = target.table("clients", columns)?;
    for snapshot in snapshots {
        snapshot
            .clients
            .iter()
            .for_each(|client| table.write(&[(snapshot.method, client.clone())]));
    }
    table.finish()
}
