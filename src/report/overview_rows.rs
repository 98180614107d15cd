//! A run's overview as one JSON object.

use serde::Serialize;
use serde::Serializer;
use serde_json::{Value, json};
use strum::VariantArray;

use super::runs::run_columns;
use super::share_columns::{known_columns, protection_columns, service_columns, tally_columns};
use super::upstreams::UpstreamRow;
use crate::analysis::coverage::Coverage;
use crate::analysis::figure::{self, Figure, FigureRow};
use crate::analysis::grade_counts::Dimension;
use crate::analysis::inside::{Snapshot, Tally};
use crate::analysis::isps::WeightedShare;
use crate::analysis::overview::{NAMED, Overview};
use crate::analysis::shares::Shares;
use crate::analysis::summary::Counters;
use crate::analysis::uniform::UniformPrefixes;
use crate::analysis::upstreams::{Access, ForwarderCount, UpstreamHolder, Upstreams};
use crate::clock;
use crate::output::{Columns, Json, Keyed, Omitted, columns};
use crate::store::Provenance;

/// The object that `report --format json` writes.
#[derive(Serialize)]
pub struct Report<'a> {
    #[serde(flatten)]
    run: Value,
    pub(super) protection: Keyed<FigureRow>,
    pub(super) causes: Keyed<FigureRow>,
    #[serde(flatten)]
    pub(super) survey: Option<SurveyPart>,
    pub(super) descriptors: Keyed<FigureRow>,
    #[serde(serialize_with = "shares_object")]
    pub(super) shares: &'a Shares,
    pub(super) checks: Keyed<Keyed<FigureRow>>,
    /// By dimension, and then by group.
    by: Keyed<Keyed<Value>>,
    #[serde(flatten)]
    pub(super) upstreams: Option<UpstreamPart>,
    caveats: Vec<String>,
    #[serde(serialize_with = "inside_objects")]
    pub(super) inside: Vec<InsideRow<'a>>,
    pub(super) forgeries_delivered: Keyed<FigureRow>,
    pub(super) valid_rejected: Keyed<FigureRow>,
    pub(super) protection_known: Keyed<FigureRow>,
    pub(super) causes_known: Keyed<FigureRow>,
    provenance: &'a [Provenance],
}

/// One method's figures for all its clients, or for those of one ISP or country.
pub(super) struct InsideRow<'a> {
    pub(super) by: String,
    pub(super) name: Option<&'a str>,
    pub(super) snapshot: &'a Snapshot,
    pub(super) tally: &'a Tally,
    /// Only the row of all clients has this.
    pub(super) by_weight: Option<WeightedShare>,
}

#[derive(Serialize)]
pub(super) struct SurveyPart {
    pub(super) funnel: Keyed<FigureRow>,
    pub(super) classes: Keyed<FigureRow>,
    unfinished_shards: Vec<u32>,
    population: Option<u64>,
    pub(super) counters: Counters,
    pub(super) coverage: Option<Coverage>,
    coverage_reason: Option<&'static str>,
    pub(super) uniform_prefixes: UniformPrefixes,
}

#[derive(Serialize)]
pub(super) struct UpstreamPart {
    /// By their number of forwarders, and then by access.
    pub(super) upstreams: Keyed<Keyed<u64>>,
    largest_upstreams: Vec<Value>,
    upstream_holders: Vec<UpstreamHolder>,
}

