//! The rows of a list. Each is taken, is a duplicate, or is rejected with its reason.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use strum::IntoEnumIterator;

use super::layout::{Layout, Purpose};
use super::number::{self, Decimal};
use super::target::{self, LeftOut, Target};
use super::{Account, ListFlags};
use crate::input::formats::{Document, plain};
use crate::input::parse_range;
use crate::input::table::names::{self, Field};
use crate::input::table::{Row, Separator, cell};
use crate::input::warnings::FileWarnings;
use crate::text::{counted, quoted};

const MOST_REASONS: usize = 20;

/// One address of a row.
pub struct Item<'a, 'text> {
    pub text: &'a str,
    pub target: Target,
    pub weight: Option<f64>,
    pub row: &'a Row<'a>,
    pub layout: &'a Layout<'a, 'text>,
}

/// Passes on each item, and reports those that are bad or that `take` refuses. `port` is for the
/// rows that give none.
pub fn read(
    document: &Document,
    flags: &ListFlags,
    (purpose, port): (Purpose, u16),
    warnings: &mut FileWarnings,
    mut take: impl FnMut(Item, &mut FileWarnings) -> Result<()>,
) -> Result<Account> {
    let table = document.table()?;
    // A user who names the column knows what the file is.
    if flags.columns().all(|(_, field)| field != Field::Address) {
        document.check_kind(&table)?;
    }
    let layout = &Layout::find(&table, flags, purpose, warnings)?;
    ensure!(
        flags.selection.country.is_empty() || layout.column(Field::Country).is_some(),
        "no column holds country codes for --country; --column N=country names one"
    );
    let mut reader = Reader::new(document, layout, flags);
    let mut account = Account::of(layout, warnings);
    layout.warn_of_doubts(warnings);
    let mut left_out: BTreeMap<String, u64> = BTreeMap::new();
    let mut reject = |error: anyhow::Error, row: &Row, warnings: &mut FileWarnings| {
        account.rejected += 1;
        account.unreadable += u64::from(!error.is::<LeftOut>());
        match error.downcast_ref() {
            Some(LeftOut(reason)) if left_out.len() < MOST_REASONS => {
                *left_out.entry(reason.clone()).or_default() += 1;
            }
            _ => warnings.line(row.line, error),
        }
    };
    let is_heading = |row: &Row| layout.is_named && table.is_header(row);
    for row in table.rows_and_comments().filter(|row| !is_heading(row)) {
        reader.check_not_a_header(&row)?;
        let addresses = match reader.addresses(&row, warnings) {
            Ok(addresses) if addresses.is_empty() => continue,
            Ok(addresses) => addresses,
            Err(error) => {
                reject(error, &row, warnings);
                continue;
            }
        };
        let weight = reader.weight(&row, warnings)?;
        for text in addresses.iter().copied().map(cell::bare) {
            let taken = target::read(text, &row, layout, port).and_then(|target| {
                let weight = weight.map(|weight| weight / addresses.len() as f64);
                take(
                    Item {
                        text,
                        target,
                        weight,
                        row: &row,
                        layout,
                    },
                    warnings,
                )
            });
            match taken {
                Ok(()) => reader.check_unread(&row, &addresses, warnings)?,
                Err(error) => reject(error, &row, warnings),
            }
        }
    }
    warnings.finish();
    for (reason, rows) in left_out {
        warnings.file(format_args!(
            "left out: {} {reason}",
            counted(rows, "row", "rows")
        ));
    }
    Ok(account)
}

struct Reader<'a, 'text> {
    document: &'a Document,
    layout: &'a Layout<'a, 'text>,
    flags: &'a ListFlags,
    /// Whether each line is an address and perhaps a remark.
    is_plain: bool,
    /// Whether the column of states has a heading such as `failed`.
    is_yes_a_failure: bool,
    /// The last line that may be a title.
    last_title: usize,
    /// The columns that could hold other addresses without harm.
    harmless: Vec<usize>,
    /// The mark that the whole column shows, found when it is first needed.
    decimal: OnceCell<Option<Decimal>>,
}

