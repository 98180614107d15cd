use std::net::{IpAddr, Ipv4Addr};
use std::sync::LazyLock;

use hickory_proto::op::Message;
use proptest::prelude::*;

use super::answer::Authority;
use super::transport::Transport;
use crate::dns::RecordType::{self, A, ANY, DNSKEY, DS, SOA, TXT};
use crate::dns::{Name, Packet, Query, ResponseCode};
use crate::store::Asked;
use crate::testing::{damaged, name, seeded};
use crate::zone::{Directory, Settings, Tree, verify};

const SIGNED_AT: i64 = 1_800_000_000;
const DAY: i64 = 86_400;
const CLIENT: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 9));

static DIRECTORY: LazyLock<Directory> = LazyLock::new(|| directory("z.example"));
static SHARED: LazyLock<Authority> = LazyLock::new(|| authority(&DIRECTORY));

fn directory(zone: &str) -> Directory {
    Directory::in_memory(Settings::new(
        &name(zone),
        vec![Ipv4Addr::LOCALHOST.into()],
        None,
    ))
    .unwrap()
}

fn authority(directory: &Directory) -> Authority {
    Authority::new(&directory.zone, Tree::sign(directory, SIGNED_AT).unwrap()).unwrap()
}

fn query(text: &str, record_type: RecordType) -> Query {
    Query::new(Name::from_ascii(format!("{text}.")).unwrap(), record_type)
}

fn answer(
    authority: &Authority,
    query: &Query,
    client: IpAddr,
    transport: Transport,
) -> (Vec<u8>, Option<Asked>) {
    let mut reply = Vec::new();
    let asked = authority.answer(&query.encode(1), (client, 1).into(), transport, &mut reply);
    (reply, asked)
}

fn ask(authority: &Authority, query: &Query) -> Message {
    Message::from_vec(&answer(authority, query, CLIENT, Transport::Tcp).0).unwrap()
}

#[test]
fn each_kind_of_question_gets_its_kind_of_answer() {
    for (text, record_type, rcode, answers) in [
        ("Z.eXample", SOA, ResponseCode::NoError, 1),
        ("nsec.z.example", DS, ResponseCode::NoError, 1),
        ("res.z.example", DS, ResponseCode::NoError, 0),
        ("empty.nsec3.z.example", A, ResponseCode::NoError, 0),
        ("1-2-3-4.RES.z.example", TXT, ResponseCode::NoError, 1),
        ("1-2-3-4.res.z.example", A, ResponseCode::NoError, 0),
        ("GRADE.dname.z.example", TXT, ResponseCode::NoError, 2),
        // The wildcard's NSEC lists its own type, so it cannot also deny it.
        (
            "x.wild.nsec.z.example",
            RecordType::NSEC,
            ResponseCode::NoError,
            1,
        ),
        ("z.example", ANY, ResponseCode::NoError, 1),
        ("other.res.z.example", TXT, ResponseCode::NXDomain, 0),
        ("z.example", RecordType::AXFR, ResponseCode::Refused, 0),
        ("example", SOA, ResponseCode::Refused, 0),
    ] {
        let reply = ask(&SHARED, &query(text, record_type));
        assert_eq!(
            (reply.response_code, reply.answers.len()),
            (rcode, answers),
            "{text} {record_type}"
        );
        assert_eq!(reply.queries[0].name().to_ascii(), format!("{text}."));
        assert_eq!(
            (reply.authoritative, reply.recursion_available),
            (rcode != ResponseCode::Refused, false)
        );
    }
}

#[test]
fn a_damaged_opt_record_gets_formerr() {
    let rcode = |opt: &[u8]| {
        let mut bytes = query("z.example", SOA).encode(1);
        bytes[11] = 1;
        bytes.extend(opt);
        let mut reply = Vec::new();
        SHARED.answer(&bytes, (CLIENT, 1).into(), Transport::Udp, &mut reply);
        Packet::new(&reply).unwrap().rcode()
    };
    assert_eq!(
        rcode(b"\0\0\x29\x04\xd0\0\0\0\0\0\x05\0\x63\0\x01x"),
        ResponseCode::NoError
    );
    for (fault, opt) in [
        (
            "an option overruns",
            &b"\0\0\x29\x04\xd0\0\0\0\0\0\x05\0\x63\0\x02x"[..],
        ),
        ("half an option", b"\0\0\x29\x04\xd0\0\0\0\0\0\x02\0\x63"),
        ("it has an owner", b"\x01a\0\0\x29\x04\xd0\0\0\0\0\0\0"),
    ] {
        assert_eq!(rcode(opt), ResponseCode::FormErr, "{fault}");
    }
}

