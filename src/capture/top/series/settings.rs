//! What a series keeps, and for how long.

use std::path::PathBuf;
use std::time::Duration;

use super::level::Level;

/// Where a series is kept, and for how long.
#[derive(Clone)]
pub struct Settings {
    pub directory: PathBuf,
    pub k: usize,
    pub half_life: Duration,
    /// In place of the usual retention. Without a duration, files stay for ever.
    pub keep: Vec<(Level, Option<Duration>)>,
}

impl Settings {
    pub fn retention(&self, level: Level) -> Option<i64> {
        let chosen = self.keep.iter().rfind(|(named, _)| *named == level);
        chosen.map_or(level.usual_retention(), |(_, keep)| {
            keep.map(|keep| keep.as_secs() as i64)
        })
    }
}
