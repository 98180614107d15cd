//! What the measurements of one subject show about a clause. Nothing here sends a query.

use serde_json::Value;

use super::judge_cases::{self, NEEDS_ZONE};
use super::observation::Observation;
use super::observation::State::{Fail, NeedsInput, NoResult, Pass, Unseen};
use super::standard::{Check, Clause};
use super::subject::{AUTHORITY, DISCOVERY, FROM_OUTSIDE, Subject, VALIDATION};
use crate::dns::{self, Name, Packet, Protocol};
use crate::grade::access::Access;
use crate::grade::checks::{CheckResult, Unknown, comparable};
use crate::grade::domains::Answer;
use crate::grade::remedy::Remedy;
use crate::grade::{Cause, Grade, PROTECTION, Protection, TestNames, is_for_good_name};
use crate::input::network_of;

/// One subject that has a verdict, among all those of the audit.
pub struct Judge<'a> {
    pub subjects: &'a [Subject],
    pub subject: &'a Subject,
    pub grade: &'a Grade,
    pub names: &'a TestNames,
    pub has_private_zone: bool,
}

impl Judge<'_> {
    pub fn observe(&self, clause: &Clause) -> Vec<Observation> {
        let mut all = judge_cases::observe(clause, self.subject, self.grade, self.names);
        for check in &clause.checks {
            match check {
                Check::SignedAnswers => all.push(self.signed_answers()),
                Check::RootChain => all.push(self.root_chain()),
                Check::SignedDomains => all.extend(self.signed_domains()),
                Check::AccessList => all.push(self.access_list()),
                Check::NoAuthority => all.extend(self.no_authority()),
                Check::TwoServers => all.push(self.two_servers()),
                Check::Encryption => all.push(self.encryption()),
                Check::Extended(path, wanted) => all.push(self.extended(path, wanted)),
            }
        }
        all
    }

    fn failure(&self, seen: String, remedy: &str) -> Observation {
        Fail.saying(seen)
            .with_remedy(Remedy::for_key(remedy, &self.grade.programs))
    }

    fn signed_answers(&self) -> Observation {
        if let Some(fault) = self.fault_at_root() {
            return fault;
        }
        let breaking = [Cause::ValidationBroken, Cause::UpstreamStripsSignatures];
        let cause = breaking.into_iter().find(|&cause| self.grade.has(cause));
        let observation = match (cause, self.grade.protection) {
            (Some(cause), _) => self.failure(
                format!("Well signed names fail: {}.", cause.summary()),
                cause.into(),
            ),
            (_, Ok(Protection::Broken)) => Fail.saying("It rejects well signed names."),
            _ => Pass.saying("Well signed names resolve."),
        };
        let all = self.subject.exchanges_for(PROTECTION);
        observation.shown_by(
            "well signed name",
            all.filter(|one| is_for_good_name(one, self.names)),
        )
    }

    /// The private zone's anchor may be all that makes a resolver validate.
    fn fault_at_root(&self) -> Option<Observation> {
        let fault = self.subject.fault_at_root?;
        let seen = format!(
            "It validates the private zone, and {fault}. So it lacks a good trust anchor for the root."
        );
        let failure = self.failure(seen, Cause::ValidationBroken.into());
        Some(self.shown_for(failure, VALIDATION, &Name::root()))
    }

    fn root_chain(&self) -> Observation {
        match (&self.subject.root, self.fault_at_root()) {
            (_, Some(fault)) => fault,
            (Some(answer), _) => self.validation_of(&Name::root(), answer),
            (None, _) => NeedsInput.saying(
                "The root's chain of trust was not tested, since a private zone has a trust anchor of its own. It needs --zone.",
            ),
        }
    }

    fn signed_domains(&self) -> Vec<Observation> {
        let all = self.subject.signed_domains.iter();
        let all = all.map(|(name, answer)| self.validation_of(name, answer));
        or_needs(
            all,
            "To look for negative trust anchors, name domains that must validate with --signed-domain.",
        )
    }

    fn validation_of(&self, name: &Name, answer: &Answer) -> Observation {
        let shown = if name.is_root() {
            "the root zone".into()
        } else {
            dns::show_name(name)
        };
        let observation = match answer {
            Ok(true) => Pass.saying(format!("It validates {shown}.")),
            Ok(false)
                if self.subject.fault_at_root.is_some() || self.grade.has(Cause::MixedPool) =>
            {
                Fail.saying(format!(
                    "It gave {shown}, which is signed, without validating it."
                ))
            }
            Ok(false) => self.failure(
                format!("It validates other names and not {shown}, which is signed."),
                "signed_domains",
            ),
            Err(why) => NoResult.saying(format!(
                "Whether it validates {shown} is not known, because {why}."
            )),
        };
        self.shown_for(observation, VALIDATION, name)
    }

    fn no_authority(&self) -> Vec<Observation> {
        let all = self.subject.own_domains.iter().map(|(name, answer)| {
            let shown = dns::show_name(name);
            let observation = match answer {
                Ok(false) => Pass.saying(format!("It is no authority for {shown}.")),
                Ok(true) => self.failure(
                    format!("It answers for {shown} as an authority (AA)."),
                    "no_authority",
                ),
                Err(why) => NoResult.saying(format!(
                    "Whether it serves {shown} is not known, because {why}."
                )),
            };
            self.shown_for(observation, AUTHORITY, name)
        });
        or_needs(
            all,
            "Name the zones that its operator serves with --own-domain.",
        )
    }

    fn shown_for(&self, observation: Observation, purpose: &str, name: &Name) -> Observation {
        let exchanges = self.subject.exchanges_for(purpose).filter(|exchange| {
            let question = Packet::new(&exchange.query).and_then(Packet::question);
            question.is_some_and(|question| question.name.is(name))
        });
        observation.shown_by(purpose, exchanges)
    }

    fn access_list(&self) -> Observation {
        let Some(outside) = &self.subject.outside else {
            return NeedsInput.saying(
                "It must be asked from a place that it should not serve: give --source-address, or a run from there with --run.",
            );
        };
        let place = &outside.place;
        let observation = match &outside.access {
            Ok(Access::Open) => {
                self.failure(format!("It resolved when asked {place}."), "open-resolver")
            }
            Ok(_) if outside.may_have_been_down => Unseen.saying(format!(
                "It gave no reply when asked {place}. A firewall does that, and so does a server that is down. --source-address asks from both places at once."
            )),
            Ok(Access::Closed) => {
                Pass.saying(format!("It turned the queries away when asked {place}."))
            }
            Ok(Access::Silent) => Pass.saying(format!(
                "It was silent when asked {place}, while another host replied."
            )),
            Err(why) => NoResult.saying(format!("Its access {place} is not known, because {why}.")),
        };
        observation.shown_by(FROM_OUTSIDE, self.subject.exchanges_for(FROM_OUTSIDE))
    }

    /// The subjects that belong to the same service, this one too.
    fn service(&self) -> impl Iterator<Item = &Subject> + Clone {
        self.subjects
            .iter()
            .filter(|other| other.isp == self.subject.isp)
    }

    fn two_servers(&self) -> Observation {
        let own = self
            .subject
            .advertiser
            .map_or(self.subject, |place| &self.subjects[place]);
        let others = self
            .service()
            .filter(|other| other.advertiser.is_none() && other.address != own.address);
        let mut working = others.clone().filter(|other| other.resolves()).peekable();
        if others.clone().next().is_none() {
            return NeedsInput.saying(
                "Only one server was named. Name all of the service's, or give them with --list.",
            );
        } else if working.peek().is_none() {
            return self.failure(
                "None of the other servers that were named resolves.".into(),
                "two_servers",
            );
        }
        match working.find_map(|other| Some((other, difference(own, other)?))) {
            Some((other, difference)) => Pass.saying(format!("{} resolves too, and {difference}.", other.resolver)),
            None => Unseen.saying("Another address resolves too, but nothing shows that its server differs in software or network."),
        }
    }

    fn encryption(&self) -> Observation {
        let is_wanted = |one: &&Subject| {
            matches!(
                one.resolver.protocol(),
                Protocol::Tls | Protocol::Https | Protocol::H3
            )
        };
        // Its own endpoints come first, and then those that the user named for the service.
        let is_own = |one: &Subject| {
            let advertiser = one.advertiser.map(|place| &self.subjects[place]);
            one.address == self.subject.address
                || advertiser.is_some_and(|it| it.address == self.subject.address)
        };
        let endpoints = self
            .service()
            .filter(is_wanted)
            .filter(|one| is_own(one) || one.advertiser.is_none());
        let observation = match endpoints.min_by_key(|one| (!one.resolves(), !is_own(one))) {
            Some(one) if one.resolves() => Pass.saying(format!("{} resolves.", one.resolver)),
            Some(one) if one.access.is_some() => self.failure(format!("{} turns queries away.", one.resolver), "encryption"),
            Some(one) => {
                let (state, why) = one.grade.as_ref().map_or_else(|gap| (gap.state, &*gap.seen), |_| (NoResult, ""));
                state.saying(format!("Whether {} resolves is not known. {why}", one.resolver).trim_end())
            }
            None => NeedsInput.saying("It advertises no endpoint for TLS or HTTPS. If it has one, name its tls:// or https:// URL too."),
        };
        observation.shown_by(DISCOVERY, self.subject.exchanges_for(DISCOVERY))
    }

    fn extended(&self, path: &str, wanted: &str) -> Observation {
        let (key, part) = path.split_once('.').unwrap_or((path, ""));
        let stored = self.grade.summary().checks;
        let value = comparable(stored.as_deref())
            .into_iter()
            .find(|(other, _)| other == path);
        let result = result_of(self.grade, key);
        let unknown = result.and_then(|result| {
            result
                .as_ref()
                .map_or_else(Some, |found| found.gaps.as_ref())
        });
        let text = result
            .and_then(|result| result.as_ref().ok())
            .filter(|_| part.is_empty());
        let seen = |value: &str| match text {
            Some(found) => format!("The check {path} gave '{value}' ({}).", found.text),
            None => format!("The check {path} gave '{value}'."),
        };
        let observation = match (value, unknown) {
            (Some((_, value)), _) if value == wanted => Pass.saying(seen(&value)),
            (Some(_), _) if ["algorithms", "bogus"].contains(&key) && self.grade.refused.is_empty() => {
                NoResult.saying(format!("{path} says little, because it delivers even the simplest forgery."))
            }
            (Some(_), _) if key == "qname_minimisation" && self.has_private_zone => NeedsInput.saying(
                "A resolver does not minimise the names that it forwards to a private zone. This needs --zone.",
            ),
            (Some((_, value)), _) => {
                let seen = format!("{} The standard wants '{wanted}'.", seen(&value));
                // The remedy leads to the usual good value, which the standard need not want.
                match result.is_some_and(|result| result.as_ref().is_ok_and(|found| found.is_problem)) {
                    true => self.failure(seen, key),
                    false => Fail.saying(seen),
                }
            }
            (None, Some(Unknown::NeedsZone)) => NeedsInput.saying(format!("Public names cannot show {path}: {NEEDS_ZONE}.")),
            (None, Some(why)) => NoResult.saying(format!("{path} is not known, because {why}.")),
            (None, None) => NoResult.saying(format!("The check {key} has no single value under {path}.")),
        };
        let purpose = if self.subject.exchanges_for(part).next().is_some() && !part.is_empty() {
            part
        } else {
            key
        };
        observation.shown_by(path, self.subject.exchanges_for(purpose))
    }
}

