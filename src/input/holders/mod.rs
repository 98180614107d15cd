//! Who holds an address: tables from prefixes to AS, organisation and country.

mod builder;
mod columns;
mod flatten;
mod holder;
mod mmdb;
mod owner;
mod rows;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::builder::Builder;
use self::flatten::{Span, flatten};
pub use self::holder::Holder;
pub use self::owner::ResolverOwner;
use super::formats::{Document, tar};
use super::text;
use super::warnings::{FileWarnings, MatchCheck};

/// Ranges that do not overlap, in order: first those of IPv4, then those of IPv6.
#[derive(Debug, Default)]
pub struct HolderTable {
    v4: Vec<Span<u32>>,
    v6: Vec<Span<u128>>,
    /// For each /16, how many of `v4` end before it. This keeps a search within a few cache lines.
    shortcuts: Vec<u32>,
    holders: Vec<Holder>,
    /// For a table from the user.
    pub check: Option<MatchCheck>,
}

impl HolderTable {
    /// Reads a table of text or a MaxMind database, and reports each bad line.
    pub fn read(path: &Path) -> Result<Self> {
        let table = Self::parse(text::read_bytes(path)?, &mut FileWarnings::new(path));
        let warning = "--asn has none of the addresses, so their holders are not known";
        Ok(Self {
            check: Some(MatchCheck::new(path, warning)),
            ..table.with_context(|| text::display(path))?
        })
    }

    fn parse(bytes: Vec<u8>, warnings: &mut FileWarnings) -> Result<Self> {
        let bytes = tar::unpack(bytes)?;
        let mut builder = Builder::default();
        if mmdb::is_database(&bytes) {
            mmdb::read(bytes, &mut builder).context("it is a damaged MaxMind database")?;
        } else {
            let document = Document::new(bytes, None, None, warnings)?;
            let table = document.table()?;
            document.check_kind(&table)?;
            rows::read(&table, &mut builder, warnings)?;
        }
        let table = Self::from_builder(builder);
        ensure!(
            !table.is_empty(),
            "it maps no address to an AS, an organisation or a country"
        );
        Ok(table)
    }

    /// Where ranges overlap, the narrowest counts.
    pub fn from_ranges(ranges: Vec<(IpAddr, IpAddr, Holder)>) -> Self {
        let mut builder = Builder::default();
        for (first, last, holder) in ranges {
            let holder = builder.number(holder);
            builder.add(first, last, holder);
        }
        Self::from_builder(builder)
    }

    fn from_builder(mut builder: Builder) -> Self {
        // A range without a holder makes a hole in those around it.
        let nobody = builder.number(Holder::default());
        let v4 = flatten(builder.v4, nobody);
        let v6 = flatten(builder.v6, nobody);
        let mut holders = vec![Holder::default(); builder.numbers.len()];
        for (holder, number) in builder.numbers {
            holders[number as usize] = holder;
        }
        let shortcuts = (0..=1 << 16)
            .map(|block| v4.partition_point(|span| span.last >> 16 < block) as u32)
            .collect();
        Self {
            v4,
            v6,
            shortcuts,
            holders,
            check: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.v4.is_empty() && self.v6.is_empty()
    }

    pub fn holder(&self, address: IpAddr) -> Option<&Holder> {
        self.find(address).map(|index| self.range(index).2)
    }

    /// The index of the range that an address is in.
    pub fn find(&self, address: IpAddr) -> Option<usize> {
        let index = self.search(address);
        self.check
            .iter()
            .for_each(|check| check.note(index.is_some()));
        index
    }

    fn search(&self, address: IpAddr) -> Option<usize> {
        match address.to_canonical() {
            IpAddr::V4(address) => {
                let block = (address.to_bits() >> 16) as usize;
                let start = *self.shortcuts.get(block)? as usize;
                let end = self.shortcuts[block + 1] as usize;
                Some(
                    start
                        + search(
                            &self.v4[start..self.v4.len().min(end + 1)],
                            address.to_bits(),
                        )?,
                )
            }
            IpAddr::V6(address) => Some(self.v4.len() + search(&self.v6, address.to_bits())?),
        }
    }

    /// The first address, the last address and the holder at an index that `find` gave.
    pub fn range(&self, index: usize) -> (IpAddr, IpAddr, &Holder) {
        let (first, last, holder) = match self.v4.get(index) {
            Some(span) => (
                Ipv4Addr::from(span.first).into(),
                Ipv4Addr::from(span.last).into(),
                span.holder,
            ),
            None => {
                let span = &self.v6[index - self.v4.len()];
                (
                    Ipv6Addr::from(span.first).into(),
                    Ipv6Addr::from(span.last).into(),
                    span.holder,
                )
            }
        };
        (first, last, &self.holders[holder as usize])
    }
}

fn search<T: Ord>(spans: &[Span<T>], address: T) -> Option<usize> {
    let index = spans.partition_point(|span| span.last < address);
    (spans.get(index)?.first <= address).then_some(index)
}
