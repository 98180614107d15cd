use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::Result;
use tracing::info;

use super::status::Status;
use crate::dns::{Name, parse_name};
use crate::input::parse_ip;
use crate::output;
use crate::zone::{Directory, Settings};

pub const DEFAULT_DIRECTORY: &str = "zone";

/// Set up the probe zone
#[derive(clap::Subcommand)]
pub enum Zone {
    /// Make the zone's keys, and the records for its parent
    ///
    /// Run it again to change the addresses or the contact. Keys are never overwritten.
    #[command(
        after_help = "Example:\n  resurvey zone init survey.example.net --address 192.0.2.53 --contact 'Opt out: dns@example.net'"
    )]
    Init {
        /// A name that you can have delegated to you
        #[arg(value_parser = parse_name)]
        zone: Name,
        /// Where resolvers reach the server; may be repeated
        #[arg(long = "address", value_name = "IP", required = true, value_parser = parse_ip)]
        addresses: Vec<IpAddr>,
        /// Who is scanning and how to opt out, published as a TXT record
        #[arg(long, value_name = "TEXT")]
        contact: Option<String>,
        /// The zone's directory
        #[arg(long, default_value = DEFAULT_DIRECTORY)]
        dir: PathBuf,
    },
}

impl Zone {
    pub fn run(self) -> Result<Status> {
        let Self::Init {
            zone,
            addresses,
            contact,
            dir,
        } = self;
        let existed = Directory::exists(&dir);
        let directory = Directory::init(&dir, Settings::new(&zone, addresses, contact))?;
        info!(
            "{} keys in the directory {}.",
            if existed { "Kept the" } else { "Made" },
            dir.display()
        );
        info!(
            "Publish these records, which are also in {}, in the parent zone:",
            dir.join(Directory::DELEGATION_FILE).display()
        );
        let mut out = output::stdout();
        out.write_all(directory.delegation()?.as_bytes())?;
        out.flush()?;
        info!("Then start `resurvey serve --dir {}`.", dir.display());
        Ok(Status::Done)
    }
}
