//! A bad day on the network: a survey must find what is there, or say that it has not.

use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::support::machine::Machine;
use crate::support::network::{
    Host, MockNetwork, PORT, addresses, assert_all_graded, one_in, survey,
};
use crate::support::program::{Background, json, ok, run};
use crate::support::seal::{in_lab_with, sealed};
use crate::support::{ZONE, unwrapped, wait_until, wait_up_to};

const SCANNED: &str = "100.64.0.0/20";
const GRADED: &str = "100.64.0.0/24";

/// One test for each sender.
macro_rules! with_both_senders {
    ($($test:ident),+) => {$(
        mod $test {
            #[test]
            fn socket() {
                super::sealed(|| super::$test("socket"));
            }

            #[test]
            fn xdp() {
                super::sealed(|| super::$test("xdp"));
            }
        }
    )+};
}

with_both_senders!(
    an_uplink_that_drops_everything_costs_no_host,
    an_uplink_that_drops_everything_costs_no_grade,
    a_provider_that_passes_300_packets_a_second_slows_the_scan,
    a_new_hardware_address_of_the_gateway_is_followed,
    a_route_that_goes_is_waited_for_and_so_is_its_return_on_resuming
);

/// A survey from a machine of its own, of a block in which every address answers.
struct Scene {
    machine: Machine,
    network: MockNetwork,
}

impl Scene {
    fn new() -> Self {
        Self {
            machine: Machine::new(0),
            network: MockNetwork::start(|_| Host::Resolver),
        }
    }

    fn start(&self, targets: &str, flags: &str) -> Background {
        let grading = if targets == SCANNED {
            "--no-grade"
        } else {
            "--timeout 0.5"
        };
        let flags = format!("{targets} {grading} --skip-checks --wait 1 {flags}");
        Background::start(&self.machine.runs(&survey(&flags)))
    }

    #[track_caller]
    fn assert_ends_whole(&self, mut running: Background, targets: &str) {
        assert_eq!(running.wait(), Some(0), "{}", running.said());
        assert_eq!(
            json("resurvey export").len(),
            addresses(targets).len(),
            "{}",
            running.said()
        );
        if targets == GRADED {
            assert_all_graded("", &addresses(targets), |_| Host::Resolver);
        }
        assert_eq!(
            report()["funnel"]["probed"]["count"],
            addresses(targets).len()
        );
    }
}

/// Sets the one rule that the gateway has for what comes from the machine.
fn uplink(rule: &str) {
    ok(&format!(
        "nft 'flush ruleset; table ip t {{ chain c {{ type filter hook prerouting priority 0; iifname to0 {rule}; }}; }}'"
    ));
}

fn report() -> Value {
    json("resurvey report").remove(0)
}

fn caveats() -> String {
    report()["caveats"].to_string()
}

fn an_uplink_that_drops_everything_costs_no_host(sender: &str) {
    let scene = Scene::new();
    let running = scene.start(SCANNED, &format!("--sender {sender}"));
    scene.network.wait_for_packets(1000);
    uplink("drop");
    sleep(Duration::from_secs(8));
    uplink("accept");
    scene.assert_ends_whole(running, SCANNED);
    assert!(
        caveats().contains("The path failed 1 time"),
        "{}",
        caveats()
    );
}

fn an_uplink_that_drops_everything_costs_no_grade(sender: &str) {
    let scene = Scene::new();
    let running = scene.start(GRADED, &format!("--sender {sender}"));
    scene.network.wait_for_packets(1500);
    uplink("drop");
    running.wait_for("Paused: ");
    sleep(Duration::from_secs(5));
    uplink("accept");
    scene.assert_ends_whole(running, GRADED);
}

fn a_provider_that_passes_300_packets_a_second_slows_the_scan(sender: &str) {
    let scene = Scene::new();
    uplink("limit rate over 300/second burst 30 packets drop");
    scene.assert_ends_whole(scene.start(SCANNED, &format!("--sender {sender}")), SCANNED);
    assert!(caveats().contains("slowed down"), "{}", caveats());
}

