//! Which cases are tried, and the queries for those that the server does not stage.

use std::io;

use super::judge::{CaseOutcome, Untested};
use super::report::CaseReport;
use super::results::CaseSet;
use super::staged;
use crate::dns::evidence::for_purpose;
use crate::dns::{Channel, Query};
use crate::grade::client::Servfail;
use crate::grade::protection::{Delivery, Observer};
use crate::grade::rot::Security;
use crate::zone::cases::{CASES, Case, Reply, Role};

/// A pool in which half the servers do not validate escapes these once in 256 times.
const NAMES_FOR_POOL: usize = 8;
/// systemd-resolved delivers the core's false denial on about every other try.
const DENIAL_REPEATS: usize = 10;
/// A resolver whose SERVFAILs for good names have passed more often than this gets only the core.
const MOST_PASSING_SERVFAILS: u32 = 1;

/// How many more times a refused forgery is asked for, since the servers behind one address may differ.
#[derive(Clone, Copy, Default)]
pub struct Repeats {
    pub of_core: usize,
    pub of_others: usize,
}

struct Asker<'a, C> {
    observer: &'a Observer<'a, C>,
    /// The first forgery's query, for each kind of client to which it was always refused.
    refused: &'a [Query],
    /// The cases are asked as this kind of client. That is the one with DO if it can be, because
    /// Unbound answers it from its cache.
    client: &'a Query,
}

/// Tries the core, or all the cases. `refused` has the first forgery's query for each kind of client
/// to which it was always refused, with the plain client first.
pub async fn run<C: Channel>(
    observer: &Observer<'_, C>,
    refused: &[Query],
    wants_all: bool,
    repeats: Repeats,
) -> io::Result<CaseReport> {
    let Some(client) = refused.last() else {
        return Ok(CaseReport::default());
    };
    let asker = Asker {
        observer,
        refused,
        client,
    };
    let wanted = CASES[1..]
        .iter()
        .filter(|case| wants_all || case.role == Role::Core);
    // Such a resolver's SERVFAILs would show little, and waiting them out would take minutes.
    let is_limited = observer.client.passing_servfails() > MOST_PASSING_SERVFAILS;
    let (wanted, skipped): (Vec<&Case>, Vec<_>) =
        wanted.partition(|case| !is_limited || case.role == Role::Core);
    let mut report = asker.ask_all(&wanted).await?;
    let rate_limited = CaseOutcome::Untested(Untested::RateLimited);
    report
        .outcomes
        .extend(skipped.into_iter().map(|case| (case, rate_limited)));
    let repeats = |case: &Case| match case.role {
        _ if is_limited => 0,
        Role::Core => repeats.of_core,
        _ => repeats.of_others,
    };
    asker.ask_again(&mut report, repeats).await?;
    report.discount_without_ecdsa();
    if report.results().forgeries_delivered().is_empty() {
        return Ok(report);
    }
    if Box::pin(asker.is_pool()).await? {
        report.outcomes.clear();
        report.shows_pool = true;
    }
    // A validator that has delivered one forgery may refuse a denial only by chance.
    let repeats = |case: &Case| match case.role == Role::Core && case.gets != Reply::Address {
        true => DENIAL_REPEATS,
        false => 0,
    };
    asker.ask_again(&mut report, repeats).await?;
    Ok(report)
}

