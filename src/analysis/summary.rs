//! What only a survey has: its funnel, its classes and its counters.

use std::collections::BTreeMap;

use anyhow::Result;
use roaring::RoaringBitmap;
use serde::Serialize;
use strum::VariantArray;

use super::figure::{Estimates, Figure};
use super::funnel::{Funnel, ServerLog, was_probed};
use super::interval::wilson;
use super::missed::{Findings, Missed};
use super::networks::{Cluster, clusters};
use super::shares::ServiceLevel;
use super::silences::{Silence, SilenceFinder};
use super::uniform::{UniformFinder, UniformPrefixes};
use crate::grade::Reason;
use crate::input::AddressSet;
use crate::scan::{Class, Looks, Order, Plan, Progress};
use crate::store::{Database, Location, ScannedResponder, Shard, Survey};

/// Shows a closure every responder of a survey, as [`Database::scan_responders`] does. A caller that
/// needs more of each row can so share one pass with the report.
pub trait ResponderScan:
    AsyncFnOnce(&mut Database, &Survey, &mut dyn FnMut(ScannedResponder)) -> Result<()>
{
}

impl<F: AsyncFnOnce(&mut Database, &Survey, &mut dyn FnMut(ScannedResponder)) -> Result<()>>
    ResponderScan for F
{
}

/// The figures of one survey, over all its shards.
pub struct SurveySummary {
    pub plan: Plan,
    pub shards: Vec<Shard>,
    /// How many addresses a sample stands for.
    pub population: Option<u64>,
    pub funnel: Option<Funnel>,
    /// `None`, as the funnel is, without the server's log.
    key_fetchers: Option<u64>,
    pub counts: ClassCounts,
    pub uniform: UniformPrefixes,
    pub silences: Vec<Silence>,
    /// How many responders a fall in their rate shows to be missed, with the interval.
    pub decline: Option<[f64; 3]>,
    pub missed: Missed,
    /// How many resolved the probe, and stopped answering before they had a verdict.
    pub ungraded: u64,
    /// The networks that have more than their share of those.
    pub ungraded_networks: Vec<Cluster>,
}

/// How many responders there are of each kind.
#[derive(Default)]
pub struct ClassCounts {
    classes: [u64; Class::VARIANTS.len()],
    graded: u64,
    pub pending: u64,
    pub inherited: u64,
}

impl ClassCounts {
    pub fn with_probe_answer(&self) -> u64 {
        let classes = Class::VARIANTS.iter().zip(self.classes);
        classes
            .filter_map(|(class, count)| class.has_probe_answer().then_some(count))
            .sum()
    }
}

/// What a survey counted along the way.
#[derive(Serialize)]
pub struct Counters {
    pub probes_sent: u64,
    pub unsendable: u64,
    pub duplicates: u64,
    pub strays: u64,
    pub kernel_drops: u64,
    pub pending: u64,
    pub inherited: u64,
    pub dnskey_fetchers: Option<u64>,
    pub forbidden: u64,
    pub controls_sent: u64,
    pub rewinds: u64,
    pub looks_sent: u64,
}

/// Whether a host that resolved the probe stopped answering before it had a verdict.
fn fell_silent(row: &ScannedResponder) -> bool {
    let is_unknown = match row.summary.verdict {
        Some(verdict) => matches!(verdict.protection, Err(Reason::Silent | Reason::Stopped)),
        None => row.summary.ddd.is_none(),
    };
    is_unknown && row.class.is_usable_by_clients() && !row.pending
}

/// The sample and the replies of the second look, if every shard has made it and its probes were seen
/// to leave.
async fn second_look(
    database: &mut Database,
    survey: &Survey,
    shards: &[Shard],
) -> Result<Option<(Looks, BTreeMap<u32, u32>)>> {
    let looks = |shard: &Shard| Looks::new(&survey.plan, &shard.progress);
    let has_looked = |shard: &&Shard| {
        shard.progress.looks > 0 && shard.progress.settled.pass >= looks(shard).end()
    };
    if shards.iter().filter(has_looked).count() as u32 != survey.plan.shards {
        return Ok(None);
    }
    let replies = database.look_replies(survey.run).await?;
    let has_reply = |shard: &Shard| {
        replies
            .keys()
            .any(|&position| survey.walk.shard_of(position) == shard.index)
    };
    let is_vouched = shards
        .iter()
        .all(|shard| shard.progress.path.looks_vouched || has_reply(shard));
    Ok(shards
        .first()
        .filter(|_| is_vouched)
        .map(|shard| (looks(shard), replies)))
}

