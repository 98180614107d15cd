//! A shard, from its stored checkpoint until something stops it.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use roaring::RoaringBitmap;
use tracing::{debug, info};

use super::job::ShardJob;
use super::path::PathMonitor;
use super::progress::{ProgressReporter, Stage};
use super::shared_exclusions::SharedExclusions;
use super::unanswered::UnansweredCheck;
use super::worker;
use crate::analysis::funnel::ServerLog;
use crate::clock::{self, Millis};
use crate::input::AddressSet;
use crate::scan::{self, Cursor, Exclusions, Looks, Progress, ScanState};
use crate::store::{Batch, Claim, Database, ScannedResponder, ShardSettings, Survey};
use crate::sync::lock;
use crate::text::counted;

/// The longest that resolvers remember an outage.
const LONGEST_MEMORY: Millis = 960_000;

/// A shard that this process has claimed, and where it stood then.
pub struct ShardRun {
    pub survey: Survey,
    pub settings: ShardSettings,
    pub claim: Claim,
    /// The progress as it was when the shard was claimed.
    pub progress: Progress,
    pub scan_state: Arc<ScanState>,
    /// The first pass that is left for a later `ShardRun`.
    pub end_pass: u32,
    /// Until when resolvers may remember the run's last outage, if it has had one.
    pub outage_remembered_until: Option<Instant>,
    pub reporter: ProgressReporter,
    pub shared_exclusions: SharedExclusions,
    pub unanswered: UnansweredCheck,
}

impl ShardRun {
    /// Claims the job's shard, and reads where it stands.
    pub async fn claim_shard(
        job: &ShardJob,
        database: &mut Database,
        exclusions: &Arc<Exclusions>,
        path: &mut PathMonitor,
    ) -> Result<Self> {
        let ShardJob {
            survey,
            shard,
            settings,
            ..
        } = job;
        let (claim, mut progress) = database
            .claim(survey, *shard, &worker::new_id(), settings)
            .await?;
        let is_worth_a_look = survey.walk.end() >= Looks::FEWEST_ADDRESSES && !settings.no_controls;
        if is_worth_a_look && progress.looks == 0 && progress.sent.pass < survey.plan.tries {
            progress.looks = Looks::COUNT;
            progress.passes += Looks::COUNT;
        }
        let looks = Looks::new(&survey.plan, &progress);
        if job.retry_lost {
            progress.passes = passes_with_retry(looks.end(), &progress);
        }
        if let Some(since) = progress.path.outage_since.take() {
            let until = clock::now() + remembered_for(clock::now() - since);
            progress.path.outage_remembered_until =
                until.max(progress.path.outage_remembered_until);
        }
        // From here on a timer counts, since the wall clock may be set back.
        let until = progress.path.outage_remembered_until;
        let left = (until - clock::now()).clamp(0, LONGEST_MEMORY) as u64;
        let outage_remembered_until =
            (until > 0).then(|| Instant::now() + Duration::from_millis(left));
        path.restart(progress.path);
        let mut shared_exclusions = SharedExclusions::default();
        shared_exclusions.poll(database, survey, exclusions).await?;
        let needs_controls = lock(&path.controls).hosts_heard == 0;
        let is_ours = |position: u32| survey.walk.shard_of(position) == *shard;
        let mut responded = RoaringBitmap::new();
        let mut reporter = ProgressReporter::new();
        let count = |row: ScannedResponder| {
            // The responders of other shards serve as controls too, for a shard that has yet to
            // find its own.
            if needs_controls && row.class.is_usable_by_clients() {
                lock(&path.controls).hear(*row.address.ip());
            }
            if is_ours(row.position) {
                responded.insert(row.position);
                reporter.graded += u64::from(row.summary.ddd.is_some());
                reporter.pending += u64::from(row.pending);
            }
        };
        database.scan_responders(survey, count).await?;
        reporter.responders = responded.len();

        let work = Work::next(looks.end(), &progress);
        let mut only = None;
        if work.is_lost_pass {
            progress.found_by_tries.get_or_insert(responded.len());
            let mut log = ServerLog::open(database, job.server_log.as_ref(), survey).await?;
            let heard = log
                .probes_heard(&survey.walk, &database.shards(survey.run).await?)
                .await?
                .unwrap_or_default();
            log.close().await;
            let lost: RoaringBitmap = (heard - &responded)
                .into_iter()
                .filter(|&position| is_ours(position))
                .collect();
            info!(
                "Probing again {} whose answer was lost.",
                counted(lost.len(), "address", "addresses")
            );
            only = Some(lost);
        }
        let Cursor { pass, position, .. } = progress.settled;
        debug!(
            run = survey.run,
            shard, pass, position, "starting from the stored checkpoint"
        );
        let scan_state = ScanState::new(
            survey.walk.clone(),
            *shard,
            (progress.settled, looks),
            exclusions.clone(),
            path.controls.clone(),
            responded,
            only,
        );
        Ok(Self {
            survey: survey.clone(),
            settings: settings.clone(),
            claim,
            progress,
            scan_state: Arc::new(scan_state),
            end_pass: work.end_pass,
            outage_remembered_until,
            reporter,
            shared_exclusions,
            unanswered: UnansweredCheck::new(job.server_log.clone(), progress.settled),
        })
    }