fn a_new_hardware_address_of_the_gateway_is_followed(sender: &str) {
    let scene = Scene::new();
    // So that the kernel checks the address within seconds, and not within a minute.
    ok(&scene
        .machine
        .runs("ip ntable change name arp_cache dev uplink base_reachable 2000 delay_probe 1000"));
    let running = scene.start(SCANNED, &format!("--sender {sender}"));
    scene.network.wait_for_packets(400);
    ok("ip link set to0 address 02:00:00:00:00:99");
    scene.assert_ends_whole(running, SCANNED);
}

fn a_route_that_goes_is_waited_for_and_so_is_its_return_on_resuming(sender: &str) {
    let scene = Scene::new();
    let route = |change: &str| {
        ok(&scene
            .machine
            .runs(&format!("ip route {change} default via 10.0.0.1")))
    };
    let running = scene.start(GRADED, &format!("--sender {sender}"));
    scene.network.wait_for_packets(1500);
    route("del");
    sleep(Duration::from_secs(8));
    route("add");
    scene.assert_ends_whole(running, GRADED);

    let mut running = scene.start(SCANNED, &format!("--sender {sender} --give-up-after 2"));
    scene
        .network
        .wait_for_packets(scene.network.packets().len() + 500);
    route("del");
    assert_eq!(running.wait(), Some(2));
    assert!(
        running.said().contains("this host has no route to 100.64."),
        "{}",
        running.said()
    );
    let probed = report()["funnel"]["probed"]["count"].clone();
    assert_eq!(
        run(&scene.machine.runs("resurvey survey --resume")).status,
        Some(2)
    );
    assert!(report()["funnel"]["probed"]["count"] == probed && probed.as_u64() < Some(4096));
    route("add");
    scene.assert_ends_whole(
        Background::start(&scene.machine.runs("resurvey survey --resume")),
        SCANNED,
    );
}

#[test]
fn a_queue_that_only_receives_gets_no_probes() {
    sealed(|| {
        let scene = Scene {
            machine: Machine::with_queues(0, "numtxqueues 1 numrxqueues 2"),
            network: MockNetwork::start(|_| Host::Resolver),
        };
        let running = scene.start(SCANNED, "--sender xdp --threads 2 --rate 4k");
        running.wait_for("sockets for 1 thread without a queue");
        scene.assert_ends_whole(running, SCANNED);
        assert_eq!(report()["counters"]["probes_sent"], 4096);
    });
}

#[test]
fn a_stateful_firewall_makes_auto_take_sockets_and_is_named_under_xdp() {
    sealed(|| {
        let _server = Background::serve("");
        let scene = Scene {
            machine: Machine::new(0),
            network: MockNetwork::telling_the_server(|_| Host::Resolver),
        };
        ok(&scene.machine.runs(
            "nft 'table inet t { chain known { ct state established,related accept; }; \
             chain input { type filter hook input priority 0; policy drop; jump known; }; }'",
        ));
        let running = scene.start(GRADED, "");
        running.wait_for("Sender: socket (not xdp: this host's firewall is stateful");
        scene.assert_ends_whole(running, GRADED);

        let mut running = scene.start(SCANNED, "--sender xdp --rate 200");
        assert_eq!(running.wait(), Some(2));
        assert!(
            running.said().contains("and 0 of their replies came here"),
            "{}",
            running.said()
        );
        assert!(report()["counters"]["probes_sent"].as_u64() < Some(4096));
        let resumed = scene
            .machine
            .runs("resurvey survey --resume --sender socket --rate 2k");
        scene.assert_ends_whole(Background::start(&resumed), SCANNED);

        // The rules look as if replies were exempt, and they are not.
        ok(&scene.machine.runs("nft 'add chain inet t raw { type filter hook prerouting priority raw; }; add rule inet t raw udp dport 1 notrack'"));
        let running = scene.start(SCANNED, "--rate 2k");
        running.wait_for("Starting again with sockets");
        scene.assert_ends_whole(running, SCANNED);
    });
}

#[test]
fn an_outage_before_the_first_reply_or_at_the_very_end_is_noticed() {
    sealed(|| {
        let scene = Scene::new();
        uplink("drop");
        let running = scene.start(SCANNED, "");
        sleep(Duration::from_secs(2));
        uplink("accept");
        scene.assert_ends_whole(running, SCANNED);

        // The last 100 probes, and every control after them.
        let bytes = (4096 + 4096 / 150 - 100) * (28 + 56);
        uplink(&format!("quota over {bytes} bytes drop"));
        let running = scene.start(SCANNED, "--rate 2k");
        running.wait_for("Paused: ");
        uplink("accept");
        scene.assert_ends_whole(running, SCANNED);
    });
}

