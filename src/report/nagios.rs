//! Grades as the one line of a monitoring plug-in.

use std::time::Duration;

use strum::{EnumCount, VariantArray};

use super::checks::problems;
use crate::analysis::protection::ProtectionLevel;
use crate::grade::cases::{CaseSet, Untested, named};
use crate::grade::{Cause, Grade, Protection, Reason, Verdict};
use crate::store::Graded;
use crate::text::{counted, printable};
use crate::zone::cases::Role;

/// A plug-in's states, the worst last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "UPPERCASE")]
pub enum State {
    #[default]
    Ok,
    Unknown,
    Warning,
    Critical,
}

/// The results so far.
#[derive(Default)]
pub struct Check {
    /// That of the worst resolver.
    pub state: State,
    /// Of the first resolver in that state.
    words: String,
    counts: [u64; ProtectionLevel::COUNT],
}

impl State {
    fn of(verdict: Verdict) -> Self {
        let has_faults = verdict.causes.iter().any(Cause::needs_mending);
        match verdict.protection {
            Ok(Protection::Unprotected | Protection::Broken) => Self::Critical,
            Ok(Protection::Protected) if !has_faults => Self::Ok,
            Ok(Protection::Protected | Protection::Partial) => Self::Warning,
            Err(reason) if reason.is_out_of_service() || reason == Reason::Stopped => {
                Self::Critical
            }
            Err(_) => Self::Unknown,
        }
    }
}

impl Check {
    pub fn add(&mut self, graded: &Graded, grade: Option<&Grade>) {
        let level = graded.summary.verdict.map(ProtectionLevel::of);
        self.counts[level.unwrap_or(ProtectionLevel::Unknown) as usize] += 1;
        let checks = grade.iter().flat_map(|grade| &grade.checks);
        let problems = Vec::from_iter(checks.flat_map(problems));
        let state = match graded.summary.verdict.map_or(State::Unknown, State::of) {
            State::Ok if !problems.is_empty() => State::Warning,
            state => state,
        };
        if state > self.state || self.words.is_empty() {
            self.state = state;
            let untested = Vec::from_iter(grade.and_then(untested_core));
            self.words = [vec![in_words(graded)], untested, problems]
                .concat()
                .join("; ");
        }
    }

    /// Some resolvers of the list went untested, so the others cannot make the check OK.
    pub fn add_untested(&mut self, reason: &str) {
        self.words = match self.state {
            State::Ok => format!("no fault was found, but {reason}"),
            _ => format!("{}; {reason}", self.words),
        };
        self.state = self.state.max(State::Unknown);
    }

    pub fn line(&self, elapsed: Duration) -> String {
        let words = match self.counts.iter().sum() {
            ..2 => self.words.clone(),
            all if self.state == State::Ok => format!("all {all} resolvers are protected"),
            all => format!(
                "of {}, {}",
                counted(all, "resolver", "resolvers"),
                self.words
            ),
        };
        let count = |&level: &ProtectionLevel| {
            format!(
                " {}={};;;0",
                <&str>::from(level),
                self.counts[level as usize]
            )
        };
        let counts = String::from_iter(ProtectionLevel::VARIANTS.iter().map(count));
        format!(
            "{} |{counts} time={:.3}s;;;0",
            summary(self.state, &words),
            elapsed.as_secs_f64()
        )
    }
}

/// The line of a check that could not be made.
pub fn failure(error: &anyhow::Error) -> String {
    summary(State::Unknown, &format!("{error:#}"))
}

/// A bar would start the performance data.
fn summary(state: State, words: &str) -> String {
    format!("DNSSEC {state} - {}", printable(words).replace('|', "/"))
}

/// The core cases that a grade with these names should have tried, and could not.
fn untested_core(grade: &Grade) -> Option<String> {
    let untested = (grade.case_report.untested())
        .filter(|&(case, reason)| case.role == Role::Core && reason != Untested::NeedsZone);
    let names = Vec::from_iter(untested.map(|(case, _)| case.name.clone()));
    (!names.is_empty()).then(|| format!("not tested: {}", named(names)))
}

fn in_words(graded: &Graded) -> String {
    let resolver = &graded.entry.resolver;
    let Some(verdict) = graded.summary.verdict else {
        return format!(
            "{resolver} cannot be graded: {}",
            graded.error.as_deref().unwrap_or("")
        );
    };
    let start = match verdict.protection {
        Ok(Protection::Partial) => format!("{resolver} is only partly protected"),
        Ok(protection) => format!("{resolver} is {protection}"),
        Err(reason) => format!("{resolver} has no verdict, because {reason}"),
    };
    let is_new = |cause: &Cause| cause.needs_mending() && !start.ends_with(cause.summary());
    let causes = Vec::from_iter(verdict.causes.iter().filter(is_new));
    let words = causes.iter().fold(start, |words, cause| {
        format!("{words}; {} ({cause})", cause.summary())
    });
    match verdict.cases().failed & !CaseSet::FIRST {
        failed if failed.is_empty() => words,
        failed => format!("{words}; it fails {}", named(failed.names())),
    }
}

#[test]
fn each_verdict_has_its_state() {
    for (verdict, state) in [
        ("protected hides-ad lossy-path", State::Ok),
        ("protected no-tcp", State::Warning),
        ("partial mixed-pool", State::Warning),
        ("unprotected", State::Critical),
        ("broken validation-broken", State::Critical),
        ("silent", State::Critical),
        ("stopped", State::Critical),
        ("names-rotted", State::Unknown),
    ] {
        assert_eq!(State::of(verdict.parse().unwrap()), state, "{verdict}");
    }
}
