//! The names under `res`, whose answers are synthesized as they are asked for.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Mutex;

use anyhow::Result;

use super::transport::Transport;
use crate::dns::echo::{self, Echo};
use crate::dns::probe::{self, Probes};
use crate::dns::{Name, Packet, WireName};
use crate::sync::lock;

/// The memory holds two generations of this many tokens: about 5 MB, and seconds at any rate of
/// grading.
const GENERATION: usize = 100_000;
const CLIENT_SUBNET: u16 = 8;
const COOKIE: u16 = 10;

/// What a name under `res` asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Synthesized {
    Probe(Ipv4Addr),
    Clock,
    Echo(u64),
    /// A name with a token that leads to an echo, and has no records.
    Ancestor,
    Unlimited,
    Size(usize),
}

#[derive(Clone, Copy, Default)]
struct TokenHistory {
    shorter: bool,
    elsewhere: bool,
}

/// Reads the names under `res`, and remembers the tokens that it has seen in them.
pub struct Synthesizer {
    probes: Probes,
    parent: Name,
    /// The newer generation first.
    memory: Mutex<[HashMap<u64, TokenHistory>; 2]>,
}

impl Synthesizer {
    pub fn new(zone: &Name) -> Result<Self> {
        Ok(Self {
            probes: Probes::new(zone)?,
            parent: zone.prepend_label(probe::LABEL)?,
            memory: Mutex::default(),
        })
    }

    /// What a name stands for. Its token, if it has one, is remembered.
    pub fn classify(&self, name: WireName) -> Option<Synthesized> {
        if let Some(address) = self.probes.address_in(name) {
            return Some(Synthesized::Probe(address));
        }
        let Some(token) = name.labels().find_map(echo::token_in) else {
            let label = name.label_under(&self.parent)?;
            return echo::size_in(label).map(Synthesized::Size).or(label
                .eq_ignore_ascii_case(probe::CLOCK_LABEL.as_bytes())
                .then_some(Synthesized::Clock));
        };
        let is_inside = self.parent.zone_of(&name.to_name());
        let starts_with = |first: &str| {
            name.labels()
                .next()
                .is_some_and(|label| label.eq_ignore_ascii_case(first.as_bytes()))
        };
        if is_inside && starts_with(echo::UNLIMITED_LABEL) {
            return Some(Synthesized::Unlimited);
        }
        let is_whole = starts_with(echo::LABEL);
        if is_inside && is_whole {
            return Some(Synthesized::Echo(token));
        }
        let [newer, older] = &mut *lock(&self.memory);
        if newer.len() >= GENERATION {
            *older = std::mem::take(newer);
        }
        // Only the first name counts, since a validator may ask for shorter ones afterwards.
        let first = TokenHistory {
            shorter: !is_whole,
            elsewhere: false,
        };
        newer
            .entry(token)
            .or_insert_with(|| older.get(&token).copied().unwrap_or(first))
            .elsewhere |= !is_inside;
        is_inside.then_some(Synthesized::Ancestor)
    }

    pub fn echo(
        &self,
        token: u64,
        query: Packet,
        client: SocketAddr,
        transport: Transport,
    ) -> Echo {
        let memory = lock(&self.memory);
        let TokenHistory { shorter, elsewhere } = memory
            .iter()
            .find_map(|generation| generation.get(&token))
            .copied()
            .unwrap_or_default();
        Echo {
            address: client.ip(),
            port: (transport == Transport::Udp).then_some(client.port()),
            upper_case: query.question().is_some_and(|question| {
                question.name.labels().flatten().any(u8::is_ascii_uppercase)
            }),
            cookie: query.edns_option(COOKIE).is_some(),
            subnet: query
                .edns_option(CLIENT_SUBNET)
                .and_then(|option| option.get(2).copied()),
            shorter,
            elsewhere,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::{Query, RecordType};
    use crate::testing::name;

    #[test]
    fn the_memory_keeps_recent_tokens_and_is_bounded() {
        let synthesizer = Synthesizer::new(&name("z")).unwrap();
        let mut query = Query::new(name("t-0000000000000000.res.z"), RecordType::A).encode(0);
        let last = 2 * GENERATION as u64 + 5;
        for token in 0..=last {
            query[15..31].copy_from_slice(format!("{token:016x}").as_bytes());
            synthesizer.classify(Packet::new(&query).unwrap().question().unwrap().name);
        }
        let remembers = |token| {
            synthesizer
                .echo(
                    token,
                    Packet::new(&query).unwrap(),
                    ([127, 0, 0, 1], 1).into(),
                    Transport::Udp,
                )
                .shorter
        };
        assert_eq!(
            [0, last - GENERATION as u64, last, last + 1].map(remembers),
            [false, true, true, false]
        );
    }
}
