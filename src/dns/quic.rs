//! QUIC connections, and DNS directly over one (RFC 9250).

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::QuicClientConfig;
use quinn::{Connection, ConnectionError, EndpointConfig, TokioRuntime};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::query::is_reply_to;
use super::trust::{Handshake, unusable};
use super::{Protocol, Query, Source, evidence, stream, trace};

/// QUIC reports a TLS alert as this code plus the alert's number (RFC 9001, section 4.8).
const FIRST_ALERT: u64 = 0x100;
const NO_APPLICATION_PROTOCOL: u64 = FIRST_ALERT + 120;
const USUAL_HANDSHAKE: Duration = Duration::from_millis(300);

pub async fn connect(
    source: &Source,
    peer: SocketAddr,
    protocol: Protocol,
    handshake: &Arc<Handshake>,
) -> io::Result<Connection> {
    source.address_towards(peer)?;
    let socket = source.bind_udp(peer.ip())?;
    let endpoint = quinn::Endpoint::new(
        EndpointConfig::default(),
        None,
        socket,
        Arc::new(TokioRuntime),
    )?;
    let tls = QuicClientConfig::try_from(handshake.config(protocol.alpn_names())?);
    let config = quinn::ClientConfig::new(Arc::new(tls.map_err(io::Error::other)?));
    let connecting = endpoint.connect_with(config, peer, &handshake.host);
    let connecting = connecting.map_err(|error| unusable(error.to_string()))?;
    tokio::select! {
        biased;
        error = port_closed(source, peer) => Err(error?),
        connected = connecting => connected.map_err(|error| explain(error, protocol, handshake)),
    }
}

/// quinn takes no notice of ICMP, so a closed port would look like silence. If the handshake is slow,
/// another socket sends a byte that any QUIC server drops, and waits for an error.
async fn port_closed(source: &Source, peer: SocketAddr) -> io::Result<io::Error> {
    tokio::time::sleep(USUAL_HANDSHAKE).await;
    let socket = source.bind_udp(peer.ip())?;
    socket.set_nonblocking(true)?;
    socket.connect(peer)?;
    let socket = UdpSocket::from_std(socket)?;
    socket.send(&[0]).await?;
    socket.ready(Interest::ERROR).await?;
    Ok(ErrorKind::ConnectionRefused.into())
}

fn explain(error: ConnectionError, protocol: Protocol, handshake: &Handshake) -> io::Error {
    let code = match &error {
        ConnectionError::TransportError(own) => own.code.into(),
        ConnectionError::ConnectionClosed(theirs) => theirs.error_code.into(),
        _ => 0,
    };
    handshake.certificate_error().unwrap_or_else(|| match code {
        NO_APPLICATION_PROTOCOL => unusable(format!(
            "it speaks QUIC on this port, but not for {protocol}://"
        )),
        FIRST_ALERT..0x200 => unusable(format!("the TLS handshake failed: {error}")),
        _ if error == ConnectionError::VersionMismatch => unusable("it lacks version 1 of QUIC"),
        _ => error.into(),
    })
}

/// Each query has a stream of its own, and the ID 0 (RFC 9250, sections 4.2 and 4.2.1).
pub async fn ask(connection: &Connection, query: &Query) -> io::Result<Vec<u8>> {
    let peer = connection.remote_address();
    let query = query.encode(0);
    let (mut sending, mut receiving) = connection.open_bi().await?;
    evidence::sent(peer, Protocol::Quic, &query);
    stream::write(&mut sending, &query).await?;
    sending.finish()?;
    let reply = stream::read(&mut receiving).await?;
    trace::received(peer, "quic", &reply);
    match is_reply_to(&query, &reply) {
        true => Ok(reply),
        false => Err(io::Error::other("the stream holds no reply to its query")),
    }
}
