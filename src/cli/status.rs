//! The exit statuses.

/// How a command that did not fail ended. The numbers are exit statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Done = 0,
    /// A `--require`, an audit or a `doctor` check was not met.
    Unmet = 1,
    /// It could not do all of its work, and has said why.
    Failed = 2,
    /// Only with `--format nagios`, where the others mean OK, warning and critical.
    Unknown = 3,
}
