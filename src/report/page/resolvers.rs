//! What needs single resolvers and not their counts: changes, the list itself, and version strings.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use anyhow::Result;

use super::remedies;
use crate::analysis::diff::{self, Totals};
use crate::analysis::overview::Overview;
use crate::analysis::protection::in_short;
use crate::grade::access;
use crate::output::page::frame::{Section, label};
use crate::output::page::table::{Cell, Column, Table};
use crate::report::{grade, runs};
use crate::store::{Database, Graded, Run, StoredResponder};
use crate::text::{counted, grouped};

const MOST_CHANGES: usize = 200;
const MOST_LISTED: usize = 500;
const MOST_VERSIONS: usize = 100;
/// Version strings are counted among this many responders.
const VERSION_SAMPLE: usize = 50_000;

pub async fn changes(
    database: &mut Database,
    pair: Option<[&Run; 2]>,
    overview: &Overview<'_>,
    anonymise: bool,
) -> Result<Option<Section>> {
    let Some([before, after]) = pair else {
        return Ok(None);
    };
    let comparison = diff::compare(database, before, after, overview.reader.inputs).await?;
    let sentences = comparison
        .totals_in_words([before.id, after.id])
        .into_iter()
        .chain(comparison.caveat());
    let intro = format!(
        "{}. {}",
        label(&runs::public_subject(after, anonymise)),
        Vec::from_iter(sentences).join(" ")
    );
    let section = Section::new("changes", "What changed last", intro);
    let cell = |text: Option<String>, detail: Option<String>| {
        Cell::text(&text.unwrap_or_default()).with_detail(detail.unwrap_or_default())
    };
    let rows = comparison.rows().enumerate().map(|(index, row)| {
        if let Some(shift) = row.shift {
            let [before, after] =
                [shift.before, shift.after].map(|level| level.describe(shift.measure));
            return [row.isp.unwrap_or_default(), shift.in_short(), before, after]
                .map(|text| Cell::text(&text))
                .into();
        }
        let key = &comparison.changes[index].key;
        let name = grade::with_vantage(
            &runs::public_name(&key.resolver, anonymise),
            key.vantage.as_deref(),
        );
        let words = if comparison.requires_closed {
            row.access_words()
        } else {
            row.protection_words()
        };
        let [before, after] = words.map(|words| words.map(String::from));
        let causes = row.causes_after.map(|causes| causes.to_string());
        let unless_closing =
            |detail: Option<String>| detail.filter(|_| !comparison.requires_closed);
        vec![
            cell(Some(name), row.isp),
            cell(Some(row.change), unless_closing(causes)),
            cell(before, unless_closing(row.descriptor_before)),
            cell(after, unless_closing(row.descriptor_after)),
        ]
    });
    let is_empty = rows.len() == 0;
    let is_of_visitors = matches!(comparison.totals, Totals::Visitors { .. });
    let columns = vec![
        Column::text(if is_of_visitors { "ISP" } else { "Resolver" }),
        Column::text("Change"),
        Column::text("Before").minor(),
        Column::text("Now"),
    ];
    let table = Table::interactive(
        "Changes",
        columns,
        rows,
        MOST_CHANGES,
        "`resurvey diff` has them all.",
    );
    Ok(Some(if is_empty {
        section
    } else {
        section.with(table)
    }))
}

/// The resolvers of a list, each with its grade.
pub async fn listed(
    database: &mut Database,
    overview: &Overview<'_>,
    anonymise: bool,
) -> Result<Option<Section>> {
    if overview.survey.is_some() {
        return Ok(None);
    }
    let mut rows = Vec::new();
    let mut total = 0;
    let add = |graded: Graded| {
        total += 1;
        rows.extend((total <= MOST_LISTED).then(|| listed_cells(&graded, overview, anonymise)));
        Ok(())
    };
    database.scan_grades(overview.run.id, add).await?;
    let columns = vec![
        Column::text("Resolver"),
        Column::text("Protection"),
        Column::text("Descriptor").minor(),
        Column::text("Version").minor(),
    ];
    let mut rows = rows.into_iter();
    let table = Table::interactive(
        "Resolvers",
        columns,
        (0..total).map(|_| rows.next().unwrap_or_default()),
        MOST_LISTED,
        "`resurvey export` has them all.",
    );
    Ok((total > 0).then(|| {
        Section::new(
            "resolvers",
            "Resolvers",
            "In the order of the list, each with its letters for T1 to T13. One that has a cause opens to what was seen, and what to change.",
        )
        .with(table)
    }))
}

fn listed_cells(graded: &Graded, overview: &Overview, anonymise: bool) -> Vec<Cell> {
    let row = overview.reader.listed(graded);
    let verdict = match graded.summary.ddd {
        Some(ddd) => {
            let descriptor = graded.descriptor().map(|known| known.to_string());
            Cell::text(descriptor.as_deref().unwrap_or("Too few tests"))
                .with_detail(ddd.to_string())
        }
        None if graded.is_unstable() => {
            Cell::text("Unstable").with_detail(crate::grade::variety(&graded.results))
        }
        None => Cell::text("Not graded"),
    };
    let name = grade::with_vantage(&runs::public_name(&row.resolver, anonymise), row.vantage);
    let access = overview
        .run
        .settings
        .requires_closed()
        .then(|| access::in_short(row.access));
    let name =
        Cell::text(&name).with_detail(Vec::from_iter(access.into_iter().chain(row.isp)).join(", "));
    let protection = match graded.summary.verdict {
        Some(known) => Cell::text(in_short(Some(known))).with_detail(match known.protection {
            Ok(_) => known.causes.to_string(),
            Err(reason) => reason.to_string(),
        }),
        None if graded.results.is_empty() => Cell::text("not graded"),
        None => Cell::text(in_short(None)),
    };
    vec![
        name,
        protection.opening_to(remedies::of_resolver(&row)),
        verdict,
        Cell::text(graded.summary.version.as_deref().unwrap_or("")),
    ]
}

/// Adds the commonest version strings of a survey.
pub async fn with_versions(
    section: Section,
    database: &mut Database,
    run: &Run,
) -> Result<Section> {
    let mut counts = BTreeMap::<String, u64>::new();
    let mut read = 0;
    let count = |row: StoredResponder| {
        if let Some(version) = row.summary.version {
            *counts.entry(version).or_default() += 1;
        }
        read += 1;
        Ok(match read < VERSION_SAMPLE {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        })
    };
    database.scan_whole_responders(run.id, count).await?;
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let told: u64 = counts.iter().map(|(_, count)| count).sum();
    let rows = counts.iter().map(|(version, count)| {
        let share = Some(*count as f64 / told as f64);
        vec![
            Cell::text(version),
            Cell::share_bar(share, 0),
            Cell::count(*count),
            Cell::share(share),
        ]
    });
    let columns = vec![
        Column::text("Version string"),
        Column::bar(""),
        Column::number("Responders"),
        Column::number("Share"),
    ];
    let among = if read < VERSION_SAMPLE {
        String::new()
    } else {
        format!(
            ", among the first {} in the order of probing",
            grouped(read as u64)
        )
    };
    let note = format!(
        "Shares are of the {} that gave a version{among}.",
        counted(told, "responder", "responders")
    );
    Ok(section
        .with(Table::interactive(
            "Versions",
            columns,
            rows,
            MOST_VERSIONS,
            "`resurvey export` has them all.",
        ))
        .with_note(note))
}
