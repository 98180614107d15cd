//! Asking one resolver in such a way that loss, a rate limit and our own load do not spoil its
//! grade.
//!
//! A silence, a failed connection, a REFUSED or a SERVFAIL counts only if it repeats after a wait,
//! next to a control query that succeeds. If the control fails too, the resolver is limiting us or
//! has gone. The client then sends nothing else until the control succeeds, and sends more slowly
//! after that.

use std::io;
use std::sync::Mutex;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use tracing::debug;

use crate::dns::evidence::for_purpose;
use crate::dns::{Channel, Outcome, Query, ResponseCode};
use crate::sync::lock;

/// The waits between failed control queries, in seconds. Together they outlast Pi-hole's rate limit
/// of one minute.
const CONTROL_WAITS: [u64; 7] = [1, 2, 4, 8, 16, 16, 16];
/// The least time between repeated queries. Each slowdown doubles this time, and applies it to
/// every query.
const REPEAT_INTERVAL: Duration = Duration::from_millis(50);
const LONGEST_INTERVAL: Duration = Duration::from_millis(500);
/// Most rate limits count by the second.
const SHORT_WAIT: Duration = Duration::from_secs(1);
/// Unbound and Knot Resolver cache a SERVFAIL for five seconds, as RFC 9520, section 3.2, lets
/// them.
const LONG_WAIT: Duration = Duration::from_secs(5);
/// Unbound remembers for a minute that it could not fetch a key, even if its own rate limit was the
/// reason.
const LONGEST_WAIT: Duration = Duration::from_secs(56);
const MOST_REPEATS: usize = 12;

/// How a query travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// The query goes over UDP, unless the channel is encrypted.
    Default,
    Tcp,
}

/// How likely a SERVFAIL is to be the right reply. The less likely it is, the more often it must
/// repeat to be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Servfail {
    Expected,
    Likely,
    Possible,
    Unexpected,
}

/// A kind of failure that may be temporary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Silence,
    Closed,
    Refused,
    Servfail,
}

/// One query's failures of one kind, in a row.
struct Streak {
    failure: Failure,
    /// The first reply is kept, because a cached SERVFAIL may lack the Extended DNS Error.
    first: Outcome,
    repeats: usize,
    /// The counts of [`History::recoveries`] when the streak began.
    before: [u32; 4],
}

/// What a client has learned about its resolver from all its exchanges.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// The first query that the resolver answered, which serves as the control query.
    pub control: Option<Query>,
    /// How often each kind of failure has gone away on a repeat. Each recovery slows the client
    /// down.
    recoveries: [u32; 4],
    pub has_replied: bool,
    /// Some reply had AD set, and some had RA set.
    pub has_set_ad: bool,
    pub has_set_ra: bool,
    /// The resolver no longer answers even the control query.
    pub is_gone: bool,
    /// The resolver has answered nothing, not even a control query, so its failures are not worth
    /// repeating.
    fails_everything: bool,
    /// Some SERVFAIL looks like a cached one.
    suspects_limit: bool,
    pub has_waited_longest: bool,
    controls_sent: u32,
    tcp_has_worked: bool,
    /// The way in which TCP fails, if TCP has never worked.
    tcp_failure: Option<Outcome>,
}

/// Asks one resolver, and believes a failure only once it is confirmed.
pub struct Client<'a, C> {
    pub channel: &'a C,
    /// The control query until the resolver has answered another.
    first_control: Query,
    history: Mutex<History>,
    /// A query holds this lock while it waits out the interval before it.
    turn: tokio::sync::Mutex<()>,
    /// One query holds this lock until a control query has succeeded, or has been given up.
    control: tokio::sync::Mutex<()>,
    is_waiting: CancellationToken,
}

impl Failure {
    fn of(outcome: &Outcome) -> Option<Self> {
        match outcome {
            Outcome::Silence => Some(Self::Silence),
            Outcome::Closed | Outcome::HttpStatus(_) => Some(Self::Closed),
            Outcome::Reply(_) => match outcome.packet()?.rcode() {
                ResponseCode::Refused => Some(Self::Refused),
                ResponseCode::ServFail => Some(Self::Servfail),
                _ => None,
            },
        }
    }
}

