//! The newer file format: sections of blocks, with a link type and a clock for each interface.

use anyhow::Result;

use super::message::SECOND;
use super::network::{Decoder, Frame};
use super::source::{ByteOrder, ReadError, Source};

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const PACKET: u32 = 6;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;
const MOST_INTERFACES: usize = 1 << 16;

struct Interface {
    link: u16,
    snap_length: u32,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn parse(body: &[u8], order: ByteOrder) -> Option<Self> {
        let link = order.u16(body, 0)?;
        let snap_length = order.u32(body, 4)?;
        let mut interface = Self {
            link,
            snap_length,
            ticks_per_second: SECOND.into(),
            offset_seconds: 0,
        };
        let mut at = 8;
        while let (Some(code @ 1..), Some(size)) = (order.u16(body, at), order.u16(body, at + 2)) {
            match (code, body.get(at + 4)) {
                (TIME_RESOLUTION, Some(&power @ ..0x80)) => {
                    interface.ticks_per_second = 10_u128.saturating_pow(power.into())
                }
                (TIME_RESOLUTION, Some(power)) => interface.ticks_per_second = 1 << (power & 0x7f),
                (TIME_OFFSET, _) => {
                    interface.offset_seconds = order.number::<8>(body, at + 4)? as i64
                }
                _ => {}
            }
            at += 4 + usize::from(size).next_multiple_of(4);
        }
        Some(interface)
    }

    fn time(&self, ticks: u64) -> u64 {
        let time = u64::try_from(u128::from(ticks) * u128::from(SECOND) / self.ticks_per_second)
            .unwrap_or(u64::MAX);
        time.saturating_add_signed(self.offset_seconds.saturating_mul(SECOND as i64))
    }
}

struct Section {
    order: ByteOrder,
    interfaces: Vec<Interface>,
}

impl Section {
    fn starting(block: &[u8]) -> Option<Self> {
        let fits = |order: &ByteOrder| {
            order.u32(block, 0) == Some(SECTION) && order.u32(block, 8) == Some(0x1a2b_3c4d)
        };
        [ByteOrder::Little, ByteOrder::Big]
            .into_iter()
            .find(fits)
            .map(|order| Self {
                order,
                interfaces: Vec::new(),
            })
    }

    fn frame<'a>(&self, kind: u32, body: &'a [u8]) -> Option<Frame<'a>> {
        let word = |at| self.order.u32(body, at);
        let (interface, ticks, captured, size, start) = if kind == SIMPLE_PACKET {
            let interface = self.interfaces.first()?;
            let size = word(0)?;
            let captured = if interface.snap_length == 0 {
                size
            } else {
                size.min(interface.snap_length)
            };
            (interface, 0, captured, size, 4)
        } else {
            let number = if kind == OLD_PACKET {
                self.order.u16(body, 0)?.into()
            } else {
                word(0)?
            };
            let ticks = u64::from(word(4)?) << 32 | u64::from(word(8)?);
            (
                self.interfaces.get(number as usize)?,
                ticks,
                word(12)?,
                word(16)?,
                20,
            )
        };
        Some(Frame {
            time: interface.time(ticks),
            link: interface.link,
            bytes: body.get(start..)?.get(..captured as usize)?,
            lost: size.saturating_sub(captured) as usize,
        })
    }
}

pub fn recognises(start: &[u8]) -> bool {
    Section::starting(start).is_some()
}

pub fn read(source: &mut Source, decoder: &mut Decoder) -> Result<()> {
    let mut section = Section {
        order: ByteOrder::Little,
        interfaces: Vec::new(),
    };
    while !source.is_at_end() {
        let start = source.peek(12);
        section = Section::starting(start).unwrap_or(section);
        let order = section.order;
        let (kind, size) = order
            .u32(start, 0)
            .zip(order.u32(start, 4))
            .ok_or(ReadError::Cut)?;
        let block = source.take(size as usize)?;
        // A block ends with its size again.
        if size < 12 || order.u32(block, block.len() - 4) != Some(size) {
            return Err(ReadError::Damaged.into());
        }
        let body = &block[8..block.len() - 4];
        match kind {
            INTERFACE if section.interfaces.len() < MOST_INTERFACES => {
                section
                    .interfaces
                    .push(Interface::parse(body, order).ok_or(ReadError::Damaged)?);
            }
            PACKET | SIMPLE_PACKET | OLD_PACKET => match section.frame(kind, body) {
                Some(frame) => decoder.frame(frame)?,
                None => decoder.counter.unreadable(false)?,
            },
            _ => {}
        }
    }
    Ok(())
}
