use std::io::Write;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use futures_util::StreamExt;
use tracing::{info, warn};

use super::dry_run;
use super::flags::{DEFAULT_DATABASE, ReportInputFlags};
use super::grade_writer::{GradeFormat, GradeWriter};
use super::grading::{GoalFlags, GradingFlags, VantageFlag};
use super::resolvers::{ResolverFlags, without_excluded};
use super::status::Status;
use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::run_reader::{RunReader, store_holders};
use crate::grade::{self, access};
use crate::input::list::{Account, SelectionFlags};
use crate::input::text;
use crate::list::exclusions::ExclusionFiles;
use crate::log::waiting::with_progress;
use crate::report::grade::{describe_vantage, untested, write_text};
use crate::report::void::Void;
use crate::store::{Database, Graded, Packer, RunKind};
use crate::text::{counted, grouped, printable, wrapped};
use crate::{clock, output, report};

/// Results are stored this many at a time.
const BATCH: usize = 500;
const UNKNOWN_ACCESS: &str = "A resolver that fails every name may be open. Silence counts only if another host replies, such as the server of --zone.";

/// Tell whether resolvers protect their clients from forged answers, and what to change
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey grade
  resurvey grade 192.0.2.1 '[2001:db8::1]:5353' --require protected
  resurvey grade tls://dns.example.net https://dns.example.net/dns-query
  resurvey grade --list isps.xlsx --dry-run
  resurvey grade --list isps.csv --repeat 5 --db resurvey.db
  resurvey grade --vantage berlin-dsl --zone survey.example.net --format json >> results.jsonl")]
pub struct Grade {
    #[command(flatten)]
    named: ResolverFlags,
    /// Send nothing, and show what was understood of the resolvers
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    grading: GradingFlags,
    /// Store every query and reply with the grade, for `resurvey evidence`
    #[arg(long)]
    evidence: bool,
    #[command(flatten)]
    vantage: VantageFlag,
    #[command(flatten)]
    goal: GoalFlags,
    /// Store the results as a run, in this SQLite file or postgres:// URL [default: RESURVEY_DB,
    /// with --list, --vantage or --evidence]
    #[arg(long)]
    db: Option<String>,
    /// How to write the results
    #[arg(long, value_enum, default_value = "text")]
    format: GradeFormat,
    #[command(flatten)]
    inputs: ReportInputFlags,
    #[command(flatten)]
    selection: SelectionFlags,
}

