mod flags;
mod forecast;

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

pub use self::flags::{Survey, default_settings};
use super::dry_run;
use super::status::Status;
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::{ReportInputs, store_holders};
use crate::doctor::check_before_survey;
use crate::input::holders::HolderTable;
use crate::input::{AddressSet, targets};
use crate::report::overview_text;
use crate::scan::Walk;
use crate::store::{Database, Location, RunId, ShardSettings};
use crate::survey::resume::{self, ResumeRequest, ShardId};
use crate::survey::{JobOutcome, ShardJob, check_sender, safety, worker};
use crate::text::{self, counted, grouped};
use crate::{host, log, output};

impl Survey {
    pub async fn run(self) -> Result<Status> {
        let has_list = self.targets.iter().any(|target| target.starts_with('@'));
        self.selection.check(has_list)?;
        if self.resume || (self.retry_lost && self.targets.is_empty()) {
            self.continue_run().await
        } else {
            self.start_run().await
        }
    }

    async fn start_run(self) -> Result<Status> {
        let plan = self.plan()?;
        let shard = self.shard.map_or(0, |shard| shard.index);
        let list_flags = self.lists.with(&self.selection);
        let (named, accounts) = targets::parse(&self.targets, &list_flags, plan.port)?;
        let addresses = safety::without_bogons(&named, &plan)?;
        let mut settings = self.adjust(default_settings(), &plan)?;
        let count = Walk::new(addresses.clone(), &plan).count(shard, &settings.excluded);
        if self.dry_run {
            for account in &accounts {
                dry_run::write_account(self.output.format, account)?;
            }
            forecast::write(self.output.format, &plan, &addresses, &settings, count)?;
            return Ok(Status::Done);
        }
        safety::check_exclusions(&addresses, &settings.excluded)?;
        self.confirm(&named, count, settings.rate)?;
        let mut database = self.database.create().await?;
        let server_log = self.server_log(None)?;
        if let Some((run, true)) = database
            .find_survey(&plan, &addresses.to_string(), shard)
            .await?
        {
            let what = if plan.shards > 1 {
                "This shard of run"
            } else {
                "Run"
            };
            info!("{what} {run} is finished already, so nothing is sent.");
            return self
                .conclude(database, run, server_log, JobOutcome::Finished)
                .await;
        }
        if plan.retry_lost {
            safety::check_server_log(server_log.as_ref().unwrap_or(database.location()), &plan)
                .await?;
        }
        check_before_survey(&plan, &addresses, &mut settings, &mut database).await?;
        check_sender(&settings, &plan, &addresses)?;

        let stop = self.stop_on_signal_or_time()?;
        let run = database
            .start_survey(&plan, &addresses, shard, &worker::new_id(), &settings)
            .await?;
        resume::take_over(
            &mut database,
            run,
            ShardId {
                index: shard,
                count: plan.shards,
            },
            &mut settings,
        )
        .await?;
        log::show_times();
        info!(
            "Run {run}: {} at up to {} packets a second.",
            counted(count, "address", "addresses"),
            grouped(settings.rate)
        );
        let ending = self
            .work(&mut database, run, shard, settings, &stop)
            .await?;
        self.conclude(database, run, server_log, ending).await
    }

    async fn continue_run(self) -> Result<Status> {
        let mut database = self.database.open().await?;
        let request = ResumeRequest {
            run: self.run,
            shard: self.shard,
            only_unfinished: self.resume,
        };
        let (run, shards) = request.choose(&mut database).await?;
        let survey = database.survey(run).await?;
        let stop = self.stop_on_signal_or_time()?;
        let mut server_log = None;
        for (turn, shard) in shards.into_iter().enumerate() {
            if turn > 0 && !worker::is_still_free(&mut database, run, &shard).await? {
                continue;
            }
            let mut settings = self.adjust(shard.settings, &survey.plan)?;
            server_log = self.server_log(settings.server_file.as_deref())?;
            if self.retry_lost
                || shard.progress.passes
                    > (survey.plan.tries + shard.progress.looks).max(shard.progress.settled.pass)
            {
                safety::check_server_log(
                    server_log.as_ref().unwrap_or(database.location()),
                    &survey.plan,
                )
                .await?;
            }
            check_before_survey(
                &survey.plan,
                survey.walk.addresses(),
                &mut settings,
                &mut database,
            )
            .await?;
            check_sender(&settings, &survey.plan, survey.walk.addresses())?;
            let part = if survey.plan.shards > 1 {
                format!(", shard {}/{}", shard.index, survey.plan.shards)
            } else {
                String::new()
            };
            log::show_times();
            info!(
                "Continuing run {run}{part} at up to {} packets a second.",
                grouped(settings.rate)
            );
            if self
                .work(&mut database, run, shard.index, settings, &stop)
                .await?
                == JobOutcome::Interrupted
            {
                return self
                    .conclude(database, run, server_log, JobOutcome::Interrupted)
                    .await;
            }
        }
        self.conclude(database, run, server_log, JobOutcome::Finished)
            .await
    }

