//! Finding a file's separator and its header.

use strum::IntoEnumIterator;

use super::names::{self, Field};
use super::row::sample;
use super::split::{self, Separator};
use super::{Row, cell};

/// The one that sets the most addresses free. Spaces would split any file, so they come last.
pub fn separator(text: &str) -> Separator {
    let marks = ['|', ',', ';', '\t'].map(|mark| SeparatorScore::new(text, Separator::Mark(mark)));
    let aligned = SeparatorScore::new(text, Separator::Aligned);
    let spaces = SeparatorScore::new(text, Separator::Spaces);
    let scores = || marks.iter().chain([&aligned, &spaces]);
    let has_addresses = scores().any(|score| score.addresses.rows > 0);
    let found = |score: &SeparatorScore| {
        if has_addresses {
            score.addresses
        } else {
            score.host_names
        }
    };
    let most = scores().map(|score| found(score).rows).max().unwrap_or(0);
    let fits = |score: &SeparatorScore| found(score).rows * 2 >= most && score.has_header;
    let fitting = marks
        .iter()
        .filter(|score| fits(score) || found(score).split_rows * 2 >= most.max(1));
    let best = fitting.max_by_key(|score| (found(score).split_rows, score.has_header));
    best.or(fits(&aligned).then_some(&aligned))
        .unwrap_or(&spaces)
        .separator
}

struct SeparatorScore {
    separator: Separator,
    addresses: RowCounts,
    host_names: RowCounts,
    /// With several columns, one of them for addresses.
    has_header: bool,
}

#[derive(Clone, Copy)]
struct RowCounts {
    rows: usize,
    /// Those that have other cells too.
    split_rows: usize,
}

impl SeparatorScore {
    fn new(text: &str, separator: Separator) -> Self {
        let mut rows =
            sample(split::rows(text, separator).filter(|row| !separator.is_comment(row.text)));
        let is_header =
            |row: &Row| row.cells.len() > 1 && row.columns().any(names::is_for_addresses);
        let has_header = rows
            .iter()
            .take_while(|row| !has_address(row))
            .any(is_header);
        // A leading semicolon is an empty cell if it is the habit, and otherwise it starts a
        // comment.
        let is_doubtful = |row: &Row| row.text.trim_start().starts_with(';');
        if !has_header && rows.iter().any(|row| !is_doubtful(row) && has_address(row)) {
            rows.retain(|row| !is_doubtful(row));
        }
        let find = |is_such: fn(&str) -> bool| {
            let such: Vec<_> = rows
                .iter()
                .filter(|row| row.columns().any(is_such))
                .collect();
            let is_split =
                |row: &Row| matches!(separator, Separator::Mark(mark) if row.text.contains(mark));
            let split_rows = such
                .iter()
                .filter(|row| is_split(row) && row.cell(0) != row.text.trim())
                .count();
            RowCounts {
                rows: such.len(),
                split_rows,
            }
        };
        Self {
            separator,
            addresses: find(cell::is_address),
            host_names: find(cell::is_host_name),
            has_header,
        }
    }
}

fn has_address(row: &Row) -> bool {
    row.columns().any(cell::is_address)
}

/// Of the rows above the data, the one with the most names that are known and cells that are
/// filled.
pub fn header(text: &str, separator: Separator) -> Option<Row<'_>> {
    let (comments, mut rows): (Vec<_>, Vec<_>) = sample(split::rows(text, separator))
        .into_iter()
        .partition(|row| separator.is_comment(row.text));
    if rows.is_empty() {
        rows = sample(split::rows(text, separator).filter(|row| !separator.is_comment(row.text)));
    }
    let is_data = if rows.iter().any(has_address) {
        cell::is_address
    } else {
        cell::is_host_name
    };
    let is_plain_header = |row: &Row| {
        known_names(row) > 1
            && row.columns().any(names::is_for_addresses)
            && !row.columns().any(is_data)
    };
    // The details of an export, above its header, may hold an address too.
    let details = rows
        .iter()
        .take(12)
        .position(is_plain_header)
        .filter(|_| separator != Separator::Spaces);
    let start = details.unwrap_or(0);
    let Some(data) = rows[start..].iter().find(|row| row.columns().any(is_data)) else {
        return rows
            .into_iter()
            .find(|row| row.columns().any(names::is_for_addresses));
    };
    let column = data.columns().position(is_data)?;
    let could_be = |row: &Row| {
        let is_sentence = separator == Separator::Spaces && row.columns().any(names::is_small_word);
        let is_data = row.columns().any(cell::resembles_address)
            || cell::is_host_name(row.cell(column))
            || cell::resembles_resolver(row.cell(column));
        row.line < data.line && !is_sentence && !is_data
    };
    let commented = comments
        .into_iter()
        .filter_map(|row| uncommented(row, separator))
        .filter(|row| {
            row.cells.len() > 1
                && row.cells.len() >= data.cells.len()
                && names::is_for_addresses(row.cell(column))
        });
    let filled = |row: &Row| {
        row.columns()
            .filter(|cell| !cell.is_empty())
            .count()
            .min(data.cells.len())
    };
    let candidates = commented
        .filter(|row| known_names(row) > 1)
        .chain(rows.iter().cloned());
    candidates
        .filter(could_be)
        .max_by_key(|row| (2 * known_names(row) + filled(row), row.line))
}

fn known_names(row: &Row) -> usize {
    let is_named = |field: &Field| row.columns().any(|name| field.rank(name).is_some());
    Field::iter().filter(is_named).count()
}

/// `# ip,isp` is a header, and so is `#,ip,isp`, whose first column is the row's number.
fn uncommented(row: Row<'_>, separator: Separator) -> Option<Row<'_>> {
    let line = row.text.trim_start().strip_prefix('#')?;
    Some(Row {
        line: row.line,
        ..split::rows(line, separator).next()?
    })
}
