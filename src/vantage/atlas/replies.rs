//! Gathering the replies of each probe and resolver, which come in any order and in many files.
//!
//! Each is judged as it is read, and only that is kept: about 50 bytes.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::net::IpAddr;
use std::ops::Range;

use anyhow::{Context, Result, ensure};

use super::result::{AtlasResult, Unused};
use crate::clock::{DAY, Millis};
use crate::dns::{Outcome, Query};
use crate::grade::recorded::{self, Asked, Consensus, Questions, RecordedExchange};
use crate::grade::{GradeSummary, TestNames};
use crate::input::Resolver;
use crate::input::list::Entry;
use crate::store::{ATLAS_PREFIX, Graded, LONGEST_RECORDING, Recording, Vantage};
use crate::text::{counted, grouped};

/// So many replies show the flags of their measurement.
const ENOUGH_REPLIES: u64 = 1000;

/// Who asked whom, and when. The numbers are places in tables.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Origin {
    probe: u32,
    resolver: u32,
    seconds: u32,
    probe_address: u32,
    measurement: u32,
    is_targeted: bool,
}

#[derive(Clone, Copy)]
struct Record {
    origin: Origin,
    exchange: RecordedExchange,
    /// It holds only if the measurement turns out to have its flags.
    is_guess: bool,
}

/// Values that many records share, each kept once.
struct Table<T> {
    places: HashMap<T, u32>,
    values: Vec<T>,
}

/// The replies that have been read.
pub struct Replies {
    questions: Questions,
    records: Vec<Record>,
    /// Exchanges that do not show their question. The measurement's others may.
    unlabelled: Vec<(Origin, bool, Outcome)>,
    resolvers: Table<Resolver>,
    probe_addresses: Table<Option<IpAddr>>,
    measurements: Table<Option<u64>>,
    /// What each measurement asks, as far as its replies show, and how many have come.
    asked_by: HashMap<u32, (Asked, u64)>,
    /// How the exchanges of the present file have fared.
    fates: BTreeMap<Result<(), Unused>, u64>,
}

impl<T: Clone + Eq + Hash> Table<T> {
    fn new() -> Self {
        Self {
            places: HashMap::new(),
            values: Vec::new(),
        }
    }

    fn place(&mut self, value: T) -> u32 {
        *self.places.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }
}

