//! Lists of resolvers, as people have them. docs/lists.md gives the rules.

mod account;
mod block;
mod entries;
mod flags;
mod isp_weights;
mod layout;
mod number;
mod reader;
mod target;
#[cfg(test)]
mod tests;
mod weights;

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub use self::account::Account;
pub use self::entries::{Entries, Entry};
pub use self::flags::{ListFlags, SelectionFlags, parse_country};
pub use self::isp_weights::{IspWeights, folded};
use self::layout::Purpose;
use self::reader::Item;
use self::target::{LeftOut, Target};
pub use self::weights::Weights;
use super::formats::{Document, tar};
use super::table::names::Field;
use super::table::{self, cell};
use super::warnings::FileWarnings;
use super::{AddressSet, Resolver, text};
use crate::dns::PORT;
use crate::text::{counted, quoted};

/// Entries take more memory than a survey's targets do.
const MOST_RESOLVERS: usize = 10_000_000;

/// How many bytes of the columns that are not read a list keeps.
const MOST_CARRIED: usize = 256 << 20;

const NETWORKS: [(&str, &str); 4] = [
    ("business", "enterprise corporate commercial biz b2b"),
    (
        "residential",
        "home consumer broadband dsl cable cable/dsl res",
    ),
    ("wireless", "mobile cellular cell 3g 4g 5g lte"),
    (
        "hosting",
        "hoster datacenter datacentre cloud colo colocation vps",
    ),
];

/// Reads a list of resolvers, and reports each bad line.
pub fn read(path: &Path, flags: &ListFlags) -> Result<(Entries, Account)> {
    read_with(path, flags, parse)
}

/// Reads what a survey of this port can probe, and reports the rest.
pub(super) fn read_targets(
    path: &Path,
    flags: &ListFlags,
    port: u16,
) -> Result<(AddressSet, Account)> {
    read_with(path, flags, |document, flags, warnings| {
        parse_targets(document, flags, port, warnings)
    })
}

fn read_with<T>(
    path: &Path,
    flags: &ListFlags,
    parse: impl FnOnce(&Document, &ListFlags, &mut FileWarnings) -> Result<T>,
) -> Result<T> {
    let bytes = text::read_bytes(path)?;
    let mut warnings = FileWarnings::new(path);
    let sheet = flags.selection.sheet.as_deref();
    let document =
        tar::unpack(bytes).and_then(|bytes| Document::new(bytes, sheet, flags.encoding, &warnings));
    let document = document.with_context(|| text::cannot_read(path))?;
    parse(&document, flags, &mut warnings).with_context(|| text::display(path))
}

fn parse(
    document: &Document,
    flags: &ListFlags,
    warnings: &mut FileWarnings,
) -> Result<(Entries, Account)> {
    table::check_length(document.text(), MOST_RESOLVERS)?;
    let mut entries = Entries::default();
    let mut duplicates = 0;
    let mut carried = 0;
    let mut blanks = [Field::Isp, Field::Weight].map(|field| (field, 0, 0));
    let mut account = reader::read(
        document,
        flags,
        (Purpose::Resolvers, PORT),
        warnings,
        |item, warnings| {
            let mut entry = entry(&item, warnings)?;
            if flags.carries_other_columns && carried <= MOST_CARRIED {
                entry.other_columns = other_columns(&item);
                // Each also costs an allocation and a pointer.
                carried += entry
                    .other_columns
                    .as_ref()
                    .map_or(0, |json| json.len() + 48);
                if carried > MOST_CARRIED {
                    warnings.file(format_args!(
                        "the columns that are not read pass {} MiB on line {}, so notices will lack those of later rows",
                        MOST_CARRIED >> 20,
                        item.row.line
                    ));
                }
            }
            if let Some(first) = entries.insert(&entry) {
                duplicates += 1;
                if (first.isp, first.network, first.weight)
                    != (entry.isp, entry.network, entry.weight)
                {
                    let resolver = &entry.resolver;
                    warnings.line(
                        item.row.line,
                        format_args!(
                            "{resolver} is listed again with other details; the first stand"
                        ),
                    );
                }
                return Ok(());
            }
            for (field, count, last_line) in blanks
                .iter_mut()
                .filter(|_| item.layout.table.known.is_empty())
            {
                if item.layout.column(*field).is_some()
                    && item.layout.value(item.row, *field).is_none()
                {
                    *count += 1;
                    *last_line = item.row.line;
                }
            }
            Ok(())
        },
    )?;
    ensure!(entries.len() > 0, "it lists no resolver");
    account.warn_of_unread(warnings);
    let hint = match document {
        Document::Text(_) => "; CSV loses merged cells, which a workbook keeps",
        Document::Sheet(_) => "",
    };
    for (field, count, line) in blanks.into_iter().filter(|blank| blank.1 > 0) {
        let [has, field] = [
            counted(count, "resolver has", "resolvers have"),
            field.to_string().replace("isp", "ISP"),
        ];
        warnings.file(format_args!("{has} no {field}, as on line {line}{hint}"));
    }
    account.taken = entries.len() as u64;
    account.duplicates = duplicates;
    Ok((entries, account))
}

