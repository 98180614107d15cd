//! The networks in which something befell more hosts than their share of the responders explains.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use roaring::RoaringBitmap;
use serde::Serialize;

use crate::scan::Walk;

const WIDEST: u8 = 8;
const NARROWEST: u8 = 24;
const MOST_NAMED: usize = 5;
/// How seldom chance may make any network of a survey stand out.
const LEAST_CHANCE: f64 = 0.01;

/// A network that stands out.
#[derive(Clone, Debug, Serialize)]
pub struct Cluster {
    #[serde(serialize_with = "as_text")]
    pub prefix: Ipv4Net,
    /// How many hosts there it befell, or about how many if they are a sample.
    pub hosts: u64,
    pub responders: u64,
}

fn as_text<S: serde::Serializer>(prefix: &Ipv4Net, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(prefix)
}

/// The networks that stand out, the worst first. Each of `hosts` has the number that it stands for.
pub fn clusters(
    mut hosts: Vec<(Ipv4Addr, f64)>,
    walk: &Walk,
    responded: &RoaringBitmap,
) -> Vec<Cluster> {
    let Some((first, last)) = walk.addresses().ends().filter(|_| hosts.len() > 1) else {
        return Vec::new();
    };
    let span = (first.to_bits() ^ last.to_bits()).leading_zeros() as u8;
    let mut responders = Vec::from_iter(
        responded
            .iter()
            .filter_map(|position| walk.address_at(position))
            .map(Ipv4Addr::to_bits),
    );
    responders.sort_unstable();
    hosts.sort_unstable_by_key(|(address, _)| address.to_bits());
    let mut found = Vec::new();
    while found.len() < MOST_NAMED {
        let lengths = WIDEST.max(span + 1)..=NARROWEST;
        let levels = lengths.len() as f64;
        let mut best = (LEAST_CHANCE.ln(), None);
        for length in lengths {
            let prefix_of = |address| Ipv4Net::new_assert(address, length).trunc();
            let tests = levels * f64::from(1_u32 << (length - span));
            for inside in hosts.chunk_by(|one, next| prefix_of(one.0) == prefix_of(next.0)) {
                let prefix = prefix_of(inside[0].0);
                let before = |address: Ipv4Addr| {
                    responders.partition_point(|&other| other < address.to_bits())
                };
                let until =
                    responders.partition_point(|&other| other <= prefix.broadcast().to_bits());
                let own = until - before(prefix.network());
                // A network with few responders may owe that to chance, so these hosts count too.
                let share = (own + inside.len()) as f64 / (responders.len() + hosts.len()) as f64;
                let chance = log_chance(inside.len(), hosts.len(), share) + tests.ln();
                if chance < best.0 {
                    let hosts = inside.iter().map(|(_, weight)| weight).sum::<f64>() as u64;
                    best = (
                        chance,
                        Some(Cluster {
                            prefix,
                            hosts,
                            responders: own as u64,
                        }),
                    );
                }
            }
        }
        let Some(cluster) = best.1 else { break };
        hosts.retain(|(address, _)| !cluster.prefix.contains(address));
        responders.retain(|&address| !cluster.prefix.contains(&Ipv4Addr::from(address)));
        found.push(cluster);
    }
    found.sort_by_key(|cluster| std::cmp::Reverse(cluster.hosts));
    found
}

/// Chernoff's bound on the logarithm of the chance of so many hits or more.
fn log_chance(hits: usize, trials: usize, share: f64) -> f64 {
    let seen = hits as f64 / trials as f64;
    let term = |seen: f64, expected: f64| {
        if seen > 0.0 {
            seen * (seen / expected).ln()
        } else {
            0.0
        }
    };
    match seen > share {
        true => -(trials as f64) * (term(seen, share) + term(1.0 - seen, 1.0 - share)),
        false => 0.0,
    }
}

#[test]
fn a_network_is_named_only_if_it_has_more_than_its_share() {
    let walk = Walk::new("10.0.0.0/17".parse().unwrap(), &crate::testing::plan());
    let responded = (0..8000).collect();
    let addresses = (10_000..).map_while(|position| Some((walk.address_at(position)?, 1.0)));
    assert!(clusters(addresses.clone().take(500).collect(), &walk, &responded).is_empty());
    let lossy: Ipv4Net = "10.0.32.0/19".parse().unwrap();
    let hosts = addresses
        .filter(|(address, _)| lossy.contains(address))
        .take(12);
    let found = clusters(hosts.collect(), &walk, &responded);
    assert_eq!(
        Vec::from_iter(found.iter().map(|one| (one.prefix, one.hosts))),
        [(lossy, 12)]
    );
}
