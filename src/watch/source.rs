//! Which resolvers a round grades.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use futures_util::StreamExt;

use crate::input::excluded::{Excluded, warn_of_empty};
use crate::input::list::{self, Entry, ListFlags};
use crate::input::{AddressSet, Resolver, resolver};
use crate::log::OrLog;
use crate::store::{Database, Graded, Run, RunKind, ScannedResponder};

const LOOKUPS_AT_ONCE: usize = 16;

/// Where a watch gets its resolvers from.
pub enum Source<'a> {
    List(&'a Path, &'a ListFlags),
    Run(Run),
    System,
}

impl Source<'_> {
    pub async fn read(&self, database: &mut Database) -> Result<Vec<Entry>> {
        match self {
            Self::List(path, flags) => Ok(list::read(path, flags)?.0.iter().collect()),
            Self::System => system_entries(),
            Self::Run(run) if run.kind == RunKind::Survey => found_by(database, run).await,
            Self::Run(run) => {
                let mut entries = Vec::new();
                let note = |graded: Graded| {
                    entries.push(graded.entry);
                    Ok(())
                };
                database.scan_grades(run.id, note).await.map(|()| entries)
            }
        }
    }
}

pub fn system_entries() -> Result<Vec<Entry>> {
    let resolvers = resolver::of_system().context("cannot find this system's resolvers")?;
    Ok(resolvers.into_iter().map(Entry::from).collect())
}

/// The resolvers that a survey found at their own address and port.
async fn found_by(database: &mut Database, run: &Run) -> Result<Vec<Entry>> {
    let survey = database.survey(run.id).await?;
    let shards = database.shards(run.id).await?;
    let opted_out = shards.iter().fold(AddressSet::default(), |set, shard| {
        set.union(&shard.settings.excluded)
    });
    let mut entries = Vec::new();
    let note = |row: ScannedResponder| {
        if row.class.is_usable_by_clients() && !opted_out.contains(*row.address.ip()) {
            entries.push(Resolver::from(SocketAddr::V4(row.address)).into());
        }
    };
    database.scan_responders(&survey, note).await?;
    Ok(entries)
}

/// The exclusion files of a watch.
pub struct ExclusionFiles<'a> {
    files: Vec<&'a Path>,
    /// What came from pipes, which cannot be read again.
    piped: Vec<Excluded>,
}

impl<'a> ExclusionFiles<'a> {
    pub fn open(paths: &'a [PathBuf]) -> Result<Self> {
        let mut files = Vec::new();
        let mut piped = Vec::new();
        for path in paths {
            let excluded = Excluded::read(path)?;
            if excluded.is_empty() {
                warn_of_empty(path);
            }
            match path.is_file() && !path.starts_with("/dev/stdin") {
                true => files.push(&**path),
                false => piped.push(excluded),
            }
        }
        Ok(Self { files, piped })
    }

    /// Leaves out those that the files exclude now. A host name is looked up if `may_send`, and is
    /// left out if any of its addresses is excluded.
    pub async fn apply(&self, entries: Vec<Entry>, may_send: bool) -> Result<Vec<Entry>> {
        let read = self.files.iter().map(|file| Excluded::read(file));
        let mut all = read.collect::<Result<Vec<_>>>()?;
        all.extend_from_slice(&self.piped);
        all.retain(|excluded| !excluded.is_empty());
        let unless_excluded = async |entry: Entry| {
            let addresses = match entry.resolver.ip() {
                None if may_send && !all.is_empty() => {
                    let located = entry.resolver.locate().await;
                    let located = located.or_log("cannot locate a resolver");
                    located.iter().flatten().map(SocketAddr::ip).collect()
                }
                address => Vec::from_iter(address),
            };
            let is_excluded = |address| all.iter().any(|excluded| excluded.contains(address));
            (!addresses.into_iter().any(is_excluded)).then_some(entry)
        };
        let checked = futures_util::stream::iter(entries)
            .map(unless_excluded)
            .buffered(LOOKUPS_AT_ONCE);
        let kept: Vec<Entry> = checked.filter_map(std::future::ready).collect().await;
        ensure!(!kept.is_empty(), "there is no resolver to watch");
        Ok(kept)
    }
}
