//! `--extended`, with a real resolver on each side of every check that has a setting.

use std::collections::{BTreeMap, BTreeSet};

use hickory_proto::rr::RecordType;
use serde_json::{Value, json};

use crate::support::hosts::{
    SERVFAIL, exchange, exchange_over_tcp, query, tcp_relay, tcp_relay_with_slots, udp_host,
};
use crate::support::lab::{SERVER, UNBOUND, address_of, reconfigure, roster_with};
use crate::support::postgres::on_both_databases;
use crate::support::program::{json, ok};
use crate::support::seal::{in_lab, in_lab_with};
use crate::support::{ZONE, wait_until};

/// Where in `checks`, the value there, and resolvers that must have it. TAG is the root key's.
const EXPECTED: &[(&str, &str, &str)] = &[
    (
        "algorithms/RSASHA256",
        r#""validates""#,
        "unbound bind knot powerdns dnsmasq-validating bind-few-algorithms",
    ),
    (
        "algorithms/RSASHA256",
        r#""unsigned""#,
        "unbound-iterator bind-aware powerdns-off",
    ),
    ("algorithms/RSASHA512", r#""validates""#, VALIDATORS),
    ("algorithms/ECDSAP256SHA256", r#""validates""#, VALIDATORS),
    ("algorithms/ECDSAP384SHA384", r#""validates""#, VALIDATORS),
    ("algorithms/ED25519", r#""validates""#, VALIDATORS),
    (
        "algorithms/RSASHA1",
        r#""validates""#,
        "unbound bind knot powerdns",
    ),
    ("algorithms/ED448", r#""validates""#, "unbound bind"),
    ("algorithms/ML-DSA-44", r#""unsigned""#, RECURSORS),
    ("algorithms/UNASSIGNED", r#""unsigned""#, RECURSORS),
    ("algorithms/DS-SHA256", r#""validates""#, VALIDATORS),
    ("algorithms/DS-SHA384", r#""validates""#, VALIDATORS),
    (
        "algorithms/RSASHA512",
        r#""unsigned""#,
        "bind-few-algorithms",
    ),
    ("algorithms/ED25519", r#""unsigned""#, "bind-few-algorithms"),
    (
        "algorithms/DS-SHA384",
        r#""unsigned""#,
        "bind-few-algorithms",
    ),
    ("bogus/expired/rejected", "true", VALIDATORS),
    ("bogus/not_yet_valid/rejected", "true", VALIDATORS),
    ("bogus/wrong_signature/rejected", "true", VALIDATORS),
    ("bogus/missing_signature/rejected", "true", VALIDATORS),
    ("bogus/missing_denial/rejected", "true", VALIDATORS),
    (
        "bogus/expired/rejected",
        "false",
        "unbound-careless bind-careless unbound-permissive",
    ),
    (
        "bogus/not_yet_valid/rejected",
        "false",
        "unbound-careless unbound-permissive",
    ),
    (
        "bogus/wrong_signature/rejected",
        "true",
        "unbound-careless bind-careless",
    ),
    (
        "bogus/wrong_signature/rejected",
        "false",
        "unbound-permissive bind-aware",
    ),
    (
        "bogus/missing_signature/rejected",
        "false",
        "unbound-permissive bind-aware",
    ),
    (
        "bogus/missing_denial/rejected",
        "false",
        "unbound-permissive bind-aware",
    ),
    ("bogus/expired/ede", "7", "powerdns-careless"),
    ("bogus/not_yet_valid/ede", "8", "powerdns-careless"),
    ("bogus/expired/ede", "null", "unbound powerdns"),
    ("checking_disabled", "true", VALIDATORS),
    ("checking_disabled", "false", "unbound-careless"),
    ("wildcard", "true", VALIDATORS),
    ("wildcard", "false", "powerdns-off"),
    ("nsec3_iterations", "10", "unbound-careful"),
    ("nsec3_iterations", "50", "knot"),
    ("nsec3_iterations", "150", "unbound powerdns"),
    ("nsec3_iterations", "500", "powerdns-careless"),
    ("nsec3_iterations", "null", "unbound-iterator"),
    ("aggressive_nsec", "true", RECURSORS),
    (
        "aggressive_nsec",
        "false",
        "unbound-careless bind-careless powerdns-careless",
    ),
    ("root_keys/TAG", "true", "unbound bind knot"),
    ("root_keys/OTHER", "false", "unbound bind knot"),
    (
        "root_keys",
        "null",
        "unbound-careless bind-careless knot-careless powerdns",
    ),
    (
        "reasons/root_keys",
        r#""it does not support the sentinel""#,
        "bind-careless knot-careless powerdns",
    ),
    (
        "reasons/root_keys",
        r#""it does not validate""#,
        "unbound-iterator",
    ),
    ("max_udp_size", "512", "powerdns"),
    ("max_udp_size", "1232", "bind knot"),
    ("max_udp_size", "4096", "unbound knot-careless"),
    ("largest_udp_reply", "512", "unbound-subnet"),
    (
        "largest_udp_reply",
        "1232",
        "unbound-careful bind knot powerdns dnsmasq",
    ),
    ("largest_udp_reply", "1400", "bind-few-algorithms"),
    (
        "largest_udp_reply",
        "4096",
        "unbound bind-aware knot-careless",
    ),
    (
        "larger_udp_reply",
        r#""truncated""#,
        "unbound-careful bind knot powerdns dnsmasq",
    ),
    ("qname_minimisation", "true", RECURSORS),
    (
        "qname_minimisation",
        "true",
        "unbound-iterator unbound-careful dnsmasq",
    ),
    (
        "qname_minimisation",
        "false",
        "unbound-careless bind-careless knot-careless powerdns-careless",
    ),
    ("case_randomisation", "true", "unbound-careful knot"),
    (
        "case_randomisation",
        "false",
        "unbound bind knot-careless powerdns",
    ),
    ("source_ports", r#""random""#, RECURSORS),
    (
        "source_ports",
        r#""narrow""#,
        "unbound-careless bind-careless",
    ),
    ("source_ports", r#""fixed""#, "dnsmasq-one-port"),
    ("client_subnet", "0", RECURSORS),
    ("client_subnet", "24", "unbound-subnet dnsmasq-one-port"),
    ("client_subnet", "32", "powerdns-careless"),
    ("cookies", "true", "bind"),
    ("cookies", "false", "bind-careless unbound knot powerdns"),
    ("egress", r#"["127.53.1.1"]"#, "unbound dnsmasq"),
    ("egress", r#"["127.53.1.7"]"#, "bind"),
    (
        "ipv6_upstream",
        "true",
        "unbound-careful knot powerdns-redirecting",
    ),
    ("ipv6_upstream", "false", "unbound bind powerdns"),
    ("nxdomain_rewriting", "false", VALIDATORS),
    (
        "nxdomain_rewriting",
        "true",
        "bind-redirecting powerdns-redirecting",
    ),
    // The reply's size over the query's, which is 60 or 61 bytes.
    ("amplification", "8.5", "unbound-subnet"),
    ("amplification", "20.2", "bind"),
    ("amplification", "23.0", "bind-few-algorithms"),
    ("amplification", "67.1", "unbound"),
];
const RECURSORS: &str = "unbound bind knot powerdns";
const VALIDATORS: &str = "unbound bind knot powerdns dnsmasq-validating";

fn grade(arguments: &str) -> Vec<Value> {
    json(&format!("resurvey grade {arguments} --zone {ZONE}"))
}

#[track_caller]
fn assert_nulls_have_reasons(checks: &Value) {
    for (key, value) in checks.as_object().unwrap() {
        let has_gap = value.is_null()
            || value
                .as_object()
                .is_some_and(|parts| parts.values().any(Value::is_null));
        assert!(
            !has_gap || checks["reasons"][key].is_string(),
            "{key} of {checks}"
        );
    }
}

/// Without what may vary: a sample of addresses, and codes that depend on the cache.
fn steady(mut checks: Value) -> Value {
    checks["egress"].take();
    checks["bogus"]
        .as_object_mut()
        .unwrap()
        .values_mut()
        .for_each(|fate| drop(fate["ede"].take()));
    let reasons = checks["reasons"].take();
    json!([checks, Vec::from_iter(reasons.as_object().unwrap().keys())])
}

#[test]
fn each_check_tells_real_resolvers_apart_ten_times_in_a_row() {
    in_lab_with("checks", || {
        let resolvers = roster_with("checks");
        let addresses =
            Vec::from_iter(resolvers.iter().map(|resolver| &*resolver["address"])).join(" ");
        let tag: u16 = std::env::var("LAB_KEY_TAG").unwrap().parse().unwrap();
        let round = || {
            grade(&format!(
                "{addresses} --extended --root-key-tag {tag} --root-key-tag {}",
                tag ^ 1
            ))
        };
        let ddds = |graded: &[Value]| Vec::from_iter(graded.iter().map(|row| row["ddd"].clone()));

        let cold = round();
        let checks: BTreeMap<&str, &Value> = resolvers
            .iter()
            .zip(&cold)
            .map(|(resolver, row)| (&*resolver["name"], &row["checks"]))
            .collect();
        for (place, value, names) in EXPECTED {
            let place = format!("/{place}")
                .replace("TAG", &tag.to_string())
                .replace("OTHER", &(tag ^ 1).to_string());
            for name in names.split(' ') {
                let found = checks[name].pointer(&place).map(Value::to_string);
                assert_eq!(
                    found.as_deref(),
                    Some(*value),
                    "{place} of {name}: {}",
                    checks[name]
                );
            }
        }
        checks.values().copied().for_each(assert_nulls_have_reasons);
        for (resolver, row) in resolvers
            .iter()
            .zip(&cold)
            .filter(|(resolver, _)| resolver.contains_key("ddd"))
        {
            assert_eq!(row["ddd"], resolver["ddd"], "{}", resolver["name"]);
        }

        let mut egress = BTreeSet::new();
        for number in 2..=10 {
            let warm = round();
            assert_eq!(ddds(&warm), ddds(&cold), "round {number}");
            for ((name, warm), cold) in resolvers
                .iter()
                .map(|resolver| &resolver["name"])
                .zip(&warm)
                .zip(&cold)
            {
                assert_eq!(
                    steady(warm["checks"].clone()),
                    steady(cold["checks"].clone()),
                    "{name}, round {number}"
                );
                if name == "unbound-subnet" {
                    egress.extend(
                        warm["checks"]["egress"]
                            .as_array()
                            .unwrap()
                            .iter()
                            .map(Value::to_string),
                    );
                }
            }
        }
        assert_eq!(
            Vec::from_iter(egress),
            [r#""127.53.4.103""#, r#""127.53.4.3""#]
        );
        assert_eq!(ddds(&grade(&addresses)), ddds(&cold), "without --extended");
    });
}

#[test]
fn faults_without_a_setting_are_simulated_and_every_gap_has_a_reason() {
    in_lab(|| {
        a_failing_algorithm_and_a_lost_reply_are_found();
        one_lapse_does_not_change_a_finding();
        a_passing_outage_fails_no_algorithm();
        a_resolver_with_few_tcp_slots_loses_no_check();
        without_a_zone_nothing_is_guessed();
        the_text_fits_two_screens_with_the_problems_first();
        the_servers_rate_limit_is_not_taken_for_a_rejection();
    });
}

#[test]
fn no_check_blames_a_resolver_for_what_it_cannot_show() {
    in_lab_with("protection", || {
        let tag = std::env::var("LAB_KEY_TAG").unwrap();
        let extended = |name| {
            grade(&format!(
                "{} --extended --root-key-tag {tag}",
                address_of(name)
            ))
            .remove(0)
        };
        reconfigure("unbound-spare", |lines| {
            let settings = [
                "private-address: 192.0.2.0/24",
                "outgoing-interface: ::1",
                "ignore-cd-flag: yes",
            ];
            lines.extend(settings.map(String::from));
        });
        let guarded = extended("unbound-spare");
        let checks = &guarded["checks"];
        let found = [
            &checks["wildcard"],
            &checks["root_keys"][&tag],
            &checks["ipv6_upstream"],
        ];
        assert_eq!(found, [true; 3], "against rebinding: {checks}");
        let verdicts = &guarded["verdicts"];
        assert!(
            verdicts["max_udp_size"]["remedy"].is_null()
                && verdicts["largest_udp_reply"]["remedy"].is_string()
        );
        assert!(
            verdicts["amplification"]["remedy"].is_null(),
            "it is on loopback"
        );

        let without_zone = json(&format!(
            "resurvey grade {} --extended",
            address_of("unbound-spare")
        ));
        assert_eq!(without_zone[0]["checks"]["checking_disabled"], false);

        let pool = &extended("dnsdist-pool")["checks"];
        assert!(
            pool["algorithms"].is_null()
                && pool["reasons"]["algorithms"]
                    .as_str()
                    .unwrap()
                    .contains("differ")
        );
    });
}

fn a_failing_algorithm_and_a_lost_reply_are_found() {
    let faulty = "127.53.2.1";
    udp_host(faulty, |request| {
        let mut reply = request.ask(UNBOUND);
        let is_unchecked = request.query[3] & 0x10 != 0;
        if (request.asks_for("alg15") && !is_unchecked) || request.asks_for("alg14") {
            reply = request.with_flags(SERVFAIL);
        }
        if reply.len() <= 2048 {
            request.reply(&reply);
        }
    });
    tcp_relay(faulty, UNBOUND);
    let checks = &grade(&format!("{faulty} --extended --timeout 1"))[0]["checks"];
    assert_eq!(
        [
            &checks["algorithms"]["ED25519"],
            &checks["algorithms"]["RSASHA256"]
        ],
        ["fails", "validates"]
    );
    assert!(checks["algorithms"]["ECDSAP384SHA384"].is_null());
    let reason = checks["reasons"]["algorithms"].as_str().unwrap();
    assert!(reason.contains("without validation too"), "{reason}");
    assert_eq!(
        (&checks["largest_udp_reply"], &checks["larger_udp_reply"]),
        (&json!(2048), &json!("lost"))
    );
    assert_eq!(
        checks["reasons"]["ipv6_upstream"],
        "the zone's server has no IPv6 address"
    );
}

fn a_passing_outage_fails_no_algorithm() {
    let failing = "127.53.2.9";
    let (mut algorithm_tries, mut lost_token) = (0, None);
    udp_host(failing, move |request| {
        let start = request.query.windows(3).position(|at| at == b"\x12t-");
        let token = start.map(|start| request.query[start..][..19].to_vec());
        let is_lost = if request.asks_for("\x04alg8") {
            algorithm_tries += 1;
            algorithm_tries <= 2
        } else if request.asks_for("\x07opt-out") {
            lost_token = lost_token.take().or(token);
            false
        } else {
            token.is_some() && token == lost_token
        };
        request.reply(&match is_lost {
            true => request.with_flags(SERVFAIL),
            false => request.ask(UNBOUND),
        });
    });
    tcp_relay(failing, UNBOUND);
    let checks = &grade(&format!("{failing} --extended"))[0]["checks"];
    let found = [
        &checks["algorithms"]["RSASHA256"],
        &checks["qname_minimisation"],
    ];
    assert_eq!(json!(found), json!(["validates", true]), "{checks}");
}

/// What real resolvers do for a moment when the zone's server is slow: they send a whole name,
/// pass over a cached denial, and turn to TCP.
fn one_lapse_does_not_change_a_finding() {
    let lapsing = "127.53.2.2";
    let mut asked = BTreeMap::new();
    udp_host(lapsing, move |request| {
        let has_token = request.asks_for("\x12t-");
        let kind = ["\x07opt-out", "\x04nsec", "\x04seen"]
            .into_iter()
            .find(|label| has_token && request.asks_for(label));
        let count = *asked
            .entry(kind)
            .and_modify(|count| *count += 1)
            .or_insert(1);
        request.reply(&match (kind, count) {
            (Some("\x07opt-out"), 1) | (Some("\x04nsec"), 2) => request.ask(SERVER),
            (Some("\x04seen"), ..=10) => exchange_over_tcp(SERVER, request.query),
            _ => request.ask(UNBOUND),
        });
    });
    tcp_relay(lapsing, UNBOUND);
    let checks = &grade(&format!("{lapsing} --extended"))[0]["checks"];
    let found = ["qname_minimisation", "aggressive_nsec", "source_ports"].map(|key| &checks[key]);
    assert_eq!(json!(found), json!([true, true, "random"]), "{checks}");
}

fn a_resolver_with_few_tcp_slots_loses_no_check() {
    let truncating = "127.53.2.3";
    udp_host(truncating, |request| match request.asks_for("nsec3-") {
        true => request.reply(&[&request.query[..2], &[0x83, 0x80], &request.query[4..]].concat()),
        false => request.reply(&request.ask(UNBOUND)),
    });
    tcp_relay_with_slots(truncating, UNBOUND, 5);
    let checks = &grade(&format!("{truncating} --extended"))[0]["checks"];
    assert_eq!(checks["nsec3_iterations"], 150, "{checks}");
}

/// Of the public names, the lab has `dnssec-failed.org`, the root, the top-level domains, and one
/// canary whose signatures have expired.
fn without_a_zone_nothing_is_guessed() {
    let graded = json(&format!("resurvey grade {UNBOUND} 127.53.1.6 --extended"));
    let known = |row: &Value| {
        assert_nulls_have_reasons(&row["checks"]);
        let values = row["checks"].as_object().unwrap().iter();
        let keys = values
            .filter(|(key, value)| *key != "reasons" && !value.is_null())
            .map(|(key, _)| key.clone());
        Vec::from_iter(BTreeSet::from_iter(keys)).join(" ")
    };
    assert_eq!(
        known(&graded[0]),
        "amplification bogus checking_disabled max_udp_size nxdomain_rewriting software"
    );
    assert_eq!(known(&graded[1]), "", "it refuses");
    assert_eq!(graded[0]["check_reason_codes"]["wildcard"], "needs-zone");
    assert_eq!(
        graded[1]["check_reason_codes"]["wildcard"],
        "does-not-resolve"
    );
    let reason = graded[0]["checks"]["reasons"]["algorithms"]
        .as_str()
        .unwrap();
    assert!(reason.contains("signatures are broken"), "{reason}");
    assert!(
        graded[0]["checks"]["reasons"]["wildcard"]
            .as_str()
            .unwrap()
            .contains("--zone")
    );
}

fn the_text_fits_two_screens_with_the_problems_first() {
    for resolver in [
        UNBOUND,
        "127.53.1.7",
        "127.53.1.9",
        "127.53.1.10",
        "127.53.1.12",
    ] {
        let text = ok(&format!(
            "resurvey grade {resolver} --extended --zone {ZONE}"
        ));
        assert!(text.lines().count() <= 60, "{text}");
        assert!(
            resolver != UNBOUND || text.lines().nth(3) == Some("Problems"),
            "{text}"
        );
    }
}

fn the_servers_rate_limit_is_not_taken_for_a_rejection() {
    let large = query(&format!("large.{ZONE}"), RecordType::TXT);
    let is_truncated = |reply: Vec<u8>| reply[2] & 2 != 0;
    assert!((0..20_000).any(|_| is_truncated(exchange("127.53.1.200", SERVER, &large))));
    let graded = grade(&format!("{UNBOUND} 127.53.1.4 --extended"));
    assert_eq!(
        graded[0]["checks"]["bogus"]["expired"]["rejected"], true,
        "it has TCP"
    );
    assert_eq!(graded[1]["checks"]["bogus"], Value::Null, "it has none");
}

/// `zone init` has always written these files and no others, so the lab's directory is as an old
/// one.
#[test]
fn delv_validates_the_children_under_the_zones_one_ds() {
    in_lab(|| {
        assert_eq!(
            ok("ls $LAB_DIR/zone"),
            "delegation.zone\nksk.pem\nzone.toml\nzsk.pem\n"
        );
        let validates = |child: &str, record_type: &str| {
            ok(&format!(
                "delv -a $LAB_ANCHOR @127.53.1.2 grade.{child}.{ZONE} {record_type} 2>&1"
            ))
            .contains("fully validated")
        };
        for child in [
            "alg5", "alg8", "alg10", "alg13", "alg14", "alg15", "alg16", "ds2", "ds4",
        ] {
            assert!(
                validates(child, "TXT") && !validates(&format!("{child}-forged"), "TXT"),
                "{child}"
            );
        }
        for child in [
            "expired",
            "not-yet-valid",
            "wrong-signature",
            "missing-signature",
        ] {
            assert!(validates(child, "A") && !validates(child, "TXT"), "{child}");
        }
        assert!(validates("missing-denial", "TXT") && !validates("missing-denial", "A"));
        assert!(
            validates("opt-out", "TXT")
                && validates("nsec3-50", "A")
                && validates("wild.nsec", "A")
        );
    });
}

fn set_ignore_cd(mode: &str) {
    ok(&format!(
        "echo 'ignore-cd-flag: {mode}' >> $LAB_DIR/unbound.conf; kill -HUP $(cat $LAB_DIR/unbound.pid)"
    ));
    wait_until("Unbound has reloaded", || {
        grade(&format!("{UNBOUND} --extended"))[0]["checks"]["checking_disabled"] == (mode == "no")
    });
}

#[test]
fn a_survey_stores_the_checks_and_every_report_shows_them() {
    in_lab(|| {
        on_both_databases(|db| {
            for mode in ["no", "yes"] {
                set_ignore_cd(mode);
                ok(&format!(
                    "resurvey survey {UNBOUND} 127.53.1.7 --zone {ZONE} --allow-reserved --extended --wait 1 {db}"
                ));
            }
            let rows = json(&format!("resurvey export {db}"));
            assert_eq!(rows.len(), 2);
            for row in rows {
                let graded = grade(&format!(
                    "{} --extended",
                    row["probe_address"].as_str().unwrap()
                ));
                for key in ["checks", "check_reason_codes"] {
                    assert_eq!(row[key], graded[0][key]);
                }
            }
            let counted = &json(&format!("resurvey report {db}"))[0]["checks"];
            assert_eq!(
                [
                    &counted["checking_disabled"]["false"]["count"],
                    &counted["software"]["bind"]["count"]
                ],
                [1, 1]
            );
            assert!(ok(&format!("resurvey report {db}")).contains("checking_disabled"));

            let changes = json(&format!("resurvey diff 1 2 {db}"));
            assert_eq!(
                Vec::from_iter(changes.iter().map(|row| &row["checks"])),
                [&json!(["checking_disabled"])]
            );
            let trend = json(&format!("resurvey trend --check checking_disabled {db}"));
            let honouring = trend
                .iter()
                .filter(|row| row["value"] == "true")
                .map(|row| &row["count"]);
            assert_eq!(Vec::from_iter(honouring), [2, 1]);
        });
    });
}
