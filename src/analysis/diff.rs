//! What differs between two runs.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use anyhow::Result;

use super::courses::{Course, Shift};
use super::grade_counts::{Dimension, GradeCounts};
use super::inside::{self, Snapshot};
use super::run_reader::{ReportInputs, ResolverRow, RunReader};
use super::shares::ServiceLevel;
use crate::grade::access::Access;
use crate::grade::cases::CaseSet;
use crate::grade::checks::problems_in;
use crate::grade::{Cause, Ddd, Protection, Verdict};
use crate::input::Resolver;
use crate::store::{Database, Method, Run, RunKind};

/// How a resolver differs between two runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Regressed,
    Improved,
    /// Neither for the better nor for the worse.
    Changed,
    Appeared,
    Vanished,
}

/// A resolver in one run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    pub ddd: Option<Ddd>,
    pub is_unstable: bool,
    pub verdict: Option<Verdict>,
    pub access: Option<Access>,
    pub isp: Option<String>,
    pub checks: Vec<(String, String)>,
    /// For each check that has a value, whether it found something to mend.
    pub problems: Vec<(String, bool)>,
}

impl State {
    /// Its protection and causes, if the protection is known.
    pub fn known(&self) -> Option<Verdict> {
        self.verdict.filter(|known| known.protection.is_ok())
    }

    /// How its protection has changed, or else its causes. That needs it to be known both times.
    pub fn protection_change(&self, later: &Self) -> Option<Kind> {
        let (before, after) = self.known().zip(later.known())?;
        if before.may_be_corrected_by(after) {
            return None;
        }
        let [before, after] = before.on_common_cases(after);
        let rank = |known: Verdict| known.protection.ok().map(Protection::rank);
        let has_more = |one: Verdict, other: Verdict| {
            let mut faults = one.causes.iter().filter(|cause| cause.needs_mending());
            faults.any(|cause| !other.causes.contains(cause))
                || !(one.cases().failed & !other.cases().failed).is_empty()
        };
        Some(
            match (
                rank(after).cmp(&rank(before)),
                has_more(before, after),
                has_more(after, before),
            ) {
                _ if before.agrees_with(after) => return None,
                (Ordering::Less, ..) | (Ordering::Equal, true, false) => Kind::Improved,
                (Ordering::Greater, ..) | (Ordering::Equal, false, true) => Kind::Regressed,
                (Ordering::Equal, ..) => Kind::Changed,
            },
        )
    }

    /// The cases that have failed in this state, and passed in another.
    pub fn cases_worse_than(&self, other: &Self) -> CaseSet {
        let [own, other] =
            [self, other].map(|state| state.known().map(Verdict::cases).unwrap_or_default());
        own.failed & other.tried & !other.failed
    }

    /// Whether a case has failed in this state, and was not tried in another that is protected.
    fn fails_case_new_to(&self, other: &Self) -> bool {
        self.known().zip(other.known()).is_some_and(|(own, other)| {
            other.protection == Ok(Protection::Protected)
                && !(own.cases().failed & !other.cases().tried).is_empty()
        })
    }

    /// The checks that found nothing to mend, and later did.
    pub fn checks_gone_bad<'a>(&'a self, later: &'a Self) -> impl Iterator<Item = &'a str> {
        let was_good = self.problems.iter().filter(|(_, is_problem)| !is_problem);
        let keys = was_good.map(|(key, _)| key);
        keys.filter(|&key| later.problems.contains(&(key.clone(), true)))
            .map(String::as_str)
    }

    /// The letters of a pool are those of whichever servers happened to answer.
    fn is_mixed_pool(&self) -> bool {
        self.verdict
            .is_some_and(|known| known.causes.contains(Cause::MixedPool))
    }

    /// The checks that are known in both states and differ.
    pub fn changed_checks<'a>(&'a self, later: &'a Self) -> impl Iterator<Item = &'a str> {
        let differs = |(key, value): &&(String, String)| {
            later
                .checks
                .iter()
                .any(|(other, later)| other == key && later != value)
        };
        self.checks
            .iter()
            .filter(differs)
            .map(|(key, _)| key.as_str())
    }
}

/// What a resolver is known by. One address may be another resolver at each vantage point.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub resolver: Resolver,
    pub vantage: Option<Box<str>>,
}

impl Key {
    fn of(row: &ResolverRow) -> Self {
        Self {
            resolver: row.resolver.clone(),
            vantage: row.vantage.map(Box::from),
        }
    }
}

/// One resolver that differs between two runs.
#[derive(Clone, Debug)]
pub struct Change {
    pub key: Key,
    pub kind: Kind,
    pub before: Option<Rc<State>>,
    pub after: Option<Rc<State>>,
}

