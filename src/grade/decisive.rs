//! Marking the exchanges that decided each letter, the verdict and each cause. Nothing here sends a
//! query.

use super::{Cause, Diagnosis, Finding, Grade, Protection, Test, TestNames, TestResult};
use crate::dns::evidence::Exchange;
use crate::dns::{Outcome, Packet, Protocol, Query, ResponseCode, Section};

/// The purposes of the queries for the good name and the first forgery, of those that tell causes
/// apart, and of the query straight to the zone's server.
pub const PROTECTION: &str = "protection";
pub const CAUSES: &str = "causes";
pub const INTERCEPTION: &str = "interception";
/// The mark of the exchanges that decided the protection.
pub const VERDICT: &str = "verdict";

/// `exchanges` are those of the repeat that gave these results.
pub fn mark_letters(exchanges: &mut [Exchange], tests: &[TestResult]) {
    for result in tests {
        for place in of_letter(exchanges, result) {
            exchanges[place].decided.push(result.test.label().into());
        }
    }
}

pub fn mark_verdict_and_causes(exchanges: &mut [Exchange], grade: &Grade, names: &TestNames) {
    let is_protected = grade.protection == Ok(Protection::Protected);
    let cases = match is_protected {
        true => grade.cases.forgeries_tried(),
        false => grade.cases.forgeries_delivered(),
    };
    let cases = cases.names();
    mark(exchanges, VERDICT, |one, _| {
        one.purpose == PROTECTION
            || (cases.iter().any(|case| *case == one.purpose) && (is_protected || !is_refusal(one)))
            || (grade.protection.is_err() && decided(one, Test::Recursion))
    });
    for found in &grade.diagnoses {
        mark(exchanges, found.cause.into(), |one, all| {
            shows(found, one, all, names)
        });
    }
}

fn mark(
    exchanges: &mut [Exchange],
    what: &'static str,
    is_decisive: impl Fn(&Exchange, &[Exchange]) -> bool,
) {
    for place in 0..exchanges.len() {
        if is_decisive(&exchanges[place], exchanges) {
            exchanges[place].decided.push(what.into());
        }
    }
}

/// A letter goes by the last time that its query was asked, in each transport.
fn of_letter(exchanges: &[Exchange], result: &TestResult) -> Vec<usize> {
    let places = || 0..exchanges.len();
    let is_udp = |place: usize| exchanges[place].protocol == Protocol::Udp;
    let is_own = |&place: &usize| {
        let one = &exchanges[place];
        one.purpose == result.test.label()
            && result.query.as_ref().is_some_and(|query| asks(one, query))
    };
    let last = |over_udp| {
        places()
            .filter(is_own)
            .rfind(|&place| is_udp(place) == over_udp)
    };
    let own = Vec::from_iter([last(true), last(false)].into_iter().flatten());
    match (result.test, result.reply) {
        _ if result.finding == Finding::AfterFailure => Vec::new(),
        // T6 passes by the largest reply to any test, and T4 may go by an earlier test's connection.
        (Test::Over512, Some(reply)) if result.letter.passed() => {
            let has_size = |&place: &usize| {
                exchanges[place]
                    .reply()
                    .is_some_and(|it| it.size() == reply.size)
            };
            own.into_iter()
                .chain(places())
                .find(has_size)
                .into_iter()
                .collect()
        }
        (Test::Tcp, _) if own.is_empty() => {
            places().filter(|&place| !is_udp(place)).take(1).collect()
        }
        _ => own,
    }
}

