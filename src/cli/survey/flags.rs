//! The survey's flags, and the settings that they make.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::NonEmptyStringValueParser;
use siphasher::sip::SipHasher13;
use tracing::warn;

use crate::cli::doctor::ZoneLocationFlags;
use crate::cli::flags::{
    AsnFlag, DEFAULT_RATE, DatabaseFlag, ExtendedFlags, FormatFlag, SourceFlags, parse_bandwidth,
    parse_duration, parse_rate, parse_timeout,
};
use crate::dns::{self, Name, Source, parse_name};
use crate::input::AddressSet;
use crate::input::excluded::{Excluded, warn_of_empty};
use crate::input::list::{ListFlags, SelectionFlags};
use crate::input::targets::Bogons;
use crate::scan::{Order, Plan, SenderChoice};
use crate::store::{Location, RunId, ShardSettings};
use crate::survey::resume::ShardId;
use crate::survey::{read_exclusions, safety};

/// Scan addresses for open resolvers, grade them and store the results
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey survey all --zone survey.example.net --rate 100k --dry-run
  resurvey survey 198.51.100.0/24 --allow-reserved --zone survey.example.net --exclude opt-out.txt
  resurvey survey --resume")]
pub struct Survey {
    /// An address, a CIDR block, a range a-b, @FILE, or all
    #[arg(value_name = "TARGET", conflicts_with_all = ["resume", "run"])]
    pub(super) targets: Vec<String>,
    /// The probe zone, which `resurvey serve` serves
    #[arg(long, value_parser = parse_name, requires = "targets")]
    zone: Option<Name>,
    #[command(flatten)]
    pub(super) database: DatabaseFlag,
    #[command(flatten)]
    pub(super) output: FormatFlag,
    #[command(flatten)]
    holders: AsnFlag,
    #[command(flatten)]
    extended: ExtendedFlags,
    /// Send nothing, and show what was understood of each file, the count, the duration and the bandwidth
    #[arg(long, requires = "targets")]
    pub(super) dry_run: bool,

