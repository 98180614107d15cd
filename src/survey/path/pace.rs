//! Slowing down when the rate seems to cause loss, and speeding up again.

use std::time::{Duration, Instant};

/// Two incidents this close together have one cause. The rate rises again after this long without
/// an incident.
const CALM: Duration = Duration::from_secs(600);
/// An outage that begins this soon after the last one may have been provoked by the scan.
const SOON: Duration = Duration::from_secs(60);
const SLOWEST: u64 = 10;

/// Why a stretch of the walk must be probed again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Incident {
    /// This host could not send.
    Local,
    Outage,
    /// Only this share of the controls came back at full rate, and more came back during the pause.
    Loss {
        delivered: f64,
    },
}

/// What to do about an incident.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reaction {
    Repeat,
    RepeatSlower,
    PutUpWithIt,
}

/// The rate that a shard sends at.
pub struct Pace {
    pub rate: u64,
    wanted: u64,
    is_fixed: bool,
    last_incident: Option<Instant>,
    last_rise: Instant,
    incidents_in_a_row: u32,
}

impl Pace {
    pub fn new(rate: u64, is_fixed: bool, now: Instant) -> Self {
        Self {
            rate,
            wanted: rate,
            is_fixed,
            last_incident: None,
            last_rise: now,
            incidents_in_a_row: 0,
        }
    }

    /// `began` is when the pause began. One incident may be chance, so only a second one lowers the
    /// rate.
    pub fn react(&mut self, incident: Incident, began: Instant, now: Instant) -> Reaction {
        let is_within = |span| self.last_incident.is_some_and(|last| began < last + span);
        // Loss that the rate causes can look like an outage, when several controls in a row are lost.
        let in_a_row = if is_within(SOON) {
            self.incidents_in_a_row + 1
        } else {
            1
        };
        let factor = match incident {
            Incident::Local => return Reaction::Repeat,
            Incident::Outage => (in_a_row > 2).then_some(0.25),
            // The new rate is half of what got through, since a few controls measure that only
            // roughly.
            Incident::Loss { delivered } => is_within(CALM).then_some((delivered / 2.0).max(0.1)),
        };
        self.last_incident = Some(now);
        self.incidents_in_a_row = in_a_row;
        match factor {
            Some(factor) if !self.is_fixed && self.rate > SLOWEST => {
                self.rate = ((self.rate as f64 * factor) as u64).max(SLOWEST);
                Reaction::RepeatSlower
            }
            Some(_) if incident != Incident::Outage => Reaction::PutUpWithIt,
            _ => Reaction::Repeat,
        }
    }

    /// Returns whether the rate has risen.
    pub fn rise(&mut self, now: Instant) -> bool {
        let calm_since = self
            .last_incident
            .map_or(self.last_rise, |last| last.max(self.last_rise));
        let is_due = self.rate < self.wanted && now >= calm_since + CALM;
        if is_due {
            self.rate = (self.rate + self.rate / 4).min(self.wanted);
            self.last_rise = now;
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_repeated_trouble_lowers_the_rate_and_calm_raises_it_again() {
        const LOSS: Incident = Incident::Loss { delivered: 0.3 };
        use Incident::{Local, Outage};
        let start = Instant::now();
        for (incidents, apart, is_fixed, reaction, rate) in [
            (&[LOSS, LOSS][..], 10, false, Reaction::RepeatSlower, 150),
            (&[LOSS, LOSS], 700, false, Reaction::Repeat, 1000),
            (&[LOSS, LOSS], 10, true, Reaction::PutUpWithIt, 1000),
            (&[Outage; 2], 10, false, Reaction::Repeat, 1000),
            (&[Outage; 3], 10, false, Reaction::RepeatSlower, 250),
            (
                &[LOSS, Outage, Outage],
                10,
                false,
                Reaction::RepeatSlower,
                250,
            ),
            (&[Outage; 3], 100, false, Reaction::Repeat, 1000),
            (&[Local; 5], 1, false, Reaction::Repeat, 1000),
        ] {
            let mut pace = Pace::new(1000, is_fixed, start);
            let mut now = start;
            let reactions = Vec::from_iter(incidents.iter().map(|&incident| {
                now += Duration::from_secs(apart);
                pace.react(incident, now, now)
            }));
            assert_eq!((reactions.last(), pace.rate), (Some(&reaction), rate));
            assert!(!pace.rise(now + CALM / 2));
            (1..20).for_each(|step| _ = pace.rise(now + CALM * step));
            assert_eq!(pace.rate, 1000);
        }
    }
}
