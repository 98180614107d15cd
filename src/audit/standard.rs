//! A standard's file: its clauses, what decides each, and the waivers.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use strum::VariantNames;

use crate::clock::{self, DAY, Millis};
use crate::grade::cases::CaseSet;
use crate::grade::checks;
use crate::input::{Resolver, text};
use crate::text::{printable, quoted};
use crate::zone::cases::Role;

const FORMAT: i64 = 1;
const BUILT_IN: [(&str, &str); 2] = [
    ("cabf", include_str!("../../standards/cabf.toml")),
    ("kindns", include_str!("../../standards/kindns.toml")),
];

/// A set of rules that a resolver can be held to.
#[derive(Default)]
pub struct Standard {
    pub name: String,
    pub title: String,
    pub version: Option<String>,
    pub clauses: Vec<Clause>,
    waivers: Vec<Waiver>,
}

/// One rule, and what decides it.
pub struct Clause {
    pub name: String,
    pub source: String,
    pub wording: String,
    pub cases: CaseSet,
    /// The cases that count only if they have a result.
    pub may_go_untested: CaseSet,
    pub checks: Vec<Check>,
    /// The part of the rule that cannot be seen from outside.
    pub not_seen: Option<String>,
}

/// What decides a clause, beside the cases.
#[derive(Clone, Debug, PartialEq, strum::EnumString, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Check {
    SignedAnswers,
    RootChain,
    SignedDomains,
    AccessList,
    NoAuthority,
    TwoServers,
    Encryption,
    /// An extended check or a part of one, as in `algorithms.ED25519`, and the value that it must have.
    #[strum(disabled)]
    Extended(String, String),
}

