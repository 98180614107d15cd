//! Would the resolver's clients be given a forged answer?
//!
//! `observe` sends the queries and collects [`Observations`]. This file judges them, and sends
//! nothing.

mod delivery;
mod observe;
mod repeats;
mod uncached;

use std::fmt;

pub use delivery::{Delivery, delivery_in};
pub use observe::Observer;
use serde::{Deserialize, Serialize};

use crate::dns::{Query, ResponseCode};

/// Whether a resolver keeps forged answers from its clients.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Protection {
    /// The resolver refused every kind of forgery that was tried.
    Protected,
    /// The resolver delivers forged answers to one kind of client, or on some tries, or only some
    /// kinds of them.
    Partial,
    /// The resolver delivers forged answers every time.
    Unprotected,
    /// The resolver rejects well signed answers too, so nothing signed can be looked up.
    Broken,
}

/// Why a resolver's protection is not known. The database stores the names of the variants, so they
/// must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Reason {
    Silent,
    PortClosed,
    Refuses,
    NotRecursive,
    FailsAll,
    Stopped,
    GoodNameBlank,
    ForgedNameBlank,
    NamesRotted,
    ZoneInsecure,
    ZoneBogus,
    RepeatsDiffer,
    QueriesMissing,
    VisitUnfinished,
    GoodNameNotFetched,
    ForgedNameNotAsked,
    SignaturesNotAsked,
    InventsAddresses,
    TurnedAway,
    FetchTooSlow,
    CachedWithCd,
    RepliesDisagree,
}

/// One value for each kind of client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerClient<T> {
    /// This client uses no EDNS, and leaves AD and CD clear, as most stub resolvers do.
    pub plain: T,
    /// This client sets DO (RFC 4035, section 3.2.1).
    pub dnssec: T,
}

/// The deliveries for one name that is known to be forged. A kind of client to which the good name
/// is not delivered has none.
pub type Trial = PerClient<Vec<Delivery>>;

/// All that protection is judged on.
#[derive(Clone, Debug)]
pub struct Observations {
    /// The query with DO for the good name that was used.
    pub good_query: Query,
    pub good: PerClient<Delivery>,
    /// The delivery of the good name with CD set, if the name got SERVFAIL without CD.
    pub unchecked: Option<Delivery>,
    /// The deliveries of many queries with DO for the good name, if the resolver seemed to treat
    /// like queries differently. Each SERVFAIL among them went away with CD set.
    pub good_repeats: Vec<Delivery>,
    /// Whether AD was set for each of some new names under the good name, if AD had been uneven.
    pub uncached_ad: Vec<bool>,
    /// Whether a new name came with its signatures, if the good name came without.
    pub uncached_is_signed: bool,
    pub forged: Vec<Trial>,
    /// The queries of the first of those trials.
    pub forged_queries: Option<PerClient<Query>>,
    /// The resolver rejects the good name of the user's zone, and delivers a name of another.
    pub accepts_other_zones: bool,
    /// T13's forged name was delivered.
    pub accepts_forgery: bool,
    /// What is wrong with the names, if they allow no verdict.
    pub fault: Option<Reason>,
}

impl<T> PerClient<T> {
    pub fn both(&self) -> [&T; 2] {
        [&self.plain, &self.dnssec]
    }
}

impl PerClient<Delivery> {
    pub fn any(&self, wanted: fn(Delivery) -> bool) -> bool {
        wanted(self.plain) || wanted(self.dnssec)
    }
}

impl Trial {
    pub fn deliveries(&self) -> impl Iterator<Item = Delivery> {
        self.plain.iter().chain(&self.dnssec).copied()
    }

    pub fn is_delivered(&self) -> bool {
        self.deliveries().any(Delivery::is_delivered)
    }

    /// Only a SERVFAIL refuses a forgery (RFC 4035, section 5.5). Silence, REFUSED and NXDOMAIN may
    /// come from a filter.
    pub fn is_refused(&self) -> bool {
        self.deliveries().any(Delivery::is_servfail)
    }

    fn forget_refusals(&mut self) {
        self.plain.retain(|delivery| !delivery.is_servfail());
        self.dnssec.retain(|delivery| !delivery.is_servfail());
    }

    /// Whether one and the same query was both delivered and refused.
    pub fn varies(&self) -> bool {
        self.both().into_iter().any(|deliveries| {
            deliveries.iter().any(|one| one.is_delivered())
                && deliveries.iter().any(|one| one.is_servfail())
        })
    }
}

impl Observations {
    /// The observations when only the good name has been asked for.
    pub fn of_good_name(good_query: Query, good: PerClient<Delivery>) -> Self {
        Self {
            good_query,
            good,
            unchecked: None,
            good_repeats: Vec::new(),
            uncached_ad: Vec::new(),
            uncached_is_signed: false,
            forged: Vec::new(),
            forged_queries: None,
            accepts_other_zones: false,
            accepts_forgery: false,
            fault: None,
        }
    }

    /// Whether the good name is rejected by validation, for either kind of client.
    pub fn rejects_good_name(&self) -> bool {
        self.fault != Some(Reason::ZoneBogus)
            && self.good.any(Delivery::is_servfail)
            && self.unchecked.is_some_and(Delivery::is_delivered)
    }

    /// Forgets what a verdict, or a cause about validation, would be drawn from.
    pub fn withhold_verdict(&mut self, reason: Reason) {
        self.fault = Some(reason);
        self.forged.clear();
        self.unchecked = None;
        self.accepts_forgery = false;
    }

