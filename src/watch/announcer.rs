//! Telling the user of a change: on standard output, and through `--on-change`.

use std::io::Write;

use anyhow::Result;
use tracing::warn;

use super::hook;
use crate::output::{Columns, Format, Rows, columns, write_json};
use crate::report::diff::ChangeRow;
use crate::store::RunId;
use crate::text::printable;

/// A confirmed change, with the round that found it.
pub struct Announcement {
    pub run: RunId,
    pub time: String,
    pub change: ChangeRow,
    /// Where resolvers should be closed: how many are still open in all, and in this one's network.
    pub still_open: Option<(u64, Option<u64>)>,
}

impl Announcement {
    pub fn columns() -> Columns<Self> {
        columns! { row: Self;
            run, time,
            ..ChangeRow::columns().of(|row: &Self| &row.change),
            "still_open" => row.still_open.map(|(all, _)| all),
            "still_open_in_network" => row.still_open.and_then(|(_, in_network)| in_network),
        }
    }
}

/// Prints each change, and runs the user's command for it.
pub struct Announcer<'a> {
    rows: Rows<'a, Announcement>,
    format: Format,
    command: Option<&'a str>,
}

impl<'a> Announcer<'a> {
    pub fn new(out: &'a mut dyn Write, format: Format, command: Option<&'a str>) -> Result<Self> {
        Ok(Self {
            rows: Rows::new(out, format, Announcement::columns())?,
            format,
            command,
        })
    }

    /// Opens the announcements of a round, if they are for people.
    pub fn lead_with(&mut self, text: &str) -> Result<()> {
        if self.format == Format::Text {
            writeln!(self.rows.out(), "{}", printable(text))?;
        }
        Ok(())
    }

    pub async fn announce(&mut self, announcement: &Announcement) -> Result<()> {
        if self.format == Format::Text {
            let Announcement { time, change, .. } = announcement;
            let isp = change
                .isp
                .as_ref()
                .map_or(String::new(), |isp| format!(" ({})", printable(isp)));
            let out = self.rows.out();
            writeln!(
                out,
                "{time} {}{isp} {}: {}",
                printable(&change.name()),
                change.change,
                match (announcement.still_open, change.access_words()) {
                    (Some(_), [Some(before), Some(after)]) => format!("{before} -> {after}"),
                    _ => in_words(change),
                }
            )?;
            out.flush()?;
        } else {
            self.rows.write(announcement)?;
            self.rows.flush()?;
        }
        if let Some(command) = self.command {
            let mut input = Vec::new();
            write_json(&mut input, &Announcement::columns().object(announcement))?;
            if let Err(error) = hook::run(command, &input).await {
                warn!("--on-change failed: {error:#}");
            }
        }
        Ok(())
    }
}

/// As in `protected -> unprotected (permissive); Validator -> Partial Validator(Permissive)`.
fn in_words(change: &ChangeRow) -> String {
    let pair = |[before, after]: [Option<&str>; 2]| match before == after {
        true => after.unwrap_or("-").into(),
        false => format!("{} -> {}", before.unwrap_or("-"), after.unwrap_or("-")),
    };
    let causes = change.causes_after.map(|causes| causes.to_string());
    let causes = causes.filter(|codes| !codes.is_empty());
    let checks = Some(change.checks_gone_bad.join(", ")).filter(|keys| !keys.is_empty());
    let details = change
        .cases_in_words()
        .into_iter()
        .chain(checks.map(|keys| format!("new problems: {keys}")));
    let details = String::from_iter(details.map(|words| format!("; {words}")));
    format!(
        "{}{}; {}{details}",
        pair(change.protection_words()),
        causes.map_or(String::new(), |codes| format!(" ({codes})")),
        pair([&change.descriptor_before, &change.descriptor_after].map(Option::as_deref))
    )
}
