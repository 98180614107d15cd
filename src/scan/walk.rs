//! The order in which a survey visits its addresses. Each has one position; shard `i` of `n` takes
//! every `n`th position from `i`, and a sample takes the first positions.

use std::net::Ipv4Addr;

use super::Plan;
use super::permutation::Permutation;
use super::plan::Order;
use crate::input::AddressSet;

/// Up to this many addresses, the high-octet order is a list. Beyond it, skipping is quick enough.
const LONGEST_LIST: u64 = 1 << 24;

/// Maps positions to addresses, and back.
pub struct Walk {
    addresses: AddressSet,
    method: Method,
    /// One past the last position.
    end: u64,
    shards: u32,
}

enum Method {
    Shuffled(Permutation),
    /// The addresses with their bytes reversed, sorted.
    Listed(Vec<u32>),
    /// A position is an address with its bytes reversed, and may be empty.
    Reversed,
}

impl Walk {
    pub fn new(addresses: AddressSet, plan: &Plan) -> Self {
        let size = addresses.len();
        let (method, end) = match plan.order {
            Order::Random => {
                let sampled = plan.sample.map_or(size, |share| {
                    ((size as f64 * share).round() as u64).max(1).min(size)
                });
                (Method::Shuffled(Permutation::new(size, plan.seed)), sampled)
            }
            Order::HighOctet if size <= LONGEST_LIST => {
                let mut list: Vec<u32> = addresses
                    .addresses()
                    .map(|address| address.to_bits().swap_bytes())
                    .collect();
                list.sort_unstable();
                (Method::Listed(list), size)
            }
            Order::HighOctet => (Method::Reversed, 1 << 32),
        };
        Self {
            addresses,
            method,
            end,
            shards: plan.shards.max(1),
        }
    }

