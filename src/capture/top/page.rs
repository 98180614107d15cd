//! The busiest objects of a capture, and the studies of them, as a page.

use std::net::Ipv4Addr;

use anyhow::Result;
use clap::ValueEnum;
use ipnet::Ipv4Net;

use super::feature_names::Set;
use super::{Key, RateHistory, Study, TopTracker, View};
use crate::clock;
use crate::input::holders::HolderTable;
use crate::output::page::anonymise::registered_domain;
use crate::output::page::chart::{Chart, Series};
use crate::output::page::frame::{Page, Section, Tile};
use crate::output::page::map::{Grid, Map, Shading};
use crate::output::page::table::{Cell, Column, Table};
use crate::output::{self, Columns, Kind, columns};
use crate::text::{counted, grouped, percent, share};

const MOST_ROWS: usize = 100;
/// The columns that hold a share. The first has a bar as well.
const SHARES: [&str; 7] = [
    "share",
    "empty_share",
    "data",
    "nodata",
    "nxd",
    "err",
    "valid",
];
/// A phone has room for this many columns side by side.
const NARROW: usize = 3;
/// The headings of the columns whose names are not plain words.
const HEADINGS: [(&str, &str); 27] = [
    ("hits", "Count"),
    ("error", "May be more by"),
    ("srcips", "Resolvers"),
    ("qnamesa", "Names"),
    ("asns", "ASes"),
    ("delay", "Delay (ms)"),
    ("data", "With data"),
    ("nodata", "No data"),
    ("nxd", "No such name"),
    ("err", "Errors"),
    ("qdots", "Mean labels"),
    ("tlds", "TLDs"),
    ("eslds", "Domains"),
    ("qnames", "Names"),
    ("valid", "Valid names"),
    ("ttl", "TTL (s)"),
    ("size", "Size (bytes)"),
    ("root", "From the root"),
    ("tld", "From TLDs"),
    ("unmin", "Not minimised"),
    ("before", "TTL before"),
    ("after", "TTL after"),
    ("empty_aaaa", "Empty answers"),
    ("empty_share", "Share empty"),
    ("a_ttl", "TTL of A"),
    ("negative_ttl", "Negative TTL"),
    ("new_data", "New data"),
];

