//! How resolvers divide by their protection and their causes, by count and by weight.

use serde::ser::{Serialize, SerializeMap, Serializer};
use strum::{EnumCount, VariantArray};

use super::figure::Figure;
use super::shares::Amount;
use crate::grade::{Assessment, Cause, Protection};
use crate::text::{counted, grouped, listed, percent};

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
    pub fn of(assessment: Assessment) -> Self {
        match assessment.protection {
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
            Self::Protected => "refused a forged answer, and never delivered one",
            Self::Partial => "delivers forged answers to some clients, or some of the time",
            Self::Unprotected => "delivers forged answers every time",
            Self::Broken => "rejects good answers too, so nothing signed can be looked up",
            Self::Unknown => "refused us, stopped answering, or gave no clear answer",
        }
    }
}

/// A resolver's protection in a word or two, for a table.
pub fn in_short(assessment: Option<Assessment>) -> &'static str {
    match assessment.map(|assessment| assessment.protection) {
        Some(Ok(protection)) => protection.into(),
        Some(Err(_)) => "not known",
        None => "not measured",
    }
}

impl ProtectionShares {
    pub fn add(&mut self, assessment: Option<Assessment>, amount: Amount) {
        let Some(assessment) = assessment else {
            self.not_measured += amount.count;
            return;
        };
        self.levels[ProtectionLevel::of(assessment) as usize] += amount;
        for cause in assessment.causes.iter() {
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

    /// The commonest causes that need mending, each with its count.
    pub fn commonest_faults(&self, most: usize) -> Option<String> {
        let faults = self.causes().into_iter();
        let faults = faults.filter(|(cause, _)| cause.needs_mending()).take(most);
        let words = faults.map(|(cause, amount)| format!("{cause} ({})", grouped(amount.count)));
        Some(Vec::from_iter(words).join(", ")).filter(|text| !text.is_empty())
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
    fn count(&self, amount: Amount) -> Option<u64> {
        (self.measured().count > 0 || self.not_measured == 0).then_some(amount.count)
    }

    /// Who is protected, in a sentence or two.
    pub fn headline(&self) -> Option<String> {
        let measured = self.measured();
        let [by_count, by_weight] = self.protected();
        let Some(by_count) = by_count else {
            return (self.not_measured > 0)
                .then(|| "Protection was not measured in this run.".into());
        };
        let protected = self.get(ProtectionLevel::Protected).count;
        let verb = match protected == 1 || measured.count == 1 {
            true => "protects its",
            false => "protect their",
        };
        let mut text = format!(
            "{} of {} {verb} clients from forged answers ({})",
            grouped(protected),
            counted(measured.count, "graded resolver", "graded resolvers"),
            percent(by_count)
        );
        if let Some(share) = by_weight {
            text += &format!(", with {} of the weight", percent(share));
            if let unweighted @ 1.. = measured.count - measured.weighted {
                let have = counted(unweighted, "resolver has", "resolvers have");
                text += &format!(" ({have} no weight)");
            }
        }
        let others = ProtectionLevel::VARIANTS[1..].iter().filter_map(|&level| {
            let count = self.get(level).count;
            (count > 0).then(|| format!("{} {}", grouped(count), level.label().to_lowercase()))
        });
        Some(match Vec::from_iter(others) {
            others if others.is_empty() => text + ".",
            others => format!("{text}. The rest: {}.", listed(&others)),
        })
    }
}

/// The denominators, then for each level its count, weight and share of each, and then the causes.
impl Serialize for ProtectionShares {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let measured = self.measured();
        let weight = |amount: Amount| (measured.weighted > 0).then_some(amount.weight);
        let mut fields = serializer.serialize_map(None)?;
        fields.serialize_entry(MEASURED, &measured.count)?;
        fields.serialize_entry("measured_weight", &weight(measured))?;
        fields.serialize_entry("not_measured", &self.not_measured)?;
        for &level in ProtectionLevel::VARIANTS {
            let key: &str = level.into();
            let amount = self.get(level);
            let [share, weight_share] = amount.shares_of(measured);
            fields.serialize_entry(key, &self.count(amount))?;
            fields.serialize_entry(&format!("{key}_share"), &share)?;
            fields.serialize_entry(&format!("{key}_weight"), &weight(amount))?;
            fields.serialize_entry(&format!("{key}_weight_share"), &weight_share)?;
        }
        let causes = self.causes().into_iter();
        let causes: super::output::Keyed<u64> = causes
            .map(|(cause, amount)| (cause, amount.count))
            .collect();
        fields.serialize_entry("causes", &self.count(measured).map(|_| causes))?;
        fields.end()
    }
}
