use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use tracing::{info, warn};

use super::destination::{Destination, parse_directory, stdout_beside};
use super::flags::RunFlags;
use super::grading::{NamesFlags, SendingFlags};
use super::resolvers::{ResolverFlags, without_excluded};
use super::status::Status;
use crate::audit::private_zone::{self, PrivateZone};
use crate::audit::{self, Auditor, Outside, Standard};
use crate::dns::{Name, Source, parse_name};
use crate::grade::cases::Repeats;
use crate::grade::{TestNames, checks};
use crate::input::list::{Account, Entry, ListFlags, SelectionFlags};
use crate::list::ListGrader;
use crate::list::exclusions::ExclusionFiles;
use crate::log::waiting::with_progress;
use crate::store::RunKind;
use crate::text::{counted, grouped};
use crate::{clock, output};

/// Every exchange with each is kept in memory.
const MOST_RESOLVERS: usize = 500;
const OUTSIDE: &str = "The access list";
const PRIVATE: &str = "With no domain";

/// Test resolvers against a published standard, clause by clause
#[derive(clap::Args)]
#[command(
    after_help = "Examples:
  resurvey audit 192.0.2.1 --standard cabf --zone survey.example.net --signed-domain com --html audit.html
  resurvey audit --private-zone audit-zone --lines-for unbound
  resurvey audit 127.0.0.1 --standard cabf --private-zone audit-zone --format junit",
    mut_arg("source_address", |flag| flag.help_heading(OUTSIDE).help(
        "Also ask from this address of this host, which the resolvers should not serve")),
    mut_arg("interface", |flag| flag.help_heading(OUTSIDE).help(
        "Also ask through this network interface, which the resolvers should not serve")),
    mut_arg("run", |flag| flag.help_heading(OUTSIDE).conflicts_with_all(["source_address", "interface"]).help(
        "Or go by this stored or imported run, which was made from such a place")),
    mut_arg("db", |flag| flag.help_heading(OUTSIDE)),
)]
pub struct Audit {
    #[command(flatten)]
    named: ResolverFlags,
    /// cabf, kindns, or a file with your own clauses or waivers
    #[arg(long, value_name = "NAME|FILE", required_unless_present = "lines_for")]
    standard: Option<String>,
    #[command(flatten)]
    names: NamesFlags,
    /// A signed domain that must validate, which finds negative trust anchors; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = |text: &str| parse_name(text.trim()))]
    signed_domain: Vec<Name>,
    /// A zone that the operator serves, and the resolvers should not; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = |text: &str| parse_name(text.trim()))]
    own_domain: Vec<Name>,
    /// How to write the results
    #[arg(long, value_enum, default_value = "text")]
    format: AuditFormat,
    /// Also write a self-contained web page, with the exchanges behind each result
    #[arg(long, value_name = "FILE")]
    html: Option<Destination>,
    /// A file of addresses, blocks and ranges to leave out; may be repeated
    #[arg(long, value_name = "FILE")]
    exclude: Vec<PathBuf>,
    /// Follow advertised endpoints into reserved space too, such as private addresses
    #[arg(long)]
    allow_reserved: bool,
    /// Serve a test zone during the audit, with its keys in this directory, which is made if need be
    #[arg(long, value_name = "DIR", value_parser = parse_directory(), conflicts_with_all = ["zone", "names"], help_heading = PRIVATE)]
    private_zone: Option<PathBuf>,
    /// Send nothing, and print the lines that let this program use the private zone
    #[arg(long, value_name = "PROGRAM", requires = "private_zone", help_heading = PRIVATE,
        value_parser = PossibleValuesParser::new(private_zone::syntaxes().map(|(key, _)| key)))]
    lines_for: Option<String>,
    /// Where the resolvers reach the private zone
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:5300", requires = "private_zone", help_heading = PRIVATE)]
    listen: SocketAddr,
    #[command(flatten)]
    sending: SendingFlags,
    #[command(flatten)]
    stored: RunFlags,
    #[command(flatten)]
    list_flags: ListFlags,
    #[command(flatten)]
    selection: SelectionFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum AuditFormat {
    /// For people
    Text,
    /// One object for each resolver and clause
    Json,
    /// The XML that CI services show
    Junit,
}

