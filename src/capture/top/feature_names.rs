//! The features of an object, by the way in which each is counted.

use strum::EnumCount;
use strum::VariantNames;

/// The features that count transactions.
#[derive(Clone, Copy, EnumCount, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Counter {
    Hits,
    Unans,
    Ok,
    Nxd,
    Rfs,
    Fail,
    OkAns,
    OkNs,
    OkAdd,
    OkNil,
    Ok6,
    Ok6nil,
    OkSec,
    /// Referrals and denials from the root.
    Root,
    /// The same from a TLD.
    Tld,
    /// Those of the two whose name was not minimised.
    Unmin,
}

/// The features that count distinct values.
#[derive(Clone, Copy, PartialEq, EnumCount, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Set {
    Srvips,
    Srcips,
    Sources,
    Qnamesa,
    Qnames,
    Tlds,
    Eslds,
    Qtypes,
    Ip4s,
    Ip6s,
}

/// The features that are means.
#[derive(Clone, Copy, EnumCount, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Mean {
    Qdots,
    Lvl,
    Nslvl,
}

/// The features that are given as quartiles.
#[derive(Clone, Copy, EnumCount, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Sample {
    /// Kept in microseconds, and shown in milliseconds.
    RespDelays,
    NetworkHops,
    RespSize,
}

/// The features that are given as their commonest TTLs.
#[derive(Clone, Copy, PartialEq, EnumCount, VariantNames)]
#[strum(serialize_all = "snake_case")]
#[expect(clippy::enum_variant_names, reason = "the paper's names")]
pub enum Ttl {
    Ttl,
    Nsttl,
    Attl,
    Negttl,
}
