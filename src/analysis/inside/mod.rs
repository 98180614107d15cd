//! What is seen from inside networks: by vantage points, by visitors' browsers and by RIPE Atlas.
//!
//! These figures count clients, and not resolvers. A client's results are spread over many runs, so
//! each figure takes every client's latest result within a window of time.

mod client;
mod tally;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use anyhow::Result;
use strum::VariantArray;
use tracing::warn;

use self::client::Client;
pub use self::client::Measurement;
pub use self::tally::{ENOUGH, Tally};
use super::grade_counts::{Dimension, UNKNOWN, group_names};
use super::isps::WeightedShare;
use super::run_reader::{ReportInputs, RunReader};
use super::shares::ServiceLevel;
use crate::clock::{DAY, Millis, is_in_the_future};
use crate::input::list::IspWeights;
use crate::store::{Database, Graded, Method, Run, RunKind, Visit};

/// How far before a window, and through how many results, missing ISPs are looked for.
const LOOK_BACK: Millis = 366 * DAY;
const MOST_LOOKED_AT: usize = 500_000;

/// The figures of one method at one time.
pub struct Snapshot {
    pub method: Method,
    /// The last run that it takes in.
    pub run: Run,
    /// The times of its oldest and its newest result.
    pub since: Millis,
    pub until: Millis,
    pub overall: Tally,
    /// The ISPs that had clients before the window and have none in it, each with its last result.
    pub missing: BTreeMap<String, Millis>,
    /// Each client's latest result. Only the figures of a report keep them.
    pub clients: Vec<Measurement>,
    groups: [BTreeMap<String, Tally>; Dimension::VARIANTS.len()],
}

/// The clients of one method that have been measured of late.
struct Window {
    method: Method,
    length: Millis,
    clients: HashMap<String, Client>,
    newest: Millis,
}

/// For each method, the figures as they stood with `run` the latest.
pub async fn as_of(
    database: &mut Database,
    run: &Run,
    inputs: &ReportInputs,
) -> Result<Vec<Snapshot>> {
    let mut runs = database.runs().await?;
    let is_latest = runs.iter().all(|other| other.id <= run.id);
    let is_early =
        |other: &&Run| other.settings.method().is_some() && is_in_the_future(other.started_at);
    if let Some(early) = runs.iter().find(is_early) {
        warn!(
            "Run {} is dated in the future, and such runs count in no share from inside networks. Check the clocks.",
            early.id
        );
    }
    runs.retain(|other| {
        other.id <= run.id && other.is_simulated() == run.is_simulated() && other.void.is_none()
    });
    let mut snapshots = Vec::new();
    for &method in Method::VARIANTS {
        let mut window = Window::new(method, inputs);
        let mut runs = runs_of(method, &runs);
        // An import may be older than the runs before it. The latest run stands for all there is.
        runs.retain(|other| {
            is_latest
                || run.kind != RunKind::Import
                || run.settings.method() != Some(method)
                || other.started_at <= run.started_at
        });
        let Some(&last) = runs.last() else { continue };
        let start = last.started_at - window.length;
        let (recent, earlier): (Vec<&Run>, _) = runs
            .iter()
            .partition(|other| other.finished_at >= Some(start));
        let mut last_results = BTreeMap::new();
        for other in recent {
            let found = measurements(database, other, inputs).await?;
            note_isps(&mut last_results, &found);
            window.add(found);
        }
        let Some(mut snapshot) = window.snapshot(last) else {
            continue;
        };
        let mut looked_at = 0;
        for other in earlier.iter().rev() {
            if looked_at < MOST_LOOKED_AT && other.started_at > start - LOOK_BACK {
                let found = measurements(database, other, inputs).await?;
                looked_at += found.len();
                note_isps(&mut last_results, &found);
            }
        }
        last_results.retain(|_, &mut time| time < snapshot.until.saturating_sub(window.length));
        snapshot.missing = last_results;
        snapshot.clients = window.clients.values().filter_map(Client::latest).collect();
        snapshots.push(snapshot);
    }
    Ok(snapshots)
}

