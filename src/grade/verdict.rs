//! Protection and causes as they are stored, counted and compared.

use std::str::FromStr;

use anyhow::{Context, Result};

use super::cases::{CaseResults, CaseSet};
use super::protection::Reason;
use super::{Cause, Causes, Protection};
use crate::text::quoted;

/// One resolver's protection, or why that is not known, its causes, and how it fared in the cases.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Verdict {
    pub protection: Result<Protection, Reason>,
    pub causes: Causes,
    /// `None` for the browser test, and for releases that tried only the first forgery.
    pub recorded_cases: Option<CaseResults>,
}

impl Verdict {
    /// The verdict of a method that tries only the first forgery.
    pub fn new(protection: Result<Protection, Reason>, causes: Causes) -> Self {
        Self {
            protection,
            causes,
            recorded_cases: None,
        }
    }

    pub fn cases(self) -> CaseResults {
        self.recorded_cases.unwrap_or(match self.protection {
            Ok(Protection::Broken) | Err(_) => CaseResults::default(),
            Ok(protection) => CaseResults::of_first(protection != Protection::Protected),
        })
    }

    /// The verdict that the resolver would have had with these results of the cases.
    pub fn with_cases(self, cases: CaseResults) -> Self {
        let protection = self.protection.map(|protection| match protection {
            Protection::Unprotected | Protection::Broken => protection,
            _ if cases.forgeries_delivered().is_empty() => Protection::Protected,
            _ => Protection::Partial,
        });
        Self {
            protection,
            causes: cases.correct(self.causes),
            recorded_cases: self.recorded_cases.map(|_| cases),
        }
    }

    /// The two verdicts as they would be with only the cases that both tried.
    pub fn on_common_cases(self, other: Self) -> [Self; 2] {
        let common = self.cases().tried & other.cases().tried | CaseSet::FIRST;
        [self, other].map(|one| one.with_cases(one.cases().within(common)))
    }

    /// Whether a later verdict differs from this one, of an older release, in a way that the newer
    /// method alone may explain.
    pub fn may_be_corrected_by(self, later: Self) -> bool {
        let is_new = |cause| later.causes.contains(cause) && !self.causes.contains(cause);
        // That release took addresses that it had signed rightly for forgeries, if TXT failed.
        let was_misled = self.protection == Ok(Protection::Unprotected)
            && later.causes.contains(Cause::FiltersQueries);
        let new_findings = [
            Cause::MixedPool,
            Cause::CacheIgnoresDo,
            Cause::InventsAddresses,
        ];
        self.recorded_cases.is_none()
            && later.recorded_cases.is_some()
            && (was_misled || new_findings.into_iter().any(is_new))
    }

    /// The verdict of several grades of one resolver. A forgery that was delivered in any of them
    /// counts.
    pub fn of_repeats(repeats: &[Self]) -> Option<Self> {
        let first_only = |one: &Self| one.with_cases(one.cases().within(CaseSet::FIRST));
        let settled = Self::of_first_forgery(&Vec::from_iter(repeats.iter().map(first_only)))?;
        let cases = repeats
            .iter()
            .map(|one| one.cases())
            .reduce(|all, one| all | one)?;
        Some(match settled.protection {
            Ok(_) => settled.with_cases(cases),
            Err(_) => settled,
        })
    }

    fn of_first_forgery(repeats: &[Self]) -> Option<Self> {
        let known = || repeats.iter().filter(|repeat| repeat.protection.is_ok());
        let Some(&last) = known().next_back() else {
            return repeats.last().copied();
        };
        let causes: Causes = known().flat_map(|repeat| repeat.causes.iter()).collect();
        let has = |protection| known().any(|repeat| repeat.protection == Ok(protection));
        Some(
            if known().all(|repeat| repeat.protection == last.protection) {
                Self { causes, ..last }
            } else if has(Protection::Broken) {
                Self::new(Err(Reason::RepeatsDiffer), causes)
            } else {
                Self {
                    protection: Ok(Protection::Partial),
                    causes: Causes::from_iter([Cause::MixedPool]),
                    ..last
                }
            },
        )
    }

    pub fn is_protected(self) -> bool {
        self.protection == Ok(Protection::Protected)
    }

    /// Whether two verdicts say the same of a resolver, apart from what the path did at the time.
    pub fn agrees_with(self, other: Self) -> bool {
        let [one, other] = self.on_common_cases(other);
        one.protection.ok() == other.protection.ok()
            && one.causes.lasting() == other.causes.lasting()
            && one.cases().failed == other.cases().failed
    }
}

/// Reads the protection, or else the code of the reason, and then the causes, with spaces between.
/// After `#` may come the cases that were tried, in hexadecimal, and the names of those that failed.
impl FromStr for Verdict {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = |word: &str| format!("{} is no protection or cause", quoted(word));
        let (text, cases) = text
            .split_once('#')
            .map_or((text, None), |(text, cases)| (text, Some(cases)));
        let cases = cases.map(|cases| {
            let mut words = cases.split_ascii_whitespace();
            anyhow::Ok(CaseResults {
                tried: CaseSet::from_hex(words.next().unwrap_or(""))?,
                failed: CaseSet::of_names(words)?,
            })
        });
        let mut words = text.split_ascii_whitespace();
        let first = words.next().unwrap_or("");
        let protection = match first.parse() {
            Ok(protection) => Ok(protection),
            Err(strum::ParseError::VariantNotFound) => {
                Err(first.parse().with_context(|| unknown(first))?)
            }
        };
        let causes = words.map(|word| word.parse::<Cause>().with_context(|| unknown(word)));
        Ok(Self {
            protection,
            causes: causes.collect::<Result<_>>()?,
            recorded_cases: cases.transpose()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_that_differ_are_never_protected() {
        for (repeats, settled) in [
            ("protected, protected lossy-path", "protected lossy-path"),
            ("protected, silent", "protected"),
            ("silent, refuses", "refuses"),
            (
                "protected #1, partial accepts-some-forgeries #3 missing-signature",
                "partial accepts-some-forgeries #3 missing-signature",
            ),
            (
                "unprotected validation-off, protected",
                "partial mixed-pool",
            ),
            ("partial mixed-pool, protected", "partial mixed-pool"),
            (
                "broken validation-broken, protected",
                "repeats-differ validation-broken",
            ),
        ] {
            let repeats = Vec::from_iter(repeats.split(", ").map(|one| one.parse().unwrap()));
            assert_eq!(Verdict::of_repeats(&repeats), settled.parse().ok());
        }
        assert_eq!(Verdict::of_repeats(&[]), None);
    }
}
