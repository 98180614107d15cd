//! Running `resurvey` and other programs. A command line is split as a shell would split it.

use std::process::{Child, Command, Stdio};

use serde_json::Value;

use super::{ZONE, wait_until};

/// The program under test. `scripts/test` names an optimised build of it.
pub fn path() -> String {
    std::env::var("RESURVEY_UNDER_TEST").unwrap_or(env!("CARGO_BIN_EXE_resurvey").into())
}

pub struct Output {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

fn shell(line: &str) -> Command {
    let mut command = Command::new("bash");
    let path = path();
    let directory = std::path::Path::new(&path).parent().unwrap().display();
    command.args(["-o", "pipefail", "-c", line]).env(
        "PATH",
        format!("{directory}:{}", std::env::var("PATH").unwrap()),
    );
    command.stdin(Stdio::null());
    command
}

/// Runs a line of shell, in which `resurvey` is the program under test.
pub fn run(line: &str) -> Output {
    let output = shell(line).output().unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    Output {
        status: output.status.code(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// The standard output of a line that must succeed.
#[track_caller]
pub fn ok(line: &str) -> String {
    let output = run(line);
    assert_eq!(
        output.status,
        Some(0),
        "{line}\n{}{}",
        output.stdout,
        output.stderr
    );
    output.stdout
}

/// The objects that a command prints with `--format json`.
#[track_caller]
pub fn json(line: &str) -> Vec<Value> {
    ok(&format!("{line} --format json"))
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[track_caller]
pub fn atlas_plan(flags: &str) -> Value {
    serde_json::from_str(&ok(&format!("resurvey atlas plan {flags}"))).unwrap()
}

/// The line must end with status 2, and one line that names the cause.
#[track_caller]
pub fn refused(line: &str, cause: &str) {
    let output = run(line);
    assert_eq!(
        (output.status, &*output.stdout),
        (Some(2), ""),
        "{line}\n{}",
        output.stderr
    );
    assert!(
        output.stderr.lines().count() == 1 && output.stderr.contains(cause),
        "{line}\n{}",
        output.stderr
    );
}

/// Copies to `target` the files that a line of shell makes. The line runs only for the first test that
/// needs them, and the others wait for that.
pub fn copy_made_once(name: &str, line: &str, target: &str) {
    let made = format!("{}/{name}", env!("CARGO_TARGET_TMPDIR"));
    ok(&format!(
        "exec 9> '{made}.lock'; flock 9
         test -d '{made}' || (rm -rf '{made}.part'; mkdir '{made}.part' && cd '{made}.part' &&
             {line} && mv '{made}.part' '{made}') || exit
         flock -u 9; cp -rp '{made}'/* '{target}'"
    ));
}

/// A program in the background. It is killed when this is dropped.
pub struct Background {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Background {
    pub fn start(line: &str) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let handle = || log.as_file().try_clone().unwrap();
        Self {
            child: shell(&format!("exec {line}"))
                .stdout(handle())
                .stderr(handle())
                .spawn()
                .unwrap(),
            log,
        }
    }

    /// `serve` for the test zone at 127.53.0.53, with the zone made first if need be.
    pub fn serve(flags: &str) -> Self {
        if !std::path::Path::new("zone").exists() {
            let init = format!("resurvey zone init {ZONE} --address 127.53.0.53");
            copy_made_once(
                "keys",
                &format!("{init} && rm zone/{{zone.toml,delegation.zone}}"),
                ".",
            );
            ok(&init);
        }
        let server = Self::start(&format!("resurvey serve {flags}"));
        server.wait_for("Serving");
        server
    }

    /// Its standard output and error so far.
    pub fn said(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        wait_until(&format!("the program says '{text}'"), || {
            self.said().contains(text)
        });
    }

    pub fn signal(&self, name: &str) {
        ok(&format!("kill -{name} {}", self.child.id()));
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits for it to end, and returns its exit status.
    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        wait_until("the program ends", || self.has_ended());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("a program in the background said:\n{}", self.said());
        }
    }
}
