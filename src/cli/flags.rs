//! Flags that several commands share, and the parsers of their values.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::analysis::run_reader::ReportInputs;
use crate::dns::Source;
use crate::input::holders::HolderTable;
use crate::input::list::{ListFlags, Weights};
use crate::output::Format;
use crate::store::{Database, Location, Run, RunId};

pub const DEFAULT_RATE: u64 = 1000;
pub const DEFAULT_DATABASE: &str = "resurvey.db";

// `--db`, for the commands that store or read runs.
#[derive(clap::Args)]
pub struct DatabaseFlag {
    /// A SQLite path or a postgres:// URL
    #[arg(
        long,
        env = "RESURVEY_DB",
        hide_env_values = true,
        default_value = DEFAULT_DATABASE
    )]
    db: String,
}

impl DatabaseFlag {
    /// Parsed here and not by clap, whose errors would repeat a password.
    pub fn location(&self) -> Result<Location> {
        self.db.parse()
    }

    pub async fn open(&self) -> Result<Database> {
        Database::open(&self.location()?).await
    }

    pub async fn create(&self) -> Result<Database> {
        Database::create(&self.location()?).await
    }

    /// The flag as a later command needs it, if it does.
    pub fn repeated(&self) -> Result<String> {
        Ok(match self.location()?.to_string() {
            default if default == DEFAULT_DATABASE => String::new(),
            other => format!(" --db {other}"),
        })
    }
}

// Which stored run a command reads.
#[derive(clap::Args)]
pub struct RunFlags {
    #[command(flatten)]
    pub database: DatabaseFlag,
    /// The run's number [default: the latest]
    #[arg(long, value_name = "N")]
    run: Option<RunId>,
}

impl RunFlags {
    pub fn is_given(&self) -> bool {
        self.run.is_some()
    }

    pub async fn open(&self) -> Result<(Database, Run)> {
        let mut database = self.database.open().await?;
        let run = database.run(self.run).await?;
        Ok((database, run))
    }
}

// `--format`, for the commands that print rows.
#[derive(clap::Args)]
pub struct FormatFlag {
    /// How to write the results
    #[arg(long, value_enum, default_value = "text")]
    pub format: Format,
}

// Whether the extended checks run.
#[derive(clap::Args)]
pub struct ExtendedFlags {
    /// Also run the checks that the 13 tests lack: algorithms, root keys, privacy, software and
    /// more
    #[arg(long)]
    extended: bool,
    /// Ask whether this root key is trusted; may be repeated, the newest last [default: 20326 and
    /// 38696]
    #[arg(long, value_name = "TAG", value_delimiter = ',', requires = "extended")]
    root_key_tag: Vec<u16>,
}

impl ExtendedFlags {
    /// The root key tags, if the checks are wanted.
    pub fn wanted(&self) -> Option<Vec<u16>> {
        self.extended.then(|| {
            if self.root_key_tag.is_empty() {
                crate::grade::checks::ROOT_KEY_TAGS.into()
            } else {
                self.root_key_tag.clone()
            }
        })
    }
}

// Where packets leave from.
#[derive(clap::Args)]
pub struct SourceFlags {
    /// Send from this address of this host
    #[arg(long, value_name = "ADDRESS")]
    source_address: Option<IpAddr>,
    /// Send through this network interface
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
}

impl SourceFlags {
    /// `before` with the given flags applied.
    pub fn adjust(&self, before: Source) -> Source {
        Source {
            address: self.source_address.or(before.address),
            interface: self.interface.clone().or(before.interface),
        }
    }
}

// `--asn`, the table of AS holders.
#[derive(clap::Args)]
pub struct AsnFlag {
    /// A table of prefixes with their AS, organisation and country, to tell who owns each address
    #[arg(long, value_name = "FILE")]
    pub asn: Option<PathBuf>,
}

impl AsnFlag {
    pub fn read(&self) -> Result<Option<HolderTable>> {
        self.asn.as_deref().map(HolderTable::read).transpose()
    }
}

// The files that make a `ReportInputs`.
#[derive(clap::Args)]
pub struct ReportInputFlags {
    /// Addresses and their query volumes, or ISPs and their subscribers, in place of the list's
    /// weights
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    #[command(flatten)]
    holders: AsnFlag,
    #[command(flatten)]
    pub list_flags: ListFlags,
}

