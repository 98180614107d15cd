//! The figures of one group of clients, by one method.

use strum::EnumCount;

use super::client::Measurement;
use crate::analysis::amount::Amount;
use crate::analysis::interval::wilson;
use crate::analysis::protection::ProtectionLevel;
use crate::analysis::shares::Shares;
use crate::grade::Verdict;
use crate::grade::cases::CaseSet;
use crate::input::holders::ResolverOwner;

/// With fewer clients, an interval can be wider than half the scale.
pub const ENOUGH: u64 = 12;

/// Each client counts once, however often it was measured.
#[derive(Clone, Default)]
pub struct Tally {
    /// Of the clients that have a verdict.
    pub shares: Shares,
    pub inconclusive: u64,
    /// The grades or visits behind it all.
    pub results: u64,
    /// The forgeries that were tried on any client that refused the first.
    pub forgeries_faced: CaseSet,
    owners: [u64; ResolverOwner::COUNT],
}

impl Tally {
    pub fn add(&mut self, latest: &Measurement, results: usize) {
        self.results += results as u64;
        if latest.protection().is_none() {
            self.inconclusive += 1;
            return;
        }
        self.shares
            .add(latest.level, latest.verdict, Amount::one(None));
        let cases = latest.verdict.map(Verdict::cases).unwrap_or_default();
        self.forgeries_faced = self.forgeries_faced | cases.forgeries_faced();
        if let Some(owner) = latest.owner {
            self.owners[owner as usize] += 1;
        }
    }

    pub fn clients(&self) -> u64 {
        self.shares.count()
    }

    pub fn protected(&self) -> u64 {
        self.shares.protection.get(ProtectionLevel::Protected).count
    }

    pub fn share(&self) -> Option<f64> {
        self.shares.protection.protected()[0]
    }

    pub fn interval(&self) -> Option<(f64, f64)> {
        wilson(self.protected(), self.clients(), 0.0)
    }

    pub fn is_too_few(&self) -> bool {
        self.clients() < ENOUGH
    }

    /// How many use only their ISP's resolvers, and for how many the owner is known.
    pub fn isp_resolvers(&self) -> (u64, u64) {
        let known = self.owners.iter().sum();
        (self.owners[ResolverOwner::Isp as usize], known)
    }

    /// How many use resolvers of an owner. A count of zero would claim that the owners were looked for.
    pub fn with_owner(&self, owner: ResolverOwner) -> Option<u64> {
        (self.isp_resolvers().1 > 0).then_some(self.owners[owner as usize])
    }
}
