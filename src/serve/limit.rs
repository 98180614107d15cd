//! Keeps the server from being a good amplifier.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use governor::clock::MonotonicClock;
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};
use tracing::debug;

use crate::clock::{self, Millis};

/// Grading a cold Unbound takes up to 100 kB, and 1 MB with every case, mostly in retries of bogus
/// zones. So a prefix holds at least four of the latter that start together.
const BYTES_PER_SECOND: u32 = 100_000;
const BURST_BYTES: u32 = 4_800_000;
/// Resolvers seldom need an answer above this size, or one to ANY, and attackers want no other.
const ORDINARY_SIZE: usize = 1232;
/// A resolver needs at most seven of those an hour, so they have a smaller budget of their own.
const COSTLY_PER_SECOND: u32 = 20;
const BURST_COSTLY: u32 = 200;
/// Prefixes share a fixed number of budgets, so that forged sources cannot fill the memory.
const BUDGETS: usize = 16_384;
/// How long a resolver may go on failing for an answer that it was refused.
const REFUSAL_MEMORY: Millis = 60_000;

type Budget =
    RateLimiter<NotKeyed, InMemoryState, MonotonicClock, NoOpMiddleware<std::time::Instant>>;

/// A budget for each network, in fixed memory.
pub struct Budgets {
    budgets: Vec<Budget>,
    hasher: RandomState,
}

/// The budgets of UDP answers, by the client's network.
pub struct Limiter {
    bytes: Budgets,
    costly: Budgets,
    /// When each budget of bytes last had an answer refused.
    refusals: Vec<AtomicI64>,
}

impl Budgets {
    pub fn new(per_second: u32, burst: u32) -> Self {
        let quota = Quota::per_second(at_least_one(per_second)).allow_burst(at_least_one(burst));
        let new = |_| RateLimiter::direct_with_clock(quota, MonotonicClock);
        Self {
            budgets: (0..BUDGETS).map(new).collect(),
            hasher: RandomState::new(),
        }
    }

    fn place(&self, network: impl Hash) -> usize {
        self.hasher.hash_one(network) as usize % BUDGETS
    }

    /// Charges the network, if it can afford that.
    pub fn allows(&self, network: impl Hash, cost: u32) -> bool {
        let budget = &self.budgets[self.place(network)];
        matches!(budget.check_n(at_least_one(cost)), Ok(Ok(())))
    }
}

fn at_least_one(number: u32) -> NonZeroU32 {
    NonZeroU32::new(number).unwrap_or(NonZeroU32::MIN)
}

/// The client's /24 or /56.
fn prefix_of(client: IpAddr) -> u128 {
    match client {
        IpAddr::V4(address) => u128::from(address.to_bits() >> 8),
        IpAddr::V6(address) => address.to_bits() >> 72,
    }
}

impl Limiter {
    pub fn new() -> Self {
        Self {
            bytes: Budgets::new(BYTES_PER_SECOND, BURST_BYTES),
            costly: Budgets::new(COSTLY_PER_SECOND, BURST_COSTLY),
            refusals: (0..BUDGETS).map(|_| AtomicI64::new(0)).collect(),
        }
    }

    fn last_refusal(&self, client: IpAddr) -> &AtomicI64 {
        &self.refusals[self.bytes.place(prefix_of(client))]
    }

    pub fn has_refused_lately(&self, client: IpAddr) -> bool {
        (clock::now() - self.last_refusal(client).load(Relaxed)).abs() < REFUSAL_MEMORY
    }

    /// Charges an answer to the client's prefix.
    pub fn allows(&self, client: IpAddr, size: usize, is_any: bool) -> bool {
        let prefix = prefix_of(client);
        let is_allowed = ((size <= ORDINARY_SIZE && !is_any) || self.costly.allows(prefix, 1))
            && self.bytes.allows(prefix, size as u32);
        if !is_allowed {
            if !self.has_refused_lately(client) {
                debug!(%client, "a network is over its rate limit, and gets truncated answers");
            }
            self.last_refusal(client).store(clock::now(), Relaxed);
        }
        is_allowed
    }
}
