//! Probing through ordinary UDP sockets.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{SockRef, Type};
use tracing::debug;

use super::state::Kinds;
use super::{Ban, Classifier, ProbeKey, SenderChoice};
use crate::dns::batch::{Ends, Outbox};
use crate::dns::{Source, trace};

/// How the user wants probes to leave.
pub struct SenderSettings<'a> {
    pub choice: SenderChoice,
    pub threads: u32,
    pub source: &'a Source,
    pub source_port: Option<u16>,
}

/// Holds about a second of replies at the highest rates.
pub const RECEIVE_BUFFER: usize = 16 << 20;

/// One socket for each sending thread and one for replies, all on one port.
///
/// Linux reports a full queue only to a socket with IP_RECVERR, and floods such a socket with ICMP
/// errors. So the senders have the option, and the socket that is bound last, which gets all that
/// arrives, does not.
pub fn open(settings: &SenderSettings) -> io::Result<(Vec<UdpSocket>, UdpSocket)> {
    let prepare = || {
        settings
            .source
            .prepare(Ipv4Addr::UNSPECIFIED.into(), Type::DGRAM)
    };
    let (first, address) = prepare()?;
    first.bind(&SocketAddr::new(address, settings.source_port.unwrap_or(0)).into())?;
    first.set_reuse_address(true)?;
    let address = first.local_addr()?;
    let beside = || -> io::Result<UdpSocket> {
        let (socket, _) = prepare()?;
        socket.set_reuse_address(true)?;
        socket.bind(&address)?;
        Ok(socket.into())
    };
    let senders = std::iter::once(Ok(first.into()))
        .chain((1..settings.threads).map(|_| beside()))
        .collect::<io::Result<Vec<_>>>()?;
    let receiver = beside()?;
    crate::host::enlarge_receive_buffer(&receiver, RECEIVE_BUFFER);
    // Nobody else may join the port.
    SockRef::from(&receiver).set_reuse_address(false)?;
    for sender in &senders {
        setsockopt(sender, sockopt::Ipv4RecvErr, &true)?;
    }
    Ok((senders, receiver))
}

/// How far one call of [`SocketSender::send`] came.
#[derive(Default)]
pub struct SendOutcome {
    pub sent: u64,
    /// Addresses that this host forbids on purpose.
    pub banned: Vec<(Ipv4Addr, Ban)>,
    /// Why the rest must wait.
    pub blocked_by: Option<io::Error>,
}

/// Sends probes through one socket, many in each system call.
pub struct SocketSender<'a> {
    socket: &'a UdpSocket,
    outbox: Outbox,
    key: ProbeKey,
    datagrams: Vec<(Vec<u8>, Ends)>,
}

impl<'a> SocketSender<'a> {
    pub fn new(socket: &'a UdpSocket, classifier: &Classifier, most: usize) -> Self {
        let ends = Ends {
            peer: (Ipv4Addr::UNSPECIFIED, classifier.port).into(),
            local: None,
        };
        let datagrams = vec![(classifier.probes.template().to_vec(), ends); most];
        Self {
            socket,
            outbox: Outbox::new(),
            key: classifier.key,
            datagrams,
        }
    }

    /// Probes the addresses, and leaves in the list those that must wait.
    pub fn send(&mut self, addresses: &mut Vec<Ipv4Addr>, kinds: Kinds) -> SendOutcome {
        for ((probe, ends), &address) in self.datagrams.iter_mut().zip(addresses.iter()) {
            self.key.write_probe(probe, address, kinds.of(address));
            ends.peer.set_ip(address.into());
        }
        let mut attempt = SendOutcome::default();
        let mut done = 0;
        while done < addresses.len() && attempt.blocked_by.is_none() {
            match self
                .outbox
                .send(self.socket, &self.datagrams[done..addresses.len()])
            {
                Ok(sent) => {
                    if trace::is_on() {
                        let datagrams = &self.datagrams[done..done + sent];
                        datagrams
                            .iter()
                            .for_each(|(probe, ends)| trace::sent(ends.peer, "udp", probe));
                    }
                    attempt.sent += sent as u64;
                    done += sent;
                }
                Err(error) => match Ban::in_error(&error, addresses[done]) {
                    Some(ban) => {
                        debug!(peer = %addresses[done], %error, "this host will not send a probe");
                        attempt.banned.push((addresses[done], ban));
                        done += 1;
                    }
                    None => attempt.blocked_by = Some(error),
                },
            }
        }
        addresses.drain(..done);
        attempt
    }
}
