//! A view of a message that forgives damage.
//!
//! A measurement must use what it can of a cut or garbled message, and seldom needs the inside
//! of a record. So this finds only the frame of each record, and copies nothing.

use super::{RecordType, ResponseCode, WireName};

const HEADER_SIZE: usize = 12;

/// Bytes that are at least a header.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    bytes: &'a [u8],
}

/// A message's question, read in place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Question<'a> {
    pub name: WireName<'a>,
    pub record_type: RecordType,
    pub class: u16,
    /// The offset of the byte after the question.
    pub end: usize,
}

/// The part of a message that a record is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    Answer,
    Authority,
    Additional,
}

/// A record whose data is not parsed.
#[derive(Clone, Copy, Debug)]
pub struct RawRecord<'a> {
    pub section: Section,
    pub name: WireName<'a>,
    pub record_type: RecordType,
    pub class: u16,
    pub ttl: u32,
    pub data: &'a [u8],
    /// The record's offset in the message.
    pub start: usize,
    message: &'a [u8],
    data_start: usize,
}

impl<'a> Packet<'a> {
    pub const EMPTY: Self = Self {
        bytes: &[0; HEADER_SIZE],
    };

    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        (bytes.len() >= HEADER_SIZE).then_some(Self { bytes })
    }

    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    pub fn size(self) -> usize {
        self.bytes.len()
    }

    fn header_word(self, index: usize) -> u16 {
        word(self.bytes, 2 * index).unwrap_or(0)
    }

    fn flag(self, mask: u16) -> bool {
        self.header_word(1) & mask != 0
    }

    pub fn id(self) -> u16 {
        self.header_word(0)
    }

    pub fn is_response(self) -> bool {
        self.flag(0x8000)
    }

    pub fn opcode(self) -> u8 {
        (self.header_word(1) >> 11) as u8 & 0xf
    }

    pub fn authoritative(self) -> bool {
        self.flag(0x0400)
    }

    pub fn truncated(self) -> bool {
        self.flag(0x0200)
    }

    pub fn recursion_desired(self) -> bool {
        self.flag(0x0100)
    }

    pub fn recursion_available(self) -> bool {
        self.flag(0x0080)
    }

    pub fn authentic_data(self) -> bool {
        self.flag(0x0020)
    }

    pub fn checking_disabled(self) -> bool {
        self.flag(0x0010)
    }

    /// The response code, with the upper bits that EDNS adds.
    pub fn rcode(self) -> ResponseCode {
        let high = self.opt().map_or(0, |opt| (opt.ttl >> 24) as u8);
        ResponseCode::from(high, self.header_word(1) as u8 & 0xf)
    }

    /// The header's flags that are set, by the names that dig gives them.
    pub fn flags(self) -> Vec<&'static str> {
        let flags = [
            ("qr", self.is_response()),
            ("aa", self.authoritative()),
            ("tc", self.truncated()),
            ("rd", self.recursion_desired()),
            ("ra", self.recursion_available()),
            ("ad", self.authentic_data()),
            ("cd", self.checking_disabled()),
        ];
        flags
            .into_iter()
            .filter_map(|(name, is_set)| is_set.then_some(name))
            .collect()
    }

    pub fn question_count(self) -> u16 {
        self.header_word(2)
    }

    /// How many records the header claims for a section.
    pub fn count(self, section: Section) -> u16 {
        self.header_word(3 + section as usize)
    }

    /// The first question, if there is one and it can be read.
    pub fn question(self) -> Option<Question<'a>> {
        let after_name =
            WireName::end(self.bytes, HEADER_SIZE).filter(|_| self.question_count() > 0)?;
        Some(Question {
            name: WireName::read(self.bytes, HEADER_SIZE)?,
            record_type: word(self.bytes, after_name)?.into(),
            class: word(self.bytes, after_name + 2)?,
            end: after_name + 4,
        })
    }

    /// Every record that can be read. One with a broken owner name is passed over.
    pub fn records(self) -> impl Iterator<Item = RawRecord<'a>> + Clone {
        self.records_in(Section::Answer, Section::Additional)
    }

    fn records_in(
        self,
        first: Section,
        last: Section,
    ) -> impl Iterator<Item = RawRecord<'a>> + Clone {
        let message = self.bytes;
        let mut next = (0..self.question_count())
            .try_fold(HEADER_SIZE, |at, _| Some(WireName::end(message, at)? + 4));
        [Section::Answer, Section::Authority, Section::Additional]
            .into_iter()
            .filter(move |&section| section <= last)
            .flat_map(move |section| std::iter::repeat_n(section, self.count(section).into()))
            .map_while(move |section| {
                let start = next.take()?;
                let data_start = WireName::end(message, start)? + 10;
                let fixed: &[u8; 10] = message.get(data_start - 10..)?.first_chunk()?;
                let data = message.get(data_start..)?.get(..word(fixed, 8)?.into())?;
                next = Some(data_start + data.len());
                let name = (section >= first).then(|| WireName::read(message, start));
                Some(name.flatten().map(|name| RawRecord {
                    section,
                    name,
                    record_type: u16::from_be_bytes([fixed[0], fixed[1]]).into(),
                    class: u16::from_be_bytes([fixed[2], fixed[3]]),
                    ttl: u32::from_be_bytes([fixed[4], fixed[5], fixed[6], fixed[7]]),
                    data,
                    start,
                    message,
                    data_start,
                }))
            })
            .flatten()
    }

    pub fn section(self, section: Section) -> impl Iterator<Item = RawRecord<'a>> + Clone {
        self.records_in(section, section)
    }

    pub fn opt(self) -> Option<RawRecord<'a>> {
        if self.count(Section::Additional) == 0 {
            return None;
        }
        self.section(Section::Additional)
            .find(|record| record.record_type == RecordType::OPT)
    }

    /// The code and data of each EDNS option, ending in `None` if one overruns the record.
    pub fn edns_options(self) -> impl Iterator<Item = Option<(u16, &'a [u8])>> {
        let mut rest = self.opt().map_or(&[][..], |opt| opt.data);
        std::iter::from_fn(move || {
            let option = Some(std::mem::take(&mut rest)).filter(|bytes| !bytes.is_empty())?;
            Some(word(option, 2).and_then(|length| {
                let (data, tail) = option.get(4..)?.split_at_checked(length.into())?;
                rest = tail;
                Some((word(option, 0)?, data))
            }))
        })
    }

    /// The data of an EDNS option.
    pub fn edns_option(self, code: u16) -> Option<&'a [u8]> {
        self.edns_options()
            .flatten()
            .find_map(|(other, data)| (other == code).then_some(data))
    }

    /// Whether a section has a record of this type.
    pub fn has(self, section: Section, record_type: RecordType) -> bool {
        self.section(section)
            .any(|record| record.record_type == record_type)
    }

    /// Whether a section has a signature over records of this type.
    pub fn has_signature(self, section: Section, record_type: RecordType) -> bool {
        self.section(section)
            .any(|record| record.covers() == Some(record_type))
    }

    /// Whether all that the header claims is there and can be read.
    pub fn is_intact(self) -> bool {
        let claimed: usize = (3..6)
            .map(|index| usize::from(self.header_word(index)))
            .sum();
        (self.question_count() == 0 || self.question().is_some())
            && self.records().count() == claimed
    }
}

