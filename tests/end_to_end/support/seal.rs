//! Runs a test again inside namespaces that have no link to the outside, in an empty directory.
//! The test is root there, and whatever it starts dies with it.

use std::process::Command;

use super::turn::Turn;

const MARK: &str = "RESURVEY_TEST_IS_SEALED";

fn test_name() -> String {
    std::thread::current().name().unwrap().into()
}

/// With only the loopback interface, and a resolv.conf that names no resolver.
pub fn sealed(test: impl FnOnce()) {
    sealed_by(&["--map-root-user"], test);
}

/// With other users beside root. Anyone but root needs a range in /etc/subuid for that.
pub fn sealed_with_users(test: impl FnOnce()) {
    match rustix::process::geteuid().is_root() {
        true => sealed_by(&[], test),
        false => sealed_by(&["--map-root-user", "--map-auto"], test),
    }
}

fn sealed_by(user_flags: &[&str], test: impl FnOnce()) {
    let mut command = Command::new("unshare");
    command.args(user_flags);
    command.args(["-nm", "--pid", "--kill-child", "--mount-proc", "sh", "-ec"]);
    command.args([
        "ip link set lo up; : > .resolv.conf; mount --bind .resolv.conf /etc/resolv.conf; \"$@\"",
        "sh",
    ]);
    run_inside(command, test);
}

/// In a lab of its own: see docs/lab.md.
pub fn in_lab(test: impl FnOnce()) {
    in_lab_with("", test);
}

/// In a lab that also has the resolvers of a second roster.
pub fn in_lab_with(roster: &str, test: impl FnOnce()) {
    let mut command = Command::new(super::in_checkout("scripts/lab"));
    command.env("LAB_ROSTER", roster);
    run_inside(command, test);
}

fn run_inside(mut wrapper: Command, test: impl FnOnce()) {
    if std::env::var_os(MARK).is_some() {
        return test();
    }
    let _turn = Turn::wait();
    let directory = tempfile::tempdir().unwrap();
    wrapper.arg(std::env::current_exe().unwrap()).args([
        &test_name(),
        "--exact",
        "--include-ignored",
        "--nocapture",
    ]);
    wrapper
        .env(MARK, "1")
        .env("RESURVEY", super::program::path())
        .env_remove("RESURVEY_DB")
        .env_remove("LAB_DB");
    let output = wrapper.current_dir(&directory).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    println!("{said}");
    assert!(
        output.status.success() && said.contains("1 passed"),
        "the test failed inside its namespace"
    );
}
