//! The browser test: what real Chromium is told, and what strangers can do to its server.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::support::browser::{take_test, using};
use crate::support::lab::{SERVER, UNBOUND, serve_with};
use crate::support::program::{Background, json, ok, refused, run};
use crate::support::seal::{in_lab, sealed};
use crate::support::visitor::{Ticket, Visitor, WEB, resolves};
use crate::support::{ZONE, wait_until};

const PLAIN: &str = "127.53.1.2";

/// Makes cert.pem and key.pem, and returns the flag by which Chromium trusts that key.
fn make_certificate() -> String {
    let digest = ok(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem \
         -subj /CN=test -addext 'subjectAltName=DNS:test.{ZONE},DNS:*.test.{ZONE}' 2>/dev/null
         openssl pkey -in key.pem -pubout -outform der | openssl dgst -sha256 -binary | base64"
    ));
    format!("--ignore-certificate-errors-spki-list={}", digest.trim())
}

fn chromium_is_told_the_truth(flags: &str, page: impl Fn() -> String) {
    let _server = serve_with(&format!("--web {WEB} {flags}"));
    let start = |line: &str, address: &str| {
        let daemon = Background::start(line);
        wait_until("it answers", || {
            run(&format!("dig -r +tries=1 +timeout=1 @{address} {ZONE} SOA")).status == Some(0)
        });
        daemon
    };
    let _forwarders =
        [("127.53.6.1", UNBOUND), ("127.53.6.2", PLAIN)].map(|(address, upstream)| {
            let line = format!("dnsmasq -d -C /dev/null -R -h -z -a {address} -S {upstream}");
            start(&line, address)
        });
    ok(
        "mkdir default; sed '/^dnssec=/d; s/127.53.1.10/127.53.6.3/; s|^socket-dir=.*|socket-dir=default|' \
        $LAB_DIR/powerdns.conf > default/recursor.conf",
    );
    let _powerdns = start("pdns_recursor --config-dir=default", "127.53.6.3");

    for (resolvers, expected, named) in [
        (&[UNBOUND][..], "protected", UNBOUND),
        (&[PLAIN], "unprotected", PLAIN),
        (&["127.53.6.1"], "protected", UNBOUND),
        (&["127.53.6.2"], "unprotected", PLAIN),
        (&["127.53.6.3"], "unprotected", "127.53.6.3"),
        (&[UNBOUND, PLAIN], "unprotected", PLAIN),
    ] {
        let (told, page) = take_test(&using(resolvers), &page());
        let words = match expected {
            "protected" => format!("<li>{named}</li>"),
            _ => format!("<li>{named} <strong>let the forged answer through"),
        };
        assert!(
            told == expected && page.contains(&words),
            "{resolvers:?}: {page}"
        );
    }
    wait_until("the visits are stored", || {
        json("resurvey export").len() == 6
    });
    assert_eq!(json("resurvey export")[5]["causes"], json!(["falls-back"]));
}

#[test]
fn over_http() {
    in_lab(|| chromium_is_told_the_truth("", || format!("http://test.{ZONE}:8080/")));
}

#[test]
fn over_https() {
    in_lab(|| {
        let trust = make_certificate();
        let page = || format!("{trust} https://test.{ZONE}:8080/");
        chromium_is_told_the_truth("--tls-cert cert.pem --tls-key key.pem", page);
    });
}

#[test]
fn embedded_in_another_site() {
    in_lab(|| {
        let listener = std::net::TcpListener::bind("127.0.0.1:8000").unwrap();
        std::thread::spawn(move || {
            let page = format!(
                "<!DOCTYPE html><h1>Regulator</h1><script src='http://test.{ZONE}:8080/test.js'></script>"
            );
            for mut connection in listener.incoming().flatten() {
                _ = connection.read(&mut [0; 4096]);
                _ = write!(
                    connection,
                    "HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n{page}"
                );
            }
        });
        chromium_is_told_the_truth("", || "http://127.0.0.1:8000/".into());
    });
}

fn visitor(headers: &str) -> Visitor<'_> {
    Visitor {
        address: [127, 0, 0, 1].into(),
        headers,
    }
}

/// The status.
fn request(line: &str, headers: &str) -> u16 {
    visitor(headers).request(line).unwrap().0
}

/// An unprotected visit, whose resolver is at 127.7.7.7.
fn visit(headers: &str) -> Ticket {
    let ticket = visitor(headers).start();
    assert_eq!(
        request(
            &format!("GET /fetch/{}/{:032}", ticket.labels[0], 0),
            headers
        ),
        404
    );
    for label in &ticket.labels {
        assert!(resolves("127.7.7.7", SERVER, label));
        assert_eq!(visitor(headers).fetch(&ticket, label), Some(204));
    }
    assert_eq!(
        visitor(headers).finish(&ticket)["protection"],
        "unprotected"
    );
    ticket
}

