//! Indirect resolvers: a host gets a CNAME from one server, and soon asks another for its target.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use super::folded_name::{FoldedName, folded};
use crate::capture::Message;
use crate::dns::{RecordType, Section};

/// A generation ends early at this size, so that a flood of CNAMEs takes bounded memory.
const GENERATION: usize = 250_000;

struct Redirect {
    server: SocketAddr,
    time: u64,
}

/// The CNAME targets that hosts were given lately.
pub struct Redirects {
    window: u64,
    /// By who got the CNAME, and its target. The newer generation is first.
    recent: [HashMap<(IpAddr, FoldedName), Redirect>; 2],
    generation_start: u64,
}

impl Redirects {
    /// The window is in microseconds.
    pub fn new(window: u64) -> Self {
        Self {
            window,
            recent: Default::default(),
            generation_start: 0,
        }
    }

    pub fn remember(&mut self, response: &Message) {
        let answers = response
            .packet
            .records()
            .take_while(|record| record.section == Section::Answer);
        for target in answers
            .filter(|record| record.record_type == RecordType::CNAME)
            .flat_map(|cname| cname.target())
        {
            if response.time.abs_diff(self.generation_start) > self.window
                || self.recent[0].len() >= GENERATION
            {
                self.recent[1] = std::mem::take(&mut self.recent[0]);
                self.generation_start = response.time;
            }
            let redirect = Redirect {
                server: response.source,
                time: response.time,
            };
            self.recent[0].insert((response.destination.ip(), folded(target)), redirect);
        }
    }

    /// The other server, if this query follows a CNAME that it gave.
    pub fn followed_by(&self, query: &Message) -> Option<SocketAddr> {
        let key = (query.source.ip(), folded(query.packet.question()?.name));
        let redirect = self
            .recent
            .iter()
            .find_map(|generation| generation.get(&key))?;
        let is_soon = query
            .time
            .checked_sub(redirect.time)
            .is_some_and(|delay| delay <= self.window);
        (is_soon && redirect.server.ip() != query.destination.ip()).then_some(redirect.server)
    }
}
