//! What the formats that are read line by line share.

use crate::input::table::names::Field;
use crate::input::table::{KnownColumns, Row, Separator};

/// A format is recognised by this many of a file's lines.
pub const FIRST_LINES: usize = 1000;
/// What a port scanner says of a host.
pub const SCAN_COLUMNS: KnownColumns = &[
    ("address", Field::Address),
    ("port", Field::ScannedPort),
    ("state", Field::State),
];

/// The numbered lines that are not empty or comments, trimmed.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = (1..).zip(text.lines().map(str::trim));
    lines.filter(|(_, line)| !line.is_empty() && !Separator::Spaces.is_comment(line))
}

pub fn first_lines(text: &str) -> impl Iterator<Item = &str> {
    lines(text).map(|(_, line)| line).take(FIRST_LINES)
}

/// A row for each line, with the cells that `read` finds in it.
pub fn rows_by_line<'a, const N: usize>(
    text: &'a str,
    read: fn(&'a str) -> Option<[&'a str; N]>,
) -> impl Iterator<Item = Row<'a>> {
    lines(text).map(move |(number, line)| Row::of(number, line, read(line).into_iter().flatten()))
}
