//! One name for each ISP, though a list, an AS table and a file of weights may each have their own.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use serde::Serialize;

use crate::input::list::{IspWeights, folded};
use crate::sync::lock;
use crate::text::share;

/// How many resolvers of a list each ISP has in each AS.
pub type ListedIsps = BTreeMap<String, HashMap<Option<u32>, u64>>;

/// The names that the user has given, which outrank those of an AS table.
#[derive(Default)]
pub struct IspNames {
    by_spelling: HashMap<String, String>,
    /// With whether the AS is only inferred, from where the ISP's resolvers are.
    by_asn: HashMap<u32, (String, bool)>,
    /// The AS table's names that have given way to an inferred one.
    replaced: Mutex<BTreeMap<u32, String>>,
}

/// A mean of ISPs' shares, by their weights.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct WeightedShare {
    pub share: f64,
    /// The share of all the weight that those ISPs have.
    pub covered: f64,
}

impl IspNames {
    pub fn add_weights(&mut self, weights: &IspWeights) {
        for isp in weights.iter() {
            self.by_spelling.insert(folded(&isp.name), isp.name.clone());
            let named = isp.asns.iter().map(|&asn| (asn, (isp.name.clone(), false)));
            self.by_asn.extend(named);
        }
    }

    /// An AS is an ISP's if it holds at least half of that ISP's resolvers, and none of another's.
    pub fn add_list(&mut self, listed: &ListedIsps) {
        let mut owners: HashMap<u32, Vec<(String, bool)>> = HashMap::new();
        for (name, counts) in listed {
            let name = self.by_spelling.entry(folded(name)).or_insert(name.clone());
            let placed = || {
                counts
                    .iter()
                    .filter_map(|(&asn, &count)| Some((asn?, count)))
            };
            let all: u64 = placed().map(|(_, count)| count).sum();
            for (asn, count) in placed() {
                owners
                    .entry(asn)
                    .or_default()
                    .push((name.clone(), 2 * count >= all));
            }
        }
        for (asn, owners) in owners {
            if let [(name, true)] = &owners[..] {
                self.by_asn.entry(asn).or_insert((name.clone(), true));
            }
        }
    }

    /// The name of an ISP that a list names.
    pub fn of_listed<'a>(&'a self, name: &'a str) -> &'a str {
        self.spelled(name).unwrap_or(name)
    }

    /// The name of an ISP that only an AS table names.
    pub fn of_holder<'a>(&'a self, name: Option<&'a str>, asn: Option<u32>) -> Option<&'a str> {
        let spelled = name.and_then(|name| self.spelled(name));
        match asn.and_then(|asn| Some((asn, self.by_asn.get(&asn)?))) {
            Some((_, (own, false))) => Some(own),
            Some((asn, (own, true))) if spelled.is_none() => {
                let other = || name.map_or(format!("AS{asn}"), String::from);
                lock(&self.replaced).entry(asn).or_insert_with(other);
                Some(own)
            }
            _ => spelled.or(name),
        }
    }

    /// Each of the AS table's names that has given way to an inferred one, with that one.
    pub fn replaced(&self) -> Vec<(String, &str)> {
        let pair = |(asn, other): (&u32, &String)| Some((other.clone(), &*self.by_asn.get(asn)?.0));
        lock(&self.replaced).iter().filter_map(pair).collect()
    }

    fn spelled(&self, name: &str) -> Option<&str> {
        let names = Some(&self.by_spelling).filter(|names| !names.is_empty())?;
        names.get(&folded(name)).map(String::as_str)
    }
}

impl WeightedShare {
    /// Takes each ISP's weight and share. One without a share counts only in the whole weight.
    pub fn of(isps: impl Iterator<Item = (f64, Option<f64>)>) -> Option<Self> {
        let (mut all, mut measured, mut protected) = (0.0, 0.0, 0.0);
        for (weight, share) in isps {
            all += weight;
            measured += share.map_or(0.0, |_| weight);
            protected += share.unwrap_or(0.0) * weight;
        }
        Some(Self {
            share: share(protected, measured)?,
            covered: share(measured, all)?,
        })
    }
}

#[test]
fn an_as_takes_the_name_of_the_one_isp_that_is_at_home_there() {
    let isp = |name: &str, counts: &[(u32, u64)]| {
        (
            name.into(),
            counts
                .iter()
                .map(|&(asn, count)| (Some(asn), count))
                .collect(),
        )
    };
    let mut names = IspNames::default();
    names.add_list(
        &[
            isp("North", &[(1, 2), (8, 1)]),
            isp("South", &[(2, 1)]),
            isp("Reseller", &[(2, 1)]),
        ]
        .into(),
    );
    let name = |holder, asn| names.of_holder(Some(holder), Some(asn)).unwrap();
    assert_eq!(
        [
            name("NORD-AS", 1),
            name("Public DNS", 8),
            name("Shared", 2),
            name("SOUTH", 3)
        ],
        ["North", "Public DNS", "Shared", "South"]
    );
    assert_eq!(names.replaced(), [("NORD-AS".to_owned(), "North")]);
}
