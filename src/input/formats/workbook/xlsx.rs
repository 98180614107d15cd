//! Excel's `.xlsx`.

use std::collections::HashMap;
use std::io::{BufReader, Cursor, Read};

use anyhow::Result;
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use quick_xml::events::Event;
use zip::ZipArchive;

use super::Sheet;
use super::sheet::{Cell, Workbook};
use super::xml::{attribute, number, text_of};

/// What the crate does not tell.
#[derive(Default)]
struct Formatting {
    /// Each text with a raised part, such as a footnote's mark, and the same without it.
    unraised: HashMap<String, String>,
    has_hidden_rows: bool,
}

pub fn read(bytes: &[u8]) -> Result<Workbook> {
    let mut formatting = Formatting::default();
    let mut archive = ZipArchive::new(Cursor::new(bytes))?;
    for index in 0..archive.len() {
        let part = archive.by_index(index)?;
        let name = part.name_raw();
        if name.ends_with(b"sharedStrings.xml") || name.starts_with(b"xl/worksheets/sheet") {
            formatting.read(part)?;
        }
    }
    let mut workbook = Xlsx::new(Cursor::new(bytes))?;
    let mut sheets = Vec::new();
    for listed in workbook.sheets_metadata().to_owned() {
        if listed.typ == SheetType::WorkSheet {
            sheets.push(Sheet {
                is_hidden: listed.visible != SheetVisible::Visible,
                ..sheet(&mut workbook, listed.name, &formatting)?
            });
        }
    }
    Ok(Workbook {
        sheets,
        has_hidden_rows: formatting.has_hidden_rows,
    })
}

impl Formatting {
    fn read(&mut self, part: impl Read) -> Result<()> {
        let mut reader = quick_xml::Reader::from_reader(BufReader::new(part));
        let mut buffer = Vec::new();
        let [mut whole, mut kept] = [String::new(), String::new()];
        let [mut is_in_text, mut is_raised] = [false; 2];
        loop {
            match reader.read_event_into(&mut buffer)? {
                Event::Start(tag) | Event::Empty(tag) => {
                    let has = |name, values: &[&str]| {
                        attribute(&tag, name).is_some_and(|value| values.contains(&&*value))
                    };
                    match tag.name().0 {
                        "row" => self.has_hidden_rows |= has("hidden", &["1", "true"]),
                        "vertAlign" => is_raised = has("val", &["superscript"]),
                        name => is_in_text = name == "t",
                    }
                }
                Event::End(tag) => match tag.name().0 {
                    "si" | "is" if whole != kept => {
                        self.unraised
                            .insert(std::mem::take(&mut whole), std::mem::take(&mut kept));
                    }
                    "si" | "is" => [&mut whole, &mut kept].into_iter().for_each(String::clear),
                    "r" => is_raised = false,
                    _ => is_in_text = false,
                },
                Event::Eof => return Ok(()),
                event if is_in_text => {
                    let text = text_of(&event)?;
                    whole += &text;
                    kept += if is_raised { "" } else { &text };
                }
                _ => {}
            }
            buffer.clear();
        }
    }
}

/// Cell by cell, since a whole sheet takes memory for the empty cells too.
fn sheet(
    workbook: &mut Xlsx<Cursor<&[u8]>>,
    name: String,
    formatting: &Formatting,
) -> Result<Sheet> {
    let merged = workbook.merge_cells_by_sheet_name(&name)?.into_iter();
    let heights: HashMap<(u32, u32), usize> = merged
        .map(|area| {
            (
                area.start,
                area.end.0.saturating_sub(area.start.0) as usize + 1,
            )
        })
        .collect();
    let mut reader = workbook.worksheet_cells_reader(&name)?;
    let mut sheet = Sheet {
        name,
        ..Sheet::default()
    };
    let mut row = 0;
    let mut cells = Vec::new();
    while let Some(cell) = reader.next_cell()? {
        let position = cell.get_position();
        let text = match cell.get_value() {
            DataRef::Empty => continue,
            DataRef::Int(value) => value.to_string(),
            DataRef::Float(value) => number(*value),
            DataRef::String(text) => text.clone(),
            DataRef::SharedString(text) => (*text).into(),
            DataRef::Bool(value) => value.to_string(),
            DataRef::Error(error) => error.to_string(),
            DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
                super::sheet::DATE.into()
            }
        };
        if position.0 != row {
            sheet.push(row as usize, &std::mem::take(&mut cells))?;
            row = position.0;
        }
        cells.push(Cell {
            column: position.1 as usize,
            text: formatting.unraised.get(&text).cloned().unwrap_or(text),
            height: heights.get(&position).map_or(1, |&height| height),
        });
    }
    sheet.push(row as usize, &cells)?;
    Ok(sheet)
}