/// No resolver of the lab knows the algorithm yet.
#[test]
fn the_ml_dsa_zone_is_truly_signed_and_its_twin_is_not() {
    use aws_lc_rs::signature::{ML_DSA_44, UnparsedPublicKey};
    use hickory_proto::dnssec::rdata::DNSKEY as Key;
    use hickory_proto::dnssec::{PublicKey, TBS};

    let verifies = |child: &str| {
        let ask = |text: &str, kind| ask(&SHARED, &query(text, kind).with_dnssec(4096)).answers;
        let keys = ask(&format!("{child}.z.example"), DNSKEY);
        let key = verify::data_of::<Key>(&keys).next().unwrap().public_key();
        let records = ask(&format!("grade.{child}.z.example"), TXT);
        let owner = &records[0].name;
        let signature = verify::signatures(&records, owner, TXT).next().unwrap();
        let class = hickory_proto::rr::DNSClass::IN;
        let signed = TBS::from_input(owner, class, signature.input(), records.iter()).unwrap();
        UnparsedPublicKey::new(&ML_DSA_44, key.public_bytes())
            .verify(signed.as_ref(), signature.sig())
            .is_ok()
    };
    assert_eq!(["alg18", "alg18-forged"].map(verifies), [true, false]);
}

#[test]
fn probes_and_key_fetches_are_recorded() {
    let asked =
        |text, record_type| answer(&SHARED, &query(text, record_type), CLIENT, Transport::Tcp).1;
    assert_eq!(
        asked("001-002-003-004.res.z.example", TXT),
        Some(Asked::Probe(Ipv4Addr::new(1, 2, 3, 4)))
    );
    assert_eq!(asked("z.example", DNSKEY), Some(Asked::Keys));
    assert_eq!(
        [
            asked("001-002-003-004.res.z.example", A),
            asked("example", DNSKEY)
        ],
        [None; 2]
    );
}

#[test]
fn the_test_answers_keep_their_sizes_under_any_zone_name() {
    for zone in [
        "a".to_owned(),
        format!("{}.{}", "b".repeat(60), "c".repeat(37)),
    ] {
        let authority = authority(&directory(&zone));
        let size = |query: Query| answer(&authority, &query, CLIENT, Transport::Tcp).0.len();
        assert!((600..=1200).contains(&size(query(&format!("medium.{zone}"), TXT))));
        assert!((1645..=2089).contains(&size(
            query(&format!("large.{zone}"), TXT).with_dnssec(4096)
        )));
    }
}

#[test]
fn a_flood_of_large_answers_slips_to_tc_for_its_prefix_alone() {
    let authority = authority(&DIRECTORY);
    let is_whole = |query: &Query, client: [u8; 4], transport| {
        !Packet::new(&answer(&authority, query, client.into(), transport).0)
            .unwrap()
            .truncated()
    };
    let large = query("large.z.example", TXT).with_dnssec(4096);
    let whole = (0..3000)
        .filter(|&count| is_whole(&large, [192, 0, 2, count as u8], Transport::Udp))
        .count();
    assert!((150..1500).contains(&whole), "{whole}");
    assert!((0..100).any(|_| !is_whole(&query("z.example", ANY), [192, 0, 2, 1], Transport::Udp)));
    assert!(is_whole(&large, [192, 0, 2, 1], Transport::Tcp));
    // Two other prefixes, because one may happen to share the flood's budget.
    assert!(
        is_whole(&large, [192, 0, 3, 1], Transport::Udp)
            || is_whole(&large, [192, 0, 4, 1], Transport::Udp)
    );
    assert!((0..3000).all(|_| is_whole(
        &query("1-2-3-4.res.z.example", TXT),
        [192, 0, 2, 1],
        Transport::Udp
    )));
}

#[test]
fn signatures_renew_themselves() {
    let authority = authority(&DIRECTORY);
    let is_valid_at = |now| {
        let keys = ask(&authority, &query("z.example", DNSKEY).with_dnssec(4096)).answers;
        let anchored = verify::anchored_keys(&keys, &DIRECTORY.zone, &[DIRECTORY.ds().unwrap()]);
        verify::is_signed(&keys, &DIRECTORY.zone, DNSKEY, &anchored, now)
    };
    assert!(is_valid_at(SIGNED_AT));
    for now in [SIGNED_AT + 30 * DAY, SIGNED_AT - 30 * DAY] {
        assert!(!is_valid_at(now));
        authority.renew(&DIRECTORY, now).unwrap();
        assert!(is_valid_at(now) && is_valid_at(now + 7 * DAY));
    }
}

fn honest_queries() -> Vec<Vec<u8>> {
    let names = [
        "1-2-3-4.res.z.example",
        "large.z.example",
        "a.b.dname.z.example",
        "x.nsec3.z.example",
        "seen.t-0123456789abcdef.res.z.example",
        "size-1024.res.z.example",
        "a.wild.nsec3.z.example",
    ];
    names
        .into_iter()
        .flat_map(|text| {
            [
                query(text, TXT).encode(1),
                query(text, TXT).with_dnssec(1232).encode(1),
            ]
        })
        .collect()
}

proptest! {
    #![proptest_config(seeded(5000))]
    #[test]
    fn any_packet_gets_a_sound_reply_that_fits_or_none(bytes in damaged(honest_queries())) {
        let mut reply = Vec::new();
        SHARED.answer(&bytes, (CLIENT, 1).into(), Transport::Udp, &mut reply);
        match Packet::new(&bytes).filter(|query| !query.is_response()) {
            None => prop_assert!(reply.is_empty()),
            Some(query) => {
                let reply = Packet::new(&reply).unwrap();
                prop_assert!(reply.is_response() && reply.is_intact() && reply.id() == query.id());
                prop_assert!(reply.size() <= query.opt().map_or(0, |opt| opt.class.into()).max(512));
            }
        }
    }
}
