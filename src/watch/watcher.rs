//! The loop of a watch: wait, grade, store, announce.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::announcer::Announcement;
use super::baseline::baseline;
use super::source::Source;
use super::{Announcer, Round, metrics};
use crate::analysis::grade_counts::{GradeCounts, group_names};
use crate::analysis::run_reader::{ReportInputs, RunReader, store_holders};
use crate::clock::{self, Millis};
use crate::dns::Name;
use crate::input::list::Entry;
use crate::list::ListGrader;
use crate::list::exclusions::ExclusionFiles;
use crate::log::waiting::with_progress;
use crate::output;
use crate::report::access;
use crate::report::overview_text::headline;
use crate::store::{Database, Graded, Outage, Run, RunKind, RunSettings};
use crate::text::counted;
use crate::vantage::lines;

/// Takes the grades of a round, as JSON lines.
type AppendLines<'a> = &'a dyn Fn(&[u8]) -> Result<()>;

/// A running watch.
pub struct Watcher<'a> {
    pub source: Source<'a>,
    pub exclusion_files: ExclusionFiles<'a>,
    /// The list as it was read at the start, for a round that follows at once. A pipe cannot be
    /// read again.
    pub first_list: Option<Vec<Entry>>,
    pub inputs: ReportInputs,
    pub read_report_inputs: &'a dyn Fn() -> Result<ReportInputs>,
    /// `None` for a single round, now.
    pub every: Option<Duration>,
    pub grader: ListGrader,
    pub zone: Option<&'a Name>,
    pub settings: RunSettings,
    pub meets_requirement: &'a dyn Fn(&Graded) -> bool,
    pub database: Database,
    pub append_results: Option<AppendLines<'a>>,
    pub announcer: Announcer<'a>,
    pub metrics: Option<tokio::sync::watch::Sender<String>>,
    pub stop: CancellationToken,
}

/// How one round ended.
#[derive(PartialEq, Eq)]
pub enum RoundOutcome {
    Counted,
    /// It counts, and some resolver is not what `--require` asks for.
    Unmet,
    Void,
    Stopped,
}

