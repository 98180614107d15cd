//! The input is what a resolver replies: messages with a length of two bytes before each, as on
//! TCP.
//!
//! They have no question. That of the query is put in, so that they answer whatever is asked.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::support::ZONE;
use crate::dns::probe::{Probes, address_probe};
use crate::dns::{self, Channel, Outcome, Packet, Query};
use crate::grade::{Ddd, Grader, LinkedTarget, TestNames, checks};
use crate::scan::Classifier;

const HEADER_SIZE: usize = 12;
const PROBED: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

/// Only a table of public names has names that can rot, and only a zone has all the checks.
static NAMES: LazyLock<[TestNames; 2]> = LazyLock::new(|| {
    let in_zone = TestNames::in_zone(ZONE).expect("the zone has a bad name");
    [TestNames::public(), in_zone]
});

/// Answers each query with the next message, and starts again after the last.
struct Replay<'a> {
    messages: Vec<&'a [u8]>,
    next: AtomicUsize,
}

impl Channel for Replay<'_> {
    async fn exchange(&self, query: &Query) -> io::Result<Outcome> {
        let index = self.next.fetch_add(1, Ordering::Relaxed) % self.messages.len();
        Ok(reply(&query.encode(0), self.messages[index]).map_or(Outcome::Silence, Outcome::Reply))
    }

    async fn exchange_over_stream(&self, query: &Query) -> io::Result<Outcome> {
        self.exchange(query).await
    }

    async fn pause(&self, _: Duration) {}
}

fn split(mut bytes: &[u8]) -> Vec<&[u8]> {
    let mut messages = Vec::new();
    while let Some((length, rest)) = bytes.split_first_chunk() {
        let length = usize::from(u16::from_be_bytes(*length));
        let (message, rest) = rest.split_at(length.min(rest.len()));
        messages.push(message);
        bytes = rest;
    }
    messages
}

/// The message with the query's ID, and with its question unless the message says it has none.
fn reply(query: &[u8], message: &[u8]) -> Option<Vec<u8>> {
    let question_end = match Packet::new(message)?.question_count() {
        0 => HEADER_SIZE,
        _ => Packet::new(query)?.question()?.end,
    };
    let (header, records) = message.split_at(HEADER_SIZE);
    Some(
        [
            &query[..2],
            &header[2..],
            &query[HEADER_SIZE..question_end],
            records,
        ]
        .concat(),
    )
}

pub fn run(bytes: &[u8]) {
    // The same input then meets the same random names.
    fastrand::seed(0);
    let messages = split(bytes);
    if let Some(first) = messages.first() {
        classify(first).expect("cannot set the classifier up");
        grade(messages).expect("no reply can be a fault of this host");
    }
}

fn classify(message: &[u8]) -> anyhow::Result<()> {
    let classifier = Classifier {
        probes: Probes::new(&dns::parse_name(ZONE)?)?,
        key: "1".parse()?,
        port: dns::PORT,
        follows_leakage: true,
    };
    let mut probe = classifier.probes.template().to_vec();
    address_probe(&mut probe, PROBED, classifier.key.id(PROBED));
    let reply = reply(&probe, message).unwrap_or(message.to_vec());
    let found = classifier.recognise(&reply, SocketAddrV4::new(PROBED, dns::PORT));
    assert!(
        found.is_none_or(|found| found.class.has_probe_answer() == found.query_address.is_some())
    );
    if let Some(packet) = Packet::new(&reply) {
        std::hint::black_box(crate::report::message::lines(packet));
        std::hint::black_box(dns::text_in(&Outcome::Reply(reply)));
    }
    Ok(())
}

fn grade(messages: Vec<&[u8]>) -> anyhow::Result<()> {
    let has_zone = messages.len().is_multiple_of(2);
    let options = checks::Options {
        zone: has_zone.then(|| dns::parse_name(ZONE)).transpose()?,
        root_key_tags: checks::ROOT_KEY_TAGS.to_vec(),
    };
    let channel = Replay {
        messages,
        next: AtomicUsize::new(0),
    };
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    runtime.block_on(async {
        let grader = Grader {
            wants_version: true,
            wants_advice: true,
            extended: Some(options),
            ..Grader::new(NAMES[usize::from(has_zone)].clone())
        };
        let target = LinkedTarget {
            link: &channel,
            address: (PROBED, dns::PORT).into(),
            answered: None,
        };
        let grade = grader.grade(&target).await?;
        assert_eq!(grade.ddd().to_string().parse::<Ddd>()?, grade.ddd());
        assert!(
            grade
                .checks
                .is_some_and(|checks| checks.to_json().is_object())
        );
        Ok(())
    })
}
