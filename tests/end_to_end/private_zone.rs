//! An audit with no domain of one's own.

use std::fs::{read_to_string, write};

use crate::audit::Audit;
use crate::support::ZONE;
use crate::support::case;
use crate::support::lab::{UNBOUND, address_of, reconfigure};
use crate::support::program::ok;
use crate::support::seal::{in_lab, in_lab_with};
use crate::versions::suite;

const PROGRAMS: [(&str, &str); 5] = [
    ("unbound", "unbound"),
    ("bind", "bind"),
    ("knot", "knot-resolver"),
    ("powerdns", "powerdns-recursor"),
    ("dnsmasq-validating", "dnsmasq"),
];

/// A standard with a clause for each case that can pass or fail.
fn write_standard() {
    let names = read_to_string(case("case-names.txt")).unwrap();
    let clause = |name| {
        format!("[[clause]]\nname = '{name}'\nsource = ''\nwording = ''\ncases = ['{name}']\n")
    };
    let clauses = String::from_iter(
        names
            .lines()
            .filter(|&name| name != "signed-by-parent")
            .map(clause),
    );
    write("each.toml", format!("format = 1\nname = 'each'\n{clauses}")).unwrap();
}

#[test]
fn the_printed_lines_give_the_results_of_the_lab() {
    in_lab_with("validators", || {
        write_standard();
        let addresses = PROGRAMS.map(|(name, _)| address_of(name)).join(" ");
        let in_lab = Audit::of(&format!("{addresses} --standard each.toml --zone {ZONE}"));
        let private = "--private-zone private";
        let without_lines = Audit::of(&format!(
            "{} --standard cabf {private}",
            address_of("unbound")
        ));
        without_lines.has(
            &address_of("unbound"),
            "validation",
            "not-tested",
            "may lack the lines",
        );
        assert_eq!(without_lines.status, 1);

        ok("kill $(cat $LAB_DIR/{nsd-root,nsd-tlds,nsd-domains,serve}.pid)");
        for (name, program) in PROGRAMS {
            let lines = ok(&format!("resurvey audit {private} --lines-for {program}"));
            assert!(
                without_lines.stderr.contains(&lines),
                "{}",
                without_lines.stderr
            );
            let (own, lua) =
                lines.split_at(lines.find("-- Add to the file that").unwrap_or(lines.len()));
            write("lua", lua).unwrap();
            if program == "powerdns-recursor"
                && matches!(suite().as_deref(), Some("trixie" | "sid"))
            {
                ok("sed -i 's/readTrustAnchorsFromFile.*//' $LAB_DIR/root.lua");
            }
            ok("cat lua >> $LAB_DIR/root.lua");
            reconfigure(name, |settings| settings.push(own.into()));
        }
        let audit = Audit::of(&format!("{addresses} --standard each.toml {private}"));
        let mut differences = Vec::new();
        for (name, _) in PROGRAMS {
            let (own, labs) = (
                audit.results(&address_of(name)),
                in_lab.results(&address_of(name)),
            );
            assert!(
                own.values().filter(|&&result| result == "pass").count() > 90,
                "{name}: {own:#?}"
            );
            let differing = own
                .into_iter()
                .filter(|(case, result)| labs[case] != *result);
            differences.extend(
                differing
                    .map(|(case, result)| format!("{name} {case}: {result}, not {}", labs[case])),
            );
        }
        // Knot Resolver reaches another port only by forwarding, and then validates by other code.
        let of_knot = [
            "knot child-denies-in-parent: pass, not fail",
            "knot signed-by-unsigned-zone: pass, not not-tested",
        ];
        assert!(
            differences == of_knot || suite().is_some(),
            "{differences:#?}"
        );
        println!("a private zone changes {differences:#?}");
        audit.has(
            &address_of("knot"),
            "child-denies-in-parent",
            "pass",
            "may deliver a forgery under --zone",
        );

        let audit = Audit::of(&format!(
            "{} --standard cabf {private}",
            address_of("unbound")
        ));
        audit.has(
            &address_of("unbound"),
            "root-chain",
            "not-tested",
            "root's chain of trust was not tested",
        );
        assert_eq!(audit.status, 0);
    });
}

#[test]
fn the_zones_anchor_does_not_stand_in_for_the_roots() {
    in_lab(|| {
        let lines = ok("resurvey audit --private-zone private --lines-for unbound");
        reconfigure("unbound", |settings| {
            settings.retain(|line| !line.contains("trust-anchor-file"));
            settings.push(lines);
        });
        let audit = Audit::of(&format!(
            "{UNBOUND} --standard kindns --private-zone private"
        ));
        audit.has(
            UNBOUND,
            "validation",
            "fail",
            "does not validate the signed root zone",
        );
    });
}
