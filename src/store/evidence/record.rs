//! The exchanges of one grade as bytes, which docs/database.md describes.
//!
//! Times are differences, and IDs are taken out of the messages, so that the records of two grades are
//! as alike as they can be.

use std::net::SocketAddr;

use crate::clock::Micros;
use crate::dns::evidence::Exchange;
use crate::dns::{Outcome, Protocol};

pub const FORMAT: i64 = 1;

pub fn write(exchanges: &[Exchange]) -> Vec<u8> {
    let mut record = Writer(Vec::with_capacity(16 << 10));
    // The parts that never repeat stand together, so that they break no run of equal bytes.
    record.number(exchanges.len() as i64);
    let mut last = 0;
    for exchange in exchanges {
        record.number(exchange.tries.len() as i64);
        for &(time, id) in &exchange.tries {
            record.number(time - std::mem::replace(&mut last, time));
            record.0.extend(id.to_be_bytes());
        }
        record.number(exchange.time - std::mem::replace(&mut last, exchange.time));
    }
    let mut last_peer = None;
    for exchange in exchanges {
        let id = first_id(&exchange.tries);
        record.bytes(exchange.purpose.as_bytes());
        record.bytes(exchange.decided.join(" ").as_bytes());
        record.address(Some(exchange.peer).filter(|&peer| last_peer.replace(peer) != Some(peer)));
        record.address(exchange.reply_source);
        record.number(exchange.protocol as i64);
        record.message(&exchange.query, id);
        record.number(match exchange.outcome {
            None => 0,
            Some(Outcome::Reply(_)) => 1,
            Some(Outcome::Silence) => 2,
            Some(Outcome::Closed) => 3,
            Some(Outcome::HttpStatus(status)) => status.into(),
        });
        if let Some(Outcome::Reply(reply)) = &exchange.outcome {
            record.message(reply, id);
        }
        record.number(exchange.bytes_cut as i64);
    }
    record.0
}

/// `None` if the record is damaged.
pub fn read(record: &[u8]) -> Option<Vec<Exchange>> {
    let mut record = Reader(record);
    let mut last: Micros = 0;
    let mut next_time = |record: &mut Reader| {
        last = last.checked_add(record.number()?)?;
        Some(last)
    };
    let mut times = Vec::new();
    for _ in 0..record.number()? {
        let mut tries = Vec::new();
        for _ in 0..record.number()? {
            let time = next_time(&mut record)?;
            tries.push((time, u16::from_be_bytes(record.take(2)?.try_into().ok()?)));
        }
        times.push((tries, next_time(&mut record)?));
    }
    let mut peer = None;
    let exchange = |(tries, time): (Vec<_>, _)| {
        let id = first_id(&tries);
        let purpose = record.text()?.to_owned().into();
        let decided = record.text()?.split_whitespace();
        peer = record.address()?.or(peer);
        Some(Exchange {
            purpose,
            decided: decided.map(|what| what.to_owned().into()).collect(),
            peer: peer?,
            reply_source: record.address()?,
            protocol: Protocol::from_repr(record.number()?.try_into().ok()?)?,
            query: record.message(id)?,
            outcome: match record.number()? {
                0 => None,
                1 => Some(Outcome::Reply(record.message(id)?)),
                2 => Some(Outcome::Silence),
                3 => Some(Outcome::Closed),
                status => Some(Outcome::HttpStatus(status.try_into().ok()?)),
            },
            bytes_cut: record.number()?.try_into().ok()?,
            tries,
            time,
        })
    };
    times.into_iter().map(exchange).collect()
}

fn first_id(tries: &[(Micros, u16)]) -> u16 {
    tries.first().map_or(0, |&(_, id)| id)
}

fn toggle_id(message: &mut [u8], id: u16) {
    let pairs = message.iter_mut().zip(id.to_be_bytes());
    pairs.for_each(|(byte, of_id)| *byte ^= of_id);
}

struct Writer(Vec<u8>);

impl Writer {
    /// Zigzag, and then seven bits at a time, the lowest first.
    fn number(&mut self, number: i64) {
        let mut rest = ((number << 1) ^ (number >> 63)) as u64;
        while rest >= 0x80 {
            self.0.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.0.push(rest as u8);
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as i64);
        self.0.extend_from_slice(bytes);
    }

    fn address(&mut self, address: Option<SocketAddr>) {
        self.bytes(
            address
                .map_or(String::new(), |known| known.to_string())
                .as_bytes(),
        );
    }

    fn message(&mut self, message: &[u8], id: u16) {
        self.bytes(message);
        let start = self.0.len() - message.len();
        toggle_id(&mut self.0[start..], id);
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn number(&mut self) -> Option<i64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.take(1)?[0];
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some((number >> 1) as i64 ^ -((number & 1) as i64));
            }
        }
        None
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()?;
        self.take(length.try_into().ok()?)
    }

    fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }

    fn address(&mut self) -> Option<Option<SocketAddr>> {
        match self.text()? {
            "" => Some(None),
            text => text.parse().ok().map(Some),
        }
    }

    fn message(&mut self, id: u16) -> Option<Vec<u8>> {
        let mut message = self.bytes()?.to_vec();
        toggle_id(&mut message, id);
        Some(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> Vec<Exchange> {
        let answered = Exchange {
            purpose: "T1".into(),
            decided: vec!["T1".into(), "verdict".into()],
            peer: "192.0.2.1:53".parse().unwrap(),
            reply_source: None,
            protocol: Protocol::Udp,
            query: vec![1, 2, 3],
            tries: vec![(1000, 0x102), (3000, 0x102)],
            time: 3100,
            outcome: Some(Outcome::Reply(vec![1, 2, 4])),
            bytes_cut: 7,
        };
        let unsent = Exchange {
            decided: Vec::new(),
            reply_source: "[::1]:5".parse().ok(),
            protocol: Protocol::H3,
            tries: Vec::new(),
            time: 900,
            outcome: Some(Outcome::HttpStatus(503)),
            ..answered.clone()
        };
        vec![answered, unsent]
    }

    #[test]
    fn format_1_stays_as_it_is() {
        let stored = b"\x04\x04\xd0\x0f\x01\x02\xa0\x1f\x01\x02\xc8\x01\x00\xaf\x22\
            \x04T1\x14T1 verdict\x18192.0.2.1:53\x00\x00\x06\x00\x00\x03\x02\x06\x00\x00\x04\x0e\
            \x04T1\x00\x00\x0e[::1]:5\x0a\x06\x01\x02\x03\xee\x07\x0e";
        assert_eq!(write(&example()), stored);
        assert_eq!(read(stored), Some(example()));
    }

    #[test]
    fn no_damage_makes_it_panic() {
        let record = write(&example());
        for place in 0..record.len() {
            assert_eq!(read(&record[..place]), None);
            for byte in 0..=u8::MAX {
                read(&[&record[..place], &[byte], &record[place + 1..]].concat());
            }
        }
    }
}
