//! What one case or check of a clause showed.

use crate::dns::evidence::Exchange;
use crate::grade::remedy::Remedy;
use crate::report::exchanges;

/// How many different exchanges are shown for one case or check.
const MOST_SHOWN: usize = 6;

/// How an observation bears on its clause, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum State {
    Fail,
    /// The measurement was tried, and gave no result.
    NoResult,
    /// The measurement needs something that the user did not give.
    NeedsInput,
    /// Nothing that can be measured from outside decides it.
    Unseen,
    Pass,
}

/// One thing that was seen, or that could not be.
#[derive(Clone, Debug)]
pub struct Observation {
    pub state: State,
    /// One or more whole sentences.
    pub seen: String,
    pub remedies: Vec<Remedy>,
    pub exchanges: Vec<ShownExchange>,
}

/// An exchange in a few words.
#[derive(Clone, Debug, PartialEq)]
pub struct ShownExchange {
    pub purpose: String,
    pub asked: String,
    pub came_back: String,
}

impl State {
    pub fn saying(self, seen: impl Into<String>) -> Observation {
        Observation {
            state: self,
            seen: seen.into(),
            remedies: Vec::new(),
            exchanges: Vec::new(),
        }
    }
}

impl Observation {
    pub fn with_remedy(mut self, remedy: Remedy) -> Self {
        self.remedies.push(remedy);
        self
    }

    /// Adds the first exchanges that differ.
    pub fn shown_by<'a>(mut self, purpose: &str, all: impl Iterator<Item = &'a Exchange>) -> Self {
        let before = self.exchanges.len();
        for exchange in all {
            let shown = ShownExchange {
                purpose: purpose.into(),
                asked: exchanges::asked(exchange),
                came_back: exchanges::came_back(exchange),
            };
            if self.exchanges.len() < before + MOST_SHOWN && !self.exchanges.contains(&shown) {
                self.exchanges.push(shown);
            }
        }
        self
    }
}
