//! What each resolver was last known to be, which a round's grades are compared with.

use std::collections::HashMap;

use anyhow::Result;

use crate::analysis::diff::State;
use crate::grade::cases::CaseSet;
use crate::grade::checks::problems_in;
use crate::input::Resolver;
use crate::store::{Database, Graded, Run};

/// How many rounds back a resolver's last settled grade is looked for.
pub const BASELINE_ROUNDS: usize = 10;

/// What a round is compared with.
pub struct Baseline {
    /// For each resolver, the last letters that it settled on, and its last protection and access that
    /// were known.
    states: HashMap<Resolver, State>,
    /// Whether only closing and opening count as changes.
    pub requires_closed: bool,
}

impl Baseline {
    pub fn get(&self, resolver: &Resolver) -> Option<&State> {
        self.states.get(resolver)
    }
}

/// `rounds` are those of one watch, oldest first.
pub async fn baseline(
    database: &mut Database,
    rounds: &[Run],
    requires_closed: bool,
) -> Result<Baseline> {
    let mut states: HashMap<Resolver, State> = HashMap::new();
    for round in rounds
        .iter()
        .rev()
        .filter(|round| round.void.is_none())
        .take(BASELINE_ROUNDS)
    {
        let note = |graded: Graded| {
            let earlier = state_of(&graded);
            let state = states.entry(graded.entry.resolver).or_default();
            state.ddd = state.ddd.or(earlier.ddd);
            state.access = state.access.or(earlier.access);
            state.verdict = state
                .known()
                .or(earlier.known())
                .or(state.verdict)
                .or(earlier.verdict);
            // A case or a check that went untested in the later rounds is as it was before them.
            if let Some((later, earlier)) = state.known().zip(earlier.known()) {
                let (cases, untested) = (later.cases(), !(later.cases().tried | CaseSet::FIRST));
                state.verdict = Some(later.with_cases(cases | earlier.cases().within(untested)));
            }
            for (key, is_problem) in earlier.problems {
                if state.problems.iter().all(|(other, _)| *other != key) {
                    state.problems.push((key, is_problem));
                }
            }
            Ok(())
        };
        database.scan_grades(round.id, note).await?;
    }
    Ok(Baseline {
        states,
        requires_closed,
    })
}

pub fn state_of(graded: &Graded) -> State {
    State {
        ddd: graded.summary.ddd,
        verdict: graded.summary.verdict,
        access: graded.access,
        isp: graded.entry.isp.clone(),
        problems: problems_in(graded.summary.checks.as_deref()),
        ..State::default()
    }
}
