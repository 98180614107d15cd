//! No output takes the place of a file that must be kept, and each is whole or absent.

use crate::support::program::{json, ok, refused, run};
use crate::support::seal::sealed;
use crate::support::{ZONE, in_checkout};

const WATCH: &str = "resurvey watch --list list --once --vantage home --timeout 0.05";

/// Seals the test in, among a database, captures, keys and lists.
fn among_files(test: impl FnOnce()) {
    sealed(|| {
        ok(&format!(
            "set -e; cp '{}'/{{first.pcap.gz,owners.csv}} '{}'/* .
             resurvey zone init {ZONE} --address 127.53.0.53
             openssl pkey -in zone/ksk.pem -outform der -out key.der
             echo 127.0.0.9 > list; resurvey grade --list list --db x.db
             ln -s x.db link; ln -s x.db-wal log; ln owners.csv hard; echo 127.0.0.9 5 > weights",
            in_checkout("tests/released/205fba6").display(),
            in_checkout("tests/fuzz/captures").display()
        ));
        test();
    });
}

#[test]
fn kept_files_are_not_replaced() {
    among_files(|| {
        let sums = || ok("find . -type f | sort | xargs cksum");
        let before = sums();
        for (line, cause) in [
            ("report --db x.db --html x.db", "is an input"),
            ("report --db x.db --html link", "is an input"),
            ("report --db x.db --html x.db-wal", "part of a database"),
            ("report --db x.db --html log", "part of a database"),
            (
                "report --db x.db --asn owners.csv --html hard",
                "is an input",
            ),
            (
                "trend --db x.db --weights - --html weights < weights",
                "is an input",
            ),
            ("trend --db x.db --html zone/ksk.pem", "is a key"),
            ("trend --db x.db --html key.der", "is a key"),
            ("trend --db x.db --html zone/zone.toml", "part of a zone"),
            ("demo --db new.db --html ./new.db", "is an input"),
            ("demo --db new.db --html x.db", "is a database"),
            (
                "capture sizes --html first.pcap.gz udp.pcapng",
                "is a capture",
            ),
            (
                "capture top --html udp.pcapng first.pcap.gz",
                "is a capture",
            ),
            ("capture ithi -o exchange.dnstap udp.pcapng", "is a capture"),
            (
                "capture ithi udp.pcapng -m fragments-and-tcp.pcap",
                "is a capture",
            ),
            (
                "capture ithi udp.pcapng -d RCODE:list -o list",
                "is an input",
            ),
            ("capture ithi udp.pcapng -o new -m ./new", "the same file"),
            ("capture top udp.pcapng --out -", "cannot hold a directory"),
            (
                "watch --list list --once --vantage a --results list",
                "is an input",
            ),
            (
                "watch --list list --once --vantage a --results resurvey.db",
                "is an input",
            ),
        ] {
            refused(&format!("resurvey {line}"), cause);
        }
        assert_eq!(sums(), before);
    });
}

#[test]
fn dash_is_standard_output() {
    among_files(|| {
        for command in [
            "report --db x.db",
            "trend --db x.db",
            "capture sizes udp.pcapng",
            "capture top udp.pcapng",
        ] {
            ok(&format!("echo old > page; resurvey {command} --html page"));
            assert_eq!(ok(&format!("resurvey {command} --html -")), ok("cat page"));
        }
        ok(&format!(
            "{WATCH} --results - --format csv | resurvey import - --db lines.db"
        ));
        assert_eq!(json("resurvey export --db lines.db").len(), 1);
        ok("test ! -e ./-");
    });
}

#[test]
fn full_disk_leaves_the_old_file() {
    among_files(|| {
        ok(&format!(
            "set -e; mkdir small; mount -t tmpfs -o size=4k small small; ln -s small/file link.html
             {WATCH} --results small/file; seq -f 127.0.0.%g 20 > list"
        ));
        let before = ok("ls small; cat small/file");
        for line in [
            "resurvey report --db x.db --html link.html",
            &format!("{WATCH} --results small/file"),
        ] {
            let said = run(line);
            assert!(
                said.status == Some(2) && said.stderr.contains("No space left"),
                "{}",
                said.stderr
            );
            assert_eq!(ok("ls small; cat small/file"), before);
        }
    });
}

#[test]
fn redirected_output_keeps_its_start() {
    among_files(|| {
        let page = ok("resurvey report --db x.db --html -");
        let line = "echo kept > out; resurvey report --db x.db --html /dev/stdout >> out; cat out";
        assert_eq!(ok(line), format!("kept\n{page}"));
    });
}
