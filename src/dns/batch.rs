//! Many datagrams per system call.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg,
    sendmmsg, setsockopt, sockopt,
};

/// The most datagrams in one call.
pub const SIZE: usize = 64;

/// The two ends of a datagram.
#[derive(Clone, Copy, Debug)]
pub struct Ends {
    pub peer: SocketAddr,
    /// Our address, on a socket that listens on all of them.
    pub local: Option<IpAddr>,
}

/// Buffers for the datagrams that one call receives.
pub struct Inbox {
    headers: MultiHeaders<SockaddrStorage>,
    buffers: Vec<Vec<u8>>,
    received: Vec<(usize, Option<Ends>)>,
}

/// The replies that wait to leave in one call.
pub struct Outbox {
    plain: MultiHeaders<SockaddrStorage>,
    from_v4: MultiHeaders<SockaddrStorage>,
    from_v6: MultiHeaders<SockaddrStorage>,
}

/// Makes a socket that listens on all addresses say which one each datagram came to.
pub fn track_local_address(socket: &UdpSocket) -> io::Result<()> {
    Ok(match socket.local_addr()? {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &true),
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true),
    }?)
}

impl Inbox {
    pub fn new(largest_datagram: usize) -> Self {
        Self {
            headers: MultiHeaders::preallocate(SIZE, Some(nix::cmsg_space!(libc::in6_pktinfo))),
            buffers: (0..SIZE).map(|_| vec![0; largest_datagram]).collect(),
            received: Vec::with_capacity(SIZE),
        }
    }

    /// Waits for one datagram, up to the socket's read timeout, and takes those behind it too.
    pub fn receive(
        &mut self,
        socket: &UdpSocket,
    ) -> io::Result<impl Iterator<Item = (&[u8], Ends)>> {
        self.received.clear();
        let mut slices: Vec<_> = self
            .buffers
            .iter_mut()
            .map(|buffer| [IoSliceMut::new(buffer)])
            .collect();
        match recvmmsg(
            socket.as_raw_fd(),
            &mut self.headers,
            &mut slices,
            MsgFlags::MSG_WAITFORONE,
            None,
        ) {
            Ok(messages) => self.received.extend(messages.map(|message| {
                let local = message
                    .cmsgs()
                    .into_iter()
                    .flatten()
                    .find_map(local_address);
                (
                    message.bytes,
                    message
                        .address
                        .as_ref()
                        .and_then(to_std)
                        .map(|peer| Ends { peer, local }),
                )
            })),
            Err(Errno::EAGAIN | Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(self
            .buffers
            .iter()
            .zip(&self.received)
            .filter_map(|(buffer, &(size, ends))| Some((buffer.get(..size)?, ends?))))
    }
}

impl Outbox {
    pub fn new() -> Self {
        Self {
            plain: MultiHeaders::preallocate(SIZE, None),
            from_v4: MultiHeaders::preallocate(SIZE, Some(nix::cmsg_space!(libc::in_pktinfo))),
            from_v6: MultiHeaders::preallocate(SIZE, Some(nix::cmsg_space!(libc::in6_pktinfo))),
        }
    }

    /// Sends some of the datagrams, from the front, and returns how many. An error is the first
    /// one's.
    pub fn send(
        &mut self,
        socket: &impl AsRawFd,
        datagrams: &[(Vec<u8>, Ends)],
    ) -> io::Result<usize> {
        let Some(&(_, Ends { local, .. })) = datagrams.first() else {
            return Ok(0);
        };
        let batch = datagrams
            .iter()
            .take(SIZE)
            .take_while(|(_, ends)| ends.local == local);
        let (slices, peers): (Vec<_>, Vec<_>) = batch
            .map(|(bytes, ends)| {
                (
                    [IoSlice::new(bytes)],
                    Some(SockaddrStorage::from(ends.peer)),
                )
            })
            .unzip();
        let (v4, v6);
        let (headers, control) = match local {
            None => (&mut self.plain, None),
            Some(IpAddr::V4(address)) => {
                let source = libc::in_addr {
                    s_addr: address.to_bits().to_be(),
                };
                v4 = libc::in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: source,
                    ipi_addr: source,
                };
                (&mut self.from_v4, Some(ControlMessage::Ipv4PacketInfo(&v4)))
            }
            Some(IpAddr::V6(address)) => {
                v6 = libc::in6_pktinfo {
                    ipi6_addr: libc::in6_addr {
                        s6_addr: address.octets(),
                    },
                    ipi6_ifindex: 0,
                };
                (&mut self.from_v6, Some(ControlMessage::Ipv6PacketInfo(&v6)))
            }
        };
        Ok(sendmmsg(
            socket.as_raw_fd(),
            headers,
            &slices,
            &peers,
            control.as_slice(),
            MsgFlags::empty(),
        )?
        .count())
    }
}

fn local_address(control: ControlMessageOwned) -> Option<IpAddr> {
    match control {
        ControlMessageOwned::Ipv4PacketInfo(info) => {
            Some(Ipv4Addr::from(u32::from_be(info.ipi_addr.s_addr)).into())
        }
        ControlMessageOwned::Ipv6PacketInfo(info) => {
            Some(Ipv6Addr::from(info.ipi6_addr.s6_addr).into())
        }
        _ => None,
    }
}

pub(super) fn to_std(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address
        .as_sockaddr_in()
        .map(|&address| SocketAddr::V4(address.into()));
    v4.or_else(|| {
        address
            .as_sockaddr_in6()
            .map(|&address| SocketAddr::V6(address.into()))
    })
}
