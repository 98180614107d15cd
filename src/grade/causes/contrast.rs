//! The queries that tell a cause from its look-alikes. Each query differs in one way from one that
//! failed.

use std::io;

use futures_util::future::try_join_all;

use crate::dns::{
    CLASSIC_SIZE, Channel, Name, Outcome, Packet, Query, RecordType, ResponseCode, SAFE_SIZE,
    Section, echo, probe,
};
use crate::grade::client::{Client, Servfail, Transport};
use crate::grade::protection::{Delivery, Observations, delivery_in};
use crate::grade::sequence::Tester;
use crate::grade::{Finding, Test, TestNames, TestResult};

/// What came of varying the queries that failed.
#[derive(Clone, Debug, Default)]
pub struct Contrasts {
    /// The good name in other queries, if it failed with DO and was delivered without EDNS.
    pub good: Option<EdnsContrast>,
    pub tests: Vec<TestContrast>,
    /// Whether the resolver replies over TCP to a query that needs no other server. That query is
    /// sent if T4 failed on a connection that the resolver had accepted.
    pub replies_over_tcp: bool,
    /// The resolver also fails on the largest answer that fits in UDP, so T12 did not fail for lack
    /// of TCP. Only the user's zone has such an answer.
    pub fails_within_udp: bool,
}

/// The good name, asked in two more ways.
#[derive(Clone, Copy, Debug)]
pub struct EdnsContrast {
    pub without_do: Delivery,
    /// The query has DO, and room for only 512 bytes.
    pub with_small_buffer: Delivery,
}

/// One failed test, asked in other ways.
#[derive(Clone, Copy, Debug)]
pub struct TestContrast {
    pub test: Test,
    pub over_tcp: Option<Finding>,
    /// The size of the reply over TCP.
    pub size: Option<usize>,
    /// With room for only 512 bytes, a truncated reply came where no reply had come before.
    pub arrives_truncated: bool,
    /// Another type at the same name got the zone's answer.
    pub name_resolves: bool,
}

pub async fn contrast<C: Channel>(
    client: &Client<'_, C>,
    tester: &Tester<'_, C>,
    names: &TestNames,
    tests: &[TestResult; 13],
    seen: &Observations,
) -> io::Result<Contrasts> {
    let mut contrasts = Contrasts::default();
    if !seen.good.any(Delivery::is_delivered) || seen.rejects_good_name() {
        return Ok(contrasts);
    }
    if !seen.good.dnssec.is_delivered() && seen.good.dnssec != Delivery::Truncated {
        let ask = async |query: Query| {
            let outcome = client
                .ask(&query, Transport::Default, Servfail::Possible)
                .await?;
            io::Result::Ok(delivery_in(outcome.as_ref(), &query, names))
        };
        let (without_do, with_small_buffer) = tokio::try_join!(
            ask(Query {
                dnssec_ok: false,
                ..seen.good_query.clone()
            }),
            ask(with_small_buffer(&seen.good_query)),
        )?;
        contrasts.good = Some(EdnsContrast {
            without_do,
            with_small_buffer,
        });
    }
    let is_explained = |result: &TestResult| {
        contrasts.good.is_some_and(|good| {
            !good.is_about_size() && (result.test.sets_do() || !good.without_do.is_delivered())
        })
    };
    let failed = tests
        .iter()
        .filter(|result| result.letter.failed() && !is_explained(result));
    let varied = try_join_all(failed.map(|result| vary(client, tester, result))).await?;
    contrasts.tests = varied.into_iter().flatten().collect();

    let large_fails = contrasts.tests.iter().any(TestContrast::is_large_failing);
    if let Some(query) = names
        .zone()
        .filter(|_| large_fails)
        .and_then(largest_without_tcp)
    {
        let outcome = client.ask_whole(&query, Servfail::Possible).await?;
        let rcode = outcome
            .as_ref()
            .and_then(Outcome::packet)
            .map(Packet::rcode);
        contrasts.fails_within_udp = rcode == Some(ResponseCode::ServFail);
    }

    let tcp = tests[Test::Tcp.index()].finding;
    if matches!(tcp, Finding::TcpHung | Finding::TcpRefused)
        && client.channel.path_facts().has_connected
    {
        let outcome = client.ask_once(&Query::version(), Transport::Tcp).await?;
        contrasts.replies_over_tcp = outcome.packet().is_some();
    }
    Ok(contrasts)
}

