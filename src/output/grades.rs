//! The columns of grades, as `grade`, `watch` and `export` write them and `import` reads them back.

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Columns, Json, Keyed, Omitted, columns, words};
use crate::clock;
use crate::grade::cases::{CaseResults, CaseSet};
use crate::grade::checks::{CheckResult, PROBLEMS, REASON_CODES};
use crate::grade::remedy::Remedy;
use crate::grade::{Cause, Ddd, Diagnosis, Grade, GradeSummary, Protection, Verdict, variety};
use crate::input::holders::Holder;
use crate::log::OrLog;
use crate::store::{Graded, StoredResponder, Vantage};
use crate::text::printable;

/// The version of the JSON lines that `import` reads.
pub const LINE_FORMAT: u32 = 1;
/// Why a run of database format 3 has no protection.
const NOT_MEASURED: &str = "it was not measured";

/// One resolver of a list.
pub struct GradeRow {
    pub graded: Graded,
    pub software: Option<String>,
    pub weight: Option<f64>,
    pub holder: Holder,
    /// Why the run's results say nothing about the resolvers.
    pub void: Option<String>,
    /// The details, which only a result that was just measured has.
    pub grade: Option<Grade>,
}

/// One responder of a survey.
pub struct ResponderRow<'a> {
    pub stored: StoredResponder,
    pub rcode: Option<String>,
    pub holder: Option<&'a Holder>,
    pub query_asn: Option<u32>,
}

/// The keys of a JSON line from which its [`GradeSummary`] is read back.
#[derive(Deserialize)]
pub struct SummaryKeys {
    version: Option<String>,
    checks: Option<Map<String, Value>>,
    check_reason_codes: Option<Value>,
    protection: Option<Protection>,
    reason_code: Option<String>,
    causes: Option<Vec<Cause>>,
    check_problems: Option<Value>,
    cases_tried: Option<Vec<String>>,
    forgeries_delivered: Option<Vec<String>>,
    valid_rejected: Option<Vec<String>>,
}

impl SummaryKeys {
    /// The letters are left for the caller, who has the repeats that they are settled from.
    pub fn into_summary(self) -> Result<GradeSummary> {
        let reason = self.reason_code.as_deref().unwrap_or("");
        let failed = self
            .forgeries_delivered
            .iter()
            .chain(&self.valid_rejected)
            .flatten();
        let cases = self.cases_tried.map(|tried| {
            anyhow::Ok(CaseResults {
                tried: CaseSet::of_names(tried.iter().map(String::as_str))?,
                failed: CaseSet::of_names(failed.map(String::as_str))?,
            })
        });
        let verdict = self.causes.map(|causes| {
            let protection = match self.protection {
                Some(protection) => Ok(protection),
                None => Err(reason
                    .parse()
                    .context("it gives no known reason for its lack of a verdict")?),
            };
            anyhow::Ok(Verdict {
                protection,
                causes: causes.into_iter().collect(),
                recorded_cases: cases.transpose()?,
            })
        });
        Ok(GradeSummary {
            ddd: None,
            verdict: verdict.transpose()?,
            version: self.version.map(|text| printable(&text).into_owned()),
            checks: self.checks.map(|mut checks| {
                for (key, value) in [
                    (REASON_CODES, self.check_reason_codes),
                    (PROBLEMS, self.check_problems),
                ] {
                    checks.extend(value.map(|value| (key.into(), value)));
                }
                Value::from(checks).to_string()
            }),
        })
    }
}

impl GradeRow {
    fn vantage(&self) -> Option<&Vantage> {
        self.graded.vantage.as_deref()
    }

    /// The columns of a stored result.
    pub fn columns() -> Columns<Self> {
        Self::columns_with(Columns::default())
    }

