//! The page of one run, with the trend that led to it.

mod access;
mod baseline;
mod cases;
mod checks;
mod courses;
mod grades;
mod groups;
mod headline;
mod history;
mod inside;
mod period;
mod protection;
mod remedies;
mod resolvers;
mod survey;

use anyhow::Result;

use crate::analysis::grade_counts::Dimension;
use crate::analysis::overview::Overview;
use crate::analysis::period::Period;
use crate::clock;
use crate::output::page::frame::Page;
use crate::report::access::caveats as access_caveats;
use crate::report::provenance;
use crate::store::Database;
pub use history::History;
pub use period::render as render_period;

/// What the user chose about the page.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The groups that get trend lines of their own. ISPs, if not given.
    pub by: Option<Dimension>,
    pub anonymise: bool,
    pub period: Option<&'a Period>,
}

pub async fn render(
    database: &mut Database,
    overview: &Overview<'_>,
    history: &History,
    options: Options<'_>,
) -> Result<String> {
    let page = build(database, overview, history, options).await?;
    Ok(page.into_html(options.anonymise)?)
}

pub(super) async fn build(
    database: &mut Database,
    overview: &Overview<'_>,
    history: &History,
    options: Options<'_>,
) -> Result<Page> {
    let run = &overview.run;
    let grade_counts = &overview.grade_counts;
    let previous = history.before(run);
    let (anonymise, requires_closed) = (options.anonymise, run.settings.requires_closed());
    let by = |dimension| {
        (overview.has_groups(dimension) && !requires_closed)
            .then(|| groups::section(dimension, grade_counts, previous))
    };
    let lines_by = options.by.unwrap_or(Dimension::Isp);
    let mut inside = inside::section(overview, &history.trend.inside, lines_by);
    let software = match by(Dimension::Software) {
        Some(section) if overview.survey.is_some() => {
            Some(resolvers::with_versions(section, database, run).await?)
        }
        section => section,
    };
    let courses = history.courses(overview, lines_by, anonymise);
    let leagues = options.period.into_iter().flat_map(period::sections);
    let sections = [
        inside.take_if(|_| run.settings.method().is_some()),
        requires_closed.then(|| access::section(grade_counts, previous)),
        protection::levels(overview),
        cases::section(&grade_counts.cases),
        protection::causes(grade_counts),
        overview.survey.as_ref().map(survey::funnel),
        overview.survey.as_ref().and_then(survey::uniform),
        by(Dimension::Isp),
        inside,
        history.section(overview, lines_by, anonymise),
        courses::changes(&courses, lines_by),
        courses::section(&courses, lines_by),
        resolvers::changes(database, history.latest_pair(overview), overview, anonymise).await?,
        by(Dimension::Network),
        by(Dimension::Country),
        by(Dimension::Asn).filter(|_| options.by == Some(Dimension::Asn)),
        survey::upstreams(overview),
        software,
        resolvers::listed(database, overview, anonymise).await?,
        checks::section(grade_counts),
        grades::service_levels(grade_counts),
        grades::descriptors(overview),
        grades::failures(grade_counts),
        survey::map(overview, anonymise),
    ];
    let mut caveats = overview.caveats();
    caveats.extend(history.trend.caveat().map(String::from));
    caveats.extend(access_caveats(grade_counts).filter(|_| requires_closed));
    if let Some(reason) = &run.void {
        caveats
            .iter_mut()
            .for_each(|caveat| *caveat = caveat.replace(reason, super::void::public(reason)));
    }
    Ok(Page {
        title: headline::title(run, anonymise),
        headline: headline::headline(overview),
        lead: headline::lead(overview),
        tiles: headline::tiles(overview, previous),
        caveats,
        sections: leagues.chain(sections.into_iter().flatten()).collect(),
        footer: format!(
            "Run {} started at {}. {}Times are UTC. Tests, descriptors and the figures of 2013 are those of CSRIC III \
             Working Group 5's Final Report on Measurement of DNSSEC Validation.",
            run.id,
            clock::format(run.started_at),
            provenance::sentence(run, &overview.provenance)
                .map_or(String::new(), |made_by| made_by + " ")
        ),
    })
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddr};

    use super::*;
    use crate::analysis::run_reader::ReportInputs;
    use crate::grade::GradeSummary;
    use crate::input::list::Entry;
    use crate::store::{Graded, RunKind, RunSettings};

    /// Every long table is past its cap, its text is long and all needs escaping, and every unicast
    /// /16 is on the map.
    #[tokio::test]
    async fn the_fullest_page_is_under_five_megabytes() {
        let directory = tempfile::tempdir().unwrap();
        let inputs = ReportInputs::default();
        let location = directory
            .path()
            .join("db")
            .to_str()
            .unwrap()
            .parse()
            .unwrap();
        let mut database = Database::create(&location).await.unwrap();
        for (count, ddd) in [(2_000, "PPPPPPPPPPPPS"), (224 << 8, "PPPPPPAAAAAAP")] {
            let graded = |index: u32| {
                let address = Ipv4Addr::from_bits(index << 16 | 1);
                let name = (index < 2_000).then(|| format!("{index}{}", "<".repeat(200)));
                let resolver = SocketAddr::from((address, 53)).into();
                let entry = Entry {
                    resolver,
                    isp: name.clone(),
                    network: name.clone(),
                    weight: Some(1.0),
                    asn: Some(index),
                    country: name.clone(),
                    other_columns: None,
                };
                Graded {
                    address: Some(address.into()),
                    results: vec![ddd.parse().unwrap()],
                    summary: GradeSummary {
                        ddd: ddd.parse().ok(),
                        verdict: "unprotected validation-off no-tcp".parse().ok(),
                        version: name,
                        ..GradeSummary::default()
                    },
                    ..Graded::from(entry)
                }
            };
            let run = database
                .insert_run(RunKind::Grade, 0, &RunSettings::List(Default::default()))
                .await
                .unwrap();
            database
                .add_grades(run, 0, &Vec::from_iter((0..count).map(graded)))
                .await
                .unwrap();
            database.finish_list_run(run, None).await.unwrap();
        }
        let run = database.run(None).await.unwrap();
        let overview = Overview::load(&mut database, run, None, &inputs)
            .await
            .unwrap();
        let history = History::leading_to(&mut database, &overview, &inputs)
            .await
            .unwrap();
        let page = render(&mut database, &overview, &history, Options::default());
        let page = page.await.unwrap();
        assert!(page.contains("the first 1,000 of 2,001 rows") && page.contains("id=\"changes\""));
        assert!(page.len() < 5_000_000, "{}", page.len());
    }
}
