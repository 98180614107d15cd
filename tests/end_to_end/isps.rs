//! Closed resolvers, measured from inside in all three ways.

use std::os::fd::AsFd;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use serde_json::{Value, json};

use crate::support::atlas::{Probe, write_lines};
use crate::support::browser::take_test;
use crate::support::lab::serve_with;
use crate::support::postgres::Postgres;
use crate::support::program::{atlas_plan, json, ok};
use crate::support::seal::in_lab;
use crate::support::{ZONE, in_checkout, side_by_side};

const ISPS: [&str; 3] = ["North Net", "South Net", "West Net"];
const TABLE: &str = "--asn $LAB_DIR/isps.csv";

fn isps(arguments: &str) -> String {
    format!(
        "'{}' {arguments}",
        in_checkout("scripts/lab-isps").display()
    )
}

/// The first home writes to the database, and the others' lines are brought home.
fn measure(db: &str, homes: &[u32], time: u64) -> Vec<String> {
    let mut server = serve_with(&format!("{db} --web 172.31.1.1:8080 {TABLE}"));
    let told = std::sync::Mutex::new(vec![String::new(); homes.len()]);
    side_by_side(homes.iter().enumerate(), |(place, &home)| {
        let at_home = isps(&format!("at-home {home}"));
        let flags = format!("--vantage home{home} --zone {ZONE}");
        ok(&match home {
            1 => format!("{at_home} resurvey watch --system --once {flags} {db} {TABLE}"),
            2 => format!(
                "{at_home} resurvey watch --system --once {flags} --db own.db --results 2.lines"
            ),
            _ => format!(
                "{at_home} env -u RESURVEY_DB resurvey grade {flags} --format json > 3.lines"
            ),
        });
        told.lock().unwrap()[place] = take_test(&at_home, &format!("http://test.{ZONE}:8080/")).0;

        let plan = atlas_plan(&format!("--zone {ZONE}"));
        let lab = std::env::var("LAB_DIR").unwrap();
        let namespace = std::fs::File::open(format!("{lab}/home{home}.net")).unwrap();
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
        let probe = Probe {
            id: home,
            address: &format!("10.{home}.7.2"),
            resolvers: &["192.168.1.1"],
        };
        write_lines(&format!("{home}.atlas"), &probe.run(&plan, time));
    });
    server.signal("TERM");
    assert_eq!(server.wait(), Some(0), "{}", server.said());
    ok(&format!(
        "resurvey import *.lines *.atlas --zone {ZONE} {db} {TABLE}"
    ));
    told.into_inner().unwrap()
}

/// The one protection that a row of one client has.
fn verdict(row: &Value) -> &'static str {
    let mut all = ["protected", "partial", "unprotected"].into_iter();
    assert_eq!(
        (&row["measured"], &row["too_few"]),
        (&json!(1), &json!(true)),
        "{row}"
    );
    all.find(|&key| row[key] == 1).unwrap()
}

fn three_isps_are_seen_only_from_inside(db: &str) {
    ok(&isps("start"));
    for row in json(&format!(
        "resurvey grade 10.{{1,2,3}}.0.53 --zone {ZONE} --timeout 0.3"
    )) {
        assert_eq!(
            (&row["descriptor"], &row["protection"]),
            (&json!("NAR"), &Value::Null)
        );
    }

    let now = jiff::Timestamp::now().as_second() as u64;
    assert_eq!(
        measure(db, &[1, 2, 3], now - 7200),
        ["protected", "protected", "unprotected"]
    );
    let report = json(&format!("resurvey report {db}")).remove(0);
    let rows = report["inside"].as_array().unwrap();
    for method in ["vantage", "browser", "atlas"] {
        // PowerDNS validates only on request, which no browser makes.
        let third = if method == "browser" {
            "unprotected"
        } else {
            "partial"
        };
        for (isp, expected) in ISPS.into_iter().zip(["protected", "protected", third]) {
            let row = rows
                .iter()
                .find(|row| row["method"] == method && row["name"] == isp);
            let row = row.unwrap_or_else(|| panic!("{method}, {isp}: {report}"));
            assert_eq!(
                (verdict(row), &row["isp_resolver"]),
                (expected, &json!(1)),
                "{row}"
            );
        }
        let sweden = rows
            .iter()
            .find(|row| row["method"] == method && row["name"] == "SE");
        assert_eq!(sweden.unwrap()["protected"], 2);
    }
    let exported = json(&format!("resurvey export {db}"));
    let keys = [
        "vantage",
        "resolver",
        "vantage_address",
        "query_addresses",
        "resolver_owner",
        "isp",
    ];
    let first = exported
        .iter()
        .find(|row| row["vantage"] == "atlas:1")
        .unwrap();
    assert_eq!(
        json!(keys.map(|key| &first[key])),
        json!([
            "atlas:1",
            "192.168.1.1",
            "10.1.7.2",
            ["10.1.0.53"],
            "isp",
            "North Net"
        ])
    );

    ok(&isps("stop-validating 2"));
    assert_eq!(measure(db, &[2], now), ["unprotected"]);
    let trend = json(&format!("resurvey trend --by isp {db} --html trend.html"));
    for method in ["vantage", "browser", "atlas"] {
        let of = |isp: &str| {
            let rows = trend
                .iter()
                .filter(|row| row["method"] == method && row["isp"] == isp);
            Vec::from_iter(rows.map(verdict))
        };
        // The visits of one day make one run, so only midnight gives them two points.
        let first = usize::from(method == "browser" && of("North Net").len() == 1);
        assert_eq!(
            of("South Net"),
            ["protected", "unprotected"][first..],
            "{method}"
        );
        assert_eq!(
            of("North Net"),
            ["protected", "protected"][first..],
            "{method}"
        );
    }
    let text = ok(&format!("resurvey trend --by isp {db}; cat trend.html"));
    assert!(
        text.contains("validation-off (1)") && text.contains("id=\"inside\""),
        "{text}"
    );
    let history = json(&format!("resurvey trend 192.168.1.1 {db}"));
    assert_eq!(
        history
            .iter()
            .filter(|row| row["vantage"] == "home2")
            .count(),
        2
    );
}

#[test]
fn in_sqlite() {
    in_lab(|| three_isps_are_seen_only_from_inside("--db isps.db"));
}

#[test]
fn in_postgres() {
    in_lab(|| {
        let postgres = Postgres::start();
        three_isps_are_seen_only_from_inside(&format!("--db {}", postgres.database()));
    });
}
