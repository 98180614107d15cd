//! One Parquet file of a dataset, with only the columns that may be published.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use super::contents::{CONTENTS, Treatment};
use super::pseudonyms::Pseudonyms;
use crate::output::parquet::ParquetFile;
use crate::output::{Columns, Kind};

/// Where the tables go, and under which key.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub directory: &'a Path,
    pub pseudonyms: Option<&'a Pseudonyms>,
}

/// A table that is being written.
pub struct Table<'a, R> {
    columns: Columns<R>,
    pseudonyms: Option<(&'a Pseudonyms, Vec<Treatment>)>,
    file: ParquetFile,
    written: Written,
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
            pseudonyms: self.pseudonyms.map(|key| (key, treatments)),
            columns,
            written,
        })
    }
}

impl<R> Table<'_, R> {
    pub fn write(&mut self, row: &R) {
        let cells = self.columns.iter().map(|column| (column.get)(row));
        match &self.pseudonyms {
            None => self.file.write(cells),
            Some((key, treatments)) => {
                let treated = cells
                    .zip(treatments)
                    .map(|(cell, &how)| key.apply(how, cell));
                self.file.write(treated)
            }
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