impl Change {
    /// The change from one state to another, if there is any. Where resolvers should be closed, only
    /// closing and opening are changes.
    pub fn between(
        key: &Key,
        before: Option<Rc<State>>,
        after: Option<Rc<State>>,
        requires_closed: bool,
    ) -> Option<Self> {
        let kind = match (before.as_deref(), after.as_deref()) {
            (None, _) => Kind::Appeared,
            (_, None) => Kind::Vanished,
            (Some(before), Some(after)) if requires_closed => {
                match [before.access?, after.access?].map(|access| access == Access::Open) {
                    [true, false] => Kind::Improved,
                    [false, true] => Kind::Regressed,
                    _ => return None,
                }
            }
            (Some(before), Some(after)) if before.protection_change(after).is_some() => {
                before.protection_change(after)?
            }
            (Some(before), Some(after)) if before.checks_gone_bad(after).next().is_some() => {
                Kind::Regressed
            }
            (Some(before), Some(after)) if before.is_mixed_pool() && after.is_mixed_pool() => {
                return None;
            }
            (Some(before), Some(after)) => match (before.ddd, after.ddd) {
                (Some(before), Some(after)) if before != after => direction(before, after),
                _ if before.changed_checks(after).next().is_some() => Kind::Changed,
                // A resolver that could not be asked is not known to have changed.
                (before_ddd, after_ddd)
                    if before_ddd.is_some() && after.is_unstable
                        || before.is_unstable && after_ddd.is_some() =>
                {
                    Kind::Changed
                }
                _ => return None,
            },
        };
        Some(Self {
            key: key.clone(),
            kind,
            before,
            after,
        })
    }
}

/// By standing, and within it by the faults that came and went.
fn direction(before: Ddd, after: Ddd) -> Kind {
    let faults = |ddd: Ddd| -> Vec<usize> {
        (0..)
            .zip(ddd.letters())
            .filter(|(_, letter)| letter.failed())
            .map(|(index, _)| index)
            .collect()
    };
    // A test that went untested on one side says nothing.
    let passed_in = |ddd: Ddd, tests: Vec<usize>| {
        tests.iter().any(|&index| {
            ddd.letters()
                .get(index)
                .is_some_and(|letter| letter.passed())
        })
    };
    let old = before.descriptor();
    let new = after.descriptor();
    let has_mixed = |descriptor: &crate::grade::Descriptor| {
        descriptor
            .modifiers()
            .contains(&crate::grade::Modifier::Mixed)
    };
    let mended = passed_in(after, faults(before)) || (has_mixed(&old) && !has_mixed(&new));
    let broke = passed_in(before, faults(after)) || (has_mixed(&new) && !has_mixed(&old));
    let [old_standing, new_standing] = [&old, &new].map(ServiceLevel::of);
    match (mended, broke) {
        _ if new_standing.is_better_than(old_standing) => Kind::Improved,
        _ if old_standing.is_better_than(new_standing) => Kind::Regressed,
        (true, false) if old != new => Kind::Improved,
        (false, true) if old != new => Kind::Regressed,
        _ => Kind::Changed,
    }
}

/// What differs between two runs.
pub struct Comparison {
    /// The worst first.
    pub changes: Vec<Change>,
    /// Nothing is known to have changed at a vantage point that only one run has.
    pub unmatched_vantages: usize,
    /// How many resolvers fail a case that only one of the runs tried on them.
    pub failing_untried: usize,
    pub requires_closed: bool,
    pub totals: Totals,
}

/// The figures of the earlier run and of the later one.
pub enum Totals {
    Resolvers(Box<[GradeCounts; 2]>),
    /// A day's visitors are other people than the last day's, so only their ISPs compare.
    Visitors {
        days: Box<[Option<Snapshot>; 2]>,
        shifts: Vec<(String, Shift)>,
    },
}

async fn compare_visitors(
    database: &mut Database,
    runs: [&Run; 2],
    inputs: &ReportInputs,
) -> Result<Totals> {
    let mut day = async |run| inside::of_run(database, run, Method::Browser, inputs).await;
    let days = Box::new([day(runs[0]).await?, day(runs[1]).await?]);
    let courses = Course::of_snapshots(&Vec::from_iter(days.iter().flatten()), Dimension::Isp);
    let shift = |course: Course| Some((course.shifts().pop()?, course.name));
    let mut shifts = Vec::from_iter(
        courses
            .into_iter()
            .filter_map(shift)
            .map(|(shift, name)| (name, shift)),
    );
    shifts.sort_by(|one, other| one.1.points().total_cmp(&other.1.points()));
    Ok(Totals::Visitors { days, shifts })
}

