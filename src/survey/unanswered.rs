//! Finding a firewall at this end: the zone's server hears of the probes, and their replies never
//! come.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::analysis::funnel::{Funnel, ServerLog};
use crate::scan::{Cursor, ScanState};
use crate::store::{Database, Location, Survey};

/// The check ends at this many responders, since they give enough controls, and the server's log is
/// long by then.
const MOST_RESPONDERS: u64 = 1000;
const FEWEST_SEEN: u64 = 16;
/// The check fails if no more than one host in this many has its reply arrive.
const ANSWERED_ONE_IN: u64 = 20;
const LONGEST_INTERVAL: Duration = Duration::from_secs(60);

/// Reads the server's log now and then, until many hosts have answered.
pub struct UnansweredCheck {
    server_log: Option<Location>,
    started: Instant,
    last: Instant,
    reached: Cursor,
}

impl UnansweredCheck {
    pub fn new(server_log: Option<Location>, start: Cursor) -> Self {
        Self {
            server_log,
            started: Instant::now(),
            last: Instant::now(),
            reached: start,
        }
    }

    /// The funnel's counts, if nearly all the replies to the probes before `settled` are lost.
    pub async fn run(
        &mut self,
        database: &mut Database,
        survey: &Survey,
        scan_state: &ScanState,
        settled: Cursor,
        is_last: bool,
    ) -> Result<Option<Funnel>> {
        let interval = (self.started.elapsed() / 4).clamp(Duration::from_secs(1), LONGEST_INTERVAL);
        if settled == self.reached
            || (!is_last && self.last.elapsed() < interval)
            || scan_state.responded(|responded| responded.len()) >= MOST_RESPONDERS
        {
            return Ok(None);
        }
        self.last = Instant::now();
        self.reached = settled;
        let shards = database.shards(survey.run).await?;
        let mut log = ServerLog::open(database, self.server_log.as_ref(), survey).await?;
        let heard = log.probes_heard(&survey.walk, &shards).await?;
        log.close().await;
        let is_settled = |&position: &u32| {
            scan_state.has(position) && (settled.pass > 0 || u64::from(position) < settled.position)
        };
        let heard = heard.into_iter().flatten().filter(is_settled).collect();
        let funnel = scan_state.responded(|responded| Funnel::new(&heard, responded));
        Ok(
            (funnel.seen >= FEWEST_SEEN && funnel.answered * ANSWERED_ONE_IN <= funnel.seen)
                .then_some(funnel),
        )
    }
}
