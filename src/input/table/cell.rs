//! What one cell holds.

use super::names;
use crate::input::Resolver;
use crate::input::address::{parse_range, prefix_length, read_ip, split_port, split_tls_name};
use crate::text::printable;

const FILE_ENDINGS: [&str; 11] = [
    "txt", "csv", "tsv", "xls", "xlsx", "ods", "json", "conf", "log", "lst", "gz",
];

pub fn is_missing(cell: &str) -> bool {
    ["", "-", "–", "—", "?", "n/a", "#n/a", "null", "none", "\\N"]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word))
}

/// Without a comment. Digits straight after `#` are a port, and a domain is a certificate's name.
pub fn before_comment(cell: &str) -> &str {
    let Some((before, after)) = cell.split_once('#') else {
        return cell;
    };
    let word = after.split([' ', '\t', '#', ',', ';', '|', '"']).next();
    let is_part =
        after.starts_with(|first: char| first.is_ascii_digit()) || word.is_some_and(is_domain);
    if !is_part || before.ends_with(char::is_whitespace) {
        return before.trim_end();
    }
    let end = after
        .find('#')
        .map_or(cell.len(), |second| before.len() + 1 + second);
    cell[..end].trim_end()
}

/// An address without what is put around it: quotes, a spreadsheet's guard, Markdown, a remark.
pub fn bare(cell: &str) -> &str {
    let cell = before_comment(cell);
    let cell = if cell.ends_with(')') {
        cell.split_once(" (").map_or(cell, |(before, _)| before)
    } else {
        cell
    };
    let is_wrapping =
        |character: char| character.is_whitespace() || "\"'`“”‘’=".contains(character);
    let cell = cell.trim_matches(is_wrapping);
    cell.strip_prefix("**")
        .and_then(|cell| cell.strip_suffix("**"))
        .unwrap_or(cell)
}

/// An address with or without a port, a block or a range.
pub fn is_address(cell: &str) -> bool {
    let (text, _) = split_tls_name(bare(cell).trim_start_matches('@'));
    let is_host = |(host, _): (&str, _)| read_ip(host.split('%').next().unwrap_or(host)).is_some();
    text.starts_with(|first: char| first.is_ascii_hexdigit() || first == '[' || first == ':')
        && text.len() < 100
        && text.contains(['.', ':'])
        && (split_port(text).is_ok_and(is_host) || is_block(text))
}

/// A block or a range.
pub fn is_block(cell: &str) -> bool {
    has_block_mark(cell) && parse_range(bare(cell)).is_ok()
}

pub fn has_block_mark(text: &str) -> bool {
    text.contains(['/', '-', '–']) || text.contains(" 255.")
}

pub fn is_mask(cell: &str) -> bool {
    prefix_length(cell).is_some()
}

/// Whether a word of state means open, if it is one.
pub fn is_open(cell: &str) -> Option<bool> {
    match &*cell.to_ascii_lowercase() {
        "open" | "up" | "alive" | "online" => Some(true),
        "closed" | "filtered" | "open|filtered" | "down" | "dead" | "offline" => Some(false),
        _ => None,
    }
}

/// As [`is_open`], and for the outcome of a query or the state of a service.
pub fn is_success(cell: &str) -> Option<bool> {
    is_open(cell).or_else(|| is_good_outcome(cell))
}

fn is_good_outcome(cell: &str) -> Option<bool> {
    let text = cell.to_ascii_lowercase();
    let last_word = text.rsplit([' ', '-', '_']).next().unwrap_or(cell);
    match (&*text, last_word) {
        ("ok" | "success" | "noerror" | "no error" | "pass" | "passed", _)
        | ("reachable" | "responded" | "working" | "active" | "enabled" | "in service", _) => {
            Some(true)
        }
        (_, "timeout" | "fail" | "failed" | "failure" | "error" | "refused" | "servfail")
        | (_, "unreachable" | "inactive" | "disabled" | "retired" | "decommissioned")
        | ("timed out" | "no response" | "out of service", _) => Some(false),
        _ => None,
    }
}