    /// Adds the counters, and any new exclusions, to a batch.
    pub fn update(&mut self, batch: &mut Batch, socket: &UdpSocket) {
        let before = &self.progress;
        let scan_state = &self.scan_state;
        let progress = &mut batch.progress;
        progress.sent = before.sent.max(scan_state.sent());
        progress.probes_sent = before.probes_sent + scan_state.probes_sent.load(Relaxed);
        progress.looks_sent = before.looks_sent + scan_state.looks_sent.load(Relaxed);
        progress.strays = before.strays + scan_state.strays.load(Relaxed);
        if let Some(drops) = scan::kernel_drops(socket) {
            progress.kernel_drops = before.kernel_drops + drops;
        }
        let excluded = scan_state.exclusions.current();
        progress.excluded = excluded.len();
        if excluded.len() != self.settings.excluded.len() {
            self.settings.excluded = AddressSet::clone(&excluded);
            batch.settings = Some(self.settings.clone());
        }
    }

    /// What the shard is doing, and how far its sending has come, from 0 to 1.
    pub fn stage(&self) -> (Stage, f64) {
        let sent = self.scan_state.sent();
        let looks = self.scan_state.looks;
        let size = |pass| match looks.look_in(pass) {
            Some(_) => 1.0 / f64::from(Looks::ONE_IN),
            None => 1.0,
        };
        let share_of_pass = sent.position as f64 / self.survey.walk.end() as f64;
        let done = (0..sent.pass).map(size).sum::<f64>() + share_of_pass * size(sent.pass);
        let stage = match looks.look_in(sent.pass) {
            Some(_) => Stage::SecondLook,
            None if sent.pass < self.end_pass => Stage::Scan,
            None => Stage::Rest,
        };
        (
            stage,
            done / (0..self.progress.passes).map(size).sum::<f64>(),
        )
    }
}

/// How long resolvers may remember an outage of this length (RFC 2308, section 7.2). PowerDNS
/// Recursor remembers for a minute. Unbound remembers for as long as its timeouts had grown, and
/// for 15 minutes once they reach two minutes.
fn remembered_for(outage: Millis) -> Millis {
    if outage < 100_000 {
        150_000
    } else {
        LONGEST_MEMORY
    }
}

/// The passes that come next.
#[derive(Debug, PartialEq, Eq)]
struct Work {
    end_pass: u32,
    /// Whether the pass probes only the addresses whose answers were lost.
    is_lost_pass: bool,
}

impl Work {
    /// The `tries`, which include those of the second look, are made together. A pass over lost answers is made alone, because
    /// it needs the results of the passes before it.
    fn next(tries: u32, progress: &Progress) -> Self {
        let pass = progress.settled.pass;
        let is_lost_pass = (tries..progress.passes).contains(&pass);
        Self {
            end_pass: if is_lost_pass {
                pass + 1
            } else {
                tries.max(pass)
            },
            is_lost_pass,
        }
    }
}

/// How many passes there are with one more over lost answers, unless one is still to come.
fn passes_with_retry(tries: u32, progress: &Progress) -> u32 {
    progress.passes.max(progress.settled.pass.max(tries) + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(pass: u32, passes: u32) -> Progress {
        Progress {
            passes,
            settled: Cursor {
                pass,
                ..Cursor::default()
            },
            ..Progress::default()
        }
    }

    #[test]
    fn the_tries_run_together_and_each_pass_over_lost_answers_alone() {
        for (pass, passes, end_pass, is_lost_pass) in [
            (0, 2, 2, false),
            (1, 3, 2, false),
            (2, 2, 2, false),
            (2, 4, 3, true),
            (3, 4, 4, true),
            (4, 4, 4, false),
        ] {
            assert_eq!(
                Work::next(2, &at(pass, passes)),
                Work {
                    end_pass,
                    is_lost_pass
                },
                "{pass} of {passes}"
            );
        }
    }

    #[test]
    fn retry_lost_adds_a_pass_only_if_none_is_still_to_come() {
        let passes = [(0, 2), (2, 2), (0, 3), (2, 3), (3, 3)]
            .map(|(pass, passes)| passes_with_retry(2, &at(pass, passes)));
        assert_eq!(passes, [3, 3, 3, 3, 4]);
    }
}
