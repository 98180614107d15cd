//! Whatever qualifies the figures of a survey, in sentences.

use crate::analysis::coverage::Coverage;
use crate::analysis::funnel::Funnel;
use crate::analysis::networks::Cluster;
use crate::analysis::silences::{Silence, missed};
use crate::analysis::summary::SurveySummary;
use crate::analysis::uniform::UniformPrefixes;
use crate::dns::probe;
use crate::text::{counted, grouped, listed, percent};

const GOOD_COVERAGE: f64 = 0.995;

/// Some hosts ask the server and never reply, and some reply without asking it, but seldom more
/// than a tenth of them.
fn is_unusually_many(count: u64, of: u64) -> bool {
    count as f64 > 0.1 * of.max(50) as f64
}

impl SurveySummary {
    /// What a reader must know before believing the figures.
    pub fn caveats(&self) -> Vec<String> {
        let plan = &self.plan;
        let counts = &self.counts;
        let mut notes = Vec::new();
        let unfinished: Vec<String> = self
            .unfinished_shards()
            .iter()
            .map(|index| format!("{index}/{}", plan.shards))
            .collect();
        match (unfinished.is_empty(), plan.shards) {
            (true, 1) => {}
            (true, shards) => notes.push(format!("All {shards} shards are finished.")),
            (false, 1) => {
                notes.push("The run is unfinished. If it has stopped, `resurvey survey --resume` continues it.".into())
            }
            (false, _) => notes.push(format!("Unfinished shards: {}.", unfinished.join(", "))),
        }
        if let Some(population) = self.population {
            let population = grouped(population);
            notes.push(format!("This is a random sample, drawn from {population} addresses. Estimates for all of them come with 95% confidence intervals."));
        }
        if self.funnel.is_none() {
            notes.push("The server's log is not in this database. `report --server-db FILE` adds what the server saw.".into());
        }
        notes.extend(self.cache_caveat());
        if counts.pending > 0 {
            notes.push(format!(
                "{} still to be graded.",
                counted(counts.pending, "responder is", "responders are")
            ));
        }
        notes.extend(self.ungraded_caveat());
        if counts.inherited > 0 {
            notes.push(format!(
                "{} inherited from the upstream resolver, and not measured.",
                counted(counts.inherited, "grade is", "grades are")
            ));
        }
        if let drops @ 1.. = self.total(|progress| progress.kernel_drops) {
            notes.push(format!(
                "The kernel dropped {}. Lower --rate or raise net.core.rmem_max, and use --retry-lost.",
                counted(drops, "reply", "replies")
            ));
        }
        if let unsendable @ 1.. = self.total(|progress| progress.unsendable) {
            notes.push(format!(
                "{} could not be sent, for this host's routes or firewall.",
                counted(unsendable, "probe", "probes")
            ));
        }
        notes.extend(self.forbidden_caveats());
        notes.extend(self.path_caveats());
        notes.extend(self.uniform.caveat());
        notes
    }

    fn ungraded_caveat(&self) -> Option<String> {
        let count = self
            .ungraded
            .saturating_sub(self.total(|progress| progress.forbidden_responders));
        let networks = self
            .ungraded_networks
            .iter()
            .map(|cluster| format!("{} ({})", cluster.prefix, grouped(cluster.hosts)));
        let places = match &Vec::from_iter(networks)[..] {
            [] => String::new(),
            networks => format!(" Many are in {}.", listed(networks)),
        };
        (count > 0).then(|| {
            format!(
                "{} left without a verdict: after resolving the probe, each stopped answering, or its network did. Any that stopped before the tests are not among the graded.{places}",
                counted(count, "responder was", "responders were")
            )
        })
    }

    fn cache_caveat(&self) -> Option<String> {
        let answers = self.counts.with_probe_answer();
        let unseen = answers.saturating_sub(self.funnel?.answered);
        is_unusually_many(unseen, answers).then(|| {
            format!(
                "At least {} responders had the probe's answer and were not seen at the server, so its counts are short. \
                 They may have cached it in a run less than {} seconds before, or its log may be incomplete.",
                grouped(unseen),
                probe::TTL
            )
        })
    }

    fn forbidden_caveats(&self) -> impl Iterator<Item = String> {
        let responders = self.total(|progress| progress.forbidden_responders);
        [
            (
                self.forbidden(),
                ["address was", "addresses were"],
                "probed",
            ),
            (responders, ["responder was", "responders were"], "graded"),
        ]
        .into_iter()
        .filter(|&(count, ..)| count > 0)
        .map(|(count, [one, many], what)| {
            let which = counted(count, one, many);
            format!("{which} not {what}, because this host's routes or firewall forbid it.")
        })
    }

