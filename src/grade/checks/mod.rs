//! The checks that the 13 tests lack. Each check is one file, and one line of [`CHECKS`].

mod aggressive_nsec;
mod algorithms;
mod amplification;
mod bogus;
mod checking_disabled;
mod context;
mod ipv6_upstream;
mod nsec3_iterations;
mod nxdomain_rewriting;
mod results;
mod root_keys;
mod server_side;
mod software;
mod udp_size;
mod unknown;
mod value;
mod wildcard;

use std::net::IpAddr;

use futures_util::future::{BoxFuture, join_all};

use self::context::CheckContext;
pub use self::context::Options;
pub use self::results::{Checks, PROBLEMS, REASON_CODES, comparable, problems_in};
pub use self::unknown::Unknown;
pub use self::value::{CheckResult, CheckValue};
use super::client::Client;
use super::{Grade, Protection};
use crate::dns::evidence::for_purpose;
use crate::dns::{BoxedChannel, Channel};

/// The root keys of 2017 and 2024.
pub const ROOT_KEY_TAGS: [u16; 2] = [20326, 38696];

type Check = for<'a> fn(&'a CheckContext<'a>) -> BoxFuture<'a, CheckResult>;

macro_rules! checks {
    ($($key:literal => $check:path,)+) => { &[$(($key, |context| Box::pin(for_purpose($key, $check(context))))),+] };
}

const CHECKS: &[(&str, Check)] = checks! {
    "algorithms" => algorithms::check,
    "bogus" => bogus::check,
    "checking_disabled" => checking_disabled::check,
    "wildcard" => wildcard::check,
    "nsec3_iterations" => nsec3_iterations::check,
    "aggressive_nsec" => aggressive_nsec::check,
    "root_keys" => root_keys::check,
    "max_udp_size" => udp_size::advertised,
    "largest_udp_reply" => udp_size::largest,
    "larger_udp_reply" => udp_size::larger,
    "qname_minimisation" => server_side::qname_minimisation,
    "case_randomisation" => server_side::case_randomisation,
    "source_ports" => server_side::source_ports,
    "client_subnet" => server_side::client_subnet,
    "cookies" => server_side::cookies,
    "egress" => server_side::egress,
    "ipv6_upstream" => ipv6_upstream::check,
    "nxdomain_rewriting" => nxdomain_rewriting::check,
    "amplification" => amplification::check,
    "software" => software::check,
};

/// These checks believe a SERVFAIL at once. They are run again if other SERVFAILs turn out to have
/// come from a rate limit. After an outage, all checks are.
const EXPECT_SERVFAIL: [&str; 4] = ["algorithms", "bogus", "root_keys", "ipv6_upstream"];

/// The key of each check.
pub fn keys() -> impl Iterator<Item = &'static str> + Clone {
    CHECKS.iter().map(|&(key, _)| key)
}

/// Runs all the checks at once, on a resolver that has just been graded at `address`.
pub async fn run(
    channel: &impl Channel,
    address: IpAddr,
    grade: &Grade,
    options: &Options,
) -> Checks {
    let resolves = grade.descriptor().behaviour().resolves_throughout()
        || grade
            .protection()
            .is_some_and(|known| known != Protection::Broken);
    let channel = BoxedChannel::new(channel);
    let Some(client) = Client::resume(&channel, &grade.history).filter(|_| resolves) else {
        let unknown = Err(Unknown::DoesNotResolve);
        return Checks(keys().map(|key| (key, unknown.clone())).collect());
    };
    let context = CheckContext::new(&client, grade, options, address);
    let was_wary = client.passing_servfails() > 0;
    let mut results = join_all(CHECKS.iter().map(|(_, check)| check(&context))).await;
    let had_an_outage = !was_wary && context.had_an_outage().await;
    if had_an_outage {
        client.suspect_limit();
    }
    if had_an_outage || (!was_wary && client.passing_servfails() > 0) {
        let context = CheckContext::new(&client, grade, options, address);
        let again = CHECKS.iter().zip(&mut results);
        let again = again.filter(|((key, _), _)| had_an_outage || EXPECT_SERVFAIL.contains(key));
        join_all(again.map(async |((_, check), result)| *result = check(&context).await)).await;
    }
    Checks(keys().zip(results).collect())
}
