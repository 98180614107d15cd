//! What made a run: the program, the cases, the test names, the way out and the input files.

use std::net::IpAddr;
use std::sync::LazyLock;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::value::values;
use super::{Database, RunId};
use crate::clock;
use crate::grade::TestNames;
use crate::input::digests::{self, InputFile};
use crate::zone::cases;

static THIS_PROCESS: LazyLock<i64> = LazyLock::new(|| fastrand::i64(0..));

/// What one process brought to a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Provenance {
    pub version: String,
    /// It ends in `-modified` if the source differed from the commit. A copy of the source may have none.
    pub commit: Option<String>,
    pub cases_version: String,
    /// As the lines of a table of names. A process that asked none has none.
    pub test_names: Vec<String>,
    /// This host's own addresses, before any NAT.
    pub source_addresses: Vec<IpAddr>,
    /// `socket` or `xdp`.
    pub sender: Option<String>,
    pub inputs: Vec<InputFile>,
}

impl Provenance {
    /// For a process that sends no queries for the run.
    pub fn of_program() -> Self {
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            commit: option_env!("RESURVEY_COMMIT").map(String::from),
            cases_version: cases::VERSION.clone(),
            inputs: digests::of_files_read(),
            ..Self::default()
        }
    }

    pub fn of_sender(names: &TestNames, source_addresses: Vec<IpAddr>, uses_xdp: bool) -> Self {
        Self {
            test_names: names.lines(),
            source_addresses,
            sender: Some(if uses_xdp { "xdp" } else { "socket" }.into()),
            ..Self::of_program()
        }
    }
}

impl Database {
    /// Records what this process brings to a run, in place of what it said before.
    pub async fn set_provenance(&mut self, run: RunId, provenance: &Provenance) -> Result<()> {
        let record = serde_json::to_string(provenance)?;
        self.execute(
            "INSERT INTO provenance (run, process, started_at, record) VALUES ($1, $2, $3, $4) \
             ON CONFLICT (run, process) DO UPDATE SET record = $4",
            values![run, *THIS_PROCESS, clock::now(), record],
        )
        .await
        .map(drop)
    }

    /// As [`Self::set_provenance`], for a process that has sent no queries for the run.
    pub async fn record_program(&mut self, run: RunId) -> Result<()> {
        self.set_provenance(run, &Provenance::of_program()).await
    }

    /// The records that differ, oldest first. Releases up to e29c521 made none.
    pub async fn provenance(&mut self, run: RunId) -> Result<Vec<Provenance>> {
        let sql =
            "SELECT record FROM provenance WHERE run = $1 GROUP BY record ORDER BY min(started_at)";
        let rows = self.rows(sql, values![run]).await?;
        rows.iter().map(|row| row.json(0)).collect()
    }
}
