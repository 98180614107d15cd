//! From letters to a descriptor, by a table of states like the report's Table 5.
//!
//! A state matches when `Any`, or `All`, of its tests have one of the letters in their column;
//! a dot takes no part. The automaton starts at the top, and on a miss goes to the next row.
//! It stops after the last row, or when it is sent to `end`.

use std::sync::LazyLock;

use self::Action::{Add, Become, End};
use self::Needs::{All, Any};
use super::Behaviour::{Anomalous, Aware, NotAResolver, NotDnssec, Timeout, Validator};
use super::Modifier::{Dname, Mixed, NoBig, Nsec3, Permissive, SlowBig, Tcp, Unknown};
use super::{Behaviour, Descriptor, Letter, Modifier};

#[derive(Clone, Copy)]
enum Needs {
    Any,
    All,
}

#[derive(Clone, Copy)]
enum Action {
    /// The automaton takes this behaviour and stops.
    End(Behaviour),
    /// The automaton takes this behaviour and goes to the named state.
    Become(Behaviour, &'static str),
    /// The automaton adds this modifier and goes to the named state.
    Add(Modifier, &'static str),
}

#[rustfmt::skip]
const STATES: [(&str, Needs, &str, Action); 15] = [
    //           T1   T2 T3 T4  T5 T6 T7 T8 T9 T10 T11 T12 T13
    ("1",  Any, "FXTS .  .  .   .  .  .  .  .  .   .   .    .", End(NotAResolver)),
    ("2",  Any, ".    T  T  T   T  T  T  T  T  T   T   T    T", End(Timeout)),
    ("3",  Any, ".    XS X  X   X  XS S  S  .  S   .   .    .", End(Anomalous)),
    ("4",  Any, ".    F  .  .   .  F  F  F  .  F   .   .    .", End(NotDnssec)),
    ("5",  All, ".    .  .  .   .  .  P  P  .  P   .   .    .", Become(Aware, "7a")),
    ("6",  All, ".    .  .  .   .  .  .  .  .  .   .   .    .", Become(Validator, "6a")),
    ("6a", Any, ".    .  .  .   F  .  .  .  FP .   .   .    .", Add(Dname, "6b")),
    ("6b", Any, ".    .  .  .   .  .  .  .  .  .   .   .    F", Add(Permissive, "6c")),
    ("6c", Any, ".    .  .  .   .  .  P  P  P  P   P   P    .", Add(Mixed, "7a")),
    ("7a", Any, ".    .  .  .   F  .  .  .  F  .   .   .    .", Add(Dname, "7b")),
    ("7b", All, ".    .  .  F   .  .  .  .  .  .   .   PAS  .", Add(Tcp, "8a")),
    ("8a", Any, ".    .  F  .   .  .  .  .  .  .   .   .    .", Add(Unknown, "8b")),
    ("8b", Any, ".    .  .  .   .  .  .  .  .  .   F   .    .", Add(Nsec3, "8c")),
    ("8c", All, ".    .  .  PS  .  .  .  .  .  .   .   F    .", Add(SlowBig, "end")),
    ("8d", All, ".    .  .  F   .  .  .  .  .  .   .   F    .", Add(NoBig, "end")),
];

static COLUMNS: LazyLock<[Vec<&str>; 15]> =
    LazyLock::new(|| STATES.map(|(_, _, row, _)| row.split_whitespace().collect()));

pub(super) fn describe(letters: [Letter; 13]) -> Descriptor {
    let letters: [char; 13] = std::array::from_fn(|index| match (index + 1, letters[index]) {
        (1..=6, Letter::PassedWithAd) => 'P',
        (7.., Letter::FailedWithAd) => 'F',
        (_, letter) => letter.as_char(),
    });
    let mut descriptor = Descriptor {
        behaviour: NotAResolver,
        modifiers: Vec::new(),
    };
    let mut jump = None;
    for (&(state, needs, _, action), columns) in STATES.iter().zip(&*COLUMNS) {
        if jump.is_some_and(|target| target != state) {
            continue;
        }
        let mut cells = columns
            .iter()
            .zip(letters)
            .filter(|(cell, _)| **cell != ".")
            .map(|(cell, letter)| cell.contains(letter));
        let matches = match needs {
            Any => cells.any(|hit| hit),
            All => cells.all(|hit| hit),
        };
        jump = matches.then(|| match action {
            End(behaviour) => {
                descriptor.behaviour = behaviour;
                "end"
            }
            Become(behaviour, next) => {
                descriptor.behaviour = behaviour;
                next
            }
            Add(modifier, next) => {
                descriptor.modifiers.push(modifier);
                next
            }
        });
    }
    descriptor.modifiers.sort();
    descriptor.modifiers.dedup();
    descriptor
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::grade::Ddd;
    use crate::testing::seeded;

    /// The rules of docs/grading.md, read as prose and not as a table.
    fn by_the_rules(ddd: &str) -> String {
        let letter = |test: usize| match (test, ddd.as_bytes()[test - 1]) {
            (..=6, b'A') => b'P',
            (7.., b'X') => b'F',
            (_, letter) => letter,
        };
        let any = |wanted: u8, tests: &[usize]| tests.iter().any(|&test| letter(test) == wanted);
        let failed = |test| letter(test) == b'F';
        let validator = [7, 8, 10].iter().any(|&test| letter(test) != b'P');
        let modifiers = [
            (
                "DNAME",
                failed(5) || failed(9) || (validator && letter(9) == b'P'),
            ),
            ("TCP", failed(4) && !failed(12)),
            ("Permissive", validator && failed(13)),
            ("Mixed", validator && any(b'P', &[7, 8, 9, 10, 11, 12])),
            ("Unknown", failed(3)),
            ("NSEC3", failed(11)),
            ("SlowBig", failed(12) && !failed(4)),
            ("NoBig", failed(4) && failed(12)),
        ];
        let modifiers: Vec<_> = modifiers
            .iter()
            .filter(|(_, applies)| *applies)
            .map(|(name, _)| *name)
            .collect();
        let major = if validator {
            "Validator"
        } else {
            "DNSSEC Aware"
        };
        match () {
            () if letter(1) != b'P' => "NAR".into(),
            () if ddd.contains('T') => "TIMEOUT".into(),
            () if any(b'X', &[2, 3, 4, 5, 6]) || any(b'S', &[2, 6, 7, 8, 10]) => "ANOMALOUS".into(),
            () if any(b'F', &[2, 6, 7, 8, 10]) => "NOTDNSSEC".into(),
            () if modifiers.is_empty() => major.into(),
            () => format!("Partial {major}({})", modifiers.join(",")),
        }
    }

    proptest! {
        #![proptest_config(seeded(20_000))]
        #[test]
        fn the_table_says_what_the_rules_say(ddd in prop_oneof![
            "[PAFXTS]{13}",
            "P[PAFXS]{12}",
            "P[PA][PFS]{3}P[PA]{2}[PAFXS][PA][PAFXS]{3}",
        ]) {
            prop_assert_eq!(ddd.parse::<Ddd>().unwrap().descriptor().to_string(), by_the_rules(&ddd));
        }
    }
}
