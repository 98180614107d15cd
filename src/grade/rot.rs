//! Whether a public test name has *rotted*: it no longer has what its test needs.
//!
//! The inspector fetches the domain's keys and DS records through the resolver with CD set (RFC
//! 4035, section 3.2.2), and validates them itself.

use std::collections::HashMap;
use std::sync::Mutex;
use std::{fmt, io};

use hickory_proto::dnssec::rdata::{DNSKEY, DS};
use hickory_proto::op::Message;
use hickory_proto::rr::Record;

use super::client::{Client, Servfail, Transport};
use crate::dns::{
    CLASSIC_SIZE, Channel, Name, Outcome, Packet, Query, RecordType, ResponseCode, SAFE_SIZE,
};
use crate::log::OrLog;
use crate::sync::lock;
use crate::zone::verify;

/// The algorithms RSASHA1 and RSASHA1-NSEC3-SHA1, and then SHA-1 as the digest of a DS. RFC 9905
/// retires them.
const SHA1_ALGORITHMS: [u8; 2] = [5, 7];
const SHA1_DIGEST: u8 = 1;
/// No test's answer has this many record sets.
const MOST_SETS: usize = 8;

/// How a name shows that it no longer has what its test needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rot {
    NoSuchName,
    NoSuchType,
    HasAnswer,
    OtherDenial,
    Shrunk,
    Mended,
    Dead,
    NoDs,
    Sha1,
    Bogus,
    /// The resolver answers no name of one label, so this is not the name's fault.
    SingleLabel,
}

/// What a validator should make of some data (RFC 4035, section 4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Security {
    Secure,
    Insecure(Rot),
    Bogus,
    /// The resolver does not hand over enough to tell.
    Unknown,
}

/// Looks into the domains of test names, and remembers what it has fetched.
pub struct Inspector<'a, C> {
    client: &'a Client<'a, C>,
    alive: Mutex<HashMap<Name, bool>>,
    replies: Mutex<HashMap<(Name, RecordType), Option<Message>>>,
}

impl Security {
    /// The rot that this status shows in a name that should be well signed.
    pub fn rot(self) -> Option<Rot> {
        match self {
            Self::Insecure(rot) => Some(rot),
            Self::Bogus => Some(Rot::Bogus),
            Self::Secure | Self::Unknown => None,
        }
    }

    /// The status of data that depends on two links of one chain. Below an insecure zone nothing is
    /// bogus.
    fn and(self, other: Self) -> Self {
        let rank = |security| match security {
            Self::Insecure(_) => 0,
            Self::Bogus => 1,
            Self::Unknown => 2,
            Self::Secure => 3,
        };
        std::cmp::min_by_key(self, other, |&security| rank(security))
    }
}

impl<'a, C: Channel> Inspector<'a, C> {
    pub fn new(client: &'a Client<'a, C>) -> Self {
        Self {
            client,
            alive: Mutex::default(),
            replies: Mutex::default(),
        }
    }

    /// Whether the servers of a query's domain answer, as a small query shows.
    pub async fn is_alive(&self, query: &Query) -> io::Result<bool> {
        match query.record_type {
            RecordType::DS => self.answers(&query.name.base_name(), false).await,
            _ => self.answers(&query.name, false).await,
        }
    }

    /// As [`Self::is_alive`] for a forged name. The query with CD is for a new name below it, since
    /// a cache may give the forged answer to others.
    pub async fn is_forged_name_alive(&self, query: &Query) -> io::Result<bool> {
        self.answers(&query.name, true).await
    }

    async fn answers(&self, name: &Name, is_forged: bool) -> io::Result<bool> {
        if let Some(&is_alive) = lock(&self.alive).get(name) {
            return Ok(is_alive);
        }
        // The query is for MX, because no cache has the MX of a test name by chance.
        let small = Query::new(name.clone(), RecordType::MX).unchecked();
        let small = if is_forged { small.under(name) } else { small };
        let rcode = async |query: &Query, servfail| {
            let outcome = self.client.ask(query, Transport::Default, servfail).await?;
            io::Result::Ok(
                outcome
                    .as_ref()
                    .and_then(Outcome::packet)
                    .map(Packet::rcode),
            )
        };
        let is_alive = match rcode(&small, Servfail::Possible).await? {
            // Some forwarders pass CD on only together with DO. A forwarder that never passes CD on
            // may still return the RRSIGs, since nothing validates those.
            Some(ResponseCode::ServFail) => {
                let with_do = small.with_dnssec(CLASSIC_SIZE as u16);
                let signatures = with_do.asking((name.clone(), RecordType::RRSIG));
                let (with_do, signatures) = tokio::try_join!(
                    rcode(&with_do, Servfail::Expected),
                    rcode(&signatures, Servfail::Expected)
                )?;
                matches!(
                    with_do,
                    Some(ResponseCode::NoError | ResponseCode::NXDomain)
                ) || signatures == Some(ResponseCode::NoError)
            }
            rcode => rcode.is_some(),
        };
        lock(&self.alive).insert(name.clone(), is_alive);
        Ok(is_alive)
    }

