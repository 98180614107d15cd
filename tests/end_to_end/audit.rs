//! `audit`, against real resolvers.

use std::collections::BTreeMap;
use std::fs::{read_to_string, write};

use serde_json::{Value, json};

use crate::encrypted::{GOOD, make_certificates, unbound};
use crate::support::lab::{UNBOUND, address_of, reconfigure};
use crate::support::program::{ok, refused, run};
use crate::support::quic::quic_gateway;
use crate::support::seal::{in_lab, in_lab_with, sealed};
use crate::support::{ZONE, side_by_side, unwrapped};

/// What an audit printed as JSON, and its exit status.
pub struct Audit {
    pub rows: Vec<Value>,
    pub status: i32,
    pub stderr: String,
}

impl Audit {
    #[track_caller]
    pub fn of(arguments: &str) -> Self {
        let output = run(&format!("resurvey audit {arguments} --format json"));
        let rows = Vec::from_iter(
            output
                .stdout
                .lines()
                .map(|line| serde_json::from_str(line).unwrap()),
        );
        assert!(!rows.is_empty(), "{arguments}\n{}", output.stderr);
        Self {
            rows,
            status: output.status.unwrap(),
            stderr: output.stderr,
        }
    }

    #[track_caller]
    fn in_zone(arguments: &str) -> Self {
        Self::of(&format!("{arguments} --zone {ZONE}"))
    }

    /// The result of each clause.
    pub fn results(&self, resolver: &str) -> BTreeMap<&str, &str> {
        let rows = self.rows.iter().filter(|row| row["resolver"] == resolver);
        rows.map(|row| {
            (
                row["clause"].as_str().unwrap(),
                row["result"].as_str().unwrap(),
            )
        })
        .collect()
    }

    fn clauses(&self, resolver: &str, result: &str) -> String {
        let all = self.results(resolver).into_iter();
        Vec::from_iter(
            all.filter(|&(_, other)| other == result)
                .map(|(clause, _)| clause),
        )
        .join(" ")
    }

    /// The row must have the result, and these words somewhere.
    #[track_caller]
    pub fn has(&self, resolver: &str, clause: &str, result: &str, words: &str) {
        let row = self
            .rows
            .iter()
            .find(|row| row["resolver"] == resolver && row["clause"] == clause);
        let row = row.unwrap_or_else(|| panic!("no {clause} for {resolver} in {:#?}", self.rows));
        assert!(
            row["result"] == result && row.to_string().contains(words),
            "{row:#}"
        );
    }
}

