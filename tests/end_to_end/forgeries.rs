//! Every row of zones/cases.toml, against real validators and against those that lack one rule.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use serde_json::{Value, json};

use crate::protection::{grade, in_zone};
use crate::support::hosts::{Request, tcp_relay, udp_host};
use crate::support::lab::{SERVER, UNBOUND, address_of, reconfigure, table};
use crate::support::program::{Background, json, ok, run};
use crate::support::seal::{in_lab, in_lab_with, sealed};
use crate::support::{ZONE, case, in_checkout, side_by_side, unwrapped};
use crate::validator;

const FOR_FORWARDERS: &str = "alias-not-from-dname";

/// The rows that have a question, with what each takes from the row that it is like.
fn rows() -> Vec<Value> {
    let text = std::fs::read_to_string(in_checkout("zones/cases.toml")).unwrap();
    let mut rows: Vec<Value> = Vec::new();
    for own in toml::from_str::<Value>(&text).unwrap()["case"]
        .as_array()
        .unwrap()
    {
        let like = rows.iter().find(|row| row["name"] == own["like"]);
        let mut row = like.map_or_else(Default::default, |like| like.as_object().unwrap().clone());
        row.remove("note");
        row.extend(own.as_object().unwrap().clone());
        rows.push(row.into());
    }
    rows.retain(|row| !row["asks"].is_null());
    rows
}

/// The cases whose false or odd answer `dig` gets through a resolver.
pub fn delivered_to_dig(address: &str) -> BTreeSet<String> {
    let rows = rows();
    let question = |row: &Value| {
        let (name, kind) = row["asks"].as_str().unwrap().split_once(' ').unwrap();
        let zone = row["zone"].as_str().or(row["name"].as_str()).unwrap();
        format!("{name}.case-{zone}.{ZONE} {kind} ")
    };
    let questions = String::from_iter(rows.iter().map(question));
    let said = run(&format!(
        "dig -r @{address} +dnssec +nocookie +timeout=20 +tries=1 {questions}"
    ))
    .stdout;
    // Old versions of dnsmasq give some questions no reply.
    let reply_to = |row: &Value| {
        let asked = format!(";{} ", question(row).trim().replace(' ', ". IN "));
        let mut replies = said
            .split("status: ")
            .skip(1)
            .map(crate::support::unwrapped);
        replies
            .find(|reply| reply.contains(&asked))
            .unwrap_or_default()
    };
    let replies = rows.iter().map(reply_to);
    let is_delivered = |(row, reply): &(&Value, String)| match row["gets"].as_str() {
        Some("nxdomain") => reply.starts_with("NXDOMAIN"),
        Some(_) if row["role"] == "valid" && reply.starts_with("NXDOMAIN") => true,
        Some(_) => reply.starts_with("NOERROR") && reply.contains("ANSWER: 0"),
        None if row["role"] == "valid" => reply.contains("192.175.48."),
        None => ["192.175.48.6", "2620:4f:8000::6", "other.example"]
            .iter()
            .any(|forged| reply.contains(forged)),
    };
    let delivered = rows.iter().zip(replies).filter(is_delivered);
    delivered
        .map(|(row, _)| row["name"].as_str().unwrap().into())
        .collect()
}

fn names_of(is_wanted: impl Fn(&Value) -> bool) -> BTreeSet<String> {
    let rows = rows().into_iter().filter(is_wanted);
    rows.map(|row| row["name"].as_str().unwrap().into())
        .collect()
}

fn all_names() -> BTreeSet<String> {
    let names = std::fs::read_to_string(case("case-names.txt")).unwrap();
    names.lines().map(String::from).collect()
}

pub fn names_in(graded: &Value, keys: &[&str]) -> BTreeSet<String> {
    let lists = keys.iter().flat_map(|&key| graded[key].as_array().unwrap());
    lists.map(|name| name.as_str().unwrap().into()).collect()
}

fn failed(graded: &Value) -> BTreeSet<String> {
    names_in(
        graded,
        &["forgeries_delivered", "valid_rejected", "choices_delivered"],
    )
}

