//! Leaving out the resolvers of those who asked for that.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use futures_util::StreamExt;

use crate::input::excluded::{Excluded, warn_of_empty};
use crate::input::list::{Entries, Entry};
use crate::log::OrLog;

const LOOKUPS_AT_ONCE: usize = 16;

/// The files of `--exclude`.
pub struct ExclusionFiles<'a>(Vec<ExclusionFile<'a>>);

struct ExclusionFile<'a> {
    /// `None` for a pipe, which cannot be read again.
    path: Option<&'a Path>,
    excluded: Excluded,
}

impl<'a> ExclusionFiles<'a> {
    pub fn open(paths: &'a [PathBuf]) -> Result<Self> {
        let read = |path: &'a PathBuf| {
            let excluded = Excluded::read(path)?;
            if excluded.is_empty() {
                warn_of_empty(path);
            }
            let is_file = path.is_file() && !path.starts_with("/dev/stdin");
            let path = is_file.then_some(&**path);
            Ok(ExclusionFile { path, excluded })
        };
        paths.iter().map(read).collect::<Result<_>>().map(Self)
    }

    pub fn read_again(&mut self) -> Result<()> {
        for file in &mut self.0 {
            if let Some(path) = file.path {
                file.excluded = Excluded::read(path)?;
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|file| file.excluded.contains(address))
    }

    /// Leaves out those that the files exclude. A host name is looked up if `may_send`, and is
    /// left out if any of its addresses is excluded.
    pub async fn apply(
        &self,
        entries: impl IntoIterator<Item = Entry>,
        may_send: bool,
    ) -> Result<Entries> {
        let has_any = self.0.iter().any(|file| !file.excluded.is_empty());
        let unless_excluded = async |entry: Entry| {
            let addresses = match entry.resolver.ip() {
                None if may_send && has_any => {
                    let located = entry.resolver.locate().await;
                    let located = located.or_log("cannot locate a resolver");
                    located.iter().flatten().map(SocketAddr::ip).collect()
                }
                address => Vec::from_iter(address),
            };
            let is_excluded = |address| self.contains(address);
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
