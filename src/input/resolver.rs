//! A resolver as the user names it.

use std::fmt;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};

use super::address::{read_ip, split_port, split_tls_name};
use super::warnings::FileWarnings;
use crate::dns::{Endpoint, PORT, Protocol};
use crate::text::quoted;

const RESOLV_CONF: &str = "/etc/resolv.conf";
const HTTPS_PATH: &str = "/dns-query";

/// An address or a host name, with its port and any encryption.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Resolver {
    host: Host,
    port: u16,
    /// Boxed, because few of the millions in a survey or a list have one.
    encryption: Option<Box<Encryption>>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Encryption {
    protocol: Protocol,
    /// `None` without HTTP.
    https_path: Option<Box<str>>,
    /// What the certificate must be for, if not the host.
    tls_name: Option<Box<str>>,
    /// The resolver that advertised it.
    advertiser: Option<IpAddr>,
}

/// A version of IP.
#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum Family {
    IPv4,
    IPv6,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(_) => Self::IPv4,
            IpAddr::V6(_) => Self::IPv6,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Host {
    /// With the interface of a link-local address.
    Address(IpAddr, Option<Box<str>>),
    Name(Box<str>),
}

impl Resolver {
    pub fn ip(&self) -> Option<IpAddr> {
        match self.host {
            Host::Address(address, _) => Some(address),
            Host::Name(_) => None,
        }
    }

    pub fn host_name(&self) -> Option<&str> {
        match &self.host {
            Host::Address(..) => None,
            Host::Name(name) => Some(name),
        }
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// The protocol that it is first asked by.
    pub fn protocol(&self) -> Protocol {
        self.encryption
            .as_ref()
            .map_or(Protocol::Udp, |it| it.protocol)
    }

    /// This encrypted resolver as one that another has advertised (RFC 9462, section 4).
    pub fn advertised_by(mut self, advertiser: IpAddr) -> Self {
        if let Some(encryption) = &mut self.encryption {
            encryption.advertiser = Some(advertiser);
        }
        self
    }

    pub fn is_encrypted(&self) -> bool {
        self.encryption.is_some()
    }

    /// Whether it would be asked without TLS on the port for TLS.
    pub fn lacks_tls(&self) -> bool {
        self.port == Protocol::Tls.usual_port() && !self.is_encrypted()
    }

    /// How to reach it at an address from [`Self::locate`], if it is encrypted. `tls_name` is for
    /// one that has none of its own.
    pub fn endpoint(&self, address: SocketAddr, tls_name: Option<&str>) -> Option<Endpoint> {
        let encryption = self.encryption.as_deref()?;
        let host = match (encryption.tls_name.as_deref().or(tls_name), self.ip()) {
            (Some(name), _) => Host::Name(name.into()),
            // An interface means nothing to the server.
            (None, Some(address)) => Host::Address(address, None),
            (None, None) => self.host.clone(),
        };
        let url = encryption.https_path.clone().map(|path| Self {
            host: host.clone(),
            port: self.port,
            encryption: Some(Box::new(Encryption::new(Protocol::Https, Some(&path)))),
        });
        Some(Endpoint {
            address,
            protocol: encryption.protocol,
            host: host.to_string(),
            advertiser: encryption.advertiser,
            url: url.map(|url| url.to_string()),
        })
    }

    /// Where it may be asked: at least one address, and those of IPv4 first.
    pub async fn locate(&self) -> Result<Vec<SocketAddr>> {
        match &self.host {
            Host::Address(IpAddr::V6(address), Some(interface)) => {
                let index = crate::host::interface_index(interface);
                let index = index
                    .with_context(|| format!("this host has no interface {}", quoted(interface)))?;
                Ok(vec![
                    SocketAddrV6::new(*address, self.port, 0, index).into(),
                ])
            }
            Host::Address(address, _) => Ok(vec![SocketAddr::new(*address, self.port)]),
            Host::Name(name) => {
                let found = tokio::net::lookup_host((&**name, self.port)).await;
                let mut found = Vec::from_iter(found.context("cannot find its address")?);
                found.retain(|address| is_unicast(address.ip()));
                found.sort_by_key(SocketAddr::is_ipv6);
                ensure!(!found.is_empty(), "it has no address");
                Ok(found)
            }
        }
    }

    /// A port in the text counts first, and then the one `given` beside it. `plain_port` is the
    /// usual one without encryption.
    pub fn parse_with_port(text: &str, plain_port: u16, given: Option<u16>) -> Result<Self> {
        // As dig has it.
        let text = text.trim().strip_prefix('@').unwrap_or(text.trim());
        let (text, tls_name) = split_tls_name(text);
        let (server, mut encryption) = split_url(text)?;
        if let Some(name) = tls_name {
            ensure!(
                encryption.is_some() || server == text,
                "a resolver without encryption has no certificate's name"
            );
            encryption
                .get_or_insert(Encryption::new(Protocol::Tls, None))
                .tls_name = Some(parse_host_name(name)?.into());
        }
        let (host, port) = split_port(server)?;
        let usual = encryption
            .as_ref()
            .map_or(plain_port, |it| it.protocol.usual_port());
        Ok(Self {
            host: Host::parse(host, server)?,
            port: port.or(given).unwrap_or(usual),
            encryption: encryption.map(Box::new),
        })
    }
}

impl Host {
    /// `whole` is what errors show.
    fn parse(text: &str, whole: &str) -> Result<Self> {
        let (bare, interface) = text
            .split_once('%')
            .map_or((text, None), |(bare, interface)| (bare, Some(interface)));
        let Some(address) = read_ip(bare) else {
            let name = parse_host_name(text)
                .ok()
                .map(|name| Self::Name(name.into()));
            return name
                .with_context(|| format!("{} is not an IP address or a host name", quoted(whole)));
        };
        ensure!(
            is_unicast(address),
            "{} is not the address of one host",
            quoted(whole)
        );
        let is_interface = |name: &str| address.is_ipv6() && is_made_of(name, "-_.");
        ensure!(
            interface.is_none_or(is_interface),
            "{} does not name an interface of an IPv6 address",
            quoted(whole)
        );
        Ok(Self::Address(address, interface.map(Box::from)))
    }
}

impl FromStr for Resolver {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse_with_port(text, PORT, None)
    }
}

