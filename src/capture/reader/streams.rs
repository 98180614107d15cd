//! Putting the segments of each direction of a TCP connection in order.
//!
//! Segments beyond a hole are held until it is filled. It never will be, and is passed over, once
//! the other side has acknowledged it, too much is held, or the stream has ended.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use anyhow::Result;

use super::counter::{MessageContext, MessageCounter};
use super::expiring_map::{ExpiringMap, HeapSize};
use super::framing::Framing;
use super::message::SECOND;
use super::source::ByteOrder::Big;

const LIFETIME: u64 = 60 * SECOND;
const MOST_HELD_BYTES: usize = 1 << 20;
/// What it costs to hold a segment, besides its payload.
const HOLDING_BYTES: usize = 128;
/// A segment that is further from its stream than this belongs to a new connection.
const WIDEST_WINDOW: u32 = 1 << 24;

const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

/// What reassembly needs of one TCP segment.
#[derive(Clone, Copy)]
pub struct Segment<'a> {
    /// The sequence number of the payload's first byte.
    sequence: u32,
    acknowledged: u32,
    flags: u8,
    payload: &'a [u8],
    lost: usize,
}

impl<'a> Segment<'a> {
    /// The snap length may have cut even the options.
    pub fn parse(bytes: &'a [u8], lost: usize) -> Option<Self> {
        let header_size = usize::from(bytes.get(12)? >> 4) * 4;
        let flags = *bytes.get(13)?;
        let size = bytes
            .len()
            .saturating_add(lost)
            .checked_sub(header_size)
            .filter(|_| header_size >= 20)?;
        let payload = bytes.get(header_size..).unwrap_or_default();
        let sequence = Big.u32(bytes, 4)?.wrapping_add(u32::from(flags & SYN != 0));
        Some(Self {
            sequence,
            acknowledged: Big.u32(bytes, 8)?,
            flags,
            payload,
            lost: size - payload.len(),
        })
    }
}

struct Stream {
    context: MessageContext,
    /// The sequence number that it began with, which tells a repeated SYN from a new one.
    first: u32,
    /// Where the next byte is due: a sequence number that does not wrap.
    next: i64,
    /// Payloads by their positions, each with the number of bytes that the snap length took.
    held: BTreeMap<i64, (Vec<u8>, usize)>,
    held_bytes: usize,
    framing: Framing,
}

impl HeapSize for Stream {
    fn heap_bytes(&self) -> usize {
        // A tree's first node has room for several entries.
        self.held_bytes
            + usize::from(!self.held.is_empty()) * 4 * HOLDING_BYTES
            + self.framing.heap_bytes()
    }
}

impl Stream {
    fn new(context: MessageContext, segment: &Segment) -> Self {
        let first = segment.sequence;
        let framing = Framing::new(segment.flags & SYN != 0);
        Self {
            context,
            first,
            next: first.into(),
            held: BTreeMap::new(),
            held_bytes: 0,
            framing,
        }
    }

