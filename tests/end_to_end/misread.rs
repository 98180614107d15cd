//! Files that are close to a known format. tests/cases/misread/README.md has their right readings.

use std::net::Ipv4Addr;

use crate::support::program::{json, ok, refused, run};
use crate::support::seal::sealed;
use crate::support::{ZONE, case};

/// Seals the test in, among copies of the files.
fn among_the_files(test: impl FnOnce()) {
    sealed(|| {
        ok(&format!("cp '{}'/* .", case("misread").display()));
        test();
    });
}

fn survey(rest: &str) -> String {
    format!("resurvey survey --zone {ZONE} --allow-reserved --dry-run {rest}")
}

#[track_caller]
fn targets(rest: &str) -> u64 {
    json(&survey(rest))[0]["targets"].as_u64().unwrap()
}

/// Each resolver with its details, and `@` for `127.0.0.`.
#[track_caller]
fn listed(rest: &str) -> String {
    let csv = ok(&format!(
        "resurvey grade --dry-run --format csv --list {rest}"
    ));
    let show =
        |line: &str| Vec::from_iter(line.split(',').filter(|cell| !cell.is_empty())).join("|");
    let rows = Vec::from_iter(csv.lines().skip(1).map(show));
    rows.join(", ").replace("127.0.0.", "@")
}

fn warnings(file: &str) -> String {
    run(&format!("resurvey grade --dry-run --list {file}")).stderr
}

#[test]
fn blocks_and_scans_give_the_right_targets() {
    among_the_files(|| {
        for file in [
            "delegated.txt",
            "network-mask.csv",
            "start-end.csv",
            "slash-mask.txt",
        ] {
            assert_eq!(targets(&format!("@{file}")), 384, "{file}");
        }
        for file in [
            "masscan.list",
            "masscan.json",
            "zmap-success.csv",
            "nmap.gnmap",
        ] {
            assert_eq!(targets(&format!("@{file}")), 1, "{file}");
        }
        ok("echo 'ripencc|AT|ipv4|127.9.0.0|768|20100101|allocated' >> delegated.txt");
        assert_eq!(targets("@delegated.txt"), 384 + 768);
        assert_eq!(targets("@delegated.txt --country at"), 768);
        refused(
            &survey("@slash-mask.txt --country AT"),
            "no column holds country codes",
        );
        refused(&survey("127.0.0.0/24 --country AT"), "are for a list");
    });
}

#[test]
fn a_column_that_would_change_who_is_probed_is_never_passed_over_silently() {
    sealed(|| {
        for (rows, flag, count) in [
            ("ip,b\\n127.0.0.0,24\\n127.0.1.0,25", "2=mask", 384),
            ("ip,b\\n127.0.0.0,256\\n127.0.1.0,128", "2=count", 384),
            (
                "ip,b\\n127.0.0.0,127.0.0.255\\n127.0.1.0,127.0.1.127",
                "2=end",
                384,
            ),
            ("ip,b\\n127.0.0.1,53\\n127.0.0.2,443", "2=port", 1),
            ("ip,b\\n127.0.0.1,open\\n127.0.0.2,closed", "2=state", 1),
        ] {
            ok(&format!(
                "printf '{rows}\\n' > list; tail -n +2 list > bare"
            ));
            refused(&survey("@bare"), &format!("--column {flag}"));
            let said = run(&survey("@list")).stderr;
            assert!(said.contains(&format!("--column {flag}")), "{said}");
            assert_eq!(targets("@list"), 2, "{rows}");
            assert_eq!(targets(&format!("@list --column {flag}")), count, "{rows}");
            assert_eq!(targets("@list --column 2=none"), 2, "{rows}");
        }
    });
}

