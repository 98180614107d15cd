//! Shares, intervals, differences and trends of stored runs. `report` puts the numbers into words.

pub mod access;
pub mod amount;
pub mod cases;
pub mod courses;
pub mod coverage;
pub mod diff;
pub mod figure;
pub mod funnel;
pub mod grade_counts;
pub mod inside;
mod interval;
pub mod isps;
pub mod missed;
pub mod networks;
pub mod overview;
pub mod period;
pub mod protection;
pub mod run_reader;
pub mod shares;
pub mod silences;
pub mod summary;
pub mod trend;
pub mod uniform;
pub mod upstreams;
