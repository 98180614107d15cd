//! The most bytes that the resolver sends over UDP for each byte that it gets, from a few single
//! queries. RFC 5358, section 3, describes the attack that uses this.

use futures_util::future::try_join_all;

use super::context::CheckContext;
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::{Query, RecordType, SAFE_SIZE, echo, probe};

pub async fn check(context: &CheckContext<'_>) -> CheckResult {
    context.uses_udp.then_some(()).ok_or(Unknown::NotUdp)?;
    let queries = match context.options.zone {
        Some(_) => echo::SIZES
            .map(|size| {
                context.in_zone(
                    &format!("{}.{}", echo::size_label(size), probe::LABEL),
                    RecordType::TXT,
                )
            })
            .to_vec(),
        None => [
            (".", RecordType::DNSKEY),
            (".", RecordType::NS),
            ("org", RecordType::DNSKEY),
        ]
        .map(|(name, kind)| CheckContext::public(name, kind))
        .to_vec(),
    };
    let sizes = try_join_all(queries.into_iter().map(async |query| {
        let query = Query {
            edns: Some(4096),
            ..query?
        };
        let reply = context.ask_over_udp(&query).await?;
        Ok::<_, Unknown>(reply.map(|reply| (reply.packet().size(), query.encode(0).len())))
    }));
    let (sent, received) = sizes
        .await?
        .into_iter()
        .flatten()
        .max_by_key(|&(sent, received)| sent * 1000 / received)
        .ok_or(Unknown::NoReplies)?;
    // No stranger can reach a loopback address.
    let is_reachable = !context.address.is_loopback();
    let factor = (sent as f64 / received as f64 * 10.0).round() / 10.0;
    Ok(CheckValue::new(
        factor,
        format!("sends up to {factor} bytes for each that it gets"),
    )
    .problem_if(sent > SAFE_SIZE.into() && is_reachable))
}
