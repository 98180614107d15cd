//! Signatures, and the chain of keys (RFC 4035, sections 5.2 and 5.3).

use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::digest::{SHA256, SHA384, digest};
use hickory_proto::rr::{Name, RecordType};

use super::wire::{Rr, bytes_of, fetch, of_kind, verifies};
use super::{Stop, Validator};

const KNOWN_ALGORITHMS: [u8; 5] = [8, 10, 13, 14, 15];

/// A zone, and its keys that are trusted.
#[derive(Clone)]
pub struct Keys {
    pub zone: Name,
    pub set: Vec<Rr>,
}

pub fn signatures_of<'a>(section: &'a [Rr], owner: &'a Name) -> impl Iterator<Item = &'a Rr> {
    of_kind(section, RecordType::RRSIG).filter(move |signature| signature.name == *owner)
}

impl Validator {
    fn signatures<'a>(&self, section: &'a [Rr], of: &'a Rr) -> Vec<&'a Rr> {
        let covers =
            |signature: &&Rr| signature.word(0) == u16::from(of.kind) || self.lacks("type-covered");
        signatures_of(section, &of.name).filter(covers).collect()
    }

    /// Validates the set of which `first` is a record, and returns its good signature.
    pub fn validate_set<'a>(&self, section: &'a [Rr], first: &'a Rr) -> Result<&'a Rr, Stop> {
        let signatures = self.signatures(section, first);
        let is_known = |signature: &&Rr| KNOWN_ALGORITHMS.contains(&signature.data[2]);
        if !signatures.iter().any(is_known) {
            let keys = self.keys_for(&first.name)?;
            let is_listed = keys
                .set
                .iter()
                .any(|key| !KNOWN_ALGORITHMS.contains(&key.data[3]));
            let is_excused = match signatures.is_empty() {
                true => self.lacks("signature-required"),
                false => {
                    self.lacks("known-algorithm-required")
                        || (is_listed && self.lacks("every-zone-algorithm"))
                }
            };
            return Err(if is_excused {
                Stop::Insecure
            } else {
                Stop::Bogus
            });
        }
        let mut good = Vec::new();
        for &signature in &signatures {
            let signer = signature.name_at(18).0;
            if self.may_sign(&signer, first)
                && self.is_good(section, first, signature, &self.keys_for(&signer)?.set)
            {
                good.push(signature);
            }
        }
        let is_enough = good.len() == signatures.len() || !self.lacks("one-signature-suffices");
        good.pop().filter(|_| is_enough).ok_or(Stop::Bogus)
    }

    fn may_sign(&self, signer: &Name, set: &Rr) -> bool {
        let is_cut = |labels| {
            of_kind(
                &fetch(&set.name.trim_to(labels), RecordType::DS).answers,
                RecordType::DS,
            )
            .count()
                > 0
        };
        let is_proof = matches!(set.kind, RecordType::NSEC | RecordType::NSEC3);
        let last = set.name.iter().count() - usize::from(set.kind == RecordType::DS);
        let skips_cut = || !is_proof && (signer.iter().count() + 1..=last).any(is_cut);
        self.lacks("signer-is-above")
            || (self.lacks("signer-by-labels") && set.name.to_ascii().ends_with(&signer.to_ascii()))
            || (signer.zone_of(&set.name) && (self.lacks("signer-is-closest") || !skips_cut()))
    }

    pub fn is_signed_by(&self, section: &[Rr], first: &Rr, keys: &[Rr]) -> bool {
        let mut signatures = self.signatures(section, first).into_iter();
        signatures.any(|signature| self.is_good(section, first, signature, keys))
    }

    fn is_good(&self, section: &[Rr], first: &Rr, signature: &Rr, keys: &[Rr]) -> bool {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs();
        let time = |at| u64::from(signature.word(at)) << 16 | u64::from(signature.word(at + 2));
        let labels = usize::from(signature.data[3]);
        let mut keys = Vec::from_iter(keys.iter().filter(|key| {
            key.key_tag() == signature.word(16)
                && key.data[3] == signature.data[2]
                && (key.word(0) & 0x100 != 0 || self.lacks("zone-flag"))
                && (key.data[2] == 3 || self.lacks("protocol"))
        }));
        keys.truncate(if self.lacks("every-key-of-a-tag") {
            1
        } else {
            9
        });
        let bytes = signature.name_at(18).1;
        let verifies =
            |key: &&Rr| verifies(key, self.signed_bytes(section, first, signature), bytes);
        (now <= time(8) || self.lacks("expiration"))
            && (now >= time(12) || self.lacks("inception"))
            && (labels <= first.name.iter().count() || self.lacks("label-count"))
            && match keys.is_empty() {
                true => self.lacks("key-is-listed") && first.kind.is_ip_addr(),
                false => {
                    keys.iter().any(verifies)
                        || (self.lacks("arithmetic") && first.kind.is_ip_addr())
                }
            }
    }