pub fn render(
    tracker: &TopTracker,
    holders: Option<&HolderTable>,
    anonymise: bool,
) -> Result<String> {
    let timeline = &tracker.timeline;
    let total = timeline.total(0);
    let servers = tracker
        .table(Key::Srvip)
        .map(super::Table::ranked)
        .unwrap_or_default();
    let mut sections = Vec::from_iter(
        traffic(timeline)
            .into_iter()
            .chain(map(&servers, anonymise)),
    );
    for table in tracker.tables() {
        sections.push(busiest(table, anonymise));
    }
    for &view in View::value_variants()
        .iter()
        .filter(|&&view| view != View::As || holders.is_some())
    {
        let [id, title, subject, intro] = wording(view);
        let study = view.study(tracker, holders);
        let section = Section::new(id, title, intro);
        sections.push(if study.rows.is_empty() {
            section.with_note("The capture shows none.")
        } else {
            section.with(table(
                title,
                subject,
                &study,
                anonymise && matches!(view, View::Ttl | View::Aaaa),
            ))
        });
    }
    let tile = |(line, (label, _)): (usize, (&'static str, _))| Tile {
        label,
        value: grouped(timeline.total(line)),
        detail: share(timeline.total(line) as f64, total as f64).map_or(String::new(), percent),
    };
    let span = |(first, last): (u64, u64)| {
        let [first, last] = [first, last].map(|time| clock::format((time / 1000) as i64));
        format!("The capture runs from {first} to {last}.")
    };
    let inexact = tracker.tables().iter().filter(|table| !table.is_exact());
    let page = Page {
        title: "The busiest objects".into(),
        headline: format!(
            "{} of {} went to the busiest {}.",
            percent(
                share(
                    servers
                        .iter()
                        .take(10)
                        .map(|server| server.hits() as f64)
                        .sum(),
                    total as f64
                )
                .unwrap_or(0.0)
            ),
            counted(total, "transaction", "transactions"),
            counted(servers.len().min(10) as u64, "server", "servers")
        ),
        lead: timeline
            .span
            .map_or("The capture holds no DNS.".into(), span),
        tiles: RateHistory::LINES
            .into_iter()
            .enumerate()
            .map(tile)
            .collect(),
        caveats: inexact
            .map(|table| {
                format!(
                    "Not all {} fitted, so their counts are lower bounds.",
                    subject(table.key)[1]
                )
            })
            .collect(),
        sections,
        footer:
            "Times are UTC, delays are in milliseconds, and TTLs in seconds. The method is that of \
                 DNS Observatory: The Big Picture of the DNS."
                .into(),
    };
    Ok(page.into_html(anonymise)?)
}

/// A study's id, its title, what its rows are of, and its introduction.
fn wording(view: View) -> [&'static str; 4] {
    match view {
        View::As => [
            "as",
            "Networks",
            "Network",
            "Who announces the servers' addresses.",
        ],
        View::Qtypes => [
            "qtypes",
            "Query types",
            "Type",
            "What each type of query gets.",
        ],
        View::Delays => [
            "delays",
            "Response delays",
            "Group",
            "Servers by their median delay, their rank and their role.",
        ],
        View::Qmin => [
            "qmin",
            "Minimisation",
            "Resolver",
            "A resolver that shows the root or a TLD a long name does not minimise.",
        ],
        View::Ttl => [
            "ttl",
            "TTL changes",
            "Name",
            "A TTL is often lowered before a move, and raised after it.",
        ],
        View::Aaaa => [
            "aaaa",
            "Empty AAAA answers",
            "Name",
            "The quotient is the A record's TTL over the negative TTL.",
        ],
    }
}

/// What a key counts by: as a heading, and in the plural.
fn subject(key: Key) -> [&'static str; 2] {
    match key {
        Key::Srvip => ["Server", "servers"],
        Key::Etld => ["Suffix", "public suffixes"],
        Key::Esld => ["Domain", "domains"],
        Key::Qname => ["Name", "names"],
        Key::Qtype => ["Type", "query types"],
        Key::Rcode => ["Code", "response codes"],
        Key::Aafqdn => ["Name", "names in authoritative answers"],
        Key::Srcsrv => ["Resolver and server", "pairs of resolver and server"],
    }
}

fn traffic(timeline: &RateHistory) -> Option<Section> {
    let rates = Some(timeline.rates()).filter(|rates| rates.len() > 1)?;
    let times = Vec::from_iter(rates.iter().map(|(second, _)| *second as i64 * 1000));
    let line = |(index, (name, _)): (usize, (&str, _))| Series {
        name: name.into(),
        values: rates.iter().map(|(_, rates)| Some(rates[index])).collect(),
    };
    let lines = Vec::from_iter(RateHistory::LINES.into_iter().enumerate().map(line));
    let chart = Chart::new("Transactions a second", &times, &lines, decimal);
    Some(
        Section::new(
            "traffic",
            "Traffic",
            "A transaction is a query with its response.",
        )
        .with(chart),
    )
}

fn map(servers: &[&super::Object], anonymise: bool) -> Option<Section> {
    let counts: Vec<(Ipv4Addr, [u64; 2])> = servers
        .iter()
        .filter_map(|server| Some((server.name.parse().ok()?, [1, server.hits()])))
        .collect();
    let first = counts.first()?.0;
    let shared_bits = counts
        .iter()
        .map(|(address, _)| (address.to_bits() ^ first.to_bits()).leading_zeros())
        .min()?;
    let block = Ipv4Net::new(first, shared_bits as u8).ok()?;
    let grid = Grid::new(block, if anonymise { 24 } else { 32 }).coarse_enough_for(counts.len());
    let layers = [
        ("Servers in each cell", Shading::Count(0)),
        ("Transactions in each cell", Shading::Count(1)),
    ];
    let describe = |[servers, hits]: [u64; 2]| {
        format!(
            "{}, {}",
            counted(servers, "server", "servers"),
            counted(hits, "transaction", "transactions")
        )
    };
    let intro = format!(
        "{} along a Hilbert curve. Each cell is a /{}.",
        grid.block(),
        grid.cell_length()
    );
    Some(
        Section::new("map", "Server addresses", intro)
            .with(Map::new(grid, &counts, &layers, describe)),
    )
}

struct BusiestRow {
    key: Box<str>,
    hits: u64,
    share: Option<f64>,
    error: u64,
    srcips: u64,
    qnamesa: u64,
}

impl BusiestRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key, hits, share, error, srcips, qnamesa,
        }
    }
}

