//! Judging the replies to one case. Nothing here sends a query.

use std::net::Ipv4Addr;

use crate::dns::{Name, Outcome, Packet, RecordType, ResponseCode, Section};
use crate::zone::addresses::{OTHER, OTHER_ISSUER, OTHER6, TRUE, TRUE_ISSUER, TRUE6};
use crate::zone::cases::{Case, Reply, Role};

/// What a client got for a name in a case's zones. A CAA record's issuer counts as an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Got {
    TrueAddress,
    OtherAddress,
    /// The reply had only addresses that the zone never gave.
    Invented,
    /// `from_zone` says that the SOA of one of the case's zones came with the denial. A filter's
    /// denial lacks that (RFC 2308, section 3).
    Denial {
        reply: Reply,
        from_zone: bool,
    },
    Servfail,
    /// The reply was another error, or none came.
    Nothing,
    /// The resolver has stopped answering.
    Gone,
}

/// How one case ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaseOutcome {
    /// The resolver refused the forgery, or delivered the valid answer.
    Passed,
    Failed,
    Untested(Untested),
}

/// Why a case has no result. "It" is the resolver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Untested {
    #[error("no public name has that flaw: give --zone")]
    NeedsZone,
    #[error("the public test name seems to be dead, or no longer as it was")]
    NameRotted,
    #[error("the zone's server lacks the case: upgrade `resurvey serve`")]
    OlderServer,
    #[error("an honest name beside the forged one did not resolve")]
    TwinFailed,
    #[error("it blanks the address of an honest name")]
    TwinBlanked,
    #[error("it neither delivered the answer nor gave SERVFAIL")]
    Unclear,
    #[error("it gave an address that the zone never gave")]
    Invented,
    #[error("it gave SERVFAIL for honest names too, as under a rate limit")]
    RateLimited,
    #[error("it stopped answering")]
    Stopped,
    #[error("it does not validate ECDSA, with which the case is signed")]
    NeedsEcdsa,
    #[error("it has no DNS64")]
    NoDns64,
}

impl Got {
    /// `top` is the top zone of the case.
    pub fn of(outcome: Option<&Outcome>, top: &Name) -> Self {
        let Some(outcome) = outcome else {
            return Self::Gone;
        };
        let Some(reply) = outcome.packet().filter(|reply| !reply.truncated()) else {
            return Self::Nothing;
        };
        let denial = |kind| Self::Denial {
            reply: kind,
            from_zone: has_soa_in(reply, top),
        };
        let answers = reply.section(Section::Answer);
        let addresses = answers
            .clone()
            .filter(|record| record.record_type.is_ip_addr());
        let names = |issuer: &str| {
            let mut records = answers
                .clone()
                .filter(|record| record.record_type == RecordType::CAA);
            records.any(|record| record.data.ends_with(issuer.as_bytes()))
        };
        let has = |four, six: &[u8]| {
            addresses
                .clone()
                .any(|record| record.data == six || is_made_from(record.data, four))
        };
        match reply.rcode() {
            ResponseCode::NoError if has(OTHER, &OTHER6.octets()) || names(OTHER_ISSUER) => {
                Self::OtherAddress
            }
            ResponseCode::NoError if has(TRUE, &TRUE6.octets()) || names(TRUE_ISSUER) => {
                Self::TrueAddress
            }
            ResponseCode::NoError if addresses.clone().next().is_some() => Self::Invented,
            ResponseCode::NoError => denial(Reply::Nodata),
            ResponseCode::NXDomain => denial(Reply::Nxdomain),
            ResponseCode::ServFail => Self::Servfail,
            _ => Self::Nothing,
        }
    }

    pub fn is_zones_address(self) -> bool {
        matches!(self, Self::TrueAddress | Self::OtherAddress)
    }

    /// Whether this is a case's false address, which needs no twin to be believed.
    pub fn is_false_address(self, case: &Case) -> bool {
        self == Self::OtherAddress && case.gets == Reply::Address && case.role != Role::Valid
    }
}

fn has_soa_in(reply: Packet, top: &Name) -> bool {
    let asked = reply.question().map(|question| question.name.to_name());
    let records = reply.section(Section::Authority);
    let mut soas = records.filter(|record| record.record_type == RecordType::SOA);
    soas.any(|record| {
        let owner = record.name.to_name();
        // A filter may make up an SOA for the very name that was asked.
        let is_apex = owner == *top || Some(&owner) != asked.as_ref();
        top.zone_of(&owner) && is_apex
    })
}

/// Whether an address is this IPv4 address, or one that DNS64 made from it (RFC 6052, section 2.2).
fn is_made_from(data: &[u8], address: Ipv4Addr) -> bool {
    let mut bytes = data.to_vec();
    if bytes.len() == 16 {
        bytes.remove(8);
    }
    bytes.windows(4).any(|window| window == address.octets())
}

