//! Every case of protection, against real resolvers.

use serde_json::json;

use crate::protection::{grade, in_zone};
use crate::support::lab::{Row, address_of, table};
use crate::support::seal::in_lab_with;
use crate::support::{case, side_by_side};

/// The lab's resolver for each row of the cases, and its descriptor if that is steady.
pub const SET_UPS: [(&str, Option<&str>); 29] = [
    ("unbound", Some("Validator")),
    ("bind", Some("Partial Validator(SlowBig)")),
    ("unbound-iterator", Some("DNSSEC Aware")),
    ("unbound-permissive", Some("Partial Validator(Permissive)")),
    ("powerdns-default", Some("Partial Validator(SlowBig)")),
    ("dnsmasq", Some("Partial DNSSEC Aware(SlowBig)")),
    ("dnsmasq-to-default", Some("Partial DNSSEC Aware(SlowBig)")),
    ("dnsmasq-to-off", Some("NOTDNSSEC")),
    ("dnsmasq-validating-off", Some("NAR")),
    ("dnsmasq-512", Some("NOTDNSSEC")),
    ("dnsmasq-filtering", Some("NAR")),
    ("resolved", Some("NOTDNSSEC")),
    ("resolved-validating", Some("Validator")),
    ("smartdns", Some("NOTDNSSEC")),
    ("dnsdist-pool", None),
    ("dnsdist-truncating", Some("NOTDNSSEC")),
    ("unbound-old-key", Some("NAR")),
    ("powerdns-old-key", Some("NOTDNSSEC")),
    ("unbound-fast-clock", Some("NAR")),
    ("unbound-rate-limited", Some("Validator")),
    ("unbound-dns64", Some("Validator")),
    ("unbound-512-path", Some("NOTDNSSEC")),
    (
        "bind-no-upstream-tcp",
        Some("Partial Validator(DNAME,SlowBig)"),
    ),
    // Its descriptor has a test of its own, since one in a thousand may be wrong.
    ("unbound-lossy", None),
    ("bind-accepting-expired", Some("Partial Validator(SlowBig)")),
    ("unbound-without-dates", Some("Validator")),
    ("dnsmasq-without-dates", None),
    ("dnsmasq-two-upstreams", None),
    ("knot-blanking-txt", None),
];

/// Each grade of these waits for many timeouts, so two of their rounds run at once.
const SLOW: [&str; 3] = ["smartdns", "bind-no-upstream-tcp", "dnsmasq-without-dates"];

fn every_case_holds_ten_times_in_a_row(names: &str) {
    let cases = table(&case("protection.tsv"));
    assert_eq!(cases.len(), SET_UPS.len());
    let (races, others): (Vec<_>, Vec<_>) =
        (cases.iter().zip(SET_UPS)).partition(|(_, (name, _))| *name == "dnsmasq-two-upstreams");
    let hold = |(case, (name, descriptor)): (&Row, (&str, Option<&str>))| {
        let check = |round| {
            let graded = &grade(&address_of(name), names)[0];
            let causes = graded["causes"].as_array().unwrap();
            let has_cause = match &*case["cause"] {
                "none" => causes.is_empty(),
                "-" => true,
                cause => causes.contains(&json!(cause)),
            };
            // dnsmasq takes a DNAME over TCP for bogus, and smartdns fails on a large TXT.
            let may_fail_tests =
                ["dnsmasq-512", "dnsmasq-without-dates", "smartdns"].contains(&name);
            assert!(
                graded["protection"] == case["protection"]
                    && has_cause
                    && (may_fail_tests || !causes.contains(&json!("failed-tests")))
                    && descriptor.is_none_or(|descriptor| graded["descriptor"] == descriptor),
                "{}, round {round}: {graded:#}",
                case["set-up"]
            );
        };
        let lanes = if SLOW.contains(&name) { 2 } else { 1 };
        side_by_side(1..=lanes, |first| {
            (first..=10).step_by(lanes).for_each(check)
        });
    };
    side_by_side(others, hold);
    // The validator must win a race of dnsmasq's upstreams, so it is not kept busy with the other
    // forwarders meanwhile. Public domains give it no head start.
    if !names.is_empty() {
        races.into_iter().for_each(hold);
    }
}

#[test]
fn every_case_holds_under_a_zone() {
    in_lab_with("protection", || {
        every_case_holds_ten_times_in_a_row(&in_zone())
    });
}

#[test]
fn every_case_holds_with_public_names() {
    in_lab_with("protection", || every_case_holds_ten_times_in_a_row(""));
}
