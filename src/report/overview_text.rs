//! A run's overview, written down.

use std::io::{self, Write};

use strum::VariantArray;

use super::overview_rows::Report;
use crate::analysis::coverage::Coverage;
use crate::analysis::figure::Figure;
use crate::analysis::grade_counts::Dimension;
use crate::analysis::overview::Overview;
use crate::analysis::protection::{ProtectionLevel, WITH_VERDICT};
use crate::analysis::shares::{ServiceLevel, Shares};
use crate::analysis::uniform::UniformPrefixes;
use crate::analysis::upstreams::{Access, ForwarderCount, Upstreams};
use crate::clock;
use crate::grade::Modifier;
use crate::output::table::{HEADING, Table, heading};
use crate::output::{Format, write_json};
use crate::scan::Class;
use crate::text::{self, counted, grouped, percent, printable, wrapped};

/// How many rows of a long table a terminal gets.
const SHOWN: usize = 10;

pub fn write(out: &mut dyn Write, overview: &Overview, format: Format) -> io::Result<()> {
    match format {
        Format::Text => write_text(out, overview),
        Format::Json => write_json(out, &Report::new(overview)),
        Format::Csv => super::overview_csv::write(out, overview),
    }?;
    out.flush()
}

fn write_text(out: &mut dyn Write, overview: &Overview) -> io::Result<()> {
    let run = &overview.run;
    let grade_counts = &overview.grade_counts;
    let zone = run
        .settings
        .zone()
        .map_or(String::new(), |zone| format!(" under {zone}"));
    let title = super::runs::title(run, &super::runs::subject(run)) + &zone;
    writeln!(out, "{HEADING}{}{HEADING:#}", printable(&title))?;
    let end = run.finished_at.map_or("unfinished".into(), |time| {
        format!("finished {}", clock::format(time))
    });
    writeln!(out, "Started {}, {end}", clock::format(run.started_at))?;
    if let Some(made_by) = super::provenance::sentence(run, &overview.provenance) {
        writeln!(out, "{}", wrapped(&made_by, 0))?;
    }
    let requires_closed = run.settings.requires_closed();
    if requires_closed && run.void.is_none() {
        writeln!(
            out,
            "{}",
            wrapped(&printable(&super::access::summary(grade_counts)), 0)
        )?;
        super::access::write_networks(out, grade_counts)?;
        writeln!(out)?;
    }
    for note in overview
        .caveats()
        .into_iter()
        .chain(headline(&grade_counts.overall))
        .chain(super::cases::scope(&grade_counts.cases))
        .chain(
            overview
                .survey
                .iter()
                .flat_map(|summary| Coverage::of(summary).map(|found| found.describe())),
        )
    {
        writeln!(out, "{}", wrapped(&printable(&note), 0))?;
    }

    write_protection(out, overview)?;
    super::cases::write_run(out, &grade_counts.cases)?;
    super::inside::write(out, &overview.inside, overview.reader.inputs)?;
    if let Some(summary) = &overview.survey {
        let funnel = summary.funnel_figures();
        heading(out, "Probes and responses (as Table 10 of the 2013 report)")?;
        write_figures(
            out,
            overview,
            &funnel,
            funnel.iter().map(|figure| format!("of {}", figure.of.0)),
        )?;
        heading(
            out,
            "Classes, as shares of the responders (as Table 8 of the 2013 report)",
        )?;
        write_figures(
            out,
            overview,
            &summary.class_figures(),
            Class::VARIANTS.iter().map(|class| class.meaning().into()),
        )?;
        write_uniform(out, &summary.uniform)?;
    }
    if grade_counts.overall.resolving().count > 0 {
        let descriptors = overview.descriptor_figures();
        heading(
            out,
            "Descriptors by the rules of 2013, as shares of the graded (as that report's Figure 5)",
        )?;
        write_figures(
            out,
            overview,
            &descriptors,
            descriptors
                .iter()
                .map(|figure| by_weight(figure).unwrap_or_default()),
        )?;
    }
    if grade_counts
        .descriptors()
        .keys()
        .any(|descriptor| descriptor.modifiers().contains(&Modifier::SlowBig))
    {
        writeln!(
            out,
            "  SlowBig includes resolvers that truncate at 1,232 bytes, as has been recommended since 2020."
        )?;
    }
    if let count @ 1.. = grade_counts.overall.get(ServiceLevel::Unstable).count {
        heading(
            out,
            &format!("Unstable: {}", counted(count, "resolver", "resolvers")),
        )?;
        let mut table = Table::default().indented();
        overview.unstable.iter().for_each(|graded| {
            table.push([
                graded.entry.resolver.to_string(),
                crate::grade::variety(&graded.results),
            ])
        });
        table.write(out)?;
    }
    if !grade_counts.checks.is_empty() {
        heading(
            out,
            "Extended checks, as shares of those for which each is known",
        )?;
        let mut table = Table::default().indented();
        for key in grade_counts.checks.keys() {
            let figures = grade_counts.check_figures(key);
            let values = figures.iter().map(|figure| {
                format!(
                    "{} {}",
                    figure.label,
                    figure.share().map_or(String::new(), percent)
                )
            });
            table.push([
                key.clone(),
                grouped(figures.first().map_or(0, |figure| figure.of.1)),
                values.collect::<Vec<_>>().join(", "),
            ]);
        }
        table.write(out)?;
    }
    for &dimension in Dimension::VARIANTS
        .iter()
        .filter(|&&dimension| overview.has_groups(dimension))
    {
        write_groups(out, dimension, &grade_counts.groups(dimension))?;
    }
    if let Some(upstreams) = overview
        .upstreams
        .as_ref()
        .filter(|upstreams| !upstreams.all.is_empty())
    {
        write_upstreams(out, overview, upstreams)?;
    }
    overview
        .survey
        .iter()
        .try_for_each(|summary| writeln!(out, "\n{}", wrapped(&summary.counters().describe(), 0)))
}

