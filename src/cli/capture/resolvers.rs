use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::StreamExt;
use tracing::{info, warn};

use crate::capture::Input;
use crate::capture::resolvers::{Activity, Counting, Features, Finder, FoundServer, Settings};
use crate::cli::flags::{FormatFlag, parse_duration};
use crate::cli::grading::GradingFlags;
use crate::cli::status::Status;
use crate::clock;
use crate::grade::GradeSummary;
use crate::input::Resolver;
use crate::list::ListGrader;
use crate::output::grades::stored_checks;
use crate::output::{self, Columns, Omitted, Rows, columns};
use crate::text::{counted, grouped, percent, share};

/// Find the resolvers in traffic, as a list with their query volumes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey capture resolvers dns.pcap
  resurvey capture resolvers dns.pcap --format csv > resolvers.csv
  resurvey capture resolvers backbone.pcap --preset backbone --verify")]
#[command(group = clap::ArgGroup::new("grading").multiple(true).requires("verify")
    .args(["zone", "names", "extended", "repeat", "timeout", "rate", "ca_file", "tls_name", "ipv4", "ipv6"]))]
pub struct Resolvers {
    #[command(flatten)]
    input: Input,
    /// The period and thresholds to start from
    #[arg(long, value_enum, default_value = "small")]
    preset: Preset,
    /// The length of a period, in capture time [default: the preset's]
    #[arg(long, value_name = "DURATION", value_parser = parse_period)]
    period: Option<Duration>,
    /// A resolver responds to at least N addresses in a period [default: the preset's]
    #[arg(long, value_name = "N")]
    src_con: Option<u64>,
    /// A resolver responds about at least N names in a period [default: the preset's]
    #[arg(long, value_name = "N")]
    dom_con: Option<u64>,
    /// A resolver sends at least N responses in a period [default: the preset's]
    #[arg(long, value_name = "N")]
    src_count: Option<u64>,
    /// How soon a query must follow a CNAME, to show indirect resolvers
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = parse_duration)]
    redirect_window: Duration,
    /// Do not ask for RA in responses, or for RD in the query that follows a CNAME
    #[arg(long)]
    ignore_flags: bool,
    /// Count addresses and names exactly, in memory that grows with them
    #[arg(long)]
    exact: bool,
    /// The size of each of the two bitmaps, in MiB [default: the preset's]
    #[arg(long, value_name = "MIB", conflicts_with = "exact", value_parser = clap::value_parser!(u16).range(1..=2047))]
    bitmap: Option<u16>,
    /// List every source of responses, also those that are not taken for resolvers
    #[arg(long)]
    all: bool,
    /// Write a row for each period of each resolver
    #[arg(long)]
    per_period: bool,
    #[command(flatten)]
    output: FormatFlag,
    /// Grade what was found, and report the precision. Without this, nothing is sent
    #[arg(long)]
    verify: bool,
    #[command(flatten, next_help_heading = "With --verify")]
    grading: GradingFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Preset {
    /// Ten minutes of a small network: 3 addresses, 20 names, 30 responses; bitmaps of 4 MiB
    Small,
    /// The paper's twelve hours: 300 addresses, 5,000 names, 8,000 responses, --ignore-flags; 64
    /// MiB
    Backbone,
}

fn parse_period(text: &str) -> Result<Duration> {
    Some(parse_duration(text)?)
        .filter(|period| period.as_secs() > 0)
        .context("a period is at least a second")
}

impl Resolvers {
    pub async fn run(self) -> Result<Status> {
        let grader = self
            .verify
            .then(|| self.grading.grader(false))
            .transpose()?;
        let mut finder = Finder::new(self.settings());
        self.input.messages(|message| {
            finder.add(&message);
            Ok(())
        })?;
        let mut result = finder.finish();
        // A forged source, such as a multicast address, is no line of a list and must not be asked.
        result.found.retain(|found| {
            Resolver::from(found.address)
                .to_string()
                .parse::<Resolver>()
                .is_ok()
        });
        if result.was_crowded {
            warn!(
                "the bitmaps are too full for these thresholds; raise --bitmap, or count with --exact"
            );
        }
        let resolvers: Vec<&FoundServer> = result
            .found
            .iter()
            .filter(|found| found.server.is_resolver())
            .collect();
        info!(
            "{} among {}.{}",
            counted(resolvers.len() as u64, "resolver", "resolvers"),
            counted(
                result.sources_of_responses,
                "source of responses",
                "sources of responses"
            ),
            if resolvers.is_empty() && !self.all {
                " --all shows their figures."
            } else {
                ""
            }
        );

        let mut verified = match &grader {
            Some(grader) => verify(grader, &resolvers).await?.into_iter(),
            None => Default::default(),
        };
        let mut out = output::stdout();
        let mut rows = Rows::new(
            &mut out,
            self.output.format,
            ServerRow::columns(self.verify),
        )?;
        for found in &result.found {
            let verification = found
                .server
                .is_resolver()
                .then(|| verified.next())
                .flatten();
            for row in self.rows_of(found) {
                rows.write(&ServerRow {
                    verification: verification.clone(),
                    ..row
                })?;
            }
        }
        rows.finish()?;
        Ok(Status::Done)
    }

