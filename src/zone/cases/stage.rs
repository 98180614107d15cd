//! Putting a case's reply together from the records of its honest zones, as a forger would.

use anyhow::{Context, Result, bail};
use hickory_proto::dnssec::rdata::{DNSSECRData, NSEC, NSEC3};
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::rdata::CNAME;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::keys::KeyRing;
use super::table::name_in;
use crate::dns;
use crate::zone::addresses::{OTHER, OTHER_ISSUER, OTHER6, TRUE};
use crate::zone::directory::TTL;
use crate::zone::keys::Validity;
use crate::zone::signed::{FAR_OFF, RecordSet, Signature, Zone, lazy};
use crate::zone::{LookupResult, template};

/// The type that marks a name as absent (RFC 9824, section 2).
const NXNAME: RecordType = RecordType::Unknown(128);

/// A reply that does not depend on the query.
#[derive(Default)]
pub struct StagedReply {
    rcode: ResponseCode,
    sets: Vec<RecordSet>,
}

/// What the replies of one case are made from.
pub struct Stage<'a> {
    pub top: &'a Name,
    /// The honest zones, with the top zone last.
    pub zones: &'a [Zone],
    pub keys: &'a KeyRing,
    pub validity: Validity,
}

impl StagedReply {
    pub fn served(&self, dnssec: bool) -> LookupResult {
        let mut result = LookupResult {
            rcode: self.rcode,
            ..LookupResult::default()
        };
        for set in &self.sets {
            match set.records.first().map(Record::record_type) {
                Some(RecordType::NSEC | RecordType::NSEC3) if !dnssec => {}
                Some(RecordType::SOA | RecordType::NSEC | RecordType::NSEC3) => {
                    result.authorities.extend(set.served(dnssec));
                }
                _ => result.answers.extend(set.served(dnssec)),
            }
        }
        result
    }
}

