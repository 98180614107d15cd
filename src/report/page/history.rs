//! The runs around the one that a page shows, and their trend lines.

use anyhow::Result;
use strum::VariantArray;

use super::courses::Courses;
use super::groups::{legend, share_cells, share_columns};
use crate::analysis::access::AccessCounts;
use crate::analysis::courses::Course;
use crate::analysis::grade_counts::{Dimension, GradeCounts, UNKNOWN};
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::ReportInputs;
use crate::analysis::trend::{self, Point, Trend};
use crate::clock;
use crate::output::page::bar::TONES;
use crate::output::page::chart::{Chart, Series};
use crate::output::page::frame::{Section, label};
use crate::output::page::table::{Cell, Column, Table};
use crate::report::{access, runs};
use crate::store::{Database, Method, Run, RunKind};
use crate::text::{counted, grouped, percent};

/// How many rows of earlier runs a report reads, so that its time stays close to that of its own
/// run.
const ROW_BUDGET: u64 = 2_000_000;
/// The most runs that a chart draws, and that its table lists.
const MOST_RUNS: usize = 200;
/// The most lists, or sets of targets, that get charts of their own.
const MOST_LINES: usize = 4;
/// Comparing holds both runs in memory, so larger ones are left to `resurvey diff`.
const MOST_COMPARED: u64 = 200_000;

/// A run with its counts: one point of a trend line.
type RunCounts<'a> = (&'a Run, &'a GradeCounts);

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

fn rows_in(grade_counts: &GradeCounts) -> u64 {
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

    /// The latest run that has one to compare with, after that one, unless they are too large.
    pub(super) fn latest_pair<'a>(&'a self, overview: &'a Overview) -> Option<[&'a Run; 2]> {
        // The runs from inside are not among the points of `trend`.
        let is_earlier_day = |run: &&Run| {
            run.kind == RunKind::Browser
                && run.id < overview.run.id
                && are_alike(run, &overview.run)
        };
        if let Some(day) = self
            .trend
            .inside
            .iter()
            .map(|one| &one.run)
            .rfind(is_earlier_day)
        {
            return Some([day, &overview.run]);
        }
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
            let before = self.before(after.0)?;
            let is_small = [&before.grade_counts, after.1]
                .iter()
                .all(|counts| rows_in(counts) <= MOST_COMPARED);
            Some(is_small.then_some([&before.run, after.0]))
        })?
    }

    /// The runs from outside, the page's own among them, oldest first.
    fn moments<'a>(&'a self, overview: &'a Overview) -> Vec<RunCounts<'a>> {
        let mut moments = Vec::from_iter(
            self.trend
                .points
                .iter()
                .map(|point| (&point.run, &point.grade_counts)),
        );
        moments.retain(|(run, _)| run.id != overview.run.id);
        moments.push((&overview.run, &overview.grade_counts));
        moments.retain(|(run, _)| run.void.is_none() && run.settings.method().is_none());
        moments.sort_by_key(|(run, _)| (run.started_at, run.id));
        moments
    }

    /// The course of each group: in each set of comparable runs, and by each method from inside.
    pub(super) fn courses(
        &self,
        overview: &Overview,
        by: Dimension,
        anonymise: bool,
    ) -> Vec<Courses> {
        let of_line = |line: Vec<RunCounts>| {
            (
                runs::public_subject(line[0].0, anonymise),
                Course::of_runs(&line, by),
            )
        };
        let of_method = |&method: &Method| {
            let snapshots =
                Vec::from_iter(self.trend.inside.iter().filter(|one| one.method == method));
            (snapshots.len() > 1)
                .then(|| (method.title().into(), Course::of_snapshots(&snapshots, by)))
        };
        let outside = lines(&self.moments(overview)).into_iter().map(of_line);
        outside
            .chain(Method::VARIANTS.iter().filter_map(of_method))
            .collect()
    }

    pub(super) fn section(
        &self,
        overview: &Overview,
        by: Dimension,
        anonymise: bool,
    ) -> Option<Section> {
        let moments = self.moments(overview);
        if moments.len() < 2 && self.left_out == 0 {
            return None;
        }
        let figures = match overview.run.settings.requires_closed() {
            true => "These are the resolvers that were still open in each run.",
            false => "Shares are of the resolvers with a verdict in each run, or of their weight.",
        };
        let intro = format!("{figures} A line joins only runs of the same targets and test names.");
        let mut section = Section::new("trend", "Over time", intro);
        let lines = lines(&moments);
        for line in lines.iter().take(MOST_LINES) {
            let first = line[0].0;
            let who = if first.kind == RunKind::Survey {
                "Open resolvers"
            } else {
                "Listed resolvers"
            };
            let who = match line.len() < moments.len() {
                true => format!("{who} ({})", label(&runs::public_subject(first, anonymise))),
                false => who.into(),
            };
            section = with_charts(section, &who, line, by);
        }
        if self.left_out > 0 {
            let runs = counted(self.left_out as u64, "earlier run is", "earlier runs are");
            section = section.with_note(format!(
                "{runs} left out to keep this report quick. `resurvey trend --html` reads them all."
            ));
        }
        let (closing, others): (Vec<RunCounts>, Vec<RunCounts>) = moments
            .iter()
            .partition(|(run, _)| run.settings.requires_closed());
        if !closing.is_empty() {
            section = section.with(access_table(&closing, anonymise));
        }
        Some(if others.is_empty() {
            section
        } else {
            section.with(table(&others, anonymise)).with(legend())
        })
    }
}

