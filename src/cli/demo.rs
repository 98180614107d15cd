use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use tracing::info;

use super::destination::{Destination, stdout_beside};
use super::flags::{DatabaseFlag, FormatFlag};
use super::status::Status;
use crate::analysis::overview::Overview;
use crate::analysis::run_reader::{ReportInputs, store_holders};
use crate::analysis::trend::Trend;
use crate::grade::{DEFAULT_TIMEOUT, TestNames};
use crate::input::list::Entry;
use crate::list::ListGrader;
use crate::report::overview_text;
use crate::report::page::{self, Options};
use crate::scan::{Plan, SenderChoice};
use crate::serve::Server;
use crate::simulate::{
    Environment, NETWORK, Simulation, WEEKS, customers, holders, isp_list, population,
};
use crate::store::{
    Database, ListSettings, Location, Method, RunId, RunKind, RunSettings, ScannedResponder,
    ShardSettings,
};
use crate::survey::{JobOutcome, ShardJob, worker};
use crate::vantage::browser::Visits;
use crate::zone::{Directory, Settings};
use crate::{clock, dns, host};

const ZONE: &str = "demo.example";
const PAGE: &str = "resurvey.html";

/// Survey a few hundred simulated resolvers on loopback, with no set-up
#[derive(clap::Args)]
#[command(after_help = "Example:\n  resurvey demo")]
pub struct Demo {
    #[command(flatten)]
    database: DatabaseFlag,
    #[command(flatten)]
    output: FormatFlag,
    /// Where to write the web page [default: resurvey.html, beside the database]
    #[arg(long, value_name = "FILE")]
    html: Option<Destination>,
    /// Cut the page's addresses to their /24
    #[arg(long)]
    anonymise: bool,
}

impl Demo {
    pub async fn run(self) -> Result<Status> {
        host::open_file_limit();
        let stop = host::stop_on_signal()?;
        let mut database = self.database.create().await?;
        let zone = dns::parse_name(ZONE)?;
        let directory =
            Directory::in_memory(Settings::new(&zone, vec![Ipv4Addr::LOCALHOST.into()], None))?;
        let anchor = directory.ds()?;
        // The port is free on every address, so no probe can reach another program.
        let mut server = Server::bind(directory, &[(Ipv4Addr::LOCALHOST, 0).into()])
            .context("the demo needs the loopback interface to be up")?;
        let visits = Arc::new(Visits::new(vec![Ipv4Addr::LOCALHOST.into()]));
        server.add_web_names(visits.clone());
        let environment = Environment {
            zone,
            anchor,
            server: server.addresses()[0],
        };
        let server_id = server.register(&mut database).await?;
        let stop_server = tokio_util::sync::CancellationToken::new();
        let serve = server.run(
            self.database.create().await?,
            server_id,
            stop_server.clone(),
        );

        let specs = population();
        let earlier_runs = database.runs().await?.len();
        let survey = async {
            let _stop_server = stop_server.drop_guard();
            let simulation = Simulation::start(&specs, &environment).await?;
            info!(
                "{} simulated resolvers run on {NETWORK}. No packet leaves this machine.",
                specs.len()
            );
            watch_weeks(
                &mut database,
                &simulation,
                isp_list(&specs, environment.server.port()),
            )
            .await?;
            measure_from_inside(&mut database, &simulation, &environment, &visits).await?;
            info!("Surveying the whole network.");
            let plan = plan(environment.server.port());
            let settings = settings(&environment);
            let run = database
                .start_survey(&plan, &NETWORK.parse()?, 0, &worker::new_id(), &settings)
                .await?;
            let job = ShardJob {
                survey: database.survey(run).await?,
                shard: 0,
                settings,
                retry_lost: false,
                server_log: None,
            };
            anyhow::ensure!(
                job.run(&mut database, &stop).await? == JobOutcome::Finished,
                "the demo was interrupted"
            );
            Ok(run)
        };
        let (served, run) = tokio::join!(serve, survey);
        let run = database.run(Some(served.and(run)?)).await?;
        store_holders(&mut database, &run, &holders()).await?;
        let inputs = ReportInputs::default();
        let overview = Overview::load(&mut database, run, None, &inputs).await?;
        let html =
            (self.html).unwrap_or_else(|| page_beside(database.location()).into_os_string().into());
        html.replace(&render_page(&mut database, &overview, earlier_runs, self.anonymise).await?)?;
        let example = partly_fooled(&mut database, overview.run.id).await?;
        let location = database.location().to_string();
        database.close().await;
        overview_text::write(&mut stdout_beside([&html]), &overview, self.output.format)?;

        example.inspect(|example| info!("{example}"));
        let db = self.database.repeated()?;
        if !html.is_stdout() {
            info!(
                "Open {} in a browser for the whole report.",
                html.path().display()
            );
        }
        info!("The results are kept in {location}. Try next:");
        info!("  resurvey export{db} --format csv    every responder");
        info!("  resurvey trend{db} --kind watch --by isp    who is protected, week by week");
        info!("  resurvey explain PPPPPPAAAAAFP    what a grade means");
        info!("  resurvey grade    your own resolver");
        Ok(Status::Done)
    }
}