#[test]
fn named_addresses_are_read_with_a_warning() {
    sealed(|| {
        for (text, flag, settled) in [
            (
                "ISP,Resolver,Upstream\nA,@1,@2\nB,@3,",
                "--address-column 2,3",
                "@1|A, @2|A, @3|B",
            ),
            ("ip,Next hop\n@1,@2", "--address-column next_hop", "@2"),
            (
                "ip,error\n@1,\n@2,connection refused",
                "--column 2=state",
                "@1",
            ),
            ("ip,reachable\n@1,yes\n@2,no", "--column 2=state", "@1"),
            ("ip,failed\n@1,false\n@2,true", "--column 2=state", "@1"),
            (
                "ip,Status\n@1,Active\n@2,Decommissioned\n@3,In service",
                "--column 2=state",
                "@1, @3",
            ),
            (
                "ip,rcode\n@1,NOERROR\n@2,TIMEOUT\n@3,io-timeout",
                "--column 2=state",
                "@1",
            ),
            (
                r#"[{"ip":"@1","checks":[{"result":"timeout"}]}]"#,
                "--column 2=none",
                "@1",
            ),
            (
                r#"[{"ip":"@1","scan":{"port_state": "closed"}}, {"ip":"@2","scan":{}}]"#,
                "--column 2=none",
                "@1, @2",
            ),
        ] {
            std::fs::write("list", text.replace('@', "127.0.0.")).unwrap();
            let name = flag.split(' ').next().unwrap();
            assert!(
                listed("list").starts_with("@1") && warnings("list").contains(name),
                "{text}"
            );
            assert_eq!(listed(&format!("list {flag}")), settled);
            assert!(!warnings(&format!("list {flag}")).contains(name), "{text}");
        }
    });
}

#[test]
fn lists_give_every_resolver_with_its_details() {
    among_the_files(|| {
        for (file, rows) in [
            ("headings.csv", "@1|Example Net|1200.0, @3|Other Net|300.0"),
            ("country-id.csv", "@1|US"),
            (
                "secondary.csv",
                "@1|Example Net|100.0, @3|Other Net|100.0, @4|Third Net|50.0, @5|Third Net|50.0",
            ),
            ("resolvectl.txt", "@1, @2, @3"),
            ("hash-name.csv", "@1|#1 Internet, @3|Other Net"),
            (
                "nan-in-array.json",
                "@1|Example Net|10.0, @2|Example Net, @3|Example Net|10.0, @4|Example Net|10.0, @5|Example Net|10.0",
            ),
            (
                "unreadable-weight.csv",
                "@1|Example Net, @3|Other Net, @4|Third Net, @5|Fourth Net|400.0",
            ),
            ("dash-then-number.txt", "@1, @2, @3"),
            (
                "wrapped.json",
                "@1|Example Net, @2|Example Net, @3|Example Net",
            ),
            (
                "isps.xlsx",
                "127.0.2.1|Example Net|residential|1200.5, 127.0.2.10|Other Net|wireless|300.0, 127.0.2.2|Third Net|business|45000.0",
            ),
            ("nmap.xml", "@1"),
            (
                "two-lines-in-a-cell.csv",
                "192.0.2.1|Example Net|400.0, 192.0.2.2|Example Net|400.0, 192.0.2.3|Sample Net|100.0",
            ),
            (
                "banners.csv",
                "192.0.2.1|Example Net, 192.0.2.2|EXAMPLE-AS example.net Ltd, 192.0.2.3|SAMPLE-AS example.org Ltd",
            ),
        ] {
            assert_eq!(listed(file), rows, "{file}");
        }
        assert!(warnings("merged-cells.csv").contains("2 resolvers have no ISP"));
        let said = warnings("unreadable-weight.csv");
        assert_eq!(said.matches("and is left out").count(), 3, "{said}");
        refused(
            "resurvey grade --list atlas-resultset.json",
            "resurvey import",
        );
        refused("resurvey grade --list stamps.txt", "DNSCrypt");
    });
}

#[test]
fn a_workbook_keeps_its_merged_cells_and_has_its_sheet_chosen() {
    sealed(|| {
        for ending in ["xlsx", "ods"] {
            let file = case(&format!("workbooks/returns.{ending}"))
                .display()
                .to_string();
            let said = warnings(&file);
            assert!(
                said.contains("choose with --sheet") && said.contains("hidden rows"),
                "{said}"
            );
            let rows = json(&format!(
                "resurvey grade --dry-run --list - --sheet 2026 < {file}"
            ));
            let show = |row: &serde_json::Value| {
                ["isp", "network", "weight"]
                    .map(|key| row[key].to_string())
                    .join(" ")
                    .replace('"', "")
            };
            assert_eq!(
                Vec::from_iter(rows.iter().map(show)),
                [
                    "Télécom & Fils, S.A. residential 600.0",
                    "Télécom & Fils, S.A. residential 600.0",
                    "Télécom & Fils, S.A. wireless 1.234",
                    "Other Net business 150.0",
                    "Other Net business 150.0",
                ],
                "{ending}"
            );
            assert_eq!(listed(&format!("{file} --sheet 3")), "@9|Old Net");
            assert!(
                warnings(&format!("{file} --sheet 2027")).contains("'Notes', '2026' and '2025'")
            );
            refused(
                &format!("head -c 3000 {file} | resurvey grade --list -"),
                "damaged",
            );
        }
    });
}

