//! Protected visitors of the browser test, each from a network of its own and its own resolver.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hickory_proto::dnssec::rdata::DNSSECRData;
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::{RData, RecordType};
use serde_json::Value;
use socket2::{Domain, Socket, Type};

const AT_ONCE: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Make visits as fast as they are served, and print how many
#[derive(clap::Args)]
pub struct Visitors {
    #[arg(long)]
    web: SocketAddr,
    #[arg(long)]
    dns: SocketAddr,
    #[arg(long)]
    seconds: u64,
}

impl Visitors {
    pub fn run(self) -> Result<()> {
        let end = Instant::now() + Duration::from_secs(self.seconds);
        let count = AtomicU32::new(0);
        let visit_until_end = || {
            while Instant::now() < end {
                let network = count.fetch_add(1, Relaxed) % 60_000 + 1;
                self.visit(Ipv4Addr::from(127 << 24 | network << 8 | 9))?;
            }
            anyhow::Ok(())
        };
        std::thread::scope(|scope| {
            let threads = Vec::from_iter((0..AT_ONCE).map(|_| scope.spawn(visit_until_end)));
            (threads.into_iter())
                .try_for_each(|thread| thread.join().ok().context("a thread failed")?)
        })?;
        println!("{}", count.into_inner());
        Ok(())
    }

    fn visit(&self, client: Ipv4Addr) -> Result<()> {
        let mut page = self.connect(client)?;
        for path in ["/", "/page.css", "/test.js", "/test.css"] {
            request(&mut page, &format!("GET {path}"))?;
        }
        let ticket: Value = serde_json::from_slice(&request(&mut page, "POST /start")?)?;
        let [domain, token, secret] =
            ["domain", "token", "secret"].map(|key| ticket[key].as_str().unwrap_or(""));
        let resolver = UdpSocket::bind((client, 0))?;
        resolver.set_read_timeout(Some(TIMEOUT))?;
        let labels = ticket["labels"].as_array().context("there are no labels")?;
        for label in labels.iter().filter_map(Value::as_str) {
            let mut reply = Vec::new();
            for record_type in [RecordType::A, RecordType::AAAA] {
                let mut query = Message::query();
                query.queries.push(Query::query(
                    format!("{label}.{domain}.").parse()?,
                    record_type,
                ));
                query.edns = Some(Edns::new().set_dnssec_ok(true).clone());
                resolver.send_to(&query.to_vec()?, self.dns)?;
                reply.resize(1232, 0);
                let size = resolver.recv(&mut reply)?;
                reply.truncate(size);
            }
            if is_honest(&Message::from_vec(&reply)?) {
                request(
                    &mut self.connect(client)?,
                    &format!("GET /fetch/{label}/{secret}"),
                )?;
            }
        }
        let result: Value = serde_json::from_slice(&request(
            &mut page,
            &format!("POST /result/{token}/{secret}"),
        )?)?;
        ensure!(result["protection"] == "protected", "{result}");
        Ok(())
    }

    fn connect(&self, client: Ipv4Addr) -> Result<BufReader<TcpStream>> {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&SocketAddr::from((client, 0)).into())?;
        socket.connect(&self.web.into())?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        Ok(BufReader::new(socket.into()))
    }
}

/// Validating would take time from the server. A forged denial has no signatures, or its SOA's twice.
fn is_honest(denial: &Message) -> bool {
    let signatures = denial
        .authorities
        .iter()
        .filter_map(|record| match &record.data {
            RData::DNSSEC(DNSSECRData::RRSIG(signature)) => Some(signature.sig()),
            _ => None,
        });
    HashSet::<&[u8]>::from_iter(signatures).len() == 2
}

/// Returns the body.
fn request(connection: &mut BufReader<TcpStream>, start: &str) -> Result<Vec<u8>> {
    let request = format!("{start} HTTP/1.1\r\nHost: test\r\n\r\n");
    connection.get_mut().write_all(request.as_bytes())?;
    let mut lines = connection.by_ref().lines();
    let status = lines.next().context("there is no response")??;
    ensure!(status.starts_with("HTTP/1.1 20"), "{start}: {status}");
    let mut length = 0;
    while let Some(line) = lines.next().transpose()?.filter(|line| !line.is_empty()) {
        length = line
            .strip_prefix("content-length: ")
            .map_or(Ok(length), str::parse)?;
    }
    let mut body = vec![0; length];
    connection.read_exact(&mut body)?;
    Ok(body)
}
