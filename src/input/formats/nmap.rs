//! nmap's output: normal (`-oN`), grepable (`-oG`) and XML (`-oX`). masscan writes the last two too.

use std::rc::Rc;

use quick_xml::events::{BytesStart, Event};

use super::lines::{SCAN_COLUMNS, first_lines, lines};
use crate::input::table::{Row, Table};

const REPORT: &str = "Nmap scan report for ";

/// What a file says of one host.
#[derive(Default)]
struct Host {
    line: usize,
    address: String,
    /// Empty if it was not asked, as in a list of targets.
    state: String,
    /// Each with its state.
    ports: Vec<[String; 2]>,
}

pub fn table(text: &str) -> Option<Table<'_>> {
    let read = first_lines(text).take(20).find_map(|line| match line {
        _ if line.contains("<nmaprun") => Some(xml as fn(&str) -> Vec<Host>),
        _ if line.starts_with(REPORT) => Some(normal),
        _ if grepable_host(line).is_some() => Some(grepable),
        _ => None,
    })?;
    let hosts: Rc<[Host]> = read(text).into();
    // After a scan of ports, being up says nothing of DNS.
    let has_ports = hosts.iter().any(|host| !host.ports.is_empty());
    let rows = move || {
        let hosts = hosts.clone();
        (0..hosts.len()).flat_map(move |index| hosts[index].rows(has_ports))
    };
    Some(Table::known("nmap's output", SCAN_COLUMNS, rows))
}

impl Host {
    fn rows(&self, has_ports: bool) -> Vec<Row<'static>> {
        let row = |port: &str, state: &str| {
            Row::of(
                self.line,
                "",
                [&*self.address, port, state].map(String::from),
            )
        };
        match &self.ports[..] {
            [] if has_ports && ["", "up"].contains(&&*self.state) => {
                vec![row("", "no port listed")]
            }
            [] => vec![row("", &self.state)],
            ports => ports.iter().map(|[port, state]| row(port, state)).collect(),
        }
    }
}

fn normal(text: &str) -> Vec<Host> {
    let mut hosts: Vec<Host> = Vec::new();
    for (number, line) in lines(text) {
        if let Some(rest) = line.strip_prefix(REPORT) {
            let up = rest.trim_end_matches(" [host down]");
            let address = up.rsplit(' ').next().unwrap_or(up);
            hosts.push(Host {
                line: number,
                address: address.trim_matches(['(', ')']).into(),
                state: if up == rest { "" } else { "down" }.into(),
                ports: Vec::new(),
            });
        } else if let Some(host) = hosts.last_mut() {
            match Vec::from_iter(line.split_whitespace().take(3))[..] {
                [port, state, _] if port.ends_with("/udp") || port.ends_with("/tcp") => {
                    host.ports.push([port.into(), state.into()]);
                }
                ["All", _, "scanned"] | ["Not", "shown:", _] => {
                    host.state = "no port listed".into()
                }
                _ => {}
            }
        }
    }
    hosts
}

fn grepable_host(line: &str) -> Option<&str> {
    let (address, rest) = line.split_once("Host: ")?.1.split_once(" (")?;
    (rest.contains("Status: ") || rest.contains("Ports: ")).then_some(address)
}

fn grepable(text: &str) -> Vec<Host> {
    let mut hosts: Vec<Host> = Vec::new();
    for (number, line) in lines(text) {
        let field = |name| line.split_once(name)?.1.split('\t').next();
        let address = grepable_host(line).unwrap_or(line);
        // A host has a line for its status, and then one for its ports.
        hosts.pop_if(|last| last.address == address && last.ports.is_empty());
        let port = |entry: &str| {
            let mut parts = entry.trim().split('/').map(String::from);
            Some([parts.next()?, parts.next()?])
        };
        let state = field("Status: ").unwrap_or("no port listed").to_lowercase();
        hosts.push(Host {
            line: number,
            address: address.into(),
            state: state.replace("unknown", ""),
            ports: Vec::from_iter(field("Ports: ").unwrap_or("").split(", ").filter_map(port)),
        });
    }
    hosts
}

fn xml(text: &str) -> Vec<Host> {
    let mut reader = quick_xml::Reader::from_str(text);
    let mut hosts: Vec<Host> = Vec::new();
    let mut is_in_host = false;
    let mut is_whole = false;
    let mut line = 1;
    let mut position = 0;
    while let Ok(event) = reader.read_event() {
        let end = text.len().min(reader.buffer_position() as usize);
        let passed = text.as_bytes().get(position..end).unwrap_or_default();
        line += passed.iter().filter(|&&byte| byte == b'\n').count();
        position = end;
        match event {
            Event::Start(tag) if tag.name().0 == "host" => {
                is_in_host = true;
                is_whole = false;
                hosts.push(Host {
                    line,
                    ..Host::default()
                });
            }
            Event::Start(tag) | Event::Empty(tag) if is_in_host => {
                hosts.last_mut().into_iter().for_each(|host| host.add(&tag));
            }
            Event::End(tag) if tag.name().0 == "host" => is_in_host = false,
            Event::End(tag) => is_whole = tag.name().0 == "nmaprun",
            Event::Eof => break,
            _ => {}
        }
    }
    if !is_whole {
        let state = "the XML is cut short or damaged here".into();
        hosts.push(Host {
            line,
            state,
            ..Host::default()
        });
    }
    hosts
}

impl Host {
    fn add(&mut self, tag: &BytesStart) {
        let value = |name| {
            let found = tag.try_get_attribute(name).ok().flatten();
            found
                .map(|found| found.value.into_owned())
                .unwrap_or_default()
        };
        match (tag.name().0, self.ports.last_mut()) {
            ("address", _) if value("addrtype") != "mac" => self.address = value("addr"),
            ("status", _) => self.state = value("state").replace("unknown", ""),
            ("extraports", _) => self.state = "no port listed".into(),
            ("port", _) => self.ports.push([value("portid"), "unknown".into()]),
            ("state", Some([_, state])) => *state = value("state"),
            _ => {}
        }
    }
}

#[test]
fn each_form_is_recognised() {
    for text in [
        "Starting Nmap\nNmap scan report for a.example (192.0.2.1)\nHost is up.\n\nPORT   STATE SERVICE\n53/udp open  domain\n\
         Nmap scan report for 192.0.2.2 [host down]",
        "Host: 192.0.2.1 (a.example)\tStatus: Up\nHost: 192.0.2.1 (a.example)\tPorts: 53/open/udp//domain///\nHost: 192.0.2.2 ()\tStatus: Down",
        r#"<?xml version="1.0"?><nmaprun><hosthint><address addr="192.0.2.9"/></hosthint>
        <host><address addr="192.0.2.1" addrtype="ipv4"/><address addr="02:00:00:00:00:01" addrtype="mac"/>
        <ports><port portid="53"><state state="open"/></port></ports></host>
        <host><status state="down"/><address addr="192.0.2.2"/></host></nmaprun>"#,
    ] {
        assert_eq!(
            super::shown(text).replace("/udp", ""),
            "nmap's output: 192.0.2.1 53 open, 192.0.2.2  down"
        );
    }
    assert_eq!(
        super::shown("Host: 192.0.2.1 ()\tStatus: Up"),
        "nmap's output: 192.0.2.1  up"
    );
    assert!(super::shown("<nmaprun><host>").contains("cut short"));
    assert!(table("Host: 192.0.2.1 (ours)").is_none());
}
