//! A number of resolvers, with their weight.

use crate::text::share;

/// Some resolvers: how many, and what those of them weigh that have a weight.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Amount {
    pub count: u64,
    pub weighted: u64,
    pub weight: f64,
}

impl Amount {
    pub fn one(weight: Option<f64>) -> Self {
        Self {
            count: 1,
            weighted: weight.is_some().into(),
            weight: weight.unwrap_or(0.0),
        }
    }

    pub fn share_of(self, whole: Self) -> Option<f64> {
        share(self.count as f64, whole.count as f64)
    }

    pub fn weight_share_of(self, whole: Self) -> Option<f64> {
        share(self.weight, whole.weight)
    }

    /// By count and by weight.
    pub fn shares_of(self, whole: Self) -> [Option<f64>; 2] {
        [self.share_of(whole), self.weight_share_of(whole)]
    }
}

impl std::iter::Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        let mut total = Self::default();
        amounts.for_each(|amount| total += amount);
        total
    }
}

impl std::ops::AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        *self = Self {
            count: self.count + other.count,
            weighted: self.weighted + other.weighted,
            weight: self.weight + other.weight,
        };
    }
}
