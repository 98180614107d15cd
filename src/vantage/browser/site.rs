//! The browser test's routes: a request in, a response out.

use std::net::IpAddr;
use std::sync::{Arc, Once};

use anyhow::Result;
use askama::Template;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, Request, Response, StatusCode};
use hyper::body::Bytes;
use ipnet::IpNet;
use serde::Serialize;
use tracing::warn;

use super::recorder::VisitQueue;
use super::verdict::Ending;
use super::visits::{Outcome, Ticket, Visits};
use super::words::ResultWords;
use crate::connections::{last, response};
use crate::input::holders::HolderTable;
use crate::input::network_of;
use crate::serve::limit::Budgets;

const SCRIPT: &str = include_str!("../../../templates/visitor.js");
const STYLE: &str = include_str!("../../../templates/visitor.css");
const PAGE_STYLE: &str = include_str!("../../../templates/page.css");
/// For each network, a second and at once. A visit takes up to 40 requests and connections.
const REQUEST_RATE: (u32, u32) = (200, 2400);
const VISIT_RATE: (u32, u32) = (1, 60);

/// All that the web server knows.
pub struct Site {
    /// The name of the page, under which the test names stand.
    domain: String,
    page: Bytes,
    policy: HeaderValue,
    trusted_proxies: Vec<IpNet>,
    holders: HolderTable,
    pub visits: Arc<Visits>,
    queue: VisitQueue,
    requests: Budgets,
    starts: Budgets,
    warning_of_proxy: Once,
}

#[derive(Template)]
#[template(path = "visitor.html")]
struct Page<'a> {
    contact: Option<&'a str>,
}

#[derive(Serialize)]
struct Start<'a> {
    domain: &'a str,
    #[serde(flatten)]
    ticket: Ticket,
}

impl Site {
    pub fn new(
        domain: String,
        contact: Option<&str>,
        trusted_proxies: Vec<IpNet>,
        holders: HolderTable,
        (visits, queue): (Arc<Visits>, VisitQueue),
    ) -> Result<Self> {
        let policy = format!(
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; \
             connect-src 'self' *.{domain}:*; base-uri 'none'; form-action 'none'"
        );
        Ok(Self {
            domain,
            page: Page { contact }.render()?.into(),
            policy: policy.try_into()?,
            trusted_proxies,
            holders,
            visits,
            queue,
            requests: Budgets::new(REQUEST_RATE.0, REQUEST_RATE.1),
            starts: Budgets::new(VISIT_RATE.0, VISIT_RATE.1),
            warning_of_proxy: Once::new(),
        })
    }

    pub fn is_proxy(&self, address: IpAddr) -> bool {
        self.trusted_proxies
            .iter()
            .any(|net| net.contains(&address))
    }

    /// Charges a request or a connection to the client's network.
    pub fn admits(&self, client: IpAddr) -> bool {
        self.requests.allows(network_of(client), 1)
    }

