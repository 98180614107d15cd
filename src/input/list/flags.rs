//! The flags that settle an ambiguous list.

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;

use super::number::Decimal;
use crate::input::table::cell;
use crate::input::table::names::Field;

const HEADING: &str = "Reading lists";

// A doc comment here would become the description of every command that has these flags.
#[derive(clap::Args, Clone, Default)]
pub struct ListFlags {
    /// The column of addresses, by heading or counted from 1; or several, as in 2,3
    #[arg(long, value_name = "NAME|N", value_delimiter = ',', help_heading = HEADING)]
    address_column: Vec<String>,
    /// The column of ISPs, or none
    #[arg(long, value_name = "NAME|N", help_heading = HEADING)]
    isp_column: Option<String>,
    /// The column of network types, or none
    #[arg(long, value_name = "NAME|N", help_heading = HEADING)]
    network_column: Option<String>,
    /// The column of weights, or none
    #[arg(long, value_name = "NAME|N", help_heading = HEADING)]
    weight_column: Option<String>,
    /// The two columns of a --weights file, if it has more
    #[arg(long, value_name = "ADDRESS,VOLUME", value_parser = parse_pair, help_heading = HEADING)]
    weights_columns: Option<(String, String)>,
    /// The decimal mark of weights [default: the one that the file shows]
    #[arg(long, value_enum, help_heading = HEADING)]
    pub(super) decimal: Option<Decimal>,
    /// The code page of a list that is not Unicode, such as windows-1251 [default: a guess]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, help_heading = HEADING)]
    pub(super) encoding: Option<&'static Encoding>,
    #[arg(skip)]
    pub(super) selection: SelectionFlags,
    /// Whether entries keep the columns that are not read.
    #[arg(skip)]
    pub carries_other_columns: bool,
}

// Only the commands that send to a list have these, since the others would ignore them.
#[derive(clap::Args, Clone, Default, PartialEq)]
pub struct SelectionFlags {
    /// Read a column as address, end, mask, count, port, protocol, state, asn, country or none; may
    /// be repeated
    #[arg(long, value_name = "NAME|N=FIELD", value_parser = parse_column, help_heading = HEADING)]
    column: Vec<(String, Field)>,
    /// The sheet of a workbook [default: the one with addresses]
    #[arg(long, value_name = "NAME|N", help_heading = HEADING)]
    pub(super) sheet: Option<String>,
    /// Take only the rows of this country; or of several, as in DE,AT
    #[arg(long, value_name = "CC", value_delimiter = ',', value_parser = parse_country, help_heading = HEADING)]
    pub(super) country: Vec<String>,
}

impl SelectionFlags {
    pub fn check(&self, has_list: bool) -> Result<()> {
        ensure!(
            has_list || *self == Self::default(),
            "--column, --sheet and --country are for a list, and none is given"
        );
        Ok(())
    }
}

impl ListFlags {
    pub fn with(&self, selection: &SelectionFlags) -> Self {
        Self {
            selection: selection.clone(),
            ..self.clone()
        }
    }

    /// One command may read a list and a file of weights, and their columns differ.
    pub(super) fn for_weights(&self) -> Self {
        let (address, weight_column) = self.weights_columns.clone().unzip();
        Self {
            address_column: address.into_iter().collect(),
            weight_column,
            decimal: self.decimal,
            encoding: self.encoding,
            ..Self::default()
        }
    }

    /// Each column that a flag names, with what it holds.
    pub(super) fn columns(&self) -> impl Iterator<Item = (&str, Field)> {
        let addresses = self
            .address_column
            .iter()
            .map(|name| (name, Field::Address));
        let details = [
            (&self.isp_column, Field::Isp),
            (&self.network_column, Field::Network),
            (&self.weight_column, Field::Weight),
        ];
        let details = details
            .into_iter()
            .filter_map(|(name, field)| Some((name.as_ref()?, field)));
        let others = self
            .selection
            .column
            .iter()
            .map(|(name, field)| (name, *field));
        (addresses.chain(details).chain(others)).map(|(name, field)| (&**name, field))
    }
}

fn parse_column(text: &str) -> Result<(String, Field)> {
    let (name, field) = text
        .rsplit_once('=')
        .context("give a column and a field, as in 3=port")?;
    let field = field.trim().parse().ok().context(
        "a field is address, end, mask, count, port, protocol, state, isp, network, weight, asn, country or none",
    )?;
    Ok((name.trim().into(), field))
}

pub fn parse_country(text: &str) -> Result<String> {
    ensure!(
        !text.eq_ignore_ascii_case("UK"),
        "the United Kingdom's code is GB"
    );
    cell::country_code(text.trim()).context("a country is a code of two letters, such as DE")
}

fn parse_pair(text: &str) -> Result<(String, String)> {
    let (address, volume) = text
        .split_once(',')
        .context("give two headings or numbers, as in client,queries or 2,1")?;
    Ok((address.trim().into(), volume.trim().into()))
}

fn parse_encoding(name: &str) -> Result<&'static Encoding> {
    let label = match &*name.to_ascii_lowercase() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        _ => name,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
        .context("an encoding is a name such as utf-8, windows-1252, koi8-r, gbk or shift_jis")
}
