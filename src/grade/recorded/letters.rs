//! The 13 tests, from recorded replies.

use super::Round;
use super::questions::{Content, Purpose, RecordedExchange};
use crate::dns::{CLASSIC_SIZE, Query, ResponseCode};
use crate::grade::cases::Got;
use crate::grade::protection::Delivery;
use crate::grade::sequence::{as_fault, letter};
use crate::grade::test_result::ReplyFacts;
use crate::grade::{Finding, Letter, Test, TestResult};

const SERVFAIL: Finding = Finding::Error(ResponseCode::ServFail);

impl Round<'_> {
    pub(super) fn tests(&self) -> [TestResult; 13] {
        let mut tests = Test::ALL.map(|test| TestResult::skipped(test, Finding::AfterFailure));
        for result in &mut tests {
            let test = result.test;
            let mut places = self.places(Purpose::Test(test));
            let found = places.find_map(|place| Some((place, self.finding(test, place)?)));
            let Some((place, (finding, exchange))) = found else {
                continue;
            };
            if test == Test::Bogus && !self.has_set_ad() {
                continue;
            }
            result.finding = finding;
            result.letter = letter(test, finding, exchange.is_authentic);
            result.query = Some(self.questions.all[place].query.clone());
            result.reply = Some(ReplyFacts {
                size: exchange.size.into(),
                authentic_data: exchange.is_authentic,
                over_tcp: exchange.over_tcp,
            });
            if test == Test::Recursion && result.letter != Letter::Passed {
                return tests;
            }
        }
        self.settle_size(&mut tests);
        tests
    }

    /// The finding for one of a test's names, unless that may be chance or the name's own fault.
    fn finding(&self, test: Test, place: usize) -> Option<(Finding, RecordedExchange)> {
        let mut exchange = self.exchange(place, test == Test::Tcp)?;
        if exchange.content == Content::Finding(Finding::Truncated) && test.may_use_tcp() {
            exchange = self.exchange(place, true)?;
        }
        let Content::Finding(finding) = exchange.content else {
            return None;
        };
        let query = &self.questions.all[place].query;
        let is_public = self.questions.names.can_rot();
        let question = self.consensus.of_question(place);
        let name = self.consensus.of_name(self.questions, place);
        let holds = match finding {
            Finding::Rotted(rot) if !is_public => {
                return Some((as_fault(rot, test, query), exchange));
            }
            Finding::Rotted(_) => false,
            Finding::Dropped | Finding::Closed if test == Test::Recursion => {
                let finding = match finding {
                    Finding::Dropped => Finding::Gone,
                    closed => closed,
                };
                return self
                    .is_always_silent(|_| true)
                    .then_some((finding, exchange));
            }
            SERVFAIL if test == Test::Recursion => !self.has_passed(|_| true),
            Finding::Truncated | Finding::NoEdns => exchange.is_as_planned,
            // One lost query may be chance, so other queries must confirm a silence.
            Finding::Dropped | Finding::Closed => {
                (exchange.is_as_planned && self.size_over_tcp(place).is_some())
                    || (query.dnssec_ok && self.is_always_silent(|other| other.dnssec_ok))
                    || self.is_always_silent(|other| other.edns.is_some())
            }
            Finding::TcpRefused | Finding::TcpHung => self.has_passed(|_| true),
            Finding::Error(_) if test == Test::Tcp && !self.has_passed(|_| true) => false,
            _ if !is_public => true,
            SERVFAIL => question.delivered,
            Finding::Rejected => name.delivered,
            Finding::Accepted => self.is_forged(place),
            Finding::Unsigned(_) => question.delivered || !self.has_passed(Test::wants_signatures),
            Finding::Complete if test.wants_signatures() && self.has_set_ad() => question.authentic,
            _ => true,
        };
        holds.then_some((finding, exchange))
    }

    fn has_passed(&self, wanted: fn(Test) -> bool) -> bool {
        self.exchanges.iter().any(|exchange| {
            matches!(self.purpose(exchange), Purpose::Test(test) if wanted(test))
                && exchange.content == Content::Finding(Finding::Complete)
        })
    }

    /// Whether several UDP queries of some kind were made, and none got a reply.
    pub(super) fn is_always_silent(&self, wanted: fn(&Query) -> bool) -> bool {
        let of_kind = || {
            self.exchanges.iter().filter(|exchange| {
                !exchange.over_tcp
                    && wanted(&self.questions.all[usize::from(exchange.question)].query)
            })
        };
        of_kind().count() > 1
            && of_kind().all(|exchange| {
                matches!(
                    exchange.content,
                    Content::Finding(Finding::Dropped | Finding::Closed)
                        | Content::Delivery(Delivery::Silence | Delivery::Closed)
                        | Content::Got(Got::Nothing)
                )
            })
    }

    pub(super) fn size_over_tcp(&self, place: usize) -> Option<usize> {
        let exchange = self.exchange(place, true)?;
        (exchange.content == Content::Finding(Finding::Complete)).then_some(exchange.size.into())
    }

    /// T6 is judged on the whole round, and fails only if a large reply was asked for.
    fn settle_size(&self, tests: &mut [TestResult; 13]) {
        let has_failed = |test: Test| tests[test.index()].letter.failed();
        let was_asked = has_failed(Test::Over512)
            || (has_failed(Test::Large) && self.questions.names.queries(Test::Over512).is_empty());
        let result = &mut tests[Test::Over512.index()];
        if self.largest_udp_reply() > CLASSIC_SIZE {
            result.letter = Letter::Passed;
            result.finding = Finding::Complete;
        } else if was_asked || result.letter.passed() {
            result.letter = Letter::Failed;
            if !matches!(result.finding, Finding::Dropped | Finding::Truncated) {
                result.finding = Finding::NothingLarge;
            }
        }
    }
}
