//! The core cases, from recorded replies.

use super::Round;
use super::questions::{Content, Purpose};
use crate::grade::cases::{CaseOutcome, CaseResults, Got, judge};
use crate::grade::protection::{Delivery, Observations, Reason};
use crate::zone::cases::{CASES, Case};

/// A public name that this many validators deliver, and none refuses, has lost its flaw.
const ENOUGH_VALIDATORS: u8 = 5;

/// The cases that were asked for.
#[derive(Default)]
pub(super) struct RecordedCases(Vec<RecordedCase>);

struct RecordedCase {
    case: &'static Case,
    sets_do: bool,
    /// `None` if the case is untested. It is an error if the case may have been delivered unseen.
    has_failed: Result<Option<bool>, Reason>,
}

impl RecordedCases {
    /// Whether any case got SERVFAIL while the honest name beside it resolved.
    pub(super) fn is_any_refused(&self) -> bool {
        self.0.iter().any(|one| one.has_failed == Ok(Some(false)))
    }

    /// As in a live grade, cases count only for a kind of client to which the first forgery is always
    /// refused.
    pub(super) fn results(&self, seen: &Observations) -> Result<CaseResults, Reason> {
        let counts_for = seen.always_refuses();
        let mut results = CaseResults::default();
        for one in self
            .0
            .iter()
            .filter(|one| counts_for[usize::from(one.sets_do)])
        {
            if let Some(has_failed) = one.has_failed? {
                results.note(one.case, has_failed);
            }
        }
        Ok(results)
    }
}

impl Round<'_> {
    /// Results of an earlier plan have no cases.
    pub(super) fn cases(&self) -> RecordedCases {
        let is_of_cases = |one| matches!(self.purpose(one), Purpose::Case(_) | Purpose::Twin);
        if !self.exchanges.iter().any(is_of_cases) {
            return RecordedCases::default();
        }
        let twin = self.places(Purpose::Twin).next();
        let twin = twin.and_then(|place| self.content_over_udp(place));
        let questions = self.questions.all.iter().enumerate();
        let cases = questions.filter_map(|(place, question)| match question.purpose {
            Purpose::Case(at) => Some(RecordedCase {
                case: &CASES[at],
                sets_do: question.query.dnssec_ok,
                has_failed: self.has_failed(&CASES[at], place, twin),
            }),
            _ => None,
        });
        RecordedCases(cases.collect())
    }

    fn content_over_udp(&self, place: usize) -> Option<Content> {
        Some(self.exchange(place, false)?.content)
    }

    fn has_failed(
        &self,
        case: &Case,
        place: usize,
        twin: Option<Content>,
    ) -> Result<Option<bool>, Reason> {
        let is_lost = |content| {
            matches!(
                content,
                None | Some(Content::Got(Got::Nothing) | Content::Delivery(Delivery::Silence))
            )
        };
        match (self.content_over_udp(place), twin) {
            (asked, twin) if is_lost(asked) || is_lost(twin) => Err(Reason::QueriesMissing),
            (Some(Content::Got(got)), Some(Content::Got(twin))) => match judge(case, got, twin) {
                CaseOutcome::Untested(_) => Ok(None),
                outcome => Ok(Some(outcome == CaseOutcome::Failed)),
            },
            (Some(Content::Delivery(delivery)), Some(Content::Delivery(twin)))
                if twin.is_delivered() =>
            {
                let others = self.consensus.of_question(place);
                match delivery {
                    Delivery::Servfail { .. } => Ok(Some(false)),
                    Delivery::Delivered { .. } if others.refused => Ok(Some(true)),
                    Delivery::Delivered { .. }
                        if others.validators_delivering < ENOUGH_VALIDATORS =>
                    {
                        Err(Reason::NamesRotted)
                    }
                    _ => Ok(None),
                }
            }
            _ => Ok(None),
        }
    }
}
