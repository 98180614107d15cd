//! The two promises: what a release stored still opens, and what it printed is still printed.
//!
//! `scripts/record-release` made each folder of `tests/released`, with transcripts of what that
//! release printed.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::postgres::Postgres;
use crate::support::program::{Background, json, ok};
use crate::support::seal::{in_lab, sealed};
use crate::support::{ZONE, in_checkout};

/// Where a release's files were when it made them. A watch stores the full path of its list.
const HOME: &str = "/var/opt";

/// Runs a sealed test once for each release, in a copy of its folder.
fn for_each_release(test: impl Fn()) {
    let folders = std::fs::read_dir(in_checkout("tests/released")).unwrap();
    let folders: Vec<PathBuf> = folders.map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    for folder in folders {
        let copy = tempfile::tempdir().unwrap();
        ok(&format!(
            "cp -r '{}'/* '{1}' && mount --bind '{1}' {HOME}",
            folder.display(),
            copy.path().display()
        ));
        std::env::set_current_dir(HOME).unwrap();
        test();
        std::env::set_current_dir("/").unwrap();
        ok(&format!("umount --lazy {HOME}"));
    }
}

/// One line of shell in a transcript.
struct Recorded {
    line: String,
    printed: String,
    /// Its values differ from one run to the next, so only its keys count.
    keys_only: bool,
}

fn transcript(file: impl AsRef<Path>) -> Vec<Recorded> {
    let mut recorded: Vec<Recorded> = Vec::new();
    for text in std::fs::read_to_string(file).unwrap().split_inclusive('\n') {
        match text.split_at_checked(2) {
            Some((mark @ ("$ " | "? "), line)) => {
                recorded.push(Recorded {
                    line: line.trim().into(),
                    printed: String::new(),
                    keys_only: mark == "? ",
                });
            }
            _ => recorded.last_mut().unwrap().printed += text,
        }
    }
    recorded
}

/// Runs each line of a transcript again, after `prelude`. More may be printed now, and nothing
/// less.
fn replay(file: &str, prelude: &str) {
    let recorded = transcript(file);
    assert!(recorded.len() > 20, "{file} is cut short");
    for Recorded {
        line,
        printed,
        keys_only,
    } in recorded
    {
        let now = ok(&format!("{prelude}\n{line}"));
        let loss = match &line {
            line if line.ends_with("--help") => first_missing(interface(&printed), interface(&now)),
            line if line.contains("--format json") => json_lines_loss(&printed, &now, keys_only),
            line if line.contains("--format csv") && keys_only => {
                csv_loss(printed.lines().next().unwrap(), &now)
            }
            line if line.contains("--format csv") => csv_loss(&printed, &now),
            _ => first_missing(printed.lines().collect(), now.lines().collect()),
        };
        assert_eq!(
            loss, None,
            "{line}\nprinted\n{printed}\nand now prints\n{now}"
        );
    }
}

fn first_missing<T: PartialEq + std::fmt::Debug>(before: Vec<T>, now: Vec<T>) -> Option<String> {
    before
        .iter()
        .find(|item| !now.contains(item))
        .map(|item| format!("{item:?}"))
}

/// What a page of help promises: its commands, and each flag with its short form, its default and
/// its values.
fn interface(help: &str) -> Vec<String> {
    let mut items = Vec::new();
    let mut flag = "";
    // A short page has no empty line between its flags.
    let help = help
        .replace("\n      --", "\n\n      --")
        .replace("\n  -", "\n\n  -");
    for paragraph in help.split("\n\n") {
        let is_commands = paragraph.starts_with("Commands:");
        for line in paragraph.lines() {
            let indent = line.len() - line.trim_start().len();
            let words: Vec<&str> = line
                .split([' ', ','])
                .filter(|word| !word.is_empty())
                .collect();
            match (indent, &words[..]) {
                (2, [command, ..]) if is_commands => items.push((*command).to_owned()),
                (2 | 6, [first, ..]) if first.starts_with('-') => {
                    flag = words
                        .iter()
                        .find(|word| word.starts_with("--"))
                        .unwrap_or(first);
                    items.extend([flag.to_owned(), format!("{flag} {first}")]);
                }
                (_, ["-", value, ..]) => items.push(format!("{flag} {value}")),
                _ => {}
            }
        }
        // Only a default of one word is a value. A longer one is prose, which may be reworded.
        let default = paragraph
            .split_once("[default:")
            .and_then(|(_, rest)| rest.split_once(']'));
        let value = default
            .map(|(value, _)| value.trim())
            .filter(|value| !value.contains(char::is_whitespace));
        let listed = paragraph
            .split_once("[possible values:")
            .and_then(|(_, rest)| rest.split_once(']'));
        let values = listed.into_iter().flat_map(|(values, _)| values.split(','));
        items.extend(values.map(|value| format!("{flag} {}:", value.trim())));
        items.extend(value.map(|value| format!("{flag} defaults to {value}")));
    }
    // A flag that had no short form may gain one.
    items.retain(|item| item.split_once(' ').is_none_or(|(flag, form)| flag != form));
    items
}

