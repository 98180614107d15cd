//! The core cases, from recorded replies.

use super::Round;
use super::questions::{Content, Purpose};
use crate::grade::cases::{CaseOutcome, CaseResults, Got, judge};
use crate::grade::protection::{Delivery, Observations, Reason, Trial};
use crate::zone::cases::{CASES, Case};

/// A public name that this many validators deliver, and none refuses, has lost its flaw.
const ENOUGH_VALIDATORS: u8 = 5;

impl Round<'_> {
    /// As in a live grade, they count only for a kind of client to which the first forgery is always
    /// refused. Results of an earlier plan have none.
    pub(super) fn cases(&self, seen: &Observations) -> Result<CaseResults, Reason> {
        let is_refused = |kind: usize| {
            let mut all = seen
                .forged
                .iter()
                .flat_map(|trial: &Trial| trial.both()[kind]);
            all.clone().next().is_some() && all.all(|one| one.is_servfail())
        };
        let mut results = CaseResults::default();
        for (place, question) in self.questions.all.iter().enumerate() {
            if let Purpose::Case(at) = question.purpose
                && is_refused(question.query.dnssec_ok.into())
                && let Some(has_failed) = self.has_failed(&CASES[at], place)?
            {
                results.note(&CASES[at], has_failed);
            }
        }
        Ok(results)
    }

    /// Whether any case got SERVFAIL while the honest name beside it resolved.
    pub(super) fn refuses_a_case(&self) -> bool {
        let mut questions = self.questions.all.iter().enumerate();
        questions.any(|(place, question)| match question.purpose {
            Purpose::Case(at) => self.has_failed(&CASES[at], place) == Ok(Some(false)),
            _ => false,
        })
    }

    /// `None` if the case is untested, as all are in the results of an earlier plan. It is an error
    /// if the case may have been delivered unseen.
    fn has_failed(&self, case: &Case, place: usize) -> Result<Option<bool>, Reason> {
        let content = |place| Some(self.exchange(place, false)?.content);
        let twin = self.places(Purpose::Twin).next().and_then(content);
        let is_of_cases = |one| matches!(self.purpose(one), Purpose::Case(_) | Purpose::Twin);
        let is_lost = |content| {
            matches!(
                content,
                None | Some(Content::Got(Got::Nothing) | Content::Delivery(Delivery::Silence))
            )
        };
        match (content(place), twin) {
            _ if !self.exchanges.iter().any(is_of_cases) => Ok(None),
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
