//! A visitor of the browser test without a browser.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};

use hickory_proto::rr::RecordType;
use serde_json::Value;
use socket2::{Domain, Socket, Type};

use super::ZONE;
use super::hosts::{exchange, query};

/// Where the tests have `serve --web` listen.
pub const WEB: &str = "127.53.0.53:8080";

#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    pub address: Ipv4Addr,
    /// Lines for the head of each request.
    pub headers: &'a str,
}

/// A visit that has been started.
pub struct Ticket {
    pub labels: Vec<String>,
    pub token: String,
    pub secret: String,
}

/// Whether a server gives a test name's address to a client with DO at `source`.
pub fn resolves(source: &str, server: &str, label: &str) -> bool {
    let mut query = query(&format!("{label}.test.{ZONE}"), RecordType::A);
    const RECURSION_DESIRED: u8 = 1;
    query[2] |= RECURSION_DESIRED;
    exchange(source, server, &query)[7] > 0
}

impl Visitor<'_> {
    pub fn connect(self) -> io::Result<TcpStream> {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&SocketAddr::from((self.address, 0)).into())?;
        socket.connect(&WEB.parse::<SocketAddr>().unwrap().into())?;
        Ok(socket.into())
    }

    /// The status and the body, if a response came.
    pub fn request(self, line: &str) -> Option<(u16, String)> {
        let mut connection = self.connect().ok()?;
        let head = format!(
            "{line} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n{}\r\n",
            self.headers
        );
        _ = connection.write_all(head.as_bytes());
        let mut response = String::new();
        _ = connection.read_to_string(&mut response);
        assert!(!response.to_lowercase().contains("set-cookie"));
        let (head, body) = response.split_once("\r\n\r\n")?;
        Some((head[9..12].parse().unwrap(), body.into()))
    }

    /// It is sent again until a response comes.
    fn post(self, path: &str) -> Value {
        let mut responses = (0..1000).filter_map(|_| self.request(&format!("POST {path}")));
        let (_, body) = responses.next().unwrap();
        serde_json::from_str(&body).expect(&body)
    }

    pub fn start(self) -> Ticket {
        let ticket = self.post("/start");
        let text = |key: &str| ticket[key].as_str().unwrap().into();
        Ticket {
            labels: serde_json::from_value(ticket["labels"].clone()).unwrap(),
            token: text("token"),
            secret: text("secret"),
        }
    }

    pub fn fetch(self, ticket: &Ticket, label: &str) -> Option<u16> {
        let response = self.request(&format!("GET /fetch/{label}/{}", ticket.secret));
        response.map(|(status, _)| status)
    }

    pub fn finish(self, ticket: &Ticket) -> Value {
        self.post(&format!("/result/{}/{}", ticket.token, ticket.secret))
    }
}