#[test]
fn what_is_only_shown_in_a_workbook_is_not_read() {
    sealed(|| {
        for ending in ["xlsx", "ods"] {
            let file = case(&format!("workbooks/decorated.{ending}"));
            let file = file.display().to_string();
            assert_eq!(
                listed(&file),
                "@1|Example Net|5.0, @2|Other Net",
                "{ending}"
            );
            let said = warnings(&file);
            for part in ["and not 'Draft'", "the weight 'a date'", "Active 'false'"] {
                assert!(said.contains(part), "{said}");
            }
        }
    });
}

#[test]
fn a_doubtful_reading_is_reported() {
    sealed(|| {
        for (text, rest, warning) in [
            (
                "ip,share\n127.0.0.1,30%\n127.0.0.2,0.7",
                "",
                "30% is read as 30",
            ),
            (
                "ip,rtt\n127.0.0.1,30",
                "--weights list",
                "2 ('rtt') is taken for the query volume",
            ),
            (
                r#"{"isp":"A","all":[{"ip":"127.0.0.1"}]}"#,
                "",
                "not read: 'isp'",
            ),
        ] {
            std::fs::write("list", text).unwrap();
            let said = warnings(&format!("list {rest}"));
            assert!(said.contains(warning), "{said}");
        }
        ok("cp list list.txt");
        refused("resurvey grade list.txt", "give it with --list");
        refused("resurvey grade @list.txt", "give it with --list");
    });
}

#[test]
fn a_dry_run_accounts_for_every_column_and_row_and_stores_nothing() {
    sealed(|| {
        let list = "ISP,IP,Contact,Users\nA,127.0.0.1,x,5\nA,127.0.0.1,x,5\nB,127.0.0.300,y,6\nC,127.0.0.3,z,7\n";
        std::fs::write("list", list).unwrap();
        ok("echo 127.0.0.3 > out");
        let grade = run("resurvey grade --list list --dry-run --db new.db");
        insta::assert_snapshot!(format!("{}{}", grade.stderr, grade.stdout));
        assert_eq!(
            ok("resurvey watch --list list --dry-run --db new.db"),
            grade.stdout
        );
        assert_eq!(
            json("resurvey watch --list list --dry-run --exclude out").len(),
            1
        );
        assert!(ok(&survey("@list")).contains("4 rows read: 2 taken, 1 duplicate, 1 rejected"));
        ok("test ! -e new.db");
        assert!(
            ok("grep ' lo:' /proc/net/dev")
                .split_whitespace()
                .skip(1)
                .all(|count| count == "0")
        );
    });
}

/// As a row about 127.0.2.1, which nothing answers at, has it.
#[track_caller]
fn holder(file: &str) -> String {
    let row = &json(&format!(
        "resurvey grade 127.0.2.1 --timeout 0.1 --asn {file}"
    ))[0];
    format!("{} {}", row["asn"], row["organisation"])
}

#[test]
fn a_number_is_an_as_only_if_a_heading_or_the_format_says_so() {
    among_the_files(|| {
        let grade = "resurvey grade 127.0.2.1 --asn";
        refused(
            &format!("{grade} geolite2-country.csv"),
            "GeoLite2's table of places",
        );
        refused(&format!("{grade} bgpdump.txt"), "bgpdump");
        ok("printf 'prefix,hits\\n127.0.2.0/24,64500\\n' > hits.csv");
        refused(&format!("{grade} hits.csv"), "not an AS table");
        assert_eq!(holder("whois-bulk.txt"), "64500 \"EXAMPLE-NET, US\"");
        assert_eq!(holder("asdot.dat"), "65636 null");
        ok("echo 127.0.2.1 > list");
        assert_eq!(listed("list --asn asdot.dat"), "127.0.2.1|65636");
        ok("echo 192.0.2.1 > list");
        assert_eq!(listed("list --asn asn-thousands.tsv"), "192.0.2.1|65001|US");
        assert!(holder("example-asn.tar.gz").starts_with("64500 "));
    });
}

