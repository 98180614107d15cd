//! `import`, and RIPE Atlas.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde_json::{Value, json};

use crate::support::atlas::{Probe, write_lines};
use crate::support::lab::{UNBOUND, roster};
use crate::support::postgres::Postgres;
use crate::support::postgres::on_both_databases;
use crate::support::program::{atlas_plan, json, ok, refused, run};
use crate::support::seal::in_lab;
use crate::support::{ZONE, side_by_side};

const TIME: u64 = 1_790_000_000;

fn by_resolver(rows: Vec<Value>) -> BTreeMap<String, Value> {
    let summary = |row: &Value| {
        json!([
            row["ddd"],
            row["descriptor"],
            row["protection"],
            row["causes"]
        ])
    };
    let each = |row: Value| (row["resolver"].as_str().unwrap().into(), summary(&row));
    rows.into_iter().map(each).collect()
}

fn without_queries(results: &[Value]) -> Vec<Value> {
    let mut results = results.to_vec();
    for entry in results
        .iter_mut()
        .flat_map(|result| result["resultset"].as_array_mut().unwrap())
    {
        entry.as_object_mut().unwrap().remove("qbuf");
    }
    results
}

#[test]
fn atlas_gives_real_resolvers_the_grades_that_grade_does() {
    in_lab(|| {
        let addresses = Vec::from_iter(roster().into_iter().map(|row| row["address"].clone()));
        for (number, names) in [
            format!("--zone {ZONE}"),
            "--names csric-2013".into(),
            String::new(),
        ]
        .iter()
        .enumerate()
        {
            let plan = atlas_plan(names);
            let results = Mutex::new(Vec::new());
            side_by_side((1..).zip(&addresses), |(id, address)| {
                let probe = Probe {
                    id,
                    address: "192.0.2.9",
                    resolvers: &[address],
                };
                let mut own = probe.run(&plan, TIME);
                results.lock().unwrap().append(&mut own);
            });
            let results = results.into_inner().unwrap();
            let imported = |name: &str, results: &[Value]| {
                write_lines(name, results);
                ok(&format!(
                    "resurvey import {name} {names} --db {name}{number}.db"
                ));
                by_resolver(json(&format!("resurvey export --db {name}{number}.db")))
            };
            let recorded = imported("whole", &results);
            let live = by_resolver(json(&format!(
                "resurvey grade {} {names}",
                addresses.join(" ")
            )));
            for (resolver, grade) in &recorded {
                // Atlas does not try TCP after a truncated reply, which leaves tests out.
                let letters = grade[0]
                    .as_str()
                    .unwrap()
                    .chars()
                    .zip(live[resolver][0].as_str().unwrap().chars());
                let is_short = live[resolver][3].to_string().contains("small-udp-limit");
                let is_fair = letters
                    .into_iter()
                    .all(|(ours, theirs)| ours == theirs || ours == 'S');
                assert!(
                    *grade == live[resolver] || (is_short && is_fair),
                    "{names} {resolver}: {grade}, not {}",
                    live[resolver]
                );
            }
            assert_eq!(recorded.len(), addresses.len());
            if number == 0 {
                assert_eq!(imported("bare", &without_queries(&results)), recorded);
            }
        }
    });
}

