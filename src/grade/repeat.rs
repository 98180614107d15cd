//! Settling on one result from several, by the rule of the SamKnows measurements.

use super::Ddd;

const ENOUGH: usize = 4;

/// Each DDD string with how often it came, the commonest first.
fn tally(results: &[Ddd]) -> Vec<(Ddd, usize)> {
    let mut counts: Vec<(Ddd, usize)> = Vec::new();
    for &ddd in results {
        match counts.iter_mut().find(|(seen, _)| *seen == ddd) {
            Some((_, count)) => *count += 1,
            None => counts.push((ddd, 1)),
        }
    }
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    counts
}

/// What the repeats of one resolver gave, and how often.
pub fn variety(results: &[Ddd]) -> String {
    let each = tally(results)
        .into_iter()
        .map(|(ddd, count)| format!("{count} × {ddd} {}", ddd.descriptor()));
    each.collect::<Vec<_>>().join(", ")
}

/// The DDD string that came four times, or in every repeat if there were fewer. If two strings came
/// four times, neither counts.
pub fn settle(results: &[Ddd]) -> Option<Ddd> {
    let mut frequent = tally(results)
        .into_iter()
        .filter(|&(_, count)| count >= ENOUGH.min(results.len()));
    frequent
        .next()
        .filter(|_| frequent.next().is_none())
        .map(|(ddd, _)| ddd)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn four_identical_strings_settle_it() {
        let ddd = |letter: char| letter.to_string().repeat(13).parse::<Ddd>().unwrap();
        for (given, settled) in [
            ("P", Some('P')),
            ("PPP", Some('P')),
            ("PPF", None),
            ("PFPP", None),
            ("PFPAPP", Some('P')),
            ("PFPFPFPF", None),
            ("", None),
        ] {
            assert_eq!(
                settle(&given.chars().map(ddd).collect::<Vec<_>>()),
                settled.map(ddd),
                "{given}"
            );
        }
    }
}