impl Replies {
    pub fn new(names: TestNames) -> Self {
        Self {
            questions: super::questions(names),
            records: Vec::new(),
            unlabelled: Vec::new(),
            resolvers: Table::new(),
            probe_addresses: Table::new(),
            measurements: Table::new(),
            asked_by: HashMap::new(),
            fates: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, result: &AtlasResult) -> Result<()> {
        let probe = result.prb_id.context("it has no prb_id")?;
        for exchange in result.exchanges() {
            let exchange = match exchange {
                Ok(exchange) => exchange,
                Err(unused) => {
                    *self.fates.entry(Err(unused)).or_default() += 1;
                    continue;
                }
            };
            let origin = Origin {
                probe,
                resolver: self.resolvers.place(exchange.resolver),
                seconds: result.timestamp.context("it has no timestamp")?,
                probe_address: self.probe_addresses.place(result.probe_address()),
                measurement: self.measurements.place(result.msm_id),
                is_targeted: exchange.is_targeted,
            };
            let fate = match exchange.asked {
                Some(asked) => self.read(origin, asked, &exchange.outcome),
                None => {
                    self.unlabelled
                        .push((origin, exchange.over_tcp, exchange.outcome));
                    Ok(())
                }
            };
            *self.fates.entry(fate).or_default() += 1;
        }
        Ok(())
    }

    /// A resolver may drop DO or CD from its reply. So unless the query was recorded, the flags of a
    /// measurement are those that any reply has, and until many have come, each may yet turn up.
    fn read(&mut self, origin: Origin, asked: Asked, outcome: &Outcome) -> Result<(), Unused> {
        if !self.questions.has(&asked.query) {
            return Err(Unused::OtherName);
        }
        let mut candidates = vec![asked.clone()];
        let has_id = self.measurements.values[origin.measurement as usize].is_some();
        if has_id {
            let known = self.asked_by.entry(origin.measurement);
            let (known, replies) = known.or_insert_with(|| (asked.clone(), 0));
            known.query.dnssec_ok |= asked.query.dnssec_ok;
            known.query.checking_disabled |= asked.query.checking_disabled;
            *replies += 1;
            if !asked.is_exact {
                let with_flags = |(dnssec_ok, checking_disabled): (bool, bool)| Asked {
                    query: Query {
                        dnssec_ok: dnssec_ok || known.query.dnssec_ok,
                        checking_disabled: checking_disabled || known.query.checking_disabled,
                        ..asked.query.clone()
                    },
                    ..asked
                };
                let more = [(false, false), (true, false), (true, true)];
                let more = more
                    .into_iter()
                    .take(if *replies < ENOUGH_REPLIES { 3 } else { 1 });
                candidates = more.map(with_flags).collect();
                candidates.dedup_by(|one, other| one.query == other.query);
            }
        }
        let before = self.records.len();
        for candidate in &candidates {
            let exchanges = self.questions.read(candidate, outcome);
            self.records.extend(exchanges.map(|exchange| Record {
                origin,
                exchange,
                is_guess: has_id && !asked.is_exact,
            }));
        }
        (self.records.len() > before)
            .then_some(())
            .ok_or(Unused::OtherFlags)
    }

    /// Accounts for every exchange of a file, in a sentence.
    pub fn end_file(&mut self, results: u64) -> Result<String> {
        let fates = std::mem::take(&mut self.fates);
        ensure!(
            fates.is_empty() || fates.keys().any(|&fate| fate != Err(Unused::NotDns)),
            "its results are of another kind of measurement than DNS"
        );
        let describe = |(fate, &count): (&Result<(), Unused>, _)| match fate {
            Ok(()) => format!("{} taken", grouped(count)),
            Err(unused) => format!("{} {unused}", grouped(count)),
        };
        Ok(format!(
            "{} of RIPE Atlas, with {} = {}",
            counted(results, "result", "results"),
            counted(fates.values().sum(), "query", "queries"),
            Vec::from_iter(fates.iter().map(describe)).join(" + ")
        ))
    }

    /// One grade for each round of a probe and resolver, oldest first.
    pub fn grades(mut self) -> impl Iterator<Item = Graded> {
        self.settle_questions();
        let key = |record: &Record| (record.origin, record.exchange.key());
        self.records.sort_unstable_by_key(key);
        self.records.dedup_by_key(|record| key(record));
        let mut rounds = self.rounds();
        rounds.sort_unstable_by_key(|round| (self.origin(round).seconds, round.start));

        let mut by_day: HashMap<i64, Consensus> = HashMap::new();
        for round in &rounds {
            let consensus = by_day.entry(self.origin(round).time() / DAY);
            let consensus = consensus.or_insert_with(|| Consensus::new(&self.questions));
            consensus.add(&self.questions, &self.exchanges(round));
        }
        rounds.into_iter().filter_map(move |round| {
            let consensus = by_day.get(&(self.origin(&round).time() / DAY))?;
            Some(self.grade(&round, consensus))
        })
    }

    fn settle_questions(&mut self) {
        for (origin, over_tcp, outcome) in std::mem::take(&mut self.unlabelled) {
            if let Some((asked, _)) = self.asked_by.get(&origin.measurement).cloned() {
                _ = self.read(origin, Asked { over_tcp, ..asked }, &outcome);
            }
        }
        self.records.retain(|record| {
            let asked = self.asked_by.get(&record.origin.measurement);
            let fits = |(asked, _): &(Asked, _)| self.questions.fits(record.exchange, &asked.query);
            !record.is_guess || asked.is_some_and(fits)
        });
    }

    /// A round ends when one of its queries is made again, or has lasted too long.
    fn rounds(&self) -> Vec<Range<u32>> {
        let mut rounds: Vec<Range<u32>> = Vec::new();
        for (place, record) in (0..).zip(&self.records) {
            let is_part = |round: &&mut Range<u32>| {
                let first = self.origin(round);
                (first.probe, first.resolver) == (record.origin.probe, record.origin.resolver)
                    && record.origin.time() <= first.time() + LONGEST_RECORDING
                    && (self.records_of(round).iter())
                        .all(|other| other.exchange.key() != record.exchange.key())
            };
            match rounds.last_mut().filter(is_part) {
                Some(round) => round.end += 1,
                None => rounds.push(place..place + 1),
            }
        }
        rounds
    }

    fn records_of(&self, round: &Range<u32>) -> &[Record] {
        &self.records[round.start as usize..round.end as usize]
    }

    fn origin(&self, round: &Range<u32>) -> Origin {
        self.records[round.start as usize].origin
    }

    fn exchanges(&self, round: &Range<u32>) -> Vec<RecordedExchange> {
        Vec::from_iter(self.records_of(round).iter().map(|record| record.exchange))
    }

    fn grade(&self, round: &Range<u32>, consensus: &Consensus) -> Graded {
        let origins = || self.records_of(round).iter().map(|record| record.origin);
        let first = self.origin(round);
        let grade = recorded::grade(&self.questions, &self.exchanges(round), consensus);
        let resolver = self.resolvers.values[first.resolver as usize].clone();
        let vantage = Vantage {
            name: format!("{ATLAS_PREFIX}{}", first.probe),
            time: first.time(),
            address: origins()
                .find_map(|one| self.probe_addresses.values[one.probe_address as usize]),
            resolver_owner: None,
            recording: Some(Recording {
                until: origins().next_back().unwrap_or(first).time(),
                replies: round.len() as u32,
                targeted: origins().all(|one| one.is_targeted),
            }),
        };
        Graded {
            address: resolver.ip(),
            query_addresses: grade.query_address.into_iter().collect(),
            summary: GradeSummary {
                verdict: Some(grade.verdict),
                ..GradeSummary::default()
            },
            vantage: Some(Box::new(vantage)),
            ..Entry::from(resolver).into()
        }
        .with_results(vec![grade.ddd])
    }
}

impl Origin {
    fn time(self) -> Millis {
        Millis::from(self.seconds) * 1000
    }
}
