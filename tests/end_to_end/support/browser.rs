//! Headless Chromium.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use super::program::{Output, run};
use super::wait_until;

/// A sealed test is root in its namespace, where Chromium's own sandbox refuses to start.
fn command(arguments: &str) -> String {
    format!(
        "env HOME=$PWD timeout 200 chromium-headless-shell --no-sandbox --disable-gpu --disable-background-networking \
         --no-first-run --user-data-dir=$(mktemp -dp .) {arguments}"
    )
}

/// The line that prints a page's DOM.
pub fn chromium(arguments: &str) -> String {
    command(&format!("--enable-logging=stderr --dump-dom {arguments}"))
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

/// The words that run a command with these resolvers.
pub fn using(resolvers: &[&str]) -> String {
    let file = format!("resolv-{}.conf", resolvers.join("-"));
    let lines = resolvers
        .iter()
        .map(|address| format!("nameserver {address}\n"));
    std::fs::write(&file, String::from_iter(lines)).unwrap();
    format!("unshare -m sh -ec 'mount --bind {file} /etc/resolv.conf; exec \"$@\"' sh")
}

/// One tab of a Chromium that runs in real time, and is driven by its DevTools protocol.
pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Value,
    calls: u64,
}

impl Browser {
    /// `place` runs a command where the visitor is.
    pub fn start(place: &str, flags: &str) -> Self {
        let line = format!(
            "exec {place} {} 3<&0 4>&1 &>/dev/null",
            command(&format!("--remote-debugging-pipe {flags}"))
        );
        let mut child = Command::new("bash")
            .args(["-c", &line])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut browser = Self {
            replies: BufReader::new(child.stdout.take().unwrap()),
            child,
            session: Value::Null,
            calls: 0,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        browser
    }

    pub fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": parameters});
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        write!(self.child.stdin.as_ref().unwrap(), "{request}\0").unwrap();
        loop {
            let mut message = Vec::new();
            self.replies.read_until(0, &mut message).unwrap();
            assert_eq!(message.pop(), Some(0), "Chromium ended during {method}");
            let mut message: Value = serde_json::from_slice(&message).unwrap();
            if message["id"] == self.calls {
                return message["result"].take();
            }
        }
    }

    /// In the script, `box` is the test's element, in a shadow root or not.
    pub fn evaluate(&mut self, script: &str) -> Value {
        let script = format!(
            "{{ const box = (document.querySelector('#host')?.shadowRoot ?? document).querySelector('.resurvey-test'); {script} }}"
        );
        let parameters = json!({"expression": script, "returnByValue": true});
        self.call("Runtime.evaluate", parameters)["result"]["value"].take()
    }

    pub fn open(&mut self, url: &str) {
        self.evaluate("window.isOld = true");
        self.call("Page.navigate", json!({"url": url}));
        wait_until("the page has loaded", || {
            self.evaluate("!window.isOld && document.readyState == 'complete'") == true
        });
    }

    /// Waits for the test's result, and returns `data-protection` and the words.
    pub fn result(&mut self) -> (String, String) {
        let mut told = Value::Null;
        wait_until("the test has a result", || {
            told =
                self.evaluate("box?.dataset.protection && [box.dataset.protection, box.innerText]");
            told.is_array()
        });
        serde_json::from_value(told).unwrap()
    }

    pub fn take_test(&mut self, url: &str) -> (String, String) {
        self.open(url);
        self.result()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium ends when its pipe does.
        drop(self.child.stdin.take());
        _ = self.child.wait();
    }
}
