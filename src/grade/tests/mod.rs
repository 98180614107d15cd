//! A perfect validator whose replies a test can change, on a clock that runs only while we wait.

mod causes;
mod letters;
mod limits;
mod recorded;

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
use hickory_proto::op::{Edns, Message, OpCode};
use hickory_proto::rr::rdata::NULL;
use hickory_proto::rr::{RData, Record};

use super::{Grade, Grader, LinkedTarget, TestNames};
use crate::dns::RecordType::{self, DNAME, NSEC, NSEC3, RRSIG, SOA, TXT};
use crate::dns::{Channel, Outcome, Query, ResponseCode, put_name};
use crate::testing::name;
use crate::zone::addresses::{OTHER, TRUE};

/// Each test asks for a name that starts with its number, and T3 has a second name.
const NAMES: &str = "T1 t1.z SOA\nT2 t2.z DNSKEY\nT3 t3.z TLSA\nT3 spare.z TLSA\nT4 t4.z SOA\nT5 t5.d.z TXT\nT7 t7.z SOA\n\
    T8 t8.z DS\nT9 t9.d.z TXT\nT10 t10.z SPF\nT11 t11.z SPF\nT12 t12.z A\nT13 t13.z SOA\n\
    good good.z TXT\ngood good2.z TXT\nforged *.forged.z TXT\nforged forged2.z TXT";

struct Asked {
    label: String,
    over_tcp: bool,
    query: Query,
    /// How many queries came before it, and how much time has passed.
    number: u64,
    millis: u64,
}

struct Scripted<F> {
    script: F,
    millis: AtomicU64,
    queries: AtomicU64,
}

impl<F: Fn(&Asked, Message) -> Outcome + Sync> Scripted<F> {
    fn new(script: F) -> Self {
        Self {
            script,
            millis: AtomicU64::new(0),
            queries: AtomicU64::new(0),
        }
    }

    fn ask(&self, query: &Query, over_tcp: bool) -> Outcome {
        // A new name under T13's fares as that name does.
        let mut labels = query.name.iter();
        let label = query
            .name
            .iter()
            .find(|&label| label == b"t13")
            .or(labels.next())
            .unwrap_or_default();
        let asked = Asked {
            label: String::from_utf8_lossy(label).into_owned(),
            over_tcp,
            query: query.clone(),
            number: self.queries.fetch_add(1, Relaxed),
            millis: self.millis.load(Relaxed),
        };
        let outcome = (self.script)(&asked, perfect(&asked));
        if outcome == Outcome::Silence {
            self.millis.fetch_add(6000, Relaxed);
        }
        outcome
    }
}

impl<F: Fn(&Asked, Message) -> Outcome + Sync> Channel for Scripted<F> {
    async fn exchange(&self, query: &Query) -> io::Result<Outcome> {
        Ok(self.ask(query, false))
    }

    async fn exchange_over_stream(&self, query: &Query) -> io::Result<Outcome> {
        Ok(self.ask(query, true))
    }

    async fn pause(&self, duration: Duration) {
        self.millis.fetch_add(duration.as_millis() as u64, Relaxed);
    }
}

fn record(owner: &str, code: RecordType, data: Vec<u8>) -> Record {
    Record::from_rdata(
        name(owner),
        60,
        RData::Unknown {
            code,
            rdata: NULL::with(data),
        },
    )
}

fn signed(owner: &str, code: RecordType, data: Vec<u8>) -> Vec<Record> {
    let signature = [&u16::from(code).to_be_bytes()[..], &[0; 280]].concat();
    vec![record(owner, code, data), record(owner, RRSIG, signature)]
}

