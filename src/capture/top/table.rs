//! The top objects of the whole input. Nothing decays here, so that counts have a firm bound.

use std::cmp::Reverse;

use super::budget::MemoryBudget;
use super::cache::Cache;
use super::feature_names::Counter;
use super::features::{self, Features, Rounded, Values};
use super::observation::{Key, Observation};
use crate::output::{Columns, columns};

/// The top objects of one key, such as servers or domains.
pub struct Table {
    pub key: Key,
    /// The transactions that have this key, whether or not their object is kept.
    pub transactions: u64,
    cache: Cache<Object>,
    budget: MemoryBudget,
}

/// One tracked server, name or other value of a key.
#[derive(Default)]
pub struct Object {
    pub name: Box<str>,
    /// The most hits that it can have had before it came in, which the features lack.
    pub error: u64,
    pub features: Features,
}

impl Table {
    pub fn new(key: Key, k: usize) -> Self {
        Self {
            key,
            transactions: 0,
            cache: Cache::new(k),
            budget: MemoryBudget::for_objects(k),
        }
    }

    pub fn add(&mut self, seen: &Observation) {
        let Some(hash) = seen.object(self.key) else {
            return;
        };
        self.transactions += 1;
        let object = self.cache.hit(hash, 1.0, |object, arrival| {
            object.name = seen.object_name(self.key);
            object.error = arrival.most_missed;
            arrival
                .evicted
                .iter()
                .for_each(|(_, evicted)| self.budget.give_back(&evicted.features.share));
        });
        if let Some(object) = object {
            object
                .features
                .add(seen, &mut self.budget, self.transactions);
        }
    }

    pub fn is_exact(&self) -> bool {
        self.cache.holds_all()
    }

    /// The busiest first.
    pub fn ranked(&self) -> Vec<&Object> {
        let mut objects: Vec<_> = self.cache.values().collect();
        objects.sort_by_cached_key(|&object| (Reverse(object.hits()), &object.name));
        objects
    }

    pub fn share(&self, hits: u64) -> Option<f64> {
        crate::text::share(hits as f64, self.transactions as f64)
    }
}

/// An object with all its features, as `capture top` writes it.
pub struct ObjectRow<'a> {
    by: Key,
    object: &'a Object,
    features: Values,
}

impl<'a> ObjectRow<'a> {
    pub fn new(by: Key, object: &'a Object) -> Self {
        Self {
            by,
            object,
            features: object.features.values(),
        }
    }

    pub fn columns() -> Columns<Self> {
        // The first feature is `hits`.
        let names = features::columns().into_iter().enumerate().skip(1);
        let features = names
            .map(|(index, name)| columns! { row: Self; name => Rounded(row.features[index]), });
        columns! { row: Self;
            "by" => <&str>::from(row.by),
            "key" => &*row.object.name,
            "hits" => row.object.hits(),
            "error" => row.object.error,
            "coarse" => row.object.features.share.was_refused,
            ..features.collect(),
        }
    }
}

impl Object {
    pub fn hits(&self) -> u64 {
        self.features.count(Counter::Hits)
    }
}
