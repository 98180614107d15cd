//! What a resolver does with one domain that its operator names.

use std::io;
use std::time::Duration;

use super::Grade;
use super::client::{Client, Servfail, Transport};
use super::rot::{Inspector, Security};
use crate::dns::{
    self, Channel, Name, Outcome, Packet, Query, RecordType, ResponseCode, SAFE_SIZE, Section,
};

const NOT_RESOLVING: &str = "the resolver does not resolve for this host";
const NO_REPLY: &str = "the query got no reply";
/// A pool in which half the servers have an exception escapes these once in 256 times.
const TRIES: usize = 8;
/// A resolver in a test bed may have no way to the root.
const ROOT_WAIT: Duration = Duration::from_secs(2);

/// Yes or no, or else why that is not known, in words that follow "because".
pub type Answer = Result<bool, String>;

/// Whether the resolver validates a signed domain. Under a negative trust anchor it does not (RFC
/// 7646, section 2), which only the missing AD flag shows.
pub async fn is_validated(
    channel: &impl Channel,
    grade: &Grade,
    name: &Name,
) -> io::Result<Answer> {
    let Some(client) = Client::resume(channel, &grade.history) else {
        return Ok(Err(NOT_RESOLVING.into()));
    };
    let query = Query::new(name.clone(), RecordType::SOA).with_dnssec(SAFE_SIZE);
    let has_ad = |outcome: &Outcome| outcome.packet().is_some_and(Packet::authentic_data);
    let mut outcome = None;
    for _ in 0..TRIES {
        outcome = client.ask_whole(&query, Servfail::Possible).await?;
        if !outcome.as_ref().is_some_and(has_ad) {
            break;
        }
    }
    let Some(reply) = outcome.as_ref().and_then(Outcome::packet) else {
        return Ok(Err(NO_REPLY.into()));
    };
    Ok(match reply.rcode() {
        ResponseCode::NoError if reply.authentic_data() => Ok(true),
        ResponseCode::NoError if reply.authoritative() => {
            Err("the resolver answers from its own copy of the zone".into())
        }
        ResponseCode::NoError if !grade.history.has_set_ad => {
            Err("the resolver marks no answer as validated (AD)".into())
        }
        ResponseCode::NoError => match Inspector::new(&client).security(&query).await? {
            Security::Secure | Security::Bogus => Ok(false),
            Security::Insecure(rot) => Err(rot.to_string()),
            Security::Unknown => {
                Err("the answer has no AD, and too little to tell if the domain is signed".into())
            }
        },
        rcode => Err(format!("the query got {}", dns::show_rcode(rcode))),
    })
}

/// What is wrong at the root of a resolver that validates a zone by a trust anchor of its own, as a
/// clause about the resolver. Nothing is, as far as is known, if it cannot fetch the signed root.
pub async fn fault_at_root(
    channel: &impl Channel,
    grade: &Grade,
) -> io::Result<Option<&'static str>> {
    let Some(client) = Client::resume(channel, &grade.history) else {
        return Ok(None);
    };
    let query = Query::new(Name::root(), RecordType::SOA).with_dnssec(SAFE_SIZE);
    let unchecked = query.unchecked();
    let fetched = tokio::time::timeout(ROOT_WAIT, client.ask_once(&unchecked, Transport::Default));
    let fetched = fetched.await.unwrap_or(Ok(Outcome::Silence))?;
    let is_signed =
        |reply: Packet| reply.has(Section::Answer, RecordType::RRSIG) && !reply.authoritative();
    if !fetched.packet().is_some_and(is_signed) {
        return Ok(None);
    }
    let outcome = client.ask_whole(&query, Servfail::Possible).await?;
    let reply = outcome.as_ref().and_then(Outcome::packet);
    Ok(reply.and_then(|reply| match reply.rcode() {
        ResponseCode::ServFail => Some("rejects the signed root zone"),
        ResponseCode::NoError if grade.history.has_set_ad && !reply.authentic_data() => {
            Some("does not validate the signed root zone")
        }
        _ => None,
    }))
}

/// Whether the resolver's server is an authority for a zone. Then it sets AA, even for a query that
/// wants no recursion (RFC 1034, section 4.3.2).
pub async fn is_served(channel: &impl Channel, grade: &Grade, name: &Name) -> io::Result<Answer> {
    if !grade.history.is_answering() {
        return Ok(Err(NOT_RESOLVING.into()));
    }
    let ask = async |recursion_desired| {
        let query = Query {
            recursion_desired,
            ..Query::new(name.clone(), RecordType::SOA)
        };
        match channel.exchange(&query).await? {
            outcome if outcome.packet().is_some_and(Packet::truncated) => {
                channel.exchange_over_stream(&query).await
            }
            outcome => Ok(outcome),
        }
    };
    let is_zone = |reply: Packet| reply.has(Section::Answer, RecordType::SOA);
    Ok(match ask(false).await?.packet() {
        None => Err(NO_REPLY.into()),
        Some(reply) if reply.authoritative() && reply.rcode() == ResponseCode::NoError => Ok(true),
        // A mistyped name is served by nobody.
        Some(_) if ask(true).await?.packet().is_some_and(is_zone) => Ok(false),
        Some(_) => Err("the resolver finds no zone of that name".into()),
    })
}
