//! A resolver of any kind of run, with all that is known about it.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, SocketAddrV4};

use anyhow::Result;
use roaring::RoaringBitmap;

use super::isps::{IspNames, ListedIsps};
use crate::clock::{DAY, Millis};
use crate::grade::access::Access;
use crate::grade::checks::comparable;
use crate::grade::program::Program;
use crate::grade::{Ddd, GradeSummary, Verdict};
use crate::input::Resolver;
use crate::input::holders::{Holder, HolderTable};
use crate::input::list::{IspWeights, Weights};
use crate::input::warnings::MatchCheck;
use crate::log::OrLog;
use crate::output::grades::GradeRow;
use crate::scan::Class;
use crate::store::{Database, Graded, Run, RunKind, ScannedResponder, Visit};

const DEFAULT_WINDOW: Millis = 7 * DAY;
/// How many lists give ISPs their names.
const MOST_LISTS: usize = 8;

/// What the user brings to a stored run.
#[derive(Default)]
pub struct ReportInputs {
    /// In place of the list's own weights.
    pub weights: Option<Weights>,
    /// For runs that have no AS holders stored.
    pub holders: Option<HolderTable>,
    /// How long a result counts, from inside a network or in a period.
    pub window: Option<Millis>,
    pub isp_names: IspNames,
}

impl ReportInputs {
    pub fn window(&self) -> Millis {
        self.window.unwrap_or(DEFAULT_WINDOW)
    }

    /// The weights, if they are those of ISPs.
    pub fn isp_weights(&self) -> Option<&IspWeights> {
        let weights = self.weights.as_ref().map(|weights| &weights.isps);
        weights.filter(|isps| !isps.is_empty())
    }

    /// A resolver's own weight. That of its ISP is shared out when a whole run is read.
    pub fn weight(
        &self,
        resolver: &Resolver,
        address: Option<IpAddr>,
        listed: Option<f64>,
    ) -> Option<f64> {
        let weights = self
            .weights
            .as_ref()
            .filter(|weights| weights.isps.is_empty());
        weights.map_or(listed, |weights| weights.of(resolver, address))
    }

    /// Learns what the stored lists call ISPs, from the latest run of each.
    pub async fn learn_isp_names(&mut self, database: &mut Database) -> Result<()> {
        let mut lists: Vec<Run> = Vec::new();
        for run in database.runs().await?.into_iter().rev() {
            let is_new = |other: &Run| !other.settings.is_comparable_with(&run.settings);
            if run.is_of_isps() && lists.len() < MOST_LISTS && lists.iter().all(is_new) {
                lists.push(run);
            }
        }
        for run in &lists {
            let mut listed = ListedIsps::new();
            let reader = RunReader::with_holders(database, run, self).await?;
            let note = |graded: Graded| {
                let holder = graded.address.and_then(|address| reader.holder(address));
                let asn = holder.and_then(|holder| holder.asn).or(graded.entry.asn);
                if let Some(isp) = graded.entry.isp {
                    *listed.entry(isp).or_default().entry(asn).or_default() += 1;
                }
                Ok(())
            };
            database.scan_grades(run.id, note).await?;
            self.isp_names.add_list(&listed);
        }
        Ok(())
    }

    /// For a command that does not end soon. The others warn as they end.
    pub fn warn_if_unmatched(&self) {
        let of_weights = self.weights.iter().map(|weights| &weights.check);
        let of_holders = self.holders.iter().flat_map(|table| &table.check);
        of_weights
            .chain(of_holders)
            .for_each(MatchCheck::warn_if_unmatched);
    }

    /// Gives results the weights, and their vantage points the ISPs, that they are to be stored with.
    pub fn apply_to(&self, grades: &mut [Graded]) {
        for graded in grades {
            if let Some(table) = &self.holders {
                graded.add_holders(table);
            }
            graded.entry.weight =
                self.weight(&graded.entry.resolver, graded.address, graded.entry.weight);
        }
    }
}

/// One resolver of a run, borrowed from the row that is being read.
pub struct ResolverRow<'a> {
    pub resolver: Resolver,
    pub vantage: Option<&'a str>,
    /// The letters that it counts by.
    pub ddd: Option<Ddd>,
    pub is_unstable: bool,
    pub verdict: Option<Verdict>,
    pub access: Option<Access>,
    /// It was listed, or a survey found it to be a resolver.
    pub is_present: bool,
    version: Option<&'a str>,
    /// Its grade and its checks are those of its upstream.
    is_inherited: bool,
    /// The values of `--extended` that can be compared, by their keys.
    pub checks: Vec<(String, String)>,
    pub stored_checks: Option<&'a str>,
    /// As the user names it, or else as an AS table does.
    pub isp: Option<&'a str>,
    pub network: Option<&'a str>,
    pub weight: Option<f64>,
    pub asn: Option<u32>,
    pub organisation: Option<&'a str>,
    pub country: Option<&'a str>,
}

