//! The zones of one case, and what they say to a question.

use std::collections::HashMap;

use anyhow::{Context, Result};
use hickory_proto::dnssec::rdata::DNSSECRData;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::keys::KeyRing;
use super::stage::{Stage, StagedReply};
use super::table::{self, CASES, Case, name_in};
use crate::dns;
use crate::zone::denial::{self, hashed_name};
use crate::zone::directory::TTL;
use crate::zone::keys::Validity;
use crate::zone::signed::{Lazy, Signer, Zone, lazy};
use crate::zone::template::{self, Denial, ZoneSpec};
use crate::zone::{Directory, LookupResult};

const USUAL_KEYS: [&str; 2] = ["ksk", "zsk"];

/// The zones of the cases that share one top zone.
pub struct CaseZones {
    /// The forger's zones come first, and the top zone last.
    zones: Vec<Zone>,
    /// By question. `None` stands for every type but DS.
    staged: HashMap<(Name, Option<RecordType>), StagedReply>,
}

/// What the zones of one case are built from.
struct Builder {
    cases: Vec<&'static Case>,
    top: Name,
    keys: KeyRing,
    /// The SOA and NS records of every zone.
    own: Vec<RData>,
    validity: Validity,
}

impl CaseZones {
    /// For each top zone, its name and its DS. The zones are built when they are first asked for.
    pub fn all(
        directory: &Directory,
        own: &[RData],
        validity: Validity,
    ) -> Result<Vec<(Name, RData, Lazy<Self>)>> {
        let mut by_top: HashMap<Name, Vec<&Case>> = HashMap::new();
        for case in CASES.iter().filter(|case| case.is_staged()) {
            by_top
                .entry(case.top(&directory.zone)?)
                .or_default()
                .push(case);
        }
        let one = |(top, cases): (Name, Vec<&'static Case>)| {
            let builder = Builder {
                keys: KeyRing::new(directory, cases[0].algorithm()),
                top: top.clone(),
                cases,
                own: own.to_vec(),
                validity,
            };
            let ds = builder.ds(&top, "ksk")?;
            Ok((top, ds, lazy(move || builder.build())))
        };
        by_top.into_iter().map(one).collect()
    }

    pub fn lookup(
        &self,
        name: &Name,
        record_type: RecordType,
        dnssec: bool,
    ) -> Option<LookupResult> {
        let is_ds = record_type == RecordType::DS;
        let staged = |record_type| self.staged.get(&(name.clone(), record_type));
        if let Some(reply) = staged(Some(record_type)).or(staged(None).filter(|_| !is_ds)) {
            return Some(reply.served(dnssec));
        }
        let mut zones = self.zones.iter();
        // A DS stands on the parent's side of the cut.
        let zone = zones.find(|zone| zone.apex.zone_of(name) && !(is_ds && zone.apex == *name))?;
        Some(zone.lookup(name, record_type, dnssec))
    }
}

impl Builder {
    fn build(&self) -> Result<CaseZones> {
        let honest = self.honest_zones()?;
        let stage = Stage {
            top: &self.top,
            zones: &honest,
            keys: &self.keys,
            validity: self.validity,
        };
        let mut staged = HashMap::new();
        for (question, items) in self.cases.iter().flat_map(|case| &case.serves) {
            let mut words = question.split(' ');
            let name = name_in(words.next().unwrap_or(""), &self.top)?;
            let record_type = words.next().map(dns::parse_type).transpose()?;
            staged.insert((name, record_type), stage.reply(items)?);
        }
        let fakes = self.cases.iter().filter_map(|case| case.fake.as_deref());
        let mut zones = fakes
            .map(|fake| self.fake_zone(fake))
            .collect::<Result<Vec<_>>>()?;
        zones.extend(honest);
        Ok(CaseZones { zones, staged })
    }

