//! The order of the 13 tests, and what to ask next when a reply settles nothing.
//!
//! A survey holds thousands of these futures, so the rare and the large among them are boxed.

use std::io;
use std::ops::Range;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::{TryFutureExt, try_join, try_join_all};
use tokio::time::Instant;
use tracing::{debug, trace};

use super::client::{Client, Servfail, Transport};
use super::judge::judge;
use super::rot::{Inspector, Rot, Security};
use super::test_result::ReplyFacts;
use super::{Finding, Letter, Test, TestNames, TestResult};
use crate::dns::evidence::for_purpose;
use crate::dns::{CLASSIC_SIZE, Channel, Outcome, Query, RecordType, ResponseCode};

const SERVFAIL: Finding = Finding::Error(ResponseCode::ServFail);
/// At these distances, two tests at a time are fewer in a second than a nearby resolver gets one by one.
/// A still slower resolver may be queueing its queries, and the second would time out.
const FAR: Range<Duration> = Duration::from_millis(60)..Duration::from_millis(500);

/// Whether the replies to T7 to T13 had signatures and the AD flag (RFC 4035, section 3.2.3).
#[derive(Clone, Copy, Debug, Default)]
pub struct DnssecMarks {
    pub signed: bool,
    pub unsigned: bool,
    pub with_ad: bool,
    pub without_ad: bool,
    pub accepts_forgery: bool,
}

/// Runs the tests against one resolver.
pub struct Tester<'a, C> {
    client: &'a Client<'a, C>,
    inspector: &'a Inspector<'a, C>,
    names: &'a TestNames,
    /// The size of the largest whole reply over UDP, for T6. On an encrypted connection, every
    /// reply counts.
    largest_udp_reply: AtomicUsize,
}

impl DnssecMarks {
    pub fn of(tests: &[TestResult]) -> Self {
        let mut marks = Self::default();
        for result in tests.iter().filter(|result| result.test.sets_do()) {
            let is_authentic = result.is_authentic() && result.test.wants_signatures();
            marks.with_ad |= is_authentic;
            marks = match result.finding {
                Finding::Complete => marks.with(true, is_authentic),
                Finding::Unsigned(_) => marks.with(false, is_authentic),
                _ => marks,
            };
            marks.accepts_forgery |= result.finding == Finding::Accepted;
        }
        marks
    }

    /// These marks, with those of one more answer that should be signed.
    pub fn with(self, is_signed: bool, is_authentic: bool) -> Self {
        Self {
            signed: self.signed || is_signed,
            unsigned: self.unsigned || !is_signed,
            with_ad: self.with_ad || is_authentic,
            without_ad: self.without_ad || !is_authentic,
            ..self
        }
    }

    pub fn is_uneven(self) -> bool {
        (self.signed && self.unsigned) || (self.with_ad && self.without_ad)
    }

    /// Whether a result lacks what this resolver gave in other tests.
    fn is_missing_in(self, result: &TestResult) -> bool {
        result.test.wants_signatures()
            && match result.finding {
                Finding::Unsigned(_) => self.signed,
                Finding::Complete => self.with_ad && !result.is_authentic(),
                _ => false,
            }
    }
}

impl<'a, C: Channel> Tester<'a, C> {
    pub fn new(
        client: &'a Client<'a, C>,
        inspector: &'a Inspector<'a, C>,
        names: &'a TestNames,
    ) -> Self {
        Self {
            client,
            inspector,
            names,
            largest_udp_reply: AtomicUsize::new(0),
        }
    }

    pub fn largest_udp_reply(&self) -> usize {
        self.largest_udp_reply.load(Relaxed)
    }

    pub async fn run(&self) -> io::Result<[TestResult; 13]> {
        let mut tests = Test::ALL.map(|test| TestResult::skipped(test, Finding::AfterFailure));
        let [first, middle @ .., last] = &mut tests;
        Box::pin(self.run_test(first)).await?;
        if first.letter != Letter::Passed {
            return Ok(tests);
        }
        self.run_in_order(middle, first.elapsed).await?;
        let has_gone = |result: &TestResult| result.letter == Letter::TimedOut;
        if let Some(gone) = middle.iter().position(has_gone) {
            for result in &mut middle[gone + 1..] {
                *result = TestResult::skipped(result.test, Finding::AfterFailure);
            }
        } else {
            let marks = DnssecMarks::of(middle);
            for result in middle.iter_mut() {
                self.review(result, marks).await?;
            }
            match marks.with_ad {
                true => Box::pin(self.run_test(last)).await?,
                false => last.finding = Finding::NoValidation,
            }
        }
        self.settle_size(&mut tests[Test::Over512.index()]);
        Ok(tests)
    }

