//! An exchange in a few words.

use hickory_proto::op::Message;

use crate::dns::evidence::Exchange;
use crate::dns::{self, Outcome, Packet, Protocol, RecordType};
use crate::output::page::frame::label;
use crate::text::listed_briefly;

/// The question, and how it differs from that of a plain client.
pub fn asked(exchange: &Exchange) -> String {
    let query = Packet::new(&exchange.query).unwrap_or(Packet::EMPTY);
    let question = query.question().map_or("no question".into(), |question| {
        let name = dns::show_name(&question.name.to_name());
        format!("{name} {}", dns::show_type(question.record_type))
    });
    let marks = [
        (", DO", query.opt().is_some_and(|opt| opt.dnssec_ok())),
        (", CD", query.checking_disabled()),
        (", no RD", !query.recursion_desired()),
        (", over TCP", exchange.protocol == Protocol::Tcp),
    ];
    question + &those_set(marks)
}

pub fn came_back(exchange: &Exchange) -> String {
    let reply = match &exchange.outcome {
        Some(Outcome::Reply(bytes)) => Packet::new(bytes).unwrap_or(Packet::EMPTY),
        Some(Outcome::Silence) => return "no reply".into(),
        Some(Outcome::Closed) => return "the port or the connection was closed".into(),
        Some(Outcome::HttpStatus(status)) => return format!("HTTP status {status}"),
        None => return "no reply by the time that the grade went on".into(),
    };
    let marks = [
        (", AA", reply.authoritative()),
        (", AD", reply.authentic_data()),
        (", truncated", reply.truncated()),
    ];
    let start = dns::show_rcode(reply.rcode()) + &those_set(marks);
    let answers = Message::from_vec(reply.bytes()).map_or(Vec::new(), |message| message.answers);
    let shown = answers
        .iter()
        .filter_map(|record| match record.record_type() {
            RecordType::RRSIG => None,
            kind @ (RecordType::A | RecordType::AAAA | RecordType::CAA | RecordType::TXT) => {
                Some(format!("{kind} {}", label(&record.data.to_string())))
            }
            kind => Some(dns::show_type(kind)),
        });
    match Vec::from_iter(shown) {
        none if none.is_empty() => start,
        records => format!("{start}: {}", listed_briefly(records, 3)),
    }
}

fn those_set<const N: usize>(marks: [(&str, bool); N]) -> String {
    marks
        .into_iter()
        .filter_map(|(mark, is_set)| is_set.then_some(mark))
        .collect()
}
