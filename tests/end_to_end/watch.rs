//! Lists graded again and again: `grade --db`, `watch`, `diff` and `trend`.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use serde_json::{Value, json};

use crate::support::hosts::{tcp_relay, udp_host};
use crate::support::lab::{UNBOUND, reconfigure};
use crate::support::postgres::{Postgres, on_both_databases};
use crate::support::program::{Background, json, ok, refused, run};
use crate::support::seal::in_lab;
use crate::support::{ZONE, unwrapped, wait_until};

const PERMISSIVE: &str = "127.53.1.3";
const LIST: &str = "ISP,Network,Address,Weight
$(touch pwned) Net,residential,127.53.1.1,700
$(touch pwned) Net,wireless,127.53.1.7,100
Other,business,127.53.1.2,200
";

fn column(rows: &[Value], key: &str) -> Value {
    rows.iter().map(|row| row[key].clone()).collect()
}

fn set_permissive(mode: &str, descriptor: &str) {
    ok(&format!(
        "printf 'server:\\n  val-permissive-mode: {mode}\\n' >> $LAB_DIR/unbound.conf; kill -HUP $(cat $LAB_DIR/unbound.pid)"
    ));
    wait_until("Unbound has reloaded", || {
        json(&format!("resurvey grade {UNBOUND} --zone {ZONE}"))[0]["descriptor"] == descriptor
    });
}

#[test]
fn a_real_unbound_that_turns_permissive_is_announced_once_and_shows_everywhere() {
    in_lab(|| {
        std::fs::write("isps.csv", LIST).unwrap();
        on_both_databases(|db| {
            ok(": > changes");
            set_permissive("no", "Validator");
            let round = || {
                json(&format!(
                    "resurvey watch --list isps.csv --once --zone {ZONE} {db} --on-change 'cat >> changes'"
                ))
            };
            assert!(round().is_empty());
            set_permissive("yes", "Partial Validator(Permissive)");
            let announced = round();
            assert!(round().is_empty());

            assert_eq!(
                announced,
                [serde_json::from_str::<Value>(&ok("cat changes")).unwrap()]
            );
            assert!(!std::path::Path::new("pwned").exists());
            for changes in [announced, json(&format!("resurvey diff 1 2 {db}"))] {
                assert_eq!(
                    (column(&changes, "resolver"), column(&changes, "change")),
                    (json!([UNBOUND]), json!(["regressed"]))
                );
                assert_eq!(changes[0]["tests"], json!(["T13"]));
                let keys = ["protection_before", "protection_after", "causes_after"];
                assert_eq!(
                    json!(keys.map(|key| &changes[0][key])),
                    json!(["protected", "unprotected", ["permissive"]])
                );
            }
            assert_eq!(
                column(&json(&format!("resurvey diff 2 1 {db}")), "change"),
                json!(["improved"])
            );
            assert!(json(&format!("resurvey diff {db}")).is_empty());

            let trend = json(&format!("resurvey trend {db}"));
            assert_eq!(
                (column(&trend, "validating"), column(&trend, "graded")),
                (json!([2, 1, 1]), json!([3, 3, 3]))
            );
            assert_eq!(
                column(&trend, "validating_weight_share"),
                json!([0.8, 0.1, 0.1])
            );
            assert_eq!(
                column(&trend, "protected_weight_share"),
                json!([0.8, 0.1, 0.1])
            );
            assert_eq!(
                trend[1]["causes"],
                json!({"permissive": 1, "validation-off": 1})
            );
            let by_software = json(&format!("resurvey trend --by software {db}"));
            assert_eq!(
                column(&by_software[..2], "software"),
                json!(["unbound", "bind"])
            );
            assert_eq!(
                column(
                    &json(&format!("resurvey trend --by isp {db}"))[..4],
                    "validating_share"
                ),
                json!([1.0, 0.0, 0.5, 0.0])
            );
            let history = json(&format!("resurvey trend {UNBOUND} {db}"));
            assert_eq!(
                column(&history, "ddd"),
                json!(["PPPPPPAAAAAAP", "PPPPPPAAAAAAF", "PPPPPPAAAAAAF"])
            );

            ok("printf 'address,queries\\n127.53.1.7,30\\n127.53.1.2,10\\n' > volumes.csv");
            let shares = &json(&format!("resurvey report --weights volumes.csv {db}"))[0]["shares"];
            assert_eq!(
                (&shares["validating_weight_share"], &shares["weighted"]),
                (&json!(0.75), &json!(2))
            );
            let text = ok(&format!("resurvey report --weights volumes.csv {db}"));
            assert!(
                unwrapped(&text).contains("(1 resolver has no weight)"),
                "{text}"
            );
            ok(&format!("resurvey trend --html trend.html {db}"));
            assert!(ok("cat trend.html").contains("Partial Validator(Permissive)"));
        });
    });
}

