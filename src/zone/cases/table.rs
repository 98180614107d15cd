//! The rows of zones/cases.toml, whose heading describes each key.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::dns::{self, Name, RecordType};
use crate::input::digests;

const TABLE: &str = include_str!("../../../zones/cases.toml");

/// Every case, in the order that the database relies on.
pub static CASES: LazyLock<Vec<Case>> =
    LazyLock::new(|| read(TABLE).expect("a test reads the cases"));

/// The number of the cases, and the start of a digest of all but their wording.
pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    let mut table: BTreeMap<String, Vec<BTreeMap<String, toml::Value>>> =
        toml::from_str(TABLE).expect("a test reads the cases");
    for case in table.values_mut().flatten() {
        case.retain(|key, _| !["what", "harm", "note"].contains(&key.as_str()));
    }
    let digest = digests::sha256(&serde_json::to_vec(&table).unwrap_or_default());
    format!("{}-{}", CASES.len(), &digest[..7])
});

/// One forgery, or one valid answer that looks odd.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Case {
    pub name: String,
    pub role: Role,
    pub rfc: String,
    pub what: String,
    pub harm: String,
    pub note: Option<String>,
    asks: Option<String>,
    pub gets: Reply,
    pub truth: Reply,
    twin: Option<String>,
    pub for_dns64: bool,
    pub check: Option<String>,
    zone: Option<String>,
    pub(super) denial: Denial,
    algorithm: Option<u8>,
    pub(super) keys: Option<Vec<String>>,
    pub(super) ds: Option<Vec<String>>,
    pub(super) fake: Option<String>,
    pub(super) serves: BTreeMap<String, Vec<String>>,
}

/// What a validator must do with a case, and when the case is tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// A forgery that every grade tries.
    Core,
    /// A forgery that `--extended` tries.
    #[default]
    Forgery,
    /// An answer that must be delivered.
    Valid,
    /// A validator may deliver the answer, or refuse it.
    Choice,
}

/// The kind of reply that a client is given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    #[default]
    Address,
    Nodata,
    Nxdomain,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Denial {
    #[default]
    Nsec,
    Nsec3,
    OptOut,
}

impl Role {
    pub fn is_forgery(self) -> bool {
        matches!(self, Self::Core | Self::Forgery)
    }
}

impl Case {
    /// The algorithm of most cases is ECDSAP256SHA256.
    pub const USUAL_ALGORITHM: u8 = 13;

    pub fn algorithm(&self) -> u8 {
        self.algorithm.unwrap_or(Self::USUAL_ALGORITHM)
    }

    /// Whether the server has zones for this case. The others use the names of `protection`.
    pub fn is_staged(&self) -> bool {
        self.asks.is_some()
    }

    /// Which of two clients asks for the case. DNS64 may make no addresses for a client that sets DO
    /// (RFC 6147, section 5.5).
    pub fn client<T>(&self, plainest: T, usual: T) -> T {
        if self.for_dns64 { plainest } else { usual }
    }

    /// The top zone of the case, under the probe zone.
    pub fn top(&self, probe_zone: &Name) -> Result<Name> {
        let label = format!("case-{}", self.zone.as_ref().unwrap_or(&self.name));
        Ok(probe_zone.prepend_label(label.as_bytes())?)
    }

    /// The case's question and that of its twin.
    pub fn questions(&self, probe_zone: &Name) -> Result<[(Name, RecordType); 2]> {
        let top = self.top(probe_zone)?;
        let read = |text: &str| {
            let (name, record_type) = text.split_once(' ').context("a question needs a type")?;
            anyhow::Ok((name_in(name, &top)?, dns::parse_type(record_type)?))
        };
        let asked = read(self.asks.as_ref().context("the case has no question")?)?;
        let twin = match &self.twin {
            Some(twin) => read(twin)?,
            None => (name_in("twin", &top)?, asked.1),
        };
        Ok([asked, twin])
    }
}

/// A name as a row writes it. Its capitals are kept.
pub(super) fn name_in(text: &str, top: &Name) -> Result<Name> {
    Ok(match text {
        "@" => top.clone(),
        _ => Name::from_labels(text.split('.').map(str::as_bytes).chain(top.iter()))?,
    })
}

fn read(text: &str) -> Result<Vec<Case>> {
    #[derive(Deserialize)]
    struct File {
        case: Vec<toml::Table>,
    }
    let mut rows: Vec<toml::Table> = Vec::new();
    for mut row in toml::from_str::<File>(text)?.case {
        if let Some(like) = row.remove("like") {
            let earlier = rows.iter().find(|row| row.get("name") == Some(&like));
            let mut merged = earlier.context("`like` names no earlier row")?.clone();
            merged.retain(|key, _| !["note", "check"].contains(&key));
            merged.extend(row);
            row = merged;
        }
        rows.push(row);
    }
    rows.into_iter().map(|row| Ok(row.try_into()?)).collect()
}

#[test]
fn the_manual_has_every_row() {
    let manual = include_str!("../../../docs/forgeries.md");
    for Case {
        name,
        rfc,
        what,
        harm,
        note,
        ..
    } in CASES.iter()
    {
        let note = note
            .as_ref()
            .map_or(String::new(), |note| format!(" *{note}*"));
        let line = format!("| `{name}` | {rfc} | {what}{note} |");
        assert!(manual.contains(&line) && !harm.is_empty(), "{line}");
    }
}
