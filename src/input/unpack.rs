//! Reading a file whatever it was packed with.

use std::io::{self, Cursor, Read};

/// `xz -9` needs 65 MiB.
#[cfg(feature = "capture")]
const XZ_MEMORY: u64 = 256 << 20;

/// What a reader holds, by its first bytes: gzip, bzip2, xz, zstd, or not packed.
pub fn unpacking<'a>(mut reader: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut start)?;
    let whole = Cursor::new(start.clone()).chain(reader);
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
        [b'B', b'Z', b'h', b'1'..=b'9'] => Box::new(bzip2::read::MultiBzDecoder::new(whole)),
        #[cfg(feature = "capture")]
        [0xfd, b'7', b'z', b'X'] => {
            use liblzma::stream::{CONCATENATED, Stream};
            let stream = Stream::new_stream_decoder(XZ_MEMORY, CONCATENATED)?;
            Box::new(liblzma::read::XzDecoder::new_stream(whole, stream))
        }
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            Box::new(super::zstd_decoder::ZstdDecoder::new(whole)?)
        }
        #[cfg(not(feature = "capture"))]
        [0xfd, b'7', b'z', b'X'] => return Err(io::Error::other("this build cannot unpack xz")),
        _ => Box::new(whole),
    })
}
