//! All traffic over time, in steps that widen as the input grows longer.

use std::collections::BTreeMap;

use super::feature_names::Counter;
use super::observation::Observation;

const MOST_STEPS: u64 = 240;

/// Counts of transactions by time, for the page's chart.
pub struct RateHistory {
    /// In seconds.
    step: u64,
    counts: BTreeMap<u64, [u64; Self::LINES.len()]>,
    /// The first and last time, in microseconds since 1970.
    pub span: Option<(u64, u64)>,
}

impl RateHistory {
    pub const LINES: [(&str, Counter); 4] = [
        ("All", Counter::Hits),
        ("NXDOMAIN", Counter::Nxd),
        ("No data", Counter::OkNil),
        ("Unanswered", Counter::Unans),
    ];

    pub fn new() -> Self {
        Self {
            step: 1,
            counts: BTreeMap::new(),
            span: None,
        }
    }

    pub fn add(&mut self, seen: &Observation) {
        let (first, last) = self.span.unwrap_or((seen.time, seen.time));
        let (first, last) = *self
            .span
            .insert((first.min(seen.time), last.max(seen.time)));
        while (last - first) / 1_000_000 > self.step * MOST_STEPS {
            self.step *= 2;
            std::mem::take(&mut self.counts)
                .into_iter()
                .for_each(|(index, counts)| self.put(index / 2, counts));
        }
        self.put(
            seen.time / 1_000_000 / self.step,
            Self::LINES.map(|(_, counter)| seen.is(counter).into()),
        );
    }

    fn put(&mut self, index: u64, counts: [u64; Self::LINES.len()]) {
        self.counts
            .entry(index)
            .or_default()
            .iter_mut()
            .zip(counts)
            .for_each(|(sum, count)| *sum += count);
    }

    pub fn total(&self, line: usize) -> u64 {
        self.counts.values().map(|counts| counts[line]).sum()
    }

    /// The start of each step in seconds, and its rates a second. The first and last step are
    /// partial, and left out.
    pub fn rates(&self) -> Vec<(u64, [f64; Self::LINES.len()])> {
        let [first, last] = [self.counts.keys().next(), self.counts.keys().last()]
            .map(|index| *index.unwrap_or(&0));
        let counts = |index| self.counts.get(&index).copied().unwrap_or_default();
        let rates = |index| {
            (
                index * self.step,
                counts(index).map(|count| count as f64 / self.step as f64),
            )
        };
        (first + 1..last).map(rates).collect()
    }
}
