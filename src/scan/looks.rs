//! The second look: a random sample of the addresses is probed again, with new names, to learn how
//! many responders the scan missed.

use std::time::Duration;

use siphasher::sip::SipHasher13;

use super::{Plan, Progress};
use crate::dns::probe::LOOK_LETTERS;

/// The passes of a shard's second look, and its sample.
#[derive(Clone, Copy, Debug, Default)]
pub struct Looks {
    first_pass: u32,
    count: u32,
    seed: u64,
}

impl Looks {
    /// How many probes each sampled address gets, in a pass each.
    pub const COUNT: u32 = LOOK_LETTERS.len() as u32;
    /// The sample has one of each so many positions, which costs 2.2% more packets. Stored runs are
    /// read by this number.
    pub const ONE_IN: u32 = 135;
    /// The responders among the sampled addresses are asked half as often.
    pub const RESPONDERS_ONE_IN: u32 = 2 * Self::ONE_IN;
    /// A smaller survey's sample would say next to nothing.
    pub const FEWEST_ADDRESSES: u64 = 4096;
    /// The wait before each pass, so that one burst of loss does not take all of a host's probes.
    pub const INTERVAL: Duration = Duration::from_secs(1);

    pub fn new(plan: &Plan, progress: &Progress) -> Self {
        Self {
            first_pass: plan.tries,
            count: progress.looks,
            seed: plan.seed,
        }
    }

    /// The first pass after the second look.
    pub fn end(self) -> u32 {
        self.first_pass + self.count
    }

    /// Which look a pass is, if it is one.
    pub fn look_in(self, pass: u32) -> Option<u8> {
        let look = pass.checked_sub(self.first_pass)?;
        (look < self.count).then_some(look as u8)
    }

    /// The sampled positions from `start` to before `end`.
    pub fn positions(self, start: u32, end: u64) -> impl Iterator<Item = u32> {
        let sampled = (start / Self::ONE_IN..).map(move |block| self.position_in(block));
        sampled
            .take_while(move |&position| position < end)
            .map(|position| position as u32)
            .filter(move |&position| position >= start)
    }

    /// Whether a position is asked, which depends on whether it has responded to the scan.
    pub fn has(self, position: u32, has_responded: bool) -> bool {
        let block = position / Self::ONE_IN;
        (!has_responded || block.is_multiple_of(2))
            && self.position_in(block) == u64::from(position)
    }

    fn position_in(self, block: u32) -> u64 {
        let random = SipHasher13::new_with_keys(self.seed, 0).hash(&block.to_le_bytes());
        let size = u64::from(Self::ONE_IN);
        u64::from(block) * size + random % size
    }
}

#[test]
fn the_sample_is_its_share_up_to_the_last_position() {
    let looks = Looks::default();
    let start = u32::MAX - 1000 * Looks::ONE_IN;
    let sample = Vec::from_iter(looks.positions(start, 1 << 32));
    assert!((999..=1001).contains(&sample.len()));
    assert!(
        (start..=u32::MAX)
            .filter(|&position| looks.has(position, false))
            .eq(sample)
    );
}
