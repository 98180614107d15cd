//! A run's overview as one JSON object, or as CSV with a line for each figure.

use std::io::{self, Write};

use serde::Serialize;
use serde::Serializer;
use serde_json::{Value, json};
use strum::VariantArray;

use super::runs::run_columns;
use super::share_columns::{protection_columns, service_columns, tally_columns};
use super::upstreams::UpstreamRow;
use crate::analysis::coverage::Coverage;
use crate::analysis::figure::{self, Estimates, Figure, FigureRow};
use crate::analysis::grade_counts::Dimension;
use crate::analysis::inside::{Snapshot, Tally};
use crate::analysis::overview::{NAMED, Overview};
use crate::analysis::shares::{ServiceLevel, Shares};
use crate::analysis::summary::Counters;
use crate::analysis::uniform::UniformPrefixes;
use crate::analysis::upstreams::{Access, ForwarderCount, Upstreams};
use crate::output::{Columns, Format, Keyed, Rows, columns};
use crate::{clock, text};

/// The object that `report --format json` writes.
#[derive(Serialize)]
pub struct Report<'a> {
    #[serde(flatten)]
    run: Value,
    protection: Keyed<FigureRow>,
    causes: Keyed<FigureRow>,
    #[serde(flatten)]
    survey: Option<SurveyPart>,
    descriptors: Keyed<FigureRow>,
    #[serde(serialize_with = "shares_object")]
    shares: &'a Shares,
    checks: Keyed<Keyed<FigureRow>>,
    /// By dimension, and then by group.
    by: Keyed<Keyed<Value>>,
    #[serde(flatten)]
    upstreams: Option<UpstreamPart>,
    caveats: Vec<String>,
    #[serde(serialize_with = "inside_objects")]
    inside: Vec<InsideRow<'a>>,
    forgeries_delivered: Keyed<FigureRow>,
    valid_rejected: Keyed<FigureRow>,
}

/// One method's figures for all its clients, or for those of one ISP or country.
struct InsideRow<'a> {
    by: String,
    name: Option<&'a str>,
    snapshot: &'a Snapshot,
    tally: &'a Tally,
}

#[derive(Serialize)]
struct SurveyPart {
    funnel: Keyed<FigureRow>,
    classes: Keyed<FigureRow>,
    unfinished_shards: Vec<u32>,
    population: Option<u64>,
    counters: Counters,
    coverage: Option<Coverage>,
    coverage_reason: Option<&'static str>,
    uniform_prefixes: UniformPrefixes,
}

#[derive(Serialize)]
struct UpstreamPart {
    /// By their number of forwarders, and then by access.
    upstreams: Keyed<Keyed<u64>>,
    largest_upstreams: Vec<Value>,
}

#[derive(Default)]
struct CsvLine {
    section: String,
    name: String,
    count: Option<u64>,
    share: Option<f64>,
    of: Option<&'static str>,
    estimates: Estimates,
    weight_share: Option<f64>,
}

impl CsvLine {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            section, name, count, share, of,
            ..columns! { it: Estimates; share_low, share_high, estimate, estimate_low, estimate_high, }
                .of(|row: &Self| &row.estimates),
            weight_share,
        }
    }
}

impl<'a> Report<'a> {
    pub fn new(overview: &'a Overview) -> Self {
        let grade_counts = &overview.grade_counts;
        let rows = |figures: Vec<Figure>| {
            figure::rows(figures, |figure| {
                overview.survey.as_ref()?.estimates(figure)
            })
        };
        let [forgeries_delivered, valid_rejected] = grade_counts.cases.figures_by_kind().map(rows);
        let columns = shares_columns();
        let groups = |&dimension: &Dimension| {
            (
                dimension,
                grade_counts
                    .groups(dimension)
                    .into_iter()
                    .filter(|_| grade_counts.knows(dimension))
                    .map(|(name, shares)| (name, json!(columns.object(shares))))
                    .collect(),
            )
        };
        Self {
            run: json!(run_columns().object(&overview.run)),
            protection: rows(grade_counts.overall.protection.level_figures()),
            causes: rows(grade_counts.overall.protection.cause_figures()),
            survey: overview.survey.as_ref().map(|summary| SurveyPart {
                funnel: rows(summary.funnel_figures()),
                classes: rows(summary.class_figures()),
                unfinished_shards: summary.unfinished_shards(),
                population: summary.population,
                counters: summary.counters(),
                coverage: Coverage::of(summary).ok(),
                coverage_reason: Coverage::of(summary).err(),
                uniform_prefixes: summary.uniform.clone(),
            }),
            descriptors: rows(overview.descriptor_figures()),
            shares: &grade_counts.overall,
            checks: grade_counts.check_rows(),
            by: Dimension::VARIANTS.iter().map(groups).collect(),
            upstreams: overview
                .upstreams
                .as_ref()
                .map(|upstreams| UpstreamPart::new(upstreams, overview)),
            caveats: overview.caveats(),
            inside: overview.inside.iter().flat_map(InsideRow::all).collect(),
            forgeries_delivered,
            valid_rejected,
        }
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut lines = Vec::new();
        if let Some(survey) = &self.survey {
            lines.extend(csv_lines("funnel", &survey.funnel));
            lines.extend(csv_lines("classes", &survey.classes));
        }
        lines.extend(csv_lines("descriptors", &self.descriptors));
        if let Some(survey) = &self.survey {
            for (name, count) in json!(survey.counters).as_object().into_iter().flatten() {
                lines.push(CsvLine {
                    section: "counters".into(),
                    name: name.clone(),
                    count: count.as_u64(),
                    ..CsvLine::default()
                });
            }
        }
        for (key, values) in &self.checks.0 {
            lines.extend(csv_lines(&format!("checks.{key}"), values));
        }
        let total = self.shares.total();
        for &level in ServiceLevel::VARIANTS {
            let amount = self.shares.get(level);
            lines.push(CsvLine {
                section: "shares".into(),
                name: level.to_string(),
                count: Some(amount.count),
                share: amount.share_of(total),
                of: Some("graded"),
                estimates: Estimates::default(),
                weight_share: amount.weight_share_of(total),
            });
        }
        lines.extend(csv_lines("protection", &self.protection));
        lines.extend(csv_lines("causes", &self.causes));
        if let Some(survey) = &self.survey {
            let coverage = survey.coverage.as_ref();
            lines.push(CsvLine {
                section: "coverage".into(),
                name: "found".into(),
                share: coverage.map(|coverage| coverage.estimate),
                of: Some("all responders"),
                estimates: Estimates {
                    share_low: coverage.map(|coverage| coverage.low),
                    share_high: coverage.map(|coverage| coverage.high),
                    ..Estimates::default()
                },
                ..CsvLine::default()
            });
        }
        lines.extend(self.inside.iter().flat_map(InsideRow::csv_lines));
        lines.extend(csv_lines("forgeries_delivered", &self.forgeries_delivered));
        lines.extend(csv_lines("valid_rejected", &self.valid_rejected));
        Rows::new(out, Format::Csv, CsvLine::columns())?.write_all(lines)
    }
}

