//! What grading one resolver gives.

use std::net::IpAddr;

use serde::{Serialize, Serializer};

use super::cases::{CaseReport, CaseResults};
use super::causes::Diagnosis;
use super::checks::Checks;
use super::client::History;
use super::program::Program;
use super::protection::Reason;
use super::{Cause, Causes, Ddd, Descriptor, Finding, Protection, TestResult, Verdict};
use crate::dns::{Query, ResponseCode};

/// Whether one resolver protects its clients, what is wrong with it, and its 13 tests.
///
/// It serializes with the keys that `resurvey grade --format json` has for the same things.
#[derive(Clone, Debug)]
pub struct Grade {
    pub(crate) tests: [TestResult; 13],
    /// The letters of each repeat.
    pub(crate) repeats: Vec<Ddd>,
    pub(crate) protection: Result<Protection, Reason>,
    /// The first forgery's query, for each kind of client to which it was always refused.
    pub(crate) refused: Vec<Query>,
    /// The results of the cases, the first forgery among them.
    pub(crate) cases: CaseResults,
    /// How each of the other cases ended.
    pub(crate) case_report: CaseReport,
    /// The causes with what was seen of each, the most serious first.
    pub(crate) diagnoses: Vec<Diagnosis>,
    /// What the client has learned of the resolver. The extended checks start from this.
    pub(crate) history: History,
    /// The addresses at which the resolver says the user's zone is served.
    pub(crate) zone_servers: Vec<IpAddr>,
    /// The resolver's program and any in front of it, as far as they are known.
    pub(crate) programs: Vec<Program>,
    /// The resolver's reply to `version.bind`.
    pub(crate) version: Option<String>,
    /// What `--extended` found.
    pub(crate) checks: Option<Checks>,
}

/// What is kept of a grade. Every row that is stored, read, imported or inherited holds one.
///
/// A new field needs its column in `store::summary`, and in `output::grades`.
#[derive(Clone, Debug, Default)]
pub struct GradeSummary {
    /// The letters that the repeats settled on.
    pub ddd: Option<Ddd>,
    /// Runs of database format 3 have no verdict.
    pub verdict: Option<Verdict>,
    /// The resolver's reply to `version.bind`.
    pub version: Option<String>,
    /// What `--extended` found, as JSON.
    pub checks: Option<String>,
}

impl Grade {
    /// Whether the resolver's clients would be given a forged answer, or `None` if that is not
    /// known.
    pub fn protection(&self) -> Option<Protection> {
        self.protection.ok()
    }

    /// Why the resolver's protection is not known, in words that follow "because".
    pub fn protection_reason(&self) -> Option<String> {
        self.protection.err().map(|reason| reason.to_string())
    }

    /// What is wrong with the resolver, the most serious cause first. A healthy resolver has no
    /// causes.
    pub fn causes(&self) -> Vec<Cause> {
        self.verdict().causes.iter().collect()
    }

    /// How many kinds of forgery were tried.
    pub fn forgeries_tried(&self) -> u64 {
        self.cases.forgeries_tried().len()
    }

    /// The names of the kinds of forgery that the resolver delivered.
    pub fn forgeries_delivered(&self) -> Vec<String> {
        self.cases.forgeries_delivered().names()
    }

    /// The result of each test, T1 first.
    pub fn tests(&self) -> &[TestResult] {
        &self.tests
    }

    /// One letter per test.
    pub fn ddd(&self) -> Ddd {
        self.tests.each_ref().map(|result| result.letter).into()
    }

    /// What the letters amount to.
    pub fn descriptor(&self) -> Descriptor {
        self.ddd().descriptor()
    }

    /// Whether a well signed name got SERVFAIL, as it does while its servers cannot be reached.
    pub(crate) fn met_servfail(&self) -> bool {
        let servfail = Finding::Error(ResponseCode::ServFail);
        self.tests.iter().any(|result| result.finding == servfail)
            || matches!(
                self.protection,
                Ok(Protection::Broken) | Err(Reason::FailsAll | Reason::ZoneBogus)
            )
    }

