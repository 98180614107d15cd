//! The graded resolvers of one run, counted every way that a report needs.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::net::Ipv4Addr;

use anyhow::Result;
use foldhash::fast::RandomState;
use ipnet::Ipv4Net;
use strum::VariantArray;

use super::access::{AccessCounts, open_and_unlisted};
use super::amount::Amount;
use super::cases::CaseCounts;
use super::figure::{self, Figure, FigureRow};
use super::protection::ProtectionLevel;
use super::run_reader::{ReportInputs, ResolverRow, RunReader};
use super::shares::{ServiceLevel, Shares};
use crate::grade::{Ddd, Descriptor, Verdict};
use crate::output::Keyed;
use crate::store::{Database, Run};

/// The name of the group of those for which a dimension is not known.
pub const UNKNOWN: &str = "(unknown)";

/// What resolvers can be grouped by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, VariantArray, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Dimension {
    /// The list's ISP, or else the AS's organisation
    Isp,
    /// The list's network type
    Network,
    /// The AS number
    Asn,
    /// The country of the list or the AS table
    Country,
    /// The resolver's program
    Software,
}

impl Dimension {
    pub fn title(self) -> &'static str {
        ["ISP", "Network", "AS", "Country", "Software"][self as usize]
    }
}

/// A name for each [`Dimension`].
pub type GroupNames<T = String> = [Option<T>; Dimension::VARIANTS.len()];

/// The groups that a resolver is in. `asn_label` is room for the name of its AS.
pub fn group_names<'a>(row: &'a ResolverRow, asn_label: &'a mut String) -> GroupNames<&'a str> {
    asn_label.clear();
    let asn = row.asn.and_then(|asn| write!(asn_label, "AS{asn}").ok());
    [
        row.isp,
        row.network,
        asn.map(|()| asn_label.as_str()),
        row.country,
        row.software(),
    ]
}

/// The counts of one run: overall, by letters, by group and by check.
#[derive(Default)]
pub struct GradeCounts {
    pub overall: Shares,
    /// How many were left without a grade: they are in no share.
    pub ungraded: u64,
    /// Under `--require closed`, how many were open in the run before and are not in this one.
    pub open_and_unlisted: u64,
    ddds: HashMap<Ddd, (ServiceLevel, Amount), RandomState>,
    groups: [HashMap<String, Shares, RandomState>; Dimension::VARIANTS.len()],
    /// Those in no group stand apart, since a survey has millions and they need no look-up.
    ungrouped: [Shares; Dimension::VARIANTS.len()],
    /// For each key of `--extended`, the resolvers with each value.
    pub checks: BTreeMap<String, BTreeMap<String, Amount>>,
    pub cases: CaseCounts,
    asn_label: String,
}

impl GradeCounts {
    pub async fn load(database: &mut Database, run: &Run, inputs: &ReportInputs) -> Result<Self> {
        let mut grade_counts = Self::default();
        let reader = RunReader::new(database, run, inputs).await?;
        reader
            .scan(database, run, |resolver_row| {
                _ = grade_counts.add(resolver_row)
            })
            .await?;
        Ok(grade_counts)
    }

    /// This reads two runs, so it is only for a run whose figures are put in words.
    pub async fn count_unlisted(&mut self, database: &mut Database, run: &Run) -> Result<()> {
        self.open_and_unlisted = open_and_unlisted(database, run).await?;
        Ok(())
    }

    /// Counts a resolver, and returns its standing if it was graded.
    pub fn add(&mut self, resolver_row: &ResolverRow) -> Option<ServiceLevel> {
        let amount = Amount::one(resolver_row.weight);
        let level = resolver_row
            .ddd
            .map(|ddd| self.count_ddd(ddd, amount))
            .or(resolver_row.is_unstable.then_some(ServiceLevel::Unstable));
        let verdict = resolver_row.verdict;
        let is_graded = level.is_some() || verdict.is_some();
        self.ungraded += u64::from(!is_graded);
        if !is_graded {
            self.overall.access.add(None);
            return None;
        }
        let add = |shares: &mut Shares| {
            shares.add(level, verdict, amount);
            shares.access.add(resolver_row.access);
        };
        add(&mut self.overall);
        if let Some(verdict) = verdict {
            self.cases.add(verdict.cases(), amount);
        }
        for (key, value) in resolver_row.checks.iter().cloned() {
            *self
                .checks
                .entry(key)
                .or_default()
                .entry(value)
                .or_default() += amount;
        }
        let names = group_names(resolver_row, &mut self.asn_label);
        for ((groups, ungrouped), name) in
            self.groups.iter_mut().zip(&mut self.ungrouped).zip(names)
        {
            let Some(name) = name.filter(|&name| name != UNKNOWN) else {
                add(ungrouped);
                continue;
            };
            match groups.get_mut(name) {
                Some(shares) => add(shares),
                None => add(groups.entry(name.into()).or_default()),
            }
        }
        level
    }

    fn count_ddd(&mut self, ddd: Ddd, amount: Amount) -> ServiceLevel {
        let first = || (ServiceLevel::of(&ddd.descriptor()), Amount::default());
        let (level, total) = self.ddds.entry(ddd).or_insert_with(first);
        *total += amount;
        *level
    }

