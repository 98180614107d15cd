//! What `-vv` logs of each DNS message.

use std::net::SocketAddr;

use tracing::{Level, trace};

use super::{Packet, show_rcode, show_type};

/// Whether messages are logged. A loop over many can ask once.
#[inline]
pub fn is_on() -> bool {
    tracing::enabled!(Level::TRACE)
}

#[inline]
pub fn sent(peer: SocketAddr, transport: &str, message: &[u8]) {
    if is_on() {
        write("sent", peer, transport, message);
    }
}

#[inline]
pub fn received(peer: SocketAddr, transport: &str, message: &[u8]) {
    if is_on() {
        write("received", peer, transport, message);
    }
}

#[cold]
fn write(verb: &str, peer: SocketAddr, transport: &str, message: &[u8]) {
    let size = message.len();
    let Some(packet) = Packet::new(message) else {
        return trace!(%peer, transport, size, "{verb} less than a header");
    };
    let question = packet.question();
    trace!(
        %peer,
        transport,
        id = packet.id(),
        name = question.map(|question| question.name.spelled()),
        "type" = question.map(|question| show_type(question.record_type)),
        flags = flags(packet),
        edns = packet.opt().map(|opt| opt.class),
        rcode = packet.is_response().then(|| show_rcode(packet.rcode())),
        size,
        "{verb} {}",
        if packet.is_response() { "reply" } else { "query" }
    );
}

/// Those of the header, and DO.
fn flags(packet: Packet) -> String {
    let mut flags = packet.flags();
    flags.extend(packet.opt().filter(|opt| opt.dnssec_ok()).map(|_| "do"));
    flags.join(",")
}