#[test]
fn a_validator_that_lacks_one_rule_is_caught() {
    sealed(|| {
        let _server = Background::serve("");
        let rules = table(&case("rules.tsv"));
        let lacking = rules.iter().map(|row| &*row["rule"].clone().leak());
        let addresses = (1..).zip(lacking.chain(["none"])).map(|(number, rule)| {
            let address = format!("127.53.2.{number}");
            validator::start(&address, rule);
            address
        });
        let addresses = Vec::from_iter(addresses).join(" ");
        let mut grades = json(&format!(
            "resurvey grade {addresses} --zone {ZONE} --extended --timeout 30"
        ));
        let sound = grades.pop().unwrap();
        assert_eq!(sound["protection"], "protected", "{sound:#}");
        assert_eq!(
            (failed(&sound), &sound["cases_untested"]),
            ([].into(), &json!({}))
        );

        // The lab's resolvers that do not validate fail the first forgery.
        let mut caught = BTreeSet::from(["changed-data".to_owned()]);
        let mut wrong = Vec::new();
        for (row, graded) in rules.iter().zip(&grades) {
            let expected = BTreeSet::from_iter(row["cases"].split(' ').map(String::from));
            let is_fooled = graded["forgeries_delivered"] != json!([]);
            let (protection, cause) = match is_fooled {
                true if row["rule"] == "cache-keeps-cd" => ("partial", "cache-ignores-cd"),
                true => ("partial", "accepts-some-forgeries"),
                false => ("protected", "rejects-valid-answers"),
            };
            let is_right = graded["protection"] == protection
                && (names_in(graded, &["causes"]).contains(cause)
                    || row["rule"] == "signer-is-closest");
            if !is_right || !expected.is_subset(&failed(graded)) {
                wrong.push(format!(
                    "{}: {} {} {:?}",
                    row["rule"],
                    graded["protection"],
                    graded["causes"],
                    failed(graded)
                ));
            }
            caught.extend(expected);
        }
        assert!(wrong.is_empty(), "{wrong:#?}");
        assert_eq!(caught, all_names());
    });
}

#[test]
fn real_validators_keep_each_rule_unless_the_row_says_otherwise() {
    in_lab(|| {
        side_by_side(
            [
                ("unbound", "Unbound"),
                ("bind", "BIND"),
                ("knot", "Knot Resolver"),
            ],
            |(name, title)| {
                let address = address_of(name);
                let graded = &json(&format!(
                    "resurvey grade {address} {} --extended",
                    in_zone()
                ))[0];
                let valid = names_of(|row| row["role"] == "valid");
                assert_eq!(
                    failed(graded),
                    &delivered_to_dig(&address) ^ &valid,
                    "{name}"
                );
                let untested = graded["cases_untested"].as_object().unwrap().keys();
                let odd = BTreeSet::from_iter(failed(graded).into_iter().chain(untested.cloned()));
                let noted = names_of(|row| {
                    row["note"]
                        .as_str()
                        .is_some_and(|note| note.contains(title))
                });
                assert_eq!(odd, noted, "{name}");
            },
        );
        reconfigure("dnsmasq", |lines| {
            lines.push(format!("server=/{ZONE}/{SERVER}"))
        });
        assert!(delivered_to_dig(&address_of("dnsmasq")).contains(FOR_FORWARDERS));
        // These minimise their queries, so the forgery must hold for every query that leads to it.
        side_by_side(["unbound-iterator", "bind-aware"], |name| {
            let all = names_of(|row| row["for_dns64"].is_null() && row["name"] != FOR_FORWARDERS);
            assert_eq!(
                &all - &delivered_to_dig(&address_of(name)),
                [].into(),
                "{name}"
            );
        });
    });
}

#[test]
fn a_cache_that_ignores_cd_is_found_and_left_clean() {
    in_lab_with("validators", || {
        side_by_side(["resolved", "unbound-forwarding"], |name| {
            // The lab's dead public names for the checks keep systemd-resolved busy for minutes.
            let public = (name != "resolved").then(String::new);
            for names in [in_zone()].into_iter().chain(public) {
                let address = address_of(name);
                let graded = &grade(&address, &format!("{names} --extended"))[0];
                assert_eq!(
                    graded["forgeries_delivered"],
                    json!(["cached-with-cd"]),
                    "{graded:#}"
                );
                assert_eq!(graded["causes"][0], "cache-ignores-cd");
                assert_eq!(grade(&address, &names)[0]["protection"], "protected");
                for question in [
                    &format!("grade.bogus.{ZONE} TXT"),
                    "dnssec-failed.org SOA",
                    "dnssec-failed.org MX",
                ] {
                    assert!(
                        ok(&format!("dig -r @{address} {question}")).contains("SERVFAIL"),
                        "{name} {question}"
                    );
                }
            }
        });

        let graded = &grade(&address_of("powerdns-dns64"), &in_zone())[0];
        assert_eq!(
            graded["forgeries_delivered"],
            json!(["changed-address-for-dns64"])
        );
        assert_eq!(
            graded["causes"],
            json!(["accepts-some-forgeries", "invents-addresses"])
        );

        let text = unwrapped(&ok(&format!(
            "resurvey grade {} {}",
            address_of("resolved-validating"),
            in_zone()
        )));
        let (start, _) = text.split_once("What to change").unwrap();
        for words in [
            "lets some forged answers through",
            "of 5 kinds of forgery",
            "missing-signature",
            "Anyone on the path can",
        ] {
            assert!(start.contains(words), "{text}");
        }
    });
}

