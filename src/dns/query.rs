//! A query, and how to tell its reply.

use std::sync::LazyLock;

use super::{Name, Packet, RecordType, show_name, show_type};

const CLASS_IN: u16 = 1;
const CLASS_CHAOS: u16 = 3;

/// One question with its flags. AD is always clear.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub name: Name,
    pub record_type: RecordType,
    pub class: u16,
    /// The UDP size to advertise, or `None` to leave EDNS out.
    pub edns: Option<u16>,
    pub dnssec_ok: bool,
    pub checking_disabled: bool,
    pub recursion_desired: bool,
    pub opcode: u8,
    pub edns_version: u8,
    /// Without its question, a query is a bare header.
    pub has_question: bool,
    /// The first try over UDP goes out twice, as from a client that has lost patience.
    pub is_sent_twice: bool,
}

impl Query {
    pub fn new(name: Name, record_type: RecordType) -> Self {
        Self {
            name,
            record_type,
            class: CLASS_IN,
            edns: None,
            dnssec_ok: false,
            checking_disabled: false,
            recursion_desired: true,
            opcode: 0,
            edns_version: 0,
            has_question: true,
            is_sent_twice: false,
        }
    }

    pub fn version() -> Self {
        static NAME: LazyLock<Name> =
            LazyLock::new(|| Name::from_labels(["version", "bind"]).unwrap_or_default());
        Self {
            class: CLASS_CHAOS,
            ..Self::new(NAME.clone(), RecordType::TXT)
        }
    }

    pub fn with_dnssec(self, size: u16) -> Self {
        Self {
            edns: Some(size),
            dnssec_ok: true,
            ..self
        }
    }

    /// A query with the same flags, for another name and type.
    pub fn asking(&self, (name, record_type): (Name, RecordType)) -> Self {
        Self {
            name,
            record_type,
            ..self.clone()
        }
    }

    /// A query like this one, for a name under `parent` that nobody has asked for.
    pub fn under(&self, parent: &Name) -> Self {
        let name = parent.prepend_label(format!("new-{:08x}", fastrand::u32(..)));
        self.asking((name.unwrap_or_else(|_| self.name.clone()), self.record_type))
    }

    pub fn sent_twice_if(&self, is_sent_twice: bool) -> Self {
        Self {
            is_sent_twice,
            ..self.clone()
        }
    }

    pub fn unchecked(&self) -> Self {
        Self {
            checking_disabled: true,
            ..self.clone()
        }
    }

    pub fn encode(&self, id: u16) -> Vec<u8> {
        let flags = u16::from(self.opcode & 0xf) << 11
            | u16::from(self.recursion_desired) << 8
            | u16::from(self.checking_disabled) << 4;
        let mut bytes = Vec::with_capacity(self.name.len() + 32);
        let questions = self.has_question.into();
        put_words(
            &mut bytes,
            &[id, flags, questions, 0, 0, self.edns.is_some().into()],
        );
        if self.has_question {
            put_name(&mut bytes, &self.name);
            put_words(&mut bytes, &[self.record_type.into(), self.class]);
        }
        if let Some(size) = self.edns {
            put_opt(&mut bytes, size, self.edns_version, self.dnssec_ok);
        }
        bytes
    }
}

/// Its name and type, as in `org SOA`.
impl std::fmt::Display for Query {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{} {}",
            show_name(&self.name),
            show_type(self.record_type)
        )
    }
}

/// Whether `reply` replies to `query`. One with no readable question has only its ID to go by.
pub(super) fn is_reply_to(query: &[u8], reply: &[u8]) -> bool {
    let (Some(query), Some(reply)) = (Packet::new(query), Packet::new(reply)) else {
        return false;
    };
    reply.is_response()
        && reply.id() == query.id()
        && reply
            .question()
            .is_none_or(|asked| Some(asked) == query.question())
}

pub(super) fn put_words(bytes: &mut Vec<u8>, words: &[u16]) {
    bytes.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}

pub(super) fn put_opt(bytes: &mut Vec<u8>, size: u16, version: u8, dnssec_ok: bool) {
    bytes.push(0);
    put_words(
        bytes,
        &[
            RecordType::OPT.into(),
            size,
            version.into(),
            u16::from(dnssec_ok) << 15,
            0,
        ],
    );
}

pub fn put_name(bytes: &mut Vec<u8>, name: &Name) {
    for label in name {
        bytes.push(label.len() as u8);
        bytes.extend_from_slice(label);
    }
    bytes.push(0);
}

#[cfg(test)]
mod tests {
    use hickory_proto::op::Message;

    use super::*;
    use crate::testing::name;

    #[test]
    fn hickory_reads_what_was_meant() {
        let query = Query::new(name("org"), RecordType::DS)
            .with_dnssec(2048)
            .unchecked();
        let message = Message::from_vec(&query.encode(7)).unwrap();
        assert!(message.recursion_desired && message.checking_disabled && !message.authentic_data);
        assert_eq!((message.id, message.max_payload()), (7, 2048));
        assert_eq!(message.queries[0].to_string(), "org. IN DS");
        assert!(message.edns.unwrap().flags().dnssec_ok);
    }

    #[test]
    fn a_reply_needs_the_id_and_no_other_question() {
        let encode = |text, id| Query::new(name(text), RecordType::SOA).encode(id);
        let respond = |mut bytes: Vec<u8>| {
            bytes[2] |= 0x80;
            bytes[12..].make_ascii_uppercase();
            bytes
        };
        let query = encode("org", 7);
        assert!(is_reply_to(&query, &respond(query.clone())));
        assert!(is_reply_to(&query, &respond(query.clone())[..12]));
        assert!(!is_reply_to(&query, &query));
        assert!(!is_reply_to(&query, &respond(encode("org", 8))));
        assert!(!is_reply_to(&query, &respond(encode("com", 7))));
    }
}
