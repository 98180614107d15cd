//! Protection by ISP, network type, AS, country or software.

use super::protection::tone;
use crate::analysis::grade_counts::{Dimension, GradeCounts};
use crate::analysis::protection::ProtectionLevel;
use crate::analysis::shares::Shares;
use crate::analysis::trend::Point;
use crate::output::page::bar::{Bar, Legend};
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};
use crate::text::{self, grouped};

/// How far the share that is protected has moved, by count.
pub fn change(before: &Shares, after: &Shares) -> Option<f64> {
    Some(after.protection.protected()[0]? - before.protection.protected()[0]?)
}

pub fn sign(change: f64) -> &'static str {
    match change {
        0.0 => "",
        ..0.0 => "−",
        _ => "+",
    }
}

/// A change of share in percentage points.
pub fn points(change: f64) -> String {
    format!("{}{:.1}", sign(change), change.abs() * 100.0)
}

/// A group's state in a word that can be searched for.
pub fn state(shares: &Shares) -> &'static str {
    let protection = &shares.protection;
    let levels = ProtectionLevel::KNOWN
        .into_iter()
        .filter(|&level| protection.get(level).count > 0);
    match Vec::from_iter(levels)[..] {
        [] if protection.not_measured > 0 => "not measured",
        [] => "not known",
        [level] => level.into(),
        _ => "mixed",
    }
}

/// The columns that [`share_cells`] fills.
pub fn share_columns(weighted: bool) -> impl Iterator<Item = Column> {
    let columns = [
        Column::number("Resolvers"),
        Column::bar("Protection"),
        Column::number("Protected"),
    ];
    columns
        .into_iter()
        .chain(weighted.then(|| Column::number("By weight")))
        .chain([Column::number("Validating (2013)").minor()])
}

pub fn share_cells(shares: &Shares, weighted: bool) -> impl Iterator<Item = Cell> {
    let [by_count, by_weight] = shares.protection.protected();
    let weight = text::weight(shares.protection.known().weight);
    let unknown = match shares.protection.unknown() {
        0 => String::new(),
        unknown => format!("{} not known", grouped(unknown)),
    };
    let cells = [
        Cell::count(shares.count()).with_detail(unknown),
        protection_bar(shares),
        Cell::share(by_count),
    ];
    let by_weight = weighted.then(|| {
        Cell::share(by_weight)
            .with_detail(by_weight.map_or(String::new(), |_| format!("of {weight}")))
    });
    cells
        .into_iter()
        .chain(by_weight)
        .chain([Cell::share(shares.validating()[0])])
}

pub fn protection_bar(shares: &Shares) -> Cell {
    let part = |&level: &ProtectionLevel| {
        (
            tone(level),
            level.label(),
            shares.protection.get(level).count as f64,
        )
    };
    let share = shares.protection.protected()[0];
    let parts = ProtectionLevel::KNOWN.each_ref().map(part);
    share.map_or(Cell::default(), |_| Cell::bar(Bar::stacked(&parts), share))
}

pub fn legend() -> Legend {
    let levels = ProtectionLevel::KNOWN.iter();
    Legend {
        names: levels.map(|&level| (tone(level), level.label())).collect(),
    }
}

pub fn section(
    dimension: Dimension,
    grade_counts: &GradeCounts,
    previous: Option<&Point>,
) -> Section {
    let (id, title, column, limit) = match dimension {
        Dimension::Isp => ("isp", "ISPs", "ISP", 1000),
        Dimension::Network => ("network", "Network types", "Type", 50),
        Dimension::Asn => ("asn", "Autonomous systems", "AS", 250),
        Dimension::Country => ("country", "Countries", "Country", 250),
        Dimension::Software => ("software", "Software", "Program", 50),
    };
    let groups = grade_counts.groups(dimension);
    let weighted = grade_counts.overall.total().weighted > 0;
    let columns = [Column::text(column), Column::state("State")]
        .into_iter()
        .chain(share_columns(weighted))
        .chain(previous.map(|_| Column::number("Change").minor()));
    let rows = groups.iter().map(|&(name, shares)| {
        let change =
            previous.and_then(|point| change(point.grade_counts.group(dimension, name)?, shares));
        [Cell::text(name), Cell::text(state(shares))]
            .into_iter()
            .chain(share_cells(shares, weighted))
            .chain([Cell::number(change, points)])
            .collect()
    });
    let mut intro = format!(
        "Shares are of the resolvers with a verdict in each row{}.",
        if weighted {
            ", or of their total weight"
        } else {
            ""
        }
    );
    intro.extend(previous.map(|point| {
        format!(
            " Change is that of the protected share, in percentage points by count, since run {}.",
            point.run.id
        )
    }));
    if dimension == Dimension::Software {
        intro += " The program is what a resolver says when asked for version.bind, which need not be true.";
    }
    let table = Table::interactive(
        title,
        columns.collect(),
        rows,
        limit,
        "The largest come first, and `resurvey report --format json` has them all.",
    );
    Section::new(id, title, intro).with(table).with(legend())
}
