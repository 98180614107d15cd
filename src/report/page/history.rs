//! The runs around the one that a page shows, and their trend lines.

use anyhow::Result;

use super::groups::{legend, share_cells, share_columns};
use crate::analysis::grade_counts::{Dimension, GradeCounts, UNKNOWN};
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::ReportInputs;
use crate::analysis::trend::{self, Point, Trend};
use crate::clock;
use crate::output::page::bar::TONES;
use crate::output::page::chart::{Chart, Series};
use crate::output::page::frame::{Section, label};
use crate::output::page::table::{Cell, Column, Table};
use crate::report::runs;
use crate::store::{Database, Run, RunKind};
use crate::text::{counted, percent};

/// How many rows of earlier runs a report reads, so that its time stays close to that of its own
/// run.
const ROW_BUDGET: u64 = 2_000_000;
/// The most runs that a chart draws, and that its table lists.
const MOST_RUNS: usize = 200;
/// The most lists, or sets of targets, that get charts of their own.
const MOST_LINES: usize = 4;

/// A run with its counts: one point of a trend line.
pub type RunCounts<'a> = (&'a Run, &'a GradeCounts);

/// The runs that a page's trend covers.
pub struct History {
    /// It need not have the page's own run.
    pub trend: Trend,
    left_out: usize,
}

impl From<Trend> for History {
    fn from(trend: Trend) -> Self {
        Self { trend, left_out: 0 }
    }
}

pub fn rows_in(grade_counts: &GradeCounts) -> u64 {
    grade_counts.overall.count() + grade_counts.ungraded
}

fn are_alike(a: &Run, b: &Run) -> bool {
    a.kind == b.kind && a.settings.is_comparable_with(&b.settings)
}

impl History {
    /// The earlier runs of the same kind that compare with it, as far back as the budget goes.
    pub async fn leading_to(
        database: &mut Database,
        overview: &Overview<'_>,
        inputs: &ReportInputs,
    ) -> Result<Self> {
        let mut runs = database.runs().await?;
        runs.retain(|run| run.id < overview.run.id && are_alike(run, &overview.run));
        let mut runs = trend::countable(runs);
        // A run is taken to be as large as the one after it.
        let mut expected = overview
            .survey
            .as_ref()
            .map_or(rows_in(&overview.grade_counts), |survey| {
                survey.responders()
            });
        let mut points = Vec::new();
        let mut read = 0;
        while let Some(run) =
            runs.pop_if(|_| read + expected <= ROW_BUDGET && points.len() + 1 < MOST_RUNS)
        {
            let grade_counts = GradeCounts::load(database, &run, inputs).await?;
            expected = rows_in(&grade_counts);
            read += expected;
            points.insert(0, Point { run, grade_counts });
        }
        Ok(Self {
            trend: Trend {
                points,
                inside: Vec::new(),
            },
            left_out: runs.len(),
        })
    }

    /// The run to compare with.
    pub(super) fn before(&self, run: &Run) -> Option<&Point> {
        self.trend.points.iter().rfind(|point| {
            point.run.id < run.id && are_alike(&point.run, run) && run.void.is_none()
        })
    }

    /// The latest run that has one to compare with, after that one.
    pub(super) fn latest_pair<'a>(&'a self, overview: &'a Overview) -> Option<[RunCounts<'a>; 2]> {
        let others = self
            .trend
            .points
            .iter()
            .rev()
            .map(|point| (&point.run, &point.grade_counts));
        let mut finished = [(&overview.run, &overview.grade_counts)]
            .into_iter()
            .chain(others)
            .filter(|(run, _)| run.finished_at.is_some());
        finished.find_map(|after| {
            self.before(after.0)
                .map(|before| [(&before.run, &before.grade_counts), after])
        })
    }

    pub(super) fn section(&self, overview: &Overview, by: Dimension) -> Option<Section> {
        let mut moments: Vec<RunCounts> = self
            .trend
            .points
            .iter()
            .map(|point| (&point.run, &point.grade_counts))
            .collect();
        moments.retain(|(run, _)| run.id != overview.run.id);
        moments.retain(|(run, _)| run.settings.method().is_none());
        moments.extend(
            (overview.run.void.is_none() && overview.run.settings.method().is_none())
                .then_some((&overview.run, &overview.grade_counts)),
        );
        moments.sort_by_key(|(run, _)| (run.started_at, run.id));
        if moments.len() < 2 && self.left_out == 0 {
            return None;
        }
        let mut section = Section::new(
            "trend",
            "Over time",
            "Shares are of the resolvers graded in each run, or of their total weight.",
        );
        // Open resolvers and listed ones are different populations, and no line joins them.
        let (surveys, lists): (Vec<RunCounts>, _) = moments
            .iter()
            .partition(|(run, _)| run.kind == RunKind::Survey);
        for (who, moments) in [("Open resolvers", surveys), ("Listed resolvers", lists)] {
            let lines = lines(&moments);
            for line in lines
                .iter()
                .rev()
                .filter(|line| line.len() > 1)
                .take(MOST_LINES)
            {
                let subject = label(&runs::public_subject(line[0].0));
                let who = if lines.len() > 1 {
                    format!("{who} ({subject})")
                } else {
                    who.into()
                };
                section = with_charts(section, &who, line, by);
                if line
                    .iter()
                    .any(|(run, _)| !run.settings.is_comparable_with(&line[0].0.settings))
                {
                    section = section.with_note("These lines join lists of different names. A step may come from the list, and not from its resolvers.");
                }
            }
        }
        if self.left_out > 0 {
            let runs = counted(self.left_out as u64, "earlier run is", "earlier runs are");
            section = section.with_note(format!(
                "{runs} left out to keep this report quick. `resurvey trend --html` reads them all."
            ));
        }
        Some(section.with(table(&moments)).with(legend()))
    }
}

