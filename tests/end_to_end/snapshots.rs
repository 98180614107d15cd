//! What people read: each command's help, and the text of the main results. docs/testing.md says
//! how to update them.

use crate::support::lab::reconfigure;
use crate::support::program::ok;
use crate::support::seal::in_lab;
use crate::support::{ZONE, in_checkout};

fn assert_help(command: &str) {
    let help = ok(&format!("{command} --help"));
    insta::assert_snapshot!(format!("help-{}", command.replace(' ', "-")), help, command);
    let listed = help
        .lines()
        .skip_while(|&line| line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    // A description that is wrapped goes on further to the right.
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    for name in names.filter(|name| !["", "help"].contains(name)) {
        assert_help(&format!("{command} {name}"));
    }
}

#[test]
fn help() {
    assert_help("resurvey");
}

#[test]
fn stored_runs() {
    let copy = tempfile::tempdir().unwrap();
    let db = copy.path().join("resurvey.db");
    std::fs::copy(in_checkout("tests/released/205fba6/resurvey.db"), &db).unwrap();
    for (name, command) in [
        ("report-survey", "report --run 1"),
        ("report-watch", "report --run 3"),
        ("report-unfinished", "report --run 5"),
        ("diff", "diff 2 3"),
        ("trend", "trend"),
        ("trend-by-isp", "trend --by isp"),
        ("trend-resolver", "trend 127.53.1.1"),
    ] {
        insta::assert_snapshot!(
            name,
            ok(&format!("resurvey {command} --db {}", db.display())),
            command
        );
    }
}

#[test]
fn grades() {
    in_lab(|| {
        for (name, arguments) in [
            ("grade-validator", "127.53.1.1"),
            ("grade-truncating", "127.53.1.7"),
            ("grade-forwarder", "127.53.1.12"),
            ("grade-permissive", "127.53.1.3"),
            ("grade-refusing", "127.53.1.6"),
            ("grade-several", "127.53.1.1 127.53.1.3 127.53.1.11"),
            ("grade-extended", "127.53.1.1 --extended"),
        ] {
            // Times differ from run to run, and so does the width of their column.
            let without_times = "sed -E 's/ +[0-9.]+ ms$//; s/ +Time$//'";
            let text = ok(&format!(
                "resurvey grade {arguments} --zone {ZONE} | {without_times}"
            ));
            insta::assert_snapshot!(name, text, arguments);
        }
        runs_that_measured_protection();
    });
}

fn runs_that_measured_protection() {
    let list = "address,isp,weight\n127.53.1.1,North,50\n127.53.1.2,North,10\n127.53.1.6,South,5\n\
        127.53.1.12,South,35\n";
    std::fs::write("isps.csv", list).unwrap();
    let grade = format!("resurvey grade --list isps.csv --zone {ZONE}");
    ok(&grade);
    reconfigure("unbound", |lines| {
        lines.push("val-permissive-mode: yes".into())
    });
    ok(&grade);
    for command in ["report", "diff", "trend"] {
        let without_times =
            "sed -E 's/[0-9-]{10}T[0-9:.]+Z/TIME/g; s/^Made by .*, with/Made by PROGRAM, with/'";
        let text = ok(&format!("resurvey {command} | {without_times}"));
        insta::assert_snapshot!(format!("{command}-protection"), text, command);
    }
}