/// Each set of two or more comparable runs, the most recent set first. Any other runs are of different
/// populations.
fn lines<'a>(moments: &[RunCounts<'a>]) -> Vec<Vec<RunCounts<'a>>> {
    let compare = |(a, _): &RunCounts, (b, _): &RunCounts| {
        a.settings.is_comparable_with(&b.settings)
            && (a.kind == RunKind::Survey) == (b.kind == RunKind::Survey)
            && a.settings.requires_closed() == b.settings.requires_closed()
    };
    let mut lines: Vec<Vec<RunCounts>> = Vec::new();
    for moment in moments {
        match lines.iter_mut().find(|line| compare(&line[0], moment)) {
            Some(line) => line.push(*moment),
            None => lines.push(vec![*moment]),
        }
    }
    lines.retain(|line| line.len() > 1);
    lines.sort_by_key(|line| std::cmp::Reverse(line.last().map(|(run, _)| run.id)));
    lines
}

fn with_charts(mut section: Section, who: &str, all: &[RunCounts], by: Dimension) -> Section {
    let [_, .., (latest_run, latest)] = all else {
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
    if latest_run.settings.requires_closed() {
        let open = series("Still open", &|counts| {
            Some(counts.overall.access.open() as f64)
        });
        let unknown = series("Not known", &|counts| {
            Some(counts.overall.access.get(None) as f64)
        });
        let whole = |count: f64| {
            if count.fract() == 0.0 {
                grouped(count as u64)
            } else {
                String::new()
            }
        };
        return section.with(Chart::new(who, &times, &[open, unknown], whole));
    }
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
            let shares = grade_counts.group(by, name)?;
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

fn run_cell(run: &Run, anonymise: bool) -> Cell {
    let name = format!(
        "{}: {} of {}",
        run.id,
        run.kind,
        runs::public_subject(run, anonymise)
    );
    Cell::text(&name).with_detail(clock::format(run.started_at))
}

fn access_table(moments: &[RunCounts], anonymise: bool) -> Table {
    let rows = moments.iter().rev().map(|(run, counts)| {
        let cells = AccessCounts::kinds().map(|kind| Cell::count(counts.overall.access.get(kind)));
        [run_cell(run, anonymise)]
            .into_iter()
            .chain(cells)
            .collect()
    });
    let columns = [Column::text("Run")]
        .into_iter()
        .chain(access::COLUMNS.map(Column::number));
    Table::interactive(
        "Runs",
        columns.collect(),
        rows,
        MOST_RUNS,
        "`resurvey trend` has them all.",
    )
    .wide()
}

fn table(moments: &[RunCounts], anonymise: bool) -> Table {
    let weighted = moments
        .iter()
        .any(|(_, grade_counts)| grade_counts.overall.total().weighted > 0);
    let rows = moments.iter().rev().map(|(run, grade_counts)| {
        [run_cell(run, anonymise)]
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
