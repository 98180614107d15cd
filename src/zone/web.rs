//! The child zone of the browser test, which is signed as it is asked.
//!
//! Its good and forged names stand side by side, so that one wildcard certificate covers them all.
//! A wildcard record would not do: validators make up later answers from a cached one, and the
//! server would not hear who asked. For the same reason each denial covers one name alone (RFC 9824).

use anyhow::{Context, Result, bail};
use hickory_proto::dnssec::rdata::{DNSSECRData, DS, NSEC, RRSIG, SigInput};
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
    /// Only the answers about its addresses are forged. A certificate authority still gets valid ones.
    pub forgery: Option<Forgery>,
}

/// How a name is forged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forgery {
    WrongSignature,
    NoSignature,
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
            let signature = zone.sign(&records)?;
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
        // The denial of an address is forged too. glibc goes on to its next resolver only if both A
        // and AAAA fail, and DNS64 needs a name to have no AAAA.
        let forgery = known.forgery.filter(|_| record_type.is_ip_addr());
        let dnssec = dnssec && forgery != Some(Forgery::NoSignature);
        let sign = |records: &[Record]| match forgery {
            Some(_) => self.wrong_signature(records),
            None => self.sign(records),
        };
        result.answers = records_of(name, record_type, SHORT_TTL, &known.data);
        if !result.answers.is_empty() {
            if dnssec {
                result.answers.push(sign(&result.answers)?);
            }
            return Ok(result);
        }
        result.authorities.extend(self.soa(dnssec));
        if dnssec {
            // A valid denial of another type must not deny a forged name's addresses (RFC 8198, section 5.1).
            let addresses = [RecordType::A, RecordType::AAAA].into_iter();
            let types = (top.into_iter().flat_map(Node::keys).copied())
                .chain(known.data.iter().map(RData::record_type))
                .chain(addresses.filter(|_| known.forgery.is_some() && forgery.is_none()))
                .chain([RecordType::RRSIG, RecordType::NSEC]);
            let next = name.to_lowercase().prepend_label(&[0][..])?;
            let data = RData::DNSSEC(DNSSECRData::NSEC(NSEC::new(next, types)));
            let denial = [Record::from_rdata(name.clone(), SHORT_TTL, data)];
            let signature = sign(&denial)?;
            result
                .authorities
                .extend(denial.into_iter().chain([signature]));
        }
        Ok(result)
    }

    fn soa(&self, dnssec: bool) -> impl Iterator<Item = Record> {
        let soa = self.top.get(&RecordType::SOA).into_iter();
        soa.flat_map(move |soa| soa.served(dnssec))
    }

    fn sign(&self, records: &[Record]) -> Result<Record> {
        let first = records.first().context("there is nothing to sign")?;
        self.key.sign(&self.apex, first, records, self.validity)
    }

    /// The SOA's signature, labelled as one of these records.
    fn wrong_signature(&self, records: &[Record]) -> Result<Record> {
        let first = records.first().context("there is nothing to sign")?;
        let Some(RData::DNSSEC(DNSSECRData::RRSIG(old))) =
            self.soa(true).last().map(|record| record.data)
        else {
            bail!("the SOA has no signature");
        };
        let input = SigInput {
            type_covered: first.record_type(),
            num_labels: first.name.num_labels(),
            ..old.input().clone()
        };
        let data = RData::DNSSEC(DNSSECRData::RRSIG(RRSIG::from_sig(input, old.sig().into())));
        Ok(Record::from_rdata(first.name.clone(), first.ttl, data))
    }
}

fn records_of(name: &Name, record_type: RecordType, ttl: u32, data: &[RData]) -> Vec<Record> {
    let wanted = data.iter().filter(|data| data.record_type() == record_type);
    wanted
        .map(|data| Record::from_rdata(name.clone(), ttl, data.clone()))
        .collect()
}
