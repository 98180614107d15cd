//! Packing the exchanges of many grades into little room.
//!
//! Resolvers that get the same letters have given nearly the same replies. So the first record of each
//! kind becomes a base, which is zstd's dictionary for the others.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use zstd::zstd_safe::{self, CCtx, CDict};

use super::record;
use crate::dns::evidence::Exchange;
use crate::grade::Ddd;
use crate::sync::lock;

const LEVEL: i32 = 3;
/// Later kinds are packed against the largest base.
const MOST_BASES: usize = 128;
/// Far more than the bounds on replies let a record be.
const LARGEST_RECORD: u64 = 64 << 20;

/// Packs the evidence of one run, or of one process's share in it.
#[derive(Default)]
pub struct Packer {
    bases: Mutex<HashMap<Kind, Arc<Base>>>,
}

/// The letters, and the order of the record's size.
type Kind = (Option<Ddd>, u32);

/// The exchanges of one grade, ready to be stored.
#[derive(Clone)]
pub struct PackedEvidence {
    pub(super) base: Arc<Base>,
    pub(super) data: Vec<u8>,
}

pub(super) struct Base {
    pub id: i64,
    /// The base that `data` is packed against.
    pub parent: Option<Arc<Base>>,
    pub data: Vec<u8>,
    size: usize,
    dictionary: CDict<'static>,
}

impl Packer {
    /// About what a grade takes on disk, without and with the extended checks. docs/performance.md has
    /// the measurement.
    pub const TYPICAL_BYTES: [u64; 2] = [500, 10_000];

    pub fn pack(&self, ddd: Option<Ddd>, exchanges: &[Exchange]) -> PackedEvidence {
        let record = record::write(exchanges);
        let base = self.base_for((ddd, record.len().ilog2()), &record);
        PackedEvidence {
            data: packed(&record, Some(&base)),
            base,
        }
    }

    /// Forgets the bases, whose signatures grow old.
    pub fn start_anew(&self) {
        lock(&self.bases).clear();
    }

    fn base_for(&self, kind: Kind, record: &[u8]) -> Arc<Base> {
        let mut bases = lock(&self.bases);
        if let Some(base) = bases.get(&kind) {
            return base.clone();
        }
        let largest = bases.values().max_by_key(|base| base.size).cloned();
        if let Some(base) = largest.as_ref().filter(|_| bases.len() == MOST_BASES) {
            return base.clone();
        }
        let base = Base {
            id: fastrand::i64(0..),
            data: packed(record, largest.as_deref()),
            parent: largest,
            size: record.len(),
            dictionary: CDict::create(record, LEVEL),
        };
        bases.entry(kind).or_insert(base.into()).clone()
    }
}

fn packed(record: &[u8], base: Option<&Base>) -> Vec<u8> {
    thread_local!(static CONTEXT: RefCell<CCtx<'static>> = RefCell::default());
    let mut data = Vec::with_capacity(zstd_safe::compress_bound(record.len()));
    let outcome = CONTEXT.with_borrow_mut(|context| match base {
        Some(base) => context.compress_using_cdict(&mut data, record, &base.dictionary),
        None => context.compress(&mut data, record, LEVEL),
    });
    outcome.expect("the buffer has room for any record");
    data.shrink_to_fit();
    data
}

/// `None` if the data is damaged.
pub(super) fn unpacked(data: &[u8], dictionary: &[u8]) -> Option<Vec<u8>> {
    let size = zstd_safe::get_frame_content_size(data).ok()??;
    let mut record = Vec::with_capacity(size.min(LARGEST_RECORD) as usize);
    let mut context = zstd_safe::DCtx::create();
    context
        .decompress_using_dict(&mut record, data, dictionary)
        .ok()?;
    Some(record)
}

impl std::fmt::Debug for PackedEvidence {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} bytes", self.data.len())
    }
}
