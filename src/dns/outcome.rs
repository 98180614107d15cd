//! How one exchange ended.

use super::{Packet, ResponseCode, Section};

/// How one exchange ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// At least a header.
    Reply(Vec<u8>),
    Silence,
    /// The port is closed, or the connection was refused or broken off.
    Closed,
    /// An HTTP response with this status came, and held no DNS reply.
    HttpStatus(u16),
}

impl Outcome {
    pub fn packet(&self) -> Option<Packet<'_>> {
        match self {
            Self::Reply(bytes) => Packet::new(bytes),
            Self::Silence | Self::Closed | Self::HttpStatus(_) => None,
        }
    }
}

/// The text in a reply to a TXT query such as [`Query::version`], safe to print and at most 255 bytes of it.
pub fn text_in(outcome: &Outcome) -> Option<String> {
    let reply = outcome
        .packet()
        .filter(|reply| reply.rcode() == ResponseCode::NoError)?;
    let text = reply
        .section(Section::Answer)
        .find_map(|record| record.text())
        .filter(|text| !text.is_empty())?;
    Some(crate::text::from_bytes(&text[..text.len().min(255)]))
}
