//! Records as plain bytes, fetched from the zone's server once for all validators.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use hickory_proto::dnssec::{Algorithm, PublicKey, PublicKeyBuf};
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::rdata::NULL;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use crate::support::hosts::{exchange_over_tcp, query};
use crate::support::lab::SERVER;

/// A record whose data has no compressed names.
#[derive(Clone)]
pub struct Rr {
    pub name: Name,
    pub kind: RecordType,
    pub data: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Reply {
    pub rcode: ResponseCode,
    pub answers: Vec<Rr>,
    pub authorities: Vec<Rr>,
}

impl Rr {
    pub fn word(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.data[at], self.data[at + 1]])
    }

    /// The name at an offset of the data, and the bytes after it.
    pub fn name_at(&self, at: usize) -> (Name, &[u8]) {
        let mut decoder = BinDecoder::new(&self.data[at..]);
        let name = Name::read(&mut decoder).unwrap();
        (name, &self.data[at + decoder.index()..])
    }

    /// RFC 4034, appendix B.
    pub fn key_tag(&self) -> u16 {
        let sum: u32 = (self.data.iter().zip([8, 0].iter().cycle()))
            .map(|(&byte, shift)| u32::from(byte) << shift)
            .sum();
        (sum + (sum >> 16)) as u16
    }

    pub fn to_record(&self) -> Record {
        let rdata = NULL::with(self.data.clone());
        let data = RData::Unknown {
            code: self.kind,
            rdata,
        };
        Record::from_rdata(self.name.clone(), 60, data)
    }
}

pub fn of_kind(records: &[Rr], kind: RecordType) -> impl Iterator<Item = &Rr> + Clone {
    records.iter().filter(move |record| record.kind == kind)
}

pub fn bytes_of(name: &Name) -> Vec<u8> {
    let labels = name
        .iter()
        .flat_map(|label| [&[label.len() as u8], label].concat());
    labels.chain([0]).collect()
}

pub fn fetch(name: &Name, kind: RecordType) -> Arc<Reply> {
    type Replies = HashMap<(Vec<u8>, RecordType), Arc<Reply>>;
    static FETCHED: LazyLock<Mutex<Replies>> = LazyLock::new(Mutex::default);
    let mut fetched = FETCHED.lock().unwrap();
    let entry = fetched.entry((bytes_of(name), kind));
    let ask = || {
        Arc::new(parse(&exchange_over_tcp(
            SERVER,
            &query(&name.to_ascii(), kind),
        )))
    };
    entry.or_insert_with(ask).clone()
}

fn parse(message: &[u8]) -> Reply {
    let mut decoder = BinDecoder::new(message);
    decoder.read_slice(12).unwrap();
    Name::read(&mut decoder).unwrap();
    decoder.read_slice(4).unwrap();
    let mut read = |_| {
        let name = Name::read(&mut decoder).unwrap();
        let fixed = decoder.read_slice(10).unwrap().unverified();
        let kind = RecordType::from(u16::from_be_bytes([fixed[0], fixed[1]]));
        let end = decoder.index() + usize::from(u16::from_be_bytes([fixed[8], fixed[9]]));
        let names = match kind {
            RecordType::SOA => 2,
            RecordType::CNAME | RecordType::NS => 1,
            _ => 0,
        };
        let mut data =
            Vec::from_iter((0..names).flat_map(|_| bytes_of(&Name::read(&mut decoder).unwrap())));
        data.extend(
            decoder
                .read_slice(end - decoder.index())
                .unwrap()
                .unverified(),
        );
        Rr { name, kind, data }
    };
    Reply {
        rcode: ResponseCode::from(0, message[3] & 0xf),
        answers: (0..message[7]).map(&mut read).collect(),
        authorities: (0..message[9]).map(&mut read).collect(),
    }
}

/// Whether a DNSKEY made this signature of these bytes.
pub fn verifies(key: &Rr, signed: Vec<u8>, signature: &[u8]) -> bool {
    static CHECKED: LazyLock<Mutex<HashMap<Vec<u8>, bool>>> = LazyLock::new(Mutex::default);
    let public = PublicKeyBuf::new(key.data[4..].to_vec(), Algorithm::from_u8(key.data[3]));
    let mut checked = CHECKED.lock().unwrap();
    let entry = checked.entry([&key.data, &signed, signature].concat());
    *entry.or_insert_with(|| public.verify(&signed, signature).is_ok())
}
