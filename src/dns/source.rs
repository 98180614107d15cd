//! Where this host's packets leave from, if the user has chosen that.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::{TcpSocket, TcpStream};

/// What `--source-address` and `--interface` said.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    pub address: Option<IpAddr>,
    pub interface: Option<String>,
}

impl Source {
    /// Fails if this host lacks the address or the interface.
    pub fn check(&self) -> Result<()> {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        if let Some(name) = &self.interface {
            self.choose_interface(&socket)
                .with_context(|| format!("cannot send from the interface {name}"))?;
        }
        if let Some(address) = self.address {
            let own = crate::host::own_addresses()?;
            anyhow::ensure!(
                own.contains(&address) || address.is_loopback(),
                "the source address {address} is not one of this host's"
            );
        }
        Ok(())
    }

    /// A socket that is not yet bound, and the address to bind it to for peers like `example`.
    pub fn prepare(&self, example: IpAddr, kind: Type) -> io::Result<(Socket, IpAddr)> {
        let address = self.address_for(example)?;
        let socket = Socket::new(Domain::for_address((address, 0).into()), kind, None)?;
        self.choose_interface(&socket)?;
        Ok((socket, address))
    }

    pub fn bind_udp(&self, example: IpAddr) -> io::Result<UdpSocket> {
        let (socket, address) = self.prepare(example, Type::DGRAM)?;
        socket.bind(&SocketAddr::new(address, 0).into())?;
        Ok(socket.into())
    }

    /// Where packets to `peer` leave from. It fails if this host has no way there, and sends nothing.
    pub fn address_towards(&self, peer: SocketAddr) -> io::Result<IpAddr> {
        let socket = self.bind_udp(peer.ip())?;
        socket.connect(peer)?;
        Ok(socket.local_addr()?.ip())
    }

    pub async fn connect(&self, peer: SocketAddr) -> io::Result<TcpStream> {
        let socket = match peer {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        self.choose_interface(&SockRef::from(&socket))?;
        if self.address.is_some() {
            // Otherwise each connection would use up a port for a minute, whatever its peer.
            #[cfg(target_os = "linux")]
            nix::sys::socket::setsockopt(
                &socket,
                nix::sys::socket::sockopt::IpBindAddressNoPort,
                &true,
            )?;
            socket.bind((self.address_for(peer.ip())?, 0).into())?;
        }
        socket.connect(peer).await
    }

    fn address_for(&self, peer: IpAddr) -> io::Result<IpAddr> {
        match self.address {
            None if peer.is_ipv4() => Ok(Ipv4Addr::UNSPECIFIED.into()),
            None => Ok(Ipv6Addr::UNSPECIFIED.into()),
            Some(address) if address.is_ipv4() == peer.is_ipv4() => Ok(address),
            Some(address) => Err(io::Error::new(
                ErrorKind::AddrNotAvailable,
                format!("the source address {address} is of another IP version"),
            )),
        }
    }

    fn choose_interface(&self, socket: &Socket) -> io::Result<()> {
        match &self.interface {
            None => Ok(()),
            #[cfg(target_os = "linux")]
            Some(name) => socket.bind_device(Some(name.as_bytes())),
            #[cfg(not(target_os = "linux"))]
            Some(_) => Err(io::Error::other("only Linux can choose an interface")),
        }
    }
}