#[test]
fn each_validator_of_a_fleet_fails_the_right_clauses() {
    in_lab_with("validators", || {
        reconfigure("powerdns-off", |lines| lines.push("dnssec=process".into()));
        reconfigure("bind-aware", |lines| {
            *lines = vec![lines.join("\n").replace(
                "dnssec-validation no;",
                "dnssec-validation yes; dnssec-accept-expired yes;",
            )]
        });
        reconfigure("unbound-no-big", |lines| {
            lines.push("do-tcp: yes\ndomain-insecure: com".into())
        });
        let failing = [
            ("unbound", ""),
            ("bind", ""),
            ("unbound-no-big", "no-local-policy"),
            ("bind-aware", "validation"),
            ("knot", "validation"),
            ("powerdns-off", "no-local-policy nsec3 validation"),
            ("dnsmasq-validating", "nsec3 rfc6840 validation"),
            ("resolved-validating", "validation"),
            ("unbound-permissive", "no-local-policy validation"),
            ("unbound-iterator", "no-local-policy validation"),
            ("unbound-forwarding", "validation"),
            ("unbound-refusing", ""),
        ];
        write(
            "fleet",
            failing.map(|(name, _)| address_of(name)).join("\n"),
        )
        .unwrap();
        let audit = Audit::in_zone(
            "--list fleet --standard cabf --signed-domain shinkuro.com --html audit.html",
        );
        for (name, clauses) in failing {
            let found = audit.clauses(&address_of(name), "fail");
            // What systemd-resolved does with a denial changes from one grade to the next.
            let is_right =
                found == clauses || (name == "resolved-validating" && found.contains(clauses));
            assert!(is_right, "{name}: {found}");
        }
        assert_eq!(audit.status, 1);
        assert_eq!(
            audit.clauses(UNBOUND, "not-tested"),
            "errors-forbid-issuing"
        );
        for (name, clause, result, words) in [
            (
                "unbound-no-big",
                "no-local-policy",
                "fail",
                "Unbound: Remove `domain-insecure`",
            ),
            ("bind-aware", "validation", "fail", "expired-signature"),
            (
                "bind-aware",
                "validation",
                "fail",
                "BIND: Set `dnssec-accept-expired no;`",
            ),
            (
                "powerdns-off",
                "validation",
                "fail",
                "Set `dnssec=validate`",
            ),
            (
                "resolved-validating",
                "validation",
                "fail",
                "missing-signature",
            ),
            ("powerdns-off", "caa", "not-tested", "to some clients"),
            (
                "unbound-refusing",
                "caa",
                "not-tested",
                "refuses this host's queries",
            ),
            (
                "unbound-iterator",
                "caa",
                "not-tested",
                "even the simplest forgery",
            ),
        ] {
            audit.has(&address_of(name), clause, result, words);
        }
        let page = read_to_string("audit.html").unwrap();
        let exchange = format!(
            "<td>changed-caa</td><td>www.case-changed-caa.{ZONE} CAA, DO</td><td>SERVFAIL</td>"
        );
        assert!(page.contains(&exchange) && page.contains(ok("date -u +%F").trim()));
        assert!(page.contains("<code>dnssec-accept-expired no;</code>"));
        assert!(!page.to_lowercase().contains("complian"));
    });
}

#[test]
fn the_status_follows_what_was_tested_and_waived() {
    in_lab(|| {
        let knot = address_of("knot");
        let waiver = |until| {
            let file = format!("{until}.toml");
            let rows = format!(
                "resolver = '{knot}'\nclause = 'validation'\nreason = 'a <fix> is due'\nuntil = {until}"
            );
            write(
                &file,
                format!("format = 1\nextends = 'cabf'\n[[waiver]]\n{rows}"),
            )
            .unwrap();
            format!("{knot} --standard {file} --zone {ZONE}")
        };
        write("mistyped", format!("{UNBOUND}\n127.53.1.300\n")).unwrap();
        let cabf = format!("--standard cabf --zone {ZONE}");
        let rows = [
            (
                format!("{UNBOUND} {cabf}"),
                0,
                "no-local-policy",
                "not-tested",
                "--signed-domain",
            ),
            (
                format!("{UNBOUND} {cabf} --signed-domain unsigned.net"),
                1,
                "no-local-policy",
                "not-tested",
                "is unsigned",
            ),
            (
                format!("{UNBOUND} --standard cabf"),
                0,
                "nsec3",
                "not-tested",
                "--zone or --private-zone",
            ),
            (
                format!("127.53.1.99 {cabf}"),
                1,
                "validation",
                "not-tested",
                "its port is closed",
            ),
            (
                format!("--list mistyped {cabf}"),
                1,
                "validation",
                "pass",
                "1 row of mistyped could not be read",
            ),
            (
                waiver("2999-01-31"),
                0,
                "validation",
                "waived",
                "until 2999-01-31 (a <fix> is due)",
            ),
            (
                waiver("2020-01-31"),
                1,
                "validation",
                "fail",
                "waiver ended on 2020-01-31",
            ),
        ];
        side_by_side(rows, |(arguments, status, clause, result, words)| {
            let audit = Audit::of(&arguments);
            audit.has(
                audit.rows[0]["resolver"].as_str().unwrap(),
                clause,
                result,
                words,
            );
            assert_eq!(audit.status, status, "{arguments}");
        });

        run(&format!(
            "resurvey audit {} 127.53.1.99 --list mistyped --format junit > junit.xml",
            waiver("2020-01-31")
        ));
        let count = |path: &str| {
            ok(&format!("xmllint --xpath 'count({path})' junit.xml"))
                .trim()
                .to_owned()
        };
        let paths = [
            "//testsuite",
            "//failure",
            "//testsuite[@errors > 0]",
            "//testcase[@name=\"read\"]/error",
        ];
        assert_eq!(paths.map(count), ["4", "1", "2", "1"]);

        for (gate, status) in [
            ("grade --require protected", 1),
            ("grade --format nagios", 3),
            ("watch --once --require protected", 1),
            ("grade", 0),
        ] {
            let output = run(&format!("resurvey {gate} --list mistyped --zone {ZONE}"));
            let says_so =
                (output.stdout + &output.stderr).contains("1 row of mistyped could not be read");
            assert_eq!(
                (output.status, says_so),
                (Some(status), status != 0),
                "{gate}"
            );
        }
    });
}

