//! Many UDP exchanges on one socket, so that thousands of grades need few open files.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;
use tracing::{debug, trace};

use super::query::is_reply_to;
use super::{Outcome, Packet, Protocol, Query, Source, evidence, trace};
use crate::sync::lock;

/// Every ID, in a random order. A socket takes them in turn, because many hosts may be asked the
/// same question and reply from one place: then only the ID tells a reply, even a late one, from
/// another host's.
static IDS: LazyLock<Vec<u16>> = LazyLock::new(|| {
    let mut ids: Vec<u16> = (0..=u16::MAX).collect();
    fastrand::shuffle(&mut ids);
    ids
});

/// A socket and the task that hands out what arrives on it.
pub struct Mux {
    shared: Arc<Shared>,
    _reader: AbortOnDropHandle<()>,
}

struct Shared {
    socket: UdpSocket,
    connected_to: Option<SocketAddr>,
    turn: AtomicU16,
    /// By where the reply must come from.
    waiting: Mutex<HashMap<Peer, Vec<Waiter>, foldhash::fast::RandomState>>,
}

/// A socket address without IPv6's flow label and scope, which a reply need not repeat.
type Peer = (IpAddr, u16);

struct Waiter {
    id: u16,
    sent_to: Peer,
    query: Arc<[u8]>,
    /// Where a reply came from that does not count, because it should have come from elsewhere.
    other_source: Option<SocketAddr>,
    outcome: oneshot::Sender<Outcome>,
}

/// A query whose reply is awaited until this is dropped.
pub struct Exchange<'a> {
    shared: &'a Shared,
    peer: SocketAddr,
    responder: SocketAddr,
    query: Arc<[u8]>,
    pub outcome: oneshot::Receiver<Outcome>,
}

impl Mux {
    /// A socket for one peer. Every system tells such a socket of a closed port.
    pub fn connected(peer: SocketAddr, source: &Source) -> io::Result<Self> {
        let socket = source.bind_udp(peer.ip())?;
        socket.connect(peer)?;
        Self::start(socket, Some(peer))
    }

    /// A socket for any peer of the same family as `example`. Only Linux says whose port was
    /// closed.
    #[cfg(target_os = "linux")]
    pub fn unconnected(example: SocketAddr, source: &Source) -> io::Result<Self> {
        use nix::sys::socket::{setsockopt, sockopt};
        let socket = source.bind_udp(example.ip())?;
        match example {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvErr, &true)?,
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvErr, &true)?,
        }
        crate::host::enlarge_receive_buffer(&socket, 4 << 20);
        Self::start(socket, None)
    }

    fn start(socket: std::net::UdpSocket, connected_to: Option<SocketAddr>) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let socket = UdpSocket::from_std(socket)?;
        let turn = AtomicU16::new(fastrand::u16(..));
        let shared = Arc::new(Shared {
            socket,
            connected_to,
            turn,
            waiting: Mutex::default(),
        });
        Ok(Self {
            _reader: AbortOnDropHandle::new(tokio::spawn(shared.clone().read())),
            shared,
        })
    }

    /// A query for `peer`, to be answered from `responder`.
    pub fn begin(&self, peer: SocketAddr, responder: SocketAddr, query: &Query) -> Exchange<'_> {
        let mut waiting = lock(&self.shared.waiting);
        let waiters = waiting
            .entry(key(responder))
            .or_insert_with(|| Vec::with_capacity(1));
        // A slow exchange may still hold an ID whose turn has come again.
        let mut turns = IDS
            .iter()
            .map(|_| IDS[usize::from(self.shared.turn.fetch_add(1, Relaxed))]);
        let id = turns
            .find(|&id| waiters.iter().all(|waiter| waiter.id != id))
            .unwrap_or_default();
        let query: Arc<[u8]> = query.encode(id).into();
        let (sender, outcome) = oneshot::channel();
        waiters.push(Waiter {
            id,
            sent_to: key(peer),
            query: query.clone(),
            other_source: None,
            outcome: sender,
        });
        Exchange {
            shared: &self.shared,
            peer,
            responder,
            query,
            outcome,
        }
    }
}

impl Waiter {
    fn finish(self, outcome: Outcome) {
        if self.outcome.send(outcome).is_err() {
            trace!(id = self.id, "nobody waits for this reply any more");
        }
    }
}

impl Exchange<'_> {
    /// Sends the query, each time with the same ID, so that a late reply to an earlier try counts.
    pub async fn send(&self) -> io::Result<()> {
        let socket = &self.shared.socket;
        let mut failures = 0;
        // First, since another thread may log the reply before the call has returned.
        evidence::sent(self.peer, Protocol::Udp, &self.query);
        loop {
            let sent = match self.shared.connected_to {
                Some(_) => socket.send(&self.query).await,
                None => socket.send_to(&self.query, self.peer).await,
            };
            let Err(error) = sent else {
                return Ok(());
            };
            // The error may be an earlier packet's, or a full queue. Only one that stays is real.
            self.shared.note_error(&error);
            failures += 1;
            match failures {
                ..8 => {}
                8..32 => tokio::time::sleep(Duration::from_millis(1)).await,
                _ if error.raw_os_error() == Some(libc::EPERM) => {
                    let cause = "its own firewall refuses the packet";
                    return Err(io::Error::new(ErrorKind::PermissionDenied, cause));
                }
                _ => return Err(error),
            }
        }
    }

    /// Where a reply came from, if one came from the wrong place.
    pub fn other_source(&self) -> Option<SocketAddr> {
        let waiting = lock(&self.shared.waiting);
        let mut waiters = waiting.get(&key(self.responder))?.iter();
        waiters
            .find(|waiter| Arc::ptr_eq(&waiter.query, &self.query))?
            .other_source
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        self.shared.take_waiter(self.responder, |waiter| {
            Arc::ptr_eq(&waiter.query, &self.query)
        });
    }
}