impl History {
    /// The history of a resolver that is known to answer `control`.
    pub fn with_control(control: Option<Query>) -> Self {
        Self {
            control,
            ..Self::default()
        }
    }

    /// The history of a resolver that another program has asked, such as an Atlas probe.
    pub fn recorded(has_set_ad: bool, has_no_tcp: bool) -> Self {
        Self {
            has_set_ad,
            tcp_failure: has_no_tcp.then_some(Outcome::Closed),
            ..Self::default()
        }
    }

    /// Whether the resolver has answered, and still does.
    pub fn is_answering(&self) -> bool {
        self.control.is_some() && !self.is_gone
    }

    /// Whether TCP has always failed, and that is confirmed.
    pub fn has_no_tcp(&self) -> bool {
        self.tcp_failure.is_some()
    }

    pub fn has_recovered_from(&self, failure: Failure) -> bool {
        self.recoveries[failure as usize] > 0
    }

    /// `before` has the counts from when the query first failed, so that queries that failed
    /// together slow the client down only once.
    fn note_recovery(&mut self, failure: Failure, before: [u32; 4]) {
        let count = &mut self.recoveries[failure as usize];
        *count = (*count).max(before[failure as usize] + 1);
    }
}

impl<'a, C: Channel> Client<'a, C> {
    pub fn new(channel: &'a C, first_control: Query, history: History) -> Self {
        Self {
            channel,
            first_control,
            history: Mutex::new(history),
            turn: tokio::sync::Mutex::default(),
            control: tokio::sync::Mutex::default(),
            is_waiting: CancellationToken::new(),
        }
    }

    /// Makes a client that goes on from an earlier one's history, if the resolver was still
    /// answering.
    pub fn resume(channel: &'a C, history: &History) -> Option<Self> {
        let control = history.control.clone().filter(|_| !history.is_gone)?;
        Some(Self::new(channel, control, history.clone()))
    }

    pub fn history<T>(&self, read: impl FnOnce(&History) -> T) -> T {
        read(&lock(&self.history))
    }

    pub fn has_answered(&self) -> bool {
        self.history(|history| history.control.is_some())
    }

    pub fn slowdowns(&self) -> u32 {
        self.history(|history| history.recoveries.iter().sum())
    }

    /// How often a SERVFAIL has turned out to be temporary.
    pub fn passing_servfails(&self) -> u32 {
        self.history(|history| history.recoveries[Failure::Servfail as usize])
    }

    /// How to treat the SERVFAIL of a query that should get one. The client believes it at once,
    /// unless other SERVFAILs have proved temporary.
    pub fn expecting_servfail(&self) -> Servfail {
        match self.passing_servfails() {
            0 => Servfail::Expected,
            _ => Servfail::Likely,
        }
    }

    /// From now on, a SERVFAIL for a good name must outlast what a resolver would cache.
    pub fn suspect_limit(&self) {
        lock(&self.history).suspects_limit = true;
    }

    /// Returns once a failed query is waiting to be repeated while the resolver answers other
    /// queries.
    pub async fn begins_to_wait(&self) {
        self.is_waiting.cancelled().await;
    }

    /// Waits for a rate limit to pass, before queries whose failures will not be repeated.
    pub async fn wait_out_limit(&self) {
        self.channel.pause(SHORT_WAIT).await;
    }

