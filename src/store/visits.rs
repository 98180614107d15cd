//! Visits to the browser test. No address is kept, only networks.

use anyhow::Result;
use ipnet::IpNet;

use super::summary::{VERDICT, VERDICT_COLUMNS, verdict_values};
use super::value::{Row, Value, spaced, values};
use super::{Database, RunId};
use crate::clock::Millis;
use crate::grade::Verdict;
use crate::input::holders::{Holder, HolderTable, ResolverOwner};

const COLUMNS: &str =
    "time, network, asn, organisation, country, resolver_networks, delivered_by, resolver_owner";

/// What is kept of one visit.
#[derive(Clone, Debug)]
pub struct Visit {
    pub time: Millis,
    /// The visitor's /24 or /48.
    pub network: IpNet,
    pub holder: Holder,
    /// Of the resolvers that asked. One of those may be at the visitor's own address.
    pub resolver_networks: Vec<IpNet>,
    /// That of the resolver that let the forged name through.
    pub delivered_by: Option<IpNet>,
    pub resolver_owner: Option<ResolverOwner>,
    pub verdict: Verdict,
}

impl Visit {
    /// For a visit that the server had no AS table for. Only its networks are left to go by.
    pub fn add_holders(&mut self, table: &HolderTable) {
        let client = self.network.addr();
        if let Some(holder) = table
            .holder(client)
            .filter(|_| self.holder == Holder::default())
        {
            self.holder = holder.clone();
            // A resolver in the visitor's network would pass for the visitor's own.
            let addresses = self.resolver_networks.iter().map(IpNet::broadcast);
            let owner =
                ResolverOwner::of(client, &Vec::from_iter(addresses), |one| table.holder(one));
            self.resolver_owner = self.resolver_owner.or(owner);
        }
    }

    fn to_values(&self, run: RunId, position: u32) -> Vec<Value> {
        let mut values = values![
            run,
            position,
            self.time,
            self.network.to_string(),
            self.holder.asn,
            self.holder.organisation.clone(),
            self.holder.country.clone(),
            spaced(&self.resolver_networks),
            self.delivered_by.map(|network| network.to_string()),
            self.resolver_owner.map(<&str>::from),
        ];
        values.extend(verdict_values(Some(self.verdict)));
        values
    }

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            time: row.get(0)?,
            network: row.parse(1)?,
            holder: Holder {
                asn: row.optional_number(2)?,
                organisation: row.get(3)?,
                country: row.get(4)?,
            },
            resolver_networks: row.parse_spaced(5)?,
            delivered_by: row.parse_optional(6)?,
            resolver_owner: row.parse_optional(7)?,
            verdict: row.parse(8)?,
        })
    }
}

impl Database {
    /// Adds visits to the end of a run, and returns its new length. `known` is what the last call
    /// returned. It is safe to call again after an error, and beside another server.
    ///
    /// A run of visits is whole at any time, so it counts as finished at its latest.
    pub async fn add_visits(&mut self, run: RunId, known: u32, visits: &[Visit]) -> Result<u32> {
        let Some(last) = visits.last() else {
            return Ok(known);
        };
        self.begin_alone().await?;
        let outcome = async {
            let sql = "SELECT count(*), count(CASE WHEN time = $3 AND network = $4 THEN 1 END) \
                       FROM visits WHERE run = $1 AND position >= $2";
            let values = values![run, known, last.time, last.network.to_string()];
            let newer = self.row(sql, values).await?;
            let length = known + newer.number::<u32>(0)?;
            let is_stored = newer.number::<u32>(1)? > 0;
            if is_stored {
                return Ok(length);
            }
            let rows = visits.iter().zip(length..length + visits.len() as u32);
            let rows = rows.map(|(visit, position)| visit.to_values(run, position));
            let columns = format!("run, position, {COLUMNS}, {VERDICT_COLUMNS}");
            self.insert("visits", &columns, rows).await?;
            self.set_finished(run, Some(last.time)).await?;
            Ok(length + visits.len() as u32)
        }
        .await;
        self.finish(outcome).await
    }

    /// Shows `visit` every visit of a run, oldest first and in constant memory.
    pub async fn scan_visits(
        &mut self,
        run: RunId,
        mut visit: impl FnMut(Visit) -> Result<()>,
    ) -> Result<()> {
        let columns = format!("{COLUMNS}, {VERDICT}");
        self.scan_run("visits", &columns, run, |row| visit(Visit::read(row)?))
            .await
    }
}