    fn settings(&self) -> Settings {
        let (minutes, [src_con, dom_con, src_count], mebibytes) = match self.preset {
            Preset::Small => (10, [3, 20, 30], 4),
            Preset::Backbone => (12 * 60, [300, 5000, 8000], 64),
        };
        let bitmap_bytes = usize::from(self.bitmap.unwrap_or(mebibytes)) << 20;
        Settings {
            period: self
                .period
                .unwrap_or(Duration::from_secs(minutes * 60))
                .as_micros() as u64,
            thresholds: Features {
                src_con: self.src_con.unwrap_or(src_con),
                dom_con: self.dom_con.unwrap_or(dom_con),
                src_count: self.src_count.unwrap_or(src_count),
            },
            redirect_window: self.redirect_window.as_micros() as u64,
            ignores_flags: self.ignore_flags || self.preset == Preset::Backbone,
            counting: if self.exact {
                Counting::Exact
            } else {
                Counting::Estimated(bitmap_bytes)
            },
            keeps_all: self.all,
        }
    }

    fn rows_of(&self, found: &FoundServer) -> Vec<ServerRow> {
        let periods = found.server.periods.iter();
        if self.per_period && periods.len() > 0 {
            return periods
                .map(|period| row(found, period.features.src_count, Some(period)))
                .collect();
        }
        vec![row(
            found,
            found.server.responses,
            periods.max_by_key(|period| (period.passes, period.features.src_count)),
        )]
    }
}

/// A server, in one period. None but the first two columns may have a heading that the reader of
/// lists knows, such as `kind` or `queries`.
struct ServerRow {
    resolver: String,
    weight: u64,
    role: &'static str,
    period: Option<String>,
    src_con: Option<u64>,
    dom_con: Option<u64>,
    src_count: Option<u64>,
    redirects: u64,
    ra: Option<f64>,
    aa: Option<f64>,
    ad: Option<f64>,
    sets_do: Option<bool>,
    fetches_dnskey: Option<bool>,
    verification: Option<Verification>,
}

/// What `--verify` found.
#[derive(Clone)]
struct Verification {
    verified: Option<bool>,
    summary: GradeSummary,
}

impl ServerRow {
    fn columns(is_verified: bool) -> Columns<Self> {
        let found = |row: &Self| Some(row.verification.as_ref()?.verified);
        let ddd = |row: &Self| Some(row.verification.as_ref()?.summary.ddd);
        let checks = |row: &Self| stored_checks(&row.verification.as_ref()?.summary);
        let verification = columns! { row: Self;
            "verified" => Omitted(found(row)),
            "ddd" => Omitted(ddd(row).map(|ddd| ddd.map(|ddd| ddd.to_string()))),
            "descriptor" => Omitted(ddd(row).map(|ddd| ddd.map(|ddd| ddd.descriptor().to_string()))),
            ..columns! { row: Self; "checks" => Omitted(checks(row)), }.json_only(),
        };
        columns! { row: Self;
            resolver, weight, role, period, src_con, dom_con, src_count, redirects, ra, aa, ad,
            sets_do, fetches_dnskey,
            ..verification.only_if(is_verified),
        }
    }
}

fn row(
    FoundServer {
        address,
        server,
        own_queries,
    }: &FoundServer,
    weight: u64,
    period: Option<&Activity>,
) -> ServerRow {
    let of_responses = |count: u64| {
        share(count as f64, server.responses as f64).map(|it| (it * 1e3).round() / 1e3)
    };
    ServerRow {
        resolver: Resolver::from(*address).to_string(),
        weight,
        role: match (
            period.is_some_and(|period| period.passes),
            server.is_indirect(),
        ) {
            (true, true) => "both",
            (true, false) => "direct",
            (false, true) => "indirect",
            (false, false) => "none",
        },
        period: period.map(|period| clock::format((period.start / 1000) as _)),
        src_con: period.map(|period| period.features.src_con),
        dom_con: period.map(|period| period.features.dom_con),
        src_count: period.map(|period| period.features.src_count),
        redirects: server.redirects,
        ra: of_responses(server.with_ra),
        aa: of_responses(server.with_aa),
        ad: of_responses(server.with_ad),
        sets_do: own_queries.any.then_some(own_queries.with_do),
        fetches_dnskey: own_queries.any.then_some(own_queries.for_dnskey),
        verification: None,
    }
}

/// Grades each resolver, reports the precision, and returns the further columns of each.
async fn verify(grader: &ListGrader, resolvers: &[&FoundServer]) -> Result<Vec<Verification>> {
    let entries = resolvers
        .iter()
        .map(|found| Resolver::from(found.address).into());
    let results: Vec<_> = (grader.grade_all(entries))
        .map(|(graded, grade)| {
            graded
                .error
                .iter()
                .for_each(|error| warn!("{}: {error}", graded.entry.resolver));
            let verified = grade.as_ref().map(|grade| grade.tests[0].letter.passed());
            Verification {
                verified,
                summary: graded.summary,
            }
        })
        .collect()
        .await;
    let is_any_graded = results.iter().any(|result| result.verified.is_some());
    ensure!(
        is_any_graded || resolvers.is_empty(),
        "no resolver could be graded"
    );

    let report = |what: &str, is_such: fn(&FoundServer) -> bool| {
        let such = resolvers
            .iter()
            .zip(&results)
            .filter(|(found, _)| is_such(found));
        let asked: Vec<bool> = such.filter_map(|(_, result)| result.verified).collect();
        let verified = asked.iter().filter(|&&resolves| resolves).count() as u64;
        let asked = asked.len() as u64;
        if let Some(precision) = share(verified as f64, asked as f64) {
            info!(
                "{what}: {} ({} of {} resolve for this host)",
                percent(precision),
                grouped(verified),
                grouped(asked)
            );
        }
    };
    report("Precision", |_| true);
    if resolvers.iter().any(|found| found.server.is_indirect()) {
        report("  direct", |found| found.server.is_direct());
        report("  indirect", |found| found.server.is_indirect());
    }
    Ok(results)
}
