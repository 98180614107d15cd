//! The page, in headless Chromium.

use std::fs;

use serde_json::{Value, json};

use crate::support::browser::chromium;
use crate::support::network::{Host, MockNetwork, PORT, one_in, survey};
use crate::support::program::{ok, refused, run};
use crate::support::seal::sealed;

const MARKUP: &str = "</td><img src=x onerror=alert(1)><script>alert(2)</script><marquee>&amp;\"";

/// What page_probe.js saw on a phone's screen. Anything on the console fails the test.
#[track_caller]
fn browse(page: &str) -> Value {
    let probe = include_str!("page_probe.js");
    let harness =
        format!("<!DOCTYPE html><iframe src='{page}' width=360></iframe><script>{probe}</script>");
    fs::write("harness.html", harness).unwrap();
    let browser = run(&chromium("--allow-file-access-from-files harness.html"));
    // Chromium's own windows write to the console too.
    let complains = browser
        .stderr
        .lines()
        .any(|line| line.contains(":CONSOLE") && !line.contains("source: chrome://"));
    assert!(
        browser.status == Some(0) && !complains,
        "{}",
        browser.stderr
    );
    let hex = browser
        .stdout
        .split("seen:")
        .nth(1)
        .and_then(|rest| rest.split(':').next())
        .expect(&browser.stdout);
    let seen: Value =
        serde_json::from_slice(&data_encoding::HEXLOWER.decode(hex.as_bytes()).unwrap()).unwrap();
    assert_eq!(
        (&seen["intruders"], &seen["overflows"]),
        (&json!(0), &json!(false)),
        "{seen}"
    );
    seen
}

fn count_cells(seen: &Value, text: &str) -> usize {
    seen["cells"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|cell| *cell == text)
        .count()
}

fn set_versions(table: &str, version: &str) {
    fs::write(
        "update.sql",
        format!("UPDATE {table} SET version = '{version}';"),
    )
    .unwrap();
    ok("sqlite3 resurvey.db < update.sql");
}

/// A part of the test of `demo`, which takes long to run.
pub fn the_demos_page_has_every_section() {
    let seen = browse("resurvey.html");
    assert!(
        seen["headline"]
            .as_str()
            .unwrap()
            .contains("protect their clients from forged answers"),
        "{seen}"
    );
    for id in [
        "protection",
        "causes",
        "funnel",
        "descriptors",
        "tests",
        "isp",
        "inside",
        "trend",
        "changes",
        "upstreams",
        "software",
        "map",
    ] {
        assert!(
            seen["sections"].as_array().unwrap().contains(&json!(id)),
            "{id} is not in {}",
            seen["sections"]
        );
    }
}

#[test]
fn isps_sort_and_search_and_markup_stays_text() {
    sealed(|| {
        let _network = MockNetwork::start(|_| Host::Resolver);
        let mut list = "address,isp\n".to_owned();
        let mut host = 0;
        // As text, 10 would sort before 2.
        for (isp, count) in [
            ("North Net", 2),
            ("Alpha", 10),
            ("South Net", 3),
            (MARKUP, 1),
        ] {
            for _ in 0..count {
                host += 1;
                list += &format!("127.1.0.{host}:{PORT},\"{}\"\n", isp.replace('"', "\"\""));
            }
        }
        fs::write("isps.csv", list).unwrap();
        ok(
            "for round in 1 2; do resurvey grade --list isps.csv --names csric-2013 --db resurvey.db; done",
        );
        set_versions("grades", &format!("9.{MARKUP}"));
        ok("resurvey trend --by isp --html page.html");

        let seen = browse("page.html");
        assert_eq!(
            seen["by_name"],
            json!([MARKUP, "Alpha", "North Net", "South Net"])
        );
        assert_eq!(
            seen["by_name_again"],
            json!(["South Net", "North Net", "Alpha", MARKUP])
        );
        assert_eq!(
            seen["by_count"],
            json!(["Alpha", "South Net", "North Net", MARKUP])
        );
        assert_eq!(seen["found"], json!(["North Net"]));
        assert_eq!(
            (&seen["found_nothing"], &seen["found_all"]),
            (&json!([]), &seen["by_count"])
        );
        assert_eq!(count_cells(&seen, &format!("9.{MARKUP}")), 16);
    });
}

#[test]
fn an_anonymised_page_has_no_whole_address() {
    sealed(|| {
        let upstream = "127.9.9.77".parse().unwrap();
        let _network = MockNetwork::start(move |address| {
            if one_in(16)(address) == Host::Silent {
                Host::Silent
            } else {
                Host::ForwardsTo(upstream)
            }
        });
        ok(&survey("127.1.0.17-127.1.0.99 --wait 0.5"));
        set_versions("responders", &format!("127.8.8.88 {MARKUP}"));
        ok("resurvey report --html whole.html; resurvey report --html cut.html --anonymise");

        let addresses = |page: &str| {
            ok(&format!(
                "grep -oE '([0-9]+[.]){{3}}[0-9]+(/[0-9]+)?' {page} | sort -u"
            ))
        };
        let whole = addresses("whole.html");
        let cut = addresses("cut.html");
        assert!(
            ["127.1.0.17\n", "127.1.0.33/32", "127.9.9.77", "127.8.8.88"]
                .iter()
                .all(|address| whole.contains(address)),
            "{whole}"
        );
        assert!(
            cut.lines()
                .all(|block| block.ends_with(".0/24") || block.ends_with(".0/22")),
            "{cut}"
        );
        assert!(
            fs::read_to_string("cut.html")
                .unwrap()
                .contains("Each cell is a /24")
        );
        assert_eq!(
            count_cells(&browse("cut.html"), &format!("127.8.8.0/24 {MARKUP}")),
            1
        );

        refused(
            "resurvey report --html missing/page.html",
            "cannot write missing/page.html",
        );
        assert_eq!(run("resurvey report --anonymise").status, Some(2));
    });
}
