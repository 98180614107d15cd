//! One value of a row. Whatever text it holds stays text in a terminal and in a spreadsheet.

use std::borrow::Cow;
use std::net::IpAddr;

use serde::{Serialize, Serializer};
use serde_json::{Number, Value};

use crate::clock::{self, Micros};
use crate::log::OrLog;
use crate::text::{is_plain_ascii, printable};

/// The type of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Boolean,
    Integer,
    Real,
    Text,
    Words,
    Json,
    Time,
    Bytes,
}

/// The value of one column in one row.
#[derive(Clone, Debug)]
pub enum Cell<'a> {
    Null,
    /// JSON leaves the key out. The other formats treat the cell as null.
    Absent,
    Boolean(bool),
    Number(Number),
    Text(Cow<'a, str>),
    /// An array in JSON. The other formats put spaces between the words.
    Words(Vec<String>),
    Json(Value),
    /// Text has it as RFC 3339 does.
    Time(Micros),
    /// Text has them in hexadecimal.
    Bytes(Cow<'a, [u8]>),
}

/// A type that a column can have.
pub trait IntoCell<'a> {
    const KIND: Kind;

    fn into_cell(self) -> Cell<'a>;
}

/// A value with a structure of its own.
pub struct Json<T>(pub T);

/// A time, for a column whose type says so.
pub struct Time(pub Micros);

/// A value whose key JSON leaves out if there is none.
pub struct Omitted<T>(pub Option<T>);

/// The value of a column that holds a list.
pub fn words(items: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

macro_rules! into_cell {
    ($kind:ident: $($type:ty),+ => $convert:expr) => {$(
        impl<'a> IntoCell<'a> for $type {
            const KIND: Kind = Kind::$kind;

            fn into_cell(self) -> Cell<'a> {
                let convert: fn(Self) -> Cell<'a> = $convert;
                convert(self)
            }
        }
    )+};
}

into_cell!(Boolean: bool => Cell::Boolean);
into_cell!(Integer: u16, u32, u64, usize, i64 => |number| Cell::Number(number.into()));
into_cell!(Real: f64 => |number| Number::from_f64(number).map_or(Cell::Null, Cell::Number));
into_cell!(Text: &'a str, String => |text| Cell::Text(text.into()));
into_cell!(Text: Box<str>, IpAddr => |value| Cell::Text(value.to_string().into()));
into_cell!(Words: Vec<String> => Cell::Words);
into_cell!(Time: Time => |time| Cell::Time(time.0));
into_cell!(Bytes: &'a [u8], Vec<u8> => |bytes| Cell::Bytes(bytes.into()));
into_cell!(Json: Value => |value| match value {
    Value::Null => Cell::Null,
    Value::Number(number) => Cell::Number(number),
    Value::String(text) => Cell::Text(text.into()),
    other => Cell::Json(other),
});

impl<'a, T: IntoCell<'a>> IntoCell<'a> for Option<T> {
    const KIND: Kind = T::KIND;

    fn into_cell(self) -> Cell<'a> {
        // With `map_or` the cell may be copied once more, as in `Columns::of_optional`.
        match self {
            Some(value) => value.into_cell(),
            None => Cell::Null,
        }
    }
}

impl<'a, T: IntoCell<'a>> IntoCell<'a> for Omitted<T> {
    const KIND: Kind = T::KIND;

    fn into_cell(self) -> Cell<'a> {
        self.0.map_or(Cell::Absent, T::into_cell)
    }
}

impl<'a, T: Serialize> IntoCell<'a> for Json<T> {
    const KIND: Kind = Kind::Json;

    fn into_cell(self) -> Cell<'a> {
        let value = serde_json::to_value(self.0);
        value
            .or_log("a value cannot be written as JSON")
            .into_cell()
    }
}

impl Cell<'_> {
    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Null => Cell::Null,
            Self::Absent => Cell::Absent,
            Self::Boolean(value) => Cell::Boolean(value),
            Self::Number(number) => Cell::Number(number),
            Self::Text(text) => Cell::Text(text.into_owned().into()),
            Self::Words(words) => Cell::Words(words),
            Self::Json(value) => Cell::Json(value),
            Self::Time(time) => Cell::Time(time),
            Self::Bytes(bytes) => Cell::Bytes(bytes.into_owned().into()),
        }
    }

    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => number.as_f64(),
            _ => None,
        }
    }

    /// The value for people, or `None` for null.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Null | Self::Absent => return None,
            Self::Boolean(value) => if *value { "true" } else { "false" }.into(),
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => Cow::Borrowed(text),
            Self::Words(words) => words.join(" ").into(),
            Self::Json(value) => value.to_string().into(),
            Self::Time(time) => clock::format_micros(*time).into(),
            Self::Bytes(bytes) => data_encoding::HEXLOWER.encode(bytes).into(),
        })
    }

    /// Appends the value as a field of CSV (RFC 4180, section 2).
    pub fn put_csv(&self, line: &mut String) {
        let text = self.text().unwrap_or_default();
        let is_number = matches!(self, Self::Number(_));
        let has_mark =
            (text.bytes()).fold(false, |has, byte| has | matches!(byte, b',' | b'"' | b';'));
        if is_number || (!has_mark && is_plain_ascii(&text) && !is_formula(&text)) {
            return line.push_str(&text);
        }
        // A semicolon is the separator of some spreadsheets.
        let guarded = |part: &str| format!("{}{part}", if is_formula(part) { "'" } else { "" });
        let text = Vec::from_iter(printable(&text).split(';').map(guarded)).join(";");
        match has_mark {
            true => line.extend(["\"", &text.replace('"', "\"\""), "\""]),
            false => line.push_str(&text),
        }
    }
}

/// Whether a spreadsheet would run the text.
fn is_formula(text: &str) -> bool {
    text.trim_start_matches(|start: char| start.is_whitespace() || start == '"')
        .starts_with(['=', '+', '-', '@'])
}

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null | Self::Absent => serializer.serialize_none(),
            Self::Boolean(value) => value.serialize(serializer),
            Self::Number(number) => number.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Words(words) => words.serialize(serializer),
            Self::Json(value) => value.serialize(serializer),
            Self::Time(_) | Self::Bytes(_) => self.text().serialize(serializer),
        }
    }
}
