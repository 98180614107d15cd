//! The differences between two runs, as rows.

use std::rc::Rc;

use super::grade::with_vantage;
use crate::analysis::courses::{Level, Measure, Shift};
use crate::analysis::diff::{Change, Comparison, Kind, State, Totals};
use crate::analysis::protection::ProtectionLevel;
use crate::analysis::shares::Shares;
use crate::grade::access::{self, Access};
use crate::grade::cases::{CaseSet, named};
use crate::grade::{Causes, Ddd, Protection, Test};
use crate::output::{Columns, columns, words};
use crate::store::RunId;
use crate::text::{counted, grouped, listed, percent};

/// A [`Change`] as `diff` and `watch` write it.
#[derive(Default)]
pub struct ChangeRow {
    /// A change among an ISP's visitors has none.
    pub resolver: Option<String>,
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
    /// Before and after.
    pub access: [Option<Access>; 2],
    /// Only a change among an ISP's visitors has this.
    pub shift: Option<Shift>,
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
            "access_before" => row.access[0].map(<&str>::from),
            "access_after" => row.access[1].map(<&str>::from),
            "protected_before" => row.shift.map(|shift| shift.before.part),
            "known_before" => row.shift.map(|shift| shift.before.known),
            "protected_after" => row.shift.map(|shift| shift.after.part),
            "known_after" => row.shift.map(|shift| shift.after.known),
        }
    }

    /// The columns that a terminal shows.
    pub fn text_columns(comparison: &Comparison) -> Columns<Self> {
        if let Totals::Visitors { .. } = comparison.totals {
            return columns! { row: Self;
                isp,
                "change" => row.shift.map(Shift::in_short),
                "before" => row.shift.map(|shift| shift.before.describe(shift.measure)),
                "after" => row.shift.map(|shift| shift.after.describe(shift.measure)),
            };
        }
        if comparison.requires_closed {
            return columns! { row: Self;
                "resolver" => row.name(),
                change,
                "before" => row.access_words()[0],
                "after" => row.access_words()[1],
                isp,
            };
        }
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
        with_vantage(
            &self.resolver.as_deref().unwrap_or(""),
            self.vantage.as_deref(),
        )
    }

    /// The access before and after. A run that lacks the resolver has none.
    pub fn access_words(&self) -> [Option<&'static str>; 2] {
        let [before, after] = self.access.map(access::in_short);
        let is = |kind: Kind| self.change == kind.to_string();
        [
            (!is(Kind::Appeared)).then_some(before),
            (!is(Kind::Vanished)).then_some(after),
        ]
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
            access: [&self.before, &self.after].map(|state| state.as_ref()?.access),
            shift: None,
            resolver: Some(self.key.resolver.to_string()),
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

impl Level {
    pub fn describe(self, measure: Measure) -> String {
        let [part, known] = [self.part, self.known].map(grouped);
        let finding = match self.share() {
            None => return "not known".into(),
            Some(_) if measure == Measure::Open => format!("{part} of {known} open"),
            Some(share) => format!("{} protected ({part} of {known})", percent(share)),
        };
        match self.unknown {
            0 => finding,
            unknown => format!("{finding}, {} not known", grouped(unknown)),
        }
    }
}

impl Shift {
    fn kind(self) -> Kind {
        if self.is_for_the_better() {
            Kind::Improved
        } else {
            Kind::Regressed
        }
    }

    pub fn in_short(self) -> String {
        format!(
            "{}{}",
            self.kind(),
            if self.may_be_chance() {
                ", perhaps by chance"
            } else {
                ""
            }
        )
    }
}

impl Comparison {
    pub fn rows(&self) -> impl ExactSizeIterator<Item = ChangeRow> {
        let shifts = match &self.totals {
            Totals::Visitors { shifts, .. } => &shifts[..],
            Totals::Resolvers(_) => &[],
        };
        let row = move |index: usize| match shifts.get(index) {
            Some((isp, shift)) => ChangeRow {
                isp: Some(isp.clone()),
                change: shift.kind().to_string(),
                shift: Some(*shift),
                ..ChangeRow::default()
            },
            None => self.changes[index - shifts.len()].to_row(),
        };
        (0..shifts.len() + self.changes.len()).map(row)
    }

    /// A sentence or two on each run, and one on what differs.
    pub fn totals_in_words(&self, [before, after]: [RunId; 2]) -> [String; 3] {
        let protected = |shares: &Shares, unknown: u64, what: &str| {
            let (protection, unknown) = (&shares.protection, grouped(unknown));
            let [part, known] = [
                protection.get(ProtectionLevel::Protected),
                protection.known(),
            ]
            .map(|amount| grouped(amount.count));
            match protection.protected()[0] {
                Some(share) => format!(
                    "{part} of {known} {what} protected ({}), and {unknown} not known.",
                    percent(share)
                ),
                None if protection.not_measured > 0 => "protection was not measured.".into(),
                None => format!("no verdict, and {unknown} not known."),
            }
        };
        let (totals, kinds, unit): ([String; 2], Vec<Kind>, _) = match &self.totals {
            Totals::Resolvers(counts) => {
                let totals = counts.each_ref().map(|counts| match self.requires_closed {
                    true => super::access::summary(counts),
                    false => protected(
                        &counts.overall,
                        counts.overall.protection.unknown(),
                        "resolvers",
                    ),
                });
                (
                    totals,
                    self.changes.iter().map(|change| change.kind).collect(),
                    ["resolver", "resolvers"],
                )
            }
            Totals::Visitors { days, shifts } => {
                let totals = days.each_ref().map(|day| match day {
                    Some(day) => protected(
                        &day.overall.shares,
                        day.overall.inconclusive,
                        "visitor networks",
                    ),
                    None => "no visits.".into(),
                });
                (
                    totals,
                    shifts.iter().map(|(_, shift)| shift.kind()).collect(),
                    ["ISP", "ISPs"],
                )
            }
        };
        let count = |same: &[Kind]| {
            format!(
                "{} {}",
                counted(same.len() as u64, unit[0], unit[1]),
                same[0]
            )
        };
        let difference = match Vec::from_iter(kinds.chunk_by(Kind::eq).map(count)) {
            kinds if kinds.is_empty() => format!("no {} is known to have changed", unit[0]),
            kinds => listed(&kinds),
        };
        let [earlier, later] = totals;
        [
            format!("Run {before}: {earlier}"),
            format!("Run {after}: {later}"),
            format!("From run {before} to run {after}: {difference}."),
        ]
    }
}
