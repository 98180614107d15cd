//! A DNS message, laid out as dig shows it.

use std::fmt::Write;

use data_encoding::{BASE64, HEXUPPER};
use hickory_proto::dnssec::rdata::DNSSECRData;
use hickory_proto::rr::{RData, Record};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use crate::clock;
use crate::dns::{self, Packet, RawRecord, RecordType, Section};
use crate::text::{from_bytes, printable};

const EXTENDED_ERROR: u16 = 15;
const PADDING: u16 = 12;
const SECTIONS: [(Section, &str); 3] = [
    (Section::Answer, "ANSWER"),
    (Section::Authority, "AUTHORITY"),
    (Section::Additional, "ADDITIONAL"),
];

/// Every line is safe to print. A record that cannot be parsed is shown as RFC 3597, section 5, has it.
pub fn lines(message: Packet) -> Vec<String> {
    let opcode = match message.opcode() {
        0 => "QUERY".into(),
        other => other.to_string(),
    };
    let counts = SECTIONS.map(|(section, title)| format!("{title}: {}", message.count(section)));
    let mut lines = vec![
        format!(
            ";; ->>HEADER<<- opcode: {opcode}, status: {}, id: {}",
            dns::show_rcode(message.rcode()),
            message.id()
        ),
        format!(
            ";; flags: {}; QUERY: {}, {}",
            message.flags().join(" "),
            message.question_count(),
            counts.join(", ")
        ),
    ];
    if let Some(opt) = message.opt() {
        let flags = if opt.dnssec_ok() { " do" } else { "" };
        lines.push(format!(
            "; EDNS: version: {}, flags:{flags}; udp: {}",
            opt.ttl >> 16 & 0xff,
            opt.class
        ));
        lines.extend(message.edns_options().flatten().map(option));
    }
    if let Some(question) = message.question() {
        let (name, record_type) = (
            question.name.spelled(),
            dns::show_type(question.record_type),
        );
        lines.push(";; QUESTION SECTION:".into());
        lines.push(format!(
            ";{} {} {record_type}",
            with_final_dot(name),
            class(question.class)
        ));
    }
    for (section, title) in SECTIONS {
        let records = message
            .section(section)
            .filter(|raw| raw.record_type != RecordType::OPT);
        let records = Vec::from_iter(records.map(|raw| record(message, &raw)));
        lines.extend((!records.is_empty()).then(|| format!(";; {title} SECTION:")));
        lines.extend(records);
    }
    lines.extend(
        (!message.is_intact()).then(|| ";; The rest of the message cannot be read.".into()),
    );
    lines.iter().map(|line| printable(line).into()).collect()
}

fn option((code, data): (u16, &[u8])) -> String {
    match (code, data) {
        (EXTENDED_ERROR, [high, low, text @ ..]) => {
            let line = format!(
                "; EDE: {} {}",
                u16::from_be_bytes([*high, *low]),
                from_bytes(text)
            );
            line.trim_end().into()
        }
        (PADDING, _) => format!("; PAD: ({} bytes)", data.len()),
        _ => format!("; OPT={code}: {}", HEXUPPER.encode(data)),
    }
}

fn record(message: Packet, raw: &RawRecord) -> String {
    let unknown = || format!("\\# {} {}", raw.data.len(), HEXUPPER.encode(raw.data));
    let (name, record_type) = (
        with_final_dot(raw.name.spelled()),
        dns::show_type(raw.record_type),
    );
    let data = data(message, raw).unwrap_or_else(unknown);
    format!(
        "{name} {} {} {record_type} {data}",
        raw.ttl,
        class(raw.class)
    )
}

/// hickory lacks DNAME, and has ways of its own to write TXT and RRSIG.
fn data(message: Packet, raw: &RawRecord) -> Option<String> {
    if raw.record_type == RecordType::DNAME {
        return Some(with_final_dot(raw.target()?.spelled()));
    }
    let mut decoder = BinDecoder::new(message.bytes()).clone(raw.start.try_into().ok()?);
    match Record::read(&mut decoder).ok()?.data {
        RData::Unknown { .. } => None,
        RData::TXT(text) => {
            let quoted = |part: &[u8]| format!("\"{}\"", from_bytes(part).replace('"', "\\\""));
            Some(Vec::from_iter(text.txt_data.iter().map(|part| quoted(part))).join(" "))
        }
        // RFC 4034, section 3.2.
        RData::DNSSEC(DNSSECRData::RRSIG(signature)) => {
            let input = signature.input();
            let [end, start] = [input.sig_expiration, input.sig_inception].map(|time| {
                clock::format(i64::from(time.get()) * 1000).replace(['-', 'T', ':', 'Z'], "")
            });
            Some(format!(
                "{} {} {} {} {end} {start} {} {} {}",
                dns::show_type(input.type_covered),
                u8::from(input.algorithm),
                input.num_labels,
                input.original_ttl,
                input.key_tag,
                input.signer_name.to_ascii(),
                BASE64.encode(signature.sig())
            ))
        }
        other => {
            let mut text = String::new();
            write!(text, "{other}").ok().map(|()| text)
        }
    }
}

fn class(number: u16) -> String {
    match number {
        1 => "IN".into(),
        3 => "CH".into(),
        other => format!("CLASS{other}"),
    }
}

fn with_final_dot(name: String) -> String {
    if name == "." { name } else { name + "." }
}
