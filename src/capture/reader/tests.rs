use std::io::{Cursor, Write};
use std::path::Path;

use etherparse::PacketBuilder;
use proptest::prelude::*;

use super::counter::MessageContext;
use super::expiring_map::{ExpiringMap, HeapSize};
use super::fragments::{Fragment, Fragments};
use super::framing::Framing;
use super::message::SECOND;
use super::network::{Decoder, Frame};
use super::*;
use crate::dns::Packet;
use crate::testing::{damaged, seeded};

const RAW_IP: u16 = 101;
const CLIENT: [u8; 4] = [192, 0, 2, 1];
const SERVER: [u8; 4] = [192, 0, 2, 53];

fn query(id: u16, label: u8) -> Vec<u8> {
    [
        &id.to_be_bytes()[..],
        b"\x01\0\0\x01\0\0\0\0\0\0\x01",
        &[label],
        b"\x03org\0\0\x01\0\x01",
    ]
    .concat()
}

fn response(id: u16, label: u8) -> Vec<u8> {
    let mut message = query(id, label);
    message[2] = 0x81;
    message[7] = 1;
    [
        &message[..],
        b"\xc0\x0c\0\x01\0\x01\0\0\0\x09\0\x04\xc0\0\x02\x07",
    ]
    .concat()
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes()[..], message].concat()
}

fn udp(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(CLIENT, SERVER, 64)
        .udp(4000, 53)
        .write(&mut packet, payload)
        .unwrap();
    packet
}

/// The client's segment. One without a payload is a SYN.
fn tcp(sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4(CLIENT, SERVER, 64).tcp(4000, 53, sequence, 1);
    if payload.is_empty() {
        builder.syn()
    } else {
        builder
    }
    .write(&mut packet, payload)
    .unwrap();
    packet
}

/// The messages in IP packets that were captured with a snap length.
fn decoded(packets: &[Vec<u8>], snap: usize) -> (Vec<Vec<u8>>, Totals) {
    let mut messages = Vec::new();
    let mut visit = |message: Message| {
        messages.push(message.packet.bytes().to_vec());
        Ok(())
    };
    let mut counter = MessageCounter::new(&mut visit);
    let mut decoder = Decoder::new(&[53], &mut counter);
    for packet in packets {
        let (bytes, lost) = packet.split_at(snap.min(packet.len()));
        decoder
            .frame(Frame {
                time: 0,
                link: RAW_IP,
                bytes,
                lost: lost.len(),
            })
            .unwrap();
    }
    decoder.finish().unwrap();
    let totals = counter.totals;
    (messages, totals)
}

fn context(time: u64, is_response: bool) -> MessageContext {
    let client = (CLIENT, 4000).into();
    let server = (SERVER, 53).into();
    let (source, destination) = if is_response {
        (server, client)
    } else {
        (client, server)
    };
    MessageContext {
        time,
        source,
        destination,
        transport: Transport::Udp,
        hop_limit: None,
    }
}

/// The times of the messages in a file.
fn times_in(file: Vec<u8>) -> Result<Vec<u64>> {
    let mut times = Vec::new();
    let mut visit = |message: Message| {
        times.push(message.time);
        Ok(())
    };
    file::read(
        Source::unpacking(Cursor::new(file))?,
        Path::new("test"),
        &[53],
        &mut MessageCounter::new(&mut visit),
    )?;
    Ok(times)
}

/// A file of each format, big-endian where there is a choice, whose messages come at 7.5 s.
fn files() -> Vec<Vec<u8>> {
    let words = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_be_bytes())
            .collect::<Vec<u8>>()
    };
    let packets = [udp(&query(1, b'a')), tcp(1, &framed(&response(1, b'a')))];
    let mut pcap = words(&[0xa1b2_3c4d, 0x0002_0004, 0, 0, 0, RAW_IP.into()]);
    let block = |kind, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let size = body.len() as u32 + 12;
        [words(&[kind, size]), body, words(&[size])].concat()
    };
    let mut pcapng = block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 0x0001_0000, !0, !0]));
    // Its clock counts half seconds, from 5 s on.
    pcapng.extend(block(
        1,
        words(&[
            u32::from(RAW_IP) << 16,
            0,
            0x0009_0001,
            0x8100_0000,
            0x000e_0008,
            0,
            5,
        ]),
    ));
    let mut dnstap = words(&[0, 4, 2]);
    for packet in packets {
        let size = packet.len() as u32;
        pcap.extend([words(&[7, 500_000_000, size, size]), packet.clone()].concat());
        pcapng.extend(block(6, [words(&[0, 0, 5, size, size]), packet].concat()));
        let fields = [
            &b"\x08\x05\x40\x07\x4d\0\x65\xcd\x1d\x52\x17"[..],
            &query(1, b'a'),
        ]
        .concat();
        dnstap.extend(
            [
                words(&[fields.len() as u32 + 2]),
                vec![0x72, fields.len() as u8],
                fields,
            ]
            .concat(),
        );
    }
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&pcap).unwrap();
    let xz = liblzma::encode_all(&pcap[..], 0).unwrap();
    let zstd = zstd::encode_all(&pcap[..], 1).unwrap();
    vec![pcap, pcapng, dnstap, gzip.finish().unwrap(), xz, zstd]
}

