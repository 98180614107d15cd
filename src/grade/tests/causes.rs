//! Protection and causes, each shown on a perfect validator with one thing changed.

use std::sync::Mutex;

use super::*;
use crate::grade::{Protection, Verdict};

type Script = fn(&Asked, Message) -> Outcome;
type Resolver = fn(&Asked) -> Message;

fn is_forged(asked: &Asked) -> bool {
    asked.label == "t13" || asked.query.name.to_ascii().contains("forged")
}

fn is_first_forged(asked: &Asked) -> bool {
    asked.query.name.to_ascii().ends_with("forged.z.")
}

/// What it would reply with CD set.
fn unchecked(asked: &Asked) -> Message {
    perfect(&Asked {
        label: asked.label.clone(),
        query: asked.query.unchecked(),
        ..*asked
    })
}

fn without_ad(mut reply: Message) -> Message {
    reply.metadata.authentic_data = false;
    reply
}

fn not_validating(asked: &Asked) -> Message {
    without_ad(unchecked(asked))
}

fn stripped(reply: Message) -> Message {
    without_ad([RRSIG, NSEC, NSEC3].into_iter().fold(reply, without))
}

fn size_of(reply: &Message) -> usize {
    reply.to_vec().unwrap().len()
}

/// `good` if `is_hit` does not hold, and otherwise what `fault` makes of it.
fn unless(is_hit: bool, good: Message, fault: fn(Message) -> Outcome) -> Outcome {
    if is_hit { fault(good) } else { send(good) }
}

fn servfail(reply: Message) -> Outcome {
    error(reply, ResponseCode::ServFail)
}

fn refused(reply: Message) -> Outcome {
    error(reply, ResponseCode::Refused)
}

fn silence(_: Message) -> Outcome {
    Outcome::Silence
}

fn verdict(text: &str) -> Verdict {
    text.parse().unwrap()
}

impl Grade {
    fn protection_and_causes(&self) -> Verdict {
        Verdict::new(self.protection, self.verdict().causes)
    }
}

/// What is expected with public names and under a zone alike, and the resolver.
const CASES: &[(&str, Script)] = &[
    ("protected", |_, reply| send(reply)),
    ("protected", |asked, reply| {
        unless(size_of(&reply) > 1232 && !asked.over_tcp, reply, truncated)
    }),
    ("protected hides-ad", |_, reply| send(without_ad(reply))),
    ("protected strips-signatures hides-ad", |_, reply| {
        send(stripped(reply))
    }),
    ("unprotected validation-off", |asked, _| {
        send(not_validating(asked))
    }),
    ("unprotected strips-signatures", |asked, _| {
        send(stripped(unchecked(asked)))
    }),
    ("unprotected permissive", |asked, _| send(unchecked(asked))),
    ("partial validates-on-request", |asked, reply| {
        send(if asked.query.dnssec_ok {
            reply
        } else {
            unchecked(asked)
        })
    }),
    ("partial validates-on-request", |asked, reply| {
        send(without_ad(if asked.query.dnssec_ok {
            reply
        } else {
            unchecked(asked)
        }))
    }),
    ("partial mixed-pool", |asked, reply| {
        send(if asked.number % 3 == 0 {
            reply
        } else {
            not_validating(asked)
        })
    }),
    ("protected mixed-pool", |asked, reply| {
        let is_broken = asked.number % 3 == 2 && !asked.query.checking_disabled;
        unless(is_broken, reply, servfail)
    }),
    ("broken validation-broken", |asked, reply| {
        unless(!asked.query.checking_disabled, reply, servfail)
    }),
    // A forwarder has kept what an earlier query with CD brought.
    ("broken validation-broken", |asked, reply| {
        let is_cached = ["t", "good"]
            .iter()
            .any(|start| asked.label.starts_with(start))
            && !is_forged(asked);
        unless(
            !is_cached && !asked.query.checking_disabled,
            without_ad(reply),
            servfail,
        )
    }),
    ("fails-all", |asked, reply| {
        unless(asked.label.starts_with("new"), without_ad(reply), servfail)
    }),
    // An exception is made for one domain.
    ("partial permissive", |asked, reply| {
        send(if asked.label == "t13" {
            unchecked(asked)
        } else {
            reply
        })
    }),
    ("broken upstream-strips-signatures", |asked, reply| {
        unless(!asked.query.checking_disabled, stripped(reply), servfail)
    }),
    ("unprotected validation-broken", |asked, _| {
        let validates = asked.query.dnssec_ok && !asked.query.checking_disabled;
        unless(validates, not_validating(asked), servfail)
    }),
    ("protected forged-data-in-error", |asked, mut reply| {
        reply.answers = unchecked(asked).answers;
        send(reply)
    }),
    ("protected edns-rejected", |asked, reply| {
        unless(asked.query.edns.is_some(), reply, |reply| {
            error(reply, ResponseCode::FormErr)
        })
    }),
    ("protected edns-dropped", |asked, reply| {
        unless(asked.query.edns.is_some(), reply, silence)
    }),
    ("protected do-dropped", |asked, reply| {
        unless(asked.query.dnssec_ok, reply, silence)
    }),
    ("protected large-udp-dropped", |asked, reply| {
        unless(size_of(&reply) > 1472 && !asked.over_tcp, reply, silence)
    }),
    (
        "protected no-tcp large-udp-dropped",
        |asked, reply| match asked.query.edns {
            _ if asked.over_tcp => Outcome::Closed,
            Some(512) if size_of(&reply) > 512 => truncated(reply),
            _ => unless(size_of(&reply) > 1472, reply, silence),
        },
    ),
    ("protected no-upstream-tcp", |_, reply| {
        unless(size_of(&reply) > 1232, reply, servfail)
    }),
    ("protected no-tcp", |asked, reply| {
        unless(asked.over_tcp, reply, silence)
    }),
    ("protected forces-tcp", |asked, reply| {
        unless(!asked.over_tcp, reply, truncated)
    }),
    ("protected filters-queries", |asked, reply| {
        unless(asked.query.record_type == SOA, reply, |reply| {
            error(reply, ResponseCode::NoError)
        })
    }),
    ("protected filters-queries", |asked, reply| {
        unless(asked.query.record_type == RecordType::TLSA, reply, refused)
    }),
    ("protected loses-records", |_, reply| {
        send(without(reply, DNAME))
    }),
    ("protected failed-tests", |asked, reply| {
        unless(asked.query.record_type == RecordType::TLSA, reply, servfail)
    }),
    // Only a SERVFAIL refuses a forgery.
    ("forged-name-blank", |asked, reply| {
        unless(is_forged(asked), reply, refused)
    }),
    ("forged-name-blank", |asked, reply| {
        unless(is_forged(asked), reply, silence)
    }),
    ("forged-name-blank", |asked, reply| {
        unless(is_forged(asked), reply, |reply| {
            error(reply, ResponseCode::NXDomain)
        })
    }),
    ("silent", |_, _| Outcome::Silence),
    ("port-closed", |_, _| Outcome::Closed),
    ("refuses", |_, reply| refused(reply)),
    ("fails-all", |_, reply| servfail(reply)),
    ("stopped", |asked, reply| {
        unless(asked.number > 5, reply, silence)
    }),
    ("stopped", |asked, reply| {
        unless(asked.number > 5, reply, refused)
    }),
    ("not-recursive", |asked, _| {
        let mut reply = not_validating(asked);
        reply.metadata.authoritative = true;
        reply.metadata.recursion_available = false;
        send(reply)
    }),
];

