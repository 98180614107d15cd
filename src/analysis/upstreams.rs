//! The resolvers behind a survey's forwarders.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr};

use roaring::RoaringBitmap;
use strum::VariantArray;

use super::grade_counts::UNKNOWN;
use crate::input::holders::{HolderTable, ResolverOwner};
use crate::store::ScannedResponder;

/// The report's three kinds of upstream. It gives no numbers, so these are ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, VariantArray, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum ForwarderCount {
    /// Likely one resolver with two addresses.
    One,
    /// From 2 to 9.
    Several,
    /// 10 or more.
    Many,
}

/// Whether an upstream takes queries from anyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, VariantArray, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Access {
    /// It answered its own probe.
    Open,
    /// It did not, so it can be reached only through its forwarders.
    Closed,
    NotProbed,
}

/// A resolver that asked the server on behalf of forwarders.
#[derive(Clone, Copy, Debug)]
pub struct Upstream {
    pub address: IpAddr,
    pub forwarders: u32,
    pub access: Access,
}

/// The upstreams of one holder together, as the many addresses of a public resolver.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct UpstreamHolder {
    pub name: String,
    pub addresses: u64,
    pub forwarders: u64,
    /// How many of those are in the holder's own network, and how many in another.
    pub own_network: u64,
    pub third_party: u64,
}

/// The upstreams, and their holders. Those with the most forwarders come first.
#[derive(Default)]
pub struct Upstreams {
    pub all: Vec<Upstream>,
    /// Empty without an AS table.
    pub holders: Vec<UpstreamHolder>,
}

/// What a pass over the responders collects. Lists of plain addresses take least memory.
#[derive(Default)]
pub struct UpstreamCounter {
    v4: Vec<Ipv4Addr>,
    v6: Vec<IpAddr>,
    open: RoaringBitmap,
    /// For each range of the AS table, the forwarders from its own network and from others.
    owners: HashMap<usize, [u64; 2], foldhash::fast::RandomState>,
}

impl UpstreamCounter {
    pub fn add(&mut self, row: &ScannedResponder, holders: &HolderTable) {
        if row.class.has_probe_answer() {
            self.open.insert(row.position);
        }
        let forwarder = IpAddr::V4(*row.address.ip());
        let upstream = row.query_address.parse().ok();
        let Some(upstream) = upstream.filter(|&upstream| upstream != forwarder) else {
            return;
        };
        match upstream {
            IpAddr::V4(upstream) => self.v4.push(upstream),
            IpAddr::V6(_) => self.v6.push(upstream),
        }
        if let Some(range) = holders.find(upstream)
            && let Some(own) = holders.holder(forwarder)
            && let Some(owner) = ResolverOwner::between(own, holders.range(range).2)
        {
            self.owners.entry(range).or_default()[usize::from(owner != ResolverOwner::Isp)] += 1;
        }
    }

    /// `probed` gives the position of an address that the survey probed.
    pub fn finish(
        mut self,
        probed: impl Fn(Ipv4Addr) -> Option<u32>,
        table: &HolderTable,
    ) -> Upstreams {
        self.v4.sort_unstable();
        self.v6.sort_unstable();
        let access = |address| match probed(address) {
            Some(position) if self.open.contains(position) => Access::Open,
            Some(_) => Access::Closed,
            None => Access::NotProbed,
        };
        let v4 = self
            .v4
            .chunk_by(|a, b| a == b)
            .map(|same| (same[0].into(), same.len(), access(same[0])));
        let v6 = self
            .v6
            .chunk_by(|a, b| a == b)
            .map(|same| (same[0], same.len(), Access::NotProbed));
        let mut all: Vec<_> = v4
            .chain(v6)
            .map(|(address, count, access)| Upstream {
                address,
                forwarders: count as u32,
                access,
            })
            .collect();
        all.sort_unstable_by_key(|upstream| {
            (std::cmp::Reverse(upstream.forwarders), upstream.address)
        });
        let mut by_name: BTreeMap<Option<String>, UpstreamHolder> = BTreeMap::new();
        for upstream in all.iter().filter(|_| !table.is_empty()) {
            let holder = by_name
                .entry(
                    table
                        .holder(upstream.address)
                        .and_then(|holder| holder.isp()),
                )
                .or_default();
            holder.addresses += 1;
            holder.forwarders += u64::from(upstream.forwarders);
        }
        for (&range, [own, other]) in &self.owners {
            let holder = by_name.entry(table.range(range).2.isp()).or_default();
            holder.own_network += own;
            holder.third_party += other;
        }
        let named = by_name.into_iter().map(|(name, holder)| UpstreamHolder {
            name: name.unwrap_or(UNKNOWN.into()),
            ..holder
        });
        let mut holders = Vec::from_iter(named);
        holders.sort_by_key(|holder| std::cmp::Reverse(holder.forwarders));
        Upstreams { all, holders }
    }
}

impl Upstream {
    pub fn forwarder_count(&self) -> ForwarderCount {
        match self.forwarders {
            ..2 => ForwarderCount::One,
            2..10 => ForwarderCount::Several,
            10.. => ForwarderCount::Many,
        }
    }
}

impl Upstreams {
    pub fn count(&self, forwarder_count: ForwarderCount, access: Access) -> u64 {
        self.all
            .iter()
            .filter(|upstream| {
                (upstream.forwarder_count(), upstream.access) == (forwarder_count, access)
            })
            .count() as u64
    }
}
