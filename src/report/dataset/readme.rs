//! A dataset's README, with the query behind each headline figure.

use askama::Template;
use serde_json::Value;

use super::contents::CONTENTS;
use super::table::{Target, Written};
use crate::analysis::overview::Overview;
use crate::report::provenance;
use crate::store::RunKind;
use crate::text::{grouped, printable};

#[derive(Template)]
#[template(path = "dataset.md", escape = "none")]
struct Readme {
    title: String,
    made_by: String,
    caveats: Vec<String>,
    /// Each one's file, rows and description.
    tables: Vec<(String, String, &'static str)>,
    key_id: Option<String>,
    queries: Vec<Query>,
}

/// It gives a name, a count and a share for each figure under one key of the report.
struct Query {
    key: &'static str,
    about: &'static str,
    sql: String,
}

/// The first of `tables` is the run's own.
pub fn render(
    target: Target,
    title: &str,
    overview: &Overview,
    report: &Value,
    tables: &[Written],
) -> askama::Result<String> {
    let made_by = provenance::sentence(&overview.run, &overview.provenance);
    let caveats = report["caveats"].as_array().into_iter().flatten();
    let table = |one: &Written| {
        let about = CONTENTS
            .tables
            .get(one.name)
            .map_or("", |entry| &entry.about);
        (one.file_name(), grouped(one.rows), about)
    };
    let readme = Readme {
        title: as_text(title),
        made_by: as_text(
            made_by
                .as_deref()
                .unwrap_or("The release of resurvey that made it recorded no version."),
        ),
        caveats: caveats.filter_map(Value::as_str).map(as_text).collect(),
        tables: tables.iter().map(table).collect(),
        key_id: target.pseudonyms.map(|key| key.key_id()),
        queries: queries(overview, &tables[0].file_name()),
    };
    readme.render()
}

fn queries(overview: &Overview, rows: &str) -> Vec<Query> {
    let kind = overview.run.kind;
    let counts = &overview.grade_counts;
    let share_of_all = "count(*) AS count, count(*) / sum(count(*)) OVER () AS share";
    let by_weight = match counts.overall.protection.known().weighted {
        0 => "",
        _ => ",\n  coalesce(sum(weight), 0) / sum(sum(weight)) OVER () AS weight_share",
    };
    let graded = if kind == RunKind::Survey {
        "descriptor IS NOT NULL"
    } else {
        "descriptor IS NOT NULL OR NOT stable"
    };
    let cases = |kind| {
        format!(
            "SELECT name, count(*) FILTER (failed) AS count, count(*) FILTER (failed) / count(*) AS share\nFROM 'cases.parquet' WHERE kind = '{kind}' GROUP BY name"
        )
    };
    let has_grades = kind != RunKind::Browser;
    let has_verdicts = counts.overall.protection.known().count > 0;
    let all = [
        (
            !overview.inside.is_empty(),
            "inside",
            "The clients that are protected, of those that have a verdict. In the report these are `protected` and `protected_known_share`, where `by` is `all`.",
            "SELECT method AS name, count(*) FILTER (protection = 'protected') AS count,\n  count(*) FILTER (protection = 'protected') / count(*) AS share\nFROM 'clients.parquet' WHERE protection IS NOT NULL GROUP BY name".into(),
        ),
        (
            overview.run.settings.requires_closed(),
            "shares",
            "The resolvers that are open, closed and silent.",
            format!("SELECT 'access_' || access AS name, count(*) AS count\nFROM '{rows}' WHERE access IS NOT NULL GROUP BY name"),
        ),
        (
            has_verdicts,
            "protection_known",
            "How the resolvers that have a verdict divide. A resolver is protected if it refused every forgery that was tried.",
            format!("SELECT protection AS name, {share_of_all}{by_weight}\nFROM '{rows}' WHERE protection IS NOT NULL GROUP BY name"),
        ),
        (
            has_verdicts,
            "causes_known",
            "What is wrong with those resolvers. One may have several causes.",
            format!("WITH known AS (FROM '{rows}' WHERE protection IS NOT NULL)\nSELECT name, count(*) AS count, count(*) / (SELECT count(*) FROM known) AS share\nFROM (SELECT unnest(string_split(causes, ' ')) AS name FROM known) WHERE name <> '' GROUP BY name"),
        ),
        (has_verdicts, "forgeries_delivered", "The resolvers that delivered each forgery, of those on which it was tried.", cases("forgery")),
        (
            !counts.cases.figures_by_kind()[1].is_empty(),
            "valid_rejected",
            "The resolvers that rejected each valid answer, of those on which it was tried.",
            cases("valid"),
        ),
        (
            has_grades,
            "descriptors",
            "How the graded divide by the rules of 2013.",
            format!("FROM (SELECT descriptor AS name, {share_of_all}\n  FROM '{rows}' WHERE {graded} GROUP BY name)\nWHERE name IS NOT NULL"),
        ),
        (
            kind == RunKind::Survey,
            "classes",
            "How the responders divide by their reply to the probe.",
            format!("SELECT class AS name, {share_of_all}\nFROM '{rows}' GROUP BY name"),
        ),
    ];
    let wanted = all.into_iter().filter(|(is_wanted, ..)| *is_wanted);
    wanted
        .map(|(_, key, about, sql)| Query {
            key,
            about,
            sql: sql + " ORDER BY count DESC",
        })
        .collect()
}

/// Text from a list or the network must not become a link, an image or HTML.
fn as_text(text: &str) -> String {
    let escaped = |character| {
        let is_markup = "\\`*_[]<>&|#".contains(character);
        is_markup.then_some('\\').into_iter().chain([character])
    };
    printable(text).chars().flat_map(escaped).collect()
}