/// As [`is_success`], and for a yes or a no. Under a heading such as `failed`, a yes is a failure.
pub fn is_success_or_yes(cell: &str, is_yes_a_failure: bool) -> Option<bool> {
    let by_answer = is_true(cell).map(|is_yes| is_yes != is_yes_a_failure);
    by_answer.or_else(|| is_success(cell))
}

/// The strings of JSON that stand, at any depth, under a key with this ending.
pub fn strings_under<'a>(cell: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    cell.match_indices(key).filter_map(|(at, key)| {
        let rest = cell[at + key.len()..].strip_prefix('"')?;
        let value = rest.trim_start().strip_prefix(':')?;
        value.trim_start().strip_prefix('"')?.split('"').next()
    })
}

pub fn is_true(cell: &str) -> Option<bool> {
    match &*cell.to_ascii_lowercase() {
        "1" | "true" | "yes" => Some(true),
        "0" | "false" | "no" => Some(false),
        _ => None,
    }
}

/// An object or an array, in a row of JSON.
pub fn is_nested(cell: &str) -> bool {
    cell.starts_with(['{', '[']) && cell.ends_with(['}', ']']) && cell.contains('"')
}

/// The addresses that a cell is made of, or that it holds as strings of JSON.
pub fn addresses_within(cell: &str) -> impl Iterator<Item = &str> {
    let parts = cell.split('"').filter(|part| part.contains(['.', ':']));
    parts.flat_map(|part| match is_address(part) {
        true => vec![bare(part)],
        false => several_addresses(part).unwrap_or_default(),
    })
}

/// The addresses in a cell that holds several, and nothing else.
pub fn several_addresses(cell: &str) -> Option<Vec<&str>> {
    let parts =
        bare(cell).split(|character: char| character.is_whitespace() || ",;|".contains(character));
    let parts: Vec<&str> = parts
        .filter(|part| !["", "/", "and", "&"].contains(part))
        .collect();
    // `192.0.2.0 255.255.255.0` is a block.
    (parts.len() > 1
        && parts
            .iter()
            .all(|part| is_address(part) && !part.starts_with("255.")))
    .then_some(parts)
}

pub fn is_url(cell: &str) -> bool {
    cell.contains("://")
}

/// A resolver's URL, or a name that is safe to look up: not a single word, a heading, a file's name
/// or a mistyped address.
pub fn is_host_name(cell: &str) -> bool {
    let text = bare(cell);
    if is_url(text) {
        return text.parse::<Resolver>().is_ok();
    }
    let Ok((host, _)) = split_port(split_tls_name(text).0) else {
        return false;
    };
    // Unlike `@192.0.2.1`, `@example.net` may be a part of a mail address.
    (host == "localhost" || is_domain(host))
        && !host.starts_with('@')
        && !resembles_address(host)
        && !names::is_dotted_heading(host)
        && text.parse::<Resolver>().is_ok()
}

fn is_domain(text: &str) -> bool {
    let (_, ending) = text
        .trim_end_matches('.')
        .rsplit_once('.')
        .unwrap_or_default();
    let is_word = ending.len() > 1 && ending.bytes().all(|byte| byte.is_ascii_alphabetic());
    (is_word || ending.starts_with("xn--")) && !is_file_name(text)
}

pub fn is_file_name(text: &str) -> bool {
    let (_, ending) = text.rsplit_once('.').unwrap_or_default();
    FILE_ENDINGS
        .iter()
        .any(|known| ending.eq_ignore_ascii_case(known))
}