    /// As [`Self::is_alive`] for a name behind a DNAME, which the resolver may be unable to follow.
    pub async fn is_alive_behind_dname(&self, query: &Query) -> io::Result<bool> {
        let at = |name: Name| Query {
            name,
            ..query.clone()
        };
        let owner = query.name.base_name();
        if self.is_alive(query).await? {
            return Ok(true);
        }
        if !self.is_alive(&at(owner.clone())).await? {
            return Ok(false);
        }
        let asked = Query::new(owner, RecordType::DNAME).unchecked();
        let outcome = self.client.ask_whole(&asked, Servfail::Possible).await?;
        let reply = outcome.as_ref().and_then(Outcome::packet);
        let Some(reply) = reply.filter(|reply| reply.rcode() == ResponseCode::NoError) else {
            return Ok(true);
        };
        let target = reply
            .records()
            .find(|record| record.record_type == RecordType::DNAME)
            .and_then(|record| record.target());
        match target {
            Some(target) => self.is_alive(&at(target.to_name())).await,
            None => Ok(false),
        }
    }

    /// Validates the answer to a query, up to the top-level domain (RFC 4035, section 5).
    pub async fn security(&self, query: &Query) -> io::Result<Security> {
        let Some(reply) = self.fetch(&query.name, query.record_type).await? else {
            return Ok(Security::Unknown);
        };
        let records = match reply.answers.is_empty() {
            true => &reply.authorities,
            false => &reply.answers,
        };
        // The CNAME that a DNAME implies has no signature (RFC 6672, section 5.3.1).
        let has_dname = has_type(records, RecordType::DNAME);
        let mut sets: Vec<(&Name, RecordType)> = records
            .iter()
            .map(|record| (&record.name, record.record_type()))
            .filter(|&(_, kind)| kind != RecordType::RRSIG)
            .filter(|&(_, kind)| !(has_dname && kind == RecordType::CNAME))
            .collect();
        sets.dedup();
        let mut found = Vec::new();
        for (name, record_type) in sets.into_iter().take(MOST_SETS) {
            found.push(self.security_of_set(records, name, record_type).await?);
        }
        // These sets do not depend on each other, so one bogus set makes the answer bogus.
        let bogus = found.iter().copied().find(|&one| one == Security::Bogus);
        Ok(bogus
            .or(found.into_iter().reduce(Security::and))
            .unwrap_or(Security::Unknown))
    }

    /// Whether the answer to a query comes with no signature at all, even with CD set.
    pub async fn lacks_signature(&self, query: &Query) -> io::Result<bool> {
        let reply = self.fetch(&query.name, query.record_type).await?;
        Ok(reply.is_some_and(|reply| {
            has_type(&reply.answers, query.record_type)
                && !has_type(&reply.answers, RecordType::RRSIG)
        }))
    }

    /// The reason why validators take a zone for unsigned, if the DS records up to the root show
    /// one (RFC 4035, section 5.2).
    pub async fn gap_above(&self, zone: &Name) -> io::Result<Option<Rot>> {
        Ok(self.delegations(zone).await?.err())
    }

    async fn security_of_set(
        &self,
        records: &[Record],
        name: &Name,
        record_type: RecordType,
    ) -> io::Result<Security> {
        let zone = match signer_of(records, name, record_type) {
            Some(signer) => Some(signer),
            None if record_type == RecordType::DS => self.zone_of(&name.base_name()).await?,
            None => self.zone_of(name).await?,
        };
        let Some(zone) = zone else {
            return Ok(Security::Unknown);
        };
        let delegations = match self.delegations(&zone).await? {
            Ok(delegations) => delegations,
            Err(rot) => return Ok(Security::Insecure(rot)),
        };
        let mut security = match delegations.is_empty() && !zone.is_root() {
            true => Security::Unknown,
            false => Security::Secure,
        };
        for (zone, anchors) in delegations {
            let Some(reply) = self.fetch(&zone, RecordType::DNSKEY).await? else {
                return Ok(security.and(Security::Unknown));
            };
            let keys = verify::anchored_keys(&reply.answers, &zone, &anchors);
            let is_zones_word = has_type(&reply.answers, RecordType::DNSKEY)
                || soa_owner(&reply.authorities) == Some(&zone);
            let can_tell = is_zones_word && anchors.iter().all(|ds| ds.algorithm().is_supported());
            security = security.and(match (keys.is_empty(), can_tell) {
                (true, true) => Security::Bogus,
                (true, false) => Security::Unknown,
                (false, _) => check(&reply.answers, &zone, RecordType::DNSKEY, &keys),
            });
        }
        let reply = self.fetch(&zone, RecordType::DNSKEY).await?;
        let keys: Vec<DNSKEY> = reply
            .iter()
            .flat_map(|reply| verify::data_of(&reply.answers).cloned())
            .collect();
        Ok(security.and(check(records, name, record_type, &keys)))
    }

