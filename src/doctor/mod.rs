//! Is everything ready for a survey? Each check says what it found, and how to mend it.

mod before_survey;
mod machine;
mod zone;

pub use before_survey::check_before_survey;
pub use machine::check_machine;
pub use zone::ZoneDoctor;

/// How one check ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum Status {
    Ok,
    /// Nothing could be learned.
    Unknown,
    /// A survey works, but could work better.
    Warning,
    /// A survey would give wrong results.
    Failed,
}

/// One line of the doctor's output.
#[derive(Clone, Debug)]
pub struct Check {
    pub name: &'static str,
    pub status: Status,
    pub finding: String,
    pub remedy: Option<String>,
}

impl Check {
    fn ok(name: &'static str, finding: impl Into<String>) -> Self {
        Self {
            name,
            status: Status::Ok,
            finding: finding.into(),
            remedy: None,
        }
    }

    fn unknown(name: &'static str, finding: impl Into<String>) -> Self {
        Self {
            status: Status::Unknown,
            ..Self::ok(name, finding)
        }
    }

    fn warning(name: &'static str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            status: Status::Warning,
            remedy: Some(remedy.into()),
            ..Self::ok(name, finding)
        }
    }

    fn failed(name: &'static str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            status: Status::Failed,
            ..Self::warning(name, finding, remedy)
        }
    }

    /// Whether there is something to mend.
    pub fn is_problem(&self) -> bool {
        matches!(self.status, Status::Warning | Status::Failed)
    }

    /// The finding and its remedy, on one line.
    pub fn summary(&self) -> String {
        format!("{}. {}", self.finding, self.remedy.as_deref().unwrap_or(""))
    }
}