    /// Repeats the tests whose SERVFAIL may have come from a rate limit after all. The limit may
    /// have shown itself only later, or may have kept the resolver from fetching a key for a
    /// minute.
    pub async fn doubt_servfails(
        &self,
        tests: &mut [TestResult],
        is_newly_limited: bool,
    ) -> io::Result<()> {
        let mut is_in_doubt = is_newly_limited;
        for result in tests.iter().filter(|result| result.finding == SERVFAIL) {
            // Validators have faults of their own with DNAME.
            let is_dname = matches!(result.test, Test::Dname | Test::SignedDname);
            if let Some(query) = result.query.as_ref().filter(|_| !is_in_doubt && !is_dname) {
                let (finding, _) = self
                    .ask(result.test, &query.unchecked(), Servfail::Expected)
                    .await?;
                is_in_doubt = matches!(finding, Finding::Complete | Finding::Truncated);
            }
        }
        if !is_in_doubt {
            return Ok(());
        }
        let has_waited = self.client.history(|history| history.has_waited_longest);
        self.client.suspect_limit();
        let doubted = tests.iter_mut().filter(|result| match result.finding {
            SERVFAIL => !has_waited,
            finding => finding == Finding::Rejected && is_newly_limited,
        });
        self.run_together(doubted).await
    }

    /// Runs the tests one after another, or two at a time while replies are slow to come. Once a
    /// failure has to be waited for, the rest start together, so that their waits overlap.
    async fn run_in_order(
        &self,
        mut tests: &mut [TestResult],
        mut last_took: Duration,
    ) -> io::Result<()> {
        let mut begins_to_wait = pin!(self.client.begins_to_wait());
        while !tests.is_empty() {
            let is_paired = FAR.contains(&last_took) && self.client.slowdowns() == 0;
            let (next, rest) = tests.split_at_mut(tests.len().min(1 + usize::from(is_paired)));
            {
                let mut running = pin!(self.run_together(&mut *next));
                tokio::select! {
                    biased;
                    done = &mut running => done?,
                    () = &mut begins_to_wait => {
                        return try_join(running, self.run_together(rest)).await.map(drop);
                    }
                }
            }
            last_took = next.last().map_or(last_took, |result| result.elapsed);
            tests = rest;
        }
        Ok(())
    }

