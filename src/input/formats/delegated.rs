//! A regional registry's statistics: `registry|country|type|start|value|date|status`.

use super::lines::{first_lines, lines};
use crate::input::table::names::Field;
use crate::input::table::{KnownColumns, Row, Table};

const COLUMNS: KnownColumns = &[
    ("start", Field::Address),
    ("value", Field::Count),
    ("cc", Field::Country),
    ("status", Field::State),
];

pub fn table(text: &str) -> Option<Table<'_>> {
    let is_record = |line: &str| {
        let fields = Vec::from_iter(line.splitn(8, '|'));
        matches!(fields[..], [_, _, "ipv4" | "ipv6" | "asn", _, value, _, ..] if value.parse::<u64>().is_ok())
    };
    let rows = move || lines(text).filter_map(|(number, line)| row(number, line));
    (first_lines(text).take(10).any(is_record))
        .then(|| Table::known("a registry's delegated statistics", COLUMNS, rows))
}

/// `None` for the lines that are about the file itself.
fn row(number: usize, line: &str) -> Option<Row<'_>> {
    let state = |status| match status {
        "allocated" | "assigned" | "legacy" => "open",
        other => other,
    };
    let row = |cells: [&str; 4]| Row::of(number, line, cells.map(String::from));
    Some(match Vec::from_iter(line.splitn(8, '|'))[..] {
        [version, ..] if version.parse::<f32>().is_ok() => return None,
        [_, _, _, _, _, "summary", ..] => return None,
        [_, country, "ipv4", start, count, _, status, ..] => {
            row([start, count, country, state(status)])
        }
        [_, country, "ipv6", start, length, _, status, ..] => {
            row([&format!("{start}/{length}"), "", country, state(status)])
        }
        [_, country, "asn", ..] => row(["", "", country, "AS numbers"]),
        _ => Row::unreadable(number, line),
    })
}

#[test]
fn it_is_recognised_by_a_record() {
    let text = "2.3|nic|1|3|1983|2026|+0100\nnic|*|ipv4|*|2|summary\nnic|ZZ|asn|64500|1|2010|allocated\n\
        nic|ZZ|ipv4|192.0.2.0|96|2010|assigned|id\nnic||ipv4|192.0.2.128|8||reserved\nnic|ZZ|ipv6|2001:db8::|32|2010|allocated";
    assert_eq!(
        super::shown(text),
        "a registry's delegated statistics:   ZZ AS numbers, 192.0.2.0 96 ZZ open, \
         192.0.2.128 8  reserved, 2001:db8::/32  ZZ open"
    );
    assert!(table("A|ZZ|ipv4|192.0.2.1|home|5").is_none());
}
