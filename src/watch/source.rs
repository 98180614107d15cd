//! Which resolvers a round grades.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result};

use crate::input::list::{self, Entry, ListFlags};
use crate::input::{AddressSet, Resolver, resolver};
use crate::store::{Database, Graded, Run, RunKind, ScannedResponder};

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
