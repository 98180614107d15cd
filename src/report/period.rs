//! The figures of a period, as text and as rows.

use std::io::{self, Write};

use super::cases::differing_kinds;
use crate::analysis::period::{League, Period, Span, Standing};
use crate::analysis::run_reader::ReportInputs;
use crate::clock::{self, DAY, Millis};
use crate::output::table::{HEADING, Table, heading};
use crate::output::{Columns, Format, Rows, columns};
use crate::store::Method;
use crate::text::{self, counted, grouped, listed_briefly, percent, printable, wrapped};

/// How many missing ISPs a sentence names. The table has them all.
const NAMED: usize = 10;
/// A remark names no shorter gap.
const SHORTEST_GAP: Millis = 7 * DAY;

/// One ISP by one way of measuring, or all of them.
struct Row<'a> {
    period: &'a Period,
    league: &'a League,
    isp: Option<&'a Standing>,
}

impl Row<'_> {
    fn standing(&self) -> &Standing {
        self.isp.unwrap_or(&self.league.overall)
    }

    fn columns() -> Columns<Self> {
        let by_weight = |row: &Self| row.league.by_weight.filter(|_| row.isp.is_none());
        columns! { row: Self;
            "since" => clock::format(row.period.span.start),
            "until" => clock::format(row.period.span.end),
            "method" => row.league.method.map_or("list", Into::into),
            "isp" => row.isp.map(|isp| isp.name.as_str()),
            "place" => row.standing().place,
            "protected_time_share" => row.standing().protected,
            "measured_share" => row.standing().measured,
            "missing" => row.standing().protected.is_none(),
            "known" => row.standing().known,
            "unknown" => row.standing().unknown,
            "too_few" => row.standing().is_too_few(row.league.method),
            "last_verdict" => row.standing().last_verdict.map(clock::format),
            "gap_since" => row.standing().longest_gap.as_ref().map(|gap| clock::format(gap.start)),
            "gap_until" => row.standing().longest_gap.as_ref().map(|gap| clock::format(gap.end)),
            "weight" => row.standing().weight,
            "protected_weight_share" => by_weight(row).map(|by_weight| by_weight.share),
            "measured_weight_share" => by_weight(row).map(|by_weight| by_weight.covered),
        }
    }
}

/// The first and the last day of a span.
pub fn days(span: &Span) -> String {
    format!(
        "{} to {}",
        clock::format_date(span.start),
        clock::format_date(span.end - 1)
    )
}

impl Period {
    /// How to read the figures.
    pub fn explanation(&self) -> String {
        let window = match self.window % DAY {
            0 => counted((self.window / DAY) as u64, "day", "days"),
            _ => text::duration(std::time::Duration::from_millis(self.window as u64)),
        };
        format!(
            "Protected is the share of the measured time in which clients were protected. A result stands until the next, \
             and for at most {window}, which --window changes. An ISP has no place if it was measured for under half as long as another."
        )
    }

    pub fn caveats(&self, inputs: &ReportInputs) -> Vec<String> {
        let differing = |league: &League| differing_kinds(league.forgeries_faced.iter().copied());
        let differing = self.leagues.iter().find_map(differing).map(String::from);
        differing
            .into_iter()
            .chain(inputs.isp_names.caveat())
            .collect()
    }

    pub fn write(
        &self,
        out: &mut dyn Write,
        format: Format,
        inputs: &ReportInputs,
    ) -> io::Result<()> {
        if format != Format::Text {
            self.caveats(inputs)
                .iter()
                .for_each(|caveat| tracing::warn!("{caveat}"));
            let rows = self.leagues.iter().flat_map(|league| {
                let isps = [None].into_iter().chain(league.isps.iter().map(Some));
                isps.map(move |isp| Row {
                    period: self,
                    league,
                    isp,
                })
            });
            return Rows::new(out, format, Row::columns())?.write_all(rows);
        }
        writeln!(
            out,
            "{HEADING}The period from {}{HEADING:#}",
            days(&self.span)
        )?;
        for note in [self.explanation()].into_iter().chain(self.caveats(inputs)) {
            writeln!(out, "{}", wrapped(&printable(&note), 0))?;
        }
        self.leagues
            .iter()
            .try_for_each(|league| league.write(out))?;
        out.flush()
    }
}

