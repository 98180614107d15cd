//! Who protects their clients from forged answers, and the causes of what is wrong.

use strum::VariantArray;

use crate::analysis::amount::Amount;
use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::protection::ProtectionLevel;
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};
use crate::text::grouped;

/// What the shares are shares of, in a sentence.
pub fn denominators(total: Amount) -> String {
    let weight = format!(
        " Shares by weight are of the {} with a weight.",
        grouped(total.weighted)
    );
    format!(
        "Shares are of the {} graded.{}",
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

pub fn levels(grade_counts: &GradeCounts) -> Option<Section> {
    let shares = &grade_counts.overall.protection;
    let measured = Some(shares.measured()).filter(|measured| measured.count > 0)?;
    let rows = ProtectionLevel::VARIANTS.iter().map(|&level| {
        (
            level.label(),
            level.meaning(),
            tone(level),
            shares.get(level),
        )
    });
    let section = Section::new("protection", "Who is protected", denominators(measured));
    Some(section.with(table("Protection", measured, rows)))
}

pub fn causes(grade_counts: &GradeCounts) -> Option<Section> {
    let shares = &grade_counts.overall.protection;
    let causes = Some(shares.causes()).filter(|causes| !causes.is_empty())?;
    let rows = causes.into_iter().map(|(cause, amount)| {
        let level = match cause.needs_mending() {
            true => ProtectionLevel::Unprotected,
            false => ProtectionLevel::Unknown,
        };
        (cause.into(), cause.summary(), tone(level), amount)
    });
    let intro = format!(
        "{} A resolver may have several causes. Those in grey need no mending.",
        denominators(shares.measured())
    );
    let section = Section::new("causes", "What is wrong", intro);
    Some(section.with(table("Cause", shares.measured(), rows)))
}

/// A bar for each name, with its meaning, its tone and its amount.
pub fn table<'a>(
    title: &'static str,
    total: Amount,
    rows: impl Iterator<Item = (&'a str, &'a str, usize, Amount)>,
) -> Table {
    let columns = [
        Column::text(title),
        Column::large_bar(""),
        Column::number("Share"),
    ];
    let rows = rows.map(|(name, meaning, tone, amount)| {
        let [by_count, by_weight] = amount.shares_of(total);
        vec![
            Cell::text(name).with_detail(meaning),
            Cell::share_bar(by_count, tone),
            Cell::share(by_count).with_detail(grouped(amount.count)),
            Cell::share(by_weight),
        ]
    });
    let columns = columns.into_iter().chain(weight_column(total));
    Table::fixed(title, columns.collect(), rows)
}
