//! Grading a list of resolvers, each perhaps several times.

pub mod exclusions;
mod witnesses;

use std::borrow::Borrow;
use std::collections::{BTreeSet, HashMap};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use futures_util::stream::{self, FuturesUnordered};
use futures_util::{Stream, StreamExt};
use tokio::sync::{OnceCell, Semaphore};
use tracing::{debug, warn};

use self::witnesses::{Witness, Witnesses};
use crate::clock;
use crate::dns::evidence::{self, Exchange, for_purpose};
use crate::dns::{
    self, AnyLink, Channel, EncryptedLink, Name, Network, Outcome, Query, RecordType, ResponseCode,
};
use crate::grade::access::Access;
use crate::grade::{Diagnosis, Grade, Grader, Reason, Target, TestNames, addresses, interception};
use crate::input::Resolver;
use crate::input::list::Entry;
use crate::input::resolver::{self, Family};
use crate::log::OrLog;
use crate::scan::Pacer;
use crate::store::{Graded, Packer, Provenance, Vantage};
use crate::sync::lock;

/// How many results may wait behind a slow resolver, to come out in the order of the list.
const REORDERING: usize = 16_384;
/// How many of a list's resolvers are asked where the zone is served.
const ASKED_FOR_SERVERS: usize = 8;
/// For how many resolvers of each IP version this host's own address is looked up.
const SOURCES_LOOKED_UP: usize = 100;

/// Grades the resolvers of a list side by side, within one rate.
pub struct ListGrader {
    pub grading: Grader,
    /// The name of this host as a vantage point.
    pub vantage: Option<String>,
    /// Where the zone's server listens.
    pub server_port: u16,
    /// The only one that resolvers are asked by.
    pub family: Option<Family>,
    /// What certificates must be for, where a resolver does not say.
    pub tls_name: Option<String>,
    pub network: Network,
    /// Whether the grades are about access, and each open resolver's upstream is wanted.
    pub requires_closed: bool,
    /// Whether this system's resolvers may be asked, to show that packets get out.
    pub may_ask_system: bool,
    /// Packs the exchanges of each grade, if they are to be kept.
    pub packer: Option<Packer>,
    witnesses: Witnesses,
    /// This host's address towards each of the first resolvers of an IP version.
    sources: Mutex<Vec<IpAddr>>,
    pacer: Pacer,
    at_once: Semaphore,
    /// By the address of the zone's server, which is asked once for a whole list.
    interceptions: Mutex<HashMap<SocketAddr, Arc<OnceCell<Interception>>>>,
}

/// What the query to the zone's server showed, with its exchange.
type Interception = (Option<Diagnosis>, Vec<Exchange>);

impl ListGrader {
    pub fn new(names: TestNames, timeout: Duration, rate: u64) -> Self {
        Self {
            grading: Grader::new(names),
            vantage: None,
            server_port: dns::PORT,
            family: None,
            tls_name: None,
            network: Network::for_many(timeout),
            requires_closed: false,
            may_ask_system: false,
            packer: None,
            witnesses: Witnesses::default(),
            sources: Mutex::default(),
            pacer: Pacer::new(rate),
            at_once: Semaphore::new(Network::links_at_once(rate)),
            interceptions: Mutex::default(),
        }
    }

    /// Each entry's results, with the details of the grade that it settled on, or else of its last.
    pub fn grade_all(
        &self,
        entries: impl IntoIterator<Item = Entry>,
    ) -> impl Stream<Item = (Graded, Option<Box<Grade>>)> {
        lock(&self.interceptions).clear();
        self.packer.iter().for_each(Packer::start_anew);
        let grades = async move {
            let mut entries = entries.into_iter();
            let first = Vec::from_iter(entries.by_ref().take(ASKED_FOR_SERVERS));
            let own_address = self.own_address(&first).await;
            stream::iter(first.into_iter().chain(entries))
                .map(move |entry| self.grade(entry, own_address))
                .buffered(REORDERING)
        };
        stream::once(grades).flatten()
    }

