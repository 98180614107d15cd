//! Shell completions and man pages, made from the flags so that they cannot go stale.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::destination::parse_directory;
use super::status::Status;
use crate::{files, output};

const EXIT_STATUS: &str = r#".SH "EXIT STATUS"
0 when done, 1 when a \fB\-\-require\fR or a check of \fBdoctor\fR was not met, and 2 when the
command could not do its work.
\fBgrade \-\-format nagios\fR ends as Nagios plug-ins do.
"#;

/// Print a script of shell completions
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  resurvey completions bash > ~/.local/share/bash-completion/completions/resurvey"
)]
pub struct Completions {
    /// The shell to complete in
    shell: clap_complete::Shell,
}

/// Write a man page for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  resurvey man ~/.local/share/man/man1")]
pub struct Man {
    /// Where to write them
    #[arg(value_parser = parse_directory())]
    dir: PathBuf,
}

impl Completions {
    pub fn run(self, mut program: clap::Command) -> Result<Status> {
        // The generator panics if it cannot write, so it writes to memory.
        let mut script = Vec::new();
        let mut out = output::stdout();
        clap_complete::generate(self.shell, &mut program, "resurvey", &mut script);
        out.write_all(&script)?;
        out.flush()?;
        Ok(Status::Done)
    }
}

impl Man {
    pub fn run(self, program: clap::Command) -> Result<Status> {
        let mut program = program.disable_help_subcommand(true);
        program.build();
        std::fs::create_dir_all(&self.dir)
            .with_context(|| format!("cannot write to {}", self.dir.display()))?;
        write_pages(program, &self.dir)?;
        Ok(Status::Done)
    }
}

fn write_pages(mut command: clap::Command, dir: &Path) -> Result<()> {
    for child in command.get_subcommands() {
        write_pages(child.clone(), dir)?;
    }
    // The generator's own synopsis lists every flag without its value, and it does not describe
    // those that `-h` hides.
    let usage = command.render_usage().to_string().replace("Usage:", "");
    let command = command.mut_args(|flag| flag.hide_short_help(false));
    let page = clap_mangen::Man::new(command.override_usage(usage))
        .source(concat!("resurvey ", env!("CARGO_PKG_VERSION")));
    let mut text = Vec::new();
    page.render(&mut text)?;
    text.extend(EXIT_STATUS.as_bytes());
    files::replace(&dir.join(page.get_filename()), &text)
}
