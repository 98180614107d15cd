//! The responders that a survey missed, by its second look and the server's log.
//!
//! The log names some of them. Of the other silent addresses the second look has a random sample, so
//! each that answers there stands for [`Looks::ONE_IN`] (Horvitz and Thompson, 1952). Some of the sample
//! are missed again. Chao's estimator (1987, 1989) counts those, from the hosts that answered just one
//! or two of their probes, and it allows for hosts that lose more than others.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use super::interval::{poisson, wilson_corrected};
use super::networks::{Cluster, clusters};
use super::silences::Silence;
use crate::scan::{Looks, Walk};

/// A host that answers a smaller share of its probes than this is not seen.
const LEAST_ANSWERED: f64 = 0.05;

/// What is known of the responders that were not found.
#[derive(Default)]
pub struct Missed {
    /// How many asked the server, while their reply never came.
    pub known: u64,
    /// What the second look found, unless it is unfinished or nothing vouches for it.
    pub sample: Option<Sample>,
    /// The networks that lose more than the others, with about how many each has lost.
    pub networks: Vec<Cluster>,
}

/// The counts of a second look.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    /// The sampled addresses that the scan had not heard of, by how many probes each answered, less one.
    pub found: [u64; Looks::COUNT as usize],
    /// How many of those are in silent blocks, which have an estimate of their own.
    pub in_silences: u64,
    /// The sampled responders, and those of them that answered no probe.
    pub responders: u64,
    pub gone: u64,
}

/// What a survey has found, by position.
pub struct Findings<'a> {
    pub walk: &'a Walk,
    pub responded: &'a RoaringBitmap,
    /// The positions that asked the server, while their reply never came.
    pub lost: &'a RoaringBitmap,
    pub silences: &'a [Silence],
}

impl Missed {
    /// `second_look` has the sample, and how many probes each position of it answered.
    pub fn new(findings: &Findings, second_look: Option<(Looks, BTreeMap<u32, u32>)>) -> Self {
        let Findings {
            walk,
            responded,
            lost,
            silences,
        } = *findings;
        let mut missed = Vec::from_iter(
            lost.iter()
                .filter_map(|position| Some((walk.address_at(position)?, 1.0))),
        );
        let is_silent = |address| {
            silences
                .iter()
                .any(|silence| silence.prefix.contains(&address))
        };
        let sample = second_look.map(|(looks, replies)| {
            let mut sample = Sample::default();
            let is_asked = |&position: &u32| {
                looks.has(position, true) && !walk.address_at(position).is_some_and(is_silent)
            };
            for position in responded.iter().filter(is_asked) {
                sample.responders += 1;
                sample.gone += u64::from(!replies.contains_key(&position));
            }
            let new = replies.iter().filter(|&(&position, _)| {
                !responded.contains(position) && !lost.contains(position)
            });
            for (address, &count) in
                new.filter_map(|(&position, count)| Some((walk.address_at(position)?, count)))
            {
                sample.found[count.clamp(1, Looks::COUNT) as usize - 1] += 1;
                sample.in_silences += u64::from(is_silent(address));
                missed.push((address, Looks::ONE_IN.into()));
            }
            sample
        });
        Self {
            known: lost.len(),
            sample,
            networks: clusters(missed, walk, responded),
        }
    }
}

impl Sample {
    pub fn found(self) -> u64 {
        self.found.iter().sum()
    }

    /// How many responders the sample shows to be missed: the estimate, and its 95% interval.
    pub fn missed(self) -> [f64; 3] {
        let [once, twice, thrice] = self.found.map(|count| count as f64);
        let (found, looks) = (self.found() as f64, f64::from(Looks::COUNT));
        let chao = (looks - 1.0) / looks / 2.0;
        let unseen = chao * once * (once - 1.0).max(0.0) / (twice + 1.0);
        let trials = (once + twice).max(1.0);
        let (least_twice, _) = wilson_corrected(twice / trials, trials);
        let most_odds = (1.0 - LEAST_ANSWERED) / (looks * LEAST_ANSWERED);
        let odds = (chao * (1.0 - least_twice) / least_twice).min(most_odds);
        // Chao's estimate is too low where some hosts lose far more than the rest. Those show as
        // more single replies than the double and triple ones imply.
        let surplus = (once - twice * twice / (looks * thrice.max(1.0))).max(0.0);
        // Where any probe was lost, a few hosts that lose most may have left no trace in the sample.
        let most_once = if once + twice > 0.0 { once + 0.5 } else { 0.0 };
        let with = |unseen: f64| 1.0 + unseen / found.max(1.0);

        let outside = self.found() - self.in_silences;
        let one_in = f64::from(Looks::ONE_IN);
        // Where hosts change their addresses, as many have come since the scan as have gone.
        let newcomers = (self.gone * u64::from(Looks::RESPONDERS_ONE_IN)) as f64;
        [
            outside as f64 * with(unseen) * one_in,
            (poisson(outside).0 * one_in - newcomers).max(0.0),
            poisson(self.found()).1
                * with((unseen + surplus * most_odds).max(most_once * odds))
                * one_in,
        ]
    }
}

#[test]
fn the_true_number_lies_in_the_interval_under_every_kind_of_loss() {
    let mut random = fastrand::Rng::with_seed(12);
    // Each kind has groups of hosts, with the share of the probes that each group answers.
    for groups in [
        &[(8192, 0.99)][..],
        &[(8192, 0.95)],
        &[(8192, 0.7)],
        &[(8192, 0.3)],
        &[(6144, 1.0), (2048, 0.2)],
        &[(6144, 0.9), (2048, 0.1)],
        &[(300, 0.5)],
        &[(200_000, 0.9), (20_000, 0.2)],
    ] {
        let is_inside = |_: &u32| {
            let (mut sample, mut missed) = (Sample::default(), 0.0);
            for &(hosts, answered) in groups {
                let lost = (f64::from(hosts) * (1.0 - answered)).round();
                missed += lost;
                for _ in 0..lost as u32 {
                    if random.u32(..Looks::ONE_IN) == 0
                        && let count @ 1.. = (0..Looks::COUNT)
                            .filter(|_| random.f64() < answered)
                            .count()
                    {
                        sample.found[count - 1] += 1;
                    }
                }
            }
            let [_, least, most] = sample.missed();
            (least..=most).contains(&missed)
        };
        let inside = (0..100).filter(is_inside).count();
        assert!(inside >= 93, "{inside}: {groups:?}");
    }
}
