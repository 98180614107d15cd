//! Where the resolvers were found: the funnel, the upstreams and the map.

use strum::VariantArray;

use crate::analysis::coverage::Coverage;
use crate::analysis::figure::Figure;
use crate::analysis::overview::Overview;
use crate::analysis::summary::SurveySummary;
use crate::analysis::upstreams::{Access, ForwarderCount, UpstreamHolder};
use crate::output::page::frame::Section;
use crate::output::page::map::{Grid, Map, Shading};
use crate::output::page::table::{Cell, Column, Table};
use crate::scan::Class;
use crate::text::{counted, grouped};

const MOST_UPSTREAMS: usize = 100;
const MOST_PREFIXES: usize = 100;

pub fn funnel(summary: &SurveySummary) -> Section {
    let columns = |title| {
        let columns = [
            Column::text(title),
            Column::large_bar(""),
            Column::number("Count"),
            Column::number("Share"),
        ];
        columns
            .into_iter()
            .chain(
                summary
                    .population
                    .map(|_| Column::number("In all addresses")),
            )
            .collect()
    };
    let cells = |figure: &Figure, name: Cell, whole: u64| {
        let estimate = figure
            .count
            .and_then(|count| summary.estimate(count))
            .map(|numbers| numbers.map(grouped));
        vec![
            name,
            Cell::share_bar(
                crate::text::share(figure.count.unwrap_or(0) as f64, whole as f64),
                0,
            ),
            Cell::count(figure.count.unwrap_or(0)),
            Cell::share(figure.share()),
            estimate.map_or(Cell::default(), |[about, low, high]| {
                Cell::text(&about).with_detail(format!("{low} to {high}"))
            }),
        ]
    };
    let steps = summary.funnel_figures();
    let classes = summary.class_figures();
    // Beside all that were probed, every later step would be a sliver.
    let widest = steps
        .iter()
        .skip(1)
        .filter_map(|figure| figure.count)
        .max()
        .unwrap_or(0);
    let steps = steps
        .iter()
        .skip(1)
        .filter(|figure| figure.count.is_some())
        .map(|figure| {
            let mut cells = cells(figure, Cell::text(&figure.label), widest);
            cells[3] = Cell::share(figure.share()).with_detail(format!("of {}", figure.of.0));
            cells
        });
    let classes = classes.iter().zip(Class::VARIANTS).map(|(figure, class)| {
        cells(
            figure,
            Cell::text(&figure.label).with_detail(class.meaning()),
            figure.of.1,
        )
    });
    let probed = counted(summary.probed(), "address was", "addresses were");
    let coverage = Coverage::of(summary)
        .map(|coverage| format!(" {} {}", coverage.describe(), coverage.method));
    let intro = format!(
        "{probed} probed, each for a name of its own that only the survey's server can answer.{}",
        coverage.unwrap_or_default()
    );
    Section::new("funnel", "From probed to graded", intro)
        .with(Table::fixed("Funnel", columns("Step"), steps))
        .with(Table::fixed(
            "Classes",
            columns("Class, as a share of the responders"),
            classes,
        ))
}

pub fn uniform(summary: &SurveySummary) -> Option<Section> {
    let uniform = Some(&summary.uniform).filter(|uniform| !uniform.prefixes.is_empty())?;
    let columns = vec![
        Column::text("Responders"),
        Column::number("Count"),
        Column::number("Protected"),
        Column::number("Validating (2013)"),
    ];
    let rows = [
        ("With these prefixes", uniform.with),
        ("Without them", uniform.without),
    ]
    .map(|(name, tally)| {
        vec![
            Cell::text(name),
            Cell::count(tally.responders),
            Cell::share(tally.protected_known_share)
                .with_detail(format!("of {} with a verdict", grouped(tally.known))),
            Cell::share(tally.validating_resolving_share),
        ]
    });
    let prefixes = Table::interactive(
        "Prefixes",
        vec![Column::text("Prefix"), Column::number("Responders")],
        (uniform.prefixes.iter())
            .map(|found| vec![Cell::text(&found.prefix), Cell::count(found.responders)]),
        MOST_PREFIXES,
        "`resurvey report --format json` has them all.",
    );
    let intro = "In these prefixes nearly every address answers alike. Each is most likely one machine, or a router that redirects port 53.";
    Some(
        Section::new("uniform", "Whole networks that answer", intro)
            .with(Table::fixed("Shares with and without them", columns, rows))
            .with(prefixes),
    )
}

fn access_label(access: Access) -> &'static str {
    match access {
        Access::Open => "Open",
        Access::Closed => "Only through forwarders",
        Access::NotProbed => "Not probed",
    }
}

