use anyhow::{Context, Result, bail};
use tracing::warn;

use super::flags::{DatabaseFlag, FormatFlag};
use super::status::Status;
use crate::analysis::diff;
use crate::analysis::run_reader::ReportInputs;
use crate::analysis::trend;
use crate::output::{self, Format, Rows};
use crate::report::diff::ChangeRow;
use crate::report::provenance;
use crate::store::{Run, RunId, RunKind};
use crate::text::{listed, printable, wrapped};

/// List what appeared, vanished, improved or regressed between two runs
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  resurvey diff 3 4\n  resurvey diff --format json")]
pub struct Diff {
    /// The earlier run [default: the one before B, of the same kind and targets if there is one]
    #[arg(value_name = "A")]
    before: Option<RunId>,
    /// The later run [default: the latest like A]
    #[arg(value_name = "B")]
    after: Option<RunId>,
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    output: FormatFlag,
}

impl Diff {
    pub async fn run(self) -> Result<Status> {
        let mut database = self.database.open().await?;
        let runs = trend::countable(database.runs().await?);
        let (before, after) = match (self.before, self.after) {
            (Some(before), Some(after)) => (before, after),
            (Some(before), None) => {
                let before = database.run(Some(before)).await?;
                let after = partner(&before, runs.iter().filter(|run| run.id > before.id))
                    .or(runs.last().filter(|run| run.id > before.id));
                (
                    before.id,
                    after
                        .with_context(|| {
                            format!("no finished run is later than run {}", before.id)
                        })?
                        .id,
                )
            }
            (None, _) => {
                let pair = |after: &Run| {
                    Some((
                        partner(after, runs.iter().filter(|run| run.id < after.id))?.id,
                        after.id,
                    ))
                };
                runs.iter().rev().find_map(pair).with_context(|| {
                    format!(
                        "{} does not have two finished runs of one kind to compare",
                        database.location()
                    )
                })?
            }
        };
        let before = database.run(Some(before)).await?;
        let after = database.run(Some(after)).await?;
        for run in [&before, &after] {
            if let Some(reason) = &run.void {
                bail!("run {} is void: {reason}", run.id);
            }
            if run.finished_at.is_none() {
                warn!("run {} is unfinished", run.id);
            }
        }
        if !before.settings.is_comparable_with(&after.settings) {
            warn!(
                "runs {} and {} differ in their targets or test names",
                before.id, after.id
            );
        }
        let made_by = [
            database.provenance(before.id).await?,
            database.provenance(after.id).await?,
        ];
        let differences = provenance::differences(&made_by[0], &made_by[1]);
        if !differences.is_empty() {
            warn!(
                "The method of runs {} and {} differs in {}. A change may come from that.",
                before.id,
                after.id,
                listed(&differences)
            );
        }
        let mut inputs = ReportInputs::default();
        if after.kind != RunKind::Survey {
            inputs.learn_isp_names(&mut database).await?;
        }
        let comparison = diff::compare(&mut database, &before, &after, &inputs).await?;
        database.close().await;
        if let Some(caveat) = comparison.caveat() {
            warn!("{caveat}");
        }

        let mut out = output::stdout();
        let (rows, format) = (comparison.rows(), self.output.format);
        if format != Format::Text {
            Rows::new(&mut out, format, ChangeRow::columns())?.write_all(rows)?;
            return Ok(Status::Done);
        }
        for line in comparison.totals_in_words([before.id, after.id]) {
            writeln!(out, "{}", wrapped(&printable(&line), 0))?;
        }
        if rows.len() > 0 {
            writeln!(out)?;
            Rows::new(&mut out, format, ChangeRow::text_columns(&comparison))?.write_all(rows)?;
        }
        out.flush()?;
        Ok(Status::Done)
    }
}

/// The latest of the same kind, and if there is one, a comparable one: a database may hold several
/// watches.
fn partner<'a>(run: &Run, others: impl Iterator<Item = &'a Run>) -> Option<&'a Run> {
    others
        .filter(|other| other.kind == run.kind)
        .max_by_key(|other| (run.settings.is_comparable_with(&other.settings), other.id))
}
