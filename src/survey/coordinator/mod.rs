//! The survey's main loop. Threads send and receive, tasks grade, and this loop stores what they
//! find.
//!
//! ```text
//!                  every pass has settled        nothing is left to grade
//!  claim ─▶ Scanning ─────────────────▶ Grading ─────────────────▶ Draining ─▶ Finished, or MorePasses
//!    ▲          │                          │                          │                        │
//!    │          ├──────────────────────────┴──────────────────────────┘                        │
//!    │          ├─ a signal ────────▶ Interrupted: replies get a moment, and are stored        │
//!    │          ├─ a fault lasts ───▶ GaveUp, or Unanswered                                    │
//!    │          └─ the zone is down, or the path was ▶ ZoneDown, Rewind: deferred results go   │
//!    │                                    │                                                    │
//!    └────────────────────────────────────┴────────────────────────────────────────────────────┘
//! ```
//!
//! Hosts are graded in all three states. In Draining the receiver has been told to stop, and the
//! loop ends once it has and its last replies are graded. Each round of the loop collects results,
//! looks at the path and the zone, stores one batch, and starts more graders. While the database is
//! away, the round waits in `store`, and the senders wait too.

mod checks;

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::mpsc;
use tokio::task::{JoinError, JoinSet};
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::follow_up::FollowUp;
use super::graders::Graders;
use super::limits::Limits;
use super::path::{GapTest, PathMonitor};
use super::progress::Stage;
use super::result_buffer::{FollowUps, ResultBuffer};
use super::shard_run::ShardRun;
use super::zone_monitor::ZoneMonitor;
use crate::analysis::funnel::Funnel;
use crate::clock;
use crate::log::OrLog;
use crate::scan::{
    Classifier, Cursor, Pacer, Receiver, ReceiverEvent, SHORTEST_CONTROL_WAIT, Senders,
};
use crate::store::{Database, FollowUpResult, Outage};
use crate::text::counted;

/// How many replies may wait on their way to the database. The senders wait when the queue is half
/// full.
const QUEUE: usize = 60_000;
const BATCH_ROWS: usize = 25_000;
const BATCH_INTERVAL: Duration = Duration::from_millis(200);
/// How long finished follow-ups may gather. Waking for each takes time from those that still run.
const COALESCING_DELAY: Duration = Duration::from_millis(5);
/// After Ctrl-C, how long replies that are under way get to arrive.
const GRACE: Duration = Duration::from_secs(1);
/// With a shorter `--wait`, a reply that has not come may merely be slow.
const TELLING_WAIT: Duration = Duration::from_secs(1);

/// Why the main loop ended.
pub enum StopReason {
    Finished,
    MorePasses,
    Interrupted,
    ZoneDown,
    /// The path works again, and the probes that were in doubt must be sent again.
    Rewind,
    /// The server hears of the probes, and their replies do not come.
    Unanswered(Funnel),
    GaveUp(String),
}

/// What the main loop borrows, because it must outlast one run of the loop.
pub struct Surroundings<'a> {
    pub database: &'a mut Database,
    pub zone: &'a ZoneMonitor,
    pub path: &'a mut PathMonitor,
    pub stop: &'a CancellationToken,
}

/// The state of the main loop.
struct Coordinator<'a> {
    shard_run: ShardRun,
    database: &'a mut Database,
    zone: &'a ZoneMonitor,
    path: &'a mut PathMonitor,
    stop: &'a CancellationToken,
    socket: Arc<UdpSocket>,
    pacer: Arc<Pacer>,
    wait: Duration,
    events: mpsc::Receiver<ReceiverEvent>,
    threads: JoinSet<Result<()>>,
    stop_sending: CancellationToken,
    stop_receiving: CancellationToken,
    graders: Graders,
    buffer: ResultBuffer,
    gaps: GapTest,
    zone_seen_at: Instant,
    /// The zone was down while storing was held up, whether or not the zone is back.
    zone_went_down: bool,
    has_warned_of_grading: bool,
}

