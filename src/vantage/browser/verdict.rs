//! What the server saw of one visit in, a verdict out.

use std::net::IpAddr;

use crate::grade::{Cause, Protection, Reason, Verdict};

/// A second forged name keeps one lost packet from passing for a refusal.
const TRIALS: u8 = 2;
/// How many resolvers are noted for each name.
const MOST_ASKERS: usize = 12;

/// One of a visit's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Good,
    Forged(u8),
    /// A well signed name, which the page fetches once the forged one of its number has failed.
    Control(u8),
}

/// Something that the server saw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A query for the name's address.
    Asked {
        role: Role,
        resolver: IpAddr,
        dnssec_ok: bool,
    },
    Fetched(Role),
    /// The page asked for the result.
    Finished,
}

/// The events of one visit, in their order, each only the first time.
#[derive(Default)]
pub struct VisitLog(Vec<Event>);

/// What a visit showed.
#[derive(Debug)]
pub struct VisitResult {
    pub verdict: Verdict,
    pub resolvers: Vec<IpAddr>,
    /// The resolver that let the forged name through.
    pub delivered_by: Option<IpAddr>,
}

impl Role {
    /// In the order in which the page fetches them.
    pub fn all() -> impl Iterator<Item = Self> {
        let trials = (1..=TRIALS).flat_map(|number| [Self::Forged(number), Self::Control(number)]);
        [Self::Good].into_iter().chain(trials)
    }

    pub fn label(self) -> String {
        match self {
            Self::Good => "good".into(),
            Self::Forged(number) => format!("forged{number}"),
            Self::Control(number) => format!("control{number}"),
        }
    }
}

impl VisitLog {
    pub fn note(&mut self, event: Event) {
        let is_crowded =
            matches!(event, Event::Asked { role, .. } if self.asks(role).count() >= MOST_ASKERS);
        if !is_crowded && !self.0.contains(&event) {
            self.0.push(event);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&event| event == Event::Finished)
    }

    /// For each query for a name: its place in the log, who asked, and whether with DO.
    fn asks(&self, wanted: Role) -> impl Iterator<Item = (usize, IpAddr, bool)> {
        let events = self.0.iter().enumerate();
        events.filter_map(move |(place, &event)| match event {
            Event::Asked {
                role,
                resolver,
                dnssec_ok,
            } if role == wanted => Some((place, resolver, dnssec_ok)),
            _ => None,
        })
    }

    fn askers(&self, roles: impl IntoIterator<Item = Role>) -> Vec<IpAddr> {
        let mut askers = Vec::new();
        for (_, resolver, _) in roles.into_iter().flat_map(|role| self.asks(role)) {
            if !askers.contains(&resolver) {
                askers.push(resolver);
            }
        }
        askers
    }

    fn has(&self, event: Event) -> bool {
        self.0.contains(&event)
    }

    pub fn result(&self) -> VisitResult {
        let mut forged = (1..=TRIALS).map(Role::Forged);
        let delivered = forged.find(|&role| self.has(Event::Fetched(role)));
        let protection = self.protection(delivered);
        let delivered = delivered.filter(|_| protection.is_ok());
        let fallback = delivered.and_then(|role| self.fallback(role));
        let only_asker = delivered.and_then(|role| match self.askers([role])[..] {
            [only] => Some(only),
            _ => None,
        });
        VisitResult {
            verdict: Verdict::new(
                protection,
                fallback.map(|_| Cause::FallsBack).into_iter().collect(),
            ),
            resolvers: self.askers(Role::all()),
            delivered_by: only_asker.or(fallback),
        }
    }

    fn protection(&self, delivered: Option<Role>) -> Result<Protection, Reason> {
        // An unprotected visit ends sooner, so counting those that were cut short would skew shares.
        if !self.has(Event::Finished) {
            return Err(Reason::VisitUnfinished);
        }
        if let Some(role) = delivered {
            self.asks(role).next().ok_or(Reason::ForgedNameNotAsked)?;
            return Ok(Protection::Unprotected);
        }
        if !self.has(Event::Fetched(Role::Good)) {
            return Err(Reason::GoodNameNotFetched);
        }
        (1..=TRIALS).try_for_each(|number| self.check_refusal(number))?;
        Ok(Protection::Protected)
    }

