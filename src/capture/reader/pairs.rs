//! Pairing queries with their responses.
//!
//! Queries wait in the order that they came, and are known by their number in that order. Those
//! that share addresses, ports and ID form a chain from the newest back, so that a response goes
//! to the last try of its question.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;

use anyhow::Result;
use foldhash::fast::RandomState;

use super::message::SECOND;
use super::{Message, Transaction, Transport};
use crate::dns::Packet;

/// Resolvers give up, and say so, after about ten seconds.
const RESPONSE_TIMEOUT: u64 = 15 * SECOND;
const MOST_PLACES: usize = 1 << 20;
const MOST_BYTES: usize = 64 << 20;
/// How far back a chain is searched. Only a client that never changes its port and ID makes a long
/// one.
const LONGEST_SEARCH: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    client: SocketAddr,
    server: SocketAddr,
    transport: Transport,
    id: u16,
}

impl Key {
    fn of(message: &Message) -> Self {
        let Message {
            source,
            destination,
            transport,
            packet,
            ..
        } = *message;
        let (client, server) = if packet.is_response() {
            (destination, source)
        } else {
            (source, destination)
        };
        Self {
            client,
            server,
            transport,
            id: packet.id(),
        }
    }
}

struct Waiting {
    /// The query, but for its bytes.
    outline: Message<'static>,
    bytes: Box<[u8]>,
    earlier: Option<u64>,
}

impl Waiting {
    fn query(&self) -> Message<'_> {
        Message {
            packet: Packet::new(&self.bytes).unwrap_or(Packet::EMPTY),
            ..self.outline
        }
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + size_of::<Key>() + self.bytes.len()
    }

    /// An error, or a message that the snap length cut, may have no question to compare.
    fn is_answered_by(&self, response: Packet) -> bool {
        let questions = self.query().packet.question().zip(response.question());
        questions.is_none_or(|(asked, echoed)| {
            asked.record_type == echoed.record_type && asked.name == echoed.name
        })
    }
}

/// The queries that wait for a response. Each leaves as a transaction.
pub struct Pairs<V> {
    visit: V,
    /// An answered query leaves its place empty.
    places: VecDeque<Option<Box<Waiting>>>,
    first_number: u64,
    newest: HashMap<Key, u64, RandomState>,
    memory: usize,
}

impl<V: FnMut(Transaction) -> Result<()>> Pairs<V> {
    pub fn new(visit: V) -> Self {
        Self {
            visit,
            places: VecDeque::new(),
            first_number: 0,
            newest: HashMap::default(),
            memory: 0,
        }
    }

    pub fn add(&mut self, message: Message) -> Result<()> {
        // Time also jumps back, where captures were joined.
        while let Some(oldest) = self.places.front()
            && (oldest
                .as_ref()
                .is_none_or(|oldest| oldest.outline.time.abs_diff(message.time) > RESPONSE_TIMEOUT)
                || self.places.len() >= MOST_PLACES
                || self.memory > MOST_BYTES)
        {
            self.give_up_oldest()?;
        }
        if message.packet.is_response() {
            let waiting = self.take_query(&message);
            return (self.visit)(Transaction {
                query: waiting.as_deref().map(Waiting::query),
                response: Some(message),
            });
        }
        let Message {
            time,
            source,
            destination,
            transport,
            hop_limit,
            size,
            packet,
        } = message;
        let waiting = Waiting {
            outline: Message {
                time,
                source,
                destination,
                transport,
                hop_limit,
                size,
                packet: Packet::EMPTY,
            },
            bytes: packet.bytes().into(),
            earlier: self.newest.insert(
                Key::of(&message),
                self.first_number + self.places.len() as u64,
            ),
        };
        self.memory += waiting.memory();
        self.places.push_back(Some(Box::new(waiting)));
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        (0..self.places.len()).try_for_each(|_| self.give_up_oldest())
    }

    fn place(&mut self, number: u64) -> Option<&mut Option<Box<Waiting>>> {
        self.places
            .get_mut(number.checked_sub(self.first_number)? as usize)
    }

    fn take_query(&mut self, response: &Message) -> Option<Box<Waiting>> {
        let key = Key::of(response);
        let mut later = None;
        let mut number = *self.newest.get(&key)?;
        for _ in 0..LONGEST_SEARCH {
            let place = self.place(number)?;
            let Some(found) = place.take_if(|waiting| waiting.is_answered_by(response.packet))
            else {
                later = Some(number);
                number = place.as_ref()?.earlier?;
                continue;
            };
            match (
                later,
                found
                    .earlier
                    .filter(|&earlier| earlier >= self.first_number),
            ) {
                (Some(later), earlier) => self.place(later)?.as_mut()?.earlier = earlier,
                (None, Some(earlier)) => drop(self.newest.insert(key, earlier)),
                (None, None) => drop(self.newest.remove(&key)),
            }
            self.memory -= found.memory();
            return Some(found);
        }
        None
    }

    fn give_up_oldest(&mut self) -> Result<()> {
        let number = self.first_number;
        self.first_number += 1;
        let Some(waiting) = self.places.pop_front().flatten() else {
            return Ok(());
        };
        let key = Key::of(&waiting.query());
        if self.newest.get(&key) == Some(&number) {
            self.newest.remove(&key);
        }
        self.memory -= waiting.memory();
        (self.visit)(Transaction {
            query: Some(waiting.query()),
            response: None,
        })
    }
}
