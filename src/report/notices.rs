//! For each network, a CSV of its open resolvers and a notice to send with it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddrV4};
use std::ops::ControlFlow;

use anyhow::{Context, Result};
use indexmap::IndexSet;
use serde_json::{Map, Value};

use crate::analysis::run_reader::{ResolverRow, RunReader};
use crate::clock::{self, Millis};
use crate::grade::access::Access;
use crate::grade::program::Program;
use crate::grade::remedy::Remedy;
use crate::input::table::names::are_alike;
use crate::log::OrLog;
use crate::output::{Cell, Columns, Format, Kind, Rows, columns, words};
use crate::store::{Database, Graded, Run, RunKind, StoredResponder};
use crate::text::{counted, listed, listed_briefly, printable, quoted};

pub const TEMPLATE: &str = include_str!("../../advice/notice.txt");
/// What a template may hold in braces, beside the headings of the list's other columns.
const FIELDS: [&str; 7] = [
    "network",
    "count",
    "when",
    "amplification",
    "addresses",
    "file",
    "remedy",
];
/// How many addresses, or values of a column, a notice names.
const NAMED: usize = 10;
/// The name of the files for resolvers whose AS is not known.
const NO_NETWORK: &str = "unknown";

struct OpenResolver {
    resolver: String,
    time: Millis,
    asn: Option<u32>,
    organisation: Option<String>,
    country: Option<String>,
    software: Option<String>,
    version: Option<String>,
    amplification: Option<f64>,
    query_addresses: Vec<IpAddr>,
    /// As JSON, which takes least memory.
    other_columns: Option<Box<str>>,
}

/// The open resolvers of one run, by their AS.
#[derive(Default)]
pub struct Notices {
    networks: BTreeMap<Option<u32>, Vec<OpenResolver>>,
    /// The headings of the list's other columns.
    headings: IndexSet<String>,
    /// How many resolvers are not known to be open or closed.
    pub unknown: u64,
}

impl OpenResolver {
    fn new(row: &ResolverRow, time: Millis, version: Option<String>) -> Self {
        Self {
            resolver: row.resolver.to_string(),
            time,
            asn: row.asn,
            organisation: row.organisation.or(row.isp).map(String::from),
            country: row.country.map(String::from),
            software: row.software().map(String::from),
            version,
            amplification: row.amplification(),
            query_addresses: Vec::new(),
            other_columns: None,
        }
    }

    fn other_columns(&self) -> Map<String, Value> {
        let read =
            |json| serde_json::from_str(json).or_log("a list's other columns cannot be read");
        self.other_columns
            .as_deref()
            .and_then(read)
            .unwrap_or_default()
    }
}

/// A resolver, with its other columns read.
type CsvRow<'a> = (&'a OpenResolver, Map<String, Value>);

impl Notices {
    pub async fn load(database: &mut Database, run: &Run, reader: &RunReader<'_>) -> Result<Self> {
        let mut notices = Self::default();
        if run.kind == RunKind::Survey {
            let port = database.survey(run.id).await?.plan.port;
            let add = |stored: StoredResponder| {
                if stored.class.has_probe_answer() {
                    notices.add(of_responder(stored, port, reader)?);
                }
                Ok(ControlFlow::Continue(()))
            };
            database.scan_whole_responders(run.id, add).await?;
            return Ok(notices);
        }
        let add = |graded: Graded| {
            notices.unknown += u64::from(graded.access.is_none());
            if graded.access == Some(Access::Open) {
                let time = graded.time.unwrap_or(run.started_at);
                let open = OpenResolver::new(
                    &reader.listed(&graded),
                    time,
                    graded.summary.version.clone(),
                );
                notices.add(OpenResolver {
                    query_addresses: graded.query_addresses,
                    other_columns: graded.entry.other_columns,
                    ..open
                });
            }
            Ok(())
        };
        reader.scan_grades(database, run, add).await?;
        Ok(notices)
    }

    fn add(&mut self, open: OpenResolver) {
        self.headings
            .extend(open.other_columns().into_iter().map(|(heading, _)| heading));
        self.networks.entry(open.asn).or_default().push(open);
    }

    /// How many resolvers are open, and how many of those are in no known AS.
    pub fn counts(&self) -> [u64; 2] {
        let all = self.networks.values().map(Vec::len).sum();
        [all, self.networks.get(&None).map_or(0, Vec::len)].map(|count| count as u64)
    }

    /// Whether a file's name is one that [`Self::files`] may give.
    pub fn is_own_file(name: &str) -> bool {
        let stem = name.strip_suffix(".csv").or(name.strip_suffix(".txt"));
        stem.is_some_and(|stem| {
            stem == NO_NETWORK
                || stem
                    .strip_prefix("AS")
                    .is_some_and(|asn| asn.parse::<u32>().is_ok())
        })
    }

    /// The name and the contents of each file.
    pub fn files(&self, template: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let mut files = Vec::new();
        for (asn, resolvers) in &self.networks {
            let stem = asn.map_or(NO_NETWORK.into(), |asn| format!("AS{asn}"));
            let mut csv = Vec::new();
            let rows = resolvers.iter().map(|open| (open, open.other_columns()));
            Rows::new(&mut csv, Format::Csv, self.columns())?.write_all(rows)?;
            let notice = fill(template, |field| self.field(field, &stem, resolvers))?;
            files.extend([
                (format!("{stem}.csv"), csv),
                (format!("{stem}.txt"), notice.into()),
            ]);
        }
        Ok(files)
    }

