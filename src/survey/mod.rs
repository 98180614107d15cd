//! Surveying address space for open resolvers: scan, follow up, grade and store.
//!
//! Each address gets a *probe*: a query for a name in the user's zone that encodes the address. The
//! zone's server answers with the address that asked it. So the reply shows whether the host
//! resolves by itself or forwards, and the server's log shows hosts whose replies were lost.
//!
//! # The main types
//!
//! A survey is split into shards, and an ordinary one has a single shard. A [`ShardJob`] is one
//! process's work on one shard. `supervisor` runs it: it claims the shard as a `ShardRun`, and
//! hands that to the main loop in `coordinator`, again and again until the shard is finished.
//!
//! The main loop joins four parts:
//!
//! - The threads of [`crate::scan`] send the probes and classify the replies.
//! - `Graders` runs a `FollowUp` for each responder, which ends in a grade. Responders wait for
//!   their turn in the database, so memory does not grow with their number.
//! - `PathMonitor` and `ZoneMonitor` watch that probes get out and that the zone is served.
//! - `ResultBuffer` collects the results, and the loop stores them in batches.
//!
//! # Why results wait
//!
//! Silence is a result too: it says that an address is no resolver. But an outage at this end gives
//! the same silence, and an outage of the zone makes every resolver look broken. So the survey
//! sends *control probes* to hosts that have answered before, and asks the zone's server now and
//! then. An error, a grade or a silence is stored only once a later control probe has come back and
//! the server has answered. The same holds for the *checkpoint*, which says how far the scan has
//! come. If either check fails, those results are dropped and the survey *rewinds* to its stored
//! checkpoint.
//!
//! After the scan, a [second look](crate::scan::Looks) at a sample of the addresses measures what
//! the scan missed. Its passes go back and resume like any others.
//!
//! Work on a shard always starts from what the database holds, so going back after an outage and
//! resuming after a crash are the same thing.
//!
//! `safety`, `exclusions` and `limits` decide who may be sent a packet, and how fast.
//! docs/survey.md and docs/coverage.md give the rules as users see them.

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
