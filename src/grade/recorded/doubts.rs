//! What else may have produced the replies that a verdict rests on. A live grade rules these out
//! with further queries.

use super::Round;
use super::cases::RecordedCases;
use super::questions::{ClientKind, Content, Purpose, RecordedExchange};
use crate::grade::protection::{Observations, Reason};
use crate::grade::{Finding, Protection, Test};

impl Round<'_> {
    pub(super) fn doubt(
        &self,
        seen: &Observations,
        cases: &RecordedCases,
        is_ad_uneven: bool,
    ) -> Option<Reason> {
        let protection = seen.protection().ok()?;
        let disagrees = match protection {
            Protection::Partial => false,
            Protection::Broken => self.resolves_signed_names(),
            Protection::Protected => is_ad_uneven,
            Protection::Unprotected => {
                let refuses_some =
                    self.has_finding(Test::Bogus, Finding::Rejected) || cases.is_any_refused();
                // A dead public name gets SERVFAIL from every resolver.
                let is_telling = seen.good.dnssec.is_delivered()
                    && (self.has_set_ad() || !self.questions.names.can_rot());
                is_ad_uneven || (refuses_some && is_telling)
            }
        };
        let reason = disagrees.then_some(Reason::RepliesDisagree);
        self.may_be_from_cd(protection)
            .then_some(Reason::CachedWithCd)
            .or(reason)
    }

    /// The plan of e29c521 asked for names both with and without CD, in no fixed order. A cache
    /// may give everyone what the query with CD fetched (RFC 4035, section 4.7). Then a delivery
    /// counts only if a name that was not asked with CD bears it out.
    fn may_be_from_cd(&self, protection: Protection) -> bool {
        let is_pair = |purpose: fn(usize, ClientKind) -> Purpose, count: usize| {
            (0..count).any(|at| {
                let is_delivered = |kind| {
                    self.delivery(purpose(at, kind))
                        .is_some_and(|one| one.is_delivered())
                };
                is_delivered(ClientKind::Unchecked)
                    && (is_delivered(ClientKind::Plain) || is_delivered(ClientKind::Dnssec))
            })
        };
        let names = &self.questions.names;
        let is_good_in_doubt =
            is_pair(Purpose::Good, names.good().len()) && !self.resolves_signed_names();
        let is_forged_in_doubt = is_pair(Purpose::Forged, names.forged().len())
            && !self.has_finding(Test::Bogus, Finding::Accepted);
        match protection {
            Protection::Broken => false,
            Protection::Protected => is_good_in_doubt,
            Protection::Partial | Protection::Unprotected => is_forged_in_doubt,
        }
    }

    fn resolves_signed_names(&self) -> bool {
        self.of_tests(&[Test::Recursion, Test::Signed])
            .any(|exchange| {
                matches!(
                    exchange.content,
                    Content::Finding(Finding::Complete | Finding::Unsigned(_))
                )
            })
    }

    /// Whether well signed names came both with AD and without, as they do from a pool. A name counts
    /// only if some resolver validated it.
    pub(super) fn is_ad_uneven(&self) -> bool {
        let signed = self.of_tests(&[Test::Signed, Test::Nsec, Test::Nsec3, Test::Large]);
        let signed =
            signed.filter(|exchange| exchange.content == Content::Finding(Finding::Complete));
        let others = self.exchanges.iter().filter(|exchange| {
            let is_delivered = match exchange.content {
                Content::Delivery(delivery) => delivery.is_delivered(),
                Content::Got(got) => got.is_zones_address(),
                _ => false,
            };
            is_delivered
                && matches!(
                    self.purpose(exchange),
                    Purpose::Good(_, ClientKind::Dnssec) | Purpose::Twin
                )
        });
        let lacks_ad = |exchange: &RecordedExchange| {
            !exchange.is_authentic
                && self
                    .consensus
                    .of_question(exchange.question.into())
                    .authentic
        };
        self.has_set_ad() && signed.chain(others).any(lacks_ad)
    }

    fn has_finding(&self, test: Test, finding: Finding) -> bool {
        (self.of_tests(&[test])).any(|exchange| exchange.content == Content::Finding(finding))
    }

    fn of_tests(&self, tests: &[Test]) -> impl Iterator<Item = &RecordedExchange> {
        self.exchanges.iter().filter(|exchange| {
            matches!(self.purpose(exchange), Purpose::Test(test) if tests.contains(&test))
        })
    }

    pub(super) fn purpose(&self, exchange: &RecordedExchange) -> Purpose {
        self.questions.all[usize::from(exchange.question)].purpose
    }
}
