use std::net::SocketAddr;

use anstyle::AnsiColor;
use anyhow::Result;

use super::flags::{DatabaseFlag, FormatFlag};
use super::status::Status;
use crate::dns::{Name, parse_name};
use crate::doctor::{self, ZoneDoctor, check_machine};
use crate::input::targets::Bogons;
use crate::input::{AddressSet, parse_socket_address};
use crate::output::{self, Format, Rows, columns};
use crate::store::Location;
use crate::text::{printable, wrapped};

/// Check that everything is ready for a survey, and say how to mend what is not
#[derive(clap::Args)]
#[command(after_help = "Example:\n  resurvey doctor --zone survey.example.net")]
pub struct Doctor {
    /// The probe zone
    #[arg(long, value_parser = parse_name)]
    zone: Name,
    #[command(flatten)]
    zone_location: ZoneLocationFlags,
    /// The port that the survey will send its probes from
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    source_port: Option<u16>,
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    output: FormatFlag,
}

/// How to find the probe zone.
#[derive(clap::Args)]
pub struct ZoneLocationFlags {
    /// The zone's server; may be repeated [default: as delegated, or as logged in the database]
    #[arg(long = "server", value_name = "IP[:PORT]", value_parser = parse_socket_address)]
    pub servers: Vec<SocketAddr>,
    /// The resolver that looks the delegation up [default: this system's]
    #[arg(long, value_name = "IP[:PORT]", value_parser = parse_socket_address)]
    pub resolver: Option<SocketAddr>,
}

impl Doctor {
    pub async fn run(self) -> Result<Status> {
        let location = self.database.location()?;
        let mut database = match &location {
            Location::Sqlite(path) if !path.exists() => None,
            _ => Some(self.database.create().await?),
        };
        let ZoneLocationFlags { servers, resolver } = &self.zone_location;
        let zone_doctor =
            ZoneDoctor::find(self.zone, *resolver, servers, &[], database.as_mut()).await?;
        let mut checks = zone_doctor.all_checks().await?;
        // Without a sign of the zone, it cannot be called ready.
        let is_ready = zone_doctor.knows_servers();
        checks.extend(check_machine(
            &location,
            AddressSet::all()
                .without(&Bogons::Current.addresses())
                .len(),
            self.source_port,
        ));

        let mut out = output::stdout();
        if self.output.format == Format::Text {
            for check in &checks {
                let style = match check.status {
                    doctor::Status::Ok => AnsiColor::Green,
                    doctor::Status::Unknown | doctor::Status::Warning => AnsiColor::Yellow,
                    doctor::Status::Failed => AnsiColor::Red,
                }
                .on_default();
                writeln!(
                    out,
                    "{style}{:8}{style:#} {}: {}",
                    check.status,
                    check.name,
                    printable(&check.finding)
                )?;
                if let Some(remedy) = &check.remedy {
                    writeln!(out, "{}", wrapped(remedy, 9))?;
                }
            }
            out.flush()?;
        } else {
            let columns = columns! { check: doctor::Check;
                "check" => check.name,
                "status" => check.status.to_string(),
                finding, remedy,
            };
            Rows::new(&mut out, self.output.format, columns)?.write_all(checks.iter().cloned())?;
        }
        Ok(
            if is_ready
                && checks
                    .iter()
                    .all(|check| check.status != doctor::Status::Failed)
            {
                Status::Done
            } else {
                Status::Unmet
            },
        )
    }
}