    /// The outcome of a query, or `None` if the resolver has stopped answering.
    pub async fn ask(
        &self,
        query: &Query,
        transport: Transport,
        servfail: Servfail,
    ) -> io::Result<Option<Outcome>> {
        let mut streak: Option<Streak> = None;
        for repeat in 0..MOST_REPEATS {
            self.wait_for_turn(repeat > 0).await;
            let (is_gone, tcp_failure, recoveries) = self.history(|history| {
                (
                    history.is_gone,
                    history.tcp_failure.clone(),
                    history.recoveries,
                )
            });
            if is_gone {
                break;
            }
            if let (Transport::Tcp, Some(outcome)) = (transport, tcp_failure) {
                return Ok(Some(outcome));
            }
            let outcome = self.send(query, transport).await?;
            let failure = Failure::of(&outcome);
            // A resolver that was silent and now gives SERVFAIL has given up on a domain's servers.
            // Asked again, it would only be silent again.
            let was_silent = streak
                .as_ref()
                .is_some_and(|streak| streak.failure == Failure::Silence);
            let is_final = |failure| {
                self.is_final(failure, servfail) || (was_silent && failure == Failure::Servfail)
            };
            let Some(failure) = failure.filter(|&failure| !is_final(failure)) else {
                let has_passed =
                    |streak: &Streak| failure.is_none() || streak.failure == Failure::Refused;
                if let Some(Streak {
                    failure, before, ..
                }) = streak.filter(has_passed)
                {
                    debug!(%query, ?failure, "a query that failed has succeeded, so we slow down");
                    lock(&self.history).note_recovery(failure, before);
                }
                return Ok(Some(outcome));
            };
            let mut current = streak
                .take()
                .filter(|streak| streak.failure == failure)
                .unwrap_or(Streak {
                    failure,
                    first: outcome,
                    repeats: 0,
                    before: recoveries,
                });
            let wait = self.waits(failure, servfail).get(current.repeats);
            // A first error is simply repeated, without a control query.
            if failure == Failure::Silence || current.repeats > 0 || self.slowdowns() > 0 {
                if !self.control(query).await? {
                    return Ok((!self.has_answered()).then_some(current.first));
                }
                let count = |recoveries: [u32; 4]| recoveries[failure as usize];
                if self.history(|history| count(history.recoveries)) != count(current.before) {
                    continue;
                }
                if wait.is_some() {
                    self.is_waiting.cancel();
                }
            }
            let Some(&wait) = wait else {
                return Ok(Some(self.confirm(transport, current.first)));
            };
            debug!(%query, ?failure, "a query failed, and will be repeated");
            lock(&self.history).has_waited_longest |= wait == LONGEST_WAIT;
            self.channel.pause(wait).await;
            current.repeats += 1;
            streak = Some(current);
        }
        Ok(None)
    }

    /// As [`Self::ask`], and again over TCP if the reply is truncated (RFC 2181, section 9). If TCP
    /// brings no reply, the truncated reply stands.
    pub async fn ask_whole(
        &self,
        query: &Query,
        servfail: Servfail,
    ) -> io::Result<Option<Outcome>> {
        let outcome = self.ask(query, Transport::Default, servfail).await?;
        let packet = outcome.as_ref().and_then(Outcome::packet);
        if !packet.is_some_and(|reply| reply.truncated()) {
            return Ok(outcome);
        }
        Ok(match self.ask(query, Transport::Tcp, servfail).await? {
            Some(Outcome::Silence | Outcome::Closed) => outcome,
            over_tcp => over_tcp,
        })
    }

    /// Makes one exchange at the client's pace, and does not repeat a failure.
    pub async fn ask_once(&self, query: &Query, transport: Transport) -> io::Result<Outcome> {
        self.wait_for_turn(false).await;
        self.send(query, transport).await
    }

    /// Whether the resolver answers now, or does after being left alone for a while.
    pub async fn is_answering(&self) -> io::Result<bool> {
        self.control(&self.first_control).await
    }

