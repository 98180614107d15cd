//! The files of a dataset, and the columns that schema/dataset.toml describes.

use std::collections::HashMap;
use std::sync::LazyLock;

use serde::Deserialize;

pub const REPORT: &str = "report.json";
pub const PAGE: &str = "report.html";
pub const README: &str = "README.md";
pub const MANIFEST: &str = "datapackage.json";

pub static CONTENTS: LazyLock<Contents> = LazyLock::new(|| {
    toml::from_str(include_str!("../../../schema/dataset.toml")).expect("a test writes a dataset")
});

/// What a dataset holds, and what of that a pseudonymised one does.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contents {
    pub format: u32,
    pub public_keys: Vec<String>,
    pub public_settings: Vec<String>,
    pub public_sections: Vec<String>,
    pub tables: HashMap<String, TableEntry>,
    pub columns: HashMap<String, ColumnEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableEntry {
    pub about: String,
    #[serde(default)]
    pub is_public: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ColumnEntry {
    pub about: String,
    pub public: Option<Treatment>,
}

/// How a column gets into a pseudonymised dataset.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Treatment {
    AsIs,
    Address,
    Label,
    Name,
    Text,
}
