//! The resolver programs that can be told apart.

use std::net::IpAddr;

/// Where systemd-resolved has its stubs.
const LOCAL_STUBS: [[u8; 4]; 2] = [[127, 0, 0, 53], [127, 0, 0, 54]];

/// A program for which there is advice.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Program {
    Unbound,
    Bind,
    KnotResolver,
    PowerdnsRecursor,
    Dnsmasq,
    SystemdResolved,
    Dnsdist,
    Coredns,
    DnscryptProxy,
}

impl Program {
    /// For each configuration syntax of the program, its key in advice/remedies.toml and the name
    /// to print.
    pub fn syntaxes(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Unbound => &[("unbound", "Unbound")],
            Self::Bind => &[("bind", "BIND")],
            Self::KnotResolver => &[
                ("knot-resolver", "Knot Resolver 5"),
                ("knot-resolver-6", "Knot Resolver 6 (YAML)"),
            ],
            Self::PowerdnsRecursor => &[
                ("powerdns-recursor", "PowerDNS Recursor 4"),
                ("powerdns-recursor-5", "PowerDNS Recursor 5 (YAML)"),
            ],
            Self::Dnsmasq => &[("dnsmasq", "dnsmasq")],
            Self::SystemdResolved => &[("systemd-resolved", "systemd-resolved")],
            Self::Dnsdist => &[("dnsdist", "dnsdist")],
            Self::Coredns => &[("coredns", "CoreDNS")],
            Self::DnscryptProxy => &[("dnscrypt-proxy", "dnscrypt-proxy")],
        }
    }

    /// The program that a `version.bind` string claims to be.
    pub fn in_version(version: &str) -> Option<Self> {
        let known = [
            ("dnsmasq", Self::Dnsmasq),
            ("unbound", Self::Unbound),
            ("PowerDNS Recursor", Self::PowerdnsRecursor),
            ("Knot Resolver", Self::KnotResolver),
            ("BIND ", Self::Bind),
            // BIND gives its bare number.
            ("9.", Self::Bind),
            ("dnsdist", Self::Dnsdist),
        ];
        let found = known.into_iter().find(|(prefix, _)| {
            let start = version.get(..prefix.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(prefix))
        });
        found.map(|(_, program)| program)
    }

    pub fn is_local_stub(address: IpAddr) -> bool {
        LOCAL_STUBS.map(IpAddr::from).contains(&address)
    }
}