fn busiest(objects: &super::Table, anonymise: bool) -> Section {
    let rows = objects
        .ranked()
        .into_iter()
        .take(MOST_ROWS)
        .map(|object| BusiestRow {
            key: object.name.clone(),
            hits: object.hits(),
            share: objects.share(object.hits()),
            error: object.error,
            srcips: object.features.distinct(Set::Srcips),
            qnamesa: object.features.distinct(Set::Qnamesa),
        });
    let study = Study::of(BusiestRow::columns(), Some(rows.collect()));
    let [one, many] = subject(objects.key);
    let title = format!("Busiest {many}");
    let intro = format!("Up to {MOST_ROWS}, by their count of transactions.");
    let has_names = matches!(
        objects.key,
        Key::Etld | Key::Esld | Key::Qname | Key::Aafqdn
    );
    Section::new(<&str>::from(objects.key), &title, intro).with(table(
        &title,
        one,
        &study,
        anonymise && has_names,
    ))
}

fn heading(name: &str) -> String {
    match HEADINGS.iter().find(|(other, _)| *other == name) {
        Some((_, heading)) => (*heading).into(),
        None => name[..1].to_uppercase() + &name[1..],
    }
}

/// `subject` heads the column of keys, and `cuts_names` says that those are names to anonymise.
fn table(title: &str, subject: &str, Study { columns, rows }: &Study, cuts_names: bool) -> Table {
    let names = Vec::from_iter(columns.iter().map(|column| column.name.as_str()));
    let bar = names.iter().position(|name| SHARES[..2].contains(name));
    let headings = columns
        .iter()
        .map(|column| match (&*column.name, column.kind) {
            ("key", _) => Column::text(subject),
            (name, Kind::Integer | Kind::Real) => Column::number(&heading(name)),
            (name, _) => Column::text(&heading(name)),
        });
    let bar = bar.filter(|_| names.len() <= 2 * NARROW + 1);
    let cells = |row: &Vec<output::Cell>| {
        let cells = names
            .iter()
            .zip(row)
            .map(|(name, value)| cell(name, value, cuts_names));
        cells
            .chain(bar.map(|index| Cell::share_bar(row[index].number(), 0)))
            .collect()
    };
    let table = Table::interactive(
        title,
        headings
            .chain(bar.map(|_| Column::bar("").minor()))
            .collect(),
        rows.iter().map(cells),
        MOST_ROWS,
        "--view gives them all.",
    );
    if names.len() > NARROW {
        table.wide()
    } else {
        table
    }
}

fn cell(name: &str, value: &output::Cell, cuts_names: bool) -> Cell {
    match value {
        output::Cell::Text(text) if cuts_names && name == "key" => {
            Cell::text(&registered_domain(text))
        }
        output::Cell::Text(text) => Cell::text(text),
        output::Cell::Words(words) => Cell::text(&words.join(" ")),
        output::Cell::Boolean(holds) => Cell::text(if *holds { "yes" } else { "no" }),
        _ if SHARES.contains(&name) => Cell::share(value.number()),
        _ => Cell::number(value.number(), decimal),
    }
}

fn decimal(number: f64) -> String {
    if number.fract() == 0.0 || number >= 100.0 {
        return grouped(number.round() as u64);
    }
    // A delay of some microseconds must not read as none.
    let decimals = if number < 0.01 { 3 } else { 2 };
    format!("{number:.decimals$}")
}
