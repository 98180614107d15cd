//! Resolving and validating names in the probe zone, whose DS is the trust anchor.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use anyhow::Result;
use hickory_proto::dnssec::rdata::{DNSKEY, DS, NSEC};
use hickory_proto::op::Message;
use hickory_proto::rr::rdata::CNAME;
use hickory_proto::rr::{Name, Record, RecordType};
use tokio::sync::{Mutex, Semaphore};

use crate::clock;
use crate::dns::{Query, lookup};
use crate::zone::verify;

/// The result of validating an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Security {
    Bogus,
    Insecure,
    Secure,
}

/// A host's way of asking its one server.
pub struct UpstreamClient {
    pub source: IpAddr,
    pub server: SocketAddr,
    /// Keeps the demo within the limit on open files.
    pub sockets: Arc<Semaphore>,
}

impl UpstreamClient {
    pub async fn ask(&self, query: &Query) -> Result<Message> {
        let _socket = self.sockets.acquire().await?;
        lookup::ask_from(Some(self.source), self.server, query).await
    }
}

/// A small validating resolver, with a cache.
pub struct Recursor {
    client: UpstreamClient,
    zone: Name,
    anchor: DS,
    cache: Mutex<HashMap<(Name, RecordType), Message>>,
    keys: Mutex<HashMap<Name, Keys>>,
}

/// The keys that sign a name, or why there are none to trust.
type Keys = Result<Arc<[DNSKEY]>, Security>;

impl Recursor {
    pub fn new(client: UpstreamClient, zone: Name, anchor: DS) -> Self {
        Self {
            client,
            zone,
            anchor,
            cache: Mutex::default(),
            keys: Mutex::default(),
        }
    }

    async fn fetch(&self, name: &Name, record_type: RecordType) -> Result<Message> {
        let mut cache = self.cache.lock().await;
        let key = (name.clone(), record_type);
        if let Some(cached) = cache.get(&key) {
            return Ok(cached.clone());
        }
        let reply = self
            .client
            .ask(&Query::new(name.clone(), record_type).with_dnssec(4096))
            .await?;
        cache.insert(key, reply.clone());
        Ok(reply)
    }

    /// The server's answer, with a CNAME followed once.
    pub async fn resolve(&self, name: &Name, record_type: RecordType) -> Result<Message> {
        let mut reply = self.fetch(name, record_type).await?;
        let alias = verify::data_of::<CNAME>(&reply.answers).next().cloned();
        if let Some(target) = alias {
            let rest = self.fetch(&target, record_type).await?;
            reply.answers.extend(rest.answers);
            reply.authorities = rest.authorities;
            reply.metadata.response_code = rest.metadata.response_code;
        }
        Ok(reply)
    }

    /// Checks the signature of every record set, up to the trust anchor. Of a denial's proof it
    /// checks no more than that there is one.
    pub async fn validate(&self, reply: &Message, accepts_unsigned: bool) -> Result<Security> {
        let mut security = Security::Secure;
        for section in [&reply.answers, &reply.authorities] {
            // The CNAME that a DNAME implies has no signature.
            for record in section.iter().filter(|record| {
                !matches!(record.record_type(), RecordType::RRSIG | RecordType::CNAME)
            }) {
                security =
                    security.min(self.validate_set(section, record, accepts_unsigned).await?);
            }
        }
        let is_proof =
            |record: &Record| matches!(record.record_type(), RecordType::NSEC | RecordType::NSEC3);
        let is_unproven = reply.answers.is_empty() && !reply.authorities.iter().any(is_proof);
        Ok(if is_unproven && security == Security::Secure {
            Security::Bogus
        } else {
            security
        })
    }

    async fn validate_set(
        &self,
        section: &[Record],
        record: &Record,
        accepts_unsigned: bool,
    ) -> Result<Security> {
        let signer = verify::signatures(section, &record.name, record.record_type())
            .next()
            .map(|signature| &signature.input().signer_name);
        Ok(match self.keys_for(signer.unwrap_or(&record.name)).await? {
            Ok(keys) if is_signed(section, &record.name, record.record_type(), &keys) => {
                Security::Secure
            }
            Ok(_) if accepts_unsigned && signer.is_none() => Security::Insecure,
            Ok(_) => Security::Bogus,
            Err(security) => security,
        })
    }

    /// Follows the DS records down from the trust anchor, label by label (RFC 4035, section 5.2).
    async fn keys_for(&self, name: &Name) -> Result<Keys> {
        let mut known = self.keys.lock().await;
        let mut above: Option<Arc<[DNSKEY]>> = None;
        for labels in self.zone.iter().count()..=name.iter().count() {
            let name = name.trim_to(labels);
            let keys = match (known.get(&name), &above) {
                (Some(keys), _) => keys.clone(),
                (None, None) => {
                    self.keys_under(&name, std::slice::from_ref(&self.anchor))
                        .await?
                }
                (None, Some(above)) => self.keys_below(&name, above).await?,
            };
            known.insert(name, keys.clone());
            match keys {
                Ok(keys) => above = Some(keys),
                Err(security) => return Ok(Err(security)),
            }
        }
        Ok(above.ok_or(Security::Bogus))
    }

    async fn keys_below(&self, name: &Name, above: &Arc<[DNSKEY]>) -> Result<Keys> {
        let reply = self.fetch(name, RecordType::DS).await?;
        if is_signed(&reply.answers, name, RecordType::DS, above) {
            let anchors: Vec<DS> = verify::data_of(&reply.answers).cloned().collect();
            return self.keys_under(name, &anchors).await;
        }
        let proof = verify::data_of::<NSEC>(&reply.authorities).next();
        let proof = proof.filter(|_| is_signed(&reply.authorities, name, RecordType::NSEC, above));
        Ok(match proof.map(NSEC::type_set) {
            Some(types) if !types.contains(RecordType::NS) => Ok(above.clone()),
            Some(types) if !types.contains(RecordType::DS) => Err(Security::Insecure),
            _ => Err(Security::Bogus),
        })
    }

    async fn keys_under(&self, zone: &Name, anchors: &[DS]) -> Result<Keys> {
        let records = self.fetch(zone, RecordType::DNSKEY).await?.answers;
        let is_trusted = is_signed(
            &records,
            zone,
            RecordType::DNSKEY,
            &verify::anchored_keys(&records, zone, anchors),
        );
        let keys = is_trusted.then(|| verify::data_of(&records).cloned().collect());
        Ok(keys.ok_or(Security::Bogus))
    }
}

fn is_signed(records: &[Record], name: &Name, record_type: RecordType, keys: &[DNSKEY]) -> bool {
    verify::is_signed(records, name, record_type, keys, clock::now() / 1000)
}