impl ReportInputFlags {
    pub fn read(&self) -> Result<ReportInputs> {
        let weights = self
            .weights
            .as_deref()
            .map(|file| Weights::read(file, &self.list_flags))
            .transpose()?;
        let mut inputs = ReportInputs {
            holders: self.holders.read()?,
            ..ReportInputs::default()
        };
        weights
            .iter()
            .for_each(|weights| inputs.isp_names.add_weights(&weights.isps));
        Ok(ReportInputs { weights, ..inputs })
    }
}

/// `40000`, `40,000`, `40k` or `1.5M`.
pub fn parse_rate(text: &str) -> Result<u64> {
    let rate = parse_amount(text).filter(|rate| (1.0..=1e9).contains(rate));
    Ok(rate.context("a rate is from 1 to 1000M a second")?.round() as u64)
}

/// Bits a second, as in `500k`, `10M`, `1G` or `10Mbit`.
pub fn parse_bandwidth(text: &str) -> Result<u64> {
    let units = ["bit/s", "bit", "bps"];
    let amount = units
        .iter()
        .find_map(|unit| text.strip_suffix(unit))
        .unwrap_or(text);
    let bits = parse_amount(&amount.replace('m', "M")).filter(|bits| (1e3..=1e12).contains(bits));
    Ok(bits.context("a bandwidth is from 1k to 1000G bits a second, as in 10M")? as u64)
}

fn parse_amount(text: &str) -> Option<f64> {
    let (number, factor) = match text.split_at_checked(text.len().saturating_sub(1)) {
        Some((number, "k" | "K")) => (number, 1e3),
        Some((number, "M")) => (number, 1e6),
        Some((number, "g" | "G")) => (number, 1e9),
        _ => (text, 1.0),
    };
    let is_grouped = number.split(',').skip(1).all(|group| group.len() == 3);
    let number: f64 = number.replace([',', '_'], "").parse().ok()?;
    is_grouped.then_some(number * factor)
}

/// Seconds, or a number with `ms`, `s`, `m`, `h`, `d` or `w`, or several of those, as in `1h30m`.
pub fn parse_duration(text: &str) -> Result<Duration> {
    const HINT: &str = "a duration is a number of seconds, or a number with ms, s, m, h, d or w";
    let mut rest = text.trim();
    let mut seconds = 0.0;
    ensure!(!rest.is_empty(), HINT);
    while !rest.is_empty() {
        let (number, tail) = rest.split_at(rest.find(char::is_alphabetic).unwrap_or(rest.len()));
        let (unit, tail) = tail.split_at(
            tail.find(|next: char| !next.is_alphabetic())
                .unwrap_or(tail.len()),
        );
        let units = [
            ("", 1.0),
            ("ms", 0.001),
            ("s", 1.0),
            ("m", 60.0),
            ("min", 60.0),
            ("h", 3600.0),
            ("d", 86_400.0),
            ("w", 604_800.0),
        ];
        let (_, factor) = units
            .into_iter()
            .find(|(name, _)| *name == unit)
            .context(HINT)?;
        seconds += number
            .trim()
            .parse::<f64>()
            .ok()
            .filter(|number| *number >= 0.0)
            .context(HINT)?
            * factor;
        rest = tail;
    }
    ensure!(
        seconds <= 100.0 * 365.0 * 86_400.0,
        "that is over a hundred years"
    );
    Ok(Duration::from_secs_f64(seconds))
}

pub fn parse_timeout(text: &str) -> Result<Duration> {
    Some(parse_duration(text)?)
        .filter(|timeout| (0.01..=60.0).contains(&timeout.as_secs_f64()))
        .context("a timeout is from 10 ms to 60 s")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_and_durations_take_units() {
        assert_eq!(
            ["10", "40,000", "1.5M", "2k"].map(|text| parse_rate(text).unwrap()),
            [10, 40_000, 1_500_000, 2000]
        );
        assert!(
            ["0", "-1", "", "k", "1,5k", "nan", "é"]
                .iter()
                .all(|text| parse_rate(text).is_err())
        );
        assert_eq!(
            ["0.5", "250ms", "1h30m", "1w"].map(|text| parse_duration(text).unwrap().as_millis()),
            [500, 250, 5_400_000, 604_800_000]
        );
        assert!(
            ["", "-1", "h", "1y", "1e99", "inf"]
                .iter()
                .all(|text| parse_duration(text).is_err())
        );
    }
}
