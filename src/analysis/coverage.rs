//! The share of the responders that a survey found, by its control probes.

use serde::Serialize;

use super::interval::wilson_corrected;
use super::silences;
use super::summary::SurveySummary;

const METHOD: &str = "Control probes went among the others, to addresses that had answered. The share \
    of them that were lost is taken as each try's loss, and the 95% interval is Wilson's. A host that \
    has left since it answered counts as loss. Blocks that fell silent for a time are allowed for. A \
    network that drops every probe is not seen.";

/// An estimate, with its 95% interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Coverage {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
    pub controls: u64,
    pub controls_lost: u64,
    pub method: &'static str,
}

/// What the estimate is made from.
#[derive(Clone, Copy)]
struct Counts {
    controls: u64,
    controls_lost: u64,
    tries: u32,
    probed: u64,
    responders: u64,
    /// Less those that a pass over lost answers found.
    found_by_tries: u64,
}

impl Coverage {
    /// Or why it is not known, in words that follow "because".
    pub fn of(summary: &SurveySummary) -> Result<Self, &'static str> {
        let responders = summary.responders();
        let progress = || summary.shards.iter().map(|shard| shard.progress);
        let by_tries: Option<u64> = progress().map(|progress| progress.found_by_tries).sum();
        let passes = progress().map(|progress| progress.settled.pass).min();
        let counts = Counts {
            controls: summary.total(|progress| progress.path.controls_counted),
            controls_lost: summary.total(|progress| progress.path.controls_lost),
            tries: passes.unwrap_or(1).clamp(1, summary.plan.tries.max(1)),
            probed: summary.probed(),
            responders,
            found_by_tries: by_tries.unwrap_or(responders),
        };
        let packets = summary.total(|progress| progress.path.packets);
        if summary.total(|progress| progress.probes_sent) > packets {
            Err("the run was made by a release that sent no controls")
        } else if counts.controls > counts.controls_lost
            || (responders > 0 && responders == counts.probed)
        {
            Ok(counts.estimate().with_blind_spots(summary))
        } else if summary
            .shards
            .iter()
            .any(|shard| shard.settings.no_controls)
        {
            Err("--no-controls was given")
        } else if responders == 0
            && summary
                .shards
                .iter()
                .any(|shard| !shard.settings.controls.is_empty())
        {
            Err("nothing showed that the probes left this host: no --control answered")
        } else if responders == 0 {
            Err("nothing showed that the probes left this host; --control would")
        } else {
            Err("no control came back from among the probes, as in a very small run")
        }
    }

    /// Allows for what controls cannot see. In stretches that none vouches for, all may have been
    /// missed.
    fn with_blind_spots(self, summary: &SurveySummary) -> Self {
        let responders = summary.responders().max(1) as f64;
        let probed = summary.probed().max(1) as f64;
        let [likely, most, least] =
            silences::missed(&summary.silences).map(|missed| responders / (responders + missed));
        let blind = summary.unvouched().unwrap_or(0.0) + summary.owed() as f64 / probed;
        let floor = (summary.responders() as f64 / probed).min(1.0);
        let estimate = (self.estimate * likely).max(floor);
        Self {
            estimate,
            low: (self.low * least * (1.0 - blind)).clamp(floor, estimate),
            high: (self.high * most).max(estimate),
            ..self
        }
    }
}

impl Counts {
    fn estimate(self) -> Coverage {
        let loss = self.controls_lost as f64 / self.controls.max(1) as f64;
        // Which of the responders were missed is chance too.
        let [controls, responders] =
            [self.controls, self.responders].map(|count| count.max(1) as f64);
        let (least, most) = wilson_corrected(loss, 1.0 / (1.0 / controls + 1.0 / responders));
        let gain = responders / self.found_by_tries.max(1) as f64;
        // No more can have been missed than stayed silent.
        let floor = (self.responders as f64 / self.probed.max(1) as f64).min(1.0);
        let coverage = |loss: f64| ((1.0 - loss.powf(self.tries.into())) * gain).clamp(floor, 1.0);
        // Hosts are missed whole.
        let missed = |loss: f64| responders / coverage(loss).max(f64::MIN_POSITIVE) - responders;
        let without = |missed: f64| (responders / (responders + missed)).max(floor);
        Coverage {
            estimate: coverage(loss),
            low: without(missed(most).ceil()),
            high: without(missed(least).floor()),
            controls: self.controls,
            controls_lost: self.controls_lost,
            method: METHOD,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_true_coverage_lies_in_the_interval_nineteen_times_in_twenty() {
        let mut random = fastrand::Rng::with_seed(12);
        for loss in [0.0, 0.01, 0.05, 0.2, 0.5] {
            for (controls, hosts, tries) in
                [(3, 100, 1), (27, 4096, 1), (400, 300, 1), (60, 1000, 2)]
            {
                let is_inside = |_: &u32| {
                    let mut lost =
                        |count, chance| (0..count).filter(|_| random.f64() < chance).count() as u64;
                    let responders = hosts - lost(hosts, f64::powi(loss, tries));
                    let counts = Counts {
                        controls,
                        controls_lost: lost(controls, loss),
                        tries: tries as u32,
                        probed: 1 << 20,
                        responders,
                        found_by_tries: responders,
                    };
                    let Coverage { low, high, .. } = counts.estimate();
                    (low..=high).contains(&(responders as f64 / hosts as f64))
                };
                let inside = (0..200).filter(is_inside).count();
                assert!(inside >= 186, "{inside}: {loss} {controls} {hosts} {tries}");
            }
        }
    }
}
