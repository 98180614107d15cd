//! The functions that the library exports.

use std::borrow::Borrow;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use super::{Diagnosis, Grade, Grader, Target, TestNames, interception};
use crate::dns::{Link, Network};

/// How long each of a query's three tries waits, unless the user says otherwise.
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(2);

/// Grades one resolver. It needs a tokio runtime.
///
/// # Errors
///
/// Only when this host cannot send to the resolver. Whatever the resolver does ends in a grade.
///
/// ```no_run
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let grade = resurvey::grade("192.0.2.1:53".parse()?, &resurvey::TestNames::public()).await?;
/// if grade.protection() != Some(resurvey::Protection::Protected) {
///     println!("{:?}", grade.causes());
/// }
/// println!("{} {}", grade.ddd(), grade.descriptor());
/// # Ok(()) }
/// ```
pub async fn grade(resolver: SocketAddr, names: &TestNames) -> io::Result<Grade> {
    grade_with_timeout(resolver, names, DEFAULT_TIMEOUT).await
}

/// As [`grade`], with `timeout` in place of two seconds for each of a query's three tries.
///
/// # Errors
///
/// As [`grade`], and if `timeout` is zero or over an hour.
pub async fn grade_with_timeout(
    resolver: SocketAddr,
    names: &TestNames,
    timeout: Duration,
) -> io::Result<Grade> {
    if timeout.is_zero() || timeout > Duration::from_secs(3600) {
        let cause = "the timeout must be more than zero, and at most an hour";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
    }
    let network = &Network::new(timeout);
    let grader = Grader::new(names.clone());
    Ok(*grader.grade(&PlainTarget { network, resolver }).await?)
}

/// A resolver that is asked over UDP and TCP, with no limit on the rate.
struct PlainTarget<'a> {
    network: &'a Network,
    resolver: SocketAddr,
}

impl<'a> Target for PlainTarget<'a> {
    type Link = Link<'a, ()>;

    fn address(&self) -> SocketAddr {
        self.resolver
    }

    fn link(&self) -> impl Borrow<Self::Link> {
        self.network.link(self.resolver)
    }

    async fn interception(&self, server: SocketAddr, names: &TestNames) -> Option<Diagnosis> {
        interception::check(&self.network.link(server), server, names).await
    }
}
