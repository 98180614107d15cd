//! All that is kept of a transaction, worked out once for every key. EDNS options are never read.

use std::net::{IpAddr, Ipv4Addr};

use siphasher::sip::SipHasher13;
use strum::EnumCount;

use super::distinct::Coupon;
use super::feature_names::{Counter, Mean, Sample, Set, Ttl};
use super::name::QueryName;
use crate::capture::{Message, Transaction};
use crate::dns::{Packet, RecordType, ResponseCode, Section, WireName, show_rcode, show_type};

/// What makes an object.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    clap::ValueEnum,
    strum::Display,
    strum::IntoStaticStr,
    strum::EnumCount,
)]
#[strum(serialize_all = "lowercase")]
pub enum Key {
    /// The server's address
    Srvip,
    /// The public suffix, such as co.uk
    Etld,
    /// The domain under it, such as bbc.co.uk
    Esld,
    /// The whole name
    Qname,
    /// The query type
    Qtype,
    /// The response code
    Rcode,
    /// The whole name, in authoritative answers
    Aafqdn,
    /// The resolver's address with the server's
    Srcsrv,
}

/// Its buffers serve one transaction after another.
#[derive(Clone)]
pub struct Observation {
    /// Of the query if there is one, in microseconds since 1970.
    pub time: u64,
    /// A bit for each `Counter`.
    pub counters: u32,
    pub members: Vec<(Set, u64, Coupon)>,
    pub amounts: [Option<u32>; Mean::COUNT],
    pub samples: [Option<u32>; Sample::COUNT],
    pub ttls: Vec<(Ttl, u32)>,
    /// The hashes of the servers' names in the NS records that `Ttl::Nsttl` describes.
    pub name_servers: Vec<u64>,
    keys: [Option<u64>; Key::COUNT],
    source: IpAddr,
    server: IpAddr,
    name: QueryName,
    qtype: RecordType,
    rcode: ResponseCode,
}

/// The same in every run, so that results repeat. Two keys with one hash would count as one.
pub fn hash(bytes: &[u8]) -> u64 {
    SipHasher13::new().hash(bytes)
}

fn hash_address(address: IpAddr) -> u64 {
    match address {
        IpAddr::V4(address) => hash(&address.octets()),
        IpAddr::V6(address) => hash(&address.octets()),
    }
}

impl Default for Observation {
    fn default() -> Self {
        Self {
            time: 0,
            counters: 0,
            members: Vec::new(),
            amounts: Default::default(),
            samples: Default::default(),
            ttls: Vec::new(),
            name_servers: Vec::new(),
            keys: Default::default(),
            source: Ipv4Addr::UNSPECIFIED.into(),
            server: Ipv4Addr::UNSPECIFIED.into(),
            name: QueryName::default(),
            qtype: RecordType::ZERO,
            rcode: ResponseCode::NoError,
        }
    }
}

impl Observation {
    /// The hash of the object that the transaction belongs to, if it belongs to one.
    pub fn object(&self, key: Key) -> Option<u64> {
        self.keys[key as usize]
    }

    pub fn object_name(&self, key: Key) -> Box<str> {
        match key {
            Key::Srvip => self.server.to_string().into(),
            Key::Etld => self.name.etld().unwrap_or_default().into(),
            Key::Esld => self.name.esld().unwrap_or_default().into(),
            Key::Qname | Key::Aafqdn => self.name.full().into(),
            Key::Qtype => show_type(self.qtype).into(),
            Key::Rcode => show_rcode(self.rcode).into(),
            Key::Srcsrv => format!("{} {}", self.source, self.server).into(),
        }
    }

    pub fn is(&self, counter: Counter) -> bool {
        self.counters >> counter as u32 & 1 == 1
    }

    fn count_if(&mut self, counter: Counter, holds: bool) {
        self.counters |= u32::from(holds) << counter as u32;
    }

    fn include(&mut self, set: Set, hash: Option<u64>) {
        self.members
            .extend(hash.map(|hash| (set, hash, Coupon::new(hash))));
    }