/// The question of a query, and its type.
fn question_of<'a>(request: &Request<'a>) -> Option<(&'a [u8], u8)> {
    let end = 12
        + request
            .query
            .get(12..)?
            .iter()
            .position(|&byte| byte == 0)?
        + 5;
    Some((request.query.get(12..end)?, request.query[end - 3]))
}

/// A reply that is made up, with this RCODE and perhaps one record.
fn made_up(request: &Request, rcode: u8, record: &[u8]) -> Vec<u8> {
    let header = [
        0x81,
        0x80 | rcode,
        0,
        1,
        0,
        u8::from(!record.is_empty()),
        0,
        0,
        0,
        0,
    ];
    [
        &request.query[..2],
        &header,
        question_of(request).unwrap().0,
        record,
    ]
    .concat()
}

#[test]
fn what_stands_in_front_of_a_validator_is_named() {
    type Front = fn(&Request, u8) -> Vec<u8>;
    static CACHE: Mutex<BTreeMap<Vec<u8>, Vec<u8>>> = Mutex::new(BTreeMap::new());
    let fronts: [(Front, Value, &str); 5] = [
        (
            |request, kind| match kind {
                1 => made_up(
                    request,
                    0,
                    &[0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 5, 0, 4, 198, 18, 0, 1],
                ),
                _ => request.ask(UNBOUND),
            },
            json!([null, ["invents-addresses"]]),
            "addresses that the zone never gave",
        ),
        (
            |request, _| {
                let question = question_of(request).unwrap().0.to_vec();
                let mut cache = CACHE.lock().unwrap();
                let reply = cache
                    .get(&question)
                    .cloned()
                    .unwrap_or_else(|| request.ask(UNBOUND));
                if reply[3] & 0x1f == 0 {
                    cache.insert(question, reply.clone());
                }
                [&request.query[..2], &reply[2..]].concat()
            },
            json!(["protected", ["cache-ignores-do"]]),
            "The cache is at fault",
        ),
        (
            |request, _| match request.ask(UNBOUND) {
                reply if reply[3] & 0xf == 2 => made_up(request, 3, &[]),
                reply => reply,
            },
            json!([null, []]),
            "neither delivers",
        ),
        (
            |request, kind| match kind {
                6 => made_up(request, 0, &[]),
                15 if !request.asks_for("new-") => made_up(request, 0, &[]),
                _ => request.ask(UNBOUND),
            },
            json!(["protected", ["filters-queries"]]),
            "not those for the type SOA.",
        ),
        (
            // The server of an older release says this of the cases.
            |request, _| match request.asks_for("case-") || request.asks_for("dnscheck") {
                true => made_up(request, 3, &[]),
                false => request.ask(UNBOUND),
            },
            json!(["protected", []]),
            "It refused the one kind of forgery that was tried. Not tested:",
        ),
    ];
    in_lab(|| {
        side_by_side((1..).zip(fronts), |(number, (front, expected, words))| {
            let address = format!("127.53.2.{number}");
            tcp_relay(&address, UNBOUND);
            udp_host(&address, move |request| {
                if let Some((_, kind)) = question_of(&request) {
                    request.reply(&front(&request, kind));
                }
            });
            for names in [in_zone(), String::new()] {
                let graded = &json(&format!("resurvey grade {address} {names}"))[0];
                assert_eq!(
                    json!([graded["protection"], graded["causes"]]),
                    expected,
                    "{graded:#}"
                );
                let text = unwrapped(&ok(&format!("resurvey grade {address} {names}")));
                assert!(text.contains(words), "{text}");
            }
        });
    });
}

#[test]
fn a_filter_of_addresses_leaves_the_core_untested_and_says_so() {
    in_lab(|| {
        tcp_relay("127.53.2.1", UNBOUND);
        udp_host("127.53.2.1", |request| match question_of(&request) {
            Some((_, 1)) if request.asks_for("case-") => request.reply(&made_up(&request, 0, &[])),
            _ => request.reply(&request.ask(UNBOUND)),
        });
        let line = run(&format!(
            "resurvey grade 127.53.2.1 {} --format nagios",
            in_zone()
        ))
        .stdout;
        assert!(
            line.contains("WARNING")
                && line.contains("(filters-queries); not tested: missing-signature"),
            "{line}"
        );
    });
}

