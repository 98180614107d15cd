//! Is it the resolvers that are broken, or the watcher's own network or zone?

use std::io::ErrorKind;

use futures_util::future::join_all;

use super::baseline::Baseline;
use crate::dns::{
    Name, Outcome, Packet, Query, RecordType, ResponseCode, SAFE_SIZE, Section, probe,
};
use crate::grade::access::Access;
use crate::grade::{Behaviour, Ddd, Protection, Test};
use crate::list::ListGrader;
use crate::log::OrLog;
use crate::report::void::Void;
use crate::store::Graded;

const MOST_CONTROL_QUERIES: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ControlResult {
    Resolves,
    /// It turned us away, so the way to it is open.
    Refuses,
    Fails,
    Silent,
}

/// Asks some resolvers one more question. If none can answer it, returns why the round is void.
pub async fn outage(
    grader: &ListGrader,
    zone: Option<&Name>,
    grades: &[Graded],
    baseline: &Baseline,
) -> Option<String> {
    if baseline.requires_closed {
        return unknown_access(grades);
    }
    let resolves = |ddd: &Ddd| ddd.descriptor().behaviour() != Behaviour::NotAResolver;
    let works = |graded: &Graded| {
        graded.results.iter().any(resolves)
            || graded
                .summary
                .verdict
                .is_some_and(|known| known.protection.is_ok())
    };
    let worked_before = |graded: &Graded| {
        let before = baseline.get(&graded.entry.resolver);
        before.is_some_and(|state| state.ddd.iter().any(resolves) || state.known().is_some())
    };
    let mut controls: Vec<&Graded> = grades
        .iter()
        .filter(|graded| works(graded) || worked_before(graded))
        .collect();
    let known_to_work = controls.len();
    if controls.is_empty() {
        controls = grades.iter().collect();
    }
    fastrand::shuffle(&mut controls);
    controls.sort_by_key(|graded| !works(graded));

    let query = zone.and_then(fresh_query).or_else(|| {
        grader
            .grading
            .names
            .queries(Test::Recursion)
            .first()
            .cloned()
    })?;
    // With CD, a resolver whose validation is broken still shows that the network is up.
    let unchecked = query.unchecked().with_dnssec(SAFE_SIZE);
    let is_broken = |graded: &Graded| {
        graded
            .summary
            .verdict
            .is_some_and(|known| known.protection == Ok(Protection::Broken))
    };
    let queries = controls.iter().take(MOST_CONTROL_QUERIES).map(|graded| {
        ask_control(
            grader,
            graded,
            if is_broken(graded) {
                &unchecked
            } else {
                &query
            },
            zone,
        )
    });
    let results = join_all(queries).await;

    // One resolver may shut its door. That all of several do so at once is more likely about us.
    let is_one_refusal = known_to_work <= 1
        && results.contains(&ControlResult::Refuses)
        && !results.contains(&ControlResult::Fails);
    match zone {
        Some(zone) if results.contains(&ControlResult::Resolves) => {
            broken_chain(grader, zone, grades, baseline).await
        }
        _ if results.contains(&ControlResult::Resolves) || is_one_refusal => None,
        Some(zone) if results.contains(&ControlResult::Fails) => {
            Some(Void::ZoneUnreachable.about(zone))
        }
        None if results.contains(&ControlResult::Fails) => Some(Void::NameFails.about(&query.name)),
        _ if results.contains(&ControlResult::Refuses) => Some(Void::Refused.words().into()),
        Some(_) => Some(Void::SilentUnderZone.words().into()),
        None => Some(Void::Silent.words().into()),
    }
}

/// Where resolvers should be closed, it is no outage that none resolves. An outage leaves their access
/// unknown, since silence then has no witness, and an open resolver gives SERVFAIL.
fn unknown_access(grades: &[Graded]) -> Option<String> {
    let unknown = grades
        .iter()
        .filter(|graded| graded.access.is_none())
        .count();
    let is_any_open = grades
        .iter()
        .any(|graded| graded.access == Some(Access::Open));
    (!is_any_open && 2 * unknown > grades.len()).then(|| Void::AccessUnknown.words().into())
}

