//! The top of the page: the finding, and the few figures that a reader should leave with.

use super::baseline::Baseline2013;
use super::groups::{change, points};
use super::inside;
use crate::analysis::inside::Snapshot;
use crate::analysis::overview::Overview;
use crate::analysis::protection::ProtectionLevel;
use crate::analysis::shares::ServiceLevel;
use crate::analysis::trend::Point;
use crate::clock;
use crate::output::page::frame::{Tile, label};
use crate::report::runs;
use crate::store::Run;
use crate::text::{counted, grouped, percent};

pub fn title(run: &Run) -> String {
    format!(
        "Run {}: {} of {}, {}",
        run.id,
        run.kind,
        label(&runs::public_subject(run)),
        clock::format(run.started_at)
            .split('T')
            .next()
            .unwrap_or("")
    )
}

/// The figures of the run's own method, if it measured from inside networks.
fn own_snapshot<'a>(overview: &'a Overview) -> Option<&'a Snapshot> {
    let method = overview.run.settings.method();
    let own = overview
        .inside
        .iter()
        .find(|one| Some(one.method) == method);
    own.filter(|_| overview.run.void.is_none())
}

pub fn headline(overview: &Overview) -> String {
    const VALIDATE: [&str; 2] = ["validates DNSSEC", "validate DNSSEC"];
    const PROTECT: [&str; 2] = [
        "protects its clients from forged answers",
        "protect their clients from forged answers",
    ];
    if let Some(headline) = own_snapshot(overview).and_then(inside::headline) {
        return headline;
    }
    let shares = &overview.grade_counts.overall;
    let (graded, verb, found) = match shares.protection.measured().count {
        0 => (shares.total().count, VALIDATE, shares.validating()),
        measured => (measured, PROTECT, shares.protection.protected()),
    };
    let verb = verb[usize::from(graded != 1)];
    let graded = counted(graded, "graded resolver", "graded resolvers");
    match (found, &overview.survey) {
        _ if overview.run.void.is_some() => "This round is void.".into(),
        ([Some(share), None], _) => format!("{} of {graded} {verb}.", percent(share)),
        ([Some(share), Some(weight)], _) => format!(
            "{} of {graded} {verb}, and they carry {} of the weight.",
            percent(share),
            percent(weight)
        ),
        (_, Some(survey)) => format!(
            "{} of {} responded, and none was graded.",
            grouped(survey.responders()),
            counted(survey.probed(), "probed address", "probed addresses")
        ),
        (_, None) => "No resolver was graded.".into(),
    }
}

pub fn lead(overview: &Overview) -> String {
    if own_snapshot(overview).is_some() {
        return "A client counts as protected if none of its resolvers gave it a forged answer, and one refused to.".into();
    }
    let study = Baseline2013::like(overview);
    let shares = &overview.grade_counts.overall;
    let protection = match shares.protection.measured().count {
        0 if shares.total().count > 0 => "Protection was not measured in this run.",
        _ => "A resolver counts as protected if it refused every forgery that was tried.",
    };
    let today = shares.validating()[0].map_or(String::new(), |share| {
        format!(" By the same rules, {} do here.", percent(share))
    });
    format!(
        "{protection} In 2013, {} of {} {} marked answers as validated.{today}",
        percent(study.validating() as f64 / study.total() as f64),
        grouped(study.total()),
        study.subject()
    )
}

pub fn tiles(overview: &Overview, previous: Option<&Point>) -> Vec<Tile> {
    if own_snapshot(overview).is_some() {
        return overview.inside.iter().filter_map(inside::tile).collect();
    }
    let shares = &overview.grade_counts.overall;
    let mut tiles = Vec::new();
    let total = shares.total();
    let mut tile = |label, value, detail| {
        tiles.push(Tile {
            label,
            value,
            detail,
        })
    };
    if let Some(survey) = &overview.survey {
        tile(
            "Responders",
            grouped(survey.responders()),
            format!("of {} probed", grouped(survey.probed())),
        );
    }
    let measured = shares.protection.measured();
    if measured.count > 0 {
        for level in [ProtectionLevel::Protected, ProtectionLevel::Unprotected] {
            tile(
                level.label(),
                grouped(shares.protection.get(level).count),
                format!("of {} graded", grouped(measured.count)),
            );
        }
    }
    if let [_, Some(share)] = shares.protection.protected() {
        tile(
            "Protected by weight",
            percent(share),
            format!("of the {} with a weight", grouped(measured.weighted)),
        );
    }
    if total.count > 0 {
        tile(
            "Validating (2013)",
            grouped(shares.get(ServiceLevel::Validating).count),
            format!("of {} graded", grouped(total.count)),
        );
    }
    if let Some(previous) = previous
        && let Some(change) = change(&previous.grade_counts.overall, shares)
    {
        tile(
            "Change",
            points(change),
            format!("points protected, since run {}", previous.run.id),
        );
    }
    tiles
}
