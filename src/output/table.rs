//! Columns of text for a terminal.

use std::io::{self, Write};

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use crate::text::printable;

pub const HEADING: Style = Style::new().bold();

/// Rows that are lined up as they are written. A column of numbers is set to the right.
#[derive(Default)]
pub struct Table {
    indent: usize,
    has_header: bool,
    rows: Vec<Vec<String>>,
    /// Each column's width, and whether it holds only numbers, once it holds anything. These
    /// outlive the rows written so far.
    columns: Vec<(usize, Option<bool>)>,
}

impl Table {
    pub fn new<T: ToString>(header: impl IntoIterator<Item = T>) -> Self {
        let mut table = Self::default();
        table.push(header);
        table
            .columns
            .iter_mut()
            .for_each(|(_, is_numeric)| *is_numeric = None);
        Self {
            has_header: true,
            ..table
        }
    }

    pub fn indented(self) -> Self {
        Self { indent: 2, ..self }
    }

    pub fn push<T: ToString>(&mut self, cells: impl IntoIterator<Item = T>) {
        let row: Vec<String> = cells
            .into_iter()
            .map(|cell| printable(&cell.to_string()).into_owned())
            .collect();
        self.columns
            .resize(self.columns.len().max(row.len()), (0, None));
        for ((width, is_numeric), cell) in self.columns.iter_mut().zip(&row) {
            *width = cell.width().max(*width);
            if !matches!(&**cell, "" | "-") {
                *is_numeric = Some(is_numeric.unwrap_or(true) && looks_numeric(cell));
            }
        }
        self.rows.push(row);
    }

    pub fn waiting_rows(&self) -> usize {
        self.rows.len()
    }

    /// Writes the rows that have been pushed since the last call.
    pub fn write(&mut self, out: &mut dyn Write) -> io::Result<()> {
        for row in self.rows.drain(..) {
            let mut line = " ".repeat(self.indent);
            for (cell, &(width, is_numeric)) in row.iter().zip(&self.columns) {
                let padding = " ".repeat(width - cell.width());
                line += &if is_numeric == Some(true) {
                    format!("{padding}{cell}  ")
                } else {
                    format!("{cell}{padding}  ")
                };
            }
            let style = if std::mem::take(&mut self.has_header) {
                HEADING
            } else {
                Style::new()
            };
            writeln!(out, "{style}{}{style:#}", line.trim_end())?;
        }
        Ok(())
    }
}

/// A title, after an empty line.
pub fn heading(out: &mut dyn Write, title: &str) -> io::Result<()> {
    writeln!(out, "\n{HEADING}{title}{HEADING:#}")
}

fn looks_numeric(cell: &str) -> bool {
    let number = cell
        .trim_end_matches(['%', 'B', 'm', 's'])
        .trim_end()
        .replace(',', "");
    number.parse::<f64>().is_ok() && number.contains(|digit: char| digit.is_ascii_digit())
}
