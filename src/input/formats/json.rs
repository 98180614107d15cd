//! JSON lines, an array, or an object that holds an array, as rows.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};
use indexmap::{IndexMap, IndexSet};
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use crate::input::table::names::Field;
use crate::input::table::{LONGEST_ROW, MOST_COLUMNS, Row, Separator, Table, cell};
use crate::input::warnings::FileWarnings;
use crate::text::{listed, quoted};

const DEEPEST: usize = 128;

type Members<'a> = IndexMap<String, &'a RawValue>;

pub fn recognises(text: &str) -> bool {
    let text = past_comments(text, "");
    let items = text.strip_prefix('[').map(str::trim_start);
    text.starts_with('{') || items.is_some_and(|items| items.starts_with(['{', '"']))
}

/// Puts a string in the place of each `NaN` and `Infinity`, which Python writes and JSON lacks.
pub fn prepare(text: String, warnings: &FileWarnings) -> Result<String> {
    let mut bytes = text.into_bytes();
    let mut is_in_string = false;
    let mut depth = 0usize;
    let mut at = 0;
    while at < bytes.len() {
        match (&mut bytes[at..], is_in_string) {
            ([b'\n', ..], _) => is_in_string = false,
            ([b'"', ..], _) => is_in_string ^= true,
            ([b'\\', ..], true) => at += 1,
            ([b'[' | b'{', ..], false) => depth += 1,
            ([b']' | b'}', ..], false) => depth = depth.saturating_sub(1),
            (rest @ [b'N', b'a', b'N', ..], false) => {
                rest[..3].copy_from_slice(b"\"?\"");
                is_in_string = true;
            }
            (rest @ [b'I', ..], false) if rest.starts_with(b"Infinity") => {
                rest[..8].copy_from_slice(b"1e999   ");
            }
            _ => {}
        }
        ensure!(
            depth <= DEEPEST,
            "its JSON has more than {DEEPEST} brackets open at once"
        );
        at += 1;
    }
    if depth > 0 {
        warnings.file("its JSON has brackets that are not closed, so it may be cut short");
    }
    Ok(String::from_utf8(bytes)?)
}

pub fn table(text: &str) -> Result<Table<'_>> {
    let mut outer_keys = Vec::new();
    let array = unwrapped(without_comments(text), &mut outer_keys)?;
    let before = &text[..array.as_ptr().addr() - text.as_ptr().addr()];
    let lines_before = before.matches('\n').count();
    let mut keys = IndexSet::new();
    for object in values(array).filter_map(|(_, value)| members(value)) {
        keys.extend(object.into_keys());
        ensure!(
            keys.len() <= MOST_COLUMNS,
            "its objects have more than {MOST_COLUMNS} keys"
        );
    }
    let header = (!keys.is_empty()).then(|| Row::of(0, "", keys.iter().cloned()));
    let rows = move || {
        let keys = keys.clone();
        values(array).map(move |(line, text)| {
            let cells = match members(text) {
                Some(object) => {
                    let value = |key| object.get(key).map_or("null", |value| value.get());
                    keys.iter().map(value).map(cell_of).collect()
                }
                None if keys.is_empty() && text.starts_with('"') => vec![cell_of(text)],
                None => Vec::new(),
            };
            Row::of(lines_before + line, text, cells)
        })
    };
    let mut table = Table::new("JSON", None, header, rows);
    table.outer_keys = outer_keys;
    Ok(table)
}

fn members(text: &str) -> Option<Members<'_>> {
    serde_json::from_str(text).ok()
}

/// If the text is one object around the list, as web services give it, the list. The keys beside it
/// are added to `outer_keys`.
fn unwrapped<'a>(text: &'a str, outer_keys: &mut Vec<String>) -> Result<&'a str> {
    let is_list = |value: &&RawValue| value.get().starts_with(['[', '{']);
    let has_resolvers = |value: &&RawValue| {
        cell::addresses_within(value.get()).next().is_some()
            || (is_list(value)
                && ["\"tls://", "\"quic://", "\"h3://", "/dns-query"]
                    .iter()
                    .any(|mark| value.get().contains(mark)))
    };
    let (object, others): (Members, Members) =
        (members(text).into_iter().flatten()).partition(|(_, value)| has_resolvers(value));
    match Vec::from_iter(object.values())[..] {
        [] => Ok(text),
        _ if !object.values().all(is_list) => Ok(text),
        // One row, with several addresses.
        [only] if !cell::is_nested(&cell_of(only.get())) => Ok(text),
        [only] => {
            let decides = |key: &&String| {
                [Field::Port, Field::Protocol]
                    .iter()
                    .any(|field| field.rank(key).is_some())
            };
            if let Some(key) = others.keys().find(decides) {
                bail!(
                    "its JSON has {} outside its list; put that into each row",
                    quoted(key)
                );
            }
            outer_keys.extend(others.into_keys());
            unwrapped(only.get(), outer_keys)
        }
        _ => {
            let keys = Vec::from_iter(object.keys().take(10).map(|key| quoted(key)));
            bail!(
                "its JSON has addresses under {}; take one list out, as with jq",
                listed(&keys)
            )
        }
    }
}

