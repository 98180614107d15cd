//! How resolvers divide between the kinds of service, by count and by weight.

use strum::{EnumCount, VariantArray};

use super::access::AccessCounts;
use super::amount::Amount;
use super::protection::{ProtectionLevel, ProtectionShares};
use crate::grade::{Behaviour, Descriptor, Verdict};

/// A resolver's standing by its descriptor, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount, VariantArray, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum ServiceLevel {
    Validating,
    Permissive,
    Aware,
    NotDnssec,
    /// NAR, TIMEOUT or ANOMALOUS.
    NoService,
    /// Its repeats did not settle.
    Unstable,
}

impl ServiceLevel {
    pub fn of(descriptor: &Descriptor) -> Self {
        match descriptor.behaviour() {
            Behaviour::Validator if descriptor.validates() => Self::Validating,
            Behaviour::Validator => Self::Permissive,
            Behaviour::Aware => Self::Aware,
            Behaviour::NotDnssec => Self::NotDnssec,
            Behaviour::Anomalous | Behaviour::Timeout | Behaviour::NotAResolver => Self::NoService,
        }
    }

    pub fn is_better_than(self, other: Self) -> bool {
        (self as u8) < (other as u8)
    }

    pub fn resolves(self) -> bool {
        self.is_better_than(Self::NoService)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Validating => "Validating",
            Self::Permissive => "Permissive",
            Self::Aware => "DNSSEC Aware",
            Self::NotDnssec => "No DNSSEC",
            Self::NoService => "Failed or silent",
            Self::Unstable => "Unstable",
        }
    }
}

/// How some resolvers divide, by their protection and by their standing.
#[derive(Clone, Debug, Default)]
pub struct Shares {
    pub protection: ProtectionShares,
    pub access: AccessCounts,
    levels: [Amount; ServiceLevel::COUNT],
}

impl Shares {
    /// Recorded replies and visits may show the protection, and give no descriptor.
    pub fn add(&mut self, level: Option<ServiceLevel>, verdict: Option<Verdict>, amount: Amount) {
        if let Some(level) = level {
            self.levels[level as usize] += amount;
        }
        self.protection.add(verdict, amount);
    }

    /// Counts one resolver of which only the levels were kept.
    pub fn add_levels(&mut self, level: Option<ServiceLevel>, protection: Option<ProtectionLevel>) {
        let one = Amount::one(None);
        if let Some(level) = level {
            self.levels[level as usize] += one;
        }
        if let Some(protection) = protection {
            self.protection.add_level(protection, one);
        }
    }

    pub fn get(&self, level: ServiceLevel) -> Amount {
        self.levels[level as usize]
    }

    /// How many have a standing or a protection.
    pub fn count(&self) -> u64 {
        self.protection.measured().count + self.protection.not_measured
    }

    /// All that have a standing.
    pub fn total(&self) -> Amount {
        self.levels.iter().copied().sum()
    }

    /// The resolvers of which the rules of 2013 can tell whether they validate.
    pub fn resolving(&self) -> Amount {
        let levels = ServiceLevel::VARIANTS
            .iter()
            .filter(|level| level.resolves());
        levels.map(|&level| self.get(level)).sum()
    }

    /// The share of those that validates, by count and by weight.
    pub fn validating(&self) -> [Option<f64>; 2] {
        self.get(ServiceLevel::Validating)
            .shares_of(self.resolving())
    }
}
