//! masscan's list (`-oL`), its JSON (`-oJ`, `-oD`) and what it prints. Its other forms are nmap's.

use serde_json::Value;

use super::json;
use super::lines::{SCAN_COLUMNS, first_lines, rows_by_line};
use crate::input::table::{Row, Table};

const NAME: &str = "masscan's output";

pub fn table(text: &str) -> Option<Table<'_>> {
    if json::recognises(text) {
        let (line, first) = json::values(text).next()?;
        let rows = move || json::values(text).flat_map(|(line, text)| json_rows(line, text));
        let is_scan = json_rows(line, first)
            .iter()
            .all(|row| !row.cells.is_empty());
        return is_scan.then(|| Table::known(NAME, SCAN_COLUMNS, rows));
    }
    (first_lines(text).take(10).find_map(cells))
        .map(|_| Table::known(NAME, SCAN_COLUMNS, move || rows_by_line(text, cells)))
}

fn cells(line: &str) -> Option<[&str; 3]> {
    match Vec::from_iter(line.split_whitespace().take(6))[..] {
        [
            state @ ("open" | "closed" | "banner"),
            "tcp" | "udp" | "sctp" | "icmp" | "arp",
            port,
            address,
            ..,
        ] => Some([
            address,
            port,
            if state == "banner" { "open" } else { state },
        ]),
        ["Discovered", state, "port", port, "on", address] => Some([address, port, state]),
        _ => None,
    }
}

fn json_rows(line: usize, text: &str) -> Vec<Row<'_>> {
    let host: Value = serde_json::from_str(text).unwrap_or_default();
    let ports = match host["ports"].as_array() {
        Some(ports) => &ports[..],
        None if host["rec_type"].is_string() => std::slice::from_ref(&host),
        None => &[],
    };
    let row = |port: &Value| {
        let address = host["ip"].as_str().filter(|_| port["proto"].is_string())?;
        // A banner has no status.
        let state = port["status"].as_str().or(port["data"]["status"].as_str());
        let port = port["port"].as_u64()?.to_string();
        let cells = [address, &port, state.unwrap_or("open")];
        Some(Row::of(line, text, cells.map(String::from)))
    };
    let rows: Option<Vec<Row>> = ports.iter().map(row).collect();
    (rows.filter(|rows| !rows.is_empty())).unwrap_or_else(|| vec![Row::unreadable(line, text)])
}

#[test]
fn each_form_is_recognised() {
    for text in [
        "#masscan\nopen udp 53 192.0.2.1 1700000000\n# end",
        r#"[{"ip": "192.0.2.1", "ports": [{"port": 53, "proto": "udp", "status": "open"}]}]"#,
        r#"{"ip":"192.0.2.1","port":53,"proto":"udp","rec_type":"status","data":{"status":"open"}}"#,
    ] {
        assert_eq!(super::shown(text), "masscan's output: 192.0.2.1 53 open");
    }
    assert_eq!(
        super::shown("Discovered open port 53/udp on 192.0.2.1   "),
        "masscan's output: 192.0.2.1 53/udp open"
    );
    assert!(table(r#"{"ip": "192.0.2.1", "ports": [53]}"#).is_none());
    assert!(table("open resolvers in 192.0.2.0/24").is_none());
}
