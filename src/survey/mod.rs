//! The survey's pipeline: scan, follow up, grade and store. `coordinator` has its main loop.
//!
//! Work on a shard always starts from what the database holds, so going back after an outage and
//! resuming after a crash are the same thing.

mod coordinator;
mod exclusions;
mod follow_up;
mod graders;
mod job;
mod limits;
mod path;
mod progress;
mod result_buffer;
pub mod resume;
pub mod safety;
mod shard_run;
mod shared_exclusions;
mod supervisor;
mod unanswered;
pub mod worker;
pub mod zone_monitor;

pub use exclusions::read_exclusions;
pub use job::ShardJob;
pub use supervisor::{JobOutcome, check_sender};
