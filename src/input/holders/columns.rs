//! Which column of an AS table holds what. A number is an AS only if a heading says so, or `AS`
//! stands before it, or the table has a known shape.

use anyhow::{Context, Result, ensure};

use self::Holds::*;
use crate::input::table::names::Field;
use crate::input::table::{Row, Separator, Table, cell};

const NO_PREFIXES: &str = "it is not an AS table: no column holds prefixes or ranges";

/// What a column of an AS table can hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holds {
    /// A prefix, a range or a lone address.
    Block,
    First,
    Last,
    Length,
    Asn,
    Country,
    Name,
    Other,
}

/// The tables that come without a header.
const SHAPES: &[&[Holds]] = &[
    // iptoasn.
    &[First, Last, Asn, Country, Name],
    // DB-IP.
    &[First, Last, Asn, Name],
    &[First, Last, Country],
    // CAIDA's pfx2as.
    &[First, Length, Asn],
    // pyasn, and GeoLite2's rows.
    &[Block, Asn],
    &[Block, Asn, Name],
    &[Block, Country],
    // RIPE's RIS, with how many peers see the route.
    &[Asn, Block, Other],
    // IP2Location, which starts with the range as two integers.
    &[Other, Other, Block, Asn, Name],
    // Team Cymru's bulk whois, verbose.
    &[Asn, Other, Block, Country, Other, Other, Name],
];

/// What each column holds.
pub struct Columns {
    holds: Vec<Holds>,
    /// The table is pyasn's, in which `1.100` is the notation of RFC 5396.
    pub has_dotted_numbers: bool,
    /// The table is CAIDA's, in which `112,113` is an AS set.
    pub has_bare_sets: bool,
}

impl Columns {
    pub fn find(table: &Table) -> Result<Self> {
        ensure!(
            table.known.is_empty(),
            "it is {}, and not an AS table",
            table.format
        );
        let is_heading = |name: &str| {
            let fields = [
                Field::Address,
                Field::End,
                Field::Network,
                Field::Asn,
                Field::Country,
            ];
            fields.iter().any(|field| field.rank(name).is_some())
        };
        let has_header = table.header.as_ref().is_some_and(|header| {
            header.cells.len() >= table.width().max(2) && header.columns().any(is_heading)
        });
        let shape = SHAPES
            .iter()
            .find(|shape| !has_header && fits(table, shape));
        Ok(Self {
            holds: shape.map_or_else(|| by_headings(table), |shape| Ok(shape.to_vec()))?,
            has_dotted_numbers: matches!(shape, Some([Block, Asn])),
            has_bare_sets: matches!(shape, Some([First, Length, Asn])),
        })
    }

    pub fn of(&self, holds: Holds) -> Option<usize> {
        self.holds.iter().position(|&other| other == holds)
    }

    pub fn count(&self) -> usize {
        self.holds.len()
    }

    pub fn unread(&self) -> impl Iterator<Item = usize> {
        (0..self.holds.len()).filter(|&column| self.holds[column] == Other)
    }

    /// Between spaces, a name in the last column runs to the end of the row.
    pub fn name(&self, row: &Row, table: &Table) -> Option<String> {
        let column = self.of(Name)?;
        let is_last = self.holds[column + 1..].iter().all(|&holds| holds == Other);
        match is_last && table.separator == Some(Separator::Spaces) {
            true => Some(Vec::from_iter(row.columns().skip(column)).join(" ")),
            false => row.value(Some(column)).map(String::from),
        }
    }
}

fn fits(table: &Table, shape: &[Holds]) -> bool {
    let runs_on = shape.last() == Some(&Name) && table.separator == Some(Separator::Spaces);
    let has_length = |row: &&Row| {
        let cells = row
            .columns()
            .take_while(|cell| !cell.starts_with('#'))
            .count();
        cells == shape.len() || (runs_on && cells > shape.len())
    };
    let is_suited = |(column, &holds): (usize, &Holds)| suits(table, column, holds);
    table.sample.iter().filter(has_length).count() * 2 >= table.sample.len()
        && shape.iter().enumerate().all(is_suited)
}

fn suits(table: &Table, column: usize, holds: Holds) -> bool {
    let is_as = |cell: &str| {
        cell::as_number(cell)
            .or(cell::dotted_as_number(cell))
            .is_some()
    };
    holds == Other
        || table.mostly(column, |cell| match holds {
            Block => cell::is_block(cell),
            First | Last => cell::is_address(cell) && !cell::is_block(cell),
            Length => cell.parse::<u8>().is_ok_and(|length| length <= 128),
            Asn => is_as(cell::before_comment(cell)),
            Country => cell::country_code(cell).is_some(),
            Name | Other => cell.contains(char::is_alphabetic),
        })
}

fn by_headings(table: &Table) -> Result<Vec<Holds>> {
    let all = || 0..table.width();
    let mut holds = vec![Other; table.width()];
    let named = |field: Field| {
        let ranked = all().filter_map(|column| Some((field.rank(table.name(column))?, column)));
        ranked.min().map(|(_, column)| column)
    };
    let is_marked = |cell: &str| cell.starts_with(['A', 'a']) && cell::as_number(cell).is_some();
    let asn = named(Field::Asn).or(all().find(|&column| table.mostly(column, is_marked)));
    let name = named(Field::Isp).or(table.column("name"));
    for (column, what) in [(asn, Asn), (name, Name), (named(Field::Country), Country)] {
        column.into_iter().for_each(|column| holds[column] = what);
    }
    let is_free = |holds: &[Holds], column: usize, what| {
        holds.get(column) == Some(&Other) && suits(table, column, what)
    };
    let is_end = |column| Field::End.rank(table.name(column)).is_some();
    let addresses = Vec::from_iter(all().filter(|&column| is_free(&holds, column, First)));
    match (
        all().find(|&column| is_free(&holds, column, Block)),
        &addresses[..],
    ) {
        (Some(blocks), _) => holds[blocks] = Block,
        (None, &[one, other, ..]) if is_end(one) || is_end(other) || table.header.is_none() => {
            let is_reversed = is_end(one);
            [holds[one], holds[other]] = if is_reversed {
                [Last, First]
            } else {
                [First, Last]
            };
        }
        (None, _) => {
            let first = *addresses.first().context(NO_PREFIXES)?;
            let is_length = |&column: &usize| {
                let name = table.name(column);
                is_free(&holds, column, Length)
                    && (name.is_empty() || Field::Mask.rank(name).is_some())
            };
            match [first + 1, first.wrapping_sub(1)]
                .into_iter()
                .find(is_length)
            {
                Some(length) => [holds[first], holds[length]] = [First, Length],
                None => holds[first] = Block,
            }
        }
    }
    ensure!(
        holds.contains(&Asn)
            || holds.contains(&Country)
            || (name.is_some() && addresses.len() != 1),
        "it is not an AS table: no heading such as asn or country stands over its columns, and its shape is not known"
    );
    Ok(holds)
}
