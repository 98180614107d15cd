//! The outcome of every case that one grade asked, and the causes that they show.

use super::judge::{CaseOutcome, Untested};
use super::results::CaseResults;
use crate::grade::checks::{Checks, comparable};
use crate::grade::{Cause, Diagnosis};
use crate::text::listed;
use crate::zone::cases::{CASES, Case, Role};

/// How many cases a sentence names.
const MOST_NAMED: usize = 5;

/// The cases of one grade, beside its first forgery.
#[derive(Clone, Debug, Default)]
pub struct CaseReport {
    pub(super) outcomes: Vec<(&'static Case, CaseOutcome)>,
    /// A new name with the first forgery was delivered too. So the servers of a pool differ, and
    /// the outcomes are left out, since they were chance.
    pub shows_pool: bool,
}

impl CaseReport {
    pub fn results(&self) -> CaseResults {
        let mut results = CaseResults::default();
        for &(case, outcome) in &self.outcomes {
            if !matches!(outcome, CaseOutcome::Untested(_)) {
                results.note(case, outcome == CaseOutcome::Failed);
            }
        }
        results
    }

    /// `None` if the case was not asked.
    pub fn outcome(&self, case: &Case) -> Option<CaseOutcome> {
        let found = self
            .outcomes
            .iter()
            .find(|(other, _)| other.name == case.name);
        found.map(|&(_, outcome)| outcome)
    }

    /// The cases that should have had a result.
    pub fn untested(&self) -> impl Iterator<Item = (&'static Case, Untested)> {
        self.outcomes
            .iter()
            .filter_map(|&(case, outcome)| match outcome {
                CaseOutcome::Untested(reason) if !case.for_dns64 => Some((case, reason)),
                _ => None,
            })
    }

    /// The cases that a validator may deliver or refuse, with whether this one delivered each.
    pub fn choices(&self) -> impl Iterator<Item = (&'static Case, bool)> {
        let choices = self
            .outcomes
            .iter()
            .filter(|(case, _)| case.role == Role::Choice);
        choices.filter_map(|&(case, outcome)| match outcome {
            CaseOutcome::Untested(_) => None,
            _ => Some((case, outcome == CaseOutcome::Failed)),
        })
    }

    pub fn has_invented_address(&self) -> bool {
        let invented = CaseOutcome::Untested(Untested::Invented);
        self.outcomes
            .iter()
            .any(|&(_, outcome)| outcome == invented)
    }

    /// An extended check may have seen a forgery delivered whose case went untested, as with public
    /// names or an older server.
    pub fn add_deliveries_in(&mut self, checks: &Checks) {
        let values = comparable(Some(&checks.to_json().to_string()));
        let is_seen = |check: &String| {
            values
                .iter()
                .any(|(key, value)| *check == format!("{key}={value}"))
        };
        for (case, outcome) in &mut self.outcomes {
            if matches!(outcome, CaseOutcome::Untested(_)) && case.check.iter().any(is_seen) {
                *outcome = CaseOutcome::Failed;
            }
        }
    }

    /// A resolver that takes every zone with ECDSA for unsigned has one fault, and not one for each
    /// case.
    pub(super) fn discount_without_ecdsa(&mut self) {
        const ECDSA: &str = "changed-data-ecdsa";
        let has = |name: &str, wanted| {
            self.outcomes
                .iter()
                .any(|&(case, outcome)| case.name == name && outcome == wanted)
        };
        if has(ECDSA, CaseOutcome::Failed) && has("changed-data-rsasha256", CaseOutcome::Passed) {
            for (case, outcome) in &mut self.outcomes {
                if case.is_staged()
                    && case.algorithm() == Case::USUAL_ALGORITHM
                    && case.name != ECDSA
                {
                    *outcome = CaseOutcome::Untested(Untested::NeedsEcdsa);
                }
            }
        }
    }

    pub fn diagnoses(&self) -> Vec<Diagnosis> {
        let results = self.results();
        let mut found = Vec::new();
        for (cause, cases) in results.by_cause() {
            let names = named(cases.names());
            let seen = match cause {
                _ if cases.is_empty() => continue,
                Cause::CacheIgnoresCd => "A forged name that one client had fetched with checking disabled (CD) was then given to a client without CD. A new name was refused.".into(),
                Cause::RejectsValidAnswers => format!("It gave SERVFAIL for {names}, while ordinary names beside them resolved."),
                _ => format!("It refused changed data, and delivered {names}."),
            };
            found.push(Diagnosis {
                cases: cases.names(),
                ..Diagnosis::new(cause, seen)
            });
        }
        let is_dns64_fooled = CASES
            .iter()
            .any(|case| case.for_dns64 && results.failed.has(case));
        let invention = match (self.has_invented_address(), is_dns64_fooled) {
            (true, _) => {
                Some("A name in the test zone came back with an address that the zone never gave.")
            }
            (_, true) => {
                Some("An AAAA record came back that was made from a forged A record, as by DNS64.")
            }
            _ => None,
        };
        found.extend(invention.map(|seen| Diagnosis::new(Cause::InventsAddresses, seen)));
        let blanked =
            |(case, reason): (&Case, _)| case.role == Role::Core && reason == Untested::TwinBlanked;
        found.extend(self.untested().any(blanked).then(|| {
            Diagnosis::new(
                Cause::FiltersQueries,
                "It resolves other queries, and gave an empty answer for an A record of the test zone.",
            )
        }));
        found.extend(self.shows_pool.then(|| {
            Diagnosis::new(
                Cause::MixedPool,
                "Some forged names were refused, and new names with the same flaw were delivered.",
            )
        }));
        found
    }
}

/// A list of cases that stays short.
pub fn named(mut names: Vec<String>) -> String {
    if names.len() > MOST_NAMED + 1 {
        let more = names.split_off(MOST_NAMED).len();
        names.push(format!("{more} more"));
    }
    listed(&names)
}