/// Leave for one resolver to miss one clause for a while.
pub struct Waiver {
    resolver: Resolver,
    clause: String,
    pub reason: String,
    /// The start of its last day, in UTC.
    pub last_day: Millis,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: i64,
    extends: Option<String>,
    name: Option<String>,
    title: Option<String>,
    version: Option<String>,
    #[serde(default)]
    clause: Vec<ClauseRow>,
    #[serde(default)]
    waiver: Vec<WaiverRow>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClauseRow {
    name: String,
    source: String,
    wording: String,
    #[serde(default)]
    cases: Vec<String>,
    #[serde(default)]
    except: Vec<String>,
    #[serde(default)]
    may_go_untested: Vec<String>,
    #[serde(default)]
    checks: Vec<String>,
    not_seen: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WaiverRow {
    resolver: String,
    clause: String,
    reason: String,
    /// A date, with or without quotes.
    until: toml::Value,
}

impl Standard {
    /// `name` is that of a built-in standard, or of a file.
    pub fn open(name: &str) -> Result<Self> {
        if let Some(text) = built_in(name) {
            return Self::parse(text);
        }
        let path = Path::new(name);
        ensure!(
            name == "-" || path.exists(),
            "{} is no standard; give cabf, kindns or a file",
            quoted(name)
        );
        Self::parse(&text::read(path)?).with_context(|| text::display(path))
    }

    fn parse(text: &str) -> Result<Self> {
        let in_one_line = |error: toml::de::Error| {
            let start = error.span().map_or(0, |span| span.start);
            let line = 1 + text
                .bytes()
                .take(start)
                .filter(|&byte| byte == b'\n')
                .count();
            anyhow!(
                "line {line}: {}",
                printable(&error.message().replace('\n', ", "))
            )
        };
        let table: toml::Table = text.parse().map_err(in_one_line)?;
        let format = table.get("format").and_then(toml::Value::as_integer);
        if let Some(format) = format.filter(|&format| format > FORMAT) {
            bail!(
                "its format is {format}, and this resurvey reads up to {FORMAT}: upgrade resurvey"
            );
        }
        let file: File = toml::from_str(text).map_err(in_one_line)?;
        ensure!(file.format == FORMAT, "it needs the line format = {FORMAT}");
        let mut standard = match &file.extends {
            Some(name) => {
                Self::parse(built_in(name).context("a file can extend only cabf or kindns")?)?
            }
            None => Self::default(),
        };
        standard.name = file.name.map_or(standard.name, on_one_line);
        ensure!(
            !standard.name.is_empty(),
            "it needs a name, or must extend cabf or kindns"
        );
        standard.title = file.title.map_or(standard.title, on_one_line);
        if standard.title.is_empty() {
            standard.title = standard.name.clone();
        }
        standard.version = file.version.map(on_one_line).or(standard.version);
        for row in file.clause {
            let place = format!("the clause {}", quoted(&row.name));
            let clause = Clause::read(row).context(place.clone())?;
            ensure!(!standard.has_clause(&clause.name), "{place} is there twice");
            standard.clauses.push(clause);
        }
        ensure!(!standard.clauses.is_empty(), "it has no [[clause]]");
        for (number, row) in (1..).zip(file.waiver) {
            let waiver = standard
                .read_waiver(row)
                .with_context(|| format!("waiver {number}"))?;
            standard.waivers.push(waiver);
        }
        Ok(standard)
    }

    fn has_clause(&self, name: &str) -> bool {
        self.clauses.iter().any(|clause| clause.name == name)
    }

    fn read_waiver(&self, row: WaiverRow) -> Result<Waiver> {
        ensure!(
            self.has_clause(&row.clause),
            "there is no clause {}",
            quoted(&row.clause)
        );
        let reason = on_one_line(row.reason);
        ensure!(!reason.is_empty(), "it needs a reason");
        let date = match &row.until {
            toml::Value::Datetime(date) => date.to_string(),
            other => other.as_str().unwrap_or("").into(),
        };
        Ok(Waiver {
            resolver: row.resolver.parse()?,
            clause: row.clause,
            reason,
            last_day: clock::parse(&format!("{date}T00:00:00Z"))
                .context("until must be a date, as in 2027-01-31")?,
        })
    }

    /// The waiver of a clause for any of these resolvers that lasts longest. It may have ended.
    pub fn waiver(&self, clause: &Clause, resolvers: &[&Resolver]) -> Option<&Waiver> {
        let fits = |one: &&Waiver| one.clause == clause.name && resolvers.contains(&&one.resolver);
        self.waivers
            .iter()
            .filter(fits)
            .max_by_key(|one| one.last_day)
    }

    pub fn uses(&self, check: &Check) -> bool {
        self.clauses
            .iter()
            .any(|clause| clause.checks.contains(check))
    }

    /// The title, with the version if there is one.
    pub fn full_title(&self) -> String {
        let version = self.version.as_ref();
        version.map_or(self.title.clone(), |version| {
            format!("{} ({version})", self.title)
        })
    }
}

impl Clause {
    fn read(row: ClauseRow) -> Result<Self> {
        let is_plain =
            |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
        ensure!(
            !row.name.is_empty() && row.name.chars().all(is_plain),
            "a clause's name has only letters, digits and - _ ."
        );
        let clause = Self {
            name: row.name,
            source: on_one_line(row.source),
            wording: on_one_line(row.wording),
            cases: cases_in(&row.cases)? & !cases_in(&row.except)?,
            may_go_untested: cases_in(&row.may_go_untested)?,
            checks: row
                .checks
                .iter()
                .map(|text| Check::read(text))
                .collect::<Result<_>>()?,
            not_seen: row.not_seen.map(on_one_line),
        };
        ensure!(
            clause.is_measured() || clause.not_seen.is_some(),
            "it needs cases or checks, or else not_seen"
        );
        Ok(clause)
    }

    pub fn is_measured(&self) -> bool {
        !self.cases.is_empty() || !self.checks.is_empty()
    }
}

impl Check {
    fn read(text: &str) -> Result<Self> {
        let (path, value) = text.split_once('=').unwrap_or((text, ""));
        let path = path.trim();
        let value = match value.trim() {
            "yes" => "true",
            "no" => "false",
            other => other,
        };
        if checks::keys().any(|key| Some(key) == path.split('.').next()) {
            ensure!(
                !value.is_empty(),
                "the check {} needs the value that it must have, as in cookies=true",
                quoted(text)
            );
            return Ok(Self::Extended(
                on_one_line(path.into()),
                on_one_line(value.into()),
            ));
        }
        text.parse()
            .map_err(|_| anyhow!("{} is no check", quoted(text)))
    }
}

impl Waiver {
    pub fn holds_at(&self, time: Millis) -> bool {
        time < self.last_day + DAY
    }
}

fn built_in(name: &str) -> Option<&'static str> {
    let found = BUILT_IN
        .iter()
        .find(|(own, _)| own.eq_ignore_ascii_case(name));
    found.map(|&(_, text)| text)
}

/// Each item is a case's name, or an RFC with or without a section, as in `RFC 4035 5`.
fn cases_in(items: &[String]) -> Result<CaseSet> {
    let counted = CaseSet::matching(|case| case.role != Role::Choice);
    items.iter().try_fold(CaseSet::default(), |all, item| {
        let set = match item.strip_prefix("RFC ") {
            Some(section) => CaseSet::matching(|case| {
                let rest = case.rfc.strip_prefix(section);
                rest.is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '.']))
            }),
            None => CaseSet::named(item),
        } & counted;
        ensure!(
            !set.is_empty(),
            "{} names no case that can pass or fail",
            quoted(item)
        );
        Ok(all | set)
    })
}