fn perfect(Asked { label, query, .. }: &Asked) -> Message {
    let is_case = query.name.to_ascii().contains("case-");
    let is_forged =
        label == "t13" || query.name.to_ascii().contains("forged") || (is_case && label != "twin");
    let mut reply = Message::response(0, OpCode::Query);
    reply.metadata.recursion_available = true;
    reply.metadata.authentic_data = query.dnssec_ok && !is_forged;
    reply.edns = query.edns.map(|_| Edns::new());
    let owner = query.name.to_ascii();
    let mut target = Vec::new();
    put_name(&mut target, &name("e.z"));
    match label.as_str() {
        "only-four" => reply.authorities = signed("case-core.z", SOA, vec![0]),
        _ if is_forged && !query.checking_disabled => {
            reply.metadata.response_code = ResponseCode::ServFail
        }
        _ if is_case => {
            let address = if is_forged { OTHER } else { TRUE };
            reply.answers = signed(&owner, RecordType::A, address.octets().into());
        }
        _ if query.record_type == RecordType::MX => reply.authorities = signed("z", SOA, vec![0]),
        _ if label.starts_with("new") && !is_forged => {
            reply.metadata.response_code = ResponseCode::NXDomain;
            reply.authorities = signed("z", SOA, vec![0]);
        }
        _ if label.starts_with("good") || (is_forged && label != "t13") => {
            reply.answers = signed(&owner, TXT, b"\x15DNSSEC Resolver Check".into())
        }
        "t5" | "t9" => {
            reply.answers = [
                signed("d.z", DNAME, target),
                signed(&format!("{label}.e.z"), TXT, vec![0]),
            ]
            .concat()
        }
        "t10" => {
            reply.authorities = [signed("z", SOA, vec![0]), signed(&owner, NSEC, vec![0])].concat()
        }
        "t11" => {
            reply.authorities =
                [signed("z", SOA, vec![0]), signed("hash.z", NSEC3, vec![0])].concat()
        }
        _ => {
            reply.answers = signed(
                &owner,
                query.record_type,
                vec![2; if label == "t12" { 1500 } else { 4 }],
            )
        }
    }
    if query.dnssec_ok {
        reply
    } else {
        without(reply, RRSIG)
    }
}

fn without(mut reply: Message, unwanted: RecordType) -> Message {
    reply
        .answers
        .retain(|record| record.record_type() != unwanted);
    reply
        .authorities
        .retain(|record| record.record_type() != unwanted);
    reply
}

fn send(reply: Message) -> Outcome {
    Outcome::Reply(reply.to_vec().unwrap())
}

fn emptied(mut reply: Message, rcode: ResponseCode, authorities: Vec<Record>) -> Outcome {
    reply.metadata.response_code = rcode;
    reply.metadata.authentic_data = false;
    reply.answers = Vec::new();
    reply.authorities = authorities;
    send(reply)
}

fn error(reply: Message, rcode: ResponseCode) -> Outcome {
    emptied(reply, rcode, Vec::new())
}

fn answering(mut reply: Message, answers: Vec<Record>, authentic_data: bool) -> Outcome {
    reply.metadata.response_code = ResponseCode::NoError;
    reply.metadata.authentic_data = authentic_data;
    reply.answers = answers;
    send(reply)
}

fn truncated(mut reply: Message) -> Outcome {
    reply.answers = Vec::new();
    reply.authorities = Vec::new();
    reply.metadata.truncation = true;
    send(reply)
}

fn names(can_rot: bool) -> TestNames {
    let mut names: TestNames = NAMES.parse().unwrap();
    names.zone = (!can_rot).then(|| name("z"));
    names
}

fn target<C>(resolver: &C) -> LinkedTarget<'_, C> {
    LinkedTarget {
        link: resolver,
        address: ([192, 0, 2, 1], 53).into(),
        answered: None,
    }
}

fn graded(can_rot: bool, script: impl Fn(&Asked, Message) -> Outcome + Sync) -> Grade {
    *Grader::new(names(can_rot))
        .grade(&target(&Scripted::new(script)))
        .now_or_never()
        .unwrap()
        .unwrap()
}
