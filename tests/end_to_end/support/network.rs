//! One thread that plays every host of its namespace, and records each packet that they get.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, sockopt};
use serde_json::Value;

use super::program::json;
use super::{ZONE, wait_until};

/// Not 53, so that the mock network can have it on every address while `serve` runs.
pub const PORT: u16 = 5353;
const TYPE_SOA: u8 = 6;
const TYPE_TXT: u8 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Host {
    Silent,
    Resolver,
    ForwardsTo(Ipv4Addr),
    /// It asks the server, but this many of its answers to probes never arrive.
    Loses(usize),
    /// It sends each answer to a probe this many times.
    Repeats(usize),
    RepliesAfter(Duration),
}

#[derive(Clone, Copy)]
pub struct Packet {
    pub from: SocketAddrV4,
    pub to: Ipv4Addr,
    pub id: u16,
    pub is_probe: bool,
    /// The letter in the name of a second look's probe.
    pub look: Option<u8>,
    pub read_at: Instant,
}

pub struct MockNetwork {
    packets: Arc<Mutex<Vec<Packet>>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

/// `resurvey survey`, aimed at the mock network.
pub fn survey(arguments: &str) -> String {
    format!("resurvey survey {arguments} --zone {ZONE} --port {PORT} --allow-reserved")
}

pub fn addresses(block: &str) -> BTreeSet<Ipv4Addr> {
    let block: ipnet::Ipv4Net = block.parse().unwrap();
    ipnet::Ipv4AddrRange::new(block.network(), block.broadcast()).collect()
}

pub fn one_in(count: u32) -> impl Fn(Ipv4Addr) -> Host + Copy {
    move |address| {
        if address.to_bits() % count == 1 {
            Host::Resolver
        } else {
            Host::Silent
        }
    }
}

/// The latest run must hold each of the hosts among `probed` once, with the grade that they all
/// deserve.
#[track_caller]
pub fn assert_all_graded(db: &str, probed: &BTreeSet<Ipv4Addr>, hosts: impl Fn(Ipv4Addr) -> Host) {
    let rows = json(&format!("resurvey export {db}"));
    let address = |row: &Value| row["probe_address"].as_str().unwrap().parse().unwrap();
    let mut stored: Vec<Ipv4Addr> = rows.iter().map(address).collect();
    stored.sort();
    assert_eq!(
        stored,
        Vec::from_iter(
            probed
                .iter()
                .copied()
                .filter(|&address| hosts(address) != Host::Silent)
        )
    );
    for row in &rows {
        assert!(
            row["query_address"].is_string() && row["pending"] == false,
            "{row}"
        );
        assert!(
            row["ddd"]
                .as_str()
                .is_some_and(|ddd| ddd.starts_with('P') && rows[0]["ddd"] == ddd),
            "{row}"
        );
    }
}

impl MockNetwork {
    /// Hosts that answer by themselves.
    pub fn start(hosts: impl Fn(Ipv4Addr) -> Host + Send + 'static) -> Self {
        Self::play(move |packet| hosts(packet.to), |_, _| true)
    }

    /// Hosts that ask `Background::serve` first, and say SERVFAIL while its port is closed.
    pub fn asking_the_server(hosts: impl Fn(Ipv4Addr) -> Host + Send + 'static) -> Self {
        let server = connect_to_server();
        Self::play(
            move |packet| hosts(packet.to),
            move |packet, query| {
                let sent = server.send(&query_for_server(packet, query));
                sent.and_then(|_| server.recv(&mut [0; 512])).is_ok()
            },
        )
    }

    /// Hosts that pass probes on to `Background::serve`, and answer by themselves. Waiting for it,
    /// one query at a time, is too slow for a block in which every address answers.
    pub fn telling_the_server(hosts: impl Fn(Ipv4Addr) -> Host + Send + 'static) -> Self {
        Self::by_packet(move |packet| hosts(packet.to))
    }

    /// As [`Self::telling_the_server`], for hosts that treat their packets differently.
    pub fn by_packet(hosts: impl Fn(Packet) -> Host + Send + 'static) -> Self {
        let server = connect_to_server();
        Self::play(hosts, move |packet, query| {
            !packet.is_probe || server.send(&query_for_server(packet, query)).is_ok()
        })
    }