#[test]
fn kindns_is_judged_from_two_places() {
    in_lab(|| {
        const STRANGER: &str = "127.99.0.1";
        let [bind, knot, powerdns] = ["bind", "knot", "powerdns"].map(address_of);
        reconfigure("unbound", |lines| {
            lines.push(format!("access-control: {STRANGER}/32 refuse"))
        });
        write(
            "own.zone",
            "@ 60 SOA ns1 admin 1 1 1 1 1\n@ 60 NS ns1.example.net.\n",
        )
        .unwrap();
        let file = std::path::absolute("own.zone").unwrap();
        reconfigure("bind", |lines| {
            *lines = vec![lines.join("\n").replace(
                "interface-interval 0;",
                "interface-interval 0; qname-minimization off; allow-recursion { any; };",
            )];
            lines.push(format!(
                "zone \"own.example\" {{ type primary; file {file:?}; }};"
            ));
        });
        reconfigure("unbound", |lines| {
            let zone = format!("stub-zone:\nname: own.example\nstub-addr: {bind}");
            lines.push(format!("domain-insecure: own.example\n{zone}"))
        });
        let flags =
            format!("--standard kindns --own-domain own.example --source-address {STRANGER}");
        let audit = Audit::in_zone(&format!("{UNBOUND} {bind} {flags}"));
        assert_eq!(
            audit.clauses(UNBOUND, "pass"),
            "access-list no-authoritative-service qname-minimisation two-servers validation"
        );
        assert_eq!(
            audit.clauses(&bind, "fail"),
            "access-list no-authoritative-service qname-minimisation"
        );
        audit.has(UNBOUND, "two-servers", "pass", "other software (bind)");
        audit.has(
            UNBOUND,
            "monitoring",
            "not-tested",
            "cannot be seen from outside",
        );
        audit.has(&bind, "access-list", "fail", "allow-recursion");

        let outside =
            format!("--source-address {STRANGER} --vantage cloud --zone {ZONE} --format json");
        ok(&format!(
            "resurvey grade {UNBOUND} {bind} 127.53.1.99 {outside} --db there.db > lines
             sed s/127.53.1.99/{powerdns}/g lines | resurvey import - --db here.db"
        ));
        let audit = Audit::in_zone(&format!(
            "{UNBOUND} {bind} {knot} {powerdns} --standard kindns --db here.db --run 1"
        ));
        audit.has(
            &powerdns,
            "access-list",
            "not-tested",
            "a server that is down",
        );
        audit.has(UNBOUND, "access-list", "pass", "in run 1 from cloud");
        audit.has(&bind, "access-list", "fail", "It resolved");
        audit.has(
            &knot,
            "access-list",
            "not-tested",
            "that run has no grade of it",
        );

        let audit = Audit::in_zone(&format!(
            "{UNBOUND} 127.53.1.99 --standard kindns --own-domain exmaple.net"
        ));
        audit.has(
            UNBOUND,
            "no-authoritative-service",
            "not-tested",
            "no zone of that name",
        );
        audit.has(UNBOUND, "access-list", "not-tested", "--source-address");
        audit.has(UNBOUND, "two-servers", "fail", "None of the other servers");
    });
}

