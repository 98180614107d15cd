//! What `--extended` found.

use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::shares::ServiceLevel;
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};
use crate::text::grouped;

/// A hostile host may give any number as its size, so only the commonest values are shown.
const MOST_VALUES: usize = 8;

pub fn section(grade_counts: &GradeCounts) -> Option<Section> {
    grade_counts.checks.first_key_value()?;
    let mut columns = vec![
        Column::text("Check"),
        Column::text("Value"),
        Column::bar("").minor(),
        Column::number("Share"),
    ];
    columns
        .extend((grade_counts.overall.total().weighted > 0).then(|| Column::number("By weight")));
    let mut rows = Vec::new();
    for key in grade_counts.checks.keys() {
        let mut figures = grade_counts.check_figures(key);
        figures.sort_by_key(|figure| std::cmp::Reverse(figure.count));
        rows.extend(figures.iter().take(MOST_VALUES).map(|figure| {
            vec![
                Cell::text(key),
                Cell::text(&figure.label),
                Cell::share_bar(figure.share(), ServiceLevel::Validating as usize),
                Cell::share(figure.share()).with_detail(format!(
                    "{} of {}",
                    grouped(figure.count.unwrap_or(0)),
                    grouped(figure.of.1)
                )),
                Cell::share(figure.weight_share),
            ]
        }));
    }
    let intro = format!(
        "Shares are of the resolvers for which the check is known. Each check shows its {MOST_VALUES} commonest values at most."
    );
    let count = rows.len();
    Some(
        Section::new("checks", "Extended checks", intro).with(Table::interactive(
            "Extended checks",
            columns,
            rows.into_iter(),
            count,
            "",
        )),
    )
}
