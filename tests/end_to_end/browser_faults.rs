//! What the browser test says when the path, the visitor's set-up or the page around it is unusual.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::browser::{Browser, using};
use crate::support::lab::{UNBOUND, address_of, reconfigure, serve_with};
use crate::support::program::{Background, json, ok};
use crate::support::seal::{in_lab, in_lab_with};
use crate::support::visitor::{Ticket, Visitor, WEB, resolves};
use crate::support::{ZONE, unwrapped, wait_until};

const PLAIN: &str = "127.53.1.2";

fn page() -> String {
    format!("http://test.{ZONE}:8080/")
}

fn serve() -> Background {
    serve_with(&format!("--web {WEB}"))
}

fn stored_visits(count: usize) -> Vec<Value> {
    wait_until("the visits are stored", || {
        ok("resurvey export 2>&1 | grep -c network || true").trim() == count.to_string()
    });
    json("resurvey export")
}

/// The results of visits through a resolver, each from a network of its own. `fetch` makes the
/// fetches of the labels that resolved.
fn scripted(
    count: u32,
    resolver: &str,
    mut fetch: impl FnMut(Visitor, &Ticket, Vec<&String>),
) -> Vec<Value> {
    let visit = |_| {
        static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
        let number = NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        let visitor = Visitor {
            address: Ipv4Addr::from(0x7f64_0009 + (number << 8)),
            headers: "",
        };
        let ticket = visitor.start();
        let labels = ticket.labels.iter();
        let resolved = labels.filter(|label| resolves("127.0.0.1", resolver, label));
        fetch(visitor, &ticket, resolved.collect());
        visitor.finish(&ticket)
    };
    (0..count).map(visit).collect()
}

fn fetch_all(visitor: Visitor, ticket: &Ticket, labels: Vec<&String>) {
    for label in labels {
        visitor.fetch(ticket, label);
    }
}

/// Fetches a label while the visitor's network has all the connections that it may have.
fn fetch_at_the_limit(visitor: Visitor, ticket: &Ticket, labels: &[&String]) {
    let _idle = Vec::from_iter((0..128).map(|_| visitor.connect().unwrap()));
    for label in labels {
        visitor.fetch(ticket, label);
    }
}

fn faults_protect_nobody(count: u32) {
    let _server = serve();
    let mut random = fastrand::Rng::with_seed(1);
    let check = |fault: &str, results: Vec<Value>| {
        let with = |protection: Value| {
            results
                .iter()
                .filter(|one| one["protection"] == protection)
                .count()
        };
        println!(
            "{fault}: {} unprotected, {} null",
            with(json!("unprotected")),
            with(Value::Null)
        );
        assert!(
            with(json!("protected")) == 0 && with(Value::Null) > 0,
            "{fault}"
        );
    };
    let filtered = scripted(count, PLAIN, |visitor, ticket, mut labels| {
        let keyword = format!("{:x}", random.u8(..));
        labels.retain(|label| !label.contains("forged") && !label.contains(&keyword));
        fetch_all(visitor, ticket, labels);
    });
    check("a keyword filter", filtered);
    let limited = scripted(count, PLAIN, |visitor, ticket, mut labels| {
        let late = labels.split_off(random.usize(..labels.len()));
        fetch_all(visitor, ticket, labels);
        fetch_at_the_limit(visitor, ticket, &late);
    });
    check("our own limit", limited);
    ok(
        "nft 'table ip t { chain c { type filter hook input priority 0; \
        tcp dport 8080 tcp flags == syn numgen random mod 10 < 3 reject with tcp reset; }; }'",
    );
    // One visit in 260,000 passes for protected under these resets.
    check("resets", scripted(count, PLAIN, fetch_all));
}

#[test]
fn no_fault_makes_a_visitor_protected() {
    in_lab(|| {
        faults_protect_nobody(20);
        let _server = serve();
        ok("nft delete table ip t");
        let unlucky = scripted(1, PLAIN, |visitor, ticket, labels| {
            let is_honest = |label: &&String| resolves("127.0.0.1", UNBOUND, label);
            let (honest, forged): (Vec<_>, Vec<_>) = labels.into_iter().partition(is_honest);
            fetch_all(visitor, ticket, honest);
            fetch_at_the_limit(visitor, ticket, &forged);
        });
        let explanation = unlucky[0]["explanation"].as_str().unwrap();
        assert!(unlucky[0]["protection"].is_null() && explanation.contains("too many requests"));
    });
}