fn json_lines_loss(before: &str, now: &str, keys_only: bool) -> Option<String> {
    let rows =
        |text: &str| Value::from_iter(text.lines().map(|line| line.parse::<Value>().unwrap()));
    json_loss(&rows(before), &rows(now), keys_only)
}

/// The path of the first value that is gone or has changed.
fn json_loss(before: &Value, now: &Value, keys_only: bool) -> Option<String> {
    let below = |step: String, before: &Value, now: Option<&Value>| match now {
        // The estimate of coverage was wrong, and correcting it breaks no promise.
        Some(now) => json_loss(before, now, keys_only || step == "coverage")
            .map(|rest| format!("/{step}{rest}")),
        None => Some(format!("/{step}")),
    };
    match (before, now) {
        (Value::Object(before), Value::Object(now)) => before
            .iter()
            .find_map(|(key, value)| below(key.clone(), value, now.get(key))),
        (Value::Array(before), Value::Array(now)) if keys_only || before.len() == now.len() => {
            before
                .iter()
                .enumerate()
                .find_map(|(index, value)| below(index.to_string(), value, now.get(index)))
        }
        (Value::Object(_) | Value::Array(_), _) => Some(String::new()),
        _ => (!keys_only && before != now).then(String::new),
    }
}

/// The first row, the header included, that is not there in its order. New columns may follow the
/// old ones.
fn csv_loss(before: &str, now: &str) -> Option<String> {
    let mut now = now.lines();
    let starts_with = |row: &str, old: &str| {
        row.strip_prefix(old)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with(','))
    };
    before
        .lines()
        .find(|old| !now.any(|row| starts_with(row, old)))
        .map(String::from)
}