    fn honest_zones(&self) -> Result<Vec<Zone>> {
        let case = self.cases[0];
        let listed = |names: &'static Option<Vec<String>>, usual: &[&'static str]| match names {
            Some(names) => names.iter().map(String::as_str).collect(),
            None => usual.to_vec(),
        };
        let (keys, ds) = (listed(&case.keys, &USUAL_KEYS), listed(&case.ds, &["ksk"]));
        let mut zones = Vec::new();
        let mut top = self.contents(&self.top, false)?;
        for (label, keys, ds) in [
            ("child", &keys[..], &ds[..]),
            ("sibling", &keys, &ds),
            ("unsigned", &[], &[]),
        ] {
            let apex = self.top.prepend_label(label)?;
            let servers = self
                .own
                .iter()
                .filter(|data| data.record_type() == RecordType::NS);
            let mut delegation = Vec::from_iter(servers.cloned());
            for key in ds {
                delegation.push(self.ds(&apex, key)?);
            }
            top.extend(delegation.into_iter().map(|data| record(&apex, data)));
            let signing = keys.iter().position(|&key| key == "zsk").unwrap_or(0);
            zones.push(self.zone(&apex, self.contents(&apex, false)?, keys, signing)?);
        }
        if case.denial == table::Denial::Nsec3 {
            self.keep_proofs_apart(&mut top)?;
        }
        zones.push(self.zone(&self.top, top, &USUAL_KEYS, 1)?);
        Ok(zones)
    }

    fn fake_zone(&self, fake: &str) -> Result<Zone> {
        let mut words = fake.split(' ');
        let apex = name_in(words.next().unwrap_or(""), &self.top)?;
        self.zone(
            &apex,
            self.contents(&apex, true)?,
            &Vec::from_iter(words),
            0,
        )
    }

    /// The key at the place `signing` signs all but the keys. A zone without keys is unsigned.
    fn zone(
        &self,
        apex: &Name,
        records: Vec<Record>,
        keys: &[&str],
        signing: usize,
    ) -> Result<Zone> {
        let keys = keys.iter().map(|name| self.keys.key(apex, name));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let signer = keys.get(signing).cloned().map(|zone_signing| Signer {
            keys,
            zone_signing,
            validity: self.validity,
        });
        let denial = self.cases[0].denial;
        let spec = ZoneSpec {
            denial: match denial {
                table::Denial::Nsec => Denial::Nsec,
                _ => Denial::Nsec3,
            },
            opt_out: denial == table::Denial::OptOut,
            ..ZoneSpec::default()
        };
        Zone::build(apex.clone(), records, spec, signer.as_ref())
    }

    fn contents(&self, apex: &Name, is_fake: bool) -> Result<Vec<Record>> {
        let mut text = template::CASE.replace("${TOP}", &self.top.to_ascii());
        if is_fake {
            text = text.replace("${TRUE", "${OTHER");
        }
        let mut records = template::records(&text, apex)?;
        records.dedup();
        records.extend(self.own.iter().map(|data| record(apex, data.clone())));
        Ok(records)
    }

    fn ds(&self, zone: &Name, key: &str) -> Result<RData> {
        Ok(RData::DNSSEC(DNSSECRData::DS(self.keys.ds(zone, key)?)))
    }

    /// Adds a name just before each hash that a staged proof must cover. Otherwise that proof might
    /// by chance be the NSEC3 of a name that the case is about, which would be a second flaw.
    fn keep_proofs_apart(&self, records: &mut Vec<Record>) -> Result<()> {
        let hash = |name: &Name| hashed_name(name, &self.top, 0);
        let names = records
            .iter()
            .flat_map(|record| denial::with_ancestors(&record.name, &self.top));
        let existing = names.map(|name| hash(&name)).collect::<Result<Vec<_>>>()?;
        let items = self
            .cases
            .iter()
            .flat_map(|case| case.serves.values().flatten());
        for item in items.filter_map(|item| item.strip_prefix("proof ")) {
            let covered = hash(&name_in(item.split(' ').next().unwrap_or(""), &self.top)?)?;
            if existing.contains(&covered) {
                continue;
            }
            // The chain is a ring, so the hashes above the covered one come before those below.
            let nearness = |hash: &Name| (*hash < covered, hash.clone());
            let nearest = existing.iter().map(nearness).max();
            let mut fillers =
                (0..100_000).filter_map(|n| name_in(&format!("fill-{n}"), &self.top).ok());
            let filler =
                fillers.find(|name| hash(name).is_ok_and(|hash| Some(nearness(&hash)) > nearest));
            let address = records
                .first()
                .context("the template is empty")?
                .data
                .clone();
            let filler = filler.map(|name| record(&name, address));
            records.extend(filler.filter(|filler| !records.contains(filler)));
        }
        Ok(())
    }
}

fn record(owner: &Name, data: RData) -> Record {
    Record::from_rdata(owner.clone(), TTL, data)
}
