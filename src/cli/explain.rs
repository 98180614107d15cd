use std::path::Path;

use anyhow::Result;
use tracing::error;

use super::flags::FormatFlag;
use super::status::Status;
use crate::grade::Ddd;
use crate::input::text;
use crate::output::grades::{ddd_columns, descriptor_parts};
use crate::output::{self, Columns, Format, Rows};
use crate::report::grade::write_explanation;

/// Say what DDD strings mean
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  resurvey explain PPPPPPAAAAAFP\n  resurvey explain --format csv < strings.txt"
)]
pub struct Explain {
    /// Strings of 13 letters [default: one per line of standard input]
    #[arg(value_name = "DDD")]
    strings: Vec<String>,
    #[command(flatten)]
    output: FormatFlag,
}

impl Explain {
    pub fn run(self) -> Result<Status> {
        let mut status = Status::Done;
        let mut ddds = self
            .strings
            .iter()
            .map(|string| string.parse())
            .collect::<Result<Vec<Ddd>, _>>()?;
        if ddds.is_empty() {
            for (number, line) in text::content_lines(&text::read(Path::new("-"))?) {
                match line.parse() {
                    Ok(ddd) => ddds.push(ddd),
                    Err(error) => {
                        error!("line {number}: {error}");
                        status = Status::Failed;
                    }
                }
            }
        }
        let mut out = output::stdout();
        if let (Format::Text, 1, &[ddd]) = (self.output.format, self.strings.len(), &ddds[..]) {
            write_explanation(&mut out, ddd)?;
            out.flush()?;
        } else {
            let columns = Columns::from_iter([ddd_columns(), descriptor_parts(|&ddd| Some(ddd))]);
            Rows::new(&mut out, self.output.format, columns)?.write_all(ddds)?;
        }
        Ok(status)
    }
}
