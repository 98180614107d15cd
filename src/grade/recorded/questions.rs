//! The queries of a grade as a fixed list, for a platform that cannot choose its next query by the
//! last reply.

use std::collections::HashMap;
use std::net::IpAddr;

use crate::dns::{
    Name, Outcome, Packet, Query, RecordType, ResponseCode, SAFE_SIZE, Section, echo,
};
use crate::grade::cases::Got;
use crate::grade::judge::judge;
use crate::grade::protection::{Delivery, delivery_in};
use crate::grade::{Finding, Test, TestNames};
use crate::zone::cases::{CASES, Case, Role};

/// Types that every platform can ask for, and that test names seldom have.
const ASIDE_TYPES: [RecordType; 3] = [RecordType::MX, RecordType::TLSA, RecordType::PTR];

/// Why a query is made. The numbers are places in the table of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Test(Test),
    Good(usize, ClientKind),
    Forged(usize, ClientKind),
    /// The number is that of a row of the cases.
    Case(usize),
    /// The query is for the honest name beside the cases.
    Twin,
    /// The query is for the zone's DS, without which nothing in the zone counts as forged.
    ZoneDs,
    /// The query is for a signed name outside the zone, which tells a broken zone from a broken
    /// resolver.
    OtherZone,
    /// The query's answer is the address that the resolver asked the zone's server from.
    QueryAddress,
}

/// How a good or forged name is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ClientKind {
    Plain,
    Dnssec,
    /// The query sets CD, and asks for a type that no other does. So no cache can give its answer
    /// to another query.
    UncheckedAside,
    /// The query sets CD, and is otherwise that of `Dnssec`. Only earlier plans have it.
    Unchecked,
}

/// One query that a grade can use.
pub(super) struct Question {
    pub purpose: Purpose,
    pub query: Query,
    /// The first question that has the same name.
    pub first_of_name: usize,
}

/// One query that the platform is asked to make.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub label: String,
    pub query: Query,
    pub over_tcp: bool,
}

/// What is known of a query that someone else made.
#[derive(Clone, Debug)]
pub struct Asked {
    pub query: Query,
    pub over_tcp: bool,
    /// Whether the query itself was recorded. If not, its flags are taken from a reply.
    pub is_exact: bool,
}

/// What one exchange shows, in a few bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordedExchange {
    pub(super) question: u16,
    pub(super) over_tcp: bool,
    /// Whether the query left the reply as much room as the test needs.
    pub(super) is_as_planned: bool,
    pub(super) is_authentic: bool,
    /// The size of the reply, if it was whole.
    pub(super) size: u16,
    pub(super) content: Content,
}

/// What a reply amounts to, for its purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Finding(Finding),
    Delivery(Delivery),
    /// What came for a case in the user's zone, or for its twin.
    Got(Got),
    /// The parent denies that the zone has a DS.
    NoDs,
    Address(IpAddr),
}

/// All the queries that a grade can use, by their names and types.
pub struct Questions {
    pub(super) names: TestNames,
    pub(super) all: Vec<Question>,
    by_subject: HashMap<(Name, RecordType), Vec<u16>>,
    /// The zone that the core cases share, under the user's.
    core_zone: Option<Name>,
}

impl RecordedExchange {
    /// Two exchanges with the same key are of the same query.
    pub fn key(self) -> (u16, bool) {
        (self.question, self.over_tcp)
    }
}