    /// A file of addresses, blocks and ranges to leave out, read again when it changes; may be
    /// repeated
    #[arg(long, value_name = "FILE", help_heading = "What to probe")]
    exclude: Vec<PathBuf>,
    /// Probe reserved space too, such as private and loopback addresses
    #[arg(long, requires = "targets", help_heading = "What to probe")]
    allow_reserved: bool,
    /// Which blocks count as reserved [default: current]
    #[arg(long, value_enum, requires = "targets", help_heading = "What to probe")]
    bogons: Option<Bogons>,
    /// Do not ask before scanning more than a /8
    #[arg(long, short, help_heading = "What to probe")]
    pub(super) yes: bool,
    /// Probe a random share, such as 0.1%; the report then gives estimates
    #[arg(long, value_name = "SHARE", value_parser = parse_share, requires = "targets", help_heading = "What to probe")]
    sample: Option<f64>,
    /// The order of the walk [default: random]
    #[arg(long, value_enum, requires = "targets", help_heading = "What to probe")]
    order: Option<Order>,
    /// Fixes the random order [default: a new one]
    #[arg(
        long,
        value_name = "N",
        requires = "targets",
        help_heading = "What to probe"
    )]
    seed: Option<u64>,
    /// Take one of N parts of the walk, counted from 0 (N/N is 0/N); all need the same --run-name or --seed
    #[arg(long, value_name = "I/N", value_parser = parse_shard, help_heading = "What to probe")]
    pub(super) shard: Option<ShardId>,
    /// Name the run. Starting it again continues it, and does nothing once it is finished
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new(), requires = "targets", help_heading = "What to probe")]
    run_name: Option<String>,
    /// The port to probe [default: 53]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..), requires = "targets", help_heading = "What to probe")]
    port: Option<u16>,

    /// Packets a second, grading included [default: 1000]
    #[arg(long, value_name = "N", value_parser = parse_rate, help_heading = "Sending")]
    rate: Option<u64>,
    /// The rate as bits a second of probes on Ethernet, such as 10M
    #[arg(long, value_name = "BITS", value_parser = parse_bandwidth, conflicts_with = "rate", help_heading = "Sending")]
    bandwidth: Option<u64>,
    /// Stop after so long, ready for --resume
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "Sending")]
    pub(super) max_runtime: Option<Duration>,
    /// Probe silent addresses up to N times [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100), requires = "targets", help_heading = "Sending")]
    tries: Option<u32>,
    /// How long to wait for replies after each try [default: 5]
    #[arg(long, value_name = "SECONDS", value_parser = parse_duration, help_heading = "Sending")]
    wait: Option<Duration>,
    /// How probes leave [default: auto]
    #[arg(long, value_enum, help_heading = "Sending")]
    sender: Option<SenderChoice>,
    /// Sending threads [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=64), help_heading = "Sending")]
    threads: Option<u32>,
    #[command(flatten, next_help_heading = "Sending")]
    source: SourceFlags,
    /// Send the probes from this port [default: any]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..), help_heading = "Sending")]
    source_port: Option<u16>,

    /// A DNS server far away that may be sent control probes; may be repeated
    #[arg(long, value_name = "ADDRESS", help_heading = "Coverage")]
    control: Vec<Ipv4Addr>,
    /// Send no control probes and take no second look, so that loss goes unnoticed
    #[arg(long, conflicts_with = "control", help_heading = "Coverage")]
    no_controls: bool,
    /// Do not slow down when loss grows with the rate
    #[arg(long, help_heading = "Coverage")]
    fixed_rate: bool,
    /// Stop, ready for --resume, when a fault lasts so long [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "Coverage")]
    give_up_after: Option<Duration>,

    /// Only scan: ask for no version, and give no grade
    #[arg(long, requires = "targets", help_heading = "Grading")]
    no_grade: bool,
    /// Give forwarders the grade of their upstream, as the 2013 report did, and mark them as
    /// inherited
    #[arg(
        long,
        requires = "targets",
        conflicts_with = "no_grade",
        help_heading = "Grading"
    )]
    reuse_upstream_grades: bool,
    /// Also grade hosts that reply from another address or port, such as transparent forwarders
    #[arg(
        long,
        requires = "targets",
        conflicts_with = "no_grade",
        help_heading = "Grading"
    )]
    grade_leakage: bool,
    /// Store every query and reply with the grade, for `resurvey evidence`
    #[arg(
        long,
        requires = "targets",
        conflicts_with = "no_grade",
        help_heading = "Grading"
    )]
    evidence: bool,
    /// Queries a second to all the hosts that share a query address [default: 500]
    #[arg(long, value_name = "N", value_parser = parse_rate, help_heading = "Grading")]
    upstream_rate: Option<u64>,
    /// Queries a second to, or by way of, one /24 [default: 1000]
    #[arg(long, value_name = "N", value_parser = parse_rate, help_heading = "Grading")]
    network_rate: Option<u64>,
    /// How long each of a query's three tries waits [default: 2]
    #[arg(long, value_name = "SECONDS", value_parser = parse_timeout, help_heading = "Grading")]
    timeout: Option<Duration>,

    /// Continue the latest unfinished run, with its settings
    #[arg(long, help_heading = "Continuing")]
    pub(super) resume: bool,
    /// Probe again where the server was asked but no answer came back: after this run, or without
    /// targets in the latest
    #[arg(long, help_heading = "Continuing")]
    pub(super) retry_lost: bool,
    /// The run to continue
    #[arg(long, value_name = "N", help_heading = "Continuing")]
    pub(super) run: Option<RunId>,
    /// The server's database, if it is not this one
    #[arg(long, value_name = "DB", help_heading = "Continuing")]
    server_db: Option<String>,

    /// Start even if the zone fails its checks, and do not watch it
    #[arg(long, help_heading = "Checking the zone")]
    skip_checks: bool,
    #[command(flatten, next_help_heading = "Checking the zone")]
    location: ZoneLocationFlags,

    #[command(flatten)]
    pub(super) lists: ListFlags,
    #[command(flatten)]
    pub(super) selection: SelectionFlags,
}