#[test]
fn a_loss_of_protection_is_announced_though_the_letters_stay_or_nothing_resolves() {
    in_lab(|| {
        ok("echo 127.53.1.10 > list");
        let round = || {
            ok(&format!(
                "resurvey watch --list list --once --zone {ZONE} | cut -d ' ' -f 2-"
            ))
        };
        assert_eq!(round(), "");
        reconfigure("powerdns", |lines| lines.push("dnssec=process".into()));
        assert_eq!(
            round(),
            "127.53.1.10 regressed: protected -> partial (validates-on-request); Partial Validator(SlowBig)\n"
        );
        let retired = format!(
            "lua-config-file={}/retired.lua",
            std::env::var("LAB_DIR").unwrap()
        );
        reconfigure("powerdns", |lines| {
            lines.extend(["dnssec=validate".into(), retired])
        });
        assert_eq!(
            round(),
            "127.53.1.10 regressed: partial -> broken (validation-broken); Partial Validator(SlowBig) -> NAR\n"
        );
        assert_eq!(round(), "");
    });
}

#[test]
fn an_address_that_hides_two_set_ups_is_unstable_and_a_glitch_is_not_announced() {
    static ASKED: AtomicUsize = AtomicUsize::new(0);
    static GLITCH: AtomicBool = AtomicBool::new(false);
    in_lab(|| {
        udp_host("127.53.2.1", |request| {
            let is_second = request.asks_for("bogus") && ASKED.fetch_add(1, Relaxed) % 2 == 1;
            request.reply(&request.ask(if is_second { PERMISSIVE } else { UNBOUND }));
        });
        udp_host("127.53.2.2", |request| {
            let slips = request.asks_for("bogus") && GLITCH.swap(false, Relaxed);
            request.reply(&request.ask(if slips { PERMISSIVE } else { UNBOUND }));
        });
        ["127.53.2.1", "127.53.2.2"]
            .iter()
            .for_each(|address| tcp_relay(address, UNBOUND));
        on_both_databases(|db| {
            GLITCH.store(true, Relaxed);
            let graded = json(&format!(
                "resurvey grade 127.53.2.1 127.53.2.2 --zone {ZONE} --repeat 6 {db}"
            ));
            for rows in [graded, json(&format!("resurvey export {db}"))] {
                assert_eq!(
                    (column(&rows, "stable"), column(&rows, "descriptor")),
                    (json!([false, true]), json!([null, "Validator"]))
                );
                assert_eq!(rows[0]["results"].as_array().unwrap().len(), 6);
                // A forgery that was delivered once counts.
                assert_eq!(column(&rows, "protection"), json!(["partial", "partial"]));
            }
            assert!(ok(&format!("resurvey report {db}")).contains("3 × PPPPPPAAAAAAF"));

            let round = || {
                json(&format!(
                    "echo 127.53.2.2 | resurvey watch --list - --once --zone {ZONE} {db}"
                ))
            };
            round();
            GLITCH.store(true, Relaxed);
            assert!(round().is_empty() && !GLITCH.load(Relaxed));
            assert_eq!(
                column(&json(&format!("resurvey export {db}")), "descriptor"),
                json!(["Validator"])
            );
            assert_eq!(
                column(&json(&format!("resurvey diff 1 2 {db}")), "change"),
                json!(["improved", "vanished"])
            );
        });
    });
}

