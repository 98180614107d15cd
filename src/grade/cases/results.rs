//! Which cases a grade tried, and which of them the resolver failed.

use std::fmt;
use std::ops::{BitAnd, BitOr, Not};
use std::sync::LazyLock;

use anyhow::{Context, Result};

use crate::grade::{Cause, Causes};
use crate::text::quoted;
use crate::zone::cases::{CASES, Case, Role};

/// Some of the cases, with one bit for each row of their table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CaseSet(u128);

/// What is kept of the cases. A forgery has failed if it was delivered, and a valid answer if it
/// was rejected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CaseResults {
    pub tried: CaseSet,
    pub failed: CaseSet,
}

static FORGERIES: LazyLock<CaseSet> =
    LazyLock::new(|| CaseSet::matching(|case| case.role.is_forgery()));

impl CaseSet {
    /// The forgery that every grade starts with: changed data under the old signature.
    pub const FIRST: Self = Self(1);
    pub const CACHED_WITH_CD: &str = "cached-with-cd";

    pub fn matching(is_wanted: impl Fn(&Case) -> bool) -> Self {
        let places = (0..).zip(CASES.iter()).filter(|(_, case)| is_wanted(case));
        Self(places.fold(0, |bits, (place, _)| bits | 1 << place))
    }

    /// The set of the case with this name, which is empty if there is none.
    pub fn named(name: &str) -> Self {
        let place = CASES.iter().position(|case| case.name == name);
        Self(place.map_or(0, |place| 1 << place))
    }

    pub fn of_names<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        names.into_iter().try_fold(Self::default(), |all, name| {
            let one = Some(Self::named(name)).filter(|set| !set.is_empty());
            Ok(all
                | one.with_context(|| {
                    format!("{} is no case that this resurvey knows", quoted(name))
                })?)
        })
    }

    /// Reads what `{:x}` has written.
    pub fn from_hex(text: &str) -> Result<Self> {
        let bits = u128::from_str_radix(text, 16);
        Ok(Self(bits.with_context(|| {
            format!("{} is no set of cases", quoted(text))
        })?))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn len(self) -> u64 {
        self.0.count_ones().into()
    }

    pub fn has(self, case: &Case) -> bool {
        !(self & Self::named(&case.name)).is_empty()
    }

    pub fn iter(self) -> impl Iterator<Item = &'static Case> {
        let mut bits = self.0;
        std::iter::from_fn(move || {
            let place = (bits != 0).then(|| bits.trailing_zeros())?;
            bits &= bits - 1;
            CASES.get(place as usize)
        })
    }

    pub fn names(self) -> Vec<String> {
        self.iter().map(|case| case.name.clone()).collect()
    }
}

impl CaseResults {
    /// The results of a grade that tried only the first forgery.
    pub fn of_first(is_delivered: bool) -> Self {
        Self {
            tried: CaseSet::FIRST,
            failed: CaseSet(is_delivered.into()),
        }
    }

    pub fn forgeries_tried(self) -> CaseSet {
        self.tried & *FORGERIES
    }

    /// The forgeries that were tried, unless the grade ended with the delivery of the first.
    pub fn forgeries_faced(self) -> CaseSet {
        match self == Self::of_first(true) {
            true => CaseSet::default(),
            false => self.forgeries_tried(),
        }
    }

    pub fn forgeries_delivered(self) -> CaseSet {
        self.failed & *FORGERIES
    }

    pub fn valid_rejected(self) -> CaseSet {
        self.failed & !*FORGERIES
    }

    /// The results of only some cases.
    pub fn within(self, cases: CaseSet) -> Self {
        Self {
            tried: self.tried & cases,
            failed: self.failed & cases,
        }
    }

    /// Each cause that the cases can show, with the failed cases that show it.
    pub fn by_cause(self) -> [(Cause, CaseSet); 3] {
        let cached = CaseSet::named(CaseSet::CACHED_WITH_CD);
        let delivered = self.forgeries_delivered() & !CaseSet::FIRST;
        [
            (Cause::AcceptsSomeForgeries, delivered & !cached),
            (Cause::CacheIgnoresCd, delivered & cached),
            (Cause::RejectsValidAnswers, self.valid_rejected()),
        ]
    }

    /// Replaces the causes that cases can show with those that these results do show.
    pub fn correct(self, causes: Causes) -> Causes {
        let by_cause = self.by_cause();
        let others = causes
            .iter()
            .filter(|&cause| by_cause.iter().all(|&(own, _)| own != cause));
        let shown = by_cause.iter().filter(|(_, cases)| !cases.is_empty());
        others.chain(shown.map(|&(cause, _)| cause)).collect()
    }

    pub fn note(&mut self, case: &Case, has_failed: bool) {
        if case.role != Role::Choice {
            let one = CaseSet::named(&case.name);
            self.tried = self.tried | one;
            self.failed = self.failed | if has_failed { one } else { CaseSet::default() };
        }
    }
}

impl BitOr for CaseResults {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            tried: self.tried | other.tried,
            failed: self.failed | other.failed,
        }
    }
}

impl BitOr for CaseSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for CaseSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Not for CaseSet {
    type Output = Self;

    fn not(self) -> Self {
        Self(!self.0)
    }
}

impl fmt::LowerHex for CaseSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[test]
fn the_cases_keep_their_places() {
    let released = include_str!("../../../tests/cases/case-names.txt");
    let names = CaseSet::matching(|_| true).names();
    assert_eq!(names, Vec::from_iter(released.lines()));
    assert_eq!(CaseSet::named("changed-data"), CaseSet::FIRST);
    assert!(!CaseSet::named(CaseSet::CACHED_WITH_CD).is_empty());
}
