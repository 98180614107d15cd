//! Collecting the ranges of a table as they are read.

use std::collections::HashMap;
use std::net::IpAddr;

use super::flatten::Span;
use super::holder::Holder;

/// Ranges in any order, with each holder kept once.
#[derive(Default)]
pub struct Builder {
    pub v4: Vec<Span<u32>>,
    pub v6: Vec<Span<u128>>,
    pub numbers: HashMap<Holder, u32>,
}

impl Builder {
    pub fn number(&mut self, holder: Holder) -> u32 {
        let next = self.numbers.len() as u32;
        *self.numbers.entry(holder).or_insert(next)
    }

    pub fn add(&mut self, first: IpAddr, last: IpAddr, holder: u32) {
        match (first, last) {
            _ if first > last => {}
            (IpAddr::V4(first), IpAddr::V4(last)) => self.v4.push(Span {
                first: first.into(),
                last: last.into(),
                holder,
            }),
            (IpAddr::V6(first), IpAddr::V6(last)) => self.v6.push(Span {
                first: first.into(),
                last: last.into(),
                holder,
            }),
            _ => {}
        }
    }
}
