//! When a query of a follow-up may be sent.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::dns::Throttle;
use crate::input::{AddressSet, network_of};
use crate::scan::{KeyedPacer, Pacer, Paces, ScanState};
use crate::store::{PendingHost, ShardSettings};

/// The rates, pauses and exclusions that all follow-ups of a shard share.
pub struct Limits {
    pub scan_state: Arc<ScanState>,
    pacer: Arc<Pacer>,
    per_upstream: KeyedPacer,
    per_network: KeyedPacer,
}

/// Every limit that applies to the packets for one host.
pub struct HostLimits<'a> {
    limits: &'a Limits,
    host: PendingHost,
    pub paces: Paces<'a>,
}

impl Limits {
    pub fn new(settings: &ShardSettings, pacer: Arc<Pacer>, scan_state: Arc<ScanState>) -> Self {
        Self {
            scan_state,
            pacer,
            per_upstream: KeyedPacer::new(settings.upstream_rate),
            per_network: KeyedPacer::new(settings.network_rate),
        }
    }

    pub fn of(&self, host: PendingHost) -> HostLimits<'_> {
        let address = IpAddr::from(host.probe_address);
        let upstream = host.query_address.unwrap_or(address);
        // One address may reply for many probed hosts, and it gets the packets that are sent to
        // them all.
        let responder = Some(IpAddr::from(*host.response.ip())).filter(|&other| other != address);
        let servers = [upstream].into_iter().chain(responder);
        let networks = servers.clone().chain([address]).map(network_of);
        let per_upstream = servers.map(|server| self.per_upstream.of(server));
        let per_network = networks.map(|network| self.per_network.of(network));
        HostLimits {
            limits: self,
            host,
            paces: Paces::new(per_upstream.chain(per_network)),
        }
    }
}

/// Whether the host is excluded. A transparent forwarder passes packets on to the address that
/// replies, so that address counts too.
pub fn is_in(excluded: &AddressSet, host: PendingHost) -> bool {
    excluded.contains(host.probe_address) || excluded.contains(*host.response.ip())
}

impl Throttle for &HostLimits<'_> {
    async fn admit(&self, packets: u32) -> io::Result<()> {
        let limits = self.limits;
        loop {
            while limits.scan_state.grading_must_wait() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            let now = self.paces.wait(&limits.pacer, packets).await;
            // A slot that falls in a pause is given up. If such slots were kept, they would all be
            // used at once when the pause ends.
            if !limits.scan_state.grading_must_wait() && self.paces.try_leave(now) {
                break;
            }
        }
        if is_in(&limits.scan_state.exclusions.current(), self.host) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        limits.scan_state.queries_sent.fetch_add(1, Relaxed);
        Ok(())
    }
}
