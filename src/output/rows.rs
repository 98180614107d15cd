//! Writing rows as text, JSON or CSV.

use std::io::{self, Write};

use super::table::Table;
use super::{Cell, Columns, write_json};

/// A text table is lined up this many rows at a time, so that a long one takes no more memory.
const TABLE_PAGE: usize = 10_000;

/// The formats that `--format` offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For people
    Text,
    /// One object per line
    Json,
    /// With a header line
    Csv,
}

/// Writes rows of one type, by their columns.
pub struct Rows<'a, R> {
    out: &'a mut dyn Write,
    format: Format,
    columns: Columns<R>,
    table: Table,
    /// Room for one line of CSV, kept for the next.
    line: String,
}

impl<'a, R> Rows<'a, R> {
    pub fn new(out: &'a mut dyn Write, format: Format, columns: Columns<R>) -> io::Result<Self> {
        let columns = match format {
            Format::Json => columns,
            Format::Text | Format::Csv => columns.flat(),
        };
        let names = Vec::from_iter(columns.iter().map(|column| column.name.as_str()));
        if format == Format::Csv {
            // A heading may come from the user's list.
            let mut line = String::new();
            put_csv_line(names.iter().map(|&name| Cell::Text(name.into())), &mut line);
            out.write_all(line.as_bytes())?;
        }
        Ok(Self {
            out,
            format,
            table: Table::new(names.iter().map(|name| name.replace('_', " "))),
            columns,
            line: String::new(),
        })
    }

    /// Gives text only these columns, since a terminal has no room for all.
    pub fn with_text_columns(self, wanted: &[&str]) -> io::Result<Self> {
        match self.format {
            Format::Text => Self::new(self.out, self.format, self.columns.select(wanted)?),
            Format::Json | Format::Csv => Ok(self),
        }
    }

    pub fn write(&mut self, row: &R) -> io::Result<()> {
        let cells = self.columns.iter().map(|column| (column.get)(row));
        match self.format {
            Format::Json => write_json(self.out, &self.columns.object(row)),
            Format::Csv => {
                put_csv_line(cells, &mut self.line);
                self.out.write_all(self.line.as_bytes())
            }
            Format::Text => {
                self.table
                    .push(cells.map(|cell| cell.text().map_or("-".into(), String::from)));
                if self.table.waiting_rows() < TABLE_PAGE {
                    return Ok(());
                }
                self.table.write(self.out)
            }
        }
    }

    /// Writes the rest of the rows, and finishes.
    pub fn write_all(mut self, rows: impl IntoIterator<Item = R>) -> io::Result<()> {
        rows.into_iter().try_for_each(|row| self.write(&row))?;
        self.finish()
    }

    /// For lines that are no rows.
    pub fn out(&mut self) -> &mut dyn Write {
        self.out
    }

    /// Lets a reader at the other end of a pipe see the rows so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.format == Format::Text {
            self.table.write(self.out)?;
        }
        self.out.flush()
    }
}

fn put_csv_line<'a>(cells: impl Iterator<Item = Cell<'a>>, line: &mut String) {
    line.clear();
    for cell in cells {
        cell.put_csv(line);
        line.push(',');
    }
    line.pop();
    line.push('\n');
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::output::{Omitted, columns, words};

    #[test]
    fn one_table_feeds_every_format() {
        let written = |format| {
            let columns = columns! { number: f64;
                "list" => words([number, number]),
                "object" => json!({"x": [number]}),
                "omitted" => Omitted(Some(*number).filter(|&it| it > 0.0)),
                "null" => Some(*number).filter(|&it| it > 0.0),
                ..columns! { number: f64; "detail" => number.is_finite(), }.json_only(),
                "real" => *number,
            };
            let mut out = Vec::new();
            Rows::new(&mut out, format, columns)
                .unwrap()
                .write_all([-1.5])
                .unwrap();
            anstream::adapter::strip_str(str::from_utf8(&out).unwrap()).to_string()
        };
        assert_eq!(
            written(Format::Csv),
            "list,object,omitted,null,real\n'-1.5 -1.5,\"{\"\"x\"\":[-1.5]}\",,,-1.5\n"
        );
        assert_eq!(
            written(Format::Json).trim_end(),
            r#"{"list":["-1.5","-1.5"],"object":{"x":[-1.5]},"null":null,"detail":true,"real":-1.5}"#
        );
        assert_eq!(
            written(Format::Text),
            "list       object        omitted  null  real\n-1.5 -1.5  {\"x\":[-1.5]}  -        -     -1.5\n"
        );
    }

    fn pair<'a>() -> Columns<(&'a str, i64)> {
        columns! { row: (&str, i64); "a" => row.0, "b" => row.1, }
    }

    #[test]
    fn a_missing_column_is_an_error() {
        let mut out = Vec::new();
        let rows = Rows::new(&mut out, Format::Text, pair()).unwrap();
        assert!(rows.with_text_columns(&["a", "c"]).is_err());
    }

    fn written(format: Format, text: &str) -> String {
        let mut out = Vec::new();
        Rows::new(&mut out, format, pair())
            .unwrap()
            .write_all([(text, -1)])
            .unwrap();
        String::from_utf8(out)
            .unwrap()
            .lines()
            .last()
            .unwrap()
            .into()
    }

    #[test]
    fn no_formula_reaches_a_spreadsheet() {
        assert_eq!(
            written(Format::Csv, "=cmd|'/c calc'!A1"),
            "'=cmd|'/c calc'!A1,-1"
        );
        assert_eq!(
            written(Format::Csv, " @SUM(1,\"2\")"),
            "\"' @SUM(1,\"\"2\"\")\",-1"
        );
        assert_eq!(written(Format::Csv, "a;+1"), "\"a;'+1\",-1");
        assert_eq!(written(Format::Csv, "9.18-1"), "9.18-1,-1");
    }

    #[test]
    fn no_control_character_reaches_a_terminal() {
        const TEXT: &str = "\x1b[2J\u{9b}\x7f\n";
        for format in [Format::Text, Format::Json, Format::Csv] {
            assert!(
                !written(format, TEXT).contains(char::is_control),
                "{format:?}"
            );
        }
        assert_eq!(
            serde_json::from_str::<Value>(&written(Format::Json, TEXT)).unwrap()["a"],
            TEXT
        );
    }
}
