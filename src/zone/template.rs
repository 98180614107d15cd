//! Reads the templates in `zones/`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result};
use hickory_proto::rr::rdata::{NULL, TXT};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use serde::Deserialize;

use super::Directory;
use super::addresses::{OTHER, OTHER_ISSUER, OTHER6, TRUE, TRUE_ISSUER, TRUE6};
use super::directory::TTL;
use crate::dns;

pub const APEX: &str = include_str!("../../zones/apex.zone");
pub const CASE: &str = include_str!("../../zones/case.zone");
const PROTECTION: &str = include_str!("../../zones/protection.zone");
const CHILD: &str = include_str!("../../zones/child.zone");

/// How a zone is signed.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ZoneSpec {
    pub denial: Denial,
    pub flaw: Option<Flaw>,
    /// Without one, the zone has the keys of the probe zone.
    pub algorithm: Option<u8>,
    /// Of the DS; SHA-256 unless given.
    pub digest: Option<u8>,
    pub iterations: u16,
    pub opt_out: bool,
    pub ipv6_only: bool,
}

/// How a zone proves that a name or a type does not exist.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Denial {
    #[default]
    Nsec,
    Nsec3,
    Unsigned,
}

/// A fault that is put in on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Flaw {
    WrongDs,
    WrongDigest,
    Expired,
    NotYetValid,
    WrongSignature,
    MissingSignature,
    MissingDenial,
    /// A wrong signature, only on the names under `forged`.
    ForgedNames,
}

impl ZoneSpec {
    pub fn template(self) -> &'static str {
        match self.flaw {
            Some(Flaw::ForgedNames) => PROTECTION,
            _ => CHILD,
        }
    }
}

/// The children by their label.
pub fn children() -> Result<BTreeMap<String, ZoneSpec>> {
    Ok(toml::from_str(include_str!("../../zones/children.toml"))?)
}

/// A template with the directory's zone and servers filled in.
pub fn filled(template: &str, directory: &Directory) -> String {
    let addresses = &directory.settings.addresses;
    let servers = [IpAddr::is_ipv4, IpAddr::is_ipv6]
        .iter()
        .filter_map(|is_of_family| addresses.iter().copied().find(is_of_family))
        .map(|address| address.to_string());
    template
        .replace("${ZONE}", &directory.zone.to_ascii())
        .replace("${SERVERS}", &Vec::from_iter(servers).join(" "))
}

/// The records of a template, for the zone `origin`.
pub fn records(template: &str, origin: &Name) -> Result<Vec<Record>> {
    let text = template
        .replace("${ORIGIN}", &origin.to_ascii())
        .replace("${TRUE}", &TRUE.to_string())
        .replace("${TRUE6}", &TRUE6.to_string())
        .replace("${TRUE_ISSUER}", TRUE_ISSUER)
        .replace("${OTHER_ISSUER}", OTHER_ISSUER)
        .replace("${OTHER}", &OTHER.to_string())
        .replace("${OTHER6}", &OTHER6.to_string());
    let lines = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with(';'));
    lines
        .map(|line| record(line, origin).with_context(|| format!("template line '{line}'")))
        .collect()
}

fn record(line: &str, origin: &Name) -> Result<Record> {
    let (owner, rest) = line.split_once(' ').context("no type")?;
    let (kind, data) = rest.trim_start().split_once(' ').context("no data")?;
    let owner = if owner == "@" {
        origin.clone()
    } else {
        Name::parse(owner, Some(origin))?
    };
    let data = match (kind, data.trim()) {
        ("FILL", size) => filler(size.parse()?)?,
        ("DNAME", target) => dname(&dns::parse_name(target)?),
        (_, data) => RData::try_from_str(dns::parse_type(kind)?, data)?,
    };
    Ok(Record::from_rdata(owner, TTL, data))
}

/// The data of a DNAME record, for which hickory has no type.
pub fn dname(target: &Name) -> RData {
    let mut bytes = Vec::new();
    dns::put_name(&mut bytes, target);
    RData::Unknown {
        code: RecordType::DNAME,
        rdata: NULL::with(bytes),
    }
}

/// TXT data of exactly `size` bytes, the strings' lengths included.
pub fn filler(size: usize) -> Result<RData> {
    let text: Vec<u8> = b"resurvey-".iter().copied().cycle().take(size).collect();
    Ok(RData::TXT(TXT::try_new(
        text.chunks(256).map(|chunk| chunk[1..].to_vec()),
    )?))
}
