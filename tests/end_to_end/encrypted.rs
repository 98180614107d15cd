//! Grading over TLS, HTTPS and QUIC, against real resolvers with a private authority.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread::spawn;

use serde_json::json;

use crate::support::hosts::exchange_over_tcp;
use crate::support::lab::UNBOUND;
use crate::support::program::{Background, json, ok, refused, run};
use crate::support::quic::{caddy, quic_gateway};
use crate::support::seal::{in_lab, sealed};
use crate::support::{ZONE, side_by_side, wait_until};

pub const GOOD: &str = "127.53.2.1";
const VALIDATOR: &str = "PPPPPPAAAAASP";
const NEW_KEY: &str = "openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

fn grade(arguments: &str) -> String {
    format!("resurvey grade --zone {ZONE} --ca-file ca.pem {arguments}")
}

#[track_caller]
fn ddds(line: &str) -> Vec<String> {
    json(line)
        .iter()
        .map(|row| {
            row["ddd"]
                .as_str()
                .map_or_else(|| row.to_string(), String::from)
        })
        .collect()
}

/// An authority, and from it `good.pem`, `ending.pem` and `expired.pem`, for dns.test and 127.53.2.1 to .5.
pub fn make_certificates() {
    ok(&format!(
        "{NEW_KEY} -x509 -subj /CN=authority -keyout ca.key -out ca.pem"
    ));
    ok(&format!(
        "{NEW_KEY} -subj /CN=resolver -keyout server.key -out server.csr"
    ));
    let addresses: String = (1..=5).map(|host| format!(",IP:127.53.2.{host}")).collect();
    std::fs::write("names", format!("subjectAltName=DNS:dns.test{addresses}")).unwrap();
    let sign = "openssl x509 -req -in server.csr -CA ca.pem -CAkey ca.key -extfile names";
    ok(&format!(
        "{sign} -days 15 -out good.pem && {sign} -days 13 -out ending.pem && {sign} -days -1 -out expired.pem"
    ));
    ok(&format!(
        "echo '{GOOD} dns.test other.test' > hosts && mount --bind hosts /etc/hosts"
    ));
}

fn listening(line: &str, address: &str) -> Background {
    let daemon = Background::start(line);
    wait_until("the resolver listens", || {
        [853, 443]
            .iter()
            .all(|&port| TcpStream::connect((address, port)).is_ok())
    });
    daemon
}

/// Like the lab's first Unbound, with TLS and HTTPS.
pub fn unbound(address: &str, certificate: &str, setting: &str) -> Background {
    let here = std::env::current_dir().unwrap().display().to_string();
    let copied = ok(&format!(
        "sed '/::1/d; /pidfile/d; s/{UNBOUND}/{address}/' \"$LAB_DIR/unbound.conf\""
    ));
    let added = format!(
        "pidfile: \"\"\ninterface: {address}@853\ninterface: {address}@443\n\
         tls-service-key: {here}/server.key\ntls-service-pem: {here}/{certificate}\n{setting}\n"
    );
    std::fs::write(format!("{address}.conf"), copied + &added).unwrap();
    listening(&format!("unbound -d -c {here}/{address}.conf"), address)
}

fn knot(address: &str) -> Background {
    let copied = ok(&format!(
        "mkdir knot && sed 's/127.53.1.9/{address}/' \"$LAB_DIR/knot.conf\""
    ));
    let added = format!(
        "net.tls('../good.pem', '../server.key')\n\
         net.listen('{address}', 853, {{kind = 'tls'}})\nnet.listen('{address}', 443, {{kind = 'doh2'}})\n"
    );
    std::fs::write("knot/config", copied + &added).unwrap();
    listening("kresd -n knot", address)
}

/// Passes connections on to [`GOOD`], and counts them. It cuts each at the first query after `most`
/// bytes came back.
fn relay(port: u16, upstream_port: u16, most: usize) -> Arc<AtomicUsize> {
    let listener = TcpListener::bind((GOOD, port)).unwrap();
    let connections = Arc::new(AtomicUsize::new(0));
    let counter = connections.clone();
    spawn(move || {
        for client in listener.incoming().flatten() {
            counter.fetch_add(1, SeqCst);
            let server = TcpStream::connect((GOOD, upstream_port)).unwrap();
            let returned = Arc::new(AtomicUsize::new(0));
            let from = server.try_clone().unwrap();
            let to = client.try_clone().unwrap();
            let count = returned.clone();
            spawn(move || pass_on(from, to, |size| count.fetch_add(size, SeqCst) < usize::MAX));
            spawn(move || pass_on(client, server, |_| returned.load(SeqCst) < most));
        }
    });
    connections
}