#[test]
fn every_format_keeps_its_time_and_can_be_joined() {
    for file in files() {
        assert_eq!(times_in(file.clone()).unwrap(), [7_500_000; 2]);
        // The second TCP segment is a retransmission.
        assert!(times_in(file.repeat(2)).unwrap().len() >= 3);
    }
}

#[test]
fn a_loop_in_the_question_loses_the_message_but_one_in_a_record_does_not() {
    let mut in_question = query(1, b'a');
    let mut in_record = response(2, b'a');
    in_question[14..16].copy_from_slice(b"\xc0\x0c");
    in_record[24] = 23;
    let (messages, totals) = decoded(
        &[
            udp(&in_question),
            udp(&in_record),
            udp(b"short"),
            vec![0x45; 9],
        ],
        usize::MAX,
    );
    assert_eq!(messages, [in_record]);
    assert_eq!(
        totals,
        Totals {
            responses: 1,
            damaged: 1,
            malformed: 3,
            ..Totals::default()
        }
    );
}

#[test]
fn a_small_snap_length_keeps_the_start_of_each_message() {
    let long = framed(&[response(1, b'a'), vec![0; 100]].concat());
    let packets = [
        tcp(0, b""),
        tcp(1, &long[..70]),
        tcp(71, &long[70..]),
        tcp(1 + long.len() as u32, &long),
    ];
    let (messages, totals) = decoded(&packets, 60);
    assert_eq!(messages, [&long[2..20]; 2]);
    assert_eq!(
        totals,
        Totals {
            responses: 2,
            cut: 2,
            ..Totals::default()
        }
    );
}

#[test]
fn an_acknowledged_hole_is_passed_at_once_and_a_new_syn_starts_afresh() {
    let first = query(1, b'a');
    let second = query(2, b'a');
    let third = query(3, b'a');
    let mut acknowledgement = Vec::new();
    PacketBuilder::ipv4(SERVER, CLIENT, 64)
        .tcp(53, 4000, 0, 1)
        .ack(75)
        .write(&mut acknowledgement, b"")
        .unwrap();
    let packets = [
        tcp(9, b""),
        tcp(50, &framed(&first)),
        acknowledgement,
        udp(&second),
        tcp(0, b""),
        tcp(1, &framed(&third)),
    ];
    assert_eq!(decoded(&packets, usize::MAX).0, [first, second, third]);
}

/// The times of each transaction's query and response, for messages and their times in seconds.
fn paired(messages: &[(u64, Vec<u8>)]) -> Vec<(Option<u64>, Option<u64>)> {
    let mut times = Vec::new();
    let seconds = |message: Message| message.time / SECOND;
    let mut pairs = Pairs::new(|transaction: Transaction| {
        times.push((
            transaction.query.map(seconds),
            transaction.response.map(seconds),
        ));
        Ok(())
    });
    for (time, bytes) in messages {
        let packet = Packet::new(bytes).unwrap();
        pairs
            .add(context(time * SECOND, packet.is_response()).around(packet, bytes.len()))
            .unwrap();
    }
    pairs.finish().unwrap();
    times
}

#[test]
fn a_response_goes_to_the_last_try_of_its_question_unless_it_is_too_late() {
    let bare_error = b"\0\x02\x81\x05\0\0\0\0\0\0\0\0".to_vec();
    let times = paired(&[
        (0, query(1, b'a')),
        (1, query(1, b'a')),
        (2, query(1, b'b')),
        (3, response(1, b'A')),
        (4, response(1, b'c')),
        (5, response(1, b'b')),
        (6, query(2, b'a')),
        (7, bare_error),
        (30, response(1, b'a')),
    ]);
    let expected = [
        (Some(1), Some(3)),
        (None, Some(4)),
        (Some(2), Some(5)),
        (Some(6), Some(7)),
        (Some(0), None),
        (None, Some(30)),
    ];
    assert_eq!(times, expected);
}

#[test]
fn a_table_forgets_what_is_old_or_too_much() {
    struct Megabyte;
    impl HeapSize for Megabyte {
        fn heap_bytes(&self) -> usize {
            1 << 20
        }
    }
    let mut table = ExpiringMap::new(10);
    let mut forgotten = 0;
    for key in 0..1000 {
        forgotten += table.expire(0).len();
        table.put(key, Megabyte);
        assert!(key - forgotten <= 64);
    }
    assert!(table.get(&999).is_some());
    assert_eq!(forgotten + table.expire(21).len(), 1000);
}

