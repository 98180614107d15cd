//! Auditing resolvers against a published standard.
//!
//! A [`Standard`] is a data file of clauses, each with the cases and checks that decide it. The
//! [`Auditor`] measures each resolver, and each endpoint that one advertises, into a `Subject`.
//! `judge` then makes an `Observation` of each case and check, without sending anything. The worst
//! observation gives the clause's result, and an [`Audit`] holds all of those.
//!
//! A clause without a result is `not-tested`, in one of three ways that `State` tells apart. Only a
//! measurement that was tried and gave nothing fails the audit.

mod auditor;
mod discovery;
mod judge;
mod judge_cases;
pub mod junit;
mod observation;
pub mod page;
pub mod private_zone;
mod results;
mod standard;
mod subject;
pub mod text;

pub use auditor::{Auditor, Outside};
pub use results::Audit;
pub use standard::Standard;
