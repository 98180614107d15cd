//! Where the zone's server sees this host and its resolvers.

use std::net::IpAddr;

use super::TestNames;
use crate::dns::{self, Channel, Name, echo};
use crate::log::OrLog;

/// A large resolver asks from many addresses, and a router may forward to several resolvers.
const SAMPLES: usize = 3;

/// The addresses in the text of the zone's good name, which are those of its server.
pub(super) fn listed_in(text: &str) -> Vec<IpAddr> {
    let words = text.split(' ');
    words.filter_map(|word| word.parse().ok()).collect()
}

/// The addresses at which a resolver says the zone is served. The query sets CD, so that even a
/// resolver with broken validation answers.
pub async fn of_zone_servers(resolver: &impl Channel, names: &TestNames) -> Option<Vec<IpAddr>> {
    let good = &names.good()[0];
    for query in [good.plain.unchecked(), good.dnssec.unchecked()] {
        let outcome = resolver.exchange(&query).await;
        let outcome = outcome.or_log("cannot ask where the zone is served")?;
        outcome.packet()?;
        if let Some(text) = dns::text_in(&outcome) {
            return Some(listed_in(&text)).filter(|servers| !servers.is_empty());
        }
    }
    None
}

/// This host's public address, as the zone's server sees it. If something intercepts the query, the
/// server sees the interceptor's address.
pub async fn of_this_host(server: &impl Channel, zone: &Name) -> Option<IpAddr> {
    let outcome = server
        .exchange(&echo::query(zone, &echo::new_token())?)
        .await;
    let outcome = outcome.or_log("cannot ask the zone's server directly")?;
    let reply = outcome.packet()?;
    let is_direct = reply.authoritative() && !reply.recursion_available();
    Some(echo::read(&outcome).filter(|_| is_direct)?.address)
}

/// The addresses from which a resolver, or its upstream, asks the zone's server.
pub async fn of_queries(resolver: &impl Channel, zone: &Name) -> Vec<IpAddr> {
    let sample = async || {
        let query = echo::query(zone, &echo::new_token())?.unchecked();
        let outcome = resolver.exchange(&query).await;
        Some(echo::read(&outcome.or_log("cannot ask for a query address")?)?.address)
    };
    let mut addresses = Vec::new();
    while addresses.len() < SAMPLES
        && let Some(address) = sample().await
    {
        addresses.push(address);
    }
    addresses.sort();
    addresses.dedup();
    addresses
}
