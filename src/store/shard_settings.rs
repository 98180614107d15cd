//! How one shard of a survey is worked on.

use std::net::Ipv4Addr;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use serde::Serialize;

use crate::dns::Source;
use crate::input::AddressSet;
use crate::scan::SenderChoice;

/// What may differ between the shards of a survey, and each time that a shard is resumed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ShardSettings {
    pub rate: u64,
    pub upstream_rate: u64,
    pub network_rate: u64,
    pub wait_seconds: f64,
    pub timeout_seconds: f64,
    pub sender: SenderChoice,
    pub threads: u32,
    /// Where the probe zone is watched.
    pub servers: Vec<SocketAddr>,
    /// What `--server` and `--resolver` said.
    #[serde(default)]
    pub named_servers: Vec<SocketAddr>,
    pub resolver: Option<SocketAddr>,
    /// What `--server-db` said, if it is a file. A URL may need a password, which is never stored.
    pub server_file: Option<PathBuf>,
    /// What `--asn` said.
    pub owners_file: Option<PathBuf>,
    pub skip_checks: bool,
    pub exclude_files: Vec<PathBuf>,
    /// All that the files have ever said, and this host's own addresses.
    pub excluded: AddressSet,
    #[serde(default)]
    pub source: Source,
    pub source_port: Option<u16>,
    /// What `--control` said.
    #[serde(default)]
    pub controls: Vec<Ipv4Addr>,
    #[serde(default)]
    pub no_controls: bool,
    #[serde(default)]
    pub fixed_rate: bool,
    pub give_up_after_seconds: Option<f64>,
}

impl ShardSettings {
    /// How long a fault is waited out.
    pub fn patience(&self) -> Duration {
        let given = self.give_up_after_seconds.map(Duration::try_from_secs_f64);
        given
            .and_then(Result::ok)
            .unwrap_or(Duration::from_secs(3600))
    }
}
