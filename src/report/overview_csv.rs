//! A run's overview as CSV, with a line for each figure. New sections go at the end.

use std::io::{self, Write};

use serde_json::json;
use strum::VariantArray;

use super::overview_rows::{InsideRow, Report, SurveyPart};
use crate::analysis::access::AccessCounts;
use crate::analysis::amount::Amount;
use crate::analysis::figure::{Estimates, FigureRow};
use crate::analysis::grade_counts::Dimension;
use crate::analysis::overview::{NAMED, Overview};
use crate::analysis::protection::{ProtectionLevel, WITH_VERDICT};
use crate::analysis::shares::{ServiceLevel, Shares};
use crate::analysis::upstreams::Upstreams;
use crate::output::{Columns, Format, Keyed, Rows, columns};

const RESOLVING: &str = "those that resolve";

#[derive(Default)]
struct Line {
    section: String,
    name: String,
    count: Option<u64>,
    share: Option<f64>,
    of: Option<&'static str>,
    estimates: Estimates,
    weight_share: Option<f64>,
}

impl Line {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            section, name, count, share, of,
            ..columns! { it: Estimates; share_low, share_high, estimate, estimate_low, estimate_high, }
                .of(|row: &Self| &row.estimates),
            weight_share,
        }
    }

    fn new(section: impl Into<String>, name: impl ToString, count: impl Into<Option<u64>>) -> Self {
        Self {
            section: section.into(),
            name: name.to_string(),
            count: count.into(),
            ..Self::default()
        }
    }

    /// Adds the shares by count and by weight.
    fn of(self, whole: &'static str, [share, weight_share]: [Option<f64>; 2]) -> Self {
        Self {
            of: Some(whole),
            share,
            weight_share,
            ..self
        }
    }

    fn between(self, interval: Option<(f64, f64)>) -> Self {
        let (share_low, share_high) = interval.unzip();
        Self {
            estimates: Estimates {
                share_low,
                share_high,
                ..self.estimates
            },
            ..self
        }
    }
}

pub fn write(out: &mut dyn Write, overview: &Overview) -> io::Result<()> {
    let report = Report::new(overview);
    let survey = report.survey.as_ref();
    let mut lines = Vec::new();
    if let Some(survey) = survey {
        lines.extend(figures("funnel", &survey.funnel));
        lines.extend(figures("classes", &survey.classes));
    }
    lines.extend(figures("descriptors", &report.descriptors));
    let counters = survey.map(|survey| json!(survey.counters));
    let counters = counters
        .iter()
        .filter_map(|counters| counters.as_object())
        .flatten();
    lines.extend(counters.map(|(name, count)| Line::new("counters", name, count.as_u64())));
    for (key, values) in &report.checks.0 {
        lines.extend(figures(&format!("checks.{key}"), values));
    }
    lines.extend(ServiceLevel::VARIANTS.iter().map(|&level| {
        let amount = report.shares.get(level);
        Line::new("shares", level, amount.count)
            .of("graded", amount.shares_of(report.shares.total()))
    }));
    lines.extend(figures("protection", &report.protection));
    lines.extend(figures("causes", &report.causes));
    lines.extend(survey.map(|SurveyPart { coverage, .. }| {
        let estimate = coverage.as_ref().map(|coverage| coverage.estimate);
        let line = Line::new("coverage", "found", None).of("all responders", [estimate, None]);
        line.between(
            coverage
                .as_ref()
                .map(|coverage| (coverage.low, coverage.high)),
        )
    }));
    lines.extend(report.inside.iter().flat_map(inside));
    lines.extend(figures("forgeries_delivered", &report.forgeries_delivered));
    lines.extend(figures("valid_rejected", &report.valid_rejected));
    lines.extend(figures("protection_known", &report.protection_known));
    lines.extend(figures("causes_known", &report.causes_known));
    lines.extend(AccessCounts::kinds().map(|kind| {
        Line::new(
            "access",
            AccessCounts::key(kind),
            report.shares.access.get(kind),
        )
    }));
    for &by in Dimension::VARIANTS
        .iter()
        .filter(|&&by| overview.has_groups(by))
    {
        for (name, shares) in overview.grade_counts.groups(by) {
            lines.extend(group(by, name, shares));
        }
    }
    lines.extend(report.inside.iter().flat_map(more_from_inside));
    lines.extend(overview.unstable.iter().map(|graded| {
        Line::new(
            "unstable",
            &graded.entry.resolver,
            graded.results.len() as u64,
        )
    }));
    lines.extend(survey.into_iter().flat_map(uniform));
    for (forwarders, counts) in report.upstreams.iter().flat_map(|part| &part.upstreams.0) {
        lines.extend(
            counts.0.iter().map(|(access, count)| {
                Line::new(format!("upstreams.{forwarders}"), access, *count)
            }),
        );
    }
    lines.extend(overview.upstreams.iter().flat_map(upstreams));
    Rows::new(out, Format::Csv, Line::columns())?.write_all(lines)
}

