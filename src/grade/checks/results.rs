//! The results of all the checks, and the JSON that they are stored as.

use serde_json::{Map, Value};

use super::{CheckResult, Unknown};
use crate::grade::program::Program;
use crate::log::OrLog;

/// The key of the stored JSON that has the code of each reason.
pub const REASON_CODES: &str = "reason_codes";
/// The key of the stored JSON that lists the checks that found something to mend.
pub const PROBLEMS: &str = "problems";

/// Every check's key and result.
#[derive(Clone, Debug)]
pub struct Checks(pub Vec<(&'static str, CheckResult)>);

impl Checks {
    /// The keys of the checks that found something to mend, on one line.
    pub fn problems(&self) -> Option<String> {
        let keys = self.problem_keys();
        (!keys.is_empty()).then(|| format!("problems: {}", keys.join(", ")))
    }

    fn problem_keys(&self) -> Vec<&'static str> {
        let is_problem = |result: &CheckResult| result.as_ref().is_ok_and(|found| found.is_problem);
        let found = self.0.iter().filter(|(_, result)| is_problem(result));
        found.map(|&(key, _)| key).collect()
    }

    /// The program that the resolver behaves like.
    pub fn software(&self) -> Result<Program, Unknown> {
        let found = self.0.iter().find(|(key, _)| *key == "software");
        let found = found.ok_or(Unknown::NoKnownProgram)?.1.clone()?;
        let program = found.value.as_str().and_then(|name| name.parse().ok());
        program.ok_or(Unknown::NoKnownProgram)
    }

    /// The values, and under `reasons` and `reason_codes` why any is null or has gaps. This is what
    /// is stored.
    pub fn to_json(&self) -> Value {
        let mut values = Map::new();
        let mut reasons = Map::new();
        let mut codes = Map::new();
        for (key, result) in &self.0 {
            let (value, reason) = match result {
                Ok(found) => (found.value.clone(), found.gaps.as_ref()),
                Err(unknown) => (Value::Null, Some(unknown)),
            };
            values.insert((*key).into(), value);
            if let Some(reason) = reason {
                reasons.insert((*key).into(), reason.to_string().into());
                codes.insert((*key).into(), <&str>::from(reason).into());
            }
        }
        values.insert("reasons".into(), reasons.into());
        values.insert(REASON_CODES.into(), codes.into());
        values.insert(PROBLEMS.into(), self.problem_keys().into());
        values.into()
    }
}

/// For each stored check that has a value, whether it found something to mend. Release e29c521 did
/// not store that.
pub fn problems_in(stored: Option<&str>) -> Vec<(String, bool)> {
    let mut values = read(stored);
    let Some(Value::Array(problems)) = values.shift_remove(PROBLEMS) else {
        return Vec::new();
    };
    let known = values.into_iter().filter(|(_, value)| !value.is_null());
    let judged = known.map(|(key, _)| {
        let is_problem = problems.iter().any(|problem| *problem == key);
        (key, is_problem)
    });
    judged.collect()
}

fn read(stored: Option<&str>) -> Map<String, Value> {
    let read = |json| serde_json::from_str(json).or_log("stored checks cannot be read");
    stored.and_then(read).unwrap_or_default()
}

/// The stored values that can be counted and compared, by keys such as `algorithms.ED25519`.
/// Addresses and ratios differ from one run to the next, so they are left out. So are extended
/// errors, which depend on whether the failure was cached.
pub fn comparable(stored: Option<&str>) -> Vec<(String, String)> {
    fn flatten(key: String, value: Value, flat: &mut Vec<(String, String)>) {
        match value {
            Value::Object(parts) => parts
                .into_iter()
                .filter(|(part, _)| part != "ede")
                .for_each(|(part, value)| flatten(format!("{key}.{part}"), value, flat)),
            Value::Null | Value::Array(_) => {}
            Value::String(text) => flat.push((key, text)),
            other => flat.push((key, other.to_string())),
        }
    }
    let mut flat = Vec::new();
    for (key, value) in read(stored)
        .into_iter()
        .filter(|(key, _)| !["reasons", REASON_CODES, "amplification"].contains(&key.as_str()))
    {
        flatten(key, value, &mut flat);
    }
    flat
}
