//! Why a check has no result.

use crate::grade::rot::Rot;
use crate::grade::{Cause, Reason};

/// Each reason has a code for programs, which is its name in kebab case, and a sentence for people,
/// in which "it" is the resolver. The codes are in docs/checks.md.
#[derive(
    Clone, Debug, PartialEq, Eq, thiserror::Error, strum::IntoStaticStr, strum::VariantNames,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Unknown {
    #[error("this host cannot send to it: {0}")]
    CannotSend(String),
    #[error("{0}")]
    BadName(String),
    #[error("no reply for {0}")]
    NoReply(String),
    #[error("{0} gave an unexpected {1}")]
    Unexpected(String, String),
    #[error("{}", .0.summary())]
    Unsteady(Cause),
    #[error("{0}")]
    ZoneFault(Reason),
    #[error("{0}: {1}")]
    NameRotted(String, Rot),
    #[error("{0} seems to be dead")]
    NameDead(String),
    #[error("it fails {0} without validation too")]
    FailsUnchecked(String),
    #[error("{0} is no longer forged")]
    NoLongerForged(String),
    #[error("the zone's server did not tell what it saw ({0})")]
    NoEcho(String),
    #[error("it needs your own zone: give --zone")]
    NeedsZone,
    #[error("it does not resolve for this client")]
    DoesNotResolve,
    #[error("the reply needs TCP, which failed")]
    TcpFailed,
    #[error("the reply needs TCP, which hangs")]
    TcpHangs,
    #[error("the port is closed")]
    PortClosed,
    #[error("it stopped answering")]
    Stopped,
    #[error("the zone's server is limiting its network's rate: try again in a minute")]
    ServerLimitsRate,
    #[error("its query did not reach the zone's server")]
    ServerNotReached,
    #[error("the zone's server has no IPv6 address")]
    ServerLacksIpv6,
    #[error("its signatures are so large that they need TCP to other servers")]
    NeedsUpstreamTcp,
    #[error("a public name that should be bogus validates")]
    BogusNameValidates,
    #[error("it marks no NSEC3 denial as validated")]
    NoValidatedDenial,
    #[error("its answers to the sentinel names keep changing")]
    SentinelUnsteady,
    #[error("it fails both sentinel names")]
    SentinelFails,
    #[error("it does not support the sentinel")]
    NoSentinel,
    #[error("it does not validate")]
    NoValidation,
    #[error("it does not validate, or does not support the sentinel")]
    NoValidationOrSentinel,
    #[error("it is not asked over UDP")]
    NotUdp,
    #[error("too few of its queries came over UDP")]
    FewUdpQueries,
    #[error("it does not support EDNS")]
    NoEdns,
    #[error("it repeats the client's size")]
    RepeatsSize,
    #[error("no reply of a known size arrived")]
    NoSizedReply,
    #[error("every size up to 4,096 bytes arrives")]
    AllSizesArrive,
    #[error("no reply came")]
    NoReplies,
    #[error("it drops a query that known programs answer")]
    DropsQuery,
    #[error("it behaves like no known program")]
    NoKnownProgram,
    #[error("the table of signatures is damaged")]
    SignaturesDamaged,
}

#[test]
fn the_manual_has_every_code() {
    let manual = include_str!("../../../docs/checks.md");
    for code in <Unknown as strum::VariantNames>::VARIANTS {
        assert!(manual.contains(&format!("`{code}`")), "{code}");
    }
}
