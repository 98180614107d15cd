//! Atlas makes a plan's queries in any order, and its probes have faults of their own.

use std::collections::BTreeMap;
use std::sync::Mutex;

use data_encoding::BASE64;
use serde_json::{Value, json};

use crate::support::atlas::{Probe, write_lines};
use crate::support::lab::{address_of, reconfigure, roster_with};
use crate::support::program::{atlas_plan, json, ok};
use crate::support::seal::{in_lab, in_lab_with};
use crate::support::{ZONE, side_by_side};

const TIME: u64 = 1_790_000_000;

fn definitions(plan: &mut Value) -> &mut Vec<Value> {
    plan["definitions"].as_array_mut().unwrap()
}

fn results(plan: &Value, addresses: &[String]) -> Vec<Value> {
    let all = Mutex::new(Vec::new());
    side_by_side((1..).zip(addresses), |(id, address)| {
        let probe = Probe {
            id,
            address: "192.0.2.9",
            resolvers: &[address],
        };
        let mut own = probe.run(plan, TIME);
        all.lock().unwrap().append(&mut own);
    });
    all.into_inner().unwrap()
}

fn imported(results: &[Value], names: &str) -> BTreeMap<String, Value> {
    write_lines("results.json", results);
    ok(&format!(
        "rm -f atlas.db*; resurvey import results.json {names} --db atlas.db"
    ));
    let rows = json("resurvey export --db atlas.db").into_iter();
    rows.map(|row| (row["resolver"].as_str().unwrap().into(), row))
        .collect()
}

/// Whether each of a forwarder's replies has the RCODE and the AD flag that the lab's Unbound without a
/// validator gave for the same query. Then no reading of the replies can show a validator.
fn has_only_weak_replies(results: &[Value], forwarder: &str) -> bool {
    let flags = |resolver: &str| {
        let entries = results.iter().map(|result| &result["resultset"][0]);
        let replies = entries.filter(|entry| entry["dst_addr"] == resolver);
        Vec::from_iter(replies.map(|entry| {
            let reply = BASE64.decode(entry["result"]["abuf"].as_str()?.as_bytes());
            Some(reply.unwrap()[3] & 0b0010_1111)
        }))
    };
    flags(forwarder) == flags(&address_of("unbound-iterator"))
}

/// The caches are cold, since the live grades come afterwards.
fn agrees_with_grade(roster: &str, names: &str, order: impl Fn(&mut Vec<Value>)) {
    in_lab_with(roster, || {
        let resolvers = roster_with(roster);
        let addresses = Vec::from_iter(resolvers.iter().map(|row| row["address"].clone()));
        let mut plan = atlas_plan(names);
        order(definitions(&mut plan));
        let results = results(&plan, &addresses);
        let recorded = imported(&results, names);
        let live = json(&format!("resurvey grade {} {names}", addresses.join(" ")));
        let mut wrong = Vec::new();
        let mut without_verdict = Vec::new();
        for (row, live) in resolvers.iter().zip(live) {
            let recorded = &recorded[&row["address"]];
            let is_right = |found: &str| match &*row["name"] {
                // `grade` itself misses a pool now and then.
                "dnsdist-pool" => found == "partial",
                // While it stays with its weak upstream, it is a forwarder to that upstream alone. Only
                // a query that is sent twice at once, which a plan cannot ask for, shows the other.
                "dnsmasq-two-upstreams" if found == "unprotected" => {
                    has_only_weak_replies(&results, &row["address"])
                }
                _ => found == live["protection"],
            };
            match recorded["protection"].as_str() {
                None => without_verdict.push((&row["name"], &recorded["reason_code"])),
                Some(found) if is_right(found) => {}
                Some(_) => wrong.push(format!(
                    "{}: {recorded}, not {}",
                    row["name"], live["protection"]
                )),
            }
        }
        println!(
            "{roster} {names}: of {}, no verdict for {without_verdict:?}",
            resolvers.len()
        );
        assert!(wrong.is_empty(), "{wrong:#?}");
        assert!(without_verdict.len() <= resolvers.len() / 3);
    });
}

fn cd_first(definitions: &mut [Value]) {
    definitions.sort_by_key(|one| (one["set_cd_bit"] != true, one["set_do_bit"] != true));
}

