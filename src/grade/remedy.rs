//! What to change, in the words of the resolver's own program. The texts are in
//! advice/remedies.toml.

use std::collections::HashMap;
use std::fmt;
use std::sync::LazyLock;

use strum::VariantArray;

use super::Diagnosis;
use super::program::Program;

const FOR_ANY: &str = "any";
/// This follows each setting in YAML.
const MERGE: &str = " Merge that into the section that is there: a second section of the same name stops the server.";

/// The texts, by cause or check and then by program.
static REMEDIES: LazyLock<HashMap<String, HashMap<String, String>>> = LazyLock::new(|| {
    toml::from_str(include_str!("../../advice/remedies.toml")).expect("a test reads the remedies")
});

/// What to do about one cause or one check.
#[derive(Clone, Debug, Default)]
pub struct Remedy {
    pub general: String,
    /// For each program, its name and the setting to change in it.
    pub steps: Vec<(&'static str, String)>,
}

impl Remedy {
    /// The remedy for the code of a cause or the key of a check. If no programs are given, the
    /// remedy has the steps for every program.
    pub fn for_key(key: &str, programs: &[Program]) -> Self {
        let Some(texts) = REMEDIES.get(key) else {
            return Self::default();
        };
        let wanted = match programs {
            [] => Program::VARIANTS,
            known => known,
        };
        let steps = wanted
            .iter()
            .flat_map(|program| program.syntaxes())
            .filter_map(|&(key, title)| {
                let text = texts.get(key)?;
                let is_yaml = title.ends_with("(YAML)") && text.to_lowercase().contains("set `");
                Some((title, text.clone() + if is_yaml { MERGE } else { "" }))
            });
        Self {
            general: texts.get(FOR_ANY).cloned().unwrap_or_default(),
            steps: steps.collect(),
        }
    }

    pub fn for_cause(diagnosis: &Diagnosis, programs: &[Program]) -> Self {
        let mut remedy = Self::for_key(diagnosis.cause.into(), programs);
        remedy.prefer_steps_of(&diagnosis.cases, programs);
        remedy.with_size(&diagnosis.udp_size.to_string())
    }

    /// Fills in the UDP size that the path carries.
    pub fn with_size(mut self, size: &str) -> Self {
        let steps = self.steps.iter_mut().map(|(_, text)| text);
        for text in steps.chain([&mut self.general]) {
            *text = text.replace("{size}", size);
        }
        self
    }

    /// Where a setting mends one of these cases, a program's step names it. The step for the cause
    /// stays only if some case has no such setting.
    pub fn prefer_steps_of(&mut self, cases: &[String], programs: &[Program]) {
        let of_cases = Vec::from_iter(cases.iter().map(|case| Self::for_key(case, programs)));
        for (title, text) in self.steps.iter_mut().filter(|_| !cases.is_empty()) {
            let mut parts: Vec<&str> = Vec::new();
            for remedy in &of_cases {
                let own = remedy.steps.iter().find(|(other, _)| other == title);
                let part = own.map_or(&*text, |(_, step)| step).as_str();
                parts.extend(Some(part).filter(|part| !parts.contains(part)));
            }
            parts.sort_by_key(|part| part == text);
            if parts.len() > 1 && parts.last() == Some(&text.as_str()) {
                parts.insert(parts.len() - 1, "If some kinds remain:");
            }
            *text = parts.join(" ");
        }
    }

    /// Whether it is worth finding out which program has this cause.
    pub fn depends_on_program(diagnosis: &Diagnosis) -> bool {
        let texts = REMEDIES.get(<&str>::from(diagnosis.cause));
        texts.is_some_and(|texts| texts.len() > 1)
    }
}

/// Writes the whole remedy as one paragraph.
impl fmt::Display for Remedy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.general)?;
        self.steps
            .iter()
            .try_for_each(|(program, text)| write!(formatter, " {program}: {text}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grade::Cause;

    #[test]
    fn every_cause_has_a_remedy_and_every_key_is_a_program() {
        for &cause in Cause::VARIANTS {
            assert!(REMEDIES.contains_key(<&str>::from(cause)), "{cause}");
        }
        for (key, texts) in REMEDIES.iter() {
            let remedy = Remedy::for_key(key, &[]);
            let is_case = !crate::grade::cases::CaseSet::named(key).is_empty();
            assert_eq!(remedy.general.is_empty(), is_case, "{key}");
            assert_eq!(
                remedy.steps.len() + usize::from(!is_case),
                texts.len(),
                "{key}"
            );
        }
    }

    #[test]
    fn a_known_program_gets_only_its_own_settings_in_each_syntax() {
        assert_eq!(
            Remedy::for_key("validation-off", &[Program::PowerdnsRecursor]).steps,
            [
                ("PowerDNS Recursor 4", "Set `dnssec=validate`.".into()),
                (
                    "PowerDNS Recursor 5 (YAML)",
                    format!("Set `dnssec: {{validation: validate}}`.{MERGE}")
                )
            ]
        );
        assert_eq!(Remedy::for_key("no-tcp", &[Program::Dnsmasq]).steps, []);
    }
}
