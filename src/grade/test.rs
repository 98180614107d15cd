//! The 13 tests: what each is for, and how its query is sent.

use std::fmt;

use crate::dns::{Name, Query, RecordType};

/// One of the 13 tests, in the order in which they run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    /// T1: the resolver answers a query, and sets RA (RFC 1035, section 4.1.1).
    Recursion = 1,
    /// T2: the resolver supports EDNS, and replies with an OPT record (RFC 6891, section 6.1.1).
    Edns,
    /// T3: the resolver returns a newer type of record (RFC 3597, section 3).
    UnknownType,
    /// T4: the resolver answers over TCP (RFC 7766, section 5).
    Tcp,
    /// T5: the resolver follows a DNAME (RFC 6672, section 3.4).
    Dname,
    /// T6: the resolver sends UDP replies of over 512 bytes (RFC 6891, section 6.2.3).
    Over512,
    /// T7: the resolver returns signatures when DO is set (RFC 4035, section 3.2.1).
    Signed,
    /// T8: the resolver returns a signed DS record (RFC 4035, section 3.1.4.1).
    Ds,
    /// T9: the resolver returns a signed DNAME (RFC 6672, section 5.3.1).
    SignedDname,
    /// T10: the resolver returns a denial with NSEC (RFC 4035, section 3.1.3.1).
    Nsec,
    /// T11: the resolver returns a denial with NSEC3 (RFC 5155, section 7.2.3).
    Nsec3,
    /// T12: the resolver sends a large signed answer over UDP (RFC 4035, section 4.1).
    Large,
    /// T13: the resolver rejects forged data with SERVFAIL (RFC 4035, section 5.5).
    Bogus,
}

impl Test {
    pub(crate) fn label(self) -> &'static str {
        const LABELS: [&str; 13] = [
            "T1", "T2", "T3", "T4", "T5", "T6", "T7", "T8", "T9", "T10", "T11", "T12", "T13",
        ];
        LABELS[self.index()]
    }

    /// All 13 tests, in order.
    pub const ALL: [Self; 13] = [
        Self::Recursion,
        Self::Edns,
        Self::UnknownType,
        Self::Tcp,
        Self::Dname,
        Self::Over512,
        Self::Signed,
        Self::Ds,
        Self::SignedDname,
        Self::Nsec,
        Self::Nsec3,
        Self::Large,
        Self::Bogus,
    ];

    /// The test's place in a DDD string.
    pub(crate) fn index(self) -> usize {
        self as usize - 1
    }

    /// What the test is about, in a few words.
    pub fn title(self) -> &'static str {
        match self {
            Self::Recursion => "Answers a query",
            Self::Edns => "EDNS",
            Self::UnknownType => "Newer record type",
            Self::Tcp => "TCP",
            Self::Dname => "DNAME",
            Self::Over512 => "Over 512 bytes",
            Self::Signed => "Signed answer",
            Self::Ds => "DS record",
            Self::SignedDname => "Signed DNAME",
            Self::Nsec => "NSEC denial",
            Self::Nsec3 => "NSEC3 denial",
            Self::Large => "Large UDP answer",
            Self::Bogus => "Rejects forgeries",
        }
    }

    /// Whether this is one of T7 to T12, where a pass needs signatures and AD makes the letter an
    /// `A`.
    pub(crate) fn wants_signatures(self) -> bool {
        matches!(
            self,
            Self::Signed | Self::Ds | Self::SignedDname | Self::Nsec | Self::Nsec3 | Self::Large
        )
    }

    /// Whether the test's query sets DO, as those of T7 to T13 do.
    pub(crate) fn sets_do(self) -> bool {
        self.wants_signatures() || self == Self::Bogus
    }

    /// Whether the test asks again over TCP after a truncated reply. T2, T6 and T12 do not, because
    /// they are about UDP itself.
    pub(crate) fn may_use_tcp(self) -> bool {
        !matches!(self, Self::Edns | Self::Over512 | Self::Large)
    }

    pub(crate) fn query(self, name: Name, record_type: RecordType) -> Query {
        let edns = match self {
            Self::Recursion | Self::Tcp => None,
            Self::Large => Some(2800),
            _ => Some(2048),
        };
        Query {
            edns,
            dnssec_ok: self.sets_do(),
            ..Query::new(name, record_type)
        }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("T{}", *self as u8))
    }
}
