//! The report's Table 10: what the scanner heard, held against what the server heard.

use std::net::Ipv4Addr;

use anyhow::Result;
use roaring::RoaringBitmap;

use crate::clock::Millis;
use crate::dns::{self, Name};
use crate::scan::Walk;
use crate::store::{Database, Location, ServerId, Shard, Survey};

/// `seen = answered + lost`, and `responders = answered + answered_without_server`.
#[derive(Clone, Copy, Debug)]
pub struct Funnel {
    pub seen: u64,
    pub answered: u64,
    pub lost: u64,
    pub answered_without_server: u64,
}

impl Funnel {
    pub fn new(heard: &RoaringBitmap, responded: &RoaringBitmap) -> Self {
        let seen = heard.len();
        let answered = heard.intersection_len(responded);
        Self {
            seen,
            answered,
            lost: seen - answered,
            answered_without_server: responded.len() - answered,
        }
    }
}

/// The part of the server's log that is about one survey. It has a connection of its own, so that
/// it can be read while the survey's rows are.
pub struct ServerLog {
    database: Database,
    zone: Name,
    servers: Vec<ServerId>,
    /// When the survey was sending or listening.
    spans: Vec<(Millis, Millis)>,
}

impl ServerLog {
    /// The log is at `location`, or else beside the run.
    pub async fn open(
        runs: &mut Database,
        location: Option<&Location>,
        survey: &Survey,
    ) -> Result<Self> {
        let spans = runs.activity(survey.run).await?;
        let mut database = Database::open(location.unwrap_or(runs.location())).await?;
        let zone = dns::parse_name(&survey.plan.zone)?;
        let servers = database
            .servers(&zone)
            .await?
            .into_iter()
            .map(|(server, _)| server)
            .collect();
        Ok(Self {
            database,
            zone,
            servers,
            spans,
        })
    }

    /// The positions whose probe reached the server, or `None` if the database has no log of the
    /// zone.
    pub async fn probes_heard(
        &mut self,
        walk: &Walk,
        shards: &[Shard],
    ) -> Result<Option<RoaringBitmap>> {
        let mut heard = RoaringBitmap::new();
        for &server in &self.servers {
            for &span in &self.spans {
                // Others may ask the server about addresses that this run has not probed.
                let note = |address| heard.extend(probed_position(walk, shards, address));
                self.database.scan_probe_queries(server, span, note).await?;
            }
        }
        Ok((!self.servers.is_empty()).then_some(heard))
    }

    /// How many addresses fetched the zone's keys, or `None` if the database has no log of the
    /// zone.
    pub async fn key_fetchers(&mut self) -> Result<Option<u64>> {
        let first = self.spans.first().map_or(0, |&(start, _)| start);
        let last = self.spans.last().map_or(0, |&(_, end)| end);
        let count = self
            .database
            .key_fetchers(&self.zone, (first, last))
            .await?;
        Ok((!self.servers.is_empty()).then_some(count))
    }

    pub async fn close(self) {
        self.database.close().await;
    }
}

/// The position of an address, if its shard has come that far.
pub fn probed_position(walk: &Walk, shards: &[Shard], address: Ipv4Addr) -> Option<u32> {
    let position = walk.position_of(address)?;
    let sent = shards[shards
        .binary_search_by_key(&walk.shard_of(position), |shard| shard.index)
        .ok()?]
    .progress
    .sent;
    (sent.pass > 0 || u64::from(position) < sent.position).then_some(position)
}

/// As [`probed_position`], unless the address is excluded.
pub fn was_probed(walk: &Walk, shards: &[Shard], address: Ipv4Addr) -> Option<u32> {
    let is_excluded = |shard: &Shard| shard.settings.excluded.contains(address);
    probed_position(walk, shards, address).filter(|_| !shards.iter().any(is_excluded))
}
