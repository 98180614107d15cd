//! Whether the path, this host and the zone allow the main loop to go on, and to believe its
//! results.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use tracing::warn;

use super::{Coordinator, GRACE, StopReason};
use crate::scan::Order;
use crate::survey::path::{Setback, Situation};
use crate::survey::zone_monitor::ZoneMonitor;

impl Coordinator<'_> {
    fn heeds_gaps(&self) -> bool {
        self.path.heeds_gaps && self.shard_run.survey.plan.order == Order::Random
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        let scan_state = &self.shard_run.scan_state;
        self.buffer.deferred_until().is_some()
            || self.path.is_paused()
            || (self.heeds_gaps() && scan_state.replies(|replies| self.gaps.is_in_doubt(replies)))
    }

    pub(super) fn check_path(
        &mut self,
        is_ending: bool,
        receiver_closed: bool,
    ) -> Option<StopReason> {
        let now = Instant::now();
        // No control probe can come back any more. The last control vouches for the few replies
        // since.
        if receiver_closed || self.stop_receiving.is_cancelled() {
            self.stop_sending.cancel();
            self.path.vouched_until = now;
            return self.check_grading(now);
        }
        let scan_state = &self.shard_run.scan_state;
        let blocked = scan_state.sending_faults.oldest();
        if let Some((_, cause)) = &blocked
            && self.shard_run.progress.probes_sent + scan_state.traffic().probes == 0
            && cause.contains("no route")
        {
            return Some(StopReason::GaveUp(format!(
                "no probe could be sent: {cause}"
            )));
        }
        self.gaps
            .expect_servfails(self.shard_run.outage_remembered_until > Some(now));
        let gap = scan_state.replies(|replies| self.gaps.find(replies, now));
        let situation = Situation {
            traffic: scan_state.traffic(),
            is_ending,
            deferred_until: self.buffer.deferred_until(),
            blocked,
            gap: gap.filter(|_| self.heeds_gaps()),
            has_looked: scan_state.sent().pass >= self.shard_run.survey.plan.tries,
            scan_is_over: self.scan_is_over(),
        };
        let setback = self.path.step(situation, now);
        self.pacer.set_rate(self.path.rate());
        let must_hold = self.path.is_paused() || setback.is_some() || self.stop.is_cancelled();
        scan_state.held.store(must_hold, Relaxed);
        match setback {
            Some(Setback::Rewind) => Some(StopReason::Rewind),
            Some(Setback::GiveUp(cause)) => Some(StopReason::GaveUp(cause)),
            None => self.check_grading(now),
        }
    }

    /// Graders wait out a fault of this host by themselves.
    fn check_grading(&mut self, now: Instant) -> Option<StopReason> {
        let Some((since, cause)) = self.shard_run.scan_state.grading_faults.oldest() else {
            self.has_warned_of_grading = false;
            return None;
        };
        if !self.path.is_paused()
            && now > since + GRACE
            && !std::mem::replace(&mut self.has_warned_of_grading, true)
        {
            warn!("Grading waits, since this host cannot send to {cause}.");
        }
        let is_too_long = now - since >= self.shard_run.settings.patience();
        is_too_long.then(|| StopReason::GaveUp(format!("this host cannot send to {cause}")))
    }

    /// Releases the deferred results that both the zone and the path vouch for. Returns false if
    /// the zone is down.
    pub(super) async fn check_zone(&mut self, is_urgent: bool) -> bool {
        let now = Instant::now();
        let is_needed = is_urgent && self.buffer.deferred_until() > Some(self.zone_seen_at);
        // While the path is down, the way to the zone's server may be down too.
        if !self.path.is_paused()
            && (is_needed || now >= self.zone_seen_at + ZoneMonitor::interval(self.path.rate()))
        {
            if !self.zone.is_up().await {
                return false;
            }
            self.zone_seen_at = now;
        }
        self.buffer
            .release(self.zone_seen_at.min(self.path.vouched_until));
        true
    }
}
