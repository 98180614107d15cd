//! Whether the resolver rejects each kind of bad signature (RFC 4035, section 5.3), and with which
//! Extended DNS Error (RFC 8914, section 4).

use futures_util::future::join_all;
use serde_json::json;

use super::context::{CheckContext, Validation};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::RecordType;
use crate::grade::Cause;
use crate::grade::client::Servfail;
use crate::grade::rot::Rot;

/// The child in the user's zone, and a public name with the same flaw.
const CASES: [(&str, Option<&str>); 5] = [
    ("expired", Some("expired.alg13.dnstest.dev")),
    ("not-yet-valid", None),
    ("wrong-signature", Some("bogus.d2a8n3.rootcanary.net")),
    ("missing-signature", None),
    ("missing-denial", None),
];

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    let parts = join_all(CASES.map(async |(child, public)| {
        (
            child.replace('-', "_"),
            validation(context, child, public).await,
        )
    }))
    .await;
    let value = |validation: &Validation| match validation {
        Validation::Rejected(code) => json!({"rejected": true, "ede": code}),
        Validation::Passed | Validation::Validated => json!({"rejected": false, "ede": null}),
    };
    let mut found = CheckValue::of_parts(&parts, value, |validation| {
        if matches!(validation, Validation::Rejected(_)) {
            "rejects"
        } else {
            "accepts"
        }
    })?;
    let codes = parts.iter().filter_map(|(_, validation)| {
        if let Ok(Validation::Rejected(code)) = validation {
            code.map(|code| code.to_string())
        } else {
            None
        }
    });
    let codes: Vec<String> = codes.collect();
    if !codes.is_empty() {
        found.text += &format!(" (extended errors {})", codes.join(", "));
    }
    let accepts_any = parts.iter().any(|(_, validation)| {
        matches!(validation, Ok(Validation::Passed | Validation::Validated))
    });
    // A resolver that validates nothing has a cause that says so, with the right remedy.
    Ok(found.problem_if(accepts_any && validates(context)))
}

fn validates(context: &CheckContext<'_>) -> bool {
    let grade = context.grade;
    !grade.refused.is_empty()
        || !(grade.has(Cause::ValidationOff) || grade.has(Cause::StripsSignatures))
}

async fn validation(
    context: &CheckContext<'_>,
    child: &str,
    public: Option<&str>,
) -> Result<Validation, Unknown> {
    let wants_answer = child != "missing-denial";
    let query = match public {
        Some(public) => context.child_or(child, public)?,
        None => context.in_zone(
            &format!("grade.{child}"),
            if wants_answer {
                RecordType::TXT
            } else {
                RecordType::A
            },
        )?,
    };
    let servfail = if validates(context) {
        Servfail::Expected
    } else {
        Servfail::Unexpected
    };
    match context.validation(&query, wants_answer, servfail).await? {
        Validation::Validated if context.options.zone.is_none() => Err(Unknown::BogusNameValidates),
        Validation::Passed => {
            context
                .rule_out_rot(&query, |rot| rot != Rot::Bogus)
                .await?;
            Ok(Validation::Passed)
        }
        validation => Ok(validation),
    }
}
