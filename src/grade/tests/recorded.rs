//! Grades from replies that cannot be asked for again.

use super::*;
use crate::grade::recorded::{self, Consensus, Questions, RecordedExchange, RecordedGrade};
use crate::grade::{Causes, Letter, Protection};

fn questions(can_rot: bool) -> Questions {
    let mut names: TestNames = NAMES.parse().unwrap();
    names.zone = (!can_rot).then(|| name("z"));
    Questions::new(names, RecordType::PTR)
}

/// What each request of the plan brings.
fn record(
    questions: &Questions,
    script: impl Fn(&Asked, Message) -> Outcome + Sync,
) -> Vec<Vec<RecordedExchange>> {
    let resolver = Scripted {
        script,
        millis: AtomicU64::new(0),
        queries: AtomicU64::new(0),
    };
    let requests = questions.requests().into_iter();
    let read = |recorded::Request {
                    query, over_tcp, ..
                }| {
        let outcome = resolver.ask(&query, over_tcp);
        let asked = recorded::Asked {
            query,
            over_tcp,
            is_exact: true,
        };
        questions.read(&asked, &outcome).collect()
    };
    requests.map(read).collect()
}

/// The grade of the first, in the light of them all, without the list of its cases.
fn grade(questions: &Questions, resolvers: &[Vec<RecordedExchange>]) -> RecordedGrade {
    let mut consensus = Consensus::new(questions);
    resolvers
        .iter()
        .for_each(|exchanges| consensus.add(questions, exchanges));
    let mut graded = recorded::grade(questions, &resolvers[0], &consensus);
    graded.verdict.recorded_cases = None;
    graded
}

fn validator(_: &Asked, reply: Message) -> Outcome {
    send(reply)
}

fn forgery(asked: &Asked, reply: Message) -> Outcome {
    let data = signed(
        &asked.query.name.to_ascii(),
        asked.query.record_type,
        b"\x15DNSSEC Resolver Check".into(),
    );
    answering(reply, data, false)
}

fn on_request(asked: &Asked, reply: Message) -> Outcome {
    match reply.response_code == ResponseCode::ServFail && !asked.query.dnssec_ok {
        true => forgery(asked, reply),
        false => send(reply),
    }
}

#[test]
fn a_query_that_is_missing_or_lost_is_no_failure_and_protects_nobody() {
    for can_rot in [false, true] {
        let questions = questions(can_rot);
        let whole = record(&questions, on_request);
        let graded = grade(&questions, &[whole.concat()]);
        let expected = "partial validates-on-request".parse().unwrap();
        assert_eq!(graded.verdict, expected);
        assert_eq!(graded.ddd.to_string()[..12], *"PPPPPPAAAAAA");

        let lost = record(&questions, |_, _| Outcome::Silence);
        for (place, request) in questions.requests().iter().enumerate() {
            let may_be_size = request.label == "T12" || request.over_tcp;
            for instead in [Vec::new(), lost[place].clone()] {
                let mut exchanges = whole.clone();
                let may_fail = may_be_size && !instead.is_empty();
                exchanges[place] = instead;
                let RecordedGrade { ddd, verdict, .. } = grade(&questions, &[exchanges.concat()]);
                let is_fair = |letter: &Letter| letter.passed() || *letter == Letter::Skipped;
                assert!(
                    may_fail || ddd.letters().iter().all(is_fair),
                    "{request:?}: {ddd}"
                );
                assert!(
                    verdict.protection == expected.protection || verdict.protection.is_err(),
                    "{request:?}: {verdict:?}"
                );
            }
        }
    }
}