#[test]
fn the_comparisons_notice_what_is_lost_and_allow_what_is_added() {
    let before = r#"{"a": 1, "b": [{"c": null}]}"#;
    assert_eq!(
        json_lines_loss(before, r#"{"b": [{"c": null, "d": 2}], "a": 1}"#, false),
        None
    );
    assert_eq!(
        json_lines_loss(before, r#"{"a": 2, "b": [{"c": null}]}"#, false).unwrap(),
        "/0/a"
    );
    assert_eq!(
        json_lines_loss(before, r#"{"a": 2, "b": [{}]}"#, true).unwrap(),
        "/0/b/0/c"
    );

    assert_eq!(csv_loss("a,b\n1,2\n", "a,b,c\n1,2,3\n"), None);
    assert_eq!(csv_loss("a,b\n1,2\n", "a,c,b\n1,3,2\n").unwrap(), "a,b");
    assert_eq!(csv_loss("a,b\n1,2\n", "a,b\n1,23\n").unwrap(), "1,2");

    let help = "Commands:\n  run  Runs\n\nOptions:\n  -f, --format <F>\n          - csv: Rows\n          [default: csv]\n";
    assert_eq!(
        interface(help),
        [
            "run",
            "--format",
            "--format -f",
            "--format csv:",
            "--format defaults to csv"
        ]
    );
}

/// Replays a database's transcript, which ends by resuming run 5, and checks that this run lost no
/// row by that.
fn assert_database_is_whole(file: &str, db: &str) {
    let prelude = format!("export RESURVEY_DB={db}");
    let export = || json(&format!("resurvey export --run 5 --db {db}"));
    let unfinished = export();
    replay(file, &prelude);
    let finished = export();
    assert!(!unfinished.is_empty() && unfinished.len() < finished.len());
    for before in unfinished {
        let after = finished
            .iter()
            .find(|after| after["probe_address"] == before["probe_address"])
            .unwrap();
        assert_eq!(
            [&after["received"], &after["reply"]],
            [&before["received"], &before["reply"]]
        );
    }
    assert_eq!(
        json(&format!("resurvey runs --db {db}"))[4]["status"],
        "finished"
    );
}

#[test]
fn a_released_sqlite_database_reads_the_same_and_its_survey_resumes() {
    in_lab(|| for_each_release(|| assert_database_is_whole("sqlite.txt", "resurvey.db")));
}

#[test]
fn a_released_postgres_database_reads_the_same_and_its_survey_resumes() {
    in_lab(|| {
        let postgres = Postgres::start();
        for_each_release(|| {
            let url = postgres.database();
            ok(&format!("psql -v ON_ERROR_STOP=1 -f postgres.sql {url}"));
            assert_database_is_whole("postgres.txt", &url);
        });
    });
}

/// Its lines also continue the release's `capture top` series, and add to its ITHI summary.
#[test]
fn released_commands_keep_their_flags_keys_and_columns() {
    in_lab(|| for_each_release(|| replay("commands.txt", "")));
}

#[test]
fn a_released_zone_directory_is_served_and_keeps_its_records() {
    sealed(|| {
        for_each_release(|| {
            ok("for key in ksk zsk; do openssl genpkey -algorithm RSA -out zone/$key.pem; done");
            let _server = Background::serve("--listen 127.53.0.53 --db server.db");
            let ask = |question: &str| ok(&format!("dig -r +short @127.53.0.53 {question}"));
            assert_eq!(
                ask(&format!("{ZONE} TXT")),
                "\"Opt out: dns@example.net\"\n"
            );
            assert_eq!(ask(&format!("ns2.{ZONE} AAAA")), "2001:db8::53\n");

            let kept = || {
                ok("cat zone/*.pem; grep -vw DS zone/delegation.zone; grep contact zone/zone.toml")
            };
            let before = kept();
            ok(&format!(
                "resurvey zone init {ZONE} --address 127.53.0.53 --address 2001:db8::53"
            ));
            assert_eq!(kept(), before);
            ok(&format!(
                "dig -r +noall +answer @127.53.0.53 {ZONE} DNSKEY | grep -w 257 > ksk.key"
            ));
            let digest = |line: &str| ok(line).split_whitespace().last().unwrap().to_uppercase();
            assert_eq!(
                digest("cat zone/delegation.zone"),
                digest("ldns-key2ds -n -2 ksk.key")
            );
        });
    });
}

/// This compiles only while the library has all that 205fba6 made public, with the same types.
#[test]
fn library_of_205fba6() {
    use resurvey::{
        Behaviour, Ddd, Descriptor, Grade, Letter, Modifier, NamesError, ParseDddError, TestNames,
    };

    fn is_value<T: Clone + std::fmt::Debug + Eq + std::hash::Hash + Send + Sync>(_: &T) {}
    fn is_error<T: std::error::Error + Send + Sync>(_: &T) {}
    async fn grade(names: &TestNames) -> std::io::Result<(Ddd, Descriptor)> {
        let grade: Grade = resurvey::grade(([192, 0, 2, 1], 53).into(), names).await?;
        Ok((grade.ddd(), grade.descriptor()))
    }

    let ddd: Ddd = "PPPPPPAAAAAFP".parse().unwrap();
    let descriptor: Descriptor = ddd.descriptor();
    assert_eq!(
        (descriptor.behaviour(), descriptor.modifiers()),
        (Behaviour::Validator, &[Modifier::SlowBig][..])
    );
    assert!(descriptor.validates() && descriptor < Ddd::from([Letter::Failed; 13]).descriptor());
    assert!(
        ddd.letters()[0].passed()
            && ddd.letters()[11].failed()
            && ddd.letters()[6].as_char() == 'A'
    );
    is_value(&(
        ddd,
        descriptor.behaviour(),
        descriptor.modifiers()[0],
        ddd.letters()[0],
        descriptor,
    ));
    is_error::<ParseDddError>(&"P".parse::<Ddd>().unwrap_err());
    is_error::<NamesError>(&"T1".parse::<TestNames>().unwrap_err());
    for names in [
        TestNames::public(),
        TestNames::csric_2013(),
        TestNames::in_zone(ZONE).unwrap(),
    ] {
        // It is never polled, so it sends nothing.
        let _unsent: Box<dyn Send> = Box::new(grade(&names));
    }

    // A program may match on every variant, so a new one would break it too.
    use {Behaviour::*, Letter::*, Modifier::*};
    let (Validator | Aware | NotDnssec | Anomalous | Timeout | NotAResolver) = Aware;
    let (Passed | PassedWithAd | Failed | FailedWithAd | TimedOut | Skipped) = Passed;
    let (Dname | Tcp | Permissive | Mixed | Unknown | Nsec3 | SlowBig | NoBig) = Tcp;
}

/// This compiles only while the library has all that e29c521 added, with the same types.
#[test]
fn library_of_e29c521() {
    use std::time::Duration;

    use resurvey::{Cause, Ddd, Grade, Letter, Protection, Test, TestNames, TestResult};
    use serde::{Serialize, de::DeserializeOwned};

    fn is_code<T>(code: &str) -> T
    where
        T: Copy + std::fmt::Display + Eq + std::hash::Hash + Serialize + DeserializeOwned,
        T: std::str::FromStr + Into<&'static str>,
    {
        let value: T = serde_json::from_value(code.into()).unwrap();
        assert!(code.parse().is_ok_and(|parsed: T| parsed == value));
        assert_eq!([&*value.to_string(), value.into()], [code; 2]);
        assert_eq!(serde_json::to_value(value).unwrap(), code);
        value
    }
    let causes = "intercepted validation-broken upstream-strips-signatures mixed-pool falls-back \
        permissive validation-off validates-on-request strips-signatures edns-rejected \
        edns-dropped do-dropped reply-from-elsewhere no-upstream-tcp no-tcp large-udp-dropped \
        filters-queries loses-records forged-data-in-error forces-tcp small-udp-limit \
        failed-tests rate-limited lossy-path hides-ad";
    let causes: Vec<Cause> = causes.split(' ').map(is_code).collect();
    assert!(causes.is_sorted() && causes.iter().all(|cause| !cause.summary().is_empty()));
    assert_eq!(is_code::<Protection>("partial"), Protection::Partial);
    let ddd: Ddd = serde_json::from_str("\"PPPPPPAAAAAFP\"").unwrap();
    assert_eq!(
        serde_json::json!([ddd, ddd.letters()[0], ddd.descriptor()]),
        serde_json::json!(["PPPPPPAAAAAFP", "P", "Partial Validator(SlowBig)"])
    );

    // A program may match on every variant, so a new one would break it too.
    use {Protection::*, Test::*};
    let (Protected | Partial | Unprotected | Broken) = Partial;
    let (Recursion | Edns | UnknownType | Tcp | Dname | Over512 | Signed | Ds | SignedDname | Nsec
    | Nsec3 | Large | Bogus) = Tcp;
    assert_eq!(
        (Test::ALL[3].to_string(), Tcp.title()),
        ("T4".into(), "TCP")
    );

    sealed(|| {
        let names = TestNames::public();
        let closed = ([127, 0, 0, 1], 53).into();
        let grading = resurvey::grade_with_timeout(closed, &names, Duration::from_secs(1));
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let grade: Grade = runtime.block_on(grading).unwrap();
        let found: (Option<Protection>, Option<String>, Vec<Cause>) = (
            grade.protection(),
            grade.protection_reason(),
            grade.causes(),
        );
        assert_eq!(found, (None, Some("its port is closed".into()), vec![]));
        let first: &TestResult = &grade.tests()[0];
        let found: (Test, Letter, String, Option<String>) = (
            first.test(),
            first.letter(),
            first.finding(),
            first.question(),
        );
        let question = Some("com SOA".into());
        assert_eq!(
            found,
            (Recursion, Letter::Failed, "port closed".into(), question)
        );
        assert!(first.elapsed() > Duration::ZERO);

        let keys = r#"{"protection": 0, "causes": [], "protection_reason": 0, "ddd": 0, "descriptor": 0,
            "tests": [{"test": 0, "title": 0, "letter": 0, "name": 0, "type": 0, "finding": 0,
                "size": 0, "transport": 0, "ms": 0, "rotted": []}]}"#;
        let now = serde_json::to_value(&grade).unwrap();
        assert_eq!(json_loss(&keys.parse().unwrap(), &now, true), None);
    });
}
