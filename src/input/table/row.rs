//! One row of a table, and the sample of rows that a table is judged by.

use std::borrow::Cow;

use super::cell;

pub const LONGEST_ROW: usize = 1 << 20;
pub const MOST_COLUMNS: usize = 1024;
/// This many rows decide a file's shape, or as many as fill `SAMPLE_BYTES`.
pub const SAMPLE_ROWS: usize = 1000;
pub const SAMPLE_BYTES: usize = 4 << 20;

/// One line of a file, split into cells.
#[derive(Clone, Debug)]
pub struct Row<'a> {
    /// The line that it starts on, from 1.
    pub line: usize,
    pub text: &'a str,
    /// Trimmed, and without the empty ones at the end. A row that cannot be split has none.
    pub cells: Vec<Cow<'a, str>>,
}

impl<'a> Row<'a> {
    pub fn of<C: Into<Cow<'a, str>>>(
        line: usize,
        text: &'a str,
        cells: impl IntoIterator<Item = C>,
    ) -> Self {
        let cells = cells.into_iter().map(Into::into).collect();
        Self { line, text, cells }
    }

    /// A line that is not what its format should have there.
    pub fn unreadable(line: usize, text: &'a str) -> Self {
        Self::of::<&str>(line, text, [])
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    /// A cell, if there is such a column and it holds a value.
    pub fn value(&self, column: Option<usize>) -> Option<&str> {
        column
            .map(|column| self.cell(column))
            .filter(|cell| !cell::is_missing(cell))
    }

    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| &**cell)
    }
}

pub fn sample<'a>(rows: impl Iterator<Item = Row<'a>>) -> Vec<Row<'a>> {
    let mut bytes = 0;
    let fits = |row: &Row| {
        bytes += row.text.len();
        bytes <= SAMPLE_BYTES
    };
    rows.take(SAMPLE_ROWS).take_while(fits).collect()
}
