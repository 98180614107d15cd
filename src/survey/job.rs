//! The work that one process has on one survey.

use crate::store::{Location, ShardSettings, Survey};

/// One shard of a survey, with all that working on it needs.
pub struct ShardJob {
    pub survey: Survey,
    pub shard: u32,
    pub settings: ShardSettings,
    /// Whether to add a pass over lost answers, unless one is still to come.
    pub retry_lost: bool,
    /// The server's log, if it is in another database.
    pub server_log: Option<Location>,
}
