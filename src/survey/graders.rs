//! Keeping follow-ups going. The hosts that have yet to be followed up wait in the database,
//! however many they are.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use tokio::task::JoinSet;

use super::follow_up::FollowUp;
use crate::dns::Network;
use crate::scan::Class;
use crate::store::{Batch, Claim, Database, FollowUpResult, Survey};

/// The follow-ups that are running.
pub struct Graders {
    follow_up: Arc<FollowUp>,
    pub tasks: JoinSet<Option<FollowUpResult>>,
    most: usize,
    /// The positions of the hosts that were handed out, and whose results are not stored yet.
    taken: HashSet<u32>,
    /// How many of the taken hosts stay pending, because this host's firewall refuses to send to
    /// them.
    pub refused: usize,
    /// The position from which responders may wait to be handed out, or `None` if no responder
    /// waits.
    backlog_start: Option<u32>,
    /// Forwarders wait until the grades that they may inherit are in.
    forwarders_wait: bool,
}

impl Graders {
    pub fn new(follow_up: FollowUp, rate: u64, reuse_upstream_grades: bool) -> Self {
        Self {
            follow_up: Arc::new(follow_up),
            tasks: JoinSet::new(),
            most: Network::links_at_once(rate),
            taken: HashSet::new(),
            refused: 0,
            backlog_start: Some(0),
            forwarders_wait: reuse_upstream_grades,
        }
    }

    pub fn note_stored(&mut self, batch: &Batch) {
        for found in &batch.follow_ups {
            self.taken.remove(&found.position);
        }
        let new = batch
            .responders
            .iter()
            .filter(|responder| responder.pending);
        let positions = new.map(|responder| responder.position);
        self.backlog_start = positions.chain(self.backlog_start).min();
    }

    /// Starts as many follow-ups as there is room for. Returns whether no follow-up is left to do.
    pub async fn refill(
        &mut self,
        database: &mut Database,
        survey: &Survey,
        claim: &Claim,
        scan_is_over: bool,
    ) -> Result<bool> {
        if self.forwarders_wait && !scan_is_over {
            return Ok(false);
        }
        while let (room @ 1.., Some(start)) = (
            self.most.saturating_sub(self.tasks.len()),
            self.backlog_start,
        ) {
            let except = self.forwarders_wait.then_some(Class::Forwarder);
            let hosts = database.pending(claim, except, start, room as u32).await?;
            let last = hosts.last().filter(|_| hosts.len() == room);
            self.backlog_start = last.and_then(|host| host.position.checked_add(1));
            for host in hosts
                .into_iter()
                .filter(|host| self.taken.insert(host.position))
            {
                let follow_up = self.follow_up.clone();
                self.tasks.spawn(async move { follow_up.run(host).await });
            }
        }
        let is_idle = self.backlog_start.is_none() && self.taken.len() == self.refused;
        if is_idle && self.forwarders_wait {
            self.recall_upstream_grades(database, survey).await?;
            self.forwarders_wait = false;
            self.backlog_start = Some(0);
            return Ok(false);
        }
        Ok(is_idle)
    }

    async fn recall_upstream_grades(&self, database: &mut Database, survey: &Survey) -> Result<()> {
        database
            .scan_responders(survey, |row| {
                if let (Class::Recursive, Ok(upstream)) = (row.class, row.query_address.parse()) {
                    self.follow_up.remember(upstream, row.summary.clone());
                }
            })
            .await
    }
}
