//! Names that compare without regard to case (RFC 4343, section 3).

use crate::dns::WireName;

/// A name in lower case, with a length before each label.
pub type FoldedName = Box<[u8]>;

pub fn folded(name: WireName) -> FoldedName {
    let mut bytes = Vec::with_capacity(name.labels().map(|label| 1 + label.len()).sum());
    for label in name.labels() {
        bytes.push(label.len() as u8);
        bytes.extend_from_slice(label);
    }
    bytes.make_ascii_lowercase();
    bytes.into()
}
