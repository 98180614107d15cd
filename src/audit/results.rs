//! The result of each clause for each resolver, and whether the audit as a whole is met.

use super::judge::Judge;
use super::observation::{Observation, State};
use super::standard::{Clause, Standard};
use super::subject::Subject;
use crate::clock::{self, Millis};
use crate::grade::remedy::Remedy;
use crate::grade::{Protection, TestNames};
use crate::input::Resolver;
use crate::output::{Columns, columns};
use crate::text::{counted, listed, listed_briefly};

const PRIVATE_ZONE: &str = "The test zone is private, so the root's chain of trust was not tested.";

/// All that an audit found.
pub struct Audit<'a> {
    pub standard: &'a Standard,
    pub time: Millis,
    /// The test names, in words.
    pub names: String,
    pub has_private_zone: bool,
    /// Why some resolvers of the list were not tested at all.
    pub unread: Option<String>,
    pub resolvers: Vec<Audited<'a>>,
}

/// The results of one resolver or advertised endpoint.
pub struct Audited<'a> {
    pub resolver: Resolver,
    pub advertised_by: Option<Resolver>,
    pub protection: Option<Protection>,
    pub clauses: Vec<ClauseResult<'a>>,
    pub notes: Vec<String>,
}

/// One clause for one resolver.
pub struct ClauseResult<'a> {
    pub clause: &'a Clause,
    /// The worst state among the observations, whatever a waiver says.
    pub state: State,
    pub is_waived: bool,
    pub reason: String,
    pub observations: Vec<Observation>,
}

/// A row of JSON.
pub struct Row<'a> {
    audit: &'a Audit<'a>,
    audited: &'a Audited<'a>,
    result: &'a ClauseResult<'a>,
}