    /// The wait before each repeat. A resolver that has shown loss or a rate limit gets more
    /// repeats.
    fn waits(&self, failure: Failure, servfail: Servfail) -> &'static [Duration] {
        match (failure, servfail) {
            (Failure::Silence, _) if self.is_lossy() => &[Duration::ZERO; 2],
            (Failure::Silence, _) => &[Duration::ZERO],
            // A crowded server accepts connections, and closes them at once.
            (Failure::Closed, _) if self.channel.path_facts().has_connected => {
                &[SHORT_WAIT, SHORT_WAIT, LONG_WAIT]
            }
            (Failure::Servfail, Servfail::Possible | Servfail::Unexpected)
                if self.passing_servfails() > 0
                    || self.history(|history| history.suspects_limit) =>
            {
                &[SHORT_WAIT, LONG_WAIT, LONGEST_WAIT]
            }
            (Failure::Servfail, Servfail::Unexpected) => &[SHORT_WAIT, LONG_WAIT],
            _ => &[SHORT_WAIT],
        }
    }

    fn is_lossy(&self) -> bool {
        self.channel.path_facts().losses > 0
            || self.history(|history| history.has_recovered_from(Failure::Silence))
    }

    fn is_final(&self, failure: Failure, servfail: Servfail) -> bool {
        let is_stranger = !self.has_answered();
        (failure == Failure::Servfail && servfail == Servfail::Expected)
            || (is_stranger && failure == Failure::Closed)
            || (is_stranger && self.history(|history| history.fails_everything))
    }

    fn confirm(&self, transport: Transport, outcome: Outcome) -> Outcome {
        let mut history = lock(&self.history);
        if transport == Transport::Tcp && outcome.packet().is_none() && !history.tcp_has_worked {
            history.tcp_failure = Some(outcome.clone());
        }
        outcome
    }

    async fn wait_for_turn(&self, is_repeat: bool) {
        if self.slowdowns() > 0 || is_repeat || self.is_waiting.is_cancelled() {
            let _turn = self.turn.lock().await;
            // A query that left just after a control would meet a limit that the control did not.
            let mut controls_sent = None;
            let count = || Some(self.history(|history| history.controls_sent));
            while controls_sent != count() {
                controls_sent = count();
                self.channel.pause(self.interval()).await;
                drop(self.control.lock().await);
            }
        }
    }

    fn interval(&self) -> Duration {
        (REPEAT_INTERVAL * (1 << self.slowdowns().min(8))).min(LONGEST_INTERVAL)
    }

    async fn send(&self, query: &Query, transport: Transport) -> io::Result<Outcome> {
        let outcome = match transport {
            Transport::Default => self.channel.exchange(query).await?,
            Transport::Tcp => self.channel.exchange_over_stream(query).await?,
        };
        if let Some(reply) = outcome.packet() {
            let mut history = lock(&self.history);
            history.has_replied = true;
            history.has_set_ad |= reply.authentic_data();
            history.has_set_ra |= reply.recursion_available();
            history.tcp_has_worked |= transport == Transport::Tcp;
            if history.control.is_none()
                && transport == Transport::Default
                && Failure::of(&outcome).is_none()
            {
                history.control = Some(query.clone());
            }
        }
        Ok(outcome)
    }

    /// Asks the control query until it succeeds. Queries that failed together share one.
    async fn control(&self, failed: &Query) -> io::Result<bool> {
        // The future is boxed, since few queries need it.
        Box::pin(for_purpose("control", self.ask_control(failed))).await
    }

    async fn ask_control(&self, failed: &Query) -> io::Result<bool> {
        let sent_before = self.history(|history| history.controls_sent);
        let _control = self.control.lock().await;
        let History {
            control,
            is_gone,
            controls_sent,
            recoveries,
            ..
        } = self.history(History::clone);
        if is_gone || controls_sent > sent_before {
            return Ok(!is_gone && control.is_some());
        }
        let query = control.as_ref().unwrap_or(&self.first_control);
        debug!(%failed, control = %query, "asking the control query");
        let mut waits = CONTROL_WAITS.into_iter().filter(|_| control.is_some());
        let mut earlier = None;
        if self.slowdowns() > 0 {
            self.channel.pause(self.interval()).await;
        }
        loop {
            lock(&self.history).controls_sent += 1;
            let mut failure = Failure::of(&self.send(query, Transport::Default).await?);
            // One server of a pool may be unable to validate. A query with CD tells that from a
            // rate limit, which would stop that query too.
            if failure == Some(Failure::Servfail) && control.is_some() {
                failure = Failure::of(&self.send(&query.unchecked(), Transport::Default).await?);
            }
            let Some(failure) = failure else {
                if let Some(earlier) = earlier {
                    lock(&self.history).note_recovery(earlier, recoveries);
                }
                return Ok(true);
            };
            // A resolver that replies with an error may recover later. A silent resolver gets nine
            // tries.
            let is_worth_waiting = match failure {
                Failure::Refused | Failure::Servfail => true,
                Failure::Closed | Failure::Silence => earlier.is_none(),
            };
            let Some(seconds) = waits.next().filter(|_| is_worth_waiting) else {
                let mut history = lock(&self.history);
                history.fails_everything = control.is_none();
                history.is_gone = control.is_some() || failure == Failure::Silence;
                return Ok(false);
            };
            debug!(control = %query, ?failure, seconds, "the control query failed too, so we wait");
            earlier = Some(failure);
            self.channel.pause(Duration::from_secs(seconds)).await;
        }
    }
}
