//! Finding out whose settings the advice should name.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use super::checks::Unknown;
use super::client::{Client, Transport};
use super::program::Program;
use super::remedy::Remedy;
use super::{Grade, fingerprint};
use crate::dns::{self, Channel, Name, Query, RecordType, ResponseCode};

const BARE_HEADER_WAIT: Duration = Duration::from_secs(1);

/// The programs whose settings the grade's advice should name, the front one first. There are none
/// if the advice is the same for all.
pub async fn programs(
    channel: &impl Channel,
    address: IpAddr,
    grade: &Grade,
) -> io::Result<Vec<Program>> {
    let has_problems = grade
        .checks
        .iter()
        .any(|checks| checks.problems().is_some());
    let is_wanted = has_problems || grade.diagnoses.iter().any(Remedy::depends_on_program);
    let Some(client) = Client::resume(channel, &grade.history).filter(|_| is_wanted) else {
        return Ok(Vec::new());
    };
    let behaviour = async {
        match &grade.checks {
            Some(checks) => Ok(checks.software()),
            None => fingerprint::by_behaviour(&client).await,
        }
    };
    let version = Query::version();
    let (behaviour, version) =
        tokio::try_join!(behaviour, client.ask_once(&version, Transport::Default))?;
    // A version string can be set to anything, and a forwarder passes on its upstream's. So it
    // counts only where the replies could not be compared.
    let is_other_program = behaviour == Err(Unknown::NoKnownProgram);
    let program = (behaviour.ok())
        .or(Program::is_local_stub(address).then_some(Program::SystemdResolved))
        .or_else(|| Program::in_version(&dns::text_in(&version)?).filter(|_| !is_other_program));
    let concerns_dnsdist = has_problems
        || (grade.diagnoses.iter()).any(|found| {
            !Remedy::for_cause(found, &[Program::Dnsdist])
                .steps
                .is_empty()
        });
    let is_behind_dnsdist = match program {
        Some(Program::SystemdResolved | Program::Dnsdist) | None => false,
        Some(_) if !concerns_dnsdist => false,
        Some(_) => rejects_bare_header_as_dnsdist(&client).await?,
    };
    let front = is_behind_dnsdist.then_some(Program::Dnsdist);
    Ok(front.into_iter().chain(program).collect())
}

/// dnsdist passes ordinary queries on, so it behaves like the resolver behind it. But dnsdist
/// itself answers a query that has no question.
async fn rejects_bare_header_as_dnsdist(client: &Client<'_, impl Channel>) -> io::Result<bool> {
    let query = Query {
        has_question: false,
        ..Query::new(Name::root(), RecordType::A)
    };
    // PowerDNS Recursor drops this query, and its silence is not worth three timeouts.
    let outcome = tokio::select! {
        biased;
        outcome = client.ask_once(&query, Transport::Default) => outcome?,
        () = client.channel.pause(BARE_HEADER_WAIT) => return Ok(false),
    };
    Ok(outcome
        .packet()
        .is_some_and(|reply| reply.rcode() == ResponseCode::NotImp && !reply.recursion_available()))
}