#[test]
fn each_fault_gets_its_own_cause_and_no_other() {
    for (index, &(expected, script)) in CASES.iter().enumerate() {
        for can_rot in [true, false] {
            let grade = graded(can_rot, script);
            assert_eq!(
                grade.protection_and_causes(),
                verdict(expected),
                "case {index}, {expected}, public names: {can_rot}, {} {:?}",
                grade.ddd(),
                grade.diagnoses
            );
        }
    }
}

#[test]
fn a_healthy_resolver_gets_ten_queries_beside_the_tests() {
    let labels = Mutex::new(Vec::new());
    graded(false, |asked, reply| {
        let label = asked.label.split('-').next().unwrap().to_owned();
        labels.lock().unwrap().push(label);
        send(reply)
    });
    assert_eq!(
        labels.into_inner().unwrap().join(" "),
        "t1 t2 t3 t4 t5 t7 t8 t9 t10 t11 t12 t13 new do good good www old www www only twin"
    );
}

#[test]
fn a_public_name_counts_only_while_it_is_alive_and_forged() {
    let cases: [(&str, Script); 5] = [
        ("unprotected validation-off", |asked, _| {
            send(not_validating(asked))
        }),
        ("names-rotted", |asked, _| {
            unless(is_forged(asked), not_validating(asked), servfail)
        }),
        ("names-rotted", |asked, _| {
            unless(is_first_forged(asked), not_validating(asked), servfail)
        }),
        // The first name has been mended, or has lost its DS.
        ("protected hides-ad", |asked, reply| {
            send(without_ad(if is_first_forged(asked) {
                unchecked(asked)
            } else {
                reply
            }))
        }),
        ("protected", |asked, reply| {
            unless(asked.label == "good", reply, servfail)
        }),
    ];
    for (expected, script) in cases {
        assert_eq!(
            graded(true, script).protection_and_causes(),
            verdict(expected)
        );
    }
}

#[test]
fn a_zone_that_validators_reject_does_not_make_them_broken() {
    let grade = graded(false, |asked, reply| {
        unless(
            asked.label != "org" && !asked.query.checking_disabled,
            reply,
            servfail,
        )
    });
    assert_eq!(grade.protection_and_causes(), verdict("zone-bogus"));
}