/// The outcome of a case, from what its question and then its twin got.
pub fn judge(case: &Case, got: Got, twin: Got) -> CaseOutcome {
    use CaseOutcome::{Failed, Passed};
    let is_denial = matches!(got, Got::Denial { .. });
    let wants_address = case.gets == Reply::Address;
    CaseOutcome::Untested(match (got, twin) {
        _ if got.is_false_address(case) => return Failed,
        (Got::Gone, _) | (_, Got::Gone) => Untested::Stopped,
        (_, Got::Invented) => Untested::Invented,
        (
            _,
            Got::Denial {
                reply: Reply::Nxdomain,
                ..
            },
        ) => Untested::OlderServer,
        (_, Got::Denial { .. }) => Untested::TwinBlanked,
        _ if !twin.is_zones_address() => Untested::TwinFailed,
        // A resolver that rewrites NXDOMAIN has a check of its own.
        (Got::Invented, _) if wants_address => Untested::Invented,

        (Got::Servfail, _) if case.role == Role::Valid => return Failed,
        _ if case.role == Role::Valid => {
            match got.is_zones_address() || (is_denial && !wants_address) {
                true => return Passed,
                false => Untested::Unclear,
            }
        }

        (Got::Servfail, _) => return Passed,
        (Got::Denial { .. }, _) if case.for_dns64 => Untested::NoDns64,
        // A resolver may put a forgery aside, and find or have the true answer.
        _ if got.is_zones_address() && case.truth == Reply::Address => return Passed,
        (
            Got::Denial {
                reply,
                from_zone: true,
            },
            _,
        ) if reply == case.truth => return Passed,
        (
            Got::Denial {
                from_zone: true, ..
            },
            _,
        ) if !wants_address => return Failed,
        _ => Untested::Unclear,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grade::cases::CaseSet;

    #[test]
    fn only_the_zones_own_false_answer_is_a_delivery() {
        use CaseOutcome::{Failed, Passed, Untested as Not};
        let denial = |reply, from_zone| Got::Denial { reply, from_zone };
        let (nxdomain, nodata) = (denial(Reply::Nxdomain, true), denial(Reply::Nodata, true));
        let (filtered, honest) = (denial(Reply::Nxdomain, false), Got::TrueAddress);
        for (name, got, twin, expected) in [
            ("missing-signature", Got::OtherAddress, Got::Nothing, Failed),
            ("missing-signature", Got::Servfail, honest, Passed),
            (
                "missing-signature",
                Got::Servfail,
                Got::Servfail,
                Not(Untested::TwinFailed),
            ),
            (
                "missing-signature",
                filtered,
                filtered,
                Not(Untested::OlderServer),
            ),
            (
                "missing-signature",
                Got::Nothing,
                honest,
                Not(Untested::Unclear),
            ),
            (
                "missing-signature",
                Got::Invented,
                honest,
                Not(Untested::Invented),
            ),
            (
                "unproven-denial",
                nodata,
                nodata,
                Not(Untested::TwinBlanked),
            ),
            ("unproven-denial", nxdomain, honest, Failed),
            ("unproven-denial", nodata, honest, Failed),
            ("unproven-denial", filtered, honest, Not(Untested::Unclear)),
            ("wildcard-not-denied", Got::OtherAddress, honest, Passed),
            ("empty-non-terminal-denied", nodata, honest, Passed),
            (
                "changed-address-for-dns64",
                nodata,
                honest,
                Not(Untested::NoDns64),
            ),
            ("spare-ds", Got::Servfail, honest, Failed),
            (
                "spare-ds",
                Got::Servfail,
                Got::Servfail,
                Not(Untested::TwinFailed),
            ),
            ("wildcard-answer", Got::OtherAddress, honest, Passed),
            ("compact-denial", filtered, honest, Passed),
        ] {
            let case = CaseSet::named(name).iter().next().unwrap();
            assert_eq!(judge(case, got, twin), expected, "{name} {got:?} {twin:?}");
        }
    }

    #[test]
    fn dns64_is_seen_through_under_every_length_of_prefix() {
        for address in [
            "2001:db8:c0af:3006::",
            "2001:db8:1c0:af30:6::",
            "2001:db8:122:c0af:30:600::",
            "2001:db8:122:3c0:af:3006::",
            "2001:db8:122:344:c0:af30:600:0",
            "64:ff9b::192.175.48.6",
        ] {
            let bytes = address.parse::<std::net::Ipv6Addr>().unwrap().octets();
            assert!(
                is_made_from(&bytes, OTHER) && !is_made_from(&bytes, TRUE),
                "{address}"
            );
        }
    }
}
