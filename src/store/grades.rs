//! The results of graded lists.

use std::net::IpAddr;

use anyhow::Result;

use super::value::{Row, Value, spaced, values};
use super::{Database, PackedEvidence, Recording, RunId, Vantage, summary};
use crate::clock::Millis;
use crate::grade::access::Access;
use crate::grade::{self, Ddd, Descriptor, GradeSummary, recorded};
use crate::input::holders::{HolderTable, ResolverOwner};
use crate::input::list::Entry;

pub(super) const PAGE: usize = 5000;
const VANTAGE_COLUMNS: &str = "vantage, measured_at, vantage_address, query_addresses, resolver_owner, measured_until, replies, targeted";

/// One resolver of a list, and what it gave.
#[derive(Clone, Debug)]
pub struct Graded {
    pub entry: Entry,
    /// Where it was asked.
    pub address: Option<IpAddr>,
    /// The string of each repeat.
    pub results: Vec<Ddd>,
    pub summary: GradeSummary,
    /// Why it has no results.
    pub error: Option<String>,
    pub vantage: Option<Box<Vantage>>,
    pub access: Option<Access>,
    /// When it was graded. Releases up to e29c521 kept that only in the [`Vantage`], which always has it.
    pub time: Option<Millis>,
    /// Where it, or its upstream, asked the zone's server from.
    pub query_addresses: Vec<IpAddr>,
    /// Only a result that was just measured holds its evidence.
    pub evidence: Option<PackedEvidence>,
}

impl From<Entry> for Graded {
    /// Before it is graded.
    fn from(entry: Entry) -> Self {
        Self {
            entry,
            address: None,
            results: Vec::new(),
            summary: GradeSummary::default(),
            error: None,
            vantage: None,
            access: None,
            time: None,
            query_addresses: Vec::new(),
            evidence: None,
        }
    }
}

impl Graded {
    /// Sets the letters of each repeat, and with them those that the repeats settle on.
    pub fn with_results(mut self, results: Vec<Ddd>) -> Self {
        self.summary.ddd = grade::settle(&results);
        self.access = self.access.or(self.summary.access());
        Self { results, ..self }
    }

    /// The string, if a descriptor can be made of it. Recorded replies may leave too many tests out.
    pub fn described_ddd(&self) -> Option<Ddd> {
        let is_recorded = self.vantage.as_ref().and_then(|at| at.recording).is_some();
        self.summary
            .ddd
            .filter(|&ddd| !is_recorded || recorded::has_descriptor(ddd))
    }

    pub fn descriptor(&self) -> Option<Descriptor> {
        self.described_ddd().map(|ddd| ddd.descriptor())
    }

    pub fn is_unstable(&self) -> bool {
        !self.results.is_empty() && self.summary.ddd.is_none()
    }

    /// Whether they were looked for, or at least found.
    pub fn has_query_addresses(&self) -> bool {
        self.vantage.is_some() || !self.query_addresses.is_empty()
    }

    pub fn vantage_name(&self) -> Option<&str> {
        self.vantage.as_ref().map(|vantage| vantage.name.as_str())
    }

    /// Adds the ISP of its vantage and the owner of its resolver, where those are not known yet.
    pub fn add_holders(&mut self, table: &HolderTable) {
        let Some(vantage) = &mut self.vantage else {
            return;
        };
        let Some(address) = vantage.address else {
            return;
        };
        let owner = ResolverOwner::of(address, &self.query_addresses, |one| table.holder(one));
        vantage.resolver_owner = vantage.resolver_owner.or(owner);
        if let Some(holder) = table.holder(address) {
            let entry = &mut self.entry;
            entry.asn = entry.asn.or(holder.asn);
            entry.isp = entry.isp.take().or_else(|| holder.isp());
            entry.country = entry.country.take().or_else(|| holder.country.clone());
        }
    }

    fn to_values(&self, run: RunId, position: u32, storable: fn(&str) -> String) -> Vec<Value> {
        let entry = self.entry.clone();
        let vantage = self.vantage.as_deref();
        let recording = vantage.and_then(|vantage| vantage.recording);
        let mut values = values![
            run,
            position,
            entry.resolver.to_string(),
            self.address,
            self.descriptor().map(|known| known.to_string()),
            spaced(&self.results),
            self.error.clone(),
            entry.isp,
            entry.network,
            entry.weight,
            entry.asn,
            entry.country,
            self.vantage_name(),
            vantage.map(|vantage| vantage.time).or(self.time),
            vantage.and_then(|vantage| vantage.address),
            self.has_query_addresses()
                .then(|| spaced(&self.query_addresses)),
            vantage.and_then(|vantage| vantage.resolver_owner.map(<&str>::from)),
            recording.map(|recording| recording.until),
            recording.map(|recording| recording.replies),
            recording.map(|recording| recording.targeted),
            self.access.map(<&str>::from),
            entry
                .other_columns
                .filter(|_| self.access == Some(Access::Open))
                .map(|json| storable(&json)),
        ];
        values.extend(summary::to_values(&self.summary, storable));
        values
    }

