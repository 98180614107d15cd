//! Weights, as spreadsheets write them in any country.

use anyhow::{Result, bail};

use crate::input::table::cell::before_comment;
use crate::text::quoted;

/// No sum of weights up to this can overflow.
const LARGEST: f64 = 1e100;

/// The mark before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// What a cell is worth with a decimal point, and with a decimal comma.
pub fn readings(cell: &str) -> [Option<f64>; 2] {
    [Decimal::Point, Decimal::Comma].map(|decimal| read(cell, decimal))
}

pub fn is_number(cell: &str) -> bool {
    readings(cell) != [None, None]
}

/// The mark that some cells show, unless they show both or neither.
pub fn shown_by(readings: impl Iterator<Item = [Option<f64>; 2]>) -> Option<Decimal> {
    let mut shown = readings.filter_map(|readings| match readings {
        [Some(_), None] => Some(Decimal::Point),
        [None, Some(_)] => Some(Decimal::Comma),
        _ => None,
    });
    shown
        .next()
        .filter(|&first| shown.all(|other| other == first))
}

/// What a cell is worth, by the mark that the user has `given`. Without one, it is an error if the cell
/// has two readings and its column has `shown` no mark.
pub fn read_one_way(
    cell: &str,
    given: Option<Decimal>,
    shown: impl FnOnce() -> Option<Decimal>,
) -> Result<Option<f64>> {
    if let Some(decimal) = given {
        return Ok(read(cell, decimal));
    }
    match readings(cell) {
        [Some(point), Some(comma)] if point != comma => match shown() {
            Some(decimal) => Ok(read(cell, decimal)),
            None => bail!(
                "the weight {} is {point} with --decimal point, and {comma} with --decimal comma; say which",
                quoted(cell)
            ),
        },
        [point, comma] => Ok(point.or(comma)),
    }
}

/// A number that is finite and not negative.
pub fn read(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, grouping) = if decimal == Decimal::Point {
        ('.', ',')
    } else {
        (',', '.')
    };
    let text = before_comment(cell)
        .trim_start_matches(['\'', '+'])
        .trim_end_matches('%')
        .trim();
    // As a workbook's numbers come.
    if let Some(Ok(exact)) = text.strip_suffix("e0").map(str::parse::<f64>) {
        return (0.0..=LARGEST).contains(&exact).then_some(exact);
    }
    let (text, scale) = match text.split_at_checked(text.len().checked_sub(1)?) {
        Some((number, "k" | "K")) => (number.trim_end(), 1e3),
        Some((number, "M")) => (number.trim_end(), 1e6),
        _ => (text, 1.0),
    };
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let groups: Vec<&str> = whole
        .split(|c: char| c == grouping || c.is_whitespace() || "'’_".contains(c))
        .collect();
    let is_grouped_well = match groups[..] {
        // India groups by twos above the thousands.
        [first, ref middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && [2, 3]
                    .iter()
                    .any(|&size| middle.iter().all(|group| group.len() == size))
                && last.len() == 3
                && mantissa == text
        }
        _ => true,
    };
    let is_digits = groups
        .iter()
        .chain([&fraction])
        .all(|part| part.bytes().all(|byte| byte.is_ascii_digit()));
    let number: f64 = format!("{}.{fraction}e{exponent}", groups.concat())
        .parse()
        .ok()?;
    Some(number * scale).filter(|&number| is_grouped_well && is_digits && number <= LARGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_one_reading_or_two_or_none() {
        for text in [
            "1234.5",
            "1,234.5",
            "1 234.5",
            "1'234.5",
            "1.2345E+03",
            "1.2345k",
            "1234.5 %",
        ] {
            assert_eq!(readings(text), [Some(1234.5), None], "{text}");
        }
        for text in ["1234,5", "1.234,5", "1\u{202f}234,5", "1,2345e3"] {
            assert_eq!(readings(text), [None, Some(1234.5)], "{text}");
        }
        assert_eq!(readings("1,234"), [Some(1234.0), Some(1.234)]);
        assert_eq!(readings("0,234"), [None, Some(0.234)]);
        assert_eq!(readings("12,34,567"), [Some(1_234_567.0), None]);
        for text in [
            "",
            ".",
            "-1",
            "NaN",
            "inf",
            "1e999",
            "1,2,3",
            "1 2",
            "about 5",
            "0x10",
            "192.0.2.1",
            "é",
        ] {
            assert!(!is_number(text), "{text}");
        }
    }
}