    pub fn respond<B>(&self, request: &Request<B>, peer: IpAddr) -> Response<Bytes> {
        let client = self.client(request.headers(), peer);
        let mut response = match self.admits(client) {
            true => self.route(request, client, peer),
            false => last(plain(StatusCode::TOO_MANY_REQUESTS)),
        };
        if response.status() == StatusCode::TOO_MANY_REQUESTS {
            self.visits.refusals.note(client);
        }
        let headers = response.headers_mut();
        for (name, value) in [
            // No cookie or login is at stake, and any site may embed the test.
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
            (
                HeaderName::from_static("cross-origin-resource-policy"),
                "cross-origin",
            ),
            (header::CACHE_CONTROL, "no-store"),
            (header::REFERRER_POLICY, "no-referrer"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ] {
            headers.insert(name, HeaderValue::from_static(value));
        }
        headers.insert(header::CONTENT_SECURITY_POLICY, self.policy.clone());
        response
    }

    fn route<B>(&self, request: &Request<B>, client: IpAddr, peer: IpAddr) -> Response<Bytes> {
        let path = Vec::from_iter(request.uri().path().splitn(5, '/').skip(1));
        let found = |media_type, body: Bytes| response(StatusCode::OK, media_type, body);
        match (request.method(), &path[..]) {
            (&Method::GET | &Method::HEAD, [""]) => {
                found("text/html; charset=utf-8", self.page.clone())
            }
            (&Method::GET | &Method::HEAD, ["test.js"]) => {
                found("text/javascript; charset=utf-8", SCRIPT.into())
            }
            (&Method::GET | &Method::HEAD, ["test.css"]) => found("text/css", STYLE.into()),
            (&Method::GET | &Method::HEAD, ["page.css"]) => found("text/css", PAGE_STYLE.into()),
            (&Method::POST, ["start"]) => self.start(client),
            (&Method::GET, ["fetch", label, secret])
                if self.visits.note_fetch(label, secret, client) =>
            {
                last(response(StatusCode::NO_CONTENT, "text/plain", ""))
            }
            (&Method::POST, ["result", token, secret]) => {
                match self
                    .visits
                    .finish(token, secret, self.ending(request, peer))
                {
                    Some(outcome) => {
                        self.record(&outcome);
                        last(json(&ResultWords::new(&outcome, &self.holders)))
                    }
                    None => plain(StatusCode::NOT_FOUND),
                }
            }
            _ => plain(StatusCode::NOT_FOUND),
        }
    }

    fn start(&self, client: IpAddr) -> Response<Bytes> {
        if self.is_proxy(client) {
            self.warning_of_proxy.call_once(|| {
                warn!("The proxy names no visitor in X-Forwarded-For, so visits count as its own.");
            });
        }
        if !self.starts.allows(network_of(client), 1) {
            return plain(StatusCode::TOO_MANY_REQUESTS);
        }
        let domain = &self.domain;
        match self.visits.start(client) {
            Some(ticket) => json(&Start { domain, ticket }),
            None => plain(StatusCode::SERVICE_UNAVAILABLE),
        }
    }

    /// What a request for the result says of its visit. A page can mislead only about its own visitor.
    fn ending<B>(&self, request: &Request<B>, peer: IpAddr) -> Ending {
        let count = |key: &str| {
            let mut pairs = request.uri().query()?.split('&');
            pairs.find_map(|pair| pair.strip_prefix(key)?.parse().ok())
        };
        Ending {
            late: count("late=").unwrap_or(0),
            responses: count("responses=").unwrap_or(0),
            // RFC 9110, section 7.6.3.
            names_a_proxy: !self.is_proxy(peer) && request.headers().contains_key(header::VIA),
            was_turned_away: false,
        }
    }

    pub fn record(&self, outcome: &Outcome) {
        if outcome.has_begun {
            self.queue.push(outcome.to_visit(&self.holders));
        }
    }

    /// Each proxy adds its peer to the end of the header. What stands before that is the visitor's
    /// to make up.
    fn client(&self, headers: &HeaderMap, peer: IpAddr) -> IpAddr {
        let lines = headers.get_all("x-forwarded-for").iter().rev();
        let mut entries = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
        let mut client = peer;
        while self.is_proxy(client)
            && let Some(address) = entries.next().and_then(forwarded_address)
        {
            client = address;
        }
        client
    }
}

/// Some proxies add the port.
fn forwarded_address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?.trim();
    let address = crate::input::parse_socket_address(text).ok()?;
    Some(address.ip())
}

fn plain(status: StatusCode) -> Response<Bytes> {
    response(status, "text/plain", format!("{status}\n"))
}

fn json(value: &impl Serialize) -> Response<Bytes> {
    match serde_json::to_vec(value) {
        Ok(body) => response(StatusCode::OK, "application/json", body),
        Err(_) => plain(StatusCode::INTERNAL_SERVER_ERROR),
    }
}
