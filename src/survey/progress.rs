//! Progress: a bar on a terminal, and a line now and then anywhere else.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tracing::{debug, info};

use crate::log::BARS;
use crate::scan::Progress;
use crate::store::Batch;
use crate::text::{self, grouped};

const LINE_INTERVAL: Duration = Duration::from_secs(10);
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(1);
const STEPS: u64 = 1000;

/// What a shard is sending.
#[derive(Clone, Copy)]
pub enum Stage {
    Scan,
    SecondLook,
    /// Every probe has gone, and late replies and grades are left.
    Rest,
    /// Only controls are sent.
    Paused,
}

/// Counts a shard's results, and shows how far it has come.
pub struct ProgressReporter {
    bar: ProgressBar,
    pub responders: u64,
    pub graded: u64,
    pub pending: u64,
    followed_up: u64,
    started: Instant,
    /// The share done and the probes sent when this process took the shard.
    at_start: Option<(f64, u64)>,
    last_line: Instant,
    last_checkpoint: Instant,
}

impl ProgressReporter {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("[{bar:12}] {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = BARS.add(ProgressBar::new(STEPS).with_style(style.progress_chars("=> ")));
        let now = Instant::now();
        Self {
            bar,
            responders: 0,
            graded: 0,
            pending: 0,
            followed_up: 0,
            started: now,
            at_start: None,
            last_line: now,
            last_checkpoint: now,
        }
    }

    pub fn show(&mut self, stored: &Batch, stage: Stage, share_done: f64) {
        self.responders += stored.responders.len() as u64;
        self.graded += stored
            .follow_ups
            .iter()
            .filter(|found| found.summary.ddd.is_some())
            .count() as u64;
        self.followed_up += stored.follow_ups.len() as u64;
        self.pending += stored.responders.iter().filter(|row| row.pending).count() as u64;
        self.pending = self.pending.saturating_sub(stored.follow_ups.len() as u64);

        if stored.is_last || self.last_checkpoint.elapsed() >= CHECKPOINT_INTERVAL {
            self.last_checkpoint = Instant::now();
            let Progress {
                settled,
                probes_sent,
                ..
            } = stored.progress;
            let Self {
                responders,
                graded,
                pending,
                ..
            } = *self;
            debug!(
                pass = settled.pass,
                position = settled.position,
                probes_sent,
                responders,
                graded,
                pending,
                "stored a checkpoint"
            );
        }

        let (share_before, sent_before) = *self
            .at_start
            .get_or_insert((share_done, stored.progress.probes_sent));
        let elapsed = self.started.elapsed().as_secs_f64();
        let rate = (stored.progress.probes_sent - sent_before) as f64 / elapsed;
        let scanning = if share_done < 1.0 {
            (1.0 - share_done) / (share_done - share_before)
        } else {
            0.0
        };
        // The responders that the scan has yet to find must be graded too.
        let found = (self.pending + self.followed_up) as f64;
        let grading = match self.pending {
            0 => 0.0,
            pending => (pending as f64 + found * scanning) / self.followed_up as f64,
        };
        let left = scanning.max(grading);
        let time_left =
            Duration::try_from_secs_f64(elapsed * left).map_or_else(|_| "?".into(), text::duration);
        let [responders, graded] = [self.responders, self.graded].map(grouped);
        let counts = format!("{responders} responders, {graded} graded");
        let line = match stage {
            Stage::Scan => format!(
                "Scanning: {:.1}% done, {} probes/s, {counts}, {time_left} left",
                share_done * 100.0,
                grouped(rate as u64)
            ),
            Stage::Paused => format!("Paused until the path is known to work: {counts}"),
            Stage::SecondLook => format!("Checking the coverage: {counts}, {time_left} left"),
            Stage::Rest if self.pending > 0 => format!(
                "Grading: {} to go, {counts}, {time_left} left",
                grouped(self.pending)
            ),
            Stage::Rest => format!("Waiting for late replies: {counts}"),
        };
        if !BARS.is_hidden() {
            let share_of_time = share_before + (1.0 - share_before) / (1.0 + left);
            self.bar.set_position((share_of_time * STEPS as f64) as u64);
            self.bar.set_message(line);
        } else if self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            info!("{line}");
        }
    }
}

impl Drop for ProgressReporter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
