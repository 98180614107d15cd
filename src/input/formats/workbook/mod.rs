//! Workbooks. A sheet becomes CSV, with one line for each of its rows.

mod ods;
mod sheet;
mod xlsx;
mod xml;

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use zip::ZipArchive;

pub use self::sheet::Sheet;
use self::sheet::Workbook;
use crate::input::table::names;
use crate::input::text::{self, LARGEST_FILE};
use crate::input::warnings::FileWarnings;
use crate::text::{listed, quoted};

const DAMAGED: &str = "it is a damaged workbook";

pub fn recognises(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// The sheet that is wanted, by its name or number, or else the one that has addresses.
pub fn read(bytes: &[u8], wanted: Option<&str>, warnings: &FileWarnings) -> Result<Sheet> {
    let Workbook {
        mut sheets,
        has_hidden_rows,
    } = open(bytes)?;
    ensure!(!sheets.is_empty(), "it has no sheets");
    if has_hidden_rows {
        warnings.file("it has hidden rows, which are read like the others");
    }
    let all = || 0..sheets.len();
    let named = |some: &mut dyn Iterator<Item = usize>| {
        listed(&Vec::from_iter(
            some.take(20).map(|index| quoted(&sheets[index].name)),
        ))
    };
    let is_filled = |&index: &usize| !sheets[index].text.trim().is_empty();
    let chosen = if let Some(wanted) = wanted {
        let by_name = all().find(|&index| names::are_alike(&sheets[index].name, wanted));
        let by_number = || all().find(|index| (index + 1).to_string() == wanted);
        by_name.or_else(by_number).with_context(|| {
            format!(
                "it has no sheet {}, only {}",
                quoted(wanted),
                named(&mut all())
            )
        })?
    } else {
        let shown = || all().filter(|&index| !sheets[index].is_hidden);
        let mut found = Vec::from_iter(shown().filter(|&index| sheets[index].has_addresses()));
        if found.is_empty() {
            found.extend(shown().filter(is_filled));
        }
        let [only] = found[..] else {
            ensure!(!found.is_empty(), "its sheets are empty");
            let sheets = named(&mut found.into_iter());
            bail!("sheets {sheets} could each be the list; choose with --sheet")
        };
        let others = named(&mut all().filter(is_filled).filter(|&index| index != only));
        if !others.is_empty() {
            let read = quoted(&sheets[only].name);
            warnings.file(format_args!(
                "sheet {read} is read, and not {others}; --sheet chooses"
            ));
        }
        only
    };
    let mut sheet = sheets.swap_remove(chosen);
    sheet.text = text::tidy(sheet.text);
    Ok(sheet)
}

fn open(bytes: &[u8]) -> Result<Workbook> {
    ensure!(
        bytes.starts_with(b"PK"),
        "it is an old .xls workbook, or one with a password; save it as .xlsx or CSV, without one"
    );
    let mut archive = ZipArchive::new(Cursor::new(bytes)).context(DAMAGED)?;
    // An archive may understate its sizes.
    let mut size = 0;
    for index in 0..archive.len() {
        let mut file = archive.by_index(index).context(DAMAGED)?;
        size += io::copy(&mut file.by_ref().take(LARGEST_FILE + 1), &mut io::sink())
            .context(DAMAGED)?;
        text::check_size(size)?;
    }
    let manifest = archive.by_name("META-INF/manifest.xml").ok();
    let manifest = manifest.and_then(|part| io::read_to_string(part).ok());
    ensure!(
        !manifest.is_some_and(|text| text.contains("encryption-data")),
        "it is a workbook with a password; save it without one"
    );
    let has = |name| archive.index_for_name(name).is_some();
    if has("xl/workbook.xml") {
        xlsx::read(bytes).context("cannot read the workbook")
    } else if has("content.xml") {
        ods::read(archive.by_name("content.xml")?).context("cannot read the workbook")
    } else {
        bail!("it is a ZIP archive, and no .xlsx or .ods workbook; unpack it first")
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Read, Write};

    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    const XLSX: &[u8] = include_bytes!("../../../../tests/cases/workbooks/returns.xlsx");
    const ODS: &[u8] = include_bytes!("../../../../tests/cases/workbooks/returns.ods");

    fn part(workbook: &[u8], name: &str) -> Vec<u8> {
        let mut archive = zip::ZipArchive::new(Cursor::new(workbook)).unwrap();
        let mut bytes = Vec::new();
        archive
            .by_name(name)
            .unwrap()
            .read_to_end(&mut bytes)
            .unwrap();
        bytes
    }

    /// Damage to the packed bytes would only fail the archive's checksum.
    fn with_part(workbook: &[u8], name: &str, bytes: &[u8]) -> Vec<u8> {
        let mut archive = zip::ZipArchive::new(Cursor::new(workbook)).unwrap();
        let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let replaced = archive.index_for_name(name);
        for index in (0..archive.len()).filter(|&index| Some(index) != replaced) {
            writer
                .raw_copy_file(archive.by_index_raw(index).unwrap())
                .unwrap();
        }
        writer
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        writer.write_all(bytes).unwrap();
        writer.finish().unwrap().into_inner()
    }

    #[test]
    fn a_password_or_a_lack_of_sheets_is_named() {
        let warnings = FileWarnings::new("list".as_ref());
        for (name, text, cause) in [
            (
                "META-INF/manifest.xml",
                "<manifest:encryption-data/>",
                "password",
            ),
            ("content.xml", "", "it has no sheets"),
        ] {
            let found = read(&with_part(ODS, name, text.as_bytes()), None, &warnings);
            assert!(found.is_err_and(|error| error.to_string().contains(cause)));
        }
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn no_damage_causes_a_panic(
            sheet in damaged(vec![part(XLSX, "xl/worksheets/sheet2.xml")]),
            content in damaged(vec![part(ODS, "content.xml")]),
        ) {
            let warnings = FileWarnings::new("list".as_ref());
            let _ = read(&with_part(XLSX, "xl/worksheets/sheet2.xml", &sheet), Some("2"), &warnings);
            let _ = read(&with_part(ODS, "content.xml", &content), Some("2"), &warnings);
        }
    }
}
