//! The queries for the cases that the zone's server stages.
//!
//! A hundred cases meet rate limits and passing faults that the 13 tests never would. The twin is
//! asked just after its case, as the control query for the case's SERVFAIL. A twin or a valid answer
//! that gets SERVFAIL is asked again in a later pass, so that no other query waits for it.

use std::io;
use std::time::Duration;

use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::judge::{CaseOutcome, Got, Untested, judge};
use crate::dns::evidence::for_purpose;
use crate::dns::{Channel, Name, Query};
use crate::grade::client::{Client, Servfail};
use crate::zone::cases::{Case, Role};

/// dnsmasq forwards at most 150 queries at once, and needs several for each case.
const AT_ONCE: usize = 24;
/// The wait before each later pass. Unbound and Knot Resolver cache a SERVFAIL for five seconds.
const WAITS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(5)];
/// The time between the cases of a later pass.
const INTERVAL: Duration = Duration::from_millis(200);

/// The cases that share a twin.
struct Group {
    top: Name,
    twin: Query,
    cases: Vec<Asked>,
    twin_got: Got,
}

struct Asked {
    case: &'static Case,
    query: Query,
    got: Got,
}

/// `clients` has a query of each kind of client that may ask, with the plain client first.
pub async fn ask<C: Channel>(
    client: &Client<'_, C>,
    cases: &[&'static Case],
    zone: &Name,
    clients: &[Query],
) -> io::Result<Vec<(&'static Case, CaseOutcome)>> {
    let mut groups = group(cases, zone, clients).map_err(io::Error::other)?;
    let failed_twins = |groups: &[Group]| {
        groups
            .iter()
            .filter(|group| group.twin_got == Got::Servfail)
            .count()
    };
    // The futures are boxed, since each collection that holds them keeps room to spare.
    let first_pass = Vec::from_iter(groups.iter_mut().map(|group| Box::pin(group.ask(client))));
    stream::iter(first_pass)
        .buffer_unordered(AT_ONCE)
        .try_collect::<()>()
        .await?;
    let failed_at_first = failed_twins(&groups);
    for wait in WAITS {
        // A valid answer is asked for twice, and only a twin is worth the long wait.
        let is_wanted = match wait == WAITS[0] {
            true => groups.iter().any(Group::is_in_doubt),
            false => failed_twins(&groups) > 0,
        };
        if !is_wanted {
            break;
        }
        client.channel.pause(wait).await;
        for group in groups.iter_mut().filter(|group| group.is_in_doubt()) {
            let (asked, ()) = tokio::join!(group.ask(client), client.channel.pause(INTERVAL));
            asked?;
        }
    }
    let is_limited = client.passing_servfails() > 0
        || failed_twins(&groups) < failed_at_first
        || failed_at_first > cases.len() / 4;
    let outcomes = groups.iter().flat_map(|group| {
        group.cases.iter().map(move |&Asked { case, got, .. }| {
            match judge(case, got, group.twin_got) {
                CaseOutcome::Failed if case.role == Role::Valid && is_limited => {
                    (case, CaseOutcome::Untested(Untested::RateLimited))
                }
                outcome => (case, outcome),
            }
        })
    });
    Ok(outcomes.collect())
}

fn group(cases: &[&'static Case], zone: &Name, clients: &[Query]) -> anyhow::Result<Vec<Group>> {
    let mut groups: Vec<Group> = Vec::new();
    let Some((plainest, usual)) = clients.first().zip(clients.last()) else {
        return Ok(groups);
    };
    for &case in cases {
        let [question, twin] = case.questions(zone)?;
        let query = case.client(plainest, usual).asking(question);
        let asked = Asked {
            case,
            query,
            got: Got::Nothing,
        };
        match groups.last_mut().filter(|group| group.twin.name == twin.0) {
            Some(group) => group.cases.push(asked),
            None => groups.push(Group {
                top: case.top(zone)?,
                twin: usual.asking(twin),
                cases: vec![asked],
                twin_got: Got::Nothing,
            }),
        }
    }
    Ok(groups)
}

impl Group {
    fn is_in_doubt(&self) -> bool {
        let is_rejected =
            |asked: &Asked| asked.case.role == Role::Valid && asked.got == Got::Servfail;
        self.may_be_limited() || self.cases.iter().any(is_rejected)
    }

    /// A limit may have hit cases that left together, and be over when their twin comes. The last of
    /// the core shows that, since only a validator with DNS64 has a reason to refuse it.
    fn may_be_limited(&self) -> bool {
        let is_odd = |asked: &Asked| asked.case.for_dns64 && asked.got == Got::Servfail;
        self.twin_got == Got::Servfail || self.cases.iter().any(is_odd)
    }

    async fn ask<C: Channel>(&mut self, client: &Client<'_, C>) -> io::Result<()> {
        let is_spaced = self.may_be_limited() || client.passing_servfails() > 0;
        let top = &self.top;
        let ask = async |query: &Query, servfail| {
            let outcome = client.ask_whole(query, servfail).await?;
            io::Result::Ok(Got::of(outcome.as_ref(), top))
        };
        let mut queries = Vec::new();
        // A false address or a denial that has been delivered once stays delivered.
        let is_settled = |asked: &Asked| {
            asked.got.is_false_address(asked.case)
                || matches!(
                    asked.got,
                    Got::Denial {
                        from_zone: true,
                        ..
                    }
                )
        };
        for asked in self.cases.iter_mut().filter(|asked| !is_settled(asked)) {
            let servfail = match asked.case.role {
                Role::Core => client.expecting_servfail(),
                _ => Servfail::Expected,
            };
            queries.push(Box::pin(async move {
                asked.got = for_purpose(&asked.case.name, ask(&asked.query, servfail)).await?;
                io::Result::Ok(())
            }));
        }
        if is_spaced {
            for query in queries {
                query.await?;
                client.channel.pause(INTERVAL).await;
            }
        } else {
            try_join_all(queries).await?;
        }
        self.twin_got = for_purpose("twin", ask(&self.twin, Servfail::Expected)).await?;
        Ok(())
    }
}