    fn read(row: &Row) -> Result<Self> {
        let entry = Entry {
            resolver: row.parse(0)?,
            isp: row.get(1)?,
            network: row.get(2)?,
            weight: row.get(3)?,
            asn: row.optional_number(4)?,
            country: row.get(5)?,
            other_columns: row.get::<Option<String>>(18)?.map(Into::into),
        };
        let recording = |until| {
            anyhow::Ok(Recording {
                until,
                replies: row.number(15)?,
                targeted: row.get::<i64>(16)? != 0,
            })
        };
        let vantage = |name| {
            anyhow::Ok(Box::new(Vantage {
                name,
                time: row.get(10)?,
                address: row.parse_optional(11)?,
                resolver_owner: row.parse_optional(13)?,
                recording: row.get::<Option<i64>>(14)?.map(recording).transpose()?,
            }))
        };
        let mut column = 18;
        let summary = summary::read(|| {
            column += 1;
            row.get(column)
        })?;
        Ok(Self {
            entry,
            address: row.parse_optional(6)?,
            results: row.parse_spaced(7)?,
            access: row.parse_optional(17)?.or(summary.access()),
            time: row.get(10)?,
            query_addresses: match row.get::<Option<&str>>(12)? {
                Some(_) => row.parse_spaced(12)?,
                None => Vec::new(),
            },
            summary,
            evidence: None,
            error: row.get(8)?,
            vantage: row.get::<Option<String>>(9)?.map(vantage).transpose()?,
        })
    }
}

impl Database {
    /// Stores results, of which the first has place `first` in the list. It is safe to call again
    /// after an error.
    pub async fn add_grades(&mut self, run: RunId, first: u32, grades: &[Graded]) -> Result<()> {
        self.begin().await?;
        let outcome = async {
            self.execute(
                "DELETE FROM grades WHERE run = $1 AND position >= $2",
                values![run, first],
            )
            .await?;
            self.insert_grades(run, first, grades).await
        }
        .await;
        self.finish(outcome).await
    }

    pub(super) async fn insert_grades(
        &mut self,
        run: RunId,
        first: u32,
        grades: &[Graded],
    ) -> Result<()> {
        let columns = format!(
            "run, position, resolver, address, descriptor, results, error, isp, network, weight, asn, country, {VANTAGE_COLUMNS}, access, other_columns, {}",
            summary::written()
        );
        let storable = self.storable();
        let rows = grades.iter().enumerate();
        let rows =
            rows.map(|(index, graded)| graded.to_values(run, first + index as u32, storable));
        self.insert("grades", &columns, rows).await?;
        let records = (first..).zip(grades);
        let records =
            records.filter_map(|(position, graded)| Some((position, graded.evidence.as_ref()?)));
        self.write_evidence(run, records).await
    }

    /// Ends a run, as void if there is a reason.
    pub async fn finish_list_run(&mut self, run: RunId, void: Option<&str>) -> Result<()> {
        let values = values![run, crate::clock::now(), void];
        self.execute(
            "UPDATE runs SET finished_at = $2, void = $3 WHERE id = $1",
            values,
        )
        .await
        .map(drop)
    }

    /// Shows `visit` every result of a run, in the order of the list and in constant memory.
    pub async fn scan_grades(
        &mut self,
        run: RunId,
        mut visit: impl FnMut(Graded) -> Result<()>,
    ) -> Result<()> {
        let columns = format!(
            "resolver, isp, network, weight, asn, country, address, results, error, {VANTAGE_COLUMNS}, access, other_columns, {}",
            summary::SELECTED.join(", ")
        );
        self.scan_run("grades", &columns, run, |row| visit(Graded::read(row)?))
            .await
    }

    /// For a table in which a run's positions count up from 0.
    pub(super) async fn scan_run(
        &mut self,
        table: &str,
        columns: &str,
        run: RunId,
        mut visit: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let sql = &format!(
            "SELECT {columns} FROM {table} WHERE run = $1 AND position >= $2 AND position < $3 ORDER BY position"
        );
        for first in (0..).step_by(PAGE) {
            let rows = self
                .rows(sql, values![run, first, first + PAGE as i64])
                .await?;
            rows.iter().try_for_each(&mut visit)?;
            if rows.len() < PAGE {
                break;
            }
        }
        Ok(())
    }
}
