//! How much of a period each ISP's clients were protected for.
//!
//! A result stands until the next one of the same resolver or client, and at most for the window. At
//! each moment an ISP has a share: the protected, of those whose standing result has a verdict. Its
//! figure for the period is the mean of that share over the time in which it had one. So a month
//! with many results weighs no more than a month with few.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;
use indexmap::IndexMap;
use strum::VariantArray;

use super::grade_counts::{Dimension, UNKNOWN};
use super::inside::{self, ENOUGH, Measurement};
use super::isps::WeightedShare;
use super::run_reader::{ReportInputs, ResolverRow, RunReader};
use super::trend::is_spot_check;
use crate::clock::Millis;
use crate::grade::Verdict;
use crate::grade::cases::CaseSet;
use crate::store::{Database, Method, Run};
use crate::text::share;

/// From a time, and up to but not including another.
pub type Span = std::ops::Range<Millis>;

/// The figures of a period, by each way of measuring that has any results before its end.
pub struct Period {
    pub span: Span,
    pub window: Millis,
    pub leagues: Vec<League>,
}

/// The ISPs by one way of measuring. Each way reaches other people, so they are never pooled.
pub struct League {
    /// `None` for lists that were graded from outside.
    pub method: Option<Method>,
    pub overall: Standing,
    /// The most protected first, then those without a place, and last those without a verdict.
    pub isps: Vec<Standing>,
    pub by_weight: Option<WeightedShare>,
    /// For each day of the period, the forgeries that were tried on any that refused the first.
    pub forgeries_faced: Vec<CaseSet>,
}

/// The figures of one ISP, or of all.
#[derive(Default)]
pub struct Standing {
    pub name: String,
    pub place: Option<usize>,
    /// The share of the measured time in which its clients were protected.
    pub protected: Option<f64>,
    /// The share of the period that was measured.
    pub measured: f64,
    /// The resolvers or clients that had a verdict in the period, and those that had only results
    /// without one.
    pub known: u64,
    pub unknown: u64,
    /// The most that had a verdict at one time.
    most_at_once: i64,
    pub last_verdict: Option<Millis>,
    pub longest_gap: Option<Span>,
    pub weight: Option<f64>,
}

/// The latest result of one resolver or client.
#[derive(Clone, Copy)]
struct Latest {
    time: Millis,
    is_protected: Option<bool>,
    /// An index into the ISPs.
    isp: usize,
    weight: Option<f64>,
}

#[derive(Default)]
struct Timeline {
    /// At each time, how many more have a verdict, and how many more are protected.
    steps: BTreeMap<Millis, [i64; 2]>,
    seen: HashSet<usize>,
    known: HashSet<usize>,
    last_verdict: Option<Millis>,
}

/// Takes the results of one way of measuring, each resolver's or client's oldest first.
struct Timelines {
    span: Span,
    window: Millis,
    latest: IndexMap<String, Latest>,
    isps: IndexMap<String, Timeline>,
    overall: Timeline,
    forgeries_faced: HashMap<Millis, CaseSet>,
}

impl Period {
    /// `runs` are those that count. Those before the period show who is missing from it.
    pub async fn load(
        database: &mut Database,
        runs: &[Run],
        span: Span,
        inputs: &ReportInputs,
    ) -> Result<Self> {
        let mut runs = Vec::from_iter(runs.iter().filter(|run| run.started_at < span.end).cloned());
        runs.sort_by_key(|run| run.started_at);
        // A look at one resolver must not move the figures of a list.
        if runs
            .iter()
            .any(|run| run.is_of_isps() && !is_spot_check(run))
        {
            runs.retain(|run| !(run.is_of_isps() && is_spot_check(run)));
        }
        let mut leagues = Vec::new();
        for method in [None]
            .into_iter()
            .chain(Method::VARIANTS.iter().copied().map(Some))
        {
            let mut timelines = Timelines::new(span.clone(), inputs.window());
            if let Some(method) = method {
                let add = |client: &str, round: &Measurement| {
                    let isp = round.groups[Dimension::Isp as usize].as_deref();
                    timelines.add(client, round.time, round.verdict, isp, None);
                };
                inside::scan_rounds(database, &runs, method, inputs, add).await?;
            }
            for run in runs
                .iter()
                .filter(|run| method.is_none() && run.is_of_isps())
            {
                let add = |row: &ResolverRow| {
                    timelines.add(
                        &row.resolver.to_string(),
                        run.started_at,
                        row.verdict,
                        row.isp,
                        row.weight,
                    );
                };
                let reader = RunReader::new(database, run, inputs).await?;
                reader.scan(database, run, add).await?;
            }
            leagues.extend(timelines.finish(method, inputs));
        }
        Ok(Self {
            span,
            window: inputs.window(),
            leagues,
        })
    }
}

