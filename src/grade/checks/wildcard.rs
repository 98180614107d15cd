//! Whether a wildcard answer comes with its signature, and with the proof that no closer name
//! exists (RFC 4035, section 3.1.3.3).

use super::context::CheckContext;
use super::{CheckResult, CheckValue};
use crate::dns::{RecordType, Section};
use crate::grade::Cause;
use crate::grade::client::Servfail;

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.needs_steady_validation()?;
    // The query is not for an address, which a resolver's protection against rebinding might strip.
    let query = context.in_zone(
        &format!("w{:x}.wild.nsec", fastrand::u64(..)),
        RecordType::TXT,
    )?;
    let reply = context.resolve(&query, Servfail::Possible).await?;
    let is_proven = reply.is_some_and(|reply| {
        let reply = reply.packet();
        reply.has_signature(Section::Answer, RecordType::TXT)
            && reply.has(Section::Authority, RecordType::NSEC)
            && reply.has_signature(Section::Authority, RecordType::NSEC)
    });
    let found = CheckValue::yes_or_no(
        is_proven,
        "returns a wildcard answer with its proof",
        "loses the signature or proof of a wildcard answer",
    );
    Ok(found.problem_if(!is_proven && !context.grade.has(Cause::StripsSignatures)))
}
