//! The exchanges behind the grades of a run, which `--evidence` keeps.

mod packer;
mod record;

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};

use self::packer::unpacked;
pub use self::packer::{PackedEvidence, Packer};
use super::value::values;
use super::{Database, Pruned, Run, RunId};
use crate::clock::Millis;
use crate::dns::evidence::Exchange;

const DAMAGED: &str = "the database is damaged: evidence cannot be read";
/// Rows per statement.
const PAGE: i64 = 500;
/// How many unpacked bases a reader holds.
const MOST_HELD: usize = 256;

impl Database {
    /// Call it in the transaction that stores the grades. Each time it stores the bases that are
    /// missing, so no record depends on an earlier transaction.
    pub(super) async fn write_evidence<'a>(
        &mut self,
        run: RunId,
        records: impl Iterator<Item = (u32, &'a PackedEvidence)>,
    ) -> Result<()> {
        let records = BTreeMap::from_iter(records);
        let chains = records.values().flat_map(|record| {
            std::iter::successors(Some(&record.base), |base| base.parent.as_ref())
        });
        let bases = BTreeMap::from_iter(chains.map(|base| (base.id, base)));
        let rows = Vec::from_iter(bases.into_values().map(|base| {
            let parent = base.parent.as_ref().map(|parent| parent.id);
            values![run, base.id, parent, record::FORMAT, base.data.clone()]
        }));
        let statement = |list: &str| {
            format!(
                "INSERT INTO evidence_bases (run, id, parent, format, data) VALUES {list} ON CONFLICT DO NOTHING"
            )
        };
        self.in_chunks(rows.into_iter(), statement).await?;

        let rows = records.into_iter();
        let rows =
            Vec::from_iter(rows.map(|(position, record)| {
                values![run, position, record.base.id, record.data.clone()]
            }));
        let statement = |list: &str| {
            format!(
                "INSERT INTO evidence (run, position, base, data) VALUES {list} \
                 ON CONFLICT (run, position) DO UPDATE SET base = excluded.base, data = excluded.data"
            )
        };
        self.in_chunks(rows.into_iter(), statement).await.map(drop)
    }

    /// Oldest first.
    pub async fn runs_with_evidence(&mut self) -> Result<Vec<Run>> {
        let sql = "SELECT id FROM runs WHERE EXISTS (SELECT 1 FROM evidence WHERE run = runs.id) ORDER BY id";
        let rows = self.rows(sql, values![]).await?;
        let ids = rows
            .iter()
            .map(|row| row.get(0))
            .collect::<Result<Vec<RunId>>>()?;
        let mut runs = self.runs().await?;
        runs.retain(|run| ids.binary_search(&run.id).is_ok());
        Ok(runs)
    }

    /// Shows `visit` the exchanges of each of these positions that has any, in order.
    pub async fn scan_evidence(
        &mut self,
        run: RunId,
        positions: RangeInclusive<u32>,
        mut visit: impl FnMut(u32, Vec<Exchange>) -> Result<()>,
    ) -> Result<()> {
        let sql = "SELECT position, base, data FROM evidence WHERE run = $1 AND position BETWEEN $2 AND $3 \
            ORDER BY position LIMIT $4";
        let mut bases = HashMap::new();
        let mut next = i64::from(*positions.start());
        loop {
            let rows = self
                .rows(sql, values![run, next, *positions.end(), PAGE])
                .await?;
            for row in &rows {
                let base = row.get(1)?;
                if !bases.contains_key(&base) {
                    if bases.len() == MOST_HELD {
                        bases.clear();
                    }
                    bases.insert(base, self.base(run, base).await?);
                }
                let record = unpacked(row.get(2)?, &bases[&base]);
                let exchanges = record.as_deref().and_then(record::read);
                let position = row.number(0)?;
                visit(position, exchanges.context(DAMAGED)?)?;
                next = i64::from(position) + 1;
            }
            if rows.len() < PAGE as usize {
                return Ok(());
            }
        }
    }

    /// A base, unpacked.
    async fn base(&mut self, run: RunId, id: i64) -> Result<Vec<u8>> {
        let sql = "SELECT parent, format, data FROM evidence_bases WHERE run = $1 AND id = $2";
        let mut chain = Vec::new();
        let mut next = Some(id);
        while let Some(id) = next {
            let row = self.row(sql, values![run, id]).await?;
            let format: i64 = row.get(1)?;
            ensure!(
                format <= record::FORMAT,
                "the evidence of run {run} has format {format}, and this resurvey reads up to {}: upgrade resurvey",
                record::FORMAT
            );
            ensure!(chain.len() < MOST_HELD, DAMAGED);
            next = row.get(0)?;
            chain.push(row);
        }
        chain.iter().rev().try_fold(Vec::new(), |parent, row| {
            unpacked(row.get(2)?, &parent).context(DAMAGED)
        })
    }

    /// Removes the evidence of the runs that began before a time. Their grades stay.
    pub async fn prune_evidence(&mut self, before: Millis, is_dry_run: bool) -> Result<Pruned> {
        let mut pruned = Pruned {
            table: "evidence",
            ..Pruned::default()
        };
        for run in self.runs_with_evidence().await? {
            let row = self.row(
                "SELECT count(*) FROM evidence WHERE run = $1",
                values![run.id],
            );
            let count: u64 = row.await?.number(0)?;
            if run.started_at > before {
                pruned.kept += count;
                continue;
            }
            pruned.removed += count;
            if !is_dry_run {
                self.remove_evidence(&run).await?;
            }
        }
        Ok(pruned)
    }

    async fn remove_evidence(&mut self, run: &Run) -> Result<()> {
        let sql = "DELETE FROM evidence WHERE run = $1 AND position IN \
            (SELECT position FROM evidence WHERE run = $1 ORDER BY position LIMIT $2)";
        while self.execute(sql, values![run.id, 10 * PAGE]).await? > 0 {
            tokio::time::sleep(super::prune::REST).await;
        }
        // The records that an unfinished run is storing at this moment need its bases.
        if run.finished_at.is_some() {
            let sql = "DELETE FROM evidence_bases WHERE run = $1";
            self.execute(sql, values![run.id]).await?;
        }
        Ok(())
    }
}
