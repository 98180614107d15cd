//! The flags that say how to grade.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tracing::warn;

use super::flags::{DEFAULT_RATE, ExtendedFlags, SourceFlags, parse_rate, parse_timeout};
use crate::dns::{self, Name, Source, TrustedRoots, parse_name};
use crate::grade::access::Access;
use crate::grade::{Behaviour, Descriptor, TestNames, Verdict, checks};
use crate::input::list::Entries;
use crate::input::resolver::{Family, parse_host_name};
use crate::input::{Resolver, text};
use crate::list::ListGrader;
use crate::store::{Graded, GradingSettings, ListSettings, Method, RunSettings, Vantage};

// Which names the tests ask for.
#[derive(clap::Args)]
pub struct NamesFlags {
    /// Test with the names in your own zone, which `resurvey serve` serves
    #[arg(long, value_parser = parse_name, conflicts_with = "names")]
    pub zone: Option<Name>,
    /// Test with these names: public, csric-2013 or a file [default: public]
    #[arg(long)]
    pub names: Option<String>,
}

impl NamesFlags {
    pub fn read(&self) -> Result<TestNames> {
        Ok(match (&self.zone, self.names.as_deref()) {
            (Some(zone), _) => TestNames::in_zone(&zone.to_ascii())?,
            (None, None | Some("public")) => TestNames::public(),
            (None, Some("csric-2013")) => TestNames::csric_2013(),
            (None, Some(file)) => text::read(Path::new(file))?
                .parse()
                .with_context(|| file.to_owned())?,
        })
    }

    pub fn zone_text(&self) -> Option<String> {
        self.zone.as_ref().map(dns::show_name)
    }
}

// How the resolvers of a list are graded.
#[derive(clap::Args)]
pub struct GradingFlags {
    #[command(flatten)]
    pub names: NamesFlags,
    #[command(flatten)]
    extended: ExtendedFlags,
    /// Grade each resolver N times, and settle on four identical results, or on all if N is smaller
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=100))]
    repeat: u32,
    #[command(flatten)]
    pub sending: SendingFlags,
}

// How the queries to the resolvers of a list are sent.
#[derive(clap::Args)]
pub struct SendingFlags {
    /// How long each of a query's three tries waits
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = parse_timeout)]
    timeout: Duration,
    /// Packets a second, in all
    #[arg(long, value_name = "N", default_value_t = DEFAULT_RATE, value_parser = parse_rate)]
    rate: u64,
    #[command(flatten)]
    source: SourceFlags,
    /// Ask only by IPv4
    #[arg(short = '4', long, conflicts_with = "ipv6")]
    ipv4: bool,
    /// Ask only by IPv6
    #[arg(short = '6', long)]
    ipv6: bool,
    /// For encrypted resolvers, trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// For encrypted resolvers, the name that the certificate must be for [default: the URL's]
    #[arg(long, value_name = "NAME", value_parser = parse_host_name)]
    tls_name: Option<String>,
}

// Which resolvers are left out, and what the others should be.
#[derive(clap::Args)]
pub struct GoalFlags {
    /// Exit with status 1 unless every resolver is at least this. With closed, the run is about how
    /// many are still open
    #[arg(long, value_enum)]
    pub require: Option<Requirement>,
    /// A file of addresses, blocks and ranges to leave out; may be repeated. A watch reads it afresh each round
    #[arg(long, value_name = "FILE")]
    pub exclude: Vec<PathBuf>,
}

/// What `--require` can ask of every resolver.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Requirement {
    /// It resolves, and stays up through the tests
    Resolver,
    /// It passes signatures on, or validates
    Aware,
    /// Its descriptor is Validator, and not Permissive
    Validator,
    /// It refuses every forgery that is tried, to every kind of client
    Protected,
    /// It does not resolve for this host: it is closed, or silent
    Closed,
}

impl Requirement {
    pub fn is_met_by(self, graded: &Graded) -> bool {
        let descriptor = graded.summary.ddd.map(|ddd| ddd.descriptor());
        let behaviour = descriptor.as_ref().map(Descriptor::behaviour);
        match self {
            Self::Resolver => behaviour.is_some_and(Behaviour::resolves_throughout),
            Self::Aware => behaviour.is_some_and(Behaviour::passes_signatures),
            Self::Validator => descriptor.as_ref().is_some_and(Descriptor::validates),
            Self::Protected => graded.summary.verdict.is_some_and(Verdict::is_protected),
            Self::Closed => matches!(graded.access, Some(Access::Closed | Access::Silent)),
        }
    }
}

