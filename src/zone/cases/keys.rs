//! The keys that the cases name. Each is derived from the probe zone's keys, so that every server
//! has the same.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use hickory_proto::dnssec::rdata::DS;
use hickory_proto::dnssec::{Algorithm, DigestType};

use crate::dns::Name;
use crate::zone::Directory;
use crate::zone::keys::{KEY_SIGNING, Key, ZONE_SIGNING};

/// No algorithm and no digest has this number.
const UNASSIGNED: u8 = 100;

/// Makes the keys of one case's zones.
#[derive(Clone)]
pub struct KeyRing {
    key_signing: Arc<Key>,
    zone_signing: Arc<Key>,
    algorithm: Algorithm,
}

impl KeyRing {
    pub fn new(directory: &Directory, algorithm: u8) -> Self {
        Self {
            key_signing: directory.key_signing.clone(),
            zone_signing: directory.zone_signing.clone(),
            algorithm: Algorithm::from_u8(algorithm),
        }
    }

    /// The key that has this name in a zone. `other` is in no true DNSKEY set, as a forger's is not.
    pub fn key(&self, zone: &Name, name: &str) -> Result<Arc<Key>> {
        let label = format!("{} {name}", zone.to_lowercase());
        let derive = |flags| self.zone_signing.derive_as(self.algorithm, &label, flags);
        Ok(Arc::new(match name {
            "ksk" => (self.key_signing).derive_as(self.algorithm, &label, KEY_SIGNING)?,
            "zsk" => derive(ZONE_SIGNING)?,
            "other" => derive(KEY_SIGNING)?,
            "non-zone" => derive(0)?,
            "protocol-4" => derive(ZONE_SIGNING)?.with_protocol(4)?,
            "unknown" => self.zone_signing.derive(Algorithm::from_u8(UNASSIGNED))?,
            "same-tag-1" => self.with_one_tag()?.0,
            "same-tag-2" => self.with_one_tag()?.1,
            _ => bail!("no key is named {name}"),
        }))
    }

    /// The DS of a key. `unknown-digest` is that of `ksk`, with an unassigned digest.
    pub fn ds(&self, zone: &Name, name: &str) -> Result<DS> {
        if name != "unknown-digest" {
            return self.key(zone, name)?.ds(zone, DigestType::SHA256);
        }
        let ds = self.ds(zone, "ksk")?;
        let digest = ds.digest().to_vec();
        Ok(DS::new(
            ds.key_tag(),
            ds.algorithm(),
            UNASSIGNED.into(),
            digest,
        ))
    }

    /// A tag has 16 bits, so two of about 300 keys share one.
    fn with_one_tag(&self) -> Result<(Key, Key)> {
        let mut by_tag = HashMap::new();
        loop {
            let label = by_tag.len().to_string();
            let key =
                (self.zone_signing).derive_as(Algorithm::ECDSAP256SHA256, &label, KEY_SIGNING)?;
            match by_tag.remove(&key.tag) {
                Some(first) => return Ok((first, key)),
                None => by_tag.insert(key.tag, key),
            };
        }
    }
}
