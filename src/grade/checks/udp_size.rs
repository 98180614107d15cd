//! The UDP size that the resolver advertises, which is the most that it will receive (RFC 6891,
//! section 6.2.4), and what becomes of its large replies.

use futures_util::future::try_join_all;

use super::context::{CheckContext, SizeResults};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::{Query, RecordType, ResponseCode, Section, echo, probe};
use crate::grade::program::Program;
use crate::text::grouped;

/// The largest UDP payload that fits in one Ethernet frame.
const UNFRAGMENTED: usize = 1472;

fn needs_udp(context: &CheckContext) -> Result<(), Unknown> {
    context.uses_udp.then_some(()).ok_or(Unknown::NotUdp)
}

pub async fn advertised(context: &CheckContext<'_>) -> CheckResult {
    needs_udp(context)?;
    let name = context
        .options
        .zone
        .clone()
        .unwrap_or_else(crate::dns::Name::root);
    // Some forwarders repeat the client's size if that is smaller than their own, so the query
    // offers the largest.
    let reply = context
        .ask(&Query {
            edns: Some(u16::MAX),
            ..Query::new(name, RecordType::SOA)
        })
        .await?;
    let size = reply.packet().opt().ok_or(Unknown::NoEdns)?.class;
    (size != u16::MAX)
        .then_some(())
        .ok_or(Unknown::RepeatsSize)?;
    let text = format!("accepts queries of up to {} bytes", grouped(size.into()));
    Ok(CheckValue::new(size, text))
}

pub async fn largest(context: &CheckContext<'_>) -> CheckResult {
    let size = size_results(context)
        .await?
        .largest
        .ok_or(Unknown::NoSizedReply)?;
    let text = format!("{} bytes arrive whole", grouped(size as u64));
    // No packet of the local stub crosses a network.
    Ok(CheckValue::new(size, text)
        .problem_if(size > UNFRAGMENTED && !Program::is_local_stub(context.address)))
}

pub async fn larger(context: &CheckContext<'_>) -> CheckResult {
    Ok(
        match size_results(context)
            .await?
            .next_is_lost
            .ok_or(Unknown::AllSizesArrive)?
        {
            true => CheckValue::new("lost", "a larger reply is lost on the way").problem_if(true),
            false => CheckValue::new("truncated", "a larger reply is truncated, as it should be"),
        },
    )
}

async fn size_results(context: &CheckContext<'_>) -> Result<SizeResults, Unknown> {
    needs_udp(context)?;
    context
        .size_results
        .get_or_init(|| try_sizes(context))
        .await
        .clone()
}

async fn try_sizes(context: &CheckContext<'_>) -> Result<SizeResults, Unknown> {
    let sizes = echo::SIZES.map(async |size| {
        let query = context.in_zone(
            &format!("{}.{}", echo::size_label(size), probe::LABEL),
            RecordType::TXT,
        )?;
        let query = Query {
            edns: Some(4096),
            dnssec_ok: false,
            ..query
        };
        Ok::<_, Unknown>((context.ask_over_udp(&query).await?, query))
    });
    let mut size_results = SizeResults {
        largest: None,
        next_is_lost: None,
    };
    for (reply, query) in try_join_all(sizes).await? {
        match reply {
            Some(reply) if reply.packet().truncated() => {
                return Ok(SizeResults {
                    next_is_lost: Some(false),
                    ..size_results
                });
            }
            Some(reply)
                if reply.packet().rcode() == ResponseCode::NoError
                    && reply.has(Section::Answer, RecordType::TXT) =>
            {
                size_results.largest = Some(reply.packet().size());
            }
            Some(reply) => return Err(reply.unexpected(&query)),
            // Silence is a loss only if the resolver is still there.
            None => {
                return context.echo(&echo::new_token()).await.map(|_| SizeResults {
                    next_is_lost: Some(true),
                    ..size_results
                });
            }
        }
    }
    Ok(size_results)
}
