//! Judging and counting what claims to be a DNS message.

use std::net::SocketAddr;

use anyhow::Result;

use super::{Message, Transport};
use crate::dns::Packet;

/// What the reader met in all its input, usable or not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub queries: u64,
    pub responses: u64,
    /// Packets that were skipped, because a header or the question cannot be read.
    pub malformed: u64,
    /// Queries without a response.
    pub unanswered: u64,
    /// Responses without a query.
    pub unasked: u64,
    /// Queries and responses with a record that cannot be read.
    pub damaged: u64,
    /// Packets and messages that lost their end to the snap length.
    pub cut: u64,
    /// Datagrams with a missing fragment, and holes in TCP streams.
    pub incomplete: u64,
    /// Packets that may hold DNS in a form that is not read, such as an encrypted tunnel.
    pub unopened: u64,
}

/// What is known of a message from outside it.
#[derive(Clone, Copy, Debug)]
pub struct MessageContext {
    pub time: u64,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub transport: Transport,
    pub hop_limit: Option<u8>,
}

impl MessageContext {
    pub fn around<'a>(&self, packet: Packet<'a>, size: usize) -> Message<'a> {
        let Self {
            time,
            source,
            destination,
            transport,
            hop_limit,
        } = *self;
        Message {
            time,
            source,
            destination,
            transport,
            hop_limit,
            size,
            packet,
        }
    }
}

/// Counts each payload in the [`Totals`], and passes on those that are DNS messages.
pub struct MessageCounter<'a> {
    pub totals: Totals,
    visit: &'a mut dyn FnMut(Message) -> Result<()>,
}

impl<'a> MessageCounter<'a> {
    pub fn new(visit: &'a mut dyn FnMut(Message) -> Result<()>) -> Self {
        Self {
            totals: Totals::default(),
            visit,
        }
    }

    /// Counts a packet whose headers cannot be read, for which the snap length may be to blame.
    pub fn unreadable(&mut self, is_cut: bool) -> Result<()> {
        *if is_cut {
            &mut self.totals.cut
        } else {
            &mut self.totals.malformed
        } += 1;
        Ok(())
    }

    /// Takes what was captured of a message of `size` bytes.
    pub fn message(&mut self, context: &MessageContext, bytes: &[u8], size: usize) -> Result<()> {
        let is_cut = bytes.len() < size;
        let Some(packet) = Packet::new(bytes) else {
            return self.unreadable(is_cut);
        };
        self.totals.cut += u64::from(is_cut);
        if !is_cut && !packet.is_intact() {
            let has_a_start = if packet.question_count() > 0 {
                packet.question().is_some()
            } else {
                packet.records().next().is_some()
            };
            if !has_a_start {
                return self.unreadable(false);
            }
            self.totals.damaged += 1;
        }
        *if packet.is_response() {
            &mut self.totals.responses
        } else {
            &mut self.totals.queries
        } += 1;
        (self.visit)(context.around(packet, size))
    }
}