impl From<SocketAddr> for Resolver {
    fn from(address: SocketAddr) -> Self {
        Self {
            host: Host::Address(address.ip(), None),
            port: address.port(),
            encryption: None,
        }
    }
}

/// With its port only if that is not the usual one.
impl fmt::Display for Resolver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = self.host.to_string();
        let encryption = self.encryption.as_deref();
        let port = if self.port == self.protocol().usual_port() {
            String::new()
        } else {
            format!(":{}", self.port)
        };
        let needs_brackets = host.contains(':') && (encryption.is_some() || !port.is_empty());
        let host = if needs_brackets {
            format!("[{host}]")
        } else {
            host
        };
        let Some(encryption) = encryption else {
            return write!(formatter, "{host}{port}");
        };
        let path = encryption.https_path.as_deref().unwrap_or("");
        write!(formatter, "{}://{host}{port}{path}", encryption.protocol)?;
        let tls_name = encryption.tls_name.as_ref();
        tls_name.map_or(Ok(()), |name| write!(formatter, "#{name}"))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address, Some(interface)) => write!(formatter, "{address}%{interface}"),
            Self::Address(address, None) => write!(formatter, "{address}"),
            Self::Name(name) => formatter.write_str(name),
        }
    }
}

impl Encryption {
    fn new(protocol: Protocol, https_path: Option<&str>) -> Self {
        Self {
            protocol,
            https_path: https_path.map(Box::from),
            tls_name: None,
            advertiser: None,
        }
    }
}

/// The host with its port, and what the rest of a URL says. No error repeats a URL, which may hold
/// a password.
fn split_url(text: &str) -> Result<(&str, Option<Encryption>)> {
    let Some((scheme, rest)) = text.split_once("://") else {
        return Ok((text, None));
    };
    // Providers publish their URLs as templates (RFC 8484).
    let rest = rest.strip_suffix("{?dns}").unwrap_or(rest);
    let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let scheme = scheme.to_ascii_lowercase();
    let protocol = match &*scheme {
        "dns" => Protocol::Udp,
        "tcp" => bail!("the tests use both UDP and TCP, so give the address without tcp://"),
        "sdns" => bail!("a DNS stamp is not read; give the resolver's address or URL"),
        other => (other.parse().ok())
            .context("a resolver's URL starts with udp://, tls://, https://, quic:// or h3://")?,
    };
    let https_path = match (protocol.is_http(), path) {
        (true, "") => Some(HTTPS_PATH),
        (true, _) => Some(path),
        (false, "" | "/") => None,
        (false, _) => bail!("a {scheme}:// resolver has no path"),
    };
    let encryption = (protocol.is_encrypted()).then(|| Encryption::new(protocol, https_path));
    let is_port = |after: &str| after.parse::<u16>().is_ok();
    ensure!(
        host.split_once('@').is_none_or(|(_, after)| is_port(after)),
        "a resolver's URL cannot have a user or a password"
    );
    ensure!(
        path.is_empty()
            || (is_made_of(path, "/?%-._~!$&'()*+,;=:@") && path.parse::<http::Uri>().is_ok()),
        "the path of a resolver's URL is too long, or has a character that needs %-encoding"
    );
    Ok((host, encryption))
}

fn is_unicast(address: IpAddr) -> bool {
    !address.is_unspecified() && !address.is_multicast() && address != std::net::Ipv4Addr::BROADCAST
}

fn is_made_of(text: &str, punctuation: &str) -> bool {
    !text.is_empty()
        && text
            .chars()
            .all(|character| character.is_ascii_alphanumeric() || punctuation.contains(character))
}

