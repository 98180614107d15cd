//! The descriptors of 2013, to hold today's against.

use crate::analysis::overview::Overview;

const FIGURES: &str = include_str!("csric-2013.tsv");

/// Which of the report's two populations a run is compared with.
#[derive(Clone, Copy, PartialEq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Baseline2013 {
    /// The survey of all IPv4.
    Open,
    /// ISPs' resolvers, tested from their customers' homes.
    Isp,
}

impl Baseline2013 {
    /// The study of the same kind of resolvers.
    pub fn like(overview: &Overview) -> Self {
        if overview.survey.is_some() {
            Self::Open
        } else {
            Self::Isp
        }
    }

    /// Each descriptor with its count.
    pub fn descriptors(self) -> impl Iterator<Item = (&'static str, u64)> {
        FIGURES.lines().filter_map(move |line| {
            let (count, descriptor) = line
                .strip_prefix(<&str>::from(self))?
                .trim_start()
                .split_once('\t')?;
            Some((descriptor, count.parse().ok()?))
        })
    }

    pub fn total(self) -> u64 {
        self.descriptors().map(|(_, count)| count).sum()
    }

    /// Counted as `Shares::resolving` counts.
    pub fn resolving(self) -> u64 {
        let resolves = |descriptor: &str| !["NAR", "TIMEOUT", "ANOMALOUS"].contains(&descriptor);
        self.descriptors()
            .filter(|(descriptor, _)| resolves(descriptor))
            .map(|(_, count)| count)
            .sum()
    }

    /// Counted as `Descriptor::validates` counts.
    pub fn validating(self) -> u64 {
        let validates = |descriptor: &str| {
            descriptor.contains("Validator") && !descriptor.contains("Permissive")
        };
        self.descriptors()
            .filter(|(descriptor, _)| validates(descriptor))
            .map(|(_, count)| count)
            .sum()
    }

    pub fn subject(self) -> &'static str {
        match self {
            Self::Open => "graded responders in all of IPv4",
            Self::Isp => "ISP resolvers seen by SamKnows' probes",
        }
    }

    pub fn source(self) -> &'static str {
        match self {
            Self::Open => "Figure 5",
            Self::Isp => "section 4.3.3 and Table 6",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_add_up_to_the_reports_totals() {
        assert_eq!(
            [Baseline2013::Open, Baseline2013::Isp].map(Baseline2013::total),
            [5_907_710, 14_180]
        );
        assert_eq!(Baseline2013::Isp.validating(), 1_677 + 840 - 1);
    }
}
