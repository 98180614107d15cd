//! Measuring from inside networks: the browser test, RIPE Atlas, and importing results.

pub mod atlas;
#[cfg(target_os = "linux")]
pub mod browser;
pub mod import;
pub mod lines;
mod sorted_lines;
