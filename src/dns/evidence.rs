//! Keeping every exchange of a [`Channel`](super::Channel), so that a result can be checked.
//!
//! Each channel to the network passes its exchanges through [`record`], so no query can bypass it.
//! They are kept if the future that makes them runs within [`keep`], which a task-local value tells.
//! In the same way [`for_purpose`] labels them.

use std::borrow::Cow;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;

use super::{Outcome, Packet, Protocol, Query, trace};
use crate::clock::{self, Micros};
use crate::sync::lock;

/// No test has a larger reply. A longer one is cut.
const LONGEST_REPLY: usize = 8192;
/// The replies of a grade may take so many bytes, and so many more for each exchange. Honest ones take
/// less, and a host that floods us has the rest cut.
const FIRST_ALLOWANCE: usize = 16 << 10;
const ALLOWANCE: usize = 1024;

tokio::task_local! {
    static PURPOSE: &'static str;
    static KEPT: Arc<Mutex<Kept>>;
    /// The place of the exchange that is under way.
    static PLACE: usize;
}

/// One query with its tries, and what came of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Exchange {
    /// What the query was for, such as `T4`, or the name of a case or a check.
    pub purpose: Cow<'static, str>,
    /// The tests whose letter it decided, `verdict`, and the codes of causes.
    pub decided: Vec<Cow<'static, str>>,
    pub peer: SocketAddr,
    /// Where a reply came from, if not from the peer. Beside a silence, that reply was ignored.
    pub reply_source: Option<SocketAddr>,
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

#[derive(Default)]
struct Kept {
    exchanges: Vec<Exchange>,
    reply_bytes: usize,
}

/// Gives a future's output with its exchanges, in the order in which they began. If they are not
/// wanted here, they are left to any outer call.
pub fn keep<F: Future>(
    is_wanted: bool,
    future: F,
) -> impl Future<Output = (F::Output, Vec<Exchange>)> {
    let own: Option<Arc<Mutex<Kept>>> = is_wanted.then(Arc::default);
    let kept = own.clone().or_else(|| KEPT.try_get().ok());
    let future = match kept {
        Some(kept) => KEPT.scope(kept, future).left_future(),
        None => future.right_future(),
    };
    future.map(move |output| {
        let exchanges = own.map(|own| std::mem::take(&mut lock(&own).exchanges));
        (output, exchanges.unwrap_or_default())
    })
}

/// Works on the exchanges so far, if any are being kept.
pub fn edit<T>(change: impl FnOnce(&mut Vec<Exchange>) -> T) -> Option<T> {
    with_kept(|kept| change(&mut kept.exchanges))
}

/// Labels the exchanges that a future makes. An inner label replaces an outer one.
pub fn for_purpose<F: Future>(purpose: &'static str, future: F) -> impl Future<Output = F::Output> {
    // A scope costs time at each poll.
    match with_kept(|_| ()) {
        Some(()) => PURPOSE.scope(purpose, future).left_future(),
        None => future.right_future(),
    }
}

fn with_kept<T>(work: impl FnOnce(&mut Kept) -> T) -> Option<T> {
    KEPT.try_with(|kept| work(&mut lock(kept))).ok()
}

/// Makes one exchange by calling `ask`.
pub(super) async fn record<F: Future<Output = io::Result<Outcome>>>(
    peer: SocketAddr,
    protocol: Protocol,
    query: &Query,
    ask: impl FnOnce() -> F,
) -> io::Result<Outcome> {
    let place = edit(|exchanges| {
        exchanges.push(Exchange {
            purpose: PURPOSE.try_get().unwrap_or_default().into(),
            decided: Vec::new(),
            peer,
            reply_source: None,
            protocol,
            query: query.encode(0),
            tries: Vec::new(),
            time: clock::now_in_micros(),
            outcome: None,
            bytes_cut: 0,
        });
        exchanges.len() - 1
    });
    let Some(place) = place else {
        return ask().await;
    };
    let outcome = PLACE.scope(place, ask()).await?;
    with_kept(|kept| kept.end(place, &outcome));
    Ok(outcome)
}

/// A channel calls this for each query that it sends.
pub(super) fn sent(peer: SocketAddr, protocol: Protocol, query: &[u8]) {
    trace::sent(peer, protocol.into(), query);
    note(|exchange| {
        if exchange.tries.is_empty() {
            query.clone_into(&mut exchange.query);
        }
        let id = Packet::new(query).map_or(0, Packet::id);
        exchange.tries.push((clock::now_in_micros(), id));
    });
}

/// A channel calls this when it knows where the reply came from.
pub(super) fn replied_from(source: SocketAddr) {
    note(|exchange| exchange.reply_source = Some(source).filter(|_| source != exchange.peer));
}

fn note(change: impl FnOnce(&mut Exchange)) {
    edit(|exchanges| PLACE.try_with(|&place| exchanges.get_mut(place).map(change)));
}

impl Kept {
    fn end(&mut self, place: usize, outcome: &Outcome) {
        let allowed = FIRST_ALLOWANCE + ALLOWANCE * self.exchanges.len();
        let exchange = &mut self.exchanges[place];
        exchange.time = clock::now_in_micros();
        exchange.outcome = Some(match outcome {
            Outcome::Reply(reply) => {
                let room = allowed
                    .saturating_sub(self.reply_bytes)
                    .clamp(ALLOWANCE / 4, LONGEST_REPLY);
                let kept = &reply[..reply.len().min(room)];
                exchange.bytes_cut = reply.len() - kept.len();
                self.reply_bytes += kept.len();
                Outcome::Reply(kept.into())
            }
            other => other.clone(),
        });
    }
}

impl Exchange {
    pub fn reply(&self) -> Option<Packet<'_>> {
        self.outcome.as_ref()?.packet()
    }

    /// The query as each try had it, with its time.
    pub fn queries(&self) -> impl Iterator<Item = (Micros, Vec<u8>)> {
        let rest = self.query.get(2..).unwrap_or_default();
        (self.tries.iter()).map(move |&(time, id)| (time, [&id.to_be_bytes(), rest].concat()))
    }
}
