//! Leaving out the resolvers of those who asked for that.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use futures_util::StreamExt;

use crate::input::excluded::{Excluded, warn_of_empty};
use crate::input::list::{Entries, Entry};
use crate::log::OrLog;

const LOOKUPS_AT_ONCE: usize = 16;

/// The files of `--exclude`.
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
    pub async fn apply(
        &self,
        entries: impl IntoIterator<Item = Entry>,
        may_send: bool,
    ) -> Result<Entries> {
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
        let kept: Entries = checked.filter_map(std::future::ready).collect().await;
        ensure!(kept.len() > 0, "there is no resolver to grade");
        Ok(kept)
    }
}
