//! One Parquet file of a dataset, with only the columns that may be published.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use super::contents::{CONTENTS, Treatment};
use super::pseudonyms::Pseudonyms;
use crate::output::parquet::{ParquetFile, Values};
use crate::output::{Cell, Columns, Kind};

/// Where the tables go, and under which key.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub directory: &'a Path,
    pub pseudonyms: Option<&'a Pseudonyms>,
}

/// A table that is being written.
pub struct Table<'a, R> {
    columns: PublicColumns<'a, R>,
    file: ParquetFile,
    written: Written,
}

struct PublicColumns<'a, R> {
    all: Columns<R>,
    pseudonyms: Option<(&'a Pseudonyms, Vec<Treatment>)>,
}

/// Rows that are prepared once, and written for many IDs.
pub struct Block {
    count: usize,
    columns: Vec<Values>,
}

/// What the manifest says of a table.
pub struct Written {
    pub name: &'static str,
    pub columns: Vec<(String, Kind)>,
    pub rows: u64,
}

impl Written {
    pub fn file_name(&self) -> String {
        format!("{}.parquet", self.name)
    }
}

impl<'a> Target<'a> {
    pub fn admits(self, table: &str) -> bool {
        self.pseudonyms.is_none()
            || CONTENTS
                .tables
                .get(table)
                .is_some_and(|entry| entry.is_public)
    }

    pub fn table<R>(self, name: &'static str, columns: Columns<R>) -> Result<Table<'a, R>> {
        let treatment = |name: &str| CONTENTS.columns.get(name)?.public;
        let columns = columns
            .flat()
            .retaining(|name| self.pseudonyms.is_none() || treatment(name).is_some());
        let treatments = columns
            .iter()
            .filter_map(|column| treatment(&column.name))
            .collect();
        let kinds = Vec::from_iter(
            columns
                .iter()
                .map(|column| (column.name.as_str(), column.kind)),
        );
        let written = Written {
            name,
            columns: kinds
                .iter()
                .map(|&(name, kind)| (name.into(), kind))
                .collect(),
            rows: 0,
        };
        Ok(Table {
            file: ParquetFile::new(
                File::create_new(self.directory.join(written.file_name()))?,
                &kinds,
            )?,
            columns: PublicColumns {
                all: columns,
                pseudonyms: self.pseudonyms.map(|key| (key, treatments)),
            },
            written,
        })
    }
}

impl<R> Table<'_, R> {
    /// Many rows at once are faster than one at a time.
    pub fn write(&mut self, rows: &[R]) {
        self.columns
            .visit(rows, |place, cell| self.file.push(place, cell));
        self.file.end_rows(rows.len());
    }

    pub fn prepare(&self, rows: &[R]) -> Block {
        let mut columns = Vec::from_iter(self.written.columns.iter().map(|_| Values::default()));
        self.columns
            .visit(rows, |place, cell| _ = columns[place].push(cell));
        Block {
            count: rows.len(),
            columns,
        }
    }

    /// Writes the rows with `id` in their first column.
    pub fn write_block(&mut self, id: u32, block: &Block) {
        if block.count > 0 {
            self.file.push_repeated(0, id.into(), block.count);
            let others = block.columns.iter().enumerate().skip(1);
            others.for_each(|(place, values)| self.file.push_all(place, values));
            self.file.end_rows(block.count);
        }
    }

    pub fn finish(self) -> Result<Written> {
        let rows = self
            .file
            .finish()
            .with_context(|| self.written.file_name())?;
        Ok(Written {
            rows,
            ..self.written
        })
    }
}

impl<R> PublicColumns<'_, R> {
    /// Shows `visit` each cell, with the place of its column. It goes column by column, so that
    /// the processor can predict which code comes next.
    fn visit(&self, rows: &[R], mut visit: impl FnMut(usize, &Cell)) {
        for (place, column) in self.all.iter().enumerate() {
            for row in rows {
                match &self.pseudonyms {
                    Some((key, treatments)) if treatments[place] != Treatment::AsIs => {
                        visit(place, &key.apply(treatments[place], (column.get)(row)))
                    }
                    _ => visit(place, &(column.get)(row)),
                }
            }
        }
    }
}
