//! Provenance, `--evidence` and `resurvey evidence`.

use std::fs::write;

use serde_json::{Value, json};

use crate::encrypted::{GOOD, make_certificates, unbound};
use crate::support::hosts::udp_host;
use crate::support::lab::{UNBOUND, address_of};
use crate::support::postgres::on_both_databases;
use crate::support::program::{json, ok, refused, run};
use crate::support::seal::in_lab;
use crate::support::{ZONE, side_by_side, unwrapped};

fn exchanges(arguments: &str) -> Vec<Value> {
    json(&format!("resurvey evidence {arguments}"))
}

/// The purpose, transport and outcome of each exchange that decided something.
fn deciding(exchanges: &[Value], what: &str) -> Vec<String> {
    let all = exchanges
        .iter()
        .filter(|one| one["decided"].as_array().unwrap().contains(&what.into()));
    let mut all = Vec::from_iter(all.map(|one| {
        ["purpose", "transport", "outcome"]
            .map(|key| one[key].as_str().unwrap())
            .join(" ")
    }));
    all.dedup();
    all
}

#[test]
fn tshark_finds_every_message_that_the_log_has() {
    in_lab(|| {
        make_certificates();
        let _encrypted = unbound(GOOD, "good.pem", "");
        let mut count = 0;
        udp_host("127.53.3.1", move |request| {
            count += 1;
            if ![2, 5].contains(&count) {
                request.reply(&request.ask(UNBOUND));
            }
        });
        let resolvers = [
            (UNBOUND.to_owned(), "--extended"),
            (address_of("bind"), "--repeat 2 --vantage here"),
            ("127.53.3.1".into(), ""),
            (format!("tls://{GOOD}"), "--ca-file ca.pem"),
            (format!("https://{GOOD}/dns-query"), "--ca-file ca.pem"),
        ];
        side_by_side((0..).zip(resolvers), |(n, (resolver, flags))| {
            let log = run(&format!(
                "resurvey grade {resolver} --zone {ZONE} {flags} --evidence --db {n}.db -vv"
            ))
            .stderr;
            let field = |line: &str, key: &str| {
                line.split(' ')
                    .find_map(|word| word.strip_prefix(key))
                    .unwrap_or("")
                    .to_owned()
            };
            let logged = log
                .lines()
                .filter(|line| line.contains(" sent query ") || line.contains(" received reply "));
            let message = |line: &str| {
                let id: u16 = field(line, "id=").parse().unwrap();
                format!(
                    "{id:#06x} {} {}",
                    u8::from(line.contains(" reply ")),
                    field(line, "name=").trim_end_matches('.')
                )
            };
            // A vantage point first looks up its own address, which is no part of any grade.
            let own_address = if flags.contains("vantage") { 4 } else { 0 };
            let mut logged = Vec::from_iter(logged.skip(own_address).map(message));

            ok(&format!(
                "resurvey evidence {resolver} --db {n}.db --pcap {n}.pcap"
            ));
            let tshark = format!(
                "tshark -r {n}.pcap -T fields -E separator=/s -e dns.id -e dns.flags.response -e dns.qry.name"
            );
            let found = ok(&format!("{tshark} -Y '!_ws.malformed'")).replace("<Root>", "");
            let mut found = Vec::from_iter(found.lines().map(String::from));
            logged.sort();
            found.sort();
            // A query that is sent twice at once may get a second reply, for which nobody waits.
            logged.dedup_by(|one, other| one == other && one.contains(" 1 "));
            found.dedup_by(|one, other| one == other && one.contains(" 1 "));
            assert!(logged.len() > 30, "{resolver}");
            assert_eq!(logged, found, "{resolver}");
            let all = exchanges(&format!("{resolver} --db {n}.db"));
            assert!(
                all.iter()
                    .all(|one| one["bytes_cut"] == 0 && one["purpose"] != ""),
                "{resolver}"
            );
        });
        let lossy = exchanges("127.53.3.1 --db 2.db");
        let mut marked = lossy
            .iter()
            .filter(|one| one["decided"].to_string().contains("lossy-path"));
        assert!(marked.clone().count() > 1 && marked.all(|one| one["tries"].as_u64() > Some(1)));
        assert_eq!(deciding(&lossy, "T4"), ["T4 tcp closed"]);
        assert!(
            deciding(&lossy, "no-tcp")
                .iter()
                .all(|one| one.ends_with("tcp closed"))
        );
    });
}

