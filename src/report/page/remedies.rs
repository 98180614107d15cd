//! What a row of a page opens to: what was seen, and what to change.

use crate::analysis::run_reader::ResolverRow;
use crate::grade::cases::CaseSet;
use crate::grade::checks::problems_in;
use crate::grade::program::Program;
use crate::grade::remedy::Remedy;
use crate::grade::{Letter, Test};

/// How many cases a row describes.
const MOST_CASES: usize = 4;

/// A title and its text.
pub type Paragraph = (String, String);

/// The remedy for a cause or a check, in these programs or else in all.
pub fn for_key(key: &str, programs: &[Program]) -> Vec<Paragraph> {
    paragraphs(Remedy::for_key(key, programs), true)
}

fn paragraphs(remedy: Remedy, has_steps: bool) -> Vec<Paragraph> {
    // The size that the path carries is not stored.
    let remedy = remedy.with_size("SIZE");
    let steps = remedy
        .steps
        .into_iter()
        .filter(|_| has_steps)
        .map(|(program, step)| (format!("In {program}"), step));
    let all = [("To change".into(), remedy.general)]
        .into_iter()
        .chain(steps);
    all.filter(|(_, text)| !text.is_empty()).collect()
}

/// Settings are given only if the resolver's program is known. The row of each cause has them all.
pub fn of_resolver(row: &ResolverRow) -> Vec<Paragraph> {
    let programs = Vec::from_iter(row.software().and_then(|name| name.parse().ok()));
    let mut found = Vec::new();
    let Some(verdict) = row.verdict else {
        return found;
    };
    let failed = verdict.cases().failed & !CaseSet::FIRST;
    found.extend(failed.iter().take(MOST_CASES).map(|case| {
        (
            format!("Failed {}", case.name),
            format!("{} {}", case.what, case.harm),
        )
    }));
    if let Some(rest @ [_, ..]) = failed.names().get(MOST_CASES..) {
        found.push(("Also failed".into(), rest.join(", ")));
    }
    for cause in verdict.causes.iter() {
        found.push((cause.to_string(), format!("{}.", cause.summary())));
        let mut remedy = Remedy::for_key(cause.into(), &programs);
        remedy.prefer_steps_of(&failed.names(), &programs);
        found.extend(paragraphs(remedy, !programs.is_empty()));
    }
    for (key, _) in problems_in(row.stored_checks)
        .into_iter()
        .filter(|(_, is_problem)| *is_problem)
    {
        let values = row.checks.iter().filter_map(|(other, value)| {
            let part = other
                .strip_prefix(&key)
                .filter(|part| part.is_empty() || part.starts_with('.'))?;
            Some(
                format!("{} {value}", part.trim_start_matches('.'))
                    .trim()
                    .to_owned(),
            )
        });
        found.push((
            format!("Failed the check {key}"),
            Vec::from_iter(values).join(", "),
        ));
        found.extend(paragraphs(
            Remedy::for_key(&key, &programs),
            !programs.is_empty(),
        ));
    }
    let letters = row.ddd.filter(|_| verdict.protection.is_ok());
    let letters = letters.iter().flat_map(|ddd| ddd.letters()).zip(Test::ALL);
    let tests = letters.filter(|&(&letter, _)| letter != Letter::Skipped && !letter.passed());
    let tests = Vec::from_iter(tests.map(|(_, test)| format!("{test} {}", test.title())));
    found.extend(
        (!tests.is_empty() && !found.is_empty()).then(|| ("Failed tests".into(), tests.join("; "))),
    );
    found
}
