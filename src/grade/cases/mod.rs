//! Trying the [cases](crate::zone::cases) on a resolver that has refused the first forgery.
//!
//! `staged` sends each case's question and that of its honest twin, and `judge` reads the two
//! replies. `ask` has the few cases that need other queries.
//! The [`CaseReport`] has every outcome, and the [`CaseResults`] are what is stored of them.

mod ask;
mod judge;
mod report;
mod results;
mod staged;

pub use ask::{Repeats, run};
pub use judge::{CaseOutcome, Got, Untested, judge};
pub use report::{CaseReport, named};
pub use results::{CaseResults, CaseSet};