    fn columns<'a>(&self) -> Columns<CsvRow<'a>> {
        let mut columns = columns! { row: CsvRow<'a>;
            "resolver" => row.0.resolver.as_str(),
            "time" => clock::format(row.0.time),
            "asn" => row.0.asn,
            "organisation" => row.0.organisation.as_deref(),
            "country" => row.0.country.as_deref(),
            "software" => row.0.software.as_deref(),
            "version" => row.0.version.as_deref(),
            "amplification" => row.0.amplification,
            "query_addresses" => words(&row.0.query_addresses),
        };
        for heading in self.headings.clone() {
            let is_taken = columns
                .iter()
                .any(|column| column.name.eq_ignore_ascii_case(&heading));
            let name = format!("{}{heading}", if is_taken { "list_" } else { "" });
            columns.push(name, Kind::Text, move |(_, others)| {
                others
                    .get(&heading)
                    .and_then(Value::as_str)
                    .map_or(Cell::Null, |text| Cell::Text(text.into()))
            });
        }
        columns
    }

    fn field(&self, field: &str, stem: &str, resolvers: &[OpenResolver]) -> Result<String> {
        let line = |text: String| printable(&text).into_owned();
        Ok(match field {
            "network" => line(match (resolvers[0].asn, &resolvers[0].organisation) {
                (None, _) => "networks whose AS is not known".into(),
                (_, Some(name)) => format!("{stem} ({name})"),
                (_, None) => stem.into(),
            }),
            "count" => counted(
                resolvers.len() as u64,
                "open DNS resolver",
                "open DNS resolvers",
            ),
            "when" => {
                let times = || resolvers.iter().map(|open| open.time);
                match [times().min(), times().max()].map(|time| clock::format(time.unwrap_or(0))) {
                    [first, last] if first == last => format!("at {first}"),
                    [first, last] => format!("between {first} and {last}"),
                }
            }
            "amplification" => {
                let largest = resolvers
                    .iter()
                    .filter_map(|open| open.amplification)
                    .reduce(f64::max);
                largest.map_or(String::new(), |factor| {
                    format!("We measured replies of up to {factor} times the size of the query.")
                })
            }
            "addresses" => line(listed_briefly(
                resolvers.iter().map(|open| open.resolver.clone()).collect(),
                NAMED,
            )),
            "file" => format!("{stem}.csv"),
            "remedy" => remedy(resolvers),
            heading => {
                let known = Vec::from_iter(
                    FIELDS
                        .map(String::from)
                        .into_iter()
                        .chain(self.headings.iter().map(|heading| quoted(heading))),
                );
                let found = self
                    .headings
                    .get(heading)
                    .or_else(|| self.headings.iter().find(|other| are_alike(other, heading)));
                let heading = found.with_context(|| {
                    format!(
                        "the template has the field {}, and the fields are {}",
                        quoted(heading),
                        listed(&known)
                    )
                })?;
                let value = |open: &OpenResolver| {
                    Some(open.other_columns().get(heading)?.as_str()?.to_owned())
                };
                line(
                    Vec::from_iter(BTreeSet::from_iter(resolvers.iter().filter_map(value)))
                        .join(", "),
                )
            }
        })
    }
}

fn of_responder(stored: StoredResponder, port: u16, reader: &RunReader) -> Result<OpenResolver> {
    let address = stored
        .probe_address
        .parse()
        .context("the database is damaged: an address cannot be read")?;
    let probed = SocketAddrV4::new(address, port);
    let row = reader.responder_at(probed, stored.class, stored.inherited, &stored.summary);
    let query_address = stored.query_address.and_then(|text| text.parse().ok());
    Ok(OpenResolver {
        query_addresses: query_address.into_iter().collect(),
        ..OpenResolver::new(&row, stored.received_at, stored.summary.version.clone())
    })
}

/// The settings of the network's programs, or those of all if any resolver's is not known.
fn remedy(resolvers: &[OpenResolver]) -> String {
    let names = BTreeSet::from_iter(resolvers.iter().map(|open| open.software.as_deref()));
    let programs: Option<Vec<Program>> = names.into_iter().map(|name| name?.parse().ok()).collect();
    let remedy = Remedy::for_key("open-resolver", &programs.unwrap_or_default());
    let steps = remedy
        .steps
        .iter()
        .map(|(program, step)| format!("\n- {program}: {step}"));
    remedy.general.clone() + &String::from_iter(steps)
}

/// Replaces each `{field}` in one pass, so that no value is taken for a field. Braces around
/// anything but a heading's letters stay, as in BIND's settings.
fn fill(template: &str, value: impl Fn(&str) -> Result<String>) -> Result<String> {
    let mut parts = template.split('{');
    let mut text = parts.next().unwrap_or("").to_owned();
    let is_field = |name: &str| {
        name.starts_with(char::is_alphanumeric)
            && name
                .chars()
                .all(|letter| letter.is_alphanumeric() || " _-.".contains(letter))
    };
    for part in parts {
        match part.split_once('}').filter(|(name, _)| is_field(name)) {
            Some((name, rest)) => text.extend([&value(name)?, rest]),
            None => text.extend(["{", part]),
        }
    }
    Ok(text
        .lines()
        .map(|line| format!("{}\n", line.trim_end()))
        .collect())
}

#[test]
fn a_value_is_never_taken_for_a_field() {
    let filled = fill("{a} { none; }; {a b}{", |name| Ok(format!("{{{name}!}}")));
    assert_eq!(filled.unwrap(), "{a!} { none; }; {a b!}{\n");
}
