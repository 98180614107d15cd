//! One zone, with its signatures.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use anyhow::Result;
use hickory_proto::dnssec::Nsec3HashAlgorithm::SHA1;
use hickory_proto::dnssec::rdata::{DNSSECRData, NSEC3PARAM};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::denial;
use super::directory::TTL;
use super::keys::{Key, Validity};
use super::template::{Denial, Flaw, ZoneSpec};
use crate::log::OrLog;

/// Sixty days: more than any resolver's allowance for clocks that are wrong.
pub const FAR_OFF: i64 = 60 * 86_400;

/// A value that is made when it is first needed. It is `None` if that fails.
pub type Lazy<T> = Arc<LazyLock<Option<T>, Box<dyn FnOnce() -> Option<T> + Send>>>;

/// An RRSIG record.
pub type Signature = Lazy<Record>;

pub fn lazy<T>(make: impl FnOnce() -> Result<T> + Send + 'static) -> Lazy<T> {
    Arc::new(LazyLock::new(Box::new(|| {
        make().or_log("cannot sign the zone")
    })))
}

/// The records of one name and type, with their signatures.
#[derive(Clone, Default)]
pub struct RecordSet {
    pub records: Vec<Record>,
    pub signatures: Vec<Signature>,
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
#[derive(Clone)]
pub struct Signer {
    /// The DNSKEY set, which the first key signs.
    pub keys: Vec<Arc<Key>>,
    /// This key signs all other sets.
    pub zone_signing: Arc<Key>,
    pub validity: Validity,
}

impl Zone {
    /// Without a signer, the zone is unsigned.
    pub fn build(
        apex: Name,
        records: Vec<Record>,
        spec: ZoneSpec,
        signer: Option<&Signer>,
    ) -> Result<Self> {
        let nsec3_iterations = (spec.denial == Denial::Nsec3).then_some(spec.iterations);
        let mut zone = Self {
            apex,
            nodes: BTreeMap::new(),
            chain: BTreeMap::new(),
            nsec3_iterations,
        };
        records.into_iter().for_each(|record| zone.insert(record));
        if let Some(signer) = signer {
            zone.sign(signer, spec)?;
        }
        if spec.flaw == Some(Flaw::MissingDenial) {
            zone.chain.clear();
        }
        Ok(zone)
    }

    fn insert(&mut self, record: Record) {
        for name in denial::with_ancestors(&record.name, &self.apex) {
            self.nodes.entry(name).or_default();
        }
        self.nodes
            .entry(record.name.clone())
            .or_default()
            .entry(record.record_type())
            .or_default()
            .records
            .push(record);
    }

    fn sign(&mut self, signer: &Signer, spec: ZoneSpec) -> Result<()> {
        let parameters = self
            .nsec3_iterations
            .map(|count| NSEC3PARAM::try_new(SHA1, false, count, Vec::new()))
            .transpose()?;
        let parameters = parameters.map(|data| RData::DNSSEC(DNSSECRData::NSEC3PARAM(data)));
        for data in signer
            .keys
            .iter()
            .map(|key| key.data.clone())
            .chain(parameters)
        {
            self.insert(Record::from_rdata(self.apex.clone(), TTL, data));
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
                    signatures: Vec::new(),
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
                RecordType::DNSKEY => signer.keys[0].clone(),
                _ => signer.zone_signing.clone(),
            };
            let flaw = spec.flaw.filter(|&flaw| match first.record_type() {
                RecordType::TXT | RecordType::A if flaw == Flaw::ForgedNames => {
                    forged.zone_of(&first.name)
                }
                record_type => record_type == RecordType::TXT,
            });
            let (records, shift) = match flaw {
                Some(Flaw::MissingSignature) => continue,
                Some(Flaw::Expired) => (set.records.clone(), -FAR_OFF),
                Some(Flaw::NotYetValid) => (set.records.clone(), FAR_OFF),
                // The signature is a true one, of no records at all.
                Some(Flaw::WrongSignature | Flaw::ForgedNames) => (Vec::new(), 0),
                _ => (set.records.clone(), 0),
            };
            let (apex, first) = (self.apex.clone(), first.clone());
            let validity = signer.validity.shifted(shift);
            set.signatures = vec![lazy(move || key.sign(&apex, &first, &records, validity))];
        }
        Ok(())
    }
}