    /// The public address of a vantage point, as the zone's server sees it.
    async fn own_address(&self, entries: &[Entry]) -> Option<IpAddr> {
        let zone = self.grading.names.zone();
        let zone = zone.filter(|_| self.vantage.is_some() && !entries.is_empty())?;
        let through = async |entry: &Entry| {
            let located = self.locate(&entry.resolver).await;
            let (address, _) = located.or_log("cannot locate a resolver")?;
            let link = self.link(&entry.resolver, address);
            for server in addresses::of_zone_servers(&link, &self.grading.names).await? {
                let server = self.network.link((server, self.server_port).into());
                let found = addresses::of_this_host(&server.throttled(&self.pacer), zone).await;
                if found.is_some() {
                    return found;
                }
            }
            None
        };
        let tries = FuturesUnordered::from_iter(entries.iter().map(through));
        let found = tries.filter_map(std::future::ready).next().await;
        if found.is_none() {
            warn!(
                "This host could not ask the zone's server directly, so its public address and its ISP are not known."
            );
        }
        found
    }

    /// What made the grades since this was last called.
    pub fn take_provenance(&self) -> Provenance {
        let sources = BTreeSet::from_iter(std::mem::take(&mut *lock(&self.sources)));
        Provenance::of_sender(&self.grading.names, sources.into_iter().collect(), false)
    }

    /// `own_address` is that of the vantage point.
    pub async fn grade(
        &self,
        entry: Entry,
        own_address: Option<IpAddr>,
    ) -> (Graded, Option<Box<Grade>>) {
        let Some(packer) = &self.packer else {
            return self.grade_in_turn(entry, own_address).await;
        };
        let grading = evidence::keep(true, self.grade_in_turn(entry, own_address));
        let ((mut graded, grade), exchanges) = Box::pin(grading).await;
        graded.evidence = Some(packer.pack(graded.summary.ddd, &exchanges));
        (graded, grade)
    }

    async fn grade_in_turn(
        &self,
        entry: Entry,
        own_address: Option<IpAddr>,
    ) -> (Graded, Option<Box<Grade>>) {
        let _turn = self.at_once.acquire().await;
        let under_way = self.witnesses.begin_grade().await;
        let (began, time) = (Instant::now(), clock::now());
        let mut graded = Graded::from(entry);
        graded.time = Some(time);
        graded.vantage = self.vantage.clone().map(|name| {
            Box::new(Vantage {
                name,
                time,
                address: own_address,
                ..Vantage::default()
            })
        });
        let newcomers = &self.network.newcomers;
        let outcome = newcomers.run(|| self.try_grade(&mut graded)).await;
        drop(under_way);
        match outcome {
            Ok(grade) => {
                if let Some(address) = graded.address.filter(|_| grade.is_silent())
                    && for_purpose("witness", Box::pin(self.do_packets_get_out(address, began)))
                        .await
                {
                    graded.access = Some(Access::Silent);
                }
                (graded, Some(grade))
            }
            Err(error) => {
                let error = format!("{error:#}");
                debug!(
                    address = graded.address.map(display),
                    error, "a resolver is left without a grade"
                );
                (
                    Graded {
                        error: Some(error),
                        ..graded
                    },
                    None,
                )
            }
        }
    }

    async fn do_packets_get_out(&self, address: IpAddr, began: Instant) -> bool {
        let query = &self.grading.names.good()[0].plain;
        let replies = async |(resolver, address): &Witness| {
            let outcome = self.link(resolver, *address).exchange(query).await;
            outcome.is_ok_and(|outcome| outcome != Outcome::Silence)
        };
        let others = async || self.other_witnesses().await;
        self.witnesses
            .vouch_for(address, began, others, replies)
            .await
    }

