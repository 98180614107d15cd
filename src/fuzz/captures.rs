//! The input is a capture file. What the reader makes of it goes on to the four analyses.

use std::hint::black_box;
use std::slice;
use std::sync::LazyLock;
use std::time::Duration;

use clap::ValueEnum;

use super::support::InputFile;
use crate::capture::ithi::{self, Addresses, Extractor, Labels};
use crate::capture::resolvers::{self, Counting, Features, Finder};
use crate::capture::sizes::{Algorithm, Sizes};
use crate::capture::top::{Key, TopTracker, View};
use crate::capture::{Input, Transaction};

const SECOND: u64 = 1_000_000;
const FINDER: resolvers::Settings = resolvers::Settings {
    period: 60 * SECOND,
    thresholds: Features {
        src_con: 1,
        dom_con: 1,
        src_count: 1,
    },
    redirect_window: SECOND,
    ignores_flags: false,
    counting: Counting::Exact,
    keeps_all: true,
};

static TLDS: LazyLock<Labels> = LazyLock::new(Labels::tlds);
static SPECIAL_USE: LazyLock<Labels> = LazyLock::new(Labels::special_use);

pub fn run(bytes: &[u8]) {
    let file = InputFile::new(bytes);
    let input = Input::default().with_files(slice::from_ref(&file.0));
    let algorithms = Algorithm::named("all").expect("there are no algorithms");
    let mut sizes = Sizes::new(algorithms.iter().copied(), true);
    let mut finder = Finder::new(FINDER);
    let views = View::value_variants();
    let mut tracker = TopTracker::new(
        Key::value_variants(),
        views,
        4,
        Duration::from_secs(60),
        None,
    );
    let mut extractor = Extractor::new(ithi::Settings {
        roots: Addresses::root_servers(),
        excluded: Addresses::default(),
        allowed: Addresses::default(),
        most_per_client: None,
        most_strings: 4,
        tlds: &TLDS,
        special_use: &SPECIAL_USE,
    });

    let mut visited = 0;
    let totals = input.transactions(|transaction| {
        let Transaction { query, response } = transaction;
        for message in query.iter().chain(&response) {
            visited += 1;
            sizes.add(message);
            finder.add(message);
        }
        extractor.add(&transaction);
        tracker.add(&transaction)
    });
    // A file may be refused. If it is not, pairing loses no message and repeats none.
    let Ok(totals) = totals else { return };
    assert_eq!(visited, totals.queries + totals.responses);

    black_box((
        sizes.describe(),
        finder.finish(),
        extractor.finish().to_csv(),
    ));
    tracker.finish().expect("there is no series to write");
    for view in views {
        std::hint::black_box(view.study(&tracker, None));
    }
}
