//! A way to ask one server, whatever the protocol.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use super::{Outcome, Protocol, Query};
use crate::clock::Millis;

/// What a channel has noticed of the way to its server, beside the outcomes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathFacts {
    /// How many queries were answered as soon as they were sent again.
    pub losses: u32,
    /// Where a reply came from, if that was not where its query went.
    pub reply_source: Option<SocketAddr>,
    /// The server has accepted a TCP connection.
    pub has_connected: bool,
    /// When the server's certificate ends, if that is soon.
    pub certificate_end: Option<Millis>,
    /// The status of the latest HTTP response, if that held no DNS reply.
    pub http_status: Option<u16>,
}

/// A way to ask one server. An error is a fault of this host, or of the server's TLS or HTTP, and
/// says nothing about how the server resolves.
pub trait Channel: Sync {
    /// Asks as a client first would: over UDP, unless the channel is encrypted.
    fn exchange(&self, query: &Query) -> impl Future<Output = io::Result<Outcome>> + Send;
    /// Asks over TCP, or the encrypted connection.
    fn exchange_over_stream(
        &self,
        query: &Query,
    ) -> impl Future<Output = io::Result<Outcome>> + Send;

    /// The protocol of `exchange`.
    fn protocol(&self) -> Protocol {
        Protocol::Udp
    }

    /// Whether `exchange` uses plain UDP. If not, both methods use one encrypted connection.
    fn uses_udp(&self) -> bool {
        self.protocol() == Protocol::Udp
    }

    fn path_facts(&self) -> PathFacts {
        PathFacts::default()
    }

    /// Lets time pass at the server. A channel with no real server need not wait.
    fn pause(&self, duration: Duration) -> impl Future<Output = ()> + Send {
        tokio::time::sleep(duration)
    }
}

/// Decides when packets may leave.
pub trait Throttle: Sync {
    fn admit(&self, packets: u32) -> impl Future<Output = io::Result<()>> + Send;
}

/// No limit.
impl Throttle for () {
    async fn admit(&self, _: u32) -> io::Result<()> {
        Ok(())
    }
}
