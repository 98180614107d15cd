//! A file as a header and numbered rows of cells.
//!
//! In text with separators, the separator and the header are found from the first rows, by where
//! the addresses are. Each of the other formats makes its own rows.

pub mod cell;
mod detect;
pub mod names;
mod row;
pub mod split;

use anyhow::{Result, bail, ensure};

use self::names::Field;
pub use self::row::LONGEST_ROW;
pub use self::row::MOST_COLUMNS;
pub use self::row::Row;
use self::row::sample;
pub use self::split::Separator;
use crate::text::{grouped, listed, quoted};

pub const MOST_LINES: usize = 50_000_000;

/// What a known format says of its columns, by their headings. No other column changes who is
/// probed.
pub type KnownColumns = &'static [(&'static str, Field)];

type Rows<'a> = Box<dyn Iterator<Item = Row<'a>> + 'a>;

/// A file whose format and header have been found.
pub struct Table<'a> {
    /// What to call its format.
    pub format: &'static str,
    pub known: KnownColumns,
    /// `None` for a format that makes its own rows.
    pub separator: Option<Separator>,
    /// The row that is most like a header. One that a format made up is on line 0.
    pub header: Option<Row<'a>>,
    /// The first rows under the header.
    pub sample: Vec<Row<'a>>,
    /// In JSON, the keys of the objects around the rows.
    pub outer_keys: Vec<String>,
    rows: Box<dyn Fn() -> Rows<'a> + 'a>,
}

impl<'a> Table<'a> {
    /// Text with separators. Which they are is found out, unless it is given.
    pub fn separated(text: &'a str, separator: Option<Separator>) -> Result<Self> {
        if let Some(index) = text.lines().position(|line| line.len() > LONGEST_ROW) {
            bail!("line {} is longer than the limit of 1 MiB", index + 1);
        }
        let separator = separator.unwrap_or_else(|| detect::separator(text));
        let header = detect::header(text, separator);
        let aligned = header.clone().filter(|_| separator == Separator::Aligned);
        let rows = move || {
            let aligned = aligned.clone();
            split::rows(text, separator).map(move |row| match &aligned {
                Some(header) => split::realign(row, header),
                None => row,
            })
        };
        Ok(Self::new(separator.name(), Some(separator), header, rows))
    }

    /// The rows of a known format, with a cell for each of its columns.
    pub fn known<R: Iterator<Item = Row<'a>> + 'a>(
        format: &'static str,
        known: KnownColumns,
        rows: impl Fn() -> R + 'a,
    ) -> Self {
        let header = Row::of(0, "", known.iter().map(|&(heading, _)| heading));
        Self {
            known,
            ..Self::new(format, None, Some(header), rows)
        }
    }

    pub fn new<R: Iterator<Item = Row<'a>> + 'a>(
        format: &'static str,
        separator: Option<Separator>,
        header: Option<Row<'a>>,
        rows: impl Fn() -> R + 'a,
    ) -> Self {
        let mut table = Self {
            format,
            known: &[],
            separator,
            header,
            sample: Vec::new(),
            outer_keys: Vec::new(),
            rows: Box::new(move || Box::new(rows())),
        };
        table.sample = sample(table.rows().filter(|row| row.line > table.header_line()));
        table
    }

    pub fn header_line(&self) -> usize {
        self.header.as_ref().map_or(0, |header| header.line)
    }

    /// Every row that is not empty or a comment, the header and titles included.
    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> {
        self.rows_and_comments().filter(|row| !self.is_comment(row))
    }

    pub fn rows_and_comments(&self) -> Rows<'a> {
        (self.rows)()
    }

    pub fn is_comment(&self, row: &Row) -> bool {
        self.separator.is_some_and(|mark| mark.is_comment(row.text))
    }

    /// Also true where it comes again, as in files that were joined.
    pub fn is_header(&self, row: &Row) -> bool {
        self.header
            .as_ref()
            .is_some_and(|header| header.cells == row.cells)
    }

    pub fn width(&self) -> usize {
        self.header
            .iter()
            .chain(&self.sample)
            .map(|row| row.cells.len())
            .max()
            .unwrap_or(0)
    }

    pub fn name(&self, column: usize) -> &str {
        self.header
            .as_ref()
            .map_or("", |header| header.cell(column))
    }

    /// The column with a heading.
    pub fn column(&self, heading: &str) -> Option<usize> {
        let mut headings = self.header.as_ref()?.columns();
        headings.position(|other| names::are_alike(other, heading))
    }

    /// Whether a heading names a column of addresses. Then it is a table of those, whatever its
    /// other cells look like.
    pub fn names_addresses(&self) -> bool {
        let holds_some =
            |text: &str| cell::addresses_within(text).next().is_some() || cell::is_host_name(text);
        (0..self.width()).any(|column| {
            names::is_for_addresses(self.name(column)) && self.mostly(column, holds_some)
        })
    }

    /// As [`Self::names_addresses`], where a heading is beyond doubt. In JSON the headings are keys,
    /// and any text splits at its spaces.
    pub fn is_plainly_of_addresses(&self) -> bool {
        !matches!(self.separator, None | Some(Separator::Spaces)) && self.names_addresses()
    }

    /// How many of the first rows have such a cell in a column.
    pub fn count(&self, column: usize, is_such: impl Fn(&str) -> bool) -> usize {
        self.sample
            .iter()
            .filter(|row| is_such(row.cell(column)))
            .count()
    }

    /// Whether a column has values, and at least half of them are such.
    pub fn mostly(&self, column: usize, is_such: impl Fn(&str) -> bool) -> bool {
        self.count(column, is_such) * 2 >= self.count(column, |cell| !cell::is_missing(cell)).max(1)
    }

    /// Columns as a message names them: by number, with the heading or else the first value.
    pub fn describe(&self, columns: impl IntoIterator<Item = usize>) -> String {
        listed(&self.descriptions(columns))
    }

    /// As [`Self::describe`], with the outer keys, which are never read.
    pub fn describe_unread(&self, columns: impl IntoIterator<Item = usize>) -> String {
        let mut all = self.descriptions(columns);
        all.extend(
            self.outer_keys
                .iter()
                .take(MOST_COLUMNS)
                .map(|key| quoted(key)),
        );
        listed(&all)
    }

    fn descriptions(&self, columns: impl IntoIterator<Item = usize>) -> Vec<String> {
        let one = |column: usize| {
            let rows = self.header.iter().chain(&self.sample);
            let first = rows
                .map(|row| row.cell(column))
                .find(|cell| !cell.is_empty());
            format!("{} ({})", column + 1, quoted(first.unwrap_or("")))
        };
        columns.into_iter().map(one).collect()
    }
}

pub fn check_length(text: &str, most_lines: usize) -> Result<()> {
    let lines = text
        .trim_end()
        .bytes()
        .filter(|&byte| byte == b'\n')
        .count()
        + 1;
    ensure!(
        lines <= most_lines,
        "it is longer than the limit of {} lines",
        grouped(most_lines as u64)
    );
    Ok(())
}
