//! What the server saw of one visit in, a verdict out.
//!
//! A fetch that never arrives may have been refused by a resolver, or lost. So the page fetches many
//! honest and forged names alike, and cannot tell them apart. A fault that is blind to signatures
//! passes for validation only if it hits every forged name and no honest one, which at any rate of
//! faults happens in at most one visit in 65,536.

use std::net::IpAddr;

use crate::dns::RecordType;
use crate::grade::cases::{CaseResults, CaseSet};
use crate::grade::{Cause, Protection, Reason, Verdict};
use crate::serve::answer::Asker;
use crate::zone::web::Forgery;

/// Half of a visit's names are honest, and the others are split between the forgeries.
pub const NAMES: usize = 16;
/// The resolvers that come after these share the last bit of a [`Resolvers`].
const MOST_RESOLVERS: usize = Resolvers::BITS as usize - 1;

/// A bit for each of some places in [`VisitLog::resolvers`].
type Resolvers = u32;

/// What the server saw of one name.
#[derive(Clone, Copy, Default)]
struct NameLog {
    forgery: Option<Forgery>,
    /// For A and for AAAA: who asked first, and all who asked.
    first_asker: [Resolvers; 2],
    askers: [Resolvers; 2],
    is_fetched: bool,
}

/// What the server saw of one visit.
pub struct VisitLog {
    names: [NameLog; NAMES],
    resolvers: Vec<IpAddr>,
    /// The resolvers that asked for signatures.
    with_do: Resolvers,
}

/// What is known at the end of a visit, beside its log.
#[derive(Clone, Copy, Default)]
pub struct Ending {
    /// How many fetches the page gave up waiting for.
    pub late: usize,
    /// How many fetches got a response, from anyone.
    pub responses: usize,
    /// The request for the result came through a proxy that is not the server's own.
    pub names_a_proxy: bool,
    /// The server refused something from the visitor's network during the visit.
    pub was_turned_away: bool,
}

/// What a visit showed.
#[derive(Debug)]
pub struct VisitResult {
    pub verdict: Verdict,
    pub resolvers: Vec<IpAddr>,
    /// The resolver that let the forged names through.
    pub delivered_by: Option<IpAddr>,
    /// A forged name was fetched, even if that makes no verdict.
    pub has_loaded_forgery: bool,
}

impl NameLog {
    fn all_askers(&self) -> Resolvers {
        self.askers[0] | self.askers[1]
    }
}

impl VisitLog {
    /// The names get their roles at random.
    pub fn new() -> Self {
        let forgeries = [Forgery::WrongSignature, Forgery::NoSignature];
        let mut names: [NameLog; NAMES] = std::array::from_fn(|place| NameLog {
            forgery: forgeries.get(place % 4).copied(),
            ..NameLog::default()
        });
        fastrand::shuffle(&mut names);
        Self {
            names,
            resolvers: Vec::new(),
            with_do: 0,
        }
    }

    pub fn forgery(&self, name: usize) -> Option<Forgery> {
        self.names[name].forgery
    }

    pub fn note_query(&mut self, name: usize, asker: Asker) {
        let family = match asker.record_type {
            RecordType::A => 0,
            RecordType::AAAA => 1,
            _ => return,
        };
        let known = self.resolvers.iter().position(|&one| one == asker.address);
        let bit = 1 << known.unwrap_or(self.resolvers.len());
        if known.is_none() && self.resolvers.len() < MOST_RESOLVERS {
            self.resolvers.push(asker.address);
        }
        let name = &mut self.names[name];
        if name.askers[family] == 0 {
            name.first_asker[family] = bit;
        }
        name.askers[family] |= bit;
        self.with_do |= if asker.dnssec_ok { bit } else { 0 };
    }

    pub fn note_fetch(&mut self, name: usize) {
        self.names[name].is_fetched = true;
    }

    pub fn is_empty(&self) -> bool {
        self.resolvers.is_empty() && self.fetched().next().is_none()
    }

    fn honest(&self) -> impl Iterator<Item = &NameLog> {
        self.names.iter().filter(|name| name.forgery.is_none())
    }

    fn forged(&self) -> impl Iterator<Item = &NameLog> {
        self.names.iter().filter(|name| name.forgery.is_some())
    }

    fn fetched(&self) -> impl Iterator<Item = &NameLog> {
        self.names.iter().filter(|name| name.is_fetched)
    }

    fn delivered(&self) -> impl Iterator<Item = &NameLog> {
        self.forged().filter(|name| name.is_fetched)
    }