fn shows(found: &Diagnosis, one: &Exchange, all: &[Exchange], names: &TestNames) -> bool {
    use Cause::*;
    let of_tests = |tests: &[Test]| {
        let is_theirs = |other: &Exchange| tests.iter().any(|&test| decided(other, test));
        is_theirs(one)
            || (one.purpose == CAUSES
                && all
                    .iter()
                    .any(|other| is_theirs(other) && has_same_name(one, other)))
    };
    let rcode = one.reply().map(Packet::rcode);
    let is_answered_later = || {
        let mut later = all.iter().filter(|other| {
            other.time > one.time
                && other.protocol == one.protocol
                && other.query.get(2..) == one.query.get(2..)
        });
        later.any(|other| {
            other
                .reply()
                .is_some_and(|reply| Some(reply.rcode()) != rcode)
        })
    };
    let has_no_reply = matches!(one.outcome, Some(Outcome::Silence | Outcome::Closed));
    let is_good = one.purpose == PROTECTION && is_for_good_name(one, names);
    let is_forged = one.purpose == PROTECTION && !is_good;
    let sets_do = Packet::new(&one.query)
        .and_then(Packet::opt)
        .is_some_and(|opt| opt.dnssec_ok());
    let is_of_case = found.cases.iter().any(|case| *case == one.purpose);
    match found.cause {
        AcceptsSomeForgeries => is_of_case && !is_refusal(one),
        RejectsValidAnswers => is_of_case && is_refusal(one),
        CacheIgnoresCd => is_of_case,
        Permissive | ValidationOff => (is_forged && !is_refusal(one)) || (is_good && sets_do),
        ValidatesOnRequest => is_forged,
        ValidationBroken | UpstreamStripsSignatures => is_good,
        StripsSignatures | CacheIgnoresDo | HidesAd => is_good && sets_do,
        ForgedDataInError => {
            is_forged
                && is_refusal(one)
                && one
                    .reply()
                    .is_some_and(|reply| reply.count(Section::Answer) > 0)
        }
        _ if !found.tests.is_empty() => of_tests(&found.tests),
        Intercepted => one.purpose == INTERCEPTION,
        ReplyFromElsewhere => one.reply_source.is_some(),
        // The handshake shows that, and no DNS message.
        CertificateEndsSoon => false,
        NoTcp => {
            one.protocol == Protocol::Tcp && (has_no_reply || rcode == Some(ResponseCode::Refused))
        }
        NoUpstreamTcp => {
            one.protocol == Protocol::Tcp
                && (has_no_reply || rcode == Some(ResponseCode::ServFail) || one.purpose == CAUSES)
        }
        ForcesTcp | SmallUdpLimit => {
            one.reply().is_some_and(Packet::truncated)
                && of_tests(&[Test::Recursion, Test::Edns, Test::Over512])
        }
        RateLimited => {
            matches!(rcode, Some(ResponseCode::Refused | ResponseCode::ServFail))
                && is_answered_later()
        }
        LossyPath => {
            (has_no_reply && is_answered_later()) || (rcode.is_some() && was_sent_again(one))
        }
        EdnsRejected | EdnsDropped | DoDropped | LargeUdpDropped => {
            let is_varied = |other: &Exchange| other.purpose == CAUSES && has_same_name(one, other);
            (is_good || one.purpose == CAUSES)
                && is_for_good_name(one, names)
                && all.iter().any(is_varied)
        }
        _ => one.purpose == PROTECTION,
    }
}

/// Whether the query is for a well signed name of the protection's trials, or for a new name under one.
pub fn is_for_good_name(one: &Exchange, names: &TestNames) -> bool {
    let question = Packet::new(&one.query).and_then(Packet::question);
    let name = question.map(|question| question.name.to_name());
    name.is_some_and(|name| {
        names
            .good()
            .iter()
            .any(|good| good.plain.name.zone_of(&name))
    })
}

fn is_refusal(one: &Exchange) -> bool {
    one.reply()
        .is_some_and(|reply| reply.rcode() == ResponseCode::ServFail)
}

/// Some queries are sent twice at once, which says nothing about loss.
fn was_sent_again(one: &Exchange) -> bool {
    const AT_ONCE_IN_MICROS: i64 = 10_000;
    let ends = one.tries.first().zip(one.tries.last());
    ends.is_some_and(|(first, last)| last.0 - first.0 > AT_ONCE_IN_MICROS)
}

fn decided(one: &Exchange, test: Test) -> bool {
    one.decided.iter().any(|what| what == test.label())
}

fn asks(one: &Exchange, query: &Query) -> bool {
    Packet::new(&one.query).is_some_and(|sent| {
        let question = sent.question();
        question.is_some_and(|it| it.name.is(&query.name) && it.record_type == query.record_type)
            && sent.checking_disabled() == query.checking_disabled
            && sent.opt().map(|opt| opt.dnssec_ok()) == query.edns.map(|_| query.dnssec_ok)
    })
}

fn has_same_name(one: &Exchange, other: &Exchange) -> bool {
    let name = |exchange: &Exchange| Some(Packet::new(&exchange.query)?.question()?.name.to_name());
    name(one) == name(other)
}
