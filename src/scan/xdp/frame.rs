//! A probe with its Ethernet, IP and UDP headers.

use std::net::Ipv4Addr;
use std::sync::Arc;

use super::Path;
use crate::input::AddressSet;
use crate::scan::kernel::routes::Flow;
use crate::scan::state::Kinds;
use crate::scan::{Classifier, ProbeKey};

/// What all the threads' AF_XDP senders have in common.
pub struct Request {
    pub targets: AddressSet,
    pub flow: Flow,
    pub classifier: Arc<Classifier>,
    /// It gives way to sockets while the firewall needs to see the probes.
    pub heeds_firewall: bool,
}

const IP: usize = 14;
const UDP: usize = IP + 20;
const DNS: usize = UDP + 8;
const PROTOCOL_UDP: u8 = 17;

/// The template of a probe, to be addressed to each target.
pub struct Frame {
    bytes: Vec<u8>,
    key: ProbeKey,
    /// The kinds of the probes of the batch that is being sent.
    pub kinds: Kinds,
}

impl Frame {
    pub fn new(path: &Path, gateway_mac: [u8; 6], request: &Request) -> Self {
        let probe = request.classifier.probes.template();
        let length = |from: usize| ((DNS - from + probe.len()) as u16).to_be_bytes();
        let ethernet = [&gateway_mac[..], &path.source_mac, &[0x08, 0]].concat();
        // Version 4 with no options; don't fragment; 64 hops.
        let ip = [
            &[0x45, 0][..],
            &length(IP),
            &[0, 0, 0x40, 0, 64, PROTOCOL_UDP, 0, 0],
            &path.hop.source.octets(),
            &[0; 4],
        ]
        .concat();
        let udp = [
            request.flow.source_port.to_be_bytes(),
            request.flow.port.to_be_bytes(),
            length(UDP),
            [0; 2],
        ]
        .concat();
        Self {
            bytes: [&ethernet, &ip, &udp, probe].concat(),
            key: request.classifier.key,
            kinds: Kinds::default(),
        }
    }

    pub fn addressed(&mut self, address: Ipv4Addr) -> &[u8] {
        let bytes = &mut self.bytes;
        bytes[IP + 16..UDP].copy_from_slice(&address.octets());
        self.key
            .write_probe(&mut bytes[DNS..], address, self.kinds.of(address));
        bytes[IP + 10..IP + 12].fill(0);
        bytes[UDP + 6..DNS].fill(0);
        let ip_sum = checksum(&bytes[IP..UDP], 0);
        // UDP's sum covers the two addresses before its header, the protocol and the length. Zero
        // means "none".
        let udp_sum = checksum(
            &bytes[IP + 12..],
            u32::from(PROTOCOL_UDP) + (bytes.len() - UDP) as u32,
        );
        bytes[IP + 10..IP + 12].copy_from_slice(&ip_sum.to_be_bytes());
        bytes[UDP + 6..DNS]
            .copy_from_slice(&if udp_sum == 0 { u16::MAX } else { udp_sum }.to_be_bytes());
        bytes
    }

    /// Logs the probe for an address as sent.
    pub fn trace(&mut self, address: Ipv4Addr) {
        let bytes = self.addressed(address);
        let port = u16::from_be_bytes([bytes[UDP + 2], bytes[UDP + 3]]);
        crate::dns::trace::sent((address, port).into(), "xdp", &bytes[DNS..]);
    }
}

fn checksum(bytes: &[u8], start: u32) -> u16 {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let words = pairs
        .iter()
        .map(|&pair| u32::from(u16::from_be_bytes(pair)))
        .sum::<u32>();
    let sum = start + words + odd.first().map_or(0, |&byte| u32::from(byte) << 8);
    let folded = (sum & 0xffff) + (sum >> 16);
    !(((folded & 0xffff) + (folded >> 16)) as u16)
}
