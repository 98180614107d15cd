//! The cases: forgeries that a validator must refuse, and odd answers that it must deliver.
//!
//! Someone on the path to a zone's servers can drop records, change them, replay those that were
//! signed for another question, and sign with the keys of a zone of their own. The zone's own
//! server can stage all of that, so a running validator can be tested from outside.
//!
//! Each [`Case`] is one row of zones/cases.toml. `zones` builds the honest zones of a row, and
//! `stage` puts its false replies together from their records. `grade::cases` asks the row's
//! question, and judges the reply by the same row.

mod keys;
mod stage;
mod table;
mod zones;

pub use table::{CASES, Case, Reply, Role, VERSION};
pub(super) use zones::CaseZones;
