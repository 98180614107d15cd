//! Whether a resolver resolves for the host that graded it.

use serde::Deserialize;

use super::{Cause, Grade, GradeSummary, Reason};

/// What a resolver does with this host's queries. Seen from outside its network, one that is open
/// can be used to amplify attacks (RFC 5358, section 3).
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    Deserialize,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Access {
    Open,
    /// The resolver refuses, offers no recursion, or has its port closed.
    Closed,
    /// Nothing came back, while something else showed that this host's packets get out.
    Silent,
}

/// An access in a word or two, for a table.
pub fn in_short(access: Option<Access>) -> &'static str {
    access.map_or("not known", Into::into)
}

impl GradeSummary {
    /// The access, as far as one grade shows it. Silence needs more than that.
    pub fn access(&self) -> Option<Access> {
        let verdict = self.verdict;
        let first_letter = self.ddd.and_then(|ddd| ddd.letters().first().copied());
        match verdict.map(|verdict| verdict.protection) {
            // The replies were another resolver's.
            _ if verdict.is_some_and(|verdict| verdict.causes.contains(Cause::Intercepted)) => None,
            Some(Ok(_)) => Some(Access::Open),
            _ if first_letter.is_some_and(|letter| letter.passed()) => Some(Access::Open),
            Some(Err(Reason::Refuses | Reason::PortClosed | Reason::NotRecursive)) => {
                Some(Access::Closed)
            }
            _ => None,
        }
    }
}

impl Grade {
    /// As [`GradeSummary::access`]. A host that resolves nothing is closed too if it never sets RA
    /// (RFC 1035, section 4.1.1). One that sets it may only be unable to reach the test names.
    pub(crate) fn access(&self, summary: &GradeSummary) -> Option<Access> {
        let is_closed = self.history.has_replied
            && !self.history.has_set_ra
            && self.protection == Err(Reason::GoodNameBlank)
            && !self.has(Cause::Intercepted);
        summary.access().or(is_closed.then_some(Access::Closed))
    }

    /// Whether nothing at all came back.
    pub(crate) fn is_silent(&self) -> bool {
        self.protection == Err(Reason::Silent)
            && !self.history.has_replied
            && !self.has(Cause::ReplyFromElsewhere)
    }
}

#[test]
fn only_a_host_that_turns_us_away_is_closed() {
    for (ddd, verdict, access) in [
        ("", "unprotected validation-off", Some(Access::Open)),
        ("PPPPPPAAAAAAP", "stopped", Some(Access::Open)),
        ("PPPPPPAAAAAAP", "", Some(Access::Open)),
        ("FSSSSSSSSSSSS", "broken", Some(Access::Open)),
        ("FSSSSSSSSSSSS", "refuses", Some(Access::Closed)),
        ("FSSSSSSSSSSSS", "port-closed", Some(Access::Closed)),
        ("FSSSSSSSSSSSS", "fails-all", None),
        ("TSSSSSSSSSSSS", "silent", None),
        ("PPPPPPAAAAAAP", "protected intercepted", None),
    ] {
        let summary = GradeSummary {
            ddd: ddd.parse().ok(),
            verdict: verdict.parse().ok(),
            ..GradeSummary::default()
        };
        assert_eq!(summary.access(), access, "{ddd} {verdict}");
    }
}
