//! Asking one server, over UDP with retries or over TCP.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::Mutex;
#[cfg(target_os = "linux")]
use std::sync::OnceLock;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::error::Elapsed;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::debug;

use super::mux::Mux;
use super::outcome::Outcome;
use super::query::is_reply_to;
use super::slow_start::{Limits, SlowStart};
use super::{
    Channel, PathFacts, Protocol, Query, ResponseCode, Source, Throttle, TrustedRoots, evidence,
    stream, trace,
};
use crate::sync::lock;

pub(super) const TRIES: u32 = 3;
/// What a TCP exchange sends: SYN, the query, FIN and three acknowledgements.
pub(super) const TCP_PACKETS: u32 = 6;
/// Open files left for the database, the UDP sockets and the runtime.
const RESERVED_FILES: usize = 160;
const NEWCOMERS: Limits = Limits {
    most: 96,
    age: Duration::from_millis(40),
    age_if_silent: Duration::from_millis(12),
};
/// For one server. A busy one accepts them slowly, and once its backlog is full, our own retries
/// keep it so. Unbound's holds 256, and a SYN is first sent again after a second.
const NEW_CONNECTIONS: Limits = Limits {
    most: 96,
    age: Duration::from_secs(1),
    age_if_silent: Duration::from_secs(1),
};
/// Servers share so many counts of new connections, so that the memory is fixed.
const SERVER_GROUPS: usize = 1024;

/// The sockets that links share, and how long they wait for each try.
pub struct Network {
    timeout: Duration,
    pub trust: TrustedRoots,
    pub source: Source,
    pub(super) connections: Semaphore,
    /// For those who have many conversations to start.
    pub newcomers: SlowStart,
    new_connections: Vec<SlowStart>,
    /// Shared sockets for IPv4 and for IPv6. On other systems each exchange opens its own.
    #[cfg(target_os = "linux")]
    pools: [Vec<OnceLock<Mux>>; 2],
}

/// A [`Channel`] to one server over UDP and TCP.
pub struct Link<'a, T = ()> {
    network: &'a Network,
    peer: SocketAddr,
    /// The only place from which UDP replies count.
    responder: SocketAddr,
    /// What stands behind the peer, and perhaps behind many other addresses.
    server: IpAddr,
    throttle: T,
    facts: Mutex<PathFacts>,
}

impl Network {
    /// How many links may be in use at once.
    const MOST_LINKS: usize = if cfg!(target_os = "linux") {
        14_000
    } else {
        48
    };

    /// How many servers to work on at once, at so many packets a second. More would only queue for
    /// their turn to send.
    pub fn links_at_once(rate: u64) -> usize {
        rate.clamp(16, Self::MOST_LINKS as u64) as usize
    }

    /// For a few links.
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            trust: TrustedRoots::default(),
            source: Source::default(),
            connections: Semaphore::new(64),
            newcomers: SlowStart::new(NEWCOMERS),
            new_connections: (0..SERVER_GROUPS)
                .map(|_| SlowStart::new(NEW_CONNECTIONS))
                .collect(),
            #[cfg(target_os = "linux")]
            pools: [32, 8].map(|size| (0..size).map(|_| OnceLock::new()).collect()),
        }
    }

    /// For as many links as [`Self::links_at_once`] gives.
    pub fn for_many(timeout: Duration) -> Self {
        let files = crate::host::open_file_limit().saturating_sub(RESERVED_FILES);
        Self {
            connections: Semaphore::new(files.max(8)),
            ..Self::new(timeout)
        }
    }

    pub fn link(&self, peer: SocketAddr) -> Link<'_> {
        Link {
            network: self,
            peer,
            responder: peer,
            server: peer.ip(),
            throttle: (),
            facts: Mutex::default(),
        }
    }

    /// How long to wait on a connection, where nothing is sent twice.
    pub(super) fn stream_timeout(&self) -> Duration {
        self.timeout * TRIES
    }

    /// Each exchange takes a socket of the pool at random, or opens its own where there is no pool. A
    /// load balancer that goes by the port would show only one of its servers to a single socket.
    fn socket_for<'a>(&'a self, peer: SocketAddr, own: &'a mut Option<Mux>) -> io::Result<&'a Mux> {
        #[cfg(target_os = "linux")]
        if let Some(slot) = fastrand::choice(&self.pools[usize::from(peer.is_ipv6())]) {
            return match slot.get() {
                Some(mux) => Ok(mux),
                None => Mux::unconnected(peer, &self.source).map(|mux| slot.get_or_init(|| mux)),
            };
        }
        Ok(own.insert(Mux::connected(peer, &self.source)?))
    }
}

