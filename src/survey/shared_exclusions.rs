//! An address that one shard excludes is excluded by all shards. They learn of it through the
//! database.

use std::time::{Duration, Instant};

use anyhow::Result;
use tracing::info;

use crate::scan::Exclusions;
use crate::store::{Database, Survey};
use crate::text::counted;

const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Follows the exclusions of a survey's other shards.
#[derive(Default)]
pub struct SharedExclusions {
    last_poll: Option<Instant>,
    /// How many exclusions each shard had, so that the sets are read only when one has grown.
    sizes: Vec<u64>,
}

impl SharedExclusions {
    pub async fn poll(
        &mut self,
        database: &mut Database,
        survey: &Survey,
        own: &Exclusions,
    ) -> Result<()> {
        if survey.plan.shards == 1
            || self
                .last_poll
                .is_some_and(|last| last.elapsed() < POLL_INTERVAL)
        {
            return Ok(());
        }
        let progress = database.shard_progress(survey.run).await?;
        let sizes = Vec::from_iter(progress.iter().map(|progress| progress.excluded));
        if sizes != self.sizes {
            let shards = database.shards(survey.run).await?;
            let added: u64 = shards
                .iter()
                .map(|shard| own.add(&shard.settings.excluded))
                .sum();
            if added > 0 {
                info!(
                    "Excluding {} more, as other shards do.",
                    counted(added, "address", "addresses")
                );
            }
            self.sizes = sizes;
        }
        self.last_poll = Some(Instant::now());
        Ok(())
    }
}
