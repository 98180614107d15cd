//! Runs as rows.

use std::path::Path;

use crate::clock::{self, Millis};
use crate::input::table::cell;
use crate::input::{Resolver, parse_range};
use crate::output::page::anonymise::registered_domain;
use crate::output::{Columns, Json, columns};
use crate::store::{Run, RunId, RunKind};

/// The columns of `resurvey runs`, which the JSON of `report` starts with too.
pub fn run_columns() -> Columns<Run> {
    let details = columns! { run: Run; void, "settings" => Json(&run.settings), };
    columns! { run: Run;
        "run" => run.id,
        "kind" => <&str>::from(run.kind),
        "status" => match (run.finished_at, &run.void) {
            (None, _) => "unfinished",
            (_, None) => "finished",
            _ => "void",
        },
        "started" => clock::format(run.started_at),
        "finished" => run.finished_at.map(clock::format),
        "subject" => subject(run),
        ..details.json_only(),
    }
}

/// A run as the rows of a trend start with it.
pub struct Moment {
    run: RunId,
    time: Millis,
    kind: RunKind,
}

impl Moment {
    pub fn new(run: &Run, time: Millis) -> Self {
        Self {
            run: run.id,
            time,
            kind: run.kind,
        }
    }

    pub fn columns() -> Columns<Self> {
        columns! { moment: Self;
            run,
            "time" => clock::format(moment.time),
            "kind" => <&str>::from(moment.kind),
        }
    }
}

/// What a run was about, in a few words.
pub fn subject(run: &Run) -> String {
    subject_of(run, run.settings.targets())
}

/// The [`subject`] without its files' directories, which may hold the name of a user.
pub fn public_subject(run: &Run, anonymise: bool) -> String {
    subject_of(run, &public_targets(run, anonymise))
}

pub fn public_targets(run: &Run, anonymise: bool) -> Vec<String> {
    let shorten = |target: &String| {
        let path = Path::new(target.trim_start_matches('@'));
        let is_file = path.components().count() > 1
            && !target.contains("://")
            && parse_range(target).is_err();
        match (
            path.file_name().filter(|_| is_file),
            target.parse::<Resolver>(),
        ) {
            (Some(name), _) => name.to_string_lossy().into_owned(),
            // A list's name, such as isps.csv, may pass for a host's.
            (None, Ok(resolver)) if anonymise && !cell::is_file_name(target) => {
                public_name(&resolver, true)
            }
            _ => target.clone(),
        }
    };
    run.settings.targets().iter().map(shorten).collect()
}

/// A resolver on a page. A host name or a URL may name a customer.
pub fn public_name(resolver: &Resolver, anonymise: bool) -> String {
    match (resolver.host_name(), resolver.ip()) {
        (Some(name), _) if anonymise => registered_domain(name),
        (_, Some(address)) if anonymise && resolver.is_encrypted() => address.to_string(),
        _ => resolver.to_string(),
    }
}

/// What kind of run it is, and of what.
pub fn title(run: &Run, subject: &str) -> String {
    let kind = match run.kind {
        RunKind::Browser => "browser test",
        kind => kind.into(),
    };
    format!("Run {}: {kind} of {subject}", run.id)
}

fn subject_of(run: &Run, targets: &[String]) -> String {
    let shown = match targets.split_at_checked(3) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(" "), rest.len()),
        _ if targets.is_empty() => "the system's resolvers".into(),
        _ => targets.join(" "),
    };
    let shown = super::grade::with_vantage(&shown, run.settings.vantage());
    if run.is_simulated() {
        shown + " (simulated)"
    } else {
        shown
    }
}