/// Ranges that cover `0..size`, some of them overlapping or repeated, in any order.
fn pieces(size: usize) -> impl Strategy<Value = Vec<(usize, usize)>> {
    let extra = prop::collection::vec((0..size, 1..size), 0..6);
    let ranges =
        (prop::collection::btree_set(1..size, 0..12), extra).prop_map(move |(cuts, extra)| {
            let cover = [0]
                .into_iter()
                .chain(cuts.clone())
                .zip(cuts.into_iter().chain([size]));
            cover
                .chain(
                    extra
                        .into_iter()
                        .map(|(start, length)| (start, size.min(start + length))),
                )
                .collect::<Vec<_>>()
        });
    ranges.prop_shuffle()
}

/// Eight responses, and the 328 bytes of their stream.
fn conversation() -> (Vec<Vec<u8>>, Vec<u8>) {
    let messages: Vec<_> = (0..8).map(|id| response(id, b'a')).collect();
    let stream = messages
        .iter()
        .flat_map(|message| framed(message))
        .collect();
    (messages, stream)
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_damage_to_a_file_panics(file in damaged(files())) {
        let _ = times_in(file);
    }

    #[test]
    fn no_damage_to_packets_panics(
        packets in prop::collection::vec(damaged(vec![udp(&query(1, b'a')), tcp(0, b""), tcp(1, &conversation().1[..50])]), 20),
        snap in 0..120_usize,
    ) {
        decoded(&packets, snap);
    }

    #[test]
    fn of_overlapping_fragments_the_first_bytes_stay(pieces in pieces(200)) {
        let mut fragments = Fragments::new();
        let route = (CLIENT.into(), SERVER.into(), 17);
        let whole = pieces.iter().zip(0..).find_map(|(&(offset, end), number)| {
            fragments.add(0, route, Fragment { id: 1, offset, is_last: end == 200 }, &vec![number; end - offset], true)
        });
        let first_over = |at| pieces.iter().position(|&(start, end)| (start..end).contains(&at)).unwrap() as u8;
        prop_assert_eq!(whole, Some((0..200).map(first_over).collect()));
    }

    #[test]
    fn a_stream_survives_any_order_overlap_and_wrap(pieces in pieces(328), before_wrap in 0..400_u32) {
        let (messages, stream) = conversation();
        let syn = u32::MAX - before_wrap;
        let segments = pieces.iter().map(|&(start, end)| tcp(syn.wrapping_add(1 + start as u32), &stream[start..end]));
        let packets: Vec<_> = [tcp(syn, b"")].into_iter().chain(segments).collect();
        prop_assert_eq!(decoded(&packets, usize::MAX), (messages, Totals { responses: 8, ..Totals::default() }));
    }

    #[test]
    fn a_hole_or_a_late_start_costs_only_the_messages_that_it_touches(size in 1..100_usize, missing in 0..4_usize, has_syn: bool) {
        let (mut messages, stream) = conversation();
        let mut packets: Vec<_> = stream.chunks(size).zip((1..).step_by(size)).map(|(chunk, at)| tcp(at, chunk)).collect();
        packets.remove(missing);
        packets.splice(..0, has_syn.then(|| tcp(0, b"")));
        messages.drain(missing * size / 41..((missing + 1) * size).div_ceil(41).min(8));
        prop_assert_eq!(decoded(&packets, usize::MAX).0, messages);
    }

    #[test]
    fn every_message_is_in_exactly_one_transaction(steps in prop::collection::vec((0..2_u16, b'a'..b'c', any::<bool>()), 0..60)) {
        let message = |(id, label, is_query)| if is_query { query(id, label) } else { response(id, label) };
        let messages: Vec<_> = (0..).zip(steps.into_iter().map(message)).collect();
        let mut times: Vec<u64> = paired(&messages).into_iter().flat_map(<[_; 2]>::from).flatten().collect();
        times.sort_unstable();
        prop_assert!(times.into_iter().eq(0..messages.len() as u64));
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn an_endless_stream_of_noise_takes_bounded_memory(seed: u64, is_in_step: bool) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut framing = Framing::new(is_in_step);
        let mut visit = |_: Message| Ok(());
        let mut segment = [0; 1400];
        for _ in 0..500 {
            random.fill(&mut segment);
            framing.add(&context(0, false), &segment, 0, &mut MessageCounter::new(&mut visit)).unwrap();
            prop_assert!(framing.heap_bytes() < 150_000);
        }
    }

    #[test]
    fn an_endless_stream_does_not_wait_for_ever_behind_a_hole(syn: u32) {
        let message = framed(&[response(1, b'a'), vec![0; 1959]].concat());
        let last = query(2, b'a');
        let mut packets = vec![tcp(syn, b"")];
        packets.extend((1..1000).map(|number| tcp(syn.wrapping_add(1 + number * 2000), &message)));
        packets.push(udp(&last));
        let (messages, totals) = decoded(&packets, usize::MAX);
        prop_assert_eq!((messages.last(), totals.responses, totals.incomplete), (Some(&last), 999, 1));
    }
}
