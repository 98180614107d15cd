//! What the checks share: a way to ask, the names to ask for, and answers that several of them
//! need.

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::sync::{OnceCell, Semaphore};

use super::Unknown;
use crate::dns::echo::{self, Echo};
use crate::dns::{
    self, BoxedChannel, Channel, Name, Outcome, Packet, Query, RecordType, ResponseCode, SAFE_SIZE,
    Section, probe,
};
use crate::grade::client::{Client, Servfail, Transport};
use crate::grade::rot::{Inspector, Rot};
use crate::grade::{Cause, Grade};

/// The code of the EDNS option for Extended DNS Errors (RFC 8914, section 2).
const EXTENDED_ERROR: u16 = 15;
/// Unbound serves ten connections at once, and once half are in use it closes those that wait for a
/// slow answer.
const MOST_CONNECTIONS: usize = 4;
/// How many fresh names must fail to show a behaviour before a resolver is said to lack it.
const SAMPLES_FOR_NO: usize = 3;

/// What the user tells the checks.
#[derive(Clone, Debug)]
pub struct Options {
    /// Without a zone, only the checks that public names allow are run.
    pub zone: Option<Name>,
    pub root_key_tags: Vec<u16>,
}

/// The one resolver that the checks are asking, and what is known of it so far.
pub struct CheckContext<'a> {
    pub client: &'a Client<'a, BoxedChannel<'a>>,
    inspector: Inspector<'a, BoxedChannel<'a>>,
    pub grade: &'a Grade,
    pub options: &'a Options,
    /// Whether the channel is UDP, and not an encrypted stream.
    pub uses_udp: bool,
    pub address: IpAddr,
    connections: Semaphore,
    tcp_hangs: AtomicBool,
    has_failed_echo: AtomicBool,
    control: OnceCell<Result<(), Unknown>>,
    pub(super) echoes: OnceCell<Result<Vec<Echo>, Unknown>>,
    pub(super) size_results: OnceCell<Result<SizeResults, Unknown>>,
}

/// What came of asking for replies of each size.
#[derive(Clone, Copy)]
pub struct SizeResults {
    pub largest: Option<usize>,
    /// Whether the next size was lost, rather than truncated.
    pub next_is_lost: Option<bool>,
}

/// A reply that has at least a header.
pub struct Reply(Vec<u8>);

impl Reply {
    pub fn packet(&self) -> Packet<'_> {
        Packet::new(&self.0).unwrap_or(Packet::EMPTY)
    }

    pub fn has(&self, section: Section, record_type: RecordType) -> bool {
        self.packet().has(section, record_type)
    }

    /// The reason for a check that did not expect this reply.
    pub fn unexpected(&self, query: &Query) -> Unknown {
        Unknown::Unexpected(
            dns::show_name(&query.name),
            dns::show_rcode(self.packet().rcode()),
        )
    }
}

/// What became of a query for signed data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Validation {
    /// The reply was NOERROR with AD.
    Validated,
    /// The reply was NOERROR without AD.
    Passed,
    /// The reply was SERVFAIL, with this Extended DNS Error, though the zone can be reached.
    Rejected(Option<u16>),
}

impl<'a> CheckContext<'a> {
    pub fn new(
        client: &'a Client<'a, BoxedChannel<'a>>,
        grade: &'a Grade,
        options: &'a Options,
        address: IpAddr,
    ) -> Self {
        Self {
            client,
            inspector: Inspector::new(client),
            grade,
            options,
            uses_udp: client.channel.uses_udp(),
            address,
            connections: Semaphore::new(MOST_CONNECTIONS),
            tcp_hangs: AtomicBool::new(false),
            has_failed_echo: AtomicBool::new(false),
            control: OnceCell::new(),
            echoes: OnceCell::new(),
            size_results: OnceCell::new(),
        }
    }

    /// A query with DO for a name in the user's zone.
    pub fn in_zone(&self, labels: &str, record_type: RecordType) -> Result<Query, Unknown> {
        let zone = self.options.zone.as_ref().ok_or(Unknown::NeedsZone)?;
        Self::public(&format!("{labels}.{}", zone.to_ascii()), record_type)
    }

    /// A query with DO.
    pub fn public(name: &str, record_type: RecordType) -> Result<Query, Unknown> {
        Ok(Query::new(
            dns::parse_name(name).map_err(|error| Unknown::BadName(error.to_string()))?,
            record_type,
        )
        .with_dnssec(SAFE_SIZE))
    }

