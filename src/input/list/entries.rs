//! The resolvers of a list, in little memory: a list may have millions.

use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use hashbrown::HashTable;
use indexmap::IndexSet;

use crate::dns::PORT;
use crate::input::Resolver;

/// One resolver of a list, with the details that its row gives.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub resolver: Resolver,
    pub isp: Option<String>,
    /// In lower case.
    pub network: Option<String>,
    /// Finite, and not negative.
    pub weight: Option<f64>,
    pub asn: Option<u32>,
    /// Two capitals.
    pub country: Option<String>,
    /// The cells that were not read, by their headings, as a JSON object.
    pub other_columns: Option<Box<str>>,
}

impl From<Resolver> for Entry {
    fn from(resolver: Resolver) -> Self {
        Self {
            resolver,
            isp: None,
            network: None,
            weight: None,
            asn: None,
            country: None,
            other_columns: None,
        }
    }
}

/// The ISP, network, AS and country, which many resolvers share.
type Details = (Option<String>, Option<String>, Option<u32>, Option<String>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    /// On port 53.
    Plain(Ipv4Addr),
    /// An index into the other resolvers.
    Other(u32),
}

#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Listed {
    place: Place,
    details: u32,
    /// NaN for none.
    weight: f64,
}

/// Entries in the order in which they were added.
#[derive(Default)]
pub struct Entries {
    listed: Vec<Listed>,
    others: IndexSet<Resolver>,
    details: IndexSet<Details>,
    /// In the order of `listed`, up to the last entry that has any.
    other_columns: Vec<Option<Box<str>>>,
    /// Indices into `listed`, by place.
    indices: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
}

impl Entries {
    /// If its resolver is there already, adds nothing and returns the entry that stands.
    pub fn insert(&mut self, entry: &Entry) -> Option<Entry> {
        let place = self.place(&entry.resolver);
        let is_same = |&index: &u32| { self.listed[index as usize].place } == place;
        match self.indices.find(self.hasher.hash_one(place), is_same) {
            Some(&index) => Some(self.entry(index as usize)),
            None => {
                self.push(entry);
                None
            }
        }
    }

    fn push(&mut self, entry: &Entry) {
        let place = self.place(&entry.resolver);
        let details = (
            entry.isp.clone(),
            entry.network.clone(),
            entry.asn,
            entry.country.clone(),
        );
        let hash = |&index: &u32| self.hasher.hash_one(self.listed[index as usize].place);
        self.indices
            .insert_unique(self.hasher.hash_one(place), self.listed.len() as u32, hash);
        if entry.other_columns.is_some() {
            self.other_columns.resize(self.listed.len(), None);
            self.other_columns.push(entry.other_columns.clone());
        }
        self.listed.push(Listed {
            place,
            details: self.details.insert_full(details).0 as u32,
            weight: entry.weight.unwrap_or(f64::NAN),
        });
    }

    fn place(&mut self, resolver: &Resolver) -> Place {
        match resolver.ip() {
            Some(IpAddr::V4(address)) if *resolver == plain(address) => Place::Plain(address),
            _ => Place::Other(self.others.insert_full(resolver.clone()).0 as u32),
        }
    }

    fn entry(&self, index: usize) -> Entry {
        let listed = self.listed[index];
        let (isp, network, asn, country) = self.details[listed.details as usize].clone();
        Entry {
            resolver: match listed.place {
                Place::Plain(address) => plain(address),
                Place::Other(index) => self.others[index as usize].clone(),
            },
            isp,
            network,
            weight: Some(listed.weight).filter(|weight| !weight.is_nan()),
            asn,
            country,
            other_columns: self.other_columns.get(index).cloned().flatten(),
        }
    }

    pub fn len(&self) -> usize {
        self.listed.len()
    }

    pub fn has_isps(&self) -> bool {
        self.details.iter().any(|details| details.0.is_some())
    }

    pub fn iter(&self) -> impl Iterator<Item = Entry> + Clone {
        (0..self.len()).map(|index| self.entry(index))
    }
}

fn plain(address: Ipv4Addr) -> Resolver {
    SocketAddr::from((address, PORT)).into()
}

impl FromIterator<Entry> for Entries {
    /// Keeps duplicates.
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let mut all = Self::default();
        all.extend(entries);
        all
    }
}

impl Extend<Entry> for Entries {
    fn extend<I: IntoIterator<Item = Entry>>(&mut self, entries: I) {
        entries.into_iter().for_each(|entry| self.push(&entry));
    }
}
