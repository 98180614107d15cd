//! The secret by which a run knows the replies to its own probes.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use anyhow::{Result, anyhow};
use siphasher::sip::SipHasher13;

use crate::dns::probe::{address_probe, name_look};

/// Why a probe is sent. Each kind has an ID of its own, so that every reply says which it answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ProbeKind {
    #[default]
    Scan,
    Control,
    /// One of the probes of the second look, counted from 0.
    Look(u8),
}

impl ProbeKind {
    const ALL: [Self; 5] = [
        Self::Scan,
        Self::Control,
        Self::Look(0),
        Self::Look(1),
        Self::Look(2),
    ];

    /// The bits by which its ID differs from that of the scan's probe.
    fn mask(self) -> u16 {
        0x2b2b
            * match self {
                Self::Scan => 0,
                Self::Control => 1,
                Self::Look(look) => 2 + u16::from(look),
            }
    }
}

/// Random for each run, and not drawn from the seed, which users publish and use again.
#[derive(Clone, Copy)]
pub struct ProbeKey([u8; 16]);

impl ProbeKey {
    pub fn random() -> Result<Self> {
        let mut bytes = [0; 16];
        aws_lc_rs::rand::fill(&mut bytes)
            .map_err(|_| anyhow!("the system gives no random numbers"))?;
        Ok(Self(bytes))
    }

    /// The DNS ID of the probe for an address.
    pub fn id(&self, address: Ipv4Addr) -> u16 {
        SipHasher13::new_with_key(&self.0).hash(&address.octets()) as u16
    }

    /// Turns a copy of the probes' template into a probe for this address.
    pub fn write_probe(&self, probe: &mut [u8], address: Ipv4Addr, kind: ProbeKind) {
        address_probe(probe, address, self.id(address) ^ kind.mask());
        let look = match kind {
            ProbeKind::Look(look) => Some(look),
            ProbeKind::Scan | ProbeKind::Control => None,
        };
        name_look(probe, look);
    }

    /// The kind of probe for this address that has this ID, if any has.
    pub fn kind_of(&self, address: Ipv4Addr, id: u16) -> Option<ProbeKind> {
        let mask = self.id(address) ^ id;
        ProbeKind::ALL.into_iter().find(|kind| kind.mask() == mask)
    }
}

impl fmt::Display for ProbeKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl FromStr for ProbeKey {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u128::from_str_radix(text, 16).map(|number| Self(number.to_be_bytes()))
    }
}
