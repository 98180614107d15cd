//! AS tables in text, with or without a header.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};

use super::Holder;
use super::builder::Builder;
use super::columns::{Columns, Holds};
use crate::input::address::parse_range;
use crate::input::table::{Row, Separator, Table, cell};
use crate::input::warnings::FileWarnings;
use crate::text::quoted;

pub fn read(table: &Table, builder: &mut Builder, warnings: &mut FileWarnings) -> Result<()> {
    let columns = Columns::find(table)?;
    for row in table.rows() {
        let is_title =
            row.line <= table.header_line() && !row.columns().any(cell::resembles_address);
        if is_title || table.is_header(&row) {
            continue;
        }
        match range(&row, &columns).and_then(|range| Ok((range, asn(&row, table, &columns)?))) {
            Ok(((first, last), asn)) => {
                let country = row.value(columns.of(Holds::Country));
                let holder = Holder::new(asn, columns.name(&row, table).as_deref(), country);
                let holder = builder.number(holder);
                builder.add(first, last, holder);
            }
            Err(error) => warnings.line(row.line, error),
        }
    }
    warnings.finish();
    let unread = table.describe_unread(columns.unread());
    if !unread.is_empty() {
        warnings.file(format_args!("columns not read: {unread}"));
    }
    Ok(())
}

fn range(row: &Row, columns: &Columns) -> Result<(IpAddr, IpAddr)> {
    let cell = |holds| columns.of(holds).map(|column| cell::bare(row.cell(column)));
    match [Holds::First, Holds::Last, Holds::Length].map(cell) {
        [Some(first), Some(last), _] => parse_range(&format!("{first}-{last}")),
        [Some(first), _, Some(length)] => parse_range(&format!("{first}/{length}")),
        _ => parse_range(cell(Holds::Block).unwrap_or("")),
    }
}

fn asn(row: &Row, table: &Table, columns: &Columns) -> Result<Option<u32>> {
    let Some(cell) = row.value(columns.of(Holds::Asn)) else {
        return Ok(None);
    };
    // A spreadsheet groups thousands with commas too. No member of an AS set starts with a zero.
    let is_set = cell.starts_with('{')
        || (columns.has_bare_sets && !row.text.contains('"') && !cell.contains(",0"));
    let first = cell.split(',').next().filter(|_| is_set);
    let first = cell::before_comment(first.unwrap_or(cell));
    let next = columns
        .of(Holds::Asn)
        .map_or("", |column| row.cell(column + 1));
    let is_group = |text: &str| text.len() == 3 && text.bytes().all(|byte| byte.is_ascii_digit());
    ensure!(
        table.separator != Some(Separator::Mark(','))
            || first.len() > 3
            || !is_group(next)
            || row.cells.len() <= columns.count(),
        "{} is not one AS number",
        quoted(&format!("{cell},{next}"))
    );
    let dotted = cell::dotted_as_number(first).filter(|_| columns.has_dotted_numbers);
    let number = dotted.or(cell::as_number(first));
    let number = number.with_context(|| format!("{} is not one AS number", quoted(cell)))?;
    Ok(Some(number))
}