pub fn default_settings() -> ShardSettings {
    ShardSettings {
        rate: DEFAULT_RATE,
        upstream_rate: 500,
        network_rate: 1000,
        wait_seconds: 5.0,
        timeout_seconds: crate::grade::DEFAULT_TIMEOUT.as_secs_f64(),
        sender: SenderChoice::Auto,
        threads: 1,
        servers: Vec::new(),
        named_servers: Vec::new(),
        resolver: None,
        server_file: None,
        owners_file: None,
        skip_checks: false,
        exclude_files: Vec::new(),
        excluded: AddressSet::default(),
        source: Source::default(),
        source_port: None,
        controls: Vec::new(),
        no_controls: false,
        fixed_rate: false,
        give_up_after_seconds: None,
    }
}

impl Survey {
    pub(super) fn plan(&self) -> Result<Plan> {
        ensure!(
            !self.targets.is_empty(),
            "there is no default target: name an address, a CIDR block, a range, @FILE or all"
        );
        // The error for any other bad target repeats it, and this one may hold a password.
        ensure!(
            !self.targets.iter().any(|target| target.contains("://")),
            "a URL is not a target; a database goes after --db"
        );
        let zone = self
            .zone
            .as_ref()
            .context("a survey needs --zone, the probe zone that `resurvey serve` serves")?;
        crate::grade::TestNames::in_zone(&zone.to_ascii())?;
        let order = self.order.unwrap_or(Order::Random);
        let shards = self.shard.map_or(1, |shard| shard.count);
        ensure!(
            order == Order::Random || self.sample.is_none(),
            "--sample needs the random order"
        );
        ensure!(
            order != Order::Random || shards == 1 || self.seed.is_some() || self.run_name.is_some(),
            "--shard needs --seed or --run-name, the same for every shard"
        );
        ensure!(
            !self.no_grade || self.extended.wanted().is_none(),
            "--extended needs grading, which --no-grade turns off"
        );
        Ok(Plan {
            zone: dns::show_name(zone),
            targets: self.targets.clone(),
            bogons: self.bogons.unwrap_or(Bogons::Current),
            allow_reserved: self.allow_reserved,
            order,
            // Small enough to survive JSON readers that have only floating point.
            seed: self.seed.unwrap_or_else(|| match &self.run_name {
                _ if order != Order::Random => 0,
                Some(name) => SipHasher13::new().hash(name.as_bytes()) >> 11,
                None => fastrand::u64(..1 << 53),
            }),
            sample: self.sample,
            shards,
            port: self.port.unwrap_or(dns::PORT),
            tries: self.tries.unwrap_or(1),
            retry_lost: self.retry_lost,
            grade: !self.no_grade,
            evidence: self.evidence,
            reuse_upstream_grades: self.reuse_upstream_grades,
            extended: self.extended.wanted(),
            grade_leakage: self.grade_leakage,
            simulated: false,
            run_name: self.run_name.clone(),
        })
    }

