//! The top of the page: the finding, and the few figures that a reader should leave with.

use super::baseline::Baseline2013;
use super::groups::{change, points, state};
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

pub fn title(run: &Run, anonymise: bool) -> String {
    let title = runs::title(run, &label(&runs::public_subject(run, anonymise)));
    format!("{title}, {}", clock::format_date(run.started_at))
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
    let shares = &overview.grade_counts.overall;
    if overview.run.void.is_some() {
        return "This round is void.".into();
    } else if let Some(snapshot) = own_snapshot(overview) {
        return inside::headline(snapshot);
    } else if overview.run.settings.requires_closed() {
        return shares.access.headline();
    } else if shares.protection.known().count == 1 {
        return format!(
            "The verdict on {}: {}.",
            shares.protection.subject(),
            state(shares)
        );
    }
    let (count, subject, verb, found) = match shares.protection.measured().count {
        0 => {
            let count = shares.resolving().count;
            (
                count,
                counted(count, "working resolver", "working resolvers"),
                VALIDATE,
                shares.validating(),
            )
        }
        _ => (
            shares.protection.known().count,
            shares.protection.subject(),
            PROTECT,
            shares.protection.protected(),
        ),
    };
    let verb = verb[usize::from(count != 1)];
    match (found, shares.protection.lack_of_share(), &overview.survey) {
        ([Some(share), None], ..) => format!("{} of {subject} {verb}.", percent(share)),
        ([Some(share), Some(weight)], ..) => format!(
            "{} of {subject} {verb}, and they carry {} of the weight.",
            percent(share),
            percent(weight)
        ),
        (_, Some(reason), _) => reason,
        (.., Some(survey)) => format!(
            "{} of {} responded, and none was graded.",
            grouped(survey.responders()),
            counted(survey.probed(), "probed address", "probed addresses")
        ),
        (.., None) => "No resolver was graded.".into(),
    }
}

pub fn lead(overview: &Overview) -> String {
    if own_snapshot(overview).is_some() {
        return "A client counts as protected if its resolvers refused forged answers, and none of them delivered one.".into();
    } else if overview.run.settings.requires_closed() {
        return "A resolver is open if it looks up names for a stranger. Attackers use open resolvers to flood others.".into();
    }
    let shares = &overview.grade_counts.overall;
    let protection = &shares.protection;
    let rule = match protection.measured().count {
        0 if shares.total().count > 0 => "Protection was not measured in this run.",
        _ => "A resolver counts as protected if it refused every forgery that was tried.",
    };
    let left_out = protection
        .left_out()
        .filter(|_| protection.known().count > 0);
    // Only a survey asks the question that the report of 2013 did.
    let then = overview.survey.as_ref().zip(shares.validating()[0]).map(|(_, today)| {
        let study = Baseline2013::Open;
        format!(
            "In 2013, {} of {} open resolvers marked answers as validated. By the same rules, {} do here.",
            percent(study.validating() as f64 / study.resolving() as f64),
            grouped(study.resolving()),
            percent(today)
        )
    });
    let sentences = [sample_estimate(overview), Some(rule.into()), left_out, then];
    Vec::from_iter(sentences.into_iter().flatten()).join(" ")
}

fn sample_estimate(overview: &Overview) -> Option<String> {
    let protected = overview
        .grade_counts
        .overall
        .protection
        .known_figures()
        .into_iter()
        .next()?;
    let estimates = overview.survey.as_ref()?.estimates(&protected)?;
    Some(format!(
        "This is a sample. In all the addresses the share is between {} and {} (95% interval), which makes about {} protected resolvers.",
        percent(estimates.share_low?),
        percent(estimates.share_high?),
        grouped(estimates.estimate?)
    ))
}

pub fn tiles(overview: &Overview, previous: Option<&Point>) -> Vec<Tile> {
    if own_snapshot(overview).is_some() {
        return overview.inside.iter().filter_map(inside::tile).collect();
    }
    let shares = &overview.grade_counts.overall;
    if overview.run.void.is_some() {
        return Vec::new();
    } else if overview.run.settings.requires_closed() {
        return super::access::tiles(shares.access, previous);
    }
    let mut tiles = Vec::new();
    let resolving = shares.resolving();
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
    let known = shares.protection.known();
    if known.count > 0 {
        for level in [ProtectionLevel::Protected, ProtectionLevel::Unprotected] {
            tile(
                level.label(),
                grouped(shares.protection.get(level).count),
                format!("of {} with a verdict", grouped(known.count)),
            );
        }
    }
    if let unknown @ 1.. = shares.protection.unknown() {
        tile("Not known", grouped(unknown), "in no share".into());
    }
    if let [_, Some(share)] = shares.protection.protected() {
        tile(
            "Protected by weight",
            percent(share),
            format!("of the {} with a weight", grouped(known.weighted)),
        );
    }
    if resolving.count > 0 && overview.survey.is_some() {
        tile(
            "Validating (2013)",
            grouped(shares.get(ServiceLevel::Validating).count),
            format!("of {} that resolve", grouped(resolving.count)),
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
