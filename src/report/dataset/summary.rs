//! A dataset's report, as JSON and as a page.

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::contents::CONTENTS;
use super::pseudonyms::may_hold_address;
use crate::analysis::grade_counts::Dimension;
use crate::analysis::overview::Overview;
use crate::clock;
use crate::output::page::anonymise::without_addresses;
use crate::report::overview_rows::Report;
use crate::report::page::{self, History, Options};
use crate::report::runs;
use crate::store::{Database, Provenance};
use crate::text::{listed_briefly, quoted};

const WITHHELD: &str = "Addresses are pseudonyms in the tables. Here … marks where one was taken out, and the parts of the report that list addresses are left out.";

/// What the run was about. It has no directory, and under pseudonyms no target.
pub fn title(overview: &Overview, is_pseudonymised: bool) -> String {
    let subject = match is_pseudonymised {
        true => "DNS resolvers".into(),
        false => runs::public_subject(&overview.run, false),
    };
    format!(
        "{}, {}",
        runs::title(&overview.run, &subject),
        clock::format_date(overview.run.started_at)
    )
}

/// The object of `report --format json`.
pub fn json(overview: &Overview, is_pseudonymised: bool) -> Result<Value> {
    let mut report = serde_json::to_value(Report::new(overview))?;
    if !is_pseudonymised {
        report["subject"] = runs::public_subject(&overview.run, false).into();
        let settings = &mut report["settings"];
        settings["targets"] = runs::public_targets(&overview.run, false).into();
        if let Some(Value::String(file)) = settings.get_mut("names") {
            *file = file.rsplit(['/', '\\']).next().unwrap_or_default().into();
        }
        return Ok(report);
    }
    let settings = only(&report["settings"], &CONTENTS.public_settings);
    let mut public = only(&report, &CONTENTS.public_keys);
    public["settings"] = settings;
    let mut caveats = overview.caveats();
    caveats.push(WITHHELD.into());
    public["caveats"] = caveats.into();
    public["provenance"] = json!(Vec::from_iter(
        overview.provenance.iter().map(public_provenance)
    ));
    Ok(scrubbed(public))
}

pub async fn page(
    database: &mut Database,
    overview: &Overview<'_>,
    is_pseudonymised: bool,
) -> Result<String> {
    let history = History::leading_to(database, overview, overview.reader.inputs).await?;
    let mut page = page::build(database, overview, &history, Options::default()).await?;
    if !is_pseudonymised {
        return Ok(page.into_html(false)?);
    }
    page.title = title(overview, true);
    page.sections
        .retain(|section| CONTENTS.public_sections.contains(&section.id));
    page.caveats.push(WITHHELD.into());
    Ok(page.into_html_by(without_addresses)?)
}

/// The user's own names for ISPs and networks are published, less what reads plainly as an address.
pub fn warn_of_telling_names(overview: &Overview) {
    let groups = [Dimension::Isp, Dimension::Network].map(|by| overview.grade_counts.groups(by));
    let names = groups
        .iter()
        .flatten()
        .map(|(name, _)| without_addresses(name));
    let is_telling = |name: &String| {
        may_hold_address(&name.replace(|one: char| !one.is_ascii(), ""))
            || name.contains("://")
            || name
                .split(' ')
                .any(|word| word.matches('.').count() > 1 && !word.ends_with('.'))
    };
    let names = Vec::from_iter(names.filter(is_telling).map(|name| quoted(&name)));
    if !names.is_empty() {
        tracing::warn!(
            "The dataset has the names {}. Check that they give no host away.",
            listed_briefly(names, 5)
        );
    }
}

/// The digest of a short list would let anyone try out which addresses it has.
fn public_provenance(one: &Provenance) -> Provenance {
    Provenance {
        version: one.version.clone(),
        commit: one.commit.clone(),
        cases_version: one.cases_version.clone(),
        test_names: one.test_names.clone(),
        sender: one.sender.clone(),
        ..Provenance::default()
    }
}

fn only(object: &Value, keys: &[String]) -> Value {
    let all = object.as_object().into_iter().flatten();
    all.filter(|(key, _)| keys.contains(key))
        .map(|(key, value)| (key, value.clone()))
        .collect()
}

/// Sentences and the names of groups may have addresses in them.
fn scrubbed(value: Value) -> Value {
    match value {
        Value::String(text) => without_addresses(&text).into(),
        Value::Array(items) => items.into_iter().map(scrubbed).collect(),
        Value::Object(object) => {
            let mut public = Map::new();
            for (place, (key, value)) in object.into_iter().enumerate() {
                let mut key = without_addresses(&key);
                key.extend(public.contains_key(&key).then(|| format!(" ({place})")));
                public.insert(key, scrubbed(value));
            }
            public.into()
        }
        other => other,
    }
}
