//! The DNSSEC Deployment Descriptor: one letter per test.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::letter::Letter;
use super::{Descriptor, automaton};
use crate::text::quoted;

/// The letters of the 13 tests, or the 2013 tool's bare `NAR`.
///
/// ```
/// let ddd: resurvey::Ddd = "PPPPPPAAAAAFP".parse().unwrap();
/// assert_eq!(ddd.descriptor().to_string(), "Partial Validator(SlowBig)");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ddd(Option<[Letter; 13]>);

impl Ddd {
    /// The letters, T1 first. The string `NAR` has none.
    pub fn letters(&self) -> &[Letter] {
        self.0.as_ref().map_or(&[], |letters| letters)
    }

    /// What the letters amount to.
    pub fn descriptor(&self) -> Descriptor {
        automaton::describe(self.0.unwrap_or([Letter::Failed; 13]))
    }
}

impl From<[Letter; 13]> for Ddd {
    fn from(letters: [Letter; 13]) -> Self {
        Self(Some(letters))
    }
}

impl fmt::Display for Ddd {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(letters) => formatter.pad(&String::from_iter(letters.map(Letter::as_char))),
            None => formatter.pad("NAR"),
        }
    }
}

impl Serialize for Ddd {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Ddd {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(serde::de::Error::custom)
    }
}

/// Why a string is not a DDD string.
#[derive(Debug, thiserror::Error)]
#[error("{input} is not a DDD string: {cause}")]
pub struct ParseDddError {
    input: String,
    cause: String,
}

/// Takes either letter case, and the 2013 tool's `R=REFUSED,` in place of a failed test.
impl FromStr for Ddd {
    type Err = ParseDddError;

    fn from_str(input: &str) -> Result<Self, ParseDddError> {
        let error = |cause: String| ParseDddError {
            input: quoted(input),
            cause,
        };
        let upper = input.trim().to_ascii_uppercase();
        if upper == "NAR" {
            return Ok(Self(None));
        }
        let mut letters = Vec::new();
        let mut rest = upper.as_str();
        while let Some(first) = rest.chars().next() {
            if let Some(rcode) = rest.strip_prefix("R=") {
                rest = rcode
                    .split_once(',')
                    .ok_or_else(|| error("R=… must end with a comma".into()))?
                    .1;
                letters.push(Letter::Failed);
            } else {
                let letter = Letter::ALL
                    .into_iter()
                    .find(|letter| letter.as_char() == first);
                letters.push(letter.ok_or_else(|| {
                    error(format!("{first:?} is not one of P, A, F, X, T and S"))
                })?);
                rest = &rest[1..];
            }
        }
        let count = letters.len();
        letters
            .try_into()
            .map(|letters| Self(Some(letters)))
            .map_err(|_| error(format!("it has {count} letters, not 13")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_lower_case_and_the_2013_tools_errors() {
        let read = |text: &str| text.parse::<Ddd>().unwrap().to_string();
        assert_eq!(read(" ppppppaaaaaxp\r"), "PPPPPPAAAAAXP");
        assert_eq!(read("R=REFUSED,SSSSSSSSSSSS"), "FSSSSSSSSSSSS");
        assert_eq!(read("PPr=notimp,PPPAAR=SERVFAIL,AAAP"), "PPFPPPAAFAAAP");
        assert_eq!(read("nar"), "NAR");
    }

    #[test]
    fn names_what_is_wrong() {
        for (text, cause) in [
            ("PPP", "3 letters"),
            ("PPPPPPAAAAAAé", "'é'"),
            ("R=REFUSED", "comma"),
            ("", "0 letters"),
        ] {
            assert!(
                text.parse::<Ddd>().unwrap_err().to_string().contains(cause),
                "{text}"
            );
        }
    }
}
