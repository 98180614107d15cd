//! The visits that are under way: their names, and what the DNS and web servers see of them.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use hickory_proto::rr::RData;
use hickory_proto::rr::rdata::TXT;
use serde::Serialize;

use super::refusals::Refusals;
use super::verdict::{Ending, NAMES, VisitLog, VisitResult};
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
    /// The first labels of the names. They do not show which are forged.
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
    /// A visitor with two families of addresses may fetch from another network.
    fetcher: IpAddr,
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
    pub refusals: Refusals,
}

impl Visits {
    pub fn new(addresses: Vec<IpAddr>) -> Self {
        Self {
            addresses,
            open: Mutex::default(),
            challenges: Mutex::default(),
            refusals: Refusals::new(),
        }
    }

    /// Gives nothing while too many are open.
    pub fn start(&self, client: IpAddr) -> Option<Ticket> {
        let token = random_text()?;
        let secret = random_text()?;
        let visit = OpenVisit {
            secret: secret.clone(),
            client,
            fetcher: client,
            started: Instant::now(),
            log: VisitLog::new(),
        };
        let mut open = lock(&self.open);
        if open.len() >= MOST_OPEN {
            return None;
        }
        open.insert(token.clone(), visit);
        drop(open);
        let labels = (0..NAMES).map(|name| format!("{token}-{name:x}"));
        Some(Ticket {
            labels: labels.collect(),
            token,
            secret,
        })
    }

    /// Returns whether there is such a visit.
    pub fn note_fetch(&self, label: &str, secret: &str, client: IpAddr) -> bool {
        let Some((token, name)) = split(label) else {
            return false;
        };
        let mut open = lock(&self.open);
        let Some(visit) = open.get_mut(token).filter(|visit| visit.has_secret(secret)) else {
            return false;
        };
        visit.log.note_fetch(name);
        if client != visit.client {
            visit.fetcher = client;
        }
        true
    }

    /// Ends a visit, after which its token is of no use.
    pub fn finish(&self, token: &str, secret: &str, mut ending: Ending) -> Option<Outcome> {
        let mut open = lock(&self.open);
        open.get(token).filter(|visit| visit.has_secret(secret))?;
        let visit = open.remove(token)?;
        drop(open);
        let mut clients = [visit.client, visit.fetcher].into_iter();
        ending.was_turned_away = clients.any(|one| self.refusals.any_since(one, visit.started));
        Some(visit.outcome(Some(ending)))
    }

    /// Ends the visits that their pages have left.
    pub fn expire(&self) -> Vec<Outcome> {
        let now = Instant::now();
        let is_old = |_: &String, visit: &mut OpenVisit| now > visit.started + LIFETIME;
        let expired = Vec::from_iter(lock(&self.open).extract_if(is_old));
        expired
            .iter()
            .map(|(_, visit)| visit.outcome(None))
            .collect()
    }
}

impl WebNames for Visits {
    fn records(&self, label: &str, asker: Asker) -> WebRecords {
        let addresses = || self.addresses.iter().copied().map(RData::from).collect();
        let of_visit = || {
            let (token, name) = split(label)?;
            let mut open = lock(&self.open);
            let log = &mut open.get_mut(token)?.log;
            log.note_query(name, asker);
            Some(WebRecords {
                data: addresses(),
                forgery: log.forgery(name),
            })
        };
        let data = match label {
            "" => addresses(),
            CHALLENGE_LABEL => {
                Vec::from_iter(lock(&self.challenges).iter().cloned().map(RData::TXT))
            }
            _ => return of_visit().unwrap_or_default(),
        };
        WebRecords {
            data,
            forgery: None,
        }
    }
}

impl OpenVisit {
    fn has_secret(&self, secret: &str) -> bool {
        aws_lc_rs::constant_time::verify_slices_are_equal(self.secret.as_bytes(), secret.as_bytes())
            .is_ok()
    }

    fn outcome(&self, ending: Option<Ending>) -> Outcome {
        Outcome {
            client: self.client,
            result: self.log.result(ending),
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
            ..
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

/// The token and the number of the name.
fn split(label: &str) -> Option<(&str, usize)> {
    let (token, digit) = label.split_once('-')?;
    let name = digit.parse::<char>().ok()?.to_digit(NAMES as u32)?;
    Some((token, name as usize))
}

/// 128 bits that nobody can guess.
fn random_text() -> Option<String> {
    let mut bytes = [0; 16];
    aws_lc_rs::rand::fill(&mut bytes).ok()?;
    Some(data_encoding::HEXLOWER.encode(&bytes))
}
