//! An audit as the JUnit XML that CI services show.

use askama::Template;

use super::observation::State;
use super::results::{Audit, Audited, ClauseResult};
use crate::clock;
use crate::text::printable;

#[derive(Template)]
#[template(path = "junit.xml")]
struct Report {
    name: String,
    time: String,
    suites: Vec<Suite>,
}

struct Suite {
    name: String,
    cases: Vec<Case>,
    notes: String,
}

struct Case {
    name: String,
    /// The element that says why the case did not pass.
    element: Option<&'static str>,
    message: String,
    detail: String,
}

impl Suite {
    fn count(&self, element: &str) -> usize {
        self.cases
            .iter()
            .filter(|case| case.element == Some(element))
            .count()
    }
}

/// A clause without a result is an error if it fails the audit, and is skipped otherwise.
pub fn render(audit: &Audit) -> askama::Result<String> {
    let suite = |audited: &Audited| {
        let mut cases = Vec::from_iter(audited.clauses.iter().map(case));
        cases.extend(
            audited
                .is_untested()
                .then(|| error("tested", "No clause was tested.")),
        );
        Suite {
            name: in_xml(&audited.title()),
            cases,
            notes: in_xml(&[audited.notes.clone(), audit.caveats()].concat().join(" ")),
        }
    };
    let unread = audit.unread.iter().map(|reason| Suite {
        name: "the list".into(),
        cases: vec![error("read", reason)],
        notes: String::new(),
    });
    Report {
        name: in_xml(&audit.standard.name),
        time: clock::format(audit.time),
        suites: audit.resolvers.iter().map(suite).chain(unread).collect(),
    }
    .render()
}

fn case(result: &ClauseResult) -> Case {
    let clause = result.clause;
    Case {
        name: clause.name.clone(),
        element: match (result.state, result.fails_audit()) {
            (State::Pass, _) => None,
            (State::Fail, true) => Some("failure"),
            (_, true) => Some("error"),
            (_, false) => Some("skipped"),
        },
        message: in_xml(&result.reason),
        detail: in_xml(
            format!(
                "{} ({}) {}",
                clause.wording,
                clause.source,
                result.remedy().unwrap_or_default()
            )
            .trim(),
        ),
    }
}

fn error(name: &str, message: &str) -> Case {
    Case {
        name: name.into(),
        element: Some("error"),
        message: in_xml(message),
        detail: String::new(),
    }
}

/// XML cannot hold these characters, even escaped.
fn in_xml(text: &str) -> String {
    printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}