    fn stop_on_signal_or_time(&self) -> Result<CancellationToken> {
        let stop = host::stop_on_signal()?.child_token();
        if let Some(runtime) = self.max_runtime {
            let stop = stop.clone();
            tokio::spawn(async move {
                tokio::time::sleep(runtime).await;
                info!("The time of --max-runtime is up.");
                stop.cancel();
            });
        }
        Ok(stop)
    }

    /// Asks the user before a very large scan.
    fn confirm(&self, named: &AddressSet, count: u64, rate: u64) -> Result<()> {
        if self.yes || !safety::needs_confirmation(named) {
            return Ok(());
        }
        let what = format!(
            "{} addresses, for {}",
            grouped(count),
            text::duration(Duration::from_secs(count / rate))
        );
        ensure!(
            std::io::stdin().is_terminal(),
            "this would probe {what}: confirm it with --yes"
        );
        log::write_line(&format!("This will probe {what}. Type yes to start."));
        let mut answer = String::new();
        std::io::stdin().read_line(&mut answer)?;
        ensure!(
            answer.trim().eq_ignore_ascii_case("yes"),
            "not confirmed, so nothing was sent"
        );
        Ok(())
    }

    async fn work(
        &self,
        database: &mut Database,
        run: RunId,
        shard: u32,
        settings: ShardSettings,
        stop: &CancellationToken,
    ) -> Result<JobOutcome> {
        let retry_lost = self.retry_lost && self.targets.is_empty();
        let server_log = self.server_log(settings.server_file.as_deref())?;
        let job = ShardJob {
            survey: database.survey(run).await?,
            shard,
            settings,
            retry_lost,
            server_log,
        };
        job.run(database, stop).await.with_context(|| {
            format!("run {run} has stopped; what was stored is kept, and --resume continues it")
        })
    }

    async fn conclude(
        &self,
        mut database: Database,
        run: RunId,
        server_log: Option<Location>,
        ending: JobOutcome,
    ) -> Result<Status> {
        if ending == JobOutcome::Interrupted {
            warn!(
                "Interrupted. All replies so far are stored; `resurvey survey --resume{}` continues run {run}.",
                self.database.repeated()?
            );
        }
        let run = database.run(Some(run)).await?;
        if let Some(file) = database
            .shards(run.id)
            .await?
            .into_iter()
            .find_map(|shard| shard.settings.owners_file)
        {
            match HolderTable::read(&file) {
                Ok(table) => store_holders(&mut database, &run, &table).await?,
                Err(error) => warn!("{error:#}; `resurvey report --asn FILE` adds the AS holders"),
            }
        }
        let inputs = ReportInputs::default();
        let overview = Overview::load(&mut database, run, server_log.as_ref(), &inputs).await?;
        database.close().await;
        overview_text::write(&mut output::stdout(), &overview, self.output.format)?;
        let nothing_left = overview.survey.is_some_and(|summary| {
            summary.total(|progress| progress.probes_sent) == 0 && summary.forbidden() > 0
        });
        ensure!(
            !nothing_left,
            "no probe could be sent: this host's routes or its firewall forbid every target"
        );
        Ok(if ending == JobOutcome::Finished {
            Status::Done
        } else {
            Status::Failed
        })
    }
}
