//! `datapackage.json`, as version 1 of the Frictionless Data Package standard has it.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::contents::{CONTENTS, PAGE, README, REPORT, Treatment};
use super::pseudonyms::SCHEME;
use super::table::{Target, Written};
use crate::clock;
use crate::input::digests;
use crate::output::Kind;
use crate::store::Provenance;

/// The files beside the tables: each one's name in the manifest, path, media type and description.
const DOCUMENTS: [[&str; 4]; 3] = [
    [
        "report",
        REPORT,
        "application/json",
        "The report of the run, as `resurvey report --format json` gives it.",
    ],
    ["page", PAGE, "text/html", "The same report, for people."],
    [
        "readme",
        README,
        "text/markdown",
        "What the files hold, and the query behind each headline figure.",
    ],
];

/// All the other files must have been written.
pub fn of(target: Target, title: &str, report: &Value, tables: &[Written]) -> Result<Value> {
    let mut resources = Vec::new();
    for table in tables {
        let about = &CONTENTS
            .tables
            .get(table.name)
            .context("a table has no description")?
            .about;
        let file = table.file_name();
        let mut resource = resource(
            target.directory,
            [table.name, &file, "application/vnd.apache.parquet", about],
        )?;
        let fields = table
            .columns
            .iter()
            .map(|(name, kind)| field(name, *kind, target));
        resource["rows"] = table.rows.into();
        resource["schema"] = json!({ "fields": fields.collect::<Result<Value>>()? });
        resources.push(resource);
    }
    for document in DOCUMENTS {
        resources.push(resource(target.directory, document)?);
    }
    // The validator would take a file named report.json for a report of its own.
    resources[tables.len()]["type"] = "json".into();
    let program = Provenance::of_program();
    Ok(json!({
        "name": format!("resurvey-run-{}", report["run"]),
        "title": title,
        "created": clock::format(clock::now()),
        "dataset_format": CONTENTS.format,
        "exported_by": { "version": program.version, "commit": program.commit },
        "pseudonyms": target.pseudonyms.map(|key| json!({ "scheme": SCHEME, "key_id": key.key_id() })),
        "kind": report["kind"],
        "status": report["status"],
        "started": report["started"],
        "finished": report["finished"],
        "settings": report["settings"],
        "provenance": report["provenance"],
        "coverage": report["coverage"],
        "coverage_reason": report["coverage_reason"],
        "caveats": report["caveats"],
        "resources": resources,
    }))
}

fn resource(directory: &Path, [name, path, media_type, about]: [&str; 4]) -> Result<Value> {
    let file = File::open(directory.join(path))?;
    Ok(json!({
        "name": name,
        "path": path,
        "description": about,
        "format": path.rsplit('.').next(),
        "mediatype": media_type,
        "hash": format!("sha256:{}", digests::sha256_of(file)?),
    }))
}

fn field(name: &str, kind: Kind, target: Target) -> Result<Value> {
    let entry = CONTENTS
        .columns
        .get(name)
        .with_context(|| format!("the column {name} has no description"))?;
    let note = match entry.public.filter(|_| target.pseudonyms.is_some()) {
        Some(Treatment::Address | Treatment::Label) => " It is a pseudonym.",
        Some(Treatment::Text) => " Null if it may hold an address.",
        _ => "",
    };
    let kind = match kind {
        Kind::Boolean => "boolean",
        Kind::Integer => "integer",
        Kind::Real => "number",
        Kind::Time => "datetime",
        Kind::Text | Kind::Words | Kind::Json => "string",
        Kind::Bytes => "any",
    };
    Ok(json!({ "name": name, "type": kind, "description": format!("{}{note}", entry.about) }))
}
