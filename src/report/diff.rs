//! The differences between two runs, as rows.

use std::rc::Rc;

use super::grade::with_vantage;
use crate::analysis::diff::{Change, State};
use crate::grade::cases::{CaseSet, named};
use crate::grade::{Causes, Ddd, Protection, Test};
use crate::output::{Columns, columns, words};

/// A [`Change`] as `diff` and `watch` write it.
pub struct ChangeRow {
    pub resolver: String,
    pub change: String,
    pub ddd_before: Option<String>,
    pub ddd_after: Option<String>,
    pub descriptor_before: Option<String>,
    pub descriptor_after: Option<String>,
    /// The tests whose letters differ.
    pub tests: Vec<String>,
    /// The extended checks whose values differ.
    pub checks: Vec<String>,
    pub isp: Option<String>,
    pub protection_before: Option<Protection>,
    pub protection_after: Option<Protection>,
    /// Null where protection was not measured.
    pub causes_before: Option<Causes>,
    pub causes_after: Option<Causes>,
    pub vantage: Option<String>,
    /// The cases that were passed before and are failed after, and the reverse.
    pub cases_newly_failed: Vec<String>,
    pub cases_mended: Vec<String>,
    /// The extended checks that have found something new to mend.
    pub checks_gone_bad: Vec<String>,
}

impl ChangeRow {
    pub fn columns() -> Columns<Self> {
        columns! { row: Self;
            resolver, change, ddd_before, ddd_after, descriptor_before, descriptor_after, tests,
            checks, isp,
            "protection_before" => row.protection_before.map(<&str>::from),
            "protection_after" => row.protection_after.map(<&str>::from),
            "causes_before" => row.causes_before.map(|causes| words(causes.iter())),
            "causes_after" => row.causes_after.map(|causes| words(causes.iter())),
            vantage, cases_newly_failed, cases_mended, checks_gone_bad,
        }
    }

    /// The columns that a terminal shows.
    pub fn text_columns() -> Columns<Self> {
        columns! { row: Self;
            "resolver" => row.name(),
            change,
            "protection_before" => row.protection_words()[0],
            "protection_after" => row.protection_words()[1],
            "causes_after" => row.causes_after.map(|causes| words(causes.iter())),
            descriptor_before, descriptor_after, tests, checks, isp,
            "cases" => row.cases_in_words(),
        }
    }

    /// The cases whose results differ, as in `now fails missing-signature`.
    pub fn cases_in_words(&self) -> Option<String> {
        let parts = [
            ("now fails", &self.cases_newly_failed),
            ("now passes", &self.cases_mended),
        ];
        // The protection itself says what became of the first forgery.
        let first = CaseSet::FIRST.names();
        let parts = parts
            .iter()
            .filter(|(_, cases)| !cases.is_empty() && **cases != first);
        let words =
            Vec::from_iter(parts.map(|(verb, cases)| format!("{verb} {}", named(cases.to_vec()))));
        (!words.is_empty()).then(|| words.join("; "))
    }

    /// The resolver, with its vantage if it has one.
    pub fn name(&self) -> String {
        with_vantage(&self.resolver, self.vantage.as_deref())
    }

    /// The protection before and after, each in a word or two. A run that lacks the resolver has
    /// none.
    pub fn protection_words(&self) -> [Option<&'static str>; 2] {
        [
            (
                self.protection_before,
                self.causes_before,
                &self.descriptor_before,
            ),
            (
                self.protection_after,
                self.causes_after,
                &self.descriptor_after,
            ),
        ]
        .map(
            |(protection, causes, descriptor)| match (protection, causes) {
                (Some(protection), _) => Some(protection.into()),
                (None, Some(_)) => Some("not known"),
                (None, None) => descriptor.as_ref().map(|_| "not measured"),
            },
        )
    }
}

impl Change {
    pub fn to_row(&self) -> ChangeRow {
        let [before, after] =
            [&self.before, &self.after].map(|state| state.as_ref().and_then(|state| state.ddd));
        let descriptor = |state: &Option<Rc<State>>| {
            let state = state.as_ref()?;
            state
                .ddd
                .map(|ddd| ddd.descriptor().to_string())
                .or(state.is_unstable.then(|| "unstable".into()))
        };
        let letters = before
            .iter()
            .flat_map(Ddd::letters)
            .zip(after.iter().flat_map(Ddd::letters));
        let tests = Test::ALL
            .iter()
            .zip(letters)
            .filter(|(_, (before, after))| before != after);
        let states = self.before.iter().zip(&self.after);
        let [was, is] = [&self.before, &self.after].map(|state| state.as_ref()?.verdict);
        ChangeRow {
            cases_newly_failed: (states.clone())
                .flat_map(|(before, after)| after.cases_worse_than(before).names())
                .collect(),
            cases_mended: (states.clone())
                .flat_map(|(before, after)| before.cases_worse_than(after).names())
                .collect(),
            checks_gone_bad: (states.clone())
                .flat_map(|(before, after)| before.checks_gone_bad(after))
                .map(String::from)
                .collect(),
            protection_before: was.and_then(|known| known.protection.ok()),
            protection_after: is.and_then(|known| known.protection.ok()),
            causes_before: was.map(|known| known.causes),
            causes_after: is.map(|known| known.causes),
            resolver: self.key.resolver.to_string(),
            vantage: self.key.vantage.as_deref().map(String::from),
            change: self.kind.to_string(),
            ddd_before: before.map(|ddd| ddd.to_string()),
            ddd_after: after.map(|ddd| ddd.to_string()),
            descriptor_before: descriptor(&self.before),
            descriptor_after: descriptor(&self.after),
            tests: tests.map(|(test, _)| test.to_string()).collect(),
            checks: states
                .flat_map(|(before, after)| before.changed_checks(after))
                .map(String::from)
                .collect(),
            isp: self
                .after
                .as_ref()
                .or(self.before.as_ref())
                .and_then(|state| state.isp.clone()),
        }
    }
}
