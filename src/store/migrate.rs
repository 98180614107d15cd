//! Brings a database to this version's schema, and refuses one that it does not understand.

use anyhow::{Result, bail, ensure};
use tracing::debug;

use super::Database;
use super::value::values;
use crate::log::OrLog;

macro_rules! migration {
    ($file:literal) => {
        [
            include_str!(concat!("../../schema/sqlite/", $file)),
            include_str!(concat!("../../schema/postgres/", $file)),
        ]
    };
}

/// A database's version is how many of these it has had. A released one is never edited.
const MIGRATIONS: &[[&str; 2]] = &[
    migration!("0001_surveys.sql"),
    migration!("0002_lists.sql"),
    migration!("0003_checks.sql"),
    migration!("0004_protection.sql"),
    migration!("0005_vantages.sql"),
    migration!("0006_cases.sql"),
    migration!("0007_second_look.sql"),
    migration!("0008_access.sql"),
    migration!("0009_visit_cases.sql"),
    migration!("0010_evidence.sql"),
];

impl Database {
    pub(super) async fn migrate(&mut self, may_create: bool) -> Result<()> {
        let version = self.version().await?;
        ensure!(version > 0 || may_create, "it holds nothing of resurvey's");
        if version == MIGRATIONS.len() {
            return Ok(());
        }
        if !self.is_postgres() {
            self.share_file().await?;
        }
        self.begin_alone().await?;
        let outcome = self.apply_migrations().await;
        self.finish(outcome).await
    }

    /// Lets readers and writers work at once. SQLite does not wait for the lock that this needs.
    async fn share_file(&mut self) -> Result<()> {
        const WRITE_AHEAD: &str = "PRAGMA journal_mode = WAL";
        for _ in 0..20 {
            if self
                .script(WRITE_AHEAD)
                .await
                .or_log("cannot lock the database yet")
                .is_some()
            {
                return Ok(());
            }
            tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(1..50))).await;
        }
        self.script(WRITE_AHEAD).await
    }

    async fn apply_migrations(&mut self) -> Result<()> {
        // Another process may have got here first.
        let version = self.version().await?;
        if version == 0 {
            self.script(
                "CREATE TABLE resurvey_schema (version BIGINT NOT NULL); INSERT INTO resurvey_schema VALUES (0)",
            )
            .await?;
        }
        debug!(
            from = version,
            to = MIGRATIONS.len(),
            "migrating the database"
        );
        for migration in &MIGRATIONS[version..] {
            self.script(migration[usize::from(self.is_postgres())])
                .await?;
        }
        self.execute(
            "UPDATE resurvey_schema SET version = $1",
            values![MIGRATIONS.len() as i64],
        )
        .await
        .map(drop)
    }

    async fn version(&mut self) -> Result<usize> {
        let list = match self.is_postgres() {
            true => "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()",
            false => "SELECT name FROM sqlite_schema WHERE type = 'table'",
        };
        let tables = self
            .rows(list, values![])
            .await?
            .iter()
            .map(|row| row.get(0))
            .collect::<Result<Vec<String>>>()?;
        if !tables.iter().any(|table| table == "resurvey_schema") {
            // A Postgres database is often shared, and a file is not.
            ensure!(
                tables.is_empty() || self.is_postgres(),
                "it belongs to another program"
            );
            return Ok(0);
        }
        match self
            .row("SELECT version FROM resurvey_schema", values![])
            .await?
            .number(0)?
        {
            version if version <= MIGRATIONS.len() => Ok(version),
            newer => {
                bail!(
                    "its format is {newer}, and this resurvey reads up to {}: upgrade resurvey",
                    MIGRATIONS.len()
                )
            }
        }
    }
}
