//! What to scan, and the reserved blocks that are left out.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::AddressSet;
use super::address::parse_range;
use super::list::{self, Account, ListFlags};
use crate::text::quoted;

/// Blocks that both lists have.
const ALWAYS_RESERVED: &str = "0.0.0.0/8 10.0.0.0/8 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
    192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/4 240.0.0.0/4";
/// Shared address space, RFC 6598.
const ALSO_TODAY: &str = "100.64.0.0/10";
/// Blocks that were not routed in 2013, and one network that asked to be left out.
const ALSO_IN_2013: &str = "7.0.0.0/8 9.0.0.0/8 11.0.0.0/8 19.0.0.0/8 21.0.0.0/8 22.0.0.0/8 25.0.0.0/8 26.0.0.0/8 \
    28.0.0.0/8 33.0.0.0/8 48.0.0.0/8 51.0.0.0/8 56.0.0.0/8 102.0.0.0/8 104.0.0.0/8 126.0.0.0/8 191.0.0.0/8 \
    200.160.2.0/24 200.160.3.0/24 200.160.5.0/24";

/// Which list of reserved ranges a survey leaves out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bogons {
    /// Today's special-purpose blocks
    Current,
    /// The 2013 report's list
    #[value(name = "csric-2013")]
    #[serde(rename = "csric-2013")]
    Csric2013,
}

impl Bogons {
    pub fn addresses(self) -> AddressSet {
        let also = if self == Self::Current {
            ALSO_TODAY
        } else {
            ALSO_IN_2013
        };
        format!("{ALWAYS_RESERVED} {also}")
            .parse()
            .expect("a test reads the built-in lists")
    }
}

/// Whether an address is in today's special-purpose blocks (RFC 6890, section 2.2).
pub fn is_reserved(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => Bogons::Current.addresses().contains(address),
        IpAddr::V6(address) => !matches!(
            address.segments(),
            [0x2001, 0x200..=0xdb7 | 0xdb9.., ..] | [0x2003..0x3fff, ..]
        ),
    }
}

/// The addresses that some targets name: addresses, blocks, ranges, `@FILE` or `all`. `port` is the
/// one that is probed. Each file has an account.
pub fn parse(
    targets: &[String],
    flags: &ListFlags,
    port: u16,
) -> Result<(AddressSet, Vec<Account>)> {
    let mut named = AddressSet::default();
    let mut accounts = Vec::new();
    let mut ranges = Vec::new();
    for target in targets {
        if target.eq_ignore_ascii_case("all") {
            named = AddressSet::all();
        } else if let Some(path) = target.strip_prefix('@') {
            let (listed, account) = list::read_targets(Path::new(path), flags, port)?;
            named = named.union(&listed);
            accounts.push(account);
        } else {
            let range = parse_range(target)?;
            ensure!(
                range.0.is_ipv4(),
                "{} is IPv6, and a survey covers only IPv4",
                quoted(target)
            );
            ranges.push(range);
        }
    }
    Ok((named.union(&AddressSet::from_ranges(ranges)), accounts))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_global_unicast_is_not_reserved() {
        let are_reserved = |list: &str| {
            Vec::from_iter(list.split(' ').map(|one| is_reserved(one.parse().unwrap())))
        };
        assert_eq!(
            are_reserved(
                "10.0.0.1 ::ffff:10.0.0.1 ::1 fd00::1 2001:db8::1 2002:a00:1:: 64:ff9b::a00:1"
            ),
            [true; 7]
        );
        assert_eq!(
            are_reserved("192.175.48.1 2620:4f:8000::1 2001:500::1"),
            [false; 3]
        );
    }

    #[test]
    fn the_whole_space_less_each_list_of_bogons() {
        assert_eq!(
            AddressSet::all()
                .without(&Bogons::Current.addresses())
                .len(),
            3_702_258_432
        );
        assert_eq!(
            AddressSet::all()
                .without(&Bogons::Csric2013.addresses())
                .len(),
            3_421_239_296
        );
    }
}
