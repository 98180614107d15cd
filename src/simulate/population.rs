//! The hosts of the demo's network.

use std::net::{Ipv4Addr, SocketAddr};

use super::profile::Quirk::{self, *};
use crate::input::Resolver;
use crate::input::holders::{Holder, HolderTable};
use crate::input::list::Entry;

pub const NETWORK: &str = "127.53.0.0/16";

/// One simulated host: where it is, and how it behaves.
#[derive(Clone, Debug)]
pub struct HostSpec {
    pub address: Ipv4Addr,
    /// Where it forwards to, if it does not resolve for itself.
    pub upstream: Option<Ipv4Addr>,
    pub quirks: &'static [Quirk],
    pub version: Option<&'static str>,
    /// What it was like before some week.
    pub earlier: Option<(usize, &'static [Quirk])>,
}

/// How many weeks of history the demo makes.
pub const WEEKS: usize = 6;
/// Each has one block of addresses: its name, its kind of network and its country.
const ISPS: [(&str, &str, &str); 6] = [
    ("Example Telecom", "residential", "US"),
    ("Beispiel Netz", "residential", "DE"),
    ("Exemple Mobile", "wireless", "FR"),
    ("Ejemplo Empresas", "business", "ES"),
    ("Voorbeeld Hosting", "hosting", "NL"),
    ("Exemplo Fibra", "residential", "BR"),
];
/// The size of an ISP's block, in /24s.
const BLOCK: usize = 40;
/// The first of the AS numbers that are set aside for documentation.
const FIRST_ASN: u32 = 64_496;

impl HostSpec {
    pub fn quirks_in(&self, week: usize) -> &'static [Quirk] {
        self.earlier
            .filter(|&(until, _)| week < until)
            .map_or(self.quirks, |(_, quirks)| quirks)
    }
}

pub fn holders() -> HolderTable {
    let ranges = (0..)
        .zip(ISPS)
        .map(|(index, (name, _, country)): (u32, _)| {
            let first = (index as usize * BLOCK) as u8;
            let holder = Holder {
                asn: Some(FIRST_ASN + index),
                organisation: Some(name.into()),
                country: Some(country.into()),
            };
            (
                Ipv4Addr::new(127, 53, first, 0).into(),
                Ipv4Addr::new(127, 53, first + (BLOCK - 1) as u8, 255).into(),
                holder,
            )
        });
    HolderTable::from_ranges(ranges.collect())
}

/// The ISPs' own resolvers, as a regulator's list would have them, weighted by their users.
pub fn isp_list(specs: &[HostSpec], port: u16) -> Vec<Entry> {
    let mut random = fastrand::Rng::with_seed(2013);
    let is_plain = |quirk: &Quirk| {
        matches!(
            quirk,
            PassesSignatures | StripsSignatures | Permissive | Truncates
        )
    };
    let listed = specs
        .iter()
        .filter(|spec| spec.upstream.is_none() && spec.quirks.iter().all(is_plain));
    let entries = listed.map(|spec| {
        let (isp, network, _) = ISPS[usize::from(spec.address.octets()[2]) / BLOCK];
        let entry = Entry::from(Resolver::from(SocketAddr::from((spec.address, port))));
        Entry {
            isp: Some(isp.into()),
            network: Some(network.into()),
            weight: Some(f64::from(1000 << random.u32(..7))),
            ..entry
        }
    });
    entries.collect()
}

/// How many hosts there are of a kind, whether they forward, their quirks and their version.
type Kind = (usize, bool, &'static [Quirk], Option<&'static str>);

/// The first hosts, one for each ISP, are the upstreams of its forwarders.
const KINDS: &[Kind] = &[
    (4, false, &[], Some("unbound 1.17.1")),
    (2, false, &[ServesOnlyItsNetwork, NoTcp], None),
    (22, false, &[], None),
    (30, false, &[Truncates], Some("9.18.24")),
    (2, false, &[LosesLargeReplies], None),
    (4, false, &[NoTcp], Some("unbound 1.13.1")),
    (3, false, &[NoTcp, Truncates], None),
    (5, false, &[Permissive], Some("unbound 1.17.1")),
    (3, false, &[ForgetsAdOnDs], None),
    (3, false, &[LosesDname], None),
    (2, false, &[LosesNsec3], Some("9.5.1")),
    (2, false, &[LosesNewTypes], None),
    (16, false, &[PassesSignatures], Some("9.11.4")),
    (
        2,
        false,
        &[PassesSignatures, LosesDname, LosesNsec3],
        Some("9.3.6"),
    ),
    (
        12,
        false,
        &[StripsSignatures],
        Some("PowerDNS Recursor 4.1.11"),
    ),
    (2, false, &[FallsSilent], None),
    (1, false, &[ClaimsAdOnErrors], None),
    (3, false, &[KnowsOnlyOrg], None),
    (3, false, &[RepliesFromOtherPort, NoTcp], None),
    (24, true, &[], None),
    (
        44,
        true,
        &[PassesSignatures, Truncates],
        Some("dnsmasq-2.90"),
    ),
    (
        14,
        true,
        &[PassesSignatures, Truncates, NoTcp],
        Some("dnsmasq-2.45"),
    ),
    (18, true, &[StripsSignatures, NoTcp], None),
    (
        3,
        true,
        &[PassesSignatures, RepliesThrice],
        Some("dnsmasq-2.78"),
    ),
    (8, true, &[RepliesFromOtherPort, NoTcp], None),
    (14, true, &[RepliesFromOtherAddress, NoTcp], None),
    (9, true, &[NeverReplies, NoTcp], None),
    (24, false, &[Refuses, NoTcp], None),
    (4, false, &[Advertises, NoTcp], None),
    (3, false, &[CutsReplies, NoTcp], None),
    (
        9,
        false,
        &[ValidatesOnRequest, Truncates],
        Some("PowerDNS Recursor 4.8.8"),
    ),
    (4, false, &[OutdatedRootKey], Some("unbound 1.6.0")),
    (7, false, &[AcceptsUnsigned], None),
];

