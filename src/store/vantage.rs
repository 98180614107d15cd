//! What is known of the place that a resolver was graded from.

use std::net::IpAddr;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::clock::Millis;
use crate::input::holders::ResolverOwner;
use crate::text;

/// How the vantage of a RIPE Atlas probe begins.
pub const ATLAS_PREFIX: &str = "atlas:";

/// A way of measuring from inside a network. Each reaches other people, so they are never pooled.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Method {
    Vantage,
    Browser,
    Atlas,
}

/// Where and when one grade was made.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vantage {
    pub name: String,
    pub time: Millis,
    /// As the Internet sees it.
    pub address: Option<IpAddr>,
    pub resolver_owner: Option<ResolverOwner>,
    /// Only a RIPE Atlas probe has one.
    pub recording: Option<Recording>,
}

/// The replies that a grade was made from, where something else collected them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recording {
    /// The time of the last.
    pub until: Millis,
    pub replies: u32,
    /// The measurement named the resolver, so the probe's network need not use it.
    pub targeted: bool,
}

impl Method {
    pub fn title(self) -> &'static str {
        ["Vantage points", "Browser test", "RIPE Atlas"][self as usize]
    }

    /// What counts once in a share: in the singular and in the plural.
    pub fn unit(self) -> [&'static str; 2] {
        match self {
            Self::Vantage => ["vantage point", "vantage points"],
            Self::Browser => ["visitor network", "visitor networks"],
            Self::Atlas => ["probe", "probes"],
        }
    }
}

impl Vantage {
    pub fn method(&self) -> Method {
        match self.recording {
            Some(_) => Method::Atlas,
            None => Method::Vantage,
        }
    }

    /// When its last reply came.
    pub fn until(&self) -> Millis {
        self.recording.map_or(self.time, |known| known.until)
    }

    /// A name that a user may give a vantage point.
    pub fn parse_name(name: &str) -> Result<String> {
        ensure!(
            (1..=100).contains(&name.chars().count())
                && name.trim() == name
                && !name.contains(text::is_unsafe),
            "a vantage's name has 1 to 100 printable characters, and no space at either end"
        );
        ensure!(
            !name.starts_with(ATLAS_PREFIX),
            "names that start with {ATLAS_PREFIX} are those of RIPE Atlas probes"
        );
        Ok(name.into())
    }
}
