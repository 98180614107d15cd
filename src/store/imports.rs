//! Storing grades that were made elsewhere: each once, and all or none.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use anyhow::{Context, Result};

use super::grades::PAGE;
use super::value::values;
use super::{Database, Graded, ListSettings, Method, RunId, RunKind, RunSettings, Vantage};
use crate::clock::{DAY, HOUR, Millis};

/// The longest time that the replies of one grade are spread over.
pub const LONGEST_RECORDING: Millis = HOUR;

/// What an import did.
#[derive(Default)]
pub struct Imported {
    pub runs: Vec<RunId>,
    pub added: u64,
    /// They replaced grades that were made from fewer of the same replies.
    pub completed: u64,
    pub known: u64,
}

/// A stored grade that was made from the same replies as a new one.
#[derive(Clone, Copy)]
struct Twin {
    run: RunId,
    position: u32,
    replies: Option<u32>,
}

/// The run that grades are being added to. It holds one grade of each vantage and resolver.
struct OpenRun {
    id: RunId,
    method: Method,
    started_at: Millis,
    ended_at: Millis,
    members: HashSet<u64>,
    unstored: Vec<Graded>,
}

impl Database {
    /// `grades` all have a vantage. They come one method after the other, each oldest first.
    pub async fn import(
        &mut self,
        grades: impl Iterator<Item = Result<Graded>>,
        zone: Option<&str>,
    ) -> Result<Imported> {
        self.begin_alone().await?;
        let outcome = self.write_imports(grades, zone).await;
        self.finish(outcome).await
    }

    async fn write_imports(
        &mut self,
        grades: impl Iterator<Item = Result<Graded>>,
        zone: Option<&str>,
    ) -> Result<Imported> {
        self.join_by_index().await?;
        let hasher = RandomState::new();
        let mut imported = Imported::default();
        let mut open: Option<OpenRun> = None;
        let mut grades = grades.peekable();
        while grades.peek().is_some() {
            let page: Vec<Graded> = grades.by_ref().take(PAGE).collect::<Result<_>>()?;
            let twins = self.twins(&page, &imported.runs).await?;
            for (graded, twin) in page.into_iter().zip(twins) {
                let vantage = vantage_of(&graded)?;
                if let Some(twin) = twin {
                    if vantage.recording.map(|new| new.replies) > twin.replies {
                        self.replace_grade(twin, graded).await?;
                        imported.completed += 1;
                    } else {
                        imported.known += 1;
                    }
                    continue;
                }
                let member = hasher.hash_one((&vantage.name, &graded.entry.resolver));
                if let Some(ended) = open.take_if(|run| !run.takes(vantage, member)) {
                    self.end_import_run(ended).await?;
                }
                let run = match &mut open {
                    Some(run) => run,
                    None => {
                        let run = self.begin_import_run(vantage, zone).await?;
                        imported.runs.push(run.id);
                        open.insert(run)
                    }
                };
                run.members.insert(member);
                run.ended_at = run.ended_at.max(vantage.until());
                run.unstored.push(graded);
                imported.added += 1;
            }
            if let Some(run) = &mut open {
                self.store_unstored(run).await?;
            }
        }
        if let Some(run) = open {
            self.end_import_run(run).await?;
        }
        Ok(imported)
    }

    /// Two grades of a vantage and resolver are of the same replies if the time of one lies within
    /// that of the other.
    async fn twins(&mut self, page: &[Graded], new_runs: &[RunId]) -> Result<Vec<Option<Twin>>> {
        let key = |(place, graded): (usize, &Graded)| {
            let vantage = vantage_of(graded)?;
            let resolver = graded.entry.resolver.to_string();
            Ok(values![
                place as i64,
                &*vantage.name,
                resolver,
                vantage.time,
                vantage.until()
            ])
        };
        let keys: Result<Vec<_>> = page.iter().enumerate().map(key).collect();
        let statement = |list: &str| {
            format!(
                "WITH new (place, vantage, resolver, since, until) AS (VALUES {list}) \
                 SELECT place, run, position, replies FROM new CROSS JOIN grades \
                 WHERE grades.vantage = new.vantage AND grades.resolver = new.resolver \
                 AND measured_at BETWEEN since - {LONGEST_RECORDING} AND until \
                 AND ((measured_at >= since AND coalesce(measured_until, measured_at) <= until) \
                 OR (measured_at <= since AND measured_until >= until))"
            )
        };
        let mut twins = vec![None; page.len()];
        for row in self.in_chunks(keys?.into_iter(), statement).await? {
            let twin = Twin {
                run: row.get(1)?,
                position: row.number(2)?,
                replies: row.optional_number(3)?,
            };
            if new_runs.binary_search(&twin.run).is_err() {
                twins[row.number::<usize>(0)?] = Some(twin);
            }
        }
        Ok(twins)
    }

    async fn replace_grade(&mut self, twin: Twin, graded: Graded) -> Result<()> {
        let sql = "DELETE FROM grades WHERE run = $1 AND position = $2";
        self.execute(sql, values![twin.run, twin.position]).await?;
        self.insert_grades(twin.run, twin.position, &[graded]).await
    }

    async fn begin_import_run(&mut self, first: &Vantage, zone: Option<&str>) -> Result<OpenRun> {
        let settings = ListSettings::of_method(first.method(), zone.map(String::from));
        let settings = RunSettings::List(settings);
        Ok(OpenRun {
            id: self
                .insert_run(RunKind::Import, first.time, &settings)
                .await?,
            method: first.method(),
            started_at: first.time,
            ended_at: first.time,
            members: HashSet::new(),
            unstored: Vec::new(),
        })
    }

    async fn store_unstored(&mut self, run: &mut OpenRun) -> Result<()> {
        let grades = std::mem::take(&mut run.unstored);
        let first = (run.members.len() - grades.len()) as u32;
        self.insert_grades(run.id, first, &grades).await
    }

    async fn end_import_run(&mut self, mut run: OpenRun) -> Result<()> {
        self.store_unstored(&mut run).await?;
        self.set_finished(run.id, Some(run.ended_at)).await
    }
}

impl OpenRun {
    fn takes(&self, vantage: &Vantage, member: u64) -> bool {
        self.method == vantage.method()
            && (self.started_at..self.started_at + DAY).contains(&vantage.time)
            && !self.members.contains(&member)
    }
}

fn vantage_of(graded: &Graded) -> Result<&Vantage> {
    graded.vantage.as_deref().context("a grade has no vantage")
}
