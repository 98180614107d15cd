//! The flags that every command takes for its log.

use clap::ArgAction::Count;
use tracing::Level;

use crate::log::{self, LogFormat};

/// Whether the command line has a flag with a value, even if it cannot be parsed.
pub fn has_flag(flag: &str, value: &str) -> bool {
    let words = Vec::from_iter(std::env::args_os());
    let joined = format!("{flag}={value}");
    (words.windows(2)).any(|pair| pair == [flag, value] || pair[1] == *joined)
}

const HEADING: &str = "Logging";

// What is logged, and in which form. A doc comment here would become the program's description.
#[derive(clap::Args, Default)]
pub struct LogFlags {
    /// Log only warnings and errors; twice, only errors
    #[arg(short, long, global = true, action = Count, help_heading = HEADING, hide_short_help = true)]
    quiet: u8,
    /// Also log checkpoints, retries and pauses; twice, each query and reply
    #[arg(short, long, global = true, action = Count, conflicts_with = "quiet", help_heading = HEADING, hide_short_help = true)]
    verbose: u8,
    /// How to write the log, on standard error
    #[arg(long, global = true, value_name = "FORMAT", value_enum, default_value_t, help_heading = HEADING, hide_short_help = true)]
    log_format: LogFormat,
}

impl LogFlags {
    pub fn start_log(&self) {
        let level = match (self.verbose, self.quiet) {
            (2.., _) => Level::TRACE,
            (1, _) => Level::DEBUG,
            (0, 0) => Level::INFO,
            (0, 1) => Level::WARN,
            (0, 2..) => Level::ERROR,
        };
        log::start(level, self.log_format);
    }

    /// For a command line that cannot be parsed, whose error still belongs in the format that it
    /// asks for.
    pub fn guess() -> Self {
        Self {
            log_format: if has_flag("--log-format", "json") {
                LogFormat::Json
            } else {
                LogFormat::Text
            },
            ..Self::default()
        }
    }
}