pub async fn compare(
    database: &mut Database,
    before: &Run,
    after: &Run,
    inputs: &ReportInputs,
) -> Result<Comparison> {
    let requires_closed = before.settings.requires_closed() || after.settings.requires_closed();
    // Millions of resolvers are in a few hundred states, which they share.
    let mut states: HashSet<Rc<State>> = HashSet::new();
    let mut state_of = |resolver_row: &ResolverRow| {
        let state = State {
            ddd: resolver_row.ddd,
            is_unstable: resolver_row.is_unstable,
            verdict: resolver_row.verdict,
            checks: resolver_row.checks.clone(),
            problems: problems_in(resolver_row.stored_checks),
            access: resolver_row.access,
            isp: resolver_row.isp.map(String::from),
        };
        states.get(&state).cloned().unwrap_or_else(|| {
            let state = Rc::new(state);
            states.insert(state.clone());
            state
        })
    };
    let mut counts = Box::<[GradeCounts; 2]>::default();
    let mut earlier = BTreeMap::new();
    let mut changes = Vec::new();
    let mut failing_untried = 0;
    let [mut vantages_before, mut vantages_after] = [(); 2].map(|()| HashSet::<Box<str>>::new());
    let reader = RunReader::new(database, before, inputs).await?;
    reader
        .scan(database, before, |resolver_row| {
            counts[0].add(resolver_row);
            vantages_before.extend(resolver_row.vantage.map(Box::from));
            earlier.extend(
                resolver_row
                    .is_present
                    .then(|| (Key::of(resolver_row), state_of(resolver_row))),
            )
        })
        .await?;
    let reader = RunReader::new(database, after, inputs).await?;
    reader
        .scan(database, after, |resolver_row| {
            counts[1].add(resolver_row);
            vantages_after.extend(resolver_row.vantage.map(Box::from));
            if resolver_row.is_present {
                let key = Key::of(resolver_row);
                let (before, after) = (earlier.remove(&key), state_of(resolver_row));
                let fails_untried = |before: &Rc<State>| {
                    before.fails_case_new_to(&after) || after.fails_case_new_to(before)
                };
                failing_untried += before.iter().filter(|before| fails_untried(before)).count();
                changes.extend(Change::between(&key, before, Some(after), requires_closed));
            }
        })
        .await?;
    changes.extend(
        earlier
            .into_iter()
            .filter_map(|(key, state)| Change::between(&key, Some(state), None, requires_closed)),
    );
    let unmatched = &vantages_before ^ &vantages_after;
    changes.retain(|change| (change.key.vantage.iter()).all(|name| !unmatched.contains(name)));
    changes.sort_unstable_by(|a, b| (a.kind, &a.key).cmp(&(b.kind, &b.key)));
    Ok(Comparison {
        changes,
        unmatched_vantages: unmatched.len(),
        failing_untried,
        requires_closed,
        totals: match before.kind == RunKind::Browser && after.kind == RunKind::Browser {
            true => compare_visitors(database, [before, after], inputs).await?,
            false => Totals::Resolvers(counts),
        },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn protection_decides_the_direction_where_it_is_known_both_times() {
        let state = |verdict: &str| State {
            verdict: verdict.parse().ok(),
            ..State::default()
        };
        for (before, after, kind) in [
            (
                "protected",
                "partial validates-on-request",
                Some(Kind::Regressed),
            ),
            (
                "unprotected validation-off",
                "protected no-tcp",
                Some(Kind::Improved),
            ),
            (
                "unprotected validation-off",
                "broken validation-broken",
                Some(Kind::Regressed),
            ),
            ("protected", "protected no-tcp", Some(Kind::Regressed)),
            ("protected", "protected hides-ad", Some(Kind::Changed)),
            ("protected", "protected lossy-path", None),
            ("protected", "names-rotted", None),
            // Only the cases that both grades tried count, so an upgrade changes no resolver.
            (
                "protected",
                "partial accepts-some-forgeries #1f missing-signature",
                None,
            ),
            ("protected", "partial mixed-pool #1 changed-data", None),
            (
                "protected",
                "unprotected permissive #1 changed-data",
                Some(Kind::Regressed),
            ),
            (
                "partial accepts-some-forgeries #1f missing-signature",
                "protected #1d",
                None,
            ),
            (
                "protected #1f",
                "partial accepts-some-forgeries #1f missing-signature",
                Some(Kind::Regressed),
            ),
            (
                "partial accepts-some-forgeries #1f missing-signature withheld-ds",
                "partial accepts-some-forgeries #1f missing-signature",
                Some(Kind::Improved),
            ),
            ("", "unprotected validation-off", None),
        ] {
            assert_eq!(
                state(before).protection_change(&state(after)),
                kind,
                "{before}, {after}"
            );
        }
    }

    #[test]
    fn changes_have_a_direction_only_when_it_is_clear() {
        for (before, after, kind) in [
            ("PPPPPPAAAAAAP", "PPPPPPAAAAAAF", Kind::Regressed),
            ("PPPPPPPPPPPPS", "PPPFPPAAAAAFP", Kind::Improved),
            ("PPPFPPAAAAAFP", "PPPPPPAAAAAFP", Kind::Improved),
            ("PPPPPPAAAAAAP", "PPPPPPAAAAPAP", Kind::Regressed),
            ("PPPPPPFFFFFFS", "TSSSSSSSSSSSS", Kind::Regressed),
            ("PPPFPPAAAAAAP", "PPFPPPAAAAAAP", Kind::Changed),
            ("PPPPPPAAAAAFP", "PPPPPPAAAAASP", Kind::Changed),
            ("PPPPPPAAAAAFP", "PPPPPPAAAAAXP", Kind::Changed),
        ] {
            assert_eq!(
                direction(before.parse().unwrap(), after.parse().unwrap()),
                kind,
                "{before} {after}"
            );
        }
    }
}
