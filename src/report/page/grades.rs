//! What the graded resolvers are: their standings, their descriptors, and the tests that they fail.

use strum::VariantArray;

use super::baseline::Baseline2013;
use super::protection::{cells, columns, denominators, weight_column};
use crate::analysis::amount::Amount;
use crate::analysis::figure::Figure;
use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::overview::Overview;
use crate::analysis::shares::ServiceLevel;
use crate::grade::{Behaviour, Letter, Test};
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};
use crate::text::{grouped, share};

const TODAY: usize = ServiceLevel::Validating as usize;
const THEN: usize = ServiceLevel::NoService as usize;
const FAILURE: usize = ServiceLevel::NotDnssec as usize;

/// All that were graded, unless none resolves: then the rules of 2013 have nothing to divide.
fn graded(grade_counts: &GradeCounts) -> Option<Amount> {
    (grade_counts.overall.resolving().count > 0).then(|| grade_counts.overall.total())
}

fn meaning(level: ServiceLevel) -> &'static str {
    match level {
        ServiceLevel::Validating => "marks answers as validated, and is not Permissive",
        ServiceLevel::Permissive => "checks signatures, but hands over what fails",
        ServiceLevel::Aware => "passes signatures on, and does not mark answers as validated",
        ServiceLevel::NotDnssec => "its clients cannot validate through it",
        ServiceLevel::NoService => "refused, timed out or fitted no pattern",
        ServiceLevel::Unstable => "gave different results when graded again",
    }
}

pub fn service_levels(grade_counts: &GradeCounts) -> Option<Section> {
    graded(grade_counts)?;
    let resolving = grade_counts.overall.resolving();
    let amount = |level| grade_counts.overall.get(level);
    let shown = ServiceLevel::VARIANTS
        .iter()
        .filter(|&&level| level.resolves() || amount(level).count > 0);
    let rows = shown.map(|&level| {
        let whole = if level.resolves() {
            resolving
        } else {
            Amount::default()
        };
        let figure = Figure {
            weight_share: amount(level).weight_share_of(whole),
            ..Figure::new("", "", Some(amount(level).count), ("", whole.count))
        };
        cells(
            Cell::text(level.label()).with_detail(meaning(level)),
            &figure,
            level as usize,
        )
    });
    let intro = format!(
        "Shares are of the {} that resolve. They go by the AD flag, which a forwarder may hide though it lets no forgery through.",
        grouped(resolving.count)
    );
    let section = Section::new("standings", "Who validates, by the rules of 2013", intro);
    Some(section.with(Table::fixed(
        "Standing",
        columns("Standing", resolving),
        rows,
    )))
}

/// A descriptor, or a family of them, today and in 2013.
struct Comparison {
    name: String,
    today: Amount,
    then: u64,
}

/// Adds to the row of that name, which is made if there is none.
fn add(rows: &mut Vec<Comparison>, name: &str, today: Amount, then: u64) {
    match rows.iter_mut().find(|row| row.name == name) {
        Some(row) => {
            row.today += today;
            row.then += then;
        }
        None => rows.push(Comparison {
            name: name.into(),
            today,
            then,
        }),
    }
}

pub fn descriptors(overview: &Overview) -> Option<Section> {
    let total = graded(&overview.grade_counts)?;
    let study = Baseline2013::like(overview);
    let mut families = Vec::new();
    let mut each = Vec::new();
    for behaviour in [Behaviour::Validator, Behaviour::Aware] {
        add(&mut families, &behaviour.to_string(), Amount::default(), 0);
        add(
            &mut families,
            &format!("Partial {behaviour}"),
            Amount::default(),
            0,
        );
    }
    let today = overview
        .grade_counts
        .descriptors()
        .into_iter()
        .map(|(descriptor, amount)| (descriptor.to_string(), amount, 0));
    for (name, today, then) in today.chain(
        study
            .descriptors()
            .map(|(name, count)| (name.into(), Amount::default(), count)),
    ) {
        add(
            &mut families,
            name.split('(').next().unwrap_or(&name),
            today,
            then,
        );
        add(&mut each, &name, today, then);
    }
    each.retain(|row| row.today.count > 0 && row.name.contains('('));
    each.sort_by_key(|row| std::cmp::Reverse(row.today.count));

    let all_then = study.total() as f64;
    let columns = |title| {
        let columns = [
            Column::text(title),
            Column::number("Today"),
            Column::bar("").minor(),
            Column::number("2013"),
            Column::bar("").minor(),
        ];
        columns
            .into_iter()
            .chain(weight_column(total).map(|_| Column::number("Today, by weight")))
            .collect()
    };
    let cells = |row: &Comparison| {
        let today = row.today.share_of(total);
        let then = share(row.then as f64, all_then);
        vec![
            Cell::text(&row.name),
            Cell::share(today).with_detail(grouped(row.today.count)),
            Cell::share_bar(today, TODAY),
            Cell::share(then).with_detail(grouped(row.then)),
            Cell::share_bar(then, THEN),
            Cell::share(row.today.weight_share_of(total)),
        ]
    };
    let intro = format!(
        "{} Those of 2013 are of {} {} ({} of the CSRIC report).",
        denominators(total, "graded"),
        grouped(study.total()),
        study.subject(),
        study.source()
    );
    let mut section = Section::new("descriptors", "Today and in 2013", intro).with(Table::fixed(
        "Descriptors",
        columns("Descriptor"),
        families.iter().map(cells),
    ));
    if !each.is_empty() {
        section = section.with(Table::interactive(
            "Partial descriptors",
            columns("Partial descriptors seen today"),
            each.iter().map(cells),
            usize::MAX,
            "",
        ));
    }
    if each.iter().any(|row| row.name.contains("SlowBig")) {
        section = section
            .with_note("SlowBig includes resolvers that truncate at 1,232 bytes, as has been recommended since 2020.");
    }
    Some(section)
}

pub fn failures(grade_counts: &GradeCounts) -> Option<Section> {
    let total = graded(grade_counts)?;
    let rows = Test::ALL.map(|test| {
        let mut tested = Amount::default();
        let mut failed = Amount::default();
        for (ddd, amount) in grade_counts.ddds() {
            // The bare string NAR stands for a failure of the first test.
            let unlisted = if test == Test::Recursion {
                Letter::Failed
            } else {
                Letter::Skipped
            };
            let letter = ddd.letters().get(test.index()).copied().unwrap_or(unlisted);
            if letter != Letter::Skipped {
                tested += amount;
                failed += if letter.passed() {
                    Amount::default()
                } else {
                    amount
                };
            }
        }
        vec![
            Cell::text(&format!("{test} {}", test.title())),
            Cell::share_bar(failed.share_of(tested), FAILURE),
            Cell::count(failed.count).with_detail(format!("of {}", grouped(tested.count))),
            Cell::share(failed.share_of(tested)),
            Cell::share(failed.weight_share_of(tested)),
        ]
    });
    let columns = [
        Column::text("Test"),
        Column::large_bar(""),
        Column::number("Failed"),
        Column::number("Share"),
    ]
    .into_iter()
    .chain(weight_column(total));
    let intro = "Shares are of the resolvers that took each test, and a time-out counts as a failure. \
        Only those that answer T1 take the rest, and only those that check signatures take T13.";
    Some(
        Section::new("tests", "Failures per test", intro).with(Table::fixed(
            "Tests",
            columns.collect(),
            rows,
        )),
    )
}