/// Works on a claimed shard until there is a reason to stop.
pub async fn run(
    shard_run: ShardRun,
    (senders, socket): (Senders, UdpSocket),
    classifier: Arc<Classifier>,
    surroundings: Surroundings<'_>,
) -> Result<StopReason> {
    let Surroundings {
        database,
        zone,
        path,
        stop,
    } = surroundings;
    let ShardRun {
        survey,
        settings,
        progress,
        scan_state,
        ..
    } = &shard_run;
    let socket = Arc::new(socket);
    let pacer = Arc::new(Pacer::new(path.rate()));
    let wait = Duration::try_from_secs_f64(settings.wait_seconds)?;
    let limits = Limits::new(settings, pacer.clone(), scan_state.clone());
    let remembered_until = shard_run.outage_remembered_until;
    let follow_up = FollowUp::new(&survey.plan, settings, limits, remembered_until)?;
    let stop_sending = CancellationToken::new();
    let stop_receiving = CancellationToken::new();
    let _stop_threads = (
        stop_sending.clone().drop_guard(),
        stop_receiving.clone().drop_guard(),
    );
    let (sender_of_events, events) = mpsc::channel(QUEUE);

    let mut threads = JoinSet::new();
    threads.spawn_blocking({
        let socket = socket.clone();
        let scan_state = scan_state.clone();
        let classifier = classifier.clone();
        let stop = stop_receiving.clone();
        move || {
            Receiver {
                socket: &socket,
                scan_state: &scan_state,
                classifier: &classifier,
                wait,
                events: sender_of_events,
            }
            .run(&stop)
        }
    });
    threads.spawn_blocking({
        let scan_state = scan_state.clone();
        let pacer = pacer.clone();
        let end_pass = shard_run.end_pass;
        let stop = stop_sending.clone();
        move || senders.run(&scan_state, &classifier, &pacer, end_pass, wait, &stop)
    });
    // Probes stop at once on a signal, though one more control probe may still go.
    let _hold_on_signal = tokio_util::task::AbortOnDropHandle::new(tokio::spawn({
        let (stop, scan_state) = (stop.clone(), scan_state.clone());
        async move {
            stop.cancelled().await;
            scan_state.held.store(true, Relaxed);
        }
    }));

    let follows_up = match survey.plan.grade {
        true => FollowUps::All,
        false if remembered_until > Some(Instant::now()) => FollowUps::Servfails,
        false => FollowUps::None,
    };
    let gaps = GapTest::new(
        progress.settled,
        survey.walk.end(),
        SHORTEST_CONTROL_WAIT.saturating_sub(wait),
        path.last_gap.map(|gap| gap.first_position),
    );
    let mut coordinator = Coordinator {
        graders: Graders::new(follow_up, path.rate(), survey.plan.reuse_upstream_grades),
        buffer: ResultBuffer::new(*progress, follows_up),
        shard_run,
        database,
        zone,
        path,
        stop,
        socket,
        pacer,
        wait,
        events,
        threads,
        stop_sending,
        stop_receiving,
        gaps,
        zone_seen_at: Instant::now(),
        zone_went_down: false,
        has_warned_of_grading: false,
    };
    let stop_reason = coordinator.work().await?;
    coordinator.shut_down(stop_reason).await
}