/// A last label that starts with a digit is a mistyped address, which the system would read as it
/// likes.
pub fn parse_host_name(text: &str) -> Result<String> {
    let name = text.strip_suffix('.').unwrap_or(text);
    let is_label =
        |label: &str| label.len() < 64 && !label.starts_with('-') && is_made_of(label, "-_");
    let last_is_a_word = name
        .rsplit('.')
        .next()
        .is_some_and(|last| last.starts_with(|first: char| first.is_ascii_alphabetic()));
    ensure!(
        name.len() < 254 && name.split('.').all(is_label) && last_is_a_word,
        "{} is not a host name",
        quoted(text)
    );
    Ok(name.to_ascii_lowercase())
}

/// The resolvers that this host is set up to use.
pub fn of_system() -> Result<Vec<Resolver>> {
    let text = super::text::read(Path::new(RESOLV_CONF))?;
    let mut warnings = FileWarnings::new(Path::new(RESOLV_CONF));
    let mut resolvers: Vec<Resolver> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let Some(word) = name_server_in(line) else {
            continue;
        };
        match word
            .parse()
            .ok()
            .filter(|one: &Resolver| one.ip().is_some())
        {
            Some(resolver) if resolvers.contains(&resolver) => {}
            Some(resolver) => resolvers.push(resolver),
            None => warnings.line(
                number,
                format_args!(
                    "{} is not a resolver's address, and is left out",
                    quoted(word)
                ),
            ),
        }
    }
    warnings.finish();
    if resolvers.len() > 3 {
        warnings
            .file("it names more than three resolvers, and most programs use only the first three");
    }
    ensure!(!resolvers.is_empty(), "{RESOLV_CONF} names no resolver");
    Ok(resolvers)
}

/// What stands for the address on a `nameserver` line of resolv.conf.
pub(super) fn name_server_in(line: &str) -> Option<&str> {
    let mut words = line.split_whitespace();
    let is_such = words.next()?.eq_ignore_ascii_case("nameserver");
    let word = is_such.then(|| words.next().unwrap_or(""))?;
    word.split(';').next()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_has_one_way_of_being_shown() {
        for (text, shown) in [
            ("192.000.002.010:53", "192.0.2.10"),
            ("192.0.2.1#5353", "192.0.2.1:5353"),
            ("2001:DB8::1", "2001:db8::1"),
            ("2001:db8::1#5353", "[2001:db8::1]:5353"),
            ("[2001:db8::1]", "2001:db8::1"),
            ("[fe80::1%lo]:54", "[fe80::1%lo]:54"),
            ("::ffff:192.0.2.1", "192.0.2.1"),
            ("NS1.example.net.:54", "ns1.example.net:54"),
            ("TLS://DNS.example.net:853/", "tls://dns.example.net"),
            ("@192.0.2.1", "192.0.2.1"),
            ("udp://192.0.2.1:54/", "192.0.2.1:54"),
            ("192.0.2.1@5353", "192.0.2.1:5353"),
            ("2001:db8::1@5353", "[2001:db8::1]:5353"),
            (
                "192.0.2.1#DNS.example.net.",
                "tls://192.0.2.1#dns.example.net",
            ),
            ("192.0.2.1@8853#a.example", "tls://192.0.2.1:8853#a.example"),
            ("tls://[::1]:853#a.example", "tls://[::1]#a.example"),
            (
                "https://192.0.2.1/q#a.example",
                "https://192.0.2.1/q#a.example",
            ),
            (
                "QUIC://192.0.2.1:853#a.example",
                "quic://192.0.2.1#a.example",
            ),
            ("h3://a.example:443", "h3://a.example/dns-query"),
            ("tls://192.0.2.1:53", "tls://192.0.2.1:53"),
            ("tls://2001:db8::1", "tls://[2001:db8::1]"),
            ("https://192.0.2.1:443", "https://192.0.2.1/dns-query"),
            (
                "https://[2001:db8::1]:8443/Q{?dns}",
                "https://[2001:db8::1]:8443/Q",
            ),
        ] {
            assert_eq!(text.parse::<Resolver>().unwrap().to_string(), shown);
            assert_eq!(text.parse::<Resolver>().unwrap(), shown.parse().unwrap());
        }
    }

    #[test]
    fn mistyped_addresses_are_not_taken_for_host_names() {
        for text in [
            "",
            "192.0.2",
            "192.0.2.256",
            "0x7f000001",
            "192.0.2.1:0",
            "192.0.2.1:x",
            "[::1",
            "[::1]53",
            "a b",
            "0.0.0.0",
            "224.0.0.1",
            "192.0.2.0/24",
            "192.0.2.1%lo",
            "tls://",
            "tls://192.0.2.1/dns-query",
            "quic://192.0.2.1/dns-query",
            "http://192.0.2.1",
            "udp://192.0.2.1#a.example",
            "192.0.2.1#a b.example",
            "https://user:secret@192.0.2.1",
            "https://192.0.2.1/a b",
        ] {
            assert!(text.parse::<Resolver>().is_err(), "{text}");
        }
    }
}
