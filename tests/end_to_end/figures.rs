//! Shares of those with a verdict, the figures of a period, and the changes on a page.

use serde_json::{Value, json};

use crate::support::lab::UNBOUND;
use crate::support::program::{json, ok, refused, run};
use crate::support::seal::in_lab;
use crate::support::{ZONE, unwrapped};

const REFUSING: &str = "127.53.1.6";
const UNPROTECTED: &str = "127.53.1.2";

/// What a reader sees of a page, with its tooltips.
fn words_of(page: &str) -> String {
    let body = page
        .split("<body>")
        .nth(1)
        .unwrap()
        .split("<script>")
        .next()
        .unwrap();
    unwrapped(&String::from_iter(
        body.split('<')
            .filter_map(|part| Some(format!(" {}", part.split_once('>')?.1))),
    ))
}

fn page(command: &str) -> String {
    words_of(&ok(&format!("resurvey {command} --html -")))
}

fn shares_in(value: &Value, path: String) -> Vec<String> {
    match value {
        Value::Object(parts) => parts
            .iter()
            .flat_map(|(key, part)| shares_in(part, format!("{path}/{key}")))
            .collect(),
        Value::Array(parts) => parts
            .iter()
            .flat_map(|part| shares_in(part, path.clone()))
            .collect(),
        Value::Number(_)
            if path.ends_with("share")
                && (path.contains("_known")
                    || path.contains("_resolving")
                    || path.contains("protected_")) =>
        {
            vec![path]
        }
        _ => Vec::new(),
    }
}

#[test]
fn a_run_without_verdicts_has_no_share() {
    in_lab(|| {
        ok(&format!(
            "printf 'isp,ip,users\\nShut,{REFUSING},5\\nGone,127.53.2.9,5\\n' > isps.csv"
        ));
        let grade = format!("resurvey grade --list isps.csv --zone {ZONE}");
        let said = ok(&format!(
            "exec 2>&1; {grade}; {grade}; {grade} --vantage a; {grade} --vantage a"
        ));
        let reports = [
            "report --run 2",
            "report",
            "report --since 2020",
            "trend --by isp",
            "trend --since 2020",
        ];
        let texts = reports
            .iter()
            .chain(&["diff 1 2", "diff 3 4"])
            .map(|command| ok(&format!("resurvey {command}")));
        for text in texts.chain(reports.map(page)).chain([said]) {
            assert!(!text.contains('%') && !text.contains("0 of "), "{text}");
        }
        // The released keys keep their denominator, which has those without a verdict.
        let is_released = |path: &String| {
            path.ends_with("/protected_share")
                || path.ends_with("/unprotected_share")
                || path.ends_with("protected_weight_share")
        };
        let mut empty_cells = 0;
        for command in reports {
            let mut shares = shares_in(&json(&format!("resurvey {command}")).into(), String::new());
            shares.retain(|path| !is_released(path));
            assert_eq!(shares, [""; 0], "{command}");
            let csv = ok(&format!("resurvey {command} --format csv"));
            let mut table = csv::Reader::from_reader(csv.as_bytes());
            let headings = table.headers().unwrap().clone();
            for row in table.records().map(Result::unwrap) {
                let is_of_verdicts = row.iter().any(|cell| cell == "those with a verdict");
                for (heading, cell) in headings.iter().zip(&row) {
                    if heading.contains("_known_share") || (is_of_verdicts && heading == "share") {
                        assert_eq!(cell, "", "{command}: {heading} in {row:?}");
                        empty_cells += 1;
                    }
                }
            }
        }
        assert!(empty_cells >= reports.len(), "{empty_cells}");
    });
}

#[test]
fn an_isp_that_starts_to_refuse_loses_its_share_and_lowers_no_other() {
    in_lab(|| {
        for address in ["127.53.1.7", REFUSING] {
            ok(&format!(
                "printf 'isp,ip\\nOpen,{UNBOUND}\\nShut,{address}\\n' > isps.csv; resurvey grade --list isps.csv --zone {ZONE}"
            ));
        }
        let text = unwrapped(&ok("resurvey report"));
        assert!(text.contains("1 of 1 resolver with a verdict protects its clients from forged answers (100.0%). That leaves out 1"), "{text}");
        let shares = &json("resurvey report")[0]["shares"];
        assert_eq!(
            [&shares["protected_share"], &shares["protected_known_share"]],
            [0.5, 1.0]
        );
        ok(&format!(
            "resurvey grade {UNPROTECTED} --zone {ZONE} --db $RESURVEY_DB"
        ));
        assert_eq!(
            json("resurvey report --since 2020")[0]["protected_time_share"],
            1.0
        );
        let page = page("trend");
        assert!(
            page.contains("Shut not known") && !page.contains("−100"),
            "{page}"
        );
        assert!(
            page.contains("Protected 100.0%") && page.contains("No ISP is known to have changed"),
            "{page}"
        );
    });
}

