//! Telling a database that is away from one that cannot go on, and waiting for the first kind.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio_util::sync::CancellationToken;
use tracing::{debug, info, warn};

#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
struct Failure {
    cause: String,
    may_pass: bool,
}

/// SQLite's primary result code. Postgres's codes have five characters, and SQLite's fewer.
fn sqlite_code(error: &sqlx::Error) -> Option<u16> {
    error
        .as_database_error()?
        .code()
        .filter(|code| code.len() < 5)?
        .parse::<u16>()
        .ok()
        .map(|code| code & 0xff)
}

pub(super) fn is_read_only(error: &sqlx::Error) -> bool {
    matches!(sqlite_code(error), Some(8 | 14))
}

pub(super) fn describe(error: sqlx::Error) -> anyhow::Error {
    let (cause, may_pass) = match &error {
        sqlx::Error::Database(database) => match (
            sqlite_code(&error),
            database.code().as_deref().unwrap_or(""),
        ) {
            (Some(13), _) | (None, "53100") => ("the disk is full".into(), false),
            (Some(10), _) => ("disk I/O error; the disk may be full".into(), false),
            // A prepared statement is missing, or is there already.
            (None, "26000" | "42P05") => (super::postgres::SHARED_SESSIONS.into(), false),
            (Some(code), _) => (database.message().into(), matches!(code, 5 | 6 | 15)),
            // A lost connection, a conflict, too many clients, a shutdown, a standby, an idle
            // timeout.
            (None, code) => {
                let passing = ["08", "40", "53300", "57", "25006", "25P03"];
                (
                    database.message().into(),
                    passing.iter().any(|class| code.starts_with(class)),
                )
            }
        },
        sqlx::Error::Io(io) => (io.to_string(), true),
        other => (
            other.to_string(),
            matches!(other, sqlx::Error::Protocol(_) | sqlx::Error::Tls(_)),
        ),
    };
    match super::postgres::explain_certificate(&error) {
        Some(words) => anyhow::anyhow!(words),
        None => Failure { cause, may_pass }.into(),
    }
}

/// A period in which the database does not answer.
#[derive(Default)]
pub struct Outage {
    failures: u32,
    failures_since_stop: u32,
    deadline: Option<Instant>,
}

impl Outage {
    /// One that is waited out only for so long.
    pub fn of_at_most(patience: Duration) -> Self {
        Self {
            deadline: Instant::now().checked_add(patience),
            ..Self::default()
        }
    }

    pub fn may_pass(error: &anyhow::Error) -> bool {
        error
            .downcast_ref()
            .is_some_and(|failure: &Failure| failure.may_pass)
    }

    /// Waits before another try, or gives the error back: if waiting cannot help, or the user wants
    /// to stop.
    pub async fn wait(&mut self, error: anyhow::Error, stop: &CancellationToken) -> Result<()> {
        self.failures_since_stop += u32::from(stop.is_cancelled());
        let is_too_long = self
            .deadline
            .is_some_and(|deadline| Instant::now() >= deadline);
        if self.failures_since_stop > 2 || is_too_long || !Self::may_pass(&error) {
            return Err(error);
        }
        if self.failures == 0 {
            warn!("Paused: the database is not available ({error:#}). Waiting for it.");
        }
        self.failures += 1;
        debug!(
            attempt = self.failures,
            error = format!("{error:#}"),
            "the database is tried again"
        );
        tokio::time::sleep(Duration::from_millis(200) * self.failures.min(5)).await;
        Ok(())
    }

    pub fn end(self) {
        if self.failures > 0 {
            info!("The database is back.");
        }
    }
}