    /// RFC 4034, sections 3.1.8.1 and 6.
    fn signed_bytes(&self, section: &[Rr], first: &Rr, signature: &Rr) -> Vec<u8> {
        let fold = |bytes: &[u8]| match self.lacks("lower-case") {
            true => bytes.to_vec(),
            false => bytes.to_ascii_lowercase(),
        };
        let labels = usize::from(signature.data[3]);
        let owner = match labels < first.name.iter().count() {
            true => first.name.trim_to(labels + 1).into_wildcard(),
            false => first.name.clone(),
        };
        let set = of_kind(section, first.kind).filter(|record| record.name == first.name);
        let mut set = Vec::from_iter(set.map(|record| match record.kind {
            RecordType::CNAME => fold(&record.data),
            RecordType::NSEC if self.lacks("next-name-as-it-is") => {
                let (next, rest) = record.name_at(0);
                [&bytes_of(&next.to_lowercase()), rest].concat()
            }
            _ => record.data.clone(),
        }));
        set.sort();
        let mut bytes =
            signature.data[..signature.data.len() - signature.name_at(18).1.len()].to_vec();
        for data in set {
            bytes.extend(fold(&bytes_of(&owner)));
            bytes.extend(
                [
                    u16::from(first.kind),
                    1,
                    signature.word(4),
                    signature.word(6),
                    data.len() as u16,
                ]
                .map(u16::to_be_bytes)
                .concat(),
            );
            bytes.extend(data);
        }
        bytes
    }

    /// The keys of the zone that holds a name.
    pub fn keys_for(&self, name: &Name) -> Result<Keys, Stop> {
        if let Some(known) = self.keys.borrow().get(name) {
            return known.clone();
        }
        let found = match *name == self.anchor {
            true => Ok(keys_as_served(name)),
            false => self
                .keys_for(&name.base_name())
                .and_then(|above| self.keys_below(name, above)),
        };
        self.keys.borrow_mut().insert(name.clone(), found.clone());
        found
    }

    fn keys_below(&self, name: &Name, above: Keys) -> Result<Keys, Stop> {
        let reply = fetch(name, RecordType::DS);
        let all_ds = Vec::from_iter(of_kind(&reply.answers, RecordType::DS));
        let Some(first) = all_ds.first() else {
            // An alias is no delegation.
            return match !reply.answers.is_empty()
                || !self.is_unsigned_child(name, &reply, &above)?
            {
                true => Ok(above),
                false if self.lacks("unsigned-children") => Err(Stop::Bogus),
                false => Err(Stop::Insecure),
            };
        };
        let keys = keys_as_served(name);
        let is_parents = self.is_signed_by(&reply.answers, first, &above.set)
            || self.lacks("ds-is-signed")
            || (self.lacks("ds-is-the-parents")
                && self.is_signed_by(&reply.answers, first, &keys.set));
        if !is_parents {
            return Err(Stop::Bogus);
        }
        let is_deep = name.iter().count() > self.anchor.iter().count() + 1;
        let usable = Vec::from_iter(all_ds.iter().filter(|ds| {
            KNOWN_ALGORITHMS.contains(&ds.data[2])
                && [2, 4].contains(&ds.data[3])
                && !self.lacks(&format!("algorithm-{}", ds.data[2]))
                && !(is_deep && self.lacks(&format!("digest-{}", ds.data[3])))
        }));
        if usable.is_empty() && self.lacks("unknown-ds-is-unsigned") {
            return Err(Stop::Bogus);
        }
        if usable.is_empty() || (usable.len() < all_ds.len() && self.lacks("one-known-ds-suffices"))
        {
            return Err(Stop::Insecure);
        }
        self.trust(
            keys,
            &Vec::from_iter(usable.into_iter().copied()),
            all_ds.len(),
        )
    }

    fn trust(&self, keys: Keys, usable: &[&Rr], ds_count: usize) -> Result<Keys, Stop> {
        let points_to = |ds: &Rr, key: &Rr| {
            let algorithm = if ds.data[3] == 2 { &SHA256 } else { &SHA384 };
            let hash = digest(
                algorithm,
                &[bytes_of(&keys.zone.to_lowercase()), key.data.clone()].concat(),
            );
            ds.word(0) == key.key_tag()
                && (hash.as_ref() == &ds.data[4..] || self.lacks("ds-digest"))
                && (key.word(0) & 1 == 1 || !self.lacks("sep-is-a-hint"))
        };
        let anchored = Vec::from_iter(
            keys.set
                .iter()
                .filter(|key| usable.iter().any(|ds| points_to(ds, key)))
                .cloned(),
        );
        let Some(first) = anchored.first() else {
            let rule = if keys.set.is_empty() {
                "keys-required"
            } else {
                "ds-matches"
            };
            return Err(if self.lacks(rule) {
                Stop::Insecure
            } else {
                Stop::Bogus
            });
        };
        let signers = if self.lacks("ds-key-signs") {
            &keys.set
        } else {
            &anchored
        };
        let is_signed = self.lacks("keys-are-signed")
            || self.is_signed_by(
                &fetch(&keys.zone, RecordType::DNSKEY).answers,
                first,
                signers,
            );
        let is_too_odd = (anchored.len() < ds_count && self.lacks("one-ds-suffices"))
            || (keys.set.len() == 1 && self.lacks("one-key-suffices"));
        (is_signed && !is_too_odd)
            .then_some(keys)
            .ok_or(Stop::Bogus)
    }
}

pub fn keys_as_served(zone: &Name) -> Keys {
    let reply = fetch(zone, RecordType::DNSKEY);
    Keys {
        zone: zone.clone(),
        set: of_kind(&reply.answers, RecordType::DNSKEY)
            .cloned()
            .collect(),
    }
}
