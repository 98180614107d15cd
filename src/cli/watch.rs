use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tracing::info;

use super::destination::Destination;
use super::dry_run;
use super::flags::{DatabaseFlag, FormatFlag, ReportInputFlags, parse_duration};
use super::grading::{GoalFlags, GradingFlags, VantageFlag};
use super::status::Status;
use crate::analysis::run_reader::ReportInputs;
use crate::input::list::{self, Account, Entry, SelectionFlags};
use crate::input::text;
use crate::list::exclusions::ExclusionFiles;
use crate::store::RunId;
use crate::text::counted;
use crate::watch::source::{Source, system_entries};
use crate::watch::{Announcer, RoundOutcome, Watcher, endpoint};
use crate::{dns, host, output};

/// Grade a list on a schedule, and announce what changes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey watch --list isps.csv --every 6h --on-change 'mail -s resolvers noc@example.net'
  resurvey watch --from-run 3 --once
  resurvey watch --list feed.csv --require closed --asn ip2asn.tsv --every 1d
  resurvey watch --system --vantage berlin-dsl --zone survey.example.net --every 6h")]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct Watch {
    /// A file of resolvers, read afresh each round
    #[arg(long, value_name = "FILE", group = "source")]
    list: Option<PathBuf>,
    /// Watch the resolvers that this run found, by default with its zone
    #[arg(long, value_name = "N", group = "source")]
    from_run: Option<RunId>,
    /// Watch whatever resolvers this machine has at each round
    #[arg(long, group = "source")]
    system: bool,
    /// From the start of one round to the next, such as 30m, 6h or 1w
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, required_unless_present_any = ["once", "dry_run"])]
    every: Option<Duration>,
    /// Make one round now, and exit
    #[arg(long)]
    once: bool,
    /// Send nothing, and show what was understood of the resolvers
    #[arg(long)]
    dry_run: bool,
    /// A shell command that gets each confirmed change as JSON on its standard input
    #[arg(long, value_name = "COMMAND")]
    on_change: Option<String>,
    /// Append each round's grades to this file, as JSON lines for `resurvey import`
    #[arg(long, value_name = "FILE", requires = "vantage")]
    results: Option<Destination>,
    /// Serve Prometheus metrics here, such as 127.0.0.1:9153
    #[arg(long, value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
    #[command(flatten)]
    goal: GoalFlags,
    #[command(flatten)]
    grading: GradingFlags,
    /// Store every query and reply with the grade, for `resurvey evidence`
    #[arg(long)]
    evidence: bool,
    #[command(flatten)]
    vantage: VantageFlag,
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    output: FormatFlag,
    #[command(flatten)]
    inputs: ReportInputFlags,
    #[command(flatten)]
    selection: SelectionFlags,
}

