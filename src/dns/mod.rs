//! The wire format, and one exchange with one server.

mod any_link;
#[cfg(target_os = "linux")]
pub mod batch;
mod channel;
pub mod echo;
mod encrypted;
pub mod evidence;
mod https;
mod link;
pub mod lookup;
mod mux;
mod outcome;
mod packet;
mod pipeline;
pub mod probe;
mod protocol;
mod query;
mod quic;
mod slow_start;
mod source;
pub mod stream;
pub mod suffix;
pub mod trace;
mod trust;
mod wire_name;

use anyhow::{Result, anyhow, ensure};
pub use hickory_proto::op::ResponseCode;
pub use hickory_proto::rr::{Name, RecordType};

pub use any_link::{AnyLink, BoxedChannel};
pub use channel::{Channel, PathFacts, Throttle};
pub use encrypted::{EncryptedLink, Endpoint};
pub use link::{Link, Network};
pub use outcome::{Outcome, text_in};
#[cfg(feature = "capture")]
pub use packet::word;
pub use packet::{Packet, RawRecord, Section};
pub use protocol::Protocol;
pub use query::{Query, put_name};
pub use source::Source;
pub use trust::TrustedRoots;
pub use wire_name::WireName;

use crate::text::quoted;

pub const PORT: u16 = 53;

/// The largest UDP message without EDNS.
pub const CLASSIC_SIZE: usize = 512;

/// The largest UDP message that crosses any path without fragments.
pub const SAFE_SIZE: u16 = 1232;

const SPF: RecordType = RecordType::Unknown(99);

/// A full domain name, in lower case, with or without its final dot.
pub fn parse_name(text: &str) -> Result<Name> {
    ensure!(!text.is_empty(), "a domain name cannot be empty");
    let mut name = Name::from_str_relaxed(text)
        .map_err(|_| anyhow!("{} is not a domain name", quoted(text)))?;
    name.set_fqdn(true);
    Ok(name.to_lowercase())
}

/// The name as people write it, without the final dot.
pub fn show_name(name: &Name) -> String {
    let mut text = name.to_ascii();
    if text.len() > 1 && text.ends_with('.') {
        text.pop();
    }
    text
}

pub fn parse_type(text: &str) -> Result<RecordType> {
    let upper = text.to_ascii_uppercase();
    let known = match upper.strip_prefix("TYPE") {
        Some(number) => number.parse::<u16>().ok().map(RecordType::from),
        None if upper == "SPF" => Some(SPF),
        None => upper.parse().ok(),
    };
    known.ok_or_else(|| anyhow!("{} is not a record type", quoted(text)))
}

pub fn show_type(record_type: RecordType) -> String {
    match record_type {
        SPF => "SPF".into(),
        RecordType::Unknown(number) => format!("TYPE{number}"),
        known => known.to_string(),
    }
}

pub fn show_rcode(rcode: ResponseCode) -> String {
    const NAMES: [&str; 11] = [
        "NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED", "YXDOMAIN", "YXRRSET",
        "NXRRSET", "NOTAUTH", "NOTZONE",
    ];
    match u16::from(rcode) {
        16 => "BADVERS".into(),
        23 => "BADCOOKIE".into(),
        number => NAMES
            .get(usize::from(number))
            .map_or_else(|| format!("RCODE{number}"), |name| (*name).into()),
    }
}
