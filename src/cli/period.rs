//! The flags that say which time the figures are of.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jiff::ToSpan;
use jiff::civil::Date;

use super::flags::parse_duration;
use crate::analysis::period::Span;
use crate::analysis::run_reader::ReportInputs;
use crate::clock;
use crate::store::Run;

// `--since`, `--until` and `--window`.
#[derive(clap::Args)]
pub struct PeriodFlags {
    /// Give the figures of a period that starts here: 2026, 2026-03, 2026-03-31 or a time, in UTC
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    since: Option<Span>,
    /// The last year, month or day of the period, or the time at which it ends [default: now]
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    until: Option<Span>,
    /// How long a result counts, from inside a network or in a period [default: 7d]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    window: Option<Duration>,
}

impl PeriodFlags {
    pub fn added_to(&self, inputs: ReportInputs) -> ReportInputs {
        ReportInputs {
            window: self.window.map(|window| window.as_millis() as i64),
            ..inputs
        }
    }

    pub fn is_given(&self) -> bool {
        self.since.is_some() || self.until.is_some()
    }

    /// The period, if one is given. It starts by default with the first run, and never ends after now.
    pub fn span(&self, runs: &[Run]) -> Result<Option<Span>> {
        if !self.is_given() {
            return Ok(None);
        }
        let now = clock::now();
        let first = runs.iter().map(|run| run.started_at).min().unwrap_or(now);
        let start = self.since.as_ref().map_or(first, |since| since.start);
        let end = self.until.as_ref().map_or(now, |until| until.end.min(now));
        let fault = match &self.since {
            Some(_) if start >= now => "--since is in the future".into(),
            Some(_) => "--since is not before --until".into(),
            None => format!(
                "the first run, at {}, is after --until",
                clock::format(first)
            ),
        };
        ensure!(start < end, "the period is empty: {fault}");
        Ok(Some(start..end))
    }
}

/// The whole of a year, a month or a day, or else one moment.
fn parse_date(text: &str) -> Result<Span> {
    if let Some(time) = clock::parse(text) {
        return Ok(time..time);
    }
    let whole = || {
        let (first, length) = match text.len() {
            4 => (format!("{text}-01-01"), 1.year()),
            7 => (format!("{text}-01"), 1.month()),
            10 => (text.into(), 1.day()),
            _ => return None,
        };
        let first: Date = first.parse().ok()?;
        let start = |day: Date| clock::parse(&format!("{day}T00:00:00Z"));
        Some(start(first)?..start(first.checked_add(length).ok()?)?)
    };
    whole().context("a date is written as 2026, 2026-03, 2026-03-31 or 2026-03-31T12:00:00Z")
}

#[test]
fn a_date_covers_its_whole_year_month_or_day() {
    let days = |text| {
        parse_date(text)
            .ok()
            .map(|span| (span.end - span.start) / clock::DAY)
    };
    assert_eq!(
        [
            "2024",
            "2026-02",
            "2026-03-31",
            "2026-03-31T12:00:00+02:00",
            "2026-02-30",
            "31.03.2026",
            "9999",
            "é1é"
        ]
        .map(days),
        [
            Some(366),
            Some(28),
            Some(1),
            Some(0),
            None,
            None,
            None,
            None
        ]
    );
}
