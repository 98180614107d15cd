//! The resolvers behind a survey's forwarders.

use std::net::{IpAddr, Ipv4Addr};

use roaring::RoaringBitmap;
use strum::VariantArray;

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

/// The upstreams, those with the most forwarders first.
#[derive(Default)]
pub struct Upstreams(pub Vec<Upstream>);

/// What a pass over the responders collects. Lists of plain addresses take least memory.
#[derive(Default)]
pub struct UpstreamCounter {
    v4: Vec<Ipv4Addr>,
    v6: Vec<IpAddr>,
    open: RoaringBitmap,
}

impl UpstreamCounter {
    pub fn add(&mut self, row: &ScannedResponder) {
        match row.query_address.parse() {
            Ok(IpAddr::V4(upstream)) if upstream != *row.address.ip() => self.v4.push(upstream),
            Ok(upstream @ IpAddr::V6(_)) => self.v6.push(upstream),
            _ => {}
        }
        if row.class.has_probe_answer() {
            self.open.insert(row.position);
        }
    }

    /// `probed` gives the position of an address that the survey probed.
    pub fn finish(mut self, probed: impl Fn(Ipv4Addr) -> Option<u32>) -> Upstreams {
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
        Upstreams(all)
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
        self.0
            .iter()
            .filter(|upstream| {
                (upstream.forwarder_count(), upstream.access) == (forwarder_count, access)
            })
            .count() as u64
    }
}
