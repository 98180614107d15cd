//! Shares over time.

use anyhow::Result;

use super::grade_counts::GradeCounts;
use super::inside::{self, Snapshot};
use super::run_reader::ReportInputs;
use crate::input::table::cell;
use crate::store::{Database, Run, RunKind};

/// One run of a trend.
pub struct Point {
    pub run: Run,
    pub grade_counts: GradeCounts,
}

/// Oldest first.
pub struct Trend {
    pub points: Vec<Point>,
    pub inside: Vec<Snapshot>,
}

/// The runs whose results count: not void, not unfinished, and not the demo's if there are others.
pub fn countable(mut runs: Vec<Run>) -> Vec<Run> {
    runs.retain(|run| run.finished_at.is_some() && run.void.is_none());
    if runs.iter().any(|run| !run.is_simulated()) {
        runs.retain(|run| !run.is_simulated());
    }
    runs
}

/// Whether a run is of resolvers that were named on the command line, and of no list.
pub fn is_spot_check(run: &Run) -> bool {
    let is_resolver = |target: &String| {
        cell::is_address(target)
            || cell::is_url(target)
            || (cell::is_host_name(target) && !cell::is_file_name(target))
    };
    run.kind == RunKind::Grade && run.settings.targets().iter().all(is_resolver)
}

/// The run that a trend's page is about: the latest, unless that is a spot check, or a list that was
/// graded only once.
pub fn leading(runs: &[Run]) -> Option<&Run> {
    let is_aside = |run: &Run| {
        let is_partner =
            |other: &Run| other.id != run.id && other.settings.is_comparable_with(&run.settings);
        run.kind == RunKind::Grade
            && run.settings.method().is_none()
            && (is_spot_check(run) || !runs.iter().any(is_partner))
    };
    runs.iter().max_by_key(|run| (!is_aside(run), run.id))
}

impl Trend {
    /// Runs from inside networks count by their clients, and the others by their resolvers.
    pub async fn load(
        database: &mut Database,
        mut runs: Vec<Run>,
        inputs: &ReportInputs,
    ) -> Result<Self> {
        let inside = inside::over_time(database, &runs, inputs).await?;
        runs.retain(|run| run.settings.method().is_none());
        let mut trend = Self::of_each_run(database, runs, inputs).await?;
        let is_closing = |point: &&mut Point| point.run.settings.requires_closed();
        if let Some(Point { run, grade_counts }) = trend.points.iter_mut().rfind(is_closing) {
            grade_counts.count_unlisted(database, run).await?;
        }
        Ok(Self { inside, ..trend })
    }

    pub async fn of_each_run(
        database: &mut Database,
        runs: Vec<Run>,
        inputs: &ReportInputs,
    ) -> Result<Self> {
        let mut points = Vec::new();
        for run in runs {
            points.push(Point {
                grade_counts: GradeCounts::load(database, &run, inputs).await?,
                run,
            });
        }
        Ok(Self {
            points,
            inside: Vec::new(),
        })
    }
}
