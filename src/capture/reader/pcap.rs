//! The classic file format: a header, and then frames of one link type.

use anyhow::Result;

use super::message::SECOND;
use super::network::{Decoder, Frame};
use super::source::{ByteOrder, ReadError, Source};

const FILE_HEADER_SIZE: usize = 24;
/// Far more than a frame can hold, even one that the network card is left to split.
const LARGEST_FRAME: u32 = 1 << 20;

#[derive(Clone, Copy)]
struct FileHeader {
    order: ByteOrder,
    ticks_per_microsecond: u32,
    frame_header_size: usize,
}

impl FileHeader {
    fn of(start: &[u8]) -> Option<Self> {
        [ByteOrder::Little, ByteOrder::Big]
            .into_iter()
            .find_map(|order| {
                let (ticks_per_microsecond, frame_header_size) = match order.u32(start, 0)? {
                    0xa1b2_c3d4 => (1, 16),
                    0xa1b2_3c4d => (1000, 16),
                    // From a patched tcpdump, which some routers still have.
                    0xa1b2_cd34 => (1, 24),
                    _ => return None,
                };
                Some(Self {
                    order,
                    ticks_per_microsecond,
                    frame_header_size,
                })
            })
    }
}

pub fn recognises(start: &[u8]) -> bool {
    FileHeader::of(start).is_some()
}

/// Also reads files that were joined, as by `zcat *.pcap.gz`.
pub fn read(source: &mut Source, decoder: &mut Decoder) -> Result<()> {
    while let Some(FileHeader {
        order,
        ticks_per_microsecond,
        frame_header_size,
    }) = FileHeader::of(source.peek(4))
    {
        let link = order.u32(source.take(FILE_HEADER_SIZE)?, 20).unwrap_or(0) as u16;
        while !source.is_at_end() && !recognises(source.peek(4)) {
            let header = source.take(frame_header_size)?;
            let [seconds, ticks, captured, size] =
                [0, 4, 8, 12].map(|at| order.u32(header, at).unwrap_or(0));
            if captured > LARGEST_FRAME {
                return Err(ReadError::Damaged.into());
            }
            decoder.frame(Frame {
                time: u64::from(seconds) * SECOND + u64::from(ticks / ticks_per_microsecond),
                link,
                bytes: source.take(captured as usize)?,
                lost: size.saturating_sub(captured) as usize,
            })?;
        }
    }
    Ok(())
}
