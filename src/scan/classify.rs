//! Whose reply is this, and what does it say about the host? The report's Tables 8 and 9.

use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};

use super::{ProbeKey, ProbeKind};
use crate::dns::probe::Probes;
use crate::dns::{Packet, ResponseCode};

/// What a reply shows its host to be.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
    strum::VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Class {
    Recursive,
    Forwarder,
    WeirdRecursive,
    WeirdForwarder,
    Leakage,
    Error,
    WrongAnswer,
    Malformed,
}

impl Class {
    /// Whether the reply held the answer to the probe, so that the host is an open resolver of some
    /// kind.
    pub fn has_probe_answer(self) -> bool {
        !matches!(self, Self::Error | Self::WrongAnswer | Self::Malformed)
    }

    /// Whether that answer came from the probed address and port, as any client needs it to.
    pub fn is_usable_by_clients(self) -> bool {
        matches!(self, Self::Recursive | Self::Forwarder)
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Recursive => "asked the server itself",
            Self::Forwarder => "had another address ask the server",
            Self::WeirdRecursive => "recursive, but replied from another port",
            Self::WeirdForwarder => "a forwarder, but replied from another port",
            Self::Leakage => "replied from another address (a transparent forwarder)",
            Self::Error => "replied with an error, such as REFUSED",
            Self::WrongAnswer => "replied without the probe's answer",
            Self::Malformed => "replied with a cut or garbled packet",
        }
    }
}

/// A reply that belongs to one of this survey's probes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassifiedReply {
    pub probe_address: Ipv4Addr,
    pub kind: ProbeKind,
    pub query_address: Option<IpAddr>,
    pub class: Class,
    /// Table 9's conditions hold, less that on the reply's source if leakage is followed. Or else
    /// the host may yet answer, if it is asked over TCP or with CD.
    pub follow_up: bool,
}

/// Tells the replies to a survey's probes from strays, and classifies them.
pub struct Classifier {
    pub probes: Probes,
    pub key: ProbeKey,
    /// The port that probes go to.
    pub port: u16,
    /// Whether the right answer from another address or port is followed up.
    pub follows_leakage: bool,
}

impl Classifier {
    /// `None` for a stray: anything whose ID is none that this run gives its probe address.
    pub fn recognise(&self, reply: &[u8], source: SocketAddrV4) -> Option<ClassifiedReply> {
        let id = u16::from_be_bytes(*reply.first_chunk()?);
        let packet = Packet::new(reply).filter(|packet| packet.is_response());
        // A reply that does not name its probe can only be its sender's.
        let named = packet.and_then(|packet| self.named_address(packet));
        let probe_address = named.unwrap_or(*source.ip());
        let kind = self.key.kind_of(probe_address, id)?;
        let Some(packet) = packet else {
            return Some(ClassifiedReply {
                probe_address,
                kind,
                query_address: None,
                class: Class::Malformed,
                follow_up: false,
            });
        };

        let no_error = packet.rcode() == ResponseCode::NoError;
        let query_address = self
            .probes
            .query_address(packet, probe_address)
            .filter(|_| no_error);
        let same_host = *source.ip() == probe_address;
        let same_port = source.port() == self.port;
        let class = match query_address.map(|asker| asker == probe_address) {
            None if !no_error => Class::Error,
            None if packet.is_intact() => Class::WrongAnswer,
            None => Class::Malformed,
            Some(_) if !same_host => Class::Leakage,
            Some(true) if same_port => Class::Recursive,
            Some(true) => Class::WeirdRecursive,
            Some(false) if same_port => Class::Forwarder,
            Some(false) => Class::WeirdForwarder,
        };
        // The report's "more than 53 bytes" is the size of its own probe.
        let has_content = packet.size() > self.probes.template().len();
        let source_will_do =
            (same_host && same_port) || (self.follows_leakage && query_address.is_some());
        let meets_table_9 =
            no_error && has_content && named.is_some() && packet.question().is_some();
        let may_yet_answer =
            (no_error && packet.truncated()) || packet.rcode() == ResponseCode::ServFail;
        let follow_up = (meets_table_9 || may_yet_answer) && source_will_do;
        Some(ClassifiedReply {
            probe_address,
            kind,
            query_address,
            class,
            follow_up,
        })
    }