impl<'a> Link<'a> {
    /// For a peer whose UDP replies come from elsewhere. Only Linux can hear them.
    pub fn answered_from(self, responder: SocketAddr) -> Self {
        lock(&self.facts).reply_source = Some(responder).filter(|&other| other != self.peer);
        Self { responder, ..self }
    }

    /// For a peer that may be one of many addresses of a server.
    pub fn served_by(self, server: IpAddr) -> Self {
        Self { server, ..self }
    }

    pub fn throttled<T: Throttle>(self, throttle: T) -> Link<'a, T> {
        Link {
            network: self.network,
            peer: self.peer,
            responder: self.responder,
            server: self.server,
            throttle,
            facts: self.facts,
        }
    }
}

impl<T: Throttle> Channel for Link<'_, T> {
    fn exchange(&self, query: &Query) -> impl Future<Output = io::Result<Outcome>> + Send {
        evidence::record(self.peer, Protocol::Udp, query, || self.ask_over_udp(query))
    }

    fn exchange_over_stream(
        &self,
        query: &Query,
    ) -> impl Future<Output = io::Result<Outcome>> + Send {
        let group = BuildHasherDefault::<DefaultHasher>::new().hash_one(self.server) as usize;
        let young = &self.network.new_connections[group % SERVER_GROUPS];
        let ask = move || young.run(|| self.connect_and_ask(query));
        evidence::record(self.peer, Protocol::Tcp, query, ask)
    }

    fn path_facts(&self) -> PathFacts {
        *lock(&self.facts)
    }
}

impl<T: Throttle> Link<'_, T> {
    async fn ask_over_udp(&self, query: &Query) -> io::Result<Outcome> {
        let mut own = None;
        let mux = self.network.socket_for(self.peer, &mut own)?;
        let mut exchange = mux.begin(self.peer, self.responder, query);
        for attempt in 1..=TRIES {
            let copies = 1 + u32::from(query.is_sent_twice && attempt == 1);
            self.throttle.admit(copies).await?;
            if let Ok(late) = exchange.outcome.try_recv() {
                evidence::replied_from(self.responder);
                return Ok(late);
            }
            exchange.send(copies).await?;
            let sent = Instant::now();
            if let Ok(outcome) =
                timeout_at(sent + self.network.timeout, &mut exchange.outcome).await
            {
                let outcome = outcome.map_err(io::Error::other)?;
                // A slow answer to an earlier try would come at any time, and so would the SERVFAIL
                // with which a resolver gives up.
                let was_lost = attempt > 1
                    && sent.elapsed() < self.network.timeout / 8
                    && outcome
                        .packet()
                        .is_some_and(|reply| reply.rcode() != ResponseCode::ServFail);
                lock(&self.facts).losses += u32::from(was_lost);
                evidence::replied_from(self.responder);
                return Ok(outcome);
            }
            debug!(peer = %self.peer, %query, attempt, tries = TRIES, "no reply over UDP");
        }
        if let Some(source) = exchange.other_source() {
            lock(&self.facts).reply_source = Some(source);
            evidence::replied_from(source);
        }
        Ok(Outcome::Silence)
    }

    async fn connect_and_ask(&self, query: &Query) -> io::Result<Outcome> {
        self.throttle.admit(TCP_PACKETS).await?;
        let _permit = self
            .network
            .connections
            .acquire()
            .await
            .map_err(io::Error::other)?;
        let message = query.encode(fastrand::u16(..));
        let exchange = async {
            let mut connection = self.network.source.connect(self.peer).await?;
            lock(&self.facts).has_connected = true;
            stream::write(&mut connection, &message).await?;
            evidence::sent(self.peer, Protocol::Tcp, &message);
            loop {
                let reply = stream::read(&mut connection).await?;
                trace::received(self.peer, "tcp", &reply);
                if is_reply_to(&message, &reply) {
                    return Ok(reply);
                }
            }
        };
        match timeout(self.network.stream_timeout(), exchange).await {
            Ok(Ok(reply)) => Ok(Outcome::Reply(reply)),
            Ok(Err(error)) if is_local_fault(&error) => Err(error),
            Ok(Err(error)) => {
                // A router on the way gives the same errors as a missing route here.
                if error.kind() != ErrorKind::ConnectionRefused {
                    self.network.source.address_towards(self.peer)?;
                }
                debug!(peer = %self.peer, %query, %error, "TCP failed");
                Ok(Outcome::Closed)
            }
            Err(Elapsed { .. }) => {
                debug!(peer = %self.peer, %query, "no reply over TCP");
                Ok(Outcome::Silence)
            }
        }
    }
}

/// Whether this host ran out of something or forbids the packet, which must not count against the
/// server.
pub(super) fn is_local_fault(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::AddrNotAvailable | ErrorKind::AddrInUse | ErrorKind::OutOfMemory
    ) || matches!(
        error.raw_os_error(),
        Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::EPERM)
    )
}
