//! Finding one resolver's grade in a run of any kind.

use std::net::IpAddr;

use anyhow::{Result, bail};

use super::value::values;
use super::{Database, Run, RunKind, summary};
use crate::grade::{Ddd, GradeSummary};
use crate::input::Resolver;
use crate::text::listed_briefly;

/// A row of `grades` or of `responders`.
pub struct FoundGrade {
    pub position: u32,
    /// As the run names it.
    pub resolver: String,
    pub summary: GradeSummary,
    /// The letters of each repeat.
    pub results: Vec<Ddd>,
    pub error: Option<String>,
    /// The upstream whose grade a forwarder was given.
    pub inherited_from: Option<IpAddr>,
}

impl Database {
    /// A bare address also finds a resolver that was graded there by a name, a port or a URL, if there
    /// is only one.
    pub async fn find_grade(
        &mut self,
        run: &Run,
        resolver: &Resolver,
    ) -> Result<Option<FoundGrade>> {
        let selected = summary::SELECTED.join(", ");
        let is_bare = !resolver.is_encrypted() && resolver.port() == crate::dns::PORT;
        let mut rows = if run.kind == RunKind::Survey {
            let survey = self.survey(run.id).await?;
            let position = match resolver.ip() {
                Some(IpAddr::V4(address)) if is_bare || resolver.port() == survey.plan.port => {
                    survey.walk.position_of(address)
                }
                _ => None,
            };
            let sql = format!(
                "SELECT position, probe_address, CAST(NULL AS TEXT), CASE WHEN inherited = 1 THEN query_address END, coalesce(ddd, ''), {selected} \
                 FROM responders WHERE run = $1 AND position = $2"
            );
            self.rows(&sql, values![run.id, position]).await?
        } else {
            let sql = format!(
                "SELECT position, resolver, error, CAST(NULL AS TEXT), results, {selected} FROM grades \
                 WHERE run = $1 AND (resolver = $2 OR address = $3) ORDER BY resolver <> $2, position"
            );
            let address = resolver.ip().filter(|_| is_bare);
            self.rows(&sql, values![run.id, resolver.to_string(), address])
                .await?
        };
        let names = rows
            .iter()
            .map(|row| row.get(1))
            .collect::<Result<Vec<String>>>()?;
        if names.len() > 1 && names[0] != resolver.to_string() {
            bail!(
                "run {} has {} at that address; name one of them",
                run.id,
                listed_briefly(names, 5)
            );
        }
        rows.truncate(1);
        let Some(row) = rows.pop() else {
            return Ok(None);
        };
        let mut columns = 5..;
        Ok(Some(FoundGrade {
            position: row.number(0)?,
            resolver: row.get(1)?,
            error: row.get(2)?,
            inherited_from: row.parse_optional(3)?,
            results: row.parse_spaced(4)?,
            summary: summary::read(|| row.get(columns.next().unwrap_or_default()))?,
        }))
    }
}
