//! The child zone of the browser test, which is signed as it is asked.
//!
//! Its good and forged names stand side by side, so that one wildcard certificate covers them all.
//! A wildcard record would not do: validators make up later answers from a cached one, and the
//! server would not hear who asked. For the same reason each denial covers one name alone (RFC 9824).

use anyhow::{Context, Result};
use hickory_proto::dnssec::rdata::{DNSSECRData, DS, NSEC};
use hickory_proto::dnssec::{Algorithm, DigestType};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::directory::TTL;
use super::keys::{Key, Validity};
use super::signed::{Node, RecordSet, lazy};
use super::{Directory, LookupResult};

pub const LABEL: &str = "test";
/// Of all but the keys and the name servers. A certificate's challenge should soon be seen.
const SHORT_TTL: u32 = 10;

/// What one name of the zone has, beside the zone's own records.
#[derive(Default)]
pub struct WebRecords {
    pub data: Vec<RData>,
    /// Only its addresses get a wrong signature. A certificate authority still gets valid answers.
    pub is_forged: bool,
}

/// The zone's key, and the records at its top.
pub struct WebZone {
    pub apex: Name,
    top: Node,
    key: Key,
    validity: Validity,
}

impl WebZone {
    /// `own` are its SOA and NS records.
    pub(super) fn new(directory: &Directory, own: Vec<RData>, validity: Validity) -> Result<Self> {
        let mut zone = Self {
            apex: directory.zone.prepend_label(LABEL)?,
            top: Node::new(),
            key: directory.zone_signing.derive(Algorithm::ECDSAP256SHA256)?,
            validity,
        };
        let key = zone.key.data.clone();
        for (record_type, ttl, data) in [
            (RecordType::SOA, SHORT_TTL, &own[..]),
            (RecordType::NS, TTL, &own),
            (RecordType::DNSKEY, TTL, &[key]),
        ] {
            let records = records_of(&zone.apex, record_type, ttl, data);
            let signature = zone.sign(&records, false)?;
            let signatures = vec![lazy(|| Ok(signature))];
            zone.top.insert(
                record_type,
                RecordSet {
                    records,
                    signatures,
                },
            );
        }
        Ok(zone)
    }

    pub(super) fn ds(&self) -> Result<DS> {
        self.key.ds(&self.apex, DigestType::SHA256)
    }

    /// Whether a question is for this zone. Its DS stands in the parent.
    pub fn has(&self, name: &Name, record_type: RecordType) -> bool {
        self.apex.zone_of(name) && (record_type != RecordType::DS || *name != self.apex)
    }

    pub fn lookup(
        &self,
        name: &Name,
        record_type: RecordType,
        dnssec: bool,
        known: &WebRecords,
    ) -> Result<LookupResult> {
        let top = Some(&self.top).filter(|_| *name == self.apex);
        let mut result = LookupResult::default();
        if let Some(set) = top.and_then(|top| top.get(&record_type)) {
            result.answers.extend(set.served(dnssec));
            return Ok(result);
        }
        result.answers = records_of(name, record_type, SHORT_TTL, &known.data);
        if !result.answers.is_empty() {
            let is_forged = known.is_forged && record_type.is_ip_addr();
            if dnssec {
                result.answers.push(self.sign(&result.answers, is_forged)?);
            }
            return Ok(result);
        }
        let soa = self.top.get(&RecordType::SOA).into_iter();
        result
            .authorities
            .extend(soa.flat_map(|soa| soa.served(dnssec)));
        if dnssec {
            let types = (top.into_iter().flat_map(Node::keys).copied())
                .chain(known.data.iter().map(RData::record_type))
                .chain([RecordType::RRSIG, RecordType::NSEC]);
            let next = name.to_lowercase().prepend_label(&[0][..])?;
            let data = RData::DNSSEC(DNSSECRData::NSEC(NSEC::new(next, types)));
            let denial = [Record::from_rdata(name.clone(), SHORT_TTL, data)];
            let signature = self.sign(&denial, false)?;
            result
                .authorities
                .extend(denial.into_iter().chain([signature]));
        }
        Ok(result)
    }

    /// A forged signature is a true one, of no records at all.
    fn sign(&self, records: &[Record], is_forged: bool) -> Result<Record> {
        let first = records.first().context("there is nothing to sign")?;
        let signed = if is_forged { &[] } else { records };
        self.key.sign(&self.apex, first, signed, self.validity)
    }
}

fn records_of(name: &Name, record_type: RecordType, ttl: u32, data: &[RData]) -> Vec<Record> {
    let wanted = data.iter().filter(|data| data.record_type() == record_type);
    wanted
        .map(|data| Record::from_rdata(name.clone(), ttl, data.clone()))
        .collect()
}
