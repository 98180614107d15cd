//! All that a report says about one run, from one pass over its rows.

use std::net::IpAddr;

use anyhow::Result;

use super::figure::Figure;
use super::grade_counts::{AddressMap, Dimension, GradeCounts};
use super::inside::{self, Snapshot};
use super::run_reader::{ReportInputs, RunReader};
use super::summary::{ResponderScan, SurveySummary};
use super::upstreams::{UpstreamCounter, Upstreams};
use crate::store::{
    Database, Graded, Location, Provenance, Run, RunKind, ScannedResponder, Survey,
};

/// How many upstreams and unstable resolvers a report names.
pub const NAMED: usize = 20;

/// What the text, JSON, CSV and HTML forms of a report are all made from.
pub struct Overview<'a> {
    pub run: Run,
    pub provenance: Vec<Provenance>,
    pub reader: RunReader<'a>,
    pub grade_counts: GradeCounts,
    pub map: Option<AddressMap>,
    /// `None` for a graded list, as are the upstreams.
    pub survey: Option<SurveySummary>,
    pub upstreams: Option<Upstreams>,
    /// The first of them.
    pub unstable: Vec<Graded>,
    /// What is seen from inside networks, by this run and those before it.
    pub inside: Vec<Snapshot>,
}

impl<'a> Overview<'a> {
    pub async fn load(
        database: &mut Database,
        run: Run,
        server_log: Option<&Location>,
        inputs: &'a ReportInputs,
    ) -> Result<Self> {
        let scan = async |database: &mut Database,
                          survey: &Survey,
                          visit: &mut dyn FnMut(ScannedResponder)| {
            database.scan_responders(survey, visit).await
        };
        Self::load_by(database, run, server_log, inputs, scan).await
    }

    /// Only a survey is read by `scan`.
    pub async fn load_by(
        database: &mut Database,
        run: Run,
        server_log: Option<&Location>,
        inputs: &'a ReportInputs,
        scan: impl ResponderScan,
    ) -> Result<Self> {
        let reader = RunReader::new(database, &run, inputs).await?;
        let mut overview = Self {
            inside: inside::as_of(database, &run, inputs).await?,
            provenance: database.provenance(run.id).await?,
            run,
            reader,
            grade_counts: GradeCounts::default(),
            map: None,
            survey: None,
            upstreams: None,
            unstable: Vec::new(),
        };
        match overview.run.kind {
            RunKind::Survey => {
                overview
                    .count_responders(database, server_log, scan)
                    .await?
            }
            _ => overview.count_grades(database).await?,
        }
        Ok(overview)
    }

    async fn count_responders(
        &mut self,
        database: &mut Database,
        server_log: Option<&Location>,
        scan: impl ResponderScan,
    ) -> Result<()> {
        let survey = database.survey(self.run.id).await?;
        let ends = survey.walk.addresses().ends();
        let mut map = ends.map(|(first, last)| AddressMap::covering(first, last));
        let mut upstreams = UpstreamCounter::default();
        let summary = SurveySummary::load(database, &survey, server_log, scan, |row| {
            let address = *row.address.ip();
            let level = if row.summary.ddd.is_none() {
                None
            } else {
                self.grade_counts.add(&self.reader.responder(row))
            };
            map.iter_mut()
                .for_each(|map| map.add(address, level, row.summary.verdict));
            upstreams.add(row, self.reader.holders());
            level
        })
        .await?;
        let probed = |address| super::funnel::was_probed(&survey.walk, &summary.shards, address);
        self.upstreams = Some(upstreams.finish(probed, self.reader.holders()));
        self.map = map;
        self.survey = Some(summary);
        Ok(())
    }

    async fn count_grades(&mut self, database: &mut Database) -> Result<()> {
        let mut placed = Vec::new();
        let count = |graded: Graded| {
            let level = self.grade_counts.add(&self.reader.listed(&graded));
            if let (Some(IpAddr::V4(address)), None) = (graded.address, &graded.vantage) {
                placed.push((address, level, graded.summary.verdict));
            }
            if graded.is_unstable() && self.unstable.len() < NAMED {
                self.unstable.push(graded);
            }
            Ok(())
        };
        self.reader.scan_grades(database, &self.run, count).await?;
        self.grade_counts
            .count_unlisted(database, &self.run)
            .await?;
        let addresses = || placed.iter().map(|&(address, ..)| address);
        if let Some((first, last)) = addresses().min().zip(addresses().max()) {
            let map = self.map.insert(AddressMap::covering(first, last));
            placed
                .iter()
                .for_each(|&(address, level, verdict)| map.add(address, level, verdict));
        }
        Ok(())
    }

    /// Whether its resolvers are to be shown by a dimension. From inside, ISPs and countries are
    /// shown by their clients.
    pub fn has_groups(&self, dimension: Dimension) -> bool {
        let is_by_clients = self.run.settings.method().is_some()
            && matches!(dimension, Dimension::Isp | Dimension::Country);
        self.grade_counts.knows(dimension) && !is_by_clients
    }

    pub fn descriptor_figures(&self) -> Vec<Figure> {
        let total = self.grade_counts.overall.total();
        let figures = self
            .grade_counts
            .descriptors()
            .into_iter()
            .map(|(descriptor, amount)| Figure {
                weight_share: amount.weight_share_of(total),
                ..Figure::new(
                    &descriptor.to_string(),
                    &descriptor.to_string(),
                    Some(amount.count),
                    ("graded", total.count),
                )
            });
        figures.collect()
    }
}