impl Watcher<'_> {
    /// Returns how the last round ended.
    pub async fn run(mut self) -> Result<RoundOutcome> {
        loop {
            let run_round = self.run_round().await?;
            if self.every.is_none() || run_round == RoundOutcome::Stopped || output::is_closed() {
                self.database.close().await;
                return Ok(run_round);
            }
        }
    }

    async fn run_round(&mut self) -> Result<RoundOutcome> {
        let rounds = self
            .retry_db(async |watcher| watcher.load_history().await)
            .await?;
        if let Some((every, last)) = self.every.zip(rounds.last()) {
            self.wait_until(last.started_at.min(clock::now()) + every.as_millis() as i64)
                .await;
        }
        if self.stop.is_cancelled() {
            return Ok(RoundOutcome::Stopped);
        }
        match self
            .retry_db(async |watcher| watcher.grade(&rounds).await)
            .await?
        {
            Some((started_at, round)) => self.record(started_at, round).await,
            None => Ok(RoundOutcome::Stopped),
        }
    }

    /// Tries one step until the database is back. Starting the round anew would flood the resolvers
    /// for as long as the database can be read and not written.
    async fn retry_db<T>(
        &mut self,
        mut step: impl AsyncFnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut outage = Outage::default();
        loop {
            match step(self).await {
                Ok(value) => {
                    outage.end();
                    return Ok(value);
                }
                Err(error) if self.every.is_none() => return Err(error),
                Err(error) => outage.wait(error, &self.stop).await?,
            }
        }
    }

    /// Finds the finished rounds with the same list and test names, oldest first, and publishes
    /// their metrics.
    async fn load_history(&mut self) -> Result<Vec<Run>> {
        let mut rounds = self.database.runs().await?;
        rounds.retain(|run| {
            run.kind == RunKind::Watch
                && run.finished_at.is_some()
                && run.settings.is_comparable_with(&self.settings)
        });
        if let Some(publisher) = &self.metrics {
            publisher.send_replace(
                metrics::render(&mut self.database, &rounds, self.every, &self.inputs).await?,
            );
        }
        Ok(rounds)
    }

    async fn wait_until(&mut self, due: Millis) {
        if due > clock::now() + 60_000 {
            info!("The next round is at {}.", clock::format(due));
        }
        // The clock or the timer ends the wait, whichever comes first. A timer does not count the time
        // that a machine is suspended, and a clock may be set back.
        let (wait, began) = (due - clock::now(), Instant::now());
        let left = || (due - clock::now()).min(wait - began.elapsed().as_millis() as Millis);
        while let (left @ 1.., false) = (left(), self.stop.is_cancelled()) {
            self.first_list = None;
            self.stop
                .run_until_cancelled(tokio::time::sleep(Duration::from_millis(
                    left.min(10_000) as u64
                )))
                .await;
        }
    }

    /// The round and when it began, unless the watch is stopped first.
    async fn grade(&mut self, rounds: &[Run]) -> Result<Option<(Millis, Round)>> {
        let started_at = clock::now();
        let baseline =
            baseline(&mut self.database, rounds, self.settings.requires_closed()).await?;
        let stop = self.stop.clone();
        let round = async {
            match self.read_inputs().await {
                Ok(entries) => {
                    let doing = format!(
                        "Grading {}",
                        counted(entries.len() as u64, "resolver", "resolvers")
                    );
                    let round = Round::make(&self.grader, self.zone, entries, &baseline);
                    Ok(with_progress(Instant::now(), &doing, round).await)
                }
                Err(error) if Outage::may_pass(&error) => Err(error),
                Err(error) => Ok(Round::void(format!("{error:#}"))),
            }
        };
        Ok(stop
            .run_until_cancelled(round)
            .await
            .transpose()?
            .map(|round| (started_at, round)))
    }

    async fn read_inputs(&mut self) -> Result<Vec<Entry>> {
        let entries = match self.first_list.take() {
            Some(entries) => entries,
            None => {
                self.inputs = (self.read_report_inputs)()?;
                self.exclusion_files.read_again()?;
                self.source.read(&mut self.database).await?
            }
        };
        Ok(self
            .exclusion_files
            .apply(entries, true)
            .await?
            .iter()
            .collect())
    }

    /// A round is finished only once it is announced, so a crash may repeat an announcement and
    /// cannot lose one.
    async fn record(&mut self, started_at: Millis, mut round: Round) -> Result<RoundOutcome> {
        self.inputs.apply_to(&mut round.grades);
        let id = self
            .retry_db(async |watcher| {
                watcher
                    .database
                    .insert_run(RunKind::Watch, started_at, &watcher.settings)
                    .await
            })
            .await?;
        let provenance = self.grader.take_provenance();
        let store = async |watcher: &mut Self| {
            watcher.database.set_provenance(id, &provenance).await?;
            watcher.database.add_grades(id, 0, &round.grades).await?;
            let run = watcher.database.run(Some(id)).await?;
            if let Some(table) = &watcher.inputs.holders {
                store_holders(&mut watcher.database, &run, table).await?;
            }
            let mut counts =
                GradeCounts::load(&mut watcher.database, &run, &watcher.inputs).await?;
            counts.count_unlisted(&mut watcher.database, &run).await?;
            Ok(counts)
        };
        let grade_counts = self.retry_db(store).await?;
        self.inputs.warn_if_unmatched();
        if let Some(append) = self.append_results.filter(|_| round.void.is_none()) {
            let lines = lines::write(&round.grades, &self.inputs)?;
            match append(&lines) {
                Err(error) if self.every.is_some() => {
                    warn!("{error:#}. `resurvey export --run {id}` gives the lines that it lacks.");
                }
                outcome => outcome?,
            }
        }
        let open = (self.settings.requires_closed()).then(|| access::summary(&grade_counts));
        if let Some(open) = open.as_ref().filter(|_| !round.changes.is_empty()) {
            self.announcer
                .lead_with(&format!("{} {open}", clock::format(started_at)))?;
        }
        let reader = RunReader::of(&self.inputs);
        let to_close = open.iter().flat_map(|_| &round.grades);
        let to_close =
            HashMap::<_, _>::from_iter(to_close.map(|graded| (&graded.entry.resolver, graded)));
        let networks = grade_counts.network_dimension();
        for change in &round.changes {
            let mut row = change.to_row();
            let still_open = to_close.get(&change.key.resolver).map(|graded| {
                let (listed, mut label) = (reader.listed(graded), String::new());
                let name = group_names(&listed, &mut label)[networks as usize];
                row.isp = name.map(String::from);
                let network = name.and_then(|name| grade_counts.group(networks, name));
                (
                    grade_counts.overall.access.open(),
                    network.map(|shares| shares.access.open()),
                )
            });
            let announcement = Announcement {
                run: id,
                time: clock::format(started_at),
                change: row,
                still_open,
            };
            if self
                .stop
                .run_until_cancelled(self.announcer.announce(&announcement))
                .await
                .transpose()?
                .is_none()
            {
                warn!("Run {id} is left unfinished, so the next round announces its changes.");
                return Ok(RoundOutcome::Stopped);
            }
        }
        self.retry_db(async |watcher| {
            watcher
                .database
                .finish_list_run(id, round.void.as_deref())
                .await
        })
        .await?;
        if let Some(reason) = round.void {
            warn!("Run {id} is void: {reason}.");
            return Ok(RoundOutcome::Void);
        }
        let headline = open.or(headline(&grade_counts.overall)).unwrap_or_default();
        info!(
            "Run {id}: {headline} {}.",
            counted(round.changes.len() as u64, "change", "changes")
        );
        Ok(match round.grades.iter().all(self.meets_requirement) {
            true => RoundOutcome::Counted,
            false => RoundOutcome::Unmet,
        })
    }
}