    pub fn ddds(&self) -> impl Iterator<Item = (Ddd, Amount)> {
        self.ddds.iter().map(|(&ddd, &(_, amount))| (ddd, amount))
    }

    pub fn descriptors(&self) -> BTreeMap<Descriptor, Amount> {
        let mut descriptors = BTreeMap::new();
        for (ddd, amount) in self.ddds() {
            *descriptors.entry(ddd.descriptor()).or_default() += amount;
        }
        descriptors
    }

    /// The groups of a dimension: the heaviest first, then the largest, and the unknown last.
    pub fn groups(&self, dimension: Dimension) -> Vec<(&str, &Shares)> {
        let mut groups: Vec<_> = self.groups[dimension as usize]
            .iter()
            .map(|(name, shares)| (name.as_str(), shares))
            .chain(
                self.group(dimension, UNKNOWN)
                    .map(|shares| (UNKNOWN, shares)),
            )
            .collect();
        // The bits of numbers that are not negative sort as the numbers do.
        groups.sort_by_cached_key(|&(name, shares)| {
            (
                name == UNKNOWN,
                std::cmp::Reverse((shares.total().weight.to_bits(), shares.count())),
                name,
            )
        });
        groups
    }

    pub fn group(&self, dimension: Dimension, name: &str) -> Option<&Shares> {
        match name {
            UNKNOWN => {
                Some(&self.ungrouped[dimension as usize]).filter(|shares| shares.count() > 0)
            }
            _ => self.groups[dimension as usize].get(name),
        }
    }

    /// The dimension that names networks best in this run.
    pub fn network_dimension(&self) -> Dimension {
        match self.knows(Dimension::Isp) {
            true => Dimension::Isp,
            false => Dimension::Asn,
        }
    }

    /// The networks, if any is known. Those with the most open resolvers come first.
    pub fn access_by_network(&self) -> Vec<(&str, AccessCounts)> {
        let dimension = self.network_dimension();
        if !self.knows(dimension) {
            return Vec::new();
        }
        let groups = self.groups(dimension).into_iter();
        let mut networks = Vec::from_iter(groups.map(|(name, shares)| (name, shares.access)));
        networks.sort_by_key(|(_, access)| std::cmp::Reverse(access.open()));
        networks
    }

    /// Each value of a check, as a share of the resolvers for which it is known.
    pub fn check_figures(&self, key: &str) -> Vec<Figure> {
        let values = self.checks.get(key).into_iter().flatten();
        let mut known = Amount::default();
        values.clone().for_each(|(_, &amount)| known += amount);
        let figure = |(value, amount): (&String, &Amount)| Figure {
            weight_share: amount.weight_share_of(known),
            ..Figure::new(
                value,
                value,
                Some(amount.count),
                ("those for which it is known", known.count),
            )
        };
        values.map(figure).collect()
    }

    /// For each check, the figure of each of its values.
    pub fn check_rows(&self) -> Keyed<Keyed<FigureRow>> {
        self.checks
            .keys()
            .map(|key| (key, figure::rows(self.check_figures(key), |_| None)))
            .collect()
    }

    /// Whether a dimension is known for any resolver.
    pub fn knows(&self, dimension: Dimension) -> bool {
        !self.groups[dimension as usize].is_empty()
    }
}

/// Where resolvers are: a prefix, cut into a number of equal cells that is a power of four.
pub struct AddressMap {
    pub prefix: Ipv4Net,
    /// The prefix length of a cell.
    pub cell_length: u8,
    /// In the order of their addresses.
    pub cells: Vec<Cell>,
}

/// The counts for one block of the address map.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    pub responders: u32,
    /// How many have a verdict, and how many resolve by the rules of 2013.
    pub known: u32,
    pub resolving: u32,
    pub validating: u32,
    pub protected: u32,
}

impl AddressMap {
    pub fn covering(first: Ipv4Addr, last: Ipv4Addr) -> Self {
        let length = ((first.to_bits() ^ last.to_bits()).leading_zeros() as u8).min(24) & !1;
        let cell_length = (length + 16).min(32);
        Self {
            prefix: Ipv4Net::new_assert(first, length).trunc(),
            cell_length,
            cells: vec![Cell::default(); 1 << (cell_length - length)],
        }
    }

    pub fn add(
        &mut self,
        address: Ipv4Addr,
        level: Option<ServiceLevel>,
        verdict: Option<Verdict>,
    ) {
        let offset = address
            .to_bits()
            .wrapping_sub(self.prefix.network().to_bits());
        if let Some(cell) = self
            .cells
            .get_mut((offset >> (32 - self.cell_length)) as usize)
        {
            let protection = verdict.map_or(ProtectionLevel::Unknown, ProtectionLevel::of);
            cell.responders += 1;
            cell.known += u32::from(ProtectionLevel::KNOWN.contains(&protection));
            cell.resolving += u32::from(level.is_some_and(ServiceLevel::resolves));
            cell.validating += u32::from(level == Some(ServiceLevel::Validating));
            cell.protected += u32::from(protection == ProtectionLevel::Protected);
        }
    }
}
