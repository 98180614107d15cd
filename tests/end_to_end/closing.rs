//! Closing open resolvers: `access`, `--require closed` and the notices.

use serde_json::{Value, json};

use crate::support::hosts::{SERVFAIL, udp_host};
use crate::support::lab::{UNBOUND, reconfigure};
use crate::support::postgres::on_both_databases;
use crate::support::program::{Background, json, ok, refused, run};
use crate::support::seal::in_lab;
use crate::support::{ZONE, unwrapped, wait_until};

const FEED: &str = "ip,hostname,=abuse,time
127.53.1.2,gw.north.example,abuse@north.example,noon
127.53.1.8,{remedy},abuse@north.example,noon
127.53.1.12,=cmd(),noc@south.example,noon
127.53.1.6,shut.south.example,noc@south.example,noon
";
const TABLE: &str = "network,asn,organisation
127.53.1.0/28,64502,South
127.53.1.2/32,64501,North
127.53.1.8/32,64501,North
";

fn column(rows: &[Value], key: &str) -> Value {
    rows.iter().map(|row| row[key].clone()).collect()
}

fn write_files() {
    std::fs::write("feed.csv", FEED).unwrap();
    std::fs::write("as.csv", TABLE).unwrap();
}

#[test]
fn silence_counts_only_beside_a_witness() {
    in_lab(|| {
        udp_host("127.53.2.1", |_| {});
        for (address, flags) in [("127.53.2.2", SERVFAIL), ("127.53.2.3", [0x81, 0])] {
            udp_host(address, move |request| {
                request.reply(&request.with_flags(flags))
            });
        }
        let grade = format!("resurvey grade --zone {ZONE} --timeout 0.5");
        let all = json(&format!(
            "{grade} {UNBOUND} 127.53.1.6 127.53.2.9 127.53.0.53 127.53.2.1 127.53.2.2 127.53.2.3"
        ));
        assert_eq!(
            column(&all, "access"),
            json!([
                "open", "closed", "closed", "closed", "silent", null, "closed"
            ])
        );

        let closed = |more: &str| run(&format!("{grade} --require closed {more}"));
        for (resolvers, status) in [
            ("127.53.2.1", 0),
            ("127.53.1.6 127.53.2.9", 0),
            ("127.53.2.2", 1),
            (UNBOUND, 1),
        ] {
            assert_eq!(closed(resolvers).status, Some(status), "{resolvers}");
        }
        ok("echo 127.53.1.0/30 > left-out");
        assert_eq!(
            closed(&format!("127.53.1.6 {UNBOUND} --exclude left-out")).status,
            Some(0)
        );

        ok("echo 127.53.2.1 > list");
        let round = || {
            run(&format!(
                "resurvey watch --list list --once --require closed --zone {ZONE} --timeout 0.5"
            ))
        };
        assert_eq!(round().status, Some(0));
        ok(
            "nft 'table ip t { chain c { type filter hook input priority 0; udp dport 53 drop; }; }'",
        );
        let alone = closed("127.53.2.1");
        assert!(
            alone.status == Some(1) && alone.stdout.starts_with("It is not known whether"),
            "{}",
            alone.stdout
        );
        assert!(round().stderr.contains("is void"));
    });
}

#[test]
fn a_gateway_that_rejects_closes_nobody() {
    in_lab(|| {
        let isps = crate::support::in_checkout("scripts/lab-isps");
        let isps = format!("'{}'", isps.display());
        ok(&format!("{isps} start"));
        let access = || {
            json(&format!(
                "{isps} at-home 1 resurvey grade 172.31.1.1 --zone {ZONE} --timeout 0.5"
            ))[0]["access"]
                .clone()
        };
        assert_eq!(access(), "closed");
        ok(
            "nsenter --net=$LAB_DIR/router1.net nft 'table ip t { chain c { type filter hook forward priority 0; reject; }; }'",
        );
        assert_eq!(access(), "silent");
    });
}

