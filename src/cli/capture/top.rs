use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use tracing::warn;

use crate::capture::Input;
use crate::capture::top::{
    self, Key, Level, ObjectRow, Recorder, Settings, Study, TopTracker, View,
};
use crate::cli::destination::{parse_directory, stdout_beside};
use crate::cli::flags::{AsnFlag, FormatFlag, parse_duration};
use crate::cli::page::PageFlags;
use crate::cli::status::Status;
use crate::output::{Format, Rows};
use crate::text::grouped;

const TEXT_ROWS: usize = 20;
const TEXT_COLUMNS: [&str; 12] = [
    "by",
    "key",
    "hits",
    "error",
    "ok",
    "nxd",
    "unans",
    "srvips",
    "srcips",
    "qnamesa",
    "ttl_1",
    "resp_delays_q2",
];

/// List the busiest servers, domains and types, with the features of their traffic
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey capture top monday.pcap --key srvip,esld
  resurvey capture top monday.pcap --view qmin
  resurvey capture top monday.pcap --out series --html top.html")]
pub struct Top {
    #[command(flatten)]
    input: Input,
    /// What to count by; may be repeated
    #[arg(
        long = "key",
        value_name = "KEY",
        value_enum,
        value_delimiter = ',',
        default_value = "srvip"
    )]
    keys: Vec<Key>,
    /// How many objects to track for each key, which sets the memory
    #[arg(short, long, value_name = "N", default_value_t = 100_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    k: u32,
    /// How many rows to print for each key [default: 20 as text, otherwise all]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print a study in place of the objects
    #[arg(long, value_enum, requires_if("as", "asn"))]
    view: Option<View>,
    /// The periods between which TTLs are compared
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = parse_seconds)]
    ttl_period: Duration,
    /// Also write a file for each key and minute here, and their means over longer periods
    #[arg(long, value_name = "DIR", value_parser = parse_directory())]
    out: Option<PathBuf>,
    /// How long files stay, or `forever`; may be repeated [default:
    /// minute=1d,10min=7d,hour=90d,day=730d]
    #[arg(long, value_name = "LEVEL=DURATION", value_delimiter = ',', value_parser = parse_keep, requires = "out")]
    keep: Vec<(Level, Option<Duration>)>,
    /// How fast the rates decay that decide which objects are in the files
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = parse_seconds, requires = "out")]
    half_life: Duration,
    #[command(flatten)]
    holders: AsnFlag,
    #[command(flatten)]
    page: PageFlags,
    #[command(flatten)]
    output: FormatFlag,
}

impl Top {
    pub fn run(mut self) -> Result<Status> {
        let mut given = std::collections::HashSet::new();
        self.keys.retain(|&key| given.insert(key as usize));
        let k = self.k as usize;
        let holders = self.holders.read()?;
        let settings = |directory| Settings {
            directory,
            k,
            half_life: self.half_life,
            keep: self.keep.clone(),
        };
        let recorder = self
            .out
            .clone()
            .map(|out| Recorder::open(&self.keys, &settings(out)))
            .transpose()?;
        let views = if self.page.html.is_some() {
            View::value_variants()
        } else {
            self.view.as_slice()
        };
        let mut tracker = TopTracker::new(&self.keys, views, k, self.ttl_period, recorder);

        // What was read before a bad file still belongs in the series.
        let read = self
            .input
            .transactions(|transaction| tracker.add(&transaction));
        let finished = tracker.finish();
        read.and(finished)?;

        for table in tracker.tables().iter().filter(|table| !table.is_exact()) {
            warn!(
                "{} has over {} objects, so each may have up to `error` more hits",
                table.key,
                grouped(k as u64)
            );
        }
        if let Some(file) = &self.page.html {
            file.replace(&top::page::render(
                &tracker,
                holders.as_ref(),
                self.page.anonymise,
            )?)?;
        }
        let is_text = self.output.format == Format::Text;
        let limit = self
            .limit
            .unwrap_or(if is_text { TEXT_ROWS } else { usize::MAX });
        let mut out = stdout_beside(&self.page.html);
        if let Some(view) = self.view {
            let Study { columns, rows } = view.study(&tracker, holders.as_ref());
            Rows::new(&mut out, self.output.format, columns)?
                .write_all(rows.into_iter().take(limit))?;
            return Ok(Status::Done);
        }
        let tables = self.keys.iter().filter_map(|&key| tracker.table(key));
        let rows = tables.flat_map(|table| {
            table
                .ranked()
                .into_iter()
                .take(limit)
                .map(|object| ObjectRow::new(table.key, object))
        });
        let writer = Rows::new(&mut out, self.output.format, ObjectRow::columns())?;
        writer.with_text_columns(&TEXT_COLUMNS)?.write_all(rows)?;
        Ok(Status::Done)
    }
}

fn parse_seconds(text: &str) -> Result<Duration> {
    let duration = parse_duration(text)?;
    ensure!(duration.as_secs() > 0, "it must be at least a second");
    Ok(duration)
}

fn parse_keep(text: &str) -> Result<(Level, Option<Duration>)> {
    const HINT: &str =
        "write minute, 10min, hour, day, month or year, then = and a duration or `forever`";
    let (level, keep) = text.split_once('=').context(HINT)?;
    Ok((
        level.parse().ok().context(HINT)?,
        (keep != "forever")
            .then(|| parse_duration(keep))
            .transpose()?,
    ))
}
