//! The ISPs' customers, who alone can reach the closed resolvers.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::Environment;
use super::population::{Customer, customers, holders};
use crate::dns::{self, Query, RecordType, ResponseCode, lookup};
use crate::grade::{DEFAULT_TIMEOUT, TestNames};
use crate::input::Resolver;
use crate::list::ListGrader;
use crate::store::{Graded, Visit};
use crate::vantage::browser::Visits;
use crate::zone;

/// Few enough to keep the demo within the limit on open files.
const VISITORS_AT_ONCE: usize = 16;
const VANTAGES_AT_ONCE: usize = 4;

/// Every customer takes the browser test. The look-ups are real, and the fetches are only noted.
pub async fn visit(environment: &Environment, visits: &Visits) -> Result<Vec<Visit>> {
    let holders = holders();
    let visit = async |customer: Customer| {
        let client = IpAddr::V4(customer.address);
        let resolver = (customer.resolver, environment.server.port()).into();
        let ticket = visits.start(client).context("too many visits are open")?;
        for label in &ticket.labels {
            let name =
                (environment.zone.prepend_label(zone::web::LABEL)?).prepend_label(&**label)?;
            let query = Query::new(name, RecordType::A);
            let reply = lookup::ask_from(Some(client), resolver, &query).await?;
            if reply.response_code == ResponseCode::NoError {
                visits.note_fetch(label, &ticket.secret, client);
            }
        }
        let outcome = visits.finish(&ticket.token, &ticket.secret, Default::default());
        anyhow::Ok(outcome.context("a visit was lost")?.to_visit(&holders))
    };
    let all = stream::iter(customers()).map(visit);
    all.buffered(VISITORS_AT_ONCE).try_collect().await
}

/// Some customers are vantage points, and grade their resolvers.
pub async fn grade(environment: &Environment) -> Result<Vec<Graded>> {
    let names = TestNames::in_zone(&dns::show_name(&environment.zone))?;
    let port = environment.server.port();
    let grade = async |customer: Customer| {
        let mut grader = ListGrader::new(names.clone(), DEFAULT_TIMEOUT, 50_000);
        grader.network.source.address = Some(customer.address.into());
        grader.vantage = customer.vantage;
        grader.server_port = port;
        let resolver = Resolver::from(SocketAddr::from((customer.resolver, port)));
        let grades = grader.grade_all([resolver.into()]);
        grades.map(|(graded, _)| graded).collect::<Vec<_>>().await
    };
    let vantages = customers().filter(|customer| customer.vantage.is_some());
    let all = stream::iter(vantages).map(grade).buffered(VANTAGES_AT_ONCE);
    let mut grades = all.concat().await;
    let holders = holders();
    grades
        .iter_mut()
        .for_each(|graded| graded.add_holders(&holders));
    Ok(grades)
}
