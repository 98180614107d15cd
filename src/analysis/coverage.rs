//! The share of the responders that a survey found.

use serde::Serialize;

use super::networks::Cluster;
use super::silences;
use super::summary::SurveySummary;
use crate::scan::{Looks, Order};

const BY_SAMPLE: &str = "A random sample of the addresses was probed three more times, with new names. \
    Those that answered only then stand for the responders that the scan missed, and the server's log \
    names others. Blocks that fell silent for a time are allowed for. A host that answers almost no \
    probe is not seen.";
const BY_BOUNDS: &str = "There is no second look to go by, so any silent address may be a responder that \
    was missed. The estimate is the most that the control probes and the server's log allow.";

/// An estimate, with its 95% interval.
#[derive(Clone, Debug, Serialize)]
pub struct Coverage {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
    pub controls: u64,
    pub controls_lost: u64,
    pub method: &'static str,
    /// How many responders the server's log shows to be missed.
    pub known_missed: u64,
    /// How many responders the second look found that the scan and the log had not.
    pub found_by_second_look: Option<u64>,
    /// The networks that lose more than the others.
    pub networks: Vec<Cluster>,
    /// The blocks that gave no answer for a time.
    pub silent_blocks: Vec<String>,
    /// Why the interval is as wide as the counts allow, in words that follow "because".
    pub wide_because: Option<&'static str>,
}

impl Coverage {
    /// Or why it is not known, in words that follow "because".
    pub fn of(summary: &SurveySummary) -> Result<Self, &'static str> {
        let responders = summary.responders();
        let controls = summary.total(|progress| progress.path.controls_counted);
        let controls_lost = summary.total(|progress| progress.path.controls_lost);
        let settings = || summary.shards.iter().map(|shard| &shard.settings);
        if summary.total(|progress| progress.probes_sent)
            > summary.total(|progress| progress.path.packets)
        {
            Err("the run was made by a release that sent no controls")
        } else if controls > controls_lost
            || summary.missed.sample.is_some()
            || (responders > 0 && responders == summary.probed())
        {
            Ok(Self::estimate(summary, controls, controls_lost))
        } else if settings().any(|settings| settings.no_controls) {
            Err("--no-controls was given")
        } else if responders == 0 && settings().any(|settings| !settings.controls.is_empty()) {
            Err("nothing showed that the probes left this host: no --control answered")
        } else if responders == 0 {
            Err("nothing showed that the probes left this host; --control would")
        } else {
            Err("no control came back from among the probes, as in a very small run")
        }
    }

    fn estimate(summary: &SurveySummary, controls: u64, controls_lost: u64) -> Self {
        let missed = &summary.missed;
        let responders = summary.responders() as f64;
        let silent = summary.probed().saturating_sub(summary.responders()) as f64;
        let known = (missed.known as f64).min(silent);
        let wide_because = why_wide(summary).filter(|_| silent > known);
        let [likely, least, most] = match missed.sample {
            Some(sample) => sample.missed(),
            None => [0.0; 3],
        };
        let most = if wide_because.is_some() { silent } else { most };
        // The log may name the very hosts that a silent block is thought to lack.
        let [in_blocks, least_in_blocks, most_in_blocks] = silences::missed(&summary.silences);
        let found_of = |missed: f64| match missed.clamp(known, silent) {
            0.0 => 1.0,
            missed => responders / (responders + missed),
        };
        // A decline may have any of the same causes.
        let [in_decline, least_in_decline, most_in_decline] = summary.decline.unwrap_or_default();
        let low = found_of((known + most + most_in_blocks).max(most_in_decline).ceil());
        let high = found_of(
            (known.max(least_in_blocks) + least)
                .max(least_in_decline)
                .floor(),
        );
        let estimate = found_of((known.max(in_blocks) + likely).max(in_decline)).min(by_controls(
            summary,
            controls,
            controls_lost,
        ));
        Self {
            estimate: estimate.max(low).min(high),
            low,
            high,
            controls,
            controls_lost,
            method: if missed.sample.is_some() {
                BY_SAMPLE
            } else {
                BY_BOUNDS
            },
            known_missed: missed.known,
            found_by_second_look: missed.sample.map(|sample| sample.found()),
            networks: missed.networks.clone(),
            silent_blocks: summary
                .silences
                .iter()
                .map(|silence| silence.prefix.to_string())
                .collect(),
            wide_because,
        }
    }
}

/// Controls go to the hosts that are easiest to find, so the scan did no better than they did.
fn by_controls(summary: &SurveySummary, controls: u64, lost: u64) -> f64 {
    let progress = || summary.shards.iter().map(|shard| shard.progress);
    let passes = progress().map(|progress| progress.settled.pass).min();
    let tries = passes.unwrap_or(1).clamp(1, summary.plan.tries.max(1));
    let by_tries: Option<u64> = progress().map(|progress| progress.found_by_tries).sum();
    let gain = by_tries.map_or(1.0, |found| {
        summary.responders() as f64 / found.max(1) as f64
    });
    (1.0 - (lost as f64 / controls.max(1) as f64).powf(tries.into())) * gain
}

/// Why nothing limits the number of responders that were missed, if nothing does.
fn why_wide(summary: &SurveySummary) -> Option<&'static str> {
    let has_silent_network = summary.total(|progress| progress.path.silent_networks) > 0;
    Some(match summary.missed.sample {
        Some(_) if summary.plan.order != Order::Random => {
            "only a random order shows the networks that begin to block a survey"
        }
        Some(_) if has_silent_network && summary.silences.is_empty() => {
            "a network stopped answering before it showed how many responders it has"
        }
        Some(_) => return None,
        None if !summary.unfinished_shards().is_empty() => {
            "the second look counts only once every shard has ended its scan"
        }
        None if summary.shards.iter().all(|shard| shard.progress.looks > 0) => {
            "nothing showed that the second look's probes left this host"
        }
        None if summary.probed() < Looks::FEWEST_ADDRESSES => {
            "the run is too small for a second look"
        }
        None => "the run had no second look",
    })
}
