//! The exchanges behind one stored grade, as text and as rows.

use std::io::{self, Write};

use super::message;
use crate::analysis::protection::in_short;
use crate::clock::{self, Micros};
use crate::dns::evidence::Exchange;
use crate::dns::{Outcome, Packet};
use crate::grade::{Test, VERDICT};
use crate::output::table::{HEADING, Table, heading};
use crate::output::{Columns, Time, columns, words};
use crate::store::FoundGrade;
use crate::text::{counted, listed, printable, wrapped};

/// An exchange with its number in its grade, from 1.
pub struct ExchangeRow {
    pub number: usize,
    pub exchange: Exchange,
}

impl ExchangeRow {
    pub fn all(exchanges: Vec<Exchange>) -> impl Iterator<Item = Self> {
        (1..)
            .zip(exchanges)
            .map(|(number, exchange)| Self { number, exchange })
    }

    pub fn columns() -> Columns<Self> {
        let sent = |row: &Self| {
            words(
                row.exchange
                    .tries
                    .iter()
                    .map(|&(time, _)| clock::format_micros(time)),
            )
        };
        columns! { row: Self;
            "exchange" => row.number,
            "purpose" => &*row.exchange.purpose,
            "decided" => words(&row.exchange.decided),
            "server" => row.exchange.peer.ip(),
            "port" => row.exchange.peer.port(),
            "transport" => <&str>::from(row.exchange.protocol),
            "tries" => row.exchange.tries.len(),
            "first_sent" => row.exchange.tries.first().map(|&(time, _)| Time(time)),
            "ended" => row.exchange.outcome.as_ref().map(|_| Time(row.exchange.time)),
            "outcome" => row.outcome(),
            "query" => &*row.exchange.query,
            "reply" => row.exchange.reply().map(Packet::bytes),
            "bytes_cut" => row.exchange.bytes_cut,
            "reply_source" => row.exchange.reply_source.map(|source| source.to_string()),
            ..columns! { row: Self; "sent" => sent(row), }.json_only(),
        }
    }

    fn outcome(&self) -> String {
        match self.exchange.outcome {
            Some(Outcome::Reply(_)) => "reply".into(),
            Some(Outcome::Silence) => "silence".into(),
            Some(Outcome::Closed) => "closed".into(),
            Some(Outcome::HttpStatus(status)) => format!("http-{status}"),
            None => "abandoned".into(),
        }
    }

    /// Its number, what it was for, and what it decided.
    pub fn title(&self) -> String {
        let Exchange {
            purpose,
            decided,
            peer,
            protocol,
            ..
        } = &self.exchange;
        let mut title = format!(
            "Exchange {}, for {purpose}, with {peer} over {protocol}.",
            self.number
        );
        title.extend(
            (!decided.is_empty()).then(|| format!(" Decided: {}.", listed(&words(decided)))),
        );
        printable(&title).into()
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let exchange = &self.exchange;
        let start = exchange
            .tries
            .first()
            .map_or(exchange.time, |&(time, _)| time);
        let after = |time: Micros| format!("{:.1} ms", time.saturating_sub(start) as f64 / 1000.0);
        heading(out, &self.title())?;
        match &exchange.tries[..] {
            [] => writeln!(out, ";; This query could not be sent:")?,
            [_] => writeln!(out, ";; Sent at {}:", clock::format_micros(start))?,
            [_, later @ ..] => {
                let later = listed(&Vec::from_iter(later.iter().map(|&(time, _)| after(time))));
                writeln!(
                    out,
                    ";; Sent at {}, and again after {later}:",
                    clock::format_micros(start)
                )?
            }
        }
        write_message(out, Packet::new(&exchange.query))?;
        let (end, source) = (after(exchange.time), exchange.reply_source);
        let ending = match &exchange.outcome {
            Some(Outcome::Reply(bytes)) => {
                let from = source.map_or(String::new(), |source| format!(" from {source}"));
                let cut = (exchange.bytes_cut > 0)
                    .then(|| format!(", of which {} are kept", bytes.len()));
                let size = bytes.len().saturating_add(exchange.bytes_cut);
                format!(
                    "A reply of {size} bytes came{from} after {end}{}:",
                    cut.unwrap_or_default()
                )
            }
            Some(Outcome::Silence) => match source {
                Some(source) => format!(
                    "No reply came in {end}, but for one from {source}, which a client ignores."
                ),
                None => format!("No reply came in {end}."),
            },
            Some(Outcome::Closed) => "The port or the connection was closed.".into(),
            Some(Outcome::HttpStatus(status)) => {
                format!("HTTP status {status} came after {end}, with no DNS reply.")
            }
            None => "The grade went on, or ended in an error, before any reply came.".into(),
        };
        writeln!(out, "\n;; {ending}")?;
        write_message(out, exchange.reply())
    }
}

fn write_message(out: &mut dyn Write, message: Option<Packet>) -> io::Result<()> {
    let mut lines = message.into_iter().flat_map(message::lines);
    lines.try_for_each(|line| writeln!(out, "{line}"))
}

/// First what was found, each with the exchanges that decided it, and then every exchange.
pub fn write_text(
    out: &mut dyn Write,
    title: &str,
    notes: &[String],
    grade: &FoundGrade,
    rows: &[ExchangeRow],
) -> io::Result<()> {
    let count = counted(rows.len() as u64, "exchange", "exchanges");
    writeln!(out, "{HEADING}{}: {count}{HEADING:#}", printable(title))?;
    for note in notes {
        writeln!(out, "{}", wrapped(&printable(note), 0))?;
    }
    let summary = &grade.summary;
    let verdict = summary
        .verdict
        .map(|known| (VERDICT, in_short(Some(known)).to_owned()));
    let causes = summary
        .verdict
        .into_iter()
        .flat_map(|known| known.causes.iter());
    let letters_of = |test: Test| {
        words(
            grade
                .results
                .iter()
                .map(|ddd| ddd.letters()[test.index()].as_char()),
        )
        .join(" ")
    };
    let tests = Test::ALL.into_iter().filter(|_| !grade.results.is_empty());
    let findings = (verdict.into_iter())
        .chain(causes.map(|cause| (cause.into(), "a cause".into())))
        .chain(tests.map(|test| (test.label(), letters_of(test))));
    let mut table = Table::new(["what", "result", "decided by exchanges"]).indented();
    for (what, result) in findings {
        let deciding = rows
            .iter()
            .filter(|row| row.exchange.decided.iter().any(|mark| mark == what));
        table.push([
            what.into(),
            result,
            in_ranges(&Vec::from_iter(deciding.map(|row| row.number))),
        ]);
    }
    if table.waiting_rows() > 0 {
        writeln!(out)?;
        table.write(out)?;
    }
    rows.iter().try_for_each(|row| row.write(out))
}

fn in_ranges(numbers: &[usize]) -> String {
    let ranges = numbers
        .chunk_by(|one, next| one + 1 == *next)
        .map(|run| match run {
            [first, _, .., last] => format!("{first}-{last}"),
            few => words(few).join(", "),
        });
    match numbers {
        [] => "none".into(),
        _ => Vec::from_iter(ranges).join(", "),
    }
}
