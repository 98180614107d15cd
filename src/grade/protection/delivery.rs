//! What one reply amounts to for a client.

use crate::dns::{Outcome, Query, RecordType, ResponseCode, Section};
use crate::grade::TestNames;

/// What came of asking for one name, as one kind of client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// The reply was NOERROR, with the name's data.
    Delivered {
        signed: bool,
        authentic: bool,
    },
    Servfail {
        with_data: bool,
    },
    Error(ResponseCode),
    /// The reply was NOERROR, without the name's data. Or an HTTP response held no reply.
    Blank,
    /// The reply was an authoritative answer from a server that offers no recursion.
    NotRecursive,
    /// The reply was truncated, and TCP failed.
    Truncated,
    Silence,
    Closed,
    /// The resolver has stopped answering.
    Gone,
}

impl Delivery {
    pub fn is_delivered(self) -> bool {
        matches!(self, Self::Delivered { .. })
    }

    pub fn is_servfail(self) -> bool {
        matches!(self, Self::Servfail { .. })
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Self::Delivered { signed: true, .. })
    }

    pub fn is_authentic(self) -> bool {
        matches!(
            self,
            Self::Delivered {
                authentic: true,
                ..
            }
        )
    }
}

/// What the outcome of an exchange amounts to for a client that wanted the query's data.
pub fn delivery_in(outcome: Option<&Outcome>, query: &Query, names: &TestNames) -> Delivery {
    let reply = match outcome {
        None => return Delivery::Gone,
        Some(Outcome::Closed) => return Delivery::Closed,
        Some(Outcome::HttpStatus(_)) => return Delivery::Blank,
        Some(outcome) => outcome.packet(),
    };
    let Some(reply) = reply else {
        return Delivery::Silence;
    };
    let with_data = reply.section(Section::Answer).any(|record| {
        // Filters answer with an address of zeros, and portals with their own text.
        let is_invented = record.data.iter().all(|&byte| byte == 0)
            || record
                .text()
                .is_some_and(|text| !names.may_have_text(&text))
            || (record.record_type == RecordType::A
                && !names.may_have_address(&query.name, record.data));
        record.record_type == query.record_type && !is_invented
    });
    match reply.rcode() {
        ResponseCode::NoError if reply.authoritative() && !reply.recursion_available() => {
            Delivery::NotRecursive
        }
        ResponseCode::NoError if with_data => Delivery::Delivered {
            signed: reply.has_signature(Section::Answer, query.record_type),
            authentic: reply.authentic_data(),
        },
        ResponseCode::NoError if reply.truncated() => Delivery::Truncated,
        ResponseCode::NoError => Delivery::Blank,
        ResponseCode::ServFail => Delivery::Servfail { with_data },
        rcode => Delivery::Error(rcode),
    }
}
