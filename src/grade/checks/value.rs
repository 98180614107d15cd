//! How a check ends: in a value, or in the reason why it has none.

use serde_json::Value;

use super::Unknown;

/// What every check returns.
pub type CheckResult = Result<CheckValue, Unknown>;

/// What a check found out.
#[derive(Clone, Debug)]
pub struct CheckValue {
    pub value: Value,
    /// The value in plain words.
    pub text: String,
    /// Whether there is something to mend. The check's key names the remedy.
    pub is_problem: bool,
    /// Why some parts of the value are null.
    pub gaps: Option<Unknown>,
}

impl CheckValue {
    pub fn new(value: impl Into<Value>, text: impl Into<String>) -> Self {
        Self {
            value: value.into(),
            text: text.into(),
            is_problem: false,
            gaps: None,
        }
    }

    pub fn yes_or_no(value: bool, yes: &str, no: &str) -> Self {
        Self::new(value, if value { yes } else { no })
    }

    pub fn problem_if(self, is_problem: bool) -> Self {
        Self { is_problem, ..self }
    }

    /// An object with a value for each part, and null for those that are unknown. The text groups
    /// the parts by `word`.
    pub fn of_parts<T, V: Into<Value>>(
        parts: &[(String, Result<T, Unknown>)],
        value: impl Fn(&T) -> V,
        word: impl Fn(&T) -> &'static str,
    ) -> CheckResult {
        let gaps = parts
            .iter()
            .find_map(|(_, part)| part.as_ref().err())
            .cloned();
        let mut groups: Vec<(&str, Vec<&str>)> = Vec::new();
        for (name, part) in parts {
            let word = part.as_ref().map_or("unknown:", &word);
            match groups.iter_mut().find(|(other, _)| *other == word) {
                Some((_, names)) => names.push(name),
                None => groups.push((word, vec![name])),
            }
        }
        if let Some(unknown) = gaps
            .clone()
            .filter(|_| parts.iter().all(|(_, part)| part.is_err()))
        {
            return Err(unknown);
        }
        let text = groups
            .iter()
            .map(|(word, names)| format!("{word} {}", names.join(", ")))
            .collect::<Vec<_>>()
            .join("; ");
        let values = parts
            .iter()
            .map(|(name, part)| (name, part.as_ref().ok().map(&value)));
        let object = Value::from_iter(values);
        Ok(Self {
            gaps,
            ..Self::new(object, text)
        })
    }
}
