//! What is kept, in SQLite or in Postgres.
//!
//! # The main types
//!
//! A [`Location`] names a database, and a [`Database`] is one connection to it. Each file here adds
//! the methods for one table or one job to `Database`. The two databases share their SQL wherever
//! they can, and `value` hides their types, so the rest of the program need not know which is in
//! use.
//!
//! Everything that was measured belongs to a [`Run`], and each kind of run has its table:
//!
//! | Table | A row is | In Rust |
//! |---|---|---|
//! | `grades` | a resolver of a list, a watch or an import | [`Graded`] |
//! | `responders` | an address that replied to a survey | [`Responder`], [`FollowUpResult`] |
//! | `visits` | a visit to the browser test | [`Visit`] |
//!
//! `grades` and `responders` have the same columns for a grade, which `summary` writes and reads.
//! A run also has its [`Provenance`], and a grade may have the exchanges behind it in `evidence`.
//! The log of the zone's server belongs to no run. A report joins it to a survey by time.
//!
//! # Why writes can be repeated
//!
//! A connection may fail after a transaction has been committed and before its reply arrives. So a
//! survey stores each [`Batch`] of results in one transaction with its checkpoint, and storing the
//! same batch again changes nothing. [`Outage`] waits out the errors that may pass, such as a lost
//! connection. A [`Claim`] keeps two processes from writing one shard.
//!
//! # Why reads take a closure
//!
//! A survey may have tens of millions of responders. The `scan_` methods therefore read a page at a
//! time and show each row to a closure, so that reports and exports need little memory.
//!
//! # Versions
//!
//! Opening a database applies the migrations in `schema/` that it lacks, and refuses a database of
//! a newer release. A released migration is never edited. docs/database.md describes the tables.

mod activity;
mod bulk;
mod claim;
mod connection;
mod evidence;
mod found_grade;
mod grades;
mod holders;
mod imports;
mod location;
mod migrate;
mod outage;
mod postgres;
mod provenance;
mod prune;
mod responder_scan;
mod responders;
mod run_settings;
mod runs;
mod server_log;
mod shard_settings;
mod shards;
mod summary;
mod value;
mod vantage;
mod visits;

pub use claim::Claim;
pub use connection::Database;
pub use evidence::{PackedEvidence, Packer};
pub use found_grade::FoundGrade;
pub use grades::Graded;
pub use imports::LONGEST_RECORDING;
pub use location::Location;
pub use outage::Outage;
pub use provenance::Provenance;
pub use prune::Pruned;
pub use responder_scan::{ScannedResponder, StoredResponder};
pub use responders::{Batch, FollowUpResult, PendingHost, Responder};
pub use run_settings::{GradingSettings, ListSettings, RunSettings};
pub use runs::{Run, RunId, RunKind};
pub use server_log::{Asked, QueryLogEntry, ServerId};
pub use shard_settings::ShardSettings;
pub use shards::{Shard, Survey};
pub use vantage::{ATLAS_PREFIX, Method, Recording, Vantage};
pub use visits::Visit;