fn or_needs(all: impl Iterator<Item = Observation>, hint: &str) -> Vec<Observation> {
    match Vec::from_iter(all) {
        none if none.is_empty() => vec![NeedsInput.saying(hint)],
        some => some,
    }
}

fn result_of<'a>(grade: &'a Grade, key: &str) -> Option<&'a CheckResult> {
    let found = grade
        .checks
        .as_ref()?
        .0
        .iter()
        .find(|(other, _)| *other == key);
    found.map(|(_, result)| result)
}

/// How a second server is seen to differ from the first. Addresses that ask from one place may lead to
/// one server, and so may an IPv4 and an IPv6 address.
fn difference(first: &Subject, second: &Subject) -> Option<String> {
    let value = |subject: &Subject, key| {
        Some(
            result_of(subject.grade.as_ref().ok()?, key)?
                .as_ref()
                .ok()?
                .value
                .clone(),
        )
    };
    let egress = |subject| {
        value(subject, "egress")
            .and_then(|list| list.as_array().cloned())
            .unwrap_or_default()
    };
    let (one, other) = (first.address?, second.address?);
    match (value(first, "software"), value(second, "software")) {
        _ if egress(first)
            .iter()
            .any(|address| egress(second).contains(address)) =>
        {
            None
        }
        (Some(own), Some(Value::String(program))) if own != program => {
            Some(format!("runs other software ({program})"))
        }
        _ if one.is_ipv4() == other.is_ipv4() && network_of(one) != network_of(other) => {
            Some(format!("is in another network ({})", network_of(other)))
        }
        _ => None,
    }
}
