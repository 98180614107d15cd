//! The manual: its guides work as they are written, and its links lead somewhere.

use std::fs::read_to_string;

use crate::support::in_checkout;
use crate::support::program::{ok, run};
use crate::support::seal::{in_lab, sealed};

/// Runs each `$` line of a guide's `console` blocks. Each line under it must be in its output, in
/// that order, and `…` stands for anything. Only a command that prints its status may fail.
fn follow(guide: &str) {
    ok(&format!(
        "ln -s '{}' scripts",
        in_checkout("scripts").display()
    ));
    let page = read_to_string(in_checkout(&format!("docs/guides/{guide}.md"))).unwrap();
    let blocks = page.split("```console").skip(1);
    let blocks = blocks.map(|block| block.split("```").next().unwrap());
    let steps = Vec::from_iter(blocks.flat_map(|block| block.split("\n$ ").skip(1)));
    assert!(steps.len() > 3);
    for step in steps {
        let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
        let output = run(&format!("exec 2>&1; {command}"));
        assert_eq!(output.status, Some(0), "{command}\n{}", output.stdout);
        let mut rest = &*output.stdout;
        for part in expected.split(['\n', '…']).map(str::trim) {
            let found = rest.split_once(part);
            rest = found
                .unwrap_or_else(|| panic!("{command}\nlacks {part:?} in\n{}", output.stdout))
                .1;
        }
    }
}

#[test]
fn the_guide_for_operators_works() {
    in_lab(|| follow("mend-a-resolver"));
}

#[test]
fn the_guide_for_researchers_works() {
    in_lab(|| follow("publish-a-survey"));
}

#[test]
fn the_guide_for_regulators_works() {
    in_lab(|| follow("track-isps"));
}

#[test]
fn the_guide_to_closing_open_resolvers_works() {
    in_lab(|| follow("close-open-resolvers"));
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let root = in_checkout("");
    let pages = ok(&format!(
        "cd '{}'; find *.md docs -name '*.md'",
        root.display()
    ));
    let anchor = |line: &str| {
        let heading = line
            .strip_prefix('#')?
            .trim_start_matches('#')
            .trim()
            .to_lowercase();
        Some(
            heading
                .replace(' ', "-")
                .replace(|mark: char| !mark.is_alphanumeric() && mark != '-', ""),
        )
    };
    for page in pages.lines().map(|page| root.join(page)) {
        let text = read_to_string(&page).unwrap();
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = || {
                read_to_string(&target)
                    .unwrap()
                    .lines()
                    .filter_map(anchor)
                    .any(|found| found == heading)
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading()),
                "{link} in {page:?}"
            );
        }
    }
}

#[test]
fn the_guide_to_auditing_works() {
    in_lab(|| follow("audit-a-resolver"));
}

#[test]
fn the_step_for_ci_works_without_a_network() {
    sealed(|| {
        let page = read_to_string(in_checkout("docs/guides/audit-a-resolver.md")).unwrap();
        let step = page
            .split_once("run: |")
            .unwrap()
            .1
            .split("```")
            .next()
            .unwrap();
        let settings = "remote-control:\n control-enable: no\nserver:\n port: 5335\n username: ''\n chroot: ''\n pidfile: ''\n";
        std::fs::write("unbound.conf", settings).unwrap();
        ok(&format!("set -e; {step}"));
        let results = read_to_string("audit.xml").unwrap();
        assert!(
            results.contains(r#"tests="8" failures="0" errors="0" skipped="3""#),
            "{results}"
        );
    });
}