    pub fn read(&mut self, Transaction { query, response }: &Transaction) {
        (self.counters, self.keys, self.amounts, self.samples) = Default::default();
        self.members.clear();
        self.ttls.clear();
        self.name_servers.clear();
        let (first, source, server) = match (query, response) {
            (Some(query), _) => (query, query.source, query.destination),
            (None, Some(response)) => (response, response.destination, response.source),
            (None, None) => return,
        };
        self.time = first.time;
        self.source = source.ip();
        self.server = server.ip();
        self.count_if(Counter::Hits, true);
        self.count_if(Counter::Unans, response.is_none());

        let source = hash_address(self.source);
        let server = hash_address(self.server);
        self.keys[Key::Srvip as usize] = Some(server);
        self.keys[Key::Srcsrv as usize] = Some(source.rotate_left(1) ^ server);
        self.include(Set::Srvips, Some(server));
        self.include(Set::Srcips, Some(source));
        self.include(
            Set::Sources,
            Some(hash_address(
                crate::input::network_of(self.source).network(),
            )),
        );

        let question = [query, response]
            .into_iter()
            .flatten()
            .find_map(|message| message.packet.question());
        self.qtype = question.map_or(RecordType::ZERO, |question| question.record_type);
        if let Some(question) = question {
            self.read_question(question.name);
        }
        if let Some(response) = response {
            self.read_response(
                query.as_ref(),
                response,
                question.map(|question| question.name),
            );
        }
    }

    fn read_question(&mut self, name: WireName) {
        self.name.read(name);
        let names = [
            (Key::Qname, Some(self.name.full())),
            (Key::Etld, self.name.etld()),
            (Key::Esld, self.name.esld()),
        ];
        for (key, text) in names {
            self.keys[key as usize] = text.map(|text| hash(text.as_bytes()));
        }
        self.keys[Key::Qtype as usize] = Some(hash(&u16::from(self.qtype).to_be_bytes()));
        self.include(Set::Qnamesa, self.object(Key::Qname));
        self.include(Set::Qtypes, self.object(Key::Qtype));
        self.amounts[Mean::Qdots as usize] = Some(self.name.labels as u32);
    }

    fn read_response(
        &mut self,
        query: Option<&Message>,
        response: &Message,
        name: Option<WireName>,
    ) {
        let packet = response.packet;
        self.rcode = packet.rcode();
        self.keys[Key::Rcode as usize] = Some(hash(&u16::from(self.rcode).to_be_bytes()));
        self.keys[Key::Aafqdn as usize] =
            self.object(Key::Qname).filter(|_| packet.authoritative());
        let delay = query.and_then(|query| response.time.checked_sub(query.time));
        self.samples[Sample::RespDelays as usize] =
            delay.map(|delay| delay.try_into().unwrap_or(u32::MAX));
        self.samples[Sample::NetworkHops as usize] = response.hop_limit.map(hops);
        self.samples[Sample::RespSize as usize] = Some(response.size as u32);

        let is_ok = self.rcode == ResponseCode::NoError;
        let contents = self.read_records(packet, is_ok);
        let has_answer = packet.count(Section::Answer) > 0;
        let has_ns = contents.name_servers > 0;
        let has_data = has_answer || has_ns;
        let is_aaaa = self.qtype == RecordType::AAAA;
        let dnssec_ok = || {
            contents.dnssec_ok
                || query
                    .and_then(|query| query.packet.opt())
                    .is_some_and(|opt| opt.dnssec_ok())
        };
        self.amounts[Mean::Lvl as usize] = Some(packet.count(Section::Answer).into());
        self.amounts[Mean::Nslvl as usize] = Some(contents.name_servers);
        self.count_if(Counter::Nxd, self.rcode == ResponseCode::NXDomain);
        self.count_if(Counter::Rfs, self.rcode == ResponseCode::Refused);
        self.count_if(Counter::Fail, self.rcode == ResponseCode::ServFail);
        if is_ok {
            self.count_if(Counter::Ok, true);
            self.count_if(Counter::OkAns, has_answer);
            self.count_if(Counter::OkNs, has_ns);
            self.count_if(Counter::OkAdd, contents.has_additional);
            self.count_if(Counter::OkNil, !has_data);
            self.count_if(Counter::Ok6, is_aaaa);
            self.count_if(Counter::Ok6nil, is_aaaa && !has_data);
            self.count_if(
                Counter::OkSec,
                has_data && contents.is_signed && dnssec_ok(),
            );
        }
        let Some(name) = name else { return };
        if is_ok {
            self.include(Set::Qnames, self.object(Key::Qname));
            self.include(Set::Tlds, self.name.tld().map(|tld| hash(tld.as_bytes())));
            self.include(Set::Eslds, self.object(Key::Esld));
        }
        if !has_answer {
            self.judge_minimisation(packet, name, &contents);
        }
    }

