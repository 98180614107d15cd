//! A cause, with what was seen of it.

use super::Cause;
use crate::grade::Test;

/// A cause, with what was seen of it.
#[derive(Clone, Debug)]
pub struct Diagnosis {
    pub cause: Cause,
    /// What was seen, in whole sentences.
    pub seen: String,
    /// The UDP size to advise.
    pub udp_size: usize,
    /// The names of the cases that show the cause. Some have remedies of their own.
    pub cases: Vec<String>,
    /// The tests that show the cause, where the cause alone does not tell which.
    pub tests: Vec<Test>,
}

impl Diagnosis {
    pub fn new(cause: Cause, seen: impl Into<String>) -> Self {
        Self {
            cause,
            seen: seen.into(),
            udp_size: crate::dns::SAFE_SIZE.into(),
            cases: Vec::new(),
            tests: Vec::new(),
        }
    }
}
