//! What many resolvers' replies show about the test names themselves.

use super::questions::{Content, Questions, RecordedExchange};
use crate::grade::Finding;

/// What any resolver gave for one question, or for one name.
#[derive(Clone, Copy, Default)]
pub(super) struct Seen {
    /// Some resolver delivered the data.
    pub delivered: bool,
    pub authentic: bool,
    /// A resolver that validated other names gave SERVFAIL.
    pub refused: bool,
    /// How many resolvers that validated other names delivered the data.
    pub validators_delivering: u8,
}

/// What was seen of each question at about one time.
pub struct Consensus {
    by_question: Vec<Seen>,
    /// What was seen of each name, at the index of the name's first question.
    by_name: Vec<Seen>,
}

impl Consensus {
    pub fn new(questions: &Questions) -> Self {
        let nothing = vec![Seen::default(); questions.all.len()];
        Self {
            by_question: nothing.clone(),
            by_name: nothing,
        }
    }

    /// Takes in all that one resolver gave in one round.
    pub fn add(&mut self, questions: &Questions, exchanges: &[RecordedExchange]) {
        let validates = exchanges.iter().any(|exchange| exchange.is_authentic);
        for exchange in exchanges {
            let (delivered, is_servfail) = match exchange.content {
                Content::Finding(finding) => (
                    matches!(finding, Finding::Complete | Finding::Accepted),
                    finding == Finding::Rejected,
                ),
                Content::Delivery(delivery) => (delivery.is_delivered(), delivery.is_servfail()),
                Content::Got(got) => (got.is_zones_address(), false),
                Content::NoDs | Content::Address(_) => continue,
            };
            let place = usize::from(exchange.question);
            let name = questions.all[place].first_of_name;
            for seen in [&mut self.by_question[place], &mut self.by_name[name]] {
                seen.delivered |= delivered;
                seen.authentic |= exchange.is_authentic;
                seen.refused |= is_servfail && validates;
                let one = u8::from(delivered && validates);
                seen.validators_delivering = seen.validators_delivering.saturating_add(one);
            }
        }
    }

    pub(super) fn of_question(&self, place: usize) -> Seen {
        self.by_question[place]
    }

    pub(super) fn of_name(&self, questions: &Questions, place: usize) -> Seen {
        self.by_name[questions.all[place].first_of_name]
    }
}