#[test]
fn advertised_endpoints_are_verified_and_audited() {
    in_lab(|| {
        make_certificates();
        let advertise = |records: &[&str]| {
            let line = |data| format!("local-data: '_dns.resolver.arpa. SVCB {data}'\n");
            String::from_iter(records.iter().map(line)) + "local-zone: resolver.arpa. static"
        };
        let records = advertise(&[
            "1 dns.test. alpn=dot,h2 ipv4hint=127.53.2.1 key7=/dns-query{?dns}",
            "2 dns.test. alpn=doq port=8853 ipv4hint=127.53.2.2",
            "3 dns.test. alpn=dot ipv4hint=127.53.2.3",
        ]);
        // The certificate lacks the second one's address.
        let _daemons = [GOOD, "127.53.2.9"].map(|address| unbound(address, "ending.pem", &records));
        quic_gateway("127.53.2.2:8853", "good.pem", "127.53.1.3");
        let third = std::net::TcpListener::bind("127.53.2.3:853").unwrap();
        third.set_nonblocking(true).unwrap();
        write("excluded", "127.53.2.3").unwrap();
        let (tls, quic, other) = (
            "tls://127.53.2.1#dns.test",
            "quic://127.53.2.2:8853#dns.test",
            "tls://127.53.2.3#dns.test",
        );

        let audit = Audit::in_zone(&format!("{GOOD} --standard kindns --ca-file ca.pem"));
        assert_eq!(audit.status, 0, "{:#?}", audit.rows);
        audit.has(GOOD, "encryption", "pass", tls);
        audit.has(
            tls,
            "validation",
            "pass",
            "Its certificate, or one that issued it, ends at",
        );
        audit.has(
            "https://127.53.2.1/dns-query#dns.test",
            "validation",
            "pass",
            &format!(r#""advertised_by":"{GOOD}""#),
        );
        audit.has(quic, "validation", "not-tested", "--allow-reserved");

        let flags = "--standard kindns --ca-file ca.pem --allow-reserved --exclude excluded";
        let output = run(&format!("resurvey audit {GOOD} {flags} --zone {ZONE}"));
        let text = unwrapped(&output.stdout);
        for words in [
            &format!(
                "It differs from {GOOD}: it is unprotected, and that one is protected; only this one fails validation"
            ),
            &format!(
                "{other}, advertised by {GOOD} not-tested validation: It must validate DNSSEC. It was not asked, because --exclude"
            ),
        ] {
            assert!(output.status == Some(1) && text.contains(words), "{text}");
        }
        let audit = Audit::in_zone(&format!("127.53.2.9 {flags}"));
        audit.has(
            tls,
            "validation",
            "not-tested",
            "its certificate lacks 127.53.2.9",
        );
        assert_eq!(
            json!([audit.status, audit.results("127.53.2.9")["encryption"]]),
            json!([1, "not-tested"])
        );
        assert!(third.accept().is_err());
    });
}

#[test]
fn a_bad_standard_or_flag_is_refused() {
    sealed(|| {
        write("own.toml", "format = 1\nname = 'own'\nclauses = []").unwrap();
        ok("resurvey audit --private-zone private --lines-for bind");
        for (arguments, cause) in [
            ("--standard cab", "'cab' is no standard"),
            (
                "--standard own.toml",
                "own.toml: line 3: unknown field `clauses`",
            ),
            ("--standard own.toml --html own.toml", "is an input"),
            ("", "--standard"),
            (
                "--standard cabf --private-zone private --listen 0.0.0.0:5300",
                "--listen needs the address",
            ),
            (
                "--standard cabf --private-zone private --listen 192.0.2.1:5300",
                "not an address of this host",
            ),
        ] {
            refused(&format!("resurvey audit 127.0.0.1 {arguments}"), cause);
        }
    });
}
