use anyhow::{Result, ensure};
use tracing::warn;

use super::destination::stdout_beside;
use super::flags::{DatabaseFlag, FormatFlag, ReportInputFlags};
use super::page::PageFlags;
use super::period::PeriodFlags;
use super::status::Status;
use crate::analysis::grade_counts::Dimension;
use crate::analysis::overview::Overview;
use crate::analysis::period::Period;
use crate::analysis::trend;
use crate::input::Resolver;
use crate::output::Format;
use crate::report::page::{self, Options};
use crate::report::period::days;
use crate::report::resolver_history;
use crate::store::RunKind;
use crate::text::counted;

/// Show the share that is protected over time, or one resolver's history
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  resurvey trend --by isp --weights volumes.csv\n  resurvey trend --html trend.html\n  resurvey trend 192.0.2.1"
)]
pub struct Trend {
    /// Show this resolver's history
    #[arg(conflicts_with_all = ["by", "html"])]
    resolver: Option<Resolver>,
    /// Give the shares of each group
    #[arg(long, value_enum)]
    by: Option<Dimension>,
    /// Follow one of the extended checks, such as algorithms.ED25519
    #[arg(long, value_name = "KEY", conflicts_with_all = ["by", "resolver", "html"])]
    check: Option<String>,
    /// Take only runs of this kind
    #[arg(long, value_enum)]
    kind: Option<RunKind>,
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    output: FormatFlag,
    #[command(flatten)]
    page: PageFlags,
    #[command(flatten)]
    inputs: ReportInputFlags,
    #[command(flatten)]
    period: PeriodFlags,
}

impl Trend {
    pub async fn run(self) -> Result<Status> {
        let mut inputs = self.period.added_to(self.inputs.read()?);
        let mut database = self.database.open().await?;
        let mut all = database.runs().await?;
        all.retain(|run| self.kind.is_none_or(|kind| run.kind == kind));
        let mut runs = trend::countable(all.clone());
        // An import may be older than the runs before it.
        if runs.iter().any(|run| run.kind == RunKind::Import) {
            runs.sort_by_key(|run| run.started_at);
        }
        ensure!(
            !runs.is_empty(),
            "{} has no finished runs to show",
            database.location()
        );
        if runs.len() < all.len() {
            warn!(
                "Leaving out {} void, unfinished or simulated.",
                counted(
                    (all.len() - runs.len()) as u64,
                    "run that is",
                    "runs that are"
                )
            );
        }
        let shows_isps = self.resolver.is_none() && self.check.is_none();
        if shows_isps && runs.iter().any(|run| run.kind != RunKind::Survey) {
            inputs.learn_isp_names(&mut database).await?;
        }
        let mut period = None;
        if let Some(span) = self.period.span(&runs)? {
            let is_shown =
                shows_isps && (self.output.format == Format::Text || self.page.html.is_some());
            if is_shown {
                let figures = Period::load(&mut database, &runs, span.clone(), &inputs).await?;
                period = Some(figures).filter(|figures| !figures.leagues.is_empty());
            }
            runs.retain(|run| span.contains(&run.started_at));
            ensure!(
                !runs.is_empty(),
                "no run began in the period from {}",
                days(&span)
            );
        }
        let mut out = stdout_beside(&self.page.html);
        if let Some(resolver) = &self.resolver {
            resolver_history::write(&mut out, &mut database, &runs, resolver, self.output.format)
                .await?;
        } else if let Some(key) = &self.check {
            trend::Trend::of_each_run(&mut database, runs, &inputs)
                .await?
                .write_check(&mut out, key, self.output.format)?;
        } else {
            let latest = trend::leading(&runs).cloned();
            let trend = trend::Trend::load(&mut database, runs, &inputs).await?;
            let history = page::History::from(trend);
            if let Some((file, latest)) = self.page.html.as_ref().zip(latest) {
                let overview = Overview::load(&mut database, latest, None, &inputs).await?;
                let options = Options {
                    by: self.by,
                    anonymise: self.page.anonymise,
                    period: period.as_ref(),
                };
                file.replace(&page::render(&mut database, &overview, &history, options).await?)?;
            }
            history.trend.write(&mut out, self.by, self.output.format)?;
            if let Some(period) = period.filter(|_| self.output.format == Format::Text) {
                writeln!(out)?;
                period.write(&mut out, Format::Text, &inputs)?;
            }
        }
        database.close().await;
        Ok(Status::Done)
    }
}
