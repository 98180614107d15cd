//! A query in, an answer out.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use hickory_proto::op::{Edns, Message, OpCode, Query};
use hickory_proto::rr::{DNSClass, RData, Record};
use tracing::info;

use super::limit::Limiter;
use super::synthesized::{Synthesized, Synthesizer};
use super::transport::Transport;
use crate::dns::{CLASSIC_SIZE, Name, Packet, RecordType, ResponseCode, Section, probe};
use crate::log::OrLog;
use crate::store::Asked;
use crate::sync::lock;
use crate::zone::web::WebRecords;
use crate::zone::{self, Directory, LookupResult, Tree};

/// T12 needs more than the usual 1,232 bytes from us, for resolvers that cannot use TCP.
const LARGEST_UDP: u16 = 4096;
/// What a reply holds beside its question and the data of its one record.
const RECORD_AND_OPT: usize = 12 + 11;
const SIZE_TTL: u32 = 3600;
const CLASS_IN: u16 = 1;

/// The names of the browser test.
pub trait WebNames: Send + Sync {
    /// What a name has. `label` is in lower case, and empty for the test's own zone.
    fn records(&self, label: &str, asker: Asker) -> WebRecords;
}

/// Who asks for a name of the browser test, and how.
#[derive(Clone, Copy)]
pub struct Asker {
    pub address: IpAddr,
    pub record_type: RecordType,
    pub dnssec_ok: bool,
}

/// Answers queries for the probe zone, without any I/O.
pub struct Authority {
    pub web_names: Option<Arc<dyn WebNames>>,
    /// Whether a query with RD has its aliases followed, and gets RA in place of AA.
    pub is_upstream: bool,
    tree: Mutex<Arc<Tree>>,
    synthesizer: Synthesizer,
    limiter: Limiter,
}

impl Authority {
    pub fn new(zone: &Name, tree: Tree) -> Result<Self> {
        Ok(Self {
            web_names: None,
            is_upstream: false,
            tree: Mutex::new(Arc::new(tree)),
            synthesizer: Synthesizer::new(zone)?,
            limiter: Limiter::new(),
        })
    }

    fn tree(&self) -> Arc<Tree> {
        lock(&self.tree).clone()
    }

    /// Signs the zones again if it is time to.
    pub fn renew(&self, directory: &Directory, now: i64) -> Result<()> {
        if self.tree().is_stale(now) {
            let renewed = Arc::new(Tree::sign(directory, now)?);
            *lock(&self.tree) = renewed;
            info!("Signed the zone again.");
        }
        Ok(())
    }

    /// Puts the answer, if there is to be one, in `out`. Returns what the log should know.
    pub fn answer(
        &self,
        query: &[u8],
        client: SocketAddr,
        transport: Transport,
        out: &mut Vec<u8>,
    ) -> Option<Asked> {
        out.clear();
        let query = Packet::new(query).filter(|query| !query.is_response())?;
        let rejection = rejection(query);
        let question = query.question().filter(|_| rejection.is_none());
        let synthesized = question.and_then(|question| self.synthesizer.classify(question.name));
        let record_type = question.map(|question| question.record_type);
        let text_name = synthesized.filter(|_| record_type == Some(RecordType::TXT));
        if let Some((question, text_name)) = question.zip(text_name) {
            let mut write = |text: &dyn Display, ttl| {
                probe::write_answer(out, query, question.end, text, ttl, LARGEST_UDP)
            };
            match text_name {
                Synthesized::Probe(_) => write(&client.ip(), probe::TTL),
                Synthesized::Clock => write(&crate::clock::now(), 0),
                Synthesized::Echo(token) => write(
                    &serde_json::to_string(&self.synthesizer.echo(token, query, client, transport))
                        .or_log("cannot write an echo")?,
                    probe::TTL,
                ),
                Synthesized::Ancestor | Synthesized::Unlimited | Synthesized::Size(_) => {}
            }
            if !out.is_empty() {
                // The log is of the scan's probes alone, so that it can be held against their replies.
                return match text_name {
                    Synthesized::Probe(address) if !probe::is_look(question.name) => {
                        Some(Asked::Probe(address))
                    }
                    _ => None,
                };
            }
        }

        let mut response = empty_response(query);
        response.metadata.response_code = rejection.unwrap_or(ResponseCode::Refused);
        let dnssec = query.opt().is_some_and(|opt| opt.dnssec_ok());
        let recurses = self.is_upstream && query.recursion_desired();
        let found = question.and_then(|question| {
            let asker = Asker {
                address: client.ip(),
                record_type: question.record_type,
                dnssec_ok: dnssec,
            };
            let found = self.lookup(&question.name.to_name(), asker)?;
            Some(if recurses {
                self.follow_alias(found, asker)
            } else {
                found
            })
        });
        if let Some((question, found)) = question.zip(found) {
            response.metadata.authoritative = found.glue.is_empty() && !recurses;
            response.metadata.recursion_available = recurses;
            // A synthesized name exists, though the zone does not list it.
            response.metadata.response_code = if synthesized.is_some() {
                ResponseCode::NoError
            } else {
                found.rcode
            };
            response.answers = found.answers;
            response.authorities = found.authorities;
            response.additionals = found.glue;
            if let Some(Synthesized::Size(size)) = text_name {
                let data = zone::filler(size.saturating_sub(question.end + RECORD_AND_OPT))
                    .or_log("cannot fill an answer")?;
                response.answers =
                    vec![Record::from_rdata(question.name.to_name(), SIZE_TTL, data)];
                response.authorities = Vec::new();
            }
        }
        let fetched_keys = record_type == Some(RecordType::DNSKEY) && !response.answers.is_empty();

        *out = response.to_vec().or_log("cannot write an answer")?;
        let needs_tcp = synthesized == Some(Synthesized::Unlimited)
            && self.limiter.has_refused_lately(client.ip());
        if transport == Transport::Udp
            && (needs_tcp
                || !self.may_send(
                    query,
                    out.len(),
                    client.ip(),
                    record_type == Some(RecordType::ANY),
                ))
        {
            response.metadata.truncation = true;
            (response.answers, response.authorities, response.additionals) = Default::default();
            *out = response
                .to_vec()
                .or_log("cannot write an answer")
                .unwrap_or_default();
        }
        fetched_keys.then_some(Asked::Keys)
    }

