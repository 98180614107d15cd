//! Whether the resolver can reach a server that has only an IPv6 address.

use super::context::CheckContext;
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::{RecordType, ResponseCode};
use crate::grade::client::Servfail;

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    // The parent zone answers for the child's DS, so this query works over either IP version.
    if context
        .ask(&context.in_zone("v6", RecordType::DS)?)
        .await?
        .packet()
        .rcode()
        == ResponseCode::NXDomain
    {
        return Err(Unknown::ServerLacksIpv6);
    }
    let query = context.in_zone(
        &format!("w{:x}.wild.v6", fastrand::u64(..)),
        RecordType::TXT,
    )?;
    let reaches = context.resolve(&query, Servfail::Expected).await?.is_some();
    let found = CheckValue::yes_or_no(
        reaches,
        "reaches servers over IPv6",
        "cannot reach servers that have only IPv6",
    );
    Ok(found.problem_if(!reaches))
}
