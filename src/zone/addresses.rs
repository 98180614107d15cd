//! The addresses that the good and the forged names have.
//!
//! Protection against DNS rebinding strips private and documentation addresses. So these are
//! addresses of AS112, the Internet's sink (RFC 7534, section 3.4).

use std::net::{Ipv4Addr, Ipv6Addr};

/// What an honest name has.
pub const TRUE: Ipv4Addr = Ipv4Addr::new(192, 175, 48, 1);
pub const TRUE6: Ipv6Addr = Ipv6Addr::new(0x2620, 0x4f, 0x8000, 0, 0, 0, 0, 1);
/// What a forger sends clients to.
pub const OTHER: Ipv4Addr = Ipv4Addr::new(192, 175, 48, 6);
pub const OTHER6: Ipv6Addr = Ipv6Addr::new(0x2620, 0x4f, 0x8000, 0, 0, 0, 0, 6);
/// What the server of release e29c521 gives the good name and the forged names alike, well signed.
pub const OF_OLDER_SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

/// The certificate authority that an honest CAA record names, and the one that a forger's does.
pub const TRUE_ISSUER: &str = "true.example";
pub const OTHER_ISSUER: &str = "other.example";
