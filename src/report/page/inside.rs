//! What is seen from inside networks, with the methods side by side.

use strum::VariantArray;

use super::groups::{legend, protection_bar, state};
use crate::analysis::grade_counts::{Dimension, UNKNOWN};
use crate::analysis::inside::{Snapshot, Tally, side_by_side};
use crate::analysis::overview::Overview;
use crate::output::page::bar::TONES;
use crate::output::page::chart::{Chart, Series};
use crate::output::page::frame::{Section, Tile};
use crate::output::page::table::{Cell, Column, Table};
use crate::report::inside;
use crate::store::Method;
use crate::text::{counted, grouped, percent};

const MOST_ROWS: usize = 1000;
const MOST_POINTS: usize = 200;

pub fn tile(snapshot: &Snapshot) -> Option<Tile> {
    let share = snapshot.overall.share()?;
    Some(Tile {
        label: snapshot.method.title(),
        value: match snapshot.overall.is_too_few() {
            true => grouped(snapshot.overall.protected()),
            false => percent(share),
        },
        detail: format!(
            "protected, of {}",
            clients(snapshot.method, &snapshot.overall)
        ),
    })
}

pub fn headline(snapshot: &Snapshot) -> String {
    let [one, many] = snapshot.method.unit();
    match snapshot.overall.share().map(percent) {
        Some(_) if snapshot.overall.is_too_few() => format!(
            "Protected from forged answers: {} of {}, which is too few for a share.",
            snapshot.overall.protected(),
            clients(snapshot.method, &snapshot.overall)
        ),
        Some(share) => format!(
            "{share} of {} are protected from forged answers.",
            clients(snapshot.method, &snapshot.overall)
        ),
        None => format!(
            "There is no verdict for {}, and so no share.",
            counted(snapshot.overall.inconclusive, one, many)
        ),
    }
}

fn clients(method: Method, tally: &Tally) -> String {
    let [one, many] = method.unit();
    counted(tally.clients(), one, many)
}

/// `history` has the figures of earlier times too, or nothing.
pub fn section(overview: &Overview, history: &[Snapshot], by: Dimension) -> Option<Section> {
    let latest = &overview.inside;
    latest.first()?;
    let intro = format!(
        "Each method reaches other people, so they stand side by side and are never added up. {}",
        inside::explanation()
    );
    let mut section = Section::new("inside", "From inside networks", intro);
    for dimension in [Dimension::Isp, Dimension::Country] {
        let groups = side_by_side(latest, dimension);
        if !groups.is_empty() {
            section = section.with(table(dimension, &groups));
            let mut tallies = groups.iter().flat_map(|(_, tallies)| tallies);
            if tallies.any(|(_, tally)| !tally.is_too_few()) {
                section = section.with(legend());
            }
        }
    }
    section = (latest
        .iter()
        .map(|one| inside::summary(one, overview.reader.inputs)))
    .fold(section, Section::with_note);
    let charts = Method::VARIANTS
        .iter()
        .filter_map(|&method| chart(method, history, by));
    Some(charts.fold(section, Section::with))
}

fn table(dimension: Dimension, groups: &[(&str, Vec<(Method, &Tally)>)]) -> Table {
    let row = |name: &str, method: Method, tally: &Tally| {
        let interval = tally.interval_text().unwrap_or_default();
        let mut share = Cell::share(tally.share()).with_detail(interval);
        let mut bar = protection_bar(&tally.shares);
        if tally.is_too_few() {
            share = share.unranked();
            bar = Cell::default();
        }
        let remarks = [
            (tally.is_too_few() && tally.clients() > 0).then(|| "too few".into()),
            (method == Method::Browser && !tally.is_too_few())
                .then(|| counted(tally.results, "visit", "visits")),
            (tally.inconclusive > 0).then(|| format!("{} not known", grouped(tally.inconclusive))),
        ];
        let count = Cell::count(tally.clients())
            .with_detail(Vec::from_iter(remarks.into_iter().flatten()).join(", "));
        let faults = tally.shares.protection.commonest_faults(3);
        let (own, known) = tally.isp_resolvers();
        let own_share = crate::text::share(own as f64, known as f64);
        vec![
            Cell::text(name).with_detail(method.title()),
            count,
            bar,
            share,
            Cell::share(own_share).with_detail(tally.isp_resolvers_text().unwrap_or_default()),
            Cell::text(state(&tally.shares)).with_detail(faults.unwrap_or_default()),
        ]
    };
    let rows = groups.iter().flat_map(|(name, tallies)| {
        let tallies = tallies.iter();
        tallies.map(|&(method, tally)| row(name, method, tally))
    });
    let columns = vec![
        Column::text(dimension.title()),
        Column::number("Clients"),
        Column::bar("Protection"),
        Column::number("Protected"),
        Column::number("On ISP's resolver").minor(),
        Column::state("State and faults"),
    ];
    Table::interactive(
        &format!("From inside, by {}", dimension.title()),
        columns,
        Vec::from_iter(rows).into_iter(),
        MOST_ROWS,
        "`resurvey report --format json` has them all.",
    )
}

/// A line has no point where its clients are too few.
fn chart(method: Method, history: &[Snapshot], by: Dimension) -> Option<Chart> {
    let all = Vec::from_iter(history.iter().filter(|one| one.method == method));
    let [_, .., latest] = all[..] else {
        return None;
    };
    let stride = all.len().div_ceil(MOST_POINTS);
    let points = Vec::from_iter(all.iter().skip((all.len() - 1) % stride).step_by(stride));
    let share = |tally: &Tally| tally.share().filter(|_| !tally.is_too_few());
    let mut series = vec![Series {
        name: "All".into(),
        values: points.iter().map(|one| share(&one.overall)).collect(),
    }];
    let groups = side_by_side(std::slice::from_ref(latest), by);
    let names = groups.iter().map(|(name, _)| *name);
    for name in names.filter(|&name| name != UNKNOWN).take(TONES - 1) {
        let values = points.iter().map(|one| share(one.groups(by).get(name)?));
        series.push(Series {
            name: name.into(),
            values: values.collect(),
        });
    }
    series.retain(|series| series.values.iter().any(Option::is_some));
    let times = Vec::from_iter(points.iter().map(|one| one.until));
    let title = format!("{}: the share protected, by {}", method.title(), by.title());
    (!series.is_empty()).then(|| Chart::new(&title, &times, &series, percent))
}