    fn run_together<'t>(
        &self,
        tests: impl IntoIterator<Item = &'t mut TestResult>,
    ) -> impl Future<Output = io::Result<()>> {
        try_join_all(tests.into_iter().map(|result| self.run_test(result))).map_ok(drop)
    }

    /// Replaces a test's result with a new one.
    async fn run_test(&self, result: &mut TestResult) -> io::Result<()> {
        *result = TestResult::skipped(result.test, Finding::NothingLarge);
        match result.test {
            Test::Large if !self.client.channel.uses_udp() => result.finding = Finding::NeedsUdp,
            Test::Tcp if !self.client.channel.uses_udp() => {
                result.finding = Finding::Connected;
                result.letter = Letter::Passed;
            }
            _ => self.try_next_names(result).await?,
        }
        Ok(())
    }

    /// A public name may lack signatures or AD through its own fault. That can be told only once
    /// other names have come with them.
    async fn review(&self, result: &mut TestResult, marks: DnssecMarks) -> io::Result<()> {
        while self.names.can_rot()
            && marks.is_missing_in(result)
            && let Some(query) = &result.query
            && let Some(rot) = Box::pin(self.inspector.security(query)).await?.rot()
        {
            result.finding = Finding::Rotted(rot);
            Box::pin(self.try_next_names(result)).await?;
        }
        Ok(())
    }

    /// Goes on through the test's names until one has not rotted.
    async fn try_next_names(&self, result: &mut TestResult) -> io::Result<()> {
        let started = Instant::now();
        let test = result.test;
        let tried = result.rotted.len() + usize::from(result.query.is_some());
        // This holds the resolver's failure on a name of one label, which stands unless another
        // name settles the test, or fails alike.
        let mut blanked = None;
        for query in &self.names.queries(test)[tried..] {
            if let (Some(earlier), Finding::Rotted(rot)) =
                (result.query.replace(query.clone()), result.finding)
            {
                debug!(%test, query = %earlier, reason = %rot, "a test name is passed over");
                result.rotted.push((earlier, rot));
            }
            (result.finding, result.reply) = self.try_name(test, query).await?;
            if self.may_blank_single_labels(result, query) {
                blanked.get_or_insert_with(|| result.clone());
                result.finding = Finding::Rotted(Rot::SingleLabel);
            } else if !matches!(result.finding, Finding::Rotted(_)) {
                break;
            }
        }
        if let Some(blanked) = blanked
            && matches!(result.finding, Finding::Rotted(_))
        {
            *result = blanked;
        }
        result.letter = letter(test, result.finding, result.is_authentic());
        result.elapsed += started.elapsed();
        trace!(%test, letter = %result.letter.as_char(), finding = %result.finding, "judged a test");
        Ok(())
    }

    fn may_blank_single_labels(&self, result: &TestResult, query: &Query) -> bool {
        query.name.iter().count() <= 1 && result.is_blank() && self.client.has_answered()
    }

    async fn try_name(
        &self,
        test: Test,
        query: &Query,
    ) -> io::Result<(Finding, Option<ReplyFacts>)> {
        let servfail = match test {
            Test::Bogus => self.client.expecting_servfail(),
            _ => Servfail::Unexpected,
        };
        let (finding, reply) = self.ask(test, query, servfail).await?;
        let finding = match finding {
            Finding::Rotted(rot) if !self.names.can_rot() => as_fault(rot, test, query),
            // Until the resolver has answered something, the resolver is more likely to be broken
            // than the domain.
            _ if self.names.can_rot() && self.client.has_answered() => {
                let rot = Box::pin(self.find_rot(test, query, finding)).await?;
                rot.map_or(finding, Finding::Rotted)
            }
            finding => finding,
        };
        let has_gone = match finding {
            Finding::Dropped => test == Test::Recursion,
            // The queries that looked for rot went unanswered.
            Finding::Rotted(Rot::Dead) => self.client.history(|history| history.is_gone),
            _ => false,
        };
        Ok((if has_gone { Finding::Gone } else { finding }, reply))
    }

    /// Whether the name is to blame for a finding that could also be the resolver's fault.
    async fn find_rot(
        &self,
        test: Test,
        query: &Query,
        finding: Finding,
    ) -> io::Result<Option<Rot>> {
        if matches!(finding, Finding::Dropped | Finding::Rejected | SERVFAIL) {
            let is_alive = match test {
                Test::Dname | Test::SignedDname => {
                    self.inspector.is_alive_behind_dname(query).await?
                }
                Test::Bogus => self.inspector.is_forged_name_alive(query).await?,
                _ => self.inspector.is_alive(query).await?,
            };
            if !is_alive {
                return Ok(Some(Rot::Dead));
            }
        }
        Ok(match finding {
            SERVFAIL => match self
                .ask(test, &query.unchecked(), Servfail::Expected)
                .await?
                .0
            {
                Finding::Rotted(rot) => Some(rot),
                SERVFAIL => None,
                _ => Box::pin(self.inspector.security(query)).await?.rot(),
            },
            Finding::Accepted => match Box::pin(self.inspector.security(query)).await? {
                Security::Secure => Some(Rot::Mended),
                Security::Insecure(rot) => Some(rot),
                Security::Bogus | Security::Unknown => None,
            },
            _ => None,
        })
    }

    async fn ask(
        &self,
        test: Test,
        query: &Query,
        servfail: Servfail,
    ) -> io::Result<(Finding, Option<ReplyFacts>)> {
        let exchange = |transport| {
            for_purpose(
                test.label(),
                self.exchange(test, query, transport, servfail),
            )
        };
        if test == Test::Tcp {
            return exchange(Transport::Tcp).await;
        }
        let (finding, reply) = exchange(Transport::Default).await?;
        if finding != Finding::Truncated || !test.may_use_tcp() {
            return Ok((finding, reply));
        }
        Ok(match exchange(Transport::Tcp).await? {
            (Finding::TcpHung | Finding::TcpRefused, _) => (Finding::TruncatedWithoutTcp, reply),
            over_tcp => over_tcp,
        })
    }

    pub async fn exchange(
        &self,
        test: Test,
        query: &Query,
        transport: Transport,
        servfail: Servfail,
    ) -> io::Result<(Finding, Option<ReplyFacts>)> {
        let uses_udp = self.client.channel.uses_udp();
        let over_tcp = transport == Transport::Tcp;
        let Some(outcome) = self.client.ask(query, transport, servfail).await? else {
            return Ok((Finding::Gone, None));
        };
        let Some(reply) = outcome.packet() else {
            let finding = match (outcome, over_tcp) {
                (Outcome::HttpStatus(status), _) => Finding::HttpStatus(status),
                (Outcome::Closed, false) if uses_udp => Finding::Closed,
                (Outcome::Closed, _) => Finding::TcpRefused,
                (_, false) => Finding::Dropped,
                (_, true) => Finding::TcpHung,
            };
            return Ok((finding, None));
        };
        if !over_tcp && !reply.truncated() && reply.is_intact() {
            self.largest_udp_reply.fetch_max(reply.size(), Relaxed);
        }
        let finding = match judge(test, query, reply) {
            // A reply with part of the forged data is as bad as one with all of it.
            Finding::Accepted => Finding::Accepted,
            _ if reply.truncated() && !over_tcp => Finding::Truncated,
            finding => finding,
        };
        let facts = ReplyFacts {
            size: reply.size(),
            authentic_data: reply.authentic_data(),
            over_tcp: over_tcp || !uses_udp,
        };
        Ok((finding, Some(facts)))
    }

    /// T6 is judged on the whole run, if the run got that far.
    fn settle_size(&self, result: &mut TestResult) {
        if matches!(result.finding, Finding::AfterFailure | Finding::Gone) {
            return;
        }
        let over_tcp = !self.client.channel.uses_udp();
        let largest = self.largest_udp_reply();
        if largest <= CLASSIC_SIZE {
            result.letter = Letter::Failed;
            result.finding = match result.finding {
                Finding::Dropped | Finding::Truncated => result.finding,
                _ if over_tcp => Finding::NothingLargeEncrypted,
                _ => Finding::NothingLarge,
            };
        } else if result.finding != Finding::Complete
            || result.reply.is_none_or(|reply| reply.size <= CLASSIC_SIZE)
        {
            let reply = Some(ReplyFacts {
                size: largest,
                authentic_data: false,
                over_tcp,
            });
            *result = TestResult {
                letter: Letter::Passed,
                reply,
                ..TestResult::skipped(Test::Over512, Finding::Complete)
            };
        }
    }
}

/// The fault of the resolver that a sign of rot shows, when the name is known to be right.
pub(super) fn as_fault(rot: Rot, test: Test, query: &Query) -> Finding {
    match rot {
        Rot::NoSuchName => Finding::Error(ResponseCode::NXDomain),
        Rot::NoSuchType => Finding::Missing(query.record_type),
        Rot::OtherDenial if test == Test::Nsec => Finding::Missing(RecordType::NSEC),
        Rot::OtherDenial => Finding::Missing(RecordType::NSEC3),
        Rot::Mended => Finding::Accepted,
        _ => Finding::Malformed,
    }
}

pub(super) fn letter(test: Test, finding: Finding, authentic_data: bool) -> Letter {
    match finding {
        Finding::Complete if authentic_data && test.wants_signatures() => Letter::PassedWithAd,
        Finding::Complete | Finding::Rejected => Letter::Passed,
        Finding::Gone => Letter::TimedOut,
        Finding::Rotted(_) => Letter::Skipped,
        // Only handing over the forged data makes a resolver Permissive.
        _ if test == Test::Bogus && finding != Finding::Accepted => Letter::Skipped,
        _ if authentic_data => Letter::FailedWithAd,
        _ => Letter::Failed,
    }
}