    /// `consult` gets each query, and says whether the server is up.
    fn play(
        hosts: impl Fn(Packet) -> Host + Send + 'static,
        consult: impl Fn(Packet, &[u8]) -> bool + Send + 'static,
    ) -> Self {
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)).unwrap();
        socket::setsockopt(&socket, sockopt::Ipv4PacketInfo, &true).unwrap();
        socket::setsockopt(&socket, sockopt::RcvBuf, &(8 << 20)).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_millis(20)))
            .unwrap();
        let mut network = Self {
            packets: Arc::default(),
            stop: Arc::default(),
            thread: None,
        };
        let packets = network.packets.clone();
        let stop = network.stop.clone();
        network.thread = Some(std::thread::spawn(move || {
            let mut probes = BTreeMap::<Ipv4Addr, usize>::new();
            let mut slow = std::collections::VecDeque::<(Instant, Packet, Vec<u8>)>::new();
            while !stop.load(Relaxed) {
                while let Some((_, packet, reply)) =
                    slow.pop_front_if(|(due, ..)| *due <= Instant::now())
                {
                    send(&socket, packet, &reply);
                }
                let Some((packet, query)) = receive(&socket) else {
                    continue;
                };
                packets.lock().unwrap().push(packet);
                let host = hosts(packet);
                if host == Host::Silent || query.len() < 17 {
                    continue;
                }
                let server_is_up = consult(packet, &query);
                let count = probes.entry(packet.to).or_default();
                *count += usize::from(packet.is_probe);
                if !matches!(host, Host::Loses(lost) if *count <= lost) {
                    let asker = if let Host::ForwardsTo(upstream) = host {
                        upstream
                    } else {
                        packet.to
                    };
                    let reply = reply(&query, packet.is_probe.then_some(asker), server_is_up);
                    let times = match host {
                        Host::RepliesAfter(delay) => {
                            slow.push_back((packet.read_at + delay, packet, reply));
                            continue;
                        }
                        Host::Repeats(times) if packet.is_probe => times,
                        _ => 1,
                    };
                    (0..times).for_each(|_| send(&socket, packet, &reply));
                }
            }
        }));
        network
    }

    /// All that was sent before this call.
    pub fn packets(&self) -> Vec<Packet> {
        let marker = UdpSocket::bind("127.0.0.1:0").unwrap();
        let since = Instant::now();
        let is_marker = |packet: &Packet| packet.to == Ipv4Addr::LOCALHOST;
        let port = marker.local_addr().unwrap().port();
        wait_until("the mock network has caught up", || {
            marker
                .send_to(&[0; 2], (Ipv4Addr::LOCALHOST, PORT))
                .unwrap();
            let packets = self.packets.lock().unwrap();
            packets.iter().any(|packet| {
                is_marker(packet) && packet.from.port() == port && packet.read_at >= since
            })
        });
        self.packets
            .lock()
            .unwrap()
            .iter()
            .copied()
            .filter(|packet| !is_marker(packet))
            .collect()
    }

    /// How many probes each address has had.
    pub fn probes(&self) -> BTreeMap<Ipv4Addr, usize> {
        let mut counts = BTreeMap::new();
        for packet in self.packets().iter().filter(|packet| packet.is_probe) {
            *counts.entry(packet.to).or_default() += 1;
        }
        counts
    }

    /// As [`Self::probes`], less the controls: the probes after an address's first answer. `hosts`
    /// are those that the network plays.
    pub fn probes_without_controls(
        &self,
        hosts: impl Fn(Ipv4Addr) -> Host,
    ) -> BTreeMap<Ipv4Addr, usize> {
        let mut probes = self.probes();
        let mut controls = 0;
        for (&address, count) in &mut probes {
            let needed = match hosts(address) {
                Host::Silent => *count,
                Host::Loses(lost) => (lost + 1).min(*count),
                _ => 1,
            };
            controls += std::mem::replace(count, needed) - needed;
        }
        assert!(
            controls <= self.packets().len() / 100,
            "{controls} controls"
        );
        probes
    }

    pub fn probed(&self) -> BTreeSet<Ipv4Addr> {
        self.probes().into_keys().collect()
    }

    #[track_caller]
    pub fn wait_for_packets(&self, count: usize) {
        wait_until(&format!("the mock network has {count} packets"), || {
            self.packets().len() >= count
        });
    }

    /// Waits until half a second passes without a packet, and returns how many there have been.
    #[track_caller]
    pub fn wait_for_quiet(&self) -> usize {
        wait_until("the packets stop", || {
            let before = self.packets().len();
            std::thread::sleep(Duration::from_millis(500));
            self.packets().len() == before
        });
        self.packets().len()
    }
}