#[test]
fn a_block_that_is_cut_off_halfway_is_named_and_lowers_the_coverage() {
    sealed(|| {
        let scene = Scene::new();
        let mut running = scene.start(SCANNED, "");
        scene.network.wait_for_packets(1500);
        uplink("ip daddr 100.64.4.0/22 drop");
        assert_eq!(running.wait(), Some(0), "{}", running.said());
        let report = report();
        let found = report["funnel"]["responders"]["count"].as_f64().unwrap() / 4096.0;
        let [low, estimate, high] =
            ["low", "estimate", "high"].map(|key| report["coverage"][key].as_f64().unwrap());
        assert!(low <= found && found <= high && estimate < 0.95, "{report}");
        assert!(
            caveats().contains("100.64.4.0/22 gave no answer"),
            "{report}"
        );
    });
}

#[test]
fn hosts_that_cannot_reach_the_zone_for_a_while_are_asked_again() {
    sealed(|| {
        let server = Background::serve("");
        let network = MockNetwork::asking_the_server(one_in(8));
        let mut running = Background::start(&survey(
            "127.1.0.0/21 --no-grade --skip-checks --rate 400 --wait 1",
        ));
        network.wait_for_packets(600);
        drop(server);
        running.wait_for("or only SERVFAIL");
        let _server = Background::serve("");
        assert_eq!(running.wait(), Some(0), "{}", running.said());
        assert_eq!(
            report()["classes"]["recursive"]["count"],
            256,
            "{}",
            running.said()
        );
    });
}

#[test]
fn two_short_outages_do_not_slow_the_scan() {
    sealed(|| {
        let scene = Scene::new();
        let running = scene.start(SCANNED, "--rate 400");
        for outages in 1..=2 {
            scene
                .network
                .wait_for_packets(scene.network.packets().len() + 800);
            uplink("drop");
            let has_said = |text| running.said().matches(text).count() == outages;
            wait_until("it pauses", || has_said("Paused: "));
            uplink("accept");
            wait_until("it goes on", || has_said("The path works again"));
        }
        scene.assert_ends_whole(running, SCANNED);
        assert!(!caveats().contains("slowed down"), "{}", caveats());
    });
}

#[test]
fn a_fixed_rate_stays_and_the_report_says_what_it_cost() {
    sealed(|| {
        let scene = Scene::new();
        uplink("limit rate over 300/second burst 30 packets drop");
        let mut running = scene.start("100.64.0.0/18", "--fixed-rate --no-grade");
        assert_eq!(running.wait(), Some(0));
        assert!(
            !running.said().contains("Slowing down") && caveats().contains("the counts are short")
        );
        assert!(
            report()["coverage"]["high"].as_f64() < Some(0.9),
            "{}",
            report()["coverage"]
        );
    });
}

#[test]
fn a_healthy_network_causes_no_pause_and_controls_keep_their_limits() {
    sealed(|| {
        let network = MockNetwork::start(one_in(64));
        let said = ok(&survey(
            "127.1.0.0/18 --no-grade --skip-checks --rate 4k --wait 1 2>&1",
        ));
        assert!(
            !said.contains("Paused")
                && unwrapped(&said).contains("The second look is too small to say more"),
            "{said}"
        );
        let probes = network.probes();
        let controls = probes.values().sum::<usize>() - 16_384;
        assert!(
            (50..=163).contains(&controls) && report()["counters"]["controls_sent"] == controls
        );
        assert_eq!(report()["coverage"]["controls_lost"], 0);
        let packets = network.packets();
        let looks = Vec::from_iter(
            packets
                .iter()
                .filter_map(|packet| Some((packet.to, packet.look?))),
        );
        assert_eq!(report()["counters"]["looks_sent"], looks.len());
        assert!(looks.len() > 300 && packets.len() <= 16_384 * 103 / 100);
        assert_eq!(
            std::collections::BTreeSet::from_iter(&looks).len(),
            looks.len()
        );
        for (address, count) in probes {
            assert!(
                count
                    <= if one_in(64)(address) == Host::Silent {
                        1
                    } else {
                        5
                    },
                "{address}"
            );
        }
        assert_eq!(report()["counters"]["duplicates"], 0);
    });
}

