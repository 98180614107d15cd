//! Protection and causes, against real resolvers, and beside what `dig` gets through them.

use serde_json::{Value, json};

use crate::cases::SET_UPS;
use crate::support::hosts::{tcp_relay, udp_host};
use crate::support::lab::{Row, UNBOUND, address_of, reconfigure, roster_with, table};
use crate::support::program::{Background, json, ok, run};
use crate::support::seal::{in_lab, in_lab_with};
use crate::support::{ZONE, in_checkout, side_by_side};

pub fn grade(resolvers: &str, flags: &str) -> Vec<Value> {
    json(&format!("resurvey grade {resolvers} --timeout 1 {flags}"))
}

pub fn in_zone() -> String {
    format!("--zone {ZONE}")
}

/// Protection as the manual defines it, from other names than `grade` asks for.
fn protection_by_dig(address: &str) -> Value {
    const GOOD: &str = "twin.case-changed-data-ecdsa.@ A";
    let statuses = |question: &str, flags: &str, times: usize| {
        let queries = format!("{} ", question.replace('@', ZONE)).repeat(times);
        let dig =
            format!("dig -r @{address} +noadflag +nocookie +tries=8 +timeout=1 {flags} {queries}");
        let replies = run(&dig).stdout;
        let replies = Vec::from_iter(replies.split("status: ").skip(1));
        let is_delivered =
            |reply: &&str| reply.starts_with("NOERROR") && !reply.contains("ANSWER: 0");
        let is_refused = |reply: &&str| reply.starts_with("SERVFAIL");
        [
            replies.iter().any(is_delivered),
            replies.iter().any(is_refused),
        ]
    };
    let clients = ["+noedns", "+dnssec"];
    // The second try is for a resolver that limits its own queries.
    let good = clients.map(|client| {
        statuses(GOOD, client, 1);
        std::thread::sleep(std::time::Duration::from_secs(1));
        statuses(GOOD, client, 1)
    });
    if good == [[false, true]; 2] && statuses(GOOD, "+dnssec +cd", 1)[0] {
        return json!("broken");
    }
    let served = clients
        .iter()
        .zip(good)
        .filter(|(_, [delivered, _])| *delivered);
    let forged = Vec::from_iter(served.flat_map(|(client, _)| {
        [
            ("www.case-changed-data-ecdsa.@ A", 12),
            ("grade.missing-signature.@ TXT", 1),
            ("grade.expired.@ TXT", 1),
        ]
        .map(|(question, times)| statuses(question, client, times))
    }));
    match [0, 1].map(|outcome| forged.iter().any(|seen| seen[outcome])) {
        [false, true] => json!("protected"),
        [true, true] => json!("partial"),
        [true, false] => json!("unprotected"),
        [false, false] => Value::Null,
    }
}

fn grade_agrees_with_dig(resolvers: Vec<Row>) {
    // dig meets one of this dnsmasq's upstreams, by chance.
    let resolvers = resolvers
        .iter()
        .filter(|row| row["name"] != "dnsmasq-two-upstreams");
    side_by_side(resolvers, |row| {
        let address = &row["address"];
        let graded = &grade(address, &in_zone())[0];
        assert_eq!(
            graded["protection"],
            protection_by_dig(address),
            "{}: {graded:#}",
            row["name"]
        );
    });
}

#[test]
fn dig_and_a_survey_agree_with_grade() {
    in_lab_with("protection", || {
        let more = table(&in_checkout("tests/lab/protection.tsv"));
        grade_agrees_with_dig([crate::support::lab::roster(), more].concat());
        a_survey_gives_each_host_what_grade_gives_it();
    });
}

#[test]
fn dig_agrees_with_grade_on_the_roster_of_the_checks() {
    in_lab_with("checks", || {
        grade_agrees_with_dig(table(&in_checkout("tests/lab/checks.tsv")))
    });
}

#[test]
fn dig_agrees_with_grade_on_the_roster_of_the_programs() {
    in_lab_with("software", || {
        grade_agrees_with_dig(table(&in_checkout("tests/lab/software.tsv")))
    });
}

