//! What `--dry-run` prints.

use std::time::Duration;

use anyhow::Result;
use indicatif::DecimalBytes;

use crate::dns;
use crate::dns::probe::Probes;
use crate::input::AddressSet;
use crate::output::{self, Columns, Format, Rows, columns};
use crate::scan::Plan;
use crate::store::{Packer, ShardSettings};
use crate::survey::safety;
use crate::text::{self, counted, grouped};

/// An Ethernet frame's headers, checksum, preamble and gap, with the IP and UDP headers.
const WIRE_OVERHEAD: usize = 38 + 28;

/// What `--dry-run` expects of a survey.
struct Forecast {
    targets: u64,
    excluded: u64,
    addresses: u64,
    probes: u64,
    seconds: f64,
    bits_per_second: u64,
    evidence_bytes_per_grade: Option<u64>,
}

impl Forecast {
    fn columns() -> Columns<Self> {
        columns! { row: Self;
            targets, excluded, addresses, probes, seconds, bits_per_second, evidence_bytes_per_grade,
        }
    }
}

/// What one probe takes on Ethernet.
pub fn probe_bits(plan: &Plan) -> Result<u64> {
    let probes = Probes::new(&dns::parse_name(&plan.zone)?)?;
    Ok(8 * (probes.template().len() + WIRE_OVERHEAD) as u64)
}

pub fn write(
    format: Format,
    plan: &Plan,
    addresses: &AddressSet,
    settings: &ShardSettings,
    count: u64,
) -> Result<()> {
    let probes = count * u64::from(plan.tries);
    let seconds =
        probes as f64 / settings.rate as f64 + settings.wait_seconds * f64::from(plan.tries);
    let bits_per_second = settings.rate * probe_bits(plan)?;
    let left_out = addresses.within(&settings.excluded).len();
    let evidence_bytes_per_grade = plan
        .evidence
        .then(|| Packer::TYPICAL_BYTES[usize::from(plan.extended.is_some())]);
    let mut out = output::stdout();
    if format == Format::Text {
        writeln!(
            out,
            "Targets    {}, less {} excluded or this host's own",
            counted(addresses.len(), "address", "addresses"),
            grouped(left_out)
        )?;
        writeln!(out, "To probe   {}", counted(count, "address", "addresses"))?;
        let duration = text::duration(Duration::from_secs_f64(seconds.ceil()));
        writeln!(
            out,
            "Duration   {duration} for {} at {} a second, with grading and the second look on top",
            counted(probes, "probe", "probes"),
            grouped(settings.rate)
        )?;
        writeln!(
            out,
            "Bandwidth  {:.2} Mbit/s on Ethernet",
            bits_per_second as f64 / 1e6
        )?;
        if let Some(each) = evidence_bytes_per_grade {
            let [one, some, all] =
                [1, count.div_ceil(100), count].map(|grades| DecimalBytes(grades * each));
            writeln!(
                out,
                "Evidence   about {one} on disk for each grade: {some} if 1% are resolvers, and {all} if all are"
            )?;
        }
        if safety::needs_contact(addresses) {
            writeln!(
                out,
                "Needs      a zone made with `zone init --contact`, which a dry run does not check"
            )?;
        }
        out.flush()?;
    } else {
        let forecast = Forecast {
            targets: addresses.len(),
            excluded: left_out,
            addresses: count,
            probes,
            seconds,
            bits_per_second,
            evidence_bytes_per_grade,
        };
        Rows::new(&mut out, format, Forecast::columns())?.write_all([forecast])?;
    }
    Ok(())
}
