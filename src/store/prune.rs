//! Removing the entries of the server's log that no run needs.

use std::time::Duration;

use anyhow::Result;

use super::value::values;
use super::{Database, ServerId};
use crate::clock::Millis;

/// Rows per statement, and the rest after it, so that `serve` never waits long for the database.
const PAGE: i64 = 20_000;
pub(super) const REST: Duration = Duration::from_millis(20);

/// The times in which one survey's report reads the log of its zone.
pub struct Needed {
    zone: String,
    probes: Vec<(Millis, Millis)>,
}

/// What pruning one table did, or would do.
#[derive(Default)]
pub struct Pruned {
    pub table: &'static str,
    pub removed: u64,
    pub kept: u64,
}

impl Needed {
    fn keys(&self) -> Vec<(Millis, Millis)> {
        let ends = self.probes.first().zip(self.probes.last());
        Vec::from_iter(ends.map(|(&(first, _), &(_, last))| (first, last)))
    }
}

impl Database {
    /// An unfinished survey needs all since its start.
    pub async fn needed_by_runs(&mut self) -> Result<Vec<Needed>> {
        let mut needed = Vec::new();
        for run in self.runs().await? {
            if let Some(plan) = run.settings.plan() {
                let mut probes = self.activity(run.id).await?;
                if run.finished_at.is_none() {
                    let first = probes.first().map_or(run.started_at, |&(start, _)| start);
                    probes = vec![(first.min(run.started_at), Millis::MAX)];
                }
                needed.push(Needed {
                    zone: plan.zone.clone(),
                    probes,
                });
            }
        }
        Ok(needed)
    }

    /// Removes what is older than `before` and not needed.
    pub async fn prune(
        &mut self,
        needed: &[Needed],
        before: Millis,
        is_dry_run: bool,
    ) -> Result<[Pruned; 2]> {
        let mut tables = ["probe_queries", "dnskey_queries"].map(|table| Pruned {
            table,
            ..Pruned::default()
        });
        for server in self.rows("SELECT id, zone FROM servers", values![]).await? {
            let id: ServerId = server.get(0)?;
            let zone: &str = server.get(1)?;
            let runs = || needed.iter().filter(|run| run.zone == zone);
            let probes = runs().flat_map(|run| run.probes.clone()).collect();
            let keys = runs().flat_map(Needed::keys).collect();
            for (pruned, kept) in tables.iter_mut().zip([probes, keys]) {
                let all = self
                    .count_entries(pruned.table, id, (0, Millis::MAX))
                    .await?;
                let mut removed = 0;
                for span in spans_between(kept, before) {
                    removed += match is_dry_run {
                        true => self.count_entries(pruned.table, id, span).await?,
                        false => self.remove_entries(pruned.table, id, span).await?,
                    };
                }
                pruned.removed += removed;
                pruned.kept += all.saturating_sub(removed);
            }
        }
        Ok(tables)
    }

    async fn count_entries(
        &mut self,
        table: &str,
        server: ServerId,
        (from, to): (Millis, Millis),
    ) -> Result<u64> {
        let sql =
            format!("SELECT count(*) FROM {table} WHERE server = $1 AND time BETWEEN $2 AND $3");
        self.row(&sql, values![server, from, to]).await?.number(0)
    }

    async fn remove_entries(
        &mut self,
        table: &str,
        server: ServerId,
        (from, to): (Millis, Millis),
    ) -> Result<u64> {
        let sql = format!(
            "DELETE FROM {table} WHERE server = $1 AND time BETWEEN $2 AND coalesce((SELECT time FROM {table} \
             WHERE server = $1 AND time BETWEEN $2 AND $3 ORDER BY time LIMIT 1 OFFSET $4), $3)"
        );
        let mut removed = 0;
        while let count @ 1.. = self.execute(&sql, values![server, from, to, PAGE]).await? {
            removed += count;
            tokio::time::sleep(REST).await;
        }
        Ok(removed)
    }
}

/// The times before `end` that lie in none of the spans. All spans include their ends.
fn spans_between(mut kept: Vec<(Millis, Millis)>, end: Millis) -> Vec<(Millis, Millis)> {
    kept.push((end, Millis::MAX));
    kept.sort_unstable();
    let mut between = Vec::new();
    let mut next = 0;
    for (first, last) in kept {
        between.extend((next < first).then_some((next, first - 1)));
        next = next.max(last.saturating_add(1));
    }
    between
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_lies_between_the_runs_goes() {
        let kept = vec![(50, 60), (10, 30), (20, 25), (31, 40), (200, 300)];
        assert_eq!(spans_between(kept, 100), [(0, 9), (41, 49), (61, 99)]);
        assert_eq!(spans_between(vec![(10, Millis::MAX)], 100), [(0, 9)]);
    }
}
