//! One result of a measurement, as Atlas writes it.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::net::{IpAddr, SocketAddr};

use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor, value};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::dns::{self, Outcome, Packet, Query};
use crate::grade::recorded::Asked;
use crate::input::{Resolver, parse_ip};

const CLASS_IN: u16 = 1;

/// Text that is copied only if it has escapes.
#[derive(Deserialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// A probe's exchange with one server, or under `resultset` with each of its resolvers. An element
/// of that has the same keys, less those about the probe.
#[derive(Deserialize)]
pub struct AtlasResult<'a> {
    pub prb_id: Option<u32>,
    pub msm_id: Option<u64>,
    pub timestamp: Option<u32>,
    #[serde(borrow)]
    pub r#type: Option<Text<'a>>,
    /// The probe's public address.
    from: Option<Text<'a>>,
    resultset: Option<Vec<AtlasResult<'a>>>,
    dst_addr: Option<Text<'a>>,
    dst_port: Option<Value>,
    proto: Option<Text<'a>>,
    /// Which of the probe's own resolvers it is.
    subid: Option<IgnoredAny>,
    qbuf: Option<Text<'a>>,
    #[serde(default, deserialize_with = "unless_array")]
    result: Option<Reply<'a>>,
    error: Option<Value>,
}

#[derive(Deserialize)]
struct Reply<'a> {
    #[serde(borrow)]
    abuf: Option<Text<'a>>,
    qbuf: Option<Text<'a>>,
}

/// One query of a probe, and what came of it.
pub struct Exchange {
    pub resolver: Resolver,
    /// The measurement named a public resolver, which need not be the probe's.
    pub is_targeted: bool,
    pub over_tcp: bool,
    /// Not known if neither the query nor a question in the reply was recorded.
    pub asked: Option<Asked>,
    pub outcome: Outcome,
}

/// Why an exchange is of no use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub enum Unused {
    #[strum(to_string = "about other names")]
    OtherName,
    #[strum(to_string = "asked in another way than the tests do")]
    OtherFlags,
    #[strum(to_string = "failed on the probe")]
    ProbeError,
    #[strum(to_string = "not made, since probes use no TCP to a private address")]
    NoTcpAllowed,
    #[strum(to_string = "without a readable abuf")]
    NoReply,
    #[strum(to_string = "not DNS")]
    NotDns,
}

