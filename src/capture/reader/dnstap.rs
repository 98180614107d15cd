//! The logs that name servers write: protocol buffers, in a stream of frames.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Result;

use super::Transport;
use super::counter::{MessageContext, MessageCounter};
use super::message::SECOND;
use super::source::{ByteOrder, Source};

/// The field of a frame that holds a `Message`. That one's own fields follow.
const MESSAGE: usize = 14;
const KIND: usize = 1;
const FAMILY: usize = 2;
const PROTOCOL: usize = 3;
const QUERY: Side = Side {
    address: 4,
    port: 6,
    seconds: 8,
    nanoseconds: 9,
    message: 10,
};
const RESPONSE: Side = Side {
    address: 5,
    port: 7,
    seconds: 12,
    nanoseconds: 13,
    message: 14,
};

/// The numbers of the fields that describe a query or a response, and its sender.
struct Side {
    address: usize,
    port: usize,
    seconds: usize,
    nanoseconds: usize,
    message: usize,
}

/// Whether this is the control frame that starts a stream.
pub fn recognises(start: &[u8]) -> bool {
    matches!(start, [0, 0, 0, 0, 0, 0, _, _, 0, 0, 0, 2])
}

pub fn read(source: &mut Source, counter: &mut MessageCounter) -> Result<()> {
    let next_size = |source: &mut Source| {
        source
            .take(4)
            .map(|bytes| ByteOrder::Big.u32(bytes, 0).unwrap_or(0) as usize)
    };
    while !source.is_at_end() {
        match next_size(source)? {
            // A control frame, which starts or stops a stream.
            0 => drop(next_size(source).and_then(|size| source.take(size))?),
            size => match logged(source.take(size)?) {
                Some((context, bytes)) => counter.message(&context, bytes, bytes.len())?,
                None => counter.unreadable(false)?,
            },
        }
    }
    Ok(())
}

fn logged(frame: &[u8]) -> Option<(MessageContext, &[u8])> {
    let Fields { numbers, strings } = Fields::parse(Fields::parse(frame)?.strings[MESSAGE])?;
    // The kinds come in pairs, each query before its response.
    let (sender, receiver) = if numbers[KIND] % 2 == 1 {
        (QUERY, RESPONSE)
    } else {
        (RESPONSE, QUERY)
    };
    let endpoint = |side: &Side| {
        let bytes = strings[side.address];
        let address = <[u8; 4]>::try_from(bytes)
            .map(IpAddr::from)
            .or(<[u8; 16]>::try_from(bytes).map(IpAddr::from));
        // A server may leave out its own address.
        let unknown = if numbers[FAMILY] == 2 {
            Ipv6Addr::UNSPECIFIED.into()
        } else {
            Ipv4Addr::UNSPECIFIED.into()
        };
        SocketAddr::new(
            address.unwrap_or(unknown).to_canonical(),
            numbers[side.port] as u16,
        )
    };
    let context = MessageContext {
        time: numbers[sender.seconds]
            .saturating_mul(SECOND)
            .saturating_add(numbers[sender.nanoseconds] / 1000),
        source: endpoint(&sender),
        destination: endpoint(&receiver),
        // TLS, HTTPS and QUIC are like TCP in that they take a message of any size. 5 is DNSCrypt
        // over UDP.
        transport: if matches!(numbers[PROTOCOL], 0 | 1 | 5) {
            Transport::Udp
        } else {
            Transport::Tcp
        },
        hop_limit: None,
    };
    Some((context, strings[sender.message]))
}

/// The low-numbered fields of a protocol buffer. One that is absent is 0, or empty.
#[derive(Default)]
struct Fields<'a> {
    numbers: [u64; 16],
    strings: [&'a [u8]; 16],
}

impl<'a> Fields<'a> {
    fn parse(mut rest: &'a [u8]) -> Option<Self> {
        let mut fields = Self::default();
        while !rest.is_empty() {
            let tag = varint(&mut rest)?;
            let (number, string) = match tag & 7 {
                0 => (varint(&mut rest)?, &[][..]),
                1 => (
                    ByteOrder::Little.number::<8>(rest.split_off(..8)?, 0)?,
                    &[][..],
                ),
                2 => (
                    0,
                    varint(&mut rest)
                        .and_then(|size| rest.split_off(..usize::try_from(size).ok()?))?,
                ),
                5 => (
                    ByteOrder::Little.number::<4>(rest.split_off(..4)?, 0)?,
                    &[][..],
                ),
                _ => return None,
            };
            if let field @ ..16 = tag >> 3 {
                fields.numbers[field as usize] = number;
                fields.strings[field as usize] = string;
            }
        }
        Some(fields)
    }
}

fn varint(rest: &mut &[u8]) -> Option<u64> {
    let last = rest.iter().take(10).position(|&byte| byte < 0x80)?;
    Some(
        rest.split_off(..=last)?
            .iter()
            .rfold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)),
    )
}
