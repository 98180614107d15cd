//! Exchanges as HTTP requests (RFC 8484).

use std::io;
use std::net::SocketAddr;

use data_encoding::BASE64URL_NOPAD;
use futures_util::FutureExt;
use http::{Method, Request, Response, StatusCode, Uri, header};
use http_body_util::{BodyExt, Full};
use hyper::body::{Buf, Bytes, Incoming};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::query::is_reply_to;
use super::{Protocol, Query, evidence, trace};
use crate::log::OrLog;

const MEDIA_TYPE: &str = "application/dns-message";
/// How many requests may be open until the server has named its own limit.
const FIRST_STREAMS: usize = 8;
/// Room for all the replies of a grade. Knot Resolver 5.6 loses replies once the default of 64 kB
/// is full.
const WINDOW: u32 = 16 << 20;

/// One HTTP connection to a resolver.
pub struct Https {
    sender: Sender,
    peer: SocketAddr,
    url: String,
    _driver: AbortOnDropHandle<()>,
}

enum Sender {
    Http1(Mutex<http1::SendRequest<Full<Bytes>>>),
    Http2(http2::SendRequest<Full<Bytes>>),
    Http3(Http3Sender),
}

type Http3Sender = h3::client::SendRequest<h3_quinn::OpenStreams, Bytes>;
/// A response's status, and its body as far as that can be a DNS message.
type Received = (StatusCode, Vec<u8>);

impl Https {
    pub async fn start(
        connection: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        is_http2: bool,
        peer: SocketAddr,
        url: String,
    ) -> io::Result<Self> {
        let connection = TokioIo::new(connection);
        let (sender, driver) = if is_http2 {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            builder
                .initial_max_send_streams(FIRST_STREAMS)
                .initial_connection_window_size(WINDOW);
            let started = builder.handshake(connection).await;
            let (sender, driver) = started.map_err(io::Error::other)?;
            (Sender::Http2(sender), tokio::spawn(driver.map(drop)))
        } else {
            let started = http1::handshake(connection).await;
            let (sender, driver) = started.map_err(io::Error::other)?;
            (Sender::Http1(sender.into()), tokio::spawn(driver.map(drop)))
        };
        Ok(Self {
            sender,
            peer,
            url,
            _driver: AbortOnDropHandle::new(driver),
        })
    }

    pub async fn start_http3(connection: quinn::Connection, url: String) -> io::Result<Self> {
        let peer = connection.remote_address();
        let started = h3::client::new(h3_quinn::Connection::new(connection)).await;
        let (mut driver, sender) = started.map_err(io::Error::other)?;
        let driver = tokio::spawn(async move { drop(driver.wait_idle().await) });
        Ok(Self {
            sender: Sender::Http3(sender),
            peer,
            url,
            _driver: AbortOnDropHandle::new(driver),
        })
    }

    /// The reply, or the status of a response that holds none. Fails if the connection ends first.
    pub async fn ask(
        &self,
        query: &Query,
        method: &Method,
    ) -> io::Result<Result<Vec<u8>, StatusCode>> {
        // The stream tells whose reply it is, so the RFC asks for ID 0.
        let query = query.encode(0);
        let request = self.request(&query, method).map_err(io::Error::other)?;
        let protocol = match self.sender {
            Sender::Http3(_) => Protocol::H3,
            _ => Protocol::Https,
        };
        evidence::sent(self.peer, protocol, &query);
        let (status, mut reply) = self.exchange(request).await.map_err(io::Error::other)?;
        if !status.is_success() || is_too_long(&reply) {
            return Ok(Err(status));
        }
        trace::received(self.peer, protocol.into(), &reply);
        // Some proxies leave the ID of their own query in it.
        if let Some(id) = reply.get_mut(..2) {
            id.fill(0);
        }
        Ok(is_reply_to(&query, &reply).then_some(reply).ok_or(status))
    }

    fn request(&self, query: &[u8], method: &Method) -> http::Result<Request<Bytes>> {
        let mut request = Request::builder()
            .method(method)
            .header(header::ACCEPT, MEDIA_TYPE)
            .header(header::CACHE_CONTROL, "no-cache");
        let (url, body): (Uri, _) = if method == Method::GET {
            let joint = if self.url.contains('?') { '&' } else { '?' };
            let url = format!("{}{joint}dns={}", self.url, BASE64URL_NOPAD.encode(query));
            (url.parse()?, Vec::new())
        } else {
            request = request
                .header(header::CONTENT_TYPE, MEDIA_TYPE)
                .header(header::CONTENT_LENGTH, query.len());
            (self.url.parse()?, query.into())
        };
        request = match (&self.sender, url.authority(), url.path_and_query()) {
            (Sender::Http1(_), Some(host), Some(path)) => request
                .header(header::HOST, host.as_str())
                .uri(path.as_str()),
            _ => request.uri(url),
        };
        request.body(body.into())
    }

    async fn exchange(&self, request: Request<Bytes>) -> anyhow::Result<Received> {
        match &self.sender {
            Sender::Http1(sender) => {
                let mut sender = sender.lock().await;
                sender.ready().await?;
                receive(sender.send_request(request.map(Full::new)).await?).await
            }
            Sender::Http2(sender) => {
                receive(sender.clone().send_request(request.map(Full::new)).await?).await
            }
            Sender::Http3(sender) => exchange_over_http3(sender.clone(), request).await,
        }
    }
}

async fn receive(response: Response<Incoming>) -> anyhow::Result<Received> {
    let (head, mut frames) = response.into_parts();
    let mut body = Vec::new();
    while head.status.is_success()
        && !is_too_long(&body)
        && let Some(frame) = frames.frame().await.transpose()?
    {
        body.extend(frame.into_data().unwrap_or_default());
    }
    Ok((head.status, body))
}

async fn exchange_over_http3(
    mut sender: Http3Sender,
    request: Request<Bytes>,
) -> anyhow::Result<Received> {
    let (head, query) = request.into_parts();
    let mut stream = sender.send_request(Request::from_parts(head, ())).await?;
    let sent = async {
        if !query.is_empty() {
            stream.send_data(query).await?;
        }
        stream.finish().await
    };
    // A server may stop reading a request once it can respond (RFC 9114, section 4.1).
    sent.await.or_log("cannot end a request");
    let status = stream.recv_response().await?.status();
    let mut body = Vec::new();
    while status.is_success()
        && !is_too_long(&body)
        && let Some(mut data) = stream.recv_data().await?
    {
        body.extend(data.copy_to_bytes(data.remaining()));
    }
    Ok((status, body))
}

fn is_too_long(body: &[u8]) -> bool {
    body.len() > u16::MAX.into()
}
