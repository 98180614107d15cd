//! Keeping every exchange of a [`Channel`], so that a result can be checked.
//!
//! [`Recorder`] stands between a grader and its channel, so no query can bypass it. Only the channel
//! knows a query's ID and how often it went out. It tells [`sent`], which finds the exchange in a
//! task-local value. In the same way [`for_purpose`] labels the exchanges that a future makes.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Channel, Outcome, Packet, PathFacts, Protocol, Query, trace};
use crate::clock::{self, Micros};
use crate::sync::lock;

/// No test has a larger reply. A longer one is cut, and so are all once a grade has so many bytes.
const LONGEST_REPLY: usize = 8192;
const MOST_REPLY_BYTES: usize = 1 << 20;
/// What is kept of a reply in any case.
const SHORTEST_REPLY: usize = 96;

tokio::task_local! {
    static PURPOSE: &'static str;
    static UNDER_WAY: (Evidence, usize);
}

/// One query with its tries, and what came of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Exchange {
    /// What the query was for, such as `T4`, or the name of a case or a check.
    pub purpose: std::borrow::Cow<'static, str>,
    pub peer: SocketAddr,
    pub protocol: Protocol,
    /// The query as it was first sent.
    pub query: Vec<u8>,
    /// When each try went out, and its ID. There is none if no connection could be made.
    pub tries: Vec<(Micros, u16)>,
    /// When the outcome was known, or else when the exchange began.
    pub time: Micros,
    /// `None` if the grader stopped waiting, or met an error of this host or of TLS.
    pub outcome: Option<Outcome>,
    /// How many bytes were cut off the reply.
    pub bytes_cut: usize,
}

/// The exchanges of one grade so far. Its clones share them.
#[derive(Clone, Default)]
pub struct Evidence(Arc<Mutex<Kept>>);

#[derive(Default)]
struct Kept {
    exchanges: Vec<Exchange>,
    reply_bytes: usize,
}

/// A channel whose exchanges go into the evidence, if there is any to keep.
pub struct Recorder<'a, C> {
    channel: &'a C,
    peer: SocketAddr,
    evidence: Option<&'a Evidence>,
}

/// Labels the exchanges that a future makes. An inner label replaces an outer one.
pub fn for_purpose<F: Future>(purpose: &'static str, future: F) -> impl Future<Output = F::Output> {
    PURPOSE.scope(purpose, future)
}

/// A channel calls this for each query that it sends.
pub(super) fn sent(peer: SocketAddr, protocol: Protocol, query: &[u8]) {
    trace::sent(peer, protocol.into(), query);
    let _ = UNDER_WAY.try_with(|(evidence, place)| {
        let exchange = &mut lock(&evidence.0).exchanges[*place];
        if exchange.tries.is_empty() {
            exchange.query = query.into();
        }
        let id = Packet::new(query).map_or(0, Packet::id);
        exchange.tries.push((clock::now_in_micros(), id));
    });
}

impl Evidence {
    /// The exchanges, in the order in which they began.
    pub fn exchanges(&self) -> Vec<Exchange> {
        lock(&self.0).exchanges.clone()
    }

    fn end(&self, place: usize, mut outcome: Outcome) {
        let mut kept = lock(&self.0);
        let mut bytes_cut = 0;
        if let Outcome::Reply(reply) = &mut outcome {
            let room = MOST_REPLY_BYTES.saturating_sub(kept.reply_bytes);
            bytes_cut = reply
                .len()
                .saturating_sub(room.clamp(SHORTEST_REPLY, LONGEST_REPLY));
            *reply = reply[..reply.len() - bytes_cut].into();
            kept.reply_bytes += reply.len();
        }
        let exchange = &mut kept.exchanges[place];
        exchange.time = clock::now_in_micros();
        exchange.outcome = Some(outcome);
        exchange.bytes_cut = bytes_cut;
    }
}

impl<'a, C: Channel> Recorder<'a, C> {
    pub fn new(channel: &'a C, peer: SocketAddr, evidence: Option<&'a Evidence>) -> Self {
        Self {
            channel,
            peer,
            evidence,
        }
    }

    async fn ask(&self, query: &Query, over_stream: bool) -> io::Result<Outcome> {
        match (self.evidence, over_stream) {
            // The future is boxed, so that a grade without evidence needs no room for it.
            (Some(evidence), _) => Box::pin(self.record(evidence, query, over_stream)).await,
            (None, true) => self.channel.exchange_over_stream(query).await,
            (None, false) => self.channel.exchange(query).await,
        }
    }

    async fn record(
        &self,
        evidence: &Evidence,
        query: &Query,
        over_stream: bool,
    ) -> io::Result<Outcome> {
        let exchange = Exchange {
            purpose: PURPOSE.try_get().unwrap_or_default().into(),
            peer: self.peer,
            protocol: match self.channel.protocol() {
                Protocol::Udp if over_stream => Protocol::Tcp,
                protocol => protocol,
            },
            query: query.encode(0),
            tries: Vec::new(),
            time: clock::now_in_micros(),
            outcome: None,
            bytes_cut: 0,
        };
        let place = {
            let exchanges = &mut lock(&evidence.0).exchanges;
            exchanges.push(exchange);
            exchanges.len() - 1
        };
        let asking = async {
            match over_stream {
                true => self.channel.exchange_over_stream(query).await,
                false => self.channel.exchange(query).await,
            }
        };
        let outcome = UNDER_WAY.scope((evidence.clone(), place), asking).await?;
        evidence.end(place, outcome.clone());
        Ok(outcome)
    }
}

impl<C: Channel> Channel for Recorder<'_, C> {
    fn exchange(&self, query: &Query) -> impl Future<Output = io::Result<Outcome>> + Send {
        self.ask(query, false)
    }

    fn exchange_over_stream(
        &self,
        query: &Query,
    ) -> impl Future<Output = io::Result<Outcome>> + Send {
        self.ask(query, true)
    }

    fn protocol(&self) -> Protocol {
        self.channel.protocol()
    }

    fn path_facts(&self) -> PathFacts {
        self.channel.path_facts()
    }

    fn pause(&self, duration: Duration) -> impl Future<Output = ()> + Send {
        self.channel.pause(duration)
    }
}
