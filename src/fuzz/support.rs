//! What the targets share.

use std::path::PathBuf;

pub const ZONE: &str = "z.example";

/// An input as a file, so that it takes the same way as a user's. It is deleted when dropped.
pub struct InputFile(pub PathBuf);

impl InputFile {
    pub fn new(bytes: &[u8]) -> Self {
        let name = format!(
            "resurvey-fuzz-{}-{:x}",
            std::process::id(),
            fastrand::u64(..)
        );
        let path = std::env::temp_dir().join(name);
        std::fs::write(&path, bytes).expect("cannot write the input");
        Self(path)
    }
}

impl Drop for InputFile {
    fn drop(&mut self) {
        if let Err(error) = std::fs::remove_file(&self.0) {
            eprintln!("cannot delete {}: {error}", self.0.display());
        }
    }
}
