use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use tracing::{info, warn};

use super::destination::parse_directory;
use super::flags::RunFlags;
use super::status::Status;
use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::analysis::trend::is_spot_check;
use crate::files;
use crate::input::holders::HolderTable;
use crate::input::text;
use crate::log::waiting::with_progress;
use crate::output::{self, Format};
use crate::report::dataset::{Dataset, Pseudonyms};
use crate::report::export;
use crate::report::notices::{self, Notices};
use crate::report::runs::subject;
use crate::store::{Database, Run, RunKind};
use crate::text::{counted, listed_briefly};

/// Write every row of a run, a dataset to publish, or a notice for each network that has open resolvers
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey export --run 2 --format csv > resolvers.csv
  resurvey export --dataset survey-2027-01 --pseudonym-key pseudonyms.key
  resurvey export --by asn --out notices")]
#[command(group = clap::ArgGroup::new("files").args(["by", "dataset"]).conflicts_with("format"))]
pub struct Export {
    #[command(flatten)]
    run: RunFlags,
    /// How to write the results
    #[arg(long, value_enum, default_value = "json")]
    format: Format,
    /// Write the run to this new directory, as tables in Parquet with its report and a manifest
    #[arg(long, value_name = "DIR", value_parser = parse_directory())]
    dataset: Option<PathBuf>,
    /// Replace the dataset's addresses with pseudonyms under this key, which is made if it is absent
    #[arg(long, value_name = "FILE", requires = "dataset")]
    pseudonym_key: Option<PathBuf>,
    /// The server's database, for the dataset's report, if it is not this one
    #[arg(long, value_name = "DB", requires = "dataset")]
    server_db: Option<String>,
    /// Write a CSV of each network's open resolvers, and a notice to go with it. Nothing is sent
    #[arg(long, value_enum, requires = "out")]
    by: Option<Grouping>,
    /// The directory for those files
    #[arg(long, value_name = "DIR", value_parser = parse_directory(), requires = "by")]
    out: Option<PathBuf>,
    /// Your own text for the notices, with fields such as {network} and {remedy}
    #[arg(long, value_name = "FILE", requires = "by")]
    template: Option<PathBuf>,
    /// A table of prefixes with their AS, if the run has none stored
    #[arg(long, value_name = "FILE", requires = "files")]
    asn: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Grouping {
    /// The AS number
    Asn,
}

impl Export {
    pub async fn run(self) -> Result<Status> {
        let (mut database, mut run) = self.run.open().await?;
        // A later look at one resolver must not take the place of the feed.
        if self.by.is_some() && !self.run.is_given() {
            let closing = database
                .runs()
                .await?
                .into_iter()
                .filter(|run| run.settings.requires_closed());
            let latest =
                closing.max_by_key(|run| (!is_spot_check(run), run.finished_at.is_some(), run.id));
            run = latest.unwrap_or(run);
        }
        let written = match (&self.out, &self.dataset) {
            (Some(directory), _) => self.write_notices(&mut database, &run, directory).await,
            (_, Some(directory)) => self.write_dataset(&mut database, &run, directory).await,
            _ => {
                let mut out = output::stdout_until_closed(self.format);
                export::write(&mut out, &mut database, &run, self.format).await
            }
        };
        database.close().await;
        written.map(|()| Status::Done)
    }

    /// The inputs for files that are to go to others, which a void run is not fit for.
    fn inputs_for(&self, run: &Run) -> Result<ReportInputs> {
        if let Some(reason) = &run.void {
            bail!("run {} is void: {reason}", run.id);
        }
        if run.finished_at.is_none() {
            warn!(
                "Run {} is unfinished, so the files may lack resolvers.",
                run.id
            );
        }
        Ok(ReportInputs {
            holders: self.asn.as_deref().map(HolderTable::read).transpose()?,
            ..ReportInputs::default()
        })
    }

