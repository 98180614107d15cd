//! The letter of one test.

use serde::Serialize;
use serde::Serializer;

/// How one test ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Letter {
    /// `P`: the test passed.
    Passed,
    /// `A`: the test passed, and the reply had AD set.
    PassedWithAd,
    /// `F`: the test failed.
    Failed,
    /// `X`: the test failed, and the reply had AD set.
    FailedWithAd,
    /// `T`: the resolver stopped answering.
    TimedOut,
    /// `S`: the test was skipped.
    Skipped,
}

impl Letter {
    pub(super) const ALL: [Self; 6] = [
        Self::Passed,
        Self::PassedWithAd,
        Self::Failed,
        Self::FailedWithAd,
        Self::TimedOut,
        Self::Skipped,
    ];

    /// The letter as a DDD string has it.
    pub fn as_char(self) -> char {
        char::from(b"PAFXTS"[self as usize])
    }

    /// Whether this is `P` or `A`.
    pub fn passed(self) -> bool {
        matches!(self, Self::Passed | Self::PassedWithAd)
    }

    /// Whether this is `F` or `X`.
    pub fn failed(self) -> bool {
        matches!(self, Self::Failed | Self::FailedWithAd)
    }
}

impl Serialize for Letter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_char(self.as_char())
    }
}
