use anyhow::{Context, Result, ensure};
use tracing::warn;

use super::destination::stdout_beside;
use super::flags::{FormatFlag, ReportInputFlags, RunFlags};
use super::page::PageFlags;
use super::period::PeriodFlags;
use super::status::Status;
use crate::analysis::overview::Overview;
use crate::analysis::period::Period;
use crate::analysis::run_reader::{ReportInputs, store_holders};
use crate::analysis::trend;
use crate::output::Rows;
use crate::report::overview_text;
use crate::report::page::{self, History, Options};
use crate::report::upstreams::UpstreamRow;
use crate::store::RunKind;

/// Summarise a run, or a period
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  resurvey report\n  resurvey report --html report.html --anonymise\n  resurvey report --since 2026 --weights subscribers.csv\n  resurvey report --run 2 --server-db server.db --asn ip2asn.tsv --format json"
)]
#[command(group = clap::ArgGroup::new("dates").args(["since", "until"]).multiple(true).conflicts_with_all(["run", "server_db", "upstreams"]))]
pub struct Report {
    #[command(flatten)]
    run: RunFlags,
    /// The server's database, if it is not this one
    #[arg(long, value_name = "DB")]
    server_db: Option<String>,
    /// List every upstream resolver of a survey instead
    #[arg(long)]
    upstreams: bool,
    #[command(flatten)]
    output: FormatFlag,
    #[command(flatten)]
    page: PageFlags,
    #[command(flatten)]
    inputs: ReportInputFlags,
    #[command(flatten)]
    period: PeriodFlags,
}

impl Report {
    pub async fn run(self) -> Result<Status> {
        let server_log = self.server_db.as_deref().map(str::parse).transpose()?;
        let mut inputs = self.period.added_to(self.inputs.read()?);
        if self.period.is_given() {
            return self.write_period(inputs).await;
        }
        let (mut database, run) = self.run.open().await?;
        if let Some(table) = &inputs.holders {
            if !database.holders(run.id).await?.is_empty() {
                warn!(
                    "Run {} keeps the AS holders that were stored with it, so --asn is not used.",
                    run.id
                );
            } else if run.finished_at.is_some()
                && let Err(error) = store_holders(&mut database, &run, table).await
            {
                warn!("the AS holders could not be stored with the run: {error:#}");
            }
        }
        if run.kind != RunKind::Survey {
            inputs.learn_isp_names(&mut database).await?;
        }
        let overview = Overview::load(&mut database, run, server_log.as_ref(), &inputs).await?;
        if let Some(file) = &self.page.html {
            let history = History::leading_to(&mut database, &overview, &inputs).await?;
            let options = Options {
                anonymise: self.page.anonymise,
                ..Options::default()
            };
            file.replace(&page::render(&mut database, &overview, &history, options).await?)?;
        }
        database.close().await;
        let mut out = stdout_beside(&self.page.html);
        if self.upstreams {
            let upstreams = overview
                .upstreams
                .as_ref()
                .context("only a survey has upstream resolvers")?;
            let rows = UpstreamRow::all(upstreams, &overview);
            Rows::new(&mut out, self.output.format, UpstreamRow::columns())?.write_all(rows)?;
        } else {
            overview_text::write(&mut out, &overview, self.output.format)?;
        }
        Ok(Status::Done)
    }

    async fn write_period(&self, mut inputs: ReportInputs) -> Result<Status> {
        let mut database = self.run.database.open().await?;
        let runs = trend::countable(database.runs().await?);
        let span = self.period.span(&runs)?.context("no period is given")?;
        inputs.learn_isp_names(&mut database).await?;
        let period = Period::load(&mut database, &runs, span, &inputs).await?;
        ensure!(
            !period.leagues.is_empty(),
            "{} has no graded list, and no result from inside a network, before the period's end. \
             For surveys and runs of --require closed, use `resurvey trend --since`",
            database.location()
        );
        database.close().await;
        if let Some(file) = &self.page.html {
            file.replace(&page::render_period(&period, &inputs, self.page.anonymise)?)?;
        }
        period.write(
            &mut stdout_beside(&self.page.html),
            self.output.format,
            &inputs,
        )?;
        Ok(Status::Done)
    }
}
