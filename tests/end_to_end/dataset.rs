//! `export --dataset`, opened with DuckDB, pandas and the Frictionless validator.

use std::collections::BTreeSet;
use std::fs::{read_to_string, write};

use serde_json::{Value, json};

use crate::support::hosts::udp_host;
use crate::support::lab::{UNBOUND, address_of, roster};
use crate::support::program::{json, ok, refused, run};
use crate::support::seal::{in_lab, sealed};
use crate::support::{ZONE, in_checkout, side_by_side};

fn python(arguments: &str) -> Vec<Value> {
    let [install, script] =
        ["scripts/install-python", "tests/end_to_end/dataset.py"].map(in_checkout);
    let lines = ok(&format!(
        "\"$({install:?})/python\" -B {script:?} {arguments}"
    ));
    lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn query(sql: &str) -> Value {
    python(&format!("query \"{sql}\"")).remove(0)
}

/// Forwarders whose versions spell their own addresses.
fn start_telltales() {
    let versions: [&[u8]; 5] = [
        b"dnsmasq-2.90 at 127.53.1.200",
        b"dnsmasq cpe-127-053-001-201",
        b"unbound 7f3501ca",
        b"dnsmasq \x7f\x35\x01\xcb",
        b"unbound 1.17.1 on host204.example",
    ];
    for (host, version) in (200..).zip(versions) {
        udp_host(&format!("127.53.1.{host}"), move |request| {
            match request.asks_for("version") {
                true => request.reply(&request.text_answer(version)),
                false => request.reply(&request.ask(UNBOUND)),
            }
        });
    }
}

#[test]
fn a_survey_a_list_and_an_import_give_the_reports_figures_and_no_address() {
    in_lab(|| {
        start_telltales();
        let [bind, permissive, refusing] =
            ["bind", "unbound-permissive", "unbound-refusing"].map(address_of);
        ok("mkdir -p home/alice");
        let list = format!(
            "address,isp,weight\n{UNBOUND},One,3\n{bind},One,0.1\n{permissive},AS of {permissive},7\n{refusing},Two,1\n\
             127.53.1.200,Two,\n2001:db8::53,Two,2\n192.0.2.1,Far,1"
        );
        write("home/alice/127.53.1.1.csv", list).unwrap();
        write("asn.tsv", "127.53.0.0\t127.53.1.255\t64500\tDE\tExample\n").unwrap();
        let zone = format!("--zone {ZONE}");
        side_by_side(
            [
                format!(
                    "survey 127.53.1.0/24 --allow-reserved {zone} --wait 0.5 --evidence --asn asn.tsv"
                ),
                format!(
                    "grade --list $PWD/home/alice/*.csv {zone} --extended --evidence --db list.db"
                ),
                format!(
                    "grade {UNBOUND} {permissive} {zone} --vantage at-127.53.0.9 --db v.db --format json > lines"
                ),
                format!(
                    "grade {UNBOUND} {refusing} {zone} --require closed --db closed.db || true"
                ),
            ],
            |command| _ = ok(&format!("resurvey {command}")),
        );
        ok(&format!(
            "resurvey grade {bind} {zone} --vantage other --db v.db --format json >> lines"
        ));
        ok("resurvey import lines --asn asn.tsv --db import.db");
        let runs = [
            ("survey", "$RESURVEY_DB"),
            ("list", "list.db"),
            ("import", "import.db"),
            ("closed", "closed.db"),
        ];
        for (name, db) in runs {
            ok(&format!("resurvey export --db {db} --dataset {name}"));
            ok(&format!(
                "resurvey export --db {db} --dataset public-{name} --pseudonym-key key"
            ));
            let mut report = json(&format!("resurvey report --db {db}")).remove(0);
            let own: Value =
                serde_json::from_str(&read_to_string(format!("{name}/report.json")).unwrap())
                    .unwrap();
            for key in ["subject", "settings"] {
                report[key] = own[key].clone();
            }
            assert_eq!(own, report);
        }
        assert_eq!(run("grep -rl alice list public-list").stdout, "");

        let opened =
            python("open survey list import closed public-survey public-list public-import");
        let responders = json("resurvey export").len();
        assert_eq!(opened[0]["rows"]["responders"], responders);
        assert!(
            opened[0]["rows"]["evidence"].as_u64() > Some(200)
                && opened[4]["rows"]["evidence"].is_null()
        );
        assert!(
            opened[1]["rows"]["cases"].as_u64() > Some(200)
                && opened[1]["rows"]["checks"].as_u64() > Some(60)
        );
        for (place, key, names) in [
            (0, "protection_known", 2),
            (0, "forgeries_delivered", 5),
            (0, "classes", 3),
            (1, "valid_rejected", 20),
            (1, "causes_known", 1),
            (2, "inside", 1),
            (2, "descriptors", 2),
            (3, "shares", 2),
        ] {
            assert!(
                opened[place]["figures"][key].as_u64() >= Some(names),
                "{key}: {}",
                opened[place]
            );
        }
        assert_eq!(
            query(
                "SELECT typeof(time), typeof(reply), typeof(pending), typeof(asn) FROM 'survey/responders.parquet' LIMIT 1"
            ),
            json!([["TIMESTAMP WITH TIME ZONE", "BLOB", "BOOLEAN", "BIGINT"]])
        );

        let mut addresses =
            BTreeSet::from_iter(roster().into_iter().map(|row| row["address"].clone()));
        addresses.extend((200..205).map(|host| format!("127.53.1.{host}")));
        addresses.extend(
            [
                "127.53.1.0",
                "127.53.0.9",
                "127.53.0.53",
                "127.0.0.1",
                "2001:db8::53",
                "192.0.2.1",
            ]
            .map(String::from),
        );
        let addresses = Vec::from_iter(addresses).join(" ");
        side_by_side(runs, |(name, _)| {
            assert_eq!(
                python(&format!("search public-{name} {addresses}")),
                [json!({})],
                "{name}"
            );
        });
        let found = python(&format!("search survey {addresses}"))[0].to_string();
        for form in [
            "127.53.1.200",
            "127-053-001-201",
            "7f3501ca",
            r"\\x7f5\\x01\\xcb",
            "report.html",
        ] {
            assert!(found.contains(form), "{form}: {found}");
        }
        let versions = query("SELECT version FROM 'public-survey/responders.parquet'").to_string();
        assert!(
            versions.contains("unbound 1.") && !versions.contains("host204"),
            "{versions}"
        );

        ok("resurvey export --db list.db --dataset other-list --pseudonym-key other-key");
        let joined = |list| {
            format!(
                "(SELECT count(*) FROM 'public-survey/responders.parquet' JOIN '{list}/grades.parquet' ON address = probe_address)"
            )
        };
        let prefixes = "(SELECT count(DISTINCT regexp_extract(probe_address, '.*[.]')) FROM 'public-survey/responders.parquet')";
        assert_eq!(
            query(&format!(
                "SELECT {}, {}, {prefixes}",
                joined("public-list"),
                joined("other-list")
            )),
            json!([[5, 0, 1]])
        );
    });
}

#[test]
fn nothing_is_lost_or_published_by_mistake() {
    sealed(|| {
        ok(
            "resurvey grade 127.0.0.1 --db resurvey.db; mkdir empty; resurvey export --dataset empty --pseudonym-key key",
        );
        assert_eq!(ok("stat -c %a key; ls -A empty | wc -l"), "600\n7\n");
        write("short", "0123").unwrap();
        for (arguments, cause) in [
            ("export --dataset empty", "it is not empty"),
            ("export --dataset resurvey.db", "cannot write resurvey.db"),
            (
                "export --dataset new --pseudonym-key new/key",
                "must not be published",
            ),
            (
                "export --dataset new --pseudonym-key short",
                "64 hexadecimal digits",
            ),
            (
                "export --dataset new --server-db absent.db --format csv",
                "cannot be used with",
            ),
            ("export --pseudonym-key key", "--dataset"),
            ("report --html key", "is a key"),
        ] {
            refused(&format!("resurvey {arguments}"), cause);
        }
        assert_eq!(ok("ls"), "empty\nkey\nresurvey.db\nshort\n");
    });
}
