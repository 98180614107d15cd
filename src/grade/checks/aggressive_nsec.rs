//! Whether the resolver denies a name from an NSEC record that it has cached (RFC 8198, section
//! 5.1).

use super::context::{CheckContext, is_ever_seen};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::{RecordType, ResponseCode, echo};

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    let is_aggressive = is_ever_seen(|| denies_from_cache(context)).await?;
    let found = CheckValue::yes_or_no(
        is_aggressive,
        "answers from cached denials",
        "asks again for names that a cached denial covers",
    );
    Ok(found.problem_if(!is_aggressive))
}

async fn denies_from_cache(context: &CheckContext<'_>) -> Result<bool, Unknown> {
    // All tokens fall in one gap of the zone's NSEC chain, so the first denial covers the second
    // name.
    let tokens = [echo::new_token(), echo::new_token()];
    for token in &tokens {
        let query = context.in_zone(&format!("{token}.nsec"), RecordType::TXT)?;
        let reply = context.ask(&query).await?;
        if reply.packet().rcode() != ResponseCode::NXDomain {
            return Err(reply.unexpected(&query));
        }
    }
    Ok(!context.echo(&tokens[1]).await?.elsewhere)
}
