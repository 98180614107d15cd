//! A survey that is killed, continued, told to leave people out, or sent back for lost answers.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use serde_json::Value;

use crate::support::network::{Host, MockNetwork, addresses, assert_all_graded, one_in, survey};
use crate::support::postgres::on_both_databases;
use crate::support::program::{Background, json, ok, refused};
use crate::support::seal::sealed;

fn report(db: &str) -> Value {
    json(&format!("resurvey report {db}")).remove(0)
}

#[test]
fn kills_at_random_moments_skip_nothing_and_store_nothing_twice() {
    sealed(|| {
        on_both_databases(|db| {
            let _server = Background::serve(db);
            let mut random = fastrand::Rng::with_seed(3);
            ok("echo 127.1.2.0/25 > out.txt");
            let wanted = &addresses("127.1.0.0/21") - &addresses("127.1.2.0/25");
            for round in 1..=3 {
                let network = MockNetwork::start(one_in(32));
                let start = survey(&format!(
                    "127.1.0.0/21 {db} --exclude out.txt --rate 2000 --wait 0.6 --threads {round}"
                ));
                let next_command = || match json(&format!("resurvey runs {db}")).len() == round {
                    false => Some(start.clone()),
                    true if report(db)["unfinished_shards"][0] == 0 => {
                        Some(format!("resurvey survey --resume {db}"))
                    }
                    true => None,
                };
                for _ in 0..8 {
                    let Some(command) = next_command() else { break };
                    let _killed = Background::start(&command);
                    // Much happens in the first moments.
                    let latest = random.choice([60, 1000, 1600]).unwrap();
                    std::thread::sleep(Duration::from_millis(random.u64(..latest)));
                }
                next_command().map(|command| ok(&command));

                assert_eq!(network.probed(), wanted);
                assert_all_graded(db, &wanted, one_in(32));
                assert_eq!(report(db)["funnel"]["probed"]["count"], wanted.len());
                // An address has one ID for its probes, and one for its controls.
                let probes = network
                    .packets()
                    .into_iter()
                    .filter(|packet| packet.is_probe);
                let mut ids = BTreeMap::<_, std::collections::BTreeSet<u16>>::new();
                probes.for_each(|probe| _ = ids.entry(probe.to).or_default().insert(probe.id));
                for (address, ids) in ids {
                    let most = 1 + usize::from(one_in(32)(address) == Host::Resolver);
                    assert!(ids.len() <= most, "the key has changed");
                }
            }
            refused(
                &format!("resurvey survey --resume {db}"),
                "no unfinished survey",
            );
        });
    });
}

#[test]
fn a_run_that_ends_before_its_first_probe_resumes_with_its_settings() {
    sealed(|| {
        let _server = Background::serve("--db server.db");
        let network = MockNetwork::start(one_in(8));
        ok(&survey("127.2.0.1 --wait 0 --no-grade"));
        ok(
            "sqlite3 resurvey.db \"CREATE TRIGGER cut BEFORE INSERT ON activity BEGIN SELECT raise(FAIL, 'cut'); END\"",
        );
        ok(&format!(
            "! {}",
            survey("127.1.0.0/26 --rate 777 --tries 2 --wait 1 --server 127.53.0.53")
        ));
        ok("sqlite3 resurvey.db 'DROP TRIGGER cut'");

        let said = ok("resurvey survey --resume 2>&1");
        assert!(
            said.contains("run 2 at up to 777 packets") && !said.contains("warning"),
            "{said}"
        );
        assert_eq!(network.probes()[&Ipv4Addr::new(127, 1, 0, 0)], 2);
        assert_all_graded("", &addresses("127.1.0.0/26"), one_in(8));
    });
}

#[test]
fn a_survey_that_is_running_is_not_resumed_and_one_that_was_interrupted_is() {
    sealed(|| {
        on_both_databases(|db| {
            let _server = Background::serve(db);
            let network = MockNetwork::start(one_in(32));
            let mut first =
                Background::start(&survey(&format!("127.1.0.0/22 {db} --rate 20 --wait 1")));
            network.wait_for_packets(5);
            refused(&format!("resurvey survey --resume {db}"), "still running");
            first.signal("INT");
            assert_eq!(first.wait(), Some(2));
            ok(&format!("resurvey survey --resume {db} --rate 2000"));
            assert_all_graded(db, &addresses("127.1.0.0/22"), one_in(32));
        });
    });
}