    fn named_address(&self, packet: Packet) -> Option<Ipv4Addr> {
        let name = packet
            .question()
            .map(|question| question.name)
            .or_else(|| Some(packet.records().next()?.name))?;
        self.probes.address_in(name)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dns::probe::{address_probe, write_answer};
    use crate::testing::{damaged, name, seeded};

    const PROBED: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

    fn classifier(key: &str) -> Classifier {
        Classifier {
            probes: Probes::new(&name("survey.example.net")).unwrap(),
            key: key.parse().unwrap(),
            port: 53,
            follows_leakage: false,
        }
    }

    fn probe() -> Vec<u8> {
        let classifier = classifier("1");
        let mut probe = classifier.probes.template().to_vec();
        address_probe(&mut probe, PROBED, classifier.key.id(PROBED));
        probe
    }

    fn answer(text: &str) -> Vec<u8> {
        let probe = probe();
        let mut answer = Vec::new();
        write_answer(
            &mut answer,
            Packet::new(&probe).unwrap(),
            probe.len(),
            &text,
            100,
            1232,
        );
        answer
    }

    #[test]
    fn replies_are_classed_by_tables_8_and_9() {
        let header = |rcode: u8| [&probe()[..2], &[0x81, 0x80 | rcode], &[0; 8]].concat();
        let mut truncated = probe();
        truncated[2] |= 0x82;
        let mut shouting = answer("192.0.2.1");
        shouting[12..probe().len() - 4].make_ascii_uppercase();
        for (reply, source, class, follow_up) in [
            (answer("192.0.2.1"), "192.0.2.1:53", Class::Recursive, true),
            (shouting, "192.0.2.1:53", Class::Recursive, true),
            (answer("192.0.2.9"), "192.0.2.1:53", Class::Forwarder, true),
            (
                answer("2001:db8::9"),
                "192.0.2.1:53",
                Class::Forwarder,
                true,
            ),
            (
                answer("192.0.2.1"),
                "192.0.2.1:54",
                Class::WeirdRecursive,
                false,
            ),
            (
                answer("192.0.2.9"),
                "192.0.2.1:54",
                Class::WeirdForwarder,
                false,
            ),
            (answer("192.0.2.1"), "192.0.2.7:53", Class::Leakage, false),
            (answer("192.0.2.7"), "192.0.2.7:54", Class::Leakage, false),
            (answer("welcome"), "192.0.2.1:53", Class::WrongAnswer, true),
            (answer("welcome"), "192.0.2.7:53", Class::WrongAnswer, false),
            (header(0), "192.0.2.1:53", Class::WrongAnswer, false),
            (header(5), "192.0.2.1:53", Class::Error, false),
            (header(2), "192.0.2.1:53", Class::Error, true),
            (header(2), "192.0.2.1:54", Class::Error, false),
            (truncated, "192.0.2.1:53", Class::WrongAnswer, true),
            (
                answer("192.0.2.1")[..30].to_vec(),
                "192.0.2.1:53",
                Class::Malformed,
                false,
            ),
            (
                answer("192.0.2.1")[..5].to_vec(),
                "192.0.2.1:53",
                Class::Malformed,
                false,
            ),
            (probe(), "192.0.2.1:53", Class::Malformed, false),
        ] {
            let found = classifier("1")
                .recognise(&reply, source.parse().unwrap())
                .unwrap();
            assert_eq!(
                (found.probe_address, found.class, found.follow_up),
                (PROBED, class, follow_up),
                "{reply:?} from {source}"
            );
            let wider = Classifier {
                follows_leakage: true,
                ..classifier("1")
            };
            let found = wider.recognise(&reply, source.parse().unwrap()).unwrap();
            assert_eq!(
                found.follow_up,
                follow_up || class.has_probe_answer(),
                "{reply:?} from {source}"
            );
        }
    }

    #[test]
    fn a_reply_to_another_run_is_a_stray() {
        assert_eq!(
            classifier("2").recognise(&answer("192.0.2.1"), "192.0.2.1:53".parse().unwrap()),
            None
        );
    }

    proptest! {
        #![proptest_config(seeded(5000))]
        #[test]
        fn no_damage_credits_another_address(reply in damaged(vec![answer("192.0.2.1"), answer("2001:db8::9")])) {
            if let Some(found) = classifier("1").recognise(&reply, SocketAddrV4::new(PROBED, 53)) {
                prop_assert_eq!(found.probe_address, PROBED);
                prop_assert_eq!(found.query_address.is_some(), found.class.has_probe_answer());
            }
        }
    }
}