    fn addresses(&self, resolvers: Resolvers) -> impl Iterator<Item = IpAddr> {
        let all = self.resolvers.iter().enumerate();
        all.filter_map(move |(place, &address)| (resolvers >> place & 1 == 1).then_some(address))
    }

    /// A visit that its page has left has no `ending`.
    pub fn result(&self, ending: Option<Ending>) -> VisitResult {
        let protection = self.protection(ending);
        let fallback = self.fallback().filter(|_| protection.is_ok());
        let culprits = fallback.unwrap_or(askers_of(self.delivered()));
        // A proxy answers a name that it cannot look up with a page of its own.
        let has_proxy =
            ending.is_some_and(|end| end.names_a_proxy || end.responses > self.fetched().count());
        let causes = (fallback.map(|_| Cause::FallsBack).into_iter())
            .chain((has_proxy && protection.is_ok()).then_some(Cause::WebProxy));
        let cases = protection.map_or(CaseResults::default(), |known| self.cases(known));
        VisitResult {
            verdict: Verdict {
                protection,
                causes: cases.correct(causes.collect()),
                recorded_cases: Some(cases),
            },
            resolvers: self.resolvers.clone(),
            // The validator that takes unsigned answers is mostly on the visitor's device, unseen.
            delivered_by: (self.addresses(culprits).next()).filter(|_| {
                protection == Ok(Protection::Unprotected) && culprits.count_ones() == 1
            }),
            has_loaded_forgery: self.delivered().next().is_some(),
        }
    }

    /// A fault costs an unprotected visitor the verdict too. Otherwise only the protected would drop
    /// out of the shares.
    fn protection(&self, ending: Option<Ending>) -> Result<Protection, Reason> {
        let ending = ending.ok_or(Reason::VisitUnfinished)?;
        let is_unasked = |name: &NameLog| name.all_askers() == 0;
        let is_unchecked = |name: &NameLog| name.all_askers() & self.with_do == 0;
        let is_wrong = |name: &NameLog| name.forgery == Some(Forgery::WrongSignature);
        if ending.was_turned_away {
            Err(Reason::TurnedAway)
        } else if ending.late > 0 {
            Err(Reason::FetchTooSlow)
        } else if !self.honest().all(|name| name.is_fetched) {
            Err(Reason::GoodNameNotFetched)
        } else if self.forged().any(is_unasked) {
            Err(Reason::ForgedNameNotAsked)
        } else if self.delivered().any(is_wrong) {
            Ok(Protection::Unprotected)
        } else if self.forged().any(is_unchecked) {
            Err(Reason::SignaturesNotAsked)
        } else if self.forged().all(|name| is_wrong(name) || name.is_fetched) {
            Ok(Protection::Partial)
        } else if self.delivered().next().is_some() {
            Err(Reason::RepliesDisagree)
        } else {
            Ok(Protection::Protected)
        }
    }

    /// As in a grade, the second forgery counts only once the first is refused.
    fn cases(&self, protection: Protection) -> CaseResults {
        let unsigned = CaseSet::named("missing-signature");
        let tried = CaseSet::FIRST | unsigned;
        match protection {
            Protection::Protected => CaseResults {
                tried,
                failed: CaseSet::default(),
            },
            Protection::Partial => CaseResults {
                tried,
                failed: unsigned,
            },
            _ => CaseResults::of_first(true),
        }
    }

    /// The resolvers that the browser went on to. They asked for no honest name, and for every forged
    /// one they repeated a question that one of the usual resolvers had asked with DO.
    ///
    /// A farm spreads honest names over its addresses too. A resolver that tries a second time over
    /// the other family of addresses is still one resolver.
    fn fallback(&self) -> Option<Resolvers> {
        let usual = askers_of(self.honest());
        let is_repeated = |name: &NameLog, family: usize| {
            let first = name.first_asker[family] & usual & self.with_do;
            self.addresses(first).any(|first| {
                let mut later = self.addresses(name.askers[family] & !usual);
                later.any(|later| later.is_ipv4() == first.is_ipv4())
            })
        };
        let shows_it =
            |name: &NameLog| name.is_fetched && (is_repeated(name, 0) || is_repeated(name, 1));
        (self.forged().all(shows_it)).then(|| askers_of(self.forged()) & !usual)
    }
}

