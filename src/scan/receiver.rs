//! The thread that takes replies in.

use std::collections::VecDeque;
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::{Class, ClassifiedReply, Classifier, Control, Cursor, ProbeKind, ScanState};
use crate::clock::{self, Millis};
use crate::dns::batch::{self, Inbox};
use crate::dns::trace;
use crate::log::OrLog;
use crate::sync::lock;

/// The probe has no EDNS, so an honest reply has at most 512 bytes. Longer ones are cut here.
const LARGEST_REPLY: usize = 2048;
/// This many full batches in a row mean that replies come faster than they are read.
const FULL_BATCHES: u32 = 4;
const TICK: Duration = Duration::from_millis(50);
/// How long replies may gather in the socket. Waking for each costs more than reading and storing
/// it.
const COALESCING_DELAY: Duration = Duration::from_micros(250);
/// After being told to stop, how long a flood may keep the receiver from doing so.
const LONGEST_DRAIN: Duration = Duration::from_secs(2);

/// How long a control may take, if the user gives replies less.
pub const SHORTEST_CONTROL_WAIT: Duration = Duration::from_secs(3);

/// What the receiver tells the coordinator.
pub enum ReceiverEvent {
    Reply {
        position: u32,
        found: ClassifiedReply,
        source: SocketAddrV4,
        time: Millis,
        bytes: Vec<u8>,
    },
    Duplicate {
        position: u32,
    },
    /// A sampled address has answered one probe of the second look.
    Look {
        position: u32,
        look: u8,
    },
    /// A control is back, or has had its time. They come in the order in which they were sent.
    Control(Control),
    /// The replies to all probes before this have had their time, and are ahead of this event.
    Settled(Cursor),
}

/// Reads and classifies the replies that reach the survey's socket.
pub struct Receiver<'a> {
    pub socket: &'a UdpSocket,
    pub scan_state: &'a ScanState,
    pub classifier: &'a Classifier,
    /// How long a reply may take.
    pub wait: Duration,
    pub events: mpsc::Sender<ReceiverEvent>,
}

