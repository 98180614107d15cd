//! Which signature algorithms and DS digests the resolver validates. A validator treats a zone as
//! unsigned if it supports none of the zone's algorithms (RFC 4035, section 5.2).

use futures_util::future::join_all;

use super::context::{CheckContext, Validation};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::evidence::for_purpose;
use crate::grade::Cause;
use crate::grade::client::Servfail;
use crate::grade::rot::Rot;

/// One algorithm or digest.
struct Case {
    key: &'static str,
    /// The child in the user's zone.
    child: &'static str,
    /// The zone under rootcanary.net.
    canary: Option<&'static str>,
    /// Whether a validator should support this algorithm or digest. It may treat the others as
    /// unsigned.
    is_required: bool,
}

const ML_DSA: &str = "ML-DSA-44";
const CASES: [Case; 11] = [
    Case::required("RSASHA256", "alg8", "d2a8n3"),
    Case::required("RSASHA512", "alg10", "d2a10n3"),
    Case::required("ECDSAP256SHA256", "alg13", "d2a13n3"),
    Case::required("ECDSAP384SHA384", "alg14", "d2a14n3"),
    Case::required("ED25519", "alg15", "d2a15n3"),
    Case::required("DS-SHA256", "ds2", "d2a8n3"),
    Case::required("DS-SHA384", "ds4", "d4a8n3"),
    Case::optional("RSASHA1", "alg5", Some("d2a5n1")),
    Case::optional("ED448", "alg16", Some("d2a16n3")),
    Case::optional(ML_DSA, "alg18", None),
    Case::optional("UNASSIGNED", "alg100", None),
];

#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
enum Support {
    Validates,
    Unsigned,
    Fails,
}

impl Case {
    const fn required(key: &'static str, child: &'static str, canary: &'static str) -> Self {
        Self {
            is_required: true,
            ..Self::optional(key, child, Some(canary))
        }
    }

    const fn optional(
        key: &'static str,
        child: &'static str,
        canary: Option<&'static str>,
    ) -> Self {
        Self {
            key,
            child,
            canary,
            is_required: false,
        }
    }
}

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    let results = join_all(
        CASES
            .iter()
            .map(|case| for_purpose(case.key, support(context, case))),
    )
    .await;
    let any = |wanted| results.contains(&Ok(wanted));
    let lacks_required = (CASES.iter().zip(&results))
        .any(|(case, support)| case.is_required && *support == Ok(Support::Unsigned));
    // A resolver that validates nothing has a cause that says so, and this check does not repeat
    // it.
    let is_problem = any(Support::Fails) || (any(Support::Validates) && lacks_required);
    let parts = Vec::from_iter(CASES.iter().map(|case| case.key.to_owned()).zip(results));
    let word = |support: &Support| match support {
        Support::Validates => "validates",
        Support::Unsigned => "treats as unsigned",
        Support::Fails => "fails on",
    };
    Ok(
        CheckValue::of_parts(&parts, |&support| <&str>::from(support), word)?
            .problem_if(is_problem),
    )
}

async fn support(context: &CheckContext<'_>, case: &Case) -> Result<Support, Unknown> {
    let is_public = context.options.zone.is_none();
    if is_public && case.canary.is_none() {
        return Err(Unknown::NeedsZone);
    }
    let canary = format!("{}.rootcanary.net", case.canary.unwrap_or_default());
    let good = context.child_or(case.child, &format!("secure.{canary}"))?;
    let forged = context.child_or(
        &format!("{}-forged", case.child),
        &format!("bogus.{canary}"),
    )?;
    let mut pair = tokio::try_join!(
        context.validation(&good, true, Servfail::Possible),
        context.validation(&forged, true, Servfail::Expected)
    )?;
    // A resolver that shows AD, and had checked the forged name, would have set AD for the good
    // name.
    if matches!(pair, (Validation::Passed, Validation::Rejected(_)))
        && context.client.history(|history| history.has_set_ad)
    {
        context.client.suspect_limit();
        pair.1 = context
            .validation(&forged, true, Servfail::Possible)
            .await?;
    }
    match pair {
        (_, Validation::Validated) if is_public => {
            Err(Unknown::NoLongerForged(format!("bogus.{canary}")))
        }
        (Validation::Rejected(_), _)
            if case.key == ML_DSA && context.grade.has(Cause::NoUpstreamTcp) =>
        {
            Err(Unknown::NeedsUpstreamTcp)
        }
        (Validation::Rejected(_), _) | (_, Validation::Validated) => {
            context.rule_out_rot(&good, |rot| rot == Rot::Bogus).await?;
            context.needs_answer_unchecked(&good).await?;
            Ok(Support::Fails)
        }
        (Validation::Passed, Validation::Passed) => {
            context.rule_out_rot(&good, |rot| rot == Rot::NoDs).await?;
            Ok(Support::Unsigned)
        }
        // A permissive validator shows itself only by the AD flag. A validator that hides AD shows
        // itself only by what it rejects.
        (Validation::Validated, _) | (_, Validation::Rejected(_)) => Ok(Support::Validates),
    }
}
