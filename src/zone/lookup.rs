//! What one zone says to one question.

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::rdata::{CNAME, NS};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::denial::{hashed_name, is_unsigned_cut};
use super::signed::{RecordSet, Zone};
use crate::dns::WireName;

/// The RCODE and the records of an answer.
#[derive(Debug, Default)]
pub struct LookupResult {
    pub rcode: ResponseCode,
    pub answers: Vec<Record>,
    pub authorities: Vec<Record>,
    /// Only a referral has any.
    pub glue: Vec<Record>,
}

/// What a DNAME from `owner` to `target` makes of a name below the owner.
pub fn substitute(name: &Name, owner: &Name, target: &Name) -> Option<Name> {
    let kept = name
        .iter()
        .count()
        .checked_sub(owner.iter().count())
        .filter(|&kept| kept > 0 && owner.zone_of(name))?;
    Name::from_labels(name.iter().take(kept).chain(target)).ok()
}

impl RecordSet {
    pub(super) fn served(&self, dnssec: bool) -> impl Iterator<Item = Record> {
        let owner = self.records.first().filter(|_| dnssec);
        let signatures = self.signatures.iter().filter_map(move |signature| {
            let owner = owner?.name.clone();
            let mut signature = Option::clone(signature)?;
            signature.name = owner;
            Some(signature)
        });
        self.records.iter().cloned().chain(signatures)
    }
}

impl Zone {
    pub fn lookup(&self, name: &Name, record_type: RecordType, dnssec: bool) -> LookupResult {
        let depth = name.iter().count();
        let closest = (0..=depth)
            .rev()
            .find_map(|labels| self.nodes.get_key_value(&name.trim_to(labels)));
        let Some((encloser, node)) = closest else {
            return LookupResult {
                rcode: ResponseCode::Refused,
                ..LookupResult::default()
            };
        };
        if encloser == name {
            // An opt-out chain skips an unsigned child, so the proof needs the name above it too
            // (RFC 5155, section 7.2.4).
            let may_be_skipped = self.nsec3_iterations.is_some() && is_unsigned_cut(node.keys());
            let above = name.base_name();
            let evidence = &[name, &above][..1 + usize::from(may_be_skipped)];
            return match self.records_at(name, name, record_type, dnssec) {
                answers if answers.is_empty() => self.deny(ResponseCode::NoError, evidence, dnssec),
                answers => LookupResult {
                    answers,
                    ..LookupResult::default()
                },
            };
        }
        if let Some(dname) = node.get(&RecordType::DNAME) {
            return redirect(name, encloser, dname, dnssec);
        }
        let next_closer = name.trim_to(encloser.iter().count() + 1);
        let wildcard = next_closer.clone().into_wildcard();
        if self.nodes.contains_key(&wildcard) {
            return match self.records_at(name, &wildcard, record_type, dnssec) {
                answers if answers.is_empty() => self.deny(
                    ResponseCode::NoError,
                    &[&next_closer, &wildcard, encloser],
                    dnssec,
                ),
                answers => LookupResult {
                    answers,
                    authorities: self.proof(&[&next_closer], dnssec),
                    ..LookupResult::default()
                },
            };
        }
        // An NSEC that covers a name shows its closest encloser too, and an NSEC3 does not.
        let evidence = [&next_closer, &wildcard, encloser];
        self.deny(
            ResponseCode::NXDomain,
            &evidence[..2 + usize::from(self.nsec3_iterations.is_some())],
            dnssec,
        )
    }

    /// The records of a type at `source`, which is `name` or its wildcard. They are owned by `name`,
    /// in the letter case that was asked for.
    fn records_at(
        &self,
        name: &Name,
        source: &Name,
        record_type: RecordType,
        dnssec: bool,
    ) -> Vec<Record> {
        let Some(node) = self.nodes.get(source) else {
            return Vec::new();
        };
        let set = match record_type {
            // One set is a whole answer to these two (RFC 8482), and a poor one for an attacker.
            RecordType::ANY | RecordType::RRSIG => {
                node.get(&RecordType::SOA).or(node.values().next())
            }
            RecordType::NSEC => self.chain.get(source),
            _ => node.get(&record_type).or(node.get(&RecordType::CNAME)),
        };
        let records = set
            .into_iter()
            .flat_map(|set| set.served(dnssec || record_type == RecordType::RRSIG));
        let wanted = records.filter(|record| {
            record_type != RecordType::RRSIG || record.record_type() == record_type
        });
        wanted
            .map(|mut record| {
                record.name = name.clone();
                record
            })
            .collect()
    }

    fn deny(&self, rcode: ResponseCode, evidence: &[&Name], dnssec: bool) -> LookupResult {
        let soa = self
            .nodes
            .get(&self.apex)
            .and_then(|node| node.get(&RecordType::SOA));
        let mut authorities: Vec<Record> =
            soa.into_iter().flat_map(|soa| soa.served(dnssec)).collect();
        authorities.extend(self.proof(evidence, dnssec));
        LookupResult {
            rcode,
            authorities,
            ..LookupResult::default()
        }
    }

    /// The referral to an unsigned child.
    pub fn refer(&self, child: &Name, dnssec: bool) -> LookupResult {
        let set = |name: &Name, record_type| {
            self.nodes
                .get(name)
                .and_then(|node| node.get(&record_type))
                .map_or(Vec::new(), |set| set.records.clone())
        };
        let servers = set(child, RecordType::NS);
        let glue = super::verify::data_of::<NS>(&servers)
            .flat_map(|host| set(host, RecordType::AAAA))
            .collect();
        LookupResult {
            authorities: [servers, self.proof(&[child], dnssec)].concat(),
            glue,
            ..LookupResult::default()
        }
    }

    /// The link of the chain that matches or covers a name, with its owner.
    pub fn link(&self, name: &Name) -> Option<(&Name, &RecordSet)> {
        let place = match self.nsec3_iterations {
            Some(iterations) => hashed_name(name, &self.apex, iterations).ok()?,
            None => name.clone(),
        };
        let before = self.chain.range(..=place).next_back();
        before.or(self.chain.last_key_value())
    }

    /// The links of the chain for these names, each once.
    fn proof(&self, names: &[&Name], dnssec: bool) -> Vec<Record> {
        let link = |name: &&Name| self.link(name);
        let links: std::collections::BTreeMap<_, _> =
            names.iter().filter(|_| dnssec).filter_map(link).collect();
        links
            .into_values()
            .flat_map(|set| set.served(true))
            .collect()
    }
}

fn redirect(name: &Name, owner: &Name, dname: &RecordSet, dnssec: bool) -> LookupResult {
    let alias = dname.records.first().and_then(|record| {
        let RData::Unknown { rdata, .. } = &record.data else {
            return None;
        };
        let target = substitute(name, owner, &WireName::read(&rdata.anything, 0)?.to_name())?;
        Some(Record::from_rdata(
            name.clone(),
            record.ttl,
            RData::CNAME(CNAME(target)),
        ))
    });
    let rcode = if alias.is_some() {
        ResponseCode::NoError
    } else {
        ResponseCode::YXDomain
    };
    LookupResult {
        rcode,
        answers: dname.served(dnssec).chain(alias).collect(),
        ..LookupResult::default()
    }
}