    /// The zone's servers, as this system's first resolver names them, and that resolver.
    async fn other_witnesses(&self) -> Vec<Witness> {
        let names = &self.grading.names;
        let find = async || {
            let resolvers = resolver::of_system().or_log("cannot find this system's resolvers")?;
            let resolver = resolvers.into_iter().next()?;
            let (address, _) = self
                .locate(&resolver)
                .await
                .or_log("cannot locate a resolver")?;
            let servers = match names.zone() {
                Some(_) => addresses::of_zone_servers(&self.link(&resolver, address), names).await,
                None => None,
            };
            let servers = servers
                .into_iter()
                .flatten()
                .map(|server| SocketAddr::new(server, self.server_port));
            Some(
                servers
                    .map(|server| (server.into(), server))
                    .chain([(resolver, address)])
                    .collect(),
            )
        };
        match self.may_ask_system && (self.requires_closed || names.zone().is_some()) {
            true => find().await.unwrap_or_default(),
            false => Vec::new(),
        }
    }

    /// Where to ask first, and then where by the other family.
    async fn locate(&self, resolver: &Resolver) -> Result<(SocketAddr, Option<SocketAddr>)> {
        let mut addresses = resolver.locate().await?;
        if let Some(family) = self.family {
            addresses.retain(|address| Family::of(address.ip()) == family);
            ensure!(!addresses.is_empty(), "it has no {family} address");
        }
        let first = addresses[0];
        if let SocketAddr::V6(address) = first
            && address.ip().is_unicast_link_local()
            && address.scope_id() == 0
            && self.network.source.interface.is_none()
        {
            bail!(
                "a link-local address needs its interface, as in {}%eth0",
                address.ip()
            );
        }
        let other = addresses
            .into_iter()
            .find(|other| other.is_ipv4() != first.is_ipv4());
        Ok((first, other))
    }

    async fn try_grade(&self, graded: &mut Graded) -> Result<Box<Grade>> {
        let (first, other) = self.locate(&graded.entry.resolver).await?;
        let spare = other.map(|address| Box::new((graded.clone(), address)));
        let outcome = self.grade_at(graded, first).await;
        let is_answering = |outcome: &Result<Box<Grade>>| {
            outcome
                .as_ref()
                .is_ok_and(|grade| grade.history.is_answering())
        };
        let Some((mut second, other)) = spare
            .filter(|_| !is_answering(&outcome))
            .map(|spare| *spare)
        else {
            return outcome;
        };
        let other_outcome = Box::pin(self.grade_at(&mut second, other)).await;
        if !is_answering(&other_outcome) && (outcome.is_ok() || other_outcome.is_err()) {
            return outcome;
        }
        let fault = outcome.map_or_else(
            |error| format!("{error:#}"),
            |_| "it does not answer".into(),
        );
        warn!(
            "{}: at {}, {fault}, so it is graded at {}.",
            graded.entry.resolver,
            first.ip(),
            other.ip()
        );
        *graded = second;
        other_outcome
    }

    async fn grade_at(&self, graded: &mut Graded, address: SocketAddr) -> Result<Box<Grade>> {
        let resolver = &graded.entry.resolver;
        let began = Instant::now();
        graded.address = Some(address.ip());
        self.note_source(address);
        let target = Listed {
            list: self,
            resolver,
            address,
        };
        let grade = Box::pin(self.grading.grade(&target))
            .await
            .map_err(explain)?;
        graded.results = grade.repeats.clone();
        graded.summary = grade.summary();
        graded.access = grade.access(&graded.summary);
        let wants_upstream = match graded.vantage {
            Some(_) => grade.history.is_answering(),
            None => self.requires_closed && graded.access == Some(Access::Open),
        };
        if let Some(zone) = self.grading.names.zone().filter(|_| wants_upstream) {
            let link = self.link(resolver, address);
            graded.query_addresses =
                for_purpose("query address", addresses::of_queries(&link, zone)).await;
        }
        if graded.access.is_some() {
            self.witnesses.note((resolver.clone(), address), began);
        }
        Ok(grade)
    }