impl EdnsContrast {
    pub fn is_about_size(self) -> bool {
        self.with_small_buffer == Delivery::Truncated || self.with_small_buffer.is_delivered()
    }
}

impl TestContrast {
    /// Whether this is T12, and fails over TCP too.
    pub fn is_large_failing(&self) -> bool {
        const SERVFAIL: Finding = Finding::Error(ResponseCode::ServFail);
        self.test == Test::Large
            && matches!(
                self.over_tcp,
                Some(SERVFAIL | Finding::TcpHung | Finding::TcpRefused)
            )
    }
}

fn largest_without_tcp(zone: &Name) -> Option<Query> {
    let parent = zone.prepend_label(probe::LABEL).ok()?;
    let name = parent
        .prepend_label(echo::size_label(SAFE_SIZE.into()))
        .ok()?;
    Some(Query::new(name, RecordType::TXT))
}

async fn vary<C: Channel>(
    client: &Client<'_, C>,
    tester: &Tester<'_, C>,
    result: &TestResult,
) -> io::Result<Option<TestContrast>> {
    let is_dropped = result.finding == Finding::Dropped;
    let is_large_failing =
        result.test == Test::Large && result.finding == Finding::Error(ResponseCode::ServFail);
    let Some(query) = result
        .query
        .as_ref()
        .filter(|_| is_dropped || is_large_failing || result.is_blank())
    else {
        return Ok(None);
    };
    let mut contrast = TestContrast {
        test: result.test,
        over_tcp: None,
        size: None,
        arrives_truncated: false,
        name_resolves: false,
    };
    let ask = async |query: Query, wanted: fn(Packet) -> bool| {
        let outcome = client
            .ask(&query, Transport::Default, Servfail::Expected)
            .await?;
        io::Result::Ok(
            outcome
                .as_ref()
                .and_then(Outcome::packet)
                .is_some_and(wanted),
        )
    };
    if (is_dropped || is_large_failing) && client.channel.uses_udp() {
        let exchange = tester.exchange(result.test, query, Transport::Tcp, Servfail::Expected);
        let (finding, reply) = exchange.await?;
        contrast.over_tcp = Some(finding);
        if finding == Finding::Error(ResponseCode::ServFail) {
            // If the answer comes with CD set, the resolver was able to fetch it.
            let unchecked = query.unchecked();
            let exchange =
                tester.exchange(result.test, &unchecked, Transport::Tcp, Servfail::Expected);
            contrast.over_tcp = Some(exchange.await?.0);
        }
        contrast.size = reply.map(|reply| reply.size);
        let has_no_tcp = client.history(|history| history.has_no_tcp());
        contrast.arrives_truncated = is_dropped
            && has_no_tcp
            && ask(with_small_buffer(query), |reply| reply.truncated()).await?;
    }
    if !is_large_failing
        && !contrast.arrives_truncated
        && contrast.size.is_none_or(|size| size <= CLASSIC_SIZE)
    {
        // The top of a zone has NS records. A denial would need an SOA, which the filter may remove.
        let other_type = match query.record_type {
            RecordType::SOA => RecordType::NS,
            _ => RecordType::MX,
        };
        let other_type = Query::new(query.name.clone(), other_type);
        contrast.name_resolves = ask(other_type, is_zones_answer).await?;
    }
    Ok(Some(contrast))
}

fn with_small_buffer(query: &Query) -> Query {
    Query {
        edns: Some(CLASSIC_SIZE as u16),
        ..query.clone()
    }
}

fn is_zones_answer(reply: Packet) -> bool {
    reply.rcode() == ResponseCode::NoError
        && (reply.count(Section::Answer) > 0 || reply.has(Section::Authority, RecordType::SOA))
}