impl<'a> InsideRow<'a> {
    fn all(snapshot: &'a Snapshot) -> impl Iterator<Item = Self> {
        let groups = [Dimension::Isp, Dimension::Country]
            .into_iter()
            .flat_map(|by| {
                let groups = snapshot.groups(by).iter();
                groups.map(move |(name, tally)| (by.to_string(), Some(name.as_str()), tally))
            });
        let overall = ("all".into(), None, &snapshot.overall);
        [overall]
            .into_iter()
            .chain(groups)
            .map(move |(by, name, tally)| Self {
                by,
                name,
                snapshot,
                tally,
            })
    }

    fn columns() -> Columns<Self> {
        columns! { row: Self;
            by, name,
            "since" => clock::format(row.snapshot.since),
            "until" => clock::format(row.snapshot.until),
            "method" => <&str>::from(row.snapshot.method),
            ..tally_columns().of(|row: &Self| row.tally),
            ..protection_columns().of(|row: &Self| &row.tally.shares.protection),
        }
    }

    fn csv_lines(&self) -> Vec<CsvLine> {
        let (method, tally) = (self.snapshot.method, self.tally);
        let line = |figure: &str, count: u64, of: Option<(&'static str, u64)>| CsvLine {
            section: format!("inside.{}.{}.{figure}", <&str>::from(method), self.by),
            name: self.name.unwrap_or("all").into(),
            count: Some(count),
            share: of.and_then(|(_, whole)| text::share(count as f64, whole as f64)),
            of: of.map(|(words, _)| words),
            ..CsvLine::default()
        };
        let of_clients = Some(("clients", tally.clients()));
        let mut protected = line("protected", tally.protected(), of_clients);
        (
            protected.estimates.share_low,
            protected.estimates.share_high,
        ) = tally.interval().unzip();
        let (own, known) = tally.isp_resolvers();
        let of_known = Some(("those for which it is known", known));
        let causes = tally.shares.protection.causes().into_iter();
        [line("clients", tally.clients(), None), protected]
            .into_iter()
            .chain((known > 0).then(|| line("isp_resolver", own, of_known)))
            .chain(causes.map(|(cause, amount)| line(cause.into(), amount.count, of_clients)))
            .collect()
    }
}

impl UpstreamPart {
    fn new(upstreams: &Upstreams, overview: &Overview) -> Self {
        let by_access = |&forwarder_count: &ForwarderCount| {
            (
                forwarder_count,
                Access::VARIANTS
                    .iter()
                    .map(|&access| (access, upstreams.count(forwarder_count, access)))
                    .collect(),
            )
        };
        let largest = UpstreamRow::all(upstreams, overview).take(NAMED);
        let columns = UpstreamRow::columns();
        Self {
            upstreams: ForwarderCount::VARIANTS.iter().map(by_access).collect(),
            largest_upstreams: largest.map(|row| json!(columns.object(&row))).collect(),
        }
    }
}

fn csv_lines(section: &str, figures: &Keyed<FigureRow>) -> impl Iterator<Item = CsvLine> {
    figures.0.iter().map(|(name, figure)| CsvLine {
        section: section.into(),
        name: name.clone(),
        count: figure.count,
        share: figure.share,
        of: Some(figure.of),
        estimates: figure.estimates.unwrap_or_default(),
        weight_share: figure.weight_share,
    })
}

fn shares_columns() -> Columns<Shares> {
    let protection = protection_columns().of(|shares: &Shares| &shares.protection);
    Columns::from_iter([protection, service_columns()])
}

fn shares_object<S: Serializer>(shares: &Shares, serializer: S) -> Result<S::Ok, S::Error> {
    shares_columns().object(shares).serialize(serializer)
}

fn inside_objects<S: Serializer>(rows: &[InsideRow], serializer: S) -> Result<S::Ok, S::Error> {
    let columns = InsideRow::columns();
    serializer.collect_seq(rows.iter().map(|row| columns.object(row)))
}