impl<'a> Report<'a> {
    pub fn new(overview: &'a Overview) -> Self {
        let grade_counts = &overview.grade_counts;
        let rows = |figures: Vec<Figure>| {
            figure::rows(figures, |figure| {
                overview.survey.as_ref()?.estimates(figure)
            })
        };
        let [forgeries_delivered, valid_rejected] = grade_counts.cases.figures_by_kind().map(rows);
        let columns = shares_columns();
        let groups = |&dimension: &Dimension| {
            (
                dimension,
                grade_counts
                    .groups(dimension)
                    .into_iter()
                    .filter(|_| grade_counts.knows(dimension))
                    .map(|(name, shares)| (name, json!(columns.object(shares))))
                    .collect(),
            )
        };
        Self {
            run: json!(run_columns().object(&overview.run)),
            protection: rows(grade_counts.overall.protection.level_figures()),
            causes: rows(grade_counts.overall.protection.cause_figures()),
            survey: overview.survey.as_ref().map(|summary| SurveyPart {
                funnel: rows(summary.funnel_figures()),
                classes: rows(summary.class_figures()),
                unfinished_shards: summary.unfinished_shards(),
                population: summary.population,
                counters: summary.counters(),
                coverage: Coverage::of(summary).ok(),
                coverage_reason: Coverage::of(summary).err(),
                uniform_prefixes: summary.uniform.clone(),
            }),
            descriptors: rows(overview.descriptor_figures()),
            shares: &grade_counts.overall,
            checks: grade_counts.check_rows(),
            by: Dimension::VARIANTS.iter().map(groups).collect(),
            upstreams: overview
                .upstreams
                .as_ref()
                .map(|upstreams| UpstreamPart::new(upstreams, overview)),
            caveats: overview.caveats(),
            inside: overview
                .inside
                .iter()
                .flat_map(|snapshot| InsideRow::all(snapshot, overview))
                .collect(),
            forgeries_delivered,
            valid_rejected,
            protection_known: rows(grade_counts.overall.protection.known_figures()),
            causes_known: rows(grade_counts.overall.protection.known_cause_figures()),
            provenance: &overview.provenance,
        }
    }
}

impl<'a> InsideRow<'a> {
    fn all(snapshot: &'a Snapshot, overview: &Overview) -> impl Iterator<Item = Self> + use<'a> {
        let by_weight = overview
            .reader
            .inputs
            .isp_weights()
            .and_then(|weights| snapshot.by_weight(weights));
        let groups = [Dimension::Isp, Dimension::Country]
            .into_iter()
            .flat_map(|by| {
                let groups = snapshot.groups(by).iter();
                groups.map(move |(name, tally)| (by.to_string(), Some(name.as_str()), tally))
            });
        let overall = ("all".into(), None, &snapshot.overall);
        [overall]
            .into_iter()
            .chain(groups)
            .map(move |(by, name, tally)| Self {
                by,
                name,
                snapshot,
                tally,
                by_weight: by_weight.filter(|_| name.is_none()),
            })
    }

    fn columns() -> Columns<Self> {
        columns! { row: Self;
            by, name,
            "since" => clock::format(row.snapshot.since),
            "until" => clock::format(row.snapshot.until),
            "method" => <&str>::from(row.snapshot.method),
            ..tally_columns().of(|row: &Self| row.tally),
            ..protection_columns().of(|row: &Self| &row.tally.shares.protection),
            ..known_columns().of(|row: &Self| &row.tally.shares),
            "by_weight" => Omitted(row.by_weight.map(Json)),
            "missing_isps" => Omitted(row.name.is_none().then(|| {
                let missing = row.snapshot.missing.iter();
                Json(Keyed::from_iter(missing.map(|(name, &time)| (name, clock::format(time)))))
            })),
        }
    }
}

impl UpstreamPart {
    fn new(upstreams: &Upstreams, overview: &Overview) -> Self {
        let by_access = |&forwarder_count: &ForwarderCount| {
            (
                forwarder_count,
                Access::VARIANTS
                    .iter()
                    .map(|&access| (access, upstreams.count(forwarder_count, access)))
                    .collect(),
            )
        };
        let largest = UpstreamRow::all(upstreams, overview).take(NAMED);
        let columns = UpstreamRow::columns();
        Self {
            upstreams: ForwarderCount::VARIANTS.iter().map(by_access).collect(),
            largest_upstreams: largest.map(|row| json!(columns.object(&row))).collect(),
            upstream_holders: upstreams.holders.clone(),
        }
    }
}

fn shares_columns() -> Columns<Shares> {
    let protection = protection_columns().of(|shares: &Shares| &shares.protection);
    Columns::from_iter([protection, service_columns(), known_columns()])
}

fn shares_object<S: Serializer>(shares: &Shares, serializer: S) -> Result<S::Ok, S::Error> {
    shares_columns().object(shares).serialize(serializer)
}

fn inside_objects<S: Serializer>(rows: &[InsideRow], serializer: S) -> Result<S::Ok, S::Error> {
    let columns = InsideRow::columns();
    serializer.collect_seq(rows.iter().map(|row| columns.object(row)))
}
