//! `serve`, as clients and its operator meet it.

use hickory_proto::rr::RecordType;

use crate::support::hosts::{client, exchange, query, receive};
use crate::support::lab::SERVER;
use crate::support::program::{Background, ok, refused};
use crate::support::seal::sealed;
use crate::support::{ZONE, unwrapped};

/// What dig prints, with single spaces. `%` stands for the zone.
fn dig(arguments: &str) -> String {
    let said = ok(&format!(
        "dig -r +norecurse +timeout=30 {}",
        arguments.replace('%', ZONE)
    ));
    unwrapped(&said).replace(ZONE, "%")
}

fn is_truncated(reply: &[u8]) -> bool {
    reply[2] & 2 != 0
}

#[test]
fn it_answers_over_every_transport_and_records_who_asked() {
    sealed(|| {
        let mut server = Background::serve("--listen 0.0.0.0 --listen ::");
        // dig accepts a reply only from the address that it asked.
        for (arguments, expected) in [
            (
                "@127.53.7.7 -b 127.9.9.9 192-000-002-001.res.% TXT",
                "100 IN TXT \"127.9.9.9\"",
            ),
            (
                "@127.53.8.8 -b 127.9.9.8 +tcp 192-000-002-002.res.% TXT",
                "100 IN TXT \"127.9.9.8\"",
            ),
            ("@::1 192-000-002-003.res.% TXT", "100 IN TXT \"::1\""),
            ("@::1 +tcp 192-000-002-004.res.% TXT", "100 IN TXT \"::1\""),
            ("@127.53.7.7 -b 127.9.9.7 % DNSKEY", "DNSKEY 257 3 8"),
            (
                "@::1 TlSa.SURVEY.example.NET TLSA",
                ";TlSa.SURVEY.example.NET. IN TLSA",
            ),
            ("@::1 empty.nsec.% A", "status: NOERROR"),
            ("@::1 res.% A", "status: NOERROR"),
            ("@::1 missing.% A", "status: NXDOMAIN"),
            ("@::1 example.net SOA", "status: REFUSED"),
            ("@::1 +ignore +noedns medium.% TXT", "flags: qr aa tc;"),
            ("@::1 +ignore +bufsize=1232 medium.% TXT", "flags: qr aa;"),
            (
                "@::1 +ignore +bufsize=1232 +dnssec large.% TXT",
                "flags: qr aa tc;",
            ),
            (
                "@::1 +tcp +bufsize=1232 +dnssec large.% TXT",
                "flags: qr aa; QUERY: 1, ANSWER: 2",
            ),
        ] {
            let said = dig(arguments);
            assert!(said.contains(expected), "{arguments}\n{said}");
        }
        for (name, sizes) in [("medium", 600..=1200), ("large", 1645..=2089)] {
            let size = exchange(
                "127.0.0.1",
                SERVER,
                &query(&format!("{name}.{ZONE}"), RecordType::TXT),
            )
            .len();
            assert!(sizes.contains(&size), "{name} has {size} bytes");
        }
        it_never_answers_a_response();

        server.signal("TERM");
        assert_eq!(server.wait(), Some(0));
        assert_eq!(
            ok(
                "sqlite3 resurvey.db 'SELECT probe_address, query_address FROM probe_queries WHERE time > 0 ORDER BY 1'"
            ),
            "192.0.2.1|127.9.9.9\n192.0.2.2|127.9.9.8\n192.0.2.3|::1\n192.0.2.4|::1\n"
        );
        assert_eq!(
            ok("sqlite3 resurvey.db 'SELECT query_address FROM dnskey_queries'"),
            "127.9.9.7\n"
        );
    });
}

fn it_never_answers_a_response() {
    let socket = client("127.0.0.1", SERVER);
    let question = query(ZONE, RecordType::SOA);
    let mut response = exchange("127.0.0.1", SERVER, &question);
    response[0] ^= 1;
    socket.send(&response).unwrap();
    socket.send(&question).unwrap();
    assert_eq!(
        receive(&socket)[..2],
        question[..2],
        "the first reply is to the question"
    );
}

#[test]
fn large_answers_and_any_slip_to_truncation_but_probe_answers_never_do() {
    sealed(|| {
        let _server = Background::serve("");
        let large = query(&format!("large.{ZONE}"), RecordType::TXT);
        let any = query(&format!("tlsa.{ZONE}"), RecordType::ANY);
        // The source changes within its /24, which must not buy more answers.
        let first_slip = |network: &str, query: &[u8]| {
            (0..5000).position(|index| {
                is_truncated(&exchange(
                    &format!("{network}.{}", index % 250 + 1),
                    SERVER,
                    query,
                ))
            })
        };
        let keys = query(&format!("bogus.{ZONE}"), RecordType::DNSKEY);
        assert!(
            first_slip("127.9.0", &keys).is_none_or(|slip| slip > 30 * 35),
            "30 cold resolvers are honest use"
        );
        for (network, query) in [("127.9.1", &any), ("127.9.2", &large)] {
            assert!(
                first_slip(network, query).is_some(),
                "{network} was never limited"
            );
        }
        assert_eq!(
            first_slip(
                "127.9.2",
                &query(&format!("192-000-002-001.res.{ZONE}"), RecordType::TXT)
            ),
            None
        );
        assert!(dig(&format!("@{SERVER} -b 127.9.2.1 +tcp large.% TXT")).contains("ANSWER: 1"));

        // One other prefix may share a budget with those by chance.
        let is_served = |source| (0..50).all(|_| !is_truncated(&exchange(source, SERVER, &large)));
        assert!(["127.9.3.1", "127.9.4.1"].into_iter().any(is_served));
    });
}

#[test]
fn a_socket_that_cannot_be_opened_is_explained() {
    sealed(|| {
        let _server = Background::serve("");
        refused("resurvey serve", "already in use. `ss ");
        refused(
            "unshare --map-user=1000 --map-group=1000 resurvey serve --listen 127.0.0.1",
            "setcap",
        );
        refused(
            "resurvey serve --listen 192.0.2.53",
            "not an address of this host. Behind NAT",
        );
    });
}
