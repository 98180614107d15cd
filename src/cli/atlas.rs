use std::io::Write;

use anyhow::{Context, Result};
use tracing::info;

use super::grading::NamesFlags;
use super::status::Status;
use crate::input::list::parse_country;
use crate::output;
use crate::text::grouped;
use crate::vantage::atlas::{self, Probes};

const API: &str = "https://atlas.ripe.net/api/v2/measurements/";

/// Measure through the probes of RIPE Atlas
#[derive(clap::Subcommand)]
pub enum Atlas {
    Plan(Plan),
}

/// Print the request that makes Atlas's probes test their own resolvers
#[derive(clap::Args)]
#[command(after_help = "Example:
  resurvey atlas plan --zone survey.example.net --country DE --probes 200 > plan.json")]
pub struct Plan {
    #[command(flatten)]
    names: NamesFlags,
    /// Take probes in this country [default: anywhere]
    #[arg(long, value_name = "CC", value_parser = parse_country, conflicts_with = "asn")]
    country: Option<String>,
    /// Take probes in this AS
    #[arg(long, value_name = "N", value_parser = parse_asn)]
    asn: Option<u32>,
    /// How many probes to ask for, up to 1,000
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..))]
    probes: u32,
}

impl Atlas {
    pub fn run(self) -> Result<Status> {
        let Self::Plan(flags) = self;
        let place = (flags.country.map(Probes::Country))
            .or(flags.asn.map(Probes::Asn))
            .unwrap_or(Probes::Area("WW"));
        let plan = atlas::Plan::new(flags.names.read()?, place, flags.probes)?;
        let mut out = output::stdout();
        output::write_json(&mut out, &plan)?;
        out.flush()?;

        let names = match (flags.names.zone_text(), flags.names.names) {
            (Some(zone), _) => format!(" --zone {zone}"),
            (None, Some(names)) => format!(" --names {names}"),
            (None, None) => String::new(),
        };
        info!(
            "This is {} measurements on {} probes, and costs about {} credits. Save it as plan.json, and submit it with your API key:",
            plan.definitions.len(),
            flags.probes,
            grouped(plan.credits())
        );
        info!(
            "  curl -H \"Authorization: Key $ATLAS_KEY\" -H 'Content-Type: application/json' -d @plan.json {API} > ids.json"
        );
        info!("After a quarter of an hour, fetch the results and import them together:");
        info!(
            "  for id in $(jq '.measurements[]' ids.json); do curl -o atlas-$id.json {API}$id/results/; done"
        );
        info!("  resurvey import atlas-*.json{names} --asn TABLE");
        Ok(Status::Done)
    }
}

fn parse_asn(text: &str) -> Result<u32> {
    let number = text
        .to_ascii_uppercase()
        .trim_start_matches("AS")
        .parse()
        .ok();
    number
        .filter(|&asn| asn > 0)
        .context("an AS is a number, such as 64496")
}