/// The same hosts every time, clustered as real ones are.
pub fn population() -> Vec<HostSpec> {
    let mut random = fastrand::Rng::with_seed(2013);
    let mut specs: Vec<HostSpec> = Vec::new();
    for &(count, forwards, quirks, version) in KINDS {
        for _ in 0..count {
            // Low numbers are likelier, so that some networks and upstreams are much busier than
            // others.
            let mut skewed = |limit: usize| random.usize(..limit).min(random.usize(..limit));
            let block = if specs.len() < ISPS.len() {
                specs.len()
            } else {
                skewed(ISPS.len())
            };
            let subnet = skewed(24);
            let free = |address: &Ipv4Addr| specs.iter().all(|spec| spec.address != *address);
            let candidates = std::iter::repeat_with(|| {
                Ipv4Addr::new(127, 53, (block * BLOCK + subnet) as u8, random.u8(1..255))
            });
            let Some(address) = candidates.take(1000).find(free) else {
                continue;
            };
            let upstream = forwards.then(|| specs[block].address);
            // Half of the validators began to validate during the demo's weeks, and the permissive
            // ones gave up.
            let earlier = match quirks {
                [] | [Truncates] if !forwards && random.bool() => Some(&[PassesSignatures][..]),
                [Permissive] => Some(&[][..]),
                _ => None,
            };
            let earlier = earlier.map(|quirks| (random.usize(1..WEEKS), quirks));
            specs.push(HostSpec {
                address,
                upstream,
                quirks,
                version,
                earlier,
            });
        }
    }
    specs.extend(closed_resolvers());
    specs
}

/// One customer of an ISP, alone in a /24.
pub struct Customer {
    pub address: Ipv4Addr,
    pub resolver: Ipv4Addr,
    /// Its name, if it is a vantage point too.
    pub vantage: Option<String>,
}

fn closed_resolver_of(isp: usize) -> Ipv4Addr {
    Ipv4Addr::new(127, 53, (isp * BLOCK + BLOCK - 1) as u8, 53)
}

/// Each ISP has one, which no survey finds. Two began to validate, and one gave up.
fn closed_resolvers() -> impl Iterator<Item = HostSpec> {
    const VALIDATES: &[Quirk] = &[ServesOnlyItsNetwork];
    const DOES_NOT: &[Quirk] = &[ServesOnlyItsNetwork, PassesSignatures];
    let kinds: [(&[Quirk], _); ISPS.len()] = [
        (VALIDATES, Some((2, DOES_NOT))),
        (VALIDATES, None),
        (DOES_NOT, Some((4, VALIDATES))),
        (&[ServesOnlyItsNetwork, ValidatesOnRequest], None),
        (VALIDATES, None),
        (VALIDATES, Some((3, DOES_NOT))),
    ];
    (0..).zip(kinds).map(|(isp, (quirks, earlier))| HostSpec {
        address: closed_resolver_of(isp),
        upstream: None,
        quirks,
        version: None,
        earlier,
    })
}

/// Most use their ISP's resolver, and the others that of the hosting company.
pub fn customers() -> impl Iterator<Item = Customer> {
    const COUNTS: [usize; ISPS.len()] = [36, 30, 24, 16, 4, 20];
    const HOSTING: usize = 4;
    (0..).zip(COUNTS).flat_map(|(isp, count)| {
        (0..count).map(move |number| Customer {
            address: Ipv4Addr::new(127, 53, (isp * BLOCK + number) as u8, 255),
            resolver: closed_resolver_of(if number % (4 + isp) == 3 {
                HOSTING
            } else {
                isp
            }),
            vantage: (number < 2).then(|| format!("{}-{}", ISPS[isp].2.to_lowercase(), number + 1)),
        })
    })
}
