//! Channels for callers that learn which kind they have only as they run.

use std::io;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::link::Link;
use super::{Channel, EncryptedLink, Outcome, PathFacts, Protocol, Query, Throttle};

/// A channel to one server, plain or encrypted.
pub enum AnyLink<'a, T> {
    Plain(Link<'a, T>),
    Encrypted(EncryptedLink<'a, T>),
}

// The encrypted futures are boxed, so that thousands of plain exchanges need no room for a
// handshake each.
impl<T: Throttle> Channel for AnyLink<'_, T> {
    async fn exchange(&self, query: &Query) -> io::Result<Outcome> {
        match self {
            Self::Plain(link) => link.exchange(query).await,
            Self::Encrypted(link) => Box::pin(link.exchange(query)).await,
        }
    }

    async fn exchange_over_stream(&self, query: &Query) -> io::Result<Outcome> {
        match self {
            Self::Plain(link) => link.exchange_over_stream(query).await,
            Self::Encrypted(link) => Box::pin(link.exchange_over_stream(query)).await,
        }
    }

    fn protocol(&self) -> Protocol {
        match self {
            Self::Plain(link) => link.protocol(),
            Self::Encrypted(link) => link.protocol(),
        }
    }

    fn path_facts(&self) -> PathFacts {
        match self {
            Self::Plain(link) => link.path_facts(),
            Self::Encrypted(link) => link.path_facts(),
        }
    }
}

/// A channel of any type, so that functions that take one can stand in a list.
pub struct BoxedChannel<'a> {
    channel: &'a dyn DynChannel,
    protocol: Protocol,
}

trait DynChannel: Sync {
    fn ask<'a>(&'a self, query: &'a Query, stream: bool) -> BoxFuture<'a, io::Result<Outcome>>;
    fn wait(&self, duration: Duration) -> BoxFuture<'_, ()>;
    fn facts(&self) -> PathFacts;
}

impl<C: Channel> DynChannel for C {
    fn ask<'a>(&'a self, query: &'a Query, stream: bool) -> BoxFuture<'a, io::Result<Outcome>> {
        match stream {
            true => Box::pin(self.exchange_over_stream(query)),
            false => Box::pin(self.exchange(query)),
        }
    }

    fn wait(&self, duration: Duration) -> BoxFuture<'_, ()> {
        Box::pin(self.pause(duration))
    }

    fn facts(&self) -> PathFacts {
        self.path_facts()
    }
}

impl<'a> BoxedChannel<'a> {
    pub fn new(channel: &'a impl Channel) -> Self {
        Self {
            channel,
            protocol: channel.protocol(),
        }
    }
}

impl Channel for BoxedChannel<'_> {
    async fn exchange(&self, query: &Query) -> io::Result<Outcome> {
        self.channel.ask(query, false).await
    }

    async fn exchange_over_stream(&self, query: &Query) -> io::Result<Outcome> {
        self.channel.ask(query, true).await
    }

    fn protocol(&self) -> Protocol {
        self.protocol
    }

    fn path_facts(&self) -> PathFacts {
        self.channel.facts()
    }

    async fn pause(&self, duration: Duration) {
        self.channel.wait(duration).await;
    }
}
