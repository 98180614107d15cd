//! Whether the resolver invents an address for a name that does not exist.

use super::context::CheckContext;
use super::{CheckResult, CheckValue};
use crate::dns::{Query, RecordType, ResponseCode, Section, probe};

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    // Rewriters spare signed zones and clients that set DO, and some touch only names that look
    // like web sites.
    let labels = format!("www.no-such-name-{:x}", fastrand::u64(..));
    let own = context.in_zone(&format!("{labels}.{}", probe::LABEL), RecordType::A);
    let query = Query {
        dnssec_ok: false,
        ..own.or_else(|_| CheckContext::public(&format!("{labels}.com"), RecordType::A))?
    };
    let reply = context.ask(&query).await?;
    let rewrites = match reply.packet().rcode() {
        ResponseCode::NXDomain => false,
        ResponseCode::NoError if reply.has(Section::Answer, RecordType::A) => true,
        _ => return Err(reply.unexpected(&query)),
    };
    let found = CheckValue::yes_or_no(
        rewrites,
        "invents addresses for names that do not exist",
        "says so when a name does not exist",
    );
    Ok(found.problem_if(rewrites))
}