impl Stage<'_> {
    pub fn reply(&self, items: &[String]) -> Result<StagedReply> {
        let mut reply = StagedReply::default();
        for item in items {
            if item == "NXDOMAIN" {
                reply.rcode = ResponseCode::NXDomain;
                continue;
            }
            let set = self.set(item).with_context(|| format!("item '{item}'"))?;
            if reply.sets.iter().all(|other| other.records != set.records) {
                reply.sets.push(set);
            }
        }
        Ok(reply)
    }

    fn set(&self, item: &str) -> Result<RecordSet> {
        let mut parts = item.split(" | ");
        let words = Vec::from_iter(parts.next().unwrap_or("").split(' '));
        let (zone, mut set, edits) = match words[..] {
            ["proof", name, ref edits @ ..] => {
                let from = edits.iter().find_map(|edit| edit.strip_prefix("from="));
                let zone = self.zone_of(&self.name(from.unwrap_or("@"))?)?;
                (
                    zone,
                    zone.link(&self.name(name)?).map(|(_, set)| set.clone()),
                    edits,
                )
            }
            ["compact", name] => return self.compact_denial(self.name(name)?),
            [name, record_type, ref edits @ ..] => {
                let (name, record_type) = (self.name(name)?, dns::parse_type(record_type)?);
                let zone = match record_type {
                    RecordType::DS => self.zone_of(&name.base_name())?,
                    _ => self.zone_of(&name)?,
                };
                let node = zone.nodes.get(&name);
                (
                    zone,
                    node.and_then(|node| node.get(&record_type)).cloned(),
                    edits,
                )
            }
            _ => bail!("it names no records"),
        };
        let mut set = set.take().context("the zone has no such records")?;
        for edit in edits {
            self.edit(&mut set, edit)?;
        }
        let signatures = parts.map(|words| self.signature(&set.records, &zone.apex, words));
        let signatures = signatures.collect::<Result<Vec<_>>>()?;
        if !signatures.is_empty() {
            set.signatures = signatures;
        }
        Ok(set)
    }

    /// Makes one edit. The old signature stays, unless the edit is `unsigned`.
    fn edit(&self, set: &mut RecordSet, edit: &str) -> Result<()> {
        let first = set.records.first_mut().context("no record is left")?;
        match edit.split_once('=').unwrap_or((edit, "")) {
            ("from", _) => {}
            ("unsigned", _) => set.signatures.clear(),
            ("changed", _) => first.data = self.forgers_data(first)?,
            ("added", _) => {
                let mut added = first.clone();
                added.data = self.forgers_data(first)?;
                set.records.push(added);
            }
            ("removed", _) => set
                .records
                .retain(|record| record.data != RData::A(TRUE.into())),
            ("to", target) if first.record_type() == RecordType::DNAME => {
                first.data = template::dname(&self.name(target)?);
            }
            ("to", target) => first.data = RData::CNAME(CNAME(self.name(target)?)),
            ("as", owner) => first.name = self.name(owner)?,
            ("without", unwanted) => first.data = without(&first.data, dns::parse_type(unwanted)?)?,
            ("capitals", _) => first.data = with_capitals(&first.data)?,
            _ => bail!("{edit} is no edit"),
        }
        Ok(())
    }

    fn forgers_data(&self, record: &Record) -> Result<RData> {
        Ok(match record.record_type() {
            RecordType::A => RData::A(OTHER.into()),
            RecordType::AAAA => RData::AAAA(OTHER6.into()),
            RecordType::CAA => {
                RData::try_from_str(RecordType::CAA, &format!("0 issue {OTHER_ISSUER}"))?
            }
            RecordType::DS => RData::DNSSEC(DNSSECRData::DS(self.keys.ds(&record.name, "other")?)),
            RecordType::DNSKEY => self.keys.key(&record.name, "other")?.data.clone(),
            other => bail!("the forger has no {other}"),
        })
    }

    /// A good signature by the zone's `zsk`, except as the words say.
    fn signature(&self, records: &[Record], zone: &Name, words: &str) -> Result<Signature> {
        let first = records.first().context("no record is left")?.clone();
        let (mut records, mut zone, mut key) = (records.to_vec(), zone.clone(), "zsk");
        let (mut shift, mut covers, mut extra_labels) = (0, first.record_type(), 0);
        for word in words.split(' ') {
            match word.split_once('=').unwrap_or((word, "")) {
                ("good", _) => {}
                // The earlier time sorts this signature first, for validators that try only one.
                ("spoiled", _) => (records, shift) = (Vec::new(), -1),
                ("expired", _) => shift = -FAR_OFF,
                ("early", _) => shift = FAR_OFF,
                ("zone", signer) => zone = self.name(signer)?,
                ("key", name) => key = name,
                ("covers", other) => covers = dns::parse_type(other)?,
                ("extra-label", _) => extra_labels = 1,
                _ => bail!("{word} is no word for a signature"),
            }
        }
        let key = self.keys.key(&zone, key)?;
        let validity = self.validity.shifted(shift);
        Ok(lazy(move || {
            key.sign_altered(&zone, &first, &records, validity, |input| {
                input.type_covered = covers;
                input.num_labels += extra_labels;
            })
        }))
    }

    /// An NSEC that covers no name but its own (RFC 9824, section 3.1).
    fn compact_denial(&self, name: Name) -> Result<RecordSet> {
        let next = name.prepend_label(&[0][..])?;
        let data = NSEC::new(next, [RecordType::RRSIG, RecordType::NSEC, NXNAME]);
        let records = vec![Record::from_rdata(
            name,
            TTL,
            RData::DNSSEC(DNSSECRData::NSEC(data)),
        )];
        let signatures = vec![self.signature(&records, self.top, "good")?];
        Ok(RecordSet {
            records,
            signatures,
        })
    }

    fn name(&self, text: &str) -> Result<Name> {
        name_in(text, self.top)
    }

    fn zone_of(&self, name: &Name) -> Result<&Zone> {
        let found = self.zones.iter().find(|zone| zone.apex.zone_of(name));
        found.context("no zone has that name")
    }
}

fn without(proof: &RData, unwanted: RecordType) -> Result<RData> {
    let stays = |&other: &RecordType| other != unwanted;
    Ok(RData::DNSSEC(match proof {
        RData::DNSSEC(DNSSECRData::NSEC(old)) => DNSSECRData::NSEC(NSEC::new(
            old.next_domain_name().clone(),
            old.type_bit_maps().filter(stays),
        )),
        RData::DNSSEC(DNSSECRData::NSEC3(old)) => DNSSECRData::NSEC3(NSEC3::try_new(
            old.hash_algorithm(),
            old.opt_out(),
            old.iterations(),
            old.salt().to_vec(),
            old.next_hashed_owner_name().to_vec(),
            old.type_bit_maps().filter(stays),
        )?),
        _ => bail!("only a proof lists types"),
    }))
}

fn with_capitals(proof: &RData) -> Result<RData> {
    let RData::DNSSEC(DNSSECRData::NSEC(old)) = proof else {
        bail!("only an NSEC has a next name");
    };
    let next = Name::from_ascii(old.next_domain_name().to_ascii().to_uppercase())?;
    Ok(RData::DNSSEC(DNSSECRData::NSEC(NSEC::new(
        next,
        old.type_bit_maps(),
    ))))
}