    async fn write_dataset(&self, database: &mut Database, run: &Run, path: &Path) -> Result<()> {
        let mut inputs = self.inputs_for(run)?;
        if run.kind != RunKind::Survey {
            inputs.learn_isp_names(database).await?;
        }
        let key = self.pseudonym_key.as_deref();
        ensure!(
            !key.is_some_and(|key| files::is_same(
                key,
                &path.join(key.file_name().unwrap_or_default())
            ) || key.starts_with(path)),
            "the key must not be published with the dataset; keep it in another directory"
        );
        let directory = files::NewDirectory::begin(path)?;
        let dataset = Dataset {
            run,
            inputs: &inputs,
            server_log: self.server_db.as_deref().map(str::parse).transpose()?,
            pseudonyms: key.map(Pseudonyms::open).transpose()?,
        };
        let writing = dataset.write(database, directory.draft());
        let rows = with_progress(Instant::now(), "Writing the dataset", writing).await;
        let rows = rows.with_context(|| format!("cannot write the dataset {}", path.display()))?;
        directory.finish()?;
        info!(
            "Wrote run {} to {}: {}.",
            run.id,
            path.display(),
            counted(rows, "row", "rows")
        );
        if key.is_none() {
            warn!("It has the real addresses. To publish pseudonyms, give --pseudonym-key.");
        }
        Ok(())
    }

    async fn write_notices(
        &self,
        database: &mut Database,
        run: &Run,
        directory: &Path,
    ) -> Result<()> {
        let inputs = self.inputs_for(run)?;
        ensure!(
            run.settings.method().is_none(),
            "run {} was measured from inside networks, where every resolver should answer",
            run.id
        );
        let template = self.template.as_deref().map(text::read).transpose()?;
        let template = template.as_deref().unwrap_or(notices::TEMPLATE);
        ensure!(!template.trim().is_empty(), "the template is empty");
        let reader = RunReader::new(database, run, &inputs).await?;
        let notices = Notices::load(database, run, &reader).await?;
        let [open, unplaced] = notices.counts();
        ensure!(
            unplaced < open.max(1) || !reader.holders().is_empty(),
            "the AS of no open resolver is known; give a table with --asn"
        );
        let files = notices.files(template)?;
        for (name, _) in &files {
            let path = directory.join(name);
            let is_input = self
                .template
                .iter()
                .chain(&self.asn)
                .any(|input| files::is_same(input, &path));
            ensure!(
                !is_input,
                "{} is an input, and would be lost; name another directory",
                path.display()
            );
            files::check_expendable(&path)?;
        }
        let cannot_use = || format!("cannot write in {}", directory.display());
        std::fs::create_dir_all(directory).with_context(cannot_use)?;
        let entries = directory.read_dir().with_context(cannot_use)?.flatten();
        let mut stale = std::collections::BTreeSet::from_iter(
            entries.filter_map(|entry| entry.file_name().into_string().ok()),
        );
        stale.retain(|name| Notices::is_own_file(name));
        for (name, contents) in &files {
            files::replace(&directory.join(name), contents)?;
            stale.remove(name);
        }
        info!(
            "Wrote the files of {} with {} to {}, from run {} of {}. Nothing was sent.",
            counted(files.len() as u64 / 2, "network", "networks"),
            counted(open, "open resolver", "open resolvers"),
            directory.display(),
            run.id,
            subject(run)
        );
        if unplaced > 0 {
            warn!(
                "The AS of {} is not known. They are in unknown.csv.",
                counted(unplaced, "open resolver", "open resolvers")
            );
        }
        if notices.unknown > 0 {
            warn!(
                "The files leave out {} whose access is not known.",
                counted(notices.unknown, "resolver", "resolvers")
            );
        }
        if !stale.is_empty() {
            warn!(
                "Do not send {}: those files are from an earlier export, and this run has nothing open there.",
                listed_briefly(Vec::from_iter(stale), 6)
            );
        }
        Ok(())
    }
}
