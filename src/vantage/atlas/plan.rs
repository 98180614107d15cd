//! The body of a request to Atlas's API, version 2.

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::dns::RecordType::{self, *};
use crate::dns::{self, CLASSIC_SIZE};
use crate::grade::TestNames;
use crate::grade::recorded::Request;

/// The types that a measurement can ask for, less those that no test can use.
const TYPES: [RecordType; 13] = [
    A, AAAA, CNAME, DNSKEY, DS, MX, NS, NSEC, PTR, SOA, SRV, TLSA, TXT,
];
const RETRIES: u8 = 2;
const TIMEOUT_MILLIS: u32 = 5000;
/// Atlas's limit for one measurement.
const MOST_PROBES: u32 = 1000;
/// The credits for one result of a one-off measurement, which are twice those of a series.
const UDP_CREDITS: u64 = 20;
const TCP_CREDITS: u64 = 40;

/// Where the probes are to be.
#[derive(Serialize)]
#[serde(tag = "type", content = "value", rename_all = "lowercase")]
pub enum Probes {
    Area(&'static str),
    Country(String),
    Asn(u32),
}

/// Measurements that are made in one request get the same probes.
#[derive(Serialize)]
pub struct Plan {
    pub definitions: Vec<Definition>,
    probes: [Source; 1],
    is_oneoff: bool,
}

#[derive(Serialize)]
struct Source {
    #[serde(flatten)]
    place: Probes,
    requested: u32,
}

/// One measurement.
#[derive(Serialize)]
pub struct Definition {
    r#type: &'static str,
    af: u8,
    description: String,
    query_class: &'static str,
    query_type: String,
    query_argument: String,
    use_probe_resolver: bool,
    protocol: &'static str,
    /// At 512 and without DO, a probe leaves EDNS out.
    udp_payload_size: u16,
    set_rd_bit: bool,
    set_do_bit: bool,
    set_cd_bit: bool,
    set_nsid_bit: bool,
    retry: u8,
    timeout: u32,
    include_abuf: bool,
    /// It tells which query timed out, and what a reply without EDNS was asked.
    include_qbuf: bool,
}

impl Plan {
    pub fn new(names: TestNames, place: Probes, requested: u32) -> Result<Self> {
        ensure!(
            requested <= MOST_PROBES,
            "Atlas allows a measurement 1,000 probes at most; make several plans, by --country or --asn"
        );
        let requests = super::questions(names).requests();
        Ok(Self {
            definitions: requests
                .iter()
                .map(Definition::new)
                .collect::<Result<_>>()?,
            probes: [Source { place, requested }],
            is_oneoff: true,
        })
    }

    /// What it costs if every probe gives one result for each measurement.
    pub fn credits(&self) -> u64 {
        let each = self.definitions.iter().map(|one| match one.protocol {
            "TCP" => TCP_CREDITS,
            _ => UDP_CREDITS,
        });
        each.sum::<u64>() * u64::from(self.probes[0].requested)
    }
}

impl Definition {
    fn new(
        Request {
            label,
            query,
            over_tcp,
        }: &Request,
    ) -> Result<Self> {
        ensure!(
            TYPES.contains(&query.record_type),
            "Atlas cannot ask for {query}, since it lacks that type"
        );
        Ok(Self {
            r#type: "dns",
            af: 4,
            description: format!("resurvey {label}: {query}"),
            query_class: "IN",
            query_type: dns::show_type(query.record_type),
            query_argument: query.name.to_ascii(),
            use_probe_resolver: true,
            protocol: if *over_tcp { "TCP" } else { "UDP" },
            udp_payload_size: query.edns.unwrap_or(CLASSIC_SIZE as u16),
            set_rd_bit: true,
            set_do_bit: query.dnssec_ok,
            set_cd_bit: query.checking_disabled,
            set_nsid_bit: false,
            retry: RETRIES,
            timeout: TIMEOUT_MILLIS,
            include_abuf: true,
            include_qbuf: true,
        })
    }
}
