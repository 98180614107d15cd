//! What a resolver does with one domain that its operator names.

use std::io;

use super::Grade;
use super::client::{Client, Servfail};
use super::rot::{Inspector, Security};
use crate::dns::{
    self, Channel, Name, Outcome, Query, RecordType, ResponseCode, SAFE_SIZE, Section,
};

const NOT_RESOLVING: &str = "the resolver does not resolve for this host";
const NO_REPLY: &str = "the query got no reply";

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
    let outcome = client.ask_whole(&query, Servfail::Possible).await?;
    let Some(reply) = outcome.as_ref().and_then(Outcome::packet) else {
        return Ok(Err(NO_REPLY.into()));
    };
    Ok(match reply.rcode() {
        ResponseCode::NoError if reply.authentic_data() => Ok(true),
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

/// Whether the resolver's server is an authority for a zone. Then it sets AA, even for a query that
/// wants no recursion (RFC 1034, section 4.3.2).
pub async fn is_served(channel: &impl Channel, grade: &Grade, name: &Name) -> io::Result<Answer> {
    if !grade.history.is_answering() {
        return Ok(Err(NOT_RESOLVING.into()));
    }
    let query = Query {
        recursion_desired: false,
        ..Query::new(name.clone(), RecordType::SOA)
    };
    let mut outcome = channel.exchange(&query).await?;
    if outcome.packet().is_some_and(|reply| reply.truncated()) {
        outcome = channel.exchange_over_stream(&query).await?;
    }
    let reply = outcome.packet().ok_or(NO_REPLY.into());
    Ok(reply.map(|reply| reply.authoritative() && reply.has(Section::Answer, RecordType::SOA)))
}
