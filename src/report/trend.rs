//! Shares over time, as text and as rows.

use std::collections::BTreeSet;
use std::io::{self, Write};

use anyhow::{Result, ensure};
use strum::VariantArray;

use super::cases::differing_kinds;
use super::overview_text::{share_cells, share_columns};
use super::runs::{Moment, subject};
use super::share_columns::{known_columns, protection_columns, service_columns, tally_columns};
use super::{access, inside};
use crate::analysis::figure::{self, Figure};
use crate::analysis::grade_counts::{Dimension, GradeCounts};
use crate::analysis::inside::{Snapshot, Tally};
use crate::analysis::shares::Shares;
use crate::analysis::trend::{Point, Trend};
use crate::clock;
use crate::grade::cases::named;
use crate::output::table::{Table, heading};
use crate::output::{Columns, Format, Json, Omitted, Rows, columns};
use crate::store::{Method, Run};
use crate::text::{grouped, printable, wrapped};

/// The shares of one group, or of all, at one time.
struct SharesRow<'a> {
    moment: Moment,
    group: Option<&'a str>,
    shares: &'a Shares,
    subject: String,
    /// Only a row from inside networks has these.
    inside: Option<(Method, &'a Tally)>,
    /// Only the row of a whole run has these.
    counts: Option<&'a GradeCounts>,
    /// How many kinds of forgery the run tried.
    forgeries_tried: Option<u64>,
}

impl SharesRow<'_> {
    fn columns(by: Option<Dimension>) -> Columns<Self> {
        let group = by.map(|dimension| columns! { row: Self; dimension.to_string() => row.group, });
        let checks =
            columns! { row: Self; "checks" => row.counts.map(|counts| Json(counts.check_rows())), };
        let cases = |row: &Self, kind: usize| {
            let figures = row.counts?.cases.figures_by_kind().into_iter().nth(kind)?;
            Some(Json(figure::rows(figures, |_| None)))
        };
        let cases = columns! { row: Self;
            "forgeries_delivered" => cases(row, 0),
            "valid_rejected" => cases(row, 1),
        };
        columns! { row: Self;
            ..Moment::columns().of(|row: &Self| &row.moment),
            ..group.unwrap_or_default(),
            ..service_columns().of(|row: &Self| row.shares),
            subject,
            ..protection_columns().of(|row: &Self| &row.shares.protection),
            "method" => row.inside.map(|(method, _)| <&str>::from(method)),
            ..tally_columns().of_optional(|row: &Self| Some(row.inside?.1)),
            forgeries_tried,
            ..checks.json_only(),
            ..cases.json_only(),
            ..known_columns().of(|row: &Self| row.shares),
        }
    }
}

/// One value of a check at one time.
struct CheckRow(Moment, Figure);

impl CheckRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            ..Moment::columns().of(|row: &Self| &row.0),
            "value" => row.1.key.as_str(),
            "count" => row.1.count,
            "known" => row.1.of.1,
            "share" => row.1.share(),
            "weight_share" => Omitted(row.1.weight_share),
            ..columns! { row: Self; "of" => row.1.of.0, }.json_only(),
        }
    }
}

impl Trend {
    /// One row for each value of a check in each run.
    pub fn write_check(&self, out: &mut dyn Write, key: &str, format: Format) -> Result<()> {
        let keys: BTreeSet<&str> = self
            .points
            .iter()
            .flat_map(|point| point.grade_counts.checks.keys())
            .map(String::as_str)
            .collect();
        ensure!(!keys.is_empty(), "no run was made with --extended");
        ensure!(
            keys.contains(key),
            "no run has that check; they have {}",
            Vec::from_iter(keys).join(", ")
        );
        let mut rows = Rows::new(out, format, CheckRow::columns())?;
        for Point { run, grade_counts } in &self.points {
            for figure in grade_counts.check_figures(key) {
                rows.write(&CheckRow(Moment::new(run, run.started_at), figure))?;
            }
        }
        Ok(rows.finish()?)
    }

