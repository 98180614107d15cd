//! A file of ISPs and their subscribers, which `--weights` takes in place of addresses.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use icu_normalizer::DecomposingNormalizerBorrowed;
use indexmap::IndexMap;

use super::{ListFlags, number};
use crate::input::table::names::{self, Field};
use crate::input::table::{Row, Separator, cell, split};
use crate::input::warnings::FileWarnings;
use crate::text::quoted;

/// The first rows decide what kind of file it is.
const FIRST_ROWS: usize = 1000;
/// A row with one of these names sums up the others.
const TOTALS: [&str; 5] = ["total", "totals", "sum", "gesamt", "summe"];

/// One ISP of the file.
pub struct Isp {
    pub name: String,
    pub weight: f64,
    pub asns: Vec<u32>,
}

/// The ISPs of a file, by their [`folded`] names.
#[derive(Default)]
pub struct IspWeights(IndexMap<String, Isp>);

/// A name without the case, accents, spaces and punctuation in which its spellings differ.
pub fn folded(name: &str) -> String {
    let letters = DecomposingNormalizerBorrowed::new_nfd().normalize_iter(name.chars());
    let letters = letters.filter(|letter| letter.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

impl IspWeights {
    pub fn iter(&self) -> impl Iterator<Item = &Isp> {
        self.0.values()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, name: &str) -> Option<f64> {
        Some(self.0.get(&folded(name))?.weight)
    }

    /// `None` if the file is one of addresses, or at least none of ISPs.
    pub(super) fn parse(
        text: &str,
        flags: &ListFlags,
        warnings: &mut FileWarnings,
    ) -> Result<Option<Self>> {
        let rows_by = |mark| {
            let separator = Separator::Mark(mark);
            split::rows(text, separator).filter(move |row| !separator.is_comment(row.text))
        };
        // Names and numbers may have commas in them, so the comma loses a tie.
        let marks = [',', '|', ';', '\t'].into_iter();
        let mark = marks.max_by_key(|&mark| rows_by(mark).take(FIRST_ROWS).filter(is_data).count());
        let mark = mark.unwrap_or(',');
        let first = Vec::from_iter(rows_by(mark).take(FIRST_ROWS));
        let Some(columns) = IspColumns::find(&first, flags)? else {
            return Ok(None);
        };
        let rows = || rows_by(mark).filter(|row| row.line > columns.header_line);
        let shown = number::shown_by(rows().map(|row| number::readings(row.cell(columns.weight))));
        let mut isps = Self::default();
        let mut owners = HashMap::new();
        for row in rows().filter(|row| !row.cells.is_empty() || !row.text.trim().is_empty()) {
            let amount = row.cell(columns.weight);
            let weight = number::read_one_way(amount, flags.decimal, || shown)
                .with_context(|| format!("line {}", row.line))?;
            match columns.isp_in(&row, weight) {
                Ok(isp) => isps.add(isp, &mut owners, |warning| warnings.line(row.line, warning)),
                Err(fault) => {
                    let text = quoted(row.text.trim());
                    warnings.line(row.line, format_args!("{text} {fault}, and is left out"));
                }
            }
        }
        warnings.finish();
        ensure!(!isps.is_empty(), "it lists no ISP with a number");
        Ok(Some(isps))
    }

    /// `owners` has the ISP that first named each AS.
    fn add(&mut self, new: Isp, owners: &mut HashMap<u32, String>, mut warn: impl FnMut(String)) {
        let isp = (self.0.entry(folded(&new.name)))
            .and_modify(|_| {
                let name = quoted(&new.name);
                warn(format!(
                    "{name} is listed again, and its numbers are added up"
                ));
            })
            .or_insert(Isp {
                name: new.name,
                weight: 0.0,
                asns: Vec::new(),
            });
        isp.weight += new.weight;
        for asn in new.asns {
            match owners.entry(asn).or_insert_with(|| isp.name.clone()) {
                owner if *owner == isp.name => isp.asns.push(asn),
                owner => warn(format!("AS{asn} stays with {}", quoted(owner))),
            }
        }
    }
}

fn is_data(row: &Row) -> bool {
    row.cells.len() > 1 && row.columns().any(number::is_number)
}

struct IspColumns {
    /// 0 if there is no header.
    header_line: usize,
    width: usize,
    name: usize,
    weight: usize,
    asn: Option<usize>,
}

impl IspColumns {
    /// The error says what is wrong with the row.
    fn isp_in(&self, row: &Row, weight: Option<f64>) -> Result<Isp, &'static str> {
        let name = cell::label(row.cell(self.name));
        let asns = row.value(self.asn).unwrap_or("").split([' ', ',', ';']);
        match &*folded(&name) {
            _ if row.cells.len() > self.width => Err("has more cells than the others"),
            "" => Err("names no ISP"),
            key if TOTALS.contains(&key) => Err("is taken for a total"),
            _ => Ok(Isp {
                name,
                weight: weight.ok_or("has no number of 0 or more")?,
                asns: asns.filter_map(cell::as_number).collect(),
            }),
        }
    }

    fn find(rows: &[Row], flags: &ListFlags) -> Result<Option<Self>> {
        let has_address = |row: &Row| cell::addresses_within(row.text).next().is_some();
        if rows.iter().any(has_address)
            || rows.iter().any(|row| row.columns().any(cell::is_address))
        {
            return Ok(None);
        }
        let best = |row: &Row, field: Field| {
            let ranks = (0..row.cells.len()).filter_map(|at| Some((field.rank(row.cell(at))?, at)));
            ranks.min().map(|(_, column)| column)
        };
        let given = |row: &Row, wanted: Field| {
            let (name, _) = flags.columns().find(|&(_, field)| field == wanted)?;
            let is_named =
                |&at: &usize| names::are_alike(row.cell(at), name) || name == (at + 1).to_string();
            (0..row.cells.len()).find(is_named)
        };
        let above_data = rows.iter().take_while(|row| !is_data(row));
        let mut headers = rows
            .iter()
            .take(above_data.count() + 1)
            .filter(|row| row.cells.len() > 1);
        let header = headers.rfind(|row| {
            !is_data(row)
                || best(row, Field::Isp).is_some_and(|at| names::are_alike(row.cell(at), "isp"))
        });
        let header_line = header.map_or(0, |row| row.line);
        let data = Vec::from_iter(
            rows.iter()
                .filter(|row| row.line > header_line && is_data(row)),
        );
        let Some(&first) = data.first() else {
            return Ok(None);
        };
        let width = header.unwrap_or(first).cells.len();
        let mostly = |at: usize, is_such: fn(&str) -> bool| {
            data.iter().filter(|row| is_such(row.cell(at))).count() * 2 > data.len()
        };
        let headed = |field| header.and_then(|row| best(row, field));
        // A resolver may be given by its host name.
        let has_hosts = |at| mostly(at, cell::is_host_name) || mostly(at, cell::is_url);
        if (0..width).any(|at| has_hosts(at) && Some(at) != headed(Field::Isp)) {
            return Ok(None);
        }
        let asn = headed(Field::Asn);
        let (numbers, texts): (Vec<usize>, Vec<usize>) = (0..width)
            .filter(|&at| Some(at) != asn)
            .partition(|&at| mostly(at, number::is_number));
        let choose = |flag, field, candidates: &[usize], what| {
            let only = candidates
                .first()
                .copied()
                .filter(|_| candidates.len() == 1);
            let column = match flags.columns().next() {
                Some(_) => given(header.unwrap_or(first), flag),
                None => headed(field).or(only),
            };
            column.with_context(|| {
                format!("it has no addresses, and no one column of {what}; choose with --weights-columns ISP,SUBSCRIBERS")
            })
        };
        Ok(Some(Self {
            header_line,
            width,
            name: choose(Field::Address, Field::Isp, &texts, "ISPs")?,
            weight: choose(Field::Weight, Field::Weight, &numbers, "subscribers")?,
            asn,
        }))
    }
}

#[test]
fn isps_are_read_as_spreadsheets_write_them() {
    let read = |text| {
        let mut warnings = FileWarnings::new("isps".as_ref());
        let isps = IspWeights::parse(text, &ListFlags::default(), &mut warnings);
        let show = |isp: &Isp| format!("{} {} {:?};", isp.name, isp.weight, isp.asns);
        isps.map(|isps| isps.map(|isps| String::from_iter(isps.iter().map(show))))
    };
    for (text, isps) in [
        ("North,9\nSouth,1", Some("North 9 [];South 1 [];")),
        (
            "Report\nProvider;Kunden;ASN\nA, Inc.;1,5;AS1 AS2\nTotal;1,5",
            Some("A, Inc. 1.5 [1, 2];"),
        ),
        (
            "ISP,2025\nnorth.net,9\nNorth Net,1",
            Some("north.net 10 [];"),
        ),
        ("isp,resolver,users\nNorth,192.0.2.1,9", None),
        ("isp,resolver,users\nNorth,dns.example.net,9", None),
        ("192.0.2.1 9", None),
    ] {
        assert_eq!(read(text).unwrap().as_deref(), isps, "{text}");
    }
    assert!(read("ISP,2024,2025\nNorth,1,2").is_err() && read("North;9.000").is_err());
}
