//! What `grade --dry-run` and `watch --dry-run` print.

use anyhow::Result;
use tracing::info;

use crate::analysis::run_reader::ReportInputs;
use crate::input::list::{Account, Entries, Entry};
use crate::output::{self, Format, Rows, columns};
use crate::text::grouped;

/// Text shows this many resolvers.
const FIRST_ROWS: usize = 20;

/// An entry with the weight, the AS and the country that the user's other files give it.
fn completed(entry: Entry, inputs: &ReportInputs) -> Entry {
    let holders = inputs.holders.as_ref().zip(entry.resolver.ip());
    let holder = holders.and_then(|(table, address)| table.holder(address));
    let holder = holder.cloned().unwrap_or_default();
    Entry {
        weight: inputs.weight(&entry.resolver, None, entry.weight),
        asn: holder.asn.or(entry.asn),
        country: holder.country.or(entry.country),
        ..entry
    }
}

/// JSON and CSV have every resolver.
pub fn write(
    format: Format,
    account: Option<&Account>,
    entries: &Entries,
    inputs: &ReportInputs,
) -> Result<()> {
    let shown = if format == Format::Text {
        FIRST_ROWS
    } else {
        entries.len()
    };
    account
        .into_iter()
        .try_for_each(|account| write_account(format, account))?;
    let mut out = output::stdout();
    let rows = entries.iter().map(|entry| completed(entry, inputs));
    let columns = columns! { entry: Entry;
        "resolver" => entry.resolver.to_string(),
        isp, network, weight, asn, country,
    };
    Rows::new(&mut out, format, columns)?.write_all(rows.take(shown))?;
    if let Some(more @ 1..) = entries.len().checked_sub(shown) {
        writeln!(
            out,
            "and {} more; --format csv shows all",
            grouped(more as u64)
        )?;
    }
    Ok(out.flush()?)
}

/// Beside JSON or CSV it goes to standard error.
pub fn write_account(format: Format, account: &Account) -> Result<()> {
    if format != Format::Text {
        account.to_string().lines().for_each(|line| info!("{line}"));
        return Ok(());
    }
    let mut out = output::stdout();
    writeln!(out, "{account}\n")?;
    Ok(out.flush()?)
}
