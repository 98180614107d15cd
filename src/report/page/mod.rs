//! Self-contained web pages: the parts that any page is built of, and the page of a run.

mod anonymise;
pub mod bar;
pub mod chart;
pub mod frame;
pub mod map;
mod run;
pub mod table;

pub use run::{History, Options, render};
