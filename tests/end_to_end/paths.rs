//! What happens between us and a healthy resolver: limits, firewalls and diversions.

use std::time::Instant;

use serde_json::{Value, json};

use crate::support::ZONE;
use crate::support::hosts::{tcp_relay, udp_host};
use crate::support::lab::{SERVER, UNBOUND, address_of, reconfigure};
use crate::support::program::{json, ok, run};
use crate::support::seal::{in_lab, in_lab_with};

fn grade(resolver: &str, flags: &str) -> Value {
    json(&format!("resurvey grade {resolver} --zone {ZONE} {flags}")).remove(0)
}

fn firewall(hook: &str, rule: &str) {
    ok(&format!(
        "nft 'table ip test; delete table ip test; table ip test {{ chain only {{ {hook}; {rule}; }}; }}'"
    ));
}

#[test]
fn a_rate_limit_costs_no_letter_and_no_check() {
    in_lab_with("protection", || {
        let comparable = |graded: &Value| {
            let mut checks = graded["checks"].clone();
            checks["egress"].take();
            checks["bogus"]
                .as_object_mut()
                .unwrap()
                .values_mut()
                .for_each(|kind| _ = kind["ede"].take());
            json!([graded["ddd"], graded["protection"], checks])
        };
        let unlimited = comparable(&grade(UNBOUND, "--extended"));

        // As Pi-hole does, though in a shorter window.
        // The clock starts at the first refusal, so that even a slow grade meets the limit.
        let mut started: Option<Instant> = None;
        let mut used = (0, 0);
        udp_host("127.53.2.1", move |request| {
            let window = started.map_or(0, |started| started.elapsed().as_secs() / 2);
            used = (window, if used.0 == window { used.1 + 1 } else { 1 });
            request.reply(&if used.1 > 10 {
                started.get_or_insert_with(Instant::now);
                request.with_flags([0x81, 0x85])
            } else {
                request.ask(UNBOUND)
            });
        });
        tcp_relay("127.53.2.1", UNBOUND);
        reconfigure("dnsdist-truncating", |lines| {
            lines.retain(|line| !line.contains("TCAction"));
            lines.push("addAction(MaxQPSIPRule(20), DropAction())".into());
        });
        let limited = [
            "127.53.2.1".into(),
            address_of("dnsdist-truncating"),
            address_of("unbound-rate-limited"),
        ];
        let graded = json(&format!(
            "resurvey grade {} --zone {ZONE} --extended",
            limited.join(" ")
        ));
        for graded in &graded {
            assert_eq!(comparable(graded), unlimited, "{}", graded["resolver"]);
        }
        assert_eq!(graded[0]["causes"], json!(["rate-limited"]));
    });
}

#[test]
fn what_the_path_does_is_named() {
    in_lab(|| {
        a_send_that_this_hosts_firewall_refuses_is_an_error();
        a_reply_from_elsewhere_is_named_with_its_address();
        a_pool_that_goes_by_the_port_shows_all_its_servers();
        an_interceptor_is_noticed();
    });
}

fn a_send_that_this_hosts_firewall_refuses_is_an_error() {
    firewall(
        "type filter hook output priority 0",
        "ip daddr 127.53.1.7 drop",
    );
    let output = run("resurvey grade 127.53.1.7");
    assert_eq!((output.status, &*output.stdout), (Some(2), ""));
    assert!(
        output.stderr.contains("its own firewall"),
        "{}",
        output.stderr
    );
}

fn a_reply_from_elsewhere_is_named_with_its_address() {
    udp_host("127.53.2.1", |request| {
        request.reply_from("127.53.2.9:53", &request.ask(UNBOUND))
    });
    let graded = grade("127.53.2.1", "--timeout 0.5");
    assert_eq!(
        [&graded["protection"], &graded["causes"]],
        [&Value::Null, &json!(["reply-from-elsewhere"])]
    );
    assert!(
        graded["advice"][0]["seen"]
            .as_str()
            .unwrap()
            .contains("127.53.2.9")
    );
}

fn a_pool_that_goes_by_the_port_shows_all_its_servers() {
    firewall(
        "type nat hook output priority 0",
        "ip daddr 127.53.2.2 dnat to jhash th sport mod 2 map { 0 : 127.53.1.1, 1 : 127.53.1.2 }",
    );
    let graded = json(&format!(
        "resurvey grade {} --zone {ZONE}",
        "127.53.2.2 ".repeat(20)
    ));
    let partial = graded
        .iter()
        .filter(|graded| graded["protection"] == "partial");
    assert!(partial.count() >= 17);
}

fn an_interceptor_is_noticed() {
    assert_eq!(grade("127.53.1.7", "")["causes"], json!([]));
    firewall(
        "type nat hook output priority 0",
        &format!("ip saddr 127.0.0.1 ip daddr {{ 127.53.1.7, {SERVER} }} dnat to 127.53.1.2"),
    );
    assert_eq!(
        grade("127.53.1.7", "")["causes"],
        json!(["intercepted", "validation-off"])
    );
}
