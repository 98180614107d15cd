//! How resolvers divide by their protection and their causes, by count and by weight.

use strum::{EnumCount, VariantArray};

use super::amount::Amount;
use super::figure::Figure;
use crate::grade::{Cause, Protection, Verdict};

/// What the released shares are of: the graded, less any from a release that did not measure
/// protection.
const MEASURED: &str = "measured";
/// What every share for people is of.
pub const WITH_VERDICT: &str = "those with a verdict";

/// A value of [`Protection`], or the lack of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount, VariantArray, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum ProtectionLevel {
    Protected,
    Partial,
    Unprotected,
    Broken,
    Unknown,
}

/// The amount of resolvers at each [`ProtectionLevel`], and with each cause.
#[derive(Clone, Debug, Default)]
pub struct ProtectionShares {
    levels: [Amount; ProtectionLevel::COUNT],
    /// All that have the cause, and those of them that have a verdict.
    causes: Vec<(Cause, [Amount; 2])>,
    pub not_measured: u64,
}

impl ProtectionLevel {
    /// The levels that are verdicts.
    pub const KNOWN: [Self; 4] = [
        Self::Protected,
        Self::Partial,
        Self::Unprotected,
        Self::Broken,
    ];

    pub fn of(verdict: Verdict) -> Self {
        match verdict.protection {
            Ok(Protection::Protected) => Self::Protected,
            Ok(Protection::Partial) => Self::Partial,
            Ok(Protection::Unprotected) => Self::Unprotected,
            Ok(Protection::Broken) => Self::Broken,
            Err(_) => Self::Unknown,
        }
    }

    pub fn label(self) -> &'static str {
        ["Protected", "Partial", "Unprotected", "Broken", "Not known"][self as usize]
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Protected => "refused every kind of forgery that was tried",
            Self::Partial => "delivers some kinds of forgery, or to some clients, or at times",
            Self::Unprotected => "delivers forged answers every time",
            Self::Broken => "rejects good answers too, so nothing signed can be looked up",
            Self::Unknown => "refused us, stopped answering, or gave no clear answer",
        }
    }
}

/// A resolver's protection in a word or two, for a table.
pub fn in_short(verdict: Option<Verdict>) -> &'static str {
    match verdict.map(|verdict| verdict.protection) {
        Some(Ok(protection)) => protection.into(),
        Some(Err(_)) => "not known",
        None => "not measured",
    }
}

impl ProtectionShares {
    pub fn add(&mut self, verdict: Option<Verdict>, amount: Amount) {
        let Some(verdict) = verdict else {
            self.not_measured += amount.count;
            return;
        };
        self.add_level(ProtectionLevel::of(verdict), amount);
        let known = verdict.protection.map_or(Amount::default(), |_| amount);
        for cause in verdict.causes.iter() {
            match self.causes.iter_mut().find(|(other, _)| *other == cause) {
                Some((_, [all, with_verdict])) => {
                    *all += amount;
                    *with_verdict += known;
                }
                None => self.causes.push((cause, [amount, known])),
            }
        }
    }

    pub fn add_level(&mut self, level: ProtectionLevel, amount: Amount) {
        self.levels[level as usize] += amount;
    }

    pub fn get(&self, level: ProtectionLevel) -> Amount {
        self.levels[level as usize]
    }

    /// All that have a cause, and those of them that have a verdict.
    pub fn with_cause(&self, cause: Cause) -> [Amount; 2] {
        let found = self.causes.iter().find(|(other, _)| *other == cause);
        found.map(|&(_, amounts)| amounts).unwrap_or_default()
    }

    /// The denominator of the released keys, which has those without a verdict too.
    pub fn measured(&self) -> Amount {
        self.levels.iter().copied().sum()
    }

    /// The resolvers that have a verdict.
    pub fn known(&self) -> Amount {
        ProtectionLevel::KNOWN
            .iter()
            .map(|&level| self.get(level))
            .sum()
    }

    pub fn unknown(&self) -> u64 {
        self.get(ProtectionLevel::Unknown).count
    }

    /// The one way to a share of protection that a person reads: of the resolvers that have a
    /// verdict, by count and by weight. With no verdict there is none.
    pub fn shares(&self, part: Amount) -> [Option<f64>; 2] {
        part.shares_of(self.known())
    }

    /// The [`Self::shares`] that are protected.
    pub fn protected(&self) -> [Option<f64>; 2] {
        self.shares(self.get(ProtectionLevel::Protected))
    }

    /// A figure for each level. Those without a verdict are a count, and no share.
    pub fn known_figures(&self) -> Vec<Figure> {
        let figure = |&level: &ProtectionLevel| {
            let figure = self.known_figure(level.into(), level.label(), self.get(level));
            match level {
                ProtectionLevel::Unknown => Figure {
                    of: (WITH_VERDICT, 0),
                    weight_share: None,
                    ..figure
                },
                _ => figure,
            }
        };
        ProtectionLevel::VARIANTS.iter().map(figure).collect()
    }

    /// A figure for each of [`Self::causes`], among the resolvers that have a verdict.
    pub fn known_cause_figures(&self) -> Vec<Figure> {
        let figure = |(cause, _): (Cause, _)| {
            self.known_figure(cause.into(), cause.into(), self.with_cause(cause)[1])
        };
        self.causes().into_iter().map(figure).collect()
    }

    fn known_figure(&self, key: &str, label: &str, amount: Amount) -> Figure {
        Figure {
            weight_share: self.shares(amount)[1],
            ..Figure::new(
                key,
                label,
                self.count(amount),
                (WITH_VERDICT, self.known().count),
            )
        }
    }

    /// The causes that occur, the commonest first.
    pub fn causes(&self) -> Vec<(Cause, Amount)> {
        let mut causes = Vec::from_iter(self.causes.iter().map(|&(cause, [all, _])| (cause, all)));
        causes.sort_by_key(|&(cause, amount)| (std::cmp::Reverse(amount.count), cause));
        causes
    }

    /// The released figures, which are of [`Self::measured`]. They have no count if nothing was.
    pub fn level_figures(&self) -> Vec<Figure> {
        let figure =
            |&level: &ProtectionLevel| self.figure(level.into(), level.label(), self.get(level));
        ProtectionLevel::VARIANTS.iter().map(figure).collect()
    }

    pub fn cause_figures(&self) -> Vec<Figure> {
        let figure = |(cause, amount): (Cause, _)| self.figure(cause.into(), cause.into(), amount);
        self.causes().into_iter().map(figure).collect()
    }

    fn figure(&self, key: &str, label: &str, amount: Amount) -> Figure {
        let measured = self.measured();
        Figure {
            weight_share: amount.weight_share_of(measured),
            ..Figure::new(key, label, self.count(amount), (MEASURED, measured.count))
        }
    }

    /// A count of zero would claim that something was looked for.
    pub fn count(&self, amount: Amount) -> Option<u64> {
        (self.measured().count > 0 || self.not_measured == 0).then_some(amount.count)
    }
}