impl Drop for MockNetwork {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn receive(socket: &UdpSocket) -> Option<(Packet, Vec<u8>)> {
    let mut buffer = [0; 512];
    let mut control = nix::cmsg_space!(libc::in_pktinfo);
    let mut slices = [IoSliceMut::new(&mut buffer)];
    let message = socket::recvmsg::<SockaddrIn>(
        socket.as_raw_fd(),
        &mut slices,
        Some(&mut control),
        MsgFlags::empty(),
    )
    .ok()?;
    let ControlMessageOwned::Ipv4PacketInfo(info) = message.cmsgs().ok()?.next()? else {
        return None;
    };
    let from = message.address?.into();
    let size = message.bytes;
    let to = Ipv4Addr::from(info.ipi_addr.s_addr.to_ne_bytes());
    let query = buffer[..size].to_vec();
    let is_probe = query
        .get(12..)
        .is_some_and(|name| name.starts_with(&under_res(&probe_label(to))));
    Some((
        Packet {
            from,
            to,
            id: u16::from_be_bytes(*query.first_chunk()?),
            is_probe,
            look: query
                .get(16)
                .copied()
                .filter(|letter| query[12] == 15 && b"abc".contains(letter)),
            read_at: Instant::now(),
        },
        query,
    ))
}

fn send(socket: &UdpSocket, asked: Packet, reply: &[u8]) {
    let source = libc::in_addr {
        s_addr: u32::from_ne_bytes(asked.to.octets()),
    };
    let info = libc::in_pktinfo {
        ipi_ifindex: 0,
        ipi_spec_dst: source,
        ipi_addr: source,
    };
    let control = [ControlMessage::Ipv4PacketInfo(&info)];
    let to = SockaddrIn::from(asked.from);
    socket::sendmsg(
        socket.as_raw_fd(),
        &[IoSlice::new(reply)],
        &control,
        MsgFlags::empty(),
        Some(&to),
    )
    .unwrap();
}

fn probe_label(address: Ipv4Addr) -> String {
    address
        .octets()
        .map(|octet| format!("{octet:03}"))
        .join("-")
}

fn under_res(label: &str) -> Vec<u8> {
    format!("{label}.res.{ZONE}.")
        .split('.')
        .flat_map(counted_string)
        .collect()
}

fn counted_string(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

fn connect_to_server() -> UdpSocket {
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    server.connect("127.53.0.53:53").unwrap();
    server
        .set_read_timeout(Some(Duration::from_secs(2)))
        .unwrap();
    server
}

/// A probe is passed on; for anything else the server is only asked the time.
pub fn query_for_server(packet: Packet, query: &[u8]) -> Vec<u8> {
    let label = if packet.is_probe {
        probe_label(packet.to)
    } else {
        "clock".into()
    };
    [
        &query[..2],
        &[0, 0, 0, 1, 0, 0, 0, 0, 0, 0],
        &under_res(&label),
        &[0, TYPE_TXT, 0, 1],
    ]
    .concat()
}

/// A probe gets the address that asked, and any other question an SOA record.
fn reply(query: &[u8], asker: Option<Ipv4Addr>, succeeds: bool) -> Vec<u8> {
    let question = &query[12..12 + query[12..].iter().position(|&byte| byte == 0).unwrap() + 5];
    if !succeeds {
        return [&query[..2], &[0x81, 0x82, 0, 1, 0, 0, 0, 0, 0, 0], question].concat();
    }
    let (kind, data) = asker.map_or((TYPE_SOA, vec![0; 22]), |asker| {
        (TYPE_TXT, counted_string(&asker.to_string()))
    });
    let record = [0xc0, 12, 0, kind, 0, 1, 0, 0, 0, 100, 0, data.len() as u8];
    [
        &query[..2],
        &[0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0],
        question,
        &record,
        &data,
    ]
    .concat()
}
