//! Finds the commit that is being built, which every run records.

use std::path::Path;
use std::process::Command;

/// What the program is made from.
const SOURCES: [&str; 8] = [
    "Cargo.toml",
    "Cargo.lock",
    "advice",
    "schema",
    "src",
    "standards",
    "templates",
    "zones",
];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if let Some(commit) = of_package().or_else(of_checkout) {
        println!("cargo::rustc-env=RESURVEY_COMMIT={commit}");
    }
}

/// `cargo package` leaves the commit in a file.
fn of_package() -> Option<String> {
    let text = std::fs::read_to_string(".cargo_vcs_info.json").ok()?;
    let commit = text.split_once("\"sha1\"")?.1.split('"').nth(1)?;
    Some(marked(commit, text.contains("\"dirty\": true")))
}

fn of_checkout() -> Option<String> {
    // A copy within another project's repository must not take that project's commit.
    let commit = Path::new(".git")
        .exists()
        .then(|| git(&["rev-parse", "HEAD"]))??;
    let heads = ["HEAD", "logs/HEAD"].map(|file| git(&["rev-parse", "--git-path", file]));
    for path in heads.iter().flatten().map(String::as_str).chain(SOURCES) {
        if Path::new(path).exists() {
            println!("cargo::rerun-if-changed={path}");
        }
    }
    let changes = git(&[&["status", "--porcelain", "--"], &SOURCES[..]].concat())?;
    Some(marked(&commit, !changes.is_empty()))
}

fn git(arguments: &[&str]) -> Option<String> {
    let mut command = Command::new("git");
    let output = command
        .arg("--no-optional-locks")
        .args(arguments)
        .output()
        .ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| text.trim().into())
}

fn marked(commit: &str, is_modified: bool) -> String {
    format!("{commit}{}", if is_modified { "-modified" } else { "" })
}