fn pass_on(mut from: TcpStream, mut to: TcpStream, may_pass: impl Fn(usize) -> bool) {
    let mut buffer = [0; 4096];
    while let Ok(size @ 1..) = from.read(&mut buffer)
        && may_pass(size)
        && to.write_all(&buffer[..size]).is_ok()
    {}
    let _ = to.shutdown(Shutdown::Both);
}

#[test]
fn real_resolvers_are_graded_over_tls_and_https() {
    in_lab(|| {
        make_certificates();
        let _daemons = [
            unbound(GOOD, "good.pem", ""),
            unbound("127.53.2.2", "good.pem", "val-permissive-mode: yes"),
            unbound("127.53.2.3", "expired.pem", ""),
            knot("127.53.2.4"),
        ];
        for (scheme, port) in [("tls", 853), ("https", 443)] {
            grades_are_as_over_udp_but_for_t12(scheme);
            a_bad_certificate_is_an_error(scheme);
            the_certificate_may_be_for_another_name(scheme);
            one_connection_serves_until_it_is_closed(scheme, port);
        }
        refused(&grade("https://dns.test/elsewhere"), "HTTP status 404");
        urls_are_listed_stored_and_watched();
        ok(&format!(
            "printf '%s\\n' {GOOD}#dns.test {GOOD}@853#other.test > list"
        ));
        let rows = json(&grade("--list list"));
        assert!(
            rows[0]["resolver"] == format!("tls://{GOOD}#dns.test") && rows[0]["ddd"] == VALIDATOR
        );
        assert!(rows[1]["error"].to_string().contains("not for other.test"));
    });
}

#[test]
fn one_resolver_has_one_verdict_over_five_transports() {
    in_lab(|| {
        make_certificates();
        let _unbound = unbound(GOOD, "good.pem", "");
        let fronts = [
            (GOOD, "good.pem"),
            ("127.53.2.2", "ending.pem"),
            ("127.53.2.3", "expired.pem"),
        ];
        let _caddies = fronts.map(|(address, certificate)| {
            quic_gateway(&format!("{address}:8853"), certificate, GOOD);
            caddy(address, certificate, GOOD)
        });
        let urls =
            format!("{GOOD} tls://{GOOD} https://{GOOD} quic://{GOOD}:8853 h3://{GOOD}:8443");
        let rows = json(&grade(&format!("{urls} --extended")));
        for row in &rows {
            let keys = ["protection", "causes", "forgeries_tried", "cases_untested"];
            assert_eq!(
                json!(keys.map(|key| &row[key])),
                json!(["protected", [], 90, {}]),
                "{row:#}"
            );
        }
        assert!(rows[1..].iter().all(|row| row["ddd"] == VALIDATOR));

        side_by_side([("quic", 8853), ("h3", 8443)], |(scheme, port)| {
            let at = |host: &str| grade(&format!("{scheme}://{host}:{port}"));
            assert_eq!(ddds(&at("dns.test")), [VALIDATOR]);
            assert_eq!(ddds(&(at("other.test") + "#dns.test")), [VALIDATOR]);
            assert_eq!(
                json(&at("127.53.2.2"))[0]["causes"],
                json!(["certificate-ends-soon"])
            );
            assert_eq!(
                json(&at("127.53.2.5"))[0]["protection_reason"],
                "its port is closed"
            );
            refused(&at("127.53.2.3"), "its certificate has expired");
            refused(
                &format!("resurvey grade {scheme}://dns.test:{port}"),
                "unknown authority; --ca-file",
            );
        });
        refused(
            &grade("quic://other.test:8853"),
            "its certificate is not for other.test",
        );
        refused(
            &grade(&format!("quic://{GOOD}:8443")),
            "speaks QUIC on this port, but not for quic://",
        );
        refused(
            &grade(&format!("h3://{GOOD}:8443/elsewhere")),
            "HTTP status 404",
        );
        assert_eq!(ddds(&grade(&format!("h3://{GOOD}:8443/post"))), [VALIDATOR]);
        for scheme in ["https", "h3"] {
            let row = &json(&grade(&format!("{scheme}://{GOOD}:8443/no-bogus")))[0];
            assert!(
                row["tests"][12].to_string().contains("HTTP status 502"),
                "{row:#}"
            );
        }
    });
}

