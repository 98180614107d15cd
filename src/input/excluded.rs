//! Exclusion files: the addresses of those who asked to be left out.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::address::parse_range;
use super::table::{self, cell};
use super::warnings::FileWarnings;
use super::{AddressSet, text};
use crate::text::quoted;

type Range = (IpAddr, IpAddr);

/// What an exclusion file says.
#[derive(Clone, Debug, Default)]
pub struct Excluded {
    pub ipv4: AddressSet,
    /// In order, and apart from each other.
    ipv6: Vec<Range>,
}

impl Excluded {
    /// A bad line is an error: skipping it would scan someone who asked not to be.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path)?).with_context(|| text::display(path))
    }

    /// What the good lines say, whatever is wrong with the others.
    pub fn read_good_lines(path: &Path) -> Result<Self> {
        Ok(ranges(&text::read(path)?).flatten().collect())
    }

    fn parse(text: &str) -> Result<Self> {
        table::check_length(text, table::MOST_LINES)?;
        ranges(text).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.ipv4.is_empty() && self.ipv6.is_empty()
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.ipv4.contains(address),
            _ => {
                let next = self.ipv6.partition_point(|&(_, last)| last < address);
                self.ipv6
                    .get(next)
                    .is_some_and(|&(first, _)| first <= address)
            }
        }
    }
}

impl FromIterator<Range> for Excluded {
    fn from_iter<I: IntoIterator<Item = Range>>(ranges: I) -> Self {
        let mut ipv6 = Vec::new();
        let note_ipv6 = |range: &Range| ipv6.extend(range.0.is_ipv6().then_some(*range));
        let ipv4 = AddressSet::from_ranges(ranges.into_iter().inspect(note_ipv6));
        ipv6.sort_unstable();
        ipv6.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        Self { ipv4, ipv6 }
    }
}

pub fn warn_of_empty(path: &Path) {
    FileWarnings::new(path).file("it excludes nothing");
}

fn ranges(text: &str) -> impl Iterator<Item = Result<Range>> {
    let lines = text::content_lines(text).filter(|(_, line)| !line.starts_with(';'));
    lines.map(|(number, line)| range_on(line).with_context(|| format!("line {number}")))
}

/// Spamhaus's lists have comments after `;`, which may also part the cells of a table.
fn range_on(line: &str) -> Result<Range> {
    let (range, comment) = line.split_once(';').unwrap_or((line, ""));
    let is_extent =
        |cell: &str| cell::is_address(cell) || cell.trim_start_matches('/').parse::<u32>().is_ok();
    ensure!(
        !comment.split(';').map(str::trim).any(is_extent),
        "{} has more than a comment after its semicolon; put one address, block or range on each line",
        quoted(line)
    );
    parse_range(range.trim())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_read_whole_or_not_at_all() {
        let text = "# not 203.0.113.9\n; nor 203.0.113.8\n192.0.2.0/30 # a block\n\n2001:db8::/32\n2001:db8::/126\n2001:db7::1\n\
            192.0.2.4-192.0.2.9 ; SBL1\n198.51.100.7";
        let read = Excluded::parse(text).unwrap();
        assert_eq!(read.ipv4.to_string(), "192.0.2.0-192.0.2.9 198.51.100.7");
        assert!(read.contains("2001:db8::9".parse().unwrap()));
        assert!(!read.contains("2001:db9::1".parse().unwrap()));
        for bad in ["192.0.2.300", "192.0.2.0;192.0.2.9", "192.0.2.0;24"] {
            let error = Excluded::parse(&format!("192.0.2.1\n{bad}\n")).unwrap_err();
            assert!(format!("{error:#}").starts_with(&format!("line 2: '{bad}'")));
        }
    }
}
