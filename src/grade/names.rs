//! Which names the tests ask for.

use std::collections::HashMap;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};

use super::Test;
use super::protection::PerClient;
use crate::dns::{self, Name, Query, RecordType, SAFE_SIZE};
use crate::text::quoted;
use crate::zone::addresses;

const PUBLIC: &str = include_str!("../../zones/names/public.txt");
/// How the text of the zone's good and forged names begins.
const ZONE_TEXT: &[u8] = b"DNSSEC Resolver Check";

/// The cases that public domains have, and the well signed name beside them.
const PUBLIC_CASES: [&str; 3] = ["missing-signature", "expired-signature", TWIN];
const TWIN: &str = "twin";

/// The names for each test, in the order they are tried.
///
/// Parse a table of your own from text, with a line such as `T7 org SOA` for each name. Lines that
/// start with `good` and `forged` give the names that protection is judged on.
#[derive(Clone, Debug)]
pub struct TestNames {
    queries: [Vec<Query>; 13],
    good: Vec<PerClient<Query>>,
    forged: Vec<PerClient<Query>>,
    /// By the words of [`PUBLIC_CASES`].
    cases: HashMap<String, (Name, RecordType)>,
    /// The user's own zone, whose names are known to be right.
    pub(super) zone: Option<Name>,
}

/// Why a table of test names cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NamesError(String);

impl From<anyhow::Error> for NamesError {
    fn from(error: anyhow::Error) -> Self {
        Self(format!("{error:#}"))
    }
}

impl TestNames {
    /// Public names, which need no set-up.
    pub fn public() -> Self {
        Self::built_in(PUBLIC)
    }

    /// The names of the 2013 report.
    pub fn csric_2013() -> Self {
        Self::built_in(include_str!("../../zones/names/csric-2013.txt"))
    }

    /// The names in a zone that `resurvey serve` serves.
    ///
    /// # Errors
    ///
    /// If `zone` is not a domain name.
    pub fn in_zone(zone: &str) -> Result<Self, NamesError> {
        let zone = dns::parse_name(zone)?;
        let table = include_str!("../../zones/names/zone.txt").replace('@', &zone.to_ascii());
        Ok(Self {
            zone: Some(zone),
            ..table.parse()?
        })
    }

    fn built_in(table: &str) -> Self {
        table.parse().expect("a test reads the built-in tables")
    }

    pub(crate) fn queries(&self, test: Test) -> &[Query] {
        &self.queries[test.index()]
    }

    /// The well signed names, of which there is at least one.
    pub(crate) fn good(&self) -> &[PerClient<Query>] {
        &self.good
    }

    pub(crate) fn forged(&self) -> &[PerClient<Query>] {
        &self.forged
    }

    /// The question of a case and that of its twin, where no zone of the user's has the case.
    pub(crate) fn public_case(&self, name: &str) -> Option<[(Name, RecordType); 2]> {
        Some([self.cases.get(name)?.clone(), self.cases.get(TWIN)?.clone()])
    }

    /// The names as the lines of a table.
    pub(crate) fn lines(&self) -> Vec<String> {
        let tests = Test::ALL.into_iter().flat_map(|test| {
            let queries = self.queries(test).iter();
            queries.map(move |query| format!("{test} {query}"))
        });
        let good = self.good.iter().map(|one| format!("good {}", one.plain));
        let forged = self
            .forged
            .iter()
            .map(|one| format!("forged {}", one.plain));
        let cases = PUBLIC_CASES.into_iter().filter_map(|case| {
            let (name, record_type) = self.cases.get(case)?.clone();
            Some(format!("{case} {}", Query::new(name, record_type)))
        });
        tests.chain(good).chain(forged).chain(cases).collect()
    }

    pub(crate) fn zone(&self) -> Option<&Name> {
        self.zone.as_ref()
    }

    pub(crate) fn can_rot(&self) -> bool {
        self.zone.is_none()
    }

    /// Whether a TXT record with this text can be that of a good or forged name.
    pub(crate) fn may_have_text(&self, text: &[u8]) -> bool {
        self.can_rot() || text.starts_with(ZONE_TEXT)
    }

    /// Whether an A record can be that of a good or forged name. An older server gives both the
    /// same address, and signs it rightly, so that address is no forgery.
    pub(crate) fn may_have_address(&self, name: &Name, data: &[u8]) -> bool {
        let is_good = self.good.iter().any(|good| good.plain.name == *name);
        let possible = match is_good {
            true => &[addresses::TRUE, addresses::OF_OLDER_SERVER][..],
            false => &[addresses::OTHER],
        };
        self.can_rot() || possible.iter().any(|address| address.octets() == data)
    }

    /// Reads the lines of a table, without checking that every test has a name.
    fn read(table: &str) -> Result<Self> {
        let mut names = Self {
            queries: Default::default(),
            good: Vec::new(),
            forged: Vec::new(),
            cases: HashMap::new(),
            zone: None,
        };
        for (number, line) in crate::input::text::content_lines(table) {
            names.add(line).with_context(|| format!("line {number}"))?;
        }
        Ok(names)
    }

