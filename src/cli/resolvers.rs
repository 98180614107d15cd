//! The resolvers that a command line names.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tracing::{info, warn};

use crate::input::list::{self, Account, Entries, Entry, ListFlags, SelectionFlags};
use crate::input::table::cell;
use crate::input::{Resolver, resolver};
use crate::list::exclusions::ExclusionFiles;
use crate::text::{counted, quoted};

// The resolvers of `grade` and `audit`.
#[derive(clap::Args)]
pub struct ResolverFlags {
    /// Addresses or host names, with or without a port, or URLs with tls://, https://, quic:// or
    /// h3:// [default: this system's resolvers]
    #[arg(value_name = "RESOLVER")]
    pub resolvers: Vec<String>,
    /// A file of resolvers, or - for standard input
    #[arg(long, value_name = "FILE")]
    pub list: Option<PathBuf>,
}

impl ResolverFlags {
    /// If the results are to be stored, each resolver is taken once, with its other columns.
    pub fn read(
        &self,
        flags: &ListFlags,
        selection: &SelectionFlags,
        is_stored: bool,
    ) -> Result<(Entries, Option<Account>)> {
        selection.check(self.list.is_some())?;
        let mut paths = self
            .resolvers
            .iter()
            .map(|name| name.trim_start_matches('@'));
        if let Some(file) = paths.find(|name| cell::is_file_name(name) && Path::new(name).is_file())
        {
            bail!("{} is a file; give it with --list", quoted(file));
        }
        let named = self.resolvers.iter().map(|resolver| resolver.parse());
        let mut named = named.collect::<Result<Vec<Resolver>>>()?;
        if named.is_empty() && self.list.is_none() {
            named = system_resolvers()?;
        }
        let named = named.into_iter().map(Entry::from);
        let mut flags = flags.with(selection);
        flags.carries_other_columns = is_stored;
        let list = self.list.as_ref().map(|path| list::read(path, &flags));
        let (entries, account) = list.transpose()?.unzip();
        if entries.is_none() && !is_stored {
            return Ok((named.collect(), None));
        }
        // One that is named twice would count twice in every share.
        let mut entries = entries.unwrap_or_default();
        for entry in named {
            entries.insert(&entry);
        }
        Ok((entries, account))
    }
}

/// Leaves out the resolvers that the files exclude, and says how many.
pub async fn without_excluded(
    entries: Entries,
    files: &ExclusionFiles<'_>,
    may_send: bool,
) -> Result<Entries> {
    if files.is_empty() {
        return Ok(entries);
    }
    let kept = files.apply(entries.iter(), may_send).await?;
    let excluded = counted((entries.len() - kept.len()) as u64, "resolver", "resolvers");
    info!("--exclude leaves out {excluded}.");
    Ok(kept)
}

fn system_resolvers() -> Result<Vec<Resolver>> {
    let resolvers =
        resolver::of_system().context("cannot find this system's resolvers; name one")?;
    for address in resolvers
        .iter()
        .filter_map(Resolver::ip)
        .filter(IpAddr::is_loopback)
    {
        match address.to_string().as_str() {
            "127.0.0.53" | "127.0.0.54" => warn!(
                "{address} is the local stub of systemd-resolved, so this grades the stub. `resolvectl dns` lists the resolvers behind it."
            ),
            _ => warn!(
                "{address} is on this host. If it is a local stub, this grades the stub, and not the resolvers behind it."
            ),
        }
    }
    Ok(resolvers)
}
