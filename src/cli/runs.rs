use anyhow::Result;
use serde::Serialize;

use super::flags::{DatabaseFlag, FormatFlag};
use super::status::Status;
use crate::output::{self, Format, Json, Rows, columns};
use crate::report::runs::run_columns;
use crate::store::{Run, ShardSettings};

/// List the stored runs
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  resurvey runs\n  resurvey runs --format json    # with each run's settings"
)]
pub struct Runs {
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    output: FormatFlag,
}

struct RunRow {
    run: Run,
    shards: Vec<ShardRow>,
}

#[derive(Serialize)]
struct ShardRow {
    shard: u32,
    finished: bool,
    settings: ShardSettings,
}

impl Runs {
    pub async fn run(self) -> Result<Status> {
        let mut database = self.database.open().await?;
        let mut out = output::stdout();
        let columns = columns! { row: RunRow;
            ..run_columns().of(|row: &RunRow| &row.run),
            ..columns! { row: RunRow; "shards" => Json(&row.shards), }.json_only(),
        };
        let mut rows = Rows::new(&mut out, self.output.format, columns)?;
        for run in database.runs().await? {
            let shards = if self.output.format == Format::Json {
                database.shards(run.id).await?
            } else {
                Vec::new()
            };
            let shards = shards.into_iter().map(|shard| ShardRow {
                shard: shard.index,
                finished: shard.finished,
                settings: shard.settings,
            });
            rows.write(&RunRow {
                run,
                shards: shards.collect(),
            })?;
        }
        database.close().await;
        rows.finish()?;
        Ok(Status::Done)
    }
}