    fn note_source(&self, peer: SocketAddr) {
        let mut sources = lock(&self.sources);
        let alike = sources
            .iter()
            .filter(|source| source.is_ipv4() == peer.is_ipv4());
        if alike.count() < SOURCES_LOOKED_UP {
            let source = self.network.source.address_towards(peer);
            sources.extend(source.or_log("cannot find this host's address"));
        }
    }

    /// Asks a resolver where it was graded.
    pub async fn ask(&self, graded: &Graded, query: &Query) -> io::Result<Outcome> {
        self.link_to(graded).await?.0.exchange(query).await
    }

    /// A new link to a resolver, and the address at which it was graded.
    pub async fn link_to(&self, graded: &Graded) -> io::Result<(AnyLink<'_, &Pacer>, SocketAddr)> {
        let resolver = &graded.entry.resolver;
        let (first, other) = self.locate(resolver).await.map_err(io::Error::other)?;
        let was_graded = |other: &SocketAddr| {
            graded
                .address
                .is_some_and(|used| used.is_ipv4() == other.is_ipv4())
        };
        let address = other.filter(was_graded).unwrap_or(first);
        Ok((self.link(resolver, address), address))
    }

    /// Whether a resolver that failed on every name in the user's zone resolves others.
    pub async fn is_zone_to_blame(&self, graded: &Graded) -> bool {
        let reason = graded
            .summary
            .verdict
            .and_then(|found| found.protection.err());
        if self.grading.names.zone().is_none()
            || !matches!(
                reason,
                Some(Reason::Silent | Reason::FailsAll | Reason::Stopped)
            )
        {
            return false;
        }
        let outcome = self
            .ask(graded, &Query::new(Name::root(), RecordType::NS))
            .await;
        let outcome = outcome.or_log("cannot ask for the root's servers");
        let reply = outcome.as_ref().and_then(Outcome::packet);
        reply.is_some_and(|reply| reply.rcode() == ResponseCode::NoError)
    }

    fn link(&self, resolver: &Resolver, address: SocketAddr) -> AnyLink<'_, &Pacer> {
        match resolver.endpoint(address, self.tls_name.as_deref()) {
            Some(endpoint) => {
                AnyLink::Encrypted(EncryptedLink::new(&self.network, endpoint, &self.pacer))
            }
            None => AnyLink::Plain(self.network.link(address).throttled(&self.pacer)),
        }
    }
}

/// A resolver of the list, at one of its addresses.
struct Listed<'a> {
    list: &'a ListGrader,
    resolver: &'a Resolver,
    address: SocketAddr,
}

impl<'a> Target for Listed<'a> {
    type Link = AnyLink<'a, &'a Pacer>;

    fn address(&self) -> SocketAddr {
        self.address
    }

    fn link(&self) -> impl Borrow<Self::Link> {
        self.list.link(self.resolver, self.address)
    }

    async fn interception(&self, server: SocketAddr, names: &TestNames) -> Option<Diagnosis> {
        // Only port 53 is diverted.
        let list = Some(self.list).filter(|list| list.server_port == dns::PORT)?;
        let found = lock(&list.interceptions).entry(server).or_default().clone();
        let link = list.network.link(server).throttled(&list.pacer);
        let check = || evidence::keep(true, interception::check(&link, server, names));
        let (diagnosis, exchanges) = found.get_or_init(check).await;
        evidence::edit(|all| all.extend_from_slice(exchanges));
        diagnosis.clone()
    }
}

fn explain(error: io::Error) -> anyhow::Error {
    match error.kind() {
        // It already says what is wrong with the server's TLS or HTTP.
        ErrorKind::InvalidData => error.into(),
        _ => anyhow::Error::new(error).context("this host cannot send to it"),
    }
}