#[test]
fn what_the_resolvers_own_replies_confirm_counts() {
    type Script = fn(&Asked, Message) -> Outcome;
    let cases: [(Script, &str, &str); 6] = [
        (validator, "PPPPPPAAAAAAP", "protected"),
        (|_, _| Outcome::Silence, "TSSSSSSSSSSSS", "silent"),
        (
            |_, reply| error(reply, ResponseCode::Refused),
            "FSSSSSSSSSSSS",
            "refuses",
        ),
        (
            |asked, reply| match asked.label == "t12" && !asked.over_tcp {
                true => Outcome::Silence,
                false => send(reply),
            },
            "PPPPPPAAAAAFP",
            "protected large-udp-dropped",
        ),
        (
            |asked, reply| {
                if asked.over_tcp {
                    Outcome::Closed
                } else {
                    send(reply)
                }
            },
            "PPPFPPAAAAAAP",
            "protected no-tcp",
        ),
        (
            |asked, reply| match asked.query.checking_disabled {
                true => send(reply),
                false => error(reply, ResponseCode::ServFail),
            },
            "FSSSSSSSSSSSS",
            "broken validation-broken",
        ),
    ];
    let questions = questions(false);
    for (script, ddd, verdict) in cases {
        let graded = grade(&questions, &[record(&questions, script).concat()]);
        assert_eq!(
            (graded.ddd.to_string(), graded.verdict),
            (ddd.into(), verdict.parse().unwrap())
        );
    }
}

#[test]
fn a_public_name_counts_only_while_some_resolver_shows_it_to_be_alive() {
    let questions = questions(true);
    let with_dead_names = record(&questions, |asked, reply| {
        match asked.label == "t7" || asked.query.name.to_ascii().contains("forged") {
            true => error(reply, ResponseCode::ServFail),
            false => send(reply),
        }
    });
    let alone = grade(&questions, &[with_dead_names.concat()]);
    assert_eq!(alone.verdict, "names-rotted".parse().unwrap());
    assert_eq!(alone.ddd.letters()[6], Letter::Skipped);
    assert!(!recorded::has_descriptor(alone.ddd));

    let other = record(&questions, validator).concat();
    let beside = grade(&questions, &[with_dead_names.concat(), other]);
    assert!(beside.verdict.is_protected() && beside.ddd.letters()[6].failed());
}

#[test]
fn no_lost_query_hides_a_case_that_is_delivered() {
    let questions = questions(false);
    let whole = record(&questions, |asked, reply| match asked.label == "old-six" {
        true => {
            let address = crate::zone::addresses::OTHER6.octets().into();
            let data = signed(&asked.query.name.to_ascii(), RecordType::AAAA, address);
            answering(reply, data, true)
        }
        false => send(reply),
    });
    let expected = "partial accepts-some-forgeries".parse().unwrap();
    assert_eq!(grade(&questions, &[whole.concat()]).verdict, expected);
    let lost = record(&questions, |_, _| Outcome::Silence);
    for (place, lost) in lost.into_iter().enumerate() {
        for instead in [Vec::new(), lost] {
            let mut exchanges = whole.clone();
            exchanges[place] = instead;
            assert!(
                !grade(&questions, &[exchanges.concat()])
                    .verdict
                    .is_protected()
            );
        }
    }
}

#[test]
fn a_pool_is_partial_or_not_known_and_gets_no_false_cause() {
    let questions = questions(false);
    let validating = record(&questions, validator);
    let plain = record(&questions, |asked, mut reply| {
        reply.metadata.authentic_data = false;
        match reply.response_code == ResponseCode::ServFail {
            true => forgery(asked, reply),
            false => send(reply),
        }
    });
    let mut random = fastrand::Rng::with_seed(1);
    let misread = (0..200).filter(|_| {
        let both = validating.iter().zip(&plain);
        let mixed = both.flat_map(|(one, other)| if random.bool() { one } else { other });
        let verdict = grade(&questions, &[mixed.copied().collect(), validating.concat()]).verdict;
        !matches!(verdict.protection, Ok(Protection::Partial) | Err(_))
            || verdict.causes != Causes::default()
    });
    // All six signed names meet the same server once in 32 times.
    assert!(misread.count() <= 12);
}
