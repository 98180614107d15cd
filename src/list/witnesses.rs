//! Telling a resolver that is silent from a network that is down at this end.
//!
//! A silence counts only if a *witness* replied after the silent grade began. A witness has the same
//! IP version, and is at least as far away: a home router says nothing of the way to the Internet.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Mutex;
use std::time::Instant;

use tokio::sync::{RwLock, RwLockReadGuard};

use crate::input::Resolver;
use crate::sync::lock;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Distance {
    ThisHost,
    Private,
    Internet,
}

/// The way that packets take to an address.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Way {
    is_ipv6: bool,
    distance: Distance,
}

/// A host that may reply, and where it is asked.
pub type Witness = (Resolver, SocketAddr);

/// The latest host to reply on each way.
#[derive(Default)]
pub struct Witnesses {
    heard: Mutex<HashMap<Way, (Instant, Witness)>>,
    /// When witnesses for each way were last asked. One silent grade asks for all that wait.
    asked: tokio::sync::Mutex<HashMap<Way, Instant>>,
    /// Each grade holds this while it runs.
    under_way: RwLock<()>,
}

impl Way {
    fn to(address: IpAddr) -> Self {
        let is_private = match address {
            IpAddr::V4(address) => address.is_private() || address.is_link_local(),
            IpAddr::V6(address) => address.is_unique_local() || address.is_unicast_link_local(),
        };
        Self {
            is_ipv6: address.is_ipv6(),
            distance: match (address.is_loopback(), is_private) {
                (true, _) => Distance::ThisHost,
                (_, true) => Distance::Private,
                _ => Distance::Internet,
            },
        }
    }

    fn covers(self, other: Self) -> bool {
        self.is_ipv6 == other.is_ipv6 && self.distance >= other.distance
    }
}

impl Witnesses {
    /// Marks a grade as under way, for as long as the result is kept.
    pub async fn begin_grade(&self) -> RwLockReadGuard<'_, ()> {
        self.under_way.read().await
    }

    /// Notes a host that replied at some time after `began`.
    pub fn note(&self, witness: Witness, began: Instant) {
        let way = Way::to(witness.1.ip());
        let mut heard = lock(&self.heard);
        if heard.get(&way).is_none_or(|&(time, _)| time < began) {
            heard.insert(way, (began, witness));
        }
    }

    /// Whether packets to an address got out after `began`. `others` finds witnesses beside the hosts
    /// that were graded, and `replies` asks one.
    pub async fn vouch_for(
        &self,
        address: IpAddr,
        began: Instant,
        others: impl AsyncFnOnce() -> Vec<Witness>,
        replies: impl AsyncFn(&Witness) -> bool,
    ) -> bool {
        let way = Way::to(address);
        let heard = || {
            let heard = lock(&self.heard);
            let useful = heard.iter().filter(|(other, _)| other.covers(way));
            Vec::from_iter(useful.map(|(_, found)| found.clone()))
        };
        let is_shown = || heard().iter().any(|&(time, _)| time >= began);
        if is_shown() {
            return true;
        }
        let mut asked = self.asked.lock().await;
        if is_shown() || asked.get(&way).is_some_and(|&time| time >= began) {
            return is_shown();
        }
        if heard().is_empty() {
            // A grade that is still under way may be the witness.
            drop(self.under_way.write().await);
        }
        let ask = async |witnesses: Vec<Witness>| {
            for witness in witnesses {
                let now = Instant::now();
                if Way::to(witness.1.ip()).covers(way) && replies(&witness).await {
                    self.note(witness, now);
                    return true;
                }
            }
            false
        };
        let known = heard().into_iter().map(|(_, witness)| witness).collect();
        let has_reply = ask(known).await || ask(others().await).await;
        asked.insert(way, Instant::now());
        has_reply
    }
}

#[tokio::test]
async fn a_witness_is_as_far_away_by_the_same_ip_version() {
    for (silent, witness, counts) in [
        ("192.0.2.1", "198.51.100.1:53", true),
        ("10.0.0.1", "198.51.100.1:53", true),
        ("192.0.2.1", "192.168.1.1:53", false),
        ("10.0.0.1", "127.0.0.53:53", false),
        ("2001:db8::1", "198.51.100.1:53", false),
    ] {
        let witness: SocketAddr = witness.parse().unwrap();
        for replies in [true, false] {
            let others = async || vec![(witness.into(), witness)];
            let witnesses = Witnesses::default();
            let vouches = witnesses.vouch_for(
                silent.parse().unwrap(),
                Instant::now(),
                others,
                async |_| replies,
            );
            assert_eq!(vouches.await, counts && replies, "{silent} {witness}");
        }
    }
}
