//! Reading all the responders of a survey, in constant memory.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::convert::identity;
use std::net::SocketAddrV4;
use std::ops::ControlFlow;

use anyhow::{Context, Result, ensure};
use data_encoding::HEXUPPER_PERMISSIVE;
use foldhash::fast::RandomState;

use super::value::{Row, parse, values};
use super::{Database, RunId, Survey, summary};
use crate::clock::Millis;
use crate::grade::GradeSummary;
use crate::grade::access::Access;
use crate::scan::Class;

const PAGE_ROWS: i64 = 10_000;
/// Stored text is printable, so it has neither this nor the line end between cells.
const ROW_END: char = '\u{1e}';

/// As much of a responder as a report needs.
#[derive(Clone, Debug)]
pub struct ScannedResponder<'a> {
    pub position: u32,
    /// Where its probe went.
    pub address: SocketAddrV4,
    pub class: Class,
    pub pending: bool,
    pub inherited: bool,
    /// Empty if there is none.
    pub query_address: &'a str,
    pub summary: &'a GradeSummary,
}

/// All that is stored of a responder.
pub struct StoredResponder<S = GradeSummary> {
    pub position: u32,
    pub probe_address: String,
    pub response_address: String,
    pub response_port: u16,
    pub query_address: Option<String>,
    pub class: Class,
    pub received_at: Millis,
    pub duplicates: i64,
    pub pending: bool,
    pub inherited: bool,
    pub reply: Vec<u8>,
    pub summary: S,
}

impl<S> StoredResponder<S> {
    /// As a report takes it.
    pub fn scanned<'a>(
        &'a self,
        survey: &Survey,
        summary: &'a GradeSummary,
    ) -> Result<ScannedResponder<'a>> {
        Ok(ScannedResponder {
            position: self.position,
            address: SocketAddrV4::new(parse(&self.probe_address)?, survey.plan.port),
            class: self.class,
            pending: self.pending,
            inherited: self.inherited,
            query_address: self.query_address.as_deref().unwrap_or(""),
            summary,
        })
    }
}

impl Class {
    /// The access of a responder of this class. An answer to the probe shows it, with or without a grade.
    pub fn access(self, summary: &GradeSummary) -> Option<Access> {
        match self.has_probe_answer() {
            true => Some(Access::Open),
            false => summary.access(),
        }
    }
}

impl Database {
    pub async fn scan_responders(
        &mut self,
        survey: &Survey,
        mut visit: impl FnMut(ScannedResponder),
    ) -> Result<()> {
        let key = "CAST(4 * position + 2 * inherited + pending AS TEXT)";
        let each = |[key, class, query_address]: [&str; _], summary: &GradeSummary| {
            let key: u64 = parse(key)?;
            let position = (key / 4) as u32;
            let probed = survey.walk.address_at(position);
            let probed =
                probed.context("the database is damaged: a responder is outside its survey")?;
            visit(ScannedResponder {
                position,
                address: SocketAddrV4::new(probed, survey.plan.port),
                class: parse(class)?,
                pending: key & 1 != 0,
                inherited: key & 2 != 0,
                query_address,
                summary,
            });
            Ok(ControlFlow::Continue(()))
        };
        self.scan_columns(survey.run, [key, "class", "query_address"], identity, each)
            .await
    }

    pub async fn scan_whole_responders(
        &mut self,
        run: RunId,
        visit: impl FnMut(StoredResponder) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        self.scan_responders_as(run, identity, visit).await
    }

    /// `derive` is called once for all the responders of a page that have the same grade.
    pub async fn scan_responders_as<S: Clone>(
        &mut self,
        run: RunId,
        derive: fn(GradeSummary) -> S,
        mut visit: impl FnMut(StoredResponder<S>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let columns = [
            "CAST(position AS TEXT)",
            "probe_address",
            "response_address",
            "query_address",
            "class",
            "CAST(received_at AS TEXT)",
            "CAST(4 * (65536 * duplicates + response_port) + 2 * inherited + pending AS TEXT)",
            if self.is_postgres() {
                "encode(reply, 'hex')"
            } else {
                "hex(reply)"
            },
        ];
        let each = |texts: [&str; _], summary: &S| {
            let [
                position,
                probe,
                response,
                query,
                class,
                time,
                numbers,
                reply,
            ] = texts;
            let numbers: i64 = parse(numbers)?;
            visit(StoredResponder {
                position: parse(position)?,
                probe_address: probe.into(),
                response_address: response.into(),
                response_port: (numbers >> 2) as u16,
                query_address: unless_empty(query).map(String::from),
                class: parse(class)?,
                received_at: parse(time)?,
                duplicates: numbers >> 18,
                pending: numbers & 1 != 0,
                inherited: numbers & 2 != 0,
                reply: (HEXUPPER_PERMISSIVE.decode(reply.as_bytes()))
                    .context("the database is damaged: a reply cannot be read")?,
                summary: summary.clone(),
            })
        };
        self.scan_columns(run, columns, derive, each).await
    }

    /// Visits the rows in the order of their positions. A whole page travels as one string,
    /// because the drivers cost more per row than the databases do. The database reads a page while
    /// the last one is being visited.
    async fn scan_columns<S, const N: usize>(
        &mut self,
        run: RunId,
        columns: [&str; N],
        derive: fn(GradeSummary) -> S,
        mut visit: impl FnMut([&str; N], &S) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let cells = columns
            .iter()
            .chain(summary::SELECTED)
            .map(|column| format!("coalesce({column}, '')"));
        let sql = format!(
            "SELECT string_agg(cells, '{ROW_END}'), max(position) FROM (SELECT position, concat_ws('\n', {}) AS cells \
             FROM responders WHERE run = $1 AND position > $2 ORDER BY position LIMIT {PAGE_ROWS}) AS page",
            Vec::from_iter(cells).join(", ")
        );
        let mut page = self.row(&sql, values![run, -1_i64]).await?;
        while let Some(last) = page.get::<Option<i64>>(1)? {
            let fetch = self.row(&sql, values![run, last]);
            let (next, visited) =
                tokio::join!(biased; fetch, async { visit_page(&page, derive, &mut visit) });
            if visited?.is_break() {
                break;
            }
            page = next.with_context(|| {
                format!("cannot read all of run {run} from {}", self.location())
            })?;
        }
        Ok(())
    }
}

fn visit_page<S, const N: usize>(
    page: &Row,
    derive: fn(GradeSummary) -> S,
    visit: &mut impl FnMut([&str; N], &S) -> Result<ControlFlow<()>>,
) -> Result<ControlFlow<()>> {
    const DAMAGED: &str = "the database is damaged: a responder's text has a control character";
    // Millions of responders have a few hundred grades, so each is parsed once for a page.
    let mut parsed: HashMap<&str, S, RandomState> = HashMap::default();
    for mut row in page.get::<&str>(0)?.split(ROW_END) {
        let own = std::array::from_fn(|_| take_line(&mut row));
        let summary = match parsed.entry(row) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let mut cells = row.split('\n');
                ensure!(cells.clone().count() == summary::SELECTED.len(), DAMAGED);
                new.insert(derive(summary::read(|| {
                    Ok(cells.next().and_then(unless_empty))
                })?))
            }
        };
        if visit(own, summary)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// The lines are so short that a plain loop finds their ends quickest.
fn take_line<'a>(text: &mut &'a str) -> &'a str {
    let end = text.bytes().position(|byte| byte == b'\n');
    let (line, rest) = text.split_at(end.unwrap_or(text.len()));
    *text = rest.get(1..).unwrap_or("");
    line
}

fn unless_empty(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}
