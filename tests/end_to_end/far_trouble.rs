//! Trouble in one network, or with one host, must not stop a survey or go unsaid.

use std::collections::HashMap;
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use serde_json::Value;

use crate::support::network::{Host, MockNetwork, one_in, survey};
use crate::support::program::{Background, json, ok};
use crate::support::seal::sealed;
use crate::support::{side_by_side, wait_until};

const CONTROL: Ipv4Addr = Ipv4Addr::new(127, 9, 0, 1);

/// A network whose hosts are told whether the trouble has begun, and the switch that begins it.
fn with_switch(
    hosts: impl Fn(Ipv4Addr, bool) -> Host + Send + 'static,
) -> (MockNetwork, Arc<AtomicBool>) {
    let switch = Arc::new(AtomicBool::new(false));
    let has_begun = switch.clone();
    (
        MockNetwork::start(move |address| hosts(address, has_begun.load(Relaxed))),
        switch,
    )
}

fn report() -> Value {
    json("resurvey report").remove(0)
}

#[track_caller]
fn assert_caveat(words: &str) {
    let caveats = report()["caveats"].to_string();
    assert!(caveats.contains(words), "{caveats}");
}

/// 127.1.32.0/19 is full of resolvers, and starts to block. Elsewhere one address in `others` is one.
fn a_dense_network_blocks(others: u32, flags: &str, warning: &str) {
    let is_dense = |address: Ipv4Addr| address.octets()[2] / 32 == 1;
    let (network, switch) = with_switch(move |address, blocks| match address {
        CONTROL => Host::Resolver,
        _ if is_dense(address) && blocks => Host::Silent,
        _ if is_dense(address) => Host::Resolver,
        _ => one_in(others)(address),
    });
    let mut running = Background::start(&survey(&format!(
        "127.1.0.0/17 --no-grade --skip-checks --rate 2k --wait 1 {flags}"
    )));
    network.wait_for_packets(8000);
    switch.store(true, Relaxed);
    assert_eq!(running.wait(), Some(0), "{}", running.said());
    assert!(running.said().contains(warning), "{}", running.said());
    assert_caveat("127.1.32.0/19 gave no answer");
    let report = report();
    assert_eq!(report["counters"]["rewinds"], 0, "{}", running.said());
    assert!(report["coverage"]["high"].as_f64() < Some(0.6), "{report}");

    let mut asked = HashMap::<_, usize>::new();
    for packet in network
        .packets()
        .iter()
        .filter(|packet| is_dense(packet.to))
    {
        *asked.entry(packet.to).or_default() += 1;
        assert!(packet.look.is_none());
    }
    assert!(asked.len() == 8192 && asked.values().sum::<usize>() < 8192 + 250);
}

#[test]
fn a_network_that_blocks_is_told_from_an_outage_by_the_named_control() {
    sealed(|| {
        a_dense_network_blocks(
            1,
            "--control 127.9.0.1",
            "127.1.32.0/19 has stopped answering, while",
        )
    });
}

#[test]
fn a_network_that_blocks_is_told_from_an_outage_by_a_few_other_responders() {
    sealed(|| a_dense_network_blocks(500, "", "127.1.32.0/19 has stopped answering, while"));
}

#[test]
fn a_network_that_blocks_does_not_stop_a_survey_that_has_found_no_other() {
    sealed(|| a_dense_network_blocks(1, "", "No other network has answered yet"));
}

#[test]
fn a_named_control_that_dies_gives_way_to_the_responders() {
    sealed(|| {
        let (network, switch) = with_switch(|address, has_died| match address {
            CONTROL if has_died => Host::Silent,
            CONTROL => Host::Resolver,
            _ => one_in(1000)(address),
        });
        let flags = "--no-grade --skip-checks --rate 1k --wait 1 --control 127.9.0.1";
        let mut running = Background::start(&survey(&format!("127.1.0.0/18 {flags}")));
        network.wait_for_packets(5000);
        switch.store(true, Relaxed);
        assert_eq!(running.wait(), Some(0), "{}", running.said());
        assert!(
            running.said().contains("127.9.0.1 has stopped answering"),
            "{}",
            running.said()
        );
        assert_eq!(report()["funnel"]["responders"]["count"], 17);
    });
}

#[test]
fn a_survey_whose_few_responders_have_gone_can_be_resumed() {
    sealed(|| {
        let (network, switch) = with_switch(|address, have_gone| match have_gone {
            true => Host::Silent,
            false => one_in(1000)(address),
        });
        // This order finds eight in time. Under four lose too few controls to cause a pause.
        let mut running = Background::start(&survey(
            "127.1.0.0/18 --no-grade --skip-checks --rate 1k --wait 1 --seed 11",
        ));
        network.wait_for_packets(5000);
        running.signal("INT");
        running.wait();
        switch.store(true, Relaxed);
        ok("resurvey survey --resume --rate 2k");
        assert_eq!(report()["funnel"]["probed"]["count"], 16_384);
        assert_caveat("The hosts that served as controls stopped answering");
        assert!(report()["coverage"]["low"].as_f64() < Some(0.1));
    });
}