impl GoalFlags {
    pub fn requires_closed(&self) -> bool {
        self.require == Some(Requirement::Closed)
    }

    /// No requirement is met by a list with rows that went `untested`.
    pub fn is_met_by_list(&self, untested: Option<&str>) -> bool {
        let reason = untested.filter(|_| self.require.is_some());
        reason
            .inspect(|reason| warn!("--require is not met: {reason}."))
            .is_none()
    }

    pub fn is_met_by(&self, graded: &Graded) -> bool {
        self.require
            .is_none_or(|requirement| requirement.is_met_by(graded))
    }
}

// `--vantage`, for the commands that store grades.
#[derive(clap::Args)]
pub struct VantageFlag {
    /// Name this machine as a vantage point inside an ISP's network
    #[arg(long = "vantage", id = "vantage", value_name = "NAME", value_parser = Vantage::parse_name)]
    pub name: Option<String>,
}

impl GradingFlags {
    /// A grader for a command that has a goal and a vantage.
    pub fn grader_for(
        &self,
        wants_version: bool,
        goal: &GoalFlags,
        vantage: &VantageFlag,
    ) -> Result<ListGrader> {
        ensure!(
            !goal.requires_closed() || vantage.name.is_none(),
            "--require closed looks from outside, and a vantage point is inside a network"
        );
        let mut grader = self.grader(wants_version)?;
        grader.vantage = vantage.name.clone();
        grader.requires_closed = goal.requires_closed();
        grader.may_ask_system = true;
        Ok(grader)
    }

    pub fn grader(&self, wants_version: bool) -> Result<ListGrader> {
        let mut grader = self.sending.grader(self.names.read()?)?;
        grader.grading.repeat = self.repeat;
        grader.grading.wants_version = wants_version;
        grader.grading.extended = self.extended.wanted().map(|root_key_tags| checks::Options {
            zone: self.names.zone.clone(),
            root_key_tags,
        });
        Ok(grader)
    }

    /// The settings that a run of these targets keeps.
    pub fn settings(
        &self,
        targets: Vec<String>,
        goal: &GoalFlags,
        vantage: &VantageFlag,
    ) -> RunSettings {
        let NamesFlags { zone, names } = &self.names;
        let grading = GradingSettings {
            names: zone
                .is_none()
                .then(|| names.clone().unwrap_or("public".into())),
            repeat: self.repeat,
            extended: self.extended.wanted(),
            timeout_seconds: self.sending.timeout.as_secs_f64(),
            rate: self.sending.rate,
        };
        RunSettings::List(ListSettings {
            targets,
            zone: self.names.zone_text(),
            grading: Some(grading),
            simulated: false,
            method: vantage.name.as_ref().map(|_| Method::Vantage),
            vantage: vantage.name.clone(),
            requires_closed: goal.requires_closed(),
        })
    }
}

impl SendingFlags {
    pub fn grader(&self, names: TestNames) -> Result<ListGrader> {
        let mut grader = ListGrader::new(names, self.timeout, self.rate);
        grader.family = (self.ipv4.then_some(Family::IPv4)).or(self.ipv6.then_some(Family::IPv6));
        grader.tls_name = self.tls_name.clone();
        grader.network.source = self.source.adjust(Source::default());
        grader.network.source.check()?;
        if let Some(file) = &self.ca_file {
            grader.network.trust =
                TrustedRoots::from_pem(&text::read(file)?, &text::display(file))?;
        }
        Ok(grader)
    }

    /// Warns where the user seems to expect encryption that will not be used.
    pub fn check_encryption(&self, entries: &Entries) {
        let resolvers = || entries.iter().map(|entry| entry.resolver);
        if self.tls_name.is_some() && !resolvers().any(|resolver| resolver.is_encrypted()) {
            warn!("--tls-name is not used, since no resolver is encrypted.");
        }
        if let Some(resolver) = resolvers().find(Resolver::lacks_tls) {
            warn!("{resolver} is asked without TLS; for DNS over TLS, write tls://{resolver}");
        }
    }
}