pub fn upstreams(overview: &Overview) -> Option<Section> {
    let upstreams = overview
        .upstreams
        .as_ref()
        .filter(|upstreams| !upstreams.all.is_empty())?;
    let forwarders: u64 = upstreams
        .all
        .iter()
        .map(|upstream| u64::from(upstream.forwarders))
        .sum();
    let rows = upstreams.all.iter().map(|upstream| {
        let holder = overview.reader.holder(upstream.address).into_iter();
        let holder = Vec::from_iter(
            holder
                .flat_map(|holder| {
                    [
                        holder.asn.map(|asn| format!("AS{asn}")),
                        holder.organisation.clone(),
                    ]
                })
                .flatten(),
        );
        let share = Some(f64::from(upstream.forwarders) / forwarders as f64);
        vec![
            Cell::text(&upstream.address.to_string()).with_detail(holder.join(" ")),
            Cell::text(access_label(upstream.access)),
            Cell::share_bar(share, 0),
            Cell::count(upstream.forwarders.into()),
            Cell::share(share),
        ]
    });
    let columns = vec![
        Column::text("Upstream"),
        Column::text("Reached"),
        Column::bar(""),
        Column::number("Forwarders"),
        Column::number("Share").minor(),
    ];
    let largest = Table::interactive(
        "Upstreams",
        columns,
        rows,
        MOST_UPSTREAMS,
        "`resurvey report --upstreams` has them all.",
    );

    let rows = ForwarderCount::VARIANTS
        .iter()
        .zip(["One forwarder", "Several (2 to 9)", "Many (10 or more)"])
        .map(|(&forwarder_count, label)| {
            [Cell::text(label)]
                .into_iter()
                .chain(
                    Access::VARIANTS
                        .iter()
                        .map(|&access| Cell::count(upstreams.count(forwarder_count, access))),
                )
                .collect()
        });
    let columns = [Column::text("Upstreams with")].into_iter().chain(
        Access::VARIANTS
            .iter()
            .map(|&access| Column::number(access_label(access))),
    );
    let intro = format!(
        "{} passed the probe on, to {}. Shares are of those forwarders.",
        counted(forwarders, "responder", "responders"),
        counted(
            upstreams.all.len() as u64,
            "upstream resolver",
            "upstream resolvers"
        )
    );
    let mut section = Section::new("upstreams", "Upstream resolvers", intro);
    if !upstreams.holders.is_empty() {
        section = section
            .with(holders(&upstreams.holders))
            .with_note(upstreams.describe_owners());
    }
    Some(
        section
            .with(largest)
            .with(Table::fixed("Kinds of upstream", columns.collect(), rows)),
    )
}

fn holders(holders: &[UpstreamHolder]) -> Table {
    let rows = holders.iter().map(|holder| {
        let counts = [holder.forwarders, holder.own_network, holder.third_party];
        let name =
            Cell::text(&holder.name).with_detail(counted(holder.addresses, "address", "addresses"));
        [name].into_iter().chain(counts.map(Cell::count)).collect()
    });
    let columns = [Column::text("Holder")]
        .into_iter()
        .chain(["Forwarders", "In its own network", "In others"].map(Column::number));
    Table::interactive(
        "Holders",
        columns.collect(),
        rows,
        MOST_UPSTREAMS,
        "`resurvey report --format csv` has them all.",
    )
}

pub fn map(overview: &Overview, anonymise: bool) -> Option<Section> {
    let map = overview.map.as_ref()?;
    let cells = map
        .prefix
        .subnets(map.cell_length)
        .ok()?
        .zip(&map.cells)
        .filter(|(_, cell)| cell.responders > 0);
    let is_measured = overview.grade_counts.overall.protection.not_measured == 0;
    let word = if is_measured {
        "protected"
    } else {
        "validating"
    };
    let counts = Vec::from_iter(cells.map(|(block, cell)| {
        let (known, good) = match is_measured {
            true => (cell.known, cell.protected),
            false => (cell.resolving, cell.validating),
        };
        (block.addr(), [cell.responders, known, good].map(u64::from))
    }));
    // A cell's place gives its address away as surely as a label does.
    let finest = if anonymise { 24 } else { 32 };
    let grid = Grid::new(map.prefix, finest.min(map.cell_length)).coarse_enough_for(counts.len());
    let who = if overview.survey.is_some() {
        "Responders"
    } else {
        "Resolvers"
    };
    let titles = [
        format!("{who} in each cell"),
        format!("Share {word}, of those with a verdict"),
    ];
    let layers = [
        (&*titles[0], Shading::Count(0)),
        (&*titles[1], Shading::Share(2, 1)),
    ];
    let layers = &layers[..=usize::from(counts.iter().any(|(_, counts)| counts[1] > 0))];
    let describe = |counts: [u64; 3]| match counts.map(grouped) {
        [all, ..] if counts[1] == 0 => format!("{all} in all, none with a verdict"),
        [all, known, good] => format!("{all} in all, {known} with a verdict, {good} {word}"),
    };
    let intro = format!(
        "{} along a Hilbert curve, which keeps neighbouring addresses together. Each cell is a /{}, and a blank one is empty.",
        grid.block(),
        grid.cell_length()
    );
    (!counts.is_empty()).then(|| {
        Section::new("map", "Address space", intro).with(Map::new(grid, &counts, layers, describe))
    })
}