#[test]
fn any_form_of_results_is_stored_once_and_a_part_is_no_failure() {
    in_lab(|| {
        let probe = Probe {
            id: 7,
            address: "192.0.2.9",
            resolvers: &[UNBOUND, "127.53.1.2"],
        };
        let results = probe.run(&atlas_plan(&format!("--zone {ZONE}")), TIME);
        write_lines("lines.json", &results);
        write_lines("part.json", &results[2..8]);
        std::fs::write("array.json", format!("{:#}", json!(results))).unwrap();
        let single = |result: &Value| {
            let mut entry = result["resultset"][0].clone();
            for key in ["type", "msm_id", "prb_id", "timestamp", "from"] {
                entry[key] = result[key].clone();
            }
            entry
        };
        write_lines("single.json", &Vec::from_iter(results.iter().map(single)));
        ok("gzip -k array.json; xz -k lines.json; zstd -q lines.json");

        on_both_databases(|db| {
            let import =
                |files: &str| ok(&format!("resurvey import {files} --zone {ZONE} {db} 2>&1"));
            assert!(import("part.json").contains("Replies are missing"));
            let part = json(&format!("resurvey export {db}")).remove(0);
            assert_eq!(
                json!([
                    part["vantage"],
                    part["ddd"],
                    part["descriptor"],
                    part["protection"]
                ]),
                json!(["atlas:7", "SSPPPPAASSSSS", null, null])
            );
            assert!(import("lines.json").contains("More replies were added to 2 grades"));
            let whole = ok(&format!("resurvey export {db}"));
            std::fs::write("exported.json", &whole).unwrap();
            for files in [
                "array.json.gz",
                "lines.json.xz lines.json.zst",
                "- < single.json",
                "part.json",
                "exported.json",
            ] {
                assert!(import(files).contains("Added nothing"), "{files}");
            }
            assert_eq!(ok(&format!("resurvey export {db}")), whole);
            let inside = &json(&format!("resurvey report {db}"))[0]["inside"][0];
            assert_eq!(
                (&inside["unprotected"], &inside["causes"]["falls-back"]),
                (&json!(1), &json!(1))
            );
        });
    });
}

