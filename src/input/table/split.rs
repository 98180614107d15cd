//! Lines into cells.
//!
//! A CSV parser would let one stray quote swallow the rows after it, and would not see a quote that
//! follows a space.

use std::borrow::Cow;

use unicode_width::UnicodeWidthStr;

use super::{LONGEST_ROW, MOST_COLUMNS, Row, cell};

/// What stands between the cells of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    Mark(char),
    /// Two spaces or more, as in this program's tables.
    Aligned,
    /// Any white space. A plain list is read this way.
    Spaces,
}

impl Separator {
    /// What to call a file that has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mark(',') => "text with commas",
            Self::Mark(';') => "text with semicolons",
            Self::Mark('\t') => "text with tabs",
            Self::Mark(_) => "text with bars",
            Self::Aligned => "text in aligned columns",
            Self::Spaces => "plain text",
        }
    }

    pub fn is_comment(self, line: &str) -> bool {
        let line = line.trim_start();
        match line.as_bytes() {
            [b'#', ..] => !["#N/A", "#REF!", "#VALUE!", "#NAME?"]
                .iter()
                .any(|error| line.starts_with(error)),
            [b';', ..] => self != Self::Mark(';'),
            [b'/', b'/', ..] | [b'`', b'`', b'`', ..] | [b'%', ..] => true,
            // Excel's note of the separator.
            _ => line.len() <= 5 && line.starts_with("sep="),
        }
    }
}

/// Every row that has something in it, comments included.
pub fn rows(text: &str, separator: Separator) -> impl Iterator<Item = Row<'_>> {
    let mut rest = text;
    let mut next_line = 1;
    let mut width = 0;
    let rows = std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let first = first_line(rest);
        let (mut cells, length) = match separator {
            Separator::Mark(mark) if separator.is_comment(first) => {
                (split_at_marks(first, mark, Quotes::Doubted).0, first.len())
            }
            // The comment may hold the mark.
            _ if first.contains('#') && cell::is_address(first) => {
                (vec![first.trim().into()], first.len())
            }
            Separator::Mark(mark) => {
                let (cells, length) = split_row(rest, mark, width);
                width = cells.len();
                (cells, length)
            }
            Separator::Aligned => (
                aligned_cells(first).map(|(_, cell)| cell.into()).collect(),
                first.len(),
            ),
            Separator::Spaces => (words(first), first.len()),
        };
        while cells.last().is_some_and(|cell| cell.is_empty()) {
            cells.pop();
        }
        let row = Row {
            line: next_line,
            text: &rest[..length],
            cells,
        };
        next_line += 1 + rest[first.len()..length].matches('\n').count();
        rest = rest.get(length + 1..).unwrap_or("");
        Some(row)
    });
    rows.filter(|row| !row.cells.is_empty() && !is_rule(row.text))
}

fn first_line(text: &str) -> &str {
    text.split_once('\n').map_or(text, |(line, _)| line)
}

/// A line that is drawn under a header, or nothing but separators.
fn is_rule(line: &str) -> bool {
    line.chars().all(|character| {
        "-=+|,; \t".contains(character) || (character == ':' && line.contains("--"))
    })
}

/// Whether quotes are believed around what looks like several rows.
#[derive(Clone, Copy, PartialEq)]
enum Quotes {
    Believed,
    Doubted,
}

/// A quoted cell may have line ends (RFC 4180 section 2), but two stray quotes look the same. They
/// are believed if the row then has the `width` of the one before, and its lines do not.
fn split_row(text: &str, mark: char, width: usize) -> (Vec<Cow<'_, str>>, usize) {
    let (cells, length) = split_at_marks(text, mark, Quotes::Believed);
    let row = &text[..length];
    let is_short = |line: &str| line.split(mark).count() != width;
    match !row.contains('\n') || (cells.len() == width && row.lines().any(is_short)) {
        true => (cells, length),
        false => split_at_marks(text, mark, Quotes::Doubted),
    }
}