    /// The settings with the given flags applied, and the exclusion files read afresh.
    pub(super) fn adjust(&self, before: ShardSettings, plan: &Plan) -> Result<ShardSettings> {
        let (mut files, missing): (Vec<_>, Vec<_>) = before
            .exclude_files
            .into_iter()
            .partition(|file| file.is_file());
        let mut excluded = before.excluded.union(&read_exclusions(&files)?);
        for file in &self.exclude {
            let addresses = Excluded::read(file)?.ipv4;
            if addresses.is_empty() {
                warn_of_empty(file);
            }
            excluded = excluded.union(&addresses);
        }
        for file in &missing {
            warn!(
                "{} is gone; what it excluded stays excluded",
                file.display()
            );
        }
        files.extend(missing);
        // A pipe cannot be read again.
        for file in self
            .exclude
            .iter()
            .filter(|file| file.is_file() && !file.starts_with("/dev/stdin"))
        {
            files.push(std::path::absolute(file)?);
        }
        // The table is needed only at the end, and a bad one should not wait until then to show.
        self.holders.read()?;
        files.sort();
        files.dedup();
        let server_file = match self.server_log(before.server_file.as_deref())? {
            Some(Location::Sqlite(file)) => Some(std::path::absolute(file)?),
            _ => None,
        };
        let source = self.source.adjust(before.source);
        ensure!(
            source.address.is_none_or(|address| address.is_ipv4()),
            "a survey is of IPv4, and needs such a --source-address"
        );
        safety::check_controls(&self.control, &excluded, plan)?;
        let probe_bits = super::forecast::probe_bits(plan)?;
        let by_bandwidth = self.bandwidth.map(|bits| (bits / probe_bits).max(1));
        Ok(ShardSettings {
            rate: self.rate.or(by_bandwidth).unwrap_or(before.rate),
            upstream_rate: self.upstream_rate.unwrap_or(before.upstream_rate),
            network_rate: self.network_rate.unwrap_or(before.network_rate),
            wait_seconds: self
                .wait
                .map_or(before.wait_seconds, |wait| wait.as_secs_f64()),
            timeout_seconds: self
                .timeout
                .map_or(before.timeout_seconds, |timeout| timeout.as_secs_f64()),
            sender: self.sender.unwrap_or(before.sender),
            threads: self.threads.unwrap_or(before.threads),
            servers: before.servers,
            named_servers: if self.location.servers.is_empty() {
                before.named_servers
            } else {
                self.location.servers.clone()
            },
            resolver: self.location.resolver.or(before.resolver),
            server_file,
            owners_file: self
                .holders
                .asn
                .as_ref()
                .map(std::path::absolute)
                .transpose()?
                .or(before.owners_file),
            skip_checks: self.skip_checks || before.skip_checks,
            exclude_files: files,
            excluded,
            source,
            source_port: self.source_port.or(before.source_port),
            no_controls: self.no_controls || (before.no_controls && self.control.is_empty()),
            controls: if self.control.is_empty() {
                before.controls
            } else {
                self.control.clone()
            },
            fixed_rate: self.fixed_rate || before.fixed_rate,
            give_up_after_seconds: (self.give_up_after.map(|time| time.as_secs_f64()))
                .or(before.give_up_after_seconds),
        })
    }

    /// Where the server's log is, if not beside the run.
    pub(super) fn server_log(&self, remembered: Option<&Path>) -> Result<Option<Location>> {
        let given = self.server_db.as_deref().map(str::parse).transpose()?;
        Ok(given.or(remembered.map(|file| Location::Sqlite(file.into()))))
    }
}

fn parse_share(text: &str) -> Result<f64> {
    let share = match text.strip_suffix('%') {
        Some(percent) => percent.trim().parse::<f64>().map(|percent| percent / 100.0),
        None => text.parse(),
    };
    share
        .ok()
        .filter(|&share| share > 0.0 && share <= 1.0)
        .context("a share is above 0 and at most 100%, as in 0.1% or 0.001")
}

fn parse_shard(text: &str) -> Result<ShardId> {
    let numbers = text
        .split_once('/')
        .and_then(|(index, count)| index.parse::<u32>().ok().zip(count.parse::<u32>().ok()));
    let (index, count) = numbers
        .filter(|&(index, count)| (1..=65_536).contains(&count) && index <= count)
        .context("a shard is I/N, as in 0/3, 1/3 and 2/3")?;
    Ok(ShardId {
        index: index % count,
        count,
    })
}
