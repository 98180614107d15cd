//! Who protects their clients from forged answers, and the causes of what is wrong.

use strum::VariantArray;

use super::remedies;
use crate::analysis::amount::Amount;
use crate::analysis::figure::Figure;
use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::overview::Overview;
use crate::analysis::protection::{ProtectionLevel, ProtectionShares};
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};
use crate::text::{grouped, percent};

/// What the shares are shares of, in a sentence. `which` follows their number.
pub fn denominators(total: Amount, which: &str) -> String {
    let weight = format!(
        " Shares by weight are of the {} of them with a weight.",
        grouped(total.weighted)
    );
    format!(
        "Shares are of the {} {which}.{}",
        grouped(total.count),
        if total.weighted > 0 { &weight } else { "" }
    )
}

/// The last column of a table, which it has only if there are weights.
pub fn weight_column(total: Amount) -> Option<Column> {
    (total.weighted > 0).then(|| Column::number("By weight"))
}

pub fn tone(level: ProtectionLevel) -> usize {
    match level {
        ProtectionLevel::Protected => 0,
        ProtectionLevel::Partial => 2,
        ProtectionLevel::Unprotected => 3,
        ProtectionLevel::Broken => 1,
        ProtectionLevel::Unknown => 4,
    }
}

fn with_verdict(shares: &ProtectionShares) -> String {
    denominators(shares.known(), "with a verdict")
}

pub fn levels(overview: &Overview) -> Option<Section> {
    let shares = &overview.grade_counts.overall.protection;
    let known = Some(shares.known()).filter(|known| known.count > 0)?;
    let sample = overview
        .survey
        .as_ref()
        .filter(|survey| survey.population.is_some());
    let row = |(figure, &level): (Figure, &ProtectionLevel)| {
        let name = Cell::text(&figure.label).with_detail(level.meaning());
        let mut cells = cells(name, &figure, tone(level));
        if let Some(estimates) = sample.and_then(|survey| survey.estimates(&figure)) {
            let range = |ends: Option<(String, String)>| {
                ends.map(|(low, high)| format!("{low} to {high}"))
                    .unwrap_or_default()
            };
            let interval = range(
                estimates
                    .share_low
                    .map(percent)
                    .zip(estimates.share_high.map(percent)),
            );
            let counts = range(
                estimates
                    .estimate_low
                    .map(grouped)
                    .zip(estimates.estimate_high.map(grouped)),
            );
            cells[2] = Cell::share(figure.share()).with_detail(interval);
            cells.insert(
                3,
                Cell::count(estimates.estimate.unwrap_or(0)).with_detail(counts),
            );
        }
        cells
    };
    let rows = shares
        .known_figures()
        .into_iter()
        .zip(ProtectionLevel::VARIANTS)
        .map(row);
    let mut columns = columns("Protection", known);
    let mut intro = with_verdict(shares);
    if sample.is_some() {
        columns.insert(3, Column::number("In all addresses"));
        intro += " Under each figure is its 95% interval.";
    }
    let section = Section::new("protection", "Who is protected", intro);
    Some(section.with(Table::fixed("Protection", columns, rows)))
}

pub fn causes(grade_counts: &GradeCounts) -> Option<Section> {
    let shares = &grade_counts.overall.protection;
    let causes = Some(shares.causes()).filter(|causes| !causes.is_empty())?;
    let rows = causes
        .into_iter()
        .zip(shares.known_cause_figures())
        .map(|((cause, _), figure)| {
            let level = match cause.needs_mending() {
                true => ProtectionLevel::Unprotected,
                false => ProtectionLevel::Unknown,
            };
            let name = Cell::text(cause.into()).with_detail(shares.cause_remark(cause));
            cells(
                name.opening_to(remedies::for_key(cause.into(), &[])),
                &figure,
                tone(level),
            )
        });
    let intro = format!(
        "{} A resolver may have several causes. Those in grey need no mending. Each opens to what to change.",
        with_verdict(shares)
    );
    let section = Section::new("causes", "What is wrong", intro);
    Some(section.with(Table::fixed(
        "Causes",
        columns("Cause", shares.known()),
        rows,
    )))
}

/// The columns that [`cells`] fills.
pub fn columns(title: &str, total: Amount) -> Vec<Column> {
    let columns = [
        Column::text(title),
        Column::large_bar(""),
        Column::number("Share"),
    ];
    columns.into_iter().chain(weight_column(total)).collect()
}

/// A name with a bar and its figure.
pub fn cells(name: Cell, figure: &Figure, tone: usize) -> Vec<Cell> {
    let share = figure.share();
    vec![
        name,
        share.map_or(Cell::default(), |_| Cell::share_bar(share, tone)),
        Cell::share(share).with_detail(figure.count.map(grouped).unwrap_or_default()),
        Cell::share(figure.weight_share),
    ]
}