    /// `measured` has the details that only JSON shows.
    fn columns_with(measured: Columns<Self>) -> Columns<Self> {
        let vantage = columns! { vantage: Vantage;
            "vantage" => vantage.name.as_str(),
            "time" => clock::format_exactly(vantage.time),
            "vantage_address" => vantage.address,
        };
        let details = columns! { row: Self;
            ..descriptor_parts(|row: &Self| row.graded.described_ddd()),
            "note" => note(&row.graded, row.grade.as_ref()),
            "address" => row.graded.address,
            ..measured,
            "cases_tried" => row.graded.summary.verdict.and_then(|verdict| Some(verdict.recorded_cases?.tried.names())),
            // `import` needs the rest, and reads only the lines of vantage points.
            "format" => Omitted(row.vantage().map(|_| LINE_FORMAT)),
            "reason_code" => Omitted(row.vantage().map(|_| reason_code(row.graded.summary.verdict))),
            "recording" => Omitted(row.vantage().and_then(|vantage| vantage.recording).map(Json)),
            "void" => Omitted(row.vantage().and(row.void.as_deref())),
        };
        columns! { row: Self;
            "resolver" => row.graded.entry.resolver.to_string(),
            "ddd" => row.graded.summary.ddd.map(|ddd| ddd.to_string()),
            "descriptor" => row.graded.descriptor().map(|known| known.to_string()),
            "error" => row.graded.error.as_deref(),
            "stable" => (!row.graded.results.is_empty()).then_some(!row.graded.is_unstable()),
            "results" => words(&row.graded.results),
            "version" => row.graded.summary.version.as_deref(),
            "software" => row.software.as_deref(),
            "isp" => row.graded.entry.isp.as_deref(),
            "network" => row.graded.entry.network.as_deref(),
            weight,
            ..holder_columns().of(|row: &Self| &row.holder),
            "checks" => stored_checks(&row.graded.summary),
            ..verdict_columns(|row: &Self| row.graded.summary.verdict),
            ..vantage.of_optional(Self::vantage),
            "query_addresses" => row.graded.has_query_addresses().then(|| words(&row.graded.query_addresses)),
            "resolver_owner" => row.vantage().and_then(|vantage| vantage.resolver_owner).map(<&str>::from),
            ..details.json_only(),
            ..case_columns(|row: &Self| row.graded.summary.verdict),
            ..beside_checks().of(|row: &Self| &row.graded.summary),
            "access" => row.graded.access.map(<&str>::from),
        }
    }

    /// The columns of a result that was just measured.
    pub fn measured_columns() -> Columns<Self> {
        let details = columns! { row: Self;
            "advice" => Json(row.grade.as_ref().map(advice).unwrap_or_default()),
            "tests" => Json(row.grade.as_ref().map(Grade::tests).unwrap_or_default()),
            "cases_untested" => Json(row.grade.as_ref().map(untested_cases).unwrap_or_default()),
            "choices_delivered" => row.grade.as_ref().map(|grade| {
                let delivered = grade.case_report.choices().filter(|&(_, is_delivered)| is_delivered);
                words(delivered.map(|(case, _)| &case.name))
            }),
            "verdicts" => Omitted(row.grade.as_ref().and_then(check_words).map(Json)),
        };
        Self::columns_with(details)
    }
}

impl ResponderRow<'_> {
    pub fn columns() -> Columns<Self> {
        columns! { row: Self;
            "probe_address" => row.stored.probe_address.as_str(),
            "response_address" => row.stored.response_address.as_str(),
            "response_port" => row.stored.response_port,
            "query_address" => row.stored.query_address.as_deref(),
            "class" => <&str>::from(row.stored.class),
            "version" => row.stored.summary.version.as_deref(),
            ..ddd_columns().of_optional(|row: &Self| row.stored.summary.ddd.as_ref()),
            "inherited" => row.stored.inherited,
            "pending" => row.stored.pending,
            "rcode" => row.rcode.as_deref(),
            "duplicates" => row.stored.duplicates,
            "received" => clock::format(row.stored.received_at),
            "reply" => &*row.stored.reply,
            ..holder_columns().of_optional(|row: &Self| row.holder),
            query_asn,
            "checks" => stored_checks(&row.stored.summary),
            ..verdict_columns(|row: &Self| row.stored.summary.verdict),
            ..case_columns(|row: &Self| row.stored.summary.verdict),
            ..beside_checks().of(|row: &Self| &row.stored.summary),
            "access" => row.stored.class.access(&row.stored.summary).map(<&str>::from),
        }
    }
}

// Other columns follow each of the groups below in some released table, so none of them may grow.

pub fn ddd_columns() -> Columns<Ddd> {
    columns! { ddd: Ddd;
        "ddd" => ddd.to_string(),
        "descriptor" => ddd.descriptor().to_string(),
    }
}

