//! Exchanges as a capture in the pcapng format (draft-ietf-opsawg-pcapng).
//!
//! The messages and their times are real. The headers around them are made up: every server has port
//! 53, so that Wireshark decodes DNS, and what was encrypted travels as plain TCP.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Result;
use etherparse::PacketBuilder;

use crate::clock::Micros;
use crate::dns::evidence::Exchange;
use crate::dns::{self, Protocol};

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const ENHANCED_PACKET: u32 = 6;
const RAW_IP: u32 = 101;
const COMMENT: u16 = 1;
const HOP_LIMIT: u8 = 64;
/// Each try gets a port of its own, so that Wireshark pairs it with its reply (RFC 6335, section 6).
const DYNAMIC_PORTS: std::ops::RangeInclusive<u16> = 49152..=65535;

/// `own` has this host's addresses, as far as they are known. Each exchange comes with its comment.
pub fn write<'a>(
    exchanges: impl Iterator<Item = (&'a Exchange, String)>,
    own: &[IpAddr],
) -> Result<Vec<u8>> {
    let mut ports = DYNAMIC_PORTS.cycle();
    let mut packets: Vec<(Micros, Vec<u8>, String)> = Vec::new();
    for (exchange, comment) in exchanges {
        let server = |address: SocketAddr| SocketAddr::new(address.ip(), dns::PORT);
        let is_stream = exchange.protocol != Protocol::Udp;
        let mut asked_from = None;
        for ((time, query), port) in exchange.queries().zip(&mut ports) {
            let client = SocketAddr::new(own_address(own, exchange.peer), port);
            let ends = [client, server(exchange.peer)];
            packets.push((time, packet(ends, is_stream, &query, 0)?, comment.clone()));
            asked_from = Some((client, 2 + query.len()));
        }
        if let Some((reply, (client, received))) = exchange.reply().zip(asked_from) {
            let ends = [
                server(exchange.reply_source.unwrap_or(exchange.peer)),
                client,
            ];
            packets.push((
                exchange.time,
                packet(ends, is_stream, reply.bytes(), received)?,
                comment,
            ));
        }
    }
    packets.sort_by_key(|&(time, ..)| time);

    let mut file = Vec::new();
    // The byte order, version 1.0, and a length that is not known.
    put_block(
        &mut file,
        SECTION_HEADER,
        &words([0x1a2b_3c4d, 1, u32::MAX, u32::MAX]),
    );
    put_block(&mut file, INTERFACE, &words([RAW_IP, 0]));
    for (time, packet, comment) in packets {
        let length = packet.len() as u32;
        let mut body = words([0, (time >> 32) as u32, time as u32, length, length]);
        put_padded(&mut body, &packet);
        let comment = &comment[..comment.floor_char_boundary(u16::MAX.into())];
        body.extend(words([u32::from(COMMENT) | (comment.len() as u32) << 16]));
        put_padded(&mut body, comment.as_bytes());
        body.extend(words([0]));
        put_block(&mut file, ENHANCED_PACKET, &body);
    }
    Ok(file)
}

fn own_address(own: &[IpAddr], peer: SocketAddr) -> IpAddr {
    let mut alike = own
        .iter()
        .filter(|address| address.is_ipv4() == peer.is_ipv4());
    match (alike.next(), alike.next(), peer) {
        (Some(&only), None, _) => only,
        (.., SocketAddr::V4(_)) => Ipv4Addr::UNSPECIFIED.into(),
        (.., SocketAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
    }
}

/// `received` is how many bytes the sender has had over a stream.
fn packet(
    [from, to]: [SocketAddr; 2],
    is_stream: bool,
    message: &[u8],
    received: usize,
) -> Result<Vec<u8>> {
    let in_ipv6 = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    let header = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT)
        }
        (from, to) => PacketBuilder::ipv6(in_ipv6(from), in_ipv6(to), HOP_LIMIT),
    };
    let mut packet = Vec::new();
    if is_stream {
        let framed = [&(message.len() as u16).to_be_bytes(), message].concat();
        let header = header.tcp(from.port(), to.port(), 1, u16::MAX);
        header
            .psh()
            .ack(1 + received as u32)
            .write(&mut packet, &framed)?;
    } else {
        header
            .udp(from.port(), to.port())
            .write(&mut packet, message)?;
    }
    Ok(packet)
}

fn words<const N: usize>(words: [u32; N]) -> Vec<u8> {
    words.map(u32::to_le_bytes).concat()
}

fn put_padded(body: &mut Vec<u8>, bytes: &[u8]) {
    body.extend(bytes);
    body.resize(body.len().next_multiple_of(4), 0);
}

fn put_block(file: &mut Vec<u8>, kind: u32, body: &[u8]) {
    let length = body.len() as u32 + 12;
    file.extend([&words([kind, length]), body, &words([length])].concat());
}
