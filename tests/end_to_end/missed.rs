//! The estimate of coverage, against networks whose loss is known.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Mutex;

use serde_json::Value;

use crate::support::network::{Host, MockNetwork, Packet, survey};
use crate::support::program::{Background, json};
use crate::support::seal::sealed;
use crate::support::side_by_side;

const RESPONDERS: f64 = 8192.0;
const KINDS: [&str; 7] = [
    "none",
    "upstream",
    "first-packet",
    "late",
    "one-network",
    "steady",
    "replies",
];

/// The second byte of an address has the kind of loss and the seed. In each /17, one address in four
/// is a resolver.
fn network() -> MockNetwork {
    let known = Mutex::new(HashMap::new());
    MockNetwork::by_packet(move |packet: Packet| {
        let [_, number, block, host] = packet.to.octets();
        if host % 4 != 1 || number < 100 {
            return Host::Silent;
        }
        // A packet's fate does not depend on the timing, so the same seed gives the same result.
        let is_first = *known.lock().unwrap().entry(packet.to).or_insert(packet.id) == packet.id;
        let is_control = packet.is_probe && !is_first;
        let mut hasher = DefaultHasher::new();
        (packet.to, packet.look, is_control).hash(&mut hasher);
        let is_lost = |percent| hasher.finish() % 100 < percent;
        match KINDS[usize::from(number - 100) / 10] {
            // A forwarder that has answered has the probe's name in its cache.
            "upstream" if is_lost(30) && !is_control => Host::Silent,
            "first-packet" if is_lost(30) && is_first => Host::Silent,
            // The reply comes when the survey has ended.
            "late" if (packet.to.to_bits() / 4).is_multiple_of(12) => Host::Loses(usize::MAX),
            "one-network" if block / 32 == 2 && is_lost(80) => Host::Silent,
            "steady" if is_lost(10) => Host::Silent,
            "replies" if is_lost(20) => Host::Loses(usize::MAX),
            _ => Host::Resolver,
        }
    })
}

/// Surveys one kind's network. Returns whether the interval held the true coverage, and the report.
fn survey_kind(kind: &str, seed: usize) -> (bool, Value) {
    let number = 100 + 10 * KINDS.iter().position(|&other| other == kind).unwrap() + seed;
    let flags = "--no-grade --skip-checks --rate 1k --fixed-rate --wait 1 --server-db resurvey.db";
    let report = json(&survey(&format!(
        "127.{number}.0.0/17 --seed {number} --db {number}.db {flags}"
    )))
    .remove(0);
    let truth = report["funnel"]["responders"]["count"].as_f64().unwrap() / RESPONDERS;
    let [low, estimate, high] =
        ["low", "estimate", "high"].map(|key| report["coverage"][key].as_f64().unwrap());
    println!(
        "{kind}: {truth:.3} in {low:.3} {estimate:.3} {high:.3} {}",
        report["coverage"]["networks"]
    );
    // A network that loses four packets in five can pass for one that blocks the survey.
    let wide_because = report["coverage"]["wide_because"].as_str();
    let may_be_wide = |reason: &str| kind == "one-network" && reason.contains("stopped answering");
    assert!(wide_because.is_none_or(may_be_wide), "{report}");
    ((low..=high).contains(&truth), report)
}

/// Each kind has a network of its own, since one thread cannot play all seven on a busy machine.
fn measured(kind: &str, check: impl FnOnce(&Value)) {
    sealed(|| {
        let _server = Background::serve("");
        let _network = network();
        let (is_inside, report) = survey_kind(kind, 0);
        assert!(is_inside, "{report}");
        check(&report);
    });
}

fn is_short(report: &Value) {
    assert!(report["coverage"]["high"].as_f64() < Some(0.93), "{report}");
}

#[test]
fn without_loss_the_interval_is_narrow() {
    measured("none", |report| {
        assert!(report["coverage"]["low"].as_f64() > Some(0.95), "{report}");
    });
}

#[test]
fn loss_behind_a_cache_is_measured() {
    measured("upstream", is_short);
}

#[test]
fn loss_of_first_packets_is_measured() {
    measured("first-packet", is_short);
}

#[test]
fn loss_of_replies_is_measured() {
    measured("replies", is_short);
}

#[test]
fn late_hosts_are_counted_from_the_servers_log() {
    measured("late", |report| {
        is_short(report);
        assert_eq!(
            report["coverage"]["known_missed"],
            report["funnel"]["lost"]["count"]
        );
    });
}

#[test]
fn the_network_that_loses_most_is_named() {
    measured("one-network", |report| {
        let caveats = report["caveats"].to_string();
        assert!(
            caveats.contains("greatest in 127.140.64.0/19")
                || report["coverage"]["wide_because"].is_string(),
            "{caveats}"
        );
    });
}

#[test]
fn steady_loss_is_blamed_on_no_network() {
    measured("steady", |report| {
        assert_eq!(report["coverage"]["networks"], serde_json::json!([]));
    });
}

#[test]
#[ignore = "takes ten minutes; docs/testing.md has the command"]
fn the_true_coverage_lies_in_the_interval_nine_times_in_ten() {
    sealed(|| {
        let _server = Background::serve("");
        let _network = network();
        side_by_side(KINDS, |kind| {
            let runs = Vec::from_iter((0..10).map(|seed| survey_kind(kind, seed)));
            assert!(runs.iter().filter(|run| run.0).count() >= 9, "{kind}");
            let narrow = runs
                .iter()
                .filter(|run| run.1["coverage"]["wide_because"].is_null());
            assert!(narrow.count() >= 8, "{kind}");
        });
    });
}
