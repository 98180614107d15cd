use anyhow::Result;

use super::flags::RunFlags;
use super::status::Status;
use crate::output::{self, Format};
use crate::report::export;

/// Write every row of a run
#[derive(clap::Args)]
#[command(after_help = "Example:\n  resurvey export --run 2 --format csv > resolvers.csv")]
pub struct Export {
    #[command(flatten)]
    run: RunFlags,
    /// How to write the results
    #[arg(long, value_enum, default_value = "json")]
    format: Format,
}

impl Export {
    pub async fn run(self) -> Result<Status> {
        let (mut database, run) = self.run.open().await?;
        let written = export::write(
            &mut output::stdout_until_closed(self.format),
            &mut database,
            &run,
            self.format,
        )
        .await;
        database.close().await;
        written.map(|()| Status::Done)
    }
}
