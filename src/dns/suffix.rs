//! Where the public part of a name ends, by the Public Suffix List.

use psl::Psl;

/// The list's private section is left out, so `github.io` is a domain like any other.
pub fn icann_suffix(mut name: &str) -> &str {
    loop {
        let found = psl::List.find(name.as_bytes().rsplit(|byte| *byte == b'.'));
        let suffix = &name[name.len().saturating_sub(found.len)..];
        match suffix.split_once('.') {
            Some((_, parent)) if found.typ == Some(psl::Type::Private) => name = parent,
            _ => return suffix,
        }
    }
}

/// Whether anyone can register a domain under the name's last label.
pub fn has_public_suffix(name: &str) -> bool {
    let labels = name.as_bytes().rsplit(|byte| *byte == b'.');
    psl::List.find(labels).typ.is_some()
}
