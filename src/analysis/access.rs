//! How many resolvers are open, closed or silent.

use strum::VariantArray;

use crate::grade::access::Access;

/// A count for each [`Access`], and last for the resolvers whose access is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AccessCounts([u64; Access::VARIANTS.len() + 1]);

impl AccessCounts {
    /// Each access, and then none.
    pub fn kinds() -> impl Iterator<Item = Option<Access>> {
        Access::VARIANTS.iter().copied().map(Some).chain([None])
    }

    /// The name of a count in JSON, CSV and metrics.
    pub fn key(access: Option<Access>) -> &'static str {
        access.map_or("unknown", Into::into)
    }

    pub fn add(&mut self, access: Option<Access>) {
        self.0[Self::place(access)] += 1;
    }

    pub fn get(self, access: Option<Access>) -> u64 {
        self.0[Self::place(access)]
    }

    pub fn open(self) -> u64 {
        self.get(Some(Access::Open))
    }

    pub fn total(self) -> u64 {
        self.0.iter().sum()
    }

    pub fn known(self) -> u64 {
        self.total() - self.get(None)
    }

    fn place(access: Option<Access>) -> usize {
        access.map_or(Access::VARIANTS.len(), |access| access as usize)
    }
}
