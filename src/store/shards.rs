//! Surveys, and the shards that work on them. An ordinary survey has one shard.

use std::sync::Arc;

use anyhow::{Result, ensure};

use super::activity::Activity;
use super::claim::Claim;
use super::responders::Batch;
use super::shard_settings::ShardSettings;
use super::value::{Value, values};
use super::{Database, RunId, RunKind, RunSettings};
use crate::clock::{self, Millis};
use crate::input::AddressSet;
use crate::scan::{Plan, ProbeKey, Progress, Walk};

/// What all shards of a survey share.
#[derive(Clone)]
pub struct Survey {
    pub run: RunId,
    pub plan: Plan,
    /// Its addresses, in the order that gives each its position.
    pub walk: Arc<Walk>,
    pub key: ProbeKey,
}

/// One part of a survey, as it was last stored.
#[derive(Clone, Debug)]
pub struct Shard {
    pub index: u32,
    pub worker: String,
    pub updated_at: Millis,
    pub finished: bool,
    pub progress: Progress,
    pub settings: ShardSettings,
}

const INSERT_SHARD: &str = "INSERT INTO shards (run, shard, owner, batch, updated_at, progress, settings) \
    VALUES ($1, $2, $3, 0, $4, $5, $6) ON CONFLICT (run, shard)";

/// The values for [`INSERT_SHARD`].
fn new_shard(
    run: RunId,
    plan: &Plan,
    shard: u32,
    worker: &str,
    settings: &ShardSettings,
) -> Result<Vec<Value>> {
    let progress = serde_json::to_string(&Progress::start(plan))?;
    Ok(values![
        run,
        shard,
        worker,
        clock::now(),
        progress,
        serde_json::to_string(settings)?
    ])
}

impl Database {
    /// Starts a survey, or finds the one that this shard belongs to. A new shard is stored with it,
    /// so that there is no moment at which a run cannot be resumed.
    pub async fn start_survey(
        &mut self,
        plan: &Plan,
        addresses: &AddressSet,
        shard: u32,
        worker: &str,
        settings: &ShardSettings,
    ) -> Result<RunId> {
        self.begin_alone().await?;
        let outcome = async {
            let run = self
                .join_or_insert(plan, addresses.to_string(), shard)
                .await?;
            let row = new_shard(run, plan, shard, worker, settings)?;
            self.execute(&format!("{INSERT_SHARD} DO NOTHING"), row)
                .await?;
            Ok(run)
        }
        .await;
        self.finish(outcome).await
    }

    async fn join_or_insert(
        &mut self,
        plan: &Plan,
        addresses: String,
        shard: u32,
    ) -> Result<RunId> {
        if let Some((run, _)) = self.find_survey(plan, &addresses, shard).await? {
            return Ok(run);
        }
        let fingerprint = plan.fingerprint(&addresses)?;
        let run = self
            .insert_run(
                RunKind::Survey,
                clock::now(),
                &RunSettings::Survey(plan.clone()),
            )
            .await?;
        let values = values![run, fingerprint, ProbeKey::random()?.to_string(), addresses];
        self.execute(
            "INSERT INTO surveys (run, fingerprint, probe_key, addresses) VALUES ($1, $2, $3, $4)",
            values,
        )
        .await?;
        Ok(run)
    }

    /// The run that a shard belongs to, and whether the shard is finished. That is the run with its
    /// name. Without a name it is an unfinished one with the same plan, if the plan has shards.
    pub async fn find_survey(
        &mut self,
        plan: &Plan,
        addresses: &str,
        shard: u32,
    ) -> Result<Option<(RunId, bool)>> {
        if plan.shards == 1 && plan.run_name.is_none() {
            return Ok(None);
        }
        let sql = "SELECT runs.id, shards.finished_at FROM runs JOIN surveys ON surveys.run = runs.id \
            LEFT JOIN shards ON shards.run = runs.id AND shard = $2 \
            WHERE fingerprint = $1 AND (runs.finished_at IS NULL OR $3 = 1) \
            ORDER BY shards.finished_at IS NOT NULL, shard IS NULL, runs.id DESC LIMIT 1";
        let values = values![plan.fingerprint(addresses)?, shard, plan.run_name.is_some()];
        if let Some(row) = self.rows(sql, values).await?.pop() {
            return Ok(Some((row.get(0)?, row.get::<Option<Millis>>(1)?.is_some())));
        }
        if let Some(name) = &plan.run_name {
            for run in self.runs().await? {
                ensure!(
                    run.settings
                        .plan()
                        .is_none_or(|other| other.run_name != plan.run_name),
                    "run {} is named {} too, and has other targets or settings",
                    run.id,
                    crate::text::quoted(name)
                );
            }
        }
        Ok(None)
    }

    pub async fn shard_progress(&mut self, run: RunId) -> Result<Vec<Progress>> {
        let sql = "SELECT progress FROM shards WHERE run = $1 ORDER BY shard";
        let rows = self.rows(sql, values![run]).await?;
        rows.iter().map(|row| row.json(0)).collect()
    }

