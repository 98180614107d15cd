//! Results that are not stored yet.
//!
//! A reply with the probe's answer is true whatever has happened since. An error, a grade or a
//! silence may only mean that the zone or the path was down, so those are deferred until both are
//! seen to be up.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::time::Instant;

use crate::scan::{Class, Cursor, Progress, ReceiverEvent};
use crate::store::{Batch, FollowUpResult, Responder};

/// Collects events and follow-ups into the batches that are stored.
pub struct ResultBuffer {
    /// What the next transaction stores.
    pub batch: Batch,
    deferred: Deferred,
    /// The results that earlier rounds deferred, each with the time at which its round ended.
    earlier: VecDeque<(Instant, Deferred)>,
    settled: Cursor,
    follows_up: FollowUps,
    /// The probes of the second look whose replies have been noted.
    looks: HashSet<(u32, u8)>,
}

/// Which responders are followed up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FollowUps {
    All,
    /// Only the responders that gave SERVFAIL, which may be a resolver's memory of an outage.
    Servfails,
    None,
}

#[derive(Default)]
struct Deferred {
    responders: Vec<Responder>,
    duplicates: BTreeMap<u32, u32>,
    follow_ups: Vec<FollowUpResult>,
    settled: Option<Cursor>,
}

impl ResultBuffer {
    pub fn new(progress: Progress, follows_up: FollowUps) -> Self {
        Self {
            batch: Batch {
                progress,
                ..Batch::default()
            },
            deferred: Deferred::default(),
            earlier: VecDeque::new(),
            settled: progress.settled,
            follows_up,
            looks: HashSet::new(),
        }
    }

    pub fn note(&mut self, event: ReceiverEvent) {
        match event {
            ReceiverEvent::Reply {
                position,
                found,
                source,
                time,
                bytes,
            } => {
                let is_wanted = match self.follows_up {
                    FollowUps::Servfails => found.class == Class::Error,
                    which => which == FollowUps::All,
                };
                let rows = if found.query_address.is_some() {
                    &mut self.batch.responders
                } else {
                    &mut self.deferred.responders
                };
                rows.push(Responder {
                    position,
                    probe_address: found.probe_address,
                    response: source,
                    query_address: found.query_address,
                    class: found.class,
                    received_at: time,
                    pending: found.follow_up && is_wanted,
                    reply: bytes,
                });
            }
            ReceiverEvent::Duplicate { position } => {
                *self.deferred.duplicates.entry(position).or_default() += 1
            }
            ReceiverEvent::Look { position, look } => {
                if self.looks.insert((position, look)) {
                    self.batch.looks.push((position, look));
                }
            }
            ReceiverEvent::Settled(cursor) if cursor != self.settled => {
                self.settled = cursor;
                self.deferred.settled = Some(cursor);
            }
            ReceiverEvent::Settled(_) | ReceiverEvent::Control(_) => {}
        }
    }

    pub fn note_follow_up(&mut self, follow_ups: FollowUpResult) {
        self.deferred.follow_ups.push(follow_ups);
    }

    /// How many rows this round has brought.
    pub fn new_rows(&self) -> usize {
        self.batch.responders.len()
            + self.deferred.responders.len()
            + self.deferred.follow_ups.len()
    }

    pub fn end_round(&mut self, now: Instant) {
        // A duplicate waits only for its responder's row. If it waited for a control too, a host that
        // never stops replying would hold up the end.
        let Deferred {
            responders,
            follow_ups,
            settled,
            ..
        } = &self.deferred;
        if !responders.is_empty() || !follow_ups.is_empty() || settled.is_some() {
            self.earlier
                .push_back((now, std::mem::take(&mut self.deferred)));
        }
    }

    /// The end of the last round whose results are still deferred.
    pub fn deferred_until(&self) -> Option<Instant> {
        self.earlier.back().map(|&(time, _)| time)
    }

    /// The checkpoint that the scan will have reached once the deferred results are released.
    pub fn settled(&self) -> Cursor {
        self.settled
    }