impl Coordinator<'_> {
    async fn work(&mut self) -> Result<StopReason> {
        loop {
            let receiver_closed = self.events.is_closed() && self.events.is_empty();
            self.collect(Instant::now() + BATCH_INTERVAL).await?;
            if self.stop.is_cancelled() {
                return Ok(StopReason::Interrupted);
            }
            let is_ending = self.is_ending();
            if let Some(stop_reason) = self.check_path(is_ending, receiver_closed) {
                return Ok(stop_reason);
            }
            if !self.check_zone(is_ending).await {
                return Ok(StopReason::ZoneDown);
            }
            self.store().await?;
            if self.zone_went_down {
                return Ok(StopReason::ZoneDown);
            }
            let (is_all_graded, unanswered) = match self.consult_database().await {
                // If the database has gone away, the next batch finds out and waits for it.
                Err(error) if Outage::may_pass(&error) => {
                    debug!(
                        error = format!("{error:#}"),
                        "cannot read from the database"
                    );
                    (false, None)
                }
                outcome => outcome?,
            };
            if let Some(funnel) = unanswered {
                self.buffer.batch.progress.settled = Cursor::default();
                return Ok(StopReason::Unanswered(funnel));
            }
            if is_all_graded && self.is_ending() && !self.is_in_doubt() {
                // Late replies are taken until the end, and may bring more hosts to grade.
                if receiver_closed {
                    return Ok(self.ending());
                }
                self.stop_receiving.cancel();
            }
        }
    }

    fn scan_is_over(&self) -> bool {
        self.buffer.settled().pass >= self.shard_run.end_pass
    }

    fn is_ending(&self) -> bool {
        self.scan_is_over() && self.graders.tasks.is_empty()
    }

    fn ending(&self) -> StopReason {
        if self.shard_run.end_pass < self.shard_run.progress.passes {
            StopReason::MorePasses
        } else if self.graders.refused > 0 {
            let hosts = counted(self.graders.refused as u64, "responder", "responders");
            StopReason::GaveUp(format!(
                "this host's firewall refuses the queries that would grade {hosts}"
            ))
        } else {
            StopReason::Finished
        }
    }

    /// Returns whether no follow-up is left to do, and the funnel's counts if a firewall is
    /// dropping replies.
    async fn consult_database(&mut self) -> Result<(bool, Option<Funnel>)> {
        let scan_is_over = self.scan_is_over();
        let ShardRun {
            survey,
            claim,
            scan_state,
            shared_exclusions,
            unanswered,
            ..
        } = &mut self.shard_run;
        shared_exclusions
            .poll(self.database, survey, &scan_state.exclusions)
            .await?;
        let is_all_graded = self
            .graders
            .refill(self.database, survey, claim, scan_is_over)
            .await?;
        let settled = if self.wait >= TELLING_WAIT {
            self.buffer.settled()
        } else {
            self.gaps.reached()
        };
        let funnel = unanswered
            .run(self.database, survey, scan_state, settled, scan_is_over)
            .await;
        Ok((
            is_all_graded,
            funnel.or_log("cannot read the server's log").flatten(),
        ))
    }

    async fn shut_down(mut self, mut stop_reason: StopReason) -> Result<StopReason> {
        self.shard_run.scan_state.held.store(true, Relaxed);
        self.graders.tasks.abort_all();
        let is_interrupted = matches!(stop_reason, StopReason::Interrupted);
        if is_interrupted {
            self.wait_for_last_replies().await?;
        }
        self.stop_sending.cancel();
        self.stop_receiving.cancel();
        while let Some(event) = self.events.recv().await {
            self.note(event);
        }
        while let Some(ended) = self.threads.join_next().await {
            ended??;
        }
        if is_interrupted && !self.check_zone(true).await {
            stop_reason = StopReason::ZoneDown;
        }
        let is_outage = matches!(stop_reason, StopReason::ZoneDown | StopReason::Rewind)
            || self.path.is_paused();
        if is_outage {
            let began = self.zone_seen_at.min(self.path.vouched_until);
            self.path.record.outage_since = Some(clock::now() - began.elapsed().as_millis() as i64);
        }
        let batch = &mut self.buffer.batch;
        if let Some(gap) = self.path.take_gap() {
            batch.progress.settled = batch.progress.settled.min(gap.checkpoint);
            let since = gap.first_position as u32;
            let scan_state = &self.shard_run.scan_state;
            batch.reopened =
                scan_state.replies(|replies| replies.servfails.range(since..).collect());
        }
        batch.is_last = true;
        batch.finishes = matches!(stop_reason, StopReason::Finished);
        self.store().await.map(|()| stop_reason)
    }

    /// Waits a moment for the replies that are under way, and then for a control probe that vouches
    /// for them.
    async fn wait_for_last_replies(&mut self) -> Result<()> {
        self.collect(Instant::now() + self.wait.min(GRACE)).await?;
        let deadline = Instant::now() + GRACE;
        while self.buffer.deferred_until() > Some(self.path.vouched_until)
            && self.check_path(true, false).is_none()
            && !self.path.is_paused()
            && Instant::now() < deadline
        {
            let mut events = Vec::new();
            _ = tokio::time::timeout(BATCH_INTERVAL / 4, self.events.recv_many(&mut events, 4096))
                .await;
            events.into_iter().for_each(|event| self.note(event));
        }
        Ok(())
    }

    fn note(&mut self, event: ReceiverEvent) {
        match event {
            ReceiverEvent::Control(control) => self.path.note(control),
            ReceiverEvent::Settled(cursor) if cursor != self.buffer.settled() => {
                self.gaps.note_settled(cursor, Instant::now());
            }
            _ => {}
        }
        self.buffer.note(event);
    }

    /// Collects results until the deadline, or until there is a batch's worth or nothing to wait
    /// for.
    async fn collect(&mut self, deadline: Instant) -> Result<()> {
        let mut timer = std::pin::pin!(tokio::time::sleep_until(deadline.into()));
        let mut events = Vec::new();
        let mut is_listening = true;
        let vouched_until = self.path.vouched_until;
        while self.buffer.new_rows() < BATCH_ROWS
            && (is_listening || !self.graders.tasks.is_empty())
            && !(self.is_ending() && self.path.vouched_until > vouched_until)
        {
            tokio::select! {
                count = self.events.recv_many(&mut events, 4096), if is_listening => {
                    is_listening = count > 0;
                    events.drain(..).for_each(|event| self.note(event));
                }
                Some(ended) = self.graders.tasks.join_next() => self.note_follow_ups(ended).await?,
                Some(ended) = self.threads.join_next() => ended??,
                () = &mut timer => break,
            }
        }
        self.buffer.end_round(Instant::now());
        Ok(())
    }

    /// Notes a follow-up that has ended, and those that end just after it.
    async fn note_follow_ups(
        &mut self,
        first: Result<Option<FollowUpResult>, JoinError>,
    ) -> Result<()> {
        tokio::time::sleep(COALESCING_DELAY).await;
        let others = std::iter::from_fn(|| self.graders.tasks.try_join_next());
        for ended in std::iter::once(first).chain(others) {
            match ended {
                Err(error) if error.is_cancelled() => {}
                ended => match ended? {
                    Some(found) => self.buffer.note_follow_up(found),
                    None => self.graders.refused += 1,
                },
            }
        }
        Ok(())
    }

    async fn store(&mut self) -> Result<()> {
        self.shard_run.update(&mut self.buffer.batch, &self.socket);
        self.path.count(self.shard_run.scan_state.traffic());
        self.buffer.batch.progress.path = self.path.record;
        let mut outage = Outage::of_at_most(self.shard_run.settings.patience());
        let commit = async {
            while let Err(error) = self
                .database
                .commit(&mut self.shard_run.claim, &self.buffer.batch)
                .await
            {
                self.shard_run.scan_state.paused.store(true, Relaxed);
                outage.wait(error, self.stop).await.map_err(|error| {
                    error.context(format!("cannot store in {}", self.database.location()))
                })?;
            }
            anyhow::Ok(())
        };
        // The zone's server and the database may share a host, and come back together. So the zone
        // is watched while the database is away.
        let monitor_zone = async {
            self.zone.wait_for_outage().await;
            self.zone_went_down = true;
            self.stop_sending.cancel();
            std::future::pending().await
        };
        tokio::select! { outcome = commit => outcome?, () = monitor_zone => {} }
        outage.end();
        self.shard_run.scan_state.paused.store(false, Relaxed);

        let stored = self.buffer.take_batch();
        self.graders.note_stored(&stored);
        let (stage, share_done) = self.shard_run.stage();
        let stage = if self.path.is_paused() {
            Stage::Paused
        } else {
            stage
        };
        self.shard_run.reporter.show(&stored, stage, share_done);
        Ok(())
    }
}
