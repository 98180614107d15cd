//! The list of runs.

use anyhow::{Context, Result, bail};

use super::value::{Row, values};
use super::{Database, RunSettings};
use crate::clock::Millis;

/// The number by which users name a run.
pub type RunId = i64;

/// The command that made a run.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::Display,
    clap::ValueEnum,
)]
#[strum(serialize_all = "kebab-case")]
pub enum RunKind {
    /// A scan of addresses
    Survey,
    /// A list that `grade` stored
    Grade,
    /// A round of `watch`
    Watch,
    /// Grades that `import` read
    Import,
    /// A day's visits to the browser test
    Browser,
}

/// One survey, graded list or round of a watch, or some results from elsewhere.
#[derive(Clone, Debug)]
pub struct Run {
    pub id: RunId,
    pub kind: RunKind,
    pub started_at: Millis,
    pub finished_at: Option<Millis>,
    pub settings: RunSettings,
    /// Why its results say nothing about the resolvers.
    pub void: Option<String>,
}

const SELECT: &str = "SELECT id, kind, started_at, finished_at, settings, void FROM runs";

impl Run {
    pub fn is_simulated(&self) -> bool {
        self.settings.is_simulated()
    }

    /// Whether it is a finished list that was graded from outside, for its protection.
    pub fn is_of_isps(&self) -> bool {
        let is_list = self.kind != RunKind::Survey && self.settings.method().is_none();
        is_list
            && !self.settings.requires_closed()
            && self.finished_at.is_some()
            && self.void.is_none()
    }

    fn read(row: &Row) -> Result<Self> {
        let kind = row.parse(1)?;
        Ok(Self {
            id: row.get(0)?,
            kind,
            started_at: row.get(2)?,
            finished_at: row.get(3)?,
            settings: match kind {
                RunKind::Survey => RunSettings::Survey(row.json(4)?),
                _ => RunSettings::List(row.json(4)?),
            },
            void: row.get(5)?,
        })
    }
}

impl Database {
    /// It counts for nothing until it is finished. A process that sends adds to its provenance.
    pub async fn insert_run(
        &mut self,
        kind: RunKind,
        started_at: Millis,
        settings: &RunSettings,
    ) -> Result<RunId> {
        let values = values![
            <&str>::from(kind),
            started_at,
            serde_json::to_string(settings)?
        ];
        let sql = "INSERT INTO runs (kind, started_at, settings) VALUES ($1, $2, $3) RETURNING id";
        let run = self.row(sql, values).await?.get(0)?;
        self.record_program(run).await?;
        Ok(run)
    }

    pub(super) async fn set_finished(&mut self, run: RunId, time: Option<Millis>) -> Result<()> {
        self.execute(
            // The clock may have been set back.
            "UPDATE runs SET finished_at = CASE WHEN $2 < started_at THEN started_at ELSE $2 END WHERE id = $1",
            values![run, time],
        )
        .await
        .map(drop)
    }

    /// Oldest first.
    pub async fn runs(&mut self) -> Result<Vec<Run>> {
        self.rows(&format!("{SELECT} ORDER BY id"), values![])
            .await?
            .iter()
            .map(Run::read)
            .collect()
    }

    /// The run with this number, or the latest.
    pub async fn run(&mut self, id: Option<RunId>) -> Result<Run> {
        let rows = self
            .rows(
                &format!("{SELECT} WHERE id = coalesce($1, (SELECT max(id) FROM runs))"),
                values![id],
            )
            .await?;
        match (rows.first(), id) {
            (None, Some(id)) => bail!(
                "{} has no run {id}; `resurvey runs` lists those it has",
                self.location()
            ),
            (row, _) => {
                Run::read(row.with_context(|| format!("{} has no runs yet", self.location()))?)
            }
        }
    }
}