#[test]
fn a_key_that_a_validator_lacks_for_a_minute_is_not_blamed_on_the_zone() {
    let grade = graded(false, |asked, reply| {
        let needs_the_key = ["t11", "good", "good2"].contains(&asked.label.as_str());
        let is_remembered = asked.millis < 60_000 && !asked.query.checking_disabled;
        unless(needs_the_key && is_remembered, reply, servfail)
    });
    assert_eq!(grade.ddd().to_string(), "PPPPPPAAAAAAP");
    assert_eq!(
        grade.protection_and_causes(),
        verdict("protected rate-limited")
    );
}

#[test]
fn a_rate_limit_costs_no_letter_and_passes_for_no_refusal() {
    let resolvers: [(&str, &str, Resolver); 3] = [
        ("PPPPPPAAAAAAP", "protected", perfect),
        ("PPPPPPAAAAAAF", "unprotected permissive", unchecked),
        (
            "PPPPPPPPPPPPS",
            "unprotected validation-off",
            not_validating,
        ),
    ];
    for (ddd, expected, resolver) in resolvers {
        for (fault, needed) in [(refused as fn(_) -> _, 2), (servfail, 10)] {
            for (allowed, window) in
                (1..30).flat_map(|allowed| [(allowed, 1000), (allowed, 60_000)])
            {
                let used = Mutex::new((0, 0));
                let grade = graded(false, |asked, _| {
                    let (current, count) = &mut *used.lock().unwrap();
                    *count = if *current == asked.millis / window {
                        *count + 1
                    } else {
                        1
                    };
                    *current = asked.millis / window;
                    unless(*count > allowed, resolver(asked), fault)
                });
                let case = format!("{allowed} in {window} ms: {:?}", grade.diagnoses);
                // Within so small an allowance a failure cannot be repeated beside its control.
                let has_given_up =
                    grade.protection().is_none() || grade.ddd().to_string().contains('T');
                if has_given_up && allowed < needed {
                    assert!(
                        grade
                            .protection()
                            .is_none_or(|known| Ok(known) == verdict(expected).protection),
                        "{case}"
                    );
                    continue;
                }
                assert_eq!(grade.ddd().to_string(), ddd, "{case}");
                assert!(
                    grade.protection_and_causes().agrees_with(verdict(expected)),
                    "{case}"
                );
            }
        }
    }
}

/// How many of so many runs end as expected, when `is_hit` draws whether each query is hit.
fn count_right(
    runs: usize,
    script: impl Fn(&Asked, Message, f64) -> Outcome + Sync,
    is_right: impl Fn(Grade) -> bool,
) -> usize {
    let random = Mutex::new(fastrand::Rng::with_seed(11));
    let draw = || random.lock().unwrap().f64();
    let grade = |_| graded(false, |asked, reply| script(asked, reply, draw()));
    (0..runs)
        .map(grade)
        .map(is_right)
        .filter(|&right| right)
        .count()
}

#[test]
fn a_pool_of_which_half_validates_is_partial_even_behind_a_forwarder_that_hides_ad() {
    for (front, fewest) in [
        (std::convert::identity as fn(_) -> _, 995),
        (without_ad, 985),
    ] {
        let pool = |asked: &Asked, reply, draw| {
            send(front(if draw < 0.5 {
                reply
            } else {
                not_validating(asked)
            }))
        };
        let partial = count_right(1000, pool, |grade| {
            grade.protection() == Some(Protection::Partial)
        });
        assert!(partial >= fewest, "{partial}");
    }
}

#[test]
fn a_pool_that_always_sends_a_name_to_the_same_server_is_partial() {
    let random = Mutex::new(fastrand::Rng::with_seed(11));
    let is_right = |_: &usize| {
        let validates = Mutex::new(std::collections::HashMap::new());
        let grade = graded(false, |asked, reply| {
            let mut validates = validates.lock().unwrap();
            let entry = validates.entry(asked.query.name.clone());
            send(
                match entry.or_insert_with(|| random.lock().unwrap().bool()) {
                    true => reply,
                    false => not_validating(asked),
                },
            )
        });
        grade.protection_and_causes() == verdict("partial mixed-pool")
    };
    let right = (0..1000).filter(is_right).count();
    assert!(right >= 960, "{right}");
}

#[test]
fn loss_costs_next_to_no_letter() {
    // Three tries, each lost one way or the other, at 20% each way.
    let lossy = |_: &Asked, reply, draw| unless(draw < 0.36_f64.powi(3), reply, silence);
    let is_right = |grade: Grade| grade.ddd().to_string() == "PPPPPPAAAAAAP";
    assert!(count_right(500, lossy, is_right) >= 460);
    let is_not_wrong = |grade: Grade| {
        grade
            .protection()
            .is_none_or(|known| known == Protection::Protected)
    };
    assert_eq!(count_right(500, lossy, is_not_wrong), 500);
}
