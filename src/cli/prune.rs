use std::time::Duration;

use anyhow::{Result, ensure};

use super::flags::{DatabaseFlag, FormatFlag, parse_duration};
use super::status::Status;
use crate::clock::{self, Millis};
use crate::output::{self, Format, Rows, columns};
use crate::store::{Database, Pruned};
use crate::text::{counted, grouped, listed};

/// Remove the queries in the server's log that no stored run needs, or old evidence
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey prune --dry-run
  resurvey prune --older-than 30d
  resurvey prune --evidence --older-than 90d
  resurvey prune --db runs.db --server-db server.db")]
pub struct Prune {
    #[command(flatten)]
    database: DatabaseFlag,
    /// The server's database, if it is not the one with the runs
    #[arg(long, value_name = "DB")]
    server_db: Option<String>,
    /// Keep whatever is newer than this too
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    older_than: Option<Duration>,
    /// Go on even if the database has no survey, so that the whole log goes
    #[arg(long)]
    no_surveys: bool,
    /// Remove the evidence of stored grades instead. The grades stay
    #[arg(long, conflicts_with_all = ["server_db", "no_surveys"])]
    evidence: bool,
    /// Only count what would be removed
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    output: FormatFlag,
}

impl Prune {
    pub async fn run(self) -> Result<Status> {
        // Taken first, so that a survey that starts meanwhile loses nothing.
        let before = clock::now() - self.older_than.unwrap_or_default().as_millis() as i64;
        let mut database = self.database.open().await?;
        let tables = match self.evidence {
            true => vec![database.prune_evidence(before, self.dry_run).await?],
            false => self.prune_log(&mut database, before).await?.into(),
        };
        database.close().await;

        let mut out = output::stdout();
        if self.output.format != Format::Text {
            let columns = columns! { pruned: Pruned; table, removed, kept, };
            Rows::new(&mut out, self.output.format, columns)?.write_all(tables)?;
            return Ok(Status::Done);
        }
        let removed = tables
            .iter()
            .map(|&Pruned { table, removed, .. }| match table {
                "evidence" => format!("the evidence of {}", counted(removed, "grade", "grades")),
                "probe_queries" => counted(removed, "probe query", "probe queries"),
                _ => counted(removed, "DNSKEY query", "DNSKEY queries"),
            });
        writeln!(
            out,
            "{} {}, keeping {}.",
            if self.dry_run {
                "Would remove"
            } else {
                "Removed"
            },
            listed(&Vec::from_iter(removed)),
            listed(&Vec::from_iter(
                tables.iter().map(|table| grouped(table.kept))
            ))
        )?;
        out.flush()?;
        Ok(Status::Done)
    }

    async fn prune_log(&self, database: &mut Database, before: Millis) -> Result<[Pruned; 2]> {
        let needed = database.needed_by_runs().await?;
        ensure!(
            !needed.is_empty() || self.no_surveys || self.dry_run,
            "{} has no survey, so the whole log would go. If surveys are stored elsewhere, give that \
             as --db and this as --server-db; if there are none, give --no-surveys",
            database.location()
        );
        if let Some(server_db) = &self.server_db {
            let log = Database::open(&server_db.parse()?).await?;
            std::mem::replace(database, log).close().await;
        }
        let needed = needed.into_iter().chain(database.needed_by_runs().await?);
        database
            .prune(&Vec::from_iter(needed), before, self.dry_run)
            .await
    }
}
