//! When a survey was sending or listening. Its part of the server's log is found by these times.

use std::time::Instant;

use anyhow::Result;

use super::value::values;
use super::{Database, RunId};
use crate::clock::{self, HOUR, Millis};

/// How long the server may go on hearing of probes after their sender's last sign of life.
const LATE_QUERY_MARGIN: Millis = 5000;
/// The clock counts as set back when it has lost this much on a timer.
const LEAST_STEP: Millis = 1000;

/// The times of one worker. If its clock is set back, the server's may or may not be, so each
/// setting of the clock has a span of its own, and a timer carries them all on.
pub struct Activity {
    /// The start of each span, by the clock and by the timer.
    starts: Vec<(Millis, Instant)>,
    /// The latest reading of both.
    latest: (Millis, Instant),
}

impl Activity {
    pub fn start() -> Self {
        let latest = (clock::now(), Instant::now());
        Self {
            starts: vec![latest],
            latest,
        }
    }

    /// The spans up to this reading of the clock and the timer.
    fn spans(&mut self, now: Millis, timer: Instant) -> Vec<(Millis, Millis)> {
        let since = |earlier: Instant| (timer - earlier).as_millis() as Millis;
        let (before, timer_before) = std::mem::replace(&mut self.latest, (now, timer));
        if now < before + since(timer_before) - LEAST_STEP {
            // A clock that was set forward before has taken its span beyond the timer.
            if let Some((start, timer_start)) = self.starts.last_mut() {
                let length = std::time::Duration::from_millis((before - *start).max(0) as u64);
                *timer_start = timer_before
                    .checked_sub(length)
                    .map_or(*timer_start, |earlier| earlier.min(*timer_start));
            }
            self.starts.push((now - since(timer_before), timer_before));
        }
        let mut spans = Vec::from_iter(
            self.starts
                .iter()
                .map(|&(start, timer)| (start, start + since(timer))),
        );
        if let Some((_, end)) = spans.last_mut() {
            *end = now.max(*end);
        }
        spans
    }
}

impl Database {
    /// Brings a worker's spans up to date. With `is_last` it has stopped sending and listening.
    pub(super) async fn write_activity(
        &mut self,
        run: RunId,
        worker: &str,
        activity: &mut Activity,
        is_last: bool,
    ) -> Result<()> {
        let margin = if is_last { 1 } else { LATE_QUERY_MARGIN };
        let sql = "INSERT INTO activity (run, owner, started_at, ended_at) VALUES ($1, $2, $3, $4) \
                   ON CONFLICT (run, owner) DO UPDATE SET ended_at = $4";
        for (steps, (start, end)) in activity
            .spans(clock::now(), Instant::now())
            .into_iter()
            .enumerate()
        {
            let owner = match steps {
                0 => worker.into(),
                _ => format!("{worker}+{steps}"),
            };
            self.execute(sql, values![run, owner, start, end + margin])
                .await?;
        }
        Ok(())
    }

    /// When a run was sending or listening: spans in order, of which no two overlap.
    pub async fn activity(&mut self, run: RunId) -> Result<Vec<(Millis, Millis)>> {
        let sql = "SELECT started_at, ended_at FROM activity WHERE run = $1";
        let mut stored = Vec::new();
        for row in self.rows(sql, values![run]).await? {
            let (start, end): (Millis, Millis) = (row.get(0)?, row.get(1)?);
            // Earlier releases stored one span that ends before it starts if the clock was set back.
            stored.push(match start <= end {
                true => (start, end),
                false => (end - HOUR, start + HOUR),
            });
        }
        stored.sort_unstable();
        let mut spans: Vec<(Millis, Millis)> = Vec::new();
        for (start, end) in stored {
            match spans.last_mut() {
                Some((_, last_end)) if start <= *last_end => *last_end = end.max(*last_end),
                _ => spans.push((start, end)),
            }
        }
        Ok(spans)
    }
}

#[test]
fn a_clock_that_is_set_back_gives_a_span_for_each_setting() {
    let start = Instant::now();
    let after = |seconds| start + std::time::Duration::from_secs(seconds);
    let latest = (10 * HOUR, start);
    let mut activity = Activity {
        starts: vec![latest],
        latest,
    };
    assert_eq!(
        activity.spans(10 * HOUR + 2000, after(2)),
        [(10 * HOUR, 10 * HOUR + 2000)]
    );
    assert_eq!(
        activity.spans(9 * HOUR + 3000, after(3)),
        [
            (10 * HOUR, 10 * HOUR + 3000),
            (9 * HOUR + 2000, 9 * HOUR + 3000)
        ]
    );
    assert_eq!(
        activity.spans(11 * HOUR, after(4))[1],
        (9 * HOUR + 2000, 11 * HOUR)
    );
}
