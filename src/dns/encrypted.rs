//! Asking one server over TLS, HTTPS or QUIC, on one connection that is opened again when it ends.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use http::{Method, StatusCode};
use tokio::net::TcpStream;
use tokio::sync::{OnceCell, SemaphorePermit};
use tokio::time::error::Elapsed;
use tokio::time::timeout;
use tracing::debug;

use super::evidence;
use super::https::Https;
use super::link::{TCP_PACKETS, TRIES, is_local_fault};
use super::pipeline::Pipeline;
use super::trust::{Handshake, unusable};
use super::{Channel, Network, Outcome, PathFacts, Protocol, Query, Throttle, quic};
use crate::sync::lock;

/// What an exchange sends on an open connection: the query, and an acknowledgement.
const QUERY_PACKETS: u32 = 2;

/// A server that is asked with encryption.
pub struct Endpoint {
    pub address: SocketAddr,
    pub protocol: Protocol,
    /// The name or address that its certificate must be for.
    pub host: String,
    /// The resolver that advertised it. Then the certificate must be for that address, in place of
    /// `host` (RFC 9462, section 4.2).
    pub advertiser: Option<IpAddr>,
    /// The whole URL, for HTTP.
    pub url: Option<String>,
}

/// A [`Channel`] to one server, with encryption.
pub struct EncryptedLink<'a, T> {
    network: &'a Network,
    endpoint: Endpoint,
    throttle: T,
    current: Mutex<Arc<Attempt<'a>>>,
    /// Then each query has a connection of its own, or a slow one would hold up the others.
    is_http1: AtomicBool,
    /// The one that got the first reply.
    method: OnceLock<Method>,
    facts: Mutex<PathFacts>,
}

/// A connection, or why there is none. All the queries that waited for it share the result.
type Attempt<'a> = OnceCell<Result<Connection<'a>, Outcome>>;

struct Connection<'a> {
    session: Session,
    has_replied: AtomicBool,
    _permit: SemaphorePermit<'a>,
}

enum Session {
    Tls(Pipeline),
    Quic(quinn::Connection),
    Https(Https),
}

impl<'a, T: Throttle> EncryptedLink<'a, T> {
    pub fn new(network: &'a Network, endpoint: Endpoint, throttle: T) -> Self {
        Self {
            network,
            endpoint,
            throttle,
            current: Mutex::default(),
            is_http1: AtomicBool::new(false),
            method: OnceLock::new(),
            facts: Mutex::default(),
        }
    }

    async fn ask(&self, query: &Query) -> io::Result<Outcome> {
        let Endpoint {
            address, protocol, ..
        } = self.endpoint;
        let outcome =
            evidence::record(address, protocol, query, || self.ask_by_any_method(query)).await?;
        lock(&self.facts).http_status = match outcome {
            Outcome::HttpStatus(status) => Some(status),
            _ => None,
        };
        Ok(outcome)
    }

    async fn ask_by_any_method(&self, query: &Query) -> io::Result<Outcome> {
        let method = self.method.get().unwrap_or(&Method::GET);
        let status = match self.ask_by(method, query).await? {
            Ok(outcome) => return Ok(outcome),
            Err(status) => status,
        };
        let is_limited = status == StatusCode::TOO_MANY_REQUESTS;
        // Some servers take only POST.
        if !is_limited
            && self.method.get() != Some(method)
            && let Ok(outcome @ Outcome::Reply(_)) = self.ask_by(&Method::POST, query).await?
        {
            return Ok(outcome);
        }
        // A wrong path or a rate limit says nothing about the resolver. Other errors are about this
        // query.
        if is_limited || self.method.get().is_none() {
            return Err(unusable(format!(
                "it responds with HTTP status {status}, and no DNS reply"
            )));
        }
        debug!(peer = %self.endpoint.address, %status, "an HTTP response holds no DNS reply");
        Ok(Outcome::HttpStatus(status.as_u16()))
    }

    /// The inner error is the status of an HTTP response without a DNS reply.
    async fn ask_by(
        &self,
        method: &Method,
        query: &Query,
    ) -> io::Result<Result<Outcome, StatusCode>> {
        let mut fruitless = 0;
        while fruitless < TRIES {
            self.throttle.admit(QUERY_PACKETS).await?;
            let attempt = match self.is_http1.load(Relaxed) {
                true => Arc::default(),
                false => lock(&self.current).clone(),
            };
            let connection = match attempt.get_or_try_init(|| self.connect()).await? {
                Ok(connection) => connection,
                Err(outcome) => {
                    self.retire(&attempt);
                    return Ok(Ok(outcome.clone()));
                }
            };
            if self.is_http1.load(Relaxed) {
                self.retire(&attempt);
            }
            match timeout(self.network.stream_timeout(), connection.ask(query, method)).await {
                Ok(Ok(response)) => {
                    if response.is_ok() {
                        self.method.get_or_init(|| method.clone());
                    }
                    return Ok(response.map(Outcome::Reply));
                }
                // A server may close a connection after any reply, and that is no failure.
                Ok(Err(error)) => {
                    debug!(peer = %self.endpoint.address, %query, %error, "the connection ended before the reply");
                    fruitless += u32::from(!connection.has_replied.load(Relaxed));
                }
                Err(Elapsed { .. }) => {
                    debug!(peer = %self.endpoint.address, %query, "no reply on the connection");
                    // The connection may have died without a word.
                    self.retire(&attempt);
                    return Ok(Ok(Outcome::Silence));
                }
            }
            self.retire(&attempt);
        }
        Ok(Ok(Outcome::Closed))
    }

