//! Reading all the responders of a survey, in constant memory.

use std::net::SocketAddrV4;
use std::ops::ControlFlow;

use anyhow::{Context, Result, ensure};

use super::value::{Row, parse, values};
use super::{Database, RunId, Survey, summary};
use crate::clock::Millis;
use crate::grade::GradeSummary;
use crate::scan::Class;

const PAGE_ROWS: i64 = 10_000;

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
    pub summary: GradeSummary,
}

/// All that is stored of a responder.
pub struct StoredResponder {
    pub probe_address: String,
    pub response_address: String,
    pub response_port: u16,
    pub query_address: Option<String>,
    pub class: Class,
    pub received_at: Millis,
    pub duplicates: i64,
    pub pending: bool,
    pub inherited: bool,
    /// In lower-case hexadecimal.
    pub reply: String,
    pub summary: GradeSummary,
}

impl Database {
    pub async fn scan_responders(
        &mut self,
        survey: &Survey,
        mut visit: impl FnMut(ScannedResponder),
    ) -> Result<()> {
        let key = "CAST(4 * position + 2 * inherited + pending AS TEXT)";
        let each = |[key, class, query_address]: [&str; _], summary| {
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
        self.scan_columns(survey.run, [key, "class", "query_address"], each)
            .await
    }

    pub async fn scan_whole_responders(
        &mut self,
        run: RunId,
        mut visit: impl FnMut(StoredResponder) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let columns = [
            "probe_address",
            "response_address",
            "query_address",
            "class",
            "CAST(received_at AS TEXT)",
            "CAST(4 * (65536 * duplicates + response_port) + 2 * inherited + pending AS TEXT)",
            if self.is_postgres() {
                "encode(reply, 'hex')"
            } else {
                "lower(hex(reply))"
            },
        ];
        let each = |texts: [&str; _], summary| {
            let [probe, response, query, class, time, numbers, reply] = texts;
            let numbers: i64 = parse(numbers)?;
            visit(StoredResponder {
                probe_address: probe.into(),
                response_address: response.into(),
                response_port: (numbers >> 2) as u16,
                query_address: unless_empty(query).map(String::from),
                class: parse(class)?,
                received_at: parse(time)?,
                duplicates: numbers >> 18,
                pending: numbers & 1 != 0,
                inherited: numbers & 2 != 0,
                reply: reply.into(),
                summary,
            })
        };
        self.scan_columns(run, columns, each).await
    }

    /// Visits the rows in the order of their positions. Each column of a page travels as one string,
    /// because the drivers cost more per row than the databases do. The database reads a page while
    /// the last one is being visited.
    async fn scan_columns<const N: usize>(
        &mut self,
        run: RunId,
        columns: [&str; N],
        mut visit: impl FnMut([&str; N], GradeSummary) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let width = N + summary::SELECTED.len();
        let named = (0..)
            .zip(columns.iter().chain(summary::SELECTED))
            .map(|(index, column)| format!("coalesce({column}, '') AS c{index}"));
        let joined = (0..width).map(|index| format!("string_agg(c{index}, '\n')"));
        let sql = format!(
            "SELECT {}, count(*), max(position) FROM (SELECT position, {} FROM responders \
             WHERE run = $1 AND position > $2 ORDER BY position LIMIT {PAGE_ROWS}) AS page",
            Vec::from_iter(joined).join(", "),
            Vec::from_iter(named).join(", ")
        );
        let mut page = self.row(&sql, values![run, -1_i64]).await?;
        while let Some(last) = page.get::<Option<i64>>(width + 1)? {
            let fetch = self.row(&sql, values![run, last]);
            let (next, visited) =
                tokio::join!(biased; fetch, async { visit_page(&page, &mut visit) });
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

fn visit_page<const N: usize>(
    page: &Row,
    visit: &mut impl FnMut([&str; N], GradeSummary) -> Result<ControlFlow<()>>,
) -> Result<ControlFlow<()>> {
    let width = N + summary::SELECTED.len();
    let mut texts = (0..width)
        .map(|column| page.get(column))
        .collect::<Result<Vec<&str>>>()?;
    let rows = page.number::<usize>(width)?;
    let line_ends = |text: &&str| text.bytes().filter(|&byte| byte == b'\n').count();
    ensure!(
        texts.iter().map(line_ends).sum::<usize>() == width * (rows - 1),
        "the database is damaged: a responder's text has a line end"
    );
    for _ in 0..rows {
        let mut cells = texts.iter_mut().map(take_line);
        let own = std::array::from_fn(|_| cells.next().unwrap_or(""));
        let summary = summary::read(|| Ok(cells.next().and_then(unless_empty)))?;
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
