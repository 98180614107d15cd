//! Each group through time, and a dated list of every change.

use crate::analysis::courses::{Course, Level, Measure};
use crate::analysis::grade_counts::Dimension;
use crate::clock;
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};

const MOST_ROWS: usize = 1000;
const REST: &str = "`resurvey trend --by` has the figures of every run.";

/// The courses of one list, set of targets or method, after its name.
pub type Courses = (String, Vec<Course>);

fn each(all: &[Courses]) -> impl Iterator<Item = (Cell, &Course)> {
    all.iter().flat_map(|(source, courses)| {
        courses
            .iter()
            .map(move |course| (name(source, course), course))
    })
}

fn name(source: &str, course: &Course) -> Cell {
    Cell::text(&course.name).with_detail(source)
}

pub fn changes(all: &[Courses], by: Dimension) -> Option<Section> {
    all.first()?;
    let mut shifts = Vec::new();
    for (source, courses) in all {
        for course in courses {
            shifts.extend(
                course
                    .shifts()
                    .into_iter()
                    .map(|shift| (source, course, shift)),
            );
        }
    }
    shifts.sort_by_key(|(.., shift)| {
        (
            std::cmp::Reverse(shift.after.time),
            shift.is_for_the_better(),
        )
    });
    let intro = "The newest first. A time without a verdict is no change. Among visitors and probes, a share must move by ten points.";
    let section = Section::new("history", "Every change", intro);
    if shifts.is_empty() {
        return Some(section.with_note(format!("No {} is known to have changed.", by.title())));
    }
    let rows = shifts.iter().map(|&(source, course, shift)| {
        let level = |level: Level| Cell::text(&level.describe(shift.measure));
        vec![
            name(source, course),
            Cell::text(&clock::format_date(shift.after.time))
                .with_detail(format!("run {}", shift.after.run)),
            Cell::text(&shift.in_short()),
            level(shift.before)
                .with_detail(format!("on {}", clock::format_date(shift.before.time))),
            level(shift.after),
        ]
    });
    let columns = [by.title(), "Date", "Change", "Before", "After"].map(Column::text);
    Some(
        section
            .with(Table::interactive("Every change", columns.into(), rows, MOST_ROWS, REST).wide()),
    )
}

pub fn section(all: &[Courses], by: Dimension) -> Option<Section> {
    let mut courses =
        Vec::from_iter(each(all).map(|(name, course)| (name, course, course.shifts().len())));
    courses.first()?;
    // Those that changed must not be among those that a long table leaves out.
    courses.sort_by_key(|&(.., changes)| std::cmp::Reverse(changes));
    let rows = courses.into_iter().map(|(name, course, changes)| {
        let levels = &course.levels;
        let [first, last] =
            [levels.first(), levels.last()].map(|level| level.map_or(0, |level| level.time));
        let most = levels
            .iter()
            .map(|level| level.part)
            .max()
            .unwrap_or(0)
            .max(1);
        let point = |level: &Level| {
            let height = match course.measure {
                Measure::Open => level.share().map(|_| level.part as f64 / most as f64),
                _ => level.share(),
            };
            (
                (level.time - first) as f64 / (last - first).max(1) as f64,
                height,
            )
        };
        let latest =
            levels
                .iter()
                .rfind(|level| level.known > 0)
                .map_or(Cell::text("not known"), |level| {
                    let since = if level.time < last {
                        "no verdict since"
                    } else {
                        "on"
                    };
                    Cell::text(&level.describe(course.measure))
                        .with_detail(format!("{since} {}", clock::format_date(level.time)))
                });
        vec![
            name,
            Cell::line(levels.iter().map(point)),
            latest,
            Cell::count(changes as u64),
        ]
    });
    let columns = vec![
        Column::text(by.title()),
        Column::bar(""),
        Column::text("Latest"),
        Column::number("Changes"),
    ];
    let intro = "Each line runs from the first run to the last, and breaks where there is no verdict. Search to follow one.";
    let title = format!("Each {} over time", by.title());
    Some(
        Section::new("courses", &title, intro)
            .with(Table::interactive(&title, columns, rows, MOST_ROWS, REST)),
    )
}
