//! Grading from replies that something else collected, such as a RIPE Atlas probe.
//!
//! Replies are judged as in a live grade, but nothing can be asked again. So what a live grade
//! confirms with a further query is here confirmed by the resolver's other replies, or by those of
//! other resolvers. What neither confirms is left untested.

mod cases;
mod consensus;
mod doubts;
mod letters;
mod observations;
mod questions;

use std::net::IpAddr;

pub use consensus::Consensus;
pub use questions::{Asked, Questions, RecordedExchange, Request};

use self::questions::{Content, Purpose};
use super::causes::{self, Contrasts, EdnsContrast, Symptoms, TestContrast};
use super::client::History;
use super::protection::{Delivery, Observations, Reason};
use super::{Causes, Ddd, Finding, Letter, Modifier, Protection, Test, TestResult, Verdict};
use crate::dns::PathFacts;

/// What one resolver's recorded replies amount to.
#[derive(Debug)]
pub struct RecordedGrade {
    pub ddd: Ddd,
    pub verdict: Verdict,
    pub query_address: Option<IpAddr>,
}

/// The exchanges of one resolver at one time.
struct Round<'a> {
    questions: &'a Questions,
    exchanges: &'a [RecordedExchange],
    consensus: &'a Consensus,
}

/// Grades one resolver's exchanges, which must have been added to `consensus` too.
pub fn grade(
    questions: &Questions,
    exchanges: &[RecordedExchange],
    consensus: &Consensus,
) -> RecordedGrade {
    let round = Round {
        questions,
        exchanges,
        consensus,
    };
    let tests = round.tests();
    let mut seen = round.observations(&tests);
    let asked = round.cases();
    let cases = asked.results(&seen);
    let is_ad_uneven = round.is_ad_uneven();
    let is_protected = seen.protection() == Ok(Protection::Protected);
    let doubt = round.doubt(&seen, &asked, is_ad_uneven);
    let doubt = doubt.or(cases.err().filter(|_| is_protected));
    if let Some(doubt) = doubt {
        seen.withhold_verdict(doubt);
    }
    // In a pool, or under a rate limit, which query failed is chance, and shows no cause.
    let is_chance = doubt == Some(Reason::RepliesDisagree) || is_ad_uneven;
    let causes = match is_chance {
        true => Causes::default(),
        false => round.causes(&tests, &seen),
    };
    let mut verdict = Verdict::new(seen.protection(), causes);
    let cases = cases.unwrap_or_default();
    if verdict.protection.is_ok() && !is_chance && !cases.tried.is_empty() {
        let cases = verdict.cases() | cases;
        verdict.recorded_cases = Some(cases);
        verdict = verdict.with_cases(cases);
    }
    RecordedGrade {
        ddd: tests.each_ref().map(|result| result.letter).into(),
        verdict,
        query_address: exchanges
            .iter()
            .find_map(|exchange| match exchange.content {
                Content::Address(address) => Some(address),
                _ => None,
            }),
    }
}

/// Whether the tests that a descriptor needs were all made. The automaton would take a missing one
/// for a fault, and a missing T4 for the working TCP that `SlowBig` claims.
pub fn has_descriptor(ddd: Ddd) -> bool {
    let is_made = |test: Test| ddd.letters()[test.index()] != Letter::Skipped;
    let needed = [
        Test::Edns,
        Test::Over512,
        Test::Signed,
        Test::Ds,
        Test::Nsec,
    ];
    let needs_tcp = ddd.descriptor().modifiers().contains(&Modifier::SlowBig);
    let has_all = needed.into_iter().all(is_made) && (is_made(Test::Tcp) || !needs_tcp);
    is_made(Test::Recursion) && (!ddd.letters()[0].passed() || has_all)
}

impl Round<'_> {
    /// The places of the questions that have a purpose.
    fn places(&self, purpose: Purpose) -> impl Iterator<Item = usize> {
        let all = self.questions.all.iter().enumerate();
        all.filter(move |(_, question)| question.purpose == purpose)
            .map(|(place, _)| place)
    }

    fn exchange(&self, place: usize, over_tcp: bool) -> Option<RecordedExchange> {
        let mut exchanges = self.exchanges.iter().copied();
        exchanges.find(|exchange| exchange.key() == (place as u16, over_tcp))
    }

    fn has_set_ad(&self) -> bool {
        self.exchanges.iter().any(|exchange| exchange.is_authentic)
    }

    fn largest_udp_reply(&self) -> usize {
        let over_udp = self.exchanges.iter().filter(|exchange| !exchange.over_tcp);
        over_udp.map(|one| one.size.into()).max().unwrap_or(0)
    }

    fn causes(&self, tests: &[TestResult; 13], seen: &Observations) -> Causes {
        let has_no_tcp = tests[Test::Tcp.index()].finding == Finding::TcpRefused;
        let diagnoses = causes::diagnose(&Symptoms {
            tests,
            seen,
            contrasts: &self.contrasts(tests, seen),
            history: &History::recorded(self.has_set_ad(), has_no_tcp),
            path: PathFacts::default(),
            largest_udp_reply: self.largest_udp_reply(),
        });
        diagnoses.iter().map(|found| found.cause).collect()
    }

    fn contrasts(&self, tests: &[TestResult; 13], seen: &Observations) -> Contrasts {
        let mut contrasts = Contrasts::default();
        let edns = &tests[Test::Edns.index()];
        let fails_with_do = match seen.good.dnssec {
            Delivery::Silence => self.is_always_silent(|query| query.dnssec_ok),
            other => matches!(other, Delivery::Error(_)),
        };
        if fails_with_do && seen.good.plain.is_delivered() && edns.letter != Letter::Skipped {
            contrasts.good = Some(EdnsContrast {
                without_do: match edns.letter.passed() {
                    true => seen.good.plain,
                    false => seen.good.dnssec,
                },
                with_small_buffer: seen.good.dnssec,
            });
        }
        if tests[Test::Large.index()].finding == Finding::Dropped {
            let mut places = self.places(Purpose::Test(Test::Large));
            let size = places.find_map(|place| self.size_over_tcp(place));
            contrasts.tests.extend(size.map(|size| TestContrast {
                test: Test::Large,
                over_tcp: Some(Finding::Complete),
                size: Some(size),
                arrives_truncated: false,
                name_resolves: false,
            }));
        }
        contrasts
    }
}