impl League {
    pub fn title(&self) -> &'static str {
        self.method.map_or("Listed resolvers", Method::title)
    }

    /// What its ISPs' figures count.
    pub fn unit(&self) -> &'static str {
        self.method.map_or("Resolvers", |_| "Clients")
    }

    pub fn has_weights(&self) -> bool {
        self.isps.iter().any(|isp| isp.weight.is_some())
    }

    /// The finding for all ISPs together.
    pub fn finding(&self) -> String {
        match self.overall.protected {
            Some(share) => format!(
                "Clients were protected for {} of the measured time, and {} of the period was measured.",
                percent(share),
                percent(self.overall.measured)
            ),
            None => "There is no verdict in this period.".into(),
        }
    }

    /// The finding, with the weights and who is missing.
    pub fn summary(&self) -> Vec<String> {
        let missing = self.isps.iter().filter(|isp| isp.protected.is_none());
        let missing = Vec::from_iter(missing.map(|isp| isp.name.clone()));
        let missing =
            (!missing.is_empty()).then(|| format!("Missing: {}.", listed_briefly(missing, NAMED)));
        let unweighted = self
            .isps
            .iter()
            .filter(|isp| isp.protected.is_some() && isp.weight.is_none());
        let unweighted = Vec::from_iter(unweighted.map(|isp| isp.name.clone()));
        let unweighted = (self.has_weights() && !unweighted.is_empty())
            .then(|| format!("Without a weight: {}.", listed_briefly(unweighted, NAMED)));
        let sentences = [
            Some(self.finding()),
            (self.method == Some(Method::Browser)).then(|| super::inside::TEN_MINUTE_RULE.into()),
            self.by_weight.map(|share| share.describe()),
            unweighted,
            missing,
        ];
        sentences.into_iter().flatten().collect()
    }

    /// What qualifies an ISP's figures.
    pub fn remark(&self, isp: &Standing) -> String {
        if isp.protected.is_none() {
            let last = isp.last_verdict.map(clock::format_date);
            return last.map_or("no verdict".into(), |day| format!("no verdict since {day}"));
        }
        let gap = isp
            .longest_gap
            .as_ref()
            .filter(|gap| gap.end - gap.start >= SHORTEST_GAP);
        let remarks = [
            isp.is_too_few(self.method)
                .then(|| "too few clients".into()),
            gap.map(|gap| format!("longest gap {}", days(gap))),
        ];
        Vec::from_iter(remarks.into_iter().flatten()).join("; ")
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        heading(out, self.title())?;
        for sentence in self.summary() {
            writeln!(out, "{}", wrapped(&printable(&sentence), 2))?;
        }
        if self.isps.is_empty() {
            return Ok(());
        }
        let is_weighted = self.has_weights();
        let titles = [
            "Place",
            "ISP",
            "Protected",
            "Measured",
            self.unit(),
            "Not known",
        ]
        .into_iter();
        let mut table =
            Table::new(titles.chain(is_weighted.then_some("Weight")).chain([""])).indented();
        let or_dash = |text: Option<String>| text.unwrap_or("-".into());
        for isp in &self.isps {
            let cells = [
                or_dash(isp.place.map(|place| place.to_string())),
                isp.name.clone(),
                or_dash(isp.protected.map(percent)),
                or_dash(isp.protected.map(|_| percent(isp.measured))),
                grouped(isp.known),
                grouped(isp.unknown),
            ];
            let weight = is_weighted.then(|| or_dash(isp.weight.map(text::weight)));
            table.push(cells.into_iter().chain(weight).chain([self.remark(isp)]));
        }
        writeln!(out)?;
        table.write(out)
    }
}
