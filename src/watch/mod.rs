//! Grading a list again and again, and telling real changes from noise.

mod announcer;
mod baseline;
mod control_query;
pub mod endpoint;
mod hook;
mod metrics;
pub mod source;
mod watcher;

use std::rc::Rc;

use futures_util::StreamExt;
use tracing::debug;

use self::baseline::Baseline;
use self::baseline::state_of;
use crate::analysis::diff::{Change, Key, State};
use crate::dns::Name;
use crate::grade::Verdict;
use crate::input::list::Entry;
use crate::list::ListGrader;
use crate::store::Graded;
pub use announcer::Announcer;
pub use watcher::{RoundOutcome, Watcher};

/// The result of grading a list once.
pub struct Round {
    pub grades: Vec<Graded>,
    pub changes: Vec<Change>,
    /// Why the grades say nothing about the resolvers.
    pub void: Option<String>,
}

impl Round {
    pub fn void(reason: String) -> Self {
        Self {
            grades: Vec::new(),
            changes: Vec::new(),
            void: Some(reason),
        }
    }

    pub async fn make(
        grader: &ListGrader,
        zone: Option<&Name>,
        entries: Vec<Entry>,
        baseline: &Baseline,
    ) -> Self {
        debug!(resolvers = entries.len(), "starting a round");
        let mut grades: Vec<Graded> = grader
            .grade_all(entries)
            .map(|(graded, _)| graded)
            .collect()
            .await;
        // The first look catches an outage that ends before the changes are confirmed, and the
        // second one that begins.
        let mut void = control_query::outage(grader, zone, &grades, baseline).await;
        if void.is_none() && confirm(grader, &mut grades, baseline).await {
            void = control_query::outage(grader, zone, &grades, baseline).await;
        }
        let changes = grades
            .iter()
            .filter(|_| void.is_none())
            .filter_map(|graded| change(graded, baseline))
            .collect();
        Self {
            grades,
            changes,
            void,
        }
    }
}

/// A change of protection, causes, cases or descriptor, or a check that has gone bad. Letters that
/// change without these are not worth waking anyone.
fn change(graded: &Graded, baseline: &Baseline) -> Option<Change> {
    let before = baseline.get(&graded.entry.resolver)?;
    change_between(
        graded,
        before.clone(),
        state_of(graded),
        baseline.requires_closed,
    )
}

fn change_between(
    graded: &Graded,
    before: State,
    after: State,
    requires_closed: bool,
) -> Option<Change> {
    let ddds = before.ddd.zip(after.ddd);
    let is_news = requires_closed
        || before.protection_change(&after).is_some()
        || before.checks_gone_bad(&after).next().is_some()
        || ddds.is_some_and(|(before, after)| before.descriptor() != after.descriptor());
    let key = Key {
        resolver: graded.entry.resolver.clone(),
        vantage: graded.vantage_name().map(Box::from),
    };
    Change::between(
        &key,
        Some(Rc::new(before)),
        Some(Rc::new(after)),
        requires_closed,
    )
    .filter(|_| is_news)
}

/// Grades again those that seem to have changed, and returns whether there were any.
async fn confirm(grader: &ListGrader, grades: &mut [Graded], baseline: &Baseline) -> bool {
    let changed: Vec<&mut Graded> = grades
        .iter_mut()
        .filter(|graded| change(graded, baseline).is_some())
        .collect();
    let entries: Vec<Entry> = changed.iter().map(|graded| graded.entry.clone()).collect();
    debug!(
        resolvers = entries.len(),
        "grading again those that seem to have changed"
    );
    let seconds: Vec<Graded> = grader
        .grade_all(entries)
        .map(|(graded, _)| graded)
        .collect()
        .await;
    let any = !changed.is_empty();
    for (first, second) in changed.into_iter().zip(seconds) {
        // The second grade holds unless it is a third opinion, which leaves the resolver unstable.
        let is_third_opinion = change(&second, baseline).is_some()
            && change_between(
                &second,
                state_of(first),
                state_of(&second),
                baseline.requires_closed,
            )
            .is_some();
        if !is_third_opinion {
            *first = second;
            continue;
        }
        let verdicts = Vec::from_iter(
            first
                .summary
                .verdict
                .into_iter()
                .chain(second.summary.verdict),
        );
        let results = first
            .summary
            .ddd
            .into_iter()
            .chain(second.summary.ddd)
            .collect();
        *first = second.with_results(results);
        first.summary.verdict = Verdict::of_repeats(&verdicts);
    }
    any
}
