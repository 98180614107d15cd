//! Probing through AF_XDP, which skips routing, the firewall and the queueing discipline.
//!
//! It only transmits, so it needs no BPF program. It works in copy mode, which every driver has and
//! which leaves the interface's receive queues alone. Before each batch it looks for news of the
//! kernel's routes, and it leaves to a socket whatever it is not sure of.

mod frame;
mod path;
mod queue;
mod rings;

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tracing::{debug, info};

use self::frame::Frame;
pub use self::frame::Request;
pub use self::path::Path;
use self::queue::Queue;
use super::kernel::neighbours::{self, Neighbour};
use super::kernel::{Changes, firewall, routes};
use super::state::Kinds;
use crate::dns::trace;
use crate::log::OrLog;

const ARP_INTERVAL: Duration = Duration::from_millis(200);
const REOPENING_INTERVAL: Duration = Duration::from_secs(5);

/// Sends probes through one queue of whichever interface leads to most of the targets.
pub struct XdpSender {
    request: Arc<Request>,
    number: u32,
    route_changes: Changes,
    neighbour_changes: Changes,
    firewall_changes: Option<Changes>,
    /// `None` while the routes are to be read again, which is not done before `next_look`.
    outlet: Option<Outlet>,
    next_look: Instant,
    taken: Vec<Ipv4Addr>,
}

struct Outlet {
    path: Path,
    queue: Queue,
    gateway: Neighbour,
    /// `None` while the gateway's hardware address is not known.
    frame: Option<Frame>,
    next_arp: Instant,
}

impl XdpSender {
    pub fn open(request: Arc<Request>, number: u32) -> Result<Self> {
        let firewall_changes = request.heeds_firewall.then(firewall::changes);
        let mut sender = Self {
            route_changes: routes::changes()?,
            neighbour_changes: neighbours::changes()?,
            firewall_changes: firewall_changes
                .and_then(|changes| changes.or_log("cannot follow the firewall")),
            request,
            number,
            outlet: None,
            next_look: Instant::now(),
            taken: Vec::new(),
        };
        sender.find_outlet()?;
        Ok(sender)
    }

    pub fn path(&self) -> Option<&Path> {
        self.outlet.as_ref().map(|outlet| &outlet.path)
    }

    /// Probes those addresses that it can, takes them out of the list, and returns how many.
    pub fn send(&mut self, addresses: &mut Vec<Ipv4Addr>, kinds: Kinds) -> io::Result<u64> {
        self.follow_host();
        let Some(outlet) = &mut self.outlet else {
            return Ok(0);
        };
        self.taken.clear();
        let covered = addresses.extract_if(.., |address| outlet.path.covered.contains(*address));
        self.taken.extend(covered);
        if self.taken.is_empty() {
            return Ok(0);
        }
        let Some(frame) = &mut outlet.frame else {
            addresses.append(&mut self.taken);
            let gateway = outlet.path.hop.gateway;
            return Err(io::Error::other(format!(
                "the gateway {gateway} does not answer ARP"
            )));
        };
        frame.kinds = kinds;
        if let Err(error) = outlet.queue.send(frame, &self.taken) {
            addresses.append(&mut self.taken);
            self.outlet = None;
            return Err(error);
        }
        if trace::is_on() {
            self.taken.iter().for_each(|&address| frame.trace(address));
        }
        Ok(self.taken.len() as u64)
    }

    fn follow_host(&mut self) {
        let firewall_has_changed = self.firewall_changes.as_mut().is_some_and(Changes::take);
        let has_changed = self.route_changes.take() || firewall_has_changed;
        if has_changed || self.outlet.is_none() {
            let before = self.path().map(Path::to_string);
            let started = Instant::now();
            if started < self.next_look {
                self.outlet = None;
            } else if let Err(error) = self.find_outlet() {
                self.next_look = started + REOPENING_INTERVAL;
                match before.filter(|_| self.number == 0) {
                    Some(_) => info!("Sender: socket (not xdp: {error:#})"),
                    None => debug!(error = format!("{error:#}"), "AF_XDP cannot be used yet"),
                }
            } else {
                // A router has a million routes, which change all the time.
                self.next_look = started + 10 * started.elapsed();
                let path = self.path().map(Path::to_string);
                if let Some(path) =
                    path.filter(|path| self.number == 0 && before.as_ref() != Some(path))
                {
                    info!("Sender: xdp on {path}");
                }
            }
        }
        let has_news = self.neighbour_changes.take();
        if let Some(outlet) = &mut self.outlet {
            outlet.follow_gateway(&self.request, has_news);
        }
    }

    fn find_outlet(&mut self) -> Result<()> {
        let earlier = self.outlet.take();
        let request = &self.request;
        let path = Path::find(&request.targets, request.flow)?;
        let interface = path.hop.interface;
        let queue = match earlier.filter(|earlier| earlier.path.hop.interface == interface) {
            Some(earlier) => earlier.queue,
            None => Queue::open(interface, self.number)?,
        };
        if let Some(obstacle) = request.heeds_firewall.then(firewall::obstacle).flatten() {
            bail!("{obstacle}");
        }
        let outlet = self.outlet.insert(Outlet {
            path,
            queue,
            gateway: Neighbour::default(),
            frame: None,
            next_arp: Instant::now(),
        });
        outlet.follow_gateway(request, true);
        Ok(())
    }
}

impl Outlet {
    fn follow_gateway(&mut self, request: &Request, has_news: bool) {
        let hop = self.path.hop;
        let is_due = !self.gateway.is_current && Instant::now() >= self.next_arp;
        if !has_news && !is_due {
            return;
        }
        let gateway = neighbours::gateway(hop).or_log("cannot read the kernel's neighbours");
        self.gateway = gateway.unwrap_or_default();
        self.frame = (self.gateway.mac).map(|mac| Frame::new(&self.path, mac, request));
        if is_due && !self.gateway.is_current {
            self.next_arp = Instant::now() + ARP_INTERVAL;
            neighbours::solicit(hop).or_log("cannot ask for the gateway's hardware address");
        }
    }
}
