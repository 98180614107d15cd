//! How resolvers divide by their protection and their causes, by count and by weight.

use strum::{EnumCount, VariantArray};

use super::amount::Amount;
use super::figure::Figure;
use crate::grade::{Cause, Protection, Verdict};

/// What the shares are of: the graded, less any from a release that did not measure protection.
const MEASURED: &str = "measured";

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
    causes: Vec<(Cause, Amount)>,
    pub not_measured: u64,
}

impl ProtectionLevel {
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
        self.levels[ProtectionLevel::of(verdict) as usize] += amount;
        for cause in verdict.causes.iter() {
            match self.causes.iter_mut().find(|(other, _)| *other == cause) {
                Some((_, total)) => *total += amount,
                None => self.causes.push((cause, amount)),
            }
        }
    }

    pub fn get(&self, level: ProtectionLevel) -> Amount {
        self.levels[level as usize]
    }

    pub fn with_cause(&self, cause: Cause) -> Amount {
        let found = self.causes.iter().find(|(other, _)| *other == cause);
        found.map_or(Amount::default(), |&(_, amount)| amount)
    }

    /// The denominator of every share.
    pub fn measured(&self) -> Amount {
        self.levels.iter().copied().sum()
    }

    /// The share that is protected, by count and by weight.
    pub fn protected(&self) -> [Option<f64>; 2] {
        self.get(ProtectionLevel::Protected)
            .shares_of(self.measured())
    }

    /// The causes that occur, the commonest first.
    pub fn causes(&self) -> Vec<(Cause, Amount)> {
        let mut causes = self.causes.clone();
        causes.sort_by_key(|&(cause, amount)| (std::cmp::Reverse(amount.count), cause));
        causes
    }

    /// With no count, if nothing was measured.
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
