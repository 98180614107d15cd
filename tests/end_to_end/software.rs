//! The `software` check, against six programs that hide their version or lie about it.

use std::collections::BTreeSet;

use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::Name;
use serde_json::{Value, json};

use crate::support::hosts::{exchange, tcp_relay, udp_host};
use crate::support::lab::{Row, UNBOUND, roster_with, table};
use crate::support::program::json;
use crate::support::seal::in_lab_with;
use crate::support::{ZONE, in_checkout};

const QUERY_COLUMNS: [&str; 6] = ["name", "type", "class", "opcode", "rd", "edns"];
const PROGRAMS: [&str; 6] = [
    "dnsmasq",
    "systemd-resolved",
    "unbound",
    "bind",
    "powerdns-recursor",
    "knot-resolver",
];

/// "Knot Resolver 5.6" is `knot-resolver`.
fn program_of(resolver: &Row) -> String {
    resolver["software"]
        .rsplit_once(' ')
        .unwrap()
        .0
        .to_lowercase()
        .replace(' ', "-")
}

fn software_at(addresses: &str) -> Vec<Value> {
    let graded = json(&format!(
        "resurvey grade {addresses} --extended --zone {ZONE}"
    ));
    graded
        .iter()
        .map(|row| row["checks"]["software"].clone())
        .collect()
}

#[test]
fn programs_are_named_by_their_behaviour() {
    in_lab_with("software", || {
        the_signatures_are_those_of_the_lab();
        every_set_up_is_named_rightly();
        an_unknown_program_gets_no_name();
    });
}

/// The reply to a row's query, as the table writes it.
fn reply_to(row: &Row, address: &str) -> String {
    let number = |column: &str| row[column].parse::<u16>().unwrap();
    let mut message = Message::query();
    let mut question = Query::query(
        Name::from_ascii(&row["name"]).unwrap(),
        number("type").into(),
    );
    question.set_query_class(number("class").into());
    message.queries.push(question);
    message.edns = row["edns"]
        .parse()
        .ok()
        .map(|version| Edns::new().set_version(version).clone());
    let mut query = message.to_vec().unwrap();
    query[2] = (number("opcode") << 3 | number("rd")) as u8;

    let reply = exchange("127.0.0.1", address, &query);
    // Only these replies have an OPT record, which ends them and holds the upper bits of the RCODE.
    let is_badvers =
        message.edns.is_some() && Message::from_vec(&reply).unwrap().response_code.high() == 1;
    let names = [
        "NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED",
    ];
    let rcode = if is_badvers {
        "BADVERS"
    } else {
        names[usize::from(reply[3] & 0xf)]
    };
    let flags = [
        (" aa", reply[2] & 4),
        (" tc", reply[2] & 2),
        (" rd", reply[2] & 1),
        (" ra", reply[3] & 0x80),
    ];
    flags
        .iter()
        .filter(|(_, bit)| *bit != 0)
        .fold(rcode.to_owned(), |text, (flag, _)| text + flag)
}

fn the_signatures_are_those_of_the_lab() {
    let kept = table(&in_checkout("zones/software.tsv"));
    let resolvers = roster_with("software");
    let mut seen = kept.clone();
    for row in &mut seen {
        for program in PROGRAMS {
            if row[program] != "-" {
                let set_ups = resolvers
                    .iter()
                    .filter(|resolver| program_of(resolver) == program);
                let replies: BTreeSet<_> = set_ups
                    .map(|resolver| reply_to(row, &resolver["address"]))
                    .collect();
                row.insert(program.into(), Vec::from_iter(replies).join(" OR "));
            }
        }
    }
    let line = |row: &Row| {
        Vec::from_iter(QUERY_COLUMNS.iter().chain(&PROGRAMS).map(|&key| &*row[key])).join("\t")
    };
    assert!(
        seen == kept,
        "zones/software.tsv should start its rows with:\n{}",
        Vec::from_iter(seen.iter().map(line)).join("\n")
    );
}

fn every_set_up_is_named_rightly() {
    let resolvers = roster_with("software");
    let found = software_at(
        &Vec::from_iter(resolvers.iter().map(|resolver| &*resolver["address"])).join(" "),
    );
    assert_eq!(found.len(), resolvers.len());
    for (resolver, software) in resolvers.iter().zip(found) {
        assert_eq!(
            software,
            json!(program_of(resolver)),
            "{}",
            resolver["name"]
        );
    }
}

/// Hosts that resolve as Unbound does, claim to be it, and give one RCODE to whatever is odd.
fn an_unknown_program_gets_no_name() {
    let addresses = [0, 1, 2, 3, 4, 5].map(|rcode| {
        let address = format!("127.53.2.{}", rcode + 1);
        udp_host(&address, move |request| {
            if request.asks_for("example") || request.asks_for("version") {
                return request.reply(&request.ask(UNBOUND));
            }
            let mut reply = request.query.to_vec();
            reply[2] |= 0x80;
            reply[3] = 0x80 | rcode;
            request.reply(&reply);
        });
        tcp_relay(&address, UNBOUND);
        address
    });
    assert_eq!(
        software_at(&addresses.join(" ")),
        [const { Value::Null }; 6]
    );
}
