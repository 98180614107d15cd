//! The typed columns of one kind of row.

use std::io;

use serde::{Serialize, Serializer};

use super::{Cell, IntoCell, Kind};

/// A table of [`Columns`], as in
/// `columns! { run: Run; id, "kind" => run.kind.to_string(), ..more_columns(), }`.
///
/// A bare name is the row's field of that name. A column's type is that of its expression.
macro_rules! columns {
    ($row:ident: $type:ty; $($entries:tt)*) => {{
        let mut table = $crate::output::Columns::<$type>::default();
        columns!(@add table $row $($entries)*);
        table
    }};
    (@add $table:ident $row:ident) => {};
    (@add $table:ident $row:ident $field:ident, $($rest:tt)*) => {
        columns!(@add $table $row stringify!($field) => Clone::clone(&$row.$field), $($rest)*);
    };
    (@add $table:ident $row:ident ..$group:expr, $($rest:tt)*) => {
        $table.append($group);
        columns!(@add $table $row $($rest)*);
    };
    (@add $table:ident $row:ident $name:expr => $value:expr, $($rest:tt)*) => {
        let kind = $table.kind_of(move |$row| $value);
        $table.push($name, kind, move |$row| $crate::output::IntoCell::into_cell($value));
        columns!(@add $table $row $($rest)*);
    };
}
pub(crate) use columns;

type Getter<R> = Box<dyn Fn(&R) -> Cell<'_>>;

/// One column of rows of type `R`.
pub struct Column<R> {
    pub name: String,
    pub kind: Kind,
    pub get: Getter<R>,
    is_json_only: bool,
}

/// The columns of rows of type `R`, in their order. [`columns!`] makes them.
pub struct Columns<R>(Vec<Column<R>>);

impl<R> Default for Columns<R> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<R> Columns<R> {
    /// The kind of what `get` would return. `get` is never called.
    pub fn kind_of<'a, T: IntoCell<'a>>(&self, _get: impl Fn(&'a R) -> T) -> Kind
    where
        R: 'a,
    {
        T::KIND
    }

    pub fn push(
        &mut self,
        name: impl Into<String>,
        kind: Kind,
        get: impl Fn(&R) -> Cell<'_> + 'static,
    ) {
        self.0.push(Column {
            name: name.into(),
            kind,
            get: Box::new(get),
            is_json_only: false,
        });
    }

    pub fn append(&mut self, more: Self) {
        self.0.extend(more.0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Column<R>> {
        self.0.iter()
    }

    /// The columns if they are wanted, and none otherwise.
    pub fn only_if(self, is_wanted: bool) -> Self {
        if is_wanted { self } else { Self::default() }
    }

    /// Keeps the columns out of text and CSV.
    pub fn json_only(mut self) -> Self {
        self.0
            .iter_mut()
            .for_each(|column| column.is_json_only = true);
        self
    }

    /// The columns whose names are wanted.
    pub fn retaining(mut self, is_wanted: impl Fn(&str) -> bool) -> Self {
        self.0.retain(|column| is_wanted(&column.name));
        self
    }

    /// The columns that text, CSV and Parquet have.
    pub fn flat(mut self) -> Self {
        self.0.retain(|column| !column.is_json_only);
        self
    }

    /// The named columns, in the order of the names.
    pub(super) fn select(mut self, names: &[&str]) -> io::Result<Self> {
        let mut take = |name: &&str| {
            let place = self.0.iter().position(|column| column.name == *name);
            let place = place.ok_or_else(|| io::Error::other(format!("there is no column {name}")));
            Ok(self.0.remove(place?))
        };
        names
            .iter()
            .map(&mut take)
            .collect::<io::Result<_>>()
            .map(Self)
    }

    /// A row as a JSON object, which may stand within a larger one.
    pub fn object<'a>(&'a self, row: &'a R) -> Object<'a, R> {
        Object { columns: self, row }
    }
}

impl<R: 'static> Columns<R> {
    /// The same columns, for a larger row of which an `R` is a part.
    pub fn of<Outer>(self, part: impl Fn(&Outer) -> &R + Copy + 'static) -> Columns<Outer> {
        self.of_optional(move |outer| Some(part(outer)))
    }

    /// As [`Self::of`]. The columns are null in a row that lacks the part.
    pub fn of_optional<Outer>(
        self,
        part: impl Fn(&Outer) -> Option<&R> + Copy + 'static,
    ) -> Columns<Outer> {
        let widen = |Column {
                         name,
                         kind,
                         get,
                         is_json_only,
                     }: Column<R>| Column {
            name,
            kind,
            // With `map_or` the cell would be copied once more, which shows in millions of rows.
            get: Box::new(move |outer: &Outer| match part(outer) {
                Some(part) => get(part),
                None => Cell::Null,
            }),
            is_json_only,
        };
        Columns(self.0.into_iter().map(widen).collect())
    }
}

impl<R> FromIterator<Self> for Columns<R> {
    fn from_iter<I: IntoIterator<Item = Self>>(groups: I) -> Self {
        Self(groups.into_iter().flat_map(|group| group.0).collect())
    }
}

/// One row with its columns, ready to be serialized.
pub struct Object<'a, R> {
    columns: &'a Columns<R>,
    row: &'a R,
}

impl<R> Serialize for Object<'_, R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let cells = (self.columns.iter()).map(|column| (&column.name, (column.get)(self.row)));
        serializer.collect_map(cells.filter(|(_, cell)| !matches!(cell, Cell::Absent)))
    }
}
