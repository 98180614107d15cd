//! The rules of safe scanning: what is left out, and what a large scan must have first.

use std::net::Ipv4Addr;

use anyhow::{Result, ensure};
use tracing::warn;

use crate::dns;
use crate::input::AddressSet;
use crate::input::targets::Bogons;
use crate::scan::Plan;
use crate::store::{Database, Location};
use crate::text::counted;

/// The targets without reserved address space (RFC 6890, section 2.2.2), unless the plan allows
/// that space.
pub fn without_bogons(named: &AddressSet, plan: &Plan) -> Result<AddressSet> {
    ensure!(!named.is_empty(), "the targets name no IPv4 address");
    let addresses = if plan.allow_reserved {
        named.clone()
    } else {
        named.without(&plan.bogons.addresses())
    };
    ensure!(
        !addresses.is_empty(),
        "every target is in reserved space; --allow-reserved probes it all the same"
    );
    if addresses != *named && *named != AddressSet::all() {
        let reserved = counted(
            named.len() - addresses.len(),
            "reserved address",
            "reserved addresses",
        );
        warn!("Leaving out {reserved}; --allow-reserved would probe them.");
    }
    if let count @ 1.. = addresses.within(&Bogons::Current.addresses()).len()
        && !plan.allow_reserved
    {
        warn!(
            "--bogons csric-2013 admits {} today, such as those of 100.64.0.0/10. --exclude leaves them out.",
            counted(
                count,
                "address that is reserved",
                "addresses that are reserved"
            )
        );
    }
    Ok(addresses)
}

/// Fails unless each address of `--control` may be probed.
pub fn check_controls(controls: &[Ipv4Addr], excluded: &AddressSet, plan: &Plan) -> Result<()> {
    for &address in controls {
        ensure!(
            !excluded.contains(address),
            "the control {address} is excluded, or is this host's own address"
        );
        ensure!(
            plan.allow_reserved || !plan.bogons.addresses().contains(address),
            "the control {address} is in reserved space, so it would not show that the Internet can be reached"
        );
    }
    Ok(())
}

/// Fails if the exclusions leave nothing to probe.
pub fn check_exclusions(addresses: &AddressSet, excluded: &AddressSet) -> Result<()> {
    ensure!(
        !addresses.without(excluded).is_empty(),
        "every target is excluded, or is this host's own address"
    );
    Ok(())
}

/// Whether the user must confirm these targets, because they are more than a /8.
pub fn needs_confirmation(named: &AddressSet) -> bool {
    named.len() > 1 << 24
}

/// Whether the zone must say who is scanning. More than a /1 counts as scanning everything.
pub fn needs_contact(addresses: &AddressSet) -> bool {
    addresses.len() > 1 << 31
}

/// Whether a scan is large and fast enough to fill a table of connections or overrun a buffer.
pub fn may_strain_host(addresses: &AddressSet, rate: u64) -> bool {
    addresses.len() > 10_000 && rate > 1000
}

/// Fails if the server's log cannot be read. Without the log, a pass over lost answers would find
/// nothing to do.
pub async fn check_server_log(log: &Location, plan: &Plan) -> Result<()> {
    let mut database = Database::open(log).await?;
    let servers = database.servers(&dns::parse_name(&plan.zone)?).await?;
    database.close().await;
    ensure!(
        !servers.is_empty(),
        "--retry-lost needs the server's log, which is not in {log}: give --server-db"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::plan;

    fn set(text: &str) -> AddressSet {
        text.parse().unwrap()
    }

    #[test]
    fn reserved_space_is_probed_only_when_it_is_allowed() {
        let named = set("126.255.255.255-127.0.0.1");
        assert_eq!(
            without_bogons(&named, &plan()).unwrap(),
            set("126.255.255.255")
        );
        assert_eq!(
            without_bogons(
                &named,
                &Plan {
                    allow_reserved: true,
                    ..plan()
                }
            )
            .unwrap(),
            named
        );
        assert!(without_bogons(&set("10.0.0.0/8"), &plan()).is_err());
    }

    #[test]
    fn a_large_scan_needs_a_confirmation_and_a_very_large_one_a_contact() {
        let needs = |targets| {
            (
                needs_confirmation(&set(targets)),
                needs_contact(&set(targets)),
            )
        };
        assert_eq!(needs("10.0.0.0/8"), (false, false));
        assert_eq!(needs("10.0.0.0/8 192.0.2.1"), (true, false));
        assert_eq!(needs("0.0.0.0/1 192.0.2.1"), (true, true));
    }
}