    /// The TXT record of a child of the user's zone, or else the address of a public name.
    pub fn child_or(&self, child: &str, public: &str) -> Result<Query, Unknown> {
        self.in_zone(&format!("grade.{child}"), RecordType::TXT)
            .or_else(|_| Self::public(public, RecordType::A))
    }

    /// Fails if one of the resolver's causes makes a check of its validation meaningless.
    pub fn needs_steady_validation(&self) -> Result<(), Unknown> {
        let unsteady = [
            Cause::MixedPool,
            Cause::ValidationBroken,
            Cause::UpstreamStripsSignatures,
        ];
        match (
            unsteady.into_iter().find(|&cause| self.grade.has(cause)),
            self.grade.protection,
        ) {
            (Some(cause), _) => Err(Unknown::Unsteady(cause)),
            (None, Err(reason)) if reason.is_about_the_zone() => Err(Unknown::ZoneFault(reason)),
            (None, _) => Ok(()),
        }
    }

    /// The reply as it comes over UDP, or `None` for silence.
    pub async fn ask_over_udp(&self, query: &Query) -> Result<Option<Reply>, Unknown> {
        self.exchange(query, Transport::Default, Servfail::Possible)
            .await
    }

    async fn exchange(
        &self,
        query: &Query,
        transport: Transport,
        servfail: Servfail,
    ) -> Result<Option<Reply>, Unknown> {
        let servfail = match servfail {
            Servfail::Expected => self.client.expecting_servfail(),
            other => other,
        };
        let outcome = self.client.ask(query, transport, servfail).await;
        match (outcome.map_err(cannot_send)?, transport) {
            (Some(Outcome::Reply(bytes)), _) => Ok(Some(Reply(bytes))),
            (Some(Outcome::Silence), _) => Ok(None),
            (Some(Outcome::HttpStatus(status)), _) => Err(Unknown::Unexpected(
                dns::show_name(&query.name),
                format!("HTTP status {status}"),
            )),
            (Some(Outcome::Closed), Transport::Tcp) => Err(Unknown::TcpFailed),
            (Some(Outcome::Closed), Transport::Default) => Err(Unknown::PortClosed),
            (None, _) => Err(Unknown::Stopped),
        }
    }

    /// A whole reply: over UDP, and again over TCP if that is truncated.
    pub async fn ask(&self, query: &Query) -> Result<Reply, Unknown> {
        self.ask_whole(query, Servfail::Possible).await
    }

    async fn ask_whole(&self, query: &Query, servfail: Servfail) -> Result<Reply, Unknown> {
        let mut reply = self.exchange(query, Transport::Default, servfail).await?;
        if reply
            .as_ref()
            .is_some_and(|reply| reply.packet().truncated())
        {
            let _connection = self.connections.acquire().await;
            // Once TCP hangs, give up at once. The queries that wait here would otherwise each time
            // out in turn.
            if self.tcp_hangs.load(Relaxed) {
                return Err(Unknown::TcpHangs);
            }
            reply = self.exchange(query, Transport::Tcp, servfail).await?;
            self.tcp_hangs.fetch_or(reply.is_none(), Relaxed);
        }
        reply.ok_or_else(|| Unknown::NoReply(dns::show_name(&query.name)))
    }

    /// The reply with a record that is known to exist, or `None` for a SERVFAIL that is the
    /// resolver's own doing.
    pub async fn resolve(
        &self,
        query: &Query,
        servfail: Servfail,
    ) -> Result<Option<Reply>, Unknown> {
        let reply = self.ask_whole(query, servfail).await?;
        match reply.packet().rcode() {
            ResponseCode::NoError if reply.has(Section::Answer, query.record_type) => {
                Ok(Some(reply))
            }
            ResponseCode::ServFail => self.is_reachable(query).await.map(|()| None),
            _ => Err(reply.unexpected(query)),
        }
    }

    /// `wants_answer` says whether the name has the type, so that an empty reply is not taken for
    /// the data.
    pub async fn validation(
        &self,
        query: &Query,
        wants_answer: bool,
        servfail: Servfail,
    ) -> Result<Validation, Unknown> {
        let reply = self.ask_whole(query, servfail).await?;
        let packet = reply.packet();
        match packet.rcode() {
            ResponseCode::NoError
                if reply.has(Section::Answer, query.record_type) == wants_answer =>
            {
                Ok(if packet.authentic_data() {
                    Validation::Validated
                } else {
                    Validation::Passed
                })
            }
            ResponseCode::ServFail => {
                self.is_reachable(query).await?;
                let code = packet
                    .edns_option(EXTENDED_ERROR)
                    .and_then(|option| option.first_chunk().copied());
                Ok(Validation::Rejected(code.map(u16::from_be_bytes)))
            }
            _ => Err(reply.unexpected(query)),
        }
    }

