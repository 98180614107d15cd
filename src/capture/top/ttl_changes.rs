//! Names whose authoritative A or NS records change their TTL from one period to the next.

use std::time::Duration;

use super::cache::Cache;
use super::feature_names::{Counter, Set, Ttl};
use super::observation::{Key, Observation};
use super::spread::Ttls;

/// The paper's threshold: so much of a period must show values that the period before did not.
const NEW_SHARE: f64 = 0.1;

/// Follows the TTLs of names from period to period.
pub struct TtlChanges {
    /// In microseconds.
    period: u64,
    names: Cache<Watched>,
}

#[derive(Default)]
struct Watched {
    name: Box<str>,
    a: History,
    ns: History,
}

/// One name's TTLs in this period and the last, and how often they have changed.
#[derive(Default)]
pub struct History {
    previous: Period,
    current: Period,
    pub changes: u64,
    pub latest: Option<Change>,
}

#[derive(Default)]
struct Period {
    start: u64,
    ttls: Ttls,
    /// A bit for each address or server, by its hash.
    data: u64,
}

/// One change of a name's TTL.
#[derive(Clone, Copy)]
pub struct Change {
    /// The start of the period, in microseconds since 1970.
    pub time: u64,
    pub before: u32,
    pub after: u32,
    pub has_new_data: bool,
}

impl TtlChanges {
    pub fn new(k: usize, period: Duration) -> Self {
        Self {
            period: (period.as_micros() as u64).max(1),
            names: Cache::new(k),
        }
    }

    pub fn add(&mut self, seen: &Observation) {
        let has_data = seen.is(Counter::OkAns) || seen.is(Counter::OkNs);
        let Some(hash) = seen.object(Key::Aafqdn).filter(|_| has_data) else {
            return;
        };
        let Some(watched) = self
            .names
            .hit(hash, 1.0, |new, _| new.name = seen.object_name(Key::Aafqdn))
        else {
            return;
        };
        let start = seen.time - seen.time % self.period;
        let ttl = |wanted| {
            seen.ttls
                .iter()
                .find(|(kind, _)| *kind == wanted)
                .map(|(_, ttl)| *ttl)
        };
        if let Some(ttl) = ttl(Ttl::Attl) {
            let addresses = seen
                .members
                .iter()
                .filter(|(set, ..)| *set == Set::Ip4s)
                .map(|(_, hash, _)| *hash);
            watched.a.add(start, ttl, addresses);
        }
        if let Some(ttl) = ttl(Ttl::Nsttl) {
            watched
                .ns
                .add(start, ttl, seen.name_servers.iter().copied());
        }
    }

    pub fn finish(&mut self) {
        self.names
            .values_mut()
            .flat_map(|watched| [&mut watched.a, &mut watched.ns])
            .for_each(History::end_period);
    }

    /// Each name with a record type and its history.
    pub fn histories(&self) -> impl Iterator<Item = (&str, &'static str, &History)> {
        self.names.values().flat_map(|watched| {
            [
                (&*watched.name, "A", &watched.a),
                (&*watched.name, "NS", &watched.ns),
            ]
        })
    }
}

impl History {
    fn add(&mut self, start: u64, ttl: u32, data: impl Iterator<Item = u64>) {
        if start > self.current.start {
            self.end_period();
            self.current.start = start;
        }
        self.current.ttls.add(ttl);
        data.for_each(|hash| self.current.data |= 1 << (hash >> 58));
    }

    fn end_period(&mut self) {
        let old = self.previous.ttls.shares();
        let mut new = self.current.ttls.shares();
        new.retain(|(ttl, _)| old.iter().all(|(known, _)| known != ttl));
        if let (Some(&(before, _)), Some(&(after, _))) = (old.first(), new.first())
            && new.iter().map(|(_, share)| share).sum::<f64>() >= NEW_SHARE
        {
            let has_new_data = self.current.data & !self.previous.data != 0;
            self.latest = Some(Change {
                time: self.current.start,
                before,
                after,
                has_new_data,
            });
            self.changes += 1;
        } else if !old.is_empty() && !new.is_empty() {
            // A change late in a period is under the threshold there, and must still be new in the
            // next.
            self.current = Period::default();
            return;
        }
        self.previous = std::mem::take(&mut self.current);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(periods: &[&[(u32, usize)]]) -> (u64, Option<(u64, u32, u32)>) {
        let mut history = History::default();
        for (start, ttls) in (1..).zip(periods) {
            let ttls = ttls
                .iter()
                .flat_map(|&(ttl, count)| std::iter::repeat_n(ttl, count));
            ttls.for_each(|ttl| history.add(start, ttl, [].into_iter()));
        }
        history.end_period();
        (
            history.changes,
            history
                .latest
                .map(|change| (change.time, change.before, change.after)),
        )
    }

    #[test]
    fn a_change_needs_a_tenth_of_a_period() {
        assert_eq!(
            changes(&[&[(600, 5)], &[(600, 9), (10, 1)], &[(10, 5)]]),
            (1, Some((2, 600, 10)))
        );
        assert_eq!(
            changes(&[&[(600, 5)], &[(600, 19), (10, 1)], &[(600, 5)]]),
            (0, None)
        );
        assert_eq!(
            changes(&[&[(600, 5)], &[(600, 19), (10, 1)], &[(10, 5)]]),
            (1, Some((3, 600, 10)))
        );
    }
}
