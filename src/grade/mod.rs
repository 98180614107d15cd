//! Grading one resolver: the 13 tests of the DNSSEC Resolver Check, its protection and its causes.
//!
//! # The main types
//!
//! A [`Grader`] says what to find out, and a [`Target`] says how to reach one resolver. The public
//! function [`grade`], lists and surveys differ only in their targets, so all grade by one set of
//! rules. [`Grader::grade`] gives a [`Grade`], which has every detail. A [`GradeSummary`] is the
//! part of a grade that is stored, exported and imported. In a survey, a forwarder may also
//! *inherit* the summary of the resolver behind it.
//!
//! # How a grade is made
//!
//! 1. `sequence` runs the 13 tests. `judge` turns each reply into a [`Finding`], which gives the
//!    test's [`Letter`]. The letters form a [`Ddd`] such as `PPPPPPAAAAAAP`, which `automaton` turns
//!    into a [`Descriptor`] such as `Validator`.
//! 2. `protection` asks for a well signed name and a forged one, as a plain client and as one that
//!    sets DO. That gives the [`Protection`]. The descriptor cannot give it, because the descriptor
//!    goes by the AD flag, and a resolver can set AD and still deliver forgeries.
//! 3. `causes` varies the queries that failed, one thing at a time, and then names each [`Cause`].
//! 4. Those three steps may be repeated, and their grades merged. `interception` then adds a cause
//!    if something on the path answers in place of the servers that were asked.
//! 5. On request, `checks` runs the extended checks.
//! 6. If the forged name was refused, [`cases`] tries other kinds of forgery, and any that is
//!    delivered makes the protection partial.
//! 7. On request, `identify` finds the program whose settings the advice should name.
//!
//! `recorded` makes a grade from replies that another program collected, with the same judges.
//!
//! # Why so much is asked twice
//!
//! A failed query does not show that the resolver is at fault. A packet may be lost, a rate limit
//! may be at work, or a public test name may have changed. `client` therefore believes a failure
//! only if it repeats while a control query succeeds, and `rot` looks into a public name before the
//! resolver is blamed for it. Where neither settles the matter, the test is skipped, or the
//! protection is not known, with a [`Reason`].
//!
//! # The words
//!
//! | Type | Is about | Example |
//! |---|---|---|
//! | [`Outcome`](crate::dns::Outcome) | one exchange, before anything is judged | a reply, silence |
//! | [`Finding`] | one reply to one of the 13 tests | the SOA is unsigned |
//! | `Delivery` | one reply for a good or a forged name | delivered, SERVFAIL |
//! | `CaseOutcome` | one case: a forgery, or a valid answer that looks odd | failed, untested |
//! | `Symptoms` | all that was seen, from which causes are named | T4 failed, and so did T12 |
//! | [`Verdict`] | the resolver: its protection and its causes | unprotected, `permissive` |
//! | `CheckValue` | one extended check | validates ED25519 |
//!
//! docs/grading.md and docs/protection.md give the rules as users see them.

pub mod access;
pub mod addresses;
pub mod advice;
mod automaton;
pub mod cases;
mod causes;
pub mod checks;
mod client;
mod ddd;
mod decisive;
mod descriptor;
pub mod domains;
mod finding;
mod fingerprint;
mod grader;
mod identify;
pub mod interception;
mod judge;
mod letter;
mod library;
mod names;
pub mod program;
mod protection;
pub mod recorded;
pub mod remedy;
mod repeat;
mod result;
mod rot;
mod sequence;
mod test;
mod test_result;
#[cfg(test)]
mod tests;
mod verdict;

pub use causes::Cause;
pub(crate) use causes::{Causes, Diagnosis};
pub use ddd::{Ddd, ParseDddError};
pub use decisive::{PROTECTION, VERDICT, is_for_good_name};
pub use descriptor::{Behaviour, Descriptor, Modifier};
pub(crate) use finding::Finding;
pub(crate) use grader::{Grader, LinkedTarget, Target};
pub use letter::Letter;
pub(crate) use library::DEFAULT_TIMEOUT;
pub use library::{grade, grade_with_timeout};
pub use names::{NamesError, TestNames};
pub use protection::Protection;
pub(crate) use protection::Reason;
pub(crate) use repeat::{settle, variety};
pub use result::Grade;
pub(crate) use result::GradeSummary;
pub use test::Test;
pub use test_result::TestResult;
pub(crate) use verdict::Verdict;