#[test]
fn a_year_counts_by_its_time_and_names_who_is_missing() {
    in_lab(|| {
        let grade = |resolver| {
            json(&format!(
                "resurvey grade {resolver} --vantage x --zone {ZONE} --db own.db"
            ))
            .remove(0)
        };
        let (good, bad) = (grade(UNBOUND), grade(UNPROTECTED));
        let mut lines = String::new();
        for (month, (asn, name)) in (1..=12).flat_map(|month| {
            (1..)
                .zip(["LATE-AS", "Steady", "Away"])
                .map(move |isp| (month, isp))
        }) {
            let mut line = if asn == 1 && month <= 9 {
                bad.clone()
            } else {
                good.clone()
            };
            (line["vantage"], line["isp"], line["asn"]) = (json!(name), json!(name), json!(asn));
            line["time"] = json!(format!("2025-{month:02}-01T00:00:00Z"));
            lines.extend((asn < 3 || month < 12).then(|| format!("{line}\n")));
        }
        std::fs::write("year.jsonl", lines).unwrap();
        ok(&format!(
            "printf 'isp,ip,asn\\nLate,{UNBOUND},1\\n' > isps.csv; resurvey grade --list isps.csv --zone {ZONE}"
        ));
        ok(
            "resurvey import year.jsonl; printf 'ISP;Subscribers\\nlate;300\\nSteady;100\\nNever;400\\n' > subscribers.csv",
        );

        let year = "--since 2025 --until 2025 --window 31d --weights subscribers.csv";
        let rows = json(&format!("resurvey report {year}"));
        let days = |share: &Value| share.as_f64().map(|share| (share * 365.0).round() as u64);
        let table = rows.iter().map(|row| {
            json!([
                row["isp"],
                row["place"],
                days(&row["protected_time_share"]),
                days(&row["measured_share"])
            ])
        });
        assert_eq!(
            Value::from_iter(table.skip(1)),
            json!([
                ["Away", 1, 365, 335],
                ["Steady", 1, 365, 365],
                ["late", 3, 92, 365],
                ["Never", null, null, 0]
            ])
        );
        assert_eq!(
            days(&rows[0]["protected_weight_share"]),
            Some((3 * 92 + 365) / 4)
        );
        assert_eq!(rows[0]["measured_weight_share"], 0.5);
        for text in [
            unwrapped(&ok(&format!("resurvey trend {year}"))),
            page(&format!("report {year}")),
        ] {
            for part in [
                "Missing: Never.",
                "longest gap 2025-12-02 to 2025-12-31",
                "LATE-AS as late",
            ] {
                assert!(text.contains(part), "{part} in {text}");
            }
        }
        assert!(
            unwrapped(&ok("resurvey report"))
                .contains("the figures lack Away (last on 2025-11-01)")
        );
        assert!(page("trend").contains("Late Vantage points 2025-10-01"));
        refused(
            "resurvey report --since 2026 --until 2025",
            "is not before --until",
        );
    });
}

#[test]
fn a_fall_among_visitors_shows_in_diff_and_on_the_page() {
    in_lab(|| {
        ok(&format!("resurvey grade {REFUSING} --db visits.db"));
        let mut sql = String::from("DELETE FROM grades; DELETE FROM runs;");
        for (run, protection) in [(1, "protected"), (2, "unprotected")] {
            let time = 1_750_000_000_000_i64 + run * 86_400_000;
            let settings = r#"{"targets":["visitors"],"zone":null,"method":"browser"}"#;
            sql += &format!(
                "INSERT INTO runs (id, kind, started_at, finished_at, settings) VALUES ({run}, 'browser', {time}, {time}, '{settings}');"
            );
            for place in 0..40 {
                let (isp, protection) = if place < 20 {
                    ("Falling", protection)
                } else {
                    ("Steady", "protected")
                };
                sql += &format!(
                    "INSERT INTO visits (run, position, time, network, organisation, resolver_networks, protection, causes) \
                     VALUES ({run}, {place}, {time}, '10.{run}.{place}.0/24', '{isp}', '', '{protection}', '');"
                );
            }
        }
        std::fs::write("visits.sql", sql).unwrap();
        ok("sqlite3 visits.db < visits.sql");
        let changes = json("resurvey diff --db visits.db");
        let keys = ["isp", "change", "protected_before", "protected_after"];
        assert_eq!(
            Value::from_iter(changes.iter().map(|row| json!(keys.map(|key| &row[key])))),
            json!([["Falling", "regressed", 20, 0]])
        );
        assert!(
            ok("resurvey diff --db visits.db")
                .starts_with("Run 1: 40 of 40 visitor networks protected")
        );
        for command in ["trend", "report"] {
            let page = page(&format!("{command} --db visits.db"));
            assert!(
                page.contains(
                    "Falling regressed 100.0% protected (20 of 20) 0.0% protected (0 of 20)"
                ),
                "{page}"
            );
        }
    });
}

#[test]
fn a_row_opens_to_its_remedy_and_a_void_round_hides_its_path() {
    in_lab(|| {
        ok(&format!(
            "mkdir alice; echo {UNPROTECTED} > alice/list; resurvey grade --list alice/list --zone {ZONE}"
        ));
        let words = page("report");
        let row = words.split("In the order of the list").nth(1).unwrap();
        assert!(
            row.contains("validation-off: it does not validate. To change:")
                && row.contains("In Unbound:"),
            "{row}"
        );
        assert!(
            !words.contains("alice")
                && !words
                    .split("Who is protected")
                    .next()
                    .unwrap()
                    .contains("2013")
        );

        let watch = crate::support::program::Background::start(&format!(
            "resurvey watch --list alice/list --every 1s --zone {ZONE}"
        ));
        watch.wait_for("Run 2:");
        ok("rm alice/list");
        watch.wait_for("is void");
        let void = json("resurvey runs")
            .into_iter()
            .find(|run| run["status"] == "void")
            .unwrap();
        let words = page(&format!("report --run {} --anonymise", void["run"]));
        assert!(
            words.contains("is void") && !words.contains("alice"),
            "{words}"
        );
        assert_eq!(run("resurvey report --since 2020 --run 1").status, Some(2));
    });
}