fn the_certificate_may_be_for_another_name(scheme: &str) {
    for named in ["other.test#dns.test", "other.test --tls-name dns.test"] {
        assert_eq!(ddds(&grade(&format!("{scheme}://{named}"))), [VALIDATOR]);
    }
    for named in ["#other.test", " --tls-name other.test"] {
        refused(
            &grade(&format!("{scheme}://{GOOD}{named}")),
            "is not for other.test",
        );
    }
}

/// Takes queries by POST without TLS, and puts another ID in each reply.
fn careless_gateway(address: &str) {
    let listener = TcpListener::bind(address).unwrap();
    let serve = |connection: TcpStream| {
        let mut reader = BufReader::new(&connection);
        let head = reader.by_ref().lines().map_while(Result::ok);
        let head = Vec::from_iter(head.take_while(|line| !line.is_empty()));
        let length = head
            .iter()
            .find_map(|line| line.strip_prefix("Content-Length: "));
        let mut query = vec![0; length.unwrap().parse().unwrap()];
        reader.read_exact(&mut query).unwrap();
        query[0] = 7;
        let reply = exchange_over_tcp(UNBOUND, &query);
        let _ = (&connection).write_all(&[b"HTTP/1.0 200 OK\r\n\r\n", &reply[..]].concat());
    };
    spawn(move || {
        listener
            .incoming()
            .flatten()
            .for_each(|connection| drop(spawn(move || serve(connection))))
    });
}

