//! How one of the 13 tests ended.

use std::time::Duration;

use serde::{Serialize, Serializer};

use super::rot::Rot;
use super::{Finding, Letter, Test};
use crate::dns::{self, Query, RecordType, ResponseCode};

/// One test's letter, with the query and the reason that led to it.
#[derive(Clone, Debug)]
pub struct TestResult {
    pub(crate) test: Test,
    pub(crate) letter: Letter,
    pub(crate) finding: Finding,
    /// The last query that the test sent.
    pub(crate) query: Option<Query>,
    pub(crate) reply: Option<ReplyFacts>,
    /// The rotted names that the test passed over before that query.
    pub(crate) rotted: Vec<(Query, Rot)>,
    pub(crate) elapsed: Duration,
}

/// What is kept of the reply that decided a test.
#[derive(Clone, Copy, Debug)]
pub struct ReplyFacts {
    pub size: usize,
    pub authentic_data: bool,
    pub over_tcp: bool,
}

impl TestResult {
    /// Which test this is.
    pub fn test(&self) -> Test {
        self.test
    }

    /// How the test ended.
    pub fn letter(&self) -> Letter {
        self.letter
    }

    /// The reason for the letter, in a few words.
    pub fn finding(&self) -> String {
        self.finding.to_string()
    }

    /// The name and type that the test last asked for, as in `org SOA`.
    pub fn question(&self) -> Option<String> {
        self.query.as_ref().map(Query::to_string)
    }

    /// How long the test took, with all its tries.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    pub(crate) fn skipped(test: Test, finding: Finding) -> Self {
        Self {
            test,
            letter: Letter::Skipped,
            finding,
            query: None,
            reply: None,
            rotted: Vec::new(),
            elapsed: Duration::ZERO,
        }
    }

    pub(crate) fn is_authentic(&self) -> bool {
        self.reply.is_some_and(|reply| reply.authentic_data)
    }

    /// Whether the reply looks like a filter's: it is empty, or has an error that the domain would
    /// not have caused.
    pub(crate) fn is_blank(&self) -> bool {
        match self.finding {
            Finding::Missing(missing) => {
                missing == RecordType::SOA
                    || self.query.as_ref().map(|query| query.record_type) == Some(missing)
            }
            Finding::Error(rcode) => matches!(
                rcode,
                ResponseCode::Refused | ResponseCode::NXDomain | ResponseCode::NotImp
            ),
            _ => false,
        }
    }
}

impl Serialize for TestResult {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields {
            test: String,
            title: &'static str,
            letter: char,
            name: Option<String>,
            r#type: Option<String>,
            finding: String,
            size: Option<usize>,
            transport: Option<&'static str>,
            ms: Option<f64>,
            rotted: Vec<RottedName>,
        }
        #[derive(Serialize)]
        struct RottedName {
            name: String,
            reason: String,
        }
        let query = self.query.as_ref();
        let rotted = self.rotted.iter().map(|(query, rot)| RottedName {
            name: dns::show_name(&query.name),
            reason: rot.to_string(),
        });
        let fields = Fields {
            test: self.test.to_string(),
            title: self.test.title(),
            letter: self.letter.as_char(),
            name: query.map(|query| dns::show_name(&query.name)),
            r#type: query.map(|query| dns::show_type(query.record_type)),
            finding: self.finding(),
            size: self.reply.map(|reply| reply.size),
            transport: self
                .reply
                .map(|reply| if reply.over_tcp { "tcp" } else { "udp" }),
            ms: query.map(|_| self.elapsed.as_micros() as f64 / 1000.0),
            rotted: rotted.collect(),
        };
        fields.serialize(serializer)
    }
}
