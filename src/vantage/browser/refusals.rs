//! When the web server last turned something away from each network.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::Instant;

use crate::input::network_of;
use crate::sync::lock;

/// Networks share these, so that no crowd can fill the memory. A collision only costs a verdict.
const SLOTS: usize = 65_536;

/// A fetch that the server itself refused must not pass for one that a resolver refused.
pub struct Refusals {
    times: Mutex<Vec<Option<Instant>>>,
    hasher: RandomState,
}

impl Refusals {
    pub fn new() -> Self {
        Self {
            times: Mutex::new(vec![None; SLOTS]),
            hasher: RandomState::new(),
        }
    }

    pub fn note(&self, client: IpAddr) {
        lock(&self.times)[self.slot(client)] = Some(Instant::now());
    }

    pub fn any_since(&self, client: IpAddr, start: Instant) -> bool {
        lock(&self.times)[self.slot(client)] >= Some(start)
    }

    fn slot(&self, client: IpAddr) -> usize {
        self.hasher.hash_one(network_of(client)) as usize % SLOTS
    }
}
