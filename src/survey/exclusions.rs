//! Exclusion files, which people may add to while a survey runs.

#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;
use tracing::{debug, info, warn};

use crate::files::last_byte;
use crate::input::AddressSet;
use crate::input::excluded::Excluded;
use crate::log::OrLog;
use crate::scan::Exclusions;
use crate::text::counted;

/// How often the files are looked at, and how long they must stay the same to count as written.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a file must stay the same if it looks unfinished: it ends within a line, or it had a
/// bad line and is now empty or gone.
const UNFINISHED_INTERVAL: Duration = Duration::from_secs(3);
/// After this many changes in a row, the user is told why nothing is sent.
const CHANGES_BEFORE_WARNING: u32 = 10;

/// What shows that a file has changed, without reading it.
#[derive(PartialEq, Eq)]
struct Stamp {
    length: u64,
    modified: SystemTime,
    /// The inode and its time of change, since a copy may be given the old file's `modified`.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

/// The files as they were once they had stopped changing.
struct Contents {
    stamps: Vec<Option<Stamp>>,
    /// The addresses on the good lines, even if other lines are bad.
    excluded: AddressSet,
    error: Option<anyhow::Error>,
}

/// The addresses in the files, and this host's own addresses.
pub fn read_exclusions(files: &[PathBuf]) -> Result<AddressSet> {
    let own = AddressSet::from_ranges(
        crate::host::own_addresses()?
            .into_iter()
            .map(|address| (address, address)),
    );
    (files.iter()).try_fold(own, |all, file| Ok(all.union(&Excluded::read(file)?.ipv4)))
}

/// Keeps `exclusions` up with the files, until the handle is dropped.
pub fn follow(files: Vec<PathBuf>, exclusions: Arc<Exclusions>) -> AbortOnDropHandle<()> {
    // The files may have changed since they were first read, as while the user was asked to
    // confirm.
    exclusions.set_in_doubt(!files.is_empty());
    AbortOnDropHandle::new(tokio::spawn(async move { poll(&files, &exclusions).await }))
}

/// Adds the addresses of files that have changed. An address is never taken out again.
async fn poll(files: &[PathBuf], exclusions: &Exclusions) {
    let mut last_read = Vec::new();
    let mut is_broken = false;
    loop {
        if is_broken || stamps(files) != last_read {
            exclusions.set_in_doubt(true);
            if !is_broken {
                debug!("sending pauses while the exclusion files are read");
            }
            let contents = read_when_written(files, is_broken).await;
            let added = exclusions.add(&contents.excluded);
            exclusions.set_in_doubt(contents.error.is_some());
            if added > 0 {
                info!("Excluding {} more.", counted(added, "address", "addresses"));
            }
            match (&contents.error, is_broken) {
                (Some(error), false) => {
                    warn!("Paused until the exclusion file is mended: {error:#}")
                }
                (None, true) => info!("The bad line of the exclusion file is gone."),
                _ => {}
            }
            is_broken = contents.error.is_some();
            last_read = contents.stamps;
        }
        sleep(POLL_INTERVAL).await;
    }
}

/// Reads the files once they have stopped changing. A file that is being written may look empty,
/// which would end a pause too early. It may also end within a line, where the `/2` of `/24` would
/// exclude too much.
async fn read_when_written(files: &[PathBuf], was_broken: bool) -> Contents {
    let mut changes = 0;
    loop {
        let before = stamps(files);
        let looks_unfinished =
            |file: &PathBuf| last_byte(file).map_or(was_broken, |byte| byte != b'\n');
        sleep(if files.iter().any(looks_unfinished) {
            UNFINISHED_INTERVAL
        } else {
            POLL_INTERVAL
        })
        .await;
        let present: Vec<PathBuf> = files
            .iter()
            .filter(|file| file.is_file())
            .cloned()
            .collect();
        let (excluded, error) = match read_exclusions(&present) {
            Ok(excluded) => (excluded, None),
            Err(error) => (good_lines(&present), Some(error)),
        };
        if stamps(files) == before {
            return Contents {
                stamps: before,
                excluded,
                error,
            };
        }
        changes += 1;
        if changes == CHANGES_BEFORE_WARNING {
            warn!("Paused until the exclusion file stops changing.");
        }
    }
}

/// The good lines of a broken file count at once, since the file may be deleted and never mended.
fn good_lines(files: &[PathBuf]) -> AddressSet {
    let sets = files
        .iter()
        .filter_map(|file| Excluded::read_good_lines(file).or_log("cannot read an exclusion file"));
    sets.fold(AddressSet::default(), |all, set| all.union(&set.ipv4))
}

fn stamps(files: &[PathBuf]) -> Vec<Option<Stamp>> {
    files.iter().map(|file| stamp(file)).collect()
}

fn stamp(file: &Path) -> Option<Stamp> {
    let metadata = file.metadata().ok()?;
    Some(Stamp {
        length: metadata.len(),
        modified: metadata.modified().ok()?,
        #[cfg(unix)]
        inode: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Followed {
        file: tempfile::NamedTempFile,
        exclusions: Arc<Exclusions>,
        _task: AbortOnDropHandle<()>,
    }

    impl Followed {
        fn new() -> Self {
            let file = tempfile::NamedTempFile::new().unwrap();
            let exclusions = Arc::new(Exclusions::default());
            let _task = follow(vec![file.path().into()], exclusions.clone());
            Self {
                file,
                exclusions,
                _task,
            }
        }

        /// Gives the file this text for a while, and returns whether sending was allowed at any
        /// moment of it.
        async fn holds(&self, text: &str, duration: Duration) -> bool {
            std::fs::write(&self.file, text).unwrap();
            let mut was_allowed = false;
            for _ in 0..duration.as_millis() {
                sleep(Duration::from_millis(1)).await;
                was_allowed |= !self.exclusions.is_in_doubt();
            }
            was_allowed
        }

        fn excludes(&self, address: &str) -> bool {
            self.exclusions.current().contains(address.parse().unwrap())
        }
    }

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn a_file_that_is_empty_while_it_is_written_does_not_end_a_pause() {
        let followed = Followed::new();
        assert!(!followed.holds("198.51.100.0/33\n", SECOND).await);
        assert!(!followed.holds("", 2 * SECOND).await);
        assert!(followed.holds("198.51.100.0/24\n", 3 * SECOND).await);
        assert!(followed.excludes("198.51.100.9"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_file_that_stays_empty_ends_a_pause() {
        let followed = Followed::new();
        assert!(!followed.holds("nonsense\n", SECOND).await);
        assert!(followed.holds("", 4 * SECOND).await);
    }

    #[tokio::test(start_paused = true)]
    async fn half_a_line_excludes_nobody() {
        let followed = Followed::new();
        for round in 1..20 {
            let comment = "#".repeat(round);
            let stall = Duration::from_millis(150) * round as u32;
            followed
                .holds(&format!("{comment}\n198.51.100.0/2"), stall)
                .await;
            followed
                .holds(
                    &format!("{comment}\n198.51.100.0/24\n"),
                    4 * SECOND + POLL_INTERVAL / 7,
                )
                .await;
        }
        assert!(followed.excludes("198.51.100.9") && !followed.excludes("198.51.101.9"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_last_line_without_an_end_counts_in_time() {
        let followed = Followed::new();
        assert!(followed.holds("198.51.100.0/24", 4 * SECOND).await);
        assert!(followed.excludes("198.51.100.9"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_good_line_beside_a_bad_one_counts_though_the_file_is_never_mended() {
        let followed = Followed::new();
        assert!(!followed.holds("198.51.100.0/24\nnonsense\n", SECOND).await);
        assert!(followed.holds("", 4 * SECOND).await);
        assert!(followed.excludes("198.51.100.9"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_new_file_counts_though_it_has_the_length_and_time_of_the_old() {
        let followed = Followed::new();
        followed.holds("198.51.100.1\n", SECOND).await;
        let new = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&new, "198.51.100.2\n").unwrap();
        let modified = followed.file.path().metadata().unwrap().modified().unwrap();
        new.as_file().set_modified(modified).unwrap();
        new.persist(followed.file.path()).unwrap();
        sleep(SECOND).await;
        assert!(followed.excludes("198.51.100.2"));
    }
}
