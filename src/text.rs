//! Text for people: safe to print whatever its source, and numbers that are easy to read.

use std::borrow::Cow;
use std::fmt::Write;
use std::net::Ipv6Addr;
use std::time::Duration;

/// Whether a character could move a terminal's cursor or reorder the text around it.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Whether it is all printable ASCII. With no early end, the loop takes many bytes at a step.
pub fn is_plain_ascii(text: &str) -> bool {
    (text.bytes()).fold(true, |is_plain, byte| {
        is_plain & matches!(byte, b' '..=b'~')
    })
}

/// The text with unsafe characters spelled out.
pub fn printable(text: &str) -> Cow<'_, str> {
    if text.chars().any(is_unsafe) {
        Cow::Owned(from_bytes(text.as_bytes()))
    } else {
        Cow::Borrowed(text)
    }
}

/// JSON with the unsafe characters escaped that JSON itself allows.
pub fn printable_json(json: String) -> String {
    if is_plain_ascii(&json) || !json.contains(is_unsafe) {
        return json;
    }
    let escape = |character: char| {
        if is_unsafe(character) {
            format!("\\u{:04x}", u32::from(character))
        } else {
            character.into()
        }
    };
    json.chars().map(escape).collect()
}

/// Bytes from the network as text. What is unsafe or not UTF-8 becomes `\DDD`, as in a zone file.
pub fn from_bytes(bytes: &[u8]) -> String {
    spelled_out(bytes, is_unsafe)
}

/// As [`from_bytes`], for all that is not printable ASCII.
pub fn in_ascii(text: &str) -> String {
    spelled_out(text.as_bytes(), |character| !matches!(character, ' '..='~'))
}

fn spelled_out(bytes: &[u8], is_unwanted: impl Fn(char) -> bool) -> String {
    fn spell(text: &mut String, bytes: &[u8]) {
        for byte in bytes {
            let _ = write!(text, "\\{byte:03}");
        }
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if is_unwanted(character) {
                spell(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(character);
            }
        }
        spell(&mut text, chunk.invalid());
    }
    text
}

/// The text without what may be a password: that of `user:password@host`, and all after `password=`.
pub fn without_password(text: &str) -> String {
    let (text, ending) = password_setting(text).map_or((text, ""), |at| (&text[..at], "…"));
    let words = text.split(' ').map(|word| {
        let user_info = word.rsplit_once('@').and_then(|(before, host)| {
            let start = before.find("://").map_or(0, |at| at + 3);
            // Unbound writes a port after an IPv6 address in this way.
            let is_address = before[start..].parse::<Ipv6Addr>().is_ok();
            let colon = before[start..].find(':').filter(|_| !is_address)?;
            Some(format!("{}:…@{host}", &before[..start + colon]))
        });
        user_info.unwrap_or(word.into())
    });
    words.collect::<Vec<_>>().join(" ") + ending
}

/// Where the value of a `password=` starts, in any case and with any spaces.
pub fn password_setting(text: &str) -> Option<usize> {
    let signs = text.match_indices('=').map(|(at, _)| at);
    let mut keys = signs.map(|at| (at + 1, text[..at].trim_end().as_bytes().last_chunk::<8>()));
    let found = keys.find(|(_, key)| key.is_some_and(|key| key.eq_ignore_ascii_case(b"password")));
    found.map(|(at, _)| at)
}

/// A piece of input, without any password, quoted and cut to a length that suits an error message.
pub fn quoted(text: &str) -> String {
    let text = without_password(text);
    let start: String = text.chars().take(60).collect();
    let more = if start.len() < text.len() { "…" } else { "" };
    format!("'{}{more}'", printable(&start))
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// Items in a sentence, as in "a, b and c".
pub fn listed(items: &[String]) -> String {
    match items {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// The first few of some items in a sentence, and how many more there are.
pub fn listed_briefly(mut items: Vec<String>, most: usize) -> String {
    if let more @ 2.. = items.len().saturating_sub(most) {
        items.truncate(most);
        items.push(format!("{} more", grouped(more as u64)));
    }
    listed(&items)
}

/// A weight, which may be a count of subscribers or a small fraction.
pub fn weight(weight: f64) -> String {
    match weight < 100.0 {
        true => ((weight * 1e4).round() / 1e4).to_string(),
        false => grouped(weight.round() as u64),
    }
}

/// `1 address`, `2 addresses`.
pub fn counted(number: u64, one: &str, many: &str) -> String {
    format!(
        "{} {}",
        grouped(number),
        if number == 1 { one } else { many }
    )
}

/// `part / whole`, unless there is no whole.
pub fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// A share as a percentage, with enough digits that a small one does not read as nothing.
pub fn percent(share: f64) -> String {
    // Below one percent, two significant digits.
    let digits = if share > 0.0 && share < 0.01 {
        (-1.0 - share.log10().floor()).min(12.0) as usize
    } else {
        1
    };
    match format!("{:.digits$}%", share * 100.0) {
        // Nearly all must not read as all.
        all if all == "100.0%" && share < 1.0 - 1e-9 => "99.9%".into(),
        text => text,
    }
}

/// A duration in its two largest units.
pub fn duration(duration: Duration) -> String {
    match duration.as_secs() {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3_600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds @ ..86_400 => format!("{} h {} min", seconds / 3_600, seconds / 60 % 60),
        seconds => format!("{} d {} h", seconds / 86_400, seconds / 3_600 % 24),
    }
}

/// The text broken into indented lines that fit a terminal of 100 columns.
pub fn wrapped(text: &str, indent: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    // A setting in backticks stays on one line, so that it can be copied.
    let mut is_quoted = false;
    let is_break = |character: char| {
        is_quoted ^= character == '`';
        character.is_whitespace() && !is_quoted
    };
    for word in text.split(is_break).filter(|word| !word.is_empty()) {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < 99 => *line += &format!(" {word}"),
            _ => lines.push(format!("{:indent$}{word}", "")),
        }
    }
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_left_out_and_nothing_else() {
        for (text, shown) in [
            ("me:se:cr@t@192.0.2.1", "me:…@192.0.2.1"),
            (
                "https://me:secret@dns.example/q",
                "https://me:…@dns.example/q",
            ),
            ("Host=db;PASSWORD = a secret", "Host=db;PASSWORD =…"),
        ] {
            assert_eq!(without_password(text), shown);
        }
        for text in [
            "2001:db8::1@853",
            "postgres://me@db:5432/dns",
            "error: no @FILE",
            "é=1",
        ] {
            assert_eq!(without_password(text), text);
        }
    }

    #[test]
    fn control_characters_and_stray_bytes_are_spelled_out() {
        assert_eq!(from_bytes(b"a\x1b[2J\0\xff"), "a\\027[2J\\000\\255");
        assert_eq!(printable("é\u{9b}\u{202e}"), "é\\194\\155\\226\\128\\174");
    }

    #[test]
    fn small_shares_keep_their_digits() {
        let shown = [0.0, 0.5, 0.000_43, 0.000_000_2, 0.9999].map(percent);
        assert_eq!(shown, ["0.0%", "50.0%", "0.043%", "0.000020%", "99.9%"]);
    }
}