    fn read_records<'a>(&mut self, packet: Packet<'a>, is_ok: bool) -> Contents<'a> {
        let mut contents = Contents::default();
        let asks_for_addresses = matches!(
            self.qtype,
            RecordType::A | RecordType::AAAA | RecordType::ANY
        );
        for record in packet.records() {
            let kind = record.record_type;
            contents.is_signed |= kind == RecordType::RRSIG;
            match (record.section, kind) {
                (Section::Answer, _) => {
                    self.ttls.push((Ttl::Ttl, record.ttl));
                    self.ttls
                        .extend((kind == RecordType::A).then_some((Ttl::Attl, record.ttl)));
                    match (kind, record.data.len()) {
                        _ if !(is_ok && asks_for_addresses) => {}
                        (RecordType::A, 4) => self.include(Set::Ip4s, Some(hash(record.data))),
                        (RecordType::AAAA, 16) => self.include(Set::Ip6s, Some(hash(record.data))),
                        _ => {}
                    }
                }
                (Section::Authority, RecordType::NS) => {
                    contents.name_servers += 1;
                    contents.delegated = Some(record.name);
                    self.ttls.push((Ttl::Nsttl, record.ttl));
                    if packet.authoritative() {
                        self.name_servers.extend(record.target().map(hash_name));
                    }
                }
                (Section::Authority, RecordType::SOA) => {
                    contents.denying = Some(record.name);
                    // RFC 2308: the lesser of the record's TTL and its last field.
                    let minimum = record
                        .data
                        .last_chunk()
                        .map(|bytes| u32::from_be_bytes(*bytes));
                    self.ttls
                        .extend(minimum.map(|minimum| (Ttl::Negttl, minimum.min(record.ttl))));
                }
                (Section::Additional, RecordType::OPT) => contents.dnssec_ok = record.dnssec_ok(),
                (Section::Additional, _) => contents.has_additional = true,
                _ => {}
            }
        }
        contents
    }

    /// A referral or a denial shows whether the root or a TLD sent it, so no list of their servers
    /// is needed.
    fn judge_minimisation(&mut self, packet: Packet, name: WireName, contents: &Contents) {
        let suffix = self.name.etld().map_or(0, |etld| etld.split('.').count());
        let zone_depth = match (contents.denying, contents.delegated) {
            (Some(zone), _) if packet.authoritative() => Some(zone.labels().count()),
            (None, Some(child)) if !packet.authoritative() && !packet.recursion_available() => {
                child.labels().count().checked_sub(1)
            }
            _ => None,
        };
        let Some(depth) = zone_depth.filter(|depth| *depth <= suffix) else {
            return;
        };
        // Some resolvers minimise by asking for `_.com`.
        let shown = self.name.labels - usize::from(name.labels().next() == Some(b"_"));
        self.count_if(
            if depth == 0 {
                Counter::Root
            } else {
                Counter::Tld
            },
            true,
        );
        self.count_if(
            Counter::Unmin,
            shown > if depth == 0 { 1 } else { suffix + 1 },
        );
    }
}

#[derive(Default)]
struct Contents<'a> {
    name_servers: u32,
    has_additional: bool,
    is_signed: bool,
    dnssec_ok: bool,
    /// The owners of the NS and SOA records in the authority section.
    delegated: Option<WireName<'a>>,
    denying: Option<WireName<'a>>,
}

/// Only for telling one server's name from another's.
fn hash_name(name: WireName) -> u64 {
    let mix = |sum: u64, byte: &u8| {
        (sum ^ u64::from(byte.to_ascii_lowercase())).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    name.labels().flatten().fold(0, mix)
}

/// Counted from the nearest hop limit that systems start with.
fn hops(left: u8) -> u32 {
    let start = [32, 64, 128]
        .into_iter()
        .find(|start| left <= *start)
        .unwrap_or(255);
    (start - left).into()
}
