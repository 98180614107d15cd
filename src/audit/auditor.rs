//! Measuring the resolvers of an audit, and the endpoints that they advertise.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::future::join_all;

use super::discovery::{self, Advertised};
use super::observation::State;
use super::standard::{Check, Standard};
use super::subject::{AUTHORITY, DISCOVERY, FROM_OUTSIDE, FromOutside, Subject, VALIDATION};
use crate::clock::{self, DAY};
use crate::dns::Name;
use crate::dns::evidence::{self, Exchange, for_purpose};
use crate::grade::domains::{self, Answer};
use crate::grade::program::Program;
use crate::grade::{Cause, Grade, Letter, Reason, TestResult};
use crate::input::list::Entry;
use crate::input::{Resolver, targets};
use crate::list::ListGrader;
use crate::list::exclusions::ExclusionFiles;
use crate::store::{Database, Graded, Run};

/// An older grade from outside says too little of today's access list.
const OLDEST_GRADE_IN_DAYS: i64 = 30;
const UNKNOWN_ACCESS: &str = "it neither resolved nor turned the queries away, and silence counts only if another host replies there";
const KNOT_FORWARDS: &str = "Knot Resolver checks forwarded answers by other code than those that it looks up itself. So it may deliver a forgery under --zone that it refuses in a private zone.";

/// What an audit measures with.
pub struct Auditor<'a> {
    pub standard: &'a Standard,
    pub grader: ListGrader,
    pub has_private_zone: bool,
    pub signed_domains: &'a [Name],
    pub own_domains: &'a [Name],
    pub outside: Option<Outside>,
    pub exclusions: ExclusionFiles<'a>,
    pub allows_reserved: bool,
}

/// The second place, from which an access list is judged.
pub enum Outside {
    /// A grader that sends from there, and the place's name.
    Source(Box<ListGrader>, String),
    /// A run that was made there, with the latest grade of each resolver.
    Stored(Box<Run>, HashMap<Resolver, Graded>),
}

impl Outside {
    pub async fn of_run(database: &mut Database, run: Run, wanted: &[Entry]) -> Result<Self> {
        let mut latest: HashMap<Resolver, Graded> = HashMap::new();
        let note = |graded: Graded| {
            let resolver = &graded.entry.resolver;
            if wanted.iter().any(|entry| entry.resolver == *resolver)
                && latest
                    .get(resolver)
                    .is_none_or(|other| other.time <= graded.time)
            {
                latest.insert(resolver.clone(), graded);
            }
            Ok(())
        };
        database.scan_grades(run.id, note).await?;
        Ok(Self::Stored(run.into(), latest))
    }

    /// `None` for an advertised endpoint that a stored run lacks.
    async fn look_at(&self, subject: &mut Subject) -> Option<FromOutside> {
        let access = |graded: &Graded| {
            let reason = || graded.error.clone().unwrap_or(UNKNOWN_ACCESS.into());
            graded.access.ok_or_else(reason)
        };
        match self {
            Self::Source(grader, name) => {
                let grades = grader.grade_all([subject.resolver.clone().into()]);
                let (found, exchanges) = evidence::keep(true, std::pin::pin!(grades).next()).await;
                let (graded, _) = found?;
                let first = exchanges.into_iter().take(1);
                subject.exchanges.extend(first.map(|exchange| Exchange {
                    purpose: FROM_OUTSIDE.into(),
                    ..exchange
                }));
                Some(FromOutside {
                    place: format!("from {name}"),
                    access: access(&graded),
                    may_have_been_down: false,
                })
            }
            Self::Stored(run, latest) => {
                let mut place = format!("in run {}", run.id);
                let Some(graded) = latest.get(&subject.resolver) else {
                    let access = Err("that run has no grade of it".into());
                    return subject.advertiser.is_none().then_some(FromOutside {
                        place,
                        access,
                        may_have_been_down: false,
                    });
                };
                let time = graded.time.unwrap_or(run.started_at);
                place.extend(graded.vantage_name().map(|name| format!(" from {name}")));
                place += &format!(" on {}", clock::format_date(time));
                let access = match &run.void {
                    Some(_) => Err("that run is void".into()),
                    None if clock::now() - time > OLDEST_GRADE_IN_DAYS * DAY => {
                        Err(format!("that was over {OLDEST_GRADE_IN_DAYS} days ago"))
                    }
                    None => access(graded),
                };
                let reason = graded.summary.verdict.and_then(|it| it.protection.err());
                Some(FromOutside {
                    place,
                    access,
                    may_have_been_down: matches!(reason, Some(Reason::PortClosed | Reason::Silent)),
                })
            }
        }
    }
}

