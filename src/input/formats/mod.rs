//! The formats that a list or an AS table may have. Each module knows one, and gives it as a
//! [`Table`]. Whatever none of them recognises is text with separators.

mod delegated;
mod foreign;
mod json;
mod lines;
mod masscan;
mod nmap;
mod own;
pub mod plain;
mod resolv_conf;
mod resolvectl;
pub mod tar;
mod workbook;
mod zmap;

use anyhow::{Result, ensure};
use encoding_rs::Encoding;

use self::workbook::Sheet;
use super::table::{self, Separator, Table};
use super::text;
use super::warnings::FileWarnings;

/// A file that has been read and decoded.
pub enum Document {
    Text(String),
    Sheet(Sheet),
}

impl Document {
    /// `sheet` chooses from a workbook, and `encoding` is for text that is not Unicode.
    pub fn new(
        bytes: Vec<u8>,
        sheet: Option<&str>,
        encoding: Option<&'static Encoding>,
        warnings: &FileWarnings,
    ) -> Result<Self> {
        if workbook::recognises(&bytes) {
            return workbook::read(&bytes, sheet, warnings).map(Self::Sheet);
        }
        ensure!(
            sheet.is_none(),
            "--sheet is for a workbook, and this is none"
        );
        let decoded = text::decode_as(bytes, encoding)?;
        if let Some(warning) = decoded.warning() {
            warnings.file(format_args!("{warning}; --encoding names another"));
        }
        let mut text = decoded.text;
        table::check_length(&text, table::MOST_LINES)?;
        if json::recognises(&text) {
            text = json::prepare(text, warnings)?;
        }
        Ok(Self::Text(text))
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) => text,
            Self::Sheet(sheet) => &sheet.text,
        }
    }

    pub fn table(&self) -> Result<Table<'_>> {
        let mut table = match self {
            Self::Text(text) => table_in(text)?,
            Self::Sheet(sheet) => {
                let mut table = Table::separated(&sheet.text, Some(Separator::Mark(',')))?;
                table.format = "a workbook";
                table
            }
        };
        if let Some((format, known)) = zmap::recognise(&table).or_else(|| own::recognise(&table)) {
            table.format = format;
            table.known = known;
        }
        Ok(table)
    }

    /// Refuses a file that holds addresses and is no list.
    pub fn check_kind(&self, table: &Table) -> Result<()> {
        match table.known {
            [] => foreign::refuse(self.text(), table),
            _ => Ok(()),
        }
    }

    /// How many rows share a cell.
    pub fn rows_merged_with(&self, line: usize, column: usize) -> usize {
        match self {
            Self::Text(_) => 1,
            Self::Sheet(sheet) => sheet.merged.get(&(line, column)).map_or(1, |&rows| rows),
        }
    }
}

fn table_in(text: &str) -> Result<Table<'_>> {
    let formats = [
        nmap::table,
        masscan::table,
        delegated::table,
        resolv_conf::table,
        resolvectl::table,
    ];
    if let Some(table) = formats.iter().find_map(|table| table(text)) {
        // A cell of an ordinary table may hold a line of another format.
        let is_headed = |plain: &Table| {
            let header = plain.header.as_ref();
            plain.is_plainly_of_addresses() && header.is_some_and(|row| !plain.is_comment(row))
        };
        let plain = (!json::recognises(text)).then(|| Table::separated(text, None).ok());
        return Ok(plain.flatten().filter(is_headed).unwrap_or(table));
    }
    match json::recognises(text) {
        true => json::table(text),
        false => Table::separated(text, None),
    }
}

/// The name of the format that some text is taken for, and then its rows.
#[cfg(test)]
fn shown(text: &str) -> String {
    let warnings = FileWarnings::new("list".as_ref());
    let show = |document: Document| {
        let table = document.table()?;
        document.check_kind(&table)?;
        let rows = Vec::from_iter(table.rows().map(|row| row.cells.join(" ")));
        anyhow::Ok(format!("{}: {}", table.format, rows.join(", ")))
    };
    let document = Document::new(text.into(), None, None, &warnings);
    (document.and_then(show)).unwrap_or_else(|error| format!("error: {error}"))
}

#[test]
fn a_heading_outranks_what_a_cell_looks_like() {
    for text in [
        "ip,note\n192.0.2.1,\"see\nnameserver 192.0.2.9\"\n192.0.2.2,ok",
        "role\tip\nnameserver\t192.0.2.1\nforwarder\t192.0.2.2",
        "note,ip\nNmap scan report for x,192.0.2.1\nok,192.0.2.2",
    ] {
        assert!(shown(text).starts_with("text with"), "{}", shown(text));
    }
    assert_eq!(
        shown("#role\tserver\nnameserver\t192.0.2.1"),
        "resolv.conf: 192.0.2.1"
    );
}
