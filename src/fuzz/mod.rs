//! The entry points of `scripts/fuzz`. Each takes any bytes, and panics only if it has found a
//! fault.
//!
//! This module is for the project's own use, and may change in any release.

mod captures;
mod lists;
mod queries;
mod replies;
mod support;

/// Feeds one input to one group of parsers.
pub type Target = fn(&[u8]);

const TARGETS: [(&str, Target); 4] = [
    ("captures", captures::run),
    ("lists", lists::run),
    ("queries", queries::run),
    ("replies", replies::run),
];

/// The target of this name, which is also that of its folder in `tests/fuzz`.
pub fn target(name: &str) -> Option<Target> {
    let found = TARGETS.iter().find(|&&(known, _)| known == name);
    found.map(|&(_, target)| target)
}

#[test]
fn the_kept_inputs_of_every_target_pass() {
    for (name, target) in TARGETS {
        let folder = format!("{}/tests/fuzz/{name}", env!("CARGO_MANIFEST_DIR"));
        let files: Vec<_> = std::fs::read_dir(folder).unwrap().collect();
        assert!(!files.is_empty(), "{name} has no inputs");
        for file in files {
            let path = file.unwrap().path();
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}
