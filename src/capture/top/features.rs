//! What is measured of each object. The variants' names are those of the columns.

use strum::{EnumCount, VariantNames};

use super::budget::{MemoryBudget, MemoryUse};
use super::distinct::Distinct;
use super::feature_names::{Counter, Mean, Sample, Set, Ttl};
use super::observation::Observation;
use super::spread::{Histogram, Ttls};
use crate::output::{Cell, IntoCell, Kind};
use crate::text::share;

/// An object is busy if it has one in so many of its table's transactions.
const BUSY: u64 = 2000;

/// All that is being measured of one object.
#[derive(Default)]
pub struct Features {
    counters: [u64; Counter::COUNT],
    sets: [Distinct; Set::COUNT],
    /// A sum, and how many amounts are in it.
    means: [(u64, u64); Mean::COUNT],
    histograms: [Histogram; Sample::COUNT],
    pub ttls: [Ttls; Ttl::COUNT],
    pub share: MemoryUse,
}

impl Features {
    /// `traffic` is how many transactions the object's table has seen.
    pub fn add(&mut self, seen: &Observation, budget: &mut MemoryBudget, traffic: u64) {
        for (index, counter) in self.counters.iter_mut().enumerate() {
            *counter += u64::from(seen.counters >> index & 1);
        }
        let is_busy = self.count(Counter::Hits) * BUSY >= traffic;
        let mut room = budget.room(&mut self.share, is_busy);
        for &(set, _, coupon) in &seen.members {
            self.sets[set as usize].add(coupon, &mut room);
        }
        for ((sum, count), amount) in self.means.iter_mut().zip(seen.amounts) {
            *sum += u64::from(amount.unwrap_or(0));
            *count += u64::from(amount.is_some());
        }
        for (histogram, sample) in self.histograms.iter_mut().zip(seen.samples) {
            sample
                .into_iter()
                .for_each(|sample| histogram.add(sample, &mut room));
        }
        for &(kind, ttl) in &seen.ttls {
            self.ttls[kind as usize].add(ttl);
        }
    }

    pub fn count(&self, counter: Counter) -> u64 {
        self.counters[counter as usize]
    }

    pub fn distinct(&self, set: Set) -> u64 {
        self.sets[set as usize].count()
    }

    pub fn mean(&self, mean: Mean) -> Option<f64> {
        let (sum, count) = self.means[mean as usize];
        share(sum as f64, count as f64)
    }

    pub fn median(&self, sample: Sample) -> Option<f64> {
        self.quartile(sample as usize, 2)
    }

    fn quartile(&self, index: usize, quarters: u64) -> Option<f64> {
        let unit = if index == Sample::RespDelays as usize {
            1000.0
        } else {
            1.0
        };
        Some(self.histograms[index].quartile(quarters)? / unit)
    }

    pub fn commonest(&self, ttl: Ttl) -> Option<u32> {
        self.ttls[ttl as usize].commonest()
    }

    /// In the order of `columns`.
    pub fn values(&self) -> Values {
        let counts = self
            .counters
            .into_iter()
            .chain(self.sets.iter().map(Distinct::count));
        let means = self
            .means
            .iter()
            .map(|&(sum, count)| share(sum as f64, count as f64));
        let quartiles = (0..Sample::COUNT)
            .flat_map(|index| [1, 2, 3].map(|quarters| self.quartile(index, quarters)));
        let ttls = self.ttls.iter().flat_map(|ttls| ttl_values(&ttls.shares()));
        let mut values = counts
            .map(|count| Some(count as f64))
            .chain(means)
            .chain(quartiles)
            .chain(ttls);
        std::array::from_fn(|_| values.next().flatten())
    }
}

/// The columns come in groups, which are combined by different rules. This is where each starts.
pub const FIRST_SET: usize = Counter::COUNT;
pub const FIRST_MEAN: usize = FIRST_SET + Set::COUNT;
pub const FIRST_TTL: usize = FIRST_MEAN + Mean::COUNT + 3 * Sample::COUNT;
/// Three TTLs, each with its share.
pub const TTL_COLUMNS: usize = 6;

/// An object's features as numbers, in the order of the columns.
pub type Values = [Option<f64>; FIRST_TTL + TTL_COLUMNS * Ttl::COUNT];

pub fn ttl_values(shares: &[(u32, f64)]) -> [Option<f64>; TTL_COLUMNS] {
    std::array::from_fn(|index| {
        shares
            .get(index / 2)
            .map(|&(ttl, share)| [ttl.into(), share][index % 2])
    })
}

pub fn columns() -> Vec<String> {
    let plain = [Counter::VARIANTS, Set::VARIANTS, Mean::VARIANTS]
        .concat()
        .into_iter()
        .map(String::from);
    let quartiles = Sample::VARIANTS
        .iter()
        .flat_map(|name| [1, 2, 3].map(|quarter| format!("{name}_q{quarter}")));
    let ranks = Ttl::VARIANTS
        .iter()
        .flat_map(|name| [1, 2, 3].map(|rank| format!("{name}_{rank}")));
    plain
        .chain(quartiles)
        .chain(ranks.flat_map(|name| [name.clone(), format!("{name}_share")]))
        .collect()
}

/// A figure that is written to four decimals, and without a fraction if it is whole.
#[derive(Clone, Copy, Default)]
pub struct Rounded(pub Option<f64>);

impl Rounded {
    pub fn to_json(self) -> serde_json::Value {
        match self.0.map(|value| (value * 1e4).round() / 1e4) {
            Some(whole) if whole.fract() == 0.0 => (whole as u64).into(),
            other => other.into(),
        }
    }
}

impl<'a> IntoCell<'a> for Rounded {
    const KIND: Kind = Kind::Real;

    fn into_cell(self) -> Cell<'a> {
        self.to_json().into_cell()
    }
}