    pub(crate) fn summary(&self) -> GradeSummary {
        let checks = self.checks.as_ref();
        GradeSummary {
            ddd: super::settle(&self.repeats),
            verdict: Some(self.verdict()),
            version: self.version.clone(),
            checks: checks.map(|checks| checks.to_json().to_string()),
        }
    }

    pub(crate) fn verdict(&self) -> Verdict {
        Verdict {
            protection: self.protection,
            causes: self.diagnoses.iter().map(|found| found.cause).collect(),
            recorded_cases: Some(self.cases),
        }
    }

    /// Lets the cases beside the first forgery decide the protection too.
    pub(crate) fn add_cases(&mut self, report: CaseReport) {
        self.cases = self.cases | report.results();
        if report.shows_pool {
            self.cases = CaseResults::of_first(true);
            self.diagnoses.retain(|found| found.cause != Cause::HidesAd);
        }
        self.protection = match self.verdict().with_cases(self.cases).protection {
            Ok(Protection::Protected) if report.has_invented_address() => {
                Err(Reason::InventsAddresses)
            }
            protection => protection,
        };
        report
            .diagnoses()
            .into_iter()
            .for_each(|found| self.add(found));
        self.case_report = report;
    }

    /// Merges the grades of the repeats. The tests are those of the last repeat with the settled
    /// letters, or of the last repeat if none settled. The protection and the causes are those of
    /// all repeats.
    pub(crate) fn of_repeats(mut grades: Vec<Self>) -> Option<Self> {
        let overall = Verdict::of_repeats(&Vec::from_iter(grades.iter().map(Self::verdict)))?;
        let repeats = Vec::from_iter(grades.iter().map(Self::ddd));
        let settled = super::settle(&repeats);
        let mut diagnoses = Vec::from_iter(grades.iter().flat_map(|grade| grade.diagnoses.clone()));
        diagnoses.push(Diagnosis::new(
            Cause::MixedPool,
            "A forged name was delivered in some repeats, and refused in others.",
        ));
        grades.retain(|grade| settled.is_none_or(|ddd| grade.ddd() == ddd));
        let mut grade = grades.pop()?;
        grade.repeats = repeats;
        grade.protection = overall.protection;
        grade.cases = overall.cases();
        if overall.protection.is_err()
            || overall.causes.contains(Cause::MixedPool) && !overall.is_protected()
        {
            grade.refused.clear();
        }
        grade.diagnoses = Vec::from_iter(
            overall
                .causes
                .iter()
                .filter_map(|cause| diagnoses.iter().find(|found| found.cause == cause).cloned()),
        );
        Some(grade)
    }

    pub(crate) fn has(&self, cause: Cause) -> bool {
        self.diagnoses.iter().any(|found| found.cause == cause)
    }

    /// Adds a cause that the resolver's own replies could not show.
    pub(crate) fn add(&mut self, diagnosis: Diagnosis) {
        if !self.has(diagnosis.cause) {
            self.diagnoses.push(diagnosis);
            self.diagnoses.sort_by_key(|found| found.cause);
        }
    }
}

impl Serialize for Grade {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<'a> {
            protection: Option<Protection>,
            causes: Causes,
            protection_reason: Option<String>,
            ddd: Ddd,
            descriptor: Descriptor,
            tests: &'a [TestResult],
            forgeries_tried: u64,
            forgeries_delivered: Vec<String>,
            valid_rejected: Vec<String>,
        }
        let fields = Fields {
            protection: self.protection(),
            causes: self.verdict().causes,
            protection_reason: self.protection_reason(),
            ddd: self.ddd(),
            descriptor: self.descriptor(),
            tests: &self.tests,
            forgeries_tried: self.forgeries_tried(),
            forgeries_delivered: self.forgeries_delivered(),
            valid_rejected: self.cases.valid_rejected().names(),
        };
        fields.serialize(serializer)
    }
}
