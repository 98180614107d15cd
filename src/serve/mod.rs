//! The authoritative server, and its log of who asked.

pub mod answer;
#[cfg(test)]
mod answer_tests;
pub mod limit;
pub mod listen;
mod query_log;
mod synthesized;
mod tcp;
pub mod transport;
mod udp;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::answer::{Authority, WebNames};
use self::listen::Listener;
use self::query_log::QueryLog;
use crate::clock;
use crate::store::{Database, ServerId};
use crate::zone::{Directory, Tree};

/// A server whose sockets are open, ready to run.
pub struct Server {
    directory: Directory,
    authority: Authority,
    listeners: Vec<Listener>,
}

impl Server {
    pub fn bind(directory: Directory, addresses: &[SocketAddr]) -> Result<Self> {
        let listeners = addresses
            .iter()
            .map(|&address| Listener::bind(address))
            .collect::<Result<_>>()?;
        let authority = Authority::new(
            &directory.zone,
            Tree::sign(&directory, clock::now() / 1000)?,
        )?;
        Ok(Self {
            directory,
            authority,
            listeners,
        })
    }

    pub fn add_web_names(&mut self, names: Arc<dyn WebNames>) {
        self.authority.web_names = Some(names);
    }

    /// Has the server treat a query with RD as a resolver that does not validate would. A forwarder
    /// can then use it as its upstream.
    pub fn stand_in_for_upstream(&mut self) {
        self.authority.is_upstream = true;
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners
            .iter()
            .map(|listener| listener.address)
            .collect()
    }

    /// Notes in the database where the zone is served, so that a survey can watch it.
    pub async fn register(&self, database: &mut Database) -> Result<ServerId> {
        let published = self
            .directory
            .settings
            .addresses
            .iter()
            .map(|&address| SocketAddr::new(address, crate::dns::PORT));
        let mut addresses: Vec<_> = self
            .addresses()
            .into_iter()
            .filter(|address| !address.ip().is_unspecified())
            .chain(published)
            .collect();
        addresses.dedup();
        database
            .register_server(&self.directory.zone, &addresses)
            .await
    }

    /// Serves until `stop`, and then stores what is left of the log.
    pub async fn run(
        self,
        mut database: Database,
        id: ServerId,
        stop: CancellationToken,
    ) -> Result<()> {
        let stop = stop.child_token();
        let log = Arc::new(QueryLog::default());
        let answering_ended = CancellationToken::new();
        let answer = async {
            let outcome = self.answer(log.clone(), &stop).await;
            answering_ended.cancel();
            outcome
        };
        let record = async {
            let outcome = log.store_until(&answering_ended, &mut database, id).await;
            stop.cancel();
            outcome
        };
        let (answered, recorded) = tokio::join!(answer, record);
        database.close().await;
        recorded.and(answered)
    }

    /// Serves until `stop`, for a short while: the log only fills.
    pub async fn run_unrecorded(self, stop: CancellationToken) -> Result<()> {
        self.answer(Arc::default(), &stop).await
    }

    async fn answer(self, log: Arc<QueryLog>, stop: &CancellationToken) -> Result<()> {
        let authority = Arc::new(self.authority);
        let mut tasks = JoinSet::new();
        for Listener { udp, tcp, .. } in self.listeners {
            tasks.spawn(tcp::serve(
                tcp,
                authority.clone(),
                log.clone(),
                stop.clone(),
            ));
            let authority = authority.clone();
            let log = log.clone();
            let stop = stop.clone();
            tasks.spawn_blocking(move || udp::serve(&udp, &authority, &log, &stop));
        }
        tasks.spawn(renew_signatures(self.directory, authority, stop.clone()));
        let mut outcome = Ok(());
        while let Some(ended) = tasks.join_next().await {
            stop.cancel();
            outcome = outcome.and(ended.context("the server failed").flatten());
        }
        outcome
    }
}

async fn renew_signatures(
    directory: Directory,
    authority: Arc<Authority>,
    stop: CancellationToken,
) -> Result<()> {
    // The wall clock decides, because a timer does not count the time that a machine is suspended.
    while stop
        .run_until_cancelled(tokio::time::sleep(Duration::from_secs(1)))
        .await
        .is_some()
    {
        authority.renew(&directory, clock::now() / 1000)?;
    }
    Ok(())
}
