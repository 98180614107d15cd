//! What made a run, in a few words.

use indexmap::IndexSet;

use crate::store::{Provenance, Run, RunKind};
use crate::text::{listed, printable};

/// One thing that a record says, in words.
type Part = fn(&Provenance) -> String;

/// A run of a release up to e29c521 has no sentence.
pub fn sentence(run: &Run, all: &[Provenance]) -> Option<String> {
    let verb = if run.kind == RunKind::Import {
        "Imported"
    } else {
        "Made"
    };
    (!all.is_empty()).then(|| made_by(verb, all))
}

pub fn made_by(verb: &str, all: &[Provenance]) -> String {
    let (programs, cases) = (
        distinct(all, program),
        distinct(all, |one| one.cases_version.clone()),
    );
    format!("{verb} by {programs}, with the cases of version {cases}.")
}

/// How the methods of two runs differ. Each item follows "differs in".
pub fn differences(before: &[Provenance], after: &[Provenance]) -> Vec<String> {
    if before.is_empty() != after.is_empty() {
        return vec!["the program, which only one of them records".into()];
    }
    let sources = |one: &Provenance| listed(&crate::output::words(&one.source_addresses));
    let parts: [(&str, Part); 4] = [
        ("the program", program),
        ("the version of the cases", |one| one.cases_version.clone()),
        ("the source address", sources),
        ("the sender", |one| one.sender.clone().unwrap_or_default()),
    ];
    let changed = parts.into_iter().filter_map(|(what, part)| {
        let [old, new] = [before, after].map(|all| distinct(all, part));
        (old != new && !old.is_empty() && !new.is_empty())
            .then(|| format!("{what} ({old}, then {new})"))
    });
    let [old, new] = [before, after].map(|all| distinct(all, |one| one.test_names.join(" ")));
    let names = (old != new && !old.is_empty() && !new.is_empty()).then(|| "the test names".into());
    changed.chain(names).collect()
}

fn program(one: &Provenance) -> String {
    let commit = one.commit.as_ref().map(|commit| {
        let start = String::from_iter(commit.chars().take(7));
        format!(
            " at {start}{}",
            if commit.ends_with("-modified") {
                " (modified)"
            } else {
                ""
            }
        )
    });
    format!("resurvey {}{}", one.version, commit.unwrap_or_default())
}

fn distinct(all: &[Provenance], part: Part) -> String {
    let parts = all.iter().map(part).filter(|part| !part.is_empty());
    let parts: IndexSet<String> = parts.collect();
    printable(&listed(&Vec::from_iter(parts))).into()
}
