//! The files that flags name for writing, and the check that none of them is also an input.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::ArgMatches;

use crate::zone::Directory;
use crate::{files, output};

/// The flags that may name a file, and are not parsed as paths.
const PATHS_AS_TEXT: [&str; 5] = ["db", "server_db", "names", "registry", "standard"];
/// The one input that may be written over: ITHI summaries, by their sum.
const SUMMED_INTO: (&str, &str) = ("summary", "output");

/// A file to write, or standard output for `-`. A flag of this type is checked by [`check_all`].
#[derive(Clone)]
pub struct Destination(PathBuf);

impl From<std::ffi::OsString> for Destination {
    fn from(path: std::ffi::OsString) -> Self {
        Self(path.into())
    }
}

impl Destination {
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn is_stdout(&self) -> bool {
        ["-", "/dev/stdout", "/dev/fd/1"]
            .map(Path::new)
            .contains(&self.path())
    }

    pub fn replace(&self, contents: &str) -> Result<()> {
        self.replace_bytes(contents.as_bytes())
    }

    pub fn replace_bytes(&self, contents: &[u8]) -> Result<()> {
        self.write(contents, files::replace)
    }

    pub fn append(&self, lines: &[u8]) -> Result<()> {
        self.write(lines, files::append)
    }

    fn write(&self, bytes: &[u8], to_file: fn(&Path, &[u8]) -> Result<()>) -> Result<()> {
        if !self.is_stdout() {
            return to_file(&self.0, bytes);
        }
        let mut out = output::stdout();
        out.write_all(bytes)?;
        Ok(out.flush()?)
    }
}

/// Where a command's own results go. They give way to a file that is written to standard output.
pub fn stdout_beside<'a>(files: impl IntoIterator<Item = &'a Destination>) -> Box<dyn Write> {
    match files.into_iter().any(Destination::is_stdout) {
        true => Box::new(std::io::sink()),
        false => output::stdout(),
    }
}

/// For a flag that names a directory to write in.
pub fn parse_directory() -> impl clap::builder::TypedValueParser<Value = PathBuf> {
    use clap::builder::{PathBufValueParser, TypedValueParser};
    PathBufValueParser::new().try_map(|path| match path == Path::new("-") {
        true => Err("standard output cannot hold a directory"),
        false => Ok(path),
    })
}

/// Before any work, refuses a command line whose output would replace what must be kept.
pub fn check_all(mut matches: &ArgMatches) -> Result<()> {
    while let Some((_, inner)) = matches.subcommand() {
        matches = inner;
    }
    let flags = || matches.ids().map(clap::Id::as_str);
    let destination = |flag| matches.try_get_one::<Destination>(flag).ok().flatten();
    let outputs = Vec::from_iter(flags().filter_map(|flag| Some((flag, destination(flag)?))));
    for (place, &(flag, output)) in outputs.iter().enumerate() {
        for &(earlier, other) in &outputs[..place] {
            let is_same = output.0 == other.0 || files::is_same(&output.0, &other.0);
            ensure!(!is_same, "--{earlier} and --{flag} name the same file");
        }
        if output.is_stdout() {
            continue;
        }
        let others = flags().filter(|&other| (other, flag) != SUMMED_INTO);
        let mut inputs = others.flat_map(|other| paths_in(matches, other));
        ensure!(
            !inputs.any(|input| files::is_same(&input, &output.0)),
            "{} is an input, and would be lost; name another file to write",
            output.0.display()
        );
        files::check_expendable(&output.0)?;
        ensure!(
            !Directory::has_file(&files::behind_links(&output.0)),
            "{} is a part of a zone, and would be lost; name another file to write",
            output.0.display()
        );
    }
    Ok(())
}

/// The files that a flag names for reading.
fn paths_in(matches: &ArgMatches, flag: &str) -> Vec<PathBuf> {
    let paths = matches.try_get_many::<PathBuf>(flag).into_iter().flatten();
    let texts = matches.try_get_many::<String>(flag).into_iter().flatten();
    let texts = texts.flatten().filter(|_| PATHS_AS_TEXT.contains(&flag));
    // A registry is given as TABLE:FILE.
    let texts = texts.flat_map(|text| [&**text, text.split_once(':').map_or("", |(_, file)| file)]);
    let all = paths.flatten().cloned().chain(texts.map(PathBuf::from));
    all.map(|path| match path == Path::new("-") {
        true => "/dev/stdin".into(),
        false => path,
    })
    .collect()
}