    pub async fn survey(&mut self, run: RunId) -> Result<Survey> {
        let sql = "SELECT settings, addresses, probe_key FROM runs JOIN surveys ON run = id WHERE id = $1";
        let row = self
            .rows(sql, values![run])
            .await?
            .pop()
            .ok_or_else(|| anyhow::anyhow!("run {run} is not a survey"))?;
        let plan = row.json(0)?;
        let walk = Arc::new(Walk::new(row.parse(1)?, &plan));
        Ok(Survey {
            run,
            plan,
            walk,
            key: row.parse(2)?,
        })
    }

    /// The shards that have started, in order.
    pub async fn shards(&mut self, run: RunId) -> Result<Vec<Shard>> {
        let sql = "SELECT shard, owner, updated_at, finished_at, progress, settings FROM shards WHERE run = $1 ORDER BY shard";
        let rows = self.rows(sql, values![run]).await?;
        rows.iter()
            .map(|row| {
                Ok(Shard {
                    index: row.number(0)?,
                    worker: row.get(1)?,
                    updated_at: row.get(2)?,
                    finished: row.get::<Option<Millis>>(3)?.is_some(),
                    progress: row.json(4)?,
                    settings: row.json(5)?,
                })
            })
            .collect()
    }

    /// Takes a shard over, or starts it, and returns how far it has come.
    pub async fn claim(
        &mut self,
        survey: &Survey,
        shard: u32,
        worker: &str,
        settings: &ShardSettings,
    ) -> Result<(Claim, Progress)> {
        let run = survey.run;
        let row = new_shard(run, &survey.plan, shard, worker, settings)?;
        self.begin().await?;
        let outcome = async {
            let sql = format!(
                "{INSERT_SHARD} DO UPDATE SET owner = $3, batch = 0, updated_at = $4, \
                 settings = $6, finished_at = NULL RETURNING progress"
            );
            let progress = self.row(&sql, row).await?.json(0)?;
            let mut activity = Activity::start();
            self.write_activity(run, worker, &mut activity, false)
                .await?;
            self.set_finished(run, None).await?;
            Ok((
                Claim {
                    run,
                    shard,
                    shards: survey.plan.shards,
                    worker: worker.into(),
                    batches: 0,
                    activity,
                },
                progress,
            ))
        }
        .await;
        self.finish(outcome).await
    }

    /// Stores a batch whole or not at all. After an error it is safe to call again with the same
    /// batch.
    pub async fn commit(&mut self, claim: &mut Claim, batch: &Batch) -> Result<()> {
        // Of two shards that finish at once, one must see that the other has.
        if batch.finishes {
            self.begin_alone().await?
        } else {
            self.begin().await?
        }
        let outcome = self.write_batch(claim, batch).await;
        self.finish(outcome).await?;
        claim.batches += 1;
        Ok(())
    }

    async fn write_batch(&mut self, claim: &mut Claim, batch: &Batch) -> Result<()> {
        let run = claim.run;
        let shard = claim.shard;
        let worker = &*claim.worker;
        let now = clock::now();
        let sql = "UPDATE shards SET batch = batch + 1, updated_at = $5, finished_at = $6, progress = $7 \
            WHERE run = $1 AND shard = $2 AND owner = $3 AND batch = $4";
        let progress = serde_json::to_string(&batch.progress)?;
        if self
            .execute(
                sql,
                values![
                    run,
                    shard,
                    worker,
                    claim.batches,
                    now,
                    batch.finishes.then_some(now),
                    progress
                ],
            )
            .await?
            == 0
        {
            let current = self
                .row(
                    "SELECT owner, batch FROM shards WHERE run = $1 AND shard = $2",
                    values![run, shard],
                )
                .await?;
            ensure!(
                current.get::<&str>(0)? == worker,
                "another process has taken this run over"
            );
            // As after a switch to a replica that was behind.
            ensure!(
                current.get::<i64>(1)? > claim.batches,
                "the database has lost results that it had confirmed"
            );
            // The batch was stored, and only the word of it was lost.
            return Ok(());
        }
        if let Some(settings) = &batch.settings {
            let values = values![run, shard, serde_json::to_string(settings)?];
            self.execute(
                "UPDATE shards SET settings = $3 WHERE run = $1 AND shard = $2",
                values,
            )
            .await?;
        }
        self.write_activity(run, worker, &mut claim.activity, batch.is_last)
            .await?;
        self.write_responders(run, batch).await?;
        if batch.finishes {
            let finished = self
                .row(
                    "SELECT count(finished_at) FROM shards WHERE run = $1",
                    values![run],
                )
                .await?;
            let is_finished = finished.number::<u32>(0)? == claim.shards;
            self.set_finished(run, is_finished.then(clock::now)).await?;
        }
        Ok(())
    }
}
