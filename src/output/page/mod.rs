//! The parts that self-contained web pages are made of.

pub mod anonymise;
pub mod bar;
pub mod chart;
pub mod frame;
pub mod map;
pub mod table;