impl<'a> Audit<'a> {
    pub fn new(
        standard: &'a Standard,
        subjects: &[Subject],
        names: &TestNames,
        has_private_zone: bool,
        time: Millis,
    ) -> Self {
        let audited = |subject: &Subject| {
            let advertised_by = subject
                .advertiser
                .map(|place| subjects[place].resolver.clone());
            let covered = Vec::from_iter([&subject.resolver].into_iter().chain(&advertised_by));
            let result = |clause: &'a Clause| {
                let observations = match &subject.grade {
                    _ if !clause.is_measured() => Vec::new(),
                    Ok(grade) => Judge {
                        subjects,
                        subject,
                        grade,
                        names,
                        has_private_zone,
                    }
                    .observe(clause),
                    Err(gap) => vec![gap.clone()],
                };
                ClauseResult::new(clause, observations).with_waiver(standard, &covered, time)
            };
            Audited {
                resolver: subject.resolver.clone(),
                clauses: standard.clauses.iter().map(result).collect(),
                advertised_by: advertised_by.clone(),
                protection: subject
                    .grade
                    .as_ref()
                    .ok()
                    .and_then(|grade| grade.protection()),
                notes: subject.notes.clone(),
            }
        };
        let mut resolvers = Vec::from_iter(subjects.iter().map(audited));
        for (place, subject) in subjects.iter().enumerate() {
            let is_plain_twin = |other: &Subject| {
                !other.resolver.is_encrypted() && other.address == subject.address
            };
            let twin = subject
                .advertiser
                .or(subjects.iter().position(is_plain_twin));
            let twin = twin.filter(|_| subject.resolver.is_encrypted());
            let note = twin.and_then(|twin| resolvers[place].difference_from(&resolvers[twin]));
            resolvers[place].notes.extend(note);
        }
        let names = names.zone().map_or("public names".into(), |zone| {
            format!("the zone {}", crate::dns::show_name(zone))
        });
        Self {
            standard,
            time,
            names,
            has_private_zone,
            unread: None,
            resolvers,
        }
    }

    /// Whether a gate should let the resolvers pass.
    pub fn is_met(&self) -> bool {
        self.unread.is_none() && self.resolvers.iter().all(Audited::is_met)
    }

    /// What a reader must know beside the results.
    pub fn caveats(&self) -> Vec<String> {
        let private = self.has_private_zone.then(|| PRIVATE_ZONE.into());
        self.unread.iter().cloned().chain(private).collect()
    }

    /// The clauses for which some resolver has such a result.
    fn clauses_where(&self, is_wanted: fn(&ClauseResult) -> bool) -> Vec<String> {
        let results = || self.resolvers.iter().flat_map(|audited| &audited.clauses);
        let has = |clause: &&Clause| {
            results().any(|one| one.clause.name == clause.name && is_wanted(one))
        };
        self.standard
            .clauses
            .iter()
            .filter(has)
            .map(|clause| clause.name.clone())
            .collect()
    }

    /// The clauses that are waived or not tested, so that nobody takes them for passed.
    pub fn gaps(&self) -> Option<String> {
        let kinds = [
            ("Waived", self.clauses_where(|one| one.is_waived)),
            (
                "Not tested",
                self.clauses_where(|one| one.word() == "not-tested"),
            ),
        ];
        let told = kinds.iter().filter(|(_, names)| !names.is_empty());
        let whose = if self.resolvers.len() > 1 {
            " for at least one resolver"
        } else {
            ""
        };
        let told =
            Vec::from_iter(told.map(|(kind, names)| format!("{kind}{whose}: {}.", listed(names))));
        (!told.is_empty()).then(|| told.join(" "))
    }

    /// The whole audit in a sentence, which is no score.
    pub fn headline(&self) -> String {
        let failed = self.clauses_where(|one| one.word() == "fail");
        let without_result = self.clauses_where(|one| one.fails_audit());
        let lacking = self.resolvers.iter().filter(|one| !one.is_met());
        let lacking = Vec::from_iter(lacking.map(|one| one.resolver.to_string()));
        let failing = self
            .resolvers
            .iter()
            .filter(|one| one.clauses.iter().any(|it| it.word() == "fail"));
        match (&Vec::from_iter(failing)[..], self.resolvers.len()) {
            ([one], _) => format!("{} fails {}.", one.resolver, listed(&failed)),
            ([], 2..) if !lacking.is_empty() => format!(
                "No clause failed, but results are missing for {}.",
                listed_briefly(lacking, 3)
            ),
            ([], _) if !without_result.is_empty() => format!(
                "No clause failed, but there is no result for {}.",
                listed(&without_result)
            ),
            ([], _) if !self.is_met() => {
                "No clause failed, but not every resolver was tested.".into()
            }
            ([], _) if self.clauses_where(|one| one.is_waived).is_empty() => {
                "No clause that was tested failed.".into()
            }
            ([], _) => "No clause that was tested failed, apart from those that are waived.".into(),
            (failing, all) => format!(
                "{} of {} fail at least one of {}.",
                failing.len(),
                counted(all as u64, "resolver", "resolvers"),
                listed(&failed)
            ),
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.resolvers.iter().flat_map(move |audited| {
            audited.clauses.iter().map(move |result| Row {
                audit: self,
                audited,
                result,
            })
        })
    }
}

impl Audited<'_> {
    /// No gate passes a resolver that it did not test. An advertised endpoint may be left alone.
    pub fn is_untested(&self) -> bool {
        let is_decided = |one: &ClauseResult| matches!(one.state, State::Pass | State::Fail);
        self.advertised_by.is_none() && !self.clauses.iter().any(is_decided)
    }

    fn is_met(&self) -> bool {
        !self.is_untested() && !self.clauses.iter().any(ClauseResult::fails_audit)
    }

    pub fn title(&self) -> String {
        let by = self.advertised_by.as_ref();
        by.map_or(self.resolver.to_string(), |by| {
            format!("{}, advertised by {by}", self.resolver)
        })
    }

    fn difference_from(&self, other: &Self) -> Option<String> {
        let protection = self
            .protection
            .zip(other.protection)
            .filter(|(own, its)| own != its);
        let protection = protection.map(|(own, its)| format!("it is {own}, and that one is {its}"));
        let clauses = self
            .clauses
            .iter()
            .zip(&other.clauses)
            .filter_map(|(own, its)| match (own.state, its.state) {
                (State::Fail, State::Pass) => {
                    Some(format!("only this one fails {}", own.clause.name))
                }
                (State::Pass, State::Fail) => {
                    Some(format!("only that one fails {}", own.clause.name))
                }
                _ => None,
            });
        let all = Vec::from_iter(protection.into_iter().chain(clauses));
        (!all.is_empty())
            .then(|| format!("It differs from {}: {}.", other.resolver, all.join("; ")))
    }
}