    fn distance(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.next as u32) as i32
    }

    fn owns(&self, segment: &Segment) -> bool {
        if segment.flags & SYN != 0 {
            return segment.sequence == self.first;
        }
        self.distance(segment.sequence).unsigned_abs() < WIDEST_WINDOW
    }

    /// Whether the other side has received all of the first hole.
    fn is_overtaken(&self, acknowledged: u32) -> bool {
        self.held
            .keys()
            .next()
            .is_some_and(|&start| start <= self.next + i64::from(self.distance(acknowledged)))
    }

    fn add(&mut self, segment: Segment, counter: &mut MessageCounter) -> Result<()> {
        let Segment { payload, lost, .. } = segment;
        let start = self.next + i64::from(self.distance(segment.sequence));
        if start <= self.next {
            self.pass_on(start, payload, lost, counter)?;
            return self.release(counter);
        }
        let is_longer = |(other, other_lost): &(Vec<u8>, usize)| {
            payload.len() + lost > other.len() + other_lost
        };
        if self.held.get(&start).is_none_or(is_longer) {
            self.held_bytes += HOLDING_BYTES + payload.len();
            let replaced = self.held.insert(start, (payload.into(), lost));
            self.held_bytes -= replaced.map_or(0, |(other, _)| HOLDING_BYTES + other.len());
        }
        self.skip_holes_while(|stream| stream.held_bytes > MOST_HELD_BYTES, counter)
    }

    /// Takes what is new in a segment that starts no later than it is due.
    fn pass_on(
        &mut self,
        start: i64,
        payload: &[u8],
        lost: usize,
        counter: &mut MessageCounter,
    ) -> Result<()> {
        let seen = (self.next - start) as usize;
        let Some(new @ 1..) = (payload.len() + lost).checked_sub(seen) else {
            return Ok(());
        };
        let payload = payload.get(seen..).unwrap_or_default();
        self.next += new as i64;
        self.framing
            .add(&self.context, payload, new - payload.len(), counter)
    }

    fn release(&mut self, counter: &mut MessageCounter) -> Result<()> {
        while let Some(entry) = self
            .held
            .first_entry()
            .filter(|entry| *entry.key() <= self.next)
        {
            let (start, (payload, lost)) = entry.remove_entry();
            self.held_bytes -= HOLDING_BYTES + payload.len();
            self.pass_on(start, &payload, lost, counter)?;
        }
        if self.held.is_empty() {
            self.held.clear(); // Frees its last node.
        }
        Ok(())
    }

    fn skip_holes_while(
        &mut self,
        is_hopeless: impl Fn(&Self) -> bool,
        counter: &mut MessageCounter,
    ) -> Result<()> {
        while let Some(&start) = self.held.keys().next().filter(|_| is_hopeless(self)) {
            counter.totals.incomplete += 1;
            self.framing.skip((start - self.next) as usize);
            self.next = start;
            self.release(counter)?;
        }
        Ok(())
    }

    fn finish(mut self, now: u64, counter: &mut MessageCounter) -> Result<()> {
        self.context.time = now;
        self.skip_holes_while(|_| true, counter)?;
        counter.totals.incomplete += u64::from(self.framing.is_within_message());
        Ok(())
    }
}

/// A stream stays after its FIN, so that late retransmissions are known for what they are.
pub struct Streams(ExpiringMap<(SocketAddr, SocketAddr), Stream>);

impl Streams {
    pub fn new() -> Self {
        Self(ExpiringMap::new(LIFETIME))
    }

    pub fn add(
        &mut self,
        context: &MessageContext,
        segment: Segment,
        counter: &mut MessageCounter,
    ) -> Result<()> {
        let MessageContext {
            time,
            source,
            destination,
            ..
        } = *context;
        self.0
            .expire(time)
            .into_iter()
            .try_for_each(|stream| stream.finish(time, counter))?;

        // The other direction goes first, so that a query that was held comes before its response.
        let is_overtaken =
            |stream: &Stream| segment.flags & ACK != 0 && stream.is_overtaken(segment.acknowledged);
        let opposite = (destination, source);
        if self.0.get(&opposite).is_some_and(is_overtaken)
            && let Some(mut stream) = self.0.take(&opposite)
        {
            stream.context.time = time;
            stream.skip_holes_while(is_overtaken, counter)?;
            self.0.put(opposite, stream);
        }

        let is_empty = segment.payload.is_empty() && segment.lost == 0;
        if segment.flags & RST != 0 || (is_empty && segment.flags & SYN == 0) {
            return Ok(());
        }
        let mut known = self.0.take(&(source, destination));
        if let Some(earlier) = known.take_if(|stream| !stream.owns(&segment)) {
            earlier.finish(time, counter)?;
        }
        let mut stream = known.unwrap_or_else(|| Stream::new(*context, &segment));
        stream.context = *context;
        stream.add(segment, counter)?;
        self.0.put((source, destination), stream);
        Ok(())
    }

    pub fn finish(&mut self, now: u64, counter: &mut MessageCounter) -> Result<()> {
        self.0
            .drain()
            .into_iter()
            .try_for_each(|stream| stream.finish(now, counter))
    }
}
