//! Tables of text, numbers and bars.

use askama::Template;

use super::bar::Bar;
use super::frame::{cut, label};
use crate::text;

/// A word up to this long is never split, so that its column is made wide enough for it.
const LONGEST_WHOLE_WORD: usize = 20;
/// A table with more rows says how many it has, and with many more it scrolls.
const COUNTED_FROM: usize = 8;
const SCROLLS_FROM: usize = 26;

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
    /// On a phone each cell has its column's title above it.
    is_wide: bool,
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
            is_wide: false,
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

    /// For a table whose columns all matter, and do not fit a phone side by side.
    pub fn wide(self) -> Self {
        Self {
            is_wide: true,
            ..self
        }
    }

    fn class(&self) -> String {
        let scrolls = self.interactive && self.rows.len() >= SCROLLS_FROM;
        let classes = [
            (true, "table"),
            (self.interactive, "interactive"),
            (scrolls, "tall"),
            (self.is_wide, "wide"),
        ];
        Vec::from_iter(
            classes
                .iter()
                .filter_map(|&(has, class)| has.then_some(class)),
        )
        .join(" ")
    }

    fn count(&self) -> Option<String> {
        let count = self.rows.len();
        (self.interactive && count >= COUNTED_FROM)
            .then(|| text::counted(count as u64, "row", "rows"))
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

    /// A word that says what a row's bar shows. On a phone it stands above the bar.
    pub fn state(title: &str) -> Self {
        Self::new(title, "text state")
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
    /// The path of a small line, in a box of 200 by 100.
    line: Option<String>,
    /// The paragraphs that it opens to, each after its title.
    more: Vec<(String, String)>,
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

    /// A line of steps through shares, which breaks where there is none. Each has its place from 0 to 1.
    pub fn line(points: impl Iterator<Item = (f64, Option<f64>)>) -> Self {
        let mut path = String::new();
        let (mut last_x, mut level) = (0, None);
        for (place, share) in points.chain([(1.0, None)]) {
            let x = (place * 200.0).round() as u32;
            let y = share.map(|share| (100.0 - share * 100.0).round() as u32);
            match (level, y) {
                (None, Some(y)) => path += &format!("M{x} {y}"),
                (Some(_), None) => path += &format!("H{last_x}"),
                (Some(before), Some(y)) if before != y => path += &format!("H{x}V{y}"),
                _ => {}
            }
            (last_x, level) = (x, y);
        }
        Self {
            line: Some(path),
            ..Self::default()
        }
    }

    /// It has no place in an order, and so stays at the end.
    pub fn unranked(self) -> Self {
        Self { key: None, ..self }
    }

    /// Makes the cell open to some paragraphs, each with a title.
    pub fn opening_to(
        self,
        paragraphs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Self {
        const LONGEST: usize = 1000;
        let paragraph = |(title, text): (_, _)| {
            (
                label(AsRef::<str>::as_ref(&title)),
                cut(AsRef::<str>::as_ref(&text), LONGEST),
            )
        };
        Self {
            more: paragraphs.into_iter().map(paragraph).collect(),
            ..self
        }
    }

    fn has_long_word(&self) -> bool {
        let mut words = self.text.split(' ').chain(self.detail.split(' '));
        words.any(|word| word.chars().count() > LONGEST_WHOLE_WORD)
    }

    /// Adds a second, smaller line.
    pub fn with_detail(self, detail: impl AsRef<str>) -> Self {
        Self {
            detail: cut(detail.as_ref(), 200),
            ..self
        }
    }
}

#[test]
fn a_line_has_steps_and_breaks() {
    let shares = [Some(1.0), Some(1.0), Some(0.0), None, Some(0.5)];
    let cell = Cell::line((0..).map(|index| f64::from(index) / 4.0).zip(shares));
    assert_eq!(cell.line.unwrap(), "M0 0H100V100H100M200 50H200");
}
