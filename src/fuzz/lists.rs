//! The input is a file that a user names: resolvers, weights, targets, exclusions or AS holders.

use std::net::SocketAddr;

use super::support::InputFile;
use crate::dns;
use crate::input::excluded::Excluded;
use crate::input::holders::HolderTable;
use crate::input::list::{self, ListFlags, Weights};
use crate::input::{AddressSet, Resolver, targets};

pub fn run(bytes: &[u8]) {
    let file = InputFile::new(bytes);
    let path = &file.0;
    let flags = ListFlags::default();
    let is_weight = |weight: f64| weight.is_finite() && weight >= 0.0;

    if let Ok((entries, _)) = list::read(path, &flags) {
        for entry in entries.iter() {
            // A run stores its resolvers as text, and reads them back.
            let stored = entry.resolver.to_string();
            assert_eq!(stored.parse::<Resolver>().ok(), Some(entry.resolver));
            assert!(entry.weight.is_none_or(is_weight));
        }
    }
    if let Ok(weights) = Weights::read(path, &flags) {
        let resolver = SocketAddr::from(([192, 0, 2, 1], dns::PORT)).into();
        assert!(weights.of(&resolver, None).is_none_or(is_weight));
    }
    let target = format!("@{}", path.display());
    let sets = [
        targets::parse(&[target], &flags, dns::PORT).map(|(set, _)| set),
        Excluded::read(path).map(|excluded| excluded.ipv4),
    ];
    for set in sets.into_iter().flatten() {
        assert_eq!(set.len() + AddressSet::all().without(&set).len(), 1 << 32);
    }
    if let Ok(table) = HolderTable::read(path) {
        let (first, last, _) = table.range(0);
        assert_eq!([table.find(first), table.find(last)], [Some(0); 2]);
    }
}
