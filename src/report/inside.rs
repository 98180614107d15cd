//! The figures from inside networks, in words and for a terminal.

use std::io::{self, Write};

use crate::analysis::grade_counts::Dimension;
use crate::analysis::inside::{ENOUGH, Snapshot, Tally, side_by_side};
use crate::analysis::run_reader::ReportInputs;
use crate::clock;
use crate::output::table::{Table, heading};
use crate::store::Method;
use crate::text::{counted, grouped, percent, wrapped};

/// How many ISPs or countries a terminal gets.
const SHOWN: usize = 20;
/// The columns that [`cells`] fills.
pub const COLUMNS: [&str; 8] = [
    "Clients",
    "Not known",
    "Protected",
    "Interval",
    "",
    "Results",
    "On ISP's resolver",
    "Commonest faults",
];

/// Said beside every share of visitors.
pub const TEN_MINUTE_RULE: &str = "A network that becomes protected within ten minutes keeps its earlier verdict, \
    since the page's advice most likely made the change.";

/// How to read a table of [`cells`].
pub fn explanation() -> String {
    format!(
        "A client is a vantage point, a probe or a visitor's network. Each counts once, by its latest verdict. \
         Fewer than {ENOUGH} are too few to compare. For a whole period, use --since."
    )
}

pub fn cells(tally: &Tally) -> [String; 8] {
    let or_dash = |text: Option<String>| text.unwrap_or("-".into());
    [
        grouped(tally.clients()),
        grouped(tally.inconclusive),
        or_dash(tally.share().map(percent)),
        or_dash(tally.interval_text()),
        if tally.is_too_few() && tally.clients() > 0 {
            "too few"
        } else {
            ""
        }
        .into(),
        grouped(tally.results),
        or_dash(tally.isp_resolvers_text()),
        or_dash(tally.shares.protection.commonest_faults(2)),
    ]
}

/// One method's finding, in a sentence or two.
pub fn summary(snapshot: &Snapshot, inputs: &ReportInputs) -> String {
    let tally = &snapshot.overall;
    let [one, many] = snapshot.method.unit();
    let results = match snapshot.method {
        Method::Browser => counted(tally.results, "visit", "visits"),
        _ => counted(tally.results, "grade", "grades"),
    };
    let finding = match tally.share().zip(tally.interval_text()) {
        Some((share, interval)) => format!(
            "{} of {} protected ({}; 95% interval {interval})",
            grouped(tally.protected()),
            counted(tally.clients(), one, many),
            percent(share)
        ),
        None => format!("no verdict for {}", counted(tally.inconclusive, one, many)),
    };
    let mut text = format!(
        "{}: {finding}, by {results} from {} to {}.",
        snapshot.method.title(),
        clock::format(snapshot.since),
        clock::format(snapshot.until)
    );
    if tally.inconclusive > 0 && tally.clients() > 0 {
        let more = grouped(tally.inconclusive);
        text += &format!(" That leaves out {more} without a verdict.");
    }
    if snapshot.method == Method::Browser && tally.clients() > 0 {
        text += &format!(" {TEN_MINUTE_RULE}");
    }
    let by_weight = inputs
        .isp_weights()
        .and_then(|weights| snapshot.by_weight(weights));
    text.extend(by_weight.map(|share| format!(" {}", share.describe())));
    let lacks_weight = |(name, tally): &(&String, &Tally)| {
        tally.clients() > 0
            && inputs
                .isp_weights()
                .is_some_and(|isps| isps.of(name).is_none())
    };
    if let count @ 1.. = snapshot
        .groups(Dimension::Isp)
        .iter()
        .filter(lacks_weight)
        .count()
    {
        text += &format!(
            " {} no weight.",
            counted(count as u64, "ISP has", "ISPs have")
        );
    }
    text
}

pub fn write(out: &mut dyn Write, snapshots: &[Snapshot], inputs: &ReportInputs) -> io::Result<()> {
    if snapshots.is_empty() {
        return Ok(());
    }
    heading(out, "From inside networks")?;
    for line in snapshots
        .iter()
        .map(|one| summary(one, inputs))
        .chain([explanation()])
    {
        writeln!(out, "{}", wrapped(&line, 2))?;
    }
    for dimension in [Dimension::Isp, Dimension::Country] {
        let groups = side_by_side(snapshots, dimension);
        if groups.is_empty() {
            continue;
        }
        writeln!(out)?;
        let titles = [dimension.title(), "Method"].into_iter().chain(COLUMNS);
        let mut table = Table::new(titles).indented();
        for (name, tallies) in groups.iter().take(SHOWN) {
            for (place, &(method, tally)) in tallies.iter().enumerate() {
                let start = [if place == 0 { *name } else { "" }, method.into()];
                table.push(start.map(String::from).into_iter().chain(cells(tally)));
            }
        }
        table.write(out)?;
        if let more @ 1.. = groups.len().saturating_sub(SHOWN) {
            writeln!(out, "  --format json has {} more.", grouped(more as u64))?;
        }
    }
    Ok(())
}
