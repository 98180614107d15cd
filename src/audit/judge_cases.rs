//! What the cases of a clause showed. Nothing here sends a query.

use indexmap::IndexMap;

use super::observation::{Observation, State};
use super::standard::Clause;
use super::subject::Subject;
use crate::grade::cases::{CaseOutcome, CaseSet, Untested, named};
use crate::grade::remedy::Remedy;
use crate::grade::{Cause, Diagnosis, Grade, PROTECTION, Protection, TestNames, is_for_good_name};
use crate::text::counted;
use crate::zone::cases::{Case, Role};

pub const NEEDS_ZONE: &str = "give --zone or --private-zone";
/// These causes do not say why the first forgery was delivered.
const EXPLAIN_OTHER_FAULTS: [Cause; 4] = [
    Cause::AcceptsSomeForgeries,
    Cause::CacheIgnoresCd,
    Cause::ValidationBroken,
    Cause::UpstreamStripsSignatures,
];

/// How a case ended. The cases that ended alike make one observation.
#[derive(PartialEq, Eq, Hash)]
enum Ending {
    Refused,
    Accepted,
    FirstDelivered,
    Delivered,
    Rejected,
    /// The words follow "because".
    Untested(State, String),
}

pub fn observe(
    clause: &Clause,
    subject: &Subject,
    grade: &Grade,
    names: &TestNames,
) -> Vec<Observation> {
    let mut groups: IndexMap<Ending, Vec<&Case>> = IndexMap::new();
    let is_optional = |case: &Case| clause.may_go_untested.has(case) || case.for_dns64;
    let (optional, needed): (Vec<_>, Vec<_>) =
        clause.cases.iter().partition(|case| is_optional(case));
    for case in needed.into_iter().chain(optional) {
        let ending = ending(case, grade);
        let stands_alone = is_optional(case) && !groups.contains_key(&ending);
        let ending = match ending {
            Ending::Untested(_, why) if stands_alone => Ending::Untested(State::Unseen, why),
            ending => ending,
        };
        groups.entry(ending).or_default().push(case);
    }
    let has_result = groups
        .keys()
        .any(|ending| !matches!(ending, Ending::Untested(..)));
    let observation = |(ending, cases): (Ending, Vec<&Case>)| {
        let mut observation = in_words(&ending, &cases, grade);
        // A case that may go untested holds no clause back, unless no case has a result.
        if observation.state == State::Unseen && has_result {
            observation.state = State::Pass;
        }
        cases.iter().fold(observation, |observation, case| {
            match CaseSet::FIRST.has(case) {
                true => {
                    let all = subject.exchanges_for(PROTECTION);
                    observation
                        .shown_by(&case.name, all.filter(|one| !is_for_good_name(one, names)))
                }
                false => observation.shown_by(&case.name, subject.exchanges_for(&case.name)),
            }
        })
    };
    groups.into_iter().map(observation).collect()
}

fn ending(case: &Case, grade: &Grade) -> Ending {
    let no_result = |why: &str| Ending::Untested(State::NoResult, why.into());
    let is_forgery = case.role != Role::Valid;
    match (grade.cases.failed.has(case), grade.cases.tried.has(case)) {
        (true, _) if CaseSet::FIRST.has(case) => Ending::FirstDelivered,
        (true, _) if is_forgery => Ending::Delivered,
        (true, _) => Ending::Rejected,
        // The cases are asked only as a kind of client to which the first forgery was refused.
        (_, true) if is_forgery && !(grade.cases.failed & CaseSet::FIRST).is_empty() => {
            no_result("it delivers even the simplest forgery to some clients")
        }
        (_, true) if is_forgery => Ending::Refused,
        (_, true) => Ending::Accepted,
        _ => match (grade.case_report.outcome(case), grade.protection) {
            (Some(CaseOutcome::Untested(Untested::NeedsZone)), _) => Ending::Untested(
                State::NeedsInput,
                format!("public names cannot show that: {NEEDS_ZONE}"),
            ),
            (Some(CaseOutcome::Untested(why)), _) => no_result(&why.to_string()),
            (_, Ok(Protection::Broken)) => no_result("it rejects well signed names too"),
            _ => no_result("it delivers even the simplest forgery"),
        },
    }
}

fn in_words(ending: &Ending, cases: &[&Case], grade: &Grade) -> Observation {
    let names = Vec::from_iter(cases.iter().map(|case| case.name.clone()));
    let count = |one, many| counted(cases.len() as u64, one, many);
    let forgeries = count("kind of forgery", "kinds of forgery");
    let answers = count("kind of valid answer", "kinds of valid answer");
    let listed = named(names.clone());
    let mut causes = Vec::from_iter(grade.diagnoses.iter().filter(|found| match ending {
        Ending::FirstDelivered => {
            found.cause.bears_on_protection() && !EXPLAIN_OTHER_FAULTS.contains(&found.cause)
        }
        _ => found.cases.iter().any(|case| names.contains(case)),
    }));
    let mut observation = match ending {
        Ending::Refused => State::Pass.saying(format!("It refused {forgeries}.")),
        Ending::Accepted => State::Pass.saying(format!("It delivered {answers}.")),
        Ending::FirstDelivered => {
            causes.truncate(1);
            let cause = causes
                .first()
                .map(|found| format!(": {}", found.cause.summary()));
            State::Fail.saying(format!(
                "It delivered the simplest forgery, {listed}{}.",
                cause.unwrap_or_default()
            ))
        }
        Ending::Delivered => State::Fail.saying(format!("It delivered {forgeries}: {listed}.")),
        Ending::Rejected => State::Fail.saying(format!("It rejected {answers}: {listed}.")),
        Ending::Untested(state, why) => {
            let which = if cases.len() > 2 {
                count("case", "cases")
            } else {
                listed
            };
            state.saying(format!("There is no result for {which}, because {why}."))
        }
    };
    for found in causes {
        let cases = Vec::from_iter(
            found
                .cases
                .iter()
                .filter(|case| names.contains(case))
                .cloned(),
        );
        let diagnosis = Diagnosis {
            cases,
            ..found.clone()
        };
        let mut remedy = Remedy::for_cause(&diagnosis, &grade.programs);
        if *ending == Ending::Delivered && !(grade.cases.failed & CaseSet::FIRST).is_empty() {
            remedy.general = format!("That leaves {}. {}", named(diagnosis.cases), remedy.general);
        }
        observation.remedies.push(remedy);
    }
    observation
}
