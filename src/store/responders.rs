//! The addresses that answered a survey's probe, and what was learned about each.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};

use anyhow::Result;

use super::value::values;
use super::{Claim, Database, PackedEvidence, RunId, ShardSettings, summary};
use crate::clock::Millis;
use crate::dns::Packet;
use crate::grade::GradeSummary;
use crate::scan::{Class, Progress};

/// What one transaction stores.
#[derive(Default)]
pub struct Batch {
    pub responders: Vec<Responder>,
    /// Further replies, by position.
    pub duplicates: BTreeMap<u32, u32>,
    pub follow_ups: Vec<FollowUpResult>,
    /// The positions that answered the second look, each with the number of its probe.
    pub looks: Vec<(u32, u8)>,
    /// The positions of responders that are to be followed up again.
    pub reopened: Vec<u32>,
    pub settings: Option<ShardSettings>,
    pub progress: Progress,
    /// This process has stopped sending and listening.
    pub is_last: bool,
    pub finishes: bool,
}

/// An address that replied to its probe, with the reply.
#[derive(Clone, Debug)]
pub struct Responder {
    /// The probe address's place in the walk.
    pub position: u32,
    pub probe_address: Ipv4Addr,
    pub response: SocketAddrV4,
    pub query_address: Option<IpAddr>,
    pub class: Class,
    pub received_at: Millis,
    /// It has yet to be asked for its version and graded.
    pub pending: bool,
    pub reply: Vec<u8>,
}

/// What following up on a responder found.
#[derive(Clone, Debug, Default)]
pub struct FollowUpResult {
    pub position: u32,
    pub summary: GradeSummary,
    /// Its class, query address and reply, if the probe was answered only when it was asked again.
    pub second_answer: Option<(Class, IpAddr, Vec<u8>)>,
    /// This host's routes have come to forbid it.
    pub is_forbidden: bool,
    /// The grade is that of its upstream resolver.
    pub inherited: bool,
    pub evidence: Option<PackedEvidence>,
}

/// A responder that still waits for its follow-up.
#[derive(Clone, Copy, Debug)]
pub struct PendingHost {
    pub position: u32,
    pub probe_address: Ipv4Addr,
    /// Where the reply to the probe came from.
    pub response: SocketAddrV4,
    pub query_address: Option<IpAddr>,
    pub class: Class,
    /// That reply was truncated, and lacked the answer.
    pub is_truncated: bool,
}

impl Database {
    /// How many probes of the second look each position answered, for those that answered any.
    pub async fn look_replies(&mut self, run: RunId) -> Result<BTreeMap<u32, u32>> {
        let sql = "SELECT position, count(DISTINCT look) FROM look_replies WHERE run = $1 GROUP BY position";
        let rows = self.rows(sql, values![run]).await?;
        rows.iter()
            .map(|row| Ok((row.number(0)?, row.number(1)?)))
            .collect()
    }

    pub(super) async fn write_responders(&mut self, run: RunId, batch: &Batch) -> Result<()> {
        let columns = "run, position, probe_address, response_address, response_port, query_address, class, received_at, pending, reply";
        let rows = batch.responders.iter().map(|row| {
            let address = *row.response.ip();
            let port = row.response.port();
            let class = <&str>::from(row.class);
            values![
                run,
                row.position,
                row.probe_address,
                address,
                port,
                row.query_address,
                class,
                row.received_at,
                row.pending,
                row.reply.clone()
            ]
        });
        self.insert("responders", columns, rows).await?;

        let rows = batch
            .looks
            .iter()
            .map(|&(position, look)| values![run, position, u32::from(look)]);
        self.insert("look_replies", "run, position, look", rows)
            .await?;

        let rows = batch
            .duplicates
            .iter()
            .map(|(&position, &more)| values![run, position, more]);
        self.update_responders("more", "duplicates = duplicates + new.more", rows)
            .await?;

        let storable = self.storable();
        let rows = batch.follow_ups.iter().map(|found| {
            let descriptor = found.summary.ddd.map(|ddd| ddd.descriptor().to_string());
            let mut values = values![run, found.position, descriptor, found.inherited];
            values.extend(summary::to_values(&found.summary, storable));
            values
        });
        let columns = format!("descriptor, inherited, {}", summary::written());
        let copies = columns
            .split(", ")
            .map(|name| format!(", {name} = new.{name}"));
        let set = format!("pending = 0{}", String::from_iter(copies));
        self.update_responders(&columns, &set, rows).await?;

        let records = batch.follow_ups.iter();
        let records = records.filter_map(|found| Some((found.position, found.evidence.as_ref()?)));
        self.write_evidence(run, records).await?;

        let rows = batch.reopened.iter();
        let rows = rows.map(|&position| values![run, position, true]);
        self.update_responders("pending", "pending = new.pending", rows)
            .await?;

        let rows = Vec::from_iter(batch.follow_ups.iter().filter_map(|found| {
            let (class, asker, reply) = found.second_answer.clone()?;
            Some(values![
                run,
                found.position,
                <&str>::from(class),
                asker,
                reply
            ])
        }));
        let set = "class = new.class, query_address = new.query_address, reply = new.reply";
        self.update_responders("class, query_address, reply", set, rows.into_iter())
            .await
    }

    /// From a position on, the responders of a shard that wait to be followed up, less those of one class.
    pub async fn pending(
        &mut self,
        claim: &Claim,
        except: Option<Class>,
        start: u32,
        most: u32,
    ) -> Result<Vec<PendingHost>> {
        let index = if self.is_postgres() {
            ""
        } else {
            "INDEXED BY pending_responders"
        };
        let sql = format!(
            "SELECT position, probe_address, query_address, class, response_address, response_port, \
             CASE WHEN query_address IS NULL THEN reply END FROM responders {index} \
             WHERE run = $1 AND pending = 1 AND position >= $2 AND position % $3 = $4 AND class <> $6 ORDER BY position LIMIT $5"
        );
        let rows = self
            .rows(
                &sql,
                values![
                    claim.run,
                    start,
                    claim.shards,
                    claim.shard,
                    most,
                    except.map_or("", <&str>::from)
                ],
            )
            .await?;
        rows.iter()
            .map(|row| {
                Ok(PendingHost {
                    position: row.number(0)?,
                    probe_address: row.parse(1)?,
                    query_address: row.parse_optional(2)?,
                    class: row.parse(3)?,
                    response: SocketAddrV4::new(row.parse(4)?, row.number(5)?),
                    is_truncated: row
                        .get::<Option<&[u8]>>(6)?
                        .and_then(Packet::new)
                        .is_some_and(Packet::truncated),
                })
            })
            .collect()
    }
}