impl Auditor<'_> {
    /// The flags that were given in vain.
    pub fn unused_flags(&self) -> Vec<&'static str> {
        let flags = [
            (
                "--signed-domain",
                !self.signed_domains.is_empty(),
                Check::SignedDomains,
            ),
            (
                "--own-domain",
                !self.own_domains.is_empty(),
                Check::NoAuthority,
            ),
            (
                "The place outside",
                self.outside.is_some(),
                Check::AccessList,
            ),
        ];
        let unused = flags
            .into_iter()
            .filter(|(_, is_given, check)| *is_given && !self.standard.uses(check));
        unused.map(|(flag, ..)| flag).collect()
    }

    /// Each resolver, followed by the endpoints that it advertises.
    pub async fn measure(&self, entries: Vec<Entry>) -> Vec<Subject> {
        let families = entries.into_iter().map(async |entry| {
            let isp = entry.isp.clone();
            let (named, endpoints) = self.measure_one(entry, false).await;
            let own = named.address;
            let endpoints = endpoints
                .into_iter()
                .map(|endpoint| self.follow(endpoint, own));
            (isp, named, join_all(endpoints).await)
        });
        let mut subjects = Vec::new();
        for (isp, named, endpoints) in join_all(families).await {
            let advertiser = Some(subjects.len());
            let endpoints = endpoints
                .into_iter()
                .map(|one| Subject { advertiser, ..one });
            let family = [named].into_iter().chain(endpoints);
            subjects.extend(family.map(|one| Subject {
                isp: isp.clone(),
                ..one
            }));
        }
        if let Some(outside) = &self.outside {
            let resolving = subjects.iter_mut().filter(|subject| subject.resolves());
            join_all(
                resolving.map(async |subject| subject.outside = outside.look_at(subject).await),
            )
            .await;
        }
        subjects
    }

    /// A stranger chose the endpoint's address, unless that is the advertiser's own.
    async fn follow(&self, endpoint: Resolver, own: Option<IpAddr>) -> Subject {
        let refusal = match endpoint.ip().filter(|&address| Some(address) != own) {
            Some(address) if self.exclusions.contains(address) => "--exclude covers its address.",
            Some(address) if targets::is_reserved(address) && !self.allows_reserved => {
                "its address is in reserved space. --allow-reserved follows it."
            }
            _ => return self.measure_one(endpoint.into(), true).await.0,
        };
        Subject::new(
            endpoint,
            Err(State::NeedsInput.saying(format!("It was not asked, because {refusal}"))),
        )
    }

    async fn measure_one(&self, entry: Entry, is_advertised: bool) -> (Subject, Vec<Resolver>) {
        let asking = evidence::keep(true, self.ask_all(entry, is_advertised));
        let ((subject, endpoints), exchanges) = asking.await;
        (
            Subject {
                exchanges,
                ..subject
            },
            endpoints,
        )
    }

    async fn ask_all(&self, entry: Entry, is_advertised: bool) -> (Subject, Vec<Resolver>) {
        let (graded, grade) = self.grader.grade(entry, None).await;
        let no_grade = format!(
            "It could not be graded: {}.",
            graded.error.as_deref().unwrap_or("")
        );
        let mut subject = Subject {
            address: graded.address,
            access: graded.access,
            ..Subject::new(
                graded.entry.resolver.clone(),
                Err(State::NoResult.saying(no_grade)),
            )
        };
        let Some(grade) = grade else {
            return (subject, Vec::new());
        };
        let certificate = grade
            .diagnoses
            .iter()
            .filter(|found| found.cause == Cause::CertificateEndsSoon);
        subject
            .notes
            .extend(certificate.map(|found| found.seen.clone()));
        let is_knot = grade
            .checks
            .iter()
            .any(|checks| checks.software() == Ok(Program::KnotResolver));
        subject
            .notes
            .extend((is_knot && self.has_private_zone).then(|| KNOT_FORWARDS.into()));
        let may_advertise = !is_advertised && !subject.resolver.is_encrypted();
        let advertised = self
            .ask_more(&mut subject, &graded, &grade, may_advertise)
            .await;
        let advertised =
            advertised.map_err(|error| format!("It could not be asked to the end: {error}."));
        let doubt = advertised.as_ref().err().cloned().or(self.doubt(&grade));
        subject.grade = doubt.map_or(Ok(grade), |doubt| Err(State::NoResult.saying(doubt)));
        let Advertised { endpoints, notes } = advertised.unwrap_or_default();
        subject.notes.extend(notes);
        (subject, endpoints)
    }

    /// Why a grade may say nothing of how the resolver treats other names.
    fn doubt(&self, grade: &Grade) -> Option<String> {
        let is_validated = |result: &TestResult| result.letter == Letter::PassedWithAd;
        let validates = grade.tests.iter().any(is_validated) || !grade.refused.is_empty();
        Some(match grade.protection {
            _ if grade.has(Cause::Intercepted) => {
                format!("The replies may not be its own, because {}.", Cause::Intercepted.summary())
            }
            Err(reason) if self.has_private_zone && reason != Reason::PortClosed => {
                format!("It has no verdict, because {reason}. It may lack the lines for the private zone, or have validation off.")
            }
            Err(reason) => format!("It has no verdict, because {reason}."),
            Ok(_) if self.has_private_zone && !validates => {
                "It validates nothing in the private zone. It may lack the zone's trust anchor, or have validation off.".into()
            }
            Ok(_) => return None,
        })
    }

    /// Asks what a grade does not.
    async fn ask_more(
        &self,
        subject: &mut Subject,
        graded: &Graded,
        grade: &Grade,
        may_advertise: bool,
    ) -> io::Result<Advertised> {
        if !grade.history.is_answering() {
            return Ok(Advertised::default());
        }
        let (link, address) = self.grader.link_to(graded).await?;
        let link = &link;
        let is_validated = async |name: &Name| {
            for_purpose(VALIDATION, domains::is_validated(link, grade, name)).await
        };
        let is_served =
            async |name: &Name| for_purpose(AUTHORITY, domains::is_served(link, grade, name)).await;
        if self.has_private_zone {
            let asking = domains::fault_at_root(link, grade);
            subject.fault_at_root = for_purpose(VALIDATION, asking).await?;
        } else if self.standard.uses(&Check::RootChain) {
            subject.root = Some(is_validated(&Name::root()).await?);
        }
        subject.signed_domains = each(self.signed_domains, is_validated).await?;
        subject.own_domains = each(self.own_domains, is_served).await?;
        match may_advertise {
            true => for_purpose(DISCOVERY, discovery::ask(link, address.ip())).await,
            false => Ok(Advertised::default()),
        }
    }
}

async fn each(
    names: &[Name],
    ask: impl AsyncFn(&Name) -> io::Result<Answer>,
) -> io::Result<Vec<(Name, Answer)>> {
    let mut answers = Vec::new();
    for name in names {
        answers.push((name.clone(), ask(name).await?));
    }
    Ok(answers)
}