#[test]
fn a_round_is_void_when_the_watchers_network_or_zone_is_down() {
    in_lab(|| {
        std::fs::write("isps.csv", LIST).unwrap();
        let round = || {
            run(&format!(
                "resurvey watch --list isps.csv --once --zone {ZONE} --timeout 1 --db watch.db"
            ))
        };
        let is_void = || {
            let round = round();
            (
                round.status,
                &*round.stdout,
                round.stderr.contains("is void"),
            ) == (Some(2), "", true)
        };
        let drop = |addresses: &str| {
            ok(&format!(
                "nft 'flush ruleset; table ip t {{ chain c {{ type filter hook input priority 0; ip daddr {addresses} drop; }}; }}'"
            ))
        };
        assert_eq!(round().status, Some(0));
        drop("127.53.1.0/24");
        assert!(is_void());
        drop("127.53.1.2");
        assert_eq!(
            round().stdout.split_once(' ').unwrap().1,
            "127.53.1.2 (Other) regressed: unprotected -> not known; DNSSEC Aware -> NAR\n"
        );
        drop("127.53.0.53");
        assert!(is_void());

        assert_eq!(
            column(&json("resurvey runs --db watch.db"), "status"),
            json!(["finished", "void", "finished", "void"])
        );
        assert_eq!(
            column(&json("resurvey trend --db watch.db"), "run"),
            json!([1, 3])
        );
        refused("resurvey diff 1 2 --db watch.db", "void");
    });
}

#[test]
fn a_running_watch_rereads_its_list_serves_metrics_and_keeps_its_schedule_over_a_restart() {
    in_lab(|| {
        let metrics = || {
            run("exec 3<>/dev/tcp/127.0.0.1/9153; printf 'GET /metrics HTTP/1.1\\r\\n\\r\\n' >&3; cat <&3").stdout
        };
        let watch = |every| {
            Background::start(&format!(
                "resurvey watch --list list --every {every} --zone {ZONE} --db watch.db --metrics 127.0.0.1:9153"
            ))
        };
        ok("printf 'address,isp\\n127.53.1.1,\"A \"\"B\"\"\"\\n' > list");
        let mut first = watch("1s");
        wait_until("a round shows", || {
            metrics().contains(
                "resurvey_resolver_validates{resolver=\"127.53.1.1\",isp=\"A \\\"B\\\"\"} 1\n",
            )
        });
        ok("echo 127.53.1.2,C >> list");
        wait_until("the new resolver shows", || {
            metrics().contains("resurvey_validating_ratio 0.5\n")
        });
        let now = metrics();
        for sample in [
            "resurvey_protected_ratio 0.5\n",
            "resurvey_protection_resolvers{protection=\"unprotected\"} 1\n",
            "resurvey_cause_resolvers{cause=\"validation-off\"} 1\n",
            "resurvey_resolver_protected{resolver=\"127.53.1.2\",isp=\"C\"} 0\n",
            "resurvey_resolver_cause{resolver=\"127.53.1.2\",isp=\"C\",cause=\"validation-off\"} 1\n",
        ] {
            assert!(now.contains(sample), "{sample} is not in\n{now}");
        }
        first.signal("TERM");
        assert_eq!(first.wait(), Some(0));

        let rounds = json("resurvey runs --db watch.db").len();
        watch("1h").wait_for("The next round is at");
        assert_eq!(json("resurvey runs --db watch.db").len(), rounds);
    });
}

