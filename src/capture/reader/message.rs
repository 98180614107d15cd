//! What the reader gives to the analyses.

use std::net::SocketAddr;

use crate::dns::Packet;

/// A second of capture time.
pub const SECOND: u64 = 1_000_000;

/// What carried a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    Udp,
    Tcp,
}

/// One DNS message, with when and between whom it travelled.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// Microseconds since 1970.
    pub time: u64,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub transport: Transport,
    /// What was left of the IP header's TTL. Dnstap does not record it.
    pub hop_limit: Option<u8>,
    /// The size of the DNS message on the wire, even if the snap length cut it.
    pub size: usize,
    pub packet: Packet<'a>,
}

/// A query and its response. One of them may be missing, but never both.
#[derive(Clone, Copy, Debug)]
pub struct Transaction<'a> {
    pub query: Option<Message<'a>>,
    pub response: Option<Message<'a>>,
}