#[test]
fn a_changed_exclusion_file_counts_during_a_run_and_on_resuming() {
    sealed(|| {
        on_both_databases(|db| {
            let _server = Background::serve(db);
            let network = MockNetwork::start(one_in(32));
            ok("echo '# nobody yet' > out.txt");
            let running = Background::start(&survey(&format!(
                "127.1.0.0/21 {db} --exclude out.txt --rate 100 --wait 1"
            )));
            network.wait_for_packets(30);
            ok("echo 127.1.0.0/33 >> out.txt");
            running.wait_for("line 2");
            let during = network.wait_for_quiet();
            ok("echo 127.1.0.0/23 > out.txt");
            running.wait_for("Excluding 512 addresses more");
            network.wait_for_packets(during + 50);
            drop(running);

            let on_resuming = network.packets().len();
            ok("echo nonsense >> out.txt");
            refused(&format!("resurvey survey --resume {db}"), "line 2");
            ok("echo 127.1.2.0/23 > out.txt");
            ok(&format!("resurvey survey --resume {db} --rate 2000"));

            let packets = network.packets();
            for (since, left_out) in [
                (during, addresses("127.1.0.0/23")),
                (on_resuming, addresses("127.1.2.0/23")),
            ] {
                assert!(
                    packets[since..]
                        .iter()
                        .all(|packet| !left_out.contains(&packet.to))
                );
            }
            assert!(network.probed().is_superset(&addresses("127.1.4.0/22")));
            assert_eq!(report(db)["counters"]["pending"], 0);
        });
    });
}

/// At one packet a second, the next probe is chosen long before it may leave.
#[test]
fn a_probe_that_waits_for_its_turn_is_not_sent_once_its_address_is_excluded() {
    sealed(|| {
        let network = MockNetwork::start(|_| Host::Silent);
        ok("touch out.txt");
        let mut running = Background::start(&survey(
            "127.1.0.0/24 --exclude out.txt --rate 1 --wait 0 --skip-checks",
        ));
        network.wait_for_packets(1);
        ok("echo 127.1.0.0/24 >> out.txt");
        running.wait_for("Excluding 256 addresses more");
        let before = network.packets().len();
        assert_eq!(running.wait(), Some(0));
        assert_eq!(network.packets().len(), before);
        assert_eq!(report("")["funnel"]["probed"]["count"], before);
    });
}

/// Of 64 addresses, 8 answer, 8 lose one answer and 8 lose two.
fn lossy(address: Ipv4Addr) -> Host {
    match address.octets()[3] % 8 {
        lost @ 0..3 => Host::Loses(lost.into()),
        _ => Host::Silent,
    }
}

#[test]
fn only_lost_answers_are_asked_for_again() {
    sealed(|| {
        on_both_databases(|db| {
            let _server = Background::serve(db);
            let network = MockNetwork::asking_the_server(lossy);
            let counts = || {
                ["seen_at_server", "answered", "lost"]
                    .map(|key| report(db)["funnel"][key]["count"].clone())
            };
            ok(&survey(&format!(
                "127.1.0.0/26 {db} --retry-lost --wait 1.5"
            )));
            assert_eq!(counts(), [24, 16, 8]);
            ok(&format!("resurvey survey --retry-lost {db}"));
            assert_eq!(counts(), [24, 24, 0]);
            for (address, probes) in network.probes_without_controls(lossy) {
                assert_eq!(
                    probes,
                    if let Host::Loses(lost) = lossy(address) {
                        lost + 1
                    } else {
                        1
                    },
                    "{address}"
                );
            }
            assert_all_graded(db, &addresses("127.1.0.0/26"), lossy);
        });
    });
}

#[test]
fn the_servers_own_file_is_joined_and_remembered() {
    sealed(|| {
        let _server = Background::serve("--db server.db");
        let network = MockNetwork::asking_the_server(lossy);
        let start = survey("127.1.0.0/26 --retry-lost --server 127.53.0.53 --wait 1.5 --rate 10");
        refused(&start, "--server-db");
        let killed = Background::start(&format!("{start} --server-db server.db"));
        killed.wait_for("Run 1");
        drop(killed);
        ok("resurvey survey --resume --rate 1000");

        assert!(ok("resurvey report").contains("--server-db"));
        assert_eq!(report("")["funnel"]["lost"]["count"], Value::Null);
        let still_lost = |(address, probes): &(Ipv4Addr, usize)| matches!(lossy(*address), Host::Loses(lost) if lost >= *probes);
        let joined = report("--server-db server.db");
        assert_eq!(joined["funnel"]["seen_at_server"]["count"], 24);
        assert_eq!(
            joined["funnel"]["lost"]["count"],
            network.probes().into_iter().filter(still_lost).count()
        );
        assert!(joined["funnel"]["answered"]["count"].as_u64() >= Some(16));
    });
}

#[test]
fn a_sample_gives_estimates_whose_intervals_hold_the_truth() {
    sealed(|| {
        on_both_databases(|db| {
            let network = MockNetwork::start(one_in(8));
            ok(&survey(&format!(
                "127.16.0.0/12 {db} --sample 0.1% --seed 1 --no-grade --rate 2000 --wait 1"
            )));
            assert_eq!(
                Vec::from_iter(network.probes_without_controls(one_in(8)).into_values()),
                [1; 1049]
            );
            let responders = &report(db)["funnel"]["responders"];
            let [low, high] =
                ["estimate_low", "estimate_high"].map(|key| responders[key].as_u64().unwrap());
            // The truth is 131,072, and 1.96 standard errors are about 21,000.
            assert!(
                (low..high).contains(&131_072) && (36_000..48_000).contains(&(high - low)),
                "{responders}"
            );
            assert!(ok(&format!("resurvey report {db}")).contains("95%"));
        });
    });
}
