//! Rows of results as text, JSON or CSV. Whatever a cell holds, it stays text.

use std::io::{self, BufWriter, Write};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use super::cells::Fields;
use super::table::Table;
use crate::text::printable_json;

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

static IS_CLOSED: AtomicBool = AtomicBool::new(false);

/// Standard output, buffered, with colour only where it is wanted. Once its reader has gone, as
/// `head` does, what is written is dropped, so that a command still ends its work with its status.
pub fn stdout() -> Box<dyn Write> {
    Box::new(BufWriter::new(IgnoringClosedPipe(coloured())))
}

/// For a command that has nothing to do but write. A closed pipe ends it quietly.
pub fn stdout_until_closed(format: Format) -> Box<dyn Write> {
    match format {
        Format::Text => Box::new(BufWriter::new(coloured())),
        Format::Json | Format::Csv => Box::new(BufWriter::with_capacity(1 << 16, io::stdout())),
    }
}

/// Whether a write to [`stdout`] has found its reader gone.
pub fn is_closed() -> bool {
    IS_CLOSED.load(Relaxed)
}

fn coloured() -> impl Write {
    anstream::AutoStream::new(io::stdout(), anstream::AutoStream::choice(&io::stdout()))
}

struct IgnoringClosedPipe<W>(W);

impl<W: Write> Write for IgnoringClosedPipe<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unless_closed(self.0.write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        unless_closed(self.0.flush(), ())
    }
}

fn unless_closed<T>(outcome: io::Result<T>, instead: T) -> io::Result<T> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            IS_CLOSED.store(true, Relaxed);
            Ok(instead)
        }
        outcome => outcome,
    }
}

/// Writes rows of one type. Its fields, in their order, are the columns of CSV and of text.
pub struct Rows<'a, R> {
    out: &'a mut dyn Write,
    format: Format,
    columns: Vec<String>,
    table: Table,
    /// Room for one row, kept for the next.
    fields: Fields,
    line: String,
    row_type: PhantomData<fn(&R)>,
}

impl<'a, R: Serialize> Rows<'a, R> {
    pub fn new(out: &'a mut dyn Write, format: Format) -> io::Result<Self>
    where
        R: Default,
    {
        Self::like(out, format, &R::default())
    }

    /// For a type whose fields depend on the flags. The columns are those that `example` has.
    pub fn like(out: &'a mut dyn Write, format: Format, example: &R) -> io::Result<Self> {
        let columns: Vec<String> = fields(example)?.into_iter().map(|(name, _)| name).collect();
        if format == Format::Csv {
            writeln!(out, "{}", columns.join(","))?;
        }
        Ok(Self {
            out,
            format,
            table: headed_table(&columns),
            columns,
            fields: Fields::default(),
            line: String::new(),
            row_type: PhantomData,
        })
    }

    /// Gives text only these columns, since a terminal has no room for all. It fails if the rows
    /// lack one.
    pub fn with_text_columns(mut self, wanted: &[&str]) -> io::Result<Self> {
        if let Some(name) = wanted
            .iter()
            .find(|&name| self.columns.iter().all(|column| column != name))
        {
            return Err(io::Error::other(format!("there is no column {name}")));
        }
        if self.format == Format::Text {
            self.columns = wanted.iter().map(|&name| name.into()).collect();
            self.table = headed_table(&self.columns);
        }
        Ok(self)
    }

    pub fn write(&mut self, row: &R) -> io::Result<()> {
        self.write_with(row, &())
    }

    /// Writes a row with further fields, which only JSON shows.
    pub fn write_with(&mut self, row: &R, details: &impl Serialize) -> io::Result<()> {
        if self.format == Format::Json {
            return write_json(self.out, &Joined { row, details });
        }
        self.write_borrowed(row)
    }

    /// For a row of the same type with a shorter lifetime.
    pub fn write_borrowed(&mut self, row: &impl Serialize) -> io::Result<()> {
        if self.format == Format::Json {
            return write_json(self.out, row);
        }
        self.fields.set(row)?;
        let cells = self.fields.in_order(&self.columns);
        if self.format == Format::Csv {
            self.line.clear();
            for cell in cells {
                cell.put_csv(&mut self.line);
                self.line.push(',');
            }
            self.line.pop();
            self.line.push('\n');
            return self.out.write_all(self.line.as_bytes());
        }
        self.table
            .push(cells.map(|cell| cell.text().map_or("-".into(), String::from)));
        if self.table.waiting_rows() >= TABLE_PAGE {
            self.table.write(self.out)
        } else {
            Ok(())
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

/// Writes one line of JSON.
pub fn write_json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    let mut json = Vec::with_capacity(1024);
    serde_json::to_writer(&mut json, value)?;
    let mut line = printable_json(String::from_utf8(json).map_err(io::Error::other)?);
    line.push('\n');
    out.write_all(line.as_bytes())
}

/// The names and values of a struct's fields, in their order.
pub fn fields(row: &impl Serialize) -> io::Result<Map<String, Value>> {
    match serde_json::to_value(row)? {
        Value::Object(fields) => Ok(fields),
        _ => Err(io::Error::other("a row has no fields")),
    }
}

/// Values under keys that are known only at run time. In JSON it is an object that keeps their
/// order.
pub struct Keyed<V>(pub Vec<(String, V)>);

impl<V> Default for Keyed<V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: ToString, V> FromIterator<(K, V)> for Keyed<V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self(
            pairs
                .into_iter()
                .map(|(key, value)| (key.to_string(), value))
                .collect(),
        )
    }
}

impl<V: Serialize> Serialize for Keyed<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

#[derive(Serialize)]
struct Joined<'a, R, D> {
    #[serde(flatten)]
    row: &'a R,
    #[serde(flatten)]
    details: &'a D,
}

fn headed_table(columns: &[String]) -> Table {
    Table::new(columns.iter().map(|column| column.replace('_', " ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default, Serialize)]
    struct Row<'a> {
        a: &'a str,
        b: i32,
    }

    #[test]
    fn columns_come_from_the_type_and_one_that_it_lacks_is_an_error() {
        let mut out = Vec::new();
        Rows::<Row>::new(&mut out, Format::Csv)
            .unwrap()
            .finish()
            .unwrap();
        assert_eq!(out, b"a,b\n");
        assert!(
            Rows::<Row>::new(&mut out, Format::Json)
                .unwrap()
                .with_text_columns(&["a", "c"])
                .is_err()
        );
    }

    fn written(format: Format, text: &str) -> String {
        let mut out = Vec::new();
        Rows::new(&mut out, format)
            .unwrap()
            .write_all([Row { a: text, b: -1 }])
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
