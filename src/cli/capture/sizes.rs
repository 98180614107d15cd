use std::io::{self, Write};

use anyhow::Result;
use tracing::warn;

use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::capture::Input;
use crate::capture::sizes::{self, Algorithm, Case, Counts, Distribution, Limits, THRESHOLDS};
use crate::cli::destination::{Destination, stdout_beside};
use crate::cli::flags::FormatFlag;
use crate::cli::status::Status;
use crate::output::table::{HEADING, Table};
use crate::output::{Columns, Format, Rows, columns};
use crate::store::{Database, RunId};
use crate::text::{grouped, percent};

/// Show the sizes of answers, as they are and as they would be if signed
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey capture sizes monday.pcap
  resurvey capture sizes monday.pcap --algorithm ecdsa-p256,falcon-512 --resign --html sizes.html
  resurvey capture sizes monday.pcap --algorithm all --db resurvey.db")]
pub struct Sizes {
    #[command(flatten)]
    input: Input,
    /// rsa-1024, rsa-2048, ecdsa-p256, ed25519, falcon-512, ml-dsa-44 or all; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',', default_value = "rsa-1024", value_parser = Algorithm::named)]
    algorithm: Vec<&'static [Algorithm]>,
    /// Also replace the signatures and keys that answers already have with each algorithm's
    #[arg(long)]
    resign: bool,
    /// Also write a self-contained web page, with the distributions
    #[arg(long, value_name = "FILE")]
    html: Option<Destination>,
    /// Say what a run's SlowBig and NoBig resolvers would make of the answers: a SQLite path or a
    /// postgres:// URL
    #[arg(long)]
    db: Option<String>,
    /// The run's number [default: the latest]
    #[arg(long, value_name = "N", requires = "db")]
    run: Option<RunId>,
    #[command(flatten)]
    output: FormatFlag,
}

impl Sizes {
    pub async fn run(self) -> Result<Status> {
        // First, so that a wrong database does not waste a long capture.
        let limits = match &self.db {
            Some(db) => Some(read_limits(db, self.run).await?),
            None => None,
        };
        let mut sizes = sizes::Sizes::new(self.algorithm.concat(), self.resign);
        self.input.messages(|message| {
            sizes.add(&message);
            Ok(())
        })?;
        if sizes.counts.answers == 0 {
            warn!("there is no whole answer in the capture");
        }
        if let Some(file) = &self.html {
            file.replace(&sizes::page::render(&sizes, limits.as_ref())?)?;
        }
        let mut out = stdout_beside(&self.html);
        if self.output.format == Format::Text {
            write_text(&mut out, &sizes, limits.as_ref())?;
        } else {
            let rows = sizes.cases.iter().map(|case| CaseRow {
                case,
                counts: &sizes.counts,
                limits: limits.as_ref(),
            });
            Rows::new(
                &mut out,
                self.output.format,
                CaseRow::columns(limits.is_some()),
            )?
            .write_all(rows)?;
        }
        Ok(Status::Done)
    }
}

async fn read_limits(db: &str, run: Option<RunId>) -> Result<Limits> {
    let mut database = Database::open(&db.parse()?).await?;
    let run = database.run(run).await?;
    if let Some(reason) = &run.void {
        warn!("run {} is void: {reason}", run.id);
    } else if run.finished_at.is_none() {
        warn!("run {} is not finished", run.id);
    }
    let inputs = ReportInputs::default();
    let mut limits = Limits::default();
    RunReader::of(&inputs)
        .scan(&mut database, &run, |resolver_row| {
            let measured = resolver_row
                .checks
                .iter()
                .find(|(key, _)| key == "largest_udp_reply");
            if let Some(ddd) = resolver_row.ddd {
                limits.add(&ddd, measured.and_then(|(_, size)| size.parse().ok()));
            }
        })
        .await?;
    database.close().await;
    Ok(limits)
}

struct CaseRow<'a> {
    case: &'a Case,
    counts: &'a Counts,
    limits: Option<&'a Limits>,
}

impl CaseRow<'_> {
    /// `--db` adds the columns of the resolvers' limits.
    fn columns(has_limits: bool) -> Columns<Self> {
        let over = THRESHOLDS.map(|size| {
            columns! { row: Self; format!("over_{size}") => row.case.sizes.share_over(size), }
        });
        let counts = columns! { counts: Counts; answers, already_signed, truncated, unreadable, not_lookups, };
        let too_large = |row: &Self, index: usize| row.limits?.shares(&row.case.sizes)[index];
        let limits = columns! { row: Self;
            "graded" => row.limits.map(|limits| limits.graded),
            "slow_big" => row.limits.map(|limits| limits.slow_big.resolvers()),
            "no_big" => row.limits.map(|limits| limits.no_big.resolvers()),
            "slow_big_to_tcp" => too_large(row, 0),
            "no_big_lost" => too_large(row, 1),
            "all_to_tcp" => too_large(row, 2),
            "all_lost" => too_large(row, 3),
        };
        columns! { row: Self;
            "algorithm" => row.case.algorithm.map(|algorithm| algorithm.key),
            "additional" => row.case.with_additional,
            "mean" => row.case.sizes.mean(),
            "deviation" => row.case.sizes.deviation(),
            "max" => row.case.sizes.max(),
            ..Columns::from_iter(over),
            ..counts.of(|row: &Self| row.counts),
            ..limits.only_if(has_limits),
        }
    }
}

fn write_text(
    out: &mut dyn Write,
    sizes: &sizes::Sizes,
    limits: Option<&Limits>,
) -> io::Result<()> {
    writeln!(out, "{}", sizes.describe())?;
    sizes
        .caveats()
        .iter()
        .try_for_each(|caveat| writeln!(out, "{caveat}"))?;
    let mut table =
        |title: &str, columns: &[&str], cells: &dyn Fn(&Distribution) -> Vec<Option<String>>| {
            writeln!(out, "\n{HEADING}{title}{HEADING:#}")?;
            let mut table = Table::new(["Signing", "Additional"].iter().chain(columns)).indented();
            for case in &sizes.cases {
                let figures = cells(&case.sizes)
                    .into_iter()
                    .map(|cell| cell.unwrap_or("-".into()));
                table.push(
                    [case.signing(), case.additional()]
                        .map(String::from)
                        .into_iter()
                        .chain(figures),
                );
            }
            table.write(out)
        };
    table(
        "Size in bytes",
        &["Mean", "Deviation", "Maximum"],
        &|sizes| {
            let [mean, deviation] = [sizes.mean(), sizes.deviation()]
                .map(|bytes| bytes.map(|bytes| format!("{bytes:.2}")));
            vec![mean, deviation, sizes.max().map(|max| max.to_string())]
        },
    )?;
    let over = THRESHOLDS.map(|threshold| format!("Over {}", grouped(threshold as u64)));
    table(
        "Share over each limit",
        &over.each_ref().map(String::as_str),
        &|sizes| {
            THRESHOLDS
                .map(|threshold| sizes.share_over(threshold).map(percent))
                .into()
        },
    )?;
    if let Some(limits) = limits {
        table(
            &format!("Share too large for UDP, with {}", limits.describe()),
            &Limits::TITLES,
            &|sizes| limits.shares(sizes).map(|share| share.map(percent)).into(),
        )?;
    }
    out.flush()
}