#[test]
fn with_cd_first_the_verdict_is_that_of_grade_or_null() {
    agrees_with_grade("protection", &format!("--zone {ZONE}"), |definitions| {
        cd_first(definitions)
    });
}

#[test]
fn with_public_names_the_verdict_is_that_of_grade_or_null() {
    agrees_with_grade("validators", "", |definitions| {
        definitions.reverse();
        cd_first(definitions);
    });
}

#[test]
#[ignore = "takes some minutes; docs/testing.md has the command"]
fn in_any_order_the_verdict_is_that_of_grade_or_null() {
    // A test runs again inside its lab, so each lab needs a process of its own.
    let roster = std::env::var("ROSTER").unwrap_or("protection".into());
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let names = std::env::var("NAMES").unwrap_or(format!("--zone {ZONE}"));
    agrees_with_grade(&roster, &names, |definitions| {
        fastrand::Rng::with_seed(seed).shuffle(definitions)
    });
}

/// The plan of e29c521, which had no cases, and asked with CD for the very same records.
fn earlier_plan(names: &str) -> Value {
    let mut plan = atlas_plan(names);
    let all = definitions(&mut plan);
    let is_for = |one: &Value, label: &str| {
        one["description"]
            .as_str()
            .unwrap()
            .starts_with(&format!("resurvey {label}"))
    };
    all.retain(|one| {
        ["T", "good", "forged", "chain", "query"]
            .iter()
            .any(|label| is_for(one, label))
    });
    for place in 1..all.len() {
        if all[place]["set_cd_bit"] == true && !is_for(&all[place], "chain") {
            let is_twin = |one: &&Value| {
                one["query_argument"] == all[place]["query_argument"] && !is_for(one, "T")
            };
            all[place]["query_type"] = all.iter().find(is_twin).unwrap()["query_type"].clone();
        }
    }
    cd_first(all);
    plan
}

#[test]
fn what_a_query_with_cd_may_have_cached_gives_no_verdict() {
    in_lab_with("protection", || {
        let addresses = ["resolved", "unbound", "unbound-iterator"].map(address_of);
        let verdicts = |plan: &Value, names: &str| {
            reconfigure("resolved", |_| ());
            let rows = imported(&results(plan, &addresses), names);
            let verdict = |address| {
                rows[address]["protection"]
                    .as_str()
                    .or(rows[address]["reason_code"].as_str())
            };
            json!(addresses.each_ref().map(verdict))
        };
        assert_eq!(
            verdicts(&earlier_plan(""), ""),
            json!(["cached-with-cd", "protected", "unprotected"])
        );

        let broken = format!("DNS={}", address_of("unbound-old-key"));
        reconfigure("resolved", |lines| {
            *lines
                .iter_mut()
                .find(|line| line.starts_with("DNS="))
                .unwrap() = broken;
        });
        let zone = format!("--zone {ZONE}");
        assert_eq!(
            verdicts(&earlier_plan(&zone), &zone),
            json!(["cached-with-cd", "protected", "unprotected"])
        );
        let mut plan = atlas_plan(&zone);
        cd_first(definitions(&mut plan));
        assert_eq!(
            verdicts(&plan, &zone),
            json!(["broken", "protected", "unprotected"])
        );
    });
}

#[test]
fn tcp_that_a_probe_did_not_see_working_is_not_said_to_work() {
    in_lab(|| {
        let names = format!("--zone {ZONE}");
        let results = results(&atlas_plan(&names), &[address_of("knot")]);
        for (error, expected) in [
            (
                json!({"TU_BAD_ADDR": true}),
                json!(["PPPSPPAAAAAXP", null, []]),
            ),
            (
                json!({"TU_READ_ERR": ""}),
                json!(["PPPFPPAAAAAXP", "Partial Validator(NoBig)", ["no-tcp"]]),
            ),
        ] {
            let mut results = results.clone();
            let entries = results.iter_mut().map(|result| &mut result["resultset"][0]);
            for entry in entries.filter(|entry| entry["proto"] == "TCP") {
                entry.as_object_mut().unwrap().remove("result");
                entry["error"] = error.clone();
            }
            let row = imported(&results, &names).pop_first().unwrap().1;
            assert_eq!(
                json!([row["ddd"], row["descriptor"], row["causes"]]),
                expected
            );
            assert_eq!(
                (&row["protection"], &row["forgeries_tried"]),
                (&json!("protected"), &json!(5))
            );
        }
    });
}
