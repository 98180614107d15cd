//! What one sending thread does.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::socket::{SendOutcome, SocketSender};
use super::state::ProbeBatch;
use super::xdp::XdpSender;
use super::{Ban, Classifier, Pacer, ProbeKind, ScanState};
use crate::sync::lock;

/// The longest sleep between looks at whether to stop, or to send a control.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// A full queue has room again after this, and is waited for in this way so many times.
const SHORT_WAIT: Duration = Duration::from_micros(200);
const SHORT_WAITS: u32 = 500;
const LONG_WAIT: Duration = Duration::from_millis(50);

/// One thread's sender, with what all threads share.
pub struct Sending<'a> {
    scan_state: &'a ScanState,
    pacer: &'a Pacer,
    stop: &'a CancellationToken,
    socket: SocketSender<'a>,
    xdp: Option<&'a mut XdpSender>,
    most: usize,
}

impl<'a> Sending<'a> {
    pub fn new(
        (socket, xdp): &'a mut (UdpSocket, Option<XdpSender>),
        scan_state: &'a ScanState,
        classifier: &Classifier,
        pacer: &'a Pacer,
        stop: &'a CancellationToken,
    ) -> Self {
        let most = pacer.batch_size();
        Self {
            scan_state,
            pacer,
            stop,
            socket: SocketSender::new(socket, classifier, most + 1),
            xdp: xdp.as_mut(),
            most,
        }
    }

    /// Sends its share of a pass. Like the other methods, it fails if the survey stops.
    pub fn send_pass(&mut self) -> io::Result<()> {
        let scan_state = self.scan_state;
        let mut batch = ProbeBatch::default();
        loop {
            self.send_controls_while(|| scan_state.must_wait())?;
            if !scan_state.take(self.most, &mut batch) {
                return Ok(());
            }
            if !batch.addresses.is_empty() {
                let slot = self.pacer.book(batch.addresses.len() as u32);
                self.send_controls_while(|| Instant::now() + 2 * POLL_INTERVAL < slot)?;
                std::thread::sleep(slot.saturating_duration_since(Instant::now()));
                self.send_controls_while(|| scan_state.held.load(Relaxed))?;
                self.send_with_control(&mut batch)?;
            }
            scan_state.mark_sent(&batch);
        }
    }

    pub fn send_controls_while(&mut self, must_wait: impl Fn() -> bool) -> io::Result<()> {
        while !self.stop.is_cancelled() {
            if !must_wait() {
                return Ok(());
            }
            if !self.scan_state.exclusions.is_in_doubt() {
                self.send_with_control(&mut ProbeBatch::default())?;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        Err(ErrorKind::Interrupted.into())
    }

    fn send_with_control(&mut self, batch: &mut ProbeBatch) -> io::Result<()> {
        let scan_state = self.scan_state;
        if scan_state.add_control(batch) {
            // It goes at once, and the packets after it wait so much longer.
            self.pacer.book(1);
        }
        let mut fault = None;
        let mut waits = 0;
        while !batch.addresses.is_empty() {
            if self.stop.is_cancelled() {
                return Err(ErrorKind::Interrupted.into());
            }
            if scan_state.exclusions.is_in_doubt() {
                std::thread::sleep(POLL_INTERVAL);
                continue;
            }
            // The exclusions may change during any wait, so they are looked at again after each.
            scan_state.drop_excluded(batch);
            let outcome = self.send(batch);
            let has_moved = outcome.sent > 0 || !outcome.banned.is_empty();
            self.count(batch, &outcome);
            if has_moved {
                (fault, waits) = (None, 0);
            }
            if let Some(error) = outcome.blocked_by {
                waits += 1;
                if waits >= SHORT_WAITS || error.raw_os_error() == Some(libc::ENETUNREACH) {
                    fault.get_or_insert_with(|| {
                        debug!(%error, "probes cannot leave, and are tried again");
                        scan_state
                            .sending_faults
                            .begin(describe(&error, batch.addresses[0]))
                    });
                }
                std::thread::sleep(if fault.is_some() {
                    LONG_WAIT
                } else {
                    SHORT_WAIT
                });
            }
        }
        Ok(())
    }

    fn send(&mut self, batch: &mut ProbeBatch) -> SendOutcome {
        let (addresses, kinds) = (&mut batch.addresses, batch.kinds);
        match self
            .xdp
            .as_mut()
            .map_or(Ok(0), |xdp| xdp.send(addresses, kinds))
        {
            Ok(by_xdp) => {
                let mut outcome = self.socket.send(addresses, kinds);
                outcome.sent += by_xdp;
                outcome
            }
            Err(error) => SendOutcome {
                blocked_by: Some(error),
                ..SendOutcome::default()
            },
        }
    }

    fn count(&self, batch: &mut ProbeBatch, outcome: &SendOutcome) {
        let mut sent = outcome.sent;
        let mut banned = outcome.banned.len() as u64;
        if let Some(control) = batch
            .kinds
            .control
            .take_if(|control| !batch.addresses.contains(control))
        {
            match outcome
                .banned
                .iter()
                .find(|(address, _)| *address == control)
            {
                None => sent = sent.saturating_sub(1),
                Some((_, Ban::Route)) => {
                    banned -= 1;
                    lock(&self.scan_state.controls).withdraw(control);
                }
                // It counts as lost, since a firewall that refuses everything is a fault.
                Some((_, Ban::Firewall)) => banned -= 1,
            }
        }
        let counter = match batch.kinds.others {
            ProbeKind::Look(_) => &self.scan_state.looks_sent,
            _ => &self.scan_state.probes_sent,
        };
        counter.fetch_add(sent, Relaxed);
        self.scan_state.note_forbidden(batch, banned);
    }
}

fn describe(error: &io::Error, address: Ipv4Addr) -> String {
    match error.raw_os_error() {
        Some(libc::ENETUNREACH) => format!("this host has no route to {address}"),
        _ => error.to_string(),
    }
}
