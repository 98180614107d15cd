//! Whether the resolver hands over bogus data when the client sets CD (RFC 4035, section 3.2.2). A
//! client that validates for itself needs that.

use super::context::CheckContext;
use super::{CheckResult, CheckValue};
use crate::dns::{RecordType, ResponseCode};

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    // The name is new, because a cache that ignores CD would give the forgery to all who ask for it.
    let own = context.in_zone("forged.protection", RecordType::TXT);
    let forged = own.or_else(|_| CheckContext::public("dnssec-failed.org", RecordType::A))?;
    let query = forged.under(&forged.name).unchecked();
    let reply = context.ask(&query).await?;
    let honours = match reply.packet().rcode() {
        ResponseCode::NoError | ResponseCode::NXDomain => true,
        ResponseCode::ServFail => context.is_reachable(&forged).await.map(|()| false)?,
        _ => return Err(reply.unexpected(&query)),
    };
    let found = CheckValue::yes_or_no(
        honours,
        "hands over bogus data when CD is set",
        "ignores CD, so clients cannot validate for themselves",
    );
    Ok(found.problem_if(!honours))
}