impl SurveySummary {
    /// Also shows `visit` each responder, which says what its grade amounts to.
    pub async fn load(
        database: &mut Database,
        survey: &Survey,
        server_log: Option<&Location>,
        scan: impl ResponderScan,
        mut visit: impl FnMut(&ScannedResponder) -> Option<ServiceLevel>,
    ) -> Result<Self> {
        let shards = database.shards(survey.run).await?;
        let mut counts = ClassCounts::default();
        let mut responded = RoaringBitmap::new();
        let mut alike = UniformFinder::default();
        let excluded = shards.iter().fold(AddressSet::default(), |set, shard| {
            set.union(&shard.settings.excluded)
        });
        let is_whole = shards
            .iter()
            .filter(|shard| shard.progress.settled.pass > 0)
            .count() as u32
            == survey.plan.shards;
        let ends = survey.walk.addresses().ends();
        let ends = ends.filter(|_| is_whole && survey.plan.order == Order::Random);
        let mut silences =
            ends.map(|(first, last)| SilenceFinder::new(first, last, survey.walk.end()));
        let mut ungraded = Vec::new();
        let mut log = ServerLog::open(database, server_log, survey).await?;
        let mut count = |row: ScannedResponder| {
            responded.insert(row.position);
            counts.classes[row.class as usize] += 1;
            counts.graded += u64::from(row.summary.ddd.is_some());
            counts.pending += u64::from(row.pending);
            counts.inherited += u64::from(row.inherited);
            if survey.plan.grade && fell_silent(&row) && !excluded.contains(*row.address.ip()) {
                ungraded.push((*row.address.ip(), 1.0));
            }
            alike.add(&row, visit(&row));
            // A resolver that cannot reach the zone gives errors in place of its answers.
            if let Some(silences) = &mut silences
                && row.class != Class::Error
                && !excluded.contains(*row.address.ip())
            {
                silences.add(*row.address.ip(), row.position);
            }
        };
        let counting = scan(database, survey, &mut count);
        let ((), heard) = tokio::try_join!(counting, log.probes_heard(&survey.walk, &shards))?;
        let key_fetchers = log.key_fetchers().await?;
        log.close().await;

        let allowed = || survey.walk.addresses().without(&excluded);
        let population = survey.plan.sample.map(|_| allowed().len());
        let funnel = heard.as_ref().map(|heard| Funnel::new(heard, &responded));
        let decline = silences.as_ref().and_then(SilenceFinder::decline);
        let silences = silences.map(SilenceFinder::finish).unwrap_or_default();
        let findings = Findings {
            walk: &survey.walk,
            responded: &responded,
            lost: &(heard.unwrap_or_default() - &responded),
            silences: &silences,
        };
        let missed = Missed::new(&findings, second_look(database, survey, &shards).await?);
        let uniform = alike.finish(|address| was_probed(&survey.walk, &shards, address).is_some());
        Ok(Self {
            uniform,
            silences,
            decline,
            missed,
            ungraded: ungraded.len() as u64,
            ungraded_networks: clusters(ungraded, &survey.walk, &responded),
            plan: survey.plan.clone(),
            shards,
            population,
            funnel,
            key_fetchers,
            counts,
        })
    }

    /// The sum of a counter over the shards.
    pub fn total(&self, counter: impl Fn(&Progress) -> u64) -> u64 {
        self.shards
            .iter()
            .map(|shard| counter(&shard.progress))
            .sum()
    }

    pub fn probed(&self) -> u64 {
        self.total(|progress| progress.sent.probed)
    }

    /// How many of the probed addresses a resumed survey would probe again.
    pub fn owed(&self) -> u64 {
        self.total(|progress| progress.sent.probed.saturating_sub(progress.settled.probed))
    }

