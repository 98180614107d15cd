//! An audit as text, or as JSON.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};

use super::results::{Audit, Audited, ClauseResult, Row};
use crate::clock;
use crate::output::table::{HEADING, heading};
use crate::output::{Format, Rows};
use crate::report::checks::write_remedy;
use crate::text::{printable, wrapped};

/// The width of the column of results, with its indent.
const COLUMN: usize = 14;

pub fn write_json(out: &mut dyn Write, audit: &Audit) -> io::Result<()> {
    Rows::new(out, Format::Json, Row::columns())?.write_all(audit.rows())
}

pub fn write(out: &mut dyn Write, audit: &Audit) -> io::Result<()> {
    let opening = format!(
        "Audit against {}, with {}, at {}.",
        audit.standard.full_title(),
        audit.names,
        clock::format(audit.time)
    );
    writeln!(out, "{}", wrapped(&opening, 0))?;
    for (place, audited) in audit.resolvers.iter().enumerate() {
        heading(out, &printable(&audited.title()))?;
        // A fleet's servers are mostly alike, and a reader looks for the one that is not.
        match audit.resolvers[..place]
            .iter()
            .find(|earlier| is_alike(earlier, audited))
        {
            Some(earlier) => writeln!(
                out,
                "  The same results as {}.",
                printable(&earlier.resolver.to_string())
            )?,
            None => write_clauses(out, audited)?,
        }
        for note in &audited.notes {
            writeln!(out, "{}", wrapped(&printable(note), 2))?;
        }
    }
    writeln!(
        out,
        "\n{HEADING}{}{HEADING:#}",
        wrapped(&printable(&audit.headline()), 0)
    )?;
    for caveat in audit.gaps().into_iter().chain(audit.caveats()) {
        writeln!(out, "{}", wrapped(&printable(&caveat), 0))?;
    }
    out.flush()
}

fn is_alike(one: &Audited, other: &Audited) -> bool {
    let told = |result: &ClauseResult| (result.word(), result.reason.clone(), result.remedy());
    one.clauses
        .iter()
        .map(told)
        .eq(other.clauses.iter().map(told))
}

fn write_clauses(out: &mut dyn Write, audited: &Audited) -> io::Result<()> {
    let mut last_reason = "";
    for result in &audited.clauses {
        let style = match result.word() {
            "pass" => AnsiColor::Green.on_default(),
            "fail" => AnsiColor::Red.on_default().bold(),
            _ if result.fails_audit() => AnsiColor::Yellow.on_default(),
            _ => Style::new(),
        };
        let rule = wrapped(
            &format!("{}: {}", result.clause.name, result.clause.wording),
            COLUMN,
        );
        writeln!(
            out,
            "  {style}{:width$}{style:#}{}",
            result.word(),
            rule.trim_start(),
            width = COLUMN - 2
        )?;
        if result.reason == last_reason {
            writeln!(out, "{}", wrapped("As above.", COLUMN + 2))?;
            continue;
        }
        last_reason = &result.reason;
        writeln!(out, "{}", wrapped(&printable(&result.reason), COLUMN + 2))?;
        for remedy in result.remedies() {
            write_remedy(out, remedy, COLUMN + 4)?;
        }
    }
    Ok(())
}
