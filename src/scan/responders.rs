//! The responders that can serve as controls, and the networks that have stopped answering.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use ipnet::Ipv4Net;
use roaring::RoaringBitmap;

/// How many controls a responder gets at most.
pub const MOST_PER_HOST: usize = 4;
/// How many responders are kept of those that have had the same number of controls.
const KEPT: usize = 1024;
/// How often one host of a silent network is followed up, to learn whether the network is back.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Hosts that have answered, by how many controls each has had.
#[derive(Default)]
pub struct Responders {
    /// The latest to answer is last.
    by_count: [VecDeque<Ipv4Addr>; MOST_PER_HOST],
    /// One earlier responder of each /24, so that a dense network cannot displace all the others.
    displaced: BTreeMap<u32, (Ipv4Addr, usize)>,
    ever_asked: RoaringBitmap,
}

impl Responders {
    pub fn has_asked(&self, address: Ipv4Addr) -> bool {
        self.ever_asked.contains(address.to_bits())
    }

    /// Keeps a host that has had `count` controls, unless that is all it may have.
    pub fn keep(&mut self, address: Ipv4Addr, count: usize) {
        let Some(kept) = self.by_count.get_mut(count) else {
            return;
        };
        kept.push_back(address);
        if kept.len() > KEPT
            && let Some(oldest) = kept.pop_front()
            && self.displaced.len() < KEPT
        {
            self.displaced
                .insert(oldest.to_bits() >> 8, (oldest, count));
        }
    }

    /// How many more controls there are if no host gets more than `most`.
    pub fn controls_left(&self, most: usize) -> usize {
        (0..most)
            .map(|count| self.by_count[count].len() * (most - count))
            .sum()
    }

    /// The latest host that has had no control, with the number that it will then have had.
    pub fn take_new(&mut self) -> Option<(Ipv4Addr, usize)> {
        let mut latest_first = std::iter::from_fn(|| self.by_count[0].pop_back());
        Some((
            latest_first.find(|address| self.ever_asked.insert(address.to_bits()))?,
            1,
        ))
    }

    /// A host that has had the fewest controls, and fewer than `most`. Of each number, `reserve` stay.
    pub fn take_again(&mut self, most: usize, reserve: usize) -> Option<(Ipv4Addr, usize)> {
        let count = (1..most).find(|&count| self.by_count[count].len() > reserve)?;
        Some((self.by_count[count].pop_back()?, count + 1))
    }

    /// The host that shares the shortest prefix with any of these addresses.
    pub fn take_farthest(&mut self, from: &VecDeque<Ipv4Addr>) -> Option<(Ipv4Addr, usize)> {
        let kept = (self.by_count.iter().zip(0..))
            .flat_map(|(kept, count)| kept.iter().rev().map(move |&address| (address, count)));
        let (address, count) = (kept.chain(self.displaced.values().copied()))
            .filter(|&(address, count)| count > 0 || !self.has_asked(address))
            .min_by_key(|(address, _)| {
                let shared =
                    |other: &Ipv4Addr| (address.to_bits() ^ other.to_bits()).leading_zeros();
                from.iter().map(shared).max()
            })?;
        self.forget(address.into());
        self.ever_asked.insert(address.to_bits());
        Some((address, count + 1))
    }

    pub fn forget(&mut self, network: Ipv4Net) {
        self.displaced
            .retain(|_, (address, _)| !network.contains(&*address));
        for kept in &mut self.by_count {
            kept.retain(|address| !network.contains(address));
        }
    }
}

/// The networks that have stopped answering. They may be blocking the survey, so each address there
/// gets its probe and nothing more, until one answers.
#[derive(Default)]
pub struct SilentNetworks(Vec<(Ipv4Net, Instant)>);

impl SilentNetworks {
    pub fn add(&mut self, network: Ipv4Net, now: Instant) {
        self.0.push((network, now));
    }

    pub fn count(&self) -> u64 {
        self.0.len() as u64
    }

    pub fn contains(&self, address: Ipv4Addr) -> bool {
        self.0.iter().any(|(network, _)| network.contains(&address))
    }

    pub fn note_answer(&mut self, address: Ipv4Addr) {
        self.0.retain(|(network, _)| !network.contains(&address));
    }

    /// Whether a host may be followed up now.
    pub fn admits(&mut self, address: Ipv4Addr, now: Instant) -> bool {
        let Some((_, last)) = self
            .0
            .iter_mut()
            .find(|(network, _)| network.contains(&address))
        else {
            return true;
        };
        let is_due = now >= *last + RETRY_INTERVAL;
        if is_due {
            *last = now;
        }
        is_due
    }
}
