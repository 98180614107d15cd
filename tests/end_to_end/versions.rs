//! The resolvers of other Debian suites, which `scripts/test-versions` puts first on PATH.

use serde_json::json;

use crate::encrypted::{GOOD, make_certificates};
use crate::forgeries::{delivered_to_dig, names_in};
use crate::protection::{grade, in_zone};
use crate::support::lab::{UNBOUND, address_of, reconfigure};
use crate::support::program::{Background, json, ok, run};
use crate::support::seal::in_lab_with;
use crate::support::{in_checkout, side_by_side, wait_until};

pub fn suite() -> Option<String> {
    std::env::var("RESURVEY_SUITE").ok()
}

fn has(program: &str) -> bool {
    run(&format!("type {program}")).status == Some(0)
}

#[test]
#[ignore = "scripts/test-versions runs it"]
fn each_program_is_named_and_dig_confirms_its_cases() {
    in_lab_with("validators", || {
        let programs = [
            ("unbound", "unbound"),
            ("bind", "bind"),
            ("knot", "knot-resolver"),
            ("powerdns", "powerdns-recursor"),
            ("dnsmasq-validating", "dnsmasq"),
            ("resolved-validating", "systemd-resolved"),
        ];
        side_by_side(programs, |(name, program)| {
            let address = address_of(name);
            let graded = &json(&format!(
                "resurvey grade {address} {} --extended",
                in_zone()
            ))[0];
            let delivered = names_in(graded, &["forgeries_delivered"]);
            println!(
                "{program}: delivers {} of {}: {delivered:?}; rejects {}",
                delivered.len(),
                graded["forgeries_tried"],
                graded["valid_rejected"]
            );
            assert_eq!(graded["checks"]["software"], program);
            // What a validator does with a denial can depend on what it has cached. For
            // systemd-resolved, the order of the questions is enough to change it.
            reconfigure(name, |_| ());
            let unconfirmed = &delivered - &delivered_to_dig(&address);
            assert!(
                unconfirmed.is_empty() || program == "systemd-resolved",
                "{program}: {unconfirmed:?}"
            );
        });
    });
}

#[test]
#[ignore = "scripts/test-versions runs it"]
fn a_wrong_anchor_in_systemd_resolved_is_named() {
    in_lab_with("validators", || {
        ok("cp $LAB_DIR/retired.ds $LAB_DIR/root.ds");
        reconfigure("resolved-validating", |_| ());
        let graded = &grade(&address_of("resolved-validating"), &in_zone())[0];
        let expected = match suite().as_deref() {
            // Version 247 ignores CD, so nothing tells a wrong anchor from a dead upstream.
            Some("bullseye") => json!([null, null]),
            // From version 257 it passes queries with DO on unchecked.
            Some("trixie" | "sid") => json!(["unprotected", "validation-broken"]),
            _ => json!(["broken", "validation-broken"]),
        };
        assert_eq!(
            json!([graded["protection"], graded["causes"][0]]),
            expected,
            "{graded:#}"
        );
    });
}

#[test]
#[ignore = "scripts/test-versions runs it"]
fn the_settings_in_yaml_are_accepted_and_forwarders_get_their_own_advice() {
    in_lab_with("validators", || {
        let remedies = std::fs::read_to_string(in_checkout("advice/remedies.toml")).unwrap();
        let remedies: toml::Table = remedies.parse().unwrap();
        let has_yaml = suite().is_some_and(|suite| ["trixie", "sid"].contains(&&*suite));
        for (program, is_there, check) in [
            (
                "powerdns-recursor-5",
                has_yaml,
                "pdns_recursor --config-dir=. --config=check",
            ),
            (
                "knot-resolver-6",
                has("kresctl"),
                "kresctl validate recursor.yml",
            ),
        ] {
            let accepts = |yaml: &str| {
                std::fs::write("recursor.yml", yaml.replace("{size}", "1232")).unwrap();
                run(check).status == Some(0)
            };
            let texts = remedies
                .values()
                .filter_map(|texts| texts.get(program)?.as_str());
            let settings = texts.filter_map(|text| text.split_once("et `")?.1.split('`').next());
            let lines = ok(&format!(
                "resurvey audit --private-zone private --lines-for {program}"
            ));
            assert!(!is_there || accepts(&lines), "{lines}");
            for yaml in settings.filter(|_| is_there) {
                assert!(
                    accepts(yaml) && !accepts(&yaml.replace(": {", ": {no_")),
                    "{program}: {yaml}"
                );
            }
        }

        std::fs::write(
            "Corefile",
            format!(".:53 {{\nbind 127.53.2.1\nforward . {UNBOUND}\ncache\n}}"),
        )
        .unwrap();
        std::fs::write("rules", format!(". {UNBOUND}")).unwrap();
        let settings = "listen_addresses=['127.53.2.2:53']\nnetprobe_timeout=0\noffline_mode=true\ncache=true\nforwarding_rules='rules'";
        std::fs::write("proxy.toml", settings).unwrap();
        for (program, flags, address) in [
            ("coredns", "", "127.53.2.1"),
            ("dnscrypt-proxy", "-config proxy.toml", "127.53.2.2"),
        ] {
            if has(program) {
                let _running = Background::start(&format!("{program} {flags}"));
                wait_until("it answers", || {
                    run(&format!("dig -r @{address} org SOA"))
                        .stdout
                        .contains("NOERROR")
                });
                let graded = &grade(address, &format!("{} --extended", in_zone()))[0];
                println!("{program}: delivers {}", graded["forgeries_delivered"]);
                assert_eq!(graded["checks"]["software"], program);
                assert!(!graded.to_string().contains("Unbound: "), "{graded:#}");
            }
        }
    });
}

#[test]
#[ignore = "scripts/test-versions runs it"]
fn knot_resolver_6_has_one_verdict_over_quic_and_the_others() {
    in_lab_with("validators", || {
        // Earlier versions lack QUIC.
        if !has("kresctl") {
            return;
        }
        make_certificates();
        let here = std::env::current_dir().unwrap().display().to_string();
        reconfigure("knot", |lines| {
            lines.push(format!("net.tls('{here}/good.pem', '{here}/server.key')"));
            let listen =
                |(port, kind)| format!("net.listen('{GOOD}', {port}, {{kind = '{kind}'}})");
            lines.extend([(853, "tls"), (853, "doq"), (443, "doh2")].map(listen));
        });
        let urls = format!(
            "{} tls://{GOOD} https://{GOOD} quic://{GOOD}",
            address_of("knot")
        );
        let rows = grade(&urls, &format!("{} --extended --ca-file ca.pem", in_zone()));
        let verdict = |row: &serde_json::Value| {
            json!([
                row["protection"],
                row["causes"],
                row["forgeries_tried"],
                row["forgeries_delivered"]
            ])
        };
        assert!(
            rows.iter()
                .all(|row| row["protection"].is_string() && verdict(row) == verdict(&rows[0])),
            "{:#?}",
            Vec::from_iter(rows.iter().map(verdict))
        );
    });
}