impl ResolverRow<'_> {
    pub fn software(&self) -> Option<&str> {
        software(&self.checks, self.is_inherited, self.version)
    }

    /// An inherited figure was measured on the upstream, and is left out.
    pub fn amplification(&self) -> Option<f64> {
        let checks = self.stored_checks.filter(|_| !self.is_inherited)?;
        let checks: serde_json::Value =
            serde_json::from_str(checks).or_log("stored checks cannot be read")?;
        checks["amplification"].as_f64()
    }
}

/// Reads the resolvers of one run, with the user's weights and AS holders applied.
pub struct RunReader<'a> {
    pub inputs: &'a ReportInputs,
    stored_holders: HolderTable,
    /// Under the weights of ISPs, what each resolver of an ISP weighs.
    weight_by_isp: Option<HashMap<String, f64>>,
}

impl<'a> RunReader<'a> {
    pub async fn new(database: &mut Database, run: &Run, inputs: &'a ReportInputs) -> Result<Self> {
        let mut reader = Self::with_holders(database, run, inputs).await?;
        if let Some(isps) = inputs.isp_weights() {
            let mut counts: HashMap<String, f64> = HashMap::new();
            let count = |row: &ResolverRow| {
                if let Some(isp) = row.isp.filter(|_| row.is_present) {
                    *counts.entry(isp.into()).or_default() += 1.0;
                }
            };
            reader.scan(database, run, count).await?;
            let each = |(isp, count): (String, f64)| Some((isps.of(&isp)? / count, isp));
            let weights = counts.into_iter().filter_map(each);
            reader.weight_by_isp = Some(weights.map(|(weight, isp)| (isp, weight)).collect());
        }
        Ok(reader)
    }

    async fn with_holders(
        database: &mut Database,
        run: &Run,
        inputs: &'a ReportInputs,
    ) -> Result<Self> {
        Ok(Self {
            stored_holders: database.holders(run.id).await?,
            ..Self::of(inputs)
        })
    }

    /// For results that are not stored.
    pub fn of(inputs: &'a ReportInputs) -> Self {
        Self {
            inputs,
            stored_holders: HolderTable::default(),
            weight_by_isp: None,
        }
    }

    pub fn holders(&self) -> &HolderTable {
        let given = self.inputs.holders.as_ref();
        given
            .filter(|_| self.stored_holders.is_empty())
            .unwrap_or(&self.stored_holders)
    }

    pub fn holder(&self, address: IpAddr) -> Option<&Holder> {
        self.holders().holder(address)
    }

    /// The rows of a list, with the ISPs of any vantage points.
    pub async fn scan_grades(
        &self,
        database: &mut Database,
        run: &Run,
        mut visit: impl FnMut(Graded) -> Result<()>,
    ) -> Result<()> {
        let each = |mut graded: Graded| {
            graded.add_holders(self.holders());
            visit(graded)
        };
        database.scan_grades(run.id, each).await
    }