fn on_one_line(text: String) -> String {
    printable(&Vec::from_iter(text.split_whitespace()).join(" ")).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_section_takes_its_subsections() {
        let names = |item: &str| cases_in(&[item.into()]).unwrap().names();
        assert_eq!(names("RFC 6840 5.1"), ["mixed-case-proof"]);
        assert!(names("RFC 4035 5").contains(&"changed-data".into()));
        assert!(!names("RFC 4035 5").contains(&"signed-by-parent".into()));
    }

    #[test]
    fn the_manual_has_every_clause_and_check() {
        let manual = include_str!("../../docs/audit.md");
        let standards = BUILT_IN.map(|(name, _)| Standard::open(name).unwrap());
        let clauses = standards.iter().flat_map(|standard| &standard.clauses);
        let checks = Check::VARIANTS
            .iter()
            .copied()
            .filter(|name| name.parse::<Check>().is_ok());
        for name in clauses.map(|clause| &*clause.name).chain(checks) {
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }

    #[test]
    fn a_mistake_is_named() {
        let clause = "name = 'own'\n[[clause]]\nname = 'a'\nsource = 's'\nwording = 'w'\n";
        let waiver = "extends = 'cabf'\n[[waiver]]\nresolver = '192.0.2.1'\nreason = 'r'\n";
        for (start, rest, error) in [
            (clause, "", "needs cases or checks"),
            (clause, "cases = ['RFC 403']", "'RFC 403' names no case"),
            (clause, "checks = ['cookies']", "needs the value"),
            (clause, "checks = ['biscuits=true']", "is no check"),
            (clause, "case = []", "line 7: unknown field `case`"),
            (
                waiver,
                "clause = 'nsec'\nuntil = 2027-01-31",
                "no clause 'nsec'",
            ),
            (
                waiver,
                "clause = 'nsec3'\nuntil = '31.1.2027'",
                "must be a date",
            ),
            (waiver, "clause = 'nsec3'", "missing field `until`"),
        ] {
            let found = Standard::parse(&format!("format = 1\n{start}{rest}"))
                .err()
                .unwrap();
            assert!(format!("{found:#}").contains(error), "{found:#}");
        }
        let newer = Standard::parse("format = 2\nnew = 1").err().unwrap();
        assert!(newer.to_string().contains("upgrade resurvey"));
    }
}