impl<C: Channel> Asker<'_, C> {
    async fn ask_all(&self, cases: &[&'static Case]) -> io::Result<CaseReport> {
        let (staged, others): (Vec<&Case>, _) = (cases.iter())
            .partition(|case| case.is_staged() && self.observer.names.zone().is_some());
        let mut outcomes = match self.observer.names.zone() {
            Some(zone) => staged::ask(self.observer.client, &staged, zone, self.refused).await?,
            None => Vec::new(),
        };
        let mut is_twin_delivered = None;
        for case in others {
            let asking = async {
                match case.name == CaseSet::CACHED_WITH_CD {
                    true => Box::pin(self.ask_after_cd()).await,
                    false => Box::pin(self.ask_public(case, &mut is_twin_delivered)).await,
                }
            };
            outcomes.push((case, for_purpose(&case.name, asking).await?));
        }
        Ok(CaseReport {
            outcomes,
            shows_pool: false,
        })
    }

    /// Asks so many more times for each staged forgery, or until it is delivered.
    async fn ask_again(
        &self,
        report: &mut CaseReport,
        repeats: impl Fn(&Case) -> usize,
    ) -> io::Result<()> {
        let Some(zone) = self.observer.names.zone() else {
            return Ok(());
        };
        for round in 0.. {
            let refused = report.outcomes.iter().filter_map(|&(case, outcome)| {
                let is_wanted = case.is_staged() && case.role.is_forgery() && round < repeats(case);
                (is_wanted && outcome == CaseOutcome::Passed).then_some(case)
            });
            let refused = Vec::from_iter(refused);
            if refused.is_empty() {
                break;
            }
            let again = staged::ask(self.observer.client, &refused, zone, self.refused).await?;
            for (case, outcome) in &mut report.outcomes {
                let mut same = again.iter().filter(|(other, _)| other.name == case.name);
                if same.any(|&(_, found)| found == CaseOutcome::Failed) {
                    *outcome = CaseOutcome::Failed;
                }
            }
        }
        Ok(())
    }

    /// A delivery counts only if the domain's own keys show that the name still has its flaw.
    async fn ask_public(
        &self,
        case: &Case,
        is_twin_delivered: &mut Option<bool>,
    ) -> io::Result<CaseOutcome> {
        let Observer {
            client,
            inspector,
            names,
            ..
        } = self.observer;
        let Some([asked, twin]) = names.public_case(&case.name) else {
            return Ok(CaseOutcome::Untested(Untested::NeedsZone));
        };
        let [asked, twin] = [asked, twin].map(|question| self.client.asking(question));
        let delivery = self
            .observer
            .ask(&asked, client.expecting_servfail())
            .await?;
        if is_twin_delivered.is_none() {
            *is_twin_delivered = Some(
                self.observer
                    .ask(&twin, Servfail::Possible)
                    .await?
                    .is_delivered(),
            );
        }
        let is_still_forged = async || {
            io::Result::Ok(match inspector.security(&asked).await? {
                Security::Bogus => true,
                Security::Unknown => {
                    inspector.lacks_signature(&asked).await?
                        && inspector.security(&twin).await? == Security::Secure
                }
                Security::Secure | Security::Insecure(_) => false,
            })
        };
        Ok(match delivery {
            Delivery::Gone => CaseOutcome::Untested(Untested::Stopped),
            _ if *is_twin_delivered != Some(true) => CaseOutcome::Untested(Untested::NameRotted),
            Delivery::Servfail { .. } => CaseOutcome::Passed,
            Delivery::Delivered { .. } if is_still_forged().await? => CaseOutcome::Failed,
            _ => CaseOutcome::Untested(Untested::NameRotted),
        })
    }

    /// Whether a cache gives others what a query with CD fetched (RFC 4035, section 4.7). The names
    /// are new, so that nobody else is ever given the forgery.
    async fn ask_after_cd(&self) -> io::Result<CaseOutcome> {
        let client = self.observer.client;
        let is_resolved = async |query: &Query| {
            let delivery = self
                .observer
                .ask(query, client.expecting_servfail())
                .await?;
            io::Result::Ok(match delivery {
                Delivery::Servfail { .. } => Some(false),
                _ => self
                    .observer
                    .is_answer_to_new_name(delivery)
                    .then_some(true),
            })
        };
        for fetcher in self.refused {
            let name = self.observer.new_forged_query(fetcher).name;
            let renamed = |like: &Query| like.asking((name.clone(), like.record_type));
            is_resolved(&renamed(fetcher).unchecked()).await?;
            for next in self.refused {
                let control = self.observer.new_forged_query(next);
                match is_resolved(&renamed(next)).await? {
                    Some(false) => {}
                    Some(true) if is_resolved(&control).await? == Some(false) => {
                        return Ok(CaseOutcome::Failed);
                    }
                    _ => return Ok(CaseOutcome::Untested(Untested::Unclear)),
                }
            }
        }
        Ok(CaseOutcome::Passed)
    }

    /// A server of a pool that does not validate at all delivers the first forgery too.
    async fn is_pool(&self) -> io::Result<bool> {
        for _ in 0..NAMES_FOR_POOL {
            if self
                .observer
                .ask_new_forged_name(self.client)
                .await?
                .is_delivered()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
