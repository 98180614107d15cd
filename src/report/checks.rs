//! The findings of `--extended`, written down.

use std::io::{self, Write};

use crate::grade::checks::{CheckValue, Checks, Unknown};
use crate::grade::program::Program;
use crate::grade::remedy::Remedy;
use crate::output::table::HEADING;
use crate::text::{printable, wrapped};

/// The width of the column of keys, with its indent.
const COLUMN: usize = 22;

pub fn write_problems(
    out: &mut dyn Write,
    checks: &Checks,
    programs: &[Program],
) -> io::Result<()> {
    for (index, (key, found)) in values(checks, true).enumerate() {
        if index == 0 {
            writeln!(out, "\n{HEADING}Problems{HEADING:#}")?;
        }
        write_line(out, key, &found.text)?;
        write_remedy(out, &Remedy::for_key(key, programs), COLUMN)?;
    }
    Ok(())
}

/// Each in a few words.
pub fn problems(checks: &Checks) -> impl Iterator<Item = String> {
    values(checks, true).map(|(key, found)| format!("{key}: {}", found.text))
}

/// The findings that are not problems, and then the checks that found nothing, grouped by why.
pub fn write_rest(out: &mut dyn Write, checks: &Checks) -> io::Result<()> {
    writeln!(out, "\n{HEADING}Other checks{HEADING:#}")?;
    values(checks, false).try_for_each(|(key, found)| write_line(out, key, &found.text))?;
    let mut unknown: Vec<(&Unknown, Vec<&str>)> = Vec::new();
    for (key, reason) in checks.0.iter().filter_map(|(key, result)| {
        Some((
            *key,
            result
                .as_ref()
                .map_or_else(Some, |found| found.gaps.as_ref())?,
        ))
    }) {
        match unknown.iter_mut().find(|(other, _)| *other == reason) {
            Some((_, keys)) => keys.push(key),
            None => unknown.push((reason, vec![key])),
        }
    }
    unknown.iter().try_for_each(|(reason, keys)| {
        write_line(
            out,
            "not known",
            &format!("{}: {}", keys.join(", "), reason),
        )
    })
}

fn values(checks: &Checks, is_problem: bool) -> impl Iterator<Item = (&str, &CheckValue)> {
    let known = checks
        .0
        .iter()
        .filter_map(|(key, result)| Some((*key, result.as_ref().ok()?)));
    known.filter(move |(_, found)| found.is_problem == is_problem)
}

fn write_line(out: &mut dyn Write, key: &str, text: &str) -> io::Result<()> {
    writeln!(
        out,
        "  {key:width$}{}",
        wrapped(&printable(text), COLUMN).trim_start(),
        width = COLUMN - 2
    )
}

pub fn write_remedy(out: &mut dyn Write, remedy: &Remedy, indent: usize) -> io::Result<()> {
    writeln!(out, "{}", wrapped(&remedy.general, indent))?;
    remedy.steps.iter().try_for_each(|(program, step)| {
        writeln!(out, "{}", wrapped(&format!("{program}: {step}"), indent))
    })
}
