//! Writing files: whole or not at all, and never over one that cannot be made again.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::input::unpack::unpacking;
use crate::log::OrLog;

/// How the files begin that no output may take the place of.
const KEPT: [(&[u8], &str); 9] = [
    (b"SQLite format 3\0", "a database"),
    (b"\xa1\xb2\xc3\xd4", "a capture"),
    (b"\xd4\xc3\xb2\xa1", "a capture"),
    (b"\xa1\xb2\x3c\x4d", "a capture"),
    (b"\x4d\x3c\xb2\xa1", "a capture"),
    (b"\xa1\xb2\xcd\x34", "a capture"),
    (b"\x34\xcd\xb2\xa1", "a capture"),
    (b"\n\r\r\n", "a capture"),
    // The first frame of dnstap.
    (b"\0\0\0\0\0\0\0", "a capture"),
];
/// A key may stand behind a chain of certificates.
const LOOKED_AT: u64 = 32 << 10;
pub const PSEUDONYM_KEY_MARK: &str = "resurvey's key for pseudonyms";
const KEY_MARKS: [&str; 4] = [
    PSEUDONYM_KEY_MARK,
    "PRIVATE KEY-----",
    "CERTIFICATE-----",
    "Private-key-format:",
];
/// SQLite keeps parts of a database in files that have these endings after its name.
const DATABASE_PARTS: [&str; 3] = ["-wal", "-shm", "-journal"];

/// Gives a file its new contents whole or not at all.
pub fn replace(path: &Path, contents: &[u8]) -> Result<()> {
    check_expendable(path)?;
    let write = || {
        // A device or a pipe, such as /dev/stderr, must not be renamed over or emptied.
        if is_stream(path) {
            return File::options().append(true).open(path)?.write_all(contents);
        }
        let old = path.metadata().ok();
        // A rename would also replace a file that may not be written.
        if old.is_some() {
            File::options().write(true).open(path)?;
        }
        let path = behind_links(path);
        let draft = path.with_file_name(format!("resurvey-{:08x}.part", fastrand::u32(..)));
        let mut file = File::create_new(&draft)?;
        let mut fill = || {
            file.write_all(contents)?;
            if let Some(old) = &old {
                file.set_permissions(old.permissions())?;
                file.sync_data()?;
            }
            std::fs::rename(&draft, &path)
        };
        fill().inspect_err(|_| _ = std::fs::remove_file(&draft).or_log("cannot remove a draft"))
    };
    write().with_context(|| cannot_write(path))
}

/// A directory that appears whole or not at all.
pub struct NewDirectory {
    draft: tempfile::TempDir,
    path: PathBuf,
}

impl NewDirectory {
    /// Fails unless the directory is absent or empty. A file that is left there would be published too.
    pub fn begin(path: &Path) -> Result<Self> {
        let begin = || {
            let path = std::path::absolute(behind_links(path))?;
            if path.exists() && path.read_dir()?.next().is_some() {
                bail!("it is not empty; name a new directory");
            }
            // An empty one may be a mount point, or this process's own, so it is filled and not replaced.
            let place = if path.exists() {
                &path
            } else {
                path.parent().unwrap_or(&path)
            };
            std::fs::create_dir_all(place)?;
            let draft = tempfile::Builder::new()
                .prefix("resurvey-")
                .suffix(".part")
                .tempdir_in(place)?;
            Ok(Self { draft, path })
        };
        begin().with_context(|| cannot_write(path))
    }

    /// Where to write the files.
    pub fn draft(&self) -> &Path {
        self.draft.path()
    }

    pub fn finish(self) -> Result<()> {
        let finish = || -> io::Result<()> {
            if !self.path.exists() {
                return std::fs::rename(self.draft(), &self.path);
            }
            for entry in Vec::from_iter(self.draft().read_dir()?) {
                let entry = entry?;
                std::fs::rename(entry.path(), self.path.join(entry.file_name()))?;
            }
            Ok(())
        };
        finish().with_context(|| cannot_write(&self.path))
    }
}

/// Adds all of some lines to the end of a file, or none. The file is made if need be.
pub fn append(path: &Path, lines: &[u8]) -> Result<()> {
    check_expendable(path)?;
    let write = || {
        let mut file = File::options().create(true).append(true).open(path)?;
        // Another watch may append to the same file, and its lines must not be cut off with ours.
        file.lock().or_log("cannot lock a file");
        let length = file.metadata()?.len();
        // A power cut may have left the last line without an end, and it must not spoil the next.
        let is_torn = last_byte(path).is_some_and(|byte| byte != b'\n');
        let contents = [if is_torn { &b"\n"[..] } else { b"" }, lines].concat();
        file.write_all(&contents)
            .inspect_err(|_| _ = file.set_len(length).or_log("cannot remove half a line"))
    };
    write().with_context(|| cannot_write(path))
}