/// Grades the ISPs' resolvers as they were in each of the last weeks, so that there is a trend to
/// show.
async fn watch_weeks(
    database: &mut Database,
    simulation: &Simulation,
    list: Vec<Entry>,
) -> Result<()> {
    info!(
        "Grading {} of them over {WEEKS} simulated weeks.",
        list.len()
    );
    let mut grader = ListGrader::new(TestNames::in_zone(ZONE)?, DEFAULT_TIMEOUT, 50_000);
    grader.grading.wants_version = true;
    let settings = RunSettings::List(ListSettings {
        targets: vec!["the demo's ISPs".into()],
        zone: Some(ZONE.into()),
        simulated: true,
        ..ListSettings::default()
    });
    for week in 0..WEEKS {
        simulation.go_to(week);
        let grades: Vec<_> = grader
            .grade_all(list.clone())
            .map(|(graded, _)| graded)
            .collect()
            .await;
        let run = database
            .insert_run(RunKind::Watch, time_in(week), &settings)
            .await?;
        database.add_grades(run, 0, &grades).await?;
        database.finish_list_run(run, None).await?;
        let run = database.run(Some(run)).await?;
        store_holders(database, &run, &holders()).await?;
    }
    Ok(())
}

/// A sentence on one resolver of the survey that refuses one forgery and delivers another.
async fn partly_fooled(database: &mut Database, run: RunId) -> Result<Option<String>> {
    let survey = database.survey(run).await?;
    let mut example = None;
    let note = |row: ScannedResponder| {
        let delivered = row
            .summary
            .verdict
            .map(|verdict| verdict.cases().forgeries_delivered());
        let case = delivered.and_then(|cases| cases.iter().next());
        if let Some(case) = case.filter(|case| case.is_staged()) {
            let (address, name, harm) = (row.address.ip(), &case.name, &case.harm);
            example = Some(format!(
                "{address}, for one, refuses changed data, and delivers the forgery {name}. {harm}"
            ));
        }
    };
    database.scan_responders(&survey, note).await?;
    Ok(example)
}

fn time_in(week: usize) -> clock::Millis {
    clock::now() - (WEEKS - 1 - week) as i64 * 7 * clock::DAY
}

/// The ISPs' customers take the browser test each week, and some grade their resolvers in the last.
async fn measure_from_inside(
    database: &mut Database,
    simulation: &Simulation,
    environment: &Environment,
    visits: &Visits,
) -> Result<()> {
    info!("Measuring the ISPs' closed resolvers from inside.");
    let settings = |method| {
        RunSettings::List(ListSettings {
            simulated: true,
            ..ListSettings::of_method(method, Some(ZONE.into()))
        })
    };
    for week in 0..WEEKS {
        simulation.go_to(week);
        let time = time_in(week);
        let mut found = customers::visit(environment, visits).await?;
        found.iter_mut().for_each(|visit| visit.time = time);
        let run = database
            .insert_run(RunKind::Browser, time, &settings(Method::Browser))
            .await?;
        database.add_visits(run, 0, &found).await?;
    }
    let run = database
        .insert_run(RunKind::Import, clock::now(), &settings(Method::Vantage))
        .await?;
    let grades = customers::grade(environment).await?;
    database.add_grades(run, 0, &grades).await?;
    database.finish_list_run(run, None).await
}

/// The survey, with the weeks of this demo and of no earlier one.
async fn render_page(
    database: &mut Database,
    overview: &Overview<'_>,
    earlier_runs: usize,
    anonymise: bool,
) -> Result<String> {
    let mut weeks = database.runs().await?.split_off(earlier_runs);
    weeks.retain(|run| run.is_simulated() && run.kind != RunKind::Survey);
    let history = Trend::load(database, weeks, &ReportInputs::default())
        .await?
        .into();
    page::render(
        database,
        overview,
        &history,
        Options {
            anonymise,
            ..Options::default()
        },
    )
    .await
}

fn plan(port: u16) -> Plan {
    Plan {
        targets: vec![NETWORK.into()],
        allow_reserved: true,
        port,
        simulated: true,
        ..Plan::new(ZONE, 2013)
    }
}

fn settings(environment: &Environment) -> ShardSettings {
    ShardSettings {
        rate: 50_000,
        wait_seconds: 0.5,
        timeout_seconds: 0.4,
        sender: SenderChoice::Socket,
        servers: vec![environment.server],
        ..super::survey::default_settings()
    }
}

/// Where the page goes unless the user says otherwise.
fn page_beside(database: &Location) -> PathBuf {
    match database {
        Location::Sqlite(path) => path.with_file_name(PAGE),
        Location::Postgres(_) => PAGE.into(),
    }
}

#[test]
fn the_page_lies_beside_the_database() {
    let database = "kept/demo.db".parse().unwrap();
    assert_eq!(page_beside(&database), PathBuf::from("kept/resurvey.html"));
}
