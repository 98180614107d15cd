//! The course of each group over time, and the changes in it.

use std::collections::BTreeMap;

use super::grade_counts::{Dimension, GradeCounts};
use super::inside::Snapshot;
use super::interval::wilson;
use super::protection::ProtectionLevel;
use super::shares::Shares;
use crate::clock::Millis;
use crate::store::{Method, Run, RunId};
use crate::text::share;

/// Visitors and probes come and go, so their share must move this far to count as a change.
const LEAST_MOVE_OF_SAMPLE: f64 = 0.1;

/// What a course follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Protected,
    /// The protected among a sample of clients.
    Sampled,
    Open,
}

/// A group's count at one time.
#[derive(Clone, Copy)]
pub struct Level {
    pub time: Millis,
    pub run: RunId,
    /// How many are protected, or open.
    pub part: u64,
    /// How many that is known for, and for how many it is not.
    pub known: u64,
    pub unknown: u64,
}

/// One group through comparable runs, oldest first.
pub struct Course {
    pub name: String,
    pub measure: Measure,
    /// A run that lacks the group has a level with nothing known.
    pub levels: Vec<Level>,
}

/// A change in a [`Course`].
#[derive(Clone, Copy)]
pub struct Shift {
    pub measure: Measure,
    pub before: Level,
    pub after: Level,
}

impl Level {
    fn of(measure: Measure, run: &Run, time: Millis, shares: Option<&Shares>) -> Self {
        let counts = shares.map(
            |Shares {
                 protection, access, ..
             }| match measure {
                Measure::Open => (access.open(), access.known(), access.get(None)),
                _ => (
                    protection.get(ProtectionLevel::Protected).count,
                    protection.known().count,
                    protection.unknown(),
                ),
            },
        );
        let (part, known, unknown) = counts.unwrap_or_default();
        Self {
            time,
            run: run.id,
            part,
            known,
            unknown,
        }
    }

    pub fn share(self) -> Option<f64> {
        share(self.part as f64, self.known as f64)
    }
}

impl Course {
    /// A course for each group that any of the runs has.
    pub fn of_runs(runs: &[(&Run, &GradeCounts)], by: Dimension) -> Vec<Self> {
        let measure = match runs
            .last()
            .is_some_and(|(run, _)| run.settings.requires_closed())
        {
            true => Measure::Open,
            false => Measure::Protected,
        };
        let names = runs
            .iter()
            .flat_map(|(_, counts)| counts.groups(by))
            .map(|(name, _)| name);
        Self::of_each(names, measure, |name| {
            let level = |&(run, counts): &(&Run, &GradeCounts)| {
                Level::of(measure, run, run.started_at, counts.group(by, name))
            };
            runs.iter().map(level).collect()
        })
    }

    /// The same for the snapshots of one method.
    pub fn of_snapshots(snapshots: &[&Snapshot], by: Dimension) -> Vec<Self> {
        let measure = match snapshots.iter().all(|one| one.method == Method::Vantage) {
            true => Measure::Protected,
            false => Measure::Sampled,
        };
        let names = snapshots
            .iter()
            .flat_map(|one| one.groups(by).keys())
            .map(String::as_str);
        Self::of_each(names, measure, |name| {
            let level = |one: &&Snapshot| {
                let tally = one.groups(by).get(name);
                Level {
                    unknown: tally.map_or(0, |tally| tally.inconclusive),
                    ..Level::of(
                        measure,
                        &one.run,
                        one.until,
                        tally.map(|tally| &tally.shares),
                    )
                }
            };
            snapshots.iter().map(level).collect()
        })
    }

    fn of_each<'a>(
        names: impl Iterator<Item = &'a str>,
        measure: Measure,
        levels: impl Fn(&str) -> Vec<Level>,
    ) -> Vec<Self> {
        let mut courses = BTreeMap::new();
        for name in names {
            courses.entry(name).or_insert_with(|| Self {
                name: name.into(),
                measure,
                levels: levels(name),
            });
        }
        courses.into_values().collect()
    }

    /// A time without a verdict is no change, and the next is compared with the one before it.
    pub fn shifts(&self) -> Vec<Shift> {
        let mut known = self.levels.iter().copied().filter(|level| level.known > 0);
        let mut shifts = Vec::new();
        let Some(mut before) = known.next() else {
            return shifts;
        };
        for after in known {
            let shift = Shift {
                measure: self.measure,
                before,
                after,
            };
            let has_moved = match self.measure {
                Measure::Protected => shift.points() != 0.0,
                Measure::Sampled => shift.points().abs() >= LEAST_MOVE_OF_SAMPLE,
                Measure::Open => before.part != after.part,
            };
            shifts.extend(has_moved.then_some(shift));
            // A sample's slow drift adds up until it shows.
            if has_moved || self.measure != Measure::Sampled {
                before = after;
            }
        }
        shifts
    }
}

impl Shift {
    /// How far the share has moved.
    pub fn points(self) -> f64 {
        self.after.share().unwrap_or(0.0) - self.before.share().unwrap_or(0.0)
    }

    pub fn is_for_the_better(self) -> bool {
        match self.measure {
            Measure::Open => self.after.part < self.before.part,
            _ => self.points() > 0.0,
        }
    }

    /// Whether two samples' intervals overlap.
    pub fn may_be_chance(self) -> bool {
        let [before, after] =
            [self.before, self.after].map(|level| wilson(level.part, level.known, 0.0));
        let overlap = before
            .zip(after)
            .is_some_and(|(one, other)| one.0 <= other.1 && other.0 <= one.1);
        self.measure == Measure::Sampled && overlap
    }
}

#[test]
fn a_gap_is_no_change_and_a_samples_drift_adds_up() {
    let shifts = |measure, counts: &[(u64, u64)]| {
        let level = |(run, &(part, known))| Level {
            time: 0,
            run,
            part,
            known,
            unknown: 0,
        };
        let levels = (0..).zip(counts).map(level).collect();
        let shifts = Course {
            name: String::new(),
            measure,
            levels,
        }
        .shifts();
        Vec::from_iter(
            shifts
                .iter()
                .map(|shift| (shift.before.run, shift.after.run)),
        )
    };
    assert_eq!(
        shifts(
            Measure::Protected,
            &[(2, 2), (0, 0), (1, 1), (0, 0), (0, 1)]
        ),
        [(2, 4)]
    );
    assert_eq!(
        shifts(
            Measure::Sampled,
            &[(50, 100), (45, 100), (38, 100), (40, 100)]
        ),
        [(0, 2)]
    );
    assert_eq!(shifts(Measure::Open, &[(2, 4), (2, 3), (0, 4)]), [(1, 2)]);
}
