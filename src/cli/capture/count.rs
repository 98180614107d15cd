use anyhow::Result;
use tracing::error;

use crate::capture::{Input, Totals};
use crate::cli::flags::FormatFlag;
use crate::cli::status::Status;
use crate::output::{self, Rows, columns};

struct CountRow {
    file: String,
    totals: Totals,
}

/// Count the queries and responses in each capture
#[derive(clap::Args)]
#[command(after_help = "Examples:
  resurvey capture count monday.pcap.gz tuesday.pcapng
  tcpdump -U -w - 'port 53' | resurvey capture count    # Ctrl-C gives the totals")]
pub struct Count {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    output: FormatFlag,
}

impl Count {
    pub fn run(self) -> Result<Status> {
        let mut results = Vec::new();
        let mut status = Status::Done;
        for (path, input) in self.input.each_file() {
            match input.transactions(|_| Ok(())) {
                Ok(totals) => results.push(CountRow {
                    file: path.to_string_lossy().into(),
                    totals,
                }),
                Err(error) => {
                    error!("{error:#}");
                    status = Status::Failed;
                }
            }
        }
        if !results.is_empty() {
            let totals = columns! { totals: Totals;
                queries, responses, malformed, unanswered, unasked, damaged, cut, incomplete, unopened,
            };
            let columns =
                columns! { row: CountRow; file, ..totals.of(|row: &CountRow| &row.totals), };
            Rows::new(&mut output::stdout(), self.output.format, columns)?.write_all(results)?;
        }
        Ok(status)
    }
}
