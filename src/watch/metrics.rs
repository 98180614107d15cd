//! The state of a watch, in Prometheus's text format.

use std::fmt::Write;
use std::time::Duration;

use anyhow::Result;
use strum::VariantArray;

use crate::analysis::access::AccessCounts;
use crate::analysis::amount::Amount;
use crate::analysis::grade_counts::GradeCounts;
use crate::analysis::protection::ProtectionLevel;
use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::analysis::shares::ServiceLevel;
use crate::grade::Cause;
use crate::grade::access::Access;
use crate::store::{Database, Run};
use crate::zone::cases::Case;

/// Beyond this many resolvers, only the totals are given.
const MOST_SERIES: usize = 10_000;

/// `rounds` are those of one watch, oldest first. Grades are from the latest that is not void.
pub async fn render(
    database: &mut Database,
    rounds: &[Run],
    every: Option<Duration>,
    inputs: &ReportInputs,
) -> Result<String> {
    let mut text = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(
            text,
            "# HELP resurvey_{name} {help}\n# TYPE resurvey_{name} {kind}"
        );
        samples
            .iter()
            .for_each(|(labels, value)| _ = writeln!(text, "resurvey_{name}{labels} {value}"));
    };
    let plain = |value: Option<f64>| Vec::from_iter(value.map(|value| (String::new(), value)));
    let void = rounds.iter().filter(|round| round.void.is_some()).count();
    family(
        "rounds_total",
        "counter",
        "Rounds made, void ones too.",
        plain(Some(rounds.len() as f64)),
    );
    family(
        "void_rounds_total",
        "counter",
        "Rounds that were void.",
        plain(Some(void as f64)),
    );
    family(
        "last_round_void",
        "gauge",
        "1 if the latest round was void.",
        plain(rounds.last().map(|round| f64::from(round.void.is_some()))),
    );
    family(
        "last_round_timestamp_seconds",
        "gauge",
        "When the latest finished round began, void or not.",
        plain(rounds.last().map(|round| (round.started_at / 1000) as f64)),
    );
    family(
        "round_interval_seconds",
        "gauge",
        "From the start of one round to that of the next.",
        plain(every.map(|every| every.as_secs_f64())),
    );
    let Some(latest) = rounds.iter().rfind(|round| round.void.is_none()) else {
        return Ok(text);
    };
    family(
        "last_good_round_timestamp_seconds",
        "gauge",
        "When the grades below were made.",
        plain(Some((latest.started_at / 1000) as f64)),
    );

    let mut grade_counts = GradeCounts::default();
    let mut each = Vec::new();
    let reader = RunReader::new(database, latest, inputs).await?;
    reader
        .scan(database, latest, |resolver_row| {
            if let Some(level) = grade_counts
                .add(resolver_row)
                .filter(|_| each.len() <= MOST_SERIES)
            {
                let labels = format!(
                    "resolver=\"{}\",isp=\"{}\"",
                    escaped(&resolver_row.resolver.to_string()),
                    escaped(resolver_row.isp.unwrap_or(""))
                );
                each.push((labels, level, resolver_row.verdict, resolver_row.access));
            }
        })
        .await?;
    let shares = &grade_counts.overall;
    let sample = |kind| {
        (
            format!("{{access=\"{}\"}}", AccessCounts::key(kind)),
            shares.access.get(kind) as f64,
        )
    };
    family(
        "access_resolvers",
        "gauge",
        "Resolvers that are open, closed or silent to this host.",
        AccessCounts::kinds().map(sample).collect(),
    );
    let networks = grade_counts
        .access_by_network()
        .into_iter()
        .filter(|_| latest.settings.requires_closed());
    let sample = |(name, access): (&str, AccessCounts)| {
        (
            format!("{{network=\"{}\"}}", escaped(name)),
            access.open() as f64,
        )
    };
    family(
        "network_open_resolvers",
        "gauge",
        "Resolvers that are still open in each network.",
        networks.take(MOST_SERIES).map(sample).collect(),
    );
    let total = grade_counts.overall.total();
    let protection = &shares.protection;
    // A round that did not measure protection has no samples of it.
    let is_measured = protection.measured().count > 0;
    let levels = Vec::from_iter(
        ProtectionLevel::VARIANTS
            .iter()
            .filter(|_| is_measured)
            .map(|&level| {
                (
                    format!("{{protection=\"{}\"}}", <&str>::from(level)),
                    protection.get(level),
                )
            }),
    );
    let causes = Vec::from_iter(
        Cause::VARIANTS
            .iter()
            .filter(|_| is_measured)
            .map(|&cause| {
                (
                    format!("{{cause=\"{cause}\"}}"),
                    protection.with_cause(cause)[0],
                )
            }),
    );
    for (name, what, amounts) in [
        ("protection", "at each level of protection", levels),
        ("cause", "with each cause", causes),
    ] {
        let samples = |value: fn(Amount) -> f64| {
            amounts
                .iter()
                .map(|(labels, amount)| (labels.clone(), value(*amount)))
                .collect()
        };
        family(
            &format!("{name}_resolvers"),
            "gauge",
            &format!("Resolvers {what}."),
            samples(|amount| amount.count as f64),
        );
        family(
            &format!("{name}_weight"),
            "gauge",
            &format!("Weight of the resolvers {what}."),
            samples(|amount| amount.weight),
        );
    }
    let cases = &grade_counts.cases;
    for (name, help, place) in [
        (
            "case_failed_resolvers",
            "Resolvers that delivered each forgery, or rejected each valid answer.",
            0,
        ),
        (
            "case_tried_resolvers",
            "Resolvers on which each case was tried.",
            1,
        ),
    ] {
        let sample = |case| {
            (
                format!("{{{}}}", case_labels(case)),
                cases.amounts(case)[place].count as f64,
            )
        };
        family(
            name,
            "gauge",
            help,
            cases.all().tried.iter().map(sample).collect(),
        );
    }
    let [by_count, by_weight] = protection.protected();
    family(
        "protected_known_ratio",
        "gauge",
        "Protected resolvers, as a share of those with a verdict.",
        plain(by_count),
    );
    family(
        "protected_known_weight_ratio",
        "gauge",
        "Protected resolvers' share of the weight of those with a verdict.",
        plain(by_weight),
    );
    let [by_count, by_weight] =
        (protection.get(ProtectionLevel::Protected)).shares_of(protection.measured());
    family(
        "protected_ratio",
        "gauge",
        "Protected resolvers, as a share of the graded.",
        plain(by_count),
    );
    family(
        "protected_weight_ratio",
        "gauge",
        "Protected resolvers' share of the weight of the graded.",
        plain(by_weight),
    );
    let by_standing = |value: &dyn Fn(ServiceLevel) -> f64| {
        ServiceLevel::VARIANTS
            .iter()
            .map(|&level| (format!("{{standing=\"{level}\"}}"), value(level)))
            .collect()
    };
    family(
        "resolvers",
        "gauge",
        "Graded resolvers.",
        by_standing(&|level| shares.get(level).count as f64),
    );
    family(
        "resolvers_weight",
        "gauge",
        "Weight of the graded resolvers.",
        by_standing(&|level| shares.get(level).weight),
    );
    let validating = shares.get(ServiceLevel::Validating);
    family(
        "validating_ratio",
        "gauge",
        "Validating resolvers, as a share of the graded.",
        plain(validating.share_of(total)),
    );
    family(
        "validating_weight_ratio",
        "gauge",
        "Their share of the weight of the graded.",
        plain(validating.weight_share_of(total)),
    );
    if each.len() <= MOST_SERIES {
        let mut validates = Vec::new();
        let mut protected = Vec::new();
        let mut causes = Vec::new();
        let mut tried = Vec::new();
        let mut failed = Vec::new();
        let mut open = Vec::new();
        for (labels, level, verdict, access) in each {
            open.extend(
                access.map(|access| (format!("{{{labels}}}"), f64::from(access == Access::Open))),
            );
            validates.push((
                format!("{{{labels}}}"),
                f64::from(level == ServiceLevel::Validating),
            ));
            let Some(verdict) = verdict else {
                continue;
            };
            if verdict.protection.is_ok() {
                protected.push((format!("{{{labels}}}"), f64::from(verdict.is_protected())));
            }
            let labelled = |cause| (format!("{{{labels},cause=\"{cause}\"}}"), 1.0);
            causes.extend(verdict.causes.iter().map(labelled));
            let cases = verdict.cases();
            tried.push((
                format!("{{{labels}}}"),
                cases.forgeries_tried().len() as f64,
            ));
            failed.extend(
                cases
                    .failed
                    .iter()
                    .map(|case| (format!("{{{labels},{}}}", case_labels(case)), 1.0)),
            );
        }
        family(
            "resolver_open",
            "gauge",
            "1 if the resolver is open, and 0 if not. Absent if that is not known.",
            open,
        );
        family(
            "resolver_forgeries_tried",
            "gauge",
            "How many kinds of forgery were tried on the resolver.",
            tried,
        );
        family(
            "resolver_case_failed",
            "gauge",
            "1 for each forgery that the resolver delivered, and each valid answer that it rejected.",
            failed,
        );
        family(
            "resolver_protected",
            "gauge",
            "1 if the resolver protects its clients, and 0 if not. Absent if that is not known.",
            protected,
        );
        family(
            "resolver_cause",
            "gauge",
            "1 for each cause that the resolver has.",
            causes,
        );
        family(
            "resolver_validates",
            "gauge",
            "1 if the resolver validates and is not Permissive.",
            validates,
        );
    }
    Ok(text)
}

fn case_labels(case: &Case) -> String {
    let kind = if case.role.is_forgery() {
        "forgery"
    } else {
        "valid"
    };
    format!("case=\"{}\",kind=\"{kind}\"", case.name)
}

fn escaped(label: &str) -> String {
    label
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n")
}
