//! What a DDD string amounts to: a major behaviour and its modifiers.

use std::fmt;

/// The major behaviour of a resolver, the most capable first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Behaviour {
    /// The resolver checks signatures.
    Validator,
    /// The resolver passes signatures on, so that its clients can check them.
    Aware,
    /// The resolver resolves names, but its clients cannot validate through it.
    NotDnssec,
    /// The resolver gave results that fit no pattern.
    Anomalous,
    /// The resolver stopped answering during the tests.
    Timeout,
    /// The host does not resolve names for this client.
    NotAResolver,
}

impl Behaviour {
    /// Whether the resolver gives its clients signatures, whether or not it checks them.
    pub(crate) fn passes_signatures(self) -> bool {
        matches!(self, Self::Validator | Self::Aware)
    }

    /// Whether the tests settled what the resolver does about DNSSEC.
    pub(crate) fn is_conclusive(self) -> bool {
        matches!(self, Self::Validator | Self::Aware | Self::NotDnssec)
    }

    /// Whether the resolver resolved names for this client, and stayed up through the tests.
    pub(crate) fn resolves_throughout(self) -> bool {
        !matches!(self, Self::Timeout | Self::NotAResolver)
    }
}

/// One way in which a resolver falls short of its major behaviour, in the order they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Modifier {
    /// The resolver mishandles DNAME.
    Dname,
    /// The resolver does not answer over TCP.
    Tcp,
    /// The resolver hands over data that failed validation.
    Permissive,
    /// The resolver sets AD on some signed answers only.
    Mixed,
    /// The resolver mishandles record types that it does not know.
    Unknown,
    /// The resolver mishandles NSEC3.
    Nsec3,
    /// Large answers need TCP.
    SlowBig,
    /// Large answers do not arrive at all.
    NoBig,
}

/// A major behaviour with its modifiers, shown as in `Partial Validator(DNAME,TCP)`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Descriptor {
    pub(super) behaviour: Behaviour,
    pub(super) modifiers: Vec<Modifier>,
}

impl Descriptor {
    /// The major behaviour.
    pub fn behaviour(&self) -> Behaviour {
        self.behaviour
    }

    /// The modifiers, in the order they are written.
    pub fn modifiers(&self) -> &[Modifier] {
        &self.modifiers
    }

    /// Whether this is a validator that is not `Permissive`. Whether its clients are protected is
    /// another question, which [`Grade::protection`](super::Grade::protection) answers.
    pub fn validates(&self) -> bool {
        self.behaviour == Behaviour::Validator && !self.modifiers.contains(&Modifier::Permissive)
    }
}

impl fmt::Display for Behaviour {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Validator => "Validator",
            Self::Aware => "DNSSEC Aware",
            Self::NotDnssec => "NOTDNSSEC",
            Self::Anomalous => "ANOMALOUS",
            Self::Timeout => "TIMEOUT",
            Self::NotAResolver => "NAR",
        })
    }
}

impl fmt::Display for Modifier {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Dname => "DNAME",
            Self::Tcp => "TCP",
            Self::Permissive => "Permissive",
            Self::Mixed => "Mixed",
            Self::Unknown => "Unknown",
            Self::Nsec3 => "NSEC3",
            Self::SlowBig => "SlowBig",
            Self::NoBig => "NoBig",
        })
    }
}

impl fmt::Display for Descriptor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.modifiers.is_empty() {
            return self.behaviour.fmt(formatter);
        }
        let modifiers: Vec<String> = self.modifiers.iter().map(Modifier::to_string).collect();
        formatter.pad(&format!(
            "Partial {}({})",
            self.behaviour,
            modifiers.join(",")
        ))
    }
}

impl serde::Serialize for Descriptor {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
