//! Blocks that answered for only a part of a survey, because they were cut off or had blocked it.
//!
//! The second look cannot see into a network that still blocks the survey. But in a random order
//! each block's responders are spread evenly over the walk, and a long stretch without any does.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

/// How much longer than that of all the targets the blocks' prefixes are.
const DEPTHS: [u8; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 16];
const NARROWEST: u8 = 24;
/// The walk is cut into so many stretches.
const STRETCHES: u32 = u64::BITS;
/// How seldom chance may make any block of a survey look silent.
const LEAST_CHANCE: f64 = 1e-5;

/// Notes when each block answered.
pub struct SilenceFinder {
    first: u32,
    walk_end: u64,
    /// For each prefix length, its blocks in order.
    levels: Vec<(u8, Vec<Block>)>,
    /// How many responders each stretch had.
    by_stretch: [u32; STRETCHES as usize],
}

#[derive(Clone, Copy, Default)]
struct Block {
    /// A bit for each stretch in which it had a responder.
    stretches: u64,
    responders: u32,
}

/// A block with a stretch in which it did not answer.
#[derive(Clone, Debug)]
pub struct Silence {
    pub prefix: Ipv4Net,
    /// Of the walk.
    pub share: f64,
    responders: u32,
}

impl SilenceFinder {
    pub fn new(first: Ipv4Addr, last: Ipv4Addr, walk_end: u64) -> Self {
        let widest = ((first.to_bits() ^ last.to_bits()).leading_zeros() as u8).min(NARROWEST);
        let mut lengths = Vec::from(DEPTHS.map(|depth| (widest + depth).min(NARROWEST)));
        lengths.dedup();
        let level = |length: u8| (length, vec![Block::default(); 1 << (length - widest)]);
        Self {
            first: Ipv4Net::new_assert(first, widest).network().to_bits(),
            walk_end,
            by_stretch: [0; STRETCHES as usize],
            levels: lengths.into_iter().map(level).collect(),
        }
    }

    pub fn add(&mut self, address: Ipv4Addr, position: u32) {
        let stretch = u64::from(position) * u64::from(STRETCHES) / self.walk_end.max(1);
        self.by_stretch[(stretch % u64::from(STRETCHES)) as usize] += 1;
        let offset = u64::from(address.to_bits().wrapping_sub(self.first));
        for (length, blocks) in &mut self.levels {
            if let Some(block) = blocks.get_mut((offset >> (32 - *length)) as usize) {
                block.stretches |= 1 << (stretch % u64::from(STRETCHES));
                block.responders += 1;
            }
        }
    }

    /// If responders came more slowly after some point than chance explains, how many that cost: the
    /// estimate, and its 95% interval. This shows blocks that are too small to be named one by one.
    pub fn decline(&self) -> Option<[f64; 3]> {
        /// Chance gives so many standard deviations at some point in one survey of 1,000.
        const LEAST_DEVIATIONS: f64 = 4.0;
        let all: f64 = self.by_stretch.iter().copied().map(f64::from).sum();
        let splits = (1..STRETCHES).map(|stretches| {
            let early: f64 = self.by_stretch[..stretches as usize]
                .iter()
                .copied()
                .map(f64::from)
                .sum();
            let share = f64::from(stretches) / f64::from(STRETCHES);
            (
                (early - all * share) / (all * share * (1.0 - share)).sqrt(),
                early,
                share,
            )
        });
        let (_, early, share) = splits
            .filter(|split| split.0 > LEAST_DEVIATIONS && split.1 > 20.0)
            .max_by(|one, other| one.0.total_cmp(&other.0))?;
        let missed = early / share - all;
        // The point was chosen for standing out, so the margin is wider than two deviations.
        let margin = 3.0 * (early * (1.0 - share)).sqrt() / share;
        Some([missed, (missed - margin).max(0.0), missed + margin])
    }

    /// Those that lack the most come first. None lies within another.
    pub fn finish(self) -> Vec<Silence> {
        let all = self.levels.iter().flat_map(|(_, blocks)| blocks);
        let tests = all.filter(|block| block.responders > 0).count() as f64;
        let mut candidates = Vec::new();
        for (length, blocks) in self.levels.iter().rev() {
            for (index, block) in (0_u64..)
                .zip(blocks)
                .filter(|(_, block)| block.responders > 0)
            {
                let share = block.longest_silence();
                let log_chance = f64::from(block.responders) * (1.0 - share).ln();
                if log_chance < (LEAST_CHANCE / tests / f64::from(STRETCHES)).ln() {
                    let start = self.first + (index << (32 - length)) as u32;
                    let prefix = Ipv4Net::new_assert(start.into(), *length);
                    candidates.push((
                        log_chance,
                        Silence {
                            prefix,
                            share,
                            responders: block.responders,
                        },
                    ));
                }
            }
        }
        // Of blocks that lie in each other, the one whose silence is the least likely explains the
        // others. If they tie, that is the narrowest.
        candidates.sort_by(|one, other| one.0.total_cmp(&other.0));
        let mut found: Vec<Silence> = Vec::new();
        for (_, silence) in candidates {
            let overlaps = |other: &Silence| {
                other.prefix.contains(&silence.prefix) || silence.prefix.contains(&other.prefix)
            };
            if !found.iter().any(overlaps) {
                found.push(silence);
            }
        }
        found.sort_by(|one, other| other.missed().total_cmp(&one.missed()));
        found
    }
}

