//! The ways in which DNS messages travel.

/// Each is shown as the scheme of its URLs. Stored evidence has the numbers, so they must not change.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::FromRepr,
)]
#[strum(serialize_all = "lowercase")]
#[repr(u8)]
pub enum Protocol {
    Udp,
    Tcp,
    /// RFC 7858.
    Tls,
    /// RFC 8484, over HTTP/2 or HTTP/1.1.
    Https,
    /// RFC 9250.
    Quic,
    /// RFC 8484, over HTTP/3.
    H3,
}

impl Protocol {
    pub fn is_encrypted(self) -> bool {
        !matches!(self, Self::Udp | Self::Tcp)
    }

    pub fn is_http(self) -> bool {
        matches!(self, Self::Https | Self::H3)
    }

    pub fn usual_port(self) -> u16 {
        match self {
            Self::Udp | Self::Tcp => 53,
            Self::Tls | Self::Quic => 853,
            Self::Https | Self::H3 => 443,
        }
    }

    /// The protocol's names in a TLS handshake and in an SVCB record (RFC 9461, section 4.1).
    pub fn alpn_names(self) -> &'static [&'static str] {
        match self {
            Self::Udp | Self::Tcp => &[],
            Self::Tls => &["dot"],
            Self::Https => &["h2", "http/1.1"],
            Self::Quic => &["doq"],
            Self::H3 => &["h3"],
        }
    }
}
