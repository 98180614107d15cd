//! The browser test: a page that fetches well signed and forged names, and a server that decides
//! from what it saw. docs/browser-test.md describes it.

mod certificate;
mod recorder;
mod refusals;
mod site;
mod verdict;
mod visits;
mod words;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use hickory_proto::rr::rdata::TXT;
use ipnet::IpNet;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::certificate::Certificate;
use self::recorder::Recorder;
use self::site::Site;
pub use self::visits::Visits;
use crate::connections::{self, REQUEST_TIMEOUT};
use crate::input::holders::HolderTable;
use crate::input::network_of;
use crate::log::OrLog;
use crate::serve::listen::bind_tcp;
use crate::store::Database;
use crate::sync::lock;
use crate::zone::{self, Directory};
use crate::{dns, host};

/// In the zone's directory.
pub const CHALLENGE_FILE: &str = "acme-challenge.txt";
const MOST_CHALLENGES: usize = 8;
const MOST_CONNECTIONS: usize = 4096;
const MOST_CONNECTIONS_PER_NETWORK: usize = 128;
/// How much lower the web server's priority is than the DNS server's.
const NICENESS: i32 = 10;

/// What the user says of the web server.
pub struct WebSettings {
    pub listen: Vec<SocketAddr>,
    /// Where browsers reach it.
    pub addresses: Vec<IpAddr>,
    /// The files of the certificate and of its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    pub trusted_proxies: Vec<IpNet>,
    pub holders: HolderTable,
    pub challenge_file: PathBuf,
}

/// A web server whose sockets are open, ready to run.
pub struct WebServer {
    pub domain: String,
    listeners: Vec<std::net::TcpListener>,
    shared: Shared,
    recorder: Recorder,
}

/// What all connections use.
struct Shared {
    site: Site,
    certificate: Option<Certificate>,
    challenge_file: PathBuf,
    connections: Mutex<HashMap<IpNet, usize>>,
}

/// It counts against its network's limit until it is dropped.
struct OpenConnection {
    shared: Arc<Shared>,
    peer: IpAddr,
    /// If it is dropped before this, it has had to make way for newer ones.
    has_ended: bool,
}

impl WebServer {
    pub fn bind(directory: &Directory, settings: WebSettings) -> Result<Self> {
        let zone = dns::show_name(&directory.zone);
        let domain = format!("{}.{zone}", zone::web::LABEL);
        let open = |(chain, key)| Certificate::open(chain, key, &domain);
        let certificate = settings.tls.map(open).transpose()?;
        let listeners = settings
            .listen
            .iter()
            .map(|&address| bind_tcp(address, "--web"));
        let (recorder, queue) = Recorder::new(zone);
        let site = Site::new(
            domain.clone(),
            directory.settings.contact.as_deref(),
            settings.trusted_proxies,
            settings.holders,
            (Arc::new(Visits::new(settings.addresses)), queue),
        )?;
        Ok(Self {
            domain,
            listeners: listeners.collect::<Result<_>>()?,
            shared: Shared {
                site,
                certificate,
                challenge_file: settings.challenge_file,
                connections: Mutex::default(),
            },
            recorder,
        })
    }

    pub fn visits(&self) -> Arc<Visits> {
        self.shared.site.visits.clone()
    }

    /// Serves until `stop`, which it cancels if it fails. It has one thread, of low priority, so
    /// that no load on it takes time from the DNS server.
    pub async fn run(self, mut database: Database, stop: CancellationToken) -> Result<()> {
        let _stop_all = stop.clone().drop_guard();
        let Self {
            listeners,
            shared,
            recorder,
            ..
        } = self;
        let stopped = stop.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            rustix::process::nice(NICENESS).or_log("cannot lower the web server's priority");
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?;
            runtime.block_on(serve(listeners, Arc::new(shared), &stopped))
        })?;
        recorder.run(&mut database, &stop).await?;
        database.close().await;
        thread.join().ok().context("the web server failed")?
    }
}

async fn serve(
    listeners: Vec<std::net::TcpListener>,
    shared: Arc<Shared>,
    stop: &CancellationToken,
) -> Result<()> {
    // The DNS server's connections have their own share of the open files.
    let most = (host::open_file_limit() / 4).min(MOST_CONNECTIONS) / listeners.len().max(1);
    let mut tasks = JoinSet::new();
    for listener in listeners {
        let shared = shared.clone();
        let each = move |connection, peer: SocketAddr| {
            let peer = peer.ip().to_canonical();
            Some(OpenConnection::admit(&shared, peer)?.serve(connection))
        };
        tasks.spawn(connections::accept(
            TcpListener::from_std(listener)?,
            most,
            each,
        ));
    }
    while !stop.is_cancelled() {
        shared.maintain();
        stop.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1)))
            .await;
    }
    Ok(())
}

impl Shared {
    /// Ends old visits, and picks up files that have changed.
    fn maintain(&self) {
        let visits = &self.site.visits;
        visits
            .expire()
            .iter()
            .for_each(|outcome| self.site.record(outcome));
        self.certificate
            .iter()
            .for_each(Certificate::reload_if_changed);
        let text = std::fs::read_to_string(&self.challenge_file).unwrap_or_default();
        let newest = text.split_whitespace().rev().take(MOST_CHALLENGES);
        let mut challenges =
            Vec::from_iter(newest.filter_map(|word| TXT::try_from(word.to_owned()).ok()));
        challenges.dedup();
        *lock(&visits.challenges) = challenges;
    }
}

impl OpenConnection {
    fn admit(shared: &Arc<Shared>, peer: IpAddr) -> Option<Self> {
        let network = network_of(peer);
        let is_within_rate = || shared.site.admits(peer);
        let mut connections = lock(&shared.connections);
        let has_room = connections.get(&network) < Some(&MOST_CONNECTIONS_PER_NETWORK);
        if !shared.site.is_proxy(peer) && (!has_room || !is_within_rate()) {
            shared.site.visits.refusals.note(peer);
            return None;
        }
        *connections.entry(network).or_default() += 1;
        Some(Self {
            shared: shared.clone(),
            peer,
            has_ended: false,
        })
    }

    async fn serve(mut self, connection: TcpStream) {
        self.speak(connection).await;
        self.has_ended = true;
    }

    async fn speak(&self, connection: TcpStream) {
        connection
            .set_nodelay(true)
            .or_log("cannot set up a connection");
        let respond = |request: &http::Request<_>| self.shared.site.respond(request, self.peer);
        let Some(certificate) = &self.shared.certificate else {
            return connections::serve_http(connection, respond).await;
        };
        let handshake = certificate.acceptor().accept(connection);
        if let Ok(outcome) = tokio::time::timeout(REQUEST_TIMEOUT, handshake).await
            && let Some(connection) = outcome.or_log("a TLS handshake failed")
        {
            connections::serve_http(connection, respond).await;
        }
    }
}

impl Drop for OpenConnection {
    fn drop(&mut self) {
        if !self.has_ended {
            self.shared.site.visits.refusals.note(self.peer);
        }
        let network = network_of(self.peer);
        let mut connections = lock(&self.shared.connections);
        if let Some(count) = connections.remove(&network).filter(|&count| count > 1) {
            connections.insert(network, count - 1);
        }
    }
}
