//! Files that hold addresses and are no lists. Read as one, each would give the wrong addresses.

use anyhow::{Result, bail};

use self::Sign::{Headings, Lines, Shape};
use super::lines::{FIRST_LINES, first_lines};
use crate::input::table::{Table, cell};

const COPY_OUT: &str = "copy the addresses that you mean into a file of their own";
const RECORDS: &str = "a list of DNS records, such as dig and massdns print";
const CHOOSE: &str = "if a column of it does hold resolvers, name that with --address-column";

/// What a kind of file is known by.
enum Sign {
    /// All of these stand in the header.
    Headings(&'static [&'static str]),
    /// Each mark starts some line, or stands anywhere in one if it begins with `*`. In a line of
    /// JSON, only its keys are marks.
    Lines(&'static [&'static str]),
    /// A test of the text.
    Shape(fn(&str) -> bool),
}

/// A sign, what that makes the file, and what to do. The first that fits counts.
#[rustfmt::skip]
const KINDS: &[(Sign, &str, &str)] = &[
    (Headings(&["network", "geoname_id"]), "GeoLite2's table of places, whose numbers are no ASes", "give its ASN table, or a .mmdb file"),
    (Headings(&["prb_id"]), "a file of RIPE Atlas results", "`resurvey import` reads those"),
    (Headings(&["address_v4", "is_anchor"]), "a list of RIPE Atlas probes, and not of resolvers", "`resurvey atlas plan` measures from them"),
    (Headings(&["host", "resolver", "status_code"]), "dnsx's output", CHOOSE),
    (Headings(&["name", "type", "ttl"]), RECORDS, CHOOSE),
    (Headings(&["rrname", "rrtype"]), RECORDS, CHOOSE),
    (Lines(&["sdns://", "## "]), "a DNSCrypt list of stamps", "give the resolvers' addresses or URLs"),
    (Lines(&["{\"ip\":", "*\"data\":{", "*\"protocol\":", "*\"status\":"]), "ZGrab's output, which has the hosts that failed too", "give ZMap's, or take the hosts that you mean out with jq"),
    (Lines(&["*\"data\":{", "*\"resolver\":", "*\"class\":\"IN\""]), "the output of massdns or ZDNS", CHOOSE),
    (Lines(&[";; Unix time: "]), "the output of massdns or ZDNS", COPY_OUT),
    (Lines(&[";; ->>HEADER<<-"]), "dig's output", "dig +short gives the addresses alone"),
    (Lines(&["Server:", "Address:", "Name:"]), "nslookup's output", COPY_OUT),
    (Lines(&["* has address "]), "host's output", COPY_OUT),
    (Lines(&["$ORIGIN "]), "a zone file", COPY_OUT),
    (Lines(&["$TTL "]), "a zone file", COPY_OUT),
    (Lines(&["Protocols: ", "Current Scopes: "]), "the output of resolvectl status", "give that of resolvectl dns"),
    (Lines(&["[Resolve]"]), "systemd-resolved's settings", "give the output of resolvectl dns"),
    (Lines(&["IP4."]), "nmcli's output", "give that of nmcli -g IP4.DNS device show"),
    (Lines(&["*DNS Servers . ."]), "ipconfig's output", COPY_OUT),
    (Lines(&["InterfaceAlias ", "*ServerAddresses"]), "PowerShell's output", COPY_OUT),
    (Lines(&["DNS configuration", "resolver #1"]), "scutil's output", COPY_OUT),
    (Lines(&["forward-zone:"]), "Unbound's settings", COPY_OUT),
    (Lines(&["server:", "interface:"]), "Unbound's settings", COPY_OUT),
    (Lines(&["options {"]), "BIND's settings", COPY_OUT),
    (Lines(&["*client ", "*): query: "]), "BIND's log of queries", COPY_OUT),
    (Lines(&["upstream_recursive_servers:"]), "Stubby's settings", COPY_OUT),
    (Lines(&["server="]), "dnsmasq's settings", COPY_OUT),
    (Lines(&["PIHOLE_DNS_"]), "Pi-hole's settings", COPY_OUT),
    (Lines(&["bind ", "server"]), "SmartDNS's settings", COPY_OUT),
    (Lines(&["ip prefix-list "]), "a router's prefix list", COPY_OUT),
    (Lines(&["access-list "]), "a router's access list", COPY_OUT),
    (Lines(&["table ", "elements = {"]), "a set of nftables", COPY_OUT),
    (Lines(&["* -> ["]), "RustScan's output", COPY_OUT),
    (Lines(&["TABLE_DUMP"]), "bgpdump's output", "pyasn makes an AS table of a routing table"),
    (Lines(&["BGP4MP"]), "bgpdump's output", "pyasn makes an AS table of a routing table"),
    (Lines(&["inetnum:"]), "a whois record", COPY_OUT),
    (Lines(&["NetRange:"]), "a whois record", COPY_OUT),
    (Lines(&["<?xml"]), "XML, and not nmap's", "save it as CSV"),
    (Lines(&["*<html"]), "a web page", "check the download, or save its table as CSV"),
    (Shape(|text| count(text, is_address_record) > 0), RECORDS, CHOOSE),
    (Shape(is_hosts_file), "a hosts file", CHOOSE),
    (Shape(is_keyed_by_address), "JSON whose keys are addresses", "jq -r 'keys[]' lists them"),
];

