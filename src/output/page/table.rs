//! Tables of text, numbers and bars.

use askama::Template;

use super::bar::Bar;
use super::frame::label;
use crate::text;

/// A table of a page, which a reader may be able to sort and filter.
#[derive(Template)]
#[template(path = "table.html")]
pub struct Table {
    /// For screen readers.
    name: String,
    columns: Vec<Column>,
    /// Cells past the last column are not shown, so that a column can be optional.
    rows: Vec<Vec<Cell>>,
    interactive: bool,
    cut_short: Option<String>,
}

impl Table {
    /// A few rows whose order has a meaning.
    pub fn fixed(
        name: &str,
        columns: Vec<Column>,
        rows: impl IntoIterator<Item = Vec<Cell>>,
    ) -> Self {
        Self {
            name: name.into(),
            columns,
            rows: Vec::from_iter(rows),
            interactive: false,
            cut_short: None,
        }
    }

    /// A table to sort and search. Past `limit` rows it stops, says so, and adds `rest`.
    pub fn interactive(
        name: &str,
        columns: Vec<Column>,
        rows: impl ExactSizeIterator<Item = Vec<Cell>>,
        limit: usize,
        rest: &str,
    ) -> Self {
        let [shown, total] = [limit, rows.len()].map(|count| text::grouped(count as u64));
        let cut_short = (rows.len() > limit)
            .then(|| format!("These are the first {shown} of {total} rows. {rest}"));
        Self {
            interactive: true,
            cut_short,
            ..Self::fixed(name, columns, rows.take(limit))
        }
    }
}

/// A column's title, and the kind of its cells.
pub struct Column {
    title: String,
    kind: &'static str,
    minor: bool,
}

impl Column {
    fn new(title: &str, kind: &'static str) -> Self {
        Self {
            title: title.into(),
            kind,
            minor: false,
        }
    }

    pub fn text(title: &str) -> Self {
        Self::new(title, "text")
    }

    pub fn number(title: &str) -> Self {
        Self::new(title, "number")
    }

    pub fn bar(title: &str) -> Self {
        Self::new(title, "graphic")
    }

    pub fn large_bar(title: &str) -> Self {
        Self::new(title, "graphic roomy")
    }

    /// Left out on a phone.
    pub fn minor(self) -> Self {
        Self {
            minor: true,
            ..self
        }
    }

    fn class(&self) -> String {
        format!("{}{}", self.kind, if self.minor { " minor" } else { "" })
    }
}

/// A cell's text, with any detail, sort key or bar.
#[derive(Default)]
pub struct Cell {
    text: String,
    detail: String,
    /// What it sorts by, if not by its text.
    key: Option<f64>,
    bar: Option<Bar>,
}

impl Cell {
    pub fn text(text: &str) -> Self {
        Self {
            text: label(text),
            ..Self::default()
        }
    }

    pub fn count(count: u64) -> Self {
        Self {
            text: text::grouped(count),
            key: Some(count as f64),
            ..Self::default()
        }
    }

    pub fn share(share: Option<f64>) -> Self {
        Self::number(share, text::percent)
    }

    pub fn number(number: Option<f64>, show: fn(f64) -> String) -> Self {
        Self {
            text: number.map_or("–".into(), show),
            key: number,
            ..Self::default()
        }
    }

    pub fn bar(bar: Bar, key: Option<f64>) -> Self {
        Self {
            bar: Some(bar),
            key,
            ..Self::default()
        }
    }

    pub fn share_bar(share: Option<f64>, tone: usize) -> Self {
        Self::bar(Bar::single(share.unwrap_or(0.0), tone), share)
    }

    /// It sorts below every number.
    pub fn unranked(self) -> Self {
        Self {
            key: Some(-1.0),
            ..self
        }
    }

    /// Adds a second, smaller line.
    pub fn with_detail(self, detail: impl AsRef<str>) -> Self {
        Self {
            detail: label(detail.as_ref()),
            ..self
        }
    }
}
