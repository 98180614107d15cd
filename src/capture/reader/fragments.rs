//! Joining IP fragments. Where they overlap, the bytes that came first stay.

use std::net::IpAddr;

use super::expiring_map::{ExpiringMap, HeapSize};
use super::message::SECOND;

const LIFETIME: u64 = 30 * SECOND;
const LARGEST_DATAGRAM: usize = 65_535;

/// Where one fragment belongs in its datagram.
#[derive(Clone, Copy)]
pub struct Fragment {
    pub id: u32,
    pub offset: usize,
    pub is_last: bool,
}

/// The source, the destination and the protocol.
type Route = (IpAddr, IpAddr, u8);

#[derive(Default)]
struct Partial {
    bytes: Vec<Option<u8>>,
    first_hole: usize,
    size: Option<usize>,
    is_dns: bool,
}

impl HeapSize for Partial {
    fn heap_bytes(&self) -> usize {
        self.bytes.capacity() * size_of::<Option<u8>>()
    }
}

/// The datagrams that still lack a fragment.
pub struct Fragments {
    partials: ExpiringMap<(Route, u32), Partial>,
    abandoned: u64,
}

impl Fragments {
    pub fn new() -> Self {
        Self {
            partials: ExpiringMap::new(LIFETIME),
            abandoned: 0,
        }
    }

    /// Returns the whole datagram, if this completes it. `is_dns` is known only of a first
    /// fragment.
    pub fn add(
        &mut self,
        now: u64,
        route: Route,
        fragment: Fragment,
        bytes: &[u8],
        is_dns: bool,
    ) -> Option<Vec<u8>> {
        self.abandoned += count_dns(&self.partials.expire(now));
        let key = (route, fragment.id);
        let end = fragment.offset + bytes.len();
        if end > LARGEST_DATAGRAM {
            return None;
        }
        let mut partial = self.partials.take(&key).unwrap_or_default();
        partial.is_dns |= is_dns;
        partial.size = partial.size.or(fragment.is_last.then_some(end));
        partial.bytes.resize(partial.bytes.len().max(end), None);
        for (place, &byte) in partial.bytes[fragment.offset..].iter_mut().zip(bytes) {
            place.get_or_insert(byte);
        }
        partial.first_hole += partial.bytes[partial.first_hole..]
            .iter()
            .take_while(|byte| byte.is_some())
            .count();
        if let Some(size) = partial.size.filter(|&size| size <= partial.first_hole) {
            return Some(partial.bytes.into_iter().take(size).flatten().collect());
        }
        self.partials.put(key, partial);
        None
    }

    /// How many DNS messages were never completed.
    pub fn finish(&mut self) -> u64 {
        self.abandoned + count_dns(&self.partials.drain())
    }
}

fn count_dns(partials: &[Partial]) -> u64 {
    partials.iter().filter(|partial| partial.is_dns).count() as u64
}