fn write_uniform(out: &mut dyn Write, uniform: &UniformPrefixes) -> io::Result<()> {
    if uniform.prefixes.is_empty() {
        return Ok(());
    }
    heading(out, "Prefixes in which nearly every address answers alike")?;
    let mut table = Table::new([
        "",
        "Responders",
        "With a verdict",
        "Protected",
        "Validating (2013)",
    ])
    .indented();
    for (name, tally) in [
        ("With them", uniform.with),
        ("Without them", uniform.without),
    ] {
        let shares = [
            tally.protected_known_share,
            tally.validating_resolving_share,
        ]
        .map(|share| share.map_or("-".into(), percent));
        let counts = [name.into(), grouped(tally.responders), grouped(tally.known)];
        table.push(counts.into_iter().chain(shares));
    }
    for found in uniform.prefixes.iter().take(SHOWN) {
        table.push([found.prefix.clone(), grouped(found.responders)]);
    }
    table.write(out)
}

fn by_weight(figure: &Figure) -> Option<String> {
    Some(format!("{} of their weight", percent(figure.weight_share?)))
}

fn write_protection(out: &mut dyn Write, overview: &Overview) -> io::Result<()> {
    let shares = &overview.grade_counts.overall.protection;
    let mut write =
        |title, figures: Vec<Figure>, meanings: Vec<String>| {
            let remarks = figures.iter().zip(meanings).map(|(figure, meaning)| {
                match shares.known().weighted {
                    0 => meaning,
                    _ => format!("{:>22}  {meaning}", by_weight(figure).unwrap_or_default()),
                }
            });
            heading(out, title)?;
            write_figures(out, overview, &figures, remarks)
        };
    if shares.known().count > 0 {
        let meanings = ProtectionLevel::VARIANTS
            .iter()
            .map(|level| level.meaning().into());
        write(
            "Protection, as shares of those with a verdict",
            shares.known_figures(),
            meanings.collect(),
        )?;
    }
    let causes = shares.causes();
    if !causes.is_empty() {
        let meanings = causes.iter().map(|&(cause, _)| shares.cause_remark(cause));
        write(
            "Causes, of which a resolver may have several",
            shares.known_cause_figures(),
            meanings.collect(),
        )?;
    }
    Ok(())
}

/// Who is protected, and who validates by the rules of 2013.
pub fn headline(shares: &Shares) -> Option<String> {
    let [by_count, by_weight] = shares.validating();
    let total = shares.resolving();
    let which = if total.count < shares.total().count {
        " that resolve"
    } else {
        ""
    };
    let weight = by_weight.map_or(String::new(), |share| {
        format!(", with {} of the weight", percent(share))
    });
    let validating = by_count.map_or(String::new(), |share| {
        format!(
            " By the rules of 2013, {} of {}{which} validate ({}){weight}.",
            grouped(shares.get(ServiceLevel::Validating).count),
            grouped(total.count),
            percent(share)
        )
    });
    Some(shares.protection.headline()? + &validating)
}

fn write_figures(
    out: &mut dyn Write,
    overview: &Overview,
    figures: &[Figure],
    remarks: impl Iterator<Item = String>,
) -> io::Result<()> {
    let mut table = Table::default().indented();
    for (figure, remark) in figures.iter().zip(remarks) {
        let mut cells = vec![
            figure.label.clone(),
            figure.count.map_or("-".into(), grouped),
        ];
        if let Some(share) = figure.share().filter(|_| figure.key != "probed") {
            let estimate = overview
                .survey
                .as_ref()
                .zip(figure.count)
                .and_then(|(summary, count)| summary.estimate(count));
            cells.extend([percent(share), remark]);
            cells.extend(
                estimate
                    .map(|numbers| numbers.map(grouped))
                    .map(|[estimate, low, high]| format!("about {estimate} ({low} to {high})")),
            );
        } else if figure.of.0 == WITH_VERDICT {
            cells.extend([String::new(), remark]);
        }
        table.push(cells);
    }
    table.write(out)
}

