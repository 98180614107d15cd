//! Several machines and one Postgres.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use crate::support::machine::Machine;
use crate::support::network::{
    Host, MockNetwork, Packet, addresses, assert_all_graded, one_in, survey,
};
use crate::support::postgres::Postgres;
use crate::support::program::{Background, json, ok, refused, run};
use crate::support::seal::sealed;
use crate::support::wait_until;

#[test]
fn three_machines_write_one_run_though_one_is_killed() {
    sealed(|| {
        let postgres = Postgres::start();
        let machines = [0, 1, 2].map(Machine::new);
        let db = &format!("--db {}", postgres.database());
        let _server = Background::serve(&format!("{db} --listen 127.53.0.53 --listen 10.0.0.1"));
        let network = MockNetwork::asking_the_server(one_in(32));
        let shard = |index: usize, rate: u32| {
            let flags =
                format!("100.64.0.0/21 {db} --shard {index}/3 --seed 7 --rate {rate} --wait 1.5");
            Background::start(&machines[index].runs(&survey(&flags)))
        };
        let [mut first, slow, mut last] = [shard(0, 1000), shard(1, 20), shard(2, 1000)];
        wait_until("the slow shard sends", || {
            network
                .packets()
                .iter()
                .any(|packet| packet.from.ip().octets()[2] == 1)
        });
        assert_eq!((first.wait(), last.wait()), (Some(0), Some(0)));
        drop(slow);

        let report = || json(&format!("resurvey report {db}")).remove(0);
        assert_eq!(report()["unfinished_shards"], json!([1]));
        assert!(ok(&format!("resurvey report {db}")).contains("Unfinished shards: 1/3."));
        ok(&machines[1].runs(&format!("resurvey survey --resume {db} --rate 1000")));

        assert_eq!(json(&format!("resurvey runs {db}")).len(), 1);
        assert_eq!(report()["unfinished_shards"], json!([]));
        assert_eq!(
            ["probed", "seen_at_server"].map(|key| report()["funnel"][key]["count"].clone()),
            [2048, 64]
        );
        let mut senders = BTreeMap::<_, BTreeSet<_>>::new();
        // A shard that starts late sends its controls to the responders that the others have found.
        let is_silent = |packet: &Packet| matches!(one_in(32)(packet.to), Host::Silent);
        for packet in network.packets().into_iter().filter(is_silent) {
            senders
                .entry(packet.to)
                .or_default()
                .insert(*packet.from.ip());
        }
        assert!(
            senders.values().all(|senders| senders.len() == 1),
            "shards overlap"
        );
        assert_eq!(network.probed(), addresses("100.64.0.0/21"));
        assert_all_graded(db, &addresses("100.64.0.0/21"), one_in(32));
    });
}

/// As a scheduler does with a job that failed.
#[test]
fn a_shard_that_is_started_again_continues_its_run() {
    sealed(|| {
        let postgres = Postgres::start();
        let network = MockNetwork::start(one_in(32));
        let db = &format!("--db {}", postgres.database());
        let shard = |flags: &str| {
            survey(&format!(
                "127.1.0.0/23 {db} --seed 7 --wait 1 --skip-checks --shard {flags}"
            ))
        };
        let killed = Background::start(&shard("0/2 --rate 10"));
        network.wait_for_packets(3);
        refused(&shard("0/2"), "still running");
        drop(killed);
        ok(&shard("0/2"));
        refused(
            &format!("resurvey survey --resume {db}"),
            "a shard that has not started",
        );
        ok(&shard("1/2"));
        assert_eq!(json(&format!("resurvey runs {db}")).len(), 1);
        assert_all_graded(db, &addresses("127.1.0.0/23"), one_in(32));
    });
}

#[test]
fn resuming_several_shards_passes_over_one_that_was_taken_up_meanwhile() {
    sealed(|| {
        let postgres = Postgres::start();
        let network = MockNetwork::start(one_in(32));
        let db = &format!("--db {}", postgres.database());
        for shard in 0..2 {
            let flags = format!(
                "127.1.0.0/23 {db} --seed 7 --wait 1 --skip-checks --shard {shard}/2 --rate 1"
            );
            Background::start(&survey(&flags)).wait_for("Run 1");
        }
        ok("touch out.txt");
        let mut both = Background::start(&format!(
            "resurvey survey --resume {db} --rate 60 --exclude out.txt"
        ));
        both.wait_for("shard 0/2");
        ok("echo pause > out.txt");
        both.wait_for("Paused");
        network.wait_for_quiet();
        let second = Background::start(&format!("resurvey survey --resume {db} --shard 1/2"));
        second.wait_for("shard 1/2");
        network.wait_for_packets(network.packets().len() + 2);
        ok(": > out.txt");
        assert_eq!(both.wait(), Some(0));
        assert!(!both.said().contains("Continuing run 1, shard 1/2"));
    });
}

#[test]
fn the_password_is_used_but_never_printed_or_stored() {
    sealed(|| {
        let postgres = Postgres::start();
        let network = MockNetwork::start(one_in(4));
        let url = postgres.database();
        postgres.require_password();
        let server = Background::serve(&format!("--db {url} -vv"));
        let mut running = Background::start(&survey(&format!(
            "127.1.0.0/24 --db {url} --server-db {url} --rate 10 --wait 0.2 -vv"
        )));
        network.wait_for_packets(2);
        running.signal("INT");
        running.wait();
        let mut said = server.said() + &running.said();
        assert!(said.contains("--resume --db postgres://test@"), "{said}");
        let wrong = url.replace("secret", "secret2");
        refused(
            &format!("resurvey runs --db {wrong}"),
            "password authentication failed",
        );
        for line in [
            format!("resurvey survey --resume --db {url} --rate 2000"),
            format!("resurvey runs --db {wrong}"),
            format!("resurvey report --db {url} --run 9"),
            format!("resurvey report --db {url} --server-db {wrong}"),
            format!("resurvey report --db {url} --format json"),
            format!("resurvey report {url}"),
            format!("resurvey doctor --zone survey.example.net --db {url}"),
            format!("RESURVEY_DB={url} resurvey survey --help"),
            survey(&url),
        ] {
            said += &run(&format!("{line} 2>&1; {line} -vv --log-format json 2>&1")).stdout;
        }
        said += &ok(&format!("pg_dump {url}"));
        assert!(
            !said.contains("secret"),
            "{:?}",
            said.lines().find(|line| line.contains("secret"))
        );
    });
}
