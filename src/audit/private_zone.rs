//! A test zone that no parent delegates. A resolver reaches it by forwarding, and trusts
//! its DS as an anchor.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};
use strum::VariantArray;
use tokio_util::sync::CancellationToken;

use crate::dns::{self, Name};
use crate::grade::program::Program;
use crate::serve::Server;
use crate::zone::{Directory, Settings};

/// Resolvers have rules of their own for `test`, and none for `example` (RFC 6761, section 6.5).
const ZONE: &str = "resurvey.example";
const IF_LOOPBACK: &str = "{if loopback}";

static LINES: LazyLock<HashMap<String, String>> = LazyLock::new(|| {
    toml::from_str(include_str!("../../advice/private-zone.toml")).expect("a test reads the lines")
});

/// The zone's keys, and where it is served.
pub struct PrivateZone {
    directory: Directory,
    server: SocketAddr,
}

/// The key and the title of each syntax that has lines.
pub fn syntaxes() -> impl Iterator<Item = (&'static str, &'static str)> {
    let all = Program::VARIANTS
        .iter()
        .flat_map(|program| program.syntaxes());
    all.copied().filter(|(key, _)| LINES.contains_key(*key))
}

impl PrivateZone {
    /// Makes the keys, unless the directory has them.
    pub fn open(path: &Path, server: SocketAddr) -> Result<Self> {
        ensure!(
            !server.ip().is_unspecified() && server.port() != 0,
            "--listen needs the address and the port at which the resolvers reach this host, and not 0.0.0.0 or ::"
        );
        let zone = dns::parse_name(ZONE)?;
        ensure!(
            !Directory::exists(path) || Directory::open(path)?.zone == zone,
            "{} holds another zone; give --private-zone a directory of its own",
            path.display()
        );
        let directory = Directory::init(path, Settings::new(&zone, vec![server.ip()], None))?;
        Ok(Self { directory, server })
    }

    pub fn name(&self) -> &Name {
        &self.directory.zone
    }

    /// What to add to a resolver's configuration, in one of the [`syntaxes`].
    pub fn lines(&self, syntax: &str) -> Result<String> {
        let ds = self.directory.ds()?;
        let (tag, digest) = (ds.key_tag(), data_encoding::HEXUPPER.encode(ds.digest()));
        let all = LINES
            .get(syntax)
            .context("there are no lines for that program")?
            .split_inclusive('\n');
        let text = String::from_iter(
            all.filter(|line| self.server.ip().is_loopback() || !line.contains(IF_LOOPBACK)),
        );
        let parts = [
            (IF_LOOPBACK, String::new()),
            ("{zone}", ZONE.into()),
            ("{address}", self.server.ip().to_string()),
            ("{port}", self.server.port().to_string()),
            ("{server}", self.server.to_string()),
            ("{ds}", format!("{tag} 8 2 {digest}")),
            ("{tag}", tag.to_string()),
            ("{digest}", digest),
        ];
        Ok(parts
            .iter()
            .fold(text, |text, (mark, part)| text.replace(mark, part)))
    }

    /// The lines for every program, each under its title.
    pub fn all_lines(&self) -> Result<String> {
        let each = syntaxes().map(|(key, title)| {
            Ok(format!(
                "\n{title} (--lines-for {key})\n{}",
                self.lines(key)?
            ))
        });
        each.collect()
    }

    /// Serves the zone for as long as some work takes.
    pub async fn serve_during<T>(self, work: impl Future<Output = T>) -> Result<T> {
        let mut server = Server::bind(self.directory, &[self.server])?;
        server.stand_in_for_upstream();
        let stop = CancellationToken::new();
        let work = async {
            let _stop = stop.clone().drop_guard();
            work.await
        };
        let (served, outcome) = tokio::join!(server.run_unrecorded(stop.clone()), work);
        served.map(|()| outcome)
    }
}
