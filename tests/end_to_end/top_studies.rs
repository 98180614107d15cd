//! The views and the page of `capture top`, on ten transactions with four servers.

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Name, RData, Record, rdata};
use serde_json::{Value, json};

use crate::support::pcap::{Capture, query, response};
use crate::support::program::{json, ok};

/// An endpoint, its delay in milliseconds, and the hop limit that its responses arrive with.
type Server = (&'static str, u64, u8);

const ROOT: Server = ("192.0.2.10:53", 2, 60);
const TLD: Server = ("192.0.2.200:53", 20, 120);
const HOST: Server = ("198.51.100.77:53", 100, 245);
const SLOW: Server = ("[2001:db8:1:2::53]:53", 400, 64);
const OWNERS: &str = "192.0.2.0\t192.0.2.127\t64500\tUS\tRegistry\n192.0.2.128\t192.0.2.255\t64501\tUS\tRegistry\n\
                      198.51.100.0\t198.51.100.255\t64502\tUS\tHost\n";

enum Reply {
    Address,
    Referral(&'static str),
    Denial(ResponseCode, &'static str),
    Error(ResponseCode),
}

fn traffic() -> Capture {
    use Reply::{Address, Denial, Error, Referral};
    let [modest, talkative, other] = ["203.0.113.1:999", "203.0.113.2:999", "203.0.113.3:999"];
    let name = |text: &str| Name::from_ascii(text).unwrap();
    let record = |owner: &str, data| Record::from_rdata(name(owner), 300, data);
    let mut capture = Capture::default();
    for (resolver, (server, delay, hop_limit), qname, qtype, reply) in [
        (modest, ROOT, "com.", "NS", Referral("com.")),
        (modest, TLD, "example.com.", "NS", Referral("example.com.")),
        (modest, HOST, "www.example.com.", "A", Address),
        (talkative, ROOT, "www.example.com.", "A", Referral("com.")),
        (
            talkative,
            TLD,
            "www.example.com.",
            "A",
            Referral("example.com."),
        ),
        (
            talkative,
            ROOT,
            "a.b.invalid.",
            "A",
            Denial(ResponseCode::NXDomain, "."),
        ),
        (
            other,
            HOST,
            "www.example.com.",
            "AAAA",
            Denial(ResponseCode::NoError, "example.com."),
        ),
        (
            other,
            HOST,
            "a.sub.example.com.",
            "A",
            Referral("sub.example.com."),
        ),
        (
            other,
            HOST,
            "bad.example.com.",
            "A",
            Error(ResponseCode::ServFail),
        ),
        (
            "[2001:db8:9:9::1]:999",
            SLOW,
            "77.100.51.198.in-addr.arpa.",
            "PTR",
            Error(ResponseCode::Refused),
        ),
    ] {
        let asked = query(1, qname, qtype);
        let mut answer = response(&asked, ResponseCode::NoError);
        answer.metadata.authoritative = matches!(reply, Address | Denial(..));
        match reply {
            Address => answer
                .answers
                .push(record(qname, RData::A(rdata::A::new(192, 0, 2, 9)))),
            Referral(zone) => answer
                .authorities
                .push(record(zone, RData::NS(rdata::NS(name("ns.example."))))),
            Denial(rcode, zone) => {
                let soa =
                    rdata::SOA::new(name("ns.example."), name("admin.example."), 1, 1, 1, 1, 60);
                answer.authorities.push(record(zone, RData::SOA(soa)));
                answer.metadata.response_code = rcode;
            }
            Error(rcode) => answer.metadata.response_code = rcode,
        }
        capture.udp(resolver, server, &asked.to_vec().unwrap());
        capture.time += (delay - 1) * 1000;
        capture.hop_limit = hop_limit;
        capture.udp(server, resolver, &answer.to_vec().unwrap());
    }
    capture
}

fn top() -> (tempfile::TempDir, String) {
    let directory = tempfile::tempdir().unwrap();
    traffic().save(directory.path().join("pcap"));
    std::fs::write(directory.path().join("owners"), OWNERS).unwrap();
    let line = format!(
        "cd {} && resurvey capture top pcap --asn owners",
        directory.path().display()
    );
    (directory, line)
}

fn view(name: &str, columns: &str) -> Value {
    let (_kept, top) = top();
    let cells =
        |row: &Value| Value::from_iter(columns.split(' ').map(|column| row[column].clone()));
    json(&format!("{top} --view {name}"))
        .iter()
        .map(cells)
        .collect()
}

#[test]
fn servers_are_grouped_by_organisation() {
    let expected = json!([
        ["Registry", ["AS64500", "AS64501"], 5, 0.5, 2, 11, 6],
        ["Host", ["AS64502"], 4, 0.4, 1, 100, 10],
        ["unknown", [], 1, 0.1, 1, 400, 0],
    ]);
    assert_eq!(
        view("as", "key asns hits share servers delay hops"),
        expected
    );
}

#[test]
fn each_type_has_its_outcomes() {
    let expected = json!([
        [
            "A", 0.6, 0.6667, 0, 0.1667, 0.1667, 3.1667, 1, 1, 2, 0.5, 300, 3, 20, 8
        ],
        ["NS", 0.2, 1, 0, 0, 0, 1.5, 1, 1, 2, 1, null, 2, 2, 4],
        ["AAAA", 0.1, 0, 1, 0, 0, 3, 1, 1, 1, 1, null, 1, 100, 10],
        ["PTR", 0.1, 0, 0, 0, 1, 6, 0, 0, 0, 0, null, 1, 400, 0],
    ]);
    let columns =
        "key share data nodata nxd err qdots tlds eslds qnames valid ttl servers delay hops";
    assert_eq!(view("qtypes", columns), expected);
}

#[test]
fn servers_are_grouped_by_delay_rank_and_role() {
    let expected = json!([
        ["under 5 ms", 1, 3, 2, 4],
        ["5 to 35 ms", 1, 2, 20, 8],
        ["35 to 350 ms", 1, 4, 100, 10],
        ["350 ms or more", 1, 1, 400, 0],
        ["ranks 1 to 4", 4, 10, 130.5, 5.5],
        ["root servers", 1, 3, 2, 4],
        ["TLD servers", 1, 2, 20, 8],
    ]);
    assert_eq!(view("delays", "key servers hits delay hops"), expected);
}

#[test]
fn only_the_root_and_tlds_show_minimisation() {
    let expected = json!([
        ["203.0.113.1", "possibly", 3, 1, 1, 0],
        ["203.0.113.2", "no", 3, 2, 1, 3],
        ["203.0.113.3", "unknown", 3, 0, 0, 0],
        ["2001:db8:9:9::1", "unknown", 1, 0, 0, 0],
    ]);
    assert_eq!(view("qmin", "key minimises hits root tld unmin"), expected);
}

#[test]
fn an_anonymised_page_names_no_host() {
    let (_kept, top) = top();
    let [plain, cut] = ["", "--anonymise"]
        .map(|flag| ok(&format!("{top} --html page {flag} >/dev/null && cat page")));
    for host in [
        "192.0.2.200",
        "198.51.100.77",
        "203.0.113.2",
        "2001:db8:1:2:",
        "2001:db8:9:9:",
        "77.100.51",
    ] {
        assert!(plain.contains(host) && !cut.contains(host), "{host}");
    }
    assert!(cut.contains("203.0.113.0/24 198.51.100.0/24") && cut.contains("2001:db8:1::/48"));
}

#[test]
fn an_anonymised_page_spells_no_address_in_a_name() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("names.pcap");
    let mut capture = crate::support::pcap::Capture::default();
    let leaks = [
        ("77.113.0.203.zen.spamhaus.org", "77.113"),
        ("2001-db8-1-2--53.sslip.io", "2--53"),
        ("3405803853.example.com", "3405803853"),
        ("cb00714d.lan", "cb00714d"),
    ];
    for (id, (name, _)) in (1..).zip(leaks) {
        let query = crate::support::pcap::query(id, &format!("{name}."), "AAAA");
        let rcode = hickory_proto::op::ResponseCode::NoError;
        capture.exchange(
            "[2001:db8::1]:4000",
            "[2002:cb00:714d::1]:53",
            &query,
            rcode,
        );
    }
    capture.save(&file);
    let top = format!(
        "resurvey capture top {} --key srvip,qname,esld --html -",
        file.display()
    );
    let [plain, cut] = ["", "--anonymise"].map(|flag| ok(&format!("{top} {flag}")));
    for leak in leaks.map(|(_, leak)| leak).into_iter().chain(["cb00:714d"]) {
        assert!(plain.contains(leak) && !cut.contains(leak), "{leak}");
    }
    assert!(cut.contains("….spamhaus.org") && cut.contains("registered domain"));
    assert!(!plain.contains("qnamesa"));
}
