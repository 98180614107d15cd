//! What a survey is to do, and how far a shard has come. Both are stored as JSON.

use serde::{Deserialize, Serialize};

use crate::clock::Millis;
use crate::input::targets::Bogons;

/// The order in which addresses are probed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    /// A seeded shuffle, so that no network sees a burst
    Random,
    /// The 2013 report's: 1.0.0.0, 2.0.0.0 and so on
    HighOctet,
}

/// The settings that decide a survey's results. They never change once it has begun.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub zone: String,
    /// As the user gave them.
    pub targets: Vec<String>,
    pub bogons: Bogons,
    pub allow_reserved: bool,
    pub order: Order,
    pub seed: u64,
    /// The share of the addresses to probe, if not all.
    pub sample: Option<f64>,
    pub shards: u32,
    pub port: u16,
    pub tries: u32,
    pub retry_lost: bool,
    pub grade: bool,
    pub reuse_upstream_grades: bool,
    /// Runs the extended checks, with these root key tags.
    pub extended: Option<Vec<u16>>,
    /// Hosts that reply from another address or port are followed up too.
    #[serde(default)]
    pub grade_leakage: bool,
    /// The resolvers were the demo's.
    pub simulated: bool,
    /// What `--run-name` said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_name: Option<String>,
    /// The exchanges of each follow-up are kept.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub evidence: bool,
}

impl Plan {
    /// The plan of a survey with no flags but its zone.
    pub fn new(zone: &str, seed: u64) -> Self {
        Self {
            zone: zone.into(),
            targets: Vec::new(),
            bogons: Bogons::Current,
            allow_reserved: false,
            order: Order::Random,
            seed,
            sample: None,
            shards: 1,
            port: crate::dns::PORT,
            tries: 1,
            retry_lost: false,
            grade: true,
            grade_leakage: false,
            reuse_upstream_grades: false,
            extended: None,
            simulated: false,
            run_name: None,
            evidence: false,
        }
    }

    /// The same for shards that belong together, however each was given its targets.
    pub fn fingerprint(&self, addresses: &str) -> anyhow::Result<String> {
        let text = serde_json::to_string(&Self {
            targets: Vec::new(),
            ..self.clone()
        })? + addresses;
        Ok(crate::input::digests::sha256(text.as_bytes()))
    }
}

/// How the user wants probes to leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SenderChoice {
    /// AF_XDP where it works, and sockets elsewhere
    Auto,
    /// Ordinary UDP sockets, which need no privileges
    Socket,
    /// AF_XDP, which needs CAP_NET_RAW and a gateway on Ethernet
    Xdp,
}

/// A place in a shard's work. Each try is one pass over the walk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cursor {
    pub pass: u32,
    pub position: u64,
    /// How many addresses the first pass had probed by here.
    pub probed: u64,
    /// How many it had left out by here, because this host forbids them.
    #[serde(default)]
    pub forbidden: u64,
}

/// A shard's checkpoint: where it resumes, and its counters.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The tries, then those of the second look, and then the passes over lost answers.
    pub passes: u32,
    /// How many of the passes are those of the second look.
    #[serde(default)]
    pub looks: u32,
    #[serde(default)]
    pub looks_sent: u64,
    /// Every reply to a probe before this is stored. Resuming starts here.
    pub settled: Cursor,
    /// The furthest that sending has come.
    pub sent: Cursor,
    pub probes_sent: u64,
    /// Probes that the first release passed over, since they could not be sent.
    pub unsendable: u64,
    pub duplicates: u64,
    pub strays: u64,
    pub kernel_drops: u64,
    #[serde(default)]
    pub path: PathRecord,
    /// How many addresses are excluded, by which other shards notice more.
    #[serde(default)]
    pub excluded: u64,
    /// Responders that were not graded, because this host's routes had come to forbid them.
    #[serde(default)]
    pub forbidden_responders: u64,
    /// How many had responded when the first pass over lost answers began.
    #[serde(default)]
    pub found_by_tries: Option<u64>,
}

/// What a shard has learned of the path to its targets.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PathRecord {
    /// Probes, and the queries of grading.
    pub packets: u64,
    pub controls_sent: u64,
    /// The controls among the probes of stretches that were not done again, and the lost of those.
    pub controls_counted: u64,
    pub controls_lost: u64,
    /// Packets after which no control came back, or could be sent.
    pub unvouched: u64,
    /// Whether a control came back after the second look had begun.
    pub looks_vouched: bool,
    /// How many networks the second look left alone because they had stopped answering, and whether controls ever
    /// stayed away with nothing to tell why.
    pub silent_networks: u64,
    pub lost_controls_unexplained: bool,
    /// How often it went back to an earlier position.
    pub rewinds: u64,
    /// The least that it slowed down to.
    pub lowest_rate: Option<u64>,
    /// When the zone or the path failed, until the shard goes on.
    pub outage_since: Option<Millis>,
    /// Until when resolvers may remember the last outage.
    pub outage_remembered_until: Millis,
}

impl Progress {
    pub fn start(plan: &Plan) -> Self {
        Self {
            passes: plan.tries + u32::from(plan.retry_lost),
            ..Self::default()
        }
    }
}