    /// One row for each run, or for each group of each run.
    pub fn write(&self, out: &mut dyn Write, by: Option<Dimension>, format: Format) -> Result<()> {
        let mut lines: Vec<Line> = Vec::new();
        for Point { run, grade_counts } in &self.points {
            match by {
                Some(dimension) => lines.extend(
                    grade_counts
                        .groups(dimension)
                        .into_iter()
                        .map(|(name, shares)| (run, Some(name), shares)),
                ),
                None => lines.push((run, None, &grade_counts.overall)),
            }
        }
        if format == Format::Text {
            let (closing, lines): (Vec<Line>, _) = lines
                .into_iter()
                .partition(|(run, ..)| run.settings.requires_closed());
            self.write_closing(out, by, closing, !lines.is_empty())?;
            let is_of_protection = !lines.is_empty() || !self.inside.is_empty();
            write_text(out, by, lines)?;
            if !is_of_protection {
                return Ok(out.flush()?);
            }
            self.write_cases(out)?;
            write_inside_text(out, by, self.inside_lines(by), !self.points.is_empty())?;
            if let Some(caveat) = self.caveat() {
                writeln!(out, "{}", wrapped(caveat, 0))?;
            }
            return Ok(out.flush()?);
        }
        let mut rows = Rows::new(out, format, SharesRow::columns(by))?;
        for (run, group, shares) in lines {
            let point = self
                .points
                .iter()
                .find(|point| by.is_none() && point.run.id == run.id);
            rows.write(&SharesRow {
                moment: Moment::new(run, run.started_at),
                group,
                shares,
                subject: subject(run),
                inside: None,
                counts: point.map(|point| &point.grade_counts),
                forgeries_tried: self.forgeries_tried(run),
            })?;
        }
        for (snapshot, group, tally) in self.inside_lines(by) {
            rows.write(&SharesRow {
                moment: Moment::new(&snapshot.run, snapshot.until),
                group,
                shares: &tally.shares,
                subject: snapshot.method.unit()[1].into(),
                inside: Some((snapshot.method, tally)),
                counts: None,
                forgeries_tried: None,
            })?;
        }
        Ok(rows.finish()?)
    }

    /// The runs that are about how many resolvers are still open.
    fn write_closing(
        &self,
        out: &mut dyn Write,
        by: Option<Dimension>,
        mut lines: Vec<Line>,
        more_follows: bool,
    ) -> io::Result<()> {
        let Some(latest) = self
            .points
            .iter()
            .rfind(|point| point.run.settings.requires_closed())
        else {
            return Ok(());
        };
        let summary = format!(
            "Run {}: {}",
            latest.run.id,
            access::summary(&latest.grade_counts)
        );
        writeln!(out, "{}\n", wrapped(&printable(&summary), 0))?;
        lines.sort_by_key(|&(_, name, _)| name);
        let titles = by.map(Dimension::title).into_iter().chain(["Run", "Time"]);
        let mut table = Table::new(titles.chain(access::COLUMNS).chain(["Subject"]));
        for (run, name, shares) in lines {
            let start = name
                .map(String::from)
                .into_iter()
                .chain([run.id.to_string(), clock::format(run.started_at)]);
            table.push(start.chain(shares.access.cells()).chain([subject(run)]));
        }
        table.write(out)?;
        if more_follows { writeln!(out) } else { Ok(()) }
    }

    fn forgeries_tried(&self, run: &Run) -> Option<u64> {
        let point = self.points.iter().find(|point| point.run.id == run.id)?;
        Some(point.grade_counts.cases.all().forgeries_tried().len())
    }

