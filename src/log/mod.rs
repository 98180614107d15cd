//! The log, on standard error. docs/logs.md says what each level holds.
//!
//! Code logs with the macros of `tracing`. A message at `info` or above is a sentence for the user.
//! One below that is a short phrase, with its details in fields.

mod line;
pub mod waiting;

use std::fmt::Display;
use std::io::Write;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use indicatif::{MultiProgress, ProgressDrawTarget};
use tracing::{Event, Level, Subscriber, debug};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use self::line::Line;

/// Progress bars go here, so that they can be taken off the screen while a line is written.
pub static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

static SHOWS_TIMES: AtomicBool = AtomicBool::new(false);

/// The form of the log's lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Starts the log, with the events of `level` and above.
pub fn start(level: Level, format: LogFormat) {
    if level > Level::INFO {
        show_times();
    }
    if level < Level::INFO || format == LogFormat::Json {
        BARS.set_draw_target(ProgressDrawTarget::hidden());
    }
    // Only our own events, because those of the database drivers may hold what is stored, or a
    // password.
    let filter = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    let subscriber = tracing_subscriber::registry()
        .with(filter)
        .with(StandardError(format));
    tracing::subscriber::set_global_default(subscriber).or_log("the log was already started");
}

/// From now on, each line of text starts with its time and level. Work that may last long calls
/// this first.
pub fn show_times() {
    SHOWS_TIMES.store(true, Relaxed);
}

/// Writes a line to standard error, whatever the log's level and format.
pub fn write_line(line: &str) {
    // One write keeps lines whole. If standard error is closed, there is nowhere to say so.
    let _ = BARS.suspend(|| std::io::stderr().write_all(format!("{line}\n").as_bytes()));
}

struct StandardError(LogFormat);

impl<S: Subscriber> Layer<S> for StandardError {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let line = Line::of(event, jiff::Timestamp::now());
        write_line(&match self.0 {
            LogFormat::Text => line.to_text(SHOWS_TIMES.load(Relaxed)),
            LogFormat::Json => line.to_json(),
        });
    }
}

/// For an error that the program can do without.
pub trait OrLog<T> {
    /// Like `Result::ok`, but `-v` shows the error after `what`.
    fn or_log(self, what: &str) -> Option<T>;
}

impl<T, E: Display> OrLog<T> for Result<T, E> {
    fn or_log(self, what: &str) -> Option<T> {
        self.inspect_err(|error| debug!(error = format!("{error:#}"), "{what}"))
            .ok()
    }
}