impl<'a> RawRecord<'a> {
    /// The type that an RRSIG signs.
    pub fn covers(&self) -> Option<RecordType> {
        word(self.data, 0)
            .filter(|_| self.record_type == RecordType::RRSIG)
            .map(RecordType::from)
    }

    /// The name that the data starts with, as in a CNAME, DNAME or NS.
    pub fn target(&self) -> Option<WireName<'a>> {
        WireName::end(self.data, 0).and_then(|_| WireName::read(self.message, self.data_start))
    }

    /// The strings of a TXT record, joined.
    pub fn text(&self) -> Option<Vec<u8>> {
        let mut rest = (self.record_type == RecordType::TXT).then_some(self.data)?;
        let mut text = Vec::new();
        while let Some((&length, tail)) = rest.split_first() {
            let (string, tail) = tail.split_at_checked(length.into())?;
            text.extend_from_slice(string);
            rest = tail;
        }
        Some(text)
    }

    /// The DO bit of an OPT record.
    pub fn dnssec_ok(&self) -> bool {
        self.ttl & 0x8000 != 0
    }
}

/// The 16-bit number at an offset, if the bytes reach that far.
pub fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes
        .get(at..)?
        .first_chunk()
        .copied()
        .map(u16::from_be_bytes)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, name, seeded};

    /// `org TXT`, answered by three records of which the second has an owner that points nowhere.
    const ONE_BAD_RECORD: &[u8] = b"\0\x07\x81\x80\0\x01\0\x03\0\0\0\0\x03org\0\0\x10\0\x01\
        \xc0\x0c\0\x10\0\x01\0\0\0\x09\0\x04\x01a\x01b\
        \xff\xff\0\x10\0\x01\0\0\0\x09\0\x02\x01c\
        \xc0\x0c\0\x10\0\x01\0\0\0\x09\0\x02\x01d";

    #[test]
    fn one_bad_record_does_not_lose_the_rest() {
        let packet = Packet::new(ONE_BAD_RECORD).unwrap();
        let texts: Vec<_> = packet
            .records()
            .filter_map(|record| record.text())
            .collect();
        assert_eq!(texts, [&b"ab"[..], b"d"]);
        assert!(packet.question().unwrap().name.is(&name("org")));
        assert!(!packet.is_intact());
    }

    proptest! {
        #![proptest_config(seeded(3000))]
        #[test]
        fn whatever_hickory_reads_is_read_the_same(bytes in damaged(vec![ONE_BAD_RECORD.to_vec(), intact()])) {
            let Some(packet) = Packet::new(&bytes) else { return Ok(()) };
            let owners: Vec<_> = packet.section(Section::Answer).map(|record| record.name.to_name()).collect();
            if let Ok(message) = hickory_proto::op::Message::from_vec(&bytes) {
                prop_assert_eq!(owners, message.answers.iter().map(|record| record.name.clone()).collect::<Vec<_>>());
            }
        }
    }

    fn intact() -> Vec<u8> {
        let mut bytes = ONE_BAD_RECORD.to_vec();
        bytes[37..39].copy_from_slice(b"\xc0\x0c");
        assert!(Packet::new(&bytes).unwrap().is_intact());
        bytes
    }
}