    fn add(&mut self, line: &str) -> Result<()> {
        let [purpose, name, record_type] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            bail!(
                "{} is not a test, a name and a type, as in 'T7 org SOA'",
                quoted(line)
            );
        };
        let is_for = |word: &str| purpose.eq_ignore_ascii_case(word);
        let test = Test::ALL.into_iter().find(|test| is_for(&test.to_string()));
        ensure!(
            test.is_some()
                || is_for("good")
                || is_for("forged")
                || PUBLIC_CASES.into_iter().any(is_for),
            "{} is not one of T1 to T13, good, forged, {}",
            quoted(purpose),
            PUBLIC_CASES.join(", ")
        );
        let name = dns::parse_name(name)?;
        let record_type = dns::parse_type(record_type)?;
        match test {
            Some(test) => self.queries[test.index()].push(test.query(name, record_type)),
            None if is_for("good") => self.good.push(per_client(&name, record_type)?),
            None if is_for("forged") => self.forged.push(per_client(&name, record_type)?),
            None => {
                _ = self
                    .cases
                    .insert(purpose.to_ascii_lowercase(), (name, record_type))
            }
        }
        Ok(())
    }
}

impl FromStr for TestNames {
    type Err = NamesError;

    fn from_str(table: &str) -> Result<Self, NamesError> {
        let mut names = Self::read(table)?;
        let is_missing = |&test: &Test| test != Test::Over512 && names.queries(test).is_empty();
        if let Some(test) = Test::ALL.into_iter().find(is_missing) {
            return Err(NamesError(format!(
                "{test} has no name; every test but T6 needs one"
            )));
        }
        // A table without names for protection uses the names of T7 and T13, and then the public
        // ones.
        let public = Self::read(PUBLIC)?;
        if names.forged.is_empty() && names.cases.is_empty() {
            names.cases = public.cases;
        }
        for (own, public, test) in [
            (&mut names.good, public.good, Test::Signed),
            (&mut names.forged, public.forged, Test::Bogus),
        ] {
            if own.is_empty() {
                let queries = &names.queries[test.index()];
                let addresses = queries.iter().map(|query| (query, RecordType::A));
                let as_tested = queries.iter().map(|query| (query, query.record_type));
                for (query, record_type) in addresses.chain(as_tested) {
                    own.push(per_client(&query.name, record_type)?);
                }
                own.splice(queries.len()..queries.len(), public);
            }
        }
        Ok(names)
    }
}

/// For `*.NAME`, each kind of client asks for a name of its own, so that no cache gives one kind
/// the other's answer.
fn per_client(name: &Name, record_type: RecordType) -> Result<PerClient<Query>> {
    let query = |label| {
        let name = match name.is_wildcard() {
            true => name.base_name().prepend_label(label)?,
            false => name.clone(),
        };
        anyhow::Ok(Query::new(name, record_type))
    };
    Ok(PerClient {
        plain: query("plain")?,
        dnssec: query("do")?.with_dnssec(SAFE_SIZE),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_tables_list_their_names_in_order() {
        let names = |table: &TestNames, test| {
            table
                .queries(test)
                .iter()
                .map(|query| query.name.to_ascii())
                .collect::<Vec<_>>()
        };
        assert_eq!(
            names(&TestNames::public(), Test::Nsec),
            ["se.", ".", "nlnetlabs.nl."]
        );
        assert_eq!(names(&TestNames::csric_2013(), Test::Nsec), ["us."]);
        assert_eq!(
            names(&TestNames::in_zone("Example.NET").unwrap(), Test::Over512),
            ["medium.example.net."]
        );
    }

    #[test]
    fn a_table_without_names_for_protection_starts_with_its_own_domains() {
        let table = include_str!("../../zones/names/csric-2013.txt")
            .replace("dnssec-failed.org", "bad.example");
        let names: TestNames = table.parse().unwrap();
        let forged = Vec::from_iter(names.forged().iter().map(|both| both.plain.to_string()));
        assert_eq!(forged[..2], ["bad.example A", "dnssec-failed.org A"]);
        assert_eq!(forged.last().unwrap(), "bad.example SOA");
        assert_eq!(names.good()[0].dnssec.to_string(), "iab.org A");
    }

    #[test]
    fn a_bad_table_is_refused_with_its_line() {
        for (table, cause) in [
            ("# names\nT1 com", "line 2: 'T1 com' is not a test"),
            ("T14 com SOA", "'T14' is not one of"),
            ("T1 a..b SOA", "not a domain name"),
            ("T1 com SAO", "'SAO' is not a record type"),
            ("T1 com SOA", "T2 has no name"),
        ] {
            let error = table.parse::<TestNames>().unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