#[test]
fn where_nothing_answers_only_a_named_control_shows_that_probes_left() {
    sealed(|| {
        let network = MockNetwork::start(|address| match address.octets() {
            [127, 9, 0, 1] => Host::Resolver,
            _ => Host::Silent,
        });
        let scan = |flags: &str| {
            run(&survey(&format!(
                "127.1.0.0/21 --skip-checks --wait 0.5 {flags}"
            )))
        };
        assert_eq!(scan("").status, Some(0));
        assert!(report()["coverage"].is_null());
        assert!(
            report()["coverage_reason"]
                .as_str()
                .unwrap()
                .contains("nothing showed")
        );
        assert!(caveats().contains("The coverage is not known"));

        assert_eq!(scan("--control 127.9.0.1").status, Some(0));
        assert!(report()["coverage"]["controls"].as_u64() > Some(5));
        assert_eq!(report()["funnel"]["responders"]["count"], 0);
        assert!(network.probes()[&[127, 9, 0, 1].into()] <= 20);

        let dead = scan("--control 127.9.0.2 --give-up-after 1");
        assert!(dead.status == Some(2) && dead.stderr.contains("control probes do not come back"));
        let excluded = scan("--control 127.9.0.1 --exclude <(echo 127.9.0.0/24)");
        assert!(
            excluded
                .stderr
                .contains("the control 127.9.0.1 is excluded")
        );
    });
}

#[test]
fn powerdns_is_asked_again_once_it_has_forgotten_that_the_zone_was_down() {
    in_lab_with("many-addresses", || {
        let targets = "127.1.0.0/25";
        let flags = "--rate 20 --wait 1 --no-grade --allow-reserved --server 127.53.0.53";
        let mut running = Background::start(&format!(
            "resurvey survey {targets} --zone {ZONE} --port {PORT} {flags}"
        ));
        running.wait_for("Sender");
        sleep(Duration::from_secs(1));
        ok(
            "nft 'table inet t { chain c { type filter hook input priority 0; \
            ip daddr 127.53.0.53 drop; ip6 daddr ::1 udp dport 53 drop; }; }'",
        );
        running.wait_for("is not being served");
        // Its own clients make it give up on the server.
        run(&format!(
            "seq 200 | xargs -P 100 -I N dig -r +tries=1 +timeout=3 -p {PORT} @127.1.0.1 N.{ZONE}"
        ));
        ok("nft delete table inet t");
        running.wait_for("The zone is back");
        wait_until("PowerDNS gives SERVFAIL", || {
            sleep(Duration::from_secs(1));
            report()["classes"]["error"]["count"].as_u64() > Some(64)
        });
        wait_up_to(240, "it has forgotten", || running.has_ended());
        assert_eq!(running.wait(), Some(0));
        assert_eq!(report()["classes"]["forwarder"]["count"], 128);
    });
}

#[test]
fn one_box_that_answers_for_a_whole_prefix_is_named() {
    sealed(|| {
        let _network = MockNetwork::start(|address| match address.octets() {
            [_, _, 1, 128..=255] => Host::ForwardsTo([127, 9, 0, 1].into()),
            _ => one_in(50)(address),
        });
        let text = ok(&survey("127.1.0.0/22 --skip-checks --no-grade --wait 1"));
        let uniform = &report()["uniform_prefixes"];
        assert_eq!(
            uniform["prefixes"],
            serde_json::json!([{"prefix": "127.1.1.128/25", "responders": 128}])
        );
        let [with, without] =
            ["with", "without"].map(|key| uniform[key]["responders"].as_u64().unwrap());
        assert!(with == without + 128 && without > 0);
        assert!(text.contains("127.1.1.128/25") && caveats().contains("answers alike"));
        assert!(
            ok("resurvey report --html page.html >/dev/null; cat page.html")
                .contains("127.1.1.128/25")
        );
    });
}
