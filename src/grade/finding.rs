//! Why a test ended as it did.

use std::fmt;

use super::rot::Rot;
use crate::dns::{self, RecordType, ResponseCode};

/// The reason behind the letter of one of the 13 tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    /// The reply has all that the test needs.
    Complete,
    /// The resolver gave SERVFAIL for forged data, as RFC 4035, section 5.5, requires.
    Rejected,
    /// Forged data was handed over.
    Accepted,
    Error(ResponseCode),
    NoRecursion,
    NoEdns,
    Missing(RecordType),
    Unsigned(RecordType),
    Malformed,
    Truncated,
    TruncatedWithoutTcp,
    NothingLarge,
    NothingLargeEncrypted,
    /// The encrypted connection was made, which passes T4.
    Connected,
    /// T12 is about UDP, so an encrypted connection skips it.
    NeedsUdp,
    /// The query got no reply, though the resolver still answers T1.
    Dropped,
    /// The query got no reply, and neither did T1 when it was sent again.
    Gone,
    Closed,
    TcpRefused,
    TcpHung,
    HttpStatus(u16),
    Rotted(Rot),
    AfterFailure,
    NoValidation,
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match *self {
            Self::Error(rcode) => return formatter.write_str(&dns::show_rcode(rcode)),
            Self::Missing(record_type) => {
                return write!(formatter, "no {} record", dns::show_type(record_type));
            }
            Self::Unsigned(record_type) => {
                return write!(
                    formatter,
                    "{} without signature",
                    dns::show_type(record_type)
                );
            }
            Self::HttpStatus(status) => return write!(formatter, "HTTP status {status}"),
            Self::Rotted(rot) => return write!(formatter, "untested: {rot}"),
            Self::Complete => "answered",
            Self::Rejected => "SERVFAIL, as it should be",
            Self::Accepted => "handed over the forged data",
            Self::NoRecursion => "does not offer recursion",
            Self::NoEdns => "no EDNS in the reply",
            Self::Malformed => "cut or garbled reply",
            Self::Truncated => "truncated",
            Self::TruncatedWithoutTcp => "truncated, and TCP failed",
            Self::NothingLarge => "no whole UDP reply was over 512 bytes",
            Self::NothingLargeEncrypted => "no whole reply was over 512 bytes",
            Self::Connected => "the encrypted connection stands in for TCP",
            Self::NeedsUdp => "not run: it is about UDP without encryption",
            Self::Dropped => "no reply, though the resolver is up",
            Self::Gone => "no reply",
            Self::Closed => "port closed",
            Self::TcpRefused => "connection refused or closed",
            Self::TcpHung => "connection hangs",
            Self::AfterFailure => "not run",
            Self::NoValidation => "not run: no answer was validated",
        })
    }
}
