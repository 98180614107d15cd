//! The columns of a [`GradeSummary`], which `grades` and `responders` both have.

use anyhow::Result;

use super::value::{Value, parse, values};
use crate::grade::{GradeSummary, Verdict};

/// The expressions that [`read`] takes. Each gives text, or NULL.
pub const SELECTED: &[&str] = &[
    "ddd",
    "version",
    "checks",
    "coalesce(protection, protection_reason)",
    "causes",
    "cases_tried",
    "cases_failed",
];
/// The columns that [`verdict_values`] fills, which `visits` has too.
pub const VERDICT_COLUMNS: &str =
    "protection, protection_reason, causes, cases_tried, cases_failed";
/// The text that a [`Verdict`] is parsed from, or NULL where there is none.
pub const VERDICT: &str = "coalesce(protection, protection_reason) || ' ' || causes \
    || coalesce(' #' || cases_tried || ' ' || cases_failed, '')";

/// The columns that [`to_values`] fills.
pub fn written() -> String {
    format!("ddd, version, checks, {VERDICT_COLUMNS}")
}

/// `storable` makes text from the network fit for the database.
pub fn to_values(summary: &GradeSummary, storable: fn(&str) -> String) -> Vec<Value> {
    let mut values = values![
        summary.ddd.map(|ddd| ddd.to_string()),
        summary.version.as_deref().map(storable),
        summary.checks.clone(),
    ];
    values.extend(verdict_values(summary.verdict));
    values
}

/// `next` gives the value of each of [`SELECTED`] in turn.
pub fn read<'a>(mut next: impl FnMut() -> Result<Option<&'a str>>) -> Result<GradeSummary> {
    Ok(GradeSummary {
        ddd: next()?.map(parse).transpose()?,
        version: next()?.map(String::from),
        checks: next()?.map(String::from),
        verdict: match [next()?, next()?, next()?, next()?] {
            [None, ..] => None,
            [Some(protection), causes, tried, failed] => {
                let cases = tried.map(|tried| format!("#{tried} {}", failed.unwrap_or("")));
                Some(parse(&format!(
                    "{protection} {} {}",
                    causes.unwrap_or(""),
                    cases.unwrap_or_default()
                ))?)
            }
        },
    })
}

pub fn verdict_values(verdict: Option<Verdict>) -> Vec<Value> {
    let protection = verdict.map(|verdict| verdict.protection);
    let cases = verdict.and_then(|verdict| verdict.recorded_cases);
    values![
        protection.and_then(Result::ok).map(<&str>::from),
        protection.and_then(Result::err).map(<&str>::from),
        verdict.map(|verdict| verdict.causes.to_string()),
        cases.map(|cases| format!("{:x}", cases.tried)),
        cases.map(|cases| cases.failed.names().join(" ")),
    ]
}
