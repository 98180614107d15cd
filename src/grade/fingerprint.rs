//! Which program a resolver is, from how it replies to the odd queries of zones/software.tsv.

use std::io;

use super::checks::Unknown;
use super::client::{Client, Transport};
use super::program::Program;
use crate::dns::{self, Channel, Packet, Query};

const SIGNATURES: &str = include_str!("../../zones/software.tsv");
/// The columns that describe the query. A column for each program follows them.
const QUERY_COLUMNS: usize = 6;
const NOT_ASKED: &str = "-";
/// How often the queries are begun anew because a rate limit may have refused or dropped one.
const MOST_ATTEMPTS: usize = 3;

/// The program whose replies all match, or why none is named.
pub async fn by_behaviour(
    client: &Client<'_, impl Channel>,
) -> io::Result<Result<Program, Unknown>> {
    for _ in 1..MOST_ATTEMPTS {
        let troubles = || (client.slowdowns(), client.channel.path_facts().losses);
        let before = troubles();
        let found = compare_replies(client, usize::MAX).await?;
        if found.is_ok() || !client.is_answering().await? || troubles() == before {
            return Ok(found);
        }
    }
    compare_replies(client, usize::MAX).await
}

/// dnsmasq is the table's first program, and any other gets one query.
pub async fn is_dnsmasq(client: &Client<'_, impl Channel>) -> io::Result<bool> {
    Ok(compare_replies(client, 1).await? == Ok(Program::Dnsmasq))
}

async fn compare_replies(
    client: &Client<'_, impl Channel>,
    most_programs: usize,
) -> io::Result<Result<Program, Unknown>> {
    let mut rows = SIGNATURES
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap_or_default();
    let mut probes: Vec<(Vec<&str>, Option<String>)> = rows.map(|cells| (cells, None)).collect();
    // The queries go one at a time, so that none is sent to a program that would drop it.
    'programs: for (column, program) in header
        .into_iter()
        .enumerate()
        .skip(QUERY_COLUMNS)
        .take(most_programs)
    {
        for (cells, seen) in &mut probes {
            let Some(&expected) = cells.get(column).filter(|&&cell| cell != NOT_ASKED) else {
                continue;
            };
            if seen.is_none() {
                let Some(query) = query_in(cells) else {
                    return Ok(Err(Unknown::SignaturesDamaged));
                };
                let mut outcome = client.ask_once(&query, Transport::Default).await?;
                if outcome.packet().is_some_and(Packet::truncated) {
                    outcome = client.ask_once(&query, Transport::Tcp).await?;
                }
                let Some(reply) = outcome.packet() else {
                    return Ok(Err(Unknown::DropsQuery));
                };
                *seen = Some(describe(reply));
            }
            if seen.as_deref() != Some(expected) {
                continue 'programs;
            }
        }
        let program = program.split(' ').next().unwrap_or("");
        return Ok(program.parse().or(Err(Unknown::SignaturesDamaged)));
    }
    Ok(Err(Unknown::NoKnownProgram))
}

fn query_in(cells: &[&str]) -> Option<Query> {
    let &[name, record_type, class, opcode, rd, edns] = cells.first_chunk::<QUERY_COLUMNS>()?;
    let edns_version = edns.parse().ok();
    Some(Query {
        class: class.parse().ok()?,
        opcode: opcode.parse().ok()?,
        recursion_desired: rd == "1",
        edns: edns_version.map(|_| 1232),
        edns_version: edns_version.unwrap_or(0),
        ..Query::new(
            dns::parse_name(name).ok()?,
            record_type.parse::<u16>().ok()?.into(),
        )
    })
}

/// A reply as the table writes it.
fn describe(reply: Packet) -> String {
    let flags = [
        (" aa", reply.authoritative()),
        (" tc", reply.truncated()),
        (" rd", reply.recursion_desired()),
        (" ra", reply.recursion_available()),
    ];
    flags
        .iter()
        .filter(|(_, is_set)| *is_set)
        .fold(dns::show_rcode(reply.rcode()), |text, (flag, _)| {
            text + flag
        })
}
