//! `survey`, from the probe to the report.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::channel;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::hosts::udp_host;
use crate::support::lab::{SERVER, UNBOUND, roster};
use crate::support::program::{Background, json, ok, run};
use crate::support::seal::{in_lab, sealed};
use crate::support::{ZONE, wait_until};

fn survey(arguments: &str) -> String {
    format!("resurvey survey --zone {ZONE} --allow-reserved {arguments}")
}

/// The latest run's rows, by probe address.
fn export(flags: &str) -> BTreeMap<String, Value> {
    let rows = json(&format!("resurvey export {flags}"));
    let keyed = BTreeMap::from_iter(
        rows.iter()
            .map(|row| (row["probe_address"].as_str().unwrap().into(), row.clone())),
    );
    assert_eq!(keyed.len(), rows.len(), "an address has two rows");
    keyed
}

#[track_caller]
fn assert_has(row: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&row[key], value, "{key} of {row}");
    }
}

/// Starts the odd hosts, and returns what the row of each should hold.
fn odd_hosts() -> Vec<(&'static str, Value)> {
    udp_host("127.53.1.101", |request| {
        request.reply_from("127.53.9.1:53", &request.ask(UNBOUND))
    });
    udp_host("127.53.1.102", |request| {
        request.reply_from("127.53.1.102:5353", &request.ask(UNBOUND))
    });
    udp_host("127.53.1.103", |request| {
        request.reply_from("127.53.1.103:5353", &request.ask(SERVER))
    });
    udp_host("127.53.1.104", |request| {
        vec![request.ask(UNBOUND); 3]
            .iter()
            .for_each(|reply| request.reply(reply))
    });
    udp_host("127.53.1.105", |request| {
        request.reply(&[&request.query[..2], &[0x81, 0x05], &[0; 8]].concat())
    });
    // Its cut reply still meets Table 9's conditions, so it is graded.
    udp_host("127.53.1.106", |request| {
        let reply = request.ask(UNBOUND);
        request.reply(if request.is_probe() {
            &reply[..request.query.len() + 5]
        } else {
            &reply
        });
    });
    udp_host("127.53.1.107", |request| {
        let mut reply = request.ask(UNBOUND);
        let name_length = reply[12..].iter().position(|&byte| byte == 0).unwrap();
        reply[12..][..name_length].make_ascii_uppercase();
        request.reply(&reply);
    });
    let mut is_awake = false;
    udp_host("127.53.1.108", move |request| {
        if std::mem::replace(&mut is_awake, true) {
            request.reply(&request.ask(UNBOUND));
        }
    });
    udp_host("127.53.1.109", |request| match request.is_probe() {
        true => request.reply(&request.text_answer(b"buy now")),
        false => request.reply(&[&request.query[..2], &[0x81, 0x05], &[0; 8]].concat()),
    });
    // These two get no row: the answers of one are lost, and the other forges them.
    udp_host("127.53.1.110", |request| drop(request.ask(UNBOUND)));
    udp_host("127.53.1.111", |request| {
        let mut forgery = request.text_answer(b"127.53.1.111");
        forgery[0] ^= 0xff;
        request.reply(&forgery);
    });
    let relay = "Partial Validator(TCP)";
    vec![
        (
            "127.53.1.101",
            json!({"class": "leakage", "response_address": "127.53.9.1", "ddd": null}),
        ),
        (
            "127.53.1.102",
            json!({"class": "weird-forwarder", "response_port": 5353, "ddd": null}),
        ),
        (
            "127.53.1.103",
            json!({"class": "weird-recursive", "query_address": "127.53.1.103", "ddd": null}),
        ),
        (
            "127.53.1.104",
            json!({"class": "forwarder", "duplicates": 2, "descriptor": relay}),
        ),
        (
            "127.53.1.105",
            json!({"class": "error", "rcode": "REFUSED", "ddd": null}),
        ),
        (
            "127.53.1.106",
            json!({"class": "malformed", "query_address": null, "descriptor": relay}),
        ),
        (
            "127.53.1.107",
            json!({"class": "forwarder", "query_address": UNBOUND, "descriptor": relay}),
        ),
        (
            "127.53.1.108",
            json!({"class": "forwarder", "duplicates": 0, "descriptor": relay}),
        ),
        (
            "127.53.1.109",
            json!({"class": "wrong-answer", "ddd": null}),
        ),
    ]
}

