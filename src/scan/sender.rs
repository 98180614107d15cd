//! Choosing the senders, and running their threads.

use std::net::{IpAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::kernel::firewall;
use super::kernel::routes::Flow;
use super::sending::Sending;
use super::socket::{self, SenderSettings};
use super::xdp::{self, XdpSender};
use super::{Classifier, Looks, Pacer, ScanState, SenderChoice};
use crate::input::AddressSet;
use crate::text::counted;

/// The senders of one shard, ready to start.
pub struct Senders {
    threads: Vec<(UdpSocket, Option<XdpSender>)>,
    /// Which sender was taken, and why.
    pub description: String,
    /// Why AF_XDP is not used, if it was wanted.
    pub xdp_error: Option<anyhow::Error>,
}

impl Senders {
    /// Returns the senders, and the socket that replies will come to.
    pub fn open(
        settings: &SenderSettings,
        targets: &AddressSet,
        classifier: &Arc<Classifier>,
    ) -> Result<(Self, UdpSocket)> {
        let (sockets, receiver) =
            socket::open(settings).with_context(|| match settings.source_port {
                Some(port) => format!("cannot send from port {port}"),
                None => "cannot open a socket".into(),
            })?;
        let mut senders = Self {
            threads: sockets.into_iter().map(|socket| (socket, None)).collect(),
            description: "socket".into(),
            xdp_error: None,
        };
        if settings.choice != SenderChoice::Socket {
            let interface = settings.source.interface.as_deref();
            let flow = Flow {
                source: match settings.source.address {
                    Some(IpAddr::V4(address)) => Some(address),
                    _ => None,
                },
                interface: interface.and_then(crate::host::interface_index),
                source_port: receiver.local_addr()?.port(),
                port: classifier.port,
            };
            let request = xdp::Request {
                targets: targets.clone(),
                flow,
                classifier: classifier.clone(),
                heeds_firewall: settings.choice == SenderChoice::Auto,
            };
            if let Err(error) = senders.add_xdp(&Arc::new(request)) {
                senders.description += &format!(" (not xdp: {error:#})");
                senders.xdp_error = Some(error);
            }
        }
        Ok((senders, receiver))
    }

    pub fn uses_xdp(&self) -> bool {
        self.threads.iter().any(|(_, xdp)| xdp.is_some())
    }

    /// What the user should know who insists on AF_XDP.
    pub fn firewall_warning() -> Option<String> {
        firewall::obstacle()
            .map(|obstacle| format!("--sender xdp bypasses the firewall, but {obstacle}."))
    }

    fn add_xdp(&mut self, request: &Arc<xdp::Request>) -> Result<()> {
        for (queue, (_, xdp)) in (0..).zip(&mut self.threads) {
            match XdpSender::open(request.clone(), queue) {
                Ok(opened) => *xdp = Some(opened),
                Err(error) if queue == 0 => return Err(error),
                Err(error) => {
                    debug!(
                        queue,
                        error = format!("{error:#}"),
                        "no AF_XDP for this thread or the later ones"
                    );
                    break;
                }
            }
        }
        let Some(path) = self
            .threads
            .iter()
            .find_map(|(_, xdp)| xdp.as_ref()?.path())
        else {
            return Ok(());
        };
        self.description = format!("xdp on {path}");
        if let left @ 1.. = self.threads.iter().filter(|(_, xdp)| xdp.is_none()).count() {
            self.description += &format!(
                "; sockets for {} without a queue",
                counted(left as u64, "thread", "threads")
            );
        }
        if let left @ 1.. = request.targets.len() - path.covered.len() {
            self.description += &format!(
                "; sockets for {} on other routes",
                counted(left, "address", "addresses")
            );
        }
        Ok(())
    }

    /// Sends until the scan reaches pass `end`, leaving `wait` between passes for replies to come
    /// in. After that it sends controls, until `stop`.
    pub fn run(
        mut self,
        scan_state: &ScanState,
        classifier: &Classifier,
        pacer: &Pacer,
        end: u32,
        wait: Duration,
        stop: &CancellationToken,
    ) -> Result<()> {
        let mut next_pass = Instant::now();
        loop {
            let is_over = scan_state.sent().pass >= end;
            let mut first = Sending::new(&mut self.threads[0], scan_state, classifier, pacer, stop);
            if first
                .send_controls_while(|| is_over || Instant::now() < next_pass)
                .is_err()
            {
                return Ok(());
            }
            let outcome = std::thread::scope(|scope| {
                let threads = Vec::from_iter(self.threads.iter_mut().map(|sender| {
                    scope.spawn(|| {
                        Sending::new(sender, scan_state, classifier, pacer, stop).send_pass()
                    })
                }));
                threads.into_iter().try_for_each(|thread| {
                    let outcome = thread.join().map_err(|_| anyhow!("a sender failed"))?;
                    outcome.context("cannot send")
                })
            });
            if stop.is_cancelled() {
                return Ok(());
            }
            outcome?;
            debug!(pass = scan_state.sent().pass + 1, "sent a whole pass");
            scan_state.begin_next_pass();
            let is_look = scan_state.looks.look_in(scan_state.sent().pass).is_some();
            next_pass = Instant::now() + if is_look { Looks::INTERVAL } else { wait };
        }
    }
}
