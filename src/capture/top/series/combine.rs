//! One row out of several of the same object.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use strum::EnumCount;

use super::file::{self, Statistics};
use crate::capture::top::feature_names::Ttl;
use crate::capture::top::features::{
    FIRST_MEAN, FIRST_SET, FIRST_TTL, TTL_COLUMNS, Values, ttl_values,
};
use crate::capture::top::spread::commonest_first;
use crate::text::share;

/// Weighted sums of the values that are there, each with the sum of its weights.
struct Sums {
    plain: [(f64, f64); FIRST_TTL],
    /// The mean of two TTLs is no TTL, so it is their shares that are added.
    ttls: [(Vec<(u32, f64)>, f64); Ttl::COUNT],
}

impl Sums {
    fn new() -> Self {
        Self {
            plain: [(0.0, 0.0); FIRST_TTL],
            ttls: Default::default(),
        }
    }

    fn add(&mut self, values: &Values, weight: f64) {
        for ((sum, weights), value) in self.plain.iter_mut().zip(values) {
            if let Some(value) = value {
                *sum += value * weight;
                *weights += weight;
            }
        }
        for ((shares, weights), cells) in self
            .ttls
            .iter_mut()
            .zip(values[FIRST_TTL..].chunks(TTL_COLUMNS))
        {
            *weights += cells[0].map_or(0.0, |_| weight);
            for (ttl, share) in cells.chunks(2).filter_map(|pair| pair[0].zip(pair[1])) {
                match shares.iter_mut().find(|(known, _)| *known == ttl as u32) {
                    Some((_, sum)) => *sum += share * weight,
                    None => shares.push((ttl as u32, share * weight)),
                }
            }
        }
    }

    fn means(&self) -> Values {
        let ttls = self.ttls.iter().flat_map(|(shares, weights)| {
            let mut shares = Vec::from_iter(shares.iter().map(|&(ttl, sum)| (ttl, sum / weights)));
            commonest_first(&mut shares);
            ttl_values(&shares)
        });
        let mut means = self
            .plain
            .iter()
            .map(|&(sum, weights)| share(sum, weights))
            .chain(ttls);
        std::array::from_fn(|_| means.next().flatten())
    }
}

/// Two parts of one minute, from two runs. The sketches are gone, so a cardinality is the larger of
/// the two.
pub fn joined(parts: [&Values; 2]) -> Values {
    let mut sums = Sums::new();
    parts
        .iter()
        .for_each(|part| sums.add(part, part[0].unwrap_or(0.0).max(1.0)));
    let mut values = sums.means();
    for (index, value) in values.iter_mut().enumerate().take(FIRST_MEAN) {
        let [first, second] = parts.map(|part| part[index].unwrap_or(0.0));
        *value = Some(if index < FIRST_SET {
            first + second
        } else {
            first.max(second)
        });
    }
    values
}

/// Writes the means of some files, for the k busiest objects. Where an object is missing, its
/// counters count as zero, and its other features are passed over.
pub fn roll_up(parts: &[PathBuf], path: &Path, k: usize) -> Result<()> {
    let keys = busiest(parts, k)?;
    let mut sums: HashMap<&str, Sums> =
        keys.iter().map(|key| (key.as_str(), Sums::new())).collect();
    let mut statistics = Statistics::default();
    for part in parts {
        statistics.add(file::statistics(part)?.unwrap_or_default());
        file::read(part, |key, cells| match sums.get_mut(key) {
            Some(sums) => file::values(cells).map(|values| sums.add(&values, 1.0)),
            None => Some(()),
        })?;
    }
    for sums in sums.values_mut() {
        sums.plain[..FIRST_SET]
            .iter_mut()
            .for_each(|(_, weights)| *weights = parts.len() as f64);
    }
    file::write(
        path,
        keys.iter()
            .map(|key| (key.as_str(), sums[key.as_str()].means())),
        statistics,
    )
}

/// A pass of its own, so that only k whole rows are ever held.
fn busiest(parts: &[PathBuf], k: usize) -> Result<Vec<String>> {
    let mut hits = HashMap::<String, f64>::new();
    for part in parts {
        file::read(part, |key, cells| {
            file::value(cells.split('\t').next()?)
                .map(|count| *hits.entry(key.into()).or_default() += count)
        })?;
    }
    let mut ranked = Vec::from_iter(hits);
    ranked.sort_unstable_by(|left, right| {
        right
            .1
            .total_cmp(&left.1)
            .then_with(|| left.0.cmp(&right.0))
    });
    Ok(ranked.into_iter().take(k).map(|(key, _)| key).collect())
}
