//! The page of `capture sizes`.

use anyhow::Result;
use askama::Template;

use super::{Case, Distribution, Limits, Sizes, THRESHOLDS};
use crate::output::page::bar::{Bar, Legend};
use crate::output::page::frame::{Page, Section, Tile};
use crate::output::page::table::{Cell, Column, Table};
use crate::text::{grouped, percent};

/// The sizes between the thresholds.
const BANDS: [&str; 4] = ["Up to 512 bytes", "Up to 1,232", "Up to 1,472", "Larger"];
/// The threshold of the headline.
const USUAL_LIMIT: usize = THRESHOLDS[1];

pub fn render(sizes: &Sizes, limits: Option<&Limits>) -> Result<String> {
    let whole: Vec<&Case> = sizes
        .cases
        .iter()
        .filter(|case| case.with_additional)
        .collect();
    let over = |case: &Case| {
        case.sizes
            .share_over(USUAL_LIMIT)
            .map_or("–".into(), percent)
    };
    let limit = bytes(USUAL_LIMIT as f64);
    let largest = whole
        .iter()
        .skip(1)
        .max_by_key(|case| case.algorithm.map(|algorithm| algorithm.signature));
    let headline = match whole
        .first()
        .zip(largest)
        .filter(|_| sizes.counts.answers > 0)
    {
        Some((captured, signed)) => format!(
            "Signed with {}, {} of these answers would be over {limit} bytes; {} are now",
            signed.signing(),
            over(signed),
            over(captured)
        ),
        None => "There is no whole answer in the capture".into(),
    };
    let tile = |case: &&Case| Tile {
        label: case.signing(),
        value: over(case),
        detail: format!("over {limit} bytes"),
    };
    let mut sections = vec![thresholds(sizes), statistics(sizes)];
    sections.extend(limits.map(|limits| resolvers(sizes, limits)));
    sections.extend((sizes.counts.answers > 0).then(|| distributions(sizes)));
    let page = Page {
        title: "Answer sizes".into(),
        headline,
        lead: format!("The sizes of {}, as captured and as they would be with DNSSEC.", sizes.describe()),
        tiles: whole.iter().map(tile).collect(),
        caveats: sizes.caveats(),
        sections,
        footer: "The model is that of Rikitake, Nogawa, Tanaka, Nakao and Shimojo, An Analysis of DNSSEC Transport \
                 Overhead Increase. Sizes are those of the DNS message, without IP, UDP or TCP."
            .into(),
    };
    Ok(page.into_html(false)?)
}

fn bytes(size: f64) -> String {
    grouped(size.round() as u64)
}

/// A row for each case.
fn table(
    name: &str,
    sizes: &Sizes,
    columns: Vec<Column>,
    cells: impl Fn(&Distribution) -> Vec<Cell>,
) -> Table {
    let row = |case: &Case| {
        let title = Cell::text(case.signing())
            .with_detail(format!("{} additional records", case.additional()));
        [title].into_iter().chain(cells(&case.sizes)).collect()
    };
    Table::fixed(
        name,
        [Column::text("Signing")]
            .into_iter()
            .chain(columns)
            .collect(),
        sizes.cases.iter().map(row),
    )
    .wide()
}

fn thresholds(sizes: &Sizes) -> Section {
    let columns =
        THRESHOLDS.map(|threshold| Column::number(&format!("Over {}", bytes(threshold as f64))));
    let cells = |sizes: &Distribution| {
        let over = THRESHOLDS.map(|threshold| sizes.share_over(threshold));
        let edges: Vec<f64> = [sizes.share_over(0)]
            .into_iter()
            .chain(over)
            .flatten()
            .chain([0.0])
            .collect();
        let bands: Vec<_> = BANDS
            .into_iter()
            .zip(edges.windows(2))
            .enumerate()
            .map(|(tone, (name, pair))| (tone, name, pair[0] - pair[1]))
            .collect();
        over.map(Cell::share)
            .into_iter()
            .chain([Cell::bar(Bar::stacked(&bands), None)])
            .collect()
    };
    let intro = "UDP carries 512 bytes without EDNS. Past 1,232 it may be fragmented in IPv6, and past 1,472 in IPv4.";
    let title = "Share over each limit";
    Section::new("limits", title, intro)
        .with(Legend {
            names: BANDS.into_iter().enumerate().collect(),
        })
        .with(table(
            title,
            sizes,
            columns
                .into_iter()
                .chain([Column::bar("Answers")])
                .collect(),
            cells,
        ))
}

fn statistics(sizes: &Sizes) -> Section {
    let title = "Size in bytes";
    let columns = ["Mean", "Deviation", "Maximum"].map(Column::number).into();
    let cells = |sizes: &Distribution| {
        let figures = [
            sizes.mean(),
            sizes.deviation(),
            sizes.max().map(|max| max as f64),
        ];
        figures.map(|figure| Cell::number(figure, bytes)).into()
    };
    Section::new(
        "bytes",
        title,
        "A server may leave out additional records to make an answer fit.",
    )
    .with(table(title, sizes, columns, cells))
}

