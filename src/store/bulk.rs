//! Writing many rows at once.

use anyhow::Result;
use sqlx::AssertSqlSafe;

use super::Database;
use super::connection::Connection;
use super::value::{Row, Value};

/// Rows per statement. Keeping to a few sizes lets the prepared statements be used again.
const CHUNKS: [usize; 3] = [256, 16, 1];

impl Database {
    pub(super) async fn insert(
        &mut self,
        table: &str,
        columns: &str,
        rows: impl ExactSizeIterator<Item = Vec<Value>>,
    ) -> Result<()> {
        if !self.is_postgres() {
            return self
                .in_chunks(rows, |list| {
                    format!("INSERT INTO {table} ({columns}) VALUES {list}")
                })
                .await
                .map(drop);
        }
        if rows.len() == 0 {
            return Ok(());
        }
        let statement = format!("COPY {table} ({columns}) FROM STDIN (FORMAT binary)");
        let data = copy_data(rows);
        self.with(async move |connection| {
            if let Connection::Postgres(connection) = connection {
                let mut copy = connection.copy_in_raw(&statement).await?;
                copy.send(data).await?;
                copy.finish().await?;
            }
            Ok(())
        })
        .await
    }

    /// Updates responders. Each row is a run, a position and then `columns`, which `set` reads from
    /// `new`.
    pub(super) async fn update_responders(
        &mut self,
        columns: &str,
        set: &str,
        rows: impl ExactSizeIterator<Item = Vec<Value>>,
    ) -> Result<()> {
        let update = |new: &str, run: &str| {
            format!(
                "WITH new (run, position, {columns}) AS ({new}) UPDATE responders SET {set} FROM new \
                 WHERE responders.run = {run} AND responders.position = new.position"
            )
        };
        if !self.is_postgres() {
            let statement =
                |list: &str| update(&format!("VALUES {list}"), "(SELECT min(run) FROM new)");
            return self.in_chunks(rows, statement).await.map(drop);
        }
        if rows.len() == 0 {
            return Ok(());
        }
        let arrays = arrays(rows);
        let placeholders = Vec::from_iter((1..=arrays.len()).map(|number| format!("${number}")));
        let sql = update(
            &format!("SELECT * FROM unnest({})", placeholders.join(", ")),
            "new.run",
        );
        self.join_by_index().await?;
        // A plan that was made while the table was small must not be used again.
        self.script("SET LOCAL plan_cache_mode = force_custom_plan")
            .await?;
        self.with(async move |connection| {
            let Connection::Postgres(connection) = connection else {
                return Ok(());
            };
            let query =
                arrays.into_iter().fold(
                    sqlx::query(AssertSqlSafe(sql)),
                    |query, array| match array {
                        Array::Integers(values) => query.bind(values),
                        Array::Reals(values) => query.bind(values),
                        Array::Texts(values) => query.bind(values),
                        Array::Bytes(values) => query.bind(values),
                    },
                );
            query.execute(connection).await.map(drop)
        })
        .await
    }

    /// Until the transaction ends, has Postgres look each row up. Its statistics lag behind a table
    /// that grows so fast, and it would read the whole table for each batch.
    pub(super) async fn join_by_index(&mut self) -> Result<()> {
        let settings = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; \
            SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL jit = off";
        match self.is_postgres() {
            true => self.script(settings).await,
            false => Ok(()),
        }
    }

    /// Runs a statement on lists of `VALUES`, and returns what it selects from them all.
    pub(super) async fn in_chunks(
        &mut self,
        mut rows: impl ExactSizeIterator<Item = Vec<Value>>,
        statement: impl Fn(&str) -> String,
    ) -> Result<Vec<Row>> {
        let mut selected = Vec::new();
        for size in CHUNKS {
            let mut sql = None;
            while rows.len() >= size {
                let values: Vec<Value> = rows.by_ref().take(size).flatten().collect();
                let sql = sql.get_or_insert_with(|| {
                    statement(&self.placeholders(size, values.len() / size))
                });
                selected.extend(self.rows(sql, values).await?);
            }
        }
        Ok(selected)
    }

    fn placeholders(&self, rows: usize, columns: usize) -> String {
        // SQLite finds a numbered placeholder by searching through all of them.
        let one = |index: usize| {
            if self.is_postgres() {
                format!("${}", index + 1)
            } else {
                "?".into()
            }
        };
        let row = |row: usize| {
            format!(
                "({})",
                (row * columns..(row + 1) * columns)
                    .map(one)
                    .collect::<Vec<_>>()
                    .join(",")
            )
        };
        (0..rows).map(row).collect::<Vec<_>>().join(",")
    }
}

