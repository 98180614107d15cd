//! The sizes of captured answers, as they are and as they would be if signed.

mod algorithm;
mod distribution;
mod limits;
mod model;
#[cfg(test)]
mod model_tests;
pub mod page;

pub use self::algorithm::Algorithm;
pub use self::distribution::Distribution;
pub use self::limits::Limits;
use self::model::Shape;
use super::{Message, Transport};
use crate::dns::{CLASSIC_SIZE, RecordType, Section};
use crate::text::{counted, grouped};

/// What fits in UDP without EDNS, in IPv6's smallest MTU, and in IPv4 over Ethernet.
pub const THRESHOLDS: [usize; 3] = [CLASSIC_SIZE, 1232, 1472];

/// A row of the paper's tables.
pub struct Case {
    /// None for the answers as they were captured.
    pub algorithm: Option<Algorithm>,
    pub with_additional: bool,
    pub sizes: Distribution,
}

impl Case {
    pub fn signing(&self) -> &'static str {
        self.algorithm
            .map_or("As captured", |algorithm| algorithm.name)
    }

    pub fn additional(&self) -> &'static str {
        if self.with_additional {
            "with"
        } else {
            "without"
        }
    }
}

/// How many responses were measured, and why the others were not.
#[derive(Default)]
pub struct Counts {
    pub answers: u64,
    /// Of the answers, those that have an RRSIG.
    pub already_signed: u64,
    /// Of the answers, those that have TC set.
    pub truncated: u64,
    /// Responses that were left out, because they are damaged or cut.
    pub unreadable: u64,
    /// Responses that were left out, because they belong to a zone transfer or to another opcode.
    pub not_lookups: u64,
}

/// The sizes of the answers as captured, and under each algorithm.
pub struct Sizes {
    pub counts: Counts,
    /// In pairs, without and with the additional section: as captured, and then for each algorithm.
    pub cases: Vec<Case>,
    resign: bool,
}

impl Sizes {
    pub fn new(algorithms: impl IntoIterator<Item = Algorithm>, resign: bool) -> Self {
        let mut cases: Vec<Case> = Vec::new();
        for algorithm in std::iter::once(None).chain(algorithms.into_iter().map(Some)) {
            if cases.iter().all(|case| case.algorithm != algorithm) {
                let case = |with_additional| Case {
                    algorithm,
                    with_additional,
                    sizes: Distribution::default(),
                };
                cases.extend([false, true].map(case));
            }
        }
        Self {
            counts: Counts::default(),
            cases,
            resign,
        }
    }

    pub fn add(&mut self, message: &Message) {
        let packet = message.packet;
        if !packet.is_response() {
            return;
        }
        if packet.opcode() != 0 || is_transfer(message) {
            self.counts.not_lookups += 1;
            return;
        }
        if packet.size() < message.size || packet.question_count() > 1 || !packet.is_intact() {
            self.counts.unreadable += 1;
            return;
        }
        let shape = Shape::of(packet);
        self.counts.answers += 1;
        self.counts.already_signed += u64::from(shape.is_signed);
        self.counts.truncated += u64::from(packet.truncated());
        for case in &mut self.cases {
            let extent = if case.with_additional {
                &shape.whole
            } else {
                &shape.without_additional
            };
            case.sizes
                .add(case.algorithm.map_or(extent.size, |algorithm| {
                    extent.signed(&algorithm, self.resign)
                }));
        }
    }

    /// What a reader of the figures needs to know.
    pub fn caveats(&self) -> Vec<String> {
        let Counts {
            already_signed,
            truncated,
            unreadable,
            not_lookups,
            ..
        } = self.counts;
        let signatures = if self.resign {
            "Their signatures and keys are replaced with each algorithm's."
        } else {
            "They keep their signatures; --resign replaces them with each algorithm's."
        };
        [
            (already_signed, "Already signed", signatures),
            (
                truncated,
                "Truncated",
                "They count as they were sent, so the whole answers are larger.",
            ),
            (unreadable, "Damaged or cut", "They are left out."),
            (
                not_lookups,
                "Zone transfers and other opcodes",
                "They are left out.",
            ),
        ]
        .into_iter()
        .filter(|(count, ..)| *count > 0)
        .map(|(count, kind, validation)| format!("{kind}: {}. {validation}", grouped(count)))
        .collect()
    }

    pub fn describe(&self) -> String {
        counted(self.counts.answers, "answer", "answers")
    }
}

fn is_transfer(message: &Message) -> bool {
    match message.packet.question() {
        Some(question) => matches!(question.record_type, RecordType::AXFR | RecordType::IXFR),
        // Only a transfer's first message need repeat the question.
        None => message.transport == Transport::Tcp && message.packet.count(Section::Answer) > 0,
    }
}