fn entry(item: &Item, warnings: &mut FileWarnings) -> Result<Entry> {
    let value = |field| item.layout.value(item.row, field);
    let resolver = one_resolver(item)?;
    let asn = value(Field::Asn).and_then(cell::as_number);
    let country = value(Field::Country).and_then(cell::country_code);
    for (field, what, is_read) in [
        (Field::Asn, "one AS number", asn.is_some()),
        (Field::Country, "a country code", country.is_some()),
    ] {
        if let Some(cell) = value(field).filter(|_| !is_read) {
            warnings.line(
                item.row.line,
                format_args!("{} is not {what}, and is left out", quoted(cell)),
            );
        }
    }
    Ok(Entry {
        resolver,
        isp: value(Field::Isp).map(cell::label),
        network: value(Field::Network).map(network),
        weight: item.weight,
        asn: asn.filter(|&number| number != 0),
        country,
        other_columns: None,
    })
}

/// Such as a feed's host name and abuse contact, which notices pass on.
fn other_columns(Item { layout, row, .. }: &Item) -> Option<Box<str>> {
    let is_unread = |&column: &usize| {
        let is_read = |&(other, field): &(usize, Field)| other == column && field != Field::None;
        layout.is_named && !layout.fields.iter().any(is_read)
    };
    let cells = (0..row.cells.len()).filter(is_unread).filter_map(|column| {
        let (heading, cell) = (layout.table.name(column), row.cell(column));
        (!heading.is_empty() && !cell.is_empty()).then(|| (heading.into(), cell.into()))
    });
    let cells = serde_json::Map::from_iter(cells);
    (!cells.is_empty()).then(|| serde_json::Value::from(cells).to_string().into())
}

fn one_resolver(item: &Item) -> Result<Resolver> {
    match &item.target {
        Target::Host(resolver) => Ok(resolver.clone()),
        Target::Range(..) => {
            bail!(
                "{} is many addresses; `resurvey survey` finds the resolvers in it",
                quoted(item.text)
            )
        }
    }
}

fn network(cell: &str) -> String {
    let name = cell::label(cell).to_lowercase();
    let word = name.replace([' ', '-', '_'], "");
    let known = NETWORKS
        .iter()
        .find(|(_, synonyms)| synonyms.split(' ').any(|synonym| synonym == word));
    known.map_or(name, |&(known, _)| known.into())
}

fn parse_targets(
    document: &Document,
    flags: &ListFlags,
    port: u16,
    warnings: &mut FileWarnings,
) -> Result<(AddressSet, Account)> {
    let mut ranges = Vec::new();
    let mut account = reader::read(
        document,
        flags,
        (Purpose::Targets, port),
        warnings,
        |item, _| {
            ranges.push(match &item.target {
                Target::Range(IpAddr::V4(first), IpAddr::V4(last)) => {
                    (first.to_bits(), last.to_bits())
                }
                Target::Range(..) => bail!(LeftOut("of IPv6, as a survey covers only IPv4".into())),
                Target::Host(resolver) => {
                    let address = probed(resolver, port)
                        .map_err(|why| anyhow::anyhow!("{} {why}", quoted(item.text)))?;
                    (address, address)
                }
            });
            Ok(())
        },
    )?;
    ensure!(!ranges.is_empty(), "it lists no IPv4 address to probe");
    account.warn_of_unread(warnings);
    let listed = ranges.len() as u64;
    ranges.sort_unstable();
    ranges.dedup();
    account.taken = ranges.len() as u64;
    account.duplicates = listed - account.taken;
    if account.taken < account.rows() {
        warnings.file(account.sum());
    }
    Ok((ranges.into_iter().collect(), account))
}

/// The address at which a survey of this port probes a resolver, or why it cannot.
fn probed(resolver: &Resolver, port: u16) -> Result<u32, String> {
    Err(match resolver.ip() {
        _ if resolver.is_encrypted() => {
            "is for TLS or HTTPS, and a survey takes only addresses".into()
        }
        None => "is a host name, and a survey takes only addresses".into(),
        Some(IpAddr::V6(_)) => "is IPv6, and a survey covers only IPv4".into(),
        Some(IpAddr::V4(address)) if resolver.port() == port => return Ok(address.to_bits()),
        Some(_) => format!(
            "is on port {}, and this survey probes port {port}",
            resolver.port()
        ),
    })
}
