//! How many resolvers are still open, and in which networks.

use super::remedies;
use crate::analysis::access::AccessCounts;
use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::trend::Point;
use crate::output::page::frame::{Section, Tile};
use crate::output::page::table::{Cell, Column, Table};
use crate::report::access::COLUMNS;
use crate::text::grouped;

const MOST_NETWORKS: usize = 1000;

/// How many more are open. That needs the access of some to be known both times.
fn change(before: AccessCounts, after: AccessCounts) -> Option<f64> {
    (before.known() > 0 && after.known() > 0).then(|| after.open() as f64 - before.open() as f64)
}

fn signed(change: f64) -> String {
    format!(
        "{}{}",
        super::groups::sign(change),
        grouped(change.abs() as u64)
    )
}

pub fn tiles(access: AccessCounts, previous: Option<&Point>) -> Vec<Tile> {
    let counts = COLUMNS.into_iter().zip(access.cells());
    let tiles = counts.map(|(label, value)| Tile {
        label,
        value,
        detail: format!("of {}", grouped(access.total())),
    });
    let change = previous.and_then(|point| {
        Some(Tile {
            label: "Change",
            value: signed(change(point.grade_counts.overall.access, access)?),
            detail: format!("open, since run {}", point.run.id),
        })
    });
    tiles.chain(change).collect()
}

pub fn section(counts: &GradeCounts, previous: Option<&Point>) -> Section {
    let intro = "A closed resolver turns strangers away. A silent one gave no reply while other hosts did: it may be behind a firewall, or switched off.";
    let mut section = Section::new("open", "Still open", intro);
    let (networks, dimension) = (counts.access_by_network(), counts.network_dimension());
    let most = networks.first().map_or(0, |(_, access)| access.open());
    let rows = networks.iter().map(|&(name, access)| {
        let before = previous.and_then(|point| point.grade_counts.group(dimension, name));
        let bar = Cell::share_bar(crate::text::share(access.open() as f64, most as f64), 3);
        let cells = AccessCounts::kinds().map(|kind| Cell::count(access.get(kind)));
        let change = Cell::number(
            before.and_then(|before| change(before.access, access)),
            signed,
        );
        [Cell::text(name), bar]
            .into_iter()
            .chain(cells)
            .chain([change])
            .collect()
    });
    let columns = [Column::text("Network"), Column::bar("")]
        .into_iter()
        .chain(COLUMNS.map(Column::number));
    let columns = columns.chain(previous.map(|_| Column::number("Change in open")));
    if !networks.is_empty() {
        let rest = "`resurvey report --format csv` has them all.";
        section = section.with(
            Table::interactive("Networks", columns.collect(), rows, MOST_NETWORKS, rest).wide(),
        );
    }
    let remedy =
        Cell::text("How to close a resolver").opening_to(remedies::for_key("open-resolver", &[]));
    section.with(Table::fixed(
        "Remedy",
        vec![Column::text("")],
        [vec![remedy]],
    ))
}