fn note_isps(last_results: &mut BTreeMap<String, Millis>, found: &[(String, Measurement)]) {
    for (_, measurement) in found {
        if let Some(isp) = &measurement.groups[Dimension::Isp as usize] {
            let last = last_results.entry(isp.clone()).or_default();
            *last = measurement.time.max(*last);
        }
    }
}

/// The figures of one run alone.
pub async fn of_run(
    database: &mut Database,
    run: &Run,
    method: Method,
    inputs: &ReportInputs,
) -> Result<Option<Snapshot>> {
    let mut window = Window::new(method, inputs);
    window.add(measurements(database, run, inputs).await?);
    Ok(window.snapshot(run))
}

/// Shows `visit` each client, oldest first, whenever a result changes its latest round.
pub async fn scan_rounds(
    database: &mut Database,
    runs: &[Run],
    method: Method,
    inputs: &ReportInputs,
    mut visit: impl FnMut(&str, &Measurement),
) -> Result<()> {
    let mut all = Vec::new();
    for run in runs_of(method, runs) {
        all.extend(measurements(database, run, inputs).await?);
    }
    // Files that were imported one by one overlap in time.
    all.sort_by_key(|(_, measurement)| measurement.time);
    let mut clients: HashMap<String, Client> = HashMap::new();
    for (key, measurement) in all {
        let client = clients.entry(key.clone()).or_default();
        client.add(measurement);
        client
            .latest_round()
            .iter()
            .for_each(|round| visit(&key, round));
    }
    Ok(())
}

/// The figures after each run, one method after the other. Vantage points store a run each, so
/// theirs are taken together until one of them comes again, or a day has passed.
pub async fn over_time(
    database: &mut Database,
    runs: &[Run],
    inputs: &ReportInputs,
) -> Result<Vec<Snapshot>> {
    let mut snapshots = Vec::new();
    for &method in Method::VARIANTS {
        let mut window = Window::new(method, inputs);
        let mut round: Vec<&Run> = Vec::new();
        let mut in_round: HashSet<String> = HashSet::new();
        for run in runs_of(method, runs) {
            let found = measurements(database, run, inputs).await?;
            if let Some((first, last)) = round.first().zip(round.last())
                && (method != Method::Vantage
                    || run.started_at >= first.started_at + DAY
                    || found.iter().any(|(key, _)| in_round.contains(key)))
            {
                snapshots.extend(window.snapshot(last));
                round.clear();
                in_round.clear();
            }
            round.push(run);
            in_round.extend(found.iter().map(|(key, _)| key.clone()));
            window.add(found);
        }
        snapshots.extend(round.last().and_then(|last| window.snapshot(last)));
    }
    Ok(snapshots)
}

/// The finished ones, oldest first. One wrong clock must not move the window past all the others.
fn runs_of(method: Method, runs: &[Run]) -> Vec<&Run> {
    let is_wanted = |run: &&Run| {
        run.settings.method() == Some(method)
            && run.finished_at.is_some()
            && !is_in_the_future(run.started_at)
    };
    let mut runs = Vec::from_iter(runs.iter().filter(is_wanted));
    runs.sort_by_key(|run| run.started_at);
    runs
}

async fn measurements(
    database: &mut Database,
    run: &Run,
    inputs: &ReportInputs,
) -> Result<Vec<(String, Measurement)>> {
    let reader = RunReader::new(database, run, inputs).await?;
    let mut found = Vec::new();
    if run.kind == RunKind::Browser {
        let each = |mut visit: Visit| {
            visit.add_holders(reader.holders());
            found.push(of_visit(visit, inputs));
            Ok(())
        };
        database.scan_visits(run.id, each).await?;
    } else {
        let each = |graded: Graded| {
            found.extend(of_grade(&graded, &reader));
            Ok(())
        };
        reader.scan_grades(database, run, each).await?;
    }
    Ok(found)
}

