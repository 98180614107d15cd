//! A shard's way through the walk: the state that its senders and its receiver share.

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use roaring::RoaringBitmap;

use super::{Controls, Cursor, Exclusions, Faults, Looks, ProbeKind, Traffic, Walk};
use crate::input::AddressSet;
use crate::sync::lock;

/// The most positions that one batch looks at, so that a long excluded stretch holds nobody up.
const LARGEST_BATCH: usize = 4096;

/// The addresses that one sender has taken, to send at its next slot.
#[derive(Default)]
pub struct ProbeBatch {
    pub addresses: Vec<Ipv4Addr>,
    pub kinds: Kinds,
    /// The position that it starts at.
    start: u64,
    /// The exclusions that its addresses were last held against.
    excluded: Arc<AddressSet>,
}

/// The kinds of the probes of one batch.
#[derive(Clone, Copy, Default)]
pub struct Kinds {
    /// The address that gets a control.
    pub control: Option<Ipv4Addr>,
    pub others: ProbeKind,
}

impl Kinds {
    pub fn of(self, address: Ipv4Addr) -> ProbeKind {
        match self.control == Some(address) {
            true => ProbeKind::Control,
            false => self.others,
        }
    }
}

/// What to send next, who has responded, and why sending waits.
pub struct ScanState {
    pub walk: Arc<Walk>,
    shard: u32,
    pub exclusions: Arc<Exclusions>,
    pub controls: Arc<Mutex<Controls>>,
    /// The only positions to probe, on a pass over lost answers.
    only: Option<RoaringBitmap>,
    pub looks: Looks,
    state: Mutex<State>,
    /// Storing has fallen behind, so the senders wait.
    pub backlogged: AtomicBool,
    /// The database is away, so the senders wait.
    pub paused: AtomicBool,
    /// The path is in doubt, so only controls are sent.
    pub held: AtomicBool,
    pub sending_faults: Faults,
    pub grading_faults: Faults,
    pub probes_sent: AtomicU64,
    pub looks_sent: AtomicU64,
    /// Those of grading.
    pub queries_sent: AtomicU64,
    pub strays: AtomicU64,
}

/// The positions that have responded.
#[derive(Clone, Copy)]
pub struct Replies<'a> {
    pub all: &'a RoaringBitmap,
    pub servfails: &'a RoaringBitmap,
}

struct State {
    next: Cursor,
    /// Where each batch starts that a sender has taken and not yet sent.
    unsent: Vec<Cursor>,
    responded: RoaringBitmap,
    /// Those of them that have given SERVFAIL since this state was made.
    servfails: RoaringBitmap,
}

impl ScanState {
    pub fn new(
        walk: Arc<Walk>,
        shard: u32,
        (start, looks): (Cursor, Looks),
        exclusions: Arc<Exclusions>,
        controls: Arc<Mutex<Controls>>,
        responded: RoaringBitmap,
        only: Option<RoaringBitmap>,
    ) -> Self {
        let state = Mutex::new(State {
            next: start,
            unsent: Vec::new(),
            responded,
            servfails: RoaringBitmap::new(),
        });
        Self {
            walk,
            shard,
            exclusions,
            controls,
            only,
            looks,
            looks_sent: AtomicU64::new(0),
            state,
            backlogged: AtomicBool::new(false),
            paused: AtomicBool::new(false),
            probes_sent: AtomicU64::new(0),
            held: AtomicBool::new(false),
            sending_faults: Faults::default(),
            grading_faults: Faults::default(),
            queries_sent: AtomicU64::new(0),
            strays: AtomicU64::new(0),
        }
    }

    pub fn must_wait(&self) -> bool {
        self.backlogged.load(Relaxed) || self.paused.load(Relaxed) || self.grading_must_wait()
    }

    pub fn grading_must_wait(&self) -> bool {
        self.held.load(Relaxed) || self.exclusions.is_in_doubt()
    }

    pub fn traffic(&self) -> Traffic {
        let probes = self.probes_sent.load(Relaxed);
        Traffic {
            probes,
            packets: probes + self.looks_sent.load(Relaxed) + self.queries_sent.load(Relaxed),
        }
    }

    /// Adds a control if one is due. Its place is random, since a queue that fills drops the end of
    /// a batch.
    pub fn add_control(&self, batch: &mut ProbeBatch) -> bool {
        let excluded = self.exclusions.current();
        let control =
            lock(&self.controls).take(self.traffic(), Instant::now(), &excluded, &batch.addresses);
        if let Some(control) = control {
            let place = fastrand::usize(..=batch.addresses.len());
            batch.addresses.insert(place, control);
        }
        batch.kinds.control = control;
        control.is_some()
    }

    /// Fills `batch` with up to `most` addresses. Returns false once the pass is over.
    pub fn take(&self, most: usize, batch: &mut ProbeBatch) -> bool {
        batch.addresses.clear();
        batch.excluded = self.exclusions.current();
        let mut state = lock(&self.state);
        let start = state.next;
        let look = self.looks.look_in(start.pass);
        batch.kinds.others = look.map_or(ProbeKind::Scan, ProbeKind::Look);
        let Ok(first) = u32::try_from(start.position) else {
            return false;
        };
        let positions: &mut dyn Iterator<Item = u32> = match &self.only {
            Some(only) => &mut only.range(first..).filter(|&position| self.has(position)),
            None if look.is_some() => &mut (self.looks.positions(first, self.walk.end()))
                .filter(|&position| self.has(position)),
            None => &mut self.walk.positions(self.shard, start.position),
        };
        for position in positions.take(LARGEST_BATCH) {
            state.next.position = u64::from(position) + 1;
            let Some(address) = self.walk.address_at(position) else {
                continue;
            };
            let responded = state.responded.contains(position);
            let is_due = match look {
                Some(_) => {
                    self.looks.has(position, responded)
                        && !lock(&self.controls).silent.contains(address)
                }
                None => !responded,
            };
            let wanted = is_due && !batch.excluded.contains(address);
            state.next.probed += u64::from(start.pass == 0 && (responded || wanted));
            batch.addresses.extend(wanted.then_some(address));
            if batch.addresses.len() == most {
                break;
            }
        }
        if state.next == start {
            return false;
        }
        batch.start = start.position;
        state.unsent.push(start);
        true
    }

