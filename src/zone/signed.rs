//! One zone, with its signatures.

use std::collections::BTreeMap;

use anyhow::Result;
use hickory_proto::dnssec::Nsec3HashAlgorithm::SHA1;
use hickory_proto::dnssec::rdata::{DNSSECRData, NSEC3PARAM};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::denial;
use super::directory::TTL;
use super::keys::{Key, Validity};
use super::template::{Denial, Flaw, ZoneSpec};

/// Sixty days: more than any resolver's allowance for clocks that are wrong.
const FAR_OFF: i64 = 60 * 86_400;

/// The records of one name and type, with their signature if they have one.
#[derive(Clone, Debug, Default)]
pub struct RecordSet {
    pub records: Vec<Record>,
    pub signature: Option<Record>,
}

/// The record sets of one name.
pub type Node = BTreeMap<RecordType, RecordSet>;

/// A zone's names and records, with its chain of denial.
pub struct Zone {
    pub apex: Name,
    /// Every name that exists, empty non-terminals too.
    pub nodes: BTreeMap<Name, Node>,
    /// The NSEC or NSEC3 records, in the order of their chain.
    pub chain: BTreeMap<Name, RecordSet>,
    pub nsec3_iterations: Option<u16>,
}

/// The keys of a zone, and the time for which their signatures hold.
#[derive(Clone, Copy)]
pub struct Signer<'a> {
    pub key_signing: &'a Key,
    pub zone_signing: &'a Key,
    pub validity: Validity,
}

impl Zone {
    pub fn build(apex: Name, records: Vec<Record>, spec: ZoneSpec, signer: Signer) -> Result<Self> {
        let nsec3_iterations = (spec.denial == Denial::Nsec3).then_some(spec.iterations);
        let mut zone = Self {
            apex,
            nodes: BTreeMap::new(),
            chain: BTreeMap::new(),
            nsec3_iterations,
        };
        records.into_iter().for_each(|record| zone.insert(record));
        if spec.denial != Denial::Unsigned {
            zone.sign(signer, spec)?;
        }
        if spec.flaw == Some(Flaw::MissingDenial) {
            zone.chain.clear();
        }
        Ok(zone)
    }

    fn insert(&mut self, record: Record) {
        for labels in self.apex.iter().count()..record.name.iter().count() {
            self.nodes.entry(record.name.trim_to(labels)).or_default();
        }
        self.nodes
            .entry(record.name.clone())
            .or_default()
            .entry(record.record_type())
            .or_default()
            .records
            .push(record);
    }

    fn sign(&mut self, signer: Signer, spec: ZoneSpec) -> Result<()> {
        let mut keys = Vec::from(
            [signer.key_signing, signer.zone_signing]
                .map(|key| DNSSECRData::DNSKEY(key.public.clone())),
        );
        keys.dedup();
        let parameters = self
            .nsec3_iterations
            .map(|count| NSEC3PARAM::try_new(SHA1, false, count, Vec::new()))
            .transpose()?;
        for data in keys
            .into_iter()
            .chain(parameters.map(DNSSECRData::NSEC3PARAM))
        {
            self.insert(Record::from_rdata(
                self.apex.clone(),
                TTL,
                RData::DNSSEC(data),
            ));
        }

        let types_by_name = self
            .nodes
            .iter()
            .map(|(name, node)| (name.clone(), node.keys().copied().collect()))
            .collect();
        let links = match self.nsec3_iterations {
            Some(iterations) => {
                denial::nsec3_chain(&types_by_name, &self.apex, iterations, spec.opt_out)?
            }
            None => denial::nsec_chain(&types_by_name),
        };
        for (name, data) in links {
            self.chain.insert(
                name.clone(),
                RecordSet {
                    records: vec![Record::from_rdata(name, TTL, data)],
                    signature: None,
                },
            );
        }

        let forged = self.apex.prepend_label("forged")?;
        for set in self
            .nodes
            .values_mut()
            .flat_map(Node::values_mut)
            .chain(self.chain.values_mut())
        {
            let Some(first) = set.records.first() else {
                continue;
            };
            let key = match first.record_type() {
                // The NS records of a delegation belong to the child.
                RecordType::NS if first.name != self.apex => continue,
                RecordType::DNSKEY => signer.key_signing,
                _ => signer.zone_signing,
            };
            let sign = |records, shift| {
                key.sign(&self.apex, first, records, signer.validity.shifted(shift))
            };
            set.signature = Some(
                match spec.flaw.filter(|_| first.record_type() == RecordType::TXT) {
                    Some(Flaw::MissingSignature) => continue,
                    Some(Flaw::Expired) => sign(&set.records, -FAR_OFF)?,
                    Some(Flaw::NotYetValid) => sign(&set.records, FAR_OFF)?,
                    // A true signature, of no records at all.
                    Some(Flaw::WrongSignature) => sign(&[], 0)?,
                    Some(Flaw::ForgedNames) if forged.zone_of(&first.name) => sign(&[], 0)?,
                    _ => sign(&set.records, 0)?,
                },
            );
        }
        Ok(())
    }
}