impl<'a, 'text> Reader<'a, 'text> {
    fn new(document: &'a Document, layout: &'a Layout<'a, 'text>, flags: &'a ListFlags) -> Self {
        let table = layout.table;
        let first_entry = table
            .sample
            .iter()
            .find(|row| has_address(row))
            .filter(|_| !layout.is_named);
        let has_more = |column| table.count(column, cell::is_address) * 2 > table.sample.len();
        let is_harmless = |&column: &usize| {
            !layout.is_free(column)
                || names::is_never_for_addresses(table.name(column))
                || table.mostly(column, cell::is_mask)
        };
        Self {
            document,
            layout,
            flags,
            is_plain: !layout.is_named
                && !layout.are_addresses_settled
                && layout.column(Field::Address) == Some(0)
                && !(1..table.width()).any(has_more),
            is_yes_a_failure: (layout.column(Field::State))
                .is_some_and(|column| names::is_for_failures(table.name(column))),
            last_title: first_entry.map_or(table.header_line(), |row| row.line - 1),
            harmless: (0..table.width()).filter(is_harmless).collect(),
            decimal: OnceCell::new(),
        }
    }

    /// The rows under another header would be read by the columns of the first.
    fn check_not_a_header(&self, row: &Row) -> Result<()> {
        let Layout {
            table, is_named, ..
        } = self.layout;
        let is_heading = |name: &&str| Field::iter().any(|field| field.rank(name).is_some());
        let is_late = || {
            table
                .sample
                .iter()
                .take_while(|other| other.line < row.line)
                .any(has_address)
        };
        ensure!(
            !is_named
                || has_address(row)
                || table.is_comment(row)
                || !is_late()
                || row.cells.len() < 2
                || row.columns().filter(is_heading).count() * 2 <= row.cells.len(),
            "line {} is the header of another table; give each table a file or a sheet of its own",
            row.line
        );
        Ok(())
    }

