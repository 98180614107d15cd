//! The paper's studies, as views of the tables.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::TopTracker;
use super::feature_names::{Counter, Mean, Sample, Set, Ttl};
use super::features::Rounded;
use super::table::{Object, Table};
use super::ttl_changes::TtlChanges;
use super::view::View;
use crate::clock;
use crate::input::holders::HolderTable;
use crate::output::{Cell, Columns, columns};
use crate::text::{grouped, share};

/// The rows of any study, with their columns.
pub struct Study {
    pub columns: Columns<Vec<Cell<'static>>>,
    pub rows: Vec<Vec<Cell<'static>>>,
}

impl Study {
    /// Takes the cells out of the rows, so that all studies have one type.
    pub fn of<R>(typed: Columns<R>, rows: Option<Vec<R>>) -> Self {
        let cells = |row| {
            typed
                .iter()
                .map(|column| (column.get)(row).into_owned())
                .collect()
        };
        let rows = rows.iter().flatten().map(cells).collect();
        let mut columns = Columns::default();
        for (index, column) in typed.iter().enumerate() {
            columns.push(&column.name, column.kind, move |row: &Vec<Cell>| {
                row[index].clone()
            });
        }
        Self { columns, rows }
    }
}

impl View {
    pub fn study(self, tracker: &TopTracker, holders: Option<&HolderTable>) -> Study {
        let table = self.key().and_then(|key| tracker.table(key));
        match self {
            Self::As => Study::of(
                OrganisationRow::columns(),
                table
                    .zip(holders)
                    .map(|(table, holders)| organisations(table, holders)),
            ),
            Self::Qtypes => Study::of(QueryTypeRow::columns(), table.map(query_types)),
            Self::Delays => Study::of(ServerGroupRow::columns(), table.map(delays)),
            Self::Qmin => Study::of(MinimisationRow::columns(), table.map(minimisation)),
            Self::Ttl => Study::of(
                TtlChangeRow::columns(),
                tracker.ttl_changes.as_ref().map(ttl_changes),
            ),
            Self::Aaaa => Study::of(EmptyAaaaRow::columns(), table.map(empty_aaaa)),
        }
    }
}

fn ratio(part: u64, whole: u64) -> Rounded {
    Rounded(share(part as f64, whole as f64))
}

fn busiest_first<R>(rows: impl Iterator<Item = R>, count: impl Fn(&R) -> u64) -> Vec<R> {
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|row| Reverse(count(row)));
    rows
}

/// Delay and hops are the means of the servers' medians.
struct ServerGroupRow {
    key: String,
    servers: usize,
    hits: u64,
    share: Rounded,
    delay: Rounded,
    hops: Rounded,
}

impl ServerGroupRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key, servers, hits, share, delay, hops,
        }
    }
}

fn server_group(table: &Table, name: &str, servers: &[&Object]) -> ServerGroupRow {
    let hits = servers.iter().map(|server| server.hits()).sum();
    let mean = |sample| {
        let medians = Vec::from_iter(
            servers
                .iter()
                .filter_map(|server| server.features.median(sample)),
        );
        Rounded(share(medians.iter().sum(), medians.len() as f64))
    };
    ServerGroupRow {
        key: name.into(),
        servers: servers.len(),
        hits,
        share: Rounded(table.share(hits)),
        delay: mean(Sample::RespDelays),
        hops: mean(Sample::NetworkHops),
    }
}

struct OrganisationRow {
    key: String,
    asns: Vec<String>,
    hits: u64,
    share: Rounded,
    servers: usize,
    delay: Rounded,
    hops: Rounded,
}

impl OrganisationRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key, asns, hits, share, servers, delay, hops,
        }
    }
}