fn resolvers(sizes: &Sizes, limits: &Limits) -> Section {
    let title = "Share too large for UDP";
    let columns = Limits::TITLES.map(Column::number).into();
    Section::new(
        "resolvers",
        title,
        format!("The run has {}.", limits.describe()),
    )
    .with(table(title, sizes, columns, |sizes| {
        limits.shares(sizes).map(Cell::share).into()
    }))
    .with_note("The last two columns spread the answers evenly over all graded resolvers.")
}

fn distributions(sizes: &Sizes) -> Section {
    let axis = Axis::reaching(
        sizes
            .cases
            .iter()
            .filter_map(|case| case.sizes.max())
            .max()
            .unwrap_or(0),
    );
    let mut section = Section::new(
        "distributions",
        "Distributions",
        "Sizes are in bytes, on a logarithmic axis.",
    );
    let mut pairs = sizes.cases.chunks(2);
    let captured = pairs.next().unwrap_or_default();
    for signed in pairs {
        let cases = Vec::from_iter(captured.iter().chain(signed));
        let name = signed[0].signing();
        let up_to = |sizes: &Distribution, size| 1.0 - sizes.share_over(size).unwrap_or(0.0);
        section = section
            .with(axis.plot(
                format!("{name}: answers of each size"),
                &cases,
                4,
                |sizes, from, to| up_to(sizes, to) - up_to(sizes, from),
            ))
            .with(axis.plot(
                format!("{name}: answers up to each size"),
                &cases,
                32,
                |sizes, _, to| up_to(sizes, to),
            ));
    }
    section
}

/// Positions are in percent of the plot, from its top left corner.
#[derive(Template)]
#[template(path = "distribution.html")]
struct Plot {
    title: String,
    levels: Vec<(f64, String)>,
    ticks: Vec<(f64, String)>,
    thresholds: Vec<(f64, String)>,
    /// Names and paths.
    lines: Vec<(String, String)>,
}

/// Sizes, from one power of two to another.
struct Axis {
    doublings: u32,
}

impl Axis {
    /// Less than a header.
    const START: f64 = 8.0;

    /// It ends on a tick, past the thresholds, and where a `Distribution` stops telling sizes apart
    /// at the latest.
    fn reaching(size: usize) -> Self {
        let doublings = (size.max(2048) as f64 / Self::START).log2().ceil() as u32;
        Self {
            doublings: doublings.next_multiple_of(2).min(13),
        }
    }

    fn mark(&self, size: f64) -> (f64, String) {
        (
            (size / Self::START).log2() / f64::from(self.doublings) * 100.0,
            bytes(size),
        )
    }

    /// Steps, each as high as the `share` for its range of sizes.
    fn plot(
        &self,
        title: String,
        cases: &[&Case],
        steps_per_doubling: u32,
        share: impl Fn(&Distribution, usize, usize) -> f64,
    ) -> Plot {
        let steps = self.doublings * steps_per_doubling;
        let edge = |step: u32| {
            (Self::START * (f64::from(step) / f64::from(steps_per_doubling)).exp2()) as usize
        };
        let heights = |case: &&Case| {
            (0..steps)
                .map(|step| share(&case.sizes, edge(step), edge(step + 1)))
                .collect()
        };
        let heights: Vec<Vec<f64>> = cases.iter().map(heights).collect();
        let top = (heights.iter().flatten().copied().fold(0.01, f64::max) * 5.0).ceil() / 5.0;
        let line = |(case, heights): (&&Case, &Vec<f64>)| {
            let step = |(step, height): (u32, &f64)| {
                format!(
                    "V{:.1}H{:.1}",
                    100.0 - height / top * 100.0,
                    f64::from(step) / f64::from(steps) * 100.0
                )
            };
            let path: String = (1..).zip(heights).map(step).collect();
            (
                format!(
                    "{}, {} additional records",
                    case.signing(),
                    case.additional()
                ),
                format!("M0 100{path}"),
            )
        };
        let tick = |doubling: u32| self.mark(Self::START * f64::from(doubling).exp2());
        Plot {
            title,
            levels: [0.0, 0.25, 0.5, 0.75, 1.0]
                .map(|part| (100.0 - part * 100.0, percent(part * top)))
                .into(),
            ticks: (self.doublings % 2..=self.doublings)
                .step_by(2)
                .map(tick)
                .collect(),
            thresholds: THRESHOLDS
                .map(|threshold| self.mark(threshold as f64))
                .into(),
            lines: cases.iter().zip(&heights).map(line).collect(),
        }
    }
}
