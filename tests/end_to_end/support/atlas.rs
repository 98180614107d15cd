//! A RIPE Atlas probe: it makes the queries of a plan as the probes' own program does, and writes
//! its results as Atlas does.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::time::Duration;

use data_encoding::BASE64;
use hickory_proto::op::{Edns, Message, Query};
use serde_json::{Value, json};

const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Probe<'a> {
    pub id: u32,
    pub address: &'a str,
    pub resolvers: &'a [&'a str],
}

pub fn write_lines(file: &str, results: &[Value]) {
    let lines = results.iter().map(|result| format!("{result}\n"));
    std::fs::write(file, String::from_iter(lines)).unwrap();
}

impl Probe<'_> {
    /// One result for each measurement, at a time in seconds since 1970.
    pub fn run(&self, plan: &Value, time: u64) -> Vec<Value> {
        let definitions = (1000..).zip(plan["definitions"].as_array().unwrap());
        let result = |(id, definition): (u32, &Value)| {
            let each = (1..).zip(self.resolvers).map(|(place, resolver)| {
                let mut entry = exchange(definition, resolver);
                entry["subid"] = place.into();
                entry["submax"] = self.resolvers.len().into();
                entry
            });
            json!({
                "fw": 5080, "type": "dns", "msm_name": "Tdig", "msm_id": id, "prb_id": self.id,
                "timestamp": time + u64::from(id % 7), "from": self.address, "resultset": Vec::from_iter(each),
            })
        };
        definitions.map(result).collect()
    }
}

fn exchange(definition: &Value, resolver: &str) -> Value {
    let text = |key: &str| definition[key].as_str().unwrap();
    let mut query = Message::query();
    query.metadata.recursion_desired = true;
    query.metadata.checking_disabled = definition["set_cd_bit"] == true;
    query.queries.push(Query::query(
        text("query_argument").parse().unwrap(),
        text("query_type").parse().unwrap(),
    ));
    let size = definition["udp_payload_size"].as_u64().unwrap() as u16;
    let sets_do = definition["set_do_bit"] == true;
    query.edns = (sets_do || size > 512).then(|| {
        Edns::new()
            .set_max_payload(size)
            .set_dnssec_ok(sets_do)
            .clone()
    });
    let query = query.to_vec().unwrap();
    let mut entry = json!({
        "dst_addr": resolver, "dst_port": "53", "af": 4, "proto": text("protocol"), "qbuf": BASE64.encode(&query),
    });
    match send(&query, resolver, text("protocol") == "TCP") {
        Ok(reply) => {
            entry["result"] = json!({"rt": 1.5, "size": reply.len(), "abuf": BASE64.encode(&reply)})
        }
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            entry["error"] = json!({"timeout": 5000})
        }
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
            entry["error"] = json!({"TU_READ_ERR": ""})
        }
        Err(error) => entry["error"] = json!({"TUCONNECT": error.to_string()}),
    }
    entry
}

fn send(query: &[u8], resolver: &str, over_tcp: bool) -> std::io::Result<Vec<u8>> {
    let mut reply = vec![0; 65_535];
    if over_tcp {
        let mut stream = TcpStream::connect((resolver, 53))?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat())?;
        stream.read_exact(&mut reply[..2])?;
        reply.truncate(u16::from_be_bytes([reply[0], reply[1]]).into());
        stream.read_exact(&mut reply)?;
    } else {
        let socket = UdpSocket::bind("0.0.0.0:0")?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.send_to(query, (resolver, 53))?;
        let size = socket.recv(&mut reply)?;
        reply.truncate(size);
    }
    Ok(reply)
}
