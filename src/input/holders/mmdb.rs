//! MaxMind's database format, which IPinfo and DB-IP use too.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use ipnet::IpNet;
use maxminddb::{Reader, WithinOptions};
use serde_json::Value;

use super::Holder;
use super::builder::Builder;
use crate::input::table::cell;

const MARKER: &[u8] = b"\xab\xcd\xefMaxMind.com";
/// The marker is at most this far from the end.
const LARGEST_METADATA: usize = 128 << 10;

const ASN: [&str; 5] = [
    "/autonomous_system_number",
    "/asn",
    "/as_number",
    "/traits/autonomous_system_number",
    "/asn/asn",
];
const ORGANISATION: [&str; 8] = [
    "/autonomous_system_organization",
    "/as_name",
    "/as_organization",
    "/traits/autonomous_system_organization",
    "/organization",
    "/isp",
    "/asn/name",
    "/name",
];
const COUNTRY: [&str; 4] = [
    "/country_code",
    "/country/iso_code",
    "/country",
    "/registered_country/iso_code",
];

pub fn is_database(bytes: &[u8]) -> bool {
    bytes[bytes.len().saturating_sub(LARGEST_METADATA)..]
        .windows(MARKER.len())
        .any(|window| window == MARKER)
}

pub fn read(bytes: Vec<u8>, builder: &mut Builder) -> Result<()> {
    // A node takes six bytes or more and has two leaves, unless the tree loops back on itself.
    let most_networks = bytes.len();
    let reader = Reader::from_source(bytes)?;
    // Many networks share a record.
    let mut numbers = HashMap::new();
    for (count, found) in reader
        .networks(WithinOptions::default().include_networks_without_data())?
        .enumerate()
    {
        ensure!(count < most_networks, "its tree has a loop");
        let found = found?;
        let Some(offset) = found.offset() else {
            continue;
        };
        let number = match numbers.get(&offset) {
            Some(&number) => number,
            None => builder.number(holder(&found.decode()?.unwrap_or_default())),
        };
        numbers.insert(offset, number);
        let network = found.network()?;
        let block = IpNet::new(network.ip(), network.prefix())?;
        builder.add(block.network(), block.broadcast(), number);
    }
    Ok(())
}

fn holder(record: &Value) -> Holder {
    let values = |paths: &'static [&str]| paths.iter().filter_map(|path| record.pointer(path));
    let texts = |paths| {
        values(paths)
            .filter_map(Value::as_str)
            .filter(|text| !text.is_empty())
    };
    let number = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.as_u64()?.try_into().ok(), cell::as_number)
    };
    Holder::new(
        values(&ASN).find_map(number),
        texts(&ORGANISATION).next(),
        texts(&COUNTRY).find(|code| code.len() == 2),
    )
}