impl Questions {
    /// `absent_type` is what T10 and T11 ask for, in place of the table's type.
    pub fn new(names: TestNames, absent_type: RecordType) -> Self {
        let mut queries = Vec::new();
        for test in Test::ALL {
            for mut query in names.queries(test).iter().cloned() {
                if matches!(test, Test::Nsec | Test::Nsec3) {
                    query.record_type = absent_type;
                }
                queries.push((Purpose::Test(test), query));
            }
        }
        let good: fn(usize, ClientKind) -> Purpose = Purpose::Good;
        for (purpose, list) in [(good, names.good()), (Purpose::Forged, names.forged())] {
            for (place, both) in list.iter().enumerate() {
                queries.extend([
                    (purpose(place, ClientKind::Plain), both.plain.clone()),
                    (purpose(place, ClientKind::Dnssec), both.dnssec.clone()),
                    (
                        purpose(place, ClientKind::Unchecked),
                        both.dnssec.unchecked(),
                    ),
                ]);
            }
        }
        let aside = |&(purpose, ref query): &(Purpose, Query)| {
            let purpose = match purpose {
                Purpose::Good(at, ClientKind::Unchecked) => good(at, ClientKind::UncheckedAside),
                Purpose::Forged(at, ClientKind::Unchecked) => {
                    Purpose::Forged(at, ClientKind::UncheckedAside)
                }
                _ => return None,
            };
            let is_free = |&record_type: &RecordType| {
                let mut others = queries.iter().map(|(_, other)| other);
                !others.any(|other| other.name == query.name && other.record_type == record_type)
            };
            let record_type = ASIDE_TYPES.into_iter().find(is_free)?;
            Some((purpose, query.asking((query.name.clone(), record_type))))
        };
        queries.extend(Vec::from_iter(queries.iter().filter_map(aside)));
        queries.extend(core_cases(&names));
        if let Some(zone) = names.zone() {
            let signed = |name, record_type| Query::new(name, record_type).with_dnssec(SAFE_SIZE);
            let org = Name::from_labels(["org"]).unwrap_or_default();
            let ds = signed(zone.clone(), RecordType::DS).unchecked();
            queries.push((Purpose::ZoneDs, ds));
            queries.push((Purpose::OtherZone, signed(org, RecordType::SOA)));
            // A cached answer serves as well, since it has an address of the resolver that cached
            // it.
            let echo = echo::query(zone, &echo::token(0));
            queries.extend(echo.map(|query| (Purpose::QueryAddress, query)));
        }
        queries.truncate(u16::MAX.into());

        let mut all = Vec::new();
        let mut by_subject: HashMap<_, Vec<u16>> = HashMap::new();
        let mut by_name = HashMap::new();
        for (place, (purpose, query)) in queries.into_iter().enumerate() {
            let subject = (query.name.clone(), query.record_type);
            by_subject.entry(subject).or_default().push(place as u16);
            all.push(Question {
                purpose,
                first_of_name: *by_name.entry(query.name.clone()).or_insert(place),
                query,
            });
        }
        Self {
            core_zone: names
                .zone()
                .and_then(|zone| core().next()?.1.top(zone).ok()),
            names,
            all,
            by_subject,
        }
    }

    /// The queries that the platform should make, each once. Public names may have rotted, so their
    /// tests get spare names.
    pub fn requests(&self) -> Vec<Request> {
        let is_public = self.names.can_rot();
        let mut requests: Vec<Request> = Vec::new();
        for Question { purpose, query, .. } in &self.all {
            let label = match *purpose {
                Purpose::Test(test) => test.to_string(),
                Purpose::Good(_, ClientKind::Unchecked)
                | Purpose::Forged(_, ClientKind::Unchecked) => continue,
                Purpose::Case(at) => CASES[at].name.clone(),
                Purpose::Twin => "honest twin".into(),
                Purpose::Good(place, _) if place == 0 || (is_public && place == 1) => "good".into(),
                Purpose::Forged(place, _) if is_public && place < 3 => "forged".into(),
                Purpose::Forged(0, ClientKind::Plain | ClientKind::Dnssec) => "forged".into(),
                Purpose::Good(..) | Purpose::Forged(..) => continue,
                Purpose::ZoneDs | Purpose::OtherZone => "chain of trust".into(),
                Purpose::QueryAddress => "query address".into(),
            };
            let transports: &[bool] = match purpose {
                Purpose::Test(Test::Tcp) => &[true],
                Purpose::Test(Test::Large) => &[false, true],
                _ => &[false],
            };
            for &over_tcp in transports {
                let is_same = |other: &Request| {
                    other.over_tcp == over_tcp
                        && other.query.name == query.name
                        && other.query.record_type == query.record_type
                        && has_flags_of(&other.query, query)
                };
                if !requests.iter().any(is_same) {
                    requests.push(Request {
                        label: label.clone(),
                        query: query.clone(),
                        over_tcp,
                    });
                }
            }
        }
        requests
    }