fn real_resolvers() -> Vec<(String, Value)> {
    let expected = |address: &str, name: &str, descriptor: &str| match name {
        "unbound-refusing" => json!({"class": "error", "ddd": null}),
        "dnsmasq" => {
            json!({"class": "forwarder", "query_address": UNBOUND, "descriptor": descriptor, "inherited": false})
        }
        _ => json!({"class": "recursive", "query_address": address, "descriptor": descriptor}),
    };
    let rows = roster().into_iter();
    rows.map(|row| {
        (
            row["address"].clone(),
            expected(&row["address"], &row["name"], &row["descriptor"]),
        )
    })
    .collect()
}

#[test]
fn real_resolvers_and_odd_hosts_are_found_classified_and_counted() {
    in_lab(|| {
        let mut expected = real_resolvers();
        expected.extend(
            odd_hosts()
                .into_iter()
                .map(|(address, row)| (address.into(), row)),
        );
        let printed = json(&survey("127.53.1.0/24 --tries 2 --wait 3"));
        let rows = export("");
        assert_eq!(
            BTreeSet::from_iter(rows.keys()),
            expected.iter().map(|(address, _)| address).collect()
        );
        expected
            .into_iter()
            .for_each(|(address, row)| assert_has(&rows[&address], row));
        assert!(
            rows[UNBOUND]["version"]
                .as_str()
                .unwrap()
                .starts_with("unbound ")
        );
        assert!(
            rows["127.53.1.105"]["reply"]
                .as_str()
                .unwrap()
                .ends_with("81050000000000000000")
        );

        // The server is asked for 11 real resolvers and 8 odd hosts. Three hosts answer without it.
        let report = &json("resurvey report")[0];
        let funnel = [
            "probed",
            "seen_at_server",
            "answered",
            "lost",
            "answered_without_server",
            "responders",
            "graded",
        ];
        assert_eq!(
            funnel.map(|key| report["funnel"][key]["count"].as_u64().unwrap()),
            [256, 19, 18, 1, 3, 21, 15]
        );
        let sum = |section: &str| -> u64 {
            report[section]
                .as_object()
                .unwrap()
                .values()
                .map(|figure| figure["count"].as_u64().unwrap())
                .sum()
        };
        assert_eq!((sum("classes"), sum("descriptors")), (21, 15));
        assert_has(
            &report["counters"],
            json!({"strays": 2, "duplicates": 2, "pending": 0}),
        );
        assert_eq!(printed[0]["funnel"], report["funnel"]);

        ok(&survey(&format!(
            "{UNBOUND} 127.53.1.12 --wait 2 --reuse-upstream-grades --extended"
        )));
        let rows = export("");
        assert_has(
            &rows[UNBOUND],
            json!({"descriptor": "Validator", "inherited": false}),
        );
        assert_has(
            &rows["127.53.1.12"],
            json!({"descriptor": "Validator", "inherited": true, "checks": rows[UNBOUND]["checks"]}),
        );
        assert_eq!(rows["127.53.1.12"]["checks"]["checking_disabled"], true);
        let by_software = &json("resurvey report")[0]["by"]["software"];
        assert_eq!(by_software["dnsmasq"]["graded"], 1, "{by_software}");

        let runs = json("resurvey runs");
        assert_eq!(
            runs.iter()
                .map(|run| &run["settings"]["tries"])
                .collect::<Vec<_>>(),
            [2, 1]
        );
        assert_eq!(export("--run 1").len(), 21);
    });
}

#[test]
fn a_survey_of_cached_answers_says_that_the_counts_of_the_server_are_short() {
    in_lab(|| {
        let command = survey("127.53.1.0/28 --no-grade --wait 1");
        let [first, second] = [(); 2].map(|()| ok(&command));
        assert!(!first.contains("cached"), "{first}");
        assert!(second.contains("cached"), "{second}");
    });
}

