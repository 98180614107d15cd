//! What the results of one vantage point, probe or visitor network amount to.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::analysis::grade_counts::GroupNames;
use crate::analysis::shares::ServiceLevel;
use crate::clock::Millis;
use crate::grade::{Cause, Protection, Verdict};
use crate::input::Resolver;
use crate::input::holders::ResolverOwner;

/// Resolvers that a client grades within this time are those that it has together.
const ONE_ROUND: Millis = 600_000;

/// One grade or visit, or several grades taken together.
#[derive(Clone)]
pub struct Measurement {
    pub time: Millis,
    /// When its last reply came.
    pub until: Millis,
    /// A visit has none: it is about all the visitor's resolvers.
    pub resolver: Option<Resolver>,
    pub verdict: Option<Verdict>,
    pub level: Option<ServiceLevel>,
    pub owner: Option<ResolverOwner>,
    pub groups: Rc<GroupNames>,
}

/// The recent results of one client.
#[derive(Default)]
pub struct Client {
    latest_round: Vec<Measurement>,
    /// The last earlier round that gave a verdict.
    earlier: Option<Measurement>,
    times: VecDeque<Millis>,
}

impl Measurement {
    pub fn protection(&self) -> Option<Protection> {
        self.verdict?.protection.ok()
    }

    /// A client tries its next resolver after a failure, so the lowest rank decides.
    fn rank(&self) -> u8 {
        match self.verdict.map(|verdict| verdict.protection) {
            Some(Ok(Protection::Unprotected)) => 0,
            Some(Ok(Protection::Partial)) => 1,
            Some(Err(reason)) if !reason.is_out_of_service() => 2,
            Some(Ok(Protection::Protected)) => 3,
            Some(Ok(Protection::Broken)) => 4,
            Some(Err(_)) | None => 5,
        }
    }

    fn of_round(round: &[Self]) -> Option<Self> {
        let mut all = round.iter().min_by_key(|one| one.rank())?.clone();
        let falls_back = matches!(
            all.protection(),
            Some(Protection::Unprotected | Protection::Partial)
        ) && round
            .iter()
            .any(|one| one.protection() == Some(Protection::Protected));
        if let Some(verdict) = &mut all.verdict {
            let each = round.iter().filter_map(|one| one.verdict);
            verdict.causes = (each.flat_map(|one| one.causes.iter()))
                .chain(falls_back.then_some(Cause::FallsBack))
                .collect();
        }
        // A fault must not be laid at the door of another resolver's owner.
        let owners = round.iter().filter_map(|one| one.owner);
        all.owner = all.owner.and(owners.reduce(ResolverOwner::and));
        Some(all)
    }
}

impl Client {
    pub fn add(&mut self, new: Measurement) {
        self.times.push_back(new.time);
        if self
            .latest_round
            .iter()
            .any(|old| new.until + ONE_ROUND < old.time)
        {
            return;
        }
        // The page tells visitors how to become protected, and then to test again.
        let is_retest = |old: Measurement| {
            let is_soon = new.time <= old.time + ONE_ROUND;
            old.resolver.is_none() && is_soon && old.rank() < 2
        };
        if new.protection() == Some(Protection::Protected) && self.latest().is_some_and(is_retest) {
            return;
        }
        let is_next_round =
            |old: &Measurement| old.resolver == new.resolver || new.time > old.until + ONE_ROUND;
        if self.latest_round.iter().any(is_next_round) {
            self.earlier = self.latest().filter(|one| one.protection().is_some());
            self.latest_round.clear();
        }
        self.latest_round.push(new);
    }

    /// Returns whether anything is left.
    pub fn forget_before(&mut self, time: Millis) -> bool {
        self.times.retain(|&other| other >= time);
        self.earlier.take_if(|earlier| earlier.time < time);
        !self.times.is_empty()
    }

    /// Its latest round, with the time at which that began.
    pub fn latest_round(&self) -> Option<Measurement> {
        Some(Measurement {
            time: self.latest_round.first()?.time,
            ..Measurement::of_round(&self.latest_round)?
        })
    }

    /// Its latest round with a verdict, or else its latest.
    pub fn latest(&self) -> Option<Measurement> {
        let latest = Measurement::of_round(&self.latest_round)?;
        let earlier = self.earlier.clone();
        earlier
            .filter(|_| latest.protection().is_none())
            .or(Some(latest))
    }

    /// The times of its grades or visits.
    pub fn times(&self) -> impl ExactSizeIterator<Item = Millis> {
        self.times.iter().copied()
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;

    /// Each result is a minute, the last byte of a resolver's address or `visit`, and a verdict.
    fn latest(results: &str) -> Option<Verdict> {
        let mut client = Client::default();
        for result in results.split(", ") {
            let [minute, resolver, verdict] = result.splitn(3, ' ').collect::<Vec<_>>()[..] else {
                panic!("{result}")
            };
            let (first, last) = minute.split_once('-').unwrap_or((minute, minute));
            client.add(Measurement {
                time: first.parse::<Millis>().unwrap() * 60_000,
                until: last.parse::<Millis>().unwrap() * 60_000,
                resolver: resolver
                    .parse()
                    .ok()
                    .map(|last| SocketAddr::from(([192, 0, 2, last], 53)).into()),
                verdict: verdict.parse().ok(),
                level: None,
                owner: None,
                groups: Rc::default(),
            });
        }
        client.latest()?.verdict
    }

    #[test]
    fn a_client_is_as_protected_as_its_weakest_working_resolver_of_late() {
        for (results, expected) in [
            ("0 1 protected, 0 2 unprotected", "unprotected falls-back"),
            ("0 1 protected, 0 2 silent", "protected"),
            ("0 1 protected, 0 2 queries-missing", "queries-missing"),
            ("0 1 broken, 0 2 protected", "protected"),
            ("0 1 broken, 0 2 refuses", "broken"),
            ("0 1 protected, 1 1 unprotected", "unprotected"),
            ("0 1 unprotected, 60 2 protected", "protected"),
            (
                "0-12 1 unprotected, 12 2 protected",
                "unprotected falls-back",
            ),
            ("0 visit unprotected, 2 visit protected", "unprotected"),
            (
                "0 visit unprotected, 1 visit turned-away, 2 visit protected",
                "unprotected",
            ),
            ("0 visit unprotected, 20 visit protected", "protected"),
            ("60 1 unprotected, 0 1 protected", "unprotected"),
            ("0 1 protected, 60 1 silent, 120 1 silent", "protected"),
        ] {
            assert_eq!(latest(results), expected.parse().ok(), "{results}");
        }
    }
}