#[test]
#[ignore = "takes some minutes; docs/testing.md has the command"]
fn a_thousand_visits_get_no_false_verdict() {
    in_lab(|| {
        for resolver in [UNBOUND, "127.53.1.7", "127.53.1.9", "127.53.1.10"] {
            let _server = serve();
            let mut browser = Browser::start(&using(&[resolver]), "");
            let mut times = Vec::from_iter((0..100).filter_map(|_| {
                let start = Instant::now();
                let told = browser.take_test(&page()).0;
                let time = start.elapsed();
                // All come from one network, which may make 60 visits and then one a second.
                std::thread::sleep(Duration::from_millis(450).saturating_sub(time));
                (told == "protected" && time < Duration::from_secs(5)).then_some(time)
            }));
            times.sort();
            println!(
                "{resolver}: {} protected, median {:?}",
                times.len(),
                times.get(50)
            );
            assert!(times.len() >= 99);
        }
        faults_protect_nobody(1000);
    });
}

#[test]
fn two_outgoing_addresses_are_no_second_resolver() {
    in_lab(|| {
        let _server = serve();
        for (name, address) in [
            ("unbound-iterator", PLAIN),
            ("unbound-permissive", "127.53.1.3"),
        ] {
            reconfigure(name, |lines| {
                lines.push("outgoing-interface: 127.53.9.2".into())
            });
            let mut browser = Browser::start(&using(&[address]), "");
            for _ in 0..8 {
                let (told, words) = browser.take_test(&page());
                assert!(
                    told == "unprotected" && words.contains("127.53.9.2"),
                    "{words}"
                );
            }
        }
        assert!(
            stored_visits(16)
                .iter()
                .all(|visit| visit["causes"] == json!([]))
        );
    });
}

#[test]
fn a_resolver_that_takes_unsigned_answers_is_partial() {
    in_lab_with("validators", || {
        let _server = serve();
        let place = using(&[&address_of("resolved-validating")]);
        let (told, words) = Browser::start(&place, "").take_test(&page());
        assert!(told == "partial" && words.contains("left out"), "{words}");
        let visit = &stored_visits(1)[0];
        assert_eq!(
            json!([visit["causes"], visit["forgeries_delivered"]]),
            json!([["accepts-some-forgeries"], ["missing-signature"]])
        );
    });
}

