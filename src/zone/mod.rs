//! The probe zone and its children: their names, keys and signatures.
//!
//! Public test names change without notice. With a zone of the user's own, every name is known to
//! be right or known to be forged, so a failure can be blamed on the resolver.
//!
//! # The main types
//!
//! A [`Directory`] is what `resurvey zone init` writes: the [`Settings`], and two RSA keys.
//! [`Tree::sign`] fills in the templates of `zones/`. Each record set is signed when it is first
//! asked for, so the server starts at once.
//! [`Tree::lookup`] then gives the [`LookupResult`] for one question (RFC 1034, section 4.3.2),
//! with the signatures and proofs that DO asks for (RFC 4035, section 3.1). `serve` turns that
//! result into a reply, and signs the tree anew each day. Nothing here touches the network.
//!
//! # Why there are children
//!
//! The tests need different denials, algorithms and faults, which one zone cannot have at once. So
//! there are child zones, which zones/children.toml describes: one with NSEC (RFC 4034, section 4),
//! one with NSEC3 (RFC 5155), and one for each algorithm. Each of the [`cases`] has zones too. The
//! child `res` is provably unsigned, so that validators accept the answers to probes, which are
//! made up as they are asked for. The child for the browser test, in [`web`], is signed online,
//! query by query.
//!
//! # Why there are only two keys
//!
//! The children use the zone's keys, or keys that are derived from them. So every server that has
//! the directory serves the same keys, and a new release can add children to an old zone under the
//! DS that its parent already has.
//!
//! [`verify`] is the other side: it checks signatures for `grade`, `doctor` and the demo.

pub mod addresses;
pub mod cases;
mod denial;
mod directory;
mod keys;
mod lookup;
mod rare_keys;
mod signed;
mod template;
mod tree;
pub mod verify;
pub mod web;

pub use directory::{Directory, Settings};
pub use lookup::{LookupResult, substitute};
pub use template::filler;
pub use tree::Tree;
