//! Working on a shard until it is finished. After each rewind or outage, the supervisor opens the
//! senders anew and starts the coordinator from what the database holds.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, bail};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::coordinator::{self, StopReason, Surroundings};
use super::exclusions;
use super::job::ShardJob;
use super::path::PathMonitor;
use super::shard_run::ShardRun;
use super::zone_monitor::ZoneMonitor;
use crate::dns;
use crate::dns::probe::Probes;
use crate::grade::TestNames;
use crate::input::AddressSet;
use crate::scan::{Classifier, Exclusions, Plan, ProbeKey, SenderChoice, SenderSettings, Senders};
use crate::store::{Database, Outage, Provenance, ShardSettings, Survey};
use crate::text::{self, grouped};

/// Why a [`ShardJob`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobOutcome {
    Finished,
    Interrupted,
}

/// Fails if probes cannot leave as the user wants, before there is a run to leave unfinished.
pub fn check_sender(settings: &ShardSettings, plan: &Plan, addresses: &AddressSet) -> Result<()> {
    settings.source.check()?;
    let insists = settings.sender == SenderChoice::Xdp;
    let choice = if insists {
        SenderChoice::Xdp
    } else {
        SenderChoice::Socket
    };
    let one_thread = SenderSettings {
        threads: 1,
        ..sender_settings(settings, choice)
    };
    let (senders, _) = Senders::open(
        &one_thread,
        addresses,
        &classifier(plan, ProbeKey::random()?)?,
    )?;
    if let Some(error) = senders.xdp_error {
        bail!("cannot send with AF_XDP: {error:#}");
    }
    if let Some(warning) = insists.then(Senders::firewall_warning).flatten() {
        warn!("{warning}");
    }
    Ok(())
}

fn sender_settings(settings: &ShardSettings, choice: SenderChoice) -> SenderSettings<'_> {
    SenderSettings {
        choice,
        threads: settings.threads,
        source: &settings.source,
        source_port: settings.source_port,
    }
}

fn classifier(plan: &Plan, key: ProbeKey) -> Result<Arc<Classifier>> {
    Ok(Arc::new(Classifier {
        probes: Probes::new(&dns::parse_name(&plan.zone)?)?,
        key,
        port: plan.port,
        follows_leakage: plan.grade_leakage,
    }))
}

impl ShardJob {
    pub async fn run(
        mut self,
        database: &mut Database,
        stop: &CancellationToken,
    ) -> Result<JobOutcome> {
        let zone = ZoneMonitor {
            zone: dns::parse_name(&self.survey.plan.zone)?,
            servers: self.settings.servers.clone(),
        };
        // The demo has no path that could fail, only a machine that may be busy.
        let mut path = PathMonitor::new(
            &self.settings,
            self.survey.walk.clone(),
            !self.survey.plan.simulated,
            Instant::now(),
        );
        let classifier = classifier(&self.survey.plan, self.survey.key)?;
        let exclusions = Arc::new(Exclusions::default());
        exclusions.add(&self.settings.excluded);
        let _follower = exclusions::follow(self.settings.exclude_files.clone(), exclusions.clone());
        let mut choice = self.settings.sender;
        let mut announced = String::new();
        while !stop.is_cancelled() {
            self.settings.excluded = AddressSet::clone(&exclusions.current());
            let targets = self.survey.walk.addresses();
            let (senders, socket) = Senders::open(
                &sender_settings(&self.settings, choice),
                targets,
                &classifier,
            )?;
            if announced != senders.description && !self.survey.plan.simulated {
                announced.clone_from(&senders.description);
                info!("Sender: {announced}");
            }
            let uses_xdp = senders.uses_xdp();
            let mut outage = Outage::of_at_most(self.settings.patience());
            let shard_run = loop {
                let claiming = async {
                    database
                        .set_provenance(self.survey.run, &self.provenance(uses_xdp)?)
                        .await?;
                    ShardRun::claim_shard(&self, database, &exclusions, &mut path).await
                };
                match claiming.await {
                    Ok(shard_run) => break shard_run,
                    Err(error) => outage.wait(error, stop).await?,
                }
            };
            outage.end();
            self.retry_lost = false;
            let surroundings = Surroundings {
                database,
                zone: &zone,
                path: &mut path,
                stop,
            };
            match coordinator::run(
                shard_run,
                (senders, socket),
                classifier.clone(),
                surroundings,
            )
            .await?
            {
                StopReason::Finished => return Ok(JobOutcome::Finished),
                StopReason::MorePasses | StopReason::Interrupted | StopReason::Rewind => {}
                StopReason::ZoneDown => self.wait_for_zone(&zone, stop).await?,
                StopReason::GaveUp(cause) => bail!(cause),
                StopReason::Unanswered(funnel) => {
                    let finding = format!(
                        "the server heard of {} probes, and {} of their replies came here",
                        grouped(funnel.seen),
                        grouped(funnel.answered)
                    );
                    if !uses_xdp {
                        bail!("{finding}: a firewall or NAT at this end drops them");
                    } else if choice == SenderChoice::Xdp {
                        bail!(
                            "{finding}: a stateful firewall on this host would drop them, unless --sender is socket"
                        );
                    }
                    warn!("Starting again with sockets: {finding}.");
                    choice = SenderChoice::Socket;
                }
            }
        }
        Ok(JobOutcome::Interrupted)
    }

    fn provenance(&self, uses_xdp: bool) -> Result<Provenance> {
        let Survey { plan, walk, .. } = &self.survey;
        let ends = walk.addresses().ends().into_iter().flat_map(<[_; 2]>::from);
        let source = |end: Ipv4Addr| {
            self.settings
                .source
                .address_towards((end, plan.port).into())
                .ok()
        };
        let mut sources = Vec::from_iter(ends.filter_map(source));
        sources.dedup();
        Ok(Provenance::of_sender(
            &TestNames::in_zone(&plan.zone)?,
            sources,
            uses_xdp,
        ))
    }

    async fn wait_for_zone(&self, zone: &ZoneMonitor, stop: &CancellationToken) -> Result<()> {
        let name = &self.survey.plan.zone;
        warn!("Paused: {name} is not being served. What is in doubt will be measured again.");
        let patience = self.settings.patience();
        match stop
            .run_until_cancelled(zone.wait_for_recovery(patience))
            .await
        {
            Some(true) => info!("The zone is back."),
            Some(false) => bail!(
                "{name} has not been served for {}",
                text::duration(patience)
            ),
            None => {}
        }
        Ok(())
    }
}
