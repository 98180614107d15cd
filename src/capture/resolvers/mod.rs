//! Finding resolvers in traffic, after Liu et al., "Fast and Accurate Identification of Active
//! Recursive Domain Name Servers in high-speed Network" (2016). docs/captures/resolvers.md has the rules.

mod bitmap;
mod connectivity;
mod folded_name;
mod period;
mod redirects;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

pub use self::connectivity::Counting;
use self::period::Period;
pub use self::period::Settings;
pub use self::period::{Activity, Features};
use self::redirects::Redirects;
use super::Message;
use crate::dns::RecordType;

/// What the whole capture shows of one server.
#[derive(Debug, Default)]
pub struct Server {
    pub responses: u64,
    pub with_ra: u64,
    pub with_aa: u64,
    pub with_ad: u64,
    /// How often it was at either end of a CNAME that was followed.
    pub redirects: u64,
    /// The periods in which it passed. For an indirect resolver, or with `keeps_all`, the others
    /// too.
    pub periods: Vec<Activity>,
}

impl Server {
    pub fn is_direct(&self) -> bool {
        self.periods.iter().any(|period| period.passes)
    }

    pub fn is_indirect(&self) -> bool {
        self.redirects > 0
    }

    pub fn is_resolver(&self) -> bool {
        self.is_direct() || self.is_indirect()
    }
}

/// The queries that a server itself sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct OwnQueries {
    pub any: bool,
    pub with_do: bool,
    pub for_dnskey: bool,
}

/// A server that was seen to answer, with the evidence on whether it resolves.
pub struct FoundServer {
    pub address: SocketAddr,
    pub server: Server,
    pub own_queries: OwnQueries,
}

/// What a [`Finder`] knows at the end of its input.
pub struct FinderResult {
    /// The busiest first.
    pub found: Vec<FoundServer>,
    pub sources_of_responses: u64,
    /// Whether a bitmap was too small for the thresholds, in any period.
    pub was_crowded: bool,
}

/// Takes messages in, and tells resolvers from the other servers among them.
pub struct Finder {
    settings: Settings,
    servers: HashMap<SocketAddr, Server>,
    own_queries: HashMap<IpAddr, OwnQueries>,
    period: Option<Period>,
    redirects: Redirects,
    was_crowded: bool,
}

impl Finder {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            servers: HashMap::new(),
            own_queries: HashMap::new(),
            period: None,
            redirects: Redirects::new(settings.redirect_window),
            was_crowded: false,
        }
    }

    pub fn add(&mut self, message: &Message) {
        // NOTIFY and UPDATE are not resolution.
        match (message.packet.opcode(), message.packet.is_response()) {
            (0, true) => self.add_response(message),
            (0, false) => self.add_query(message),
            _ => {}
        }
    }

    fn add_response(&mut self, response: &Message) {
        self.period_at(response.time).add(response);
        let packet = response.packet;
        let server = self.servers.entry(response.source).or_default();
        if server.responses == 0 {
            self.own_queries.entry(response.source.ip()).or_default();
        }
        server.responses += 1;
        server.with_ra += u64::from(packet.recursion_available());
        server.with_aa += u64::from(packet.authoritative());
        server.with_ad += u64::from(packet.authentic_data());
        if self.settings.ignores_flags || packet.recursion_available() {
            self.redirects.remember(response);
        }
    }

    fn add_query(&mut self, query: &Message) {
        let packet = query.packet;
        let sender = query.source.ip();
        // Clients are too many to keep. But a validator fetches keys before its first response.
        if packet
            .question()
            .is_some_and(|question| question.record_type == RecordType::DNSKEY)
        {
            self.own_queries.entry(sender).or_default().for_dnskey = true;
        }
        if let Some(own) = self.own_queries.get_mut(&sender) {
            own.any = true;
            own.with_do = own.with_do || packet.opt().is_some_and(|opt| opt.dnssec_ok());
        }
        // Without RD, it is a resolver that follows a CNAME from one authoritative server to the
        // next.
        if (self.settings.ignores_flags || packet.recursion_desired())
            && let Some(first) = self.redirects.followed_by(query)
        {
            for address in [first, query.destination] {
                self.servers.entry(address).or_default().redirects += 1;
            }
        }
    }

    /// Periods count from the first response. One that is a little late joins the current period.
    fn period_at(&mut self, time: u64) -> &mut Period {
        let length = self.settings.period;
        let start = match self.period.as_ref().map(|period| period.start) {
            None => time,
            Some(start) if time.abs_diff(start) < length => start,
            Some(start) => {
                self.close_period();
                time - time.checked_sub(start).map_or(0, |since| since % length)
            }
        };
        let period = self
            .period
            .get_or_insert_with(|| Period::new(start, &self.settings));
        period.start = start;
        period
    }

    fn close_period(&mut self) {
        let Some(period) = &mut self.period else {
            return;
        };
        self.was_crowded |= period.is_crowded(self.settings.thresholds);
        let is_wanted = |address| {
            self.settings.keeps_all || self.servers.get(&address).is_some_and(Server::is_indirect)
        };
        for (address, activity) in period.close(&self.settings, is_wanted) {
            self.servers
                .entry(address)
                .or_default()
                .periods
                .push(activity);
        }
    }

    pub fn finish(mut self) -> FinderResult {
        self.close_period();
        let sources_of_responses = self
            .servers
            .values()
            .filter(|server| server.responses > 0)
            .count() as u64;
        let own_queries = |address: SocketAddr| {
            self.own_queries
                .get(&address.ip())
                .copied()
                .unwrap_or_default()
        };
        let mut found: Vec<FoundServer> = (self.servers.into_iter())
            .filter(|(_, server)| self.settings.keeps_all || server.is_resolver())
            .map(|(address, server)| FoundServer {
                address,
                server,
                own_queries: own_queries(address),
            })
            .collect();
        found.sort_unstable_by_key(|found| (Reverse(found.server.responses), found.address));
        FinderResult {
            found,
            sources_of_responses,
            was_crowded: self.was_crowded,
        }
    }
}