/// An address, perhaps mistyped, but not a date or a time.
pub fn resembles_address(cell: &str) -> bool {
    let text = bare(cell);
    let is_number =
        |part: &&str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let parts: Vec<&str> = text.split(['.', ',', ':', '/', ' ']).take(9).collect();
    let is_date =
        text.matches('.').count() == 2 && parts.iter().take(4).any(|part| part.len() == 4);
    let numbers = parts.iter().take(4).copied().filter(is_number).count();
    let is_like_v4 = text.matches('.').count() > 1 && numbers > 2 && !is_date;
    let is_like_v6 = !text.contains(' ') && (text.contains("::") || text.matches(':').count() > 3);
    (is_like_v4 && !is_long_name(text)) || is_like_v6 || is_address(text)
}

/// A cell that is no heading, though it may be no resolver either: `quic://a.example`,
/// `a.example:99999` or `DNS: 192.0.2.1`.
pub fn resembles_resolver(cell: &str) -> bool {
    let mut parts = cell.split([' ', ':', '=']);
    (is_url(cell) && !cell.contains(' '))
        || (parts.next().is_some_and(is_domain) && !cell.contains(' ') && cell.contains(':'))
        || parts.any(is_address)
}

/// Such as `1.2.0.192.dsl.example.net`.
fn is_long_name(text: &str) -> bool {
    text.matches('.').count() > 4 && text.ends_with(|last: char| last.is_ascii_alphabetic())
}

/// Text that is safe to show, with single spaces, and without the `'` that keeps a spreadsheet from
/// running it.
pub fn label(cell: &str) -> String {
    fn unguarded(part: &str) -> &str {
        let is_formula = |rest: &&str| {
            rest.trim_start_matches([' ', '"'])
                .starts_with(['=', '+', '-', '@'])
        };
        part.strip_prefix('\'').filter(is_formula).unwrap_or(part)
    }
    let text = cell.split(';').map(unguarded).collect::<Vec<_>>().join(";");
    printable(&text.split_whitespace().collect::<Vec<_>>().join(" ")).into_owned()
}

/// `64500`, `AS64500 Example Net`, `1.10`, or the first of several origins, as in `64500_64501`.
/// `1.100` is neither of the two numbers that it could be.
pub fn as_number(cell: &str) -> Option<u32> {
    match (plain_as_number(cell), dotted_as_number(cell)) {
        (Some(_), Some(_)) => None,
        (plain, dotted) => plain.or(dotted),
    }
}

/// The notation of RFC 5396, for the numbers that registries give out.
pub fn dotted_as_number(cell: &str) -> Option<u32> {
    let (high, low) = without_as(cell).split_once('.')?;
    let high = high
        .parse::<u32>()
        .ok()
        .filter(|high| (1..=7).contains(high));
    let low = low.parse::<u16>().ok().filter(|_| !low.starts_with('0'));
    Some(high? * 65_536 + u32::from(low?))
}

fn without_as(cell: &str) -> &str {
    cell.trim_start_matches(['{', 'A', 'S', 'N', 'a', 's', 'n', ' '])
}

fn plain_as_number(cell: &str) -> Option<u32> {
    let number = without_as(cell);
    let (mut value, mut rest) = leading_digits(number)?;
    // A spreadsheet may have grouped the thousands.
    while let Some((group, after)) = rest
        .strip_prefix([',', '.', ' ', '\u{a0}', '\u{202f}'])
        .and_then(leading_digits)
    {
        if rest.chars().count() - after.chars().count() != 4
            || number.bytes().take_while(u8::is_ascii_digit).count() > 3
        {
            break;
        }
        value = value.checked_mul(1000)?.checked_add(group)?;
        rest = after;
    }
    (rest.is_empty() || rest == ".0" || rest.starts_with(['_', ',', ' ', '}'])).then_some(value)
}

fn leading_digits(text: &str) -> Option<(u32, &str)> {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    Some((digits.parse().ok()?, rest))
}

pub fn country_code(cell: &str) -> Option<String> {
    (cell.len() == 2 && cell.bytes().all(|byte| byte.is_ascii_alphabetic()))
        .then(|| cell.to_ascii_uppercase())
}