#[test]
fn a_visitor_with_only_ipv6_behind_dns64_gets_a_verdict() {
    in_lab(|| {
        // The server listens where NAT64 would take connections for it, and not on IPv4.
        ok("ip address add 64:ff9b::127.53.0.53 dev lo nodad; ip address add 2001:db8::9 dev lo nodad
            ip -6 route add default dev lo");
        let _server = serve_with("--web '[64:ff9b::7f35:35]:8080' --web-address 127.53.0.53");
        for (name, modules, expected) in [
            ("unbound", "dns64 validator iterator", "protected"),
            ("unbound-iterator", "dns64 iterator", "unprotected"),
        ] {
            reconfigure(name, |lines| {
                lines.push(format!("module-config: \"{modules}\""))
            });
            let (told, words) = Browser::start(&using(&[&address_of(name)]), "").take_test(&page());
            assert_eq!(told, expected, "{words}");
        }
    });
}

#[test]
fn behind_a_proxy_the_verdict_is_the_proxys() {
    in_lab(|| {
        let _server = serve();
        for (port, resolver, own, settings, expected) in [
            (3128, UNBOUND, PLAIN, "DisableViaHeader Yes", "protected"),
            (3129, PLAIN, UNBOUND, "", "unprotected"),
        ] {
            std::fs::write(
                "proxy.conf",
                format!("Listen 127.0.0.1\nPort {port}\n{settings}\n"),
            )
            .unwrap();
            let proxy = Background::start(&format!(
                "{} tinyproxy -d -c proxy.conf",
                using(&[resolver])
            ));
            wait_until("the proxy listens", || {
                ok("ss -Hlnt").contains(&format!(":{port}"))
            });
            let mut browser =
                Browser::start(&using(&[own]), &format!("--proxy-server=127.0.0.1:{port}"));
            let (told, words) = browser.take_test(&page());
            assert!(
                told == expected && words.contains("the proxy's result"),
                "{words}{}",
                proxy.said()
            );
        }
        assert!(
            stored_visits(2)
                .iter()
                .all(|visit| visit["causes"] == json!(["web-proxy"]))
        );
    });
}

#[test]
fn only_what_is_known_is_said_and_a_restart_splits_no_day() {
    in_lab(|| {
        let server = serve();
        let mut browser = Browser::start(
            &using(&[UNBOUND]),
            "'--host-resolver-rules=MAP *-3.test.* 127.53.9.9'",
        );
        let silent = TcpListener::bind("127.53.9.9:8080").unwrap();
        let (told, words) = browser.take_test(&page());
        assert!(
            told == "null" && words.contains("too long") && !words.contains("blocker"),
            "{words}"
        );
        stored_visits(1);
        drop(silent);

        let holding = TcpListener::bind("127.53.9.9:8080").unwrap();
        browser.open(&page());
        let held = holding.accept().unwrap();
        drop(server);
        let _server = serve();
        drop((holding, held));
        let (told, words) = browser.result();
        assert!(told == "null" && words.contains("restarted"), "{words}");

        Browser::start(&using(&[UNBOUND]), "").take_test(&page());
        let day = |time: &Value| time.as_str().unwrap()[..10].to_owned();
        let today = day(&json!(ok("date -u +%F")));
        if day(&json("resurvey runs")[0]["started"]) == today {
            assert_eq!(stored_visits(2)[1]["protection"], "protected");
        }

        browser.call("Network.enable", json!({}));
        browser.call("Network.setBlockedURLs", json!({"urls": ["*/test.js"]}));
        browser.open(&page());
        let card = browser.evaluate("document.querySelector('section').innerText");
        assert!(card.as_str().unwrap().contains("has not started"), "{card}");
    });
}

#[test]
fn a_visit_without_a_verdict_does_not_cancel_the_ten_minute_rule() {
    in_lab(|| {
        let _server = serve();
        let blocking = "'--host-resolver-rules=MAP *-3.test.* ~NOTFOUND'";
        for (resolver, flags, expected) in [
            (PLAIN, "", "unprotected"),
            (UNBOUND, blocking, "null"),
            (UNBOUND, "", "protected"),
        ] {
            let (told, words) = Browser::start(&using(&[resolver]), flags).take_test(&page());
            assert!(
                told == expected && words.contains("ad blocker") == (told == "null"),
                "{words}"
            );
        }
        wait_until("all three count", || {
            json("resurvey report")[0]["inside"][0]["results"] == 3
        });
        assert_eq!(json("resurvey report")[0]["inside"][0]["unprotected"], 1);
        for command in ["report", "report --since 2020", "report --html -"] {
            assert!(
                unwrapped(&ok(&format!("resurvey {command}"))).contains("within ten minutes"),
                "{command}"
            );
        }
    });
}

#[test]
fn a_phone_shows_the_verdict_and_is_not_widened() {
    in_lab(|| {
        let contact = format!("https://example.net/{}", "a".repeat(150));
        ok(&format!(
            "sed -i '/^contact/d; 1i contact = \"{contact}\"' $LAB_DIR/zone/zone.toml"
        ));
        let _server = serve();
        let mut browser = Browser::start(&using(&[PLAIN]), "");
        let phone = json!({"width": 320, "height": 400, "deviceScaleFactor": 1, "mobile": true});
        browser.call("Emulation.setDeviceMetricsOverride", phone);
        browser.take_test(&page());
        assert_eq!(
            browser.evaluate("document.querySelector('footer').innerText"),
            contact
        );
        assert_eq!(
            browser.evaluate("document.documentElement.scrollWidth"),
            320
        );
        let is_seen = "const { top, bottom } = box.querySelector('h2').getBoundingClientRect(); top >= 0 && bottom <= innerHeight";
        browser.evaluate("box.querySelector('button').scrollIntoView()");
        assert_eq!(browser.evaluate(is_seen), false);
        browser
            .evaluate("box.querySelector('button').focus(); box.querySelector('button').click()");
        assert_eq!(browser.result().0, "unprotected");
        assert_eq!(browser.evaluate(is_seen), true);
    });
}

#[test]
fn the_script_works_as_a_module_in_a_shadow_root_and_under_require_corp() {
    in_lab(|| {
        let _server = serve();
        let source = format!("{}test.js", page());
        let classic = format!("<div id=place><script src='{source}'></script></div>");
        let ways = [
            ("Cross-Origin-Embedder-Policy: require-corp\r\n", classic),
            (
                "",
                format!("<div id=place><script type=module src='{source}'></script></div>"),
            ),
            (
                "",
                format!(
                    "<div id=host></div><script>const place = document.createElement('div'); place.id = 'place'; \
                 place.append(Object.assign(document.createElement('script'), {{src: '{source}'}})); \
                 host.attachShadow({{mode: 'open'}}).append(place)</script>"
                ),
            ),
        ];
        let mut browser = Browser::start(&using(&[UNBOUND]), "");
        for (port, (header, body)) in (8000..).zip(ways) {
            let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
            let response = format!(
                "HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n{header}\r\n<!DOCTYPE html>{body}<p>Below</p>"
            );
            std::thread::spawn(move || {
                for mut connection in listener.incoming().flatten() {
                    _ = connection.read(&mut [0; 4096]);
                    _ = connection.write_all(response.as_bytes());
                }
            });
            assert_eq!(
                browser.take_test(&format!("http://127.0.0.1:{port}/")).0,
                "protected",
                "{body}"
            );
            let is_in_place_and_styled =
                "box.parentNode.id == 'place' && getComputedStyle(box).borderLeftWidth == '5px'";
            wait_until(&body, || browser.evaluate(is_in_place_and_styled) == true);
        }
    });
}
