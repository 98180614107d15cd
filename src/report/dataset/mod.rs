//! A run as a directory that can be deposited with a paper: tables in Parquet, the report, a README
//! and a manifest.

mod contents;
mod grades;
mod manifest;
mod pseudonyms;
mod readme;
mod rows;
mod summary;
mod table;

use std::path::Path;

use anyhow::{Result, ensure};

use self::contents::{MANIFEST, PAGE, README, REPORT};
pub use self::pseudonyms::Pseudonyms;
use self::table::Target;
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::store::{Database, Location, Run, RunKind, ScannedResponder, Survey};

/// What a dataset is made from.
pub struct Dataset<'a> {
    pub run: &'a Run,
    pub inputs: &'a ReportInputs,
    pub server_log: Option<Location>,
    pub pseudonyms: Option<Pseudonyms>,
}

impl Dataset<'_> {
    /// Fills an empty directory, and returns the number of the run's rows.
    pub async fn write(&self, database: &mut Database, directory: &Path) -> Result<u64> {
        let (run, inputs, pseudonyms) = (self.run, self.inputs, self.pseudonyms.as_ref());
        let target = Target {
            directory,
            pseudonyms,
        };
        let reader = RunReader::new(database, run, inputs).await?;
        let mut tables = match run.kind {
            RunKind::Survey => Vec::new(),
            RunKind::Browser => rows::visits(target, database, run, &reader).await?,
            _ => rows::grades(target, database, run, &reader).await?,
        };
        let scan = async |database: &mut Database,
                          survey: &Survey,
                          visit: &mut dyn FnMut(ScannedResponder)| {
            tables = rows::responders(target, database, survey, &reader, visit).await?;
            Ok(())
        };
        let server_log = self.server_log.as_ref();
        let mut overview =
            Overview::load_by(database, run.clone(), server_log, inputs, scan).await?;
        let (rows, counts) = (tables[0].rows, &overview.grade_counts);
        ensure!(
            matches!(run.kind, RunKind::Survey | RunKind::Browser)
                || rows == counts.overall.count() + counts.ungraded,
            "run {} is still being written, so its report would not match its tables",
            run.id
        );
        let with_evidence = database.runs_with_evidence().await?;
        if target.admits("evidence") && with_evidence.iter().any(|other| other.id == run.id) {
            tables.push(rows::evidence(target, database, run).await?);
        }
        // A report also shows what other runs measured from inside, which is no part of this one.
        overview
            .inside
            .retain(|snapshot| Some(snapshot.method) == run.settings.method());
        if !overview.inside.is_empty() {
            tables.push(rows::clients(target, &overview.inside)?);
        }

        let is_pseudonymised = pseudonyms.is_some();
        if is_pseudonymised {
            summary::warn_of_telling_names(&overview);
        }
        let title = summary::title(&overview, is_pseudonymised);
        let report = summary::json(&overview, is_pseudonymised)?;
        let write = |name, text: String| std::fs::write(directory.join(name), text + "\n");
        write(REPORT, serde_json::to_string_pretty(&report)?)?;
        write(
            PAGE,
            summary::page(database, &overview, is_pseudonymised).await?,
        )?;
        write(
            README,
            readme::render(target, &title, &overview, &report, &tables)?,
        )?;
        let manifest = manifest::of(target, &title, &report, &tables)?;
        write(MANIFEST, serde_json::to_string_pretty(&manifest)?)?;
        Ok(rows)
    }
}
