//! Visits on their way to the database, which has a run of them for each day.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result};
use ipnet::IpNet;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::clock::{DAY, Millis};
use crate::store::{
    Database, ListSettings, Method, Outage, Run, RunId, RunKind, RunSettings, Visit,
};
use crate::text::counted;

const QUEUE: usize = 50_000;
const INTERVAL: Duration = Duration::from_millis(200);
/// A network counts once in a share anyway. These bound what it can add to the database in a day,
/// and the memory that takes.
const MOST_PER_NETWORK: u8 = 50;
const MOST_NETWORKS: usize = 900_000;

/// Where the web server leaves visits, without ever waiting.
pub struct VisitQueue {
    sender: mpsc::Sender<Visit>,
    lost: Arc<AtomicU64>,
}

/// Stores what comes through a [`VisitQueue`].
pub struct Recorder {
    receiver: mpsc::Receiver<Visit>,
    lost: Arc<AtomicU64>,
    settings: RunSettings,
    today: Option<DayRun>,
}

struct DayRun {
    id: RunId,
    day: i64,
    stored: u32,
    by_network: HashMap<IpNet, u8>,
}

impl VisitQueue {
    pub fn push(&self, visit: Visit) {
        if self.sender.try_send(visit).is_err() {
            self.lost.fetch_add(1, Relaxed);
        }
    }
}

impl Recorder {
    pub fn new(zone: String) -> (Self, VisitQueue) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        let lost = Arc::<AtomicU64>::default();
        let recorder = Self {
            receiver,
            lost: lost.clone(),
            settings: RunSettings::List(ListSettings::of_method(Method::Browser, Some(zone))),
            today: None,
        };
        (recorder, VisitQueue { sender, lost })
    }

    /// Ends when the queue has been dropped, and is empty.
    pub async fn run(mut self, database: &mut Database, stop: &CancellationToken) -> Result<()> {
        let mut visits = Vec::new();
        while self.receiver.recv_many(&mut visits, QUEUE).await > 0 {
            for of_one_day in visits.chunk_by(|one, next| one.time / DAY == next.time / DAY) {
                let stored = self.store(database, of_one_day, stop).await;
                stored.context("cannot record the visits to the browser test")?;
            }
            visits.clear();
            if let lost @ 1.. = self.lost.swap(0, Relaxed) {
                let lost = counted(lost, "visit was", "visits were");
                warn!("{lost} not recorded, since too many came for the database.");
            }
            stop.run_until_cancelled(tokio::time::sleep(INTERVAL)).await;
        }
        Ok(())
    }

    async fn store(
        &mut self,
        database: &mut Database,
        visits: &[Visit],
        stop: &CancellationToken,
    ) -> Result<()> {
        let time = visits[0].time;
        let mut outage = Outage::default();
        self.today.take_if(|run| run.day != time / DAY);
        let run = loop {
            if let Some(run) = &mut self.today {
                break run;
            }
            match DayRun::open(database, time, &self.settings).await {
                Ok(run) => self.today = Some(run),
                Err(error) => outage.wait(error, stop).await?,
            }
        };
        let is_kept = |visit: &&Visit| run.admits(visit.network, &self.lost);
        let kept = Vec::from_iter(visits.iter().filter(is_kept).cloned());
        run.stored = loop {
            match database.add_visits(run.id, run.stored, &kept).await {
                Ok(stored) => break stored,
                Err(error) => outage.wait(error, stop).await?,
            }
        };
        outage.end();
        Ok(())
    }
}

impl DayRun {
    /// The day's run goes on after a restart.
    async fn open(database: &mut Database, time: Millis, settings: &RunSettings) -> Result<Self> {
        let day = time / DAY;
        let is_todays = |run: &Run| {
            run.kind == RunKind::Browser
                && run.started_at / DAY == day
                && run.settings.is_comparable_with(settings)
        };
        let id = match database.runs().await?.into_iter().rfind(is_todays) {
            Some(run) => run.id,
            None => {
                database
                    .insert_run(RunKind::Browser, time, settings)
                    .await?
            }
        };
        database.record_program(id).await?;
        let mut run = Self {
            id,
            day,
            stored: 0,
            by_network: HashMap::new(),
        };
        let count = |visit: Visit| {
            run.stored += 1;
            let count = run.by_network.entry(visit.network).or_default();
            *count = count.saturating_add(1);
            Ok(())
        };
        database.scan_visits(id, count).await?;
        Ok(run)
    }

    fn admits(&mut self, network: IpNet, lost: &AtomicU64) -> bool {
        if self.by_network.len() >= MOST_NETWORKS && !self.by_network.contains_key(&network) {
            lost.fetch_add(1, Relaxed);
            return false;
        }
        let count = self.by_network.entry(network).or_default();
        *count = count.saturating_add(1);
        if *count == MOST_PER_NETWORK + 1 {
            warn!("Only today's first {MOST_PER_NETWORK} visits from {network} are recorded.");
        }
        *count <= MOST_PER_NETWORK
    }
}