fn organisations(table: &Table, holders: &HolderTable) -> Vec<OrganisationRow> {
    let mut groups = BTreeMap::<String, (BTreeSet<u32>, Vec<&Object>)>::new();
    for server in table.ranked() {
        let holder = server
            .name
            .parse()
            .ok()
            .and_then(|address| holders.find(address))
            .map(|at| holders.range(at).2);
        let asn = holder.and_then(|holder| holder.asn);
        let name = holder
            .and_then(|holder| holder.organisation.clone())
            .or(asn.map(|asn| format!("AS{asn}")));
        let (asns, servers) = groups.entry(name.unwrap_or("unknown".into())).or_default();
        asns.extend(asn);
        servers.push(server);
    }
    let rows = groups.into_iter().map(|(name, (asns, servers))| {
        let ServerGroupRow {
            key,
            servers,
            hits,
            share,
            delay,
            hops,
        } = server_group(table, &name, &servers);
        let asns = asns.iter().map(|asn| format!("AS{asn}")).collect();
        OrganisationRow {
            key,
            asns,
            hits,
            share,
            servers,
            delay,
            hops,
        }
    });
    busiest_first(rows, |row| row.hits)
}

struct QueryTypeRow {
    key: Box<str>,
    hits: u64,
    share: Rounded,
    data: Rounded,
    nodata: Rounded,
    nxd: Rounded,
    err: Rounded,
    qdots: Rounded,
    tlds: u64,
    eslds: u64,
    qnames: u64,
    valid: Rounded,
    ttl: Option<u32>,
    servers: u64,
    delay: Rounded,
    hops: Rounded,
    size: Rounded,
}

impl QueryTypeRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key, hits, share, data, nodata, nxd, err, qdots, tlds, eslds, qnames, valid, ttl,
            servers, delay, hops, size,
        }
    }
}

fn query_types(table: &Table) -> Vec<QueryTypeRow> {
    let row = |object: &Object| {
        let features = &object.features;
        let hits = object.hits();
        let [ok, nil, nxd] =
            [Counter::Ok, Counter::OkNil, Counter::Nxd].map(|counter| features.count(counter));
        let [valid, all] = [Set::Qnames, Set::Qnamesa].map(|set| features.distinct(set));
        QueryTypeRow {
            key: object.name.clone(),
            hits,
            share: Rounded(table.share(hits)),
            data: ratio(ok - nil, hits),
            nodata: ratio(nil, hits),
            nxd: ratio(nxd, hits),
            err: ratio(hits - ok - nxd, hits),
            qdots: Rounded(features.mean(Mean::Qdots)),
            tlds: features.distinct(Set::Tlds),
            eslds: features.distinct(Set::Eslds),
            qnames: valid,
            valid: ratio(valid.min(all), all),
            ttl: features.commonest(Ttl::Ttl),
            servers: features.distinct(Set::Srvips),
            delay: Rounded(features.median(Sample::RespDelays)),
            hops: Rounded(features.median(Sample::NetworkHops)),
            size: Rounded(features.median(Sample::RespSize)),
        }
    };
    table.ranked().into_iter().map(row).collect()
}

fn delays(table: &Table) -> Vec<ServerGroupRow> {
    let ranked = table.ranked();
    let those = |name: &str, belongs: &dyn Fn(&Object) -> bool| {
        server_group(
            table,
            name,
            &Vec::from_iter(ranked.iter().copied().filter(|server| belongs(server))),
        )
    };
    let bands = [
        ("under 5 ms", 0.0..5.0),
        ("5 to 35 ms", 5.0..35.0),
        ("35 to 350 ms", 35.0..350.0),
        ("350 ms or more", 350.0..f64::INFINITY),
    ];
    let mut rows = Vec::from(bands.map(|(name, band)| {
        those(name, &|server| {
            server
                .features
                .median(Sample::RespDelays)
                .is_some_and(|delay| band.contains(&delay))
        })
    }));
    let mut start = 0;
    while start < ranked.len() {
        let end = (start * 10).max(10).min(ranked.len());
        let name = format!(
            "ranks {} to {}",
            grouped(start as u64 + 1),
            grouped(end as u64)
        );
        rows.push(server_group(table, &name, &ranked[start..end]));
        start = end;
    }
    let is_root = |server: &Object| server.features.count(Counter::Root) > 0;
    rows.push(those("root servers", &is_root));
    rows.push(those("TLD servers", &|server| {
        !is_root(server) && server.features.count(Counter::Tld) > 0
    }));
    rows
}