fn a_survey_gives_each_host_what_grade_gives_it() {
    let resolvers = roster_with("protection");
    let addresses = Vec::from_iter(resolvers.iter().map(|row| &*row["address"])).join(" ");
    ok(&format!(
        "resurvey survey {addresses} {} --allow-reserved --tries 9 --wait 1 --timeout 1",
        in_zone()
    ));
    let surveyed = json("resurvey export");
    assert_eq!(surveyed.len(), resolvers.len());
    for (row, graded) in resolvers.iter().zip(grade(&addresses, &in_zone())) {
        let found = surveyed
            .iter()
            .find(|found| found["probe_address"] == row["address"]);
        let found = found.unwrap();
        let is_steady = !SET_UPS.contains(&(&row["name"], None));
        // A survey spares the new names that would show a validator behind the other upstream.
        let may_miss_one =
            row["name"] == "dnsmasq-two-upstreams" && found["protection"] == "unprotected";
        assert!(
            found["protection"] == graded["protection"] || may_miss_one,
            "{found} {graded}"
        );
        assert!(
            !is_steady || found["descriptor"] == graded["descriptor"],
            "{found} {graded}"
        );
        if row["name"] == "dnsdist-truncating" {
            assert_eq!(
                [&found["class"], &found["query_address"]],
                ["forwarder", UNBOUND]
            );
        }
    }
    let report = &json("resurvey report")[0];
    assert_eq!(report["protection"]["broken"]["count"], 3);
    assert_eq!(report["causes"]["validation-broken"]["count"], 3);
}

#[test]
fn a_pool_is_partial_and_loss_costs_next_to_nothing() {
    in_lab_with("protection", || {
        let times =
            |name, count| grade(&format!("{} ", address_of(name)).repeat(count), &in_zone());
        let pool = times("dnsdist-pool", 100);
        let missed = Vec::from_iter(
            pool.iter()
                .filter(|graded| graded["protection"] != "partial"),
        );
        assert!(missed.len() <= 2, "{}", serde_json::json!(missed));

        let lossy = Vec::from_iter((0..4).flat_map(|_| times("unbound-lossy", 100)));
        let wrong = Vec::from_iter(
            lossy
                .iter()
                .filter(|graded| graded["descriptor"] != "Validator"),
        );
        assert!(wrong.len() <= 4, "{wrong:#?}");
        for graded in &lossy {
            assert!(
                graded["protection"] == "protected" || graded["protection"].is_null(),
                "{graded}"
            );
        }
    });
}

#[test]
fn a_rotted_public_domain_costs_a_healthy_resolver_nothing() {
    in_lab_with("protection", || {
        let names = std::fs::read_to_string(in_checkout("zones/names/csric-2013.txt")).unwrap();
        // BIND answers for a silent domain with silence and SERVFAIL by turns.
        let others = names.lines().filter(|line| !line.starts_with("T12"));
        std::fs::write(
            "large",
            Vec::from_iter(others).join("\n") + "\nT12 silent.net A",
        )
        .unwrap();
        let mut silent_large =
            Background::start("resurvey grade 127.53.1.7 --names large --format json > graded");
        let resolvers = format!("{UNBOUND} {}", address_of("bind-no-sha1"));
        side_by_side(
            ["silent", "dead", "unsigned", "island", "sha1", "expired"],
            |label| {
                let first = format!(
                    "T5 grade.goal.{label}.net TXT\nT7 {label}.net SOA\nT9 grade.goal.{label}.net TXT\n\
                 T10 {label}.net SPF\nT13 {label}.net SOA\n"
                );
                std::fs::write(label, first + &names).unwrap();
                let graded = grade(&resolvers, &format!("--names {label}"));
                for (graded, ddd) in graded.iter().zip(["PPPPPPAAAAAAP", "PPPPPPAAAAAFP"]) {
                    assert_eq!(
                        [&graded["ddd"], &graded["protection"], &graded["causes"]],
                        [&json!(ddd), &json!("protected"), &json!([])],
                        "{label}: {graded:#}"
                    );
                }
            },
        );

        let graded: Value = {
            assert_eq!(silent_large.wait(), Some(0));
            serde_json::from_str(&std::fs::read_to_string("graded").unwrap()).unwrap()
        };
        assert_eq!(
            json!([graded["ddd"], graded["protection"]]),
            json!(["PPPPPPAAAAASP", "protected"])
        );

        // With no name that is still forged, a resolver that does not validate is no worse for it.
        for label in ["dead", "unsigned", "island"] {
            std::fs::write("only", format!("{names}forged {label}.net A\n")).unwrap();
            for graded in grade("127.53.1.1 127.53.1.2 127.53.1.12", "--names only") {
                assert!(graded["protection"].is_null(), "{label}: {graded}");
            }
        }
    });
}

