//! The probe, `109-228-002-000.res.ZONE TXT`, and its answer. The scanner and the server make
//! hundreds of thousands a second, so both are written straight to the wire.

use std::fmt::Display;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};

use super::query::{put_opt, put_words};
use super::{Name, Packet, Query, RecordType, Section, WireName};

/// The label of the zone that probe names are in.
pub const LABEL: &str = "res";
pub const TTL: u16 = 100;
/// `clock.res.ZONE TXT` answers with the server's time, in milliseconds since 1970.
pub const CLOCK_LABEL: &str = "clock";
/// Where the address starts in a probe: after the header and the label's length.
const ADDRESS_OFFSET: usize = 13;
/// The names of a second look have one of these in place of the first hyphen, so that no cache has
/// them and they keep the probe's size.
pub const LOOK_LETTERS: [u8; 3] = *b"abc";

/// The probes of one zone.
#[derive(Clone, Debug)]
pub struct Probes {
    parent: Name,
    template: Vec<u8>,
}

impl Probes {
    pub fn new(zone: &Name) -> anyhow::Result<Self> {
        let parent = zone.prepend_label(LABEL)?;
        let template =
            Query::new(parent.prepend_label("000-000-000-000")?, RecordType::TXT).encode(0);
        Ok(Self { parent, template })
    }

    /// A probe for [`address_probe`] to fill in. All probes of a zone have its size.
    pub fn template(&self) -> &[u8] {
        &self.template
    }

    /// The probe for one address, for asking it in other ways than the scan does.
    pub fn query(&self, address: Ipv4Addr) -> Query {
        let mut probe = self.template.clone();
        address_probe(&mut probe, address, 0);
        let question = Packet::new(&probe).and_then(Packet::question);
        let name = question.map(|question| question.name.to_name());
        Query::new(name.unwrap_or_default(), RecordType::TXT)
    }

    /// The address that a probe name spells.
    pub fn address_in(&self, name: WireName) -> Option<Ipv4Addr> {
        let label = name.label_under(&self.parent)?;
        let mut parts = label.split(|&byte| byte == b'-' || is_look_letter(byte));
        let mut octet = || {
            let digits = parts.next().filter(|part| {
                (1..=3).contains(&part.len()) && part.iter().all(u8::is_ascii_digit)
            })?;
            u8::try_from(
                digits
                    .iter()
                    .fold(0, |value, digit| value * 10 + u16::from(digit - b'0')),
            )
            .ok()
        };
        let address = Ipv4Addr::new(octet()?, octet()?, octet()?, octet()?);
        parts.next().is_none().then_some(address)
    }

    /// The address that asked the server, if the reply has the answer to this probe.
    pub fn query_address(&self, reply: Packet, probed: Ipv4Addr) -> Option<IpAddr> {
        reply
            .section(Section::Answer)
            .filter(|record| self.address_in(record.name) == Some(probed))
            .find_map(|record| {
                let text = record.text()?;
                std::str::from_utf8(&text).ok()?.parse().ok()
            })
    }
}

fn is_look_letter(byte: u8) -> bool {
    LOOK_LETTERS.contains(&byte.to_ascii_lowercase())
}

/// Whether a probe name is one of a second look.
pub fn is_look(name: WireName) -> bool {
    (name.labels().next()).is_some_and(|label| label.iter().copied().any(is_look_letter))
}

/// Gives a probe the name of one look, or with `None` the ordinary name.
pub fn name_look(probe: &mut [u8], look: Option<u8>) {
    let letter = look.and_then(|look| LOOK_LETTERS.get(usize::from(look)));
    probe[ADDRESS_OFFSET + 3] = letter.copied().unwrap_or(b'-');
}

/// Turns a copy of the template into the probe for `address`.
pub fn address_probe(probe: &mut [u8], address: Ipv4Addr, id: u16) {
    probe[..2].copy_from_slice(&id.to_be_bytes());
    for (digits, octet) in probe[ADDRESS_OFFSET..]
        .chunks_exact_mut(4)
        .zip(address.octets())
    {
        digits[..3].copy_from_slice(&[
            b'0' + octet / 100,
            b'0' + octet / 10 % 10,
            b'0' + octet % 10,
        ]);
    }
}

/// Writes an answer of one short TXT record, to a query whose question ends at `question_end`.
pub fn write_answer(
    out: &mut Vec<u8>,
    probe: Packet,
    question_end: usize,
    text: &dyn Display,
    ttl: u16,
    edns_size: u16,
) {
    const POINTER_TO_QUESTION: u16 = 0xc00c;
    let opt = probe.opt();
    let flags = 0x8400
        | u16::from(probe.recursion_desired()) << 8
        | u16::from(probe.checking_disabled()) << 4;
    put_words(out, &[probe.id(), flags, 1, 1, 0, opt.is_some().into()]);
    out.extend_from_slice(&probe.bytes()[12..question_end]);
    put_words(
        out,
        &[POINTER_TO_QUESTION, RecordType::TXT.into(), 1, 0, ttl, 0],
    );
    out.push(0);
    let text_start = out.len();
    let _ = write!(out, "{text}");
    let length = (out.len() - text_start) as u8;
    out[text_start - 2..text_start].copy_from_slice(&[length + 1, length]);
    if let Some(opt) = opt {
        put_opt(out, edns_size, 0, opt.dnssec_ok());
    }
}

#[cfg(test)]
mod tests {
    use hickory_proto::op::Message;

    use super::*;
    use crate::testing::name;

    #[test]
    fn the_probe_and_its_answer_are_the_reports() {
        let probes = Probes::new(&name("dnssecready.net")).unwrap();
        let probed = Ipv4Addr::new(109, 228, 2, 0);
        let asker = "64.233.168.85".parse::<IpAddr>().unwrap();
        let mut probe = probes.template().to_vec();
        address_probe(&mut probe, probed, 7);
        assert_eq!(probe.len(), 53);

        let mut answer = Vec::new();
        write_answer(
            &mut answer,
            Packet::new(&probe).unwrap(),
            probe.len(),
            &asker,
            TTL,
            1232,
        );
        let record = Message::from_vec(&answer).unwrap().answers[0].to_string();
        assert_eq!(
            record,
            "109-228-002-000.res.dnssecready.net. 100 IN TXT 64.233.168.85"
        );
        assert_eq!(
            probes.query_address(Packet::new(&answer).unwrap(), probed),
            Some(asker)
        );
        assert_eq!(
            probes.query_address(Packet::new(&answer).unwrap(), Ipv4Addr::LOCALHOST),
            None
        );
    }

    #[test]
    fn only_four_octets_directly_under_res_are_a_probe_name() {
        let probes = Probes::new(&name("z")).unwrap();
        let read = |text| {
            let query = Query::new(name(text), RecordType::TXT).encode(0);
            probes.address_in(Packet::new(&query).unwrap().question().unwrap().name)
        };
        assert_eq!(
            read("1-02-003-255.res.z"),
            Some(Ipv4Addr::new(1, 2, 3, 255))
        );
        for text in [
            "1-2-3.res.z",
            "1-2-3-4-5.res.z",
            "1-2-3-256.res.z",
            "1-2--4.res.z",
            "1-2-3-4.z",
            "a.1-2-3-4.res.z",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
