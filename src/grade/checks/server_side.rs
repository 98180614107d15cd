//! What the zone's server saw of the resolver's queries. For a forwarder, the queries are those of
//! its upstream.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use super::context::{CheckContext, is_ever_seen};
use super::{CheckResult, CheckValue, Unknown};
use crate::dns::echo::{self, Echo};
use crate::dns::{Query, RecordType};

/// Samples are taken a few at a time. Samples that are under way together all meet the same slow
/// moment, after which Knot Resolver turns to TCP and Unbound stops mixing the letter case.
const SAMPLES_AT_ONCE: usize = 4;
const FEWEST_ROUNDS: usize = 3;
const MOST_ROUNDS: usize = 6;
const ENOUGH_PORTS: usize = 8;
/// Eight ports drawn from the usual 28,000 or more lie this close together once in a billion times.
const NARROW: u16 = 1024;

async fn echoes<'a>(context: &'a CheckContext<'_>) -> Result<&'a [Echo], Unknown> {
    context
        .echoes
        .get_or_init(|| sample_echoes(context))
        .await
        .as_deref()
        .map_err(Unknown::clone)
}

async fn sample_echoes(context: &CheckContext<'_>) -> Result<Vec<Echo>, Unknown> {
    let mut seen: Vec<Echo> = Vec::new();
    for round in 1..=MOST_ROUNDS {
        let results =
            join_all((0..SAMPLES_AT_ONCE).map(async |_| context.echo(&echo::new_token()).await))
                .await;
        if results.iter().all(Result::is_err) {
            return if seen.is_empty() {
                results.into_iter().collect()
            } else {
                Ok(seen)
            };
        }
        seen.extend(results.into_iter().flatten());
        if round >= FEWEST_ROUNDS
            && seen.iter().filter(|echo| echo.port.is_some()).count() >= ENOUGH_PORTS
        {
            break;
        }
    }
    Ok(seen)
}

/// Unbound, for one, sends the whole name once a server has been too slow three times.
async fn minimises_fresh_name(context: &CheckContext<'_>) -> Result<bool, Unknown> {
    let token = echo::new_token();
    let query = context.in_zone(
        &format!("{}.a.{token}.opt-out", echo::LABEL),
        RecordType::TXT,
    )?;
    // The query has no DO, because a denial with its proof might need TCP.
    context
        .ask(&Query {
            dnssec_ok: false,
            ..query
        })
        .await?;
    let seen = context.echo(&token).await?;
    seen.elsewhere
        .then_some(seen.shorter)
        .ok_or(Unknown::ServerNotReached)
}

/// Whether the resolver asks for part of a name before the whole (RFC 9156, section 2).
pub async fn qname_minimisation(context: &CheckContext<'_>) -> CheckResult {
    let minimises = is_ever_seen(|| minimises_fresh_name(context)).await?;
    let found = CheckValue::yes_or_no(
        minimises,
        "tells servers no more of a name than they need",
        "tells every server the whole name",
    );
    Ok(found.problem_if(!minimises))
}

pub async fn case_randomisation(context: &CheckContext<'_>) -> CheckResult {
    let mixes = echoes(context).await?.iter().any(|echo| echo.upper_case);
    Ok(CheckValue::yes_or_no(
        mixes,
        "mixes the letter case of its queries",
        "does not mix the letter case of its queries",
    ))
}

/// Whether the resolver's source ports are hard to guess (RFC 5452, section 9.2).
pub async fn source_ports(context: &CheckContext<'_>) -> CheckResult {
    let ports: Vec<u16> = echoes(context)
        .await?
        .iter()
        .filter_map(|echo| echo.port)
        .collect();
    let (value, text) = judge_ports(&ports).ok_or(Unknown::FewUdpQueries)?;
    Ok(CheckValue::new(value, text).problem_if(value != "random"))
}

fn judge_ports(ports: &[u16]) -> Option<(&'static str, &'static str)> {
    let distinct: BTreeSet<u16> = ports.iter().copied().collect();
    let span = distinct.last().filter(|_| ports.len() >= ENOUGH_PORTS)? - distinct.first()?;
    Some(match span {
        0 => ("fixed", "asks from one port, which makes forgery easy"),
        _ if span < NARROW || distinct.len() * 2 <= ports.len() => {
            ("narrow", "asks from few ports, which makes forgery easier")
        }
        _ => ("random", "asks from ports all over a wide range"),
    })
}

/// How much of the client's address the resolver passes on (RFC 7871, section 6).
pub async fn client_subnet(context: &CheckContext<'_>) -> CheckResult {
    let bits = echoes(context)
        .await?
        .iter()
        .filter_map(|echo| echo.subnet)
        .max()
        .unwrap_or(0);
    let text = if bits == 0 {
        "tells servers nothing of the client's address".into()
    } else {
        format!("tells servers {bits} bits of the client's address")
    };
    Ok(CheckValue::new(bits, text).problem_if(bits > 0))
}

/// Whether the resolver sends DNS cookies (RFC 7873, section 4).
pub async fn cookies(context: &CheckContext<'_>) -> CheckResult {
    let sends = echoes(context).await?.iter().any(|echo| echo.cookie);
    Ok(CheckValue::yes_or_no(
        sends,
        "sends DNS cookies to servers",
        "sends no DNS cookies to servers",
    ))
}

pub async fn egress(context: &CheckContext<'_>) -> CheckResult {
    let addresses: BTreeSet<_> = echoes(context)
        .await?
        .iter()
        .map(|echo| echo.address)
        .collect();
    let addresses: Vec<String> = addresses.iter().map(ToString::to_string).collect();
    Ok(CheckValue::new(
        addresses.clone(),
        format!("asks from {}", addresses.join(", ")),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_random_only_if_many_and_far_apart() {
        let judged = |ports: &[u16]| judge_ports(ports).map(|(value, _)| value);
        assert_eq!(judged(&[53; 8]), Some("fixed"));
        assert_eq!(judged(&[1, 2, 3, 4, 5, 6, 7, 8]), Some("narrow"));
        assert_eq!(judged(&[53, 40_000].repeat(4)), Some("narrow"));
        assert_eq!(
            judged(&[1, 2, 3, 4, 5, 6, 7, 8].map(|step| step * 7919)),
            Some("random")
        );
        assert_eq!(judged(&[1, 40_000]), None);
    }
}
