//! From capture files to DNS messages, as a stream and in bounded memory.
//!
//! `source` unpacks the bytes, and `file` finds out what they are. `pcap` and `pcapng` cut them
//! into frames, and `link`, `network` and `tunnel` unwrap those, with `fragments`, `streams` and
//! `framing` to put the pieces together. `dnstap` needs none of that.
//! Every message passes through `counter`, and then through `pairs` if that is wanted.

mod counter;
mod dnstap;
mod expiring_map;
mod file;
mod fragments;
mod framing;
mod link;
mod message;
mod network;
mod pairs;
mod pcap;
mod pcapng;
mod pipe;
mod source;
mod streams;
#[cfg(test)]
mod tests;
mod tunnel;
mod unopened;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tracing::{debug, warn};

use self::counter::MessageCounter;
pub use self::counter::Totals;
pub use self::message::Message;
pub use self::message::Transaction;
pub use self::message::Transport;
use self::pairs::Pairs;
use self::source::Source;
use crate::dns;
use crate::input::text::{cannot_read, display};

// The captures to read, as every `capture` command takes them.
#[derive(Clone, Default, clap::Args)]
pub struct Input {
    /// Captures in pcap, pcapng or dnstap form, plain or packed with gzip, xz or zstd [default:
    /// standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The port that DNS is on; may be repeated [default: 53]
    #[arg(long = "port", value_name = "PORT", value_delimiter = ',')]
    ports: Vec<u16>,
}

impl Input {
    /// Whether no file was named.
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub fn with_files(mut self, more: &[PathBuf]) -> Self {
        self.files.extend_from_slice(more);
        self
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files
            .iter()
            .map(PathBuf::as_path)
            .chain(self.is_empty().then_some(Path::new("-")))
    }

    /// Each file as an input of its own.
    pub fn each_file(&self) -> impl Iterator<Item = (&Path, Self)> {
        self.paths().map(|path| {
            (
                path,
                Self {
                    files: vec![path.into()],
                    ports: self.ports.clone(),
                },
            )
        })
    }

    /// Visits every message, file after file. The totals that need pairing stay 0.
    pub fn messages(&self, mut visit: impl FnMut(Message) -> Result<()>) -> Result<Totals> {
        // A mistyped name should not wait for the files before it.
        for path in self.paths().filter(|&path| path != Path::new("-")) {
            path.metadata().with_context(|| cannot_read(path))?;
        }
        let ports = if self.ports.is_empty() {
            &[dns::PORT]
        } else {
            &self.ports[..]
        };
        let mut counter = MessageCounter::new(&mut visit);
        for path in self.paths() {
            let name = display(path);
            debug!(file = name, "reading a capture");
            let source = Source::open(path).with_context(|| cannot_read(path))?;
            for warning in file::read(source, path, ports, &mut counter)? {
                warn!("{name}: {warning}");
            }
        }
        Ok(counter.totals)
    }

    /// Visits every message once, with its partner if it has one. An unanswered query comes late.
    pub fn transactions(&self, mut visit: impl FnMut(Transaction) -> Result<()>) -> Result<Totals> {
        let mut unanswered = 0;
        let mut unasked = 0;
        let mut pairs = Pairs::new(|transaction: Transaction| {
            unanswered += u64::from(transaction.response.is_none());
            unasked += u64::from(transaction.query.is_none());
            visit(transaction)
        });
        let totals = self.messages(|message| pairs.add(message))?;
        pairs.finish()?;
        Ok(Totals {
            unanswered,
            unasked,
            ..totals
        })
    }
}