    /// What an exchange shows: nothing if the query is for other names, and several things if the
    /// query serves several purposes.
    pub fn read<'a>(
        &'a self,
        asked: &'a Asked,
        outcome: &'a Outcome,
    ) -> impl Iterator<Item = RecordedExchange> + 'a {
        let subject = (asked.query.name.clone(), asked.query.record_type);
        let places = self.by_subject.get(&subject).into_iter().flatten();
        places.filter_map(move |&place| self.read_as(place, asked, outcome))
    }

    fn read_as(&self, place: u16, asked: &Asked, outcome: &Outcome) -> Option<RecordedExchange> {
        let Question { purpose, query, .. } = &self.all[usize::from(place)];
        if !has_flags_of(&asked.query, query) {
            return None;
        }
        let reply = outcome.packet();
        let content = match *purpose {
            Purpose::Test(Test::Tcp) if !asked.over_tcp => return None,
            Purpose::Test(test) => Content::Finding(match (reply, outcome, asked.over_tcp) {
                (Some(reply), ..) => match judge(test, query, reply) {
                    Finding::Accepted => Finding::Accepted,
                    _ if reply.truncated() && !asked.over_tcp => Finding::Truncated,
                    finding => finding,
                },
                (None, Outcome::Closed, true) => Finding::TcpRefused,
                (None, Outcome::Closed, false) => Finding::Closed,
                (None, _, true) => Finding::TcpHung,
                (None, _, false) => Finding::Dropped,
            }),
            Purpose::QueryAddress => match echo::read(outcome) {
                Some(echo) => Content::Address(echo.address),
                None => Content::Delivery(delivery_in(Some(outcome), query, &self.names)),
            },
            Purpose::ZoneDs if reply.is_some_and(|reply| is_denied_by_parent(reply, query)) => {
                Content::NoDs
            }
            Purpose::Case(_) | Purpose::Twin if self.core_zone.is_some() => {
                Content::Got(Got::of(Some(outcome), self.core_zone.as_ref()?))
            }
            Purpose::Good(_, ClientKind::UncheckedAside)
            | Purpose::Forged(_, ClientKind::UncheckedAside) => {
                let delivery = delivery_in(Some(outcome), query, &self.names);
                Content::Delivery(reply.and_then(denial_by_zone).unwrap_or(delivery))
            }
            _ => Content::Delivery(delivery_in(Some(outcome), query, &self.names)),
        };
        let whole = reply.filter(|reply| !reply.truncated() && reply.is_intact());
        Some(RecordedExchange {
            question: place,
            over_tcp: asked.over_tcp,
            // Nobody else asks for the names of the user's zone.
            is_as_planned: match asked.is_exact {
                true => asked.query.edns >= query.edns,
                false => !self.names.can_rot(),
            },
            is_authentic: reply.is_some_and(Packet::authentic_data),
            size: whole.map_or(0, |reply| reply.size() as u16),
            content,
        })
    }

    /// Whether any question has this query's name and type.
    pub fn has(&self, query: &Query) -> bool {
        let subject = (query.name.clone(), query.record_type);
        self.by_subject.contains_key(&subject)
    }

    /// Whether an exchange is of a query with these flags.
    pub fn fits(&self, exchange: RecordedExchange, query: &Query) -> bool {
        has_flags_of(&self.all[usize::from(exchange.question)].query, query)
    }
}

/// The core cases beside the first, with their places.
fn core() -> impl Iterator<Item = (usize, &'static Case)> {
    (CASES.iter().enumerate()).filter(|(_, case)| case.role == Role::Core && case.is_staged())
}

/// The queries of the core cases that the names have, and of the twin that they share.
fn core_cases(names: &TestNames) -> Vec<(Purpose, Query)> {
    let client = &names.good()[0];
    let mut queries = Vec::new();
    let mut shared_twin = None;
    for (place, case) in core() {
        let both = match names.zone() {
            Some(zone) => case.questions(zone).ok(),
            None => names.public_case(&case.name),
        };
        let Some([asked, twin]) = both else { continue };
        let asker = case.client(&client.plain, &client.dnssec);
        queries.push((Purpose::Case(place), asker.asking(asked)));
        shared_twin = Some((Purpose::Twin, client.dnssec.asking(twin)));
    }
    queries.extend(shared_twin);
    queries
}

/// That a name lacks a type is the zone's own answer if its SOA comes with it (RFC 2308, section 3).
fn denial_by_zone(reply: Packet) -> Option<Delivery> {
    let is_denial =
        reply.rcode() == ResponseCode::NoError && reply.has(Section::Authority, RecordType::SOA);
    is_denial.then(|| Delivery::Delivered {
        signed: reply.has_signature(Section::Authority, RecordType::SOA),
        authentic: reply.authentic_data(),
    })
}

fn has_flags_of(one: &Query, other: &Query) -> bool {
    (one.dnssec_ok, one.checking_disabled) == (other.dnssec_ok, other.checking_disabled)
}

fn is_denied_by_parent(reply: Packet, query: &Query) -> bool {
    let mut authorities = reply.section(Section::Authority);
    reply.rcode() == ResponseCode::NoError
        && reply.count(Section::Answer) == 0
        && authorities
            .any(|record| record.record_type == RecordType::SOA && !record.name.is(&query.name))
}