#[test]
fn more_cases_are_no_change_in_a_resolver() {
    in_lab_with("validators", || {
        let weak = address_of("resolved-validating");
        let mut line = json(&format!(
            "resurvey grade {weak} {} --vantage home",
            in_zone()
        ))
        .remove(0);
        std::fs::write("new.json", line.to_string()).unwrap();
        // The last release tried one forgery.
        let keys = line.as_object_mut().unwrap();
        keys.retain(|key, _| {
            !key.starts_with("forgeries") && !key.starts_with("cases") && key != "valid_rejected"
        });
        line["protection"] = "protected".into();
        line["causes"] = json!(["forged-data-in-error"]);
        line["time"] = ok("date -u -d '-2 days' +%FT%TZ").trim().into();
        std::fs::write("old.json", line.to_string()).unwrap();
        ok("resurvey import old.json --db d && resurvey import new.json --db d");
        for (command, words) in [
            (
                "diff 1 2".into(),
                "1 resolver fails a case that only one of the runs tried",
            ),
            ("trend".into(), "did not all try the same kinds"),
            (format!("trend {weak}"), "did not all try the same kinds"),
        ] {
            let said = ok(&format!("resurvey {command} --db d 2>&1"));
            assert!(
                unwrapped(&said).contains(words) && !said.contains("regressed"),
                "{said}"
            );
        }
    });
}

#[test]
fn a_clock_that_only_our_zone_shows_to_be_wrong_is_broken() {
    in_lab(|| {
        let ahead = ok("date -u -d '20 days' +%Y%m%d%H%M%S");
        reconfigure("unbound", |lines| {
            lines.push(format!("val-override-date: {ahead}"))
        });
        assert!(ok("dig -r org SOA").contains("NOERROR"));
        let graded = &grade(UNBOUND, &in_zone())[0];
        assert_eq!(
            json!([graded["protection"], graded["causes"]]),
            json!(["broken", ["validation-broken"]])
        );
    });
}

#[test]
fn a_watch_announces_a_forgery_and_a_check_and_reports_count_them() {
    in_lab(|| {
        std::fs::write("list", format!("{UNBOUND}\n")).unwrap();
        let watch = format!("resurvey watch --list list --once --extended {}", in_zone());
        assert_eq!(json(&watch), [] as [Value; 0]);

        reconfigure("unbound", |lines| {
            lines.push("qname-minimisation: no".into())
        });
        let change = &json(&watch)[0];
        assert_eq!(
            json!([change["change"], change["checks_gone_bad"]]),
            json!(["regressed", ["qname_minimisation"]])
        );

        reconfigure("unbound", |lines| {
            lines.push("val-override-date: -1".into())
        });
        let announced = ok(&watch);
        let expected = "regressed: protected -> partial (accepts-some-forgeries); Validator; now fails expired-signature and future-signature";
        assert!(announced.contains(expected), "{announced}");

        let forgeries = json!(["expired-signature", "future-signature"]);
        assert_eq!(json("resurvey diff")[0]["cases_newly_failed"], forgeries);
        assert_eq!(json("resurvey export")[0]["forgeries_delivered"], forgeries);
        let count = |row: &Value| row["forgeries_delivered"]["expired-signature"]["count"].clone();
        assert_eq!(count(&json("resurvey report")[0]), 1);
        assert_eq!(
            Vec::from_iter(json("resurvey trend").iter().map(count)),
            [0, 0, 1]
        );
        for command in [
            "report",
            "report --html -",
            "report --format csv",
            "trend",
            "diff",
        ] {
            assert!(
                ok(&format!("resurvey {command}")).contains("future-signature"),
                "{command}"
            );
        }
        let require = format!("resurvey grade {UNBOUND} {} --require protected", in_zone());
        assert_eq!(run(&require).status, Some(1));
    });
}

#[test]
fn a_long_wait_shows_progress_only_on_a_terminal() {
    sealed(|| {
        udp_host("127.53.2.1", |_| ());
        let grade = "resurvey grade 127.53.2.1 --timeout 0.7";
        side_by_side([true, false], |is_terminal| {
            let said = match is_terminal {
                true => ok(&format!("TERM=xterm script -qec '{grade}' /dev/null")),
                false => run(grade).stderr,
            };
            assert_eq!(said.contains("Grading (2 s)"), is_terminal, "{said}");
        });
    });
}