fn askers_of<'a>(names: impl Iterator<Item = &'a NameLog>) -> Resolvers {
    names.fold(0, |all, name| all | name.all_askers())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What befalls the honest names, those with a wrong signature and those with none. `a1` and `q1`
    /// are queries for A and AAAA by resolver 1, with DO unless a `-` follows. Resolver 6 has an IPv6
    /// address. `!` is a fetch.
    fn log(events: [&str; 3]) -> VisitLog {
        let mut log = VisitLog::new();
        for name in 0..NAMES {
            let role = log.forgery(name).map_or(0, |kind| kind as usize + 1);
            for word in events[role].split_whitespace() {
                match word.as_bytes() {
                    [kind, resolver, rest @ ..] => {
                        log.note_query(name, asker(*kind, resolver - b'0', rest.is_empty()))
                    }
                    _ => log.note_fetch(name),
                }
            }
        }
        log
    }

    fn asker(kind: u8, resolver: u8, dnssec_ok: bool) -> Asker {
        Asker {
            address: match resolver {
                6 => [0x2001, 0xdb8, 0, 0, 0, 0, 0, 6].into(),
                _ => [192, 0, 2, resolver].into(),
            },
            record_type: match kind {
                b'a' => RecordType::A,
                _ => RecordType::AAAA,
            },
            dnssec_ok,
        }
    }

    fn verdict(log: &VisitLog, ending: Ending) -> Verdict {
        Verdict {
            recorded_cases: None,
            ..log.result(Some(ending)).verdict
        }
    }

    #[test]
    fn the_log_gives_the_verdict_and_the_resolver_that_delivered() {
        for (events, expected, culprit) in [
            (["a1 !", "a1", "a1"], "protected", None),
            (
                ["a1 !", "a1", "a1 !"],
                "partial accepts-some-forgeries",
                None,
            ),
            (["a1 !", "a1 !", "a1 !"], "unprotected", Some(1)),
            (["a1", "a1 !", "a1 !"], "good-name-not-fetched", None),
            (["a1 !", "a1", ""], "forged-name-not-asked", None),
            (["a1- !", "a1-", "a1-"], "signatures-not-asked", None),
            (
                ["a1 !", "a1 a2 !", "a1 a2 !"],
                "unprotected falls-back",
                Some(2),
            ),
            (
                ["a1 !", "a1 a2 a3 !", "a1 a2 !"],
                "unprotected falls-back",
                None,
            ),
            (["a1 !", "a1 q2 !", "a1 q2 !"], "unprotected", None),
            (["a1 !", "a1 a6 !", "a1 a6 !"], "unprotected", None),
            (["a1 q2 !", "a1 a2 !", "a1 a2 !"], "unprotected", None),
            (["a1 !", "a2 a1 !", "a2 a1 !"], "unprotected", None),
            (["a1- !", "a1- a2 !", "a1- a2 !"], "unprotected", None),
        ] {
            let log = log(events);
            let found = verdict(&log, Ending::default());
            assert_eq!(found, expected.parse().unwrap(), "{events:?}");
            let culprit = culprit.map(|last| [192, 0, 2, last].into());
            assert_eq!(
                log.result(Some(Ending::default())).delivered_by,
                culprit,
                "{events:?}"
            );
        }
    }

    #[test]
    fn any_fault_costs_the_verdict() {
        let whole = || log(["a1 !", "a1", "a1"]);
        let unfinished = whole().result(None).verdict.protection;
        assert_eq!(unfinished, Err(Reason::VisitUnfinished));
        let none = Ending::default();
        for (ending, expected) in [
            (Ending { late: 1, ..none }, "fetch-too-slow"),
            (
                Ending {
                    was_turned_away: true,
                    ..none
                },
                "turned-away",
            ),
            (
                Ending {
                    responses: NAMES / 2,
                    ..none
                },
                "protected",
            ),
            (
                Ending {
                    responses: NAMES,
                    ..none
                },
                "protected web-proxy",
            ),
        ] {
            assert_eq!(verdict(&whole(), ending), expected.parse().unwrap());
        }
        for name in 0..NAMES {
            let mut log = whole();
            log.note_fetch(name);
            let is_honest = log.forgery(name).is_none();
            assert_eq!(verdict(&log, none).is_protected(), is_honest);
            assert_ne!(verdict(&log, none).protection, Ok(Protection::Partial));
            log.names[name] = NameLog {
                forgery: log.forgery(name),
                ..NameLog::default()
            };
            assert!(verdict(&log, none).protection.is_err());
        }
    }

    #[test]
    fn no_farm_passes_for_a_second_resolver() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in (2..=60).cycle().take(5000) {
            let mut log = VisitLog::new();
            for name in 0..NAMES {
                for kind in [b'a', b'q'] {
                    log.note_query(name, asker(kind, random.u8(..size), true));
                }
                log.note_fetch(name);
            }
            let found = verdict(&log, Ending::default());
            assert_eq!(found, "unprotected".parse().unwrap());
        }
    }
}
