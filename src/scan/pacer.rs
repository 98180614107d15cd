//! Even pacing, shared by threads and tasks.
//!
//! Senders book their slots on one timeline and then sleep until them. Slots are absolute, so a
//! late wake-up does not lower the rate, and nobody wakes up only to find that another was quicker.

use std::hash::{BuildHasher, Hash};
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use foldhash::quality::RandomState;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::dns::{Network, Throttle};

/// How much lost time a sender may make up, in nanoseconds: enough for a scheduler's delays.
const CATCH_UP: u64 = 20_000_000;
/// Keys share a fixed number of timelines, which can only slow them.
const SCHEDULES: usize = 1 << 16;

/// Hands out the times at which packets may leave, so that all senders together keep one rate.
pub struct Pacer {
    schedule: Schedule,
    next: AtomicU64,
}

/// A pace for each of any number of keys.
pub struct KeyedPacer {
    schedule: Schedule,
    timelines: Vec<Timeline>,
    hasher: RandomState,
}

struct Timeline {
    next: AtomicU64,
    /// As `next`, for the packets that really left.
    next_to_leave: AtomicU64,
    senders: Semaphore,
}

/// One key's pace.
#[derive(Clone, Copy)]
pub struct Pace<'a> {
    schedule: &'a Schedule,
    timeline: &'a Timeline,
}

/// Several paces that one sender must keep at once.
pub struct Paces<'a>(Vec<Pace<'a>>);

struct Schedule {
    start: Instant,
    rate: AtomicU64,
}

impl Schedule {
    fn new(rate: u64) -> Self {
        Self {
            start: Instant::now(),
            rate: AtomicU64::new(rate.max(1)),
        }
    }

    fn nanoseconds_at(&self, time: Instant) -> u64 {
        time.duration_since(self.start).as_nanos() as u64
    }

    fn cost(&self, packets: u32) -> u64 {
        (u64::from(packets) * 1_000_000_000).div_ceil(self.rate.load(Relaxed))
    }

    fn book(&self, next: &AtomicU64, packets: u32, now: Instant) -> Instant {
        let now = self.nanoseconds_at(now);
        let cost = self.cost(packets);
        // A sender that has never sent has nothing to make up.
        let slot_after = |next: u64| {
            if next == 0 {
                now
            } else {
                next.max(now.saturating_sub(CATCH_UP))
            }
        };
        let (Ok(before) | Err(before)) =
            next.fetch_update(Relaxed, Relaxed, |next| Some(slot_after(next) + cost));
        self.start + Duration::from_nanos(slot_after(before))
    }

    /// Books a packet only if it can leave now, or as early as one that makes up lost time would.
    fn book_now(&self, next: &AtomicU64, now: Instant) -> bool {
        let now = self.nanoseconds_at(now);
        let after = |next: u64| (next <= now + 2 * CATCH_UP).then(|| next.max(now) + self.cost(1));
        next.fetch_update(Relaxed, Relaxed, after).is_ok()
    }

    /// Returns the time after the wait, which spares the caller a look at the clock.
    async fn wait(&self, next: &AtomicU64, packets: u32, now: Instant) -> Instant {
        let slot = self.book(next, packets, now);
        if slot <= now {
            return now;
        }
        // The timer is boxed, since every grade would otherwise keep room for it.
        Box::pin(tokio::time::sleep_until(slot.into())).await;
        Instant::now()
    }
}

impl Pacer {
    pub fn new(rate: u64) -> Self {
        Self {
            schedule: Schedule::new(rate),
            next: AtomicU64::new(0),
        }
    }

    pub fn set_rate(&self, rate: u64) {
        self.schedule.rate.store(rate.max(1), Relaxed);
    }

    /// When these packets may leave.
    pub fn book(&self, packets: u32) -> Instant {
        self.schedule.book(&self.next, packets, Instant::now())
    }

    /// How many packets may leave together without being a burst: a millisecond's worth.
    pub fn batch_size(&self) -> usize {
        (self.schedule.rate.load(Relaxed) / 1000).clamp(1, 256) as usize
    }
}

impl Throttle for &Pacer {
    async fn admit(&self, packets: u32) -> io::Result<()> {
        self.schedule
            .wait(&self.next, packets, Instant::now())
            .await;
        Ok(())
    }
}