    /// Has the next query open a new connection. Those that are under way keep the old one.
    fn retire(&self, attempt: &Arc<Attempt<'a>>) {
        let mut current = lock(&self.current);
        if Arc::ptr_eq(&current, attempt) {
            *current = Arc::default();
        }
    }

    async fn connect(&self) -> io::Result<Result<Connection<'a>, Outcome>> {
        self.throttle.admit(TCP_PACKETS).await?;
        let permit = self
            .network
            .connections
            .acquire()
            .await
            .map_err(io::Error::other)?;
        match timeout(self.network.stream_timeout(), self.open()).await {
            Ok(Ok(session)) => Ok(Ok(Connection {
                session,
                has_replied: AtomicBool::new(false),
                _permit: permit,
            })),
            Ok(Err(error)) if is_no_grade(&error) => Err(error),
            Ok(Err(error)) => {
                debug!(peer = %self.endpoint.address, %error, "cannot connect");
                Ok(Err(Outcome::Closed))
            }
            Err(Elapsed { .. }) => {
                debug!(peer = %self.endpoint.address, "connecting hangs");
                Ok(Err(Outcome::Silence))
            }
        }
    }

    async fn open(&self) -> io::Result<Session> {
        let Endpoint {
            address,
            protocol,
            host,
            advertiser,
            url,
        } = &self.endpoint;
        let handshake = self.network.trust.handshake(host, *advertiser);
        let session = match protocol {
            Protocol::Quic | Protocol::H3 => {
                let connection =
                    quic::connect(&self.network.source, *address, *protocol, &handshake).await?;
                match url {
                    Some(url) => Session::Https(Https::start_http3(connection, url.clone()).await?),
                    None => Session::Quic(connection),
                }
            }
            _ => self.open_over_tcp(&handshake).await?,
        };
        let mut facts = lock(&self.facts);
        facts.certificate_end = facts.certificate_end.or(handshake.certificate_end());
        Ok(session)
    }

    async fn open_over_tcp(&self, handshake: &Arc<Handshake>) -> io::Result<Session> {
        let Endpoint {
            address,
            protocol,
            url,
            ..
        } = &self.endpoint;
        let mut secured = handshake
            .secure(self.dial().await?, protocol.alpn_names())
            .await;
        // A proxy may know none of the protocols by name, and still pass them on.
        if let Err(error) = &secured
            && handshake.certificate_error().is_none()
        {
            debug!(peer = %address, %error, "trying TLS without ALPN");
            self.throttle.admit(TCP_PACKETS).await?;
            secured = handshake.secure(self.dial().await?, &[]).await;
        }
        let connection = secured?;
        let Some(url) = url else {
            return Ok(Session::Tls(Pipeline::start(connection, *address)));
        };
        let is_http2 = connection.get_ref().1.alpn_protocol() == Some(b"h2");
        self.is_http1.fetch_or(!is_http2, Relaxed);
        let https = Https::start(connection, is_http2, *address, url.clone());
        https.await.map(Session::Https)
    }

    async fn dial(&self) -> io::Result<TcpStream> {
        let connection = self.network.source.connect(self.endpoint.address).await?;
        connection.set_nodelay(true)?;
        Ok(connection)
    }
}

impl Connection<'_> {
    async fn ask(&self, query: &Query, method: &Method) -> io::Result<Result<Vec<u8>, StatusCode>> {
        let response = match &self.session {
            Session::Quic(connection) => Ok(quic::ask(connection, query).await?),
            Session::Tls(pipeline) => Ok(pipeline.ask(query).await?),
            Session::Https(https) => https.ask(query, method).await?,
        };
        self.has_replied.store(true, Relaxed);
        Ok(response)
    }
}

/// The server's TLS is unusable, or the fault is this host's.
fn is_no_grade(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::InvalidData | ErrorKind::NetworkUnreachable
    ) || is_local_fault(error)
}

impl<T: Throttle> Channel for EncryptedLink<'_, T> {
    async fn exchange(&self, query: &Query) -> io::Result<Outcome> {
        self.ask(query).await
    }

    async fn exchange_over_stream(&self, query: &Query) -> io::Result<Outcome> {
        self.ask(query).await
    }

    fn protocol(&self) -> Protocol {
        self.endpoint.protocol
    }

    fn path_facts(&self) -> PathFacts {
        *lock(&self.facts)
    }
}