/// No cache holds a random name, so its NXDOMAIN comes from the zone's server just now.
fn fresh_query(zone: &Name) -> Option<Query> {
    let name = zone
        .prepend_label(probe::LABEL)
        .ok()?
        .prepend_label(format!("up-{:x}", fastrand::u64(..)))
        .ok()?;
    Some(Query::new(name, RecordType::TXT))
}

/// A zone whose DS is wrong or gone still resolves, and makes every validator seem to have broken.
async fn broken_chain(
    grader: &ListGrader,
    zone: &Name,
    grades: &[Graded],
    baseline: &Baseline,
) -> Option<String> {
    let is_validator = |ddd: &Ddd| ddd.descriptor().behaviour() == Behaviour::Validator;
    let before = |graded: &Graded| baseline.get(&graded.entry.resolver)?.ddd.as_ref();
    let mut controls: Vec<&Graded> = grades
        .iter()
        .filter(|graded| before(graded).is_none_or(is_validator))
        .collect();
    if controls
        .iter()
        .all(|graded| graded.results.iter().all(is_validator))
    {
        return None;
    }
    fastrand::shuffle(&mut controls);
    controls.sort_by_key(|graded| before(graded).is_none());
    let [apex, root] = [zone.clone(), Name::root()]
        .map(|name| Query::new(name, RecordType::SOA).with_dnssec(SAFE_SIZE));
    // `None` from one that does not validate, or cannot reach the zone at all.
    let trusts_zone = async |graded: &Graded| {
        if !is_authentic(grader, graded, &root).await? {
            return None;
        }
        let trusts = is_authentic(grader, graded, &apex).await?;
        (trusts
            || ask_control(grader, graded, &apex.unchecked(), Some(zone)).await
                == ControlResult::Resolves)
            .then_some(trusts)
    };
    let results = join_all(
        controls
            .into_iter()
            .take(MOST_CONTROL_QUERIES)
            .map(trusts_zone),
    )
    .await;
    // A few may still have the old keys in their caches.
    let [trusting, doubting] =
        [true, false].map(|trusts| results.iter().filter(|&&said| said == Some(trusts)).count());
    (doubting > trusting.max(1)).then(|| Void::ZoneUntrusted.about(zone))
}

async fn is_authentic(grader: &ListGrader, graded: &Graded, query: &Query) -> Option<bool> {
    let outcome = grader
        .ask(graded, query)
        .await
        .or_log("cannot send a control query")?;
    outcome
        .packet()
        .filter(|reply| !reply.truncated())
        .map(Packet::authentic_data)
}

async fn ask_control(
    grader: &ListGrader,
    graded: &Graded,
    query: &Query,
    zone: Option<&Name>,
) -> ControlResult {
    let outcome = match grader.ask(graded, query).await {
        // A bad certificate shows that the way is open.
        Err(error) if error.kind() == ErrorKind::InvalidData => return ControlResult::Refuses,
        outcome => outcome
            .or_log("cannot send a control query")
            .unwrap_or(Outcome::Silence),
    };
    let Some(reply) = outcome.packet() else {
        return if outcome == Outcome::Silence {
            ControlResult::Silent
        } else {
            ControlResult::Refuses
        };
    };
    match (reply.rcode(), zone) {
        (ResponseCode::NoError | ResponseCode::NXDomain, Some(zone))
            if is_denied_above(reply, zone) =>
        {
            ControlResult::Fails
        }
        (ResponseCode::NoError, _) | (ResponseCode::NXDomain, Some(_)) => ControlResult::Resolves,
        (ResponseCode::ServFail | ResponseCode::NXDomain, _) => ControlResult::Fails,
        _ => ControlResult::Refuses,
    }
}

/// When a zone has expired or lost its delegation, its parent gives the NXDOMAIN.
fn is_denied_above(reply: Packet, zone: &Name) -> bool {
    reply.section(Section::Authority).any(|record| {
        record.record_type == RecordType::SOA && !zone.zone_of(&record.name.to_name())
    })
}
