//! Cuts whatever reads as an address to its /24 or /48, wherever in a text it stands.
//!
//! It errs on the side of cutting: a version number of four parts is cut too.

use std::net::Ipv6Addr;

use crate::dns::suffix::{has_public_suffix, icann_suffix};

/// What an anonymised page says of itself.
pub const REMOVED: &str = "This page is anonymised. Addresses are cut to their /24, or their /48 for IPv6. \
    Names are cut to their registered domain, and … marks what was removed.";
/// A 6to4 address has a whole IPv4 address in its first 48 bits (RFC 3056, section 2).
const SIX_TO_FOUR: u16 = 0x2002;

/// The length of an address at the start of a text, and what to write in its place.
type Cut = (usize, String);

pub fn anonymised(text: &str) -> String {
    rewritten(text, |network| network)
}

/// Takes the addresses and the blocks out altogether.
pub fn without_addresses(text: &str) -> String {
    rewritten(text, |_| "…".into())
}

/// `show` is given the network of each address.
fn rewritten(text: &str, show: fn(String) -> String) -> String {
    let mut result = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = match ipv4(rest).or_else(|| ipv6(rest)) {
            Some((length, network)) => {
                result += &show(network);
                length
            }
            None => {
                // A number is passed whole, so that its tail is not taken for the start of an
                // address.
                let length = leading(rest, |byte| byte.is_ascii_digit())
                    .len()
                    .max(first.len_utf8());
                result += &rest[..length];
                length
            }
        };
        rest = &rest[length..];
    }
    result
}

/// A host's or a query's name, cut to its registered domain. The labels before that may spell an
/// address in any way, and so may every label of a name that nobody can register.
pub fn registered_domain(name: &str) -> String {
    let start = match has_public_suffix(name) {
        true => {
            let before = &name[..name.len() - icann_suffix(name).len()];
            before
                .trim_end_matches('.')
                .rfind('.')
                .map_or(0, |dot| dot + 1)
        }
        false => {
            let start = name.rfind('.').map_or(0, |dot| dot + 1);
            let mut last = name[start..].chars();
            let is_word = last.clone().all(|letter| letter.is_ascii_alphabetic())
                && last.any(|letter| !letter.is_ascii_hexdigit());
            if is_word { start } else { name.len() }
        }
    };
    match &name[start..] {
        _ if start == 0 || name == "." => name.into(),
        "" => "…".into(),
        kept => format!("….{kept}"),
    }
}

fn leading(text: &str, belongs: impl Fn(u8) -> bool) -> &str {
    &text[..text.bytes().take_while(|&byte| belongs(byte)).count()]
}

/// Four numbers joined by dots, or by dashes as in host names. More numbers after them go too,
/// since in `9.18.192.0.2.7` there is no telling which four are the address.
fn ipv4(text: &str) -> Option<Cut> {
    let separator = text
        .bytes()
        .find(|byte| !byte.is_ascii_digit())
        .filter(|byte| matches!(byte, b'.' | b'-' | b'_'))?;
    let run = leading(text, |byte| byte.is_ascii_digit() || byte == separator)
        .trim_end_matches(char::from(separator));
    let mut numbers = run
        .split(char::from(separator))
        .map(|number| number.parse::<u8>().ok());
    let [a, b, c, _] = [
        numbers.next()??,
        numbers.next()??,
        numbers.next()??,
        numbers.next()??,
    ];
    Some(with_prefix_length(
        text,
        run.len(),
        format!("{a}.{b}.{c}.0"),
        24,
    ))
}

/// An address, or the first four or more groups of one that was cut short.
fn ipv6(text: &str) -> Option<Cut> {
    let run = leading(text, |byte| byte.is_ascii_hexdigit() || byte == b':');
    // In ::ffff:192.0.2.1, the IPv4 address is cut when its turn comes.
    if !run.contains(':') || (run.starts_with(':') && ipv4(&text[run.rfind(':')? + 1..]).is_some())
    {
        return None;
    }
    let groups: Vec<&str> = run.splitn(4, ':').collect();
    let address: Ipv6Addr = match run.split_once("::") {
        _ if groups.len() == 4 && !groups[..3].contains(&"") => {
            format!("{}::", groups[..3].join(":")).parse()
        }
        Some(("", "")) | None => return None,
        Some((start, _)) => run.parse().or_else(|_| format!("{start}::").parse()),
    }
    .ok()?;
    let length = if address.segments()[0] == SIX_TO_FOUR {
        40
    } else {
        48
    };
    let network = Ipv6Addr::from_bits(address.to_bits() >> (128 - length) << (128 - length));
    Some(with_prefix_length(
        text,
        run.len(),
        network.to_string(),
        length,
    ))
}

/// A block that is written with its length keeps it, if that is shorter.
fn with_prefix_length(text: &str, end: usize, network: String, longest: u8) -> Cut {
    let digits = text[end..]
        .strip_prefix('/')
        .map_or("", |rest| leading(rest, |byte| byte.is_ascii_digit()));
    match digits.parse::<u8>() {
        Ok(length) => (
            end + 1 + digits.len(),
            format!("{network}/{}", length.min(longest)),
        ),
        Err(_) => (end, format!("{network}/{longest}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cuts_addresses_however_they_are_written() {
        for (text, cut) in [
            ("at 192.0.2.77.", "at 192.0.2.0/24."),
            ("é192.0.2.77/32, 10.0.0.0/8", "é192.0.2.0/24, 10.0.0.0/8"),
            ("192.0.2.5-192.0.2.9", "192.0.2.0/24-192.0.2.0/24"),
            ("cpe-192-000-002-077.example", "cpe-192.0.2.0/24.example"),
            ("9.18.192.0.2.77", "9.18.192.0/24"),
            ("[2001:db8:1:2::53]:5353", "[2001:db8:1::/48]:5353"),
            ("2001:DB8::53 2001:db8::/32", "2001:db8::/48 2001:db8::/32"),
            ("2001:db8:1:2:3…", "2001:db8:1::/48…"),
            ("host:2001:db8:1:2::53", "host:2001:db8:1::/48"),
            ("2002:c000:24d::1", "2002:c000:200::/40"),
            ("::ffff:192.0.2.77", "::ffff:192.0.2.0/24"),
        ] {
            assert_eq!(anonymised(text), cut);
        }
    }

    #[test]
    fn cuts_names_to_what_anyone_can_look_up() {
        for (name, cut) in [
            ("77.113.0.203.zen.spamhaus.org", "….spamhaus.org"),
            ("2001-db8-1-2--53.sslip.io", "….sslip.io"),
            ("77.2.0.192.in-addr.arpa", "….192.in-addr.arpa"),
            ("bbc.co.uk", "bbc.co.uk"),
            ("co.uk", "co.uk"),
            ("c000024d.lan", "….lan"),
            ("192.0.2.77", "…"),
            ("3221226061", "…"),
            ("cafebabe", "…"),
            ("wpad", "wpad"),
            (".", "."),
        ] {
            assert_eq!(registered_domain(name), cut);
        }
    }

    #[test]
    fn leaves_other_numbers_alone() {
        let text =
            "BIND 9.18.28-1 at 2026-01-02T03:04:05Z: 1,234 (56.7%) M1.5 2.25L3 4 :: 1000.1.2.3";
        assert_eq!(anonymised(text), text);
    }

    proptest::proptest! {
        #[test]
        fn no_text_makes_it_panic(text in "[0-9a-f:./é_-]{0,40}") {
            anonymised(&text);
            registered_domain(&text);
        }
    }
}
