//! Protection and causes as they are stored, counted and compared.

use std::str::FromStr;

use anyhow::{Context, Result};

use super::protection::Reason;
use super::{Cause, Causes, Protection};
use crate::text::quoted;

/// One resolver's protection, or why that is not known, and its causes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Verdict {
    pub protection: Result<Protection, Reason>,
    pub causes: Causes,
}

impl Verdict {
    /// The verdict of several grades of one resolver. A forgery that was delivered in any of them
    /// counts.
    pub fn of_repeats(repeats: &[Self]) -> Option<Self> {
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
                let protection = Err(Reason::RepeatsDiffer);
                Self { protection, causes }
            } else {
                Self {
                    protection: Ok(Protection::Partial),
                    causes: Causes::from_iter([Cause::MixedPool]),
                }
            },
        )
    }

    pub fn is_protected(self) -> bool {
        self.protection == Ok(Protection::Protected)
    }

    /// Whether two verdicts say the same of a resolver, apart from what the path did at the time.
    pub fn agrees_with(self, other: Self) -> bool {
        self.protection.ok() == other.protection.ok()
            && self.causes.lasting() == other.causes.lasting()
    }
}

/// Reads the protection, or else the code of the reason, and then the causes, with spaces between.
impl FromStr for Verdict {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = |word: &str| format!("{} is no protection or cause", quoted(word));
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