pub fn refuse(text: &str, table: &Table) -> Result<()> {
    let is_plain_table = table.is_plainly_of_addresses();
    let is_seen = |sign: &Sign| match sign {
        Headings(headings) => headings.iter().all(|name| table.column(name).is_some()),
        _ if is_plain_table => false,
        Lines(marks) => marks.iter().all(|mark| has_line(text, mark)),
        Shape(has_shape) => has_shape(text),
    };
    match KINDS.iter().find(|(sign, ..)| is_seen(sign)) {
        Some((_, kind, advice)) => bail!("it is {kind}; {advice}"),
        None => Ok(()),
    }
}

fn has_line(text: &str, mark: &str) -> bool {
    let mut lines = text.lines().take(FIRST_LINES);
    match mark.strip_prefix('*') {
        Some(key) if key.starts_with('"') => lines.any(|line| line.contains(key)),
        Some(part) => lines.any(|line| line.contains(part) && !line.starts_with(['#', '{'])),
        None => lines.any(|line| line.trim_start().starts_with(mark)),
    }
}

/// How many of the first lines have such words.
fn count(text: &str, is_such: fn(&[&str]) -> bool) -> usize {
    let words = |line| Vec::from_iter(str::split_whitespace(line).take(6));
    first_lines(text)
        .filter(|line| is_such(&words(line)))
        .count()
}

/// Such as `a.example. 300 IN A 192.0.2.1`, with or without the TTL and the class.
fn is_address_record(words: &[&str]) -> bool {
    let [name, between @ .., "A" | "AAAA" | "[A]" | "[AAAA]", address] = words else {
        return false;
    };
    let is_ttl_or_class = |word: &&str| *word == "IN" || word.parse::<u32>().is_ok();
    cell::is_address(address)
        && between.iter().all(is_ttl_or_class)
        && (cell::is_host_name(name) || between.contains(&"IN"))
}

/// A system's own, or one that blocks names. A list with remarks may well have one such line.
fn is_hosts_file(text: &str) -> bool {
    let is_localhost = |words: &[&str]| words.get(1) == Some(&"localhost");
    let names_a_host = |words: &[&str]| match words {
        [address, name, ..] => *address == "127.0.1.1" || cell::is_host_name(name),
        _ => false,
    };
    let blocks_a_name = |words: &[&str]| match words {
        ["127.0.0.1" | "0.0.0.0", name] => cell::is_host_name(name),
        _ => false,
    };
    (count(text, is_localhost) > 0 && count(text, names_a_host) > 1)
        || count(text, blocks_a_name) > 1
}

fn is_keyed_by_address(text: &str) -> bool {
    let first_key = (text.trim_start().strip_prefix('{')).and_then(|rest| rest.split('"').nth(1));
    first_key.is_some_and(cell::is_address)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::input::formats::shown;

    /// Each starts with `== ` and the start of its kind's name.
    const SAMPLES: &str = include_str!("../../../tests/cases/foreign.txt");

    #[test]
    fn every_kind_is_refused_by_its_name() {
        let mut refusals = BTreeSet::new();
        for sample in SAMPLES.split("\n== ").skip(1) {
            let (kind, text) = sample.split_once('\n').unwrap();
            let said = shown(text);
            assert!(said.starts_with(&format!("error: it is {kind}")), "{said}");
            refusals.insert(said);
        }
        let all = KINDS
            .iter()
            .map(|(_, kind, advice)| format!("error: it is {kind}; {advice}"));
        assert_eq!(refusals, all.collect());
    }

    #[test]
    fn a_list_that_has_only_some_marks_of_a_kind_is_read() {
        assert!(shown("## ours\n192.0.2.1").starts_with("plain text"));
        for text in [
            "# was 192.0.2.9 -> [old]\n192.0.2.1",
            "ISP A 192.0.2.1\nISP B 192.0.2.2",
            "192.0.2.1 dns.example.net\n127.0.0.1 dns.example.org",
            "192.0.2.1 office\n127.0.0.1 localhost",
            r#"{"ip":"192.0.2.1","data":"<html> has address ","status":"up"}"#,
            r#"{"data":{"list":[{"resolver":"192.0.2.1","status":"up"}]}}"#,
        ] {
            assert!(!shown(text).starts_with("error"), "{}", shown(text));
        }
    }
}