    pub fn addresses(&self) -> &AddressSet {
        &self.addresses
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn shard_of(&self, position: u32) -> u32 {
        position % self.shards
    }

    /// A shard's positions, from `start` on.
    pub fn positions(&self, shard: u32, start: u64) -> impl Iterator<Item = u32> + use<> {
        let shard = u64::from(shard);
        let shards = u64::from(self.shards);
        let first = start.saturating_sub(shard).next_multiple_of(shards) + shard;
        (first..self.end)
            .step_by(shards as usize)
            .map(|position| position as u32)
    }

    pub fn address_at(&self, position: u32) -> Option<Ipv4Addr> {
        match &self.method {
            _ if u64::from(position) >= self.end => None,
            Method::Shuffled(permutation) => self.addresses.nth(permutation.apply(position)),
            Method::Listed(list) => list
                .get(position as usize)
                .map(|reversed| reversed.swap_bytes().into()),
            Method::Reversed => Some(position.swap_bytes().into())
                .filter(|&address| self.addresses.contains(address)),
        }
    }

    pub fn position_of(&self, address: Ipv4Addr) -> Option<u32> {
        let rank = self.addresses.rank_of(address)?;
        let reversed = address.to_bits().swap_bytes();
        let position = match &self.method {
            Method::Shuffled(permutation) => permutation.undo(rank),
            Method::Listed(list) => list.binary_search(&reversed).ok()? as u32,
            Method::Reversed => reversed,
        };
        (u64::from(position) < self.end).then_some(position)
    }

    /// Exactly how many addresses a shard will probe, by the shortest way of counting them.
    pub fn count(&self, shard: u32, excluded: &AddressSet) -> u64 {
        let excluded = excluded.within(&self.addresses);
        if self.shards == 1 && self.end >= self.addresses.len() {
            return self.addresses.len() - excluded.len();
        }
        let positions = self
            .end
            .saturating_sub(shard.into())
            .div_ceil(self.shards.into());
        if matches!(self.method, Method::Reversed) || positions < excluded.len() {
            let addresses = self
                .positions(shard, 0)
                .filter_map(|position| self.address_at(position));
            return addresses
                .filter(|&address| !excluded.contains(address))
                .count() as u64;
        }
        let left_out = excluded
            .addresses()
            .filter_map(|address| self.position_of(address));
        positions
            - left_out
                .filter(|&position| self.shard_of(position) == shard)
                .count() as u64
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::input::targets::Bogons;
    use crate::testing::{plan, seeded};

    fn visit(walk: &Walk, shard: u32) -> impl Iterator<Item = Ipv4Addr> {
        walk.positions(shard, 0)
            .filter_map(|position| walk.address_at(position))
    }

    proptest! {
        #![proptest_config(seeded(300))]
        #[test]
        fn shards_visit_every_address_once(
            ranges in prop::collection::vec((any::<u32>(), 0..300u32), 1..5),
            order in prop::sample::select(vec![Order::Random, Order::HighOctet]),
            seed: u64,
            shards in 1..6u32,
            left_out in 0..200u32,
        ) {
            let set: AddressSet = ranges.iter().map(|&(first, more)| (first, first.saturating_add(more))).collect();
            let excluded = AddressSet::from_iter([(ranges[0].0, ranges[0].0.saturating_add(left_out))]);
            let walk = Walk::new(set.clone(), &Plan { order, seed, shards, ..plan() });
            let mut visited = Vec::new();
            for shard in 0..shards {
                for address in visit(&walk, shard) {
                    let position = walk.position_of(address).unwrap();
                    prop_assert_eq!((walk.shard_of(position), walk.address_at(position)), (shard, Some(address)));
                    prop_assert_eq!(walk.positions(shard, position.into()).next(), Some(position));
                    visited.push(address);
                }
                let probed = visit(&walk, shard).filter(|&address| !excluded.contains(address)).count();
                prop_assert_eq!(walk.count(shard, &excluded), probed as u64);
            }
            visited.sort();
            prop_assert!(visited.into_iter().eq(set.addresses()));
        }
    }

    #[test]
    fn the_order_of_stored_runs_never_changes() {
        let walk = Walk::new(
            AddressSet::all().without(&Bogons::Current.addresses()),
            &Plan {
                seed: 2013,
                ..plan()
            },
        );
        let first: Vec<String> = visit(&walk, 0)
            .take(3)
            .map(|address| address.to_string())
            .collect();
        assert_eq!(first, ["43.74.235.70", "218.134.72.73", "7.91.26.125"]);
    }

    #[test]
    fn no_network_sees_a_burst() {
        let walk = Walk::new("10.0.0.0/16".parse().unwrap(), &plan());
        let networks: Vec<u8> = visit(&walk, 0).map(|address| address.octets()[2]).collect();
        for window in networks.chunks(256) {
            assert!(
                window.iter().all(|network| window
                    .iter()
                    .filter(|other| *other == network)
                    .count()
                    <= 10)
            );
        }
    }

    #[test]
    fn high_octet_order_is_the_reports() {
        for (targets, expected) in [
            ("0.0.0.0/0", ["0.0.0.0", "1.0.0.0", "2.0.0.0"]),
            ("1.0.0.0/31 2.0.0.0/31", ["1.0.0.0", "2.0.0.0", "1.0.0.1"]),
        ] {
            let walk = Walk::new(
                targets.parse().unwrap(),
                &Plan {
                    order: Order::HighOctet,
                    ..plan()
                },
            );
            assert_eq!(
                visit(&walk, 0)
                    .take(3)
                    .map(|address| address.to_string())
                    .collect::<Vec<_>>(),
                expected
            );
        }
    }

    #[test]
    fn a_sample_is_its_share_and_nothing_else_belongs_to_it() {
        let set: AddressSet = "10.0.0.0/16".parse().unwrap();
        let walk = Walk::new(
            set.clone(),
            &Plan {
                sample: Some(0.01),
                ..plan()
            },
        );
        assert_eq!(
            (
                visit(&walk, 0).count(),
                walk.count(0, &AddressSet::default())
            ),
            (655, 655)
        );
        assert_eq!(
            set.addresses()
                .filter_map(|address| walk.position_of(address))
                .count(),
            655
        );
    }

    #[test]
    #[ignore = "takes minutes; scripts/bench runs it"]
    fn the_whole_space_is_visited_exactly_once() {
        let allowed = AddressSet::all().without(&Bogons::Current.addresses());
        let walk = Walk::new(allowed.clone(), &plan());
        let mut seen = vec![0u64; 1 << 26];
        // Batches let the misses in the cache overlap.
        let mut addresses = visit(&walk, 0).map(Ipv4Addr::to_bits).peekable();
        let mut visits = 0;
        while addresses.peek().is_some() {
            for address in addresses.by_ref().take(4096).collect::<Vec<_>>() {
                seen[address as usize / 64] |= 1 << (address % 64);
                visits += 1;
            }
        }
        assert_eq!(visits, 3_702_258_432_u64);
        for (index, word) in (0..).zip(seen) {
            assert_eq!(
                word,
                if allowed.contains(Ipv4Addr::from(index * 64)) {
                    u64::MAX
                } else {
                    0
                }
            );
        }
    }
}
