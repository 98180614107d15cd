//! Is the probe zone being served? While it is not, every resolver looks broken.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::stream::{FuturesUnordered, StreamExt};

use crate::dns::{Channel, Name, Network, Query, RecordType, ResponseCode};
use crate::log::OrLog;

const TIMEOUT: Duration = Duration::from_millis(600);
/// After an outage, how long the zone must be up before the survey goes on. Most resolvers cache a
/// failure for this long (RFC 9520, section 3.2).
const RECOVERY_SECONDS: u32 = 5;

/// Asks the zone's servers whether they are up.
pub struct ZoneMonitor {
    pub zone: Name,
    /// Without servers to ask, the zone is taken to be up.
    pub servers: Vec<SocketAddr>,
}

impl ZoneMonitor {
    /// The checks go to the user's own server, and add at most a hundredth to the rate.
    pub fn interval(rate: u64) -> Duration {
        Duration::from_secs_f64((100.0 / rate as f64).clamp(0.2, 10.0))
    }

    /// Whether any of the servers answers for the zone.
    pub async fn is_up(&self) -> bool {
        let checks: FuturesUnordered<_> = self
            .servers
            .iter()
            .map(|&server| serves(server, &self.zone))
            .collect();
        self.servers.is_empty() || checks.any(async |up| up).await
    }

    pub async fn wait_for_outage(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if !self.is_up().await {
                return;
            }
        }
    }

    /// Returns false if the zone is still down after `patience`.
    pub async fn wait_for_recovery(&self, patience: Duration) -> bool {
        let started = Instant::now();
        let mut seconds_up = 0;
        while seconds_up < RECOVERY_SECONDS {
            if seconds_up == 0 && started.elapsed() >= patience {
                return false;
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
            seconds_up = if self.is_up().await {
                seconds_up + 1
            } else {
                0
            };
        }
        true
    }
}

pub async fn serves(server: SocketAddr, zone: &Name) -> bool {
    let network = Network::new(TIMEOUT);
    let query = Query::new(zone.clone(), RecordType::SOA);
    let outcome = network.link(server).exchange(&query).await;
    outcome
        .or_log("cannot ask the zone's server")
        .is_some_and(|outcome| {
            outcome.packet().is_some_and(|reply| {
                reply.authoritative() && reply.rcode() == ResponseCode::NoError
            })
        })
}
