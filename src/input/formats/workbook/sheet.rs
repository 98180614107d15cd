//! A workbook, whatever its format.

use std::collections::HashMap;

use anyhow::Result;
use anyhow::ensure;

use crate::input::formats::lines::FIRST_LINES;
use crate::input::table::{MOST_COLUMNS, Separator, cell, split};
use crate::input::text;
use crate::text::grouped;

pub const MOST_ROWS: usize = 1 << 24;
/// In place of a date, which is never a value of a list.
pub const DATE: &str = "a date";

pub struct Workbook {
    pub sheets: Vec<Sheet>,
    pub has_hidden_rows: bool,
}

/// One sheet of a workbook.
#[derive(Default)]
pub struct Sheet {
    pub name: String,
    pub is_hidden: bool,
    pub text: String,
    /// By line and column, how many rows share a merged cell.
    pub merged: HashMap<(usize, usize), usize>,
    pub rows: usize,
    /// By column, the merged cell that reaches down, with the row where it ends and its height.
    pub reaching: HashMap<usize, (String, usize, usize)>,
}

impl Sheet {
    /// Adds a row, counted from 0, and the rows that were left out before it.
    pub fn push(&mut self, row: usize, cells: &[Cell]) -> Result<()> {
        ensure!(
            row < MOST_ROWS,
            "it has more than {} rows",
            grouped(MOST_ROWS as u64)
        );
        ensure!(row >= self.rows, "its rows are out of order");
        while self.rows < row {
            self.text.push('\n');
            self.rows += 1;
        }
        self.rows += 1;
        self.reaching.retain(|_, (_, end, _)| row < *end);
        let mut texts = Vec::new();
        for cell in cells {
            ensure!(
                cell.column < MOST_COLUMNS,
                "it has more than {MOST_COLUMNS} columns"
            );
            texts.resize(texts.len().max(cell.column + 1), String::new());
            texts[cell.column] = as_csv(&cell.text);
            if cell.height > 1 {
                let merged = (
                    as_csv(&cell.text),
                    row.saturating_add(cell.height),
                    cell.height,
                );
                self.reaching.insert(cell.column, merged);
            }
        }
        for (&column, (text, _, height)) in &self.reaching {
            texts.resize(texts.len().max(column + 1), String::new());
            texts[column].clone_from(text);
            self.merged.insert((self.rows, column), *height);
        }
        ensure!(
            self.merged.len() < MOST_ROWS,
            "it has too many merged cells"
        );
        self.text += &texts.join(",");
        self.text.push('\n');
        text::check_size(self.text.len() as u64)
    }

    pub fn has_addresses(&self) -> bool {
        let is_resolver = |text: &str| {
            cell::addresses_within(text).next().is_some()
                || ["tls://", "quic://", "h3://"]
                    .iter()
                    .any(|scheme| text.starts_with(scheme))
        };
        let mut rows = split::rows(&self.text, Separator::Mark(',')).take(FIRST_LINES);
        rows.any(|row| row.cells.iter().any(|cell| is_resolver(cell)))
    }
}

/// A cell that holds something.
#[derive(Clone)]
pub struct Cell {
    pub column: usize,
    pub text: String,
    /// How many rows it is merged over.
    pub height: usize,
}

pub fn as_csv(text: &str) -> String {
    let text = text.replace(['\n', '\r'], " ");
    match text.contains([',', '"']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    }
}