    fn lookup(&self, name: &Name, asker: Asker) -> Option<LookupResult> {
        let tree = self.tree();
        let Asker {
            address,
            record_type,
            dnssec_ok,
        } = asker;
        if !tree.web.has(name, record_type) {
            return tree.lookup(name, record_type, dnssec_ok, address.is_ipv6());
        }
        let label = match name.iter().count() - tree.web.apex.iter().count() {
            0 => Some(String::new()),
            1 => (name.iter().next())
                .map(|label| String::from_utf8_lossy(label).to_ascii_lowercase()),
            _ => None,
        };
        let known = self.web_names.as_ref().zip(label);
        let known = known.map(|(names, label)| names.records(&label, asker));
        (tree.web)
            .lookup(name, record_type, dnssec_ok, &known.unwrap_or_default())
            .or_log("cannot sign an answer")
    }

    /// Adds the answer for an alias's target (RFC 1034, section 4.3.2). No alias here leads to another.
    fn follow_alias(&self, mut found: LookupResult, asker: Asker) -> LookupResult {
        let mut data = found.answers.iter().map(|record| &record.data);
        let last = data.rfind(|data| data.record_type() != RecordType::RRSIG);
        if let Some(RData::CNAME(target)) = last
            && !matches!(asker.record_type, RecordType::CNAME | RecordType::ANY)
            && let Some(rest) = self.lookup(target, asker)
        {
            found.rcode = rest.rcode;
            found.answers.extend(rest.answers);
            found.authorities.extend(rest.authorities);
        }
        found
    }

    fn may_send(&self, query: Packet, size: usize, client: IpAddr, is_any: bool) -> bool {
        let room = query
            .opt()
            .map_or(0, |opt| opt.class.min(LARGEST_UDP).into())
            .max(CLASSIC_SIZE);
        size <= room
            && ((size <= CLASSIC_SIZE && !is_any) || self.limiter.allows(client, size, is_any))
    }
}

/// Why a query gets no answer from the zones.
fn rejection(query: Packet) -> Option<ResponseCode> {
    let Some(question) = query.question().filter(|_| query.opcode() == 0) else {
        return Some(if query.opcode() == 0 {
            ResponseCode::FormErr
        } else {
            ResponseCode::NotImp
        });
    };
    let mut opts = query
        .records()
        .filter(|record| record.record_type == RecordType::OPT);
    let opt = opts.next();
    let edns_version = opt.map_or(0, |opt| (opt.ttl >> 16) as u8);
    let has_bad_opt = opts.next().is_some()
        || opt.is_some_and(|opt| {
            opt.section != Section::Additional || opt.name.labels().next().is_some()
        })
        || query.edns_options().any(|option| option.is_none());
    let written_out = question
        .name
        .labels()
        .map(|label| label.len() + 1)
        .sum::<usize>()
        + 1;
    let is_compressed = question.end != 12 + written_out + 4;
    if query.question_count() != 1 || is_compressed || !query.is_intact() || has_bad_opt {
        Some(ResponseCode::FormErr)
    } else if edns_version != 0 {
        Some(ResponseCode::BADVERS)
    } else if question.class != CLASS_IN
        || matches!(question.record_type, RecordType::AXFR | RecordType::IXFR)
    {
        Some(ResponseCode::Refused)
    } else {
        None
    }
}

fn empty_response(query: Packet) -> Message {
    let mut response = Message::response(query.id(), OpCode::from_u8(query.opcode()));
    response.metadata.recursion_desired = query.recursion_desired();
    response.metadata.checking_disabled = query.checking_disabled();
    response.queries.extend(query.question().map(|question| {
        let mut echo = Query::query(question.name.to_name(), question.record_type);
        echo.set_query_class(DNSClass::from(question.class));
        echo
    }));
    response.edns = query.opt().map(|opt| {
        let mut edns = Edns::new();
        edns.set_max_payload(LARGEST_UDP)
            .set_dnssec_ok(opt.dnssec_ok());
        edns
    });
    response
}