    /// `address` is the one whose holder counts.
    fn resolver_row<'b>(
        &'b self,
        resolver: Resolver,
        address: Option<IpAddr>,
        summary: &'b GradeSummary,
    ) -> ResolverRow<'b> {
        let holder = address.and_then(|address| self.holder(address));
        ResolverRow {
            resolver,
            vantage: None,
            ddd: summary.ddd,
            is_inherited: false,
            is_unstable: false,
            verdict: summary.verdict,
            access: None,
            is_present: true,
            version: summary.version.as_deref(),
            checks: comparable(summary.checks.as_deref()),
            stored_checks: summary.checks.as_deref(),
            isp: None,
            network: None,
            weight: None,
            asn: holder.and_then(|holder| holder.asn),
            organisation: holder.and_then(|holder| holder.organisation.as_deref()),
            country: holder.and_then(|holder| holder.country.as_deref()),
        }
    }

    fn weight(
        &self,
        row: &ResolverRow,
        isp: Option<&str>,
        address: Option<IpAddr>,
        listed: Option<f64>,
    ) -> Option<f64> {
        match &self.weight_by_isp {
            Some(weights) => weights.get(isp?).copied(),
            None => self.inputs.weight(&row.resolver, address, listed),
        }
    }

    pub fn responder<'b>(&'b self, stored: &'b ScannedResponder) -> ResolverRow<'b> {
        self.responder_at(
            stored.address,
            stored.class,
            stored.inherited,
            stored.summary,
        )
    }

    pub fn responder_at<'b>(
        &'b self,
        probed: SocketAddrV4,
        class: Class,
        is_inherited: bool,
        summary: &'b GradeSummary,
    ) -> ResolverRow<'b> {
        let address = Some((*probed.ip()).into());
        let row = self.resolver_row(SocketAddr::V4(probed).into(), address, summary);
        let isp = self.inputs.isp_names.of_holder(row.organisation, row.asn);
        ResolverRow {
            is_inherited,
            is_present: class.has_probe_answer() || summary.ddd.is_some(),
            access: class.access(summary),
            isp,
            weight: self.weight(&row, isp, address, None),
            ..row
        }
    }

    pub fn listed<'b>(&'b self, graded: &'b Graded) -> ResolverRow<'b> {
        let entry = &graded.entry;
        // A vantage point's ISP is its own, wherever its resolver is.
        let place = (graded.vantage.as_ref()).map_or(graded.address, |at| at.address);
        let row = self.resolver_row(entry.resolver.clone(), place, &graded.summary);
        let (names, asn) = (&self.inputs.isp_names, row.asn.or(entry.asn));
        let isp = match (entry.isp.as_deref(), &graded.vantage) {
            (Some(listed), None) => Some(names.of_listed(listed)),
            (stored, _) => names.of_holder(stored.or(row.organisation), asn),
        };
        ResolverRow {
            vantage: graded.vantage_name(),
            ddd: graded.described_ddd(),
            is_unstable: graded.is_unstable(),
            access: graded.access,
            isp,
            network: entry.network.as_deref(),
            weight: self.weight(&row, isp, graded.address, entry.weight),
            asn,
            country: row.country.or(entry.country.as_deref()),
            ..row
        }
    }

    /// A result with all that `grade` and `export` write beside it.
    pub fn grade_row(&self, graded: Graded) -> GradeRow {
        let row = self.listed(&graded);
        GradeRow {
            software: row.software().map(String::from),
            weight: row.weight,
            holder: Holder {
                asn: row.asn,
                organisation: row.organisation.map(String::from),
                country: row.country.map(String::from),
            },
            graded,
            void: None,
            grade: None,
        }
    }

    pub async fn scan(
        &self,
        database: &mut Database,
        run: &Run,
        mut visit: impl FnMut(&ResolverRow),
    ) -> Result<()> {
        if run.kind != RunKind::Survey {
            let each = |graded: Graded| {
                visit(&self.listed(&graded));
                Ok(())
            };
            return self.scan_grades(database, run, each).await;
        }
        let survey = database.survey(run.id).await?;
        database
            .scan_responders(&survey, |row| visit(&self.responder(&row)))
            .await
    }
}

/// Stores with a run the ranges of a table that hold its probe and query addresses.
pub async fn store_holders(database: &mut Database, run: &Run, table: &HolderTable) -> Result<()> {
    let mut used = RoaringBitmap::new();
    let mut note = |address: Option<IpAddr>| {
        used.extend(
            address
                .and_then(|address| table.find(address))
                .map(|index| index as u32),
        )
    };
    if run.kind == RunKind::Survey {
        let survey = database.survey(run.id).await?;
        let note_both = |row: ScannedResponder| {
            note(Some((*row.address.ip()).into()));
            note(row.query_address.parse().ok());
        };
        database.scan_responders(&survey, note_both).await?;
    } else {
        let note_one = |graded: Graded| {
            match graded.vantage {
                Some(vantage) => (graded.query_addresses.into_iter().map(Some))
                    .chain([vantage.address])
                    .for_each(&mut note),
                None => note(graded.address),
            }
            Ok(())
        };
        database.scan_grades(run.id, note_one).await?;
        let note_one = |visit: Visit| {
            let networks = visit.resolver_networks.iter().chain([&visit.network]);
            networks.for_each(|network| note(Some(network.addr())));
            Ok(())
        };
        database.scan_visits(run.id, note_one).await?;
    }
    database
        .set_holders(
            run.id,
            table,
            Vec::from_iter(used).into_iter().map(|index| index as usize),
        )
        .await
}

/// A resolver's program, as its own checks show, or else as it claims.
pub fn software<'a>(
    checks: &'a [(String, String)],
    is_inherited: bool,
    version: Option<&str>,
) -> Option<&'a str> {
    let found = checks
        .iter()
        .find(|(key, _)| key == "software" && !is_inherited);
    found
        .map(|(_, name)| name.as_str())
        .or_else(|| version.map(software_in))
}

/// The program that a `version.bind` string claims to be.
fn software_in(version: &str) -> &'static str {
    const MICROSOFT: &str = "Microsoft DNS";
    let is_microsoft = || {
        let start = version.get(..MICROSOFT.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(MICROSOFT))
    };
    match Program::in_version(version) {
        Some(program) => program.into(),
        None if is_microsoft() => "microsoft-dns",
        None => "other",
    }
}
