//! Query volumes, by the address that they came from, or else the subscribers of ISPs.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::layout::Purpose;
use super::target::LeftOut;
use super::{IspWeights, ListFlags, MOST_RESOLVERS, one_resolver, read_with, reader};
use crate::dns::PORT;
use crate::input::formats::Document;
use crate::input::warnings::{FileWarnings, MatchCheck};
use crate::input::{Resolver, table};

/// A file of weights.
pub struct Weights {
    by_resolver: HashMap<Resolver, f64>,
    /// A file has either these or resolvers.
    pub isps: IspWeights,
    pub check: MatchCheck,
}

impl Weights {
    /// Repeats add up.
    pub fn read(path: &Path, flags: &ListFlags) -> Result<Self> {
        let (by_resolver, isps) =
            read_with(path, &flags.for_weights(), |document, flags, warnings| {
                Ok(match IspWeights::parse(document.text(), flags, warnings)? {
                    Some(isps) => (HashMap::new(), isps),
                    None => (parse(document, flags, warnings)?, IspWeights::default()),
                })
            })?;
        Ok(Self {
            by_resolver,
            isps,
            check: MatchCheck::new(
                path,
                "--weights has none of the resolvers, so there are no shares by weight",
            ),
        })
    }

    /// Its own, or else that of its address, whatever port or name the list gives.
    pub fn of(&self, resolver: &Resolver, address: Option<IpAddr>) -> Option<f64> {
        let of_address = || {
            self.by_resolver
                .get(&on_usual_port(address.or(resolver.ip())?))
        };
        let weight = self.by_resolver.get(resolver).or_else(of_address);
        self.check.note(weight.is_some());
        weight.copied()
    }
}

fn on_usual_port(address: IpAddr) -> Resolver {
    SocketAddr::new(address, PORT).into()
}

pub(super) fn parse(
    document: &Document,
    flags: &ListFlags,
    warnings: &mut FileWarnings,
) -> Result<HashMap<Resolver, f64>> {
    table::check_length(document.text(), MOST_RESOLVERS)?;
    let mut weights: HashMap<Resolver, f64> = HashMap::new();
    let account = reader::read(
        document,
        flags,
        (Purpose::Weights, PORT),
        warnings,
        |item, _| {
            let resolver = one_resolver(&item)?;
            let weight = item
                .weight
                .context(LeftOut("without a query volume".into()))?;
            *weights.entry(resolver).or_default() += weight;
            Ok(())
        },
    )?;
    ensure!(
        !weights.is_empty(),
        "it lists no address with a query volume"
    );
    account.warn_of_unread(warnings);
    // A server's log has the ports that queries came from.
    let mut by_address: HashMap<IpAddr, f64> = HashMap::new();
    for (resolver, weight) in weights.iter().filter(|found| found.0.port() != PORT) {
        if let Some(address) = resolver.ip() {
            *by_address.entry(address).or_default() += weight;
        }
    }
    for (address, weight) in by_address {
        weights.entry(on_usual_port(address)).or_insert(weight);
    }
    Ok(weights)
}