impl Timelines {
    fn new(span: Span, window: Millis) -> Self {
        Self {
            span,
            window,
            latest: IndexMap::new(),
            isps: IndexMap::new(),
            overall: Timeline::default(),
            forgeries_faced: HashMap::new(),
        }
    }

    fn add(
        &mut self,
        key: &str,
        time: Millis,
        verdict: Option<Verdict>,
        isp: Option<&str>,
        weight: Option<f64>,
    ) {
        if time >= self.span.end {
            return;
        }
        let before = self
            .latest
            .get_full(key)
            .map(|(index, _, &latest)| (index, latest));
        let mut latest = match (isp, before) {
            // A resolver that was once graded outside its list stays with its ISP.
            (None, Some((_, before))) => before,
            _ => {
                let entry = self.isps.entry(isp.unwrap_or(UNKNOWN).into());
                let isp = entry.index();
                entry.or_default();
                Latest {
                    time,
                    is_protected: None,
                    isp,
                    weight,
                }
            }
        };
        let verdict = verdict.filter(|verdict| verdict.protection.is_ok());
        (latest.time, latest.is_protected) = (time, verdict.map(Verdict::is_protected));
        if let Some((index, before)) = before {
            self.count(index, before, time);
        }
        self.latest.insert(key.into(), latest);
        if let Some(verdict) = verdict.filter(|_| time >= self.span.start) {
            let faced = self
                .forgeries_faced
                .entry(time / crate::clock::DAY)
                .or_default();
            *faced = *faced | verdict.cases().forgeries_faced();
        }
    }

    /// Counts a result for the time that it stood.
    fn count(&mut self, index: usize, result: Latest, replaced_at: Millis) {
        let start = result.time.max(self.span.start);
        let end = replaced_at.min(result.time.saturating_add(self.window));
        for timeline in [&mut self.overall, &mut self.isps[result.isp]] {
            timeline.seen.extend((start < end).then_some(index));
            let Some(is_protected) = result.is_protected else {
                continue;
            };
            timeline.last_verdict = timeline.last_verdict.max(Some(result.time));
            for (time, sign) in [(start, 1), (end, -1)].into_iter().filter(|_| start < end) {
                let [known, protected] = timeline.steps.entry(time).or_default();
                *known += sign;
                *protected += sign * i64::from(is_protected);
                timeline.known.insert(index);
            }
        }
    }

    fn finish(mut self, method: Option<Method>, inputs: &ReportInputs) -> Option<League> {
        self.latest.first()?;
        let mut weights: Vec<Option<f64>> = vec![None; self.isps.len()];
        for (index, (_, latest)) in std::mem::take(&mut self.latest).into_iter().enumerate() {
            self.count(index, latest, self.span.end);
            // A resolver that left the list before the period must not weigh beside its successor.
            let timeline = &self.isps[latest.isp];
            if let Some(weight) = latest.weight.filter(|_| timeline.seen.contains(&index)) {
                *weights[latest.isp].get_or_insert(0.0) += weight;
            }
        }
        let is_named = self.isps.keys().any(|name| name != UNKNOWN);
        let named = inputs.isp_weights().filter(|_| is_named);
        for isp in named.iter().flat_map(|isps| isps.iter()) {
            self.isps.entry(isp.name.clone()).or_default();
        }
        let standing = |(index, (name, timeline)): (usize, (&String, &Timeline))| Standing {
            name: name.clone(),
            weight: match named {
                Some(isps) => isps.of(name),
                None => weights[index],
            },
            ..timeline.standing(&self.span)
        };
        let mut isps = Vec::from_iter(
            self.isps
                .iter()
                .enumerate()
                .filter(|_| is_named)
                .map(standing),
        );
        isps.retain(|isp| isp.name != UNKNOWN || isp.known + isp.unknown > 0);
        rank(&mut isps);
        Some(League {
            method,
            overall: self.overall.standing(&self.span),
            by_weight: WeightedShare::of(
                isps.iter()
                    .filter_map(|isp| Some((isp.weight?, isp.protected))),
            ),
            isps,
            forgeries_faced: self.forgeries_faced.into_values().collect(),
        })
    }
}

