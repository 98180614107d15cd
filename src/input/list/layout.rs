//! Which column of a list holds what.
//!
//! A column that would change who is probed is never passed over silently. It gets a warning if a
//! heading names the addresses, and otherwise the file is refused.

use anyhow::{Context, Result, bail, ensure};
use strum::IntoEnumIterator;

use super::block::is_block;
use super::{ListFlags, number};
use crate::input::table::names::{self, Field};
use crate::input::table::{Row, Separator, Table, cell};
use crate::input::warnings::FileWarnings;
use crate::text::quoted;

/// The scheme of a protocol's URLs.
pub fn scheme(protocol: &str) -> Option<&'static str> {
    match &*protocol.to_ascii_lowercase().replace([' ', '-', '/'], "") {
        "udp" | "tcp" | "udptcp" | "tcpudp" | "dns" | "do53" | "plain" => Some("udp"),
        "tls" | "dot" | "dnsovertls" => Some("tls"),
        "https" | "doh" | "dnsoverhttps" => Some("https"),
        "quic" | "doq" | "dnsoverquic" => Some("quic"),
        "dnscrypt" => Some("sdns"),
        _ => None,
    }
}

/// What a list is read for, which decides the columns that matter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Resolvers,
    Weights,
    Targets,
}

const FOR_WEIGHTS: &str = "--weights-columns ADDRESS,VOLUME";
/// Ports that scans of resolvers are often for.
const COMMON_PORTS: [&str; 8] = ["53", "853", "5353", "5300", "8053", "22", "80", "443"];

/// The columns of a table that are understood.
pub struct Layout<'a, 'text> {
    pub table: &'a Table<'text>,
    pub purpose: Purpose,
    pub fields: Vec<(usize, Field)>,
    /// Whether the header names any column that is known. If not, it is no more than a title.
    pub is_named: bool,
    /// Whether the user or the format has said which columns hold the addresses.
    pub are_addresses_settled: bool,
    /// The weights stand under a heading that does not name them.
    is_volume_guessed: bool,
}

impl<'a, 'text> Layout<'a, 'text> {
    pub fn find(
        table: &'a Table<'text>,
        flags: &ListFlags,
        purpose: Purpose,
        warnings: &FileWarnings,
    ) -> Result<Self> {
        let is_known = |column| {
            let name = table.name(column);
            Field::iter().any(|field| field.rank(name).is_some())
                || names::are_twins(name, name)
                || flags
                    .columns()
                    .any(|(given, _)| names::are_alike(given, name))
        };
        let mut layout = Self {
            table,
            purpose,
            fields: Vec::new(),
            is_named: table.separator.is_none() || (0..table.width()).any(is_known),
            are_addresses_settled: true,
            is_volume_guessed: false,
        };
        for (name, field) in flags.columns().filter(|&(name, _)| name != "none") {
            layout.fields.push((given_column(table, name)?, field));
        }
        for &(heading, field) in table.known {
            let column = table
                .column(heading)
                .filter(|&column| layout.is_free(column));
            if layout.column(field).is_none() {
                layout.fields.extend(column.map(|column| (column, field)));
            }
        }
        if layout.column(Field::Address).is_none() {
            layout.are_addresses_settled = false;
            layout.find_addresses()?;
        }
        for field in Field::iter().filter(|&field| flags.columns().all(|given| given.1 != field)) {
            if layout.wants(field, flags) && layout.column(field).is_none() {
                layout.find_field(field)?;
            }
        }
        match purpose {
            Purpose::Weights if layout.column(Field::Weight).is_none() => layout.find_volumes()?,
            Purpose::Weights => {}
            _ => layout.check_unread(warnings)?,
        }
        Ok(layout)
    }

    pub fn column(&self, field: Field) -> Option<usize> {
        self.columns(field).next()
    }

    pub fn columns(&self, field: Field) -> impl Iterator<Item = usize> {
        let such = self.fields.iter().filter(move |found| found.1 == field);
        such.map(|found| found.0)
    }

