use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use tracing::warn;

use crate::capture::Input;
use crate::capture::ithi::metrics::{self, Metric, Value};
use crate::capture::ithi::{Addresses, Extractor, Labels, Registries, Settings, Summary};
use crate::cli::destination::{Destination, stdout_beside};
use crate::cli::flags::FormatFlag;
use crate::cli::status::Status;
use crate::input::text::display;
use crate::output::{Format, Rows, columns};
use crate::text::{grouped, percent};

const CAPTURES: &str = "Reading captures";

/// Compute ICANN's health metrics: root overhead, leaked names, and the use of protocol parameters
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey capture ithi -p monday.pcap -o monday.csv
  resurvey capture ithi -s monday.csv tuesday.csv -o week.csv -m metrics.csv
  resurvey capture ithi -s week.csv -d 'RR Type:dns-parameters-4.csv'")]
pub struct Ithi {
    #[command(flatten)]
    input: Input,
    /// Captures, the same as FILE
    #[arg(short, long, value_name = "FILE", num_args = 1..)]
    pcap: Vec<PathBuf>,
    /// Summaries to add up
    #[arg(short, long, value_name = "FILE", num_args = 1..)]
    summary: Vec<PathBuf>,
    /// Write the summary of it all here
    #[arg(short, long, value_name = "FILE")]
    output: Option<Destination>,
    /// Write the metrics here, as ithitools does
    #[arg(short, long, value_name = "FILE")]
    metrics: Option<Destination>,
    /// The date in that file [default: the captures' last day, or today]
    #[arg(long, value_name = "YYYY-MM-DD")]
    date: Option<Date>,
    /// Replace a built-in registry with IANA's CSV file; may be repeated
    #[arg(short = 'd', long, value_name = "TABLE:FILE")]
    registry: Vec<String>,
    /// Replace the built-in special-use names
    #[arg(short = 'u', long, value_name = "FILE")]
    special_use: Option<PathBuf>,
    /// Replace the built-in TLDs
    #[arg(short, long, value_name = "FILE")]
    tlds: Option<PathBuf>,
    #[command(flatten)]
    printing: FormatFlag,
    /// Replace the built-in root server addresses, with a list or root hints
    #[arg(short, long, value_name = "FILE", help_heading = CAPTURES)]
    roots: Option<PathBuf>,
    /// Ignore traffic to or from the addresses in this file
    #[arg(short = 'x', long, value_name = "FILE", help_heading = CAPTURES)]
    exclude: Option<PathBuf>,
    /// Count only the first queries of a client that sends many
    #[arg(short, long, help_heading = CAPTURES)]
    filter: bool,
    /// How many queries of each client --filter counts
    #[arg(long, value_name = "N", default_value_t = 128, requires = "filter", help_heading = CAPTURES)]
    filter_after: u64,
    /// Exempt traffic to or from the addresses in this file from --filter
    #[arg(short, long, value_name = "FILE", help_heading = CAPTURES)]
    allow: Option<PathBuf>,
    /// How many undelegated strings the summary spells out
    #[arg(short = 'n', long, value_name = "N", default_value_t = 128, help_heading = CAPTURES)]
    strings: usize,
}

impl Ithi {
    pub fn run(self) -> Result<Status> {
        let input = self.input.clone().with_files(&self.pcap);
        let special_use = read_or(&self.special_use, Labels::read, Labels::special_use)?;
        let tlds = read_or(&self.tlds, Labels::read, Labels::tlds)?;
        let mut registries = Registries::default();
        self.registry
            .iter()
            .try_for_each(|definition| registries.replace(definition))?;

        let mut summary = Summary::default();
        let mut latest = None;
        for path in &self.summary {
            summary
                .merge(Summary::read(path)?)
                .with_context(|| display(path))?;
        }
        if !input.is_empty() || self.summary.is_empty() {
            let mut extractor = Extractor::new(self.settings(&tlds, &special_use)?);
            input.transactions(|transaction| {
                extractor.add(&transaction);
                Ok(())
            })?;
            latest = extractor
                .latest
                .and_then(|time| Timestamp::from_microsecond(time.try_into().ok()?).ok());
            summary.merge(extractor.finish())?;
        } else if self.filter
            || [&self.roots, &self.exclude, &self.allow]
                .iter()
                .any(|file| file.is_some())
        {
            warn!("-r, -x, -f and -a act only on captures, and none was given");
        }

        let metrics = metrics::compute(&summary, &registries, &tlds, &special_use);
        let date = self.date.unwrap_or_else(|| {
            TimeZone::UTC
                .to_datetime(latest.unwrap_or_else(Timestamp::now))
                .date()
        });
        // The summary comes last. After a failure the command can then be run again, and adds
        // nothing twice.
        if let Some(file) = &self.metrics {
            file.replace(&metrics::to_csv(&metrics, date))?;
        }
        if let Some(file) = &self.output {
            file.replace(&summary.to_csv())?;
        }
        let mut out = stdout_beside(self.output.iter().chain(&self.metrics));
        print(&mut out, &metrics, self.printing.format)?;
        for (name, cause) in [
            (
                "M3.1",
                "No M3: no root server answered. --roots gives their addresses, if they are not the usual ones.",
            ),
            ("M4.1", "No M4: no query asked a resolver for recursion."),
        ] {
            if !metrics.iter().any(|metric| metric.name == name) {
                warn!("{cause}");
            }
        }
        Ok(Status::Done)
    }

    fn settings<'a>(&self, tlds: &'a Labels, special_use: &'a Labels) -> Result<Settings<'a>> {
        let roots = read_or(&self.roots, Addresses::read, Addresses::root_servers)?;
        ensure!(!roots.is_empty(), "the file of --roots lists no address");
        Ok(Settings {
            roots,
            excluded: read_or(&self.exclude, Addresses::read, Addresses::default)?,
            allowed: read_or(&self.allow, Addresses::read, Addresses::default)?,
            most_per_client: self.filter.then_some(self.filter_after),
            most_strings: self.strings,
            tlds,
            special_use,
        })
    }
}

fn read_or<T>(
    path: &Option<PathBuf>,
    read: fn(&Path) -> Result<T>,
    built_in: fn() -> T,
) -> Result<T> {
    path.as_deref().map_or_else(|| Ok(built_in()), read)
}

fn print(out: &mut dyn Write, metrics: &[Metric], format: Format) -> Result<()> {
    let columns = columns! { metric: Metric;
        "metric" => &*metric.name,
        "key" => metric.key.as_deref(),
        "value" => match (metric.value, format) {
            (Value::Share(share), Format::Text) => serde_json::Value::from(percent(share)),
            (Value::Count(count), Format::Text) => grouped(count).into(),
            (Value::Share(share), _) => share.into(),
            (Value::Count(count), _) => count.into(),
        },
        "meaning" => &*metric.meaning,
    };
    let mut rows = Rows::new(out, format, columns)?;
    metrics.iter().try_for_each(|metric| rows.write(metric))?;
    Ok(rows.finish()?)
}