#[test]
fn proxies_with_odd_habits_and_a_self_signed_certificate_are_graded() {
    in_lab(|| {
        let self_signed = format!("{NEW_KEY} -x509 -subj /CN=dns.test");
        ok(&format!(
            "{self_signed} -keyout own.key -out ca.pem && {self_signed} -keyout twin.key -out twin.pem"
        ));
        let gateway = format!(
            "setLocal('127.53.2.8:53') newServer('{UNBOUND}'):setUp() addDOHLocal('127.53.2.8:8053') setSecurityPollSuffix('')"
        );
        std::fs::write("dnsdist.conf", gateway).unwrap();
        let _dnsdist = Background::start("dnsdist --supervised -C dnsdist.conf");
        careless_gateway("127.53.2.9:8053");
        let certificate = "ssl_certificate ca.pem; ssl_certificate_key own.key;";
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path .;"))
            .concat();
        let settings = format!(
            "load_module /usr/lib/nginx/modules/ngx_stream_module.so;
            daemon off; master_process off; user root root; pid nginx.pid; events {{}}
            stream {{ server {{ listen {GOOD}:853 ssl; {certificate} ssl_alpn other; proxy_pass {UNBOUND}:53; }} }}
            http {{ access_log off; {folders} server {{
                listen {GOOD}:443 ssl; listen {GOOD}:8443 ssl http2; {certificate}
                location /dns-query {{ proxy_pass http://127.53.2.8:8053; }}
                location /post {{ limit_except POST {{ deny all; }} proxy_pass http://127.53.2.8:8053/dns-query; }}
                location /id {{ limit_except POST {{ deny all; }} proxy_pass http://127.53.2.9:8053; }}
            }} }}"
        );
        std::fs::write("nginx.conf", settings).unwrap();
        let _nginx = listening("nginx -e stderr -p \"$PWD\" -c nginx.conf", GOOD);
        wait_until("dnsdist listens", || {
            TcpStream::connect("127.53.2.8:8053").is_ok()
        });

        assert!(
            !run(&format!(
                "openssl s_client -alpn dot -connect {GOOD}:853 </dev/null"
            ))
            .stdout
            .contains("BEGIN CERTIFICATE")
        );
        let urls = ["", "/post", "/id", ":8443/post", ":8443/id"]
            .map(|rest| format!("https://{GOOD}{rest}"));
        assert_eq!(
            ddds(&grade(&format!("tls://{GOOD} {}", urls.join(" ")))),
            [VALIDATOR; 6]
        );
        refused(
            &format!("resurvey grade tls://{GOOD} --ca-file twin.pem"),
            "only if --ca-file holds that very one",
        );
    });
}

fn grades_are_as_over_udp_but_for_t12(scheme: &str) {
    let hosts = [GOOD, "dns.test", "127.53.2.2", "127.53.2.4", "127.53.2.5"]
        .map(|host| format!("{scheme}://{host}"));
    let expected = [
        VALIDATOR,
        VALIDATOR,
        "PPPPPPAAAAASF",
        VALIDATOR,
        "FSSSSSSSSSSSS",
    ];
    assert_eq!(ddds(&grade(&hosts.join(" "))), expected, "{scheme}");
    // These names have none for T6, and the roots here are the system's.
    assert_eq!(
        ddds(&format!(
            "SSL_CERT_FILE=ca.pem resurvey grade {} --names csric-2013",
            hosts[0]
        )),
        [VALIDATOR]
    );
    let text = ok(&grade(&format!("{} --require validator", hosts[0])));
    assert!(
        text.contains("not run: it is about UDP") && !text.contains("Partial"),
        "{text}"
    );
}

fn a_bad_certificate_is_an_error(scheme: &str) {
    refused(
        &grade(&format!("{scheme}://other.test")),
        "its certificate is not for other.test",
    );
    refused(
        &grade(&format!("{scheme}://127.53.2.3")),
        "its certificate has expired",
    );
    refused(
        &format!("resurvey grade {scheme}://dns.test"),
        "unknown authority; --ca-file",
    );
    let rows = json(&grade(&format!(
        "{scheme}://other.test {scheme}://dns.test"
    )));
    assert!(
        rows[0]["ddd"].is_null() && rows[0]["error"].is_string() && rows[1]["ddd"] == VALIDATOR,
        "{rows:?}"
    );
}

fn one_connection_serves_until_it_is_closed(scheme: &str, port: u16) {
    let kept = relay(port + 1000, port, usize::MAX);
    let cut = relay(port + 2000, port, 4000);
    let line = grade(&format!(
        "{scheme}://dns.test:{} {scheme}://dns.test:{}",
        port + 1000,
        port + 2000
    ));
    assert_eq!(ddds(&line), [VALIDATOR; 2]);
    assert_eq!(kept.load(SeqCst), 1);
    assert!(cut.load(SeqCst) > 1);
}

fn urls_are_listed_stored_and_watched() {
    let named = ["tls://dns.test", "https://127.53.2.1/dns-query", GOOD];
    let column = |line: &str, key: &str| {
        json(line)
            .iter()
            .map(|row| row[key].clone())
            .collect::<Vec<_>>()
    };
    std::fs::write(
        "plain.txt",
        format!("TLS://dns.test:853\nhttps://{GOOD} # ours\n{GOOD}\n"),
    )
    .unwrap();
    std::fs::write(
        "table.csv",
        format!("isp,resolver\nA,{}\nB,{}\nC,{GOOD}\n", named[0], named[1]),
    )
    .unwrap();
    for list in ["plain.txt", "table.csv"] {
        ok(&grade(&format!("--list {list} --db list.db")));
        assert_eq!(
            column("resurvey export --db list.db", "resolver"),
            named,
            "{list}"
        );
    }
    ok(&format!(
        "resurvey watch --list plain.txt --once --zone {ZONE} --ca-file ca.pem --db list.db"
    ));
    assert_eq!(
        ddds("resurvey trend tls://dns.test --db list.db"),
        [VALIDATOR; 3]
    );
    assert!(
        column("resurvey export --db list.db", "software")
            .iter()
            .all(|software| software == "unbound")
    );
}

#[test]
fn bad_urls_and_authorities_are_refused() {
    sealed(|| {
        refused("resurvey grade ftp://127.0.0.1", "quic:// or h3://");
        refused("resurvey grade tls://127.0.0.1/path", "has no path");
        assert!(
            !run("resurvey grade https://user:secret@127.0.0.1")
                .stderr
                .contains("secret")
        );
        refused(
            "resurvey grade tls://127.0.0.1 --ca-file missing.pem",
            "missing.pem",
        );
        refused(
            "echo text > ca.pem; resurvey grade tls://127.0.0.1 --ca-file ca.pem",
            "holds no certificate",
        );
        let _mute = TcpListener::bind("127.0.0.1:853").unwrap();
        assert_eq!(
            ddds("resurvey grade tls://127.0.0.1 --timeout 0.1"),
            ["TSSSSSSSSSSSS"]
        );
    });
}