#[test]
fn closing_a_resolver_is_an_improvement() {
    in_lab(|| {
        write_files();
        let watch =
            format!("resurvey watch --list feed.csv --asn as.csv --require closed --zone {ZONE}");
        assert_eq!(run(&format!("{watch} --once")).status, Some(1));
        // The lab's clients are all on loopback, which these programs take for their own network.
        reconfigure("unbound-iterator", |lines| {
            lines.push("access-control: 127.0.0.0/8 refuse".into())
        });
        reconfigure("bind-aware", |lines| {
            lines.insert(1, "allow-recursion { 192.0.2.0/24; };".into())
        });
        let second = run(&format!("{watch} --once --on-change 'cat >> changes'"));
        let lines = Vec::from_iter(second.stdout.lines());
        assert!(
            lines[0].contains("1 of 4 resolvers is still open. Open in South (1)."),
            "{lines:?}"
        );
        assert!(
            lines[1].ends_with("127.53.1.2 (North) improved: open -> closed"),
            "{lines:?}"
        );
        let announced = json("cat changes #");
        assert_eq!(column(&announced, "still_open"), json!([1, 1]));
        assert_eq!(column(&announced, "still_open_in_network"), json!([0, 0]));
        assert_eq!(
            column(&json("resurvey diff"), "change"),
            json!(["improved", "improved"])
        );
        for command in ["report", "diff", "trend", "report --html -"] {
            let text = unwrapped(&ok(&format!("resurvey {command}")));
            let lead = text.find("1 of 4 resolvers is still open").expect(&text);
            assert!(
                !text[..lead].contains("protect") && !text.contains("regressed"),
                "{text}"
            );
        }

        ok("echo 127.53.1.12 > left-out");
        let shorter = run(&format!("{watch} --once --exclude left-out")).stderr;
        assert!(
            shorter.contains("did not ask 1 resolver that was open"),
            "{shorter}"
        );

        ok("kill $(cat $LAB_DIR/dnsmasq.pid)");
        let _watch = Background::start(&format!("{watch} --every 1s --metrics 127.0.0.1:9153"));
        let metrics = || run("curl -s 127.0.0.1:9153/metrics").stdout;
        wait_until("all are closed", || {
            metrics().contains("resurvey_access_resolvers{access=\"closed\"} 4")
        });
        let metrics = metrics();
        assert!(
            metrics.contains("resurvey_network_open_resolvers{network=\"South\"} 0")
                && metrics.contains("resurvey_void_rounds_total 0")
        );
    });
}

#[test]
fn each_network_gets_its_open_resolvers_and_a_notice() {
    in_lab(|| {
        write_files();
        on_both_databases(|db| {
            ok("rm -rf out");
            run(&format!(
                "resurvey grade --list feed.csv --require closed --extended --zone {ZONE} {db}"
            ));
            ok(&format!("resurvey grade {UNBOUND} --zone {ZONE} {db}"));
            let export = format!("resurvey export --by asn --out out {db}");
            refused(&export, "give a table with --asn");
            ok(&format!("{export} --asn as.csv"));
            assert_eq!(
                ok("ls out"),
                "AS64501.csv\nAS64501.txt\nAS64502.csv\nAS64502.txt\n"
            );
            let south = ok("cat out/AS64502.csv");
            let [heading, row] = Vec::from_iter(south.lines())[..] else {
                panic!("{south}")
            };
            assert!(
                heading.ends_with(",query_addresses,hostname,'=abuse,list_time"),
                "{heading}"
            );
            assert!(
                row.starts_with("127.53.1.12,")
                    && row.ends_with(",127.53.1.1,'=cmd(),noc@south.example,noon"),
                "{row}"
            );
            let north = ok("cat out/AS64501.txt");
            for part in [
                "2 open DNS resolvers in AS64501 (North)",
                "times the size",
                "allow-recursion",
                "access-control",
            ] {
                assert!(north.contains(part), "{part} in {north}");
            }
            assert!(!north.contains("dnsmasq"));

            ok(
                "echo 'To {hostname}: {addresses}' > own; echo '{adresses}' > bad; touch out/AS1.txt",
            );
            refused(
                &format!("{export} --asn as.csv --template bad"),
                "the template has the field 'adresses'",
            );
            let said = run(&format!("{export} --asn as.csv --template own")).stderr;
            assert!(said.contains("Do not send AS1.txt"), "{said}");
            assert_eq!(
                ok("cat out/AS64501.txt"),
                "To gw.north.example, {remedy}: 127.53.1.2 and 127.53.1.8\n"
            );
        });
    });
}

#[test]
fn a_surveys_upstreams_are_grouped_by_their_holder() {
    in_lab(|| {
        write_files();
        ok(&format!(
            "resurvey survey 127.53.1.0/28 --zone {ZONE} --allow-reserved --asn as.csv --wait 1 --tries 5"
        ));
        let report = &json("resurvey report")[0];
        let forwarders = &report["classes"]["forwarder"]["count"];
        let holders = report["upstream_holders"].as_array().unwrap();
        let sum = |key: &str| {
            holders
                .iter()
                .map(|holder| holder[key].as_u64().unwrap())
                .sum::<u64>()
        };
        assert_eq!(holders[0]["name"], "South");
        assert!(
            *forwarders == sum("forwarders")
                && *forwarders == sum("own_network") + sum("third_party"),
            "{holders:?}"
        );
        let csv = ok("resurvey report --format csv");
        for start in [
            "by.isp.protected,South,",
            "upstream_holders.own_network,South,",
            "upstreams.one,open,",
            "largest_upstreams.open,",
        ] {
            assert!(
                csv.lines().any(|line| line.starts_with(start)),
                "{start} in {csv}"
            );
        }
        ok("resurvey export --by asn --out out");
        assert_eq!(
            ok("cut -d, -f1 out/AS64501.csv | sort"),
            "127.53.1.2\n127.53.1.8\nresolver\n"
        );
    });
}
