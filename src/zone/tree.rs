//! The probe zone and its children, put together from the templates and the zone directory.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use hickory_proto::dnssec::rdata::{DNSSECRData, DS};
use hickory_proto::dnssec::{Algorithm, DigestType};
use hickory_proto::rr::rdata::{NS, SOA, TXT};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::cases::CaseZones;
use super::directory::TTL;
use super::keys::Validity;
use super::signed::{Lazy, Signer, Zone};
use super::template::{self, Denial, Flaw, ZoneSpec};
use super::web::WebZone;
use super::{Directory, LookupResult};

const DAY: i64 = 86_400;

/// Every zone that the server answers for.
pub struct Tree {
    apex: Zone,
    children: HashMap<Name, Zone>,
    cases: HashMap<Name, Lazy<CaseZones>>,
    pub web: WebZone,
    /// The child that is served only over IPv6.
    ipv6_only: Option<Name>,
    signed_at: i64,
}

impl Tree {
    /// Signs everything at `now`, in seconds since 1970. The children's keys are the zone's own, or
    /// derived from them.
    pub fn sign(directory: &Directory, now: i64) -> Result<Self> {
        // A day's head start allows for resolvers whose clocks are slow.
        let validity = Validity {
            from: now - DAY,
            until: now + 14 * DAY,
        };
        let signer = Signer {
            keys: vec![
                directory.key_signing.clone(),
                directory.zone_signing.clone(),
            ],
            zone_signing: directory.zone_signing.clone(),
            validity,
        };
        let zone = &directory.zone;
        let name_servers = directory.name_servers()?;
        let record = |owner: &Name, data| Record::from_rdata(owner.clone(), TTL, data);
        let ns_records = |owner: &Name, spec: ZoneSpec| {
            let reachable = name_servers
                .iter()
                .filter(|(_, address)| address.is_ipv6() || !spec.ipv6_only);
            reachable
                .map(|(name, _)| record(owner, RData::NS(NS(name.clone()))))
                .collect::<Vec<_>>()
        };
        let soa = SOA::new(
            zone.prepend_label("ns1")?,
            zone.prepend_label("hostmaster")?,
            now as u32,
            7200,
            1800,
            1_209_600,
            TTL,
        );
        let contents = |template, origin: &Name, spec| -> Result<Vec<Record>> {
            Ok([
                template::records(&template::filled(template, directory), origin)?,
                ns_records(origin, spec),
                vec![record(origin, RData::SOA(soa.clone()))],
            ]
            .concat())
        };

        let mut apex_records = contents(template::APEX, zone, ZoneSpec::default())?;
        apex_records.extend(
            name_servers
                .iter()
                .map(|(name, address)| record(name, RData::from(*address))),
        );
        let contact = directory
            .settings
            .contact
            .as_deref()
            .map(|contact| TXT::try_from(contact.trim().to_owned()))
            .transpose()?
            .map(RData::TXT);
        apex_records.extend(contact.clone().map(|contact| record(zone, contact)));

        let own = ns_records(zone, ZoneSpec::default()).into_iter();
        let own = Vec::from_iter(
            own.map(|record| record.data)
                .chain([RData::SOA(soa.clone())]),
        );
        let mut cases = HashMap::new();
        for (top, ds, zones) in CaseZones::all(directory, &own, validity)? {
            apex_records.extend(ns_records(&top, ZoneSpec::default()));
            apex_records.push(record(&top, ds));
            cases.insert(top, zones);
        }
        let web = WebZone::new(directory, own, validity)?;
        apex_records.extend(ns_records(&web.apex, ZoneSpec::default()));
        apex_records.push(record(&web.apex, RData::DNSSEC(DNSSECRData::DS(web.ds()?))));

        let mut children = HashMap::new();
        let mut ipv6_only = None;
        for (label, spec) in template::children()? {
            let child = zone.prepend_label(label)?;
            let mut records = contents(spec.template(), &child, spec)?;
            let delegation = ns_records(&child, spec);
            if delegation.is_empty() {
                continue;
            }
            apex_records.extend(delegation);
            ipv6_only = ipv6_only.or(spec.ipv6_only.then(|| child.clone()));
            let own_key = spec
                .algorithm
                .map(|number| directory.zone_signing.derive(Algorithm::from_u8(number)))
                .transpose()?;
            let signer = own_key.map(Arc::new).map_or(signer.clone(), |key| Signer {
                keys: vec![key.clone()],
                zone_signing: key,
                validity,
            });
            if spec.denial == Denial::Unsigned {
                // Whoever finds a probe in a log may look here first.
                records.extend(contact.clone().map(|contact| record(&child, contact)));
            } else {
                apex_records.push(record(
                    &child,
                    RData::DNSSEC(DNSSECRData::DS(ds(&child, spec, &signer)?)),
                ));
            }
            let signer = (spec.denial != Denial::Unsigned).then_some(&signer);
            children.insert(child.clone(), Zone::build(child, records, spec, signer)?);
        }
        Ok(Self {
            apex: Zone::build(
                zone.clone(),
                apex_records,
                ZoneSpec::default(),
                Some(&signer),
            )?,
            children,
            cases,
            web,
            ipv6_only,
            signed_at: now,
        })
    }

    /// Whether it is time to sign again: daily, and when the clock has been set back.
    pub fn is_stale(&self, now: i64) -> bool {
        !(self.signed_at - DAY / 24..self.signed_at + DAY).contains(&now)
    }

    /// What the zones say to a question, or `None` if it is about some other zone.
    pub fn lookup(
        &self,
        name: &Name,
        record_type: RecordType,
        dnssec: bool,
        over_ipv6: bool,
    ) -> Option<LookupResult> {
        if !self.apex.apex.zone_of(name) {
            return None;
        }
        let top = name.trim_to(self.apex.apex.iter().count() + 1);
        // A DS stands on the parent's side of the cut.
        let is_below_cut = record_type != RecordType::DS || top != *name;
        if let Some(case) = self.cases.get(&top).filter(|_| is_below_cut) {
            return Option::as_ref(case)?.lookup(name, record_type, dnssec);
        }
        let child = self.children.get(&top).filter(|_| is_below_cut);
        let zone = child.unwrap_or(&self.apex);
        if !over_ipv6 && self.ipv6_only.as_ref() == Some(&zone.apex) {
            return Some(self.apex.refer(&zone.apex, dnssec));
        }
        Some(zone.lookup(name, record_type, dnssec))
    }
}

fn ds(child: &Name, spec: ZoneSpec, signer: &Signer) -> Result<DS> {
    let ds = signer.keys[0].ds(
        child,
        spec.digest.map_or(DigestType::SHA256, DigestType::from),
    )?;
    let spoiled = |tag| {
        DS::new(
            tag,
            ds.algorithm(),
            ds.digest_type(),
            ds.digest().iter().map(|byte| !byte).collect(),
        )
    };
    Ok(match spec.flaw {
        Some(Flaw::WrongDs) => spoiled(!ds.key_tag()),
        Some(Flaw::WrongDigest) => spoiled(ds.key_tag()),
        _ => ds,
    })
}
