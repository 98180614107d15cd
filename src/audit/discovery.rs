//! The encrypted endpoints that a resolver advertises (RFC 9462).

use std::io;
use std::net::{IpAddr, SocketAddr};

use hickory_proto::op::Message;
use hickory_proto::rr::RData;
use hickory_proto::rr::rdata::svcb::{SVCB, SvcParamKey, SvcParamValue};

use crate::dns::{self, Channel, Name, Protocol, Query, RecordType, ResponseCode, SAFE_SIZE};
use crate::input::Resolver;

/// A stranger may advertise any number, and each gets a whole grade.
const MOST_ENDPOINTS: usize = 8;
const PROTOCOLS: [Protocol; 4] = [Protocol::Tls, Protocol::Https, Protocol::Quic, Protocol::H3];
/// The key of the template of a URL's path (RFC 9461, section 5).
const DOH_PATH: u16 = 7;

/// What a resolver advertises.
#[derive(Default)]
pub struct Advertised {
    /// Each has an address, so that nothing else is looked up for it.
    pub endpoints: Vec<Resolver>,
    /// A sentence about each thing that could not be followed.
    pub notes: Vec<String>,
}

/// Asks the resolver at `own` (RFC 9462, section 4).
pub async fn ask(channel: &impl Channel, own: IpAddr) -> io::Result<Advertised> {
    let name = Name::from_labels(["_dns", "resolver", "arpa"]).unwrap_or_default();
    let mut found = Advertised::default();
    let Some(answers) = look_up(channel, name, RecordType::SVCB).await? else {
        found.notes.push("It is not known whether it advertises encrypted endpoints: that query got no usable reply.".into());
        return Ok(found);
    };
    let mut records = Vec::from_iter(answers.into_iter().filter_map(|data| match data {
        RData::SVCB(record) => Some(record),
        _ => None,
    }));
    records.sort_by_key(|record| record.svc_priority);
    let mut is_cut_short = records.len() > MOST_ENDPOINTS;
    for record in records.iter().take(MOST_ENDPOINTS) {
        let kind = if own.is_ipv4() {
            RecordType::A
        } else {
            RecordType::AAAA
        };
        let answers = look_up(channel, record.target_name.clone(), kind).await?;
        let addresses = Vec::from_iter(answers.iter().flatten().filter_map(RData::ip_addr));
        for endpoint in endpoints(record, addresses, own) {
            match endpoint {
                Ok(endpoint) if found.endpoints.contains(&endpoint) => {}
                Ok(_) if found.endpoints.len() == MOST_ENDPOINTS => is_cut_short = true,
                Ok(endpoint) => found.endpoints.push(endpoint),
                Err(fault) => found.notes.push(format!(
                    "It advertises {}, which is not followed, because {fault}.",
                    dns::show_name(&record.target_name)
                )),
            }
        }
    }
    let note =
        format!("Only the first {MOST_ENDPOINTS} endpoints that it advertises are followed.");
    found.notes.extend(is_cut_short.then_some(note));
    Ok(found)
}

/// The data of the answer, or `None` if the reply does not say whether there is any.
async fn look_up(
    channel: &impl Channel,
    name: Name,
    kind: RecordType,
) -> io::Result<Option<Vec<RData>>> {
    let query = Query {
        edns: Some(SAFE_SIZE),
        ..Query::new(name, kind)
    };
    let mut outcome = channel.exchange(&query).await?;
    if outcome.packet().is_some_and(|reply| reply.truncated()) {
        outcome = channel.exchange_over_stream(&query).await?;
    }
    Ok(outcome.packet().and_then(|reply| match reply.rcode() {
        ResponseCode::NoError => {
            let answers = Message::from_vec(reply.bytes()).ok()?.answers;
            Some(answers.into_iter().map(|record| record.data).collect())
        }
        // No client would find anything either.
        _ => Some(Vec::new()),
    }))
}

