//! Choosing which run, and which of its shards, to continue.

use anyhow::{Result, bail, ensure};

use super::worker;
use crate::store::{Database, RunId, Shard, ShardSettings};

/// One of the parts that a survey is split into.
#[derive(Clone, Copy)]
pub struct ShardId {
    pub index: u32,
    pub count: u32,
}

/// What the user asked to continue.
pub struct ResumeRequest {
    /// Without a run, the latest run that fits is taken.
    pub run: Option<RunId>,
    /// Without a shard, all of the run's shards are taken.
    pub shard: Option<ShardId>,
    /// A pass over lost answers may continue a finished shard, and `--resume` may not.
    pub only_unfinished: bool,
}

impl ResumeRequest {
    /// The latest run that has work of the kind asked for, and its shards that nobody is working
    /// on.
    pub async fn choose(&self, database: &mut Database) -> Result<(RunId, Vec<Shard>)> {
        let runs = match self.run {
            Some(_) => vec![database.run(self.run).await?],
            None => database.runs().await?,
        };
        let is_wanted = |finished: bool| !finished || !self.only_unfinished;
        for run in runs
            .iter()
            .rev()
            .filter(|run| !run.is_simulated() && is_wanted(run.finished_at.is_some()))
        {
            let Some(plan) = run.settings.plan() else {
                continue;
            };
            if self.shard.is_some_and(|wanted| wanted.count != plan.shards) {
                continue;
            }
            let mut shards = database.shards(run.id).await?;
            shards.retain(|shard| self.shard.is_none_or(|wanted| wanted.index == shard.index));
            let expected = if self.shard.is_some() {
                1
            } else {
                plan.shards as usize
            };
            let all_have_started = shards.len() == expected;
            shards.retain(|shard| is_wanted(shard.finished));
            if !shards.is_empty() {
                let free = worker::abandoned(database, run.id, shards).await?;
                ensure!(
                    !free.is_empty(),
                    "run {} is still running elsewhere",
                    run.id
                );
                return Ok((run.id, free));
            }
            ensure!(
                all_have_started,
                "run {} waits for a shard that has not started: start it with the targets and flags of the others",
                run.id
            );
        }
        let kind = if self.only_unfinished {
            "unfinished survey"
        } else {
            "survey"
        };
        bail!("{} has no {kind} to continue", database.location())
    }
}

/// Takes over a shard that is started again, as by a scheduler. The shard keeps its exclusions, and
/// must not be running.
pub async fn take_over(
    database: &mut Database,
    run: RunId,
    shard: ShardId,
    settings: &mut ShardSettings,
) -> Result<()> {
    let ShardId { index, count } = shard;
    if let Some(earlier) = database
        .shards(run)
        .await?
        .into_iter()
        .find(|earlier| earlier.index == index)
    {
        settings.excluded = settings.excluded.union(&earlier.settings.excluded);
        let is_free = !worker::abandoned(database, run, vec![earlier])
            .await?
            .is_empty();
        ensure!(
            is_free,
            "shard {index}/{count} of run {run} is still running elsewhere"
        );
    }
    Ok(())
}