impl Audit {
    pub async fn run(self) -> Result<Status> {
        let open_zone = || {
            self.private_zone
                .as_ref()
                .map(|path| PrivateZone::open(path, self.listen))
                .transpose()
        };
        if let Some(syntax) = &self.lines_for {
            let mut out = output::stdout();
            out.write_all(
                open_zone()?
                    .context("give --private-zone")?
                    .lines(syntax)?
                    .as_bytes(),
            )?;
            out.flush()?;
            return Ok(Status::Done);
        }
        let standard = Standard::open(self.standard.as_deref().context("give --standard")?)?;
        let (entries, account) = self.named.read(&self.list_flags, &self.selection, true)?;
        ensure!(
            entries.len() <= MOST_RESOLVERS,
            "an audit takes up to {MOST_RESOLVERS} resolvers, and these are {}; `resurvey grade --extended` takes any number",
            grouped(entries.len() as u64)
        );
        let exclusions = ExclusionFiles::open(&self.exclude)?;
        let entries = without_excluded(entries, &exclusions, true).await?;
        let entries = Vec::from_iter(entries.iter());
        let zone = open_zone()?;
        let names = match &zone {
            Some(zone) => TestNames::in_zone(&zone.name().to_ascii())?,
            None => self.names.read()?,
        };
        let auditor = Auditor {
            standard: &standard,
            grader: self.grader(&names)?,
            has_private_zone: zone.is_some(),
            signed_domains: &self.signed_domain,
            own_domains: &self.own_domain,
            outside: self.outside(&names, &entries).await?,
            exclusions,
            allows_reserved: self.allow_reserved,
        };
        auditor
            .unused_flags()
            .iter()
            .for_each(|flag| warn!("{flag} is not used, since no clause needs it."));

        let time = clock::now();
        let doing = format!(
            "Auditing {}",
            counted(entries.len() as u64, "resolver", "resolvers")
        );
        let measuring = with_progress(Instant::now(), &doing, auditor.measure(entries));
        let (subjects, lines) = match zone {
            Some(zone) => {
                let lines = zone.all_lines()?;
                (zone.serve_during(measuring).await?, Some(lines))
            }
            None => (measuring.await, None),
        };
        let mut audit = audit::Audit::new(&standard, &subjects, &names, lines.is_some(), time);
        audit.unread = account
            .as_ref()
            .and_then(Account::untested)
            .map(|reason| reason + ".");
        let lacks_zone = audit
            .resolvers
            .iter()
            .any(|one| one.advertised_by.is_none() && one.protection.is_none());
        let status = if audit.is_met() {
            Status::Done
        } else {
            Status::Unmet
        };
        self.write(&audit)?;
        if let Some(lines) = lines.filter(|_| lacks_zone) {
            info!(
                "A resolver needs these lines to use the private zone. Add them, restart it, and audit it again."
            );
            // The log would put them on one line.
            anstream::eprint!("{lines}");
        }
        Ok(status)
    }

    fn write(&self, audit: &audit::Audit) -> Result<()> {
        let mut out = stdout_beside(&self.html);
        match self.format {
            AuditFormat::Text => audit::text::write(&mut out, audit)?,
            AuditFormat::Json => audit::text::write_json(&mut out, audit)?,
            AuditFormat::Junit => writeln!(out, "{}", audit::junit::render(audit)?)?,
        }
        out.flush()?;
        self.html
            .iter()
            .try_for_each(|file| file.replace(&audit::page::render(audit)?))
    }

    fn grader(&self, names: &TestNames) -> Result<ListGrader> {
        let mut grader = self.sending.grader(names.clone())?;
        grader.network.source = Source::default();
        grader.grading.wants_advice = true;
        grader.grading.forgery_repeats = Repeats {
            of_core: 9,
            // Knot Resolver's cache lets some forwarded denials pass that it has just refused.
            of_others: if self.private_zone.is_some() { 0 } else { 2 },
        };
        grader.grading.extended = Some(checks::Options {
            zone: names.zone().cloned(),
            root_key_tags: checks::ROOT_KEY_TAGS.into(),
        });
        if self.private_zone.is_some() {
            grader.server_port = self.listen.port();
        }
        Ok(grader)
    }

    async fn outside(&self, names: &TestNames, entries: &[Entry]) -> Result<Option<Outside>> {
        if self.stored.is_given() {
            let (mut database, run) = self.stored.open().await?;
            ensure!(
                !matches!(run.kind, RunKind::Survey | RunKind::Browser),
                "run {} has no list of resolvers; grade them from outside with `resurvey grade`",
                run.id
            );
            let outside = Outside::of_run(&mut database, run, entries).await?;
            database.close().await;
            return Ok(Some(outside));
        }
        let mut grader = self.sending.grader(names.clone())?;
        let Source { address, interface } = grader.network.source.clone();
        let place = address
            .map(|address| address.to_string())
            .or(interface.map(|name| format!("the interface {name}")));
        grader.requires_closed = true;
        grader.may_ask_system = true;
        Ok(place.map(|place| Outside::Source(grader.into(), place)))
    }
}
