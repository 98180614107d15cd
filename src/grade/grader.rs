//! The one way to a grade, for the library, lists and surveys alike.

use std::borrow::Borrow;
use std::io;
use std::net::SocketAddr;

use super::cases::{self, CaseReport, Repeats};
use super::causes::{self, Symptoms};
use super::client::{Client, History};
use super::decisive::{self, CAUSES, PROTECTION};
use super::protection::{Delivery, Observer};
use super::rot::Inspector;
use super::sequence::{DnssecMarks, Tester};
use super::{
    Causes, Diagnosis, Grade, TestNames, TestResult, Verdict, addresses, checks, identify,
    interception,
};
use crate::dns::evidence::{self, for_purpose};
use crate::dns::{self, Channel, Query};
use crate::log::OrLog;

/// What to find out about each resolver.
pub struct Grader {
    pub names: TestNames,
    /// How often the tests are run.
    pub repeat: u32,
    /// Whether to ask for `version.bind` too.
    pub wants_version: bool,
    /// Whether to find out the program of a resolver that has something to mend.
    pub wants_advice: bool,
    pub extended: Option<checks::Options>,
    /// Whether to ask for as few new names as will do, because many hosts may share one upstream
    /// and its cache.
    pub spares_caches: bool,
    pub forgery_repeats: Repeats,
}

/// A resolver, with the caller's way of reaching it.
pub trait Target {
    type Link: Channel;

    fn address(&self) -> SocketAddr;

    /// Each repeat takes a link. A new link has a new connection, which a load balancer may send to
    /// another server.
    fn link(&self) -> impl Borrow<Self::Link>;

    /// A query that the resolver has just answered. It serves as the first control query.
    fn answered(&self) -> Option<Query> {
        None
    }

    /// Runs [`interception::check`] on the zone's server, if the caller may send to that.
    async fn interception(&self, _server: SocketAddr, _names: &TestNames) -> Option<Diagnosis> {
        None
    }
}

impl Grader {
    /// A grader that runs the tests once, and finds the protection and the causes.
    pub fn new(names: TestNames) -> Self {
        Self {
            names,
            repeat: 1,
            wants_version: false,
            wants_advice: false,
            extended: None,
            spares_caches: false,
            forgery_repeats: Repeats::default(),
        }
    }