/// Fails if the file is a database, a capture or a key, by what it holds.
pub fn check_expendable(path: &Path) -> Result<()> {
    let name = behind_links(path).to_string_lossy().into_owned();
    let whole = DATABASE_PARTS.iter().find_map(|end| name.strip_suffix(end));
    let kind = kind_of(path).or_else(|| kind_of(whole?.as_ref()).map(|_| "a part of a database"));
    match kind {
        Some(kind) => bail!(
            "{} is {kind}, and would be lost; name another file to write",
            path.display()
        ),
        None => Ok(()),
    }
}

/// The file that symbolic links lead to, which need not exist yet.
pub fn behind_links(path: &Path) -> PathBuf {
    const MOST_LINKS: usize = 40;
    let next = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let chain = std::iter::successors(Some(path.into()), next);
    chain.take(MOST_LINKS).last().unwrap_or_default()
}

fn kind_of(path: &Path) -> Option<&'static str> {
    let Ok(file) = path.is_file().then(|| File::open(path))? else {
        return Some("a file that cannot be read");
    };
    let mut start = Vec::new();
    // A packed file that is cut short is judged by as much as can be unpacked.
    _ = (unpacking(file).ok()?.take(LOOKED_AT)).read_to_end(&mut start);
    let known = KEPT.iter().find(|(magic, _)| start.starts_with(magic));
    let is_key = || {
        let text = String::from_utf8_lossy(&start);
        // A page or a line of JSON may quote a mark, as a resolver's version.
        let is_marked =
            !text.starts_with(['<', '{']) && KEY_MARKS.iter().any(|mark| text.contains(mark));
        // In DER a key is a sequence that starts with its version (RFC 5958, section 2).
        is_marked
            || matches!(
                start[..],
                [0x30, _, 2, 1, ..] | [0x30, 0x81, _, 2, 1, ..] | [0x30, 0x82, _, _, 2, 1, ..]
            )
    };
    (known.map(|&(_, kind)| kind)).or_else(|| is_key().then_some("a key or a certificate"))
}

fn is_stream(path: &Path) -> bool {
    path.starts_with("/dev/fd")
        || path.starts_with("/proc")
        || path.parent() == Some("/dev".as_ref())
        || path.metadata().is_ok_and(|file| !file.is_file())
}

/// Whether two paths lead to one file, which need not exist yet.
pub fn is_same(one: &Path, other: &Path) -> bool {
    let place = |path: &Path| -> io::Result<PathBuf> {
        let path = std::path::absolute(behind_links(path))?;
        let directory = path.parent().unwrap_or(&path).canonicalize()?;
        Ok(directory.join(path.file_name().unwrap_or_default()))
    };
    match (one.metadata(), other.metadata()) {
        (Ok(file), _) if !file.is_file() => false,
        #[cfg(unix)]
        (Ok(one), Ok(other)) => {
            use std::os::unix::fs::MetadataExt;
            (one.dev(), one.ino()) == (other.dev(), other.ino())
        }
        _ => place(one).is_ok_and(|one| place(other).is_ok_and(|other| one == other)),
    }
}

/// `None` for a file that is empty or gone, and for a pipe, which cannot be read again.
pub fn last_byte(path: &Path) -> Option<u8> {
    let mut file = path.is_file().then(|| File::open(path))?.ok()?;
    let mut byte = [0];
    file.seek(SeekFrom::End(-1)).ok()?;
    file.read_exact(&mut byte).ok()?;
    Some(byte[0])
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

#[test]
fn a_torn_line_does_not_spoil_the_next() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for lines in ["a\n", "b", "c\n"] {
        append(file.path(), lines.as_bytes()).unwrap();
    }
    assert_eq!(std::fs::read(&file).unwrap(), b"a\nb\nc\n");
}

#[cfg(unix)]
#[test]
fn a_link_is_followed_to_a_new_file() {
    let directory = tempfile::tempdir().unwrap();
    let [link, page] = ["link", "page"].map(|name| directory.path().join(name));
    std::os::unix::fs::symlink("page", &link).unwrap();
    replace(&link, b"a").unwrap();
    assert!(link.is_symlink());
    assert_eq!(std::fs::read(page).unwrap(), b"a");
}