    /// Takes out the addresses that were excluded while the batch waited. They do not count as
    /// probed.
    pub fn drop_excluded(&self, batch: &mut ProbeBatch) {
        let excluded = self.exclusions.current();
        if Arc::ptr_eq(&excluded, &batch.excluded) {
            return;
        }
        let mut dropped = batch
            .addresses
            .extract_if(.., |address| excluded.contains(*address))
            .count() as u64;
        if let Some(control) = batch
            .kinds
            .control
            .take_if(|control| excluded.contains(*control))
        {
            lock(&self.controls).withdraw(control);
            dropped -= 1;
        }
        batch.excluded = excluded;
        self.correct_after(batch, |later| later.probed -= dropped);
    }

    /// So many of the batch's addresses were not probed after all, since this host forbids it.
    pub fn note_forbidden(&self, batch: &ProbeBatch, count: u64) {
        if count > 0 {
            self.correct_after(batch, |later| {
                later.probed -= count;
                later.forbidden += count;
            });
        }
    }

    fn correct_after(&self, batch: &ProbeBatch, correct: impl FnMut(&mut Cursor)) {
        let State { next, unsent, .. } = &mut *lock(&self.state);
        let cursors = unsent.iter_mut().chain([next]);
        cursors
            .filter(|later| later.pass == 0 && later.position > batch.start)
            .for_each(correct);
    }

    pub fn mark_sent(&self, batch: &ProbeBatch) {
        lock(&self.state)
            .unsent
            .retain(|start| start.position != batch.start);
    }

    pub fn begin_next_pass(&self) {
        let next = &mut lock(&self.state).next;
        *next = Cursor {
            pass: next.pass + 1,
            position: 0,
            ..*next
        };
    }

    /// Every probe before this has left.
    pub fn sent(&self) -> Cursor {
        let state = lock(&self.state);
        state.unsent.iter().copied().min().unwrap_or(state.next)
    }

    /// The position of an address that this shard may have probed.
    pub fn position_of(&self, address: Ipv4Addr) -> Option<u32> {
        self.walk
            .position_of(address)
            .filter(|&position| self.has(position))
    }

    /// Whether a position is this shard's.
    pub fn has(&self, position: u32) -> bool {
        self.walk.shard_of(position) == self.shard
    }

    /// Reads the positions that have responded.
    pub fn responded<T>(&self, read: impl FnOnce(&RoaringBitmap) -> T) -> T {
        read(&lock(&self.state).responded)
    }

    /// Reads the positions that have responded, and those of them that gave SERVFAIL.
    pub fn replies<T>(&self, read: impl FnOnce(Replies) -> T) -> T {
        let state = lock(&self.state);
        read(Replies {
            all: &state.responded,
            servfails: &state.servfails,
        })
    }

    /// Notes a reply, and says whether it is the first.
    pub fn note_reply(&self, position: u32, is_servfail: bool) -> bool {
        let mut state = lock(&self.state);
        let is_first = state.responded.insert(position);
        if is_first && is_servfail {
            state.servfails.insert(position);
        }
        is_first
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::plan;

    fn scan_state(targets: &str) -> ScanState {
        let walk = Arc::new(Walk::new(targets.parse().unwrap(), &plan()));
        ScanState::new(
            walk,
            0,
            Default::default(),
            Arc::default(),
            Arc::new(Mutex::new(Controls::new(&[], true, Instant::now()))),
            RoaringBitmap::new(),
            None,
        )
    }

    fn take(scan_state: &ScanState, most: usize) -> ProbeBatch {
        let mut batch = ProbeBatch::default();
        assert!(scan_state.take(most, &mut batch));
        batch
    }

    #[test]
    fn sending_has_come_only_as_far_as_the_oldest_turn_in_hand() {
        let scan_state = scan_state("10.0.0.0/29");
        let first = take(&scan_state, 4);
        let second = take(&scan_state, 4);
        assert!(!scan_state.take(4, &mut ProbeBatch::default()));
        scan_state.mark_sent(&second);
        assert_eq!(scan_state.sent(), Cursor::default());
        scan_state.mark_sent(&first);
        assert_eq!(
            scan_state.sent(),
            Cursor {
                pass: 0,
                position: 8,
                probed: 8,
                forbidden: 0
            }
        );
    }

    #[test]
    fn an_address_that_is_excluded_while_its_turn_waits_is_neither_sent_nor_counted() {
        let scan_state = scan_state("10.0.0.0/29");
        let mut first = take(&scan_state, 4);
        let second = take(&scan_state, 4);
        let opted_out = first.addresses[1];
        scan_state
            .exclusions
            .add(&opted_out.to_string().parse().unwrap());
        scan_state.drop_excluded(&mut first);
        assert!(first.addresses.len() == 3 && !first.addresses.contains(&opted_out));
        scan_state.mark_sent(&first);
        assert_eq!(scan_state.sent().probed, 3);
        scan_state.mark_sent(&second);
        assert_eq!(scan_state.sent().probed, 7);
    }
}