impl Grade {
    pub async fn run(self) -> Result<Status> {
        let is_check = self.format == GradeFormat::Nagios;
        ensure!(
            !is_check || (self.goal.require.is_none() && !self.dry_run),
            "--format nagios has statuses of its own, and takes neither --require nor --dry-run"
        );
        // A quick look at one resolver should not land in the trends just because the variable is
        // set.
        let is_measurement = self.named.list.is_some() || self.vantage.name.is_some();
        let from_environment = std::env::var("RESURVEY_DB").ok();
        let db = self
            .db
            .clone()
            .or(from_environment.filter(|_| is_measurement || self.evidence))
            .or(self.evidence.then(|| DEFAULT_DATABASE.into()));
        let mut grader = self
            .grading
            .grader_for(db.is_some(), &self.goal, &self.vantage)?;
        grader.packer = self.evidence.then(Packer::default);
        let (entries, account) =
            (self.named).read(&self.inputs.list_flags, &self.selection, db.is_some())?;
        let listed = entries.len();
        let untested_rows = account.as_ref().and_then(Account::untested);
        let files = ExclusionFiles::open(&self.goal.exclude)?;
        let entries = without_excluded(entries, &files, !self.dry_run).await?;
        self.grading.sending.check_encryption(&entries);
        let is_alone = self.format == GradeFormat::Text && listed == 1 && self.named.list.is_none();
        grader.grading.wants_advice = is_alone || self.format == GradeFormat::Json;
        let inputs = self.inputs.read()?;
        if inputs.isp_weights().is_some() {
            warn!("The weights of ISPs are not stored. Give them to `report` or `trend`.");
        }
        if self.dry_run {
            dry_run::write(self.format.of_rows(), account.as_ref(), &entries, &inputs)?;
            return Ok(Status::Done);
        }
        if let Some(account) = account {
            info!(
                "{}: {} read = {} to grade + {} + {} rejected",
                account.file,
                counted(account.rows(), "row", "rows"),
                grouped(account.taken),
                counted(account.duplicates, "duplicate", "duplicates"),
                grouped(account.rejected)
            );
        }
        let mut store = match &db {
            Some(location) => {
                let mut database = Database::create(&location.parse()?).await?;
                let targets = self
                    .named
                    .list
                    .iter()
                    .map(|list| text::display(list))
                    .chain(self.named.resolvers.iter().cloned());
                let run = database
                    .insert_run(
                        RunKind::Grade,
                        clock::now(),
                        &self
                            .grading
                            .settings(targets.collect(), &self.goal, &self.vantage),
                    )
                    .await?;
                database
                    .set_provenance(run, &grader.take_provenance())
                    .await?;
                Some((database, run))
            }
            None => None,
        };

        let mut out = output::stdout();
        let reader = RunReader::of(&inputs);
        let mut rows = GradeWriter::new(
            &mut out,
            self.format,
            entries.has_isps(),
            self.goal.requires_closed(),
        )?;
        let mut counts = self.goal.requires_closed().then(GradeCounts::default);
        let mut outcomes = std::pin::pin!(grader.grade_all(entries.iter()).ready_chunks(BATCH));
        let mut done = 0;
        let mut any_graded = false;
        let mut all_met = true;
        let mut last = None;
        let started = Instant::now();
        let doing = |done: u32| match entries.len() {
            1 => "Grading".into(),
            all => format!("Graded {} of {}", grouped(done.into()), grouped(all as u64)),
        };
        while let Some(batch) = with_progress(started, &doing(done), outcomes.next()).await {
            let (mut results, details): (Vec<Graded>, Vec<_>) = batch.into_iter().unzip();
            inputs.apply_to(&mut results);
            if let Some((database, run)) = &mut store {
                database.add_grades(*run, done, &results).await?;
            }
            done += results.len() as u32;
            for (mut graded, grade) in results.into_iter().zip(details) {
                if is_check && grader.is_zone_to_blame(&graded).await {
                    graded.summary.verdict = None;
                    graded.error = Some("it resolves other names, and not the test zone's".into());
                }
                any_graded |= grade.is_some();
                all_met &= self.goal.is_met_by(&graded);
                counts
                    .iter_mut()
                    .for_each(|counts| _ = counts.add(&reader.listed(&graded)));
                if !is_alone {
                    grade
                        .iter()
                        .flat_map(|grade| untested(grade))
                        .for_each(|note| warn!("{}: {note}", graded.entry.resolver));
                    rows.write(&graded, grade.as_deref(), &reader)?;
                }
                last = Some((graded, grade));
            }
            rows.flush()?;
            // With no reader, only the database and the exit status are left to grade for.
            let is_status_settled = any_graded && (self.goal.require.is_none() || !all_met);
            if output::is_closed() && store.is_none() && is_status_settled {
                break;
            }
        }

        if let Some((mut database, run)) = store {
            database
                .set_provenance(run, &grader.take_provenance())
                .await?;
            database
                .finish_list_run(run, (!any_graded).then_some(Void::NoneGraded.words()))
                .await?;
            if let Some(table) = &inputs.holders {
                let run = database.run(Some(run)).await?;
                store_holders(&mut database, &run, table).await?;
            }
            info!("Stored as run {run} in {}.", database.location());
            database.close().await;
        }
        match last.filter(|_| is_alone) {
            Some((graded, Some(grade))) if counts.is_some() => {
                write_access(&mut output::stdout(), &graded, &grade)?
            }
            Some((graded, grade)) => write_alone(&mut output::stdout(), &graded, grade.as_deref())?,
            None => {
                if let Some(status) = rows.finish(untested_rows.as_deref())? {
                    return Ok(status);
                }
            }
        }
        ensure!(any_graded, Void::NoneGraded.words());
        if let Some(counts) = counts.filter(|_| !is_alone) {
            info!("{}", report::access::summary(&counts));
            if counts.overall.access.get(None) > 0 {
                warn!("{UNKNOWN_ACCESS}");
            }
        }
        all_met &= self.goal.is_met_by_list(untested_rows.as_deref());
        Ok(if all_met { Status::Done } else { Status::Unmet })
    }
}

fn write_alone(out: &mut dyn Write, graded: &Graded, grade: Option<&grade::Grade>) -> Result<()> {
    let resolver = graded.entry.resolver.to_string();
    let Some(grade) = grade else {
        bail!(
            "cannot grade {resolver}: {}",
            graded.error.as_deref().unwrap_or("")
        )
    };
    write_text(out, &resolver, grade, &graded.results)?;
    if let Some(words) = describe_vantage(graded) {
        writeln!(out, "\n{}", wrapped(&printable(&words), 0))?;
    }
    Ok(out.flush()?)
}

/// Under `--require closed`, a resolver that does not resolve has no fault to explain.
fn write_access(out: &mut dyn Write, graded: &Graded, grade: &grade::Grade) -> Result<()> {
    let resolver = printable(&graded.entry.resolver.to_string()).into_owned();
    let why = grade
        .protection_reason()
        .filter(|_| graded.access != Some(access::Access::Open));
    let elsewhere = grade
        .causes()
        .into_iter()
        .find(|&cause| cause == grade::Cause::ReplyFromElsewhere);
    let why = why.map(|reason| elsewhere.map_or(reason, |cause| cause.summary().into()));
    let why = why.map_or(String::new(), |reason| format!(": {reason}"));
    match graded.access {
        None => writeln!(
            out,
            "It is not known whether {resolver} is open{why}.\n{}",
            wrapped(UNKNOWN_ACCESS, 0)
        )?,
        known => writeln!(out, "{resolver} is {}{why}.", access::in_short(known))?,
    }
    if graded.access == Some(access::Access::Open) {
        report::checks::write_remedy(
            out,
            &grade::remedy::Remedy::for_key("open-resolver", &grade.programs),
            2,
        )?;
        writeln!(out)?;
        write_alone(out, graded, Some(grade))?;
    }
    Ok(out.flush()?)
}