#[test]
fn a_file_that_matches_nothing_gets_a_warning() {
    among_the_files(|| {
        ok("printf '127.0.0.1\\n127.0.0.3\\n' > list");
        assert_eq!(
            listed("list --weights weights-source-ports.txt"),
            "@1|1200.0, @3|300.0"
        );
        let files = "--weights weights-source-ports.txt --asn asdot.dat --timeout 0.1 --format csv";
        let said = run(&format!("resurvey grade 127.0.0.9 {files}")).stderr;
        assert!(
            said.contains("--weights has none") && said.contains("--asn has none"),
            "{said}"
        );
        let said = run(&format!("resurvey grade 127.0.0.1 127.0.2.1 {files}")).stderr;
        assert!(!said.contains("has none"), "{said}");

        for command in [
            survey("127.0.0.0/24"),
            "resurvey watch --list list --dry-run".into(),
        ] {
            let said = run(&format!("{command} --exclude empty-exclude.conf")).stderr;
            assert_eq!(said, "empty-exclude.conf: it excludes nothing\n");
        }
        let rows = json(&survey("127.0.0.0/24 --exclude exclude-semicolon.conf"));
        assert_eq!(rows[0]["excluded"], 128);
    });
}

#[test]
fn tunnels_and_link_types_are_opened_or_counted() {
    among_the_files(|| {
        for (file, count) in [
            ("mixed-erspan3", 4),
            ("mixed-gtpu", 4),
            ("nflog", 3),
            ("pktap", 3),
        ] {
            let row = &json(&format!("resurvey capture count {file}.pcap"))[0];
            assert_eq!(
                [&row["queries"], &row["responses"], &row["unopened"]],
                [count, count, 0],
                "{file}"
            );
        }
        ok("echo '0 01 02 03 04 05 06 07 08' | text2pcap -q -F pcap -i 50 - esp.pcap");
        ok("mergecap -F pcap -w both.pcap esp.pcap mixed-gtpu.pcap");
        let counted = run("resurvey capture count both.pcap --format csv");
        assert!(
            counted.stdout.ends_with(",4,4,0,0,0,0,0,0,1\n"),
            "{}",
            counted.stdout
        );
        assert!(
            counted.stderr.contains("1 packet could not be opened")
                && counted.stderr.contains("1 of IPsec")
        );
        ok("editcap -T ieee-802-11-radiotap esp.pcap air.pcap");
        refused(
            "resurvey capture count air.pcap",
            "link type 127 (802.11 with radiotap) is not supported",
        );
    });
}

#[test]
fn large_files_are_read_or_refused_in_two_gigabytes() {
    sealed(|| {
        let grade = "ulimit -v 2097152; resurvey grade --dry-run --list";
        std::fs::write("deep", "{\"a\":\n".repeat(1_000_000)).unwrap();
        refused(&format!("{grade} deep"), "brackets open");
        ok("head -c 64M /dev/zero | gzip > part; for _ in $(seq 64); do cat part; done > zeros");
        refused(&format!("{grade} zeros"), "limit of 1 GiB");
        std::fs::write("long", "1\n".repeat(50_000_001)).unwrap();
        refused(
            &survey("127.0.0.1 --exclude long"),
            "limit of 50,000,000 lines",
        );
        refused(
            "ulimit -v 800000; TOKIO_WORKER_THREADS=2 resurvey grade --list zeros",
            "out of memory at the limit of 781 MiB",
        );
    });
}

/// `scripts/bench lists` reads all 9.2 million, which would take minutes without optimisation.
#[test]
fn a_plain_address_takes_so_little_memory_that_nine_million_fit() {
    sealed(|| {
        let bytes_for = |count: u32| {
            let lines = (0..count).map(|low| format!("{}\n", Ipv4Addr::from(127 << 24 | low)));
            std::fs::write("many", lines.collect::<String>()).unwrap();
            ok(
                "ulimit -v 2097152; /usr/bin/time -o peak -f %M resurvey grade --dry-run --list many",
            );
            1024.0 * ok("cat peak").trim().parse::<f64>().unwrap()
        };
        let each = (bytes_for(250_000) - bytes_for(50_000)) / 200_000.0;
        assert!(each * 9.2e6 < 1e9, "{each} bytes each");
    });
}

#[test]
fn what_real_scanners_write_gives_the_hosts_with_the_port_open() {
    sealed(|| {
        let _open = ["127.0.0.2:53", "127.0.0.3:53", "127.0.0.4:80"]
            .map(|address| std::net::TcpListener::bind(address).unwrap());
        ok("nmap -n -Pn -sT -p 53,80 127.0.0.1-5 -oA scan");
        for file in ["scan.nmap", "scan.gnmap", "scan.xml"] {
            assert_eq!(listed(file), "@2, @3", "{file}");
        }
    });
}
