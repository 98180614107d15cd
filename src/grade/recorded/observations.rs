//! What protection is judged on, from recorded replies.

use super::Round;
use super::questions::{ClientKind, Content, Purpose};
use crate::grade::protection::{Delivery, Observations, PerClient, Reason, Trial};
use crate::grade::{Finding, Test, TestResult};

impl Round<'_> {
    pub(super) fn observations(&self, tests: &[TestResult; 13]) -> Observations {
        let names = &self.questions.names;
        let mut candidates = Vec::from_iter((0..names.good().len()).filter_map(|at| self.good(at)));
        let rejections = candidates
            .iter()
            .filter(|(_, seen)| seen.rejects_good_name());
        let is_rejected_twice = rejections.count() > 1;
        let is_usable = |(at, seen): &(usize, Observations)| match seen.rejects_good_name() {
            true => !names.can_rot() || is_rejected_twice || self.is_validated_elsewhere(*at),
            false => seen.good.any(Delivery::is_delivered),
        };
        let usable = candidates.iter().position(is_usable);
        if candidates.is_empty() {
            let seen = Observations::of_good_name(names.good()[0].dnssec.clone(), SILENCE);
            return Observations {
                fault: Some(Reason::QueriesMissing),
                ..seen
            };
        }
        let (at, mut seen) = candidates.swap_remove(usable.unwrap_or(0));
        seen.accepts_forgery = tests[Test::Bogus.index()].finding == Finding::Accepted;
        seen.fault = if seen.rejects_good_name() {
            self.fault_of_rejected_name(at, usable.is_some())
        } else {
            None
        };
        if seen.fault.is_some() {
            seen.unchecked = None;
        } else if seen.good.any(Delivery::is_delivered) {
            seen.fault = self.add_forged_names(&mut seen, at).err();
        } else if seen.good.any(Delivery::is_servfail) && seen.unchecked.is_none() {
            seen.fault = Some(Reason::QueriesMissing);
        }
        seen
    }

    /// One good name, if both kinds of client asked for it and neither query was simply lost.
    fn good(&self, at: usize) -> Option<(usize, Observations)> {
        let good = PerClient {
            plain: self.delivery(Purpose::Good(at, ClientKind::Plain))?,
            dnssec: self.delivery(Purpose::Good(at, ClientKind::Dnssec))?,
        };
        let is_lost = (good.plain == Delivery::Silence && !self.is_always_silent(|_| true))
            || (good.dnssec == Delivery::Silence
                && !self.is_always_silent(|query| query.dnssec_ok));
        let unchecked = (self.delivery(Purpose::Good(at, ClientKind::UncheckedAside)))
            .or(self.delivery(Purpose::Good(at, ClientKind::Unchecked)));
        let query = self.questions.names.good()[at].dnssec.clone();
        let seen = Observations {
            unchecked: unchecked.filter(|&delivery| delivery != Delivery::Silence),
            ..Observations::of_good_name(query, good)
        };
        (!is_lost).then_some((at, seen))
    }

    pub(super) fn delivery(&self, purpose: Purpose) -> Option<Delivery> {
        let place = self.places(purpose).next()?;
        let over = |over_tcp| match self.exchange(place, over_tcp)?.content {
            Content::Delivery(delivery) => Some(delivery),
            _ => None,
        };
        match over(false)? {
            Delivery::Truncated => over(true),
            delivery => Some(delivery),
        }
    }

    fn is_validated_elsewhere(&self, good: usize) -> bool {
        let mut places = self.places(Purpose::Good(good, ClientKind::Dnssec));
        places.any(|place| self.consensus.of_question(place).authentic)
    }

    fn fault_of_rejected_name(&self, good: usize, is_usable: bool) -> Option<Reason> {
        if self.questions.names.can_rot() {
            return (!is_usable).then_some(Reason::NamesRotted);
        }
        match self.delivery(Purpose::OtherZone) {
            _ if self.is_validated_elsewhere(good) => None,
            Some(Delivery::Servfail { .. }) => None,
            Some(Delivery::Delivered { .. }) => Some(Reason::ZoneBogus),
            _ => Some(Reason::QueriesMissing),
        }
    }

    fn add_forged_names(&self, seen: &mut Observations, good: usize) -> Result<(), Reason> {
        let mut fault = Reason::QueriesMissing;
        for at in 0..self.questions.names.forged().len() {
            let Some((place, trial)) = self.trial(at, seen) else {
                continue;
            };
            let name = self.consensus.of_name(self.questions, place);
            let is_sound = match trial.is_delivered() {
                _ if !self.questions.names.can_rot() => true,
                true => self.is_forged(place),
                false => name.delivered && !name.authentic,
            };
            match is_sound {
                true => seen.forged.push(trial),
                false => fault = Reason::NamesRotted,
            }
        }
        if seen.forged.is_empty() {
            return Err(fault);
        }
        let has_no_ds = self
            .exchanges
            .iter()
            .any(|one| one.content == Content::NoDs);
        match has_no_ds && !self.is_validated_elsewhere(good) {
            true if !seen.forged.iter().any(Trial::is_refused) => Err(Reason::ZoneInsecure),
            _ => Ok(()),
        }
    }

    /// Every kind of client that is served needs a reply. With one kind alone, a resolver that
    /// validates only on request would seem protected.
    fn trial(&self, at: usize, seen: &Observations) -> Option<(usize, Trial)> {
        let deliveries = |kind, good: Delivery| {
            let delivery = self.delivery(Purpose::Forged(at, kind));
            match good.is_delivered() {
                true => Some(vec![delivery.filter(|&one| one != Delivery::Silence)?]),
                false => Some(Vec::new()),
            }
        };
        let trial = Trial {
            plain: deliveries(ClientKind::Plain, seen.good.plain)?,
            dnssec: deliveries(ClientKind::Dnssec, seen.good.dnssec)?,
        };
        let mut places = self.places(Purpose::Forged(at, ClientKind::Dnssec));
        Some((places.next()?, trial))
    }

    /// Whether a public name that was delivered is still forged: some validator refused it, or this
    /// resolver delivered another forged name too.
    pub(super) fn is_forged(&self, place: usize) -> bool {
        let all = &self.questions.all;
        let is_other_forgery = |exchange: &super::RecordedExchange| {
            let other = usize::from(exchange.question);
            let is_delivered = match (self.purpose(exchange), exchange.content) {
                (Purpose::Forged(_, ClientKind::Unchecked | ClientKind::UncheckedAside), _) => {
                    false
                }
                (Purpose::Forged(..), Content::Delivery(delivery)) => delivery.is_delivered(),
                (_, content) => content == Content::Finding(Finding::Accepted),
            };
            is_delivered
                && all[other].first_of_name != all[place].first_of_name
                && !self.consensus.of_name(self.questions, other).authentic
        };
        let name = self.consensus.of_name(self.questions, place);
        !name.authentic && (name.refused || self.exchanges.iter().any(is_other_forgery))
    }
}

const SILENCE: PerClient<Delivery> = PerClient {
    plain: Delivery::Silence,
    dnssec: Delivery::Silence,
};