/// Where no verdict was made, the causes are null.
pub fn verdict_columns<R>(verdict: impl Fn(&R) -> Option<Verdict> + Copy + 'static) -> Columns<R> {
    columns! { row: R;
        "protection" => verdict(row).and_then(|known| known.protection.ok()).map(<&str>::from),
        "causes" => verdict(row).map(|known| words(known.causes.iter())),
        "protection_reason" => match verdict(row) {
            Some(known) => known.protection.err().map(|reason| reason.to_string()),
            None => Some(NOT_MEASURED.into()),
        },
    }
}

pub fn case_columns<R>(verdict: impl Fn(&R) -> Option<Verdict> + Copy + 'static) -> Columns<R> {
    let cases = move |row: &R| verdict(row).map(Verdict::cases);
    columns! { row: R;
        "forgeries_tried" => cases(row).map(|cases| cases.forgeries_tried().len()),
        "forgeries_delivered" => cases(row).map(|cases| cases.forgeries_delivered().names()),
        "valid_rejected" => cases(row).map(|cases| cases.valid_rejected().names()),
    }
}

pub fn holder_columns() -> Columns<Holder> {
    columns! { holder: Holder;
        asn,
        "organisation" => holder.organisation.as_deref(),
        "country" => holder.country.as_deref(),
    }
}

/// A descriptor taken apart, which JSON has beside it.
pub fn descriptor_parts<R>(ddd: impl Fn(&R) -> Option<Ddd> + Copy + 'static) -> Columns<R> {
    let parts = columns! { row: R;
        "behaviour" => ddd(row).map(|ddd| ddd.descriptor().behaviour().to_string()),
        "modifiers" => ddd(row).map(|ddd| words(ddd.descriptor().modifiers())).unwrap_or_default(),
    };
    parts.json_only()
}

/// What stands out about a result, in a few words.
pub fn note(graded: &Graded, grade: Option<&Grade>) -> Option<String> {
    let unstable = graded
        .is_unstable()
        .then(|| format!("unstable: {}", variety(&graded.results)));
    unstable
        .or(graded.error.clone())
        .or_else(|| grade?.checks.as_ref()?.problems())
}

/// What `--extended` found. Its problems and the codes of its reasons have columns of their own,
/// because released programs take every key here but `reasons` for a check.
pub fn stored_checks(summary: &GradeSummary) -> Option<Value> {
    let mut checks = read_checks(summary)?;
    checks.shift_remove(REASON_CODES);
    checks.shift_remove(PROBLEMS);
    Some(checks.into())
}

fn read_checks(summary: &GradeSummary) -> Option<Map<String, Value>> {
    serde_json::from_str(summary.checks.as_ref()?).or_log("stored checks cannot be read")
}

fn beside_checks() -> Columns<GradeSummary> {
    let part = |summary: &GradeSummary, key: &str| read_checks(summary)?.shift_remove(key);
    let parts = columns! { summary: GradeSummary;
        "check_reason_codes" => Omitted(part(summary, REASON_CODES)),
        "check_problems" => Omitted(part(summary, PROBLEMS)),
    };
    parts.json_only()
}

/// Each case that has no result, with the code of the reason.
fn untested_cases(grade: &Grade) -> Map<String, Value> {
    let untested = grade.case_report.untested();
    untested
        .map(|(case, reason)| (case.name.clone(), <&str>::from(reason).into()))
        .collect()
}

fn reason_code(verdict: Option<Verdict>) -> Option<&'static str> {
    verdict?.protection.err().map(Into::into)
}

/// Each cause in words.
fn advice(grade: &Grade) -> Vec<Value> {
    let in_words = |found: &Diagnosis| {
        let remedy = Remedy::for_cause(found, &grade.programs).to_string();
        json!({"cause": found.cause, "seen": found.seen, "remedy": remedy})
    };
    grade.diagnoses.iter().map(in_words).collect()
}

/// Each check that has a value, in words.
fn check_words(grade: &Grade) -> Option<Keyed<Value>> {
    let in_words = |&(key, ref result): &(&'static str, CheckResult)| {
        let found = result.as_ref().ok()?;
        let remedy = || Remedy::for_key(key, &grade.programs).to_string();
        Some((
            key,
            json!({"verdict": found.text, "remedy": found.is_problem.then(remedy)}),
        ))
    };
    Some(
        grade
            .checks
            .as_ref()?
            .0
            .iter()
            .filter_map(in_words)
            .collect(),
    )
}
