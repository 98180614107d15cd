//! What a run was asked to do. It is stored as JSON, and `runs` and `report` print it.

use serde::{Deserialize, Serialize};

use super::Method;
use crate::scan::Plan;

/// The settings of a run of any kind.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum RunSettings {
    Survey(Plan),
    List(ListSettings),
}

/// The settings of any run but a survey.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ListSettings {
    /// The list's name, and any resolvers that were named beside it.
    pub targets: Vec<String>,
    pub zone: Option<String>,
    /// The demo's runs have none.
    #[serde(flatten)]
    pub grading: Option<GradingSettings>,
    /// The resolvers were the demo's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub simulated: bool,
    /// How it measured from inside networks, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<Method>,
    /// The one vantage point that made it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vantage: Option<String>,
    /// The run is about how many resolvers are still open.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub requires_closed: bool,
}

impl ListSettings {
    /// For a run that has results from many places.
    pub fn of_method(method: Method, zone: Option<String>) -> Self {
        let subject = match method {
            Method::Vantage => "vantage points",
            Method::Browser => "visitors",
            Method::Atlas => "RIPE Atlas probes",
        };
        Self {
            targets: vec![subject.into()],
            zone,
            method: Some(method),
            ..Self::default()
        }
    }
}

/// The flags that a list was graded with.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GradingSettings {
    /// The table of test names, unless they were a zone's.
    pub names: Option<String>,
    pub repeat: u32,
    /// The root key tags, if the extended checks ran.
    pub extended: Option<Vec<u16>>,
    pub timeout_seconds: f64,
    pub rate: u64,
}

impl RunSettings {
    /// Whether two runs asked the same resolvers the same questions, so that a difference is the
    /// resolvers' own.
    pub fn is_comparable_with(&self, other: &Self) -> bool {
        self.targets() == other.targets() && self.has_same_method_as(other)
    }

    /// The part of [`Self::is_comparable_with`] that is not about the targets.
    pub fn has_same_method_as(&self, other: &Self) -> bool {
        self.zone() == other.zone()
            && self.names() == other.names()
            && self.sample() == other.sample()
            && (self.method(), self.vantage()) == (other.method(), other.vantage())
            && self.is_simulated() == other.is_simulated()
    }

    pub fn plan(&self) -> Option<&Plan> {
        match self {
            Self::Survey(plan) => Some(plan),
            Self::List(_) => None,
        }
    }

    pub fn targets(&self) -> &[String] {
        match self {
            Self::Survey(plan) => &plan.targets,
            Self::List(list) => &list.targets,
        }
    }

    pub fn zone(&self) -> Option<&str> {
        match self {
            Self::Survey(plan) => Some(&plan.zone),
            Self::List(list) => list.zone.as_deref(),
        }
    }

    pub fn is_simulated(&self) -> bool {
        match self {
            Self::Survey(plan) => plan.simulated,
            Self::List(list) => list.simulated,
        }
    }

    pub fn method(&self) -> Option<Method> {
        self.list()?.method
    }

    pub fn vantage(&self) -> Option<&str> {
        self.list()?.vantage.as_deref()
    }

    pub fn requires_closed(&self) -> bool {
        self.list().is_some_and(|list| list.requires_closed)
    }

    fn list(&self) -> Option<&ListSettings> {
        match self {
            Self::Survey(_) => None,
            Self::List(list) => Some(list),
        }
    }

    fn names(&self) -> Option<&str> {
        self.list()?.grading.as_ref()?.names.as_deref()
    }

    fn sample(&self) -> Option<f64> {
        self.plan()?.sample
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::plan;

    const GRADED: &str = r#"{"targets":["a.csv"],"zone":null,"names":"public","repeat":1,"extended":null,"timeout_seconds":2.0,"rate":1000}"#;
    const SIMULATED: &str =
        r#"{"targets":["the demo's ISPs"],"zone":"demo.example","simulated":true}"#;

    fn list(json: &str) -> RunSettings {
        RunSettings::List(serde_json::from_str(json).unwrap())
    }

    #[test]
    fn stored_settings_are_written_as_they_were_read() {
        for json in [GRADED, SIMULATED] {
            assert_eq!(serde_json::to_string(&list(json)).unwrap(), json);
        }
    }

    #[test]
    fn runs_compare_unless_they_asked_others_or_asked_otherwise() {
        let compares = |old: &str, new: &str| {
            list(GRADED).is_comparable_with(&list(&GRADED.replace(old, new)))
        };
        assert!(compares("1000", "50") && compares(r#""repeat":1"#, r#""repeat":5"#));
        assert!(!compares("a.csv", "b.csv") && !compares("public", "csric-2013"));

        let compares = |other: Plan| {
            RunSettings::Survey(plan()).is_comparable_with(&RunSettings::Survey(other))
        };
        assert!(compares(Plan {
            seed: 2,
            tries: 3,
            ..plan()
        }));
        assert!(!compares(Plan {
            sample: Some(0.01),
            ..plan()
        }));
        assert!(!compares(Plan {
            zone: "other.example".into(),
            ..plan()
        }));
        assert!(!compares(Plan {
            simulated: true,
            ..plan()
        }));
    }
}