    /// An error is a fault of this host, or of the resolver's TLS or HTTP. The grade is boxed, so
    /// that callers keep no room for one while they wait.
    pub async fn grade(&self, target: &impl Target) -> io::Result<Box<Grade>> {
        let address = target.address();
        let mut grades = Vec::new();
        let mut link = target.link();
        for repeat in 0..self.repeat {
            if repeat > 0 {
                link = target.link();
            }
            let start = evidence::edit(|all| all.len()).unwrap_or_default();
            // The stages and their result are boxed, so that a grade needs room for only one at a time.
            let grade = Box::pin(self.grade_once(link.borrow(), target.answered())).await?;
            evidence::edit(|all| decisive::mark_letters(&mut all[start..], &grade.tests));
            // A plain push would make room for four, in each of thousands of grades under way.
            grades.reserve_exact(1);
            grades.push(grade);
        }
        let mut grade = Grade::of_repeats(grades)
            .map(Box::new)
            .ok_or_else(|| io::Error::other("a grade needs at least one repeat"))?;

        let link = link.borrow();
        if let Some(status) = link
            .path_facts()
            .http_status
            .filter(|_| grade.history.is_gone)
        {
            let cause = format!("it began to respond to everything with HTTP status {status}");
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        if link.uses_udp()
            && let Some(server) = interception::server_to_ask(&grade, address)
            && let Some(found) = target.interception(server, &self.names).await
        {
            grade.add(found);
        }
        if self.wants_version && grade.history.is_answering() {
            let outcome = for_purpose("version", link.exchange(&Query::version())).await;
            let outcome = outcome.or_log("cannot ask for a version");
            grade.version = outcome.as_ref().and_then(dns::text_in);
        }
        if let Some(options) = &self.extended {
            grade.checks = Some(Box::pin(checks::run(link, address.ip(), &grade, options)).await);
        }
        // The cases come after the checks, which a rate limit that the cases meet would spoil.
        let mut cases = Box::pin(self.try_cases(link, &grade)).await?;
        grade
            .checks
            .iter()
            .for_each(|checks| cases.add_deliveries_in(checks));
        grade.add_cases(cases);
        if self.wants_advice {
            let programs = for_purpose(
                "software",
                Box::pin(identify::programs(link, address.ip(), &grade)),
            )
            .await;
            let programs = programs.or_log("cannot find out which program a resolver is");
            grade.programs = programs.unwrap_or_default();
        }
        evidence::edit(|all| decisive::mark_verdict_and_causes(all, &grade, &self.names));
        Ok(grade)
    }

    async fn try_cases(&self, channel: &impl Channel, grade: &Grade) -> io::Result<CaseReport> {
        let Some(client) = Client::resume(channel, &grade.history) else {
            return Ok(CaseReport::default());
        };
        let observer = Observer {
            client: &client,
            inspector: &Inspector::new(&client),
            names: &self.names,
            marks: DnssecMarks::default(),
            spares_caches: self.spares_caches,
        };
        let wants_all = self.extended.is_some();
        let asking = cases::run(&observer, &grade.refused, wants_all, self.forgery_repeats);
        for_purpose("cases", asking).await
    }

    /// One repeat: the 13 tests, the trials of forged names, and the search for causes.
    async fn grade_once(
        &self,
        channel: &impl Channel,
        answered: Option<Query>,
    ) -> io::Result<Grade> {
        let names = &self.names;
        let first_control = names.good()[0].plain.clone();
        let client = Client::new(channel, first_control, History::with_control(answered));
        let inspector = Inspector::new(&client);
        let tester = Tester::new(&client, &inspector, names);
        let observe = async |tests: &[TestResult]| {
            let observer = Observer {
                client: &client,
                inspector: &inspector,
                names,
                marks: DnssecMarks::of(tests),
                spares_caches: self.spares_caches,
            };
            for_purpose(PROTECTION, observer.observe()).await
        };

        let mut tests = for_purpose("tests", tester.run()).await?;
        let was_unconfirmed = !client.has_answered();
        let passing_servfails = client.passing_servfails();
        let (mut seen, text) = observe(&tests).await?;
        // The resolver set AD in this zone and now rejects it. Its rate limit probably blocked a
        // DNSKEY query, so test again.
        let lacks_a_key = seen.accepts_other_zones && DnssecMarks::of(&tests).with_ad;
        if lacks_a_key {
            client.suspect_limit();
        }
        // A resolver that failed T1 and answers now had a passing fault, so test that again too.
        if lacks_a_key || (was_unconfirmed && seen.good.any(Delivery::is_delivered)) {
            tests = for_purpose("tests", Box::pin(tester.run())).await?;
            (seen, _) = observe(&tests).await?;
        } else if seen.good.dnssec.is_delivered() && tests[0].letter.passed() {
            let is_newly_limited = client.passing_servfails() > passing_servfails;
            tester.doubt_servfails(&mut tests, is_newly_limited).await?;
        }

        let contrasts = for_purpose(
            CAUSES,
            causes::contrast(&client, &tester, names, &tests, &seen),
        )
        .await?;
        let history = client.history(History::clone);
        let diagnoses = causes::diagnose(&Symptoms {
            tests: &tests,
            seen: &seen,
            contrasts: &contrasts,
            history: &history,
            path: channel.path_facts(),
            largest_udp_reply: tester.largest_udp_reply(),
        });
        Ok(Grade {
            tests,
            repeats: Vec::new(),
            protection: seen.protection(),
            refused: seen.always_refused(),
            cases: Verdict::new(seen.protection(), Causes::default()).cases(),
            case_report: CaseReport::default(),
            diagnoses,
            history,
            zone_servers: text.as_deref().map_or(Vec::new(), addresses::listed_in),
            programs: Vec::new(),
            version: None,
            checks: None,
        })
    }
}

/// A resolver that is asked over one link, which the caller has made.
pub struct LinkedTarget<'a, C> {
    pub link: &'a C,
    pub address: SocketAddr,
    pub answered: Option<Query>,
}

impl<C: Channel> Target for LinkedTarget<'_, C> {
    type Link = C;

    fn address(&self) -> SocketAddr {
        self.address
    }

    fn link(&self) -> impl Borrow<C> {
        self.link
    }

    fn answered(&self) -> Option<Query> {
        self.answered.clone()
    }
}
