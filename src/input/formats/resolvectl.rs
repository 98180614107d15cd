//! What `resolvectl dns` prints: the resolvers of each link.

use super::lines::{first_lines, lines};
use crate::input::table::names::Field;
use crate::input::table::{Row, Table};

pub fn table(text: &str) -> Option<Table<'_>> {
    // A long line goes on below, without its label.
    let rows = move || {
        lines(text).flat_map(|(number, line)| {
            let servers = after_label(line).unwrap_or(line).split_whitespace();
            servers.map(move |server| Row::of(number, line, [server]))
        })
    };
    (first_lines(text).next().and_then(after_label))
        .map(|_| Table::known("resolvectl's output", &[("server", Field::Address)], rows))
}

fn after_label(line: &str) -> Option<&str> {
    let of_link = || Some(line.strip_prefix("Link ")?.split_once("):")?.1);
    line.strip_prefix("Global:").or_else(of_link)
}

#[test]
fn it_is_recognised_by_its_first_label() {
    assert_eq!(
        super::shown("Global:\nLink 2 (eth0): 192.0.2.1 ::1\n    192.0.2.3#a.example"),
        "resolvectl's output: 192.0.2.1, ::1, 192.0.2.3#a.example"
    );
    assert!(table("Link Net,192.0.2.1").is_none());
}