    /// The query with DO for a new name under the good one.
    fn new_good_query(&self) -> Query {
        self.good_query.under(&self.good_query.name)
    }

    fn trial_of(&self, forged: PerClient<Delivery>) -> Trial {
        let if_served =
            |good: Delivery, forged| Vec::from_iter(good.is_delivered().then_some(forged));
        Trial {
            plain: if_served(self.good.plain, forged.plain),
            dnssec: if_served(self.good.dnssec, forged.dnssec),
        }
    }

    /// Whether new names came both with AD and without. Each must have come twice, so that one odd
    /// reply does not make a pool.
    pub fn uncached_names_vary(&self) -> bool {
        let count = |wanted| self.uncached_ad.iter().filter(|&&ad| ad == wanted).count();
        count(true) >= 2 && count(false) >= 2
    }

    /// For each kind of client, whether the first forgery was always refused to it. That holds for
    /// neither in a pool whose servers differ.
    pub fn always_refuses(&self) -> [bool; 2] {
        let is_steady = self.protection().is_ok() && !self.forged.iter().any(Trial::varies);
        [0, 1].map(|kind| {
            let all = || self.forged.iter().flat_map(|trial| trial.both()[kind]);
            is_steady && all().any(|one| one.is_servfail()) && !all().any(|one| one.is_delivered())
        })
    }

    /// The first forgery's query for each of those kinds.
    pub fn always_refused(&self) -> Vec<Query> {
        let queries = self.forged_queries.iter().flat_map(PerClient::both);
        let refused = queries
            .zip(self.always_refuses())
            .filter(|&(_, is_refused)| is_refused);
        refused.map(|(query, _)| query.clone()).collect()
    }

    /// The protection against the first forgery.
    pub fn protection(&self) -> Result<Protection, Reason> {
        if let Some(fault) = self.fault {
            return Err(fault);
        }
        let PerClient { plain, dnssec } = self.good;
        if plain.is_servfail() && dnssec.is_servfail() && self.rejects_good_name() {
            return Ok(Protection::Broken);
        }
        let mut forged = self.forged.iter().flat_map(Trial::deliveries);
        if self.good.any(|good| good == Delivery::Gone) || forged.any(|one| one == Delivery::Gone) {
            return Err(Reason::Stopped);
        }
        if !self.good.any(Delivery::is_delivered) {
            return Err(match plain {
                Delivery::Silence => Reason::Silent,
                Delivery::Closed => Reason::PortClosed,
                Delivery::Error(ResponseCode::Refused) => Reason::Refuses,
                Delivery::NotRecursive => Reason::NotRecursive,
                Delivery::Servfail { .. } => Reason::FailsAll,
                _ => Reason::GoodNameBlank,
            });
        }
        let is_delivered = self.accepts_forgery || self.forged.iter().any(Trial::is_delivered);
        let is_refused = self.forged.iter().any(Trial::is_refused);
        match (is_delivered, is_refused) {
            (false, true) => Ok(Protection::Protected),
            (true, true) => Ok(Protection::Partial),
            (true, false) => Ok(Protection::Unprotected),
            (false, false) => Err(Reason::ForgedNameBlank),
        }
    }
}

impl Protection {
    /// The rank of this protection, where the best is the lowest.
    pub(crate) fn rank(self) -> u8 {
        self as u8
    }
}

impl Reason {
    /// Whether the resolver delivers nothing at all, so that its clients use another.
    pub fn is_out_of_service(self) -> bool {
        use Reason::*;
        matches!(
            self,
            Silent | PortClosed | Refuses | NotRecursive | FailsAll
        )
    }

    /// Whether the fault is the test zone's, so that nothing under it says much of the resolver.
    pub fn is_about_the_zone(self) -> bool {
        matches!(self, Self::ZoneInsecure | Self::ZoneBogus)
    }
}

/// Writes the words that follow "not known, because".
impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Silent => "it answered none of the test queries",
            Self::PortClosed => "its port is closed",
            Self::Refuses => "it refuses this host's queries",
            Self::NotRecursive => "it is an authoritative server, and offers no recursion",
            Self::FailsAll => "it gives SERVFAIL for well signed names, even with CD set",
            Self::Stopped => "it stopped answering during the tests",
            Self::GoodNameBlank => "it delivers none of the well signed test names",
            Self::ForgedNameBlank => "it neither delivers a forged name nor gives SERVFAIL for it",
            Self::NamesRotted => "the public test names seem to be dead, or no longer as they were",
            Self::ZoneInsecure => "no DS leads to the test zone, so nothing in it counts as forged",
            Self::ZoneBogus => "it rejects the test zone's good name, and accepts other zones",
            Self::RepeatsDiffer => "it was broken in some repeats, and not in others",
            Self::QueriesMissing => "some of the queries that it takes were not made, or were lost",
            Self::InventsAddresses => "it gives addresses that the zone never gave",
            Self::VisitUnfinished => "the test did not run to its end",
            Self::GoodNameNotFetched => "the browser could not load every well signed test name",
            Self::TurnedAway => "the test's server had too many requests from this network",
            Self::FetchTooSlow => "a test name took too long to load",
            Self::CachedWithCd => "a query with CD for the same name may have filled its cache",
            Self::RepliesDisagree => {
                "its replies disagree, as those of a pool of differing servers do"
            }
            Self::ForgedNameNotAsked => "no resolver asked for the forged name",
            Self::SignaturesNotAsked => {
                "the forged name did not load, though no resolver asked for its signature"
            }
        })
    }
}