    pub fn value<'r>(&self, row: &'r Row, field: Field) -> Option<&'r str> {
        row.value(self.column(field))
    }

    pub fn is_free(&self, column: usize) -> bool {
        self.fields.iter().all(|found| found.0 != column)
    }

    pub fn free_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.table.width()).filter(|&column| self.is_free(column))
    }

    fn wants(&self, field: Field, flags: &ListFlags) -> bool {
        match (field, self.purpose) {
            (Field::Port, _) => true,
            (Field::Weight, purpose) => purpose != Purpose::Targets,
            (Field::Country, Purpose::Targets) => !flags.selection.country.is_empty(),
            (Field::Isp | Field::Network | Field::Asn | Field::Country, purpose) => {
                purpose == Purpose::Resolvers
            }
            (_, purpose) => purpose != Purpose::Weights && self.table.known.is_empty(),
        }
    }

    fn find_addresses(&mut self) -> Result<()> {
        let table = self.table;
        let columns = Vec::from_iter(self.free_columns().filter(|&column| {
            !names::is_never_for_addresses(table.name(column))
                && !table.mostly(column, cell::is_mask)
        }));
        let holds_some =
            |text: &str| !cell::is_nested(text) && cell::addresses_within(text).next().is_some();
        let count = |column| table.count(column, holds_some);
        let most = columns
            .iter()
            .map(|&column| count(column))
            .max()
            .unwrap_or(0);
        let with = |is_such: fn(&str) -> bool| {
            columns
                .iter()
                .copied()
                .find(|&column| is_such(table.name(column)))
        };
        let for_ip = with(names::is_for_ip_addresses);
        let rank = |column: usize| {
            let has_names = || {
                table.count(column, cell::is_host_name) > 0 && for_ip.is_none_or(|ip| ip == column)
            };
            match (Field::Address.rank(table.name(column)), count(column)) {
                (Some(rank), 1..) => Some(rank),
                (Some(_), 0) => has_names().then_some(2),
                // A few lines of a plain list may have a second address.
                (None, count @ 1..) => (count * 2 > most).then_some(3),
                (None, 0) => (!self.is_named && has_names()).then_some(4),
            }
        };
        let is_end = |column| Field::End.rank(table.name(column)).is_some();
        let best = columns
            .iter()
            .filter_map(|&column| Some((is_end(column), rank(column)?, column)))
            .min();
        let fallback = for_ip.or(with(names::is_for_addresses));
        let is_bare = !self.is_named || table.header.is_none();
        let Some(first) = best
            .map(|best| best.2)
            .or(fallback)
            .or(is_bare.then_some(0))
        else {
            let all = table.describe(0..table.width());
            bail!(
                "no column holds addresses; {} chooses from {all}",
                self.flag(Field::Address)
            )
        };
        // Settings, logs and prose have a few addresses among their words.
        ensure!(
            self.is_named
                || first == 0
                || table.separator != Some(Separator::Spaces)
                || count(first) * 4 >= table.sample.len() * 3,
            "it has no header, and few of its lines are alike; if it is a list, {} {} takes the addresses that are word {1} of a line",
            self.flag(Field::Address),
            first + 1
        );
        let is_twin = |&column: &usize| {
            let name = table.name(column);
            names::are_twins(table.name(first), name)
                && Field::End.rank(name).is_none()
                && (table.count(column, |cell| !cell::is_missing(cell)) == 0 || count(column) > 0)
        };
        let has_end = columns.iter().any(|&column| is_end(column));
        let taken = columns
            .iter()
            .copied()
            .filter(|column| *column == first || (!has_end && is_twin(column)));
        let taken = Vec::from_iter(taken.map(|column| (column, Field::Address)));
        self.fields.extend(if taken.is_empty() {
            vec![(first, Field::Address)]
        } else {
            taken
        });
        Ok(())
    }

    /// The free column with the best heading for a field, of those whose cells suit it.
    fn find_field(&mut self, field: Field) -> Result<()> {
        let table = self.table;
        let suits = |column: usize, rank: usize| match field {
            Field::End | Field::Mask | Field::Count => self.makes_blocks(column, field),
            Field::State if names::has_word(table.name(column), "state status") => {
                table.mostly(column, |cell| cell::is_open(cell).is_some())
            }
            Field::State => table.mostly(column, |cell| cell::is_true(cell).is_some()),
            Field::Protocol => table.mostly(column, |cell| scheme(cell).is_some()),
            // `network` may be a block of addresses, and `users` may be their names.
            Field::Network => !table.mostly(column, cell::is_address),
            Field::Weight => {
                rank == 0 || table.count(column, |cell| cell.contains(char::is_numeric)) > 0
            }
            Field::Country => {
                table.count(column, |cell| cell.len() > 3)
                    <= table.count(column, |cell| cell.len() == 2)
            }
            _ => true,
        };
        let mut found = Vec::from_iter(self.free_columns().filter_map(|column| {
            let is_mask = field == Field::Mask && table.mostly(column, cell::is_mask);
            let rank = field.rank(table.name(column)).or(is_mask.then_some(0))?;
            (suits(column, rank) && !table.mostly(column, cell::is_nested))
                .then_some((rank, column))
        }));
        found.sort_unstable();
        let best = found
            .chunk_by(|one, other| one.0 == other.0)
            .next()
            .unwrap_or_default();
        ensure!(
            best.len() < 2 || !matches!(field, Field::Isp | Field::Network | Field::Weight),
            "columns {} could each be the {field}; choose with {}",
            table.describe(best.iter().map(|found| found.1)),
            self.flag(field)
        );
        self.fields
            .extend(best.first().map(|found| (found.1, field)));
        Ok(())
    }

    /// Whether most addresses would be the start of a block, were this column such a field.
    fn makes_blocks(&self, column: usize, field: Field) -> bool {
        let start = self.column(Field::Address).unwrap_or(0);
        let rows = &self.table.sample;
        let blocks = rows
            .iter()
            .filter(|row| is_block(row.cell(start), field, row.cell(column)));
        blocks.count() * 2 > rows.len()
            && (field != Field::End || names::is_for_starts(self.table.name(start)))
    }

    /// The one column of numbers in a file of weights.
    fn find_volumes(&mut self) -> Result<()> {
        let table = self.table;
        let found = Vec::from_iter(self.free_columns().filter(|&column| {
            Field::Asn.rank(table.name(column)).is_none() && table.mostly(column, number::is_number)
        }));
        match found[..] {
            [] => bail!("it has no column of query volumes beside its addresses"),
            [column] => {
                self.fields.push((column, Field::Weight));
                self.is_volume_guessed = self.is_named;
            }
            _ => bail!(
                "columns {} could each be the query volume; choose with {FOR_WEIGHTS}",
                table.describe(found)
            ),
        }
        Ok(())
    }

    /// Other addresses are looked for in every row, as it is read.
    fn check_unread(&self, warnings: &FileWarnings) -> Result<()> {
        for column in self.free_columns().filter(|_| self.table.known.is_empty()) {
            if let Some((field, what)) = self.looks_like(column) {
                let number = column + 1;
                let way_to_read = match self.table.mostly(column, cell::is_nested) {
                    true => "jq can take out the rows that you mean".into(),
                    false => format!("--column {number}={field} reads it so"),
                };
                let doubt = format!(
                    "column {} may hold {what}, which would change who is probed; {way_to_read}, and --column {number}=none leaves it out",
                    self.table.describe([column])
                );
                self.raise(doubt, warnings)?;
            }
        }
        Ok(())
    }

    /// Warns of a column that is not read, or refuses the file for it.
    pub fn raise(&self, doubt: String, warnings: &FileWarnings) -> Result<()> {
        let is_named = |column| names::is_for_addresses(self.table.name(column));
        ensure!(self.columns(Field::Address).any(is_named), doubt);
        warnings.file(doubt);
        Ok(())
    }

    fn looks_like(&self, column: usize) -> Option<(Field, &'static str)> {
        let table = self.table;
        let name = table.name(column);
        let is_port = |cell: &str| {
            COMMON_PORTS.contains(&cell) || cell.ends_with("/udp") || cell.ends_with("/tcp")
        };
        let has_ports = (names::has_word(name, "port ports sport dport")
            || table.mostly(column, is_port))
            && table.count(column, |cell| {
                cell.contains(char::is_numeric) && !["53", "53/udp"].contains(&cell)
            }) > 0;
        let has_blocks = self
            .fields
            .iter()
            .any(|found| matches!(found.1, Field::End | Field::Mask | Field::Count));
        // A plain list may have a line such as `192.0.2.0 255.255.255.0`.
        let is_apart = |row: &Row| cell::is_mask(row.cell(column)) && !cell::is_block(row.text);
        let has_masks = table.sample.iter().any(is_apart);
        let is_extent = |field: Field| {
            let is_named = field.rank(name) == Some(0) || (field == Field::Mask && has_masks);
            let has_hosts = !self
                .columns(Field::Address)
                .any(|start| table.mostly(start, cell::is_block));
            !has_blocks
                && has_hosts
                && (self.makes_blocks(column, field)
                    || (is_named && self.purpose == Purpose::Targets))
        };
        if is_extent(Field::Mask) {
            Some((Field::Mask, "masks or prefix lengths"))
        } else if is_extent(Field::Count) {
            Some((Field::Count, "counts of addresses"))
        } else if (has_ports || table.mostly(column, |cell| cell.contains("\"port\"")))
            && self.column(Field::Port).is_none()
        {
            Some((Field::Port, "ports"))
        } else if self.has_failures(column) {
            Some((Field::State, "open and closed states"))
        } else {
            None
        }
    }

    /// Whether a column of states, or of JSON with states in it, has one that is not open.
    fn has_failures(&self, column: usize) -> bool {
        let table = self.table;
        let name = table.name(column);
        let is_failure = |state: &str| cell::is_success(state) == Some(false);
        let holds_failure = |text: &str| {
            let keys = ["state", "status", "result", "error"];
            (keys.iter()).any(|key| cell::strings_under(text, key).any(is_failure))
        };
        let is_mostly =
            |state: fn(&str) -> Option<bool>| table.mostly(column, |text| state(text).is_some());
        let is_for_outcomes = names::is_for_outcomes(name);
        let failures = if table.mostly(column, cell::is_nested) {
            table.count(column, holds_failure)
        } else if is_for_outcomes && is_mostly(cell::is_true) {
            let is_yes_a_failure = names::is_for_failures(name);
            table.count(column, |text| {
                cell::is_success_or_yes(text, is_yes_a_failure) == Some(false)
            })
        } else if is_for_outcomes || is_mostly(cell::is_success) {
            // Without a header, a line that denies its address is rejected anyway.
            table.count(column, |text| {
                is_failure(text) && (self.is_named || names::denial_in(text).is_none())
            })
        } else {
            0
        };
        failures > 0
    }

    pub fn warn_of_doubts(&self, warnings: &FileWarnings) {
        let table = self.table;
        let Some(column) = self.column(Field::Weight) else {
            return;
        };
        let described = table.describe([column]);
        let shares = table.count(column, |cell| cell.ends_with('%'));
        if shares > 0
            && table.count(column, |cell| {
                !cell.ends_with('%') && number::is_number(cell)
            }) > 0
        {
            warnings.file(format_args!(
                "only some weights in column {described} have a % sign; 30% is read as 30"
            ));
        }
        if self.is_volume_guessed {
            warnings.file(format_args!(
                "column {described} is taken for the query volume; {FOR_WEIGHTS} says which it is"
            ));
        }
    }

    /// The flag that chooses a field's column.
    pub fn flag(&self, field: Field) -> String {
        match self.purpose {
            Purpose::Weights => FOR_WEIGHTS.into(),
            _ => format!("--{field}-column"),
        }
    }
}

fn given_column(table: &Table, name: &str) -> Result<usize> {
    let numbered = (0..table.width()).find(|column| (column + 1).to_string() == name);
    numbered.or_else(|| table.column(name)).with_context(|| {
        let all = table.describe(0..table.width());
        format!("it has no column {}, only {all}", quoted(name))
    })
}
