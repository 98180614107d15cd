//! Time series in a directory: a file for each key and minute, and their means over longer periods.

mod archive;
mod combine;
mod file;
mod jumps;
mod level;
mod minutes;
mod settings;

use std::fs::{File, TryLockError};

use anyhow::{Context, Result, bail};

pub use level::Level;

pub use self::settings::Settings;
use super::observation::{Key, Observation};
use crate::input::text::display;
use crate::log::OrLog;
use crate::text::counted;
use jumps::TimeJumpFilter;
use minutes::Minutes;
use tracing::{debug, warn};

/// Writes the series of every key. It locks the directory while it lives.
pub struct Recorder {
    series: Vec<Minutes>,
    jumps: TimeJumpFilter,
    /// The locked directory, where the system can lock one.
    _lock: Option<File>,
}

impl Recorder {
    pub fn open(keys: &[Key], settings: &Settings) -> Result<Self> {
        let directory = &settings.directory;
        std::fs::create_dir_all(directory)
            .with_context(|| format!("cannot make the directory {}", display(directory)))?;
        let lock = File::open(directory).or_log("cannot open the directory to lock it");
        match lock.as_ref().map(File::try_lock) {
            Some(Err(TryLockError::WouldBlock)) => {
                bail!("another run is writing to {}", display(directory))
            }
            Some(Err(TryLockError::Error(error))) => debug!(%error, "cannot lock the directory"),
            Some(Ok(())) | None => {}
        }
        let series: Vec<_> = keys
            .iter()
            .map(|&key| Minutes::open(key, settings))
            .collect::<Result<_>>()?;
        let jumps = TimeJumpFilter::after(series.iter().filter_map(Minutes::recorded_until).max());
        Ok(Self {
            series,
            jumps,
            _lock: lock,
        })
    }

    pub(super) fn add(&mut self, seen: &Observation) -> Result<()> {
        self.jumps.add(seen, |seen| record(&mut self.series, seen))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.jumps.finish(|seen| record(&mut self.series, seen))?;
        if self.jumps.strays > 0 {
            warn!(
                "the files leave out {} whose time is far ahead of the traffic around it",
                counted(self.jumps.strays, "transaction", "transactions")
            );
        }
        for series in &mut self.series {
            series.finish()?;
            if series.left_out > 0 {
                warn!(
                    "the files of {} leave out {}, because the series had passed their time. \
                     Give each capture once, and the oldest first.",
                    series.key,
                    counted(series.left_out, "transaction", "transactions")
                );
            }
        }
        Ok(())
    }
}

fn record(series: &mut [Minutes], seen: &Observation) -> Result<()> {
    series.iter_mut().try_for_each(|series| series.add(seen))
}