#[test]
fn every_validator_refuses_only_the_addresses_of_a_forged_name() {
    in_lab(|| {
        std::fs::write(
            format!(
                "{}/zone/acme-challenge.txt",
                std::env::var("LAB_DIR").unwrap()
            ),
            "abc\n",
        )
        .unwrap();
        let _server = serve_with(&format!("--web {WEB}"));
        for validator in [UNBOUND, "127.53.1.7", "127.53.1.9", "127.53.1.10"] {
            let ticket = visitor("").start();
            let is_honest = |label: &&String| resolves("127.0.0.1", "127.53.1.4", label);
            let (good, forged): (Vec<_>, Vec<_>) = ticket.labels.iter().partition(is_honest);
            assert_eq!([good.len(), forged.len()], [8, 8]);
            assert!(
                !forged
                    .iter()
                    .skip(1)
                    .any(|label| resolves("127.0.0.1", validator, label))
            );
            let [good, forged] = [good[0], forged[0]].map(|label| format!("{label}."));
            for (start, kind, expected) in [
                ("unknown.", "A", "ANSWER: 0"),
                ("", "CAA", "ANSWER: 0"),
                (&forged, "CAA", "ANSWER: 0"),
                (&forged, "A", "SERVFAIL"),
                (&forged, "AAAA", "SERVFAIL"),
                (&good, "A", SERVER),
                (&good, "AAAA", "ANSWER: 0"),
                ("_acme-challenge.", "TXT", "\"abc\""),
            ] {
                let reply = ok(&format!("dig -r @{validator} {start}test.{ZONE} {kind}"));
                let is_validated = reply.contains(" ad;");
                assert!(
                    reply.contains(expected) && is_validated == (expected != "SERVFAIL"),
                    "{reply}"
                );
            }
        }
    });
}

#[test]
fn a_visit_counts_once_and_keeps_no_address() {
    sealed(|| {
        std::fs::write(
            "asn.csv",
            "network,asn,org\n198.51.100.0/24,64500,East Net\n",
        )
        .unwrap();
        let mut server = Background::serve(&format!(
            "--web {WEB} --trusted-proxy 127.0.0.0/8 --asn asn.csv"
        ));
        let ticket = visit("X-Forwarded-For: 203.0.113.9, 198.51.100.77, 127.0.0.2\r\n");
        assert_eq!(
            request(
                &format!("POST /result/{}/{}", ticket.token, ticket.secret),
                ""
            ),
            404
        );
        for _ in 0..55 {
            visit("X-Forwarded-For: [2001:db8:1:2::77]:4711\r\n");
        }
        let starts = (0..200).map(|_| request("POST /start", "X-Forwarded-For: 192.0.2.1\r\n"));
        assert!((60..200).contains(&starts.filter(|&status| status == 200).count()));
        assert_eq!(
            request("GET /", &format!("X-Long: {}\r\n", "x".repeat(17_000))),
            431
        );
        server.signal("TERM");
        assert_eq!(server.wait(), Some(0));

        let visits = json("resurvey export");
        let keys = ["network", "asn", "delivered_by"];
        assert_eq!(
            json!(keys.map(|key| &visits[0][key])),
            json!(["198.51.100.0/24", 64500, "127.7.7.0/24"])
        );
        assert_eq!(
            (visits.len(), &visits[50]["network"]),
            (51, &json!("2001:db8:1::/48"))
        );
        assert_eq!(json("resurvey report")[0]["inside"][0]["measured"], 2);
        let log = server.said();
        let warning = "first 50 visits from 2001:db8:1::/48 are recorded";
        assert_eq!(log.matches(warning).count(), 1, "{log}");
        let stored = ok("sqlite3 resurvey.db .dump") + &log;
        assert!(
            !["100.77", "::77", "127.7.7.7", "203.0.113"]
                .iter()
                .any(|text| stored.contains(text)),
            "{stored}"
        );

        let _server = Background::serve(&format!("--web {WEB} --db other.db"));
        visit("X-Forwarded-For: 198.51.100.77\r\n");
        wait_until("it is stored", || {
            run("resurvey export --db other.db")
                .stdout
                .contains("\"network\":\"127.")
        });
    });
}

#[test]
fn one_network_cannot_hold_every_connection_and_bad_flags_are_named() {
    sealed(|| {
        let _server = Background::serve(&format!("--web {WEB}"));
        let idle = Vec::from_iter((0..200).map(|_| TcpStream::connect(WEB).unwrap()));
        assert_eq!(idle.last().unwrap().read(&mut [0]).unwrap(), 0);
        assert!(
            ok(&format!(
                "curl -sSf --noproxy '*' --interface 127.9.9.9 http://{WEB}/"
            ))
            .contains("/test.js")
        );

        make_certificate();
        let serve = "resurvey serve --listen 127.0.0.1:5300 --web";
        refused(&format!("{serve} {WEB}"), "already in use");
        refused(&format!("{serve} '[::]:81'"), "--web-address");
        refused(
            &format!("{serve} 127.0.0.1:81 --tls-cert key.pem --tls-key key.pem"),
            "key.pem holds no certificate",
        );
    });
}
