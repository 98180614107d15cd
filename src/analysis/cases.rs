//! How many resolvers tried each case, and how many failed it.

use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::amount::Amount;
use super::figure::Figure;
use crate::grade::cases::{CaseResults, CaseSet};
use crate::zone::cases::Case;

/// The resolvers of one run, by their results of the cases.
#[derive(Default)]
pub struct CaseCounts(HashMap<CaseResults, Amount, RandomState>);

impl CaseCounts {
    pub fn add(&mut self, results: CaseResults, amount: Amount) {
        *self.0.entry(results).or_default() += amount;
    }

    /// The cases that any resolver tried, and those that any failed.
    pub fn all(&self) -> CaseResults {
        self.0
            .keys()
            .fold(CaseResults::default(), |all, &one| all | one)
    }

    /// The forgeries that were tried on any resolver that refused the first.
    pub fn forgeries_faced(&self) -> CaseSet {
        (self.0.keys()).fold(CaseSet::default(), |all, one| all | one.forgeries_faced())
    }

    /// The resolvers that failed a case, and those on which it was tried.
    pub fn amounts(&self, case: &Case) -> [Amount; 2] {
        let having = |part: fn(&CaseResults) -> CaseSet| {
            let found = self.0.iter().filter(|(results, _)| part(results).has(case));
            found.map(|(_, &amount)| amount).sum()
        };
        [
            having(|results| results.failed),
            having(|results| results.tried),
        ]
    }

    /// For the forgeries and for the valid answers: those that failed each case, as a share of
    /// those on which it was tried.
    pub fn figures_by_kind(&self) -> [Vec<Figure>; 2] {
        let all = self.all();
        [all.forgeries_tried(), all.tried & !all.forgeries_tried()].map(|cases| self.figures(cases))
    }

    fn figures(&self, cases: CaseSet) -> Vec<Figure> {
        let figure = |case: &Case| {
            let [failed, tried] = self.amounts(case);
            let of = ("those on which it was tried", tried.count);
            Figure {
                weight_share: failed.weight_share_of(tried),
                ..Figure::new(&case.name, &case.name, Some(failed.count), of)
            }
        };
        cases.iter().map(figure).collect()
    }
}
