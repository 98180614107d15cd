//! How results are written down: typed columns, their writers, and the parts of a page.
//!
//! Each kind of row has one table of [`Columns`], which feeds text, CSV, JSON and Parquet alike. A table lists
//! its columns in their released order, so a new column goes at its end.

mod cell;
mod column;
pub mod grades;
mod json;
pub mod page;
pub mod parquet;
pub mod pcap;
mod rows;
mod stdout;
pub mod table;

pub use cell::{Cell, IntoCell, Json, Kind, Omitted, Time, words};
pub use column::Columns;
pub(crate) use column::columns;
pub use json::{Keyed, write_json};
pub use rows::{Format, Rows};
pub use stdout::{is_closed, stdout, stdout_until_closed};