/// The cells of the row that the text starts with, and its length.
fn split_at_marks(text: &str, mark: char, quotes: Quotes) -> (Vec<Cow<'_, str>>, usize) {
    let mut cells = Vec::new();
    let mut rest = text;
    loop {
        let (cell, after) = quoted_cell(rest, mark, quotes).unwrap_or_else(|| {
            let (cell, after) = rest.split_at(rest.find([mark, '\n']).unwrap_or(rest.len()));
            (cell.trim().into(), after)
        });
        if cells.len() < MOST_COLUMNS {
            cells.push(cell);
        }
        match after.strip_prefix(mark) {
            Some(after) => rest = after,
            None => return (cells, text.len() - after.len()),
        }
    }
}

/// A cell in quotes that close where they should, and what follows it.
fn quoted_cell(text: &str, mark: char, quotes: Quotes) -> Option<(Cow<'_, str>, &str)> {
    let is_padding =
        |character: char| character.is_whitespace() && character != mark && character != '\n';
    let (inside, after) = split_quoted(text.trim_start_matches(is_padding))?;
    let after = after.trim_start_matches(is_padding);
    let holds_rows = quotes == Quotes::Doubted
        && inside.contains('\n')
        && inside.contains(mark)
        && inside.split([mark, '\n']).any(cell::is_address)
        && cell::several_addresses(&inside).is_none();
    ((after.is_empty() || after.starts_with([mark, '\n'])) && !holds_rows)
        .then_some((inside, after))
}

fn split_quoted(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let text = text.strip_prefix('"')?;
    let mut end = text.find('"')?;
    while text[end + 1..].starts_with('"') && end <= LONGEST_ROW {
        end += 2 + text[end + 2..].find('"')?;
    }
    let inside = text[..end].trim();
    let inside = if inside.contains('"') {
        inside.replace("\"\"", "\"").into()
    } else {
        inside.into()
    };
    (end <= LONGEST_ROW).then_some((inside, &text[end + 1..]))
}

/// The words of a line, up to a comment.
fn words(line: &str) -> Vec<Cow<'_, str>> {
    let mut words = Vec::new();
    let mut rest = line.trim();
    // A range may have spaces around its dash.
    if rest.contains(['-', '–', '/']) && cell::is_address(rest) {
        return vec![rest.into()];
    }
    while !rest.is_empty()
        && words.len() < MOST_COLUMNS
        && (words.is_empty() || !rest.starts_with(['#', ';']))
    {
        let (word, after) = split_quoted(rest).unwrap_or_else(|| {
            let (word, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
            (word.into(), after)
        });
        words.push(word);
        rest = after.trim_start();
    }
    words
}

/// Each cell, after the text that stands before it.
fn aligned_cells(line: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut rest = line;
    let cells = std::iter::from_fn(move || {
        let start = rest.trim_start();
        let (cell, after) = start.split_once("  ").unwrap_or((start, ""));
        rest = after;
        (!start.is_empty()).then(|| (&line[..line.len() - start.len()], cell.trim_end()))
    });
    cells.take(MOST_COLUMNS)
}

/// Where some cells are blank, puts each of the others under the heading that it overlaps most.
pub fn realign<'a>(mut row: Row<'a>, header: &Row) -> Row<'a> {
    if row.cells.len() >= header.cells.len() || row.line <= header.line {
        return row;
    }
    let span = |(before, cell): (&str, &str)| {
        (
            before.width() as isize,
            (before.width() + cell.width()) as isize,
        )
    };
    let headings: Vec<_> = aligned_cells(header.text).map(span).collect();
    row.cells.clear();
    for cell in aligned_cells(row.text) {
        let (start, end) = span(cell);
        let gap = |&column: &usize| start.max(headings[column].0) - end.min(headings[column].1);
        let column = if row.cells.is_empty() && start == 0 {
            None
        } else {
            (row.cells.len()..headings.len()).min_by_key(gap)
        };
        row.cells
            .resize(column.unwrap_or(row.cells.len()), "".into());
        row.cells.push(cell.1.into());
    }
    row
}