/// A string without its quotes, and an array of strings with spaces between them.
fn cell_of(value: &str) -> Cow<'_, str> {
    let strings = || Some(serde_json::from_str::<Vec<String>>(value).ok()?.join(" "));
    let string = || Some(serde_json::from_str::<String>(value).ok()?.trim().into());
    match value.as_bytes() {
        b"null" => "".into(),
        [b'"', .., b'"'] if !value.contains('\\') => value[1..value.len() - 1].trim().into(),
        [b'"', ..] => string().map_or(value.into(), Cow::Owned),
        [b'[', ..] => strings().map_or(value.into(), Cow::Owned),
        _ => value.into(),
    }
}

/// The text from the first thing that is not space, a comment or some of this punctuation.
fn past_comments<'a>(mut text: &'a str, punctuation: &str) -> &'a str {
    loop {
        text = text.trim_start_matches(|character: char| {
            character.is_whitespace() || punctuation.contains(character)
        });
        if !Separator::Spaces.is_comment(text) {
            return text;
        }
        text = text.split_once('\n').map_or("", |(_, rest)| rest);
    }
}

/// Less the comments and code fences around it.
fn without_comments(text: &str) -> &str {
    let mut text = past_comments(text, "").trim_end();
    while let Some((rest, last)) = text.rsplit_once('\n')
        && Separator::Spaces.is_comment(last)
    {
        text = rest.trim_end();
    }
    text
}

/// The text of each value, with its line. What is not JSON comes as it is.
pub fn values(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = text;
    let mut line = 1;
    std::iter::from_fn(move || {
        let start = past_comments(rest, "[],");
        line += rest[..rest.len() - start.len()].matches('\n').count();
        let window = &start[..start.floor_char_boundary(LONGEST_ROW)];
        let mut stream = serde_json::Deserializer::from_str(window).into_iter::<IgnoredAny>();
        let length = match stream.next()? {
            Ok(_) => stream.byte_offset(),
            Err(_) => length_of_damage(start),
        };
        let value = (line, &start[..length]);
        line += value.1.matches('\n').count();
        rest = &start[length..];
        Some(value)
    })
}

/// Up to the next value of an array, or else to the end of the line.
fn length_of_damage(text: &str) -> usize {
    let is_end = |&(at, character): &(usize, char)| match character {
        ',' if text.starts_with('{') => {
            text[..at].trim_end().ends_with('}') && text[at + 1..].trim_start().starts_with('{')
        }
        ',' | '\n' => true,
        _ => false,
    };
    text.char_indices()
        .find(is_end)
        .map_or(text.len(), |(at, _)| at)
}

#[test]
fn damage_costs_one_value_and_a_wrapper_none() {
    for (text, rows) in [
        (
            r#"[{"a": NaN, "b": "NaN"}, {"a": x}, {"a": ["x", "y"]}]"#,
            "? NaN, , x y ",
        ),
        (
            r#"["192.0.2.1", oops, "192.0.2.2"]"#,
            "192.0.2.1, , 192.0.2.2",
        ),
        (
            r#"{"n": 1, "data": {"list": [{"ip": "192.0.2.1"}]}}"#,
            "192.0.2.1",
        ),
        (
            r#"{"ip": "192.0.2.1", "via": [{"ip": "::1"}]}"#,
            r#"192.0.2.1 [{"ip": "::1"}]"#,
        ),
    ] {
        assert_eq!(super::shown(text), format!("JSON: {rows}"));
    }
    let two = r#"{"a": [{"ip": "::1"}], "b": [{"ip": "::2"}]}"#;
    for (text, error) in [
        (
            r#"{"a": [{"ip": "::1"}], "b": [{"ip": "tls://a.example"}]}"#,
            "'a' and 'b'",
        ),
        (r#"{"a": [{"ip": "::/0"}], "b": ["::/1"]}"#, "'a' and 'b'"),
        (r#"{"port": 54, "a": [{"ip": "::1"}]}"#, "'port' outside"),
    ] {
        assert!(super::shown(text).contains(error), "{text}");
    }
    assert!(super::shown(two).contains("under 'a' and 'b'"));
    assert!(super::shown(&"{\"a\":\n".repeat(1000)).contains("128 brackets"));
}
