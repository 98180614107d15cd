//! What a grade, a run, a trend or a difference looks like, as text, as rows and as a page.

pub mod access;
mod cases;
mod caveats;
pub mod checks;
pub mod diff;
pub mod exchanges;
pub mod export;
pub mod grade;
pub mod inside;
pub mod nagios;
pub mod notices;
mod overview_csv;
mod overview_rows;
pub mod overview_text;
pub mod page;
pub mod period;
pub mod resolver_history;
pub mod runs;
mod sentences;
mod share_columns;
mod survey_caveats;
pub mod trend;
pub mod upstreams;
pub mod void;
