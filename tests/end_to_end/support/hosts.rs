//! Odd hosts, as threads that end with the sealed test.

use std::io::{Read, Write, copy};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;
use std::thread::{sleep, spawn};
use std::time::Duration;

use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::{Name, RecordType};

/// The header flags of a resolver's SERVFAIL.
pub const SERVFAIL: [u8; 2] = [0x81, 0x82];

/// A query that has come to a host.
pub struct Request<'a> {
    pub query: &'a [u8],
    client: SocketAddr,
    socket: &'a UdpSocket,
}

impl Request<'_> {
    pub fn reply(&self, packet: &[u8]) {
        self.socket.send_to(packet, self.client).unwrap();
    }

    pub fn reply_from(&self, source: &str, packet: &[u8]) {
        self.reply_by(&UdpSocket::bind(source).unwrap(), packet);
    }

    pub fn reply_by(&self, socket: &UdpSocket, packet: &[u8]) {
        socket.send_to(packet, self.client).unwrap();
    }

    /// What `upstream` answers when this host asks it the same.
    pub fn ask(&self, upstream: &str) -> Vec<u8> {
        exchange(
            &self.socket.local_addr().unwrap().ip().to_string(),
            upstream,
            self.query,
        )
    }

    pub fn asks_for(&self, label: &str) -> bool {
        self.query
            .windows(label.len())
            .any(|window| window == label.as_bytes())
    }

    pub fn is_probe(&self) -> bool {
        self.asks_for("\x03res")
    }

    /// The query itself, with these flags in its header (RFC 1035, section 4.1.1).
    pub fn with_flags(&self, flags: [u8; 2]) -> Vec<u8> {
        [&self.query[..2], &flags, &self.query[4..]].concat()
    }

    /// An answer of one TXT record, to a query that has no OPT record.
    pub fn text_answer(&self, text: &[u8]) -> Vec<u8> {
        let id = &self.query[..2];
        let question = &self.query[12..];
        let length = text.len() as u8;
        let header = [0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0];
        let type_and_class = &question[question.len() - 4..];
        [
            id,
            &header,
            question,
            &[0xc0, 12],
            type_and_class,
            &[0, 0, 0, 0, 0, length + 1, length],
            text,
        ]
        .concat()
    }
}

/// Listens at port 53, and takes the queries in turn.
pub fn udp_host(address: &str, mut behave: impl FnMut(Request) + Send + 'static) {
    let socket = UdpSocket::bind((address, 53)).unwrap();
    spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok((size, client)) = socket.recv_from(&mut buffer) {
            behave(Request {
                query: &buffer[..size],
                client,
                socket: &socket,
            });
        }
    });
}

/// Passes TCP connections on unchanged.
pub fn tcp_relay(address: &str, upstream: &'static str) {
    let listener = TcpListener::bind((address, 53)).unwrap();
    spawn(move || {
        for client in listener.incoming().flatten() {
            let server = TcpStream::connect((upstream, 53)).unwrap();
            for (mut from, mut to) in [
                (client.try_clone().unwrap(), server.try_clone().unwrap()),
                (server, client),
            ] {
                spawn(move || (copy(&mut from, &mut to), to.shutdown(Shutdown::Write)));
            }
        }
    });
}

/// Answers one query on each connection, slowly, and closes any connection beyond so many.
pub fn tcp_relay_with_slots(address: &str, upstream: &'static str, slots: usize) {
    let listener = TcpListener::bind((address, 53)).unwrap();
    spawn(move || {
        let in_use = Arc::new(());
        for mut client in listener
            .incoming()
            .flatten()
            .filter(|_| Arc::strong_count(&in_use) <= slots)
        {
            let slot = in_use.clone();
            spawn(move || {
                let reply = exchange_over_tcp(upstream, &read_framed(&mut client));
                sleep(Duration::from_millis(300));
                drop(slot);
                write_framed(&mut client, &reply);
            });
        }
    });
}

pub fn exchange_over_tcp(server: &str, query: &[u8]) -> Vec<u8> {
    let mut connection = TcpStream::connect((server, 53)).unwrap();
    write_framed(&mut connection, query);
    read_framed(&mut connection)
}

fn write_framed(connection: &mut TcpStream, message: &[u8]) {
    connection
        .write_all(&[&(message.len() as u16).to_be_bytes(), message].concat())
        .unwrap();
}

fn read_framed(connection: &mut TcpStream) -> Vec<u8> {
    let mut length = [0; 2];
    connection.read_exact(&mut length).unwrap();
    let mut message = vec![0; u16::from_be_bytes(length).into()];
    connection.read_exact(&mut message).unwrap();
    message
}

/// A socket at `source` that talks to port 53 of `server` alone.
pub fn client(source: &str, server: &str) -> UdpSocket {
    let socket = UdpSocket::bind((source, 0)).unwrap();
    socket.connect((server, 53)).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    socket
}

pub fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 8192];
    let size = socket.recv(&mut buffer).unwrap();
    buffer[..size].to_vec()
}

pub fn exchange(source: &str, server: &str, query: &[u8]) -> Vec<u8> {
    let socket = client(source, server);
    socket.send(query).unwrap();
    receive(&socket)
}

/// A query with DO set and room for 4,096 bytes.
pub fn query(name: &str, record_type: RecordType) -> Vec<u8> {
    let mut message = Message::query();
    let mut edns = Edns::new();
    edns.set_max_payload(4096).set_dnssec_ok(true);
    message
        .queries
        .push(Query::query(Name::from_ascii(name).unwrap(), record_type));
    message.edns = Some(edns);
    message.to_vec().unwrap()
}
