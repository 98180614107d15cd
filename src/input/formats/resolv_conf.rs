//! resolv.conf, of which only the `nameserver` lines name resolvers.

use super::lines::{first_lines, rows_by_line};
use crate::input::resolver::name_server_in;
use crate::input::table::names::Field;
use crate::input::table::{Row, Table, cell};

const OTHER_LINES: [&str; 6] = [
    "search", "domain", "options", "sortlist", "lookup", "family",
];

pub fn table(text: &str) -> Option<Table<'_>> {
    let names_one = |line| name_server_in(line).is_some_and(cell::is_address);
    let is_other = |row: &Row| {
        let keyword = row.text.split_whitespace().next().unwrap_or_default();
        OTHER_LINES.contains(&&*keyword.to_lowercase())
    };
    let address = |line| Some([name_server_in(line).unwrap_or(line)]);
    let rows = move || rows_by_line(text, address).filter(move |row| !is_other(row));
    (first_lines(text).any(names_one))
        .then(|| Table::known("resolv.conf", &[("nameserver", Field::Address)], rows))
}

#[test]
fn it_is_recognised_by_a_name_server_with_an_address() {
    assert_eq!(
        super::shown("search a.example\nnameserver 192.0.2.1 # ours\nsortlist 192.0.2.9"),
        "resolv.conf: 192.0.2.1"
    );
    assert!(table("nameserver isp\n192.0.2.1 A").is_none());
}