    /// The share of the packets that no control vouches for, if it is more than lie between two
    /// controls anyway.
    pub fn unvouched(&self) -> Option<f64> {
        const FEW_PACKETS: u64 = 300;
        let unvouched = self.total(|progress| progress.path.unvouched);
        let packets = self.total(|progress| progress.path.packets);
        (unvouched > FEW_PACKETS.max(packets / 100)).then(|| unvouched as f64 / packets as f64)
    }

    /// How many addresses this host would not probe.
    pub fn forbidden(&self) -> u64 {
        self.total(|progress| progress.sent.forbidden)
    }

    pub fn responders(&self) -> u64 {
        self.counts.classes.iter().sum()
    }

    pub fn unfinished_shards(&self) -> Vec<u32> {
        (0..self.plan.shards)
            .filter(|&index| {
                !self
                    .shards
                    .iter()
                    .any(|shard| shard.index == index && shard.finished)
            })
            .collect()
    }

    pub fn funnel_figures(&self) -> Vec<Figure> {
        let probed = self.probed();
        let responders = self.responders();
        let funnel = self.funnel;
        let of_probed = ("probed", probed);
        let of_responders = ("responders", responders);
        let of_seen = ("seen at the server", funnel.map_or(0, |funnel| funnel.seen));
        let without_server = funnel.map(|funnel| funnel.answered_without_server);
        vec![
            Figure::new("probed", "Probed", Some(probed), of_probed),
            Figure::new(
                "seen_at_server",
                "Seen at the server",
                funnel.map(|funnel| funnel.seen),
                of_probed,
            ),
            Figure::new(
                "answered",
                "Answered",
                funnel.map(|funnel| funnel.answered),
                of_seen,
            ),
            Figure::new(
                "lost",
                "Lost on the way back",
                funnel.map(|funnel| funnel.lost),
                of_seen,
            ),
            Figure::new(
                "answered_without_server",
                "Answered without the server",
                without_server,
                of_responders,
            ),
            Figure::new("responders", "Responders", Some(responders), of_probed),
            Figure::new("graded", "Graded", Some(self.counts.graded), of_responders),
        ]
    }

    pub fn class_figures(&self) -> Vec<Figure> {
        let count = |class: &Class| Some(self.counts.classes[*class as usize]);
        Class::VARIANTS
            .iter()
            .map(|class| {
                Figure::new(
                    class.into(),
                    class.into(),
                    count(class),
                    ("responders", self.responders()),
                )
            })
            .collect()
    }

    /// What a count in a sample means for all addresses: the estimate and its 95% interval.
    pub fn estimate(&self, count: u64) -> Option<[u64; 3]> {
        let population = self.population? as f64;
        let probed = self.probed();
        let (low, high) = wilson(count, probed, probed as f64 / population)?;
        Some(
            [count as f64 / probed as f64, low, high]
                .map(|share| ((share * population).round() as u64).max(count)),
        )
    }

    /// The intervals of a figure, if the survey is of a sample.
    pub fn estimates(&self, figure: &Figure) -> Option<Estimates> {
        let count = figure.count?;
        let sampled = self.probed() as f64 / self.population? as f64;
        let [estimate, estimate_low, estimate_high] = self
            .estimate(count)
            .map_or([None; 3], |numbers| numbers.map(Some));
        let (share_low, share_high) = wilson(count, figure.of.1, sampled).unzip();
        Some(Estimates {
            share_low,
            share_high,
            estimate,
            estimate_low,
            estimate_high,
        })
    }

    pub fn counters(&self) -> Counters {
        Counters {
            probes_sent: self.total(|progress| progress.probes_sent),
            unsendable: self.total(|progress| progress.unsendable) + self.forbidden(),
            duplicates: self.total(|progress| progress.duplicates),
            strays: self.total(|progress| progress.strays),
            kernel_drops: self.total(|progress| progress.kernel_drops),
            pending: self.counts.pending,
            inherited: self.counts.inherited,
            dnskey_fetchers: self.key_fetchers,
            forbidden: self.forbidden(),
            controls_sent: self.total(|progress| progress.path.controls_sent),
            rewinds: self.total(|progress| progress.path.rewinds),
            looks_sent: self.total(|progress| progress.looks_sent),
        }
    }
}
