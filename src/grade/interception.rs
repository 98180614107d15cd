//! Whether something on the path answers in place of the servers that this host asks.

use std::net::SocketAddr;

use super::decisive::INTERCEPTION;
use super::{Cause, Diagnosis, Grade, TestNames};
use crate::dns::evidence::for_purpose;
use crate::dns::{self, Channel, Query, RecordType};
use crate::log::OrLog;

/// The zone's server that can show whether queries to `resolver` are intercepted. A device that
/// diverts port 53 diverts queries to both.
pub fn server_to_ask(grade: &Grade, resolver: SocketAddr) -> Option<SocketAddr> {
    let mut servers = grade.zone_servers.iter();
    let server = servers.find(|server| server.is_ipv4() == resolver.is_ipv4())?;
    (resolver.port() == dns::PORT).then_some((*server, dns::PORT).into())
}

/// Asks the zone's server directly. That server sets AA and never RA (RFC 1035, section 4.1.1), so
/// any other reply comes from an interceptor.
pub async fn check(
    channel: &impl Channel,
    server: SocketAddr,
    names: &TestNames,
) -> Option<Diagnosis> {
    let query = Query::new(names.zone()?.clone(), RecordType::SOA);
    let outcome = for_purpose(INTERCEPTION, channel.exchange(&query)).await;
    let outcome = outcome.or_log("cannot ask the zone's server directly")?;
    let reply = outcome.packet()?;
    (reply.recursion_available() || !reply.authoritative()).then(|| Diagnosis::new(
        Cause::Intercepted,
        format!(
            "A query sent straight to the zone's server at {} was answered by something else. \
             Unless the resolver is on this side of whatever did that, this grade is the interceptor's.",
            server.ip()
        ),
    ))
}
