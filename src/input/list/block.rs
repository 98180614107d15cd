//! A block of addresses that two cells describe.

use std::net::IpAddr;
use std::net::Ipv4Addr;

use anyhow::Context;
use anyhow::Result;
use anyhow::bail;

use super::number::{self, Decimal};
use crate::input::table::cell;
use crate::input::table::names::Field;
use crate::input::{parse_ip, parse_range};
use crate::text::quoted;

/// The block that starts at an address, by its end, its mask or its count.
pub fn block(start: &str, field: Field, extent: &str) -> Result<(IpAddr, IpAddr)> {
    match field {
        Field::End => parse_range(&format!("{start}-{}", cell::bare(extent))),
        Field::Mask => parse_range(&format!("{start}/{}", extent.trim_start_matches('/'))),
        _ => {
            let IpAddr::V4(first) = parse_ip(start)? else {
                bail!("{} is IPv6, and a count is only for IPv4", quoted(start));
            };
            // The mark in `1.024` can only group thousands.
            let counts = [Decimal::Point, Decimal::Comma]
                .into_iter()
                .filter_map(|mark| number::read(extent, mark));
            let count = counts
                .filter(|&count| count >= 1.0 && count.fract() == 0.0)
                .reduce(f64::max);
            let last = count.and_then(|count| {
                u32::try_from((f64::from(first.to_bits()) + count - 1.0) as u64).ok()
            });
            let last = last.with_context(|| {
                format!(
                    "{} is not a count of addresses from {first}",
                    quoted(extent)
                )
            })?;
            Ok((first.into(), Ipv4Addr::from(last).into()))
        }
    }
}

/// Whether two cells are a block as people give them out, and not only by chance.
pub fn is_block(start: &str, field: Field, extent: &str) -> bool {
    let start = cell::bare(start);
    let Ok((first, last)) = block(start, field, extent) else {
        return false;
    };
    let (IpAddr::V4(first), IpAddr::V4(last), Ok(IpAddr::V4(start))) =
        (first, last, parse_ip(start))
    else {
        return field == Field::End;
    };
    let size = u64::from(last.to_bits() - first.to_bits()) + 1;
    let is_round = size.is_power_of_two() || size % 256 == 0;
    let is_aligned = first == start && u64::from(first.to_bits()) % size.min(256) == 0;
    size <= 1 << 24 && (field == Field::End || (size > 2 && is_round && is_aligned))
}