/// The columns that [`share_cells`] fills.
pub fn share_columns(weighted: bool) -> impl Iterator<Item = &'static str> {
    let weights = ["Weight", "Of weight"]
        .into_iter()
        .filter(move |_| weighted);
    ["Graded", "Not known", "Protected", "Share"]
        .into_iter()
        .chain(weights)
        .chain(["Validating (2013)"])
        .chain(weighted.then_some("By weight"))
}

pub fn share_cells(shares: &Shares, weighted: bool) -> impl Iterator<Item = String> {
    let protection = &shares.protection;
    let shown = |share: Option<f64>| share.map_or("-".into(), percent);
    let total = shares.total();
    let weight = (total.weighted > 0).then(|| text::weight(total.weight));
    let weight = weight.unwrap_or("-".into());
    let [by_count, by_weight] = protection.protected();
    let protected = match (by_count, protection.measured().count) {
        (Some(_), _) => grouped(protection.get(ProtectionLevel::Protected).count),
        (None, 0) => "not measured".into(),
        (None, _) => "-".into(),
    };
    let [validating, validating_weight] = shares.validating().map(shown);
    [
        grouped(shares.count()),
        (protection.count(protection.get(ProtectionLevel::Unknown))).map_or("-".into(), grouped),
        protected,
        shown(by_count),
    ]
    .into_iter()
    .chain(
        [weight, shown(by_weight)]
            .into_iter()
            .filter(move |_| weighted),
    )
    .chain([validating])
    .chain(weighted.then_some(validating_weight))
}

fn write_groups(
    out: &mut dyn Write,
    dimension: Dimension,
    groups: &[(&str, &Shares)],
) -> io::Result<()> {
    let more = if groups.len() > SHOWN {
        format!(" (the first {SHOWN} of {})", grouped(groups.len() as u64))
    } else {
        String::new()
    };
    heading(out, &format!("{}{more}", dimension.title()))?;
    let weighted = groups.iter().any(|(_, shares)| shares.total().weighted > 0);
    let mut table = Table::new([""].into_iter().chain(share_columns(weighted))).indented();
    for (name, shares) in groups.iter().take(SHOWN) {
        table.push(
            [name.to_string()]
                .into_iter()
                .chain(share_cells(shares, weighted)),
        );
    }
    table.write(out)
}

fn write_upstreams(
    out: &mut dyn Write,
    overview: &Overview,
    upstreams: &Upstreams,
) -> io::Result<()> {
    heading(out, "Upstream resolvers")?;
    let mut table =
        Table::new(["Forwarders", "Open", "Only through them", "Not probed"]).indented();
    for (&forwarder_count, label) in
        ForwarderCount::VARIANTS
            .iter()
            .zip(["one", "several (2 to 9)", "many (10 or more)"])
    {
        table.push(
            [label.into()].into_iter().chain(
                Access::VARIANTS
                    .iter()
                    .map(|&access| grouped(upstreams.count(forwarder_count, access))),
            ),
        );
    }
    table.write(out)?;
    if !upstreams.holders.is_empty() {
        writeln!(out)?;
        let mut table = Table::new([
            "Holder",
            "Addresses",
            "Forwarders",
            "In its own network",
            "In others",
        ])
        .indented();
        for holder in upstreams.holders.iter().take(SHOWN) {
            let counts = [
                holder.addresses,
                holder.forwarders,
                holder.own_network,
                holder.third_party,
            ];
            table.push([holder.name.clone()].into_iter().chain(counts.map(grouped)));
        }
        table.write(out)?;
        writeln!(out, "{}", wrapped(&upstreams.describe_owners(), 2))?;
    }
    writeln!(out)?;
    let mut table = Table::new(["Largest", "Forwarders", "Itself", ""]).indented();
    for upstream in upstreams.all.iter().take(SHOWN) {
        let holder = overview
            .reader
            .holder(upstream.address)
            .into_iter()
            .flat_map(|holder| {
                [
                    holder.asn.map(|asn| format!("AS{asn}")),
                    holder.organisation.clone(),
                ]
            });
        let access = upstream.access.to_string().replace('_', " ");
        table.push([
            upstream.address.to_string(),
            grouped(upstream.forwarders.into()),
            access,
            holder.flatten().collect::<Vec<_>>().join(" "),
        ]);
    }
    table.write(out)
}