impl AtlasResult<'_> {
    pub fn probe_address(&self) -> Option<IpAddr> {
        parse_ip(&self.from.as_ref()?.0).ok()
    }

    pub fn exchanges(&self) -> Vec<Result<Exchange, Unused>> {
        match &self.resultset {
            _ if self.r#type.as_ref().is_some_and(|kind| kind.0 != "dns") => {
                vec![Err(Unused::NotDns)]
            }
            Some(each) => each.iter().map(|one| one.exchange(self, true)).collect(),
            None => vec![self.exchange(self, self.subid.is_some())],
        }
    }

    fn exchange(&self, whole: &Self, is_probes_own: bool) -> Result<Exchange, Unused> {
        let protocol = self.proto.as_ref().or(whole.proto.as_ref());
        let over_tcp = protocol.is_some_and(|protocol| protocol.0.eq_ignore_ascii_case("tcp"));
        let outcome = self.outcome()?;
        let address = self.server().ok_or(Unused::ProbeError)?;
        let qbuf = self.result.as_ref().and_then(|reply| reply.qbuf.as_ref());
        let sent = qbuf.or(self.qbuf.as_ref()).and_then(decode);
        let asked = match sent.as_deref().and_then(Packet::new) {
            Some(query) if query.authentic_data() || !query.recursion_desired() => {
                return Err(Unused::OtherFlags);
            }
            Some(query) => asked_in(query, over_tcp)?,
            None => match outcome.packet() {
                Some(reply) => asked_in(reply, over_tcp)?,
                None => None,
            },
        };
        Ok(Exchange {
            resolver: address.into(),
            is_targeted: !is_probes_own && !is_local(address.ip()),
            over_tcp,
            asked,
            outcome,
        })
    }

    fn server(&self) -> Option<SocketAddr> {
        let text = &self.dst_addr.as_ref()?.0;
        let port = match &self.dst_port {
            Some(Value::String(text)) => text.parse().ok()?,
            Some(Value::Number(number)) => number.as_u64()?.try_into().ok()?,
            _ => dns::PORT,
        };
        let address = SocketAddr::new(parse_ip(text.split('%').next()?).ok()?, port);
        address
            .to_string()
            .parse::<Resolver>()
            .ok()
            .map(|_| address)
    }

    fn outcome(&self) -> Result<Outcome, Unused> {
        if let Some(reply) = &self.result {
            let bytes = reply.abuf.as_ref().and_then(decode);
            let is_reply = |bytes: &Vec<u8>| Packet::new(bytes).is_some_and(Packet::is_response);
            return bytes
                .filter(is_reply)
                .map(Outcome::Reply)
                .ok_or(Unused::NoReply);
        }
        let error = self.error.as_ref().ok_or(Unused::NoReply)?;
        let words = error.to_string().to_ascii_lowercase();
        // A probe has no words for a connection that the server closed.
        let was_closed = error.get("TU_READ_ERR").is_some_and(|words| words == "");
        if was_closed || words.contains("connection refused") || words.contains("connection reset")
        {
            Ok(Outcome::Closed)
        } else if error.get("timeout").is_some() || words.contains("timed out") {
            Ok(Outcome::Silence)
        } else if error.get("TU_BAD_ADDR").is_some() {
            Err(Unused::NoTcpAllowed)
        } else {
            Err(Unused::ProbeError)
        }
    }
}

/// A reply repeats its query's question, and should repeat its flags.
fn asked_in(packet: Packet, over_tcp: bool) -> Result<Option<Asked>, Unused> {
    let Some(question) = packet.question() else {
        return Ok(None);
    };
    if question.class != CLASS_IN {
        return Err(Unused::OtherName);
    }
    let opt = packet.opt();
    Ok(Some(Asked {
        query: Query {
            edns: opt.map(|opt| opt.class),
            dnssec_ok: opt.is_some_and(|opt| opt.dnssec_ok()),
            checking_disabled: packet.checking_disabled(),
            ..Query::new(question.name.to_name(), question.record_type)
        },
        over_tcp,
        is_exact: !packet.is_response(),
    }))
}

/// Old probes break the text into lines.
fn decode(text: &Text) -> Option<Vec<u8>> {
    let bytes = text.0.as_bytes();
    let lenient = || data_encoding::BASE64_MIME_PERMISSIVE.decode(bytes).ok();
    data_encoding::BASE64.decode(bytes).ok().or_else(lenient)
}

/// Whether only its own network can reach an address.
fn is_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => {
            address.is_private() || address.is_loopback() || address.is_link_local()
        }
        IpAddr::V6(address) => {
            address.is_unique_local() || address.is_loopback() || address.is_unicast_link_local()
        }
    }
}

/// The `result` of a ping or a traceroute is an array.
fn unless_array<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    struct Either<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
        type Value = Option<T>;

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("an object or an array")
        }

        fn visit_map<M: MapAccess<'de>>(self, map: M) -> Result<Self::Value, M::Error> {
            T::deserialize(value::MapAccessDeserializer::new(map)).map(Some)
        }

        fn visit_seq<S: SeqAccess<'de>>(self, items: S) -> Result<Self::Value, S::Error> {
            IgnoredAny.visit_seq(items).map(|_| None)
        }

        fn visit_unit<E>(self) -> Result<Self::Value, E> {
            Ok(None)
        }
    }

    deserializer.deserialize_any(Either(PhantomData))
}