    /// A zone and those above it, each with its DS records, as far as the resolver shows them.
    async fn delegations(&self, zone: &Name) -> io::Result<Result<Vec<(Name, Vec<DS>)>, Rot>> {
        let mut delegations = Vec::new();
        let mut next = Some(zone.clone());
        while let Some(zone) = next.take().filter(|zone| !zone.is_root()) {
            let Some(reply) = self.fetch(&zone, RecordType::DS).await? else {
                break;
            };
            let anchors: Vec<DS> = verify::data_of(&reply.answers).cloned().collect();
            let is_above = |other: &Name| *other != zone && other.zone_of(&zone);
            if anchors.is_empty() {
                // Only the parent can deny a DS (RFC 4035, section 3.1.4.1). Any other empty answer
                // comes from a filter.
                if soa_owner(&reply.authorities).is_some_and(is_above) {
                    return Ok(Err(Rot::NoDs));
                }
                break;
            }
            if anchors.iter().all(uses_sha1) {
                return Ok(Err(Rot::Sha1));
            }
            next = signer_of(&reply.answers, &zone, RecordType::DS).filter(is_above);
            delegations.push((zone, anchors));
        }
        Ok(Ok(delegations))
    }

    async fn zone_of(&self, name: &Name) -> io::Result<Option<Name>> {
        let reply = self.fetch(name, RecordType::SOA).await?;
        let zone = reply.and_then(|reply| {
            let owner = soa_owner(&reply.answers).or(soa_owner(&reply.authorities));
            owner.cloned()
        });
        Ok(zone.filter(|zone| zone.zone_of(name)))
    }

    async fn fetch(&self, name: &Name, record_type: RecordType) -> io::Result<Option<Message>> {
        let key = (name.clone(), record_type);
        if let Some(known) = lock(&self.replies).get(&key) {
            return Ok(known.clone());
        }
        let query = Query::new(name.clone(), record_type)
            .with_dnssec(SAFE_SIZE)
            .unchecked();
        let outcome = self.client.ask_whole(&query, Servfail::Possible).await?;
        let message = outcome
            .as_ref()
            .and_then(Outcome::packet)
            .filter(|reply| {
                matches!(
                    reply.rcode(),
                    ResponseCode::NoError | ResponseCode::NXDomain
                )
            })
            .filter(|reply| !reply.truncated())
            .and_then(|reply| Message::from_vec(reply.bytes()).or_log("a reply cannot be read"));
        lock(&self.replies).insert(key, message.clone());
        Ok(message)
    }
}

/// Checks the signatures of one record set (RFC 4035, section 5.3). A set without a signature is
/// not called bogus, since the resolver may have stripped it.
fn check(records: &[Record], name: &Name, record_type: RecordType, keys: &[DNSKEY]) -> Security {
    let now = crate::clock::now() / 1000;
    let can_tell = !keys.is_empty()
        && verify::signatures(records, name, record_type)
            .any(|signature| signature.input().algorithm.is_supported());
    match can_tell {
        false => Security::Unknown,
        true if verify::is_signed(records, name, record_type, keys, now) => Security::Secure,
        true => Security::Bogus,
    }
}

fn has_type(records: &[Record], record_type: RecordType) -> bool {
    records
        .iter()
        .any(|record| record.record_type() == record_type)
}

fn signer_of(records: &[Record], name: &Name, record_type: RecordType) -> Option<Name> {
    let signature = verify::signatures(records, name, record_type).next()?;
    Some(signature.input().signer_name.clone())
}

fn soa_owner(records: &[Record]) -> Option<&Name> {
    let soa = records
        .iter()
        .find(|record| record.record_type() == RecordType::SOA);
    soa.map(|soa| &soa.name)
}

fn uses_sha1(ds: &DS) -> bool {
    SHA1_ALGORITHMS.contains(&ds.algorithm().into()) || u8::from(ds.digest_type()) == SHA1_DIGEST
}

impl fmt::Display for Rot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NoSuchName => "the name no longer exists",
            Self::NoSuchType => "the name no longer has this type",
            Self::HasAnswer => "the name now has this type",
            Self::OtherDenial => "the zone uses the other kind of denial",
            Self::Shrunk => "the answer is no longer large",
            Self::Mended => "the name now validates",
            Self::Dead => "the domain is dead",
            Self::NoDs => "the domain is unsigned, or has lost its DS",
            Self::Sha1 => "the domain is signed only with SHA-1",
            Self::Bogus => "the domain's signatures are broken",
            Self::SingleLabel => "the resolver blanks names of one label",
        })
    }
}