impl KeyedPacer {
    pub fn new(rate: u64) -> Self {
        let timeline = |_| Timeline {
            next: AtomicU64::new(0),
            next_to_leave: AtomicU64::new(0),
            senders: Semaphore::new(Network::links_at_once(rate / 2)),
        };
        Self {
            schedule: Schedule::new(rate),
            timelines: (0..SCHEDULES).map(timeline).collect(),
            hasher: RandomState::default(),
        }
    }

    pub fn of(&self, key: impl Hash) -> Pace<'_> {
        Pace {
            schedule: &self.schedule,
            timeline: &self.timelines[self.hasher.hash_one(key) as usize % SCHEDULES],
        }
    }
}

impl<'a> Paces<'a> {
    pub fn new(paces: impl IntoIterator<Item = Pace<'a>>) -> Self {
        // In one order and each once, so that senders who join cannot block each other for ever.
        let place = |pace: &Pace| std::ptr::from_ref(pace.timeline);
        let mut paces = Vec::from_iter(paces);
        paces.sort_unstable_by_key(place);
        paces.dedup_by_key(|pace| place(pace));
        Self(paces)
    }

    /// Waits until few enough others share these paces. With thousands taking turns, none would
    /// finish for minutes, and a stop would lose the work of them all.
    pub async fn join(&self) -> Vec<SemaphorePermit<'a>> {
        let mut permits = Vec::with_capacity(self.0.len());
        for pace in &self.0 {
            permits.extend(pace.timeline.senders.acquire().await.ok());
        }
        permits
    }

    /// Waits for a slot in each, and then in `pacer`. Returns the time.
    pub async fn wait(&self, pacer: &Pacer, packets: u32) -> Instant {
        let mut now = Instant::now();
        for pace in &self.0 {
            now = pace.schedule.wait(&pace.timeline.next, 1, now).await;
        }
        pacer.schedule.wait(&pacer.next, packets, now).await
    }

    /// Whether a packet that has waited may leave now. Packets that were evenly spaced can bunch up
    /// while they wait for another limit.
    pub fn try_leave(&self, now: Instant) -> bool {
        (self.0.iter()).all(|pace| pace.schedule.book_now(&pace.timeline.next_to_leave, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_wake_ups_do_not_lower_the_rate() {
        for rate in [10, 1000, 777_777] {
            let schedule = Schedule::new(rate);
            let next = AtomicU64::new(0);
            let mut now = schedule.start;
            let mut random = fastrand::Rng::with_seed(1);
            let batch = (rate / 1000).max(1);
            for _ in 0..10_000 {
                let slot = schedule.book(&next, batch as u32, now);
                if slot > now {
                    now = slot + Duration::from_micros(random.u64(..8000));
                }
            }
            let achieved = (10_000 * batch) as f64 / (now - schedule.start).as_secs_f64();
            assert!(
                (achieved / rate as f64 - 1.0).abs() < 0.002,
                "{achieved} for {rate}"
            );
        }
    }

    #[test]
    fn packets_that_have_bunched_up_do_not_leave_together() {
        let pacer = KeyedPacer::new(100);
        let paces = Paces::new([pacer.of("upstream")]);
        let start = Instant::now();
        let leaving = |count: u32, interval: u64, after: u64| {
            let at = |index| start + Duration::from_millis(after + interval * u64::from(index));
            (0..count)
                .filter(|&index| paces.try_leave(at(index)))
                .count()
        };
        assert_eq!(leaving(100, 10, 0), 100);
        assert_eq!(leaving(100, 1, 2000), 14);
    }

    #[test]
    fn a_pace_takes_one_sender_for_every_two_packets_a_second() {
        let pacer = KeyedPacer::new(100);
        let paces = Paces::new([pacer.of("upstream"), pacer.of("upstream")]);
        let join =
            || futures_util::FutureExt::now_or_never(tokio::task::unconstrained(paces.join()));
        let mut joined = Vec::from_iter((0..60).map_while(|_| join()));
        assert_eq!(joined.len(), 50);
        joined.pop();
        assert!(join().is_some());
    }

    #[test]
    fn a_pause_is_not_made_up_in_a_burst() {
        let schedule = Schedule::new(1000);
        let next = AtomicU64::new(0);
        schedule.book(&next, 1, schedule.start);
        let later = schedule.start + Duration::from_secs(60);
        assert_eq!(
            (0..1000)
                .filter(|_| schedule.book(&next, 1, later) <= later)
                .count(),
            21
        );
    }
}