/// One endpoint for each protocol of a record, or why it cannot be used. `addresses` are those of the
/// record's target.
fn endpoints(
    record: &SVCB,
    mut addresses: Vec<IpAddr>,
    own: IpAddr,
) -> Vec<Result<Resolver, &'static str>> {
    let (mut names, mut port, mut path) = (&[][..], None, None);
    let mut hints = Vec::new();
    for (key, value) in &record.svc_params {
        match value {
            SvcParamValue::Alpn(alpn) => names = &alpn.0,
            SvcParamValue::Port(given) => port = Some(*given),
            SvcParamValue::Ipv4Hint(hint) => {
                hints.extend(hint.0.iter().map(|one| IpAddr::V4(one.0)))
            }
            SvcParamValue::Ipv6Hint(hint) => {
                hints.extend(hint.0.iter().map(|one| IpAddr::V6(one.0)))
            }
            SvcParamValue::Unknown(data) if u16::from(*key) == DOH_PATH => {
                path = str::from_utf8(&data.0).ok()
            }
            // RFC 9460, section 8.
            SvcParamValue::Mandatory(keys) if !keys.0.iter().copied().all(is_understood) => {
                return vec![Err("it demands a key that resurvey does not know")];
            }
            _ => {}
        }
    }
    if record.svc_priority == 0 || record.target_name.is_root() {
        return vec![Err("it is an alias, or names no host")];
    }
    // Hints serve only where the name has no address (RFC 9460, section 7.3).
    if addresses.is_empty() {
        addresses = hints;
    }
    let nearest = (addresses.iter().map(IpAddr::to_canonical))
        .min_by_key(|&address| (address != own, address.is_ipv4() != own.is_ipv4(), address));
    let Some(address) = nearest else {
        return vec![Err("it has no address")];
    };
    let endpoint = |protocol: Protocol| {
        let path = match protocol.is_http() {
            true => path
                .and_then(without_variable)
                .ok_or("it has no usable dohpath")?,
            false => "",
        };
        let server = SocketAddr::new(address, port.unwrap_or(protocol.usual_port()));
        let url = format!(
            "{protocol}://{server}{path}#{}",
            dns::show_name(&record.target_name)
        );
        let resolver = url
            .parse::<Resolver>()
            .ok()
            .filter(|one| one.ip() == Some(address));
        Ok(resolver
            .ok_or("its name, address, port or path is not valid")?
            .advertised_by(own))
    };
    let is_offered = |protocol: &Protocol| {
        names
            .iter()
            .any(|name| protocol.alpn_names().contains(&&**name))
    };
    match Vec::from_iter(PROTOCOLS.into_iter().filter(is_offered).map(endpoint)) {
        none if none.is_empty() => vec![Err("it names no protocol that resurvey knows")],
        some => some,
    }
}

fn is_understood(key: SvcParamKey) -> bool {
    matches!(u16::from(key), 0..=4 | 6 | DOH_PATH)
}

/// A template's path, without the variable that every request adds.
fn without_variable(template: &str) -> Option<&str> {
    let path = ["{?dns}", "{&dns}"]
        .iter()
        .find_map(|variable| template.strip_suffix(variable));
    path.filter(|path| path.starts_with('/') && !path.contains('#'))
}

#[test]
fn a_record_gives_its_endpoints_or_the_reason() {
    use hickory_proto::rr::rdata::svcb::Unknown;
    let own = [192, 0, 2, 1].into();
    for (text, path, expected) in [
        (
            "1 a.example. alpn=dot ipv4hint=192.0.2.0,192.0.2.1",
            "",
            "tls://192.0.2.1#a.example",
        ),
        (
            "1 a.example. alpn=h3,h2 port=8443 ipv6hint=2001:db8::1",
            "/q{?dns}",
            "https://[2001:db8::1]:8443/q#a.example h3://[2001:db8::1]:8443/q#a.example",
        ),
        (
            "1 a.example. alpn=doq ipv6hint=::ffff:10.0.0.1",
            "",
            "quic://10.0.0.1#a.example",
        ),
        (
            "1 a.example. alpn=h2 ipv4hint=192.0.2.1",
            "@b.example/{?dns}",
            "it has no usable dohpath",
        ),
        (
            "1 a.example. alpn=dot ipv4hint=224.0.0.1",
            "",
            "its name, address, port or path is not valid",
        ),
        ("1 a.example. alpn=dot", "", "it has no address"),
        (
            "1 a.example. alpn=ftp ipv4hint=192.0.2.1",
            "",
            "it names no protocol that resurvey knows",
        ),
        ("0 a.example.", "", "it is an alias, or names no host"),
    ] {
        let Ok(RData::SVCB(mut record)) = RData::try_from_str(RecordType::SVCB, text) else {
            panic!("{text}");
        };
        record.svc_params.push((
            DOH_PATH.into(),
            SvcParamValue::Unknown(Unknown(path.into())),
        ));
        let found = endpoints(&record, Vec::new(), own).into_iter();
        let found = found.map(|one| one.map_or_else(String::from, |resolver| resolver.to_string()));
        assert_eq!(Vec::from_iter(found).join(" "), expected);
    }
}
