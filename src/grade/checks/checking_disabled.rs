//! Whether the resolver hands over bogus data when the client sets CD (RFC 4035, section 3.2.2). A
//! client that validates for itself needs that.

use super::context::CheckContext;
use super::{CheckResult, CheckValue};
use crate::dns::RecordType;
use crate::grade::client::Servfail;

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    let query = context
        .in_zone("grade.bogus", RecordType::TXT)
        .or_else(|_| CheckContext::public("dnssec-failed.org", RecordType::SOA))?
        .unchecked();
    let honours = context.resolve(&query, Servfail::Possible).await?.is_some();
    let found = CheckValue::yes_or_no(
        honours,
        "hands over bogus data when CD is set",
        "ignores CD, so clients cannot validate for themselves",
    );
    Ok(found.problem_if(!honours))
}