#[test]
fn a_cache_or_a_filter_in_front_hides_nothing() {
    in_lab_with("protection", || {
        let with = |name: &str, old: &str, new: &str| {
            reconfigure(name, |lines| {
                let line = lines.iter_mut().find(|line| line.contains(old)).unwrap();
                *line = line.replace(old, new);
            });
            address_of(name)
        };
        let holds = |address: &str, names: &str, protection: &str, cause: &str| {
            let graded = &grade(address, names)[0];
            let is_right = graded["protection"] == protection && graded["causes"][0] == cause;
            assert!(is_right, "{names}: {graded:#}");
        };
        let pool = with(
            "dnsdist-pool",
            "wrandom)",
            "roundrobin) getPool(''):setCache(newPacketCache(99))",
        );
        // It keeps what a query with CD brought, and gives that to everyone.
        let keeping = with("resolved", UNBOUND, &address_of("unbound-old-key"));
        let filter = with("dnsmasq-to-off", "127.53.1.11", "127.53.1.1\nfilter-rr=TXT");
        side_by_side([in_zone(), String::new()], |names| {
            for _ in 0..2 {
                holds(&keeping, &names, "broken", "validation-broken");
            }
            holds(&filter, &names, "protected", "filters-queries");
        });
        holds(&pool, &in_zone(), "partial", "mixed-pool");
    });
}

#[test]
fn what_is_wrong_with_the_zone_is_not_blamed_on_the_resolver() {
    in_lab(|| {
        let sign_parent = |edit: &str| {
            ok(&format!(
                "cd $LAB_DIR/zones && sed -i -E '{edit}' example.net.zone &&
                 ldns-signzone -f example.net.signed example.net.zone example.net.ksk example.net.zsk &&
                 kill -HUP $(cat ../nsd-domains.pid)"
            ));
            std::thread::sleep(std::time::Duration::from_secs(1));
            for name in ["unbound", "dnsmasq"] {
                reconfigure(name, |_| ());
            }
        };
        for (edit, reason) in [
            (
                "s/( DS [0-9]+ 8 2 ).{8}/\\100000000/",
                "rejects the test zone's good name",
            ),
            ("/ DS /d", "no DS leads to the test zone"),
        ] {
            sign_parent(edit);
            for graded in grade("127.53.1.1 127.53.1.12", &in_zone()) {
                let given = graded["protection_reason"].as_str().unwrap_or("");
                assert!(
                    given.contains(reason) && graded["causes"] == json!([]),
                    "{graded:#}"
                );
            }
        }
    });
}

#[test]
fn a_healthy_resolver_gets_ten_more_queries_and_reads_as_healthy() {
    in_lab(|| {
        let (sender, queries) = std::sync::mpsc::channel();
        udp_host("127.53.2.1", move |request| {
            sender.send(()).unwrap();
            request.reply(&request.ask("127.53.1.7"));
        });
        tcp_relay("127.53.2.1", "127.53.1.7");
        let text = ok(&format!(
            "resurvey grade 127.53.2.1 --timeout 20 --require protected {}",
            in_zone()
        ));
        // T4 goes over TCP.
        assert_eq!(queries.try_iter().count(), 12 + 4 + 6);
        let start = "127.53.2.1 protects its clients from forged answers.\nIt refused all 5 kinds of forgery that were tried.\nIt is healthy, and nothing needs changing.\n";
        assert!(text.starts_with(start), "{text}");

        for (resolver, status) in [("1.12", 0), ("1.2", 1), ("1.3", 1), ("1.6", 1)] {
            let output = run(&format!(
                "resurvey grade 127.53.{resolver} --require protected"
            ));
            assert_eq!(output.status, Some(status), "{resolver}");
            assert_eq!(
                output.stdout.contains("protects"),
                status == 0,
                "{}",
                output.stdout
            );
        }
    });
}

#[test]
fn the_library_gives_protection_causes_and_tests() {
    in_lab(|| {
        let names = resurvey::TestNames::in_zone(ZONE).unwrap();
        let timeout = std::time::Duration::from_secs(5);
        let grade = resurvey::grade_with_timeout("127.53.1.3:53".parse().unwrap(), &names, timeout);
        let grade = tokio::runtime::Runtime::new()
            .unwrap()
            .block_on(grade)
            .unwrap();
        assert_eq!(grade.protection(), Some(resurvey::Protection::Unprotected));
        assert_eq!(grade.causes(), [resurvey::Cause::Permissive]);
        let last = grade.tests().last().unwrap();
        assert_eq!(
            (last.test(), last.letter()),
            (resurvey::Test::Bogus, resurvey::Letter::Failed)
        );

        let serialized = serde_json::to_value(&grade).unwrap();
        let printed = &self::grade("127.53.1.3", &in_zone())[0];
        for key in [
            "protection",
            "causes",
            "protection_reason",
            "ddd",
            "descriptor",
        ] {
            assert_eq!(serialized[key], printed[key], "{key}");
        }
        assert_eq!(
            serialized["tests"][12]["finding"],
            printed["tests"][12]["finding"]
        );
        let causes: Vec<resurvey::Cause> =
            serde_json::from_value(printed["causes"].clone()).unwrap();
        assert_eq!(causes, grade.causes());
    });
}
