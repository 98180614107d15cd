//! The chain of NSEC or NSEC3 records that proves what a zone lacks.

use std::collections::BTreeMap;

use anyhow::Result;
use hickory_proto::dnssec::Nsec3HashAlgorithm::SHA1;
use hickory_proto::dnssec::rdata::{DNSSECRData, NSEC, NSEC3};
use hickory_proto::rr::{Name, RData, RecordType};

/// Each name that exists, with its types.
pub type TypesByName = BTreeMap<Name, Vec<RecordType>>;

/// A name and those above it, as far as the top of its zone.
pub fn with_ancestors(name: &Name, apex: &Name) -> impl Iterator<Item = Name> {
    (apex.iter().count()..=name.iter().count()).map(|labels| name.trim_to(labels))
}

/// Whether these are the types of a delegation without a DS.
pub fn is_unsigned_cut<'a>(types: impl IntoIterator<Item = &'a RecordType>) -> bool {
    types.into_iter().eq([&RecordType::NS])
}

pub fn nsec_chain(names: &TypesByName) -> Vec<(Name, RData)> {
    let owners: Vec<_> = names
        .iter()
        .filter(|(_, types)| !types.is_empty())
        .collect();
    let links =
        owners
            .iter()
            .zip(owners.iter().cycle().skip(1))
            .map(|(&(name, types), &(next, _))| {
                let types = types
                    .iter()
                    .copied()
                    .chain([RecordType::RRSIG, RecordType::NSEC]);
                (
                    name.clone(),
                    RData::DNSSEC(DNSSECRData::NSEC(NSEC::new(next.clone(), types))),
                )
            });
    links.collect()
}

pub fn nsec3_chain(
    names: &TypesByName,
    zone: &Name,
    iterations: u16,
    opt_out: bool,
) -> Result<Vec<(Name, RData)>> {
    let hashed = names
        .iter()
        .filter(|(_, types)| !(opt_out && is_unsigned_cut(*types)))
        .map(|(name, types)| Ok((hash(name, iterations)?, types)))
        .collect::<Result<BTreeMap<_, _>>>()?;
    let links = hashed
        .iter()
        .zip(hashed.keys().cycle().skip(1))
        .map(|((hash, &types), next)| {
            let is_signed = !types.is_empty() && !is_unsigned_cut(types);
            let types = (types.iter().copied()).chain(is_signed.then_some(RecordType::RRSIG));
            let data = NSEC3::try_new(SHA1, opt_out, iterations, Vec::new(), next.clone(), types)?;
            Ok((owner(hash, zone)?, RData::DNSSEC(DNSSECRData::NSEC3(data))))
        });
    links.collect()
}

/// Where a name falls in a zone's NSEC3 chain.
pub fn hashed_name(name: &Name, zone: &Name, iterations: u16) -> Result<Name> {
    owner(&hash(name, iterations)?, zone)
}

fn hash(name: &Name, iterations: u16) -> Result<Vec<u8>> {
    Ok(SHA1
        .hash(&[], &name.to_lowercase(), iterations)?
        .as_ref()
        .to_vec())
}

fn owner(hash: &[u8], zone: &Name) -> Result<Name> {
    Ok(zone.prepend_label(data_encoding::BASE32_DNSSEC.encode(hash))?)
}
