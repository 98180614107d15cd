//! What was understood of a list.

use std::fmt;
use std::path::Path;

use super::layout::Layout;
use crate::input::table::names::Field;
use crate::input::warnings::FileWarnings;
use crate::text::{counted, grouped, printable};

/// A list's format, its columns, and what became of its rows. A row with several addresses counts
/// once for each.
#[derive(Clone, Debug, Default)]
pub struct Account {
    /// As messages name it.
    pub file: String,
    format: &'static str,
    /// Each as messages name it, with what it holds.
    read: Vec<String>,
    unread: String,
    /// What would have the other columns read.
    advice: &'static str,
    pub taken: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// The rejected that could not be read, and were not just passed over as of another kind.
    pub(super) unreadable: u64,
}

impl Account {
    pub(super) fn of(layout: &Layout, warnings: &FileWarnings) -> Self {
        let table = layout.table;
        let mut fields = layout.fields.clone();
        fields.retain(|found| found.1 != Field::None);
        fields.sort_by_key(|found| found.0);
        let is_unread = |&column: &usize| {
            let is_filled = table.count(column, |cell| !cell.is_empty()) * 2 > table.sample.len();
            let is_named = layout.is_named && !table.name(column).is_empty();
            (is_named || is_filled) && fields.iter().all(|found| found.0 != column)
        };
        let show =
            |&(column, field): &(usize, Field)| format!("{} as {field}", table.describe([column]));
        Self {
            file: warnings.file.clone(),
            format: table.format,
            read: fields.iter().map(show).collect(),
            unread: table.describe_unread((0..table.width()).filter(is_unread)),
            advice: match layout.is_named {
                true => "",
                false => {
                    "; no header names them, but --isp-column and the like take a column's number"
                }
            },
            ..Self::default()
        }
    }

    pub(super) fn warn_of_unread(&self, warnings: &FileWarnings) {
        if !self.unread.is_empty() {
            warnings.file(format_args!(
                "columns not read: {}{}",
                self.unread, self.advice
            ));
        }
    }

    pub fn rows(&self) -> u64 {
        self.taken + self.duplicates + self.rejected
    }

    /// Why no gate may pass this list, if some of its rows name nothing that can be tested.
    pub fn untested(&self) -> Option<String> {
        let rows = counted(self.unreadable, "row", "rows");
        let file = Path::new(&self.file)
            .file_name()
            .map_or(self.file.as_str().into(), |name| name.to_string_lossy());
        (self.unreadable > 0)
            .then(|| format!("{rows} of {file} could not be read, and went untested"))
    }

    pub fn sum(&self) -> String {
        format!(
            "{} read: {} taken, {}, {} rejected",
            counted(self.rows(), "row", "rows"),
            grouped(self.taken),
            counted(self.duplicates, "duplicate", "duplicates"),
            grouped(self.rejected)
        )
    }
}

/// As `--dry-run` shows it.
impl fmt::Display for Account {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "File       {}", printable(&self.file))?;
        writeln!(formatter, "Format     {}", self.format)?;
        writeln!(formatter, "Columns    {}", self.read.join(", "))?;
        if !self.unread.is_empty() {
            writeln!(formatter, "Not read   {}", self.unread)?;
        }
        write!(formatter, "Rows       {}", self.sum())
    }
}
