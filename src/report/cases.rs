//! The cases of one grade, and of a run, as text.

use std::collections::BTreeSet;
use std::io::{self, Write};

use crate::analysis::cases::CaseCounts;
use crate::grade::Grade;
use crate::grade::cases::{CaseSet, Untested, named};
use crate::output::table::{Table, heading};
use crate::text::{counted, grouped, percent, wrapped};
use crate::zone::cases::Case;

/// How many failed cases of one kind a grade describes. JSON names them all.
const MOST_DESCRIBED: usize = 8;

/// How many kinds of forgery a resolver refused, which it did not, and what an attacker gains.
pub fn write_grade(out: &mut dyn Write, grade: &Grade) -> io::Result<()> {
    let tried = grade.cases.forgeries_tried().len();
    let delivered = grade.cases.forgeries_delivered();
    let sentence = match (tried, delivered.len()) {
        (0, _) => return Ok(()),
        (1, 0) => "It refused the one kind of forgery that was tried.".into(),
        (2, 0) => "It refused both kinds of forgery that were tried.".into(),
        (_, 0) => format!("It refused all {tried} kinds of forgery that were tried."),
        (1, _) => "It delivered the simplest kind of forgery, so no other was tried:".into(),
        (_, count) => format!(
            "It refused {} of {tried} kinds of forgery, and delivered:",
            tried - count
        ),
    };
    writeln!(out, "{sentence}")?;
    describe(out, delivered)?;
    let rejected = grade.cases.valid_rejected();
    if !rejected.is_empty() {
        writeln!(
            out,
            "It rejected {}:",
            counted(
                rejected.len(),
                "kind of valid answer",
                "kinds of valid answer"
            )
        )?;
        describe(out, rejected)?;
    }
    untested(grade)
        .iter()
        .try_for_each(|sentence| writeln!(out, "{}", wrapped(sentence, 0)))
}

fn describe(out: &mut dyn Write, cases: CaseSet) -> io::Result<()> {
    for case in cases.iter().take(MOST_DESCRIBED) {
        writeln!(
            out,
            "{}",
            wrapped(&format!("{}: {}", case.name, case.what), 2)
        )?;
        writeln!(out, "{}", wrapped(&case.harm, 4))?;
    }
    match cases.names().get(MOST_DESCRIBED..) {
        Some(rest @ [_, ..]) => {
            writeln!(out, "{}", wrapped(&format!("Also {}.", rest.join(", ")), 2))
        }
        _ => Ok(()),
    }
}

/// A sentence for each reason why cases have no result.
fn untested(grade: &Grade) -> Vec<String> {
    let mut groups: Vec<(Untested, Vec<String>)> = Vec::new();
    for (case, reason) in grade.case_report.untested() {
        match groups.iter_mut().find(|(other, _)| *other == reason) {
            Some((_, names)) => names.push(case.name.clone()),
            None => groups.push((reason, vec![case.name.clone()])),
        }
    }
    let sentence = |(reason, names)| format!("Not tested: {}, because {reason}.", named(names));
    groups.into_iter().map(sentence).collect()
}

/// What the figures of a run's cases are figures of.
pub fn scope(counts: &CaseCounts) -> Option<String> {
    match counts.all().forgeries_tried().len() {
        0 => None,
        1 => Some("One kind of forgery was tried.".into()),
        kinds => Some(format!(
            "Up to {kinds} kinds of forgery were tried on each resolver that refused the first."
        )),
    }
}

/// Says so if shares that are protected do not compare. Each set has what was tried at one time on
/// the resolvers that refused the first forgery.
pub fn differing_kinds(tried: impl Iterator<Item = CaseSet>) -> Option<&'static str> {
    let counts = tried.map(|cases| cases.iter().filter(|case| !case.for_dns64).count());
    (BTreeSet::from_iter(counts.filter(|&count| count > 0)).len() > 1).then_some(
        "The runs did not all try the same kinds of forgery. A run that tried more may find fewer resolvers protected, though none has changed.",
    )
}

/// The cases that any resolver of a run failed, under a title for each kind.
pub fn failed(counts: &CaseCounts) -> impl Iterator<Item = (&'static str, CaseSet)> {
    let all = counts.all();
    let kinds = [
        ("Forgeries that were delivered", all.forgeries_delivered()),
        ("Valid answers that were rejected", all.valid_rejected()),
    ];
    kinds.into_iter().filter(|(_, cases)| !cases.is_empty())
}

pub fn write_run(out: &mut dyn Write, counts: &CaseCounts) -> io::Result<()> {
    for (title, cases) in failed(counts) {
        heading(
            out,
            &format!("{title}, of the resolvers on which each was tried"),
        )?;
        let mut table = Table::default().indented();
        for case in cases.iter() {
            table.push(cells(counts, case));
        }
        table.write(out)?;
    }
    Ok(())
}

fn cells(counts: &CaseCounts, case: &Case) -> [String; 4] {
    let [failed, tried] = counts.amounts(case);
    [
        case.name.clone(),
        format!("{} of {}", grouped(failed.count), grouped(tried.count)),
        failed.share_of(tried).map_or("-".into(), percent),
        case.what.clone(),
    ]
}
