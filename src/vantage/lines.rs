//! The JSON lines that a vantage point writes.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::Value;

use crate::analysis::run_reader::{ReportInputs, RunReader};
use crate::clock;
use crate::grade::access::Access;
use crate::input::holders::ResolverOwner;
use crate::input::list::Entry;
use crate::output::grades::{GradeRow, LINE_FORMAT, SummaryKeys};
use crate::output::{Format, Rows};
use crate::store::{ATLAS_PREFIX, Graded, LONGEST_RECORDING, Recording, Vantage};
use crate::text::{printable, quoted};

/// What [`write`] writes, as far as it is stored.
#[derive(Deserialize)]
pub struct Line {
    vantage: String,
    time: String,
    resolver: String,
    address: Option<IpAddr>,
    results: Vec<String>,
    error: Option<String>,
    isp: Option<String>,
    network: Option<String>,
    weight: Option<f64>,
    asn: Option<u32>,
    country: Option<String>,
    #[serde(flatten)]
    summary: SummaryKeys,
    vantage_address: Option<IpAddr>,
    query_addresses: Vec<IpAddr>,
    resolver_owner: Option<ResolverOwner>,
    recording: Option<Recording>,
    access: Option<Access>,
    pub void: Option<String>,
}

/// What tells a line that can be read from others.
#[derive(Deserialize)]
pub struct Header {
    format: Option<Value>,
    vantage: Option<Value>,
    change: Option<Value>,
}

/// Results as `export` would write them.
pub fn write(grades: &[Graded], inputs: &ReportInputs) -> Result<Vec<u8>> {
    let reader = RunReader::of(inputs);
    let mut lines = Vec::new();
    let rows = grades.iter().map(|graded| reader.grade_row(graded.clone()));
    Rows::new(&mut lines, Format::Json, GradeRow::columns())?.write_all(rows)?;
    Ok(lines)
}

impl Header {
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.change.is_none(),
            "it is a change that watch announced; watch writes its grades with --results FILE"
        );
        ensure!(
            self.vantage.is_some(),
            "it has no vantage; grade with --vantage NAME"
        );
        let format = self.format.as_ref().and_then(Value::as_u64);
        let format = format.context("it is not a line that resurvey wrote")?;
        ensure!(
            format <= LINE_FORMAT.into(),
            "its format is {format}, and this resurvey reads up to {LINE_FORMAT}: upgrade resurvey"
        );
        Ok(())
    }
}

impl Line {
    pub fn into_graded(self) -> Result<Graded> {
        let text = |text: Option<String>| text.map(|text| printable(&text).into_owned());
        let time = clock::parse(&self.time);
        let time = time.with_context(|| format!("{} is not a time", quoted(&self.time)))?;
        let own_name = match self.recording {
            Some(_) => self.vantage.strip_prefix(ATLAS_PREFIX).unwrap_or(""),
            None => &self.vantage,
        };
        Vantage::parse_name(own_name)?;
        let is_sound = |known: Recording| (time..=time + LONGEST_RECORDING).contains(&known.until);
        ensure!(
            self.recording.is_none_or(is_sound),
            "its times do not agree"
        );
        ensure!(
            self.weight.is_none_or(|weight| weight >= 0.0),
            "its weight is negative"
        );
        let results: Result<_, _> = self.results.iter().map(|ddd| ddd.parse()).collect();
        let graded = Graded {
            evidence: None,
            entry: Entry {
                resolver: self.resolver.parse()?,
                isp: text(self.isp),
                network: text(self.network),
                weight: self.weight,
                asn: self.asn,
                country: text(self.country),
                other_columns: None,
            },
            address: self.address,
            results: Vec::new(),
            summary: self.summary.into_summary()?,
            error: text(self.error),
            access: self.access,
            time: Some(time),
            query_addresses: self.query_addresses,
            vantage: Some(Box::new(Vantage {
                name: self.vantage,
                time,
                address: self.vantage_address,
                resolver_owner: self.resolver_owner,
                recording: self.recording,
            })),
        };
        Ok(graded.with_results(results?))
    }
}
