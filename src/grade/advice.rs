//! What a descriptor means, for someone who has not read the report.

use super::{Behaviour, Cause, Descriptor, Finding, Grade, Modifier, Test};

/// Each word of a descriptor with its meaning. With a grade, the meanings name what was seen.
pub fn explain(descriptor: &Descriptor, grade: Option<&Grade>) -> Vec<(String, &'static str)> {
    let large = grade.map(|grade| grade.tests[Test::Large.index()].finding);
    let behaviour = descriptor.behaviour();
    let modifiers = descriptor.modifiers().iter();
    std::iter::once((behaviour.to_string(), of_behaviour(behaviour)))
        .chain(modifiers.map(|&modifier| (modifier.to_string(), of_modifier(modifier, large))))
        .collect()
}

/// The cause that most often lies behind a modifier, for when there are only letters to go by.
pub fn usual_cause(modifier: Modifier) -> Option<Cause> {
    match modifier {
        Modifier::Dname | Modifier::Unknown | Modifier::Nsec3 => Some(Cause::LosesRecords),
        Modifier::Tcp | Modifier::NoBig => Some(Cause::NoTcp),
        Modifier::Permissive => Some(Cause::Permissive),
        Modifier::Mixed => Some(Cause::MixedPool),
        Modifier::SlowBig => None,
    }
}

fn of_behaviour(behaviour: Behaviour) -> &'static str {
    match behaviour {
        Behaviour::Validator => "It marks signed answers as validated, with the AD flag.",
        Behaviour::Aware => "It passes signatures on, and does not set the AD flag.",
        Behaviour::NotDnssec => {
            "It resolves names, but signatures or UDP replies over 512 bytes do not get through."
        }
        Behaviour::Anomalous => {
            "The results fit no pattern: a test that decides the descriptor went untested, or a \
             failed reply claimed to be validated."
        }
        Behaviour::Timeout => "It answered at first, and then stopped.",
        Behaviour::NotAResolver => {
            "It failed the first test, a simple query, which the 2013 rules call \"not a resolver\"."
        }
    }
}

fn of_modifier(modifier: Modifier, large: Option<Finding>) -> &'static str {
    match (modifier, large) {
        (Modifier::Dname, _) => {
            "Names behind a DNAME, the record that redirects a whole domain, fail or go unvalidated."
        }
        (Modifier::Tcp, _) => "It does not resolve over TCP.",
        (Modifier::Permissive, _) => "It handed over data that fails validation.",
        (Modifier::Mixed, _) => "It sets the AD flag on some signed answers, and not on others.",
        (Modifier::Unknown, _) => {
            "It does not return newer record types, such as the TLSA records that secure mail."
        }
        (Modifier::Nsec3, _) => {
            "It does not return the NSEC3 proof that a record does not exist, which most top-level \
             domains use."
        }
        (Modifier::SlowBig, Some(Finding::Truncated)) => {
            "It truncates large UDP replies, and TCP works. The 2013 rules mark that down, but it \
             is healthy: it has been the recommended setting since 2020."
        }
        (Modifier::SlowBig, Some(_)) => "A large signed answer did not arrive over UDP.",
        (Modifier::SlowBig, None) => {
            "Large answers need TCP. If the resolver truncates them, that has been the recommended \
             setting since 2020. If they vanish, it is a fault on the path."
        }
        (Modifier::NoBig, _) => "Large answers arrive neither over UDP nor over TCP.",
    }
}
