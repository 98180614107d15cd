//! How many resolvers are open, closed or silent.

use std::collections::HashSet;

use anyhow::Result;
use strum::VariantArray;

use crate::grade::access::Access;
use crate::store::{Database, Graded, Run};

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

/// How many resolvers were open in the last comparable run, and are not in this one. They lower the
/// count without having closed.
pub async fn open_and_unlisted(database: &mut Database, run: &Run) -> Result<u64> {
    if !run.settings.requires_closed() {
        return Ok(0);
    }
    let is_earlier = |other: &Run| {
        let counts = other.finished_at.is_some() && other.void.is_none();
        counts && other.id < run.id && other.settings.is_comparable_with(&run.settings)
    };
    let Some(earlier) = database.runs().await?.into_iter().rfind(is_earlier) else {
        return Ok(0);
    };
    let mut open = HashSet::new();
    let note = |graded: Graded| {
        open.extend((graded.access == Some(Access::Open)).then_some(graded.entry.resolver));
        Ok(())
    };
    database.scan_grades(earlier.id, note).await?;
    let forget = |graded: Graded| {
        open.remove(&graded.entry.resolver);
        Ok(())
    };
    database.scan_grades(run.id, forget).await?;
    Ok(open.len() as u64)
}
