//! The three features of each server within one period, and their thresholds.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use super::connectivity::{Connectivity, Counting};
use super::folded_name::{FoldedName, folded};
use crate::capture::Message;

/// Times are in microseconds.
#[derive(Clone, Copy)]
pub struct Settings {
    /// Above 0.
    pub period: u64,
    pub thresholds: Features,
    /// How soon a query must follow a CNAME.
    pub redirect_window: u64,
    /// As in the paper, RA and RD decide nothing.
    pub ignores_flags: bool,
    pub counting: Counting,
    /// Whether servers that are no resolvers are wanted too.
    pub keeps_all: bool,
}

/// The paper's three measures of a server: its clients, its names and its responses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features {
    /// The different addresses that it responded to.
    pub src_con: u64,
    /// The different names that it responded about.
    pub dom_con: u64,
    /// Its responses.
    pub src_count: u64,
}

/// What a server did in one period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Activity {
    /// In microseconds since 1970.
    pub start: u64,
    pub features: Features,
    pub passes: bool,
}

#[derive(Default)]
struct Counts {
    responses: u64,
    with_question: u64,
    with_ra: u64,
}

/// The features of every server, as they grow during one period.
pub struct Period {
    pub start: u64,
    counts: HashMap<SocketAddr, Counts>,
    clients: Connectivity<IpAddr>,
    names: Connectivity<FoldedName>,
}

impl Period {
    pub fn new(start: u64, settings: &Settings) -> Self {
        let clients = Connectivity::new(settings.counting);
        let names = Connectivity::new(settings.counting);
        Self {
            start,
            counts: HashMap::new(),
            clients,
            names,
        }
    }

    pub fn add(&mut self, response: &Message) {
        let counts = self.counts.entry(response.source).or_default();
        counts.responses += 1;
        counts.with_ra += u64::from(response.packet.recursion_available());
        self.clients
            .insert(response.source, response.destination.ip());
        if let Some(question) = response.packet.question() {
            counts.with_question += 1;
            self.names.insert(response.source, folded(question.name));
        }
    }

    /// Whether chance could carry an estimate across half of its threshold.
    pub fn is_crowded(&self, thresholds: Features) -> bool {
        [
            (self.clients.noise(), thresholds.src_con),
            (self.names.noise(), thresholds.dom_con),
        ]
        .into_iter()
        .any(|(noise, threshold)| threshold > 1 && noise > threshold as f64 / 2.0)
    }

    /// Hands over the activity of each server that passes or `is_wanted`, and forgets all.
    pub fn close(
        &mut self,
        settings: &Settings,
        is_wanted: impl Fn(SocketAddr) -> bool,
    ) -> Vec<(SocketAddr, Activity)> {
        let least = settings.thresholds;
        let judge = |(server, counts): (SocketAddr, Counts)| {
            let offers_recursion = settings.ignores_flags || counts.with_ra * 2 > counts.responses;
            let is_candidate = offers_recursion && counts.responses >= least.src_count;
            // An estimate reads thousands of bits, and most servers need none.
            let features = (is_candidate || is_wanted(server)).then(|| Features {
                src_con: self.clients.count(server, counts.responses),
                dom_con: self.names.count(server, counts.with_question),
                src_count: counts.responses,
            })?;
            let passes = is_candidate
                && features.src_con >= least.src_con
                && features.dom_con >= least.dom_con;
            (passes || is_wanted(server)).then_some((
                server,
                Activity {
                    start: self.start,
                    features,
                    passes,
                },
            ))
        };
        let activities = std::mem::take(&mut self.counts)
            .into_iter()
            .filter_map(judge)
            .collect();
        self.clients.clear();
        self.names.clear();
        activities
    }
}
