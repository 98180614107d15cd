//! Grades a DNS resolver's DNSSEC support.
//!
//! [`grade`] asks one resolver, and gives its [`Protection`], the [`Cause`] of each fault, and the
//! 13 tests of the DNSSEC Resolver Check. [`Ddd`] turns their letters into a [`Descriptor`]. Surveys
//! and analyses belong to the `resurvey` program.

// Where surveys or captures are left out, what they share with the rest goes unused.
#![cfg_attr(
    not(all(target_os = "linux", feature = "capture")),
    allow(dead_code, unused_imports)
)]

mod analysis;
#[cfg(target_os = "linux")]
mod audit;
#[cfg(feature = "capture")]
mod capture;
mod cli;
mod clock;
mod connections;
mod dns;
#[cfg(target_os = "linux")]
mod doctor;
mod files;
#[cfg(all(target_os = "linux", feature = "capture", any(test, feature = "fuzz")))]
#[doc(hidden)]
pub mod fuzz;
mod grade;
mod host;
mod input;
mod list;
mod log;
mod output;
mod report;
mod scan;
#[cfg(target_os = "linux")]
mod serve;
#[cfg(target_os = "linux")]
mod simulate;
mod store;
#[cfg(target_os = "linux")]
mod survey;
mod sync;
#[cfg(test)]
mod testing;
mod text;
mod vantage;
mod watch;
mod zone;

#[doc(hidden)]
pub use cli::run_command_line;
pub use grade::{
    Behaviour, Cause, Ddd, Descriptor, Grade, Letter, Modifier, NamesError, ParseDddError,
    Protection, Test, TestNames, TestResult, grade, grade_with_timeout,
};
