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

pub use self::pseudonyms::Pseudonyms;
use self::table::Target;
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::store::{Database, Location, Run};

const REPORT: &str = "report.json";
const PAGE: &str = "report.html";
const README: &str = "README.md";
const MANIFEST: &str = "datapackage.json";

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
        // Each waits for its database much of the time.
        let mut second = Database::open(database.location()).await?;
        let (mut tables, overview) = tokio::try_join!(
            rows::write(target, &mut second, run, &reader),
            Overview::load(database, run.clone(), self.server_log.as_ref(), inputs)
        )?;
        second.close().await;
        let rows = tables[0].rows;
        ensure!(
            overview.rows().is_none_or(|counted| counted == rows),
            "run {} is still being written, so its report would not match its tables",
            run.id
        );
        if !overview.inside.is_empty() {
            tables.push(rows::clients(target, &overview.inside)?);
        }

        let is_pseudonymised = pseudonyms.is_some();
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
