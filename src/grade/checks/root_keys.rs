//! Which root keys the resolver trusts, by the sentinel names of RFC 8509, section 2.

use futures_util::future::join_all;

use super::context::{CheckContext, Validation};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::RecordType;
use crate::grade::Protection;
use crate::grade::client::Servfail;

const MOST_REPEATS: usize = 3;

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    let tags = context.options.root_key_tags.iter();
    let parts =
        join_all(tags.map(async |&tag| (tag.to_string(), is_trusted(context, tag).await))).await;
    let found = CheckValue::of_parts(
        &parts,
        |&trusted| trusted,
        |&trusted| if trusted { "trusts" } else { "does not trust" },
    )?;
    Ok(found.problem_if(matches!(parts.last(), Some((_, Ok(false))))))
}

/// A rate limit's SERVFAIL looks like the sentinel's. So once a limit has shown itself, two samples
/// in a row must agree.
async fn is_trusted(context: &CheckContext<'_>, tag: u16) -> Result<bool, Unknown> {
    let mut latest = sample(context, tag).await;
    if latest != Err(Unknown::SentinelFails) && context.client.passing_servfails() == 0 {
        return latest;
    }
    for _ in 0..MOST_REPEATS {
        context.client.wait_out_limit().await;
        let next = sample(context, tag).await;
        if next == latest {
            return next;
        }
        latest = next;
    }
    Err(Unknown::SentinelUnsteady)
}

async fn sample(context: &CheckContext<'_>, tag: u16) -> Result<bool, Unknown> {
    let validation = async |kind: &str| {
        let label = format!("root-key-sentinel-{kind}-ta-{tag:05}");
        // The name is fresh, because some resolvers apply the sentinel's rule only to what they
        // have just validated.
        let own = context.in_zone(
            &format!("{label}.w{:x}.sentinel.nsec", fastrand::u64(..)),
            RecordType::A,
        );
        context
            .validation(
                &own.or_else(|_| {
                    CheckContext::public(&format!("{label}.dnstest.dev"), RecordType::A)
                })?,
                true,
                Servfail::Expected,
            )
            .await
    };
    match tokio::try_join!(validation("is"), validation("not"))? {
        (Validation::Rejected(_), Validation::Rejected(_)) => Err(Unknown::SentinelFails),
        (_, Validation::Rejected(_)) => Ok(true),
        (Validation::Rejected(_), _) => Ok(false),
        _ => Err(match context.grade.protection {
            Ok(Protection::Protected) => Unknown::NoSentinel,
            Ok(Protection::Unprotected) => Unknown::NoValidation,
            _ => Unknown::NoValidationOrSentinel,
        }),
    }
}
