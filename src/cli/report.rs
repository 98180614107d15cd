use anyhow::{Context, Result};
use tracing::warn;

use super::destination::stdout_beside;
use super::flags::{FormatFlag, ReportInputFlags, RunFlags, WindowFlag};
use super::page::PageFlags;
use super::status::Status;
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::store_holders;
use crate::output::Rows;
use crate::report::overview_text;
use crate::report::page::{self, History, Options};
use crate::report::upstreams::UpstreamRow;

/// Summarise a run
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  resurvey report\n  resurvey report --html report.html --anonymise\n  resurvey report --run 2 --server-db server.db --asn ip2asn.tsv --format json"
)]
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
    window: WindowFlag,
}

impl Report {
    pub async fn run(self) -> Result<Status> {
        let server_log = self.server_db.as_deref().map(str::parse).transpose()?;
        let inputs = self.window.added_to(self.inputs.read()?);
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
        let overview = Overview::load(&mut database, run, server_log.as_ref(), &inputs).await?;
        if let Some(file) = &self.page.html {
            let history = History::leading_to(&mut database, &overview, &inputs).await?;
            let options = Options {
                by: None,
                anonymise: self.page.anonymise,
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
}
