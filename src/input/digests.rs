//! The name and SHA-256 of each file that this process has read, which a run records.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use aws_lc_rs::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};

use crate::sync::lock;

/// The digest of each file as it was last read.
static READ: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());

/// A file that was read to its end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputFile {
    /// Without its directory, which may hold the name of a user. Standard input is `-`.
    pub name: String,
    /// Of the bytes in the file, packed or not, as `sha256sum` gives it.
    pub sha256: String,
}

/// A reader that notes its file's digest when it comes to the end.
pub(super) struct Digesting<R> {
    reader: R,
    path: PathBuf,
    digest: Context,
}

pub fn of_files_read() -> Vec<InputFile> {
    let file = |(path, sha256): (&PathBuf, &String)| InputFile {
        name: crate::text::printable(&path.file_name().unwrap_or_default().to_string_lossy())
            .into(),
        sha256: sha256.clone(),
    };
    lock(&READ).iter().map(file).collect()
}

/// For a file that is a secret, and no input of the measurement.
pub fn forget(path: &Path) {
    lock(&READ).remove(path);
}

/// In lower-case hexadecimal.
pub fn sha256(bytes: &[u8]) -> String {
    data_encoding::HEXLOWER.encode(aws_lc_rs::digest::digest(&SHA256, bytes).as_ref())
}

/// As [`sha256`], in constant memory.
pub fn sha256_of(reader: impl Read) -> io::Result<String> {
    let (mut reader, mut digest) = (
        io::BufReader::with_capacity(1 << 16, reader),
        Context::new(&SHA256),
    );
    while let bytes @ [_, ..] = reader.fill_buf()? {
        digest.update(bytes);
        let count = bytes.len();
        reader.consume(count);
    }
    Ok(data_encoding::HEXLOWER.encode(digest.finish().as_ref()))
}

impl<R> Digesting<R> {
    pub fn new(reader: R, path: &Path) -> Self {
        Self {
            reader,
            path: path.into(),
            digest: Context::new(&SHA256),
        }
    }
}

impl<R: Read> Read for Digesting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.digest.update(&buffer[..count]);
        if count == 0 && !buffer.is_empty() {
            let digest = data_encoding::HEXLOWER.encode(self.digest.clone().finish().as_ref());
            lock(&READ).insert(self.path.clone(), digest);
        }
        Ok(count)
    }
}
