//! The command line: one file per command, with its flags, wiring and printing.

mod atlas;
#[cfg(target_os = "linux")]
mod audit;
#[cfg(feature = "capture")]
mod capture;
#[cfg(target_os = "linux")]
mod demo;
mod destination;
mod diff;
#[cfg(target_os = "linux")]
mod doctor;
mod dry_run;
mod evidence;
mod explain;
mod export;
mod flags;
mod grade;
mod grade_writer;
mod grading;
mod help;
mod import;
mod log_flags;
mod manual;
mod page;
mod period;
mod prune;
mod report;
mod resolvers;
mod runs;
#[cfg(target_os = "linux")]
mod serve;
mod status;
#[cfg(target_os = "linux")]
mod survey;
mod trend;
mod watch;
mod zone;

use std::io::ErrorKind;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use tracing::{debug, error};

use self::log_flags::LogFlags;
use self::log_flags::has_flag;
use self::status::Status;
use crate::log::OrLog;
use crate::output;
use crate::report::nagios;

/// Grades DNS resolvers' DNSSEC support, surveys IPv4 for open resolvers, and analyses captures
#[derive(Parser)]
#[command(
    name = "resurvey",
    version,
    max_term_width = 100,
    after_help = "Examples:\n  resurvey demo\n  resurvey grade 192.0.2.1"
)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    log: LogFlags,
}

#[derive(Subcommand)]
enum Command {
    #[cfg(target_os = "linux")]
    Demo(demo::Demo),
    Grade(grade::Grade),
    #[cfg(target_os = "linux")]
    Audit(Box<audit::Audit>),
    Explain(explain::Explain),
    #[command(subcommand)]
    Zone(zone::Zone),
    #[cfg(target_os = "linux")]
    Serve(serve::Serve),
    #[cfg(target_os = "linux")]
    Doctor(doctor::Doctor),
    #[cfg(target_os = "linux")]
    Survey(Box<survey::Survey>),
    Watch(watch::Watch),
    #[command(subcommand)]
    Atlas(atlas::Atlas),
    Import(import::Import),
    Runs(runs::Runs),
    Report(report::Report),
    Export(export::Export),
    Evidence(evidence::Evidence),
    Diff(diff::Diff),
    Trend(trend::Trend),
    Prune(prune::Prune),
    #[cfg(feature = "capture")]
    #[command(subcommand)]
    Capture(capture::Capture),
    Completions(manual::Completions),
    Man(manual::Man),
}

impl Command {
    async fn run(self) -> Result<Status> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Demo(command) => command.run().await,
            Self::Grade(command) => command.run().await,
            #[cfg(target_os = "linux")]
            Self::Audit(command) => command.run().await,
            Self::Explain(command) => command.run(),
            Self::Zone(command) => command.run(),
            #[cfg(target_os = "linux")]
            Self::Serve(command) => command.run().await,
            #[cfg(target_os = "linux")]
            Self::Doctor(command) => command.run().await,
            #[cfg(target_os = "linux")]
            Self::Survey(command) => command.run().await,
            Self::Watch(command) => command.run().await,
            Self::Atlas(command) => command.run(),
            Self::Import(command) => command.run().await,
            Self::Evidence(command) => command.run().await,
            Self::Diff(command) => command.run().await,
            Self::Trend(command) => command.run().await,
            Self::Prune(command) => command.run().await,
            Self::Runs(command) => command.run().await,
            Self::Report(command) => command.run().await,
            Self::Export(command) => command.run().await,
            #[cfg(feature = "capture")]
            Self::Capture(command) => command.run().await,
            Self::Completions(completions) => completions.run(command()),
            Self::Man(man) => man.run(command()),
        }
    }
}

fn command() -> clap::Command {
    help::arrange(CommandLine::command())
}

/// The whole program. It is public for `main` alone.
pub fn run_command_line() -> ExitCode {
    let outcome = match command()
        .try_get_matches()
        .and_then(|found| Ok((CommandLine::from_arg_matches(&found)?, found)))
    {
        Ok((line, found)) => {
            line.log.start_log();
            destination::check_all(&found).and_then(|()| run(line.command))
        }
        Err(error) => {
            LogFlags::guess().start_log();
            Err(usage_error(error))
        }
    };
    let status = match outcome {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => {
            debug!("standard output was closed");
            Status::Done
        }
        Err(error) if has_flag("--format", "nagios") => {
            let mut out = output::stdout();
            let written = writeln!(out, "{}", nagios::failure(&error)).and_then(|()| out.flush());
            written.or_log("cannot write the result");
            Status::Unknown
        }
        Err(error) => {
            error!("{error:#}");
            Status::Failed
        }
    };
    ExitCode::from(status as u8)
}

fn run(command: Command) -> Result<Status> {
    let runtime = tokio::runtime::Runtime::new()?;
    // A file that reaches its size limit should be an error to report, like a full disk, and not a
    // signal that kills.
    #[cfg(unix)]
    let _file_size_signal = runtime.block_on(async {
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::from_raw(libc::SIGXFSZ))
    })?;
    let status = runtime.block_on(command.run());
    runtime.shutdown_background();
    status
}

/// Help is printed as it is. A mistake becomes one line.
fn usage_error(error: clap::Error) -> anyhow::Error {
    use clap::error::ErrorKind::{
        DisplayHelp, DisplayHelpOnMissingArgumentOrSubcommand, DisplayVersion,
    };
    if matches!(
        error.kind(),
        DisplayHelp | DisplayHelpOnMissingArgumentOrSubcommand | DisplayVersion
    ) {
        error.exit();
    }
    let text = error.to_string();
    let lines = text
        .lines()
        .map(str::trim)
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let line = lines
        .filter(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
        .replace(" tip:", "; tip:");
    // A database URL in the wrong place must not show its password.
    let words = line.trim_start_matches("error: ").split(' ').map(|word| {
        if word.contains("://") && word.contains(['@', '=']) {
            "'<URL>'"
        } else {
            word
        }
    });
    anyhow::anyhow!(crate::text::without_password(
        &words.collect::<Vec<_>>().join(" ")
    ))
}

/// Whether whoever read our output has gone. The database's and the network's errors come wrapped.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .next()
        .and_then(|cause| cause.downcast_ref::<std::io::Error>())
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_commands_help_has_examples_that_parse() {
        fn check(command: &clap::Command, path: &str) {
            if !command.has_subcommands() {
                let help = command
                    .get_after_help()
                    .map(ToString::to_string)
                    .unwrap_or_default();
                let examples: Vec<&str> = help
                    .lines()
                    .filter_map(|line| line.find(path).map(|start| &line[start..]))
                    .collect();
                assert!(!examples.is_empty(), "{path} has no example");
                for example in examples {
                    let quoted_as_one = example
                        .split('\'')
                        .enumerate()
                        .map(|(index, part)| if index % 2 == 1 { "x" } else { part })
                        .collect::<String>();
                    let words = quoted_as_one
                        .split_whitespace()
                        .take_while(|word| !["|", ">", "<", "#"].contains(word));
                    assert!(CommandLine::try_parse_from(words).is_ok(), "{example}");
                }
            }
            command
                .get_subcommands()
                .for_each(|child| check(child, &format!("{path} {}", child.get_name())));
        }
        CommandLine::command().debug_assert();
        check(&CommandLine::command(), "resurvey");
    }
}
