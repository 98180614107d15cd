use std::net::IpAddr;

use anyhow::{Result, bail, ensure};

use super::destination::Destination;
use super::flags::{FormatFlag, RunFlags};
use super::status::Status;
use crate::input::Resolver;
use crate::output::{self, Format, Rows, pcap};
use crate::report::evidence::{ExchangeRow, write_text};
use crate::report::provenance;
use crate::store::{Database, FoundGrade, Run};
use crate::text::{counted, printable};

/// Show the queries and replies behind a grade that was stored with --evidence
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey grade 192.0.2.1 --evidence
  resurvey evidence 192.0.2.1
  resurvey evidence 192.0.2.1 --run 3 --pcap grade.pcapng")]
#[command(mut_arg("run", |run| run.help("The run's number [default: the latest with evidence of the resolver]")))]
pub struct Evidence {
    /// The resolver as it was graded, or its address
    resolver: String,
    #[command(flatten)]
    run: RunFlags,
    /// Write the exchanges as a capture for Wireshark instead. Encrypted ones appear as plain DNS
    #[arg(long, value_name = "FILE", conflicts_with = "format")]
    pcap: Option<Destination>,
    #[command(flatten)]
    output: FormatFlag,
}

impl Evidence {
    pub async fn run(self) -> Result<Status> {
        let resolver: Resolver = self.resolver.parse()?;
        let (mut database, run) = self.run.open().await?;
        let (run, grade, rows) = self.find(&mut database, run, &resolver).await?;
        let made_by = database.provenance(run.id).await?;
        database.close().await;

        let title = format!("{} in run {}", grade.resolver, run.id);
        if let Some(file) = &self.pcap {
            let mut own: Vec<IpAddr> = made_by
                .iter()
                .flat_map(|one| one.source_addresses.clone())
                .collect();
            own.dedup();
            file.replace_bytes(&pcap::write(
                rows.iter().map(|row| (&row.exchange, row.title())),
                &own,
            )?)?;
            let count = counted(rows.len() as u64, "exchange", "exchanges");
            tracing::info!("Wrote the {count} of {title}.");
            return Ok(Status::Done);
        }
        let mut out = output::stdout();
        if self.output.format != Format::Text {
            Rows::new(&mut out, self.output.format, ExchangeRow::columns())?.write_all(rows)?;
            return Ok(Status::Done);
        }
        let notes = [
            provenance::sentence(&run, &made_by),
            (grade.results.len() > 1).then(|| {
                let settled = if grade.summary.ddd.is_some() { "" } else { ", which did not settle" };
                format!("Each test has a letter for each of the repeats{settled}. A repeat starts with T1.")
            }),
            run.void.as_ref().map(|reason| format!("The run is void: {reason}.")),
            grade.error.as_ref().map(|error| format!("It could not be graded: {error}.")),
            grade.inherited_from.map(|upstream| {
                format!("It inherited its grade from its upstream {upstream}. The exchanges that decided it are with that, or with another of its forwarders.")
            }),
        ];
        write_text(
            &mut out,
            &title,
            &Vec::from_iter(notes.into_iter().flatten()),
            &grade,
            &rows,
        )?;
        out.flush()?;
        Ok(Status::Done)
    }

    /// `named` is the run that `--run` names, or else the latest.
    async fn find(
        &self,
        database: &mut Database,
        named: Run,
        resolver: &Resolver,
    ) -> Result<(Run, FoundGrade, Vec<ExchangeRow>)> {
        let mut runs = database.runs_with_evidence().await?;
        runs.retain(|run| run.id == named.id || !self.run.is_given());
        let place = match self.run.is_given() {
            true => format!("run {}", named.id),
            false => database.location().to_string(),
        };
        ensure!(
            !runs.is_empty(),
            "{place} has no evidence. Only --evidence stores it, and `prune --evidence` removes it"
        );
        for run in runs.into_iter().rev() {
            let Some(grade) = database.find_grade(&run, resolver).await? else {
                continue;
            };
            let mut rows = None;
            let keep = |_, exchanges| {
                rows = Some(ExchangeRow::all(exchanges).collect());
                Ok(())
            };
            database
                .scan_evidence(run.id, grade.position..=grade.position, keep)
                .await?;
            if let Some(rows) = rows {
                return Ok((run, grade, rows));
            }
        }
        bail!(
            "{place} has no evidence of {}. It was not among the resolvers, or a survey did not follow it up",
            printable(&resolver.to_string())
        )
    }
}
