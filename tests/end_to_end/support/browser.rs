//! Headless Chromium.

use super::program::{Output, run};

/// The line that prints a page's DOM. A sealed test is root in its namespace, where Chromium's own
/// sandbox refuses to start.
pub fn chromium(arguments: &str) -> String {
    format!(
        "env HOME=$PWD timeout 120 chromium-headless-shell --no-sandbox --disable-gpu --disable-background-networking \
         --no-first-run --user-data-dir=$(mktemp -dp .) --enable-logging=stderr --dump-dom {arguments}"
    )
}

/// What the browser test tells a visitor: `data-protection`, and the page. `place` runs a command
/// where the visitor is.
#[track_caller]
pub fn take_test(place: &str, arguments: &str) -> (String, String) {
    let line = chromium(&format!("--virtual-time-budget=10000 {arguments}"));
    let Output { stdout, stderr, .. } = run(&format!("{place} {line}"));
    let value = stdout.split_once("data-protection=\"");
    let value = value.and_then(|(_, rest)| rest.split('"').next());
    let value = value.unwrap_or_else(|| panic!("{arguments} has no result:\n{stdout}\n{stderr}"));
    (value.into(), stdout.clone())
}
