//! The visits that are under way: their names, and what the DNS and web servers see of them.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use hickory_proto::rr::RData;
use hickory_proto::rr::rdata::TXT;
use serde::Serialize;

use super::verdict::{Event, Role, VisitLog, VisitResult};
use crate::clock;
use crate::input::holders::{HolderTable, ResolverOwner};
use crate::input::network_of;
use crate::serve::answer::{Asker, WebNames};
use crate::store::Visit;
use crate::sync::lock;
use crate::zone::web::WebRecords;

/// They take up to 40 MB.
const MOST_OPEN: usize = 30_000;
const LIFETIME: Duration = Duration::from_secs(60);
const CHALLENGE_LABEL: &str = "_acme-challenge";

/// What the page needs to make its fetches.
#[derive(Serialize)]
pub struct Ticket {
    /// It is part of every name, so resolvers see it.
    pub token: String,
    /// It keeps whoever reads a resolver's log from fetching in the visitor's place.
    pub secret: String,
    /// The first labels of the names, in the order of fetching.
    pub labels: Vec<String>,
}

/// A visit that has ended.
pub struct Outcome {
    pub client: IpAddr,
    pub result: VisitResult,
    /// Whether any query or fetch came of it.
    pub has_begun: bool,
}

struct OpenVisit {
    secret: String,
    client: IpAddr,
    started: Instant,
    log: VisitLog,
}

/// The open visits, by their tokens.
pub struct Visits {
    /// Where the web server is reached.
    addresses: Vec<IpAddr>,
    open: Mutex<HashMap<String, OpenVisit>>,
    /// The texts by which a certificate authority validates the names.
    pub challenges: Mutex<Vec<TXT>>,
}

impl Visits {
    pub fn new(addresses: Vec<IpAddr>) -> Self {
        Self {
            addresses,
            open: Mutex::default(),
            challenges: Mutex::default(),
        }
    }

    /// Gives nothing while too many are open.
    pub fn start(&self, client: IpAddr) -> Option<Ticket> {
        let token = random_text()?;
        let secret = random_text()?;
        let visit = OpenVisit {
            secret: secret.clone(),
            client,
            started: Instant::now(),
            log: VisitLog::default(),
        };
        let mut open = lock(&self.open);
        if open.len() >= MOST_OPEN {
            return None;
        }
        open.insert(token.clone(), visit);
        drop(open);
        let labels = Role::all().map(|role| format!("{token}-{}", role.label()));
        Some(Ticket {
            labels: labels.collect(),
            token,
            secret,
        })
    }

    /// Returns whether there is such a visit.
    pub fn note_fetch(&self, label: &str, secret: &str) -> bool {
        let Some((token, role)) = split(label) else {
            return false;
        };
        let mut open = lock(&self.open);
        let visit = open.get_mut(token).filter(|visit| visit.has_secret(secret));
        visit
            .map(|visit| visit.log.note(Event::Fetched(role)))
            .is_some()
    }

    /// Ends a visit, after which its token is of no use.
    pub fn finish(&self, token: &str, secret: &str) -> Option<Outcome> {
        let mut open = lock(&self.open);
        open.get(token).filter(|visit| visit.has_secret(secret))?;
        let mut visit = open.remove(token)?;
        drop(open);
        visit.log.note(Event::Finished);
        Some(visit.outcome())
    }

    /// Ends the visits that their pages have left.
    pub fn expire(&self) -> Vec<Outcome> {
        let now = Instant::now();
        let is_old = |_: &String, visit: &mut OpenVisit| now > visit.started + LIFETIME;
        let expired = Vec::from_iter(lock(&self.open).extract_if(is_old));
        expired.iter().map(|(_, visit)| visit.outcome()).collect()
    }

    /// glibc does not go on to its next resolver after a SERVFAIL for A, if AAAA was answered. So
    /// there is always an AAAA to forge, if only the IPv4 address in another form.
    fn test_addresses(&self) -> impl Iterator<Item = IpAddr> {
        let has_ipv6 = self.addresses.iter().any(IpAddr::is_ipv6);
        let mapped = self
            .addresses
            .iter()
            .filter_map(move |address| match address {
                IpAddr::V4(address) if !has_ipv6 => Some(address.to_ipv6_mapped().into()),
                _ => None,
            });
        self.addresses.iter().copied().chain(mapped)
    }

    fn note_query(&self, label: &str, asker: Asker) -> Option<Role> {
        let (token, role) = split(label)?;
        let mut open = lock(&self.open);
        let visit = open.get_mut(token)?;
        if asker.record_type.is_ip_addr() {
            visit.log.note(Event::Asked {
                role,
                resolver: asker.address,
                dnssec_ok: asker.dnssec_ok,
            });
        }
        Some(role)
    }
}

impl WebNames for Visits {
    fn records(&self, label: &str, asker: Asker) -> WebRecords {
        let role = self.note_query(label, asker);
        let data = match label {
            "" => self.addresses.iter().copied().map(RData::from).collect(),
            CHALLENGE_LABEL => lock(&self.challenges)
                .iter()
                .cloned()
                .map(RData::TXT)
                .collect(),
            _ if role.is_some() => self.test_addresses().map(RData::from).collect(),
            _ => Vec::new(),
        };
        let is_forged = matches!(role, Some(Role::Forged(_)));
        WebRecords { data, is_forged }
    }
}

impl OpenVisit {
    fn has_secret(&self, secret: &str) -> bool {
        aws_lc_rs::constant_time::verify_slices_are_equal(self.secret.as_bytes(), secret.as_bytes())
            .is_ok()
    }

    fn outcome(&self) -> Outcome {
        Outcome {
            client: self.client,
            result: self.log.result(),
            has_begun: !self.log.is_empty(),
        }
    }
}

impl Outcome {
    /// What is kept of it.
    pub fn to_visit(&self, holders: &HolderTable) -> Visit {
        let VisitResult {
            verdict,
            resolvers,
            delivered_by,
        } = &self.result;
        let mut resolver_networks = Vec::from_iter(resolvers.iter().copied().map(network_of));
        resolver_networks.sort();
        resolver_networks.dedup();
        Visit {
            time: clock::now(),
            network: network_of(self.client),
            holder: holders.holder(self.client).cloned().unwrap_or_default(),
            resolver_networks,
            delivered_by: delivered_by.map(network_of),
            resolver_owner: ResolverOwner::of(self.client, resolvers, |one| holders.holder(one)),
            verdict: *verdict,
        }
    }
}

fn split(label: &str) -> Option<(&str, Role)> {
    let (token, role) = label.split_once('-')?;
    Some((token, Role::all().find(|known| known.label() == role)?))
}

/// 128 bits that nobody can guess.
fn random_text() -> Option<String> {
    let mut bytes = [0; 16];
    aws_lc_rs::rand::fill(&mut bytes).ok()?;
    Some(data_encoding::HEXLOWER.encode(&bytes))
}