#[test]
fn a_survey_keeps_its_owners_names_its_upstreams_and_can_be_watched() {
    in_lab(|| {
        for host in 1..=11 {
            udp_host(&format!("127.53.2.{host}"), move |request| {
                request.reply(&request.ask(if host < 11 {
                    "127.53.1.2"
                } else {
                    "127.53.1.7"
                }))
            });
        }
        // BIND serves its forwarder, and nobody else.
        ok(
            "nft 'table ip t { chain c { type filter hook input priority 0; ip daddr 127.53.1.7 ip saddr 127.0.0.1 drop; }; }'",
        );
        on_both_databases(|db| {
            ok(
                "printf 'network,asn,as_name,country_code\\n127.53.0.0/16,AS64500,Wide,DE\\n127.53.2.0/24,AS64501,Narrow,FR\\n' > owners.csv",
            );
            ok(&format!(
                "resurvey survey 127.53.1.2 127.53.1.7 127.53.1.12 127.53.2.0/28 --allow-reserved --zone {ZONE} --wait 2 --asn owners.csv {db}"
            ));
            ok("echo 127.0.0.0/8 64999 > owners.csv");

            let upstreams = json(&format!(
                "resurvey report --upstreams --asn owners.csv {db}"
            ));
            assert_eq!(
                column(&upstreams, "query_address"),
                json!(["127.53.1.2", UNBOUND, "127.53.1.7"])
            );
            assert_eq!(
                column(&upstreams, "following"),
                json!(["many", "one", "one"])
            );
            assert_eq!(
                column(&upstreams, "access"),
                json!(["open", "not_probed", "closed"])
            );
            assert_eq!(column(&upstreams, "asn"), json!([64500, 64500, 64500]));
            let by_country = json(&format!("resurvey trend --by country {db}"));
            assert_eq!(
                (
                    column(&by_country, "country"),
                    column(&by_country, "graded")
                ),
                (json!(["FR", "DE"]), json!([11, 2]))
            );

            ok(&format!(
                "echo 127.53.2.0/24 > out; resurvey watch --from-run 1 --once --exclude out {db}"
            ));
            let mut watched = json(&format!("resurvey export {db}"));
            watched.sort_by_key(|row| row["resolver"].to_string());
            assert_eq!(
                column(&watched, "resolver"),
                json!(["127.53.1.12", "127.53.1.2"])
            );
        });
    });
}

#[test]
fn a_zone_that_has_lost_its_delegation_or_its_ds_makes_a_round_void() {
    static ZONE_IS_INSECURE: AtomicBool = AtomicBool::new(false);
    static NOBODY_VALIDATES: AtomicBool = AtomicBool::new(false);
    in_lab(|| {
        for address in ["127.53.2.1", "127.53.2.2"] {
            udp_host(address, |request| {
                let is_insecure = NOBODY_VALIDATES.load(Relaxed)
                    || ZONE_IS_INSECURE.load(Relaxed) && request.asks_for("survey");
                request.reply(&request.ask(if is_insecure { "127.53.1.2" } else { UNBOUND }));
            });
            tcp_relay(address, UNBOUND);
            ok(&format!("echo {address} >> list"));
        }
        let round = |zone| format!("resurvey watch --list list --once --zone {zone} --db watch.db");
        refused(
            &round("gone.example.net"),
            "void: no resolver can reach the zone",
        );
        ok(&round(ZONE));
        ZONE_IS_INSECURE.store(true, Relaxed);
        refused(
            &round(ZONE),
            "void: validators trust the root and not the zone",
        );
        NOBODY_VALIDATES.store(true, Relaxed);
        assert_eq!(
            column(&json(&round(ZONE)), "change"),
            json!(["regressed", "regressed"])
        );
    });
}

#[test]
fn a_round_waits_for_a_database_that_cannot_be_written_and_is_not_graded_again() {
    static ROUNDS: AtomicUsize = AtomicUsize::new(0);
    in_lab(|| {
        udp_host("127.53.2.1", |request| {
            ROUNDS.fetch_add(request.asks_for("version").into(), Relaxed);
            request.reply(&request.ask(UNBOUND));
        });
        tcp_relay("127.53.2.1", UNBOUND);
        let postgres = Postgres::start();
        let url = postgres.database();
        ok(&format!(
            "echo 127.53.2.1 > list; resurvey grade {UNBOUND} --zone {ZONE} --db {url}"
        ));
        // As on a standby, for the first three tries.
        let standby = "CREATE SEQUENCE tries;
            CREATE FUNCTION standby() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                IF nextval('tries') <= 3 THEN RAISE read_only_sql_transaction; END IF; RETURN NEW; END $$;
            CREATE TRIGGER standby BEFORE INSERT ON grades FOR EACH ROW EXECUTE FUNCTION standby();";
        std::fs::write("standby.sql", standby).unwrap();
        ok(&format!("psql -v ON_ERROR_STOP=1 -f standby.sql {url}"));
        let watch = Background::start(&format!(
            "resurvey watch --list list --every 1h --zone {ZONE} --db {url}"
        ));
        watch.wait_for("The next round is at");
        assert!(watch.said().contains("The database is back."));
        assert_eq!(ROUNDS.load(Relaxed), 1);
        assert_eq!(
            column(&json(&format!("resurvey runs --db {url}")), "status"),
            json!(["finished", "finished"])
        );
    });
}