impl Block {
    fn longest_silence(self) -> f64 {
        let shorten = |silent: &u64| Some(silent & (silent << 1));
        let runs = std::iter::successors(Some(!self.stretches), shorten);
        runs.take_while(|&silent| silent != 0).count() as f64 / f64::from(STRETCHES)
    }
}

impl Silence {
    /// How many responders the stretch would have had.
    fn missed(&self) -> f64 {
        f64::from(self.responders) * self.share / (1.0 - self.share)
    }
}

/// How many responders were missed: the estimate, and its 95% interval.
pub fn missed(silences: &[Silence]) -> [f64; 3] {
    let estimate: f64 = silences.iter().map(Silence::missed).sum();
    // Both the responders that were seen and those that were not are chance, and a silence may be
    // nearly a stretch longer at each end.
    let variance = |one: &Silence| one.missed() / (1.0 - one.share);
    let margin = 2.0 * silences.iter().map(variance).sum::<f64>().sqrt();
    let longest = |one: &Silence| {
        let most = 1.0 - 0.5 / f64::from(STRETCHES);
        let share = (one.share + 2.0 / f64::from(STRETCHES)).min(most);
        Silence {
            share,
            ..one.clone()
        }
        .missed()
    };
    let most: f64 = silences.iter().map(longest).sum();
    [estimate, (estimate - margin).max(0.0), most + margin]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A /16 in which one address in `one_in` answers, unless it is cut off.
    fn survey(
        seed: u64,
        one_in: u32,
        is_cut: impl Fn(Ipv4Addr, u32) -> bool,
    ) -> (Vec<Silence>, f64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut order = Vec::from_iter((0..1 << 16).map(|low| Ipv4Addr::from(10 << 24 | low)));
        let mut finder = SilenceFinder::new(order[0], order[65_535], 1 << 16);
        random.shuffle(&mut order);
        let mut missed = 0.0;
        for (position, address) in (0..).zip(order).filter(|_| random.u32(..one_in) == 0) {
            match is_cut(address, position) {
                true => missed += 1.0,
                false => finder.add(address, position),
            }
        }
        (finder.finish(), missed)
    }

    #[test]
    fn chance_silences_no_block_at_any_density() {
        for (seed, one_in) in (0..).zip([1, 4, 50, 1000, 1 << 20].repeat(3)) {
            assert!(survey(seed, one_in, |_, _| false).0.is_empty());
        }
    }

    #[test]
    fn many_small_blocks_show_as_a_decline() {
        let finder = |is_cut: bool| {
            let mut random = fastrand::Rng::with_seed(5);
            let mut finder =
                SilenceFinder::new([10, 0, 0, 0].into(), [10, 0, 127, 255].into(), 1 << 15);
            let mut missed = 0.0;
            for position in 0..1 << 15 {
                let (address, answers) = (
                    Ipv4Addr::from(10 << 24 | random.u32(..1 << 15)),
                    random.u8(..10) == 0,
                );
                match is_cut && position > 8000 && address.octets()[2].is_multiple_of(4) {
                    true if answers => missed += 1.0,
                    false if answers => finder.add(address, position),
                    _ => {}
                }
            }
            (finder.decline(), missed)
        };
        assert_eq!(finder(false).0, None);
        let (found, truth) = finder(true);
        assert!(
            found.is_some_and(|[_, low, high]| (low..high).contains(&truth)),
            "{found:?} {truth}"
        );
    }

    #[test]
    fn a_dense_block_is_not_lost_in_the_sparse_one_around_it() {
        let dense: Ipv4Net = "10.0.32.0/19".parse().unwrap();
        let is_cut = |address: Ipv4Addr, position| match dense.contains(&address) {
            true => position > 16_000,
            false => !address.to_bits().is_multiple_of(500),
        };
        let (found, _) = survey(1, 1, is_cut);
        assert_eq!(Vec::from_iter(found.iter().map(|one| one.prefix)), [dense]);
    }

    #[test]
    fn a_block_that_is_cut_off_is_named_with_what_it_cost() {
        for (seed, (prefix, during)) in (0..).zip([
            ("10.0.64.0/18", 20_000..65_536),
            ("10.0.16.0/20", 10_000..30_000),
            ("10.0.0.0/16", 0..3000),
        ]) {
            let prefix: Ipv4Net = prefix.parse().unwrap();
            let is_cut =
                |address, position| prefix.contains(&address) && during.contains(&position);
            let (found, truth) = survey(seed, 8, is_cut);
            assert_eq!(Vec::from_iter(found.iter().map(|one| one.prefix)), [prefix]);
            let [_, low, high] = missed(&found);
            assert!((low..high).contains(&truth), "{low} {truth} {high}");
        }
    }
}