fn of_grade(graded: &Graded, reader: &RunReader) -> Option<(String, Measurement)> {
    let vantage = graded.vantage.as_ref()?;
    if vantage.recording.is_some_and(|known| known.targeted) {
        return None;
    }
    let groups =
        group_names(&reader.listed(graded), &mut String::new()).map(|name| name.map(String::from));
    let measurement = Measurement {
        time: vantage.time,
        until: vantage.until(),
        resolver: Some(graded.entry.resolver.clone()),
        verdict: graded.summary.verdict,
        level: graded.descriptor().as_ref().map(ServiceLevel::of),
        owner: vantage.resolver_owner,
        groups: Rc::new(groups),
    };
    Some((vantage.name.clone(), measurement))
}

fn of_visit(visit: Visit, inputs: &ReportInputs) -> (String, Measurement) {
    let holder = visit.holder.isp();
    let isp = inputs
        .isp_names
        .of_holder(holder.as_deref(), visit.holder.asn);
    let asn = visit.holder.asn.map(|asn| format!("AS{asn}"));
    let measurement = Measurement {
        time: visit.time,
        until: visit.time,
        resolver: None,
        verdict: Some(visit.verdict),
        level: None,
        owner: visit.resolver_owner,
        groups: Rc::new([isp.map(String::from), None, asn, visit.holder.country, None]),
    };
    (visit.network.to_string(), measurement)
}

impl Window {
    fn new(method: Method, inputs: &ReportInputs) -> Self {
        Self {
            method,
            length: inputs.window(),
            clients: HashMap::new(),
            newest: Millis::MIN,
        }
    }

    fn add(&mut self, measurements: Vec<(String, Measurement)>) {
        for (key, measurement) in measurements {
            self.newest = self.newest.max(measurement.time);
            self.clients.entry(key).or_default().add(measurement);
        }
    }

    fn snapshot(&mut self, run: &Run) -> Option<Snapshot> {
        let start = self.newest.saturating_sub(self.length);
        self.clients.retain(|_, client| client.forget_before(start));
        let mut snapshot = Snapshot {
            method: self.method,
            run: run.clone(),
            since: self.clients.values().flat_map(Client::times).min()?,
            until: self.newest,
            overall: Tally::default(),
            missing: BTreeMap::new(),
            clients: Vec::new(),
            groups: Default::default(),
        };
        for client in self.clients.values() {
            let latest = client.latest()?;
            let results = client.times().len();
            snapshot.overall.add(&latest, results);
            for (groups, name) in snapshot.groups.iter_mut().zip(&*latest.groups) {
                let name = name.as_deref().unwrap_or(UNKNOWN);
                groups.entry(name.into()).or_default().add(&latest, results);
            }
        }
        Some(snapshot)
    }
}

impl Snapshot {
    pub fn groups(&self, dimension: Dimension) -> &BTreeMap<String, Tally> {
        &self.groups[dimension as usize]
    }

    /// The share that is protected, with each ISP counted by its weight.
    pub fn by_weight(&self, weights: &IspWeights) -> Option<WeightedShare> {
        let share = |name| self.groups(Dimension::Isp).get(name)?.share();
        WeightedShare::of(weights.iter().map(|isp| (isp.weight, share(&isp.name))))
    }
}

/// The groups of a dimension, each with its tally by each method that has one. Those with the most
/// clients come first: an order by the share would rank groups of which little is known.
pub fn side_by_side(
    snapshots: &[Snapshot],
    dimension: Dimension,
) -> Vec<(&str, Vec<(Method, &Tally)>)> {
    let mut groups: BTreeMap<&str, Vec<(Method, &Tally)>> = BTreeMap::new();
    for snapshot in snapshots {
        for (name, tally) in snapshot.groups(dimension) {
            groups
                .entry(name)
                .or_default()
                .push((snapshot.method, tally));
        }
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_by_cached_key(|(name, tallies)| {
        let clients: u64 = tallies.iter().map(|(_, tally)| tally.clients()).sum();
        (*name == UNKNOWN, std::cmp::Reverse(clients))
    });
    let is_known = groups.iter().any(|(name, _)| *name != UNKNOWN);
    groups.retain(|_| is_known);
    groups
}