impl Timeline {
    fn standing(&self, span: &Span) -> Standing {
        let mut standing = Standing {
            known: self.known.len() as u64,
            unknown: (self.seen.len() - self.known.len()) as u64,
            last_verdict: self.last_verdict,
            ..Standing::default()
        };
        let (mut measured, mut protected_time) = (0, 0.0);
        let (mut known, mut protected, mut since) = (0, 0, span.start);
        for (&time, step) in self.steps.iter().chain([(&span.end, &[0, 0])]) {
            let longest = standing
                .longest_gap
                .as_ref()
                .map_or(0, |gap| gap.end - gap.start);
            if let Some(share) = share(protected as f64, known as f64) {
                measured += time - since;
                protected_time += share * (time - since) as f64;
            } else if time - since > longest {
                standing.longest_gap = Some(since..time);
            }
            (known, protected, since) = (known + step[0], protected + step[1], time);
            standing.most_at_once = standing.most_at_once.max(known);
        }
        standing.protected = share(protected_time, measured as f64);
        standing.measured = measured as f64 / (span.end - span.start) as f64;
        standing
    }
}

impl Standing {
    /// Whether its clients were never enough to compare it by. A list is no sample.
    pub fn is_too_few(&self, method: Option<Method>) -> bool {
        method.is_some() && self.protected.is_some() && self.most_at_once < ENOUGH as i64
    }
}

/// An ISP has no place if it was measured for under half as long as another. Those whose shares read
/// the same have the same place.
fn rank(isps: &mut [Standing]) {
    let longest = isps.iter().map(|isp| isp.measured).fold(0.0, f64::max);
    let thousandths = |isp: &Standing| isp.protected.map(|share| (share * 1000.0).round() as i64);
    let has_place = |isp: &Standing| {
        isp.protected.is_some() && isp.name != UNKNOWN && 2.0 * isp.measured >= longest
    };
    isps.sort_by_cached_key(|isp| {
        (
            !has_place(isp),
            std::cmp::Reverse(thousandths(isp)),
            isp.name.clone(),
        )
    });
    let mut above = (None, 0);
    for (index, isp) in isps
        .iter_mut()
        .enumerate()
        .filter(|(_, isp)| has_place(isp))
    {
        if thousandths(isp) != above.0 {
            above = (thousandths(isp), index + 1);
        }
        isp.place = Some(above.1);
    }
}

#[test]
fn each_moment_counts_once_and_a_result_stands_for_the_window() {
    let mut timelines = Timelines::new(0..100, 10);
    let mut add = |key: &str, time, verdict: &str| {
        timelines.add(key, time, verdict.parse().ok(), key.split('-').next(), None);
    };
    add("Gone", -50, "protected");
    for time in (-5..100).step_by(10) {
        add(
            "Late",
            time,
            if time < 75 {
                "unprotected"
            } else {
                "protected"
            },
        );
        add("Shut", time, "refuses");
    }
    add("Busy-1", 0, "protected");
    for time in (10..50).step_by(10) {
        (1..9).for_each(|client| add(&format!("Busy-{client}"), time, "unprotected"));
    }
    add("Brief", 0, "protected");
    add("Brief", 5, "silent");
    let league = timelines.finish(None, &ReportInputs::default()).unwrap();
    let rows = league
        .isps
        .iter()
        .map(|isp| (&*isp.name, isp.place, isp.protected, isp.measured));
    assert_eq!(
        Vec::from_iter(rows),
        [
            ("Late", Some(1), Some(0.25), 1.0),
            ("Busy", Some(2), Some(0.2), 0.5),
            ("Brief", None, Some(1.0), 0.05),
            ("Gone", None, None, 0.0),
            ("Shut", None, None, 0.0),
        ]
    );
    assert_eq!(league.isps[1].longest_gap, Some(50..100));
    assert_eq!(league.isps[3].last_verdict, Some(-50));
}
