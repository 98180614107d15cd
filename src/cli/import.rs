use std::path::PathBuf;

use anyhow::Result;
use tracing::{info, warn};

use super::flags::{AsnFlag, DatabaseFlag};
use super::grading::NamesFlags;
use super::status::Status;
use crate::clock;
use crate::grade::Reason;
use crate::input::text;
use crate::store::Graded;
use crate::text::counted;
use crate::vantage::import;

/// Store the results of vantage points and of RIPE Atlas
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey import berlin.jsonl lyon.jsonl --asn ip2asn.tsv
  resurvey import atlas/*.json --zone survey.example.net --asn ip2asn.tsv")]
pub struct Import {
    /// The JSON lines of grade or watch with --vantage, or results of Atlas; - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    names: NamesFlags,
    #[command(flatten)]
    holders: AsnFlag,
    #[command(flatten)]
    database: DatabaseFlag,
}

impl Import {
    pub async fn run(self) -> Result<Status> {
        let holders = self.holders.read()?;
        let mut import = import::Import::new(self.names.read()?);
        let read = |file: &PathBuf| Ok(format!("{}: {}.", text::display(file), import.read(file)?));
        let accounts: Vec<String> = self.files.iter().map(read).collect::<Result<_>>()?;
        let grades = import.grades();
        accounts.iter().for_each(|account| info!("{account}"));

        let mut incomplete = 0;
        let mut targeted = 0;
        let mut early = 0;
        let mut without_isp = 0;
        let mut complete = |mut graded: Graded| {
            if let Some(table) = &holders {
                graded.add_holders(table);
            }
            without_isp += u64::from(graded.entry.isp.is_none());
            let reason = graded
                .summary
                .verdict
                .and_then(|known| known.protection.err());
            let recording = graded.vantage.as_ref().and_then(|at| at.recording);
            early += u64::from(
                graded
                    .vantage
                    .as_ref()
                    .is_some_and(|at| clock::is_in_the_future(at.time)),
            );
            incomplete += u64::from(reason == Some(Reason::QueriesMissing));
            targeted += u64::from(recording.is_some_and(|known| known.targeted));
            graded
        };
        let grades = grades?.map(|graded| graded.map(&mut complete));
        let mut database = self.database.create().await?;
        let imported = database
            .import(grades, self.names.zone_text().as_deref())
            .await?;

        let mut outcome = match imported.runs[..] {
            [] => format!("Added nothing to {}.", database.location()),
            [first, .., last] => format!(
                "Stored {} as runs {first} to {last} in {}.",
                grades_of(imported.added),
                database.location()
            ),
            [only] => format!(
                "Stored {} as run {only} in {}.",
                grades_of(imported.added),
                database.location()
            ),
        };
        if imported.known > 0 {
            outcome += &format!(" It had {} already.", grades_of(imported.known));
        }
        if imported.completed > 0 {
            outcome += &format!(
                " More replies were added to {}.",
                grades_of(imported.completed)
            );
        }
        info!("{outcome}");
        database.close().await;
        if incomplete > 0 {
            warn!(
                "Replies are missing for the protection of {}. Import all the measurements of a plan together, with its --zone or --names.",
                grades_of(incomplete)
            );
        }
        if early > 0 {
            warn!(
                "The time of {} is in the future. Until then it counts in no share; check the clocks.",
                grades_of(early)
            );
        }
        if without_isp > 0 && holders.is_none() {
            info!(
                "No ISP is known for {}. Give `report` and `trend` a table with --asn.",
                grades_of(without_isp)
            );
        } else if without_isp > 0 {
            warn!(
                "--asn gives no ISP for {}. The table lacks the vantage point's public address, or that is not known: only grading with --zone finds it.",
                grades_of(without_isp)
            );
        }
        if holders.is_some() && imported.known > 0 {
            warn!(
                "--asn does not change the grades that were stored already. To fill in missing ISPs, give it to `report` and `trend`. To correct wrong ones, import into a new database."
            );
        }
        if targeted > 0 {
            warn!(
                "The shares of ISPs leave out {}, where the measurement named a resolver that need not be the probe's.",
                grades_of(targeted)
            );
        }
        Ok(Status::Done)
    }
}

fn grades_of(count: u64) -> String {
    counted(count, "grade", "grades")
}