impl<'a> ClauseResult<'a> {
    fn new(clause: &'a Clause, mut observations: Vec<Observation>) -> Self {
        observations.sort_by_key(|one| one.state);
        let state = observations.first().map_or(State::Unseen, |one| one.state);
        // Beside a failure, what passed would only distract. A clause that is tested in part says which.
        let is_told = |one: &&Observation| state != State::Fail || one.state == State::Fail;
        let mut sentences = Vec::from_iter(
            observations
                .iter()
                .filter(is_told)
                .map(|one| one.seen.clone()),
        );
        sentences.dedup();
        let is_any_seen = observations.iter().any(|one| one.state == State::Pass);
        sentences.extend(clause.not_seen.as_ref().and_then(|part| match state {
            _ if observations.is_empty() => {
                Some(format!("This cannot be seen from outside: {part}."))
            }
            State::Fail => None,
            _ => is_any_seen.then(|| format!("Not seen: {part}.")),
        }));
        Self {
            clause,
            state,
            is_waived: false,
            reason: sentences.join(" "),
            observations,
        }
    }

    fn with_waiver(mut self, standard: &Standard, resolvers: &[&Resolver], time: Millis) -> Self {
        if let Some(waiver) = standard
            .waiver(self.clause, resolvers)
            .filter(|_| self.fails_audit())
        {
            let day = clock::format_date(waiver.last_day);
            self.is_waived = waiver.holds_at(time);
            self.reason = match self.is_waived {
                true => format!("Waived until {day} ({}). {}", waiver.reason, self.reason),
                false => format!("{} Its waiver ended on {day}.", self.reason),
            };
        }
        self
    }

    pub fn word(&self) -> &'static str {
        match self.state {
            _ if self.is_waived => "waived",
            State::Pass => "pass",
            State::Fail => "fail",
            State::NoResult | State::NeedsInput | State::Unseen => "not-tested",
        }
    }

    pub fn fails_audit(&self) -> bool {
        !self.is_waived && self.state <= State::NoResult
    }

    /// Each remedy once.
    pub fn remedies(&self) -> Vec<&Remedy> {
        let mut all = Vec::from_iter(self.observations.iter().flat_map(|one| &one.remedies));
        all.retain(|remedy| !remedy.general.is_empty());
        all.dedup_by_key(|remedy| remedy.to_string());
        all
    }

    /// The remedies as one paragraph.
    pub fn remedy(&self) -> Option<String> {
        let all = Vec::from_iter(self.remedies().iter().map(ToString::to_string));
        (!all.is_empty()).then(|| all.join(" "))
    }
}

impl Row<'_> {
    pub fn columns() -> Columns<Self> {
        columns! { row: Self;
            "resolver" => row.audited.resolver.to_string(),
            "standard" => row.audit.standard.name.as_str(),
            "clause" => row.result.clause.name.as_str(),
            "result" => row.result.word(),
            "reason" => row.result.reason.as_str(),
            "fails_audit" => row.result.fails_audit() || (row.audited.is_untested() && row.result.clause.is_measured()),
            "remedy" => row.result.remedy(),
            "wording" => row.result.clause.wording.as_str(),
            "source" => row.result.clause.source.as_str(),
            "standard_version" => row.audit.standard.version.as_deref(),
            "advertised_by" => row.audited.advertised_by.as_ref().map(ToString::to_string),
            "protection" => row.audited.protection.map(<&str>::from),
            "notes" => [row.audited.notes.clone(), row.audit.caveats()].concat(),
            "time" => clock::format(row.audit.time),
        }
    }
}