#[test]
fn a_watch_that_is_stopped_while_it_announces_announces_again() {
    in_lab(|| {
        let round = format!("resurvey watch --list list --once --zone {ZONE} --db watch.db");
        ok(&format!("echo {UNBOUND} > list; {round}"));
        set_permissive("yes", "Partial Validator(Permissive)");
        let mut watch =
            Background::start(&format!("{round} --on-change 'echo paging; exec sleep 50'"));
        watch.wait_for("paging");
        watch.signal("TERM");
        assert_eq!(watch.wait(), Some(2));
        assert_eq!(column(&json(&round), "change"), json!(["regressed"]));
    });
}

#[test]
fn two_lists_in_one_database_are_kept_apart() {
    in_lab(|| {
        ok(&format!("echo {UNBOUND} > a; echo {PERMISSIVE} > b"));
        for list in ["a", "b", "a", "b"] {
            ok(&format!(
                "resurvey grade --list {list} --zone {ZONE} --db two.db"
            ));
        }
        assert!(
            json("resurvey diff --db two.db").is_empty()
                && json("resurvey diff 1 --db two.db").is_empty()
        );
        refused("resurvey diff 4 --db two.db", "no finished run is later");
        assert_eq!(
            column(&json("resurvey trend --db two.db"), "subject"),
            json!(["a", "b", "a", "b"])
        );
        assert!(ok("resurvey trend --db two.db --html page").contains("Subject"));
        let page = ok("cat page");
        assert!(page.contains("Listed resolvers (a)") && page.contains("Listed resolvers (b)"));
    });
}

#[test]
fn the_page_names_a_list_without_its_directory() {
    in_lab(|| {
        ok(&format!("mkdir my-home; echo {UNBOUND} > my-home/isps.txt"));
        ok(r#"for _ in 1 2; do resurvey watch --list "$PWD/my-home/isps.txt" --once; done"#);
        for command in ["report", "trend"] {
            let page = ok(&format!(
                "resurvey {command} --html page > /dev/null; cat page"
            ));
            assert!(
                page.contains("watch of isps.txt") && !page.contains("my-home"),
                "{command}"
            );
        }
    });
}

#[test]
fn the_page_joins_only_comparable_runs() {
    in_lab(|| {
        ok(&format!("echo {UNBOUND} > a; echo {PERMISSIVE} > b"));
        for names in ["public", "csric-2013"] {
            ok(&format!(
                "resurvey grade --list a --names {names} --db names.db"
            ));
        }
        assert!(
            run("resurvey diff --db names.db")
                .stderr
                .contains("differ in their targets or test names")
        );
        for command in ["report", "trend"] {
            let page = ok(&format!(
                "resurvey {command} --db names.db --html page > /dev/null; cat page"
            ));
            assert!(
                !page.contains("Listed resolvers") && !page.contains("since run 1"),
                "{command}"
            );
        }

        ok("for list in a b; do resurvey grade --list $list --db weekly.db; done");
        let page = ok("resurvey trend --db weekly.db --html page > /dev/null; cat page");
        assert!(!page.contains("Listed resolvers"));
    });
}

#[test]
fn what_was_not_measured_or_is_excluded_is_not_counted() {
    in_lab(|| {
        ok(&format!(
            "resurvey grade {UNBOUND} {UNBOUND}:53 --zone {ZONE} --db one.db"
        ));
        assert_eq!(
            run(&format!(
                "resurvey grade 2001:db8::1 --zone {ZONE} --db one.db"
            ))
            .status,
            Some(2)
        );
        assert_eq!(
            column(&json("resurvey trend --db one.db"), "graded"),
            json!([1])
        );
        for command in ["trend", "report --run 1"] {
            let output = run(&format!(
                "echo 192.0.2.1,5 > weights; resurvey {command} --weights weights --db one.db"
            ));
            assert!(
                output.stderr.contains("--weights has none"),
                "{}",
                output.stderr
            );
        }

        ok(&format!(
            "echo 127.53.0.3 > out; printf '{UNBOUND}\\nns.example.net\\n' > list"
        ));
        ok(&format!(
            "resurvey watch --list list --once --exclude out --zone {ZONE} --db one.db"
        ));
        assert_eq!(
            column(&json("resurvey export --db one.db"), "resolver"),
            json!([UNBOUND])
        );
    });
}