#[test]
fn lines_come_home_whole_and_a_bad_file_stores_nothing() {
    in_lab(|| {
        let grade = format!(
            "env -u RESURVEY_DB resurvey grade {UNBOUND} 127.53.1.2 127.9.9.9 --zone {ZONE} --format json"
        );
        ok(&format!(
            r#"set -e; for name in a b a; do {grade} --vantage $name --db direct.db; done > good.json
            {grade} > unnamed.json; (echo [; head -c 5000 good.json) > cut.json; echo a,b > table.csv; echo '{{"a": 1}}' > other.json
            sed 's/"format":1/"format":2/' good.json > newer.json; gzip < good.json | head -c 900 > cut.gz
            echo '[{{"prb_id": 1, "type": "ping", "timestamp": 1, "result": [{{"rtt": 1}}]}}]' > ping.json
            iconv -t utf-16 good.json > wide.json"#
        ));
        assert!(
            run("resurvey import good.json --db direct.db")
                .stderr
                .contains("It had 9 grades already")
        );
        let torn = run(
            "(head -c 5000 good.json; echo; tail -n 2 good.json) | resurvey import - --db torn.db",
        );
        assert!(
            torn.stderr
                .contains("line 2: it is not a whole JSON object")
                && torn.stderr.contains("Stored 3 grades"),
            "{}",
            torn.stderr
        );
        on_both_databases(|db| {
            ok(&format!("head -n 3 good.json | resurvey import - {db}"));
            for (file, cause) in [
                ("unnamed.json", "object 1: it has no vantage"),
                ("cut.json", "it is cut short, in object 2"),
                ("cut.gz", ""),
                ("table.csv", "it does not hold JSON objects"),
                ("other.json", "object 1: it is neither"),
                ("newer.json", "object 1: its format is 2"),
                ("ping.json", "its results are of another kind"),
                ("missing.json", ""),
            ] {
                refused(
                    &format!("resurvey import good.json {file} {db}"),
                    &format!("cannot read {file}: {cause}"),
                );
            }
            assert_eq!(json(&format!("resurvey runs {db}")).len(), 1);
            ok(&format!("resurvey import wide.json good.json {db}"));
            assert_eq!(json(&format!("resurvey runs {db}")).len(), 2);
            let direct = ok(
                "resurvey export --db direct.db --run 2; resurvey export --db direct.db --run 3",
            );
            assert_eq!(
                ok(&format!("resurvey export {db} | sort")),
                ok(&format!("sort <<'END'\n{direct}END"))
            );
            let diff = run(&format!("resurvey diff {db} --format json"));
            assert_eq!(diff.stdout, "");
            assert!(diff.stderr.contains("leaves out 1 vantage point "));
            refused(
                &format!("resurvey watch --from-run 1 --once {db}"),
                "measured from elsewhere",
            );
        });
    });
}

#[test]
fn a_plan_names_its_probes_and_refuses_a_type_that_atlas_lacks() {
    crate::support::seal::sealed(|| {
        let probes = |flags| atlas_plan(flags)["probes"][0].clone();
        assert_eq!(
            probes("--country de"),
            json!({"type": "country", "value": "DE", "requested": 50})
        );
        assert_eq!(
            probes("--asn AS64496 --probes 9"),
            json!({"type": "asn", "value": 64496, "requested": 9})
        );
        refused("resurvey atlas plan --probes 1001", "1,000 probes at most");
        let said = run(&format!("resurvey atlas plan --zone {ZONE} --probes 1000")).stderr;
        assert!(
            said.contains("28 measurements on 1000 probes, and costs about 600,000 credits"),
            "{said}"
        );
        let names = crate::support::in_checkout("zones/names/csric-2013.txt");
        refused(
            &format!(
                "sed s/TLSA/SSHFP/ '{}' | resurvey atlas plan --names -",
                names.display()
            ),
            "Atlas cannot ask for tlsa.ogud.com SSHFP",
        );
    });
}

#[test]
fn a_table_that_cannot_name_the_isp_is_not_passed_over_in_silence() {
    in_lab(|| {
        ok(&format!(
            "resurvey grade {UNBOUND} --vantage home --format json > lines
             printf '192.0.2.0\\t192.0.2.255\\t64496\\tDE\\tExample\\n' > table.tsv"
        ));
        let said = run("resurvey import lines --asn table.tsv --db all.db").stderr;
        assert!(said.contains("--asn gives no ISP for 1 grade."), "{said}");
        let said = run("resurvey import lines --db other.db").stderr;
        assert!(said.contains("No ISP is known for 1 grade."), "{said}");
    });
}

#[test]
fn no_version_is_too_exotic_for_the_database() {
    in_lab(|| {
        let mut lines = json(&format!("resurvey grade {UNBOUND} --vantage home"));
        lines[0]["version"] = json!("dns 😀");
        write_lines("lines", &lines);
        let postgres = Postgres::start();
        for (encoding, stored) in [("UTF8", "dns 😀"), ("LATIN1", r"dns \240\159\152\128")] {
            let db = postgres.database_in(encoding);
            ok(&format!("resurvey import lines --db {db}"));
            let rows = json(&format!("resurvey export --db {db}"));
            assert_eq!(rows[0]["version"], stored);
        }
    });
}

#[test]
fn a_resolver_vanishes_only_from_a_vantage_point_that_both_runs_have() {
    in_lab(|| {
        ok(&format!(
            "grade() {{ env -u RESURVEY_DB resurvey grade $1 --vantage $2 --format json; }}
             {{ grade '{UNBOUND} 127.53.1.2' a; grade {UNBOUND} b; grade {UNBOUND} a; }} | resurvey import -"
        ));
        let changes = json("resurvey diff");
        let seen = Vec::from_iter(
            changes
                .iter()
                .map(|row| [&row["vantage"], &row["resolver"], &row["change"]]),
        );
        assert_eq!(seen, [["a", "127.53.1.2", "vanished"]]);
    });
}

#[test]
fn a_late_file_or_a_wrong_clock_hides_no_other_vantage_point() {
    in_lab(|| {
        let line = json(&format!(
            "resurvey grade {UNBOUND} --zone {ZONE} --vantage model"
        ))
        .remove(0);
        let import = |name: &str, time: &str| {
            let mut line = line.clone();
            [line["vantage"], line["time"]] = [json!(name), json!(time)];
            write_lines("lines", &[line]);
            run("resurvey import lines --db all.db").stderr
        };
        let clients = || json("resurvey report --db all.db")[0]["inside"][0]["measured"].clone();
        import("prompt", "2026-09-21T12:00:00Z");
        import("late", "2026-09-21T06:00:00Z");
        assert_eq!(clients(), 2);
        assert!(import("wrong-clock", "2126-09-21T12:00:00Z").contains("in the future"));
        assert_eq!(clients(), 2);
    });
}
