//! Many UDP exchanges on one socket, so that thousands of grades need few open files.

use std::collections::hash_map::{Entry, HashMap};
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
    /// By where the reply must come from, and its ID.
    waiting: Mutex<HashMap<(Peer, u16), Waiter, foldhash::fast::RandomState>>,
}

/// A socket address without IPv6's flow label and scope, which a reply need not repeat.
type Peer = (IpAddr, u16);

struct Waiter {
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
    place: (Peer, u16),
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
        // A slow exchange may still hold an ID whose turn has come again.
        let mut turns = IDS
            .iter()
            .map(|_| IDS[usize::from(self.shared.turn.fetch_add(1, Relaxed))]);
        let id = turns
            .find(|&id| !waiting.contains_key(&(key(responder), id)))
            .unwrap_or_default();
        let query: Arc<[u8]> = query.encode(id).into();
        let (sender, outcome) = oneshot::channel();
        let waiter = Waiter {
            sent_to: key(peer),
            query: query.clone(),
            other_source: None,
            outcome: sender,
        };
        let place = (key(responder), id);
        waiting.insert(place, waiter);
        Exchange {
            shared: &self.shared,
            peer,
            place,
            query,
            outcome,
        }
    }
}

impl Waiter {
    fn finish(self, outcome: Outcome) {
        if self.outcome.send(outcome).is_err() {
            trace!("nobody waits for this reply any more");
        }
    }
}

impl Exchange<'_> {
    /// Sends the query, each time with the same ID, so that a late reply to an earlier try counts.
    pub async fn send(&self, copies: u32) -> io::Result<()> {
        // First, since another thread may log the reply before the call has returned.
        (0..copies).for_each(|_| evidence::sent(self.peer, Protocol::Udp, &self.query));
        for _ in self.send_together(copies as usize).unwrap_or(0)..copies as usize {
            self.send_one().await?;
        }
        Ok(())
    }

    /// Returns how many have left. Between two system calls, a busy machine may let the first copy be
    /// answered, and the second is then no repeat.
    fn send_together(&self, copies: usize) -> Option<usize> {
        #[cfg(target_os = "linux")]
        if copies > 1 {
            use super::batch::{Ends, Outbox};
            let ends = Ends {
                peer: self.peer,
                local: None,
            };
            let datagrams = vec![(self.query.to_vec(), ends); copies];
            let sent = Outbox::new().send(&self.shared.socket, &datagrams);
            return sent.inspect_err(|error| self.shared.note_error(error)).ok();
        }
        _ = copies;
        None
    }

    async fn send_one(&self) -> io::Result<()> {
        let socket = &self.shared.socket;
        let mut failures = 0;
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
        lock(&self.shared.waiting).get(&self.place)?.other_source
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        if !self.outcome.is_terminated() {
            self.shared
                .take_waiter(self.place, |waiter| Arc::ptr_eq(&waiter.query, &self.query));
        }
    }
}

impl Shared {
    fn take_waiter(&self, place: (Peer, u16), wanted: impl Fn(&Waiter) -> bool) -> Option<Waiter> {
        match lock(&self.waiting).entry(place) {
            Entry::Occupied(entry) if wanted(entry.get()) => Some(entry.remove()),
            _ => None,
        }
    }

    async fn read(self: Arc<Self>) {
        let mut buffer = vec![0; u16::MAX.into()];
        loop {
            match self.socket.recv_from(&mut buffer).await {
                Ok((size, source)) => {
                    let reply = &buffer[..size];
                    trace::received(source, "udp", reply);
                    if let Some(reply) = Packet::new(reply) {
                        self.hand_out(reply, source);
                    }
                }
                Err(error) => self.note_error(&error),
            }
        }
    }

    fn hand_out(&self, reply: Packet, source: SocketAddr) {
        let is_its_reply = |waiter: &Waiter| is_reply_to(&waiter.query, reply.bytes());
        if let Some(waiter) = self.take_waiter((key(source), reply.id()), is_its_reply) {
            waiter.finish(Outcome::Reply(reply.bytes().to_vec()));
        } else if reply.question().is_some() {
            lock(&self.waiting)
                .iter_mut()
                .filter(|((_, id), waiter)| *id == reply.id() && is_its_reply(waiter))
                .for_each(|(_, waiter)| waiter.other_source = Some(source));
        }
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
            lock(&self.waiting)
                .extract_if(|&(from, _), waiter| from == key(peer) && waiter.sent_to == from)
                .for_each(|(_, waiter)| waiter.finish(Outcome::Closed));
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