fn figures(section: &str, figures: &Keyed<FigureRow>) -> impl Iterator<Item = Line> {
    figures.0.iter().map(move |(name, figure)| Line {
        estimates: figure.estimates.unwrap_or_default(),
        ..Line::new(section, name, figure.count).of(figure.of, [figure.share, figure.weight_share])
    })
}

fn group(by: Dimension, name: &str, shares: &Shares) -> Vec<Line> {
    let line = |figure: &str, count| Line::new(format!("by.{by}.{figure}"), name, count);
    let protection = &shares.protection;
    let count = |level| protection.count(protection.get(level));
    let access = AccessCounts::kinds().map(|kind| {
        line(
            &format!("access_{}", AccessCounts::key(kind)),
            Some(shares.access.get(kind)),
        )
    });
    let validating = shares.get(ServiceLevel::Validating).count;
    let lines = [
        line("graded", Some(shares.count())),
        line("unknown", count(ProtectionLevel::Unknown)),
        line("protected", count(ProtectionLevel::Protected))
            .of(WITH_VERDICT, protection.protected()),
        line("validating", Some(validating)).of(RESOLVING, shares.validating()),
    ];
    lines.into_iter().chain(access).collect()
}

fn inside_line(row: &InsideRow, figure: &str, count: impl Into<Option<u64>>) -> Line {
    let section = format!(
        "inside.{}.{}.{figure}",
        <&str>::from(row.snapshot.method),
        row.by
    );
    Line::new(section, row.name.unwrap_or("all"), count)
}

fn inside(row: &InsideRow) -> Vec<Line> {
    let (tally, protection) = (row.tally, &row.tally.shares.protection);
    let of_clients = |figure, amount: Amount| {
        inside_line(row, figure, amount.count).of("clients", protection.shares(amount))
    };
    let protected = of_clients("protected", protection.get(ProtectionLevel::Protected));
    let (own, known) = tally.isp_resolvers();
    let own_share = [crate::text::share(own as f64, known as f64), None];
    let causes = protection.causes().into_iter();
    [
        inside_line(row, "clients", tally.clients()),
        protected.between(tally.interval()),
    ]
    .into_iter()
    .chain((known > 0).then(|| {
        inside_line(row, "isp_resolver", own).of("those for which it is known", own_share)
    }))
    .chain(causes.map(|(cause, amount)| of_clients(cause.into(), amount)))
    .collect()
}

fn more_from_inside(row: &InsideRow) -> impl Iterator<Item = Line> {
    let by_weight = row.by_weight.map(|by_weight| {
        inside_line(row, "by_weight", None).of("ISPs with a verdict", [None, Some(by_weight.share)])
    });
    let counts = [
        ("inconclusive", row.tally.inconclusive),
        ("results", row.tally.results),
    ];
    counts
        .map(|(figure, count)| inside_line(row, figure, count))
        .into_iter()
        .chain(by_weight)
}

fn uniform(survey: &SurveyPart) -> Vec<Line> {
    let uniform = &survey.uniform_prefixes;
    let mut lines = Vec::from_iter(
        uniform
            .prefixes
            .iter()
            .map(|found| Line::new("uniform_prefixes", &found.prefix, found.responders)),
    );
    for (name, tally) in [("with", uniform.with), ("without", uniform.without)]
        .into_iter()
        .filter(|_| !uniform.prefixes.is_empty())
    {
        let line = |figure, count| Line::new(format!("uniform_prefixes.{name}"), figure, count);
        lines.extend([
            line("responders", tally.responders),
            line("known", tally.known),
            line("protected", tally.protected)
                .of(WITH_VERDICT, [tally.protected_known_share, None]),
            line("validating", tally.validating)
                .of(RESOLVING, [tally.validating_resolving_share, None]),
        ]);
    }
    lines
}

fn upstreams(upstreams: &Upstreams) -> impl Iterator<Item = Line> {
    let largest = upstreams.all.iter().take(NAMED);
    let largest = largest.map(|one| {
        Line::new(
            format!("largest_upstreams.{}", one.access),
            one.address,
            u64::from(one.forwarders),
        )
    });
    largest.chain(upstreams.holders.iter().flat_map(|holder| {
        let counts = [
            ("addresses", holder.addresses),
            ("forwarders", holder.forwarders),
            ("own_network", holder.own_network),
            ("third_party", holder.third_party),
        ];
        counts.map(|(figure, count)| {
            Line::new(format!("upstream_holders.{figure}"), &holder.name, count)
        })
    }))
}