impl Watch {
    pub async fn run(mut self) -> Result<Status> {
        ensure!(
            self.every
                .is_none_or(|every| every >= Duration::from_secs(1)),
            "--every must be at least a second"
        );
        let is_piped = self
            .list
            .as_ref()
            .is_some_and(|list| list.as_os_str() == "-");
        ensure!(
            self.once || self.dry_run || !is_piped,
            "standard input can be read only once: give --once, or a file"
        );
        // Bad files stop a watch from starting. Later on they only make a round void.
        self.selection.check(self.list.is_some())?;
        let mut list_flags = self.inputs.list_flags.with(&self.selection);
        list_flags.carries_other_columns = true;
        let list = self.list.as_ref().map(|path| list::read(path, &list_flags));
        let (first_list, account) = list.transpose()?.unzip();
        first_list
            .iter()
            .for_each(|entries| self.grading.sending.check_encryption(entries));
        let first_list = first_list.map(|entries| entries.iter().collect());
        let untested_rows = account.as_ref().and_then(Account::untested);
        let exclusion_files = ExclusionFiles::open(&self.goal.exclude)?;
        let inputs = self.inputs.read()?;
        if self.dry_run {
            return self
                .show(first_list, account, &exclusion_files, &inputs)
                .await;
        }
        if self.system {
            system_entries()?;
        }
        let append_results =
            |lines: &[u8]| self.results.iter().try_for_each(|file| file.append(lines));
        append_results(&[])?;
        let mut database = if self.from_run.is_none() {
            self.database.create().await?
        } else {
            self.database.open().await?
        };
        let (target, source) = match &self.list {
            Some(list) => {
                let name = if is_piped {
                    text::display(list)
                } else {
                    std::path::absolute(list)?.display().to_string()
                };
                (name, Source::List(list, &list_flags))
            }
            None if self.system => ("the system's resolvers".into(), Source::System),
            None => {
                let run = database.run(self.from_run).await?;
                ensure!(
                    run.settings.method().is_none()
                        || (self.vantage.name.is_some()
                            && run.settings.vantage() == self.vantage.name.as_deref()),
                    "run {} was measured from elsewhere, where its addresses may mean other resolvers",
                    run.id
                );
                let names = &mut self.grading.names;
                if let (None, None, Some(zone)) = (&names.zone, &names.names, run.settings.zone()) {
                    names.zone = Some(dns::parse_name(zone)?);
                }
                (format!("run {}", run.id), Source::Run(run))
            }
        };
        let mut grader = self.grading.grader_for(true, &self.goal, &self.vantage)?;
        grader.packer = self.evidence.then(crate::store::Packer::default);
        // Announcements would spoil results that go to standard output.
        let mut out = match self.results.as_ref().is_some_and(Destination::is_stdout) {
            true => Box::new(std::io::stderr()),
            false => output::stdout(),
        };
        let watcher = Watcher {
            source,
            exclusion_files,
            first_list,
            inputs,
            read_report_inputs: &|| self.inputs.read(),
            every: self.every.filter(|_| !self.once),
            grader,
            zone: self.grading.names.zone.as_ref(),
            append_results: self.results.is_some().then_some(&append_results),
            settings: self
                .grading
                .settings(vec![target], &self.goal, &self.vantage),
            meets_requirement: &|graded| self.goal.is_met_by(graded),
            database,
            metrics: self.serve_metrics().await?,
            announcer: Announcer::new(&mut out, self.output.format, self.on_change.as_deref())?,
            stop: host::stop_on_signal()?,
        };
        crate::log::show_times();
        let last = watcher.run().await?;
        Ok(match last {
            RoundOutcome::Unmet if self.once => Status::Unmet,
            RoundOutcome::Void | RoundOutcome::Stopped if self.once => Status::Failed,
            _ if self.once && !self.goal.is_met_by_list(untested_rows.as_deref()) => Status::Unmet,
            _ => Status::Done,
        })
    }

    /// The resolvers that a round would grade now.
    async fn show(
        &self,
        listed: Option<Vec<Entry>>,
        account: Option<Account>,
        exclusion_files: &ExclusionFiles<'_>,
        inputs: &ReportInputs,
    ) -> Result<Status> {
        let entries = match listed {
            Some(entries) => entries,
            None if self.system => system_entries()?,
            None => {
                let mut database = self.database.open().await?;
                let run = database.run(self.from_run).await?;
                Source::Run(run).read(&mut database).await?
            }
        };
        let before = entries.len();
        let kept = exclusion_files.apply(entries, false).await?;
        if kept.len() < before {
            let excluded = counted((before - kept.len()) as u64, "resolver", "resolvers");
            info!("--exclude leaves out {excluded}.");
        }
        dry_run::write(self.output.format, account.as_ref(), &kept, inputs)?;
        Ok(Status::Done)
    }

    async fn serve_metrics(&self) -> Result<Option<tokio::sync::watch::Sender<String>>> {
        let Some(address) = self.metrics else {
            return Ok(None);
        };
        let listener = tokio::net::TcpListener::bind(address)
            .await
            .with_context(|| format!("cannot serve metrics on {address}"))?;
        let (publisher, published) = tokio::sync::watch::channel(String::new());
        tokio::spawn(endpoint::serve(listener, published));
        Ok(Some(publisher))
    }
}
