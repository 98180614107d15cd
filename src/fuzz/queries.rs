//! The input is a query to the authoritative server.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::LazyLock;

use crate::dns::{self, Packet};
use crate::serve::answer::Authority;
use crate::serve::transport::Transport;
use crate::zone::{Directory, Settings, Tree};

const SIGNED_AT: i64 = 1_800_000_000;

static AUTHORITY: LazyLock<Authority> =
    LazyLock::new(|| authority().expect("cannot make the zone"));

fn authority() -> anyhow::Result<Authority> {
    let zone = dns::parse_name(super::support::ZONE)?;
    let settings = Settings::new(&zone, vec![Ipv4Addr::LOCALHOST.into()], None);
    Authority::new(
        &zone,
        Tree::sign(&Directory::in_memory(settings)?, SIGNED_AT)?,
    )
}

pub fn run(bytes: &[u8]) {
    // One client would soon be over its rate limit, and get only truncated answers.
    let client = SocketAddr::from((Ipv4Addr::from(fastrand::u32(..)), 4000));
    let mut reply = Vec::new();
    for transport in [Transport::Udp, Transport::Tcp] {
        AUTHORITY.answer(bytes, client, transport, &mut reply);
        let Some(query) = Packet::new(bytes).filter(|query| !query.is_response()) else {
            assert!(reply.is_empty());
            continue;
        };
        let reply = Packet::new(&reply).expect("a query got no reply");
        assert!(reply.is_response() && reply.is_intact() && reply.id() == query.id());
        let udp_limit = query.opt().map_or(0, |opt| opt.class.into()).max(512);
        assert!(transport == Transport::Tcp || reply.size() <= udp_limit);
    }
}