struct MinimisationRow {
    key: String,
    minimises: &'static str,
    hits: u64,
    root: u64,
    tld: u64,
    unmin: u64,
}

impl MinimisationRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key, minimises, hits, root, tld, unmin,
        }
    }
}

/// As in the paper, one long name proves that a resolver does not minimise, and nothing proves that
/// it does.
fn minimisation(table: &Table) -> Vec<MinimisationRow> {
    let mut resolvers = BTreeMap::<&str, [u64; 4]>::new();
    for pair in table.ranked() {
        let sums = resolvers
            .entry(pair.name.split(' ').next().unwrap_or_default())
            .or_default();
        for (sum, counter) in
            sums.iter_mut()
                .zip([Counter::Hits, Counter::Root, Counter::Tld, Counter::Unmin])
        {
            *sum += pair.features.count(counter);
        }
    }
    let row = |(resolver, [hits, root, tld, unmin]): (&str, [u64; 4])| {
        let minimises = match (unmin, root + tld) {
            (1.., _) => "no",
            (0, 1..) => "possibly",
            (0, 0) => "unknown",
        };
        MinimisationRow {
            key: resolver.into(),
            minimises,
            hits,
            root,
            tld,
            unmin,
        }
    };
    busiest_first(resolvers.into_iter().map(row), |row| row.hits)
}

struct TtlChangeRow {
    key: String,
    r#type: &'static str,
    change: &'static str,
    before: u32,
    after: u32,
    time: String,
    changes: u64,
    new_data: bool,
}

impl TtlChangeRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key,
            "type" => row.r#type,
            change, before, after, time, changes, new_data,
        }
    }
}

fn ttl_changes(changes: &TtlChanges) -> Vec<TtlChangeRow> {
    const VARYING: &str = "varying";
    let rows = changes
        .histories()
        .filter_map(|(name, record_type, history)| {
            let latest = history.latest?;
            Some(TtlChangeRow {
                key: name.into(),
                r#type: record_type,
                // Down for a move and up again after it are two changes. More are no plan.
                change: match history.changes {
                    3.. => VARYING,
                    _ if latest.after < latest.before => "decrease",
                    _ => "increase",
                },
                before: latest.before,
                after: latest.after,
                time: clock::format((latest.time / 1000) as i64),
                changes: history.changes,
                new_data: latest.has_new_data,
            })
        });
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_cached_key(|row| {
        (
            row.change == VARYING,
            Reverse(row.time.clone()),
            row.key.clone(),
        )
    });
    rows
}

struct EmptyAaaaRow {
    key: Box<str>,
    hits: u64,
    empty_aaaa: u64,
    empty_share: Rounded,
    a_ttl: Option<u32>,
    negative_ttl: Option<u32>,
    quotient: Option<Rounded>,
}

impl EmptyAaaaRow {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            key, hits, empty_aaaa, empty_share, a_ttl, negative_ttl, quotient,
        }
    }
}

fn empty_aaaa(table: &Table) -> Vec<EmptyAaaaRow> {
    let row = |object: &Object| {
        let features = &object.features;
        let empty = features.count(Counter::Ok6nil);
        let a_ttl = features.commonest(Ttl::Attl);
        let negative_ttl = features.commonest(Ttl::Negttl);
        EmptyAaaaRow {
            key: object.name.clone(),
            hits: object.hits(),
            empty_aaaa: empty,
            empty_share: ratio(empty, object.hits() - features.count(Counter::Unans)),
            a_ttl,
            negative_ttl,
            quotient: a_ttl
                .zip(negative_ttl)
                .map(|(a, negative)| ratio(a.into(), negative.into())),
        }
    };
    let affected = table
        .ranked()
        .into_iter()
        .map(row)
        .filter(|row| row.empty_aaaa > 0);
    busiest_first(affected, |row| row.empty_aaaa)
}
