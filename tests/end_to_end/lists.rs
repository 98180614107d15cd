//! Lists, as the commands read them and report on them.

use crate::support::program::{json, ok, refused, run};
use crate::support::seal::sealed;
use crate::support::{ZONE, case};

fn dry_run(rest: &str) -> String {
    format!("resurvey survey --zone {ZONE} --allow-reserved --dry-run {rest}")
}

fn targets(line: &str) -> u64 {
    json(line)[0]["addresses"].as_u64().unwrap()
}

#[test]
fn bad_lines_are_reported_by_number_and_the_rest_go_on() {
    sealed(|| {
        let list = "Knoten\n192.0.2.0/30\n192.0.2.300\n\n2001:db8::1\na.example\n192.0.2.9:54\n192.0.2.8\n192.0.2.8\n";
        std::fs::write("list", list).unwrap();
        assert_eq!(targets(&format!("gzip < list | {}", dry_run("@-"))), 5);
        assert_eq!(targets(&dry_run("@list --port 54")), 6);
        assert_eq!(
            run(&dry_run("@list")).stderr,
            "list: line 1: 'Knoten' has no address, and is taken for a title
list: line 3: '192.0.2.300' is not an IP address or a host name
list: line 5: '2001:db8::1' is IPv6, and a survey covers only IPv4
list: line 6: 'a.example' is a host name, and a survey takes only addresses
list: line 7: '192.0.2.9:54' is on port 54, and this survey probes port 53
list: 7 rows read: 2 taken, 1 duplicate, 4 rejected
"
        );
        ok("(echo 192.0.2.1; seq 250) > many");
        let said = run(&dry_run("@many")).stderr;
        assert!(
            said.lines().count() == 102 && said.contains("and 150 more such lines"),
            "{said}"
        );
    });
}

#[test]
fn a_list_that_is_ambiguous_empty_or_too_large_is_refused() {
    sealed(|| {
        std::fs::write("two", "ISP,Resolver,Upstream IP\nA,192.0.2.1,192.0.2.2\n").unwrap();
        refused(
            &dry_run("@two"),
            "columns 2 ('Resolver') and 3 ('Upstream IP') hold addresses; choose with --address-column 2",
        );
        assert_eq!(targets(&dry_run("@two --address-column 'resolver,3'")), 2);
        ok(
            "echo ip,isp > empty; truncate -s 2G huge; head -c 2000000 /dev/zero | tr '\\0' 1 > long",
        );
        refused(&dry_run("@empty"), "lists no IPv4 address");
        refused(&dry_run("@huge"), "limit of 1 GiB");
        refused(
            &dry_run("@long"),
            "line 1 is longer than the limit of 1 MiB",
        );
    });
}

#[test]
fn an_exclusion_file_takes_any_encoding_but_no_bad_line() {
    sealed(|| {
        ok("printf '# Köln\\r\\n192.0.2.0/25\\r\\n' | iconv -f utf-8 -t utf-16 | gzip > good");
        assert_eq!(targets(&dry_run("192.0.2.0/24 --exclude good")), 128);
        ok("printf 'Opted out\\n192.0.2.0/25\\n' > bad");
        refused(&dry_run("192.0.2.0/24 --exclude bad"), "line 1");
    });
}

/// Nothing can be reached in the seal, so each resolver comes out with an error, and with what the
/// list said of it.
fn graded(file: &str) -> Vec<String> {
    let rows = run(&format!("resurvey grade --list '{file}' --format json")).stdout;
    let show = |line| {
        let row: serde_json::Value = serde_json::from_str(line).unwrap();
        let values = ["resolver", "isp", "network", "weight", "asn"].map(|key| &row[key]);
        let texts = values
            .iter()
            .filter(|value| !value.is_null())
            .map(|value| value.to_string().replace('"', ""));
        texts.collect::<Vec<_>>().join("|")
    };
    rows.lines().map(show).collect()
}

#[test]
fn the_output_of_grade_is_a_list() {
    sealed(|| {
        std::fs::write(
            "list",
            "ISP;IP;Users\n=A, B;192.0.2.1;1,5\nC;[2001:db8::1]:54;1.234,0\n",
        )
        .unwrap();
        let wanted = ["192.0.2.1|=A, B|1.5", "[2001:db8::1]:54|C|1234.0"];
        for format in ["csv", "json", "text"] {
            run(&format!(
                "resurvey grade --list list --format {format} > again"
            ));
            // The text table leaves some columns out.
            let kept = |row: &str| {
                row.split('|')
                    .take(if format == "text" { 2 } else { 3 })
                    .collect::<String>()
            };
            assert_eq!(
                graded("again")
                    .iter()
                    .map(|row| kept(row))
                    .collect::<Vec<_>>(),
                wanted.map(kept),
                "{format}"
            );
        }
    });
}

/// A part of the test of `demo`, which takes long to run.
pub fn the_export_of_the_demo_is_a_list() {
    let count = json("resurvey export").len() as u64;
    for format in ["csv", "json", "text"] {
        ok(&format!("resurvey export --format {format} > list"));
        assert_eq!(targets(&dry_run("@list")), count, "{format}");
        let said = run(&dry_run("@list")).stderr;
        assert!(
            said.starts_with("list: columns not read: ") && said.lines().count() == 1,
            "{said}"
        );
    }
}

#[test]
fn the_reference_lists_read_as_stated() {
    let folder = case("inputs");
    sealed(|| {
        let read = |file: &str| graded(&format!("{}/resolvers-{file}", folder.display()));
        assert_eq!(
            read("plain.txt"),
            [
                "192.0.2.1",
                "192.0.2.2:5353",
                "2001:db8::53",
                "[2001:db8::54]:5353"
            ]
        );
        assert_eq!(
            read("public-dns.csv"),
            [
                "192.0.2.1|Example Net, Inc.|64500",
                "2001:db8::53|Beispiel Netz GmbH|64501"
            ]
        );
        assert_eq!(read("shadowserver.csv"), ["192.0.2.1|64500"]);
        assert_eq!(
            read("spreadsheet.csv"),
            [
                "192.0.2.1|Télécom Exemple|residential|1200.5",
                "192.0.2.10|Télécom Exemple|wireless|300.0"
            ]
        );
        assert_eq!(read("resolv.conf"), ["192.0.2.1", "fe80::1%lo"]);
    });
}

#[test]
fn the_reference_files_are_targets() {
    let folder = case("inputs");
    sealed(|| {
        for (file, count) in [
            ("exclude.conf", 145),
            ("resolvers-spreadsheet.csv", 2),
            ("resolvers-plain.txt", 1),
        ] {
            assert_eq!(
                targets(&dry_run(&format!("'@{}'", folder.join(file).display()))),
                count,
                "{file}"
            );
        }
    });
}
