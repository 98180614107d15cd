//! A worker's hold on a shard.

use super::RunId;
use super::activity::Activity;

/// The right to write to a shard, until another process claims it.
pub struct Claim {
    pub run: RunId,
    pub shard: u32,
    pub(super) shards: u32,
    pub worker: String,
    pub batches: i64,
    pub(super) activity: Activity,
}