    fn check_refusal(&self, number: u8) -> Result<(), Reason> {
        let first_ask = |role| self.asks(role).next().map(|(place, ..)| place);
        let forged = first_ask(Role::Forged(number)).ok_or(Reason::ForgedNameNotAsked)?;
        let control = Role::Control(number);
        if first_ask(control) < Some(forged) || !self.has(Event::Fetched(control)) {
            return Err(Reason::VisitUnfinished);
        }
        let mut asks = self.asks(Role::Forged(number));
        let could_validate = asks.any(|(.., dnssec_ok)| dnssec_ok);
        could_validate
            .then_some(())
            .ok_or(Reason::SignaturesNotAsked)
    }

    /// The resolver that the browser went on to: the only one to ask for the forged name that did
    /// not ask for the good one. One of those that did must have asked before it, and with DO.
    fn fallback(&self, forged: Role) -> Option<IpAddr> {
        let usual = self.askers([Role::Good]);
        let (_, first, could_validate) = self.asks(forged).next()?;
        let mut others = self.askers([forged]);
        others.retain(|asker| !usual.contains(asker));
        match others[..] {
            [second] if second != first && could_validate => Some(second),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `good?1` is a query by resolver 1, with DO unless a `-` follows. `good!` is a fetch.
    fn result(events: &str) -> VisitResult {
        let role = |label| Role::all().find(|role| role.label() == label).unwrap();
        let mut log = VisitLog::default();
        for word in events.split(' ') {
            log.note(match word.split_once(['?', '!']) {
                None => Event::Finished,
                Some((label, "")) => Event::Fetched(role(label)),
                Some((label, asker)) => Event::Asked {
                    role: role(label),
                    resolver: [192, 0, 2, asker[..1].parse().unwrap()].into(),
                    dnssec_ok: !asker.ends_with('-'),
                },
            });
        }
        log.result()
    }

    #[test]
    fn only_a_whole_visit_in_its_order_is_protected() {
        const WHOLE: &str =
            "good?1 good! forged1?1 control1?1 control1! forged2?1 control2?1 control2! end";
        assert!(result(WHOLE).verdict.is_protected());
        for word in WHOLE.split(' ').skip(1) {
            let cut = WHOLE.replace(&format!(" {word}"), "");
            assert!(result(&cut).verdict.protection.is_err(), "{cut}");
        }
        for (old, new, reason) in [
            (
                "forged1?1 control1?1",
                "control1?1 forged1?1",
                Reason::VisitUnfinished,
            ),
            ("forged2?1", "forged2?1-", Reason::SignaturesNotAsked),
            ("forged1?1", "forged1!", Reason::ForgedNameNotAsked),
        ] {
            let found = result(&WHOLE.replace(old, new)).verdict.protection;
            assert_eq!(found, Err(reason), "{new}");
        }
    }

    #[test]
    fn the_resolver_that_delivered_is_named_only_where_the_log_shows_it() {
        for (events, verdict, culprit) in [
            ("good?1 forged1?1", "unprotected", Some(1)),
            ("good?1 forged1?2", "unprotected", Some(2)),
            (
                "good?1 forged1?1 forged1?2",
                "unprotected falls-back",
                Some(2),
            ),
            ("good?1 good?2 forged1?1 forged1?2", "unprotected", None),
            ("good?1 forged1?2 forged1?1", "unprotected", None),
            ("good?1 forged1?1 forged1?2 forged1?3", "unprotected", None),
            ("good?1- forged1?1- forged1?2-", "unprotected", None),
        ] {
            let found = result(&format!("{events} good! forged1! end"));
            assert_eq!(found.verdict, verdict.parse().unwrap(), "{events}");
            let culprit = culprit.map(|last| [192, 0, 2, last].into());
            assert_eq!(found.delivered_by, culprit, "{events}");
        }
    }
}