    /// Fails unless the name is answered with CD (RFC 4035, section 3.2.2). A resolver that gave up
    /// waiting for one name remembers that, and its SERVFAIL then says nothing about validation.
    pub async fn needs_answer_unchecked(&self, query: &Query) -> Result<(), Unknown> {
        let query = query.unchecked();
        match self.resolve(&query, Servfail::Possible).await? {
            Some(_) => Ok(()),
            None => Err(Unknown::FailsUnchecked(dns::show_name(&query.name))),
        }
    }

    /// Fails if a public name has rotted in a way that `matters`, so that the resolver is not
    /// blamed for it.
    pub async fn rule_out_rot(
        &self,
        query: &Query,
        matters: fn(Rot) -> bool,
    ) -> Result<(), Unknown> {
        if self.options.zone.is_some() {
            return Ok(());
        }
        let security = self.inspector.security(query).await.map_err(cannot_send)?;
        match security.rot().filter(|&rot| matters(rot)) {
            Some(rot) => Err(Unknown::NameRotted(dns::show_name(&query.name), rot)),
            None => Ok(()),
        }
    }

    /// A SERVFAIL means nothing if the name's server is down. The user's server is shown to be up
    /// by a fresh name, and a public one by a small query.
    pub async fn is_reachable(&self, query: &Query) -> Result<(), Unknown> {
        if self.options.zone.is_some() {
            return self
                .control
                .get_or_init(|| self.reaches_own_server())
                .await
                .clone();
        }
        let is_alive = self
            .inspector
            .is_forged_name_alive(query)
            .await
            .map_err(cannot_send)?;
        is_alive
            .then_some(())
            .ok_or_else(|| Unknown::NameDead(dns::show_name(&query.name)))
    }

    /// Over its rate limit the zone's server truncates, and a resolver that cannot turn to TCP then
    /// fails good names too.
    async fn reaches_own_server(&self) -> Result<(), Unknown> {
        let token = echo::new_token();
        self.echo(&token).await?;
        let query = self.in_zone(
            &format!("{}.{token}.{}", echo::UNLIMITED_LABEL, probe::LABEL),
            RecordType::TXT,
        )?;
        let is_spared = self.ask(&query).await?.packet().rcode() == ResponseCode::NoError;
        is_spared.then_some(()).ok_or(Unknown::ServerLimitsRate)
    }

    /// Whether the resolver lost touch with the zone's server for a while, and has it again. Its
    /// SERVFAILs in that time say nothing about the names that got them.
    pub async fn had_an_outage(&self) -> bool {
        self.has_failed_echo.load(Relaxed)
            && self.needs_steady_validation().is_ok()
            && self.reaches_own_server().await.is_ok()
    }

    /// What the server saw of the query for a name that ends in a token.
    pub async fn echo(&self, labels: &str) -> Result<Echo, Unknown> {
        let query = self.in_zone(
            &format!("{}.{labels}.{}", echo::LABEL, probe::LABEL),
            RecordType::TXT,
        )?;
        let reply = self.ask(&query).await?;
        let has_failed = reply.packet().rcode() == ResponseCode::ServFail;
        self.has_failed_echo.fetch_or(has_failed, Relaxed);
        let echo = reply
            .packet()
            .section(Section::Answer)
            .find_map(|record| serde_json::from_slice(&record.text()?).ok());
        echo.ok_or_else(|| Unknown::NoEcho(dns::show_rcode(reply.packet().rcode())))
    }
}

pub fn cannot_send(error: io::Error) -> Unknown {
    Unknown::CannotSend(error.to_string())
}

/// Whether a resolver has a behaviour that it leaves out now and then, as when it is busy or a
/// server is slow. One sample that shows the behaviour proves it. One sample without it proves
/// nothing.
pub async fn is_ever_seen<F>(sample: impl Fn() -> F) -> Result<bool, Unknown>
where
    F: Future<Output = Result<bool, Unknown>>,
{
    for _ in 0..SAMPLES_FOR_NO {
        if sample().await? {
            return Ok(true);
        }
    }
    Ok(false)
}