/// The runs that one line may join, the most recent line last. Those are comparable runs, and also
/// lists that follow one another, like a new file each week. Lists that take turns are different
/// populations.
fn lines<'a>(moments: &[RunCounts<'a>]) -> Vec<Vec<RunCounts<'a>>> {
    let compare =
        |(a, _): &RunCounts, (b, _): &RunCounts| a.settings.is_comparable_with(&b.settings);
    let mut lines: Vec<Vec<RunCounts>> = Vec::new();
    for moment in moments {
        match lines.iter_mut().find(|line| compare(&line[0], moment)) {
            Some(line) => line.push(*moment),
            None => lines.push(vec![*moment]),
        }
    }
    let is_next_list = |pair: &[RunCounts]| {
        pair[0].0.kind != RunKind::Survey
            && pair[0].0.settings.has_same_method_as(&pair[1].0.settings)
    };
    if lines.len() > 1
        && lines.len() == moments.chunk_by(compare).count()
        && moments.windows(2).all(is_next_list)
    {
        return vec![moments.to_vec()];
    }
    lines.sort_by_key(|line| line.last().map(|(run, _)| run.id));
    lines
}

fn with_charts(mut section: Section, who: &str, all: &[RunCounts], by: Dimension) -> Section {
    let [_, .., (_, latest)] = all else {
        return section;
    };
    let stride = all.len().div_ceil(MOST_RUNS);
    let moments = Vec::from_iter(all.iter().skip((all.len() - 1) % stride).step_by(stride));
    let times = Vec::from_iter(moments.iter().map(|(run, _)| run.started_at));
    let series = |name: &str, value: &dyn Fn(&GradeCounts) -> Option<f64>| Series {
        name: name.into(),
        values: moments
            .iter()
            .map(|(_, grade_counts)| value(grade_counts))
            .collect(),
    };
    let chart = |title: String, mut series: Vec<Series>| {
        series.retain(|series| series.values.iter().any(Option::is_some));
        (!series.is_empty()).then(|| Chart::new(&title, &times, &series, percent))
    };
    let overall = vec![
        series("Protected", &|counts| {
            counts.overall.protection.protected()[0]
        }),
        series("Protected, by weight", &|counts| {
            counts.overall.protection.protected()[1]
        }),
        series("Validating (2013)", &|counts| {
            counts.overall.validating()[0]
        }),
    ];
    // Runs from before protection was measured still have a line for each group.
    let is_measured = latest.overall.protection.measured().count > 0;
    let verb = if is_measured {
        "protect their clients"
    } else {
        "validate"
    };
    let largest = Vec::from_iter(
        latest
            .groups(by)
            .into_iter()
            .map(|(name, _)| name)
            .filter(|&name| name != UNKNOWN),
    );
    let of_groups = largest.iter().take(TONES).map(|&name| {
        series(name, &|grade_counts| {
            let groups = grade_counts.groups(by);
            let (_, shares) = groups.into_iter().find(|group| group.0 == name)?;
            match is_measured {
                true => shares.protection.protected()[0],
                false => shares.validating()[0],
            }
        })
    });
    let which = if largest.len() > TONES {
        format!(": the largest {TONES}")
    } else {
        String::new()
    };
    let charts = [
        chart(who.into(), overall),
        chart(
            format!("{who} that {verb}, by {}{which}", by.title()),
            of_groups.collect(),
        ),
    ];
    section = charts.into_iter().flatten().fold(section, Section::with);
    if stride > 1 {
        section.with_note(format!("The lines show one run in {stride}."))
    } else {
        section
    }
}

fn table(moments: &[RunCounts]) -> Table {
    let weighted = moments
        .iter()
        .any(|(_, grade_counts)| grade_counts.overall.total().weighted > 0);
    let rows = moments.iter().rev().map(|(run, grade_counts)| {
        let name = Cell::text(&format!(
            "{}: {} of {}",
            run.id,
            run.kind,
            runs::public_subject(run)
        ))
        .with_detail(clock::format(run.started_at));
        [name]
            .into_iter()
            .chain(share_cells(&grade_counts.overall, weighted))
            .collect()
    });
    let columns = [Column::text("Run")]
        .into_iter()
        .chain(share_columns(weighted));
    Table::interactive(
        "Runs",
        columns.collect(),
        rows,
        MOST_RUNS,
        "`resurvey trend` has them all.",
    )
}