#[test]
fn each_finding_is_shown_with_the_exchanges_that_decided_it() {
    in_lab(|| {
        let [permissive, dnsmasq] = ["unbound-permissive", "dnsmasq"].map(address_of);
        // It floods us with what cannot be packed.
        udp_host("127.53.1.200", |request| {
            let noise = std::iter::repeat_with(|| fastrand::u8(..)).take(50_000);
            request.reply(&[request.ask(UNBOUND), noise.collect()].concat());
        });
        on_both_databases(|db| {
            let flags = format!("--zone {ZONE} --evidence {db}");
            ok(&format!(
                "resurvey survey 127.53.1.0/28 --allow-reserved --wait 0.5 --skip-checks {flags}"
            ));
            write(
                "list",
                format!("{UNBOUND}\n{dnsmasq}\n127.53.1.200\n127.53.1.99\ntls://127.53.1.99"),
            )
            .unwrap();
            ok(&format!("resurvey watch --list list --once {flags}"));
            let of = |arguments: &str| exchanges(&format!("{arguments} {db}"));

            let all = of(&permissive);
            assert_eq!(deciding(&all, "permissive"), ["protection udp reply"]);
            assert_eq!(deciding(&all, "T4"), ["T4 tcp reply"]);
            assert_eq!(deciding(&all, "T13"), ["T13 udp reply"]);
            assert_eq!(all[0]["purpose"], "follow-up");
            assert!(deciding(&of(UNBOUND), "verdict").contains(&"withheld-ds udp reply".into()));
            assert_eq!(deciding(&of("127.53.1.99"), "T1"), ["T1 udp closed"]);
            let flood = of("127.53.1.200");
            let kept: usize = flood
                .iter()
                .map(|one| one["reply"].as_str().map_or(0, str::len) / 2)
                .sum();
            assert!(
                kept < 64_000 && flood[0]["bytes_cut"].as_u64() > Some(40_000),
                "{kept}"
            );

            let text = ok(&format!("resurvey evidence {UNBOUND} --run 1 {db}"));
            let shown = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
            let by_dig = ok(&format!(
                "dig @{UNBOUND} grade.dname.{ZONE} TXT +dnssec +nosplit +short"
            ));
            for line in by_dig
                .lines()
                .map(shown)
                .chain(["verdict protected".into(), "Decided: T1.".into()])
            {
                assert!(shown(&text).contains(&line), "{line}\n{text}");
            }
            refused(
                &format!("resurvey evidence {permissive} --run 2 {db}"),
                "run 2 has no evidence of",
            );

            let prune =
                |flags: &str| json(&format!("resurvey prune --evidence {db} {flags}")).remove(0);
            assert_eq!(prune("--older-than 1h")["removed"], 0);
            assert!(prune("--dry-run") == prune("") && prune("")["removed"] == 0);
            refused(
                &format!("resurvey evidence {UNBOUND} {db}"),
                "Only --evidence stores it",
            );
            assert_eq!(json(&format!("resurvey export {db}")).len(), 5);
        });

        ok(&format!(
            "unset RESURVEY_DB; resurvey grade {UNBOUND} --zone {ZONE} --evidence && resurvey evidence {UNBOUND}"
        ));
        for (change, cause) in [
            ("format = 2", "has format 2"),
            ("format = 1, data = x'00'", "is damaged"),
        ] {
            ok(&format!(
                "sqlite3 resurvey.db \"UPDATE evidence_bases SET {change}\""
            ));
            refused(
                &format!("resurvey evidence {UNBOUND} --db resurvey.db"),
                cause,
            );
        }
        let forecast = ok(&format!(
            "resurvey survey 127.64.0.0/16 --allow-reserved --zone {ZONE} --evidence --dry-run"
        ));
        assert!(forecast.contains("on disk for each grade"), "{forecast}");
    });
}

#[test]
fn a_run_says_what_made_it() {
    in_lab(|| {
        ok(&format!(
            "mkdir alice; echo {UNBOUND} | zstd > alice/list.zst; echo 127.53.1.2 | gzip > alice/out.gz"
        ));
        let grade = format!(
            "resurvey grade --list $PWD/alice/list.zst --exclude alice/out.gz --zone {ZONE}"
        );
        ok(&format!(
            "{grade}; {grade}; {grade} --source-address 127.0.0.9"
        ));
        let made_by = json("resurvey report")[0]["provenance"].clone();
        let file = |name: &str| json!({"name": name, "sha256": ok(&format!("sha256sum alice/{name}"))[..64]});
        assert_eq!(
            made_by[0]["inputs"],
            json!([file("list.zst"), file("out.gz")])
        );
        assert_eq!(
            json!([made_by[0]["source_addresses"], made_by[0]["sender"]]),
            json!([["127.0.0.9"], "socket"])
        );
        assert_eq!(made_by[0]["test_names"][0], format!("T1 {ZONE} SOA"));
        assert!(
            ok("resurvey report")
                .contains(&format!("Made by resurvey {}", env!("CARGO_PKG_VERSION")))
        );
        assert_eq!(run("resurvey diff 1 2").stderr, "");
        ok(
            "sqlite3 $RESURVEY_DB \"UPDATE provenance SET record = json_set(record, '\\$.version', '0.0.9') WHERE run = 2\"",
        );
        let warning = unwrapped(&run("resurvey diff 2 3").stderr);
        assert!(
            warning.contains("the program (resurvey 0.0.9") && warning.contains("then 127.0.0.9)"),
            "{warning}"
        );

        // A survey that is killed keeps the evidence of each grade that it stored.
        let survey = format!(
            "resurvey survey 127.53.1.0/24 --allow-reserved --zone {ZONE} --evidence --db s.db --skip-checks"
        );
        let mut first = crate::support::program::Background::start(&format!(
            "{survey} --rate 60 --order high-octet"
        ));
        let counts = "sqlite3 s.db 'SELECT count(ddd) > 0, count(ddd) = count(ddd || base) FROM responders LEFT JOIN evidence USING (run, position)'";
        first.wait_for("Sender");
        crate::support::wait_until("a grade is stored", || run(counts).stdout.starts_with('1'));
        first.signal("KILL");
        first.wait();
        assert_eq!(ok(counts), "1|1\n");
        ok("resurvey survey --resume --db s.db --rate 1000 --wait 0.5 --source-address 127.0.0.7");
        assert_eq!(ok(counts), "1|1\n");
        let made_by = json("resurvey report --db s.db")[0]["provenance"].clone();
        assert_eq!(
            json!([made_by[1]["source_addresses"], made_by[2]]),
            json!([["127.0.0.7"], null])
        );
    });
}