#[test]
fn hosts_that_are_cut_off_during_grading_are_counted() {
    sealed(|| {
        let _network = MockNetwork::by_packet(|packet| match packet.to.octets()[2] {
            2 if !packet.is_probe => Host::Silent,
            _ => one_in(8)(packet.to),
        });
        let _server = Background::serve("");
        ok(&survey("127.1.0.0/22 --skip-checks --wait 1 --timeout 0.5"));
        assert_caveat("32 responders were left without a verdict");
        assert_caveat("not among the graded");
        assert_eq!(report()["funnel"]["graded"]["count"], 128 - 32);
        assert_caveat("127.1.2.0/24 (32)");
    });
}

#[test]
fn a_host_that_never_stops_replying_does_not_delay_the_end() {
    sealed(|| {
        let network = MockNetwork::start(one_in(8));
        let flags = "--no-grade --skip-checks --rate 1k --wait 1";
        let mut running = Background::start(&survey(&format!("127.1.0.0/21 {flags}")));
        network.wait_for_packets(100);
        let first = network
            .packets()
            .into_iter()
            .find(|packet| one_in(8)(packet.to) == Host::Resolver)
            .unwrap();
        let flooder = UdpSocket::bind((first.to, 0)).unwrap();
        wait_until("the survey ends", || {
            flooder
                .send_to(&first.id.to_be_bytes(), first.from)
                .unwrap();
            std::thread::sleep(Duration::from_millis(20));
            running.has_ended()
        });
        // Each round of waiting for the flood to end would cost a control.
        let counters = &report()["counters"];
        assert!(counters["duplicates"].as_u64() > Some(10), "{counters}");
        assert!(
            counters["controls_sent"].as_u64() <= Some(2048 / 150 + 3),
            "{counters}"
        );
    });
}

#[test]
fn slow_hosts_do_not_pause_a_survey() {
    sealed(|| {
        let _network = MockNetwork::start(|address| match address.to_bits() % 24 {
            1 => Host::RepliesAfter(Duration::from_secs(4)),
            9 | 17 => Host::Resolver,
            _ => Host::Silent,
        });
        let said = ok(&survey(
            "127.1.0.0/19 --no-grade --skip-checks --rate 1k --wait 1 --give-up-after 10 2>&1",
        ));
        assert!(!said.contains("Paused"), "{said}");
    });
}

#[test]
fn a_host_that_serves_as_a_control_keeps_its_duplicates() {
    sealed(|| {
        let _network = MockNetwork::start(|address| match one_in(512)(address) {
            Host::Resolver => Host::Repeats(20),
            silent => silent,
        });
        ok(&survey(
            "127.1.0.0/20 --no-grade --skip-checks --rate 2k --wait 1",
        ));
        assert!(report()["counters"]["controls_sent"].as_u64() > Some(8));
        let rows = json("resurvey export");
        assert!(
            rows.len() == 8 && rows.iter().all(|row| row["duplicates"] == 19),
            "{rows:?}"
        );
    });
}

#[test]
fn a_clock_that_is_set_back_costs_no_log_and_no_round() {
    let faked = "LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketimeMT.so.1) FAKETIME_TIMESTAMP_FILE=$PWD/offset \
                 FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1";
    let set_clock = |offset: &str| drop(ok(&format!("echo {offset} > next && mv next offset")));
    sealed(move || {
        set_clock("+0");
        // One server's clock is set back with the survey's, and the other's is not.
        let servers = [("127.53.0.53", faked), ("127.53.0.54", "")];
        drop(Background::serve(""));
        let _servers = servers.map(|(address, clock)| {
            let server = Background::start(&format!(
                "env {clock} resurvey serve --listen {address} --db {address}.db"
            ));
            server.wait_for("Serving");
            server
        });
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        let network = MockNetwork::by_packet(move |packet| {
            let host = one_in(8)(packet.to);
            if host == Host::Resolver && packet.is_probe {
                let query = crate::support::network::query_for_server(packet, &[0, 0]);
                sender.send_to(&query, "127.53.0.54:53").unwrap();
            }
            host
        });
        let scan = survey("127.1.0.0/21 --no-grade --skip-checks --rate 500 --wait 1");
        let mut running = Background::start(&format!("env {faked} {scan}"));
        ok("echo 127.1.0.2 > list");
        let watch = Background::start(&format!(
            "env {faked} resurvey watch --list list --every 3s --timeout 0.1 --db watch.db"
        ));
        network.wait_for_packets(800);
        set_clock("-1h");
        assert_eq!(running.wait(), Some(0), "{}", running.said());
        side_by_side(servers, |(address, _)| {
            ok(&format!("resurvey prune --server-db {address}.db"));
            let report = json(&format!("resurvey report --server-db {address}.db")).remove(0);
            assert_eq!(
                report["funnel"]["seen_at_server"]["count"], 256,
                "{address}"
            );
        });
        let rounds = || json("resurvey runs --db watch.db").len();
        let before = rounds();
        wait_until("there are more rounds", || rounds() > before + 1);
        drop(watch);
    });
}
