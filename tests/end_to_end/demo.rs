//! `demo`, as a new user runs it.

use crate::support::program::{json, ok, refused, run};
use crate::support::seal::sealed;

#[test]
fn the_demo_needs_no_privilege_and_shows_everything() {
    sealed(|| {
        let demo = run("ulimit -n 1024; unshare --map-user=1000 --map-group=1000 resurvey demo");
        assert_eq!(demo.status, Some(0), "{}", demo.stderr);
        assert!(
            demo.stdout.contains("simulated") && demo.stderr.contains("Try next"),
            "{}",
            demo.stderr
        );
        assert_eq!(ok("resurvey report"), demo.stdout);
        let example = "refuses changed data, and delivers the forgery missing-signature";
        assert!(demo.stderr.contains(example), "{}", demo.stderr);

        let report = &json("resurvey report")[0];
        for (key, figure) in ["protection", "classes", "funnel"]
            .iter()
            .flat_map(|section| report[section].as_object().unwrap())
        {
            assert!(figure["count"].as_u64() > Some(0), "{key}");
        }
        assert!(report["counters"]["dnskey_fetchers"].as_u64() > Some(0));
        let descriptors = report["descriptors"].as_object().unwrap();
        let words: Vec<&str> = descriptors
            .keys()
            .flat_map(|descriptor| descriptor.split(['(', ',', ')']))
            .collect();
        let behaviours = [
            "Validator",
            "DNSSEC Aware",
            "NOTDNSSEC",
            "ANOMALOUS",
            "TIMEOUT",
            "NAR",
        ];
        let modifiers = [
            "DNAME",
            "TCP",
            "Permissive",
            "Mixed",
            "Unknown",
            "NSEC3",
            "SlowBig",
            "NoBig",
        ];
        for word in behaviours.iter().chain(&modifiers) {
            assert!(
                words.contains(word),
                "{word} is missing from\n{}",
                demo.stdout
            );
        }

        assert_eq!(
            report["funnel"]["responders"]["count"],
            json("resurvey export").len()
        );
        let weeks = json("resurvey trend --kind watch");
        assert!(
            weeks.len() > 2
                && ["protected", "validating"]
                    .iter()
                    .all(|&key| weeks[0][key].as_u64() < weeks[weeks.len() - 1][key].as_u64())
        );
        let inside = report["inside"].as_array().unwrap();
        for method in ["vantage", "browser"] {
            let is_seen = |row: &&serde_json::Value| {
                row["method"] == method
                    && row["by"] == "isp"
                    && row["isp_resolver"].as_u64() > Some(0)
            };
            assert_eq!(inside.iter().filter(is_seen).count(), 6, "{method}");
        }
        let cut_short = run("resurvey export | true");
        assert_eq!((cut_short.status, &*cut_short.stderr), (Some(0), ""));
        refused("resurvey report --run 99", "run 99");

        assert!(demo.stderr.contains("resurvey.html"), "{}", demo.stderr);
        crate::page::the_demos_page_has_every_section();
        crate::lists::the_export_of_the_demo_is_a_list();
    });
}