impl Receiver<'_> {
    /// Runs until `stop`, and then until the socket is empty.
    pub fn run(self, stop: &CancellationToken) -> Result<()> {
        self.socket.set_read_timeout(Some(TICK))?;
        let mut inbox = Inbox::new(LARGEST_REPLY);
        let mut marks: VecDeque<(Instant, Cursor)> = VecDeque::new();
        // The same marks for the time that a control gets, and the last that is past it.
        let mut control_marks = marks.clone();
        let mut overdue = Cursor::default();
        let control_wait = self.wait.max(SHORTEST_CONTROL_WAIT);
        let mut stopped_at = None;
        let mut full_batches = 0;
        loop {
            let sent = self.scan_state.sent();
            let began = Instant::now();
            if marks
                .back()
                .is_none_or(|&(due, _)| due + TICK <= began + self.wait)
            {
                marks.push_back((began + self.wait, sent));
                control_marks.push_back((began + control_wait, sent));
            }
            while let Some((_, cursor)) = control_marks.pop_front_if(|(due, _)| *due <= began) {
                overdue = cursor;
            }
            stopped_at = stopped_at.or(stop.is_cancelled().then_some(began));

            let mut count = 0;
            for (reply, ends) in inbox.receive(self.socket)? {
                count += 1;
                trace::received(ends.peer, "udp", reply);
                if let Some(event) = self.interpret(reply, ends.peer, [overdue, sent])
                    && self.events.blocking_send(event).is_err()
                {
                    return Ok(());
                }
            }
            // A batch that is not full has emptied the socket of all that came before `began`.
            let emptied = count < batch::SIZE;
            let due = marks.partition_point(|&(due, _)| emptied && due <= began);
            let settled = marks.drain(..due).next_back();
            let deadline = began.checked_sub(control_wait);
            let judge = || lock(&self.scan_state.controls).judge(deadline.filter(|_| emptied));
            let mut news = std::iter::from_fn(judge)
                .map(ReceiverEvent::Control)
                .chain(settled.map(|(_, cursor)| ReceiverEvent::Settled(cursor)));
            if news.any(|event| self.events.blocking_send(event).is_err()) {
                return Ok(());
            }
            // The senders wait while replies back up, here or on the way to the database.
            full_batches = if emptied { 0 } else { full_batches + 1 };
            let is_behind = full_batches > FULL_BATCHES;
            let is_queue_long = self.events.capacity() < self.events.max_capacity() / 2;
            let must_hold = is_behind || is_queue_long;
            match (
                self.scan_state.backlogged.swap(must_hold, Relaxed),
                must_hold,
            ) {
                (false, true) if is_behind => {
                    debug!("sending pauses: replies come faster than they are read")
                }
                (false, true) => debug!("sending pauses: replies come faster than they are stored"),
                (true, false) => debug!("sending goes on"),
                _ => {}
            }
            if stopped_at.is_some_and(|stopped_at| emptied || stopped_at.elapsed() > LONGEST_DRAIN)
            {
                return Ok(());
            }
            if emptied && count > 0 {
                std::thread::sleep(COALESCING_DELAY);
            }
        }
    }

    /// Whether the latest probe to a position was sent before `overdue`, when sending is at `sent`.
    fn is_overdue(&self, position: u32, [overdue, sent]: [Cursor; 2]) -> bool {
        let position = u64::from(position);
        let mut passes = (0..sent.pass + u32::from(position < sent.position)).rev();
        let pass = passes.find(|&pass| self.scan_state.looks.look_in(pass).is_none());
        pass.is_some_and(|pass| (pass, position) < (overdue.pass, overdue.position))
    }

    /// `None` for a stray, and for the reply to a control. `cursors` is for [`Self::is_overdue`].
    fn interpret(
        &self,
        reply: &[u8],
        source: SocketAddr,
        cursors: [Cursor; 2],
    ) -> Option<ReceiverEvent> {
        let stray = || {
            self.scan_state.strays.fetch_add(1, Relaxed);
            None
        };
        let SocketAddr::V4(source) = source else {
            return stray();
        };
        let Some(found) = self.classifier.recognise(reply, source) else {
            return stray();
        };
        let address = found.probe_address;
        let position = self.scan_state.position_of(address);
        let position = match (found.kind, position) {
            (ProbeKind::Control, _) => {
                lock(&self.scan_state.controls).answer(address);
                return None;
            }
            (ProbeKind::Look(look), Some(position))
                if self.scan_state.looks.has(position, false) =>
            {
                return Some(ReceiverEvent::Look { position, look });
            }
            (ProbeKind::Scan, Some(position)) => position,
            _ => return stray(),
        };
        let is_servfail = found.class == Class::Error && found.follow_up;
        if !self.scan_state.note_reply(position, is_servfail) {
            return Some(ReceiverEvent::Duplicate { position });
        }
        // A slow host's controls would count as lost, and one that gave SERVFAIL may be slow. Another
        // host's reply may come from an excluded one.
        if *source.ip() == address && !is_servfail && !self.is_overdue(position, cursors) {
            lock(&self.scan_state.controls).hear(address);
        }
        Some(ReceiverEvent::Reply {
            position,
            found,
            source,
            time: clock::now(),
            bytes: reply.to_vec(),
        })
    }
}

/// How many datagrams the kernel has dropped for want of room in a socket.
pub fn kernel_drops(socket: &UdpSocket) -> Option<u64> {
    let inode = nix::sys::stat::fstat(socket)
        .or_log("cannot look at the socket")?
        .st_ino
        .to_string();
    let table = std::fs::read_to_string("/proc/net/udp")
        .or_log("cannot read the kernel's counts of drops")?;
    let row = table
        .lines()
        .find(|row| row.split_whitespace().nth(9) == Some(&inode))?;
    row.split_whitespace().next_back()?.parse().ok()
}
