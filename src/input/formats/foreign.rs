//! Files that hold addresses and are no lists. Read as one, each would give the wrong addresses.

use anyhow::{Result, bail};

use super::{FIRST_LINES, first_lines};
use crate::input::table::{Table, cell};

const COPY_OUT: &str = "copy the addresses that you mean into a file of their own";
const RECORDS: &str = "a list of DNS records, such as dig and massdns print";
const CHOOSE: &str = "if a column of it does hold resolvers, name that with --address-column";

/// Headings that all stand in the header, what that makes the file, and what to do.
#[rustfmt::skip]
const BY_HEADINGS: &[(&[&str], &str, &str)] = &[
    (&["network", "geoname_id"], "GeoLite2's table of places, whose numbers are no ASes", "give its ASN table, or a .mmdb file"),
    (&["prb_id"], "a file of RIPE Atlas results", "`resurvey import` reads those"),
    (&["address_v4", "is_anchor"], "a list of RIPE Atlas probes, and not of resolvers", "`resurvey atlas plan` measures from them"),
    (&["host", "resolver", "status_code"], "dnsx's output", CHOOSE),
    (&["name", "type", "ttl"], RECORDS, CHOOSE),
    (&["rrname", "rrtype"], RECORDS, CHOOSE),
];

/// Marks that all start some line, or stand anywhere in one if they begin with `*`. In a line of
/// JSON, only its keys are marks.
#[rustfmt::skip]
const BY_LINES: &[(&[&str], &str, &str)] = &[
    (&["sdns://", "## "], "a DNSCrypt list of stamps", "give the resolvers' addresses or URLs"),
    (&["{\"ip\":", "*\"data\":{", "*\"protocol\":", "*\"status\":"], "ZGrab's output, which has the hosts that failed too", "give ZMap's, or take the hosts that you mean out with jq"),
    (&["*\"data\":{", "*\"resolver\":", "*\"class\":\"IN\""], "the output of massdns or ZDNS", CHOOSE),
    (&[";; Unix time: "], "the output of massdns or ZDNS", COPY_OUT),
    (&[";; ->>HEADER<<-"], "dig's output", "dig +short gives the addresses alone"),
    (&["Server:", "Address:", "Name:"], "nslookup's output", COPY_OUT),
    (&["* has address "], "host's output", COPY_OUT),
    (&["$ORIGIN "], "a zone file", COPY_OUT),
    (&["$TTL "], "a zone file", COPY_OUT),
    (&["Protocols: ", "Current Scopes: "], "the output of resolvectl status", "give that of resolvectl dns"),
    (&["[Resolve]"], "systemd-resolved's settings", "give the output of resolvectl dns"),
    (&["IP4."], "nmcli's output", "give that of nmcli -g IP4.DNS device show"),
    (&["*DNS Servers . ."], "ipconfig's output", COPY_OUT),
    (&["InterfaceAlias ", "*ServerAddresses"], "PowerShell's output", COPY_OUT),
    (&["DNS configuration", "resolver #1"], "scutil's output", COPY_OUT),
    (&["forward-zone:"], "Unbound's settings", COPY_OUT),
    (&["server:", "interface:"], "Unbound's settings", COPY_OUT),
    (&["options {"], "BIND's settings", COPY_OUT),
    (&["*client ", "*): query: "], "BIND's log of queries", COPY_OUT),
    (&["upstream_recursive_servers:"], "Stubby's settings", COPY_OUT),
    (&["server="], "dnsmasq's settings", COPY_OUT),
    (&["PIHOLE_DNS_"], "Pi-hole's settings", COPY_OUT),
    (&["bind ", "server"], "SmartDNS's settings", COPY_OUT),
    (&["ip prefix-list "], "a router's prefix list", COPY_OUT),
    (&["access-list "], "a router's access list", COPY_OUT),
    (&["table ", "elements = {"], "a set of nftables", COPY_OUT),
    (&["* -> ["], "RustScan's output", COPY_OUT),
    (&["TABLE_DUMP"], "bgpdump's output", "pyasn makes an AS table of a routing table"),
    (&["BGP4MP"], "bgpdump's output", "pyasn makes an AS table of a routing table"),
    (&["inetnum:"], "a whois record", COPY_OUT),
    (&["NetRange:"], "a whois record", COPY_OUT),
    (&["<?xml"], "XML, and not nmap's", "save it as CSV"),
    (&["*<html"], "a web page", "check the download, or save its table as CSV"),
];

/// A test of the lines, what that makes the file, and what to do.
#[rustfmt::skip]
const BY_SHAPE: &[(IsOfKind, &str, &str)] = &[
    (|text| count(text, is_address_record) > 0, RECORDS, CHOOSE),
    (is_hosts_file, "a hosts file", CHOOSE),
    (is_keyed_by_address, "JSON whose keys are addresses", "jq -r 'keys[]' lists them"),
];

type IsOfKind = fn(&str) -> bool;

pub fn refuse(text: &str, table: &Table) -> Result<()> {
    let has_heading = |heading: &&str| table.column(heading).is_some();
    let has_line = |mark: &&str| {
        let mut lines = text.lines().take(FIRST_LINES);
        match mark.strip_prefix('*') {
            Some(key) if key.starts_with('"') => lines.any(|line| line.contains(key)),
            Some(part) => lines.any(|line| line.contains(part) && !line.starts_with(['#', '{'])),
            None => lines.any(|line| line.trim_start().starts_with(mark)),
        }
    };
    let by_headings = (BY_HEADINGS.iter()).filter(|kind| kind.0.iter().all(has_heading));
    let by_lines = (BY_LINES.iter()).filter(|kind| kind.0.iter().all(has_line));
    let by_shape = BY_SHAPE.iter().filter(|kind| kind.0(text));
    let by_marks = by_headings.chain(by_lines).map(|kind| (kind.1, kind.2));
    match by_marks.chain(by_shape.map(|kind| (kind.1, kind.2))).next() {
        Some((kind, advice)) => bail!("it is {kind}; {advice}"),
        None => Ok(()),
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
    let blocks_a_name = |words: &[&str]| matches!(words, ["127.0.0.1" | "0.0.0.0", name] if cell::is_host_name(name));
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
        let by_marks = (BY_HEADINGS.iter().chain(BY_LINES)).map(|kind| (kind.1, kind.2));
        let all = by_marks.chain(BY_SHAPE.iter().map(|kind| (kind.1, kind.2)));
        let all = all.map(|(kind, advice)| format!("error: it is {kind}; {advice}"));
        assert_eq!(refusals, all.collect());
    }

    #[test]
    fn a_list_that_has_only_some_marks_of_a_kind_is_read() {
        for text in [
            "## ours\n192.0.2.1",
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