    /// Releases the results from before `until`, a time at which the zone and the path were both
    /// up.
    pub fn release(&mut self, until: Instant) {
        let Batch {
            responders,
            follow_ups,
            duplicates,
            progress,
            ..
        } = &mut self.batch;
        let total = &mut progress.duplicates;
        let mut count = |counts: BTreeMap<u32, u32>| {
            for (position, more) in counts {
                *duplicates.entry(position).or_default() += more;
                *total += u64::from(more);
            }
        };
        while let Some((_, deferred)) = self.earlier.pop_front_if(|(time, _)| *time <= until) {
            progress.settled = deferred.settled.unwrap_or(progress.settled);
            let forbidden = deferred
                .follow_ups
                .iter()
                .filter(|found| found.is_forbidden);
            progress.forbidden_responders += forbidden.count() as u64;
            responders.extend(deferred.responders);
            follow_ups.extend(deferred.follow_ups);
            count(deferred.duplicates);
        }
        if self.earlier.is_empty() && self.deferred.responders.is_empty() {
            count(std::mem::take(&mut self.deferred.duplicates));
        }
    }

    /// Starts a new batch, and returns the one that was stored.
    pub fn take_batch(&mut self) -> Batch {
        let next = Batch {
            progress: self.batch.progress,
            ..Batch::default()
        };
        std::mem::replace(&mut self.batch, next)
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddrV4};

    use super::*;
    use crate::scan::ClassifiedReply;

    const CHECKPOINT: Cursor = Cursor {
        pass: 0,
        position: 9,
        probed: 9,
        forbidden: 0,
    };

    fn reply(position: u32, class: Class) -> ReceiverEvent {
        let address = Ipv4Addr::new(192, 0, 2, position as u8);
        let query_address = class.has_probe_answer().then_some(address.into());
        let found = ClassifiedReply {
            probe_address: address,
            kind: Default::default(),
            query_address,
            class,
            follow_up: query_address.is_some(),
        };
        ReceiverEvent::Reply {
            position,
            found,
            source: SocketAddrV4::new(address, 53),
            time: 0,
            bytes: Vec::new(),
        }
    }

    /// With an answer, an error, two duplicates, a grade and a checkpoint.
    fn filled(follows_up: FollowUps) -> ResultBuffer {
        let mut buffer = ResultBuffer::new(Progress::default(), follows_up);
        buffer.note(reply(1, Class::Recursive));
        buffer.note(reply(2, Class::Error));
        buffer.note(ReceiverEvent::Duplicate { position: 1 });
        buffer.note(ReceiverEvent::Duplicate { position: 1 });
        buffer.note_follow_up(FollowUpResult::default());
        buffer.note(ReceiverEvent::Settled(CHECKPOINT));
        buffer.end_round(Instant::now());
        buffer
    }

    fn responders(batch: &Batch) -> Vec<(u32, bool)> {
        batch
            .responders
            .iter()
            .map(|row| (row.position, row.pending))
            .collect()
    }

    #[test]
    fn only_answers_are_stored_until_the_zone_is_seen_to_be_up() {
        let before = Instant::now() - std::time::Duration::from_millis(1);
        let mut buffer = filled(FollowUps::All);
        assert_eq!(buffer.settled(), CHECKPOINT);
        buffer.release(before);
        let batch = buffer.take_batch();
        assert_eq!(responders(&batch), [(1, true)]);
        assert!(batch.follow_ups.is_empty() && batch.duplicates.is_empty());
        assert_eq!(
            batch.progress.settled,
            Cursor::default(),
            "a checkpoint must not pass deferred results"
        );

        buffer.release(Instant::now());
        let batch = buffer.take_batch();
        assert_eq!(responders(&batch), [(2, false)]);
        assert_eq!(
            (
                batch.follow_ups.len(),
                batch.duplicates[&1],
                batch.progress.settled
            ),
            (1, 2, CHECKPOINT)
        );
    }

    #[test]
    fn the_next_batch_keeps_the_progress_and_repeats_no_row() {
        let mut buffer = filled(FollowUps::None);
        buffer.release(Instant::now());
        assert_eq!(responders(&buffer.take_batch()), [(1, false), (2, false)]);
        buffer.release(Instant::now());
        let batch = buffer.take_batch();
        assert!(
            batch.responders.is_empty()
                && batch.follow_ups.is_empty()
                && batch.duplicates.is_empty()
        );
        assert_eq!(
            (batch.progress.settled, batch.progress.duplicates),
            (CHECKPOINT, 2)
        );
    }
}
