//! The causes of what is wrong with a resolver.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};
use strum::VariantArray;

/// One thing that is wrong with a resolver, or worth knowing about it. The most serious is first.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// Something on the path answers queries that are meant for other servers.
    Intercepted,
    /// The resolver rejects well signed names, which come back signed with CD set.
    ValidationBroken,
    /// The resolver rejects well signed names, which come back unsigned with CD set.
    UpstreamStripsSignatures,
    /// The resolver treats one and the same query in different ways.
    MixedPool,
    /// One of a client's resolvers refuses forged answers, and the client then gets them from
    /// another.
    FallsBack,
    /// The resolver validates, and delivers forged answers all the same.
    Permissive,
    /// The resolver gets signatures, and does not check them.
    ValidationOff,
    /// The resolver refuses forged answers only to clients that set DO or AD.
    ValidatesOnRequest,
    /// The resolver refuses some kinds of forgery, and delivers others.
    AcceptsSomeForgeries,
    /// The resolver's cache gives other clients what one client fetched with CD set.
    CacheIgnoresCd,
    /// The resolver gives addresses that the zone never gave.
    InventsAddresses,
    /// The resolver gives SERVFAIL for some kinds of valid answer.
    RejectsValidAnswers,
    /// The resolver's cache gives clients that set DO what it fetched without signatures.
    CacheIgnoresDo,
    /// The resolver's replies to queries with DO have no signatures.
    StripsSignatures,
    /// The resolver answers queries that use EDNS with an error.
    EdnsRejected,
    /// Queries that use EDNS get no reply.
    EdnsDropped,
    /// Queries with DO get no reply.
    DoDropped,
    /// The resolver's replies come from another address or port.
    ReplyFromElsewhere,
    /// The certificate of an encrypted resolver ends within 14 days.
    CertificateEndsSoon,
    /// The resolver cannot use TCP to reach other servers.
    NoUpstreamTcp,
    /// The resolver does not answer over TCP.
    NoTcp,
    /// The resolver's large UDP replies vanish on the way.
    LargeUdpDropped,
    /// The resolver blanks one type or shape of name, and resolves others.
    FiltersQueries,
    /// The resolver's replies lack some records that belong in them.
    LosesRecords,
    /// The resolver's SERVFAIL for a forged name carries the forged records.
    ForgedDataInError,
    /// The resolver truncates even the smallest UDP replies.
    ForcesTcp,
    /// The resolver truncates UDP replies that are well under 1,232 bytes.
    SmallUdpLimit,
    /// The resolver failed tests, and no query showed why.
    FailedTests,
    /// Queries that got an error succeeded when asked more slowly.
    RateLimited,
    /// Queries that got no reply succeeded when asked again.
    LossyPath,
    /// The resolver protects its clients, and never sets AD.
    HidesAd,
    /// The visitor's browser uses a web proxy, so the result is that of the proxy's resolvers.
    WebProxy,
}

/// A set of causes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Causes(u64);

impl Cause {
    /// What the cause means, as a clause about the resolver.
    pub fn summary(self) -> &'static str {
        match self {
            Self::Intercepted => "something on the path intercepts DNS",
            Self::ValidationBroken => "its validation rejects well signed names",
            Self::UpstreamStripsSignatures => "it validates, and its upstream strips signatures",
            Self::MixedPool => "the servers behind its address differ",
            Self::FallsBack => "its clients fall back to a resolver that does not validate",
            Self::Permissive => "it validates, and hands over what fails",
            Self::ValidationOff => "it does not validate",
            Self::ValidatesOnRequest => "it validates only for clients that ask it to",
            Self::AcceptsSomeForgeries => "it refuses some kinds of forgery, and delivers others",
            Self::CacheIgnoresCd => "its cache gives everyone what one client fetched unchecked",
            Self::InventsAddresses => "it gives addresses that the zone never gave",
            Self::RejectsValidAnswers => "it rejects some kinds of valid answer",
            Self::CacheIgnoresDo => "its cache loses the signatures that clients ask for",
            Self::StripsSignatures => "its replies have no signatures",
            Self::EdnsRejected => "it rejects queries that use EDNS or its DO bit",
            Self::EdnsDropped => "queries that use EDNS get no reply",
            Self::DoDropped => "queries that ask for signatures get no reply",
            Self::ReplyFromElsewhere => "its replies come from another address or port",
            Self::CertificateEndsSoon => "its certificate ends within 14 days",
            Self::NoUpstreamTcp => "it cannot use TCP to reach other servers",
            Self::NoTcp => "it does not answer over TCP",
            Self::LargeUdpDropped => "its large UDP replies vanish on the way",
            Self::FiltersQueries => "it blanks some kinds of query",
            Self::LosesRecords => "it leaves some records out of its replies",
            Self::ForgedDataInError => "its SERVFAIL carries the forged records",
            Self::ForcesTcp => "it makes clients use TCP for everything",
            Self::SmallUdpLimit => "it truncates UDP replies too early",
            Self::FailedTests => "it fails some tests, for no cause that could be shown",
            Self::RateLimited => "it limited the rate of our queries",
            Self::LossyPath => "packets were lost on the way",
            Self::HidesAd => "it never sets the AD flag",
            Self::WebProxy => "the result is that of the visitor's web proxy",
        }
    }

    /// Whether the cause is about the moment of the grade, more than about the resolver.
    pub(crate) fn is_passing(self) -> bool {
        matches!(self, Self::RateLimited | Self::LossyPath)
    }

    /// Whether the resolver's operator has something to do about the cause.
    pub(crate) fn needs_mending(self) -> bool {
        !self.is_passing() && !matches!(self, Self::HidesAd | Self::WebProxy)
    }

    /// Whether the cause explains why forgeries are delivered, or why nothing is.
    pub(crate) fn bears_on_protection(self) -> bool {
        matches!(
            self,
            Self::ValidationBroken
                | Self::UpstreamStripsSignatures
                | Self::MixedPool
                | Self::FallsBack
                | Self::Permissive
                | Self::ValidationOff
                | Self::ValidatesOnRequest
                | Self::AcceptsSomeForgeries
                | Self::CacheIgnoresCd
                | Self::StripsSignatures
        )
    }
}

impl Causes {
    pub fn contains(self, cause: Cause) -> bool {
        self.0 & (1 << cause as u32) != 0
    }

    /// The causes in the set, the most serious first.
    pub fn iter(self) -> impl Iterator<Item = Cause> {
        let mut bits = self.0;
        std::iter::from_fn(move || {
            let cause = Cause::VARIANTS.get(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(*cause)
        })
    }

    pub fn lasting(self) -> Self {
        self.iter().filter(|cause| !cause.is_passing()).collect()
    }
}

impl FromIterator<Cause> for Causes {
    fn from_iter<I: IntoIterator<Item = Cause>>(causes: I) -> Self {
        const { assert!(Cause::VARIANTS.len() < u64::BITS as usize) };
        Self(
            causes
                .into_iter()
                .fold(0, |bits, cause| bits | 1 << cause as u32),
        )
    }
}

/// Writes the codes, with spaces between.
impl fmt::Display for Causes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let codes: Vec<&str> = self.iter().map(Into::into).collect();
        formatter.pad(&codes.join(" "))
    }
}

impl Serialize for Causes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}
