//! The busiest objects of the DNS and their traffic, after "DNS Observatory: The Big Picture of the
//! DNS".
//!
//! Each transaction becomes one `Observation`. For each key, that goes to a `Table` of the whole
//! input and, if files are wanted, to a `Series` of minutes.

mod budget;
mod cache;
mod distinct;
mod feature_names;
mod features;
mod name;
mod observation;
pub mod page;
mod series;
mod spread;
mod studies;
mod table;
mod timeline;
mod ttl_changes;
mod view;

use std::time::Duration;

use anyhow::Result;

pub use observation::Key;
pub use series::{Level, Recorder, Settings};
pub use studies::Study;
pub use table::{Object, ObjectRow, Table};
pub use timeline::RateHistory;
pub use view::View;

use super::Transaction;
use observation::Observation;
use ttl_changes::TtlChanges;

/// Feeds each transaction to the table of every key, and to the series if there is one.
pub struct TopTracker {
    seen: Observation,
    tables: Vec<Table>,
    ttl_changes: Option<TtlChanges>,
    pub timeline: RateHistory,
    recorder: Option<Recorder>,
}

impl TopTracker {
    /// Tracks the keys, and whatever else the views need.
    pub fn new(
        keys: &[Key],
        views: &[View],
        k: usize,
        ttl_period: Duration,
        recorder: Option<Recorder>,
    ) -> Self {
        let mut tables: Vec<Table> = Vec::new();
        for key in keys
            .iter()
            .copied()
            .chain(views.iter().filter_map(|view| view.key()))
        {
            if tables.iter().all(|table| table.key != key) {
                tables.push(Table::new(key, k));
            }
        }
        let ttl_changes = views
            .contains(&View::Ttl)
            .then(|| TtlChanges::new(k, ttl_period));
        Self {
            seen: Observation::default(),
            tables,
            ttl_changes,
            timeline: RateHistory::new(),
            recorder,
        }
    }

    pub fn add(&mut self, transaction: &Transaction) -> Result<()> {
        self.seen.read(transaction);
        self.timeline.add(&self.seen);
        self.tables
            .iter_mut()
            .for_each(|table| table.add(&self.seen));
        self.ttl_changes
            .iter_mut()
            .for_each(|changes| changes.add(&self.seen));
        self.recorder
            .as_mut()
            .map_or(Ok(()), |recorder| recorder.add(&self.seen))
    }

    pub fn finish(&mut self) -> Result<()> {
        self.ttl_changes.iter_mut().for_each(TtlChanges::finish);
        self.recorder.take().map_or(Ok(()), Recorder::finish)
    }

    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    pub fn table(&self, key: Key) -> Option<&Table> {
        self.tables.iter().find(|table| table.key == key)
    }
}