    fn path_caveats(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let coverage = Coverage::of(self);
        match &coverage {
            Err(reason) => notes.push(format!("The coverage is not known, because {reason}.")),
            Ok(coverage) if coverage.estimate < GOOD_COVERAGE => notes.push(format!(
                "Responders were missed, so the counts are short, by {} to {}. More --tries make up for loss, but not for blocking.",
                percent(1.0 - coverage.high),
                percent(1.0 - coverage.low)
            )),
            Ok(_) => {}
        }
        let is_silent = |cluster: &&Cluster| {
            self.silences
                .iter()
                .any(|silence| silence.prefix.contains(&cluster.prefix))
        };
        let lossy = self
            .missed
            .networks
            .iter()
            .filter(|cluster| !is_silent(cluster))
            .map(|cluster| {
                let [missed, found] = [cluster.hosts, cluster.responders].map(grouped);
                format!(
                    "{} (about {missed} or more missed, and {found} found)",
                    cluster.prefix
                )
            });
        if let lossy @ [_, ..] = &Vec::from_iter(lossy)[..] {
            notes.push(format!(
                "Loss is not the same everywhere. It is greatest in {}.",
                listed(lossy)
            ));
        }
        if let Some(sample) = self.missed.sample
            && is_unusually_many(sample.gone, sample.responders)
        {
            notes.push(format!(
                "{} of {} sampled responders did not answer the second look. If hosts there change their addresses, the newcomers count as missed, and the true coverage is near the upper end.",
                grouped(sample.gone),
                grouped(sample.responders)
            ));
        }
        if self
            .shards
            .iter()
            .any(|shard| shard.progress.path.lost_controls_unexplained)
        {
            notes.push("The hosts that served as controls stopped answering, and the survey went on. They may have gone, or the path may have been down. --control would tell.".into());
        }
        notes.extend(silence_caveat(&self.silences));
        if self.decline.is_some() && self.silences.is_empty() {
            notes.push("Responders came more slowly as the scan went on, as when networks begin to block it.".into());
        }
        if let Some(share) = self.unvouched().filter(|_| coverage.is_ok()) {
            notes.push(format!(
                "No control probe came back to confirm {} of the packets, so an outage then would have gone unseen. --control mends that.",
                percent(share)
            ));
        }
        if let owed @ 1.. = self.owed() {
            notes.push(format!(
                "{} as probed, but may not have been reached, and will be probed again.",
                counted(owed, "address counts", "addresses count")
            ));
        }
        if let Some(Funnel { seen, lost, .. }) = self.funnel
            && is_unusually_many(lost, seen)
        {
            notes.push(format!(
                "The server heard of {} whose replies never came. `survey --resume --retry-lost` asks those again.",
                counted(lost, "probe", "probes")
            ));
        }
        if let rewinds @ 1.. = self.total(|progress| progress.path.rewinds) {
            let times = counted(rewinds, "time", "times");
            notes.push(format!(
                "The path failed {times}. What was in doubt was measured again."
            ));
        }
        let paths = || self.shards.iter().map(|shard| shard.progress.path);
        if let Some(rate) = paths().filter_map(|path| path.lowest_rate).min() {
            let rate = grouped(rate);
            notes.push(format!(
                "Packets were lost again and again, so the survey slowed down to {rate} packets a second."
            ));
        }
        if paths().any(|path| path.outage_remembered_until > 0) {
            notes.push(
                "After an outage of the zone or the path, any hosts that gave SERVFAIL were asked again."
                    .into(),
            );
        }
        notes
    }
}

fn silence_caveat(silences: &[Silence]) -> Option<String> {
    const NAMED: usize = 5;
    let worst = silences.first()?;
    let others = silences[1..]
        .iter()
        .take(NAMED)
        .map(|silence| silence.prefix.to_string());
    let more = (silences.len() > NAMED + 1).then(|| format!("{} more", silences.len() - NAMED - 1));
    let others = match &Vec::from_iter(others.chain(more))[..] {
        [] => String::new(),
        others => format!(" So did {}, for a time.", listed(others)),
    };
    Some(format!(
        "{} gave no answer during {} of the scan.{others} Chance does not explain that, but a cut or a block does. \
         In all, about {} responders are missing for it.",
        worst.prefix,
        percent(worst.share),
        grouped(missed(silences)[0].round() as u64)
    ))
}

impl UniformPrefixes {
    pub fn caveat(&self) -> Option<String> {
        let inside = self.with.responders - self.without.responders;
        let shares = match (self.with.protected_share, self.without.protected_share) {
            (Some(with), Some(without)) => format!(
                " Without them, {} are protected, and not {}.",
                percent(without),
                percent(with)
            ),
            _ if self.without.responders == 0 => " Without them, no responder is left.".into(),
            _ => String::new(),
        };
        (inside > 0).then(|| {
            format!(
                "{} of the {} responders are in {} where nearly every address answers alike, as when one machine answers for a whole network.{shares}",
                grouped(inside),
                grouped(self.with.responders),
                counted(self.prefixes.len() as u64, "prefix", "prefixes")
            )
        })
    }
}
