//! Prefixes in which nearly every address answers alike. Such a prefix is most likely one machine,
//! or a router that redirects port 53.

use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::Serialize;

use super::protection::ProtectionLevel;
use super::shares::{ServiceLevel, Shares};
use crate::store::ScannedResponder;

const WIDEST: u8 = 24;
const NARROWEST: u8 = 28;
/// What share of a prefix's probed addresses must answer alike.
const NEARLY_ALL: f64 = 0.85;
const FEWEST_ALIKE: usize = 12;

/// Collects the responders.
#[derive(Default)]
pub struct UniformFinder(Vec<Responder>);

/// As little of a responder as will do, since there may be millions.
#[derive(Clone, Copy)]
struct Responder {
    address: u32,
    /// A hash of its class, grade and version.
    likeness: u16,
    level: Option<ServiceLevel>,
    protection: Option<ProtectionLevel>,
}

/// The prefixes, and the shares with and without them.
#[derive(Clone, Debug, Default, Serialize)]
pub struct UniformPrefixes {
    /// The largest first.
    pub prefixes: Vec<UniformPrefix>,
    pub with: Tally,
    pub without: Tally,
}

/// One of them.
#[derive(Clone, Debug, Serialize)]
pub struct UniformPrefix {
    pub prefix: String,
    pub responders: u64,
}

/// The headline figures of some responders.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Tally {
    pub responders: u64,
    pub graded: u64,
    pub protected: u64,
    pub protected_share: Option<f64>,
    pub validating: u64,
    pub validating_share: Option<f64>,
    /// How many have a verdict, and how many resolve. The shares for people are of these.
    pub known: u64,
    pub protected_known_share: Option<f64>,
    pub resolving: u64,
    pub validating_resolving_share: Option<f64>,
}

impl UniformFinder {
    pub fn add(&mut self, row: &ScannedResponder, level: Option<ServiceLevel>) {
        let protection = row.summary.verdict.map(|verdict| verdict.protection);
        let likeness = (
            row.class as u8,
            row.summary.ddd,
            protection,
            &row.summary.version,
        );
        self.0.push(Responder {
            address: row.address.ip().to_bits(),
            likeness: foldhash::fast::FixedState::default().hash_one(likeness) as u16,
            level,
            protection: row.summary.verdict.map(ProtectionLevel::of),
        });
    }

    pub fn finish(mut self, was_probed: impl Fn(Ipv4Addr) -> bool) -> UniformPrefixes {
        self.0.sort_unstable_by_key(|responder| responder.address);
        let mut found = Vec::new();
        search(&self.0, WIDEST, &was_probed, &mut found);
        let mut rest = &self.0[..];
        let mut outside = Vec::new();
        let mut prefixes = Vec::new();
        for prefix in Ipv4Net::aggregate(&found) {
            let [first, last] = [prefix.network(), prefix.broadcast()].map(Ipv4Addr::to_bits);
            let start = rest.partition_point(|responder| responder.address < first);
            let end = rest.partition_point(|responder| responder.address <= last);
            outside.push(&rest[..start]);
            rest = &rest[end..];
            prefixes.push(UniformPrefix {
                prefix: prefix.to_string(),
                responders: (end - start) as u64,
            });
        }
        prefixes.sort_by_key(|prefix| std::cmp::Reverse(prefix.responders));
        UniformPrefixes {
            prefixes,
            with: Tally::of(&self.0),
            without: Tally::of(outside.into_iter().flatten().chain(rest)),
        }
    }
}

/// Adds the uniform prefixes of this length, or else those within them.
fn search(
    sorted: &[Responder],
    length: u8,
    was_probed: &impl Fn(Ipv4Addr) -> bool,
    found: &mut Vec<Ipv4Net>,
) {
    let size = 1 << (32 - length);
    let blocks = sorted.chunk_by(|a, b| a.address / size == b.address / size);
    for block in blocks.filter(|block| block.len() >= FEWEST_ALIKE) {
        let first = block[0].address / size * size;
        // `was_probed` is slow, and a responder needs no asking.
        let mut responders = block.iter().map(|responder| responder.address).peekable();
        let probed = (first..=first + (size - 1))
            .filter(|address| {
                responders.next_if_eq(address).is_some() || was_probed((*address).into())
            })
            .count();
        let mut likenesses = Vec::from_iter(block.iter().map(|responder| responder.likeness));
        likenesses.sort_unstable();
        let alike = likenesses
            .chunk_by(u16::eq)
            .map(<[u16]>::len)
            .max()
            .unwrap_or(0);
        // One of which only half was probed is named by that half.
        if probed > size as usize / 2
            && alike >= FEWEST_ALIKE
            && alike as f64 >= NEARLY_ALL * probed as f64
        {
            found.extend(Ipv4Net::new(first.into(), length));
        } else if length < NARROWEST {
            search(block, length + 1, was_probed, found);
        }
    }
}

impl Tally {
    fn of<'a>(responders: impl IntoIterator<Item = &'a Responder>) -> Self {
        let (mut shares, mut count) = (Shares::default(), 0);
        for responder in responders {
            count += 1;
            shares.add_levels(responder.level, responder.protection);
        }
        let protection = &shares.protection;
        let protected = protection.get(ProtectionLevel::Protected);
        let validating = shares.get(ServiceLevel::Validating);
        Self {
            responders: count,
            graded: shares.total().count,
            protected: protected.count,
            protected_share: protected.share_of(protection.measured()),
            validating: validating.count,
            validating_share: validating.share_of(shares.total()),
            known: protection.known().count,
            protected_known_share: protection.protected()[0],
            resolving: shares.resolving().count,
            validating_resolving_share: shares.validating()[0],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::AddressSet;

    fn uniform(probed: &str, likeness: fn(u32) -> Option<u16>) -> String {
        let probed: AddressSet = probed.parse().unwrap();
        let responders = probed
            .addresses()
            .map(Ipv4Addr::to_bits)
            .filter_map(|address| {
                Some(Responder {
                    address,
                    likeness: likeness(address % 1024)?,
                    level: None,
                    protection: None,
                })
            });
        let found = UniformFinder(responders.collect()).finish(|address| probed.contains(address));
        let prefixes = found
            .prefixes
            .iter()
            .map(|found| format!("{} ", found.prefix));
        format!(
            "{}{}",
            String::from_iter(prefixes),
            found.without.responders
        )
    }

    #[test]
    fn the_widest_prefix_that_answers_alike_is_named() {
        assert_eq!(uniform("10.0.0.0/25", |_| Some(1)), "10.0.0.0/25 0");
        assert_eq!(
            uniform("255.255.252.0/22", |host| (host % 16 > 0).then_some(1)),
            "255.255.252.0/22 0"
        );
        let one_box = |host| ((32..64).contains(&host) || host % 100 == 1).then_some(1);
        assert_eq!(uniform("10.0.0.0/22", one_box), "10.0.0.32/27 11");
        assert_eq!(uniform("10.0.0.0/24", |host| Some(host as u16 % 2)), "256");
        assert_eq!(
            uniform("10.0.0.0/24", |host| (host % 2 == 0).then_some(1)),
            "128"
        );
        assert_eq!(uniform("10.0.0.0/29", |_| Some(1)), "8");
    }
}