    /// None for a title or a comment.
    fn addresses<'r>(&self, row: &'r Row, warnings: &mut FileWarnings) -> Result<Vec<&'r str>> {
        let Self { layout, .. } = self;
        let table = layout.table;
        let shown = || quoted(row.text.trim());
        let cells = || {
            layout
                .columns(Field::Address)
                .filter_map(|column| row.value(Some(column)))
        };
        if table.is_comment(row) && !self.is_name_with_hash(row) {
            let is_like_a_row =
                layout.is_named && row.line > table.header_line() && cells().any(cell::is_address);
            ensure!(
                !is_like_a_row,
                "{} is taken for a comment; put quotes around its first cell if it is none",
                shown()
            );
            return Ok(Vec::new());
        }
        if row.line <= self.last_title
            && !row.columns().chain([row.text]).any(cell::resembles_address)
            && !cells().any(|cell| {
                cell::is_host_name(cell) || (!layout.is_named && cell::resembles_resolver(cell))
            })
        {
            if !layout.is_named {
                warnings.line(
                    row.line,
                    format_args!("{} has no address, and is taken for a title", shown()),
                );
            }
            return Ok(Vec::new());
        }
        ensure!(
            !row.cells.is_empty(),
            "{} is not a row of {} like the others",
            shown(),
            table.format
        );
        self.check_selected(row)?;
        let line = cell::before_comment(row.text);
        if let Some(word) =
            names::denial_in(line).filter(|_| !layout.is_named && !layout.are_addresses_settled)
        {
            bail!("{} says {}, and is not taken", shown(), quoted(word));
        }
        if self.is_plain {
            return plain::addresses(row);
        }
        if layout.is_named {
            ensure!(
                row.line > table.header_line(),
                "{} stands above the header",
                shown()
            );
            ensure!(
                !self.has_shifted(row),
                "{} has more cells than the header; put quotes around a cell that holds the separator",
                shown()
            );
        }
        let addresses = Vec::from_iter(
            cells().flat_map(|cell| cell::several_addresses(cell).unwrap_or(vec![cell])),
        );
        ensure!(!addresses.is_empty(), "{} has no address", shown());
        Ok(addresses)
    }

    /// Such as `#1 Internet`.
    fn is_name_with_hash(&self, row: &Row) -> bool {
        let name = row.cell(0).strip_prefix('#').unwrap_or_default();
        self.layout.is_named
            && Field::Isp.rank(self.layout.table.name(0)).is_some()
            && name.starts_with(|first: char| first.is_ascii_digit())
            && row.cells.len() > 1
    }

    fn check_selected(&self, row: &Row) -> Result<()> {
        let countries = &self.flags.selection.country;
        let country = self.layout.value(row, Field::Country).unwrap_or("");
        ensure!(
            countries.is_empty()
                || countries
                    .iter()
                    .any(|one| one.eq_ignore_ascii_case(country)),
            LeftOut(format!("not of {}", countries.join(" or ")))
        );
        let Some(column) = self.layout.column(Field::State) else {
            return Ok(());
        };
        let state = row.value(Some(column)).unwrap_or("open");
        let heading = Some(self.layout.table.name(column)).filter(|name| !name.is_empty());
        ensure!(
            cell::is_success_or_yes(state, self.is_yes_a_failure) == Some(true),
            LeftOut(format!(
                "with {} {}",
                cell::label(heading.unwrap_or("state")),
                quoted(state)
            ))
        );
        Ok(())
    }

    /// A separator inside a cell moves those after it. Columns that no row names or lacks are
    /// harmless.
    fn has_shifted(&self, row: &Row) -> bool {
        let Layout { table, fields, .. } = self.layout;
        let columns = table.header.as_ref().map_or(1, |header| header.cells.len());
        let is_usual = || {
            table
                .sample
                .iter()
                .all(|other| other.cells.len() == row.cells.len())
        };
        row.cells.len() > columns
            && fields.iter().any(|found| found.1 != Field::Address)
            && (self.layout.column(Field::Weight) == columns.checked_sub(1) || !is_usual())
    }

    /// Raises each column once that has addresses which are not read.
    fn check_unread(&mut self, row: &Row, taken: &[&str], warnings: &FileWarnings) -> Result<()> {
        let layout = self.layout;
        if self.is_plain || layout.are_addresses_settled {
            return Ok(());
        }
        let range = |text: &str| parse_range(cell::bare(text)).ok();
        // The block that an address is in, or its start, adds nobody.
        let is_other = |text: &str| {
            let pairs = || {
                taken
                    .iter()
                    .filter_map(|taken| range(taken).zip(range(text)))
            };
            !taken.contains(&text)
                && !pairs().any(|(own, other)| {
                    (other.0 <= own.0 && own.1 <= other.1) || other == (own.0, own.0)
                })
        };
        let mut unread = (0..row.cells.len()).filter(|column| !self.harmless.contains(column));
        let Some(other) =
            unread.find(|&column| cell::addresses_within(row.cell(column)).any(is_other))
        else {
            return Ok(());
        };
        self.harmless.push(other);
        let first = layout.column(Field::Address).unwrap_or(0);
        let columns = layout.table.describe([first.min(other), first.max(other)]);
        let flag = layout.flag(Field::Address);
        let [first, other] = [first + 1, other + 1];
        let mut doubt = format!("columns {columns} hold addresses; choose with {flag}");
        if layout.purpose != Purpose::Weights {
            doubt += &format!(
                " {first}, take both with {flag} {first},{other}, or take the block between them with --column {other}=end"
            );
        }
        // If its heading names addresses too, the table does not say which column is meant.
        match Field::Address.rank(layout.table.name(other - 1)) {
            Some(_) => bail!(doubt),
            None => layout.raise(doubt, warnings),
        }
    }

    /// A weight that cannot be read is lost, and one with two readings stops the whole file.
    fn weight(&self, row: &Row, warnings: &mut FileWarnings) -> Result<Option<f64>> {
        let column = self.layout.column(Field::Weight);
        let Some((column, cell)) = column.zip(row.value(column).filter(|&cell| cell != "NA"))
        else {
            return Ok(None);
        };
        let weight =
            number::read_one_way(cell, self.flags.decimal, || self.decimal_of(column, cell))
                .with_context(|| format!("line {}", row.line))?;
        if weight.is_none() {
            warnings.line(
                row.line,
                format_args!(
                    "the weight {} is not a number of 0 or more, and is left out",
                    quoted(cell)
                ),
            );
        }
        Ok(weight.map(|weight| weight / self.document.rows_merged_with(row.line, column) as f64))
    }

    fn decimal_of(&self, column: usize, cell: &str) -> Option<Decimal> {
        let table = self.layout.table;
        let shown = || number::shown_by(table.rows().map(|row| number::readings(row.cell(column))));
        // Programs write these shapes, and do not group digits with points.
        let is_from_program = matches!(self.document, Document::Text(_))
            && !matches!(table.separator, Some(Separator::Mark(';' | '\t' | '|')));
        (self.decimal.get_or_init(shown))
            .or((is_from_program && cell.contains('.')).then_some(Decimal::Point))
    }
}

fn has_address(row: &Row) -> bool {
    (row.columns()).any(|cell| cell::is_address(cell) || cell::is_host_name(cell))
}