#[test]
fn a_dry_run_counts_the_targets() {
    sealed(|| {
        ok(
            "printf '# opted out\\n127.1.0.0/28\\n127.1.0.100 # one\\n127.1.0.200-127.1.0.209\\n' > exclude.txt",
        );
        for (arguments, count) in [
            ("all", 3_702_258_432_u64),
            ("all --bogons csric-2013", 3_421_239_296),
            (
                "127.1.0.0/24 --allow-reserved --exclude exclude.txt",
                256 - 16 - 1 - 10,
            ),
            // 127.0.0.1 is this host's own.
            ("127.0.0.0/24 127.0.0.5 --allow-reserved", 255),
        ] {
            assert_eq!(
                json(&format!(
                    "resurvey survey {arguments} --zone {ZONE} --dry-run"
                ))[0]["addresses"],
                count
            );
        }
        let text = ok(&format!("resurvey survey all --zone {ZONE} --dry-run"));
        assert!(
            ["3,702,258,432", "Duration", "at 1,000 a second", "Mbit/s"]
                .iter()
                .all(|part| text.contains(part))
        );
        assert!(text.contains("--contact"), "{text}");
        let small = ok(&format!(
            "resurvey survey 8.0.0.0/8 --zone {ZONE} --dry-run"
        ));
        assert!(!small.contains("--contact"), "{small}");
        assert_eq!(ok("ls"), "exclude.txt\n", "a dry run makes no database");
        crate::bad_input::assert_nothing_was_sent();
    });
}

#[test]
fn a_hostile_version_stays_text() {
    const VERSION: &str = "=cmd|' /c calc'!A1,\"\x1b[2J\r\n\x07";
    sealed(|| {
        udp_host("127.1.0.1", |request| {
            request.reply(&request.text_answer(VERSION.as_bytes()))
        });
        ok(&survey("127.1.0.1 --wait 2 --skip-checks"));
        for format in ["text", "json", "csv"] {
            let text = ok(&format!("resurvey export --format {format}"));
            assert!(
                text.contains("calc") && text.lines().count() <= 2,
                "{text:?}"
            );
            assert!(
                !text.contains(|character: char| character.is_control() && character != '\n'),
                "{text:?}"
            );
        }
        let text = ok("resurvey export --format csv");
        let row = csv::Reader::from_reader(text.as_bytes())
            .into_records()
            .next()
            .unwrap()
            .unwrap();
        assert!(row.iter().any(|cell| cell.starts_with("'=cmd")), "{row:?}");
    });
}

#[test]
fn an_interrupt_stores_everything_received() {
    sealed(|| {
        let (replied, replies) = channel();
        for host in 1..=20 {
            let replied = replied.clone();
            udp_host(&format!("127.1.0.{host}"), move |request| {
                if request.is_probe() {
                    request.reply(&request.text_answer(b"127.1.0.1"));
                    replied.send(()).unwrap();
                }
            });
        }
        let mut scan = Background::start(&survey(
            "127.1.0.0/24 --wait 10m --skip-checks --no-controls",
        ));
        (0..20).for_each(|_| replies.recv_timeout(Duration::from_secs(90)).unwrap());
        scan.signal("INT");
        assert_eq!(scan.wait(), Some(2));
        assert!(scan.said().contains("--resume"), "{}", scan.said());
        assert_eq!(export("").len(), 20);
    });
}

#[test]
fn a_full_disk_stops_the_survey_and_loses_no_stored_row() {
    const DB: &str = "--db disk/survey.db";
    sealed(|| {
        // The server stands in for a responder at every address.
        let _server = Background::serve("--listen 0.0.0.0");
        ok("mkdir disk && mount -t tmpfs -o size=8m disk disk");
        let mut scan = Background::start(&survey(&format!(
            "127.2.0.0/15 --no-grade --skip-checks {DB}"
        )));
        wait_until("a row is stored", || {
            !run(&format!("resurvey export {DB}")).stdout.is_empty()
        });
        let before = export(DB);
        run("head -c 8M /dev/zero > disk/filler");
        assert_eq!(scan.wait(), Some(2));
        let said = scan.said();
        assert!(
            said.lines()
                .last()
                .is_some_and(|line| line.contains("disk is full")),
            "{said}"
        );

        ok("rm disk/filler");
        let after = export(DB);
        assert!(
            before
                .iter()
                .all(|(address, row)| after.get(address) == Some(row))
        );
        assert_eq!(
            ok("sqlite3 disk/survey.db 'PRAGMA integrity_check'"),
            "ok\n"
        );
    });
}
