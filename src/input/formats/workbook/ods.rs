//! OpenDocument's `.ods`. The crate that reads `.xlsx` does not tell which of its cells are merged.

use std::collections::HashSet;
use std::io::{BufReader, Read};

use anyhow::Result;
use quick_xml::events::{BytesStart, Event};

use super::Sheet;
use super::sheet::{Cell, DATE, Workbook};
use super::xml::{attribute, number, text_of};
use crate::input::table::MOST_COLUMNS;
use crate::input::text::check_size;

/// Where the reading of a document has got to.
#[derive(Default)]
struct Position {
    sheets: Vec<Sheet>,
    row: usize,
    row_repeats: usize,
    cells: Vec<Cell>,
    column: usize,
    column_repeats: usize,
    height: usize,
    /// The number, date or truth in the cell, whose text may be rounded or translated.
    value: Option<String>,
    text: String,
    is_in_paragraph: bool,
    /// How many comments and drawings are open. Their text floats over a cell, and is not its own.
    floating: usize,
    has_hidden_rows: bool,
    /// The style that is being defined.
    style: String,
    /// Those that hide a sheet, or raise text such as a footnote's mark.
    marked_styles: HashSet<String>,
    is_raised: bool,
}

pub fn read(content: impl Read) -> Result<Workbook> {
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(content));
    reader.config_mut().expand_empty_elements = true;
    let mut at = Position::default();
    let mut buffer = Vec::new();
    loop {
        let is_text = at.is_in_paragraph && at.floating == 0 && !at.is_raised;
        match reader.read_event_into(&mut buffer)? {
            Event::Start(tag) => at.start(&tag),
            Event::End(tag) => at.end(tag.name().0)?,
            Event::Eof => {
                return Ok(Workbook {
                    sheets: at.sheets,
                    has_hidden_rows: at.has_hidden_rows,
                });
            }
            event if is_text => at.text += &text_of(&event)?,
            _ => {}
        }
        buffer.clear();
    }
}

impl Position {
    fn start(&mut self, tag: &BytesStart) {
        let value = |name| attribute(tag, name);
        let is_marked = |name| value(name).is_some_and(|style| self.marked_styles.contains(&style));
        let count = |name| value(name).and_then(|text| text.parse().ok()).unwrap_or(1);
        match tag.name().0 {
            "style:style" => self.style = value("style:name").unwrap_or_default(),
            "style:text-properties" | "style:table-properties" => {
                let raises = |position: String| {
                    !position.starts_with(['0', '-']) && !position.starts_with("sub")
                };
                if value("style:text-position").is_some_and(raises)
                    || value("table:display").as_deref() == Some("false")
                {
                    self.marked_styles.insert(self.style.clone());
                }
            }
            "text:span" => self.is_raised = is_marked("text:style-name"),
            "table:table" => {
                let name = value("table:name").unwrap_or_default();
                self.sheets.push(Sheet {
                    name,
                    is_hidden: is_marked("table:style-name"),
                    ..Sheet::default()
                });
                self.row = 0;
            }
            "table:table-row" => {
                self.row_repeats = count("table:number-rows-repeated");
                self.column = 0;
                self.has_hidden_rows |=
                    value("table:visibility").is_some_and(|how| how != "visible");
            }
            "table:table-cell" | "table:covered-table-cell" => {
                self.column_repeats = count("table:number-columns-repeated");
                self.height = count("table:number-rows-spanned");
                let date = value("office:date-value").or(value("office:time-value"));
                let amount = value("office:value").and_then(|text| text.parse().ok());
                self.value = (amount.map(number))
                    .or(date.map(|_| DATE.into()))
                    .or(value("office:boolean-value"));
                self.text.clear();
            }
            "text:p" => self.is_in_paragraph = true,
            "text:s" | "text:tab" | "text:line-break" => self.text.push(' '),
            name if floats(name) => self.floating += 1,
            _ => {}
        }
    }

    fn end(&mut self, name: &str) -> Result<()> {
        match name {
            "table:table-row" => {
                let end = self.row.saturating_add(self.row_repeats);
                if let Some(sheet) = self.sheets.last_mut().filter(|_| !self.cells.is_empty()) {
                    (self.row..end).try_for_each(|row| sheet.push(row, &self.cells))?;
                    check_size(
                        self.sheets
                            .iter()
                            .map(|sheet| sheet.text.len() as u64)
                            .sum(),
                    )?;
                }
                self.cells.clear();
                self.row = end;
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let end = self.column.saturating_add(self.column_repeats);
                let text = self.value.take().unwrap_or_else(|| self.text.trim().into());
                check_size((text.len() * self.column_repeats.min(MOST_COLUMNS)) as u64)?;
                if !text.is_empty() && self.cells.len() <= MOST_COLUMNS {
                    let cell = |column| Cell {
                        column,
                        text: text.clone(),
                        height: self.height,
                    };
                    self.cells
                        .extend((self.column..end).take(MOST_COLUMNS + 1).map(cell));
                }
                self.column = end;
            }
            "text:p" => {
                self.is_in_paragraph = false;
                self.text.push(' ');
            }
            "text:span" => self.is_raised = false,
            name if floats(name) => self.floating = self.floating.saturating_sub(1),
            _ => {}
        }
        Ok(())
    }
}

fn floats(element: &str) -> bool {
    element == "office:annotation" || element.starts_with("draw:")
}
