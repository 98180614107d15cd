//! The studies that can be asked for.

use super::observation::Key;

/// A study that `--view` can choose.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum View {
    /// Traffic by the organisation that announces the servers; needs --asn
    As,
    /// What each query type gets
    Qtypes,
    /// Servers by their response delay, their rank and their role
    Delays,
    /// Which resolvers minimise their queries
    Qmin,
    /// Names whose TTL changed
    Ttl,
    /// Names with empty AAAA answers, and their negative TTLs
    Aaaa,
}

impl View {
    /// The table that it is made of.
    pub fn key(self) -> Option<Key> {
        match self {
            Self::As | Self::Delays => Some(Key::Srvip),
            Self::Qtypes => Some(Key::Qtype),
            Self::Qmin => Some(Key::Srcsrv),
            Self::Aaaa => Some(Key::Qname),
            Self::Ttl => None,
        }
    }
}