/// One column of many rows.
enum Array {
    Integers(Vec<Option<i64>>),
    Reals(Vec<Option<f64>>),
    Texts(Vec<Option<String>>),
    Bytes(Vec<Option<Vec<u8>>>),
}

/// The rows all have the types of the first.
fn arrays(rows: impl Iterator<Item = Vec<Value>>) -> Vec<Array> {
    let mut arrays = Vec::new();
    for (column, value) in rows.flat_map(|row| row.into_iter().enumerate()) {
        match (arrays.get_mut(column), value) {
            (Some(Array::Integers(all)), Value::Integer(one)) => all.push(one),
            (Some(Array::Reals(all)), Value::Real(one)) => all.push(one),
            (Some(Array::Texts(all)), Value::Text(one)) => all.push(one),
            (Some(Array::Bytes(all)), Value::Bytes(one)) => all.push(one),
            (_, Value::Integer(one)) => arrays.push(Array::Integers(vec![one])),
            (_, Value::Real(one)) => arrays.push(Array::Reals(vec![one])),
            (_, Value::Text(one)) => arrays.push(Array::Texts(vec![one])),
            (_, Value::Bytes(one)) => arrays.push(Array::Bytes(vec![one])),
        }
    }
    arrays
}

/// Rows in the binary format of Postgres's COPY.
fn copy_data(rows: impl Iterator<Item = Vec<Value>>) -> Vec<u8> {
    let mut data = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0".to_vec();
    for row in rows {
        data.extend((row.len() as i16).to_be_bytes());
        for value in row {
            let mut put = |field: &[u8]| {
                data.extend((field.len() as i32).to_be_bytes());
                data.extend_from_slice(field);
            };
            match value {
                Value::Integer(Some(number)) => put(&number.to_be_bytes()),
                Value::Real(Some(number)) => put(&number.to_be_bytes()),
                Value::Text(Some(text)) => put(text.as_bytes()),
                Value::Bytes(Some(bytes)) => put(&bytes),
                _ => data.extend((-1_i32).to_be_bytes()),
            }
        }
    }
    data.extend((-1_i16).to_be_bytes());
    data
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddrV4};
    use std::time::Instant;

    use super::*;
    use crate::grade::GradeSummary;
    use crate::scan::Class;
    use crate::store::{Batch, FollowUpResult, Responder};

    const ROWS: u32 = 1_000_000;
    const BATCH_ROWS: u32 = 25_000;

    fn responder(position: u32) -> Responder {
        let address = Ipv4Addr::from(position.wrapping_mul(2_654_435_761));
        Responder {
            position,
            probe_address: address,
            response: SocketAddrV4::new(address, 53),
            query_address: Some(address.into()),
            class: Class::Recursive,
            received_at: crate::clock::now(),
            pending: true,
            reply: vec![7; 83],
        }
    }

    fn follow_ups(position: u32) -> FollowUpResult {
        FollowUpResult {
            position,
            summary: GradeSummary {
                version: Some("dnsmasq-2.90".into()),
                ddd: "PPPPPPAAAAAAP".parse().ok(),
                verdict: "protected".parse().ok(),
                ..GradeSummary::default()
            },
            ..FollowUpResult::default()
        }
    }

    async fn rows_a_second(
        database: &mut Database,
        add_row: impl Fn(&mut Batch, u32),
    ) -> Result<f64> {
        let started = Instant::now();
        for first in (0..ROWS).step_by(BATCH_ROWS as usize) {
            let mut batch = Batch::default();
            (first..first + BATCH_ROWS).for_each(|position| add_row(&mut batch, position));
            database.begin().await?;
            let outcome = database.write_responders(1, &batch).await;
            database.finish(outcome).await?;
        }
        Ok(f64::from(ROWS) / started.elapsed().as_secs_f64())
    }

    #[tokio::test]
    #[ignore = "a benchmark; scripts/bench runs it"]
    async fn a_million_responders_are_stored_and_graded() -> Result<()> {
        let scratch = tempfile::tempdir()?;
        let location = std::env::var("BENCH_DB")
            .unwrap_or(scratch.path().join("bench.db").display().to_string());
        let mut database = Database::create(&location.parse()?).await?;
        let new = rows_a_second(&mut database, |batch, position| {
            batch.responders.push(responder(position))
        })
        .await?;
        let graded = rows_a_second(&mut database, |batch, position| {
            batch.follow_ups.push(follow_ups(position))
        })
        .await?;
        assert_eq!(
            database
                .row("SELECT count(ddd) FROM responders", Vec::new())
                .await?
                .number::<u32>(0)?,
            ROWS
        );
        println!("\nrows a second: {new} {graded}");
        Ok(())
    }
}