    /// How many kinds of forgery each run tried, and which got through.
    fn write_cases(&self, out: &mut dyn Write) -> io::Result<()> {
        let kinds = Vec::from_iter(
            self.points
                .iter()
                .filter_map(|point| self.forgeries_tried(&point.run)),
        );
        if kinds.iter().all(|&count| count <= 1) {
            return Ok(());
        }
        heading(
            out,
            "Kinds of forgery, and how many resolvers delivered each",
        )?;
        let mut table = Table::new(["Run", "Tried", "Delivered"]);
        for (Point { run, grade_counts }, tried) in self.points.iter().zip(&kinds) {
            let delivered = grade_counts.cases.all().forgeries_delivered().iter();
            let counted = delivered.map(|case| {
                format!(
                    "{} ({})",
                    case.name,
                    grouped(grade_counts.cases.amounts(case)[0].count)
                )
            });
            let words = Some(named(counted.collect())).filter(|words| !words.is_empty());
            table.push([
                run.id.to_string(),
                tried.to_string(),
                words.unwrap_or("-".into()),
            ]);
        }
        table.write(out)
    }

    /// Says so if the shares that are protected do not compare.
    pub fn caveat(&self) -> Option<&'static str> {
        let runs = self
            .points
            .iter()
            .map(|point| point.grade_counts.cases.forgeries_faced());
        let by_method = |&method: &Method| {
            let snapshots = self
                .inside
                .iter()
                .filter(|snapshot| snapshot.method == method);
            differing_kinds(snapshots.map(|snapshot| snapshot.overall.forgeries_faced))
        };
        differing_kinds(runs).or_else(|| Method::VARIANTS.iter().find_map(by_method))
    }

    fn inside_lines(&self, by: Option<Dimension>) -> Vec<InsideLine<'_>> {
        let mut lines = Vec::new();
        for snapshot in &self.inside {
            match by {
                Some(dimension) => {
                    let groups = snapshot.groups(dimension).iter();
                    lines.extend(groups.map(|(name, tally)| (snapshot, Some(&**name), tally)));
                }
                None => lines.push((snapshot, None, &snapshot.overall)),
            }
        }
        lines
    }
}

/// The figures of one group, or of all, at one time.
type Line<'a> = (&'a Run, Option<&'a str>, &'a Shares);
type InsideLine<'a> = (&'a Snapshot, Option<&'a str>, &'a Tally);

fn write_text(out: &mut dyn Write, by: Option<Dimension>, mut lines: Vec<Line>) -> io::Result<()> {
    if lines.is_empty() {
        return Ok(());
    }
    // A reader follows one group through time.
    lines.sort_by_key(|&(_, name, _)| name);
    // Without it, the rows of two lists would read as one list that leaps about.
    let is_mixed = lines
        .windows(2)
        .any(|pair| subject(pair[0].0) != subject(pair[1].0));
    let weighted = lines.iter().any(|(.., shares)| shares.total().weighted > 0);
    let titles = by
        .map(Dimension::title)
        .into_iter()
        .chain(["Run", "Time", "Kind"])
        .chain(share_columns(weighted))
        .chain(["Commonest fault"]);
    let mut table = Table::new(titles.chain(is_mixed.then_some("Subject")));
    for (run, name, shares) in lines {
        let start = [
            run.id.to_string(),
            clock::format(run.started_at),
            run.kind.to_string(),
        ];
        let cells = name
            .map(String::from)
            .into_iter()
            .chain(start)
            .chain(share_cells(shares, weighted))
            .chain([shares.protection.commonest_faults(1).unwrap_or("-".into())]);
        table.push(cells.chain(is_mixed.then(|| subject(run))));
    }
    table.write(out)
}

fn write_inside_text(
    out: &mut dyn Write,
    by: Option<Dimension>,
    mut lines: Vec<InsideLine>,
    follows_table: bool,
) -> io::Result<()> {
    if lines.is_empty() {
        return Ok(());
    }
    if follows_table {
        heading(out, "From inside networks")?;
    }
    lines.sort_by_key(|&(_, name, _)| name);
    let titles = by.map(Dimension::title).into_iter();
    let mut table = Table::new(titles.chain(["Method", "Time"]).chain(inside::COLUMNS));
    for (snapshot, name, tally) in lines {
        let names = name.into_iter().chain([snapshot.method.into()]);
        let start = names
            .map(String::from)
            .chain([clock::format(snapshot.until)]);
        table.push(start.chain(inside::cells(tally)));
    }
    table.write(out)?;
    writeln!(out, "\n{}", wrapped(&inside::explanation(), 0))
}
