//! What the tests share.

pub mod atlas;
pub mod browser;
pub mod hosts;
pub mod lab;
pub mod machine;
pub mod network;
pub mod pcap;
pub mod postgres;
pub mod program;
pub mod quic;
pub mod seal;
mod turn;
pub mod visitor;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// The probe zone, in the lab and outside it.
pub const ZONE: &str = "survey.example.net";

pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// One of the project's test cases.
pub fn case(path: &str) -> PathBuf {
    in_checkout("tests/cases").join(path)
}

/// One of other people's files, which lie beside the checkout. A test that needs one is
/// `#[ignore]`, and has `reference_` before its name, by which `scripts/test` runs it when they are
/// there.
#[track_caller]
pub fn reference(path: &str) -> PathBuf {
    let file = in_checkout("../shared").join(path);
    assert!(file.exists(), "this test needs {}", file.display());
    file
}

/// Polls until a condition holds. The deadline is only there to end a test that has failed.
#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    wait_up_to(90, what, condition);
}

#[track_caller]
pub fn wait_up_to(seconds: u64, what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    loop {
        let started = Instant::now();
        if condition() {
            return;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        // A condition that runs a program would otherwise keep a processor from the other tests.
        let pause = 4 * started.elapsed();
        std::thread::sleep(pause.clamp(Duration::from_millis(25), Duration::from_millis(400)));
    }
}

/// Runs `test` for all items at once, since most of the time goes in waiting.
pub fn side_by_side<T: Send>(items: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for item in items {
            scope.spawn(|| test(item));
        }
    });
}

/// Text on one line, wherever it was wrapped.
pub fn unwrapped(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}