impl Shared {
    fn take_waiter(&self, peer: SocketAddr, wanted: impl Fn(&Waiter) -> bool) -> Option<Waiter> {
        let mut waiting = lock(&self.waiting);
        let waiters = waiting.get_mut(&key(peer))?;
        let waiter = waiters.swap_remove(waiters.iter().position(wanted)?);
        if waiters.is_empty() {
            waiting.remove(&key(peer));
        }
        Some(waiter)
    }

    async fn read(self: Arc<Self>) {
        let mut buffer = vec![0; u16::MAX.into()];
        loop {
            match self.socket.recv_from(&mut buffer).await {
                Ok((size, source)) => {
                    let reply = &buffer[..size];
                    trace::received(source, "udp", reply);
                    match self.take_waiter(source, |waiter| is_reply_to(&waiter.query, reply)) {
                        Some(waiter) => waiter.finish(Outcome::Reply(reply.to_vec())),
                        None => self.note_stray(reply, source),
                    }
                }
                Err(error) => self.note_error(&error),
            }
        }
    }

    fn note_stray(&self, reply: &[u8], source: SocketAddr) {
        let Some(id) = Packet::new(reply)
            .filter(|reply| reply.question().is_some())
            .map(Packet::id)
        else {
            return;
        };
        lock(&self.waiting)
            .values_mut()
            .flatten()
            .filter(|waiter| waiter.id == id && is_reply_to(&waiter.query, reply))
            .for_each(|waiter| waiter.other_source = Some(source));
    }

    fn note_error(&self, error: &io::Error) {
        let closed = match self.connected_to {
            Some(peer)
                if matches!(
                    error.kind(),
                    ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset
                ) =>
            {
                vec![peer]
            }
            #[cfg(target_os = "linux")]
            None => closed_ports(&self.socket),
            _ => Vec::new(),
        };
        debug!(%error, "a UDP socket reports an error");
        for peer in closed {
            trace!(%peer, "port closed");
            while let Some(waiter) = self.take_waiter(peer, |waiter| waiter.sent_to == key(peer)) {
                waiter.finish(Outcome::Closed);
            }
        }
    }
}

/// Empties the socket's queue of ICMP errors, and returns the peers whose port is closed.
#[cfg(target_os = "linux")]
fn closed_ports(socket: &UdpSocket) -> Vec<SocketAddr> {
    use std::os::fd::AsRawFd;

    use nix::sys::socket::ControlMessageOwned::{Ipv4RecvErr, Ipv6RecvErr};
    use nix::sys::socket::{MsgFlags, SockaddrStorage, recvmsg};

    let mut control = nix::cmsg_space!(libc::sock_extended_err, libc::sockaddr_in6);
    let mut closed = Vec::new();
    while let Ok(message) = recvmsg::<SockaddrStorage>(
        socket.as_raw_fd(),
        &mut [],
        Some(&mut control),
        MsgFlags::MSG_ERRQUEUE,
    ) {
        let peer = message.address.as_ref().and_then(super::batch::to_std);
        // A firewall on the way, perhaps our own, sends the same error. That says nothing of the port.
        let is_refusal_by_peer = |control| {
            let (error, sender) = match control {
                Ipv4RecvErr(error, sender) => (
                    error,
                    sender.map(|at| IpAddr::from(at.sin_addr.s_addr.to_ne_bytes())),
                ),
                Ipv6RecvErr(error, sender) => {
                    (error, sender.map(|at| IpAddr::from(at.sin6_addr.s6_addr)))
                }
                _ => return false,
            };
            // For a whole block that is routed to itself, this host sends from any of its addresses.
            let is_peer = |sender: IpAddr| {
                peer.is_some_and(|peer| peer.ip() == sender)
                    || sender.is_loopback()
                    || std::net::UdpSocket::bind((sender, 0)).is_ok()
            };
            error.ee_errno == libc::ECONNREFUSED as u32 && sender.is_none_or(is_peer)
        };
        let is_refused = message
            .cmsgs()
            .into_iter()
            .flatten()
            .any(is_refusal_by_peer);
        closed.extend(peer.filter(|_| is_refused));
    }
    closed
}

fn key(peer: SocketAddr) -> Peer {
    (peer.ip(), peer.port())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[tokio::test]
    async fn an_id_comes_again_only_after_all_others_and_never_while_it_is_awaited() {
        let [first, second, responder] =
            [1, 2, 3].map(|host| SocketAddr::from(([127, 0, 0, host], 53)));
        let mux = Mux::unconnected(first, &Source::default()).unwrap();
        let query = Query::version();
        let slow = mux.begin(first, responder, &query);
        let next = || mux.begin(second, responder, &query).query.clone();
        let others: HashSet<_> = (0..u16::MAX).map(|_| next()).collect();
        assert_eq!(others.len(), usize::from(u16::MAX));
        assert!(!others.contains(&slow.query) && next() != slow.query);
    }
}
