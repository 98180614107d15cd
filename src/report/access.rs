//! How many resolvers are still open, in words and for a terminal.

use std::io::{self, Write};

use crate::analysis::access::AccessCounts;
use crate::analysis::grade_counts::GradeCounts;
use crate::grade::access::{Access, in_short};
use crate::output::table::{Table, heading};
use crate::text::{counted, grouped, listed, listed_briefly};

/// How many networks a sentence names, and how many a terminal's table has.
const NAMED: usize = 5;
const SHOWN: usize = 20;
/// The titles of [`AccessCounts::kinds`].
pub const COLUMNS: [&str; 4] = ["Open", "Closed", "Silent", "Not known"];

impl AccessCounts {
    pub fn cells(self) -> impl Iterator<Item = String> {
        Self::kinds().map(move |kind| grouped(self.get(kind)))
    }

    /// How many are still open. That none is can be said only of those whose access is known.
    pub fn headline(self) -> String {
        let all = counted(self.total(), "resolver", "resolvers");
        match (self.open(), self.get(None)) {
            _ if self.known() == 0 => format!("It is not known whether any of {all} is open."),
            (0, 0) => format!("None of {all} is still open."),
            (1, 0) => format!("1 of {all} is still open."),
            (open, 0) => format!("{} of {all} are still open.", grouped(open)),
            (open, unknown) => format!(
                "Of {all}, {} {} still open, and the access of {} is not known.",
                grouped(open),
                if open == 1 { "is" } else { "are" },
                grouped(unknown)
            ),
        }
    }

    /// How many are closed, and how many silent.
    pub fn rest(self) -> Option<String> {
        let kinds = Self::kinds()
            .skip(1)
            .filter(|&kind| kind.is_some() && self.get(kind) > 0);
        let parts = Vec::from_iter(
            kinds.map(|kind| format!("{} {}", grouped(self.get(kind)), in_short(kind))),
        );
        (!parts.is_empty()).then(|| format!("The others: {}.", listed(&parts)))
    }
}

/// How many are still open, and in which networks.
pub fn summary(counts: &GradeCounts) -> String {
    let access = counts.overall.access;
    let networks = counts
        .access_by_network()
        .into_iter()
        .filter(|(_, access)| access.open() > 0);
    let networks = Vec::from_iter(
        networks.map(|(name, access)| format!("{name} ({})", grouped(access.open()))),
    );
    let networks =
        (!networks.is_empty()).then(|| format!("Open in {}.", listed_briefly(networks, NAMED)));
    let sentences = [Some(access.headline()), networks, access.rest()];
    Vec::from_iter(sentences.into_iter().flatten().chain(caveats(counts))).join(" ")
}

/// Why the count may be lower than the number that have closed makes it.
pub fn caveats(counts: &GradeCounts) -> impl Iterator<Item = String> {
    let silent = counts.overall.access.get(Some(Access::Silent)) > 0;
    let silent = silent.then(|| "A silent one may only be switched off, or cut off.".into());
    let unlisted = (counts.open_and_unlisted > 0).then(|| {
        let resolvers = counted(
            counts.open_and_unlisted,
            "resolver that was",
            "resolvers that were",
        );
        format!("This run did not ask {resolvers} open in the last.")
    });
    silent.into_iter().chain(unlisted)
}

/// The table of networks, if any is known.
pub fn write_networks(out: &mut dyn Write, counts: &GradeCounts) -> io::Result<()> {
    let networks = counts.access_by_network();
    if networks.is_empty() {
        return Ok(());
    }
    heading(out, "Still open, by network")?;
    let mut table = Table::new([""].into_iter().chain(COLUMNS)).indented();
    for (name, access) in networks.iter().take(SHOWN) {
        table.push([name.to_string()].into_iter().chain(access.cells()));
    }
    table.write(out)?;
    match networks.len().saturating_sub(SHOWN) {
        0 => Ok(()),
        more => writeln!(out, "  --format csv has {} more.", grouped(more as u64)),
    }
}
