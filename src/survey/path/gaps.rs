//! Finding outages by the gaps between responders.
//!
//! In a random order, responders come evenly. So a long gap between them shows an outage that was
//! too short for the control probes, or that came before anybody had answered. A gap with nothing
//! but SERVFAILs in it shows that resolvers cannot reach the zone, whether or not this host can.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::scan::{Cursor, Replies};

/// A gap counts as an outage if chance would leave one less often than this.
const LEAST_CHANCE: f64 = 1e-7;

/// A stretch of the first pass in which nobody responded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gap {
    /// The last checkpoint before the gap.
    pub checkpoint: Cursor,
    pub first_position: u64,
    pub probes: f64,
}

/// The test for gaps. It looks at each checkpoint once the late replies before it have had time to
/// come.
pub struct GapTest {
    counts: Counts,
    waiting: VecDeque<(Instant, Cursor)>,
    delay: Duration,
}

#[derive(Clone, Copy)]
struct Counts {
    start: Cursor,
    reached: Cursor,
    /// One past the walk's last position.
    end: u64,
    responders: u64,
    open: Gap,
    widest: Option<Gap>,
    /// The first position of a gap that has been probed again already.
    ignored: Option<u64>,
    expects_servfails: bool,
}

impl GapTest {
    pub fn new(start: Cursor, end: u64, delay: Duration, ignored: Option<u64>) -> Self {
        Self {
            counts: Counts {
                start,
                reached: start,
                end,
                responders: 0,
                open: Gap {
                    checkpoint: start,
                    first_position: start.position,
                    probes: 0.0,
                },
                widest: None,
                ignored,
                expects_servfails: false,
            },
            waiting: VecDeque::new(),
            delay,
        }
    }

    /// Resolvers remember an outage, and are asked again anyway while they do. Their SERVFAILs then
    /// show no new gap.
    pub fn expect_servfails(&mut self, is_expected: bool) {
        self.counts.expects_servfails = is_expected;
    }

    pub fn note_settled(&mut self, cursor: Cursor, now: Instant) {
        self.waiting.push_back((now + self.delay, cursor));
    }

    /// The checkpoint before which late replies have had their time.
    pub fn reached(&self) -> Cursor {
        self.counts.reached
    }

    pub fn find(&mut self, responded: Replies, now: Instant) -> Option<Gap> {
        while let Some((_, cursor)) = self.waiting.pop_front_if(|(due, _)| *due <= now) {
            self.counts.advance(cursor, responded);
        }
        self.counts.unlikely_gap()
    }

    /// Whether there will be a gap unless more replies come.
    pub fn is_in_doubt(&self, responded: Replies) -> bool {
        let mut counts = self.counts;
        for &(_, cursor) in &self.waiting {
            counts.advance(cursor, responded);
        }
        counts.unlikely_gap().is_some()
    }
}

impl Counts {
    fn advance(&mut self, to: Cursor, responded: Replies) {
        let from = self.reached;
        let end = if to.pass > 0 { self.end } else { to.position };
        if from.pass > 0 || end <= from.position {
            return;
        }
        // Not every position is probed: some are excluded, forbidden or another shard's.
        let probes_each =
            to.probed.saturating_sub(from.probed) as f64 / (end - from.position) as f64;
        let mut next = from.position;
        let positions = responded.all.range(from.position as u32..=(end - 1) as u32);
        let expects_servfails = self.expects_servfails;
        for position in
            positions.filter(|&one| expects_servfails || !responded.servfails.contains(one))
        {
            self.widen((u64::from(position) - next) as f64 * probes_each);
            next = u64::from(position) + 1;
            self.responders += 1;
            self.open = Gap {
                checkpoint: from,
                first_position: next,
                probes: 0.0,
            };
        }
        self.widen((end - next) as f64 * probes_each);
        self.reached = to;
    }

    fn widen(&mut self, probes: f64) {
        self.open.probes += probes;
        if Some(self.open.first_position) != self.ignored
            && self
                .widest
                .is_none_or(|widest| self.open.probes > widest.probes)
        {
            self.widest = Some(self.open);
        }
    }

    fn unlikely_gap(&self) -> Option<Gap> {
        let probes = self.reached.probed.saturating_sub(self.start.probed) as f64;
        let responders = self.responders as f64;
        // This is the chance that all responders fall outside any one of the gaps between them.
        let chance =
            |gap: &Gap| (responders + 1.0) * (1.0 - gap.probes / probes).max(0.0).powf(responders);
        self.widest
            .filter(|gap| probes > 0.0 && chance(gap) < LEAST_CHANCE)
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    const POSITIONS: u32 = 100_000;

    fn first_gap(seed: u64, one_in: u32, outage: Range<u32>, ignored: Option<u64>) -> Option<Gap> {
        let mut random = fastrand::Rng::with_seed(seed);
        let responds = |position: &u32| random.u32(..one_in) == 0 && !outage.contains(position);
        let responded = (0..POSITIONS).filter(responds).collect();
        let mut test = GapTest::new(Cursor::default(), POSITIONS.into(), Duration::ZERO, ignored);
        let now = Instant::now();
        (500..=POSITIONS.into()).step_by(500).find_map(|position| {
            let cursor = Cursor {
                position,
                probed: position,
                ..Cursor::default()
            };
            test.note_settled(cursor, now);
            let replies = Replies {
                all: &responded,
                servfails: &Default::default(),
            };
            test.find(replies, now)
        })
    }

    #[test]
    fn chance_leaves_no_gap_at_any_density() {
        for (seed, one_in) in (0..).zip([1, 2, 30, 1000, 30_000, 1 << 30].repeat(5)) {
            assert_eq!(first_gap(seed, one_in, 0..0, None), None);
        }
    }

    #[test]
    fn an_outage_is_found_once_wherever_it_is() {
        for (one_in, outage) in [(1, 7000..7040), (100, 0..5000), (100, 95_000..POSITIONS)] {
            let gap = first_gap(1, one_in, outage.clone(), None).unwrap();
            assert!(
                u64::from(outage.start) - gap.checkpoint.position <= 1000,
                "{gap:?}"
            );
            assert_eq!(first_gap(1, one_in, outage, Some(gap.first_position)), None);
        }
    }
}
