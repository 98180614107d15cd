//! Naming the causes that a resolver's symptoms show. Nothing here sends a query.

use super::contrast::{Contrasts, EdnsContrast, TestContrast};
use super::{Cause, Diagnosis};
use crate::clock;
use crate::dns::{self, CLASSIC_SIZE, PathFacts, RecordType, ResponseCode};
use crate::grade::cases::CaseSet;
use crate::grade::client::{Failure, History};
use crate::grade::protection::{Delivery, Observations, Trial};
use crate::grade::rot::Rot;
use crate::grade::sequence::DnssecMarks;
use crate::grade::{Finding, Protection, Reason, Test, TestResult};
use crate::text::{grouped, listed};

/// One lost packet may be chance, so `lossy-path` needs two.
const FEWEST_LOSSES: u32 = 2;

/// All that was seen of one resolver.
pub struct Symptoms<'a> {
    pub tests: &'a [TestResult; 13],
    pub seen: &'a Observations,
    pub contrasts: &'a Contrasts,
    pub history: &'a History,
    pub path: PathFacts,
    pub largest_udp_reply: usize,
}

/// The causes that have been found so far.
#[derive(Default)]
struct Found(Vec<Diagnosis>);

/// The causes that the symptoms show, the most serious first.
pub fn diagnose(symptoms: &Symptoms) -> Vec<Diagnosis> {
    let mut found = Found::default();
    symptoms.find_in_validation(&mut found);
    symptoms.find_in_edns(&mut found);
    symptoms.find_in_transport(&mut found);
    symptoms.find_in_other_tests(&mut found);
    symptoms.find_on_path(&mut found);
    found.0.sort_by_key(|diagnosis| diagnosis.cause);
    found.0
}

impl Found {
    fn add(&mut self, cause: Cause, seen: impl Into<String>) {
        if !self.has(cause) {
            self.0.push(Diagnosis::new(cause, seen));
        }
    }

    fn has(&self, cause: Cause) -> bool {
        self.0.iter().any(|diagnosis| diagnosis.cause == cause)
    }

    fn has_any(&self, causes: &[Cause]) -> bool {
        causes.iter().any(|&cause| self.has(cause))
    }
}

impl Symptoms<'_> {
    fn find_in_validation(&self, found: &mut Found) {
        let seen = self.seen;
        let good = &seen.good_query;
        let protection = seen.protection();
        if seen.rejects_good_name() && !self.good_name_varies() {
            let (cause, state) = match seen.unchecked.is_some_and(Delivery::is_signed) {
                true => (Cause::ValidationBroken, "with its signature"),
                false => (Cause::UpstreamStripsSignatures, "without a signature"),
            };
            found.add(
                cause,
                format!("{good} is well signed, and got SERVFAIL. With checking disabled (CD) it came back, {state}."),
            );
        }
        if seen.forged.iter().any(Trial::varies) {
            found.add(
                Cause::MixedPool,
                "One kind of client was given forged data on some tries, and refused it on others.",
            );
        } else if self.good_name_varies() {
            found.add(
                Cause::MixedPool,
                format!("{good} was asked many times, and the replies differed in their signatures, their AD flag or their RCODE."),
            );
        }
        if seen.uncached_names_vary() {
            found.add(
                Cause::MixedPool,
                "Of several new names in one signed zone, some came back validated (AD) and others did not.",
            );
        }
        if seen.fault == Some(Reason::InventsAddresses) {
            found.add(
                Cause::InventsAddresses,
                "A forged name and a name that does not exist came back with one and the same address.",
            );
        }
        let is_explained = !found.0.is_empty();
        if !is_explained && seen.uncached_is_signed {
            found.add(
                Cause::CacheIgnoresDo,
                format!("{good} came back without its signature (DO) after a plain client had asked for it. A new name came back signed."),
            );
        } else if !is_explained && seen.good.dnssec.is_delivered() && !seen.good.dnssec.is_signed()
        {
            found.add(
                Cause::StripsSignatures,
                format!("{good} came back without its signature, though the query asked for it (DO). Clients cannot validate for themselves."),
            );
        }
        let is_on_request = |trial: &Trial| {
            trial.plain.iter().any(|delivery| delivery.is_delivered())
                && trial.dnssec.iter().any(|delivery| delivery.is_servfail())
        };
        let is_bypassed_by_do = |trial: &Trial| {
            trial.dnssec.iter().any(|delivery| delivery.is_delivered())
                && trial.plain.iter().any(|delivery| delivery.is_servfail())
        };
        let signatures_arrive = match seen.good.dnssec.is_delivered() {
            true => seen.good.dnssec.is_signed() || seen.uncached_is_signed,
            false => DnssecMarks::of(self.tests).signed,
        };
        match protection {
            _ if is_explained => {}
            Ok(Protection::Partial) if seen.forged.iter().any(is_on_request) => found.add(
                Cause::ValidatesOnRequest,
                "A forged name was refused to a client that set DO, and delivered to a plain one. Most clients are plain.",
            ),
            Ok(Protection::Partial) if seen.forged.iter().any(is_bypassed_by_do) => found.0.push(Diagnosis {
                cases: CaseSet::FIRST.names(),
                ..Diagnosis::new(Cause::Permissive, "A forged name was refused to a plain client, and delivered to one that set DO.")
            }),
            Ok(Protection::Partial | Protection::Unprotected) if self.history.has_set_ad => found.add(
                Cause::Permissive,
                "It marks good answers as validated (AD), and delivered a forged name all the same.",
            ),
            Ok(Protection::Unprotected) if signatures_arrive => found.add(
                Cause::ValidationOff,
                "Signatures arrive, and a forged name was delivered.",
            ),
            Ok(Protection::Protected) if !self.history.has_set_ad && seen.good.dnssec.is_delivered() => found.add(
                Cause::HidesAd,
                "It refuses forged names without ever setting the AD flag, as a forwarder does whose upstream validates.",
            ),
            _ => {}
        }
        let mut forged = seen.forged.iter().flat_map(Trial::deliveries);
        if forged.any(|delivery| delivery == Delivery::Servfail { with_data: true }) {
            found.add(
                Cause::ForgedDataInError,
                "It gave SERVFAIL for a forged name, with the forged records in the answer section.",
            );
        }
    }

    /// Whether the good name was treated in two ways. Each way must have come twice, since a cache
    /// may change only the first reply.
    fn good_name_varies(&self) -> bool {
        let repeats = &self.seen.good_repeats;
        let is_common = |one: &&Delivery| repeats.iter().filter(|other| other == one).count() >= 2;
        let mut common = repeats.iter().filter(is_common);
        common
            .next()
            .is_some_and(|first| common.any(|other| other != first))
    }

    fn find_in_edns(&self, found: &mut Found) {
        let Some(contrast) = self.contrasts.good else {
            return;
        };
        let good = &self.seen.good_query;
        let with_what = match contrast.without_do.is_delivered() {
            true => "the DO bit",
            false => "EDNS",
        };
        match self.seen.good.dnssec {
            Delivery::Silence if contrast.is_about_size() => {}
            Delivery::Silence => found.add(
                match contrast.without_do.is_delivered() {
                    true => Cause::DoDropped,
                    false => Cause::EdnsDropped,
                },
                format!("{good} got no reply with {with_what}, and was answered without."),
            ),
            Delivery::Error(rcode) => found.add(
                Cause::EdnsRejected,
                format!(
                    "{good} got {} with {with_what}, and was answered without.",
                    dns::show_rcode(rcode)
                ),
            ),
            _ => {}
        }
    }

    fn find_in_transport(&self, found: &mut Found) {
        let result = |test: Test| &self.tests[test.index()];
        found.0.extend(self.find_vanishing_replies());

        let tcp = result(Test::Tcp);
        // A resolver that takes no more than 512 bytes over UDP needs TCP even for T2.
        let has_other_limit = self.contrasts.fails_within_udp && result(Test::Edns).letter.passed();
        let large_fails = !has_other_limit
            && self
                .contrasts
                .tests
                .iter()
                .any(TestContrast::is_large_failing);
        if large_fails && tcp.letter.passed() && self.seen.good.dnssec.is_delivered() {
            found.add(
                Cause::NoUpstreamTcp,
                "A large answer failed over UDP and over TCP, while small ones came both ways.",
            );
        } else if self.contrasts.replies_over_tcp
            || tcp.finding == Finding::Error(ResponseCode::ServFail)
        {
            found.add(
                Cause::NoUpstreamTcp,
                "It replies over TCP, and cannot resolve a name that is asked that way, as a forwarder does that relays TCP over TCP.",
            );
        } else if self.history.has_no_tcp() || tcp.finding == Finding::Error(ResponseCode::Refused)
        {
            let how = match tcp.letter.failed() {
                true => tcp.finding.to_string(),
                false => "no reply".into(),
            };
            found.add(
                Cause::NoTcp,
                format!("It answers over UDP, and not over TCP ({how}). Clients need TCP for any reply that is truncated."),
            );
        }

        let first = result(Test::Recursion);
        let is_truncated = |test| result(test).finding == Finding::Truncated;
        let is_any_truncated = first.finding == Finding::TruncatedWithoutTcp
            || is_truncated(Test::Edns)
            || is_truncated(Test::Over512);
        if is_any_truncated && self.largest_udp_reply == 0 {
            found.add(
                Cause::ForcesTcp,
                "Even the smallest UDP reply was truncated.",
            );
        } else if is_any_truncated {
            found.add(
                Cause::SmallUdpLimit,
                "It truncated a UDP reply that 1,232 bytes would have held, so clients need TCP for most signed answers.",
            );
        }
    }

    fn find_vanishing_replies(&self) -> Option<Diagnosis> {
        let vanished = || self.contrasts.tests.iter().filter(|one| self.vanishes(one));
        let good_vanishes = self.seen.good.dnssec == Delivery::Silence
            && self.contrasts.good.is_some_and(EdnsContrast::is_about_size);
        if vanished().next().is_none() && !good_vanishes {
            return None;
        }
        let smallest = vanished().filter_map(|contrast| contrast.size).min();
        let lost = smallest.map_or("Larger ones vanish".into(), |size| {
            let size = grouped(size as u64);
            format!("One of {size} bytes vanishes, and arrives over TCP")
        });
        let largest = grouped(self.largest_udp_reply as u64);
        let seen = format!("UDP replies of up to {largest} bytes arrive. {lost}.");
        let mut diagnosis = Diagnosis::new(Cause::LargeUdpDropped, seen);
        diagnosis.tests = vanished().map(|contrast| contrast.test).collect();
        // Of the tests' replies, only T12's is over the usual limit.
        if good_vanishes || vanished().any(|contrast| contrast.test != Test::Large) {
            diagnosis.udp_size = self.largest_udp_reply.max(CLASSIC_SIZE);
        }
        Some(diagnosis)
    }

    fn contrast_of(&self, test: Test) -> Option<&TestContrast> {
        self.contrasts.tests.iter().find(|one| one.test == test)
    }

    /// Whether a test got no reply because of the reply's size.
    fn vanishes(&self, contrast: &TestContrast) -> bool {
        let is_large = |size| size > self.largest_udp_reply.max(CLASSIC_SIZE);
        self.tests[contrast.test.index()].finding == Finding::Dropped
            && (contrast.arrives_truncated || contrast.size.is_some_and(is_large))
    }

    /// Names what each failed test shows, unless a cause that is known accounts for it.
    fn find_in_other_tests(&self, found: &mut Found) {
        let mut filtered = Vec::new();
        let mut lost = Vec::new();
        let mut unexplained = Vec::new();
        for result in self.tests {
            let is_passed_over = |(query, rot): &(dns::Query, Rot)| {
                *rot == Rot::SingleLabel
                    || (result.test == Test::Recursion
                        && query.name.iter().count() == 1
                        && *rot == Rot::NoSuchName)
            };
            if result.letter.passed() && result.rotted.iter().any(is_passed_over) {
                filtered.push((result.test, "names of one label".to_owned()));
            }
            let Some(query) = &result.query else { continue };
            if !result.letter.failed() || self.is_accounted_for(result, found) {
                continue;
            }
            match (result.finding, self.contrast_of(result.test)) {
                (_, Some(contrast)) if contrast.name_resolves && result.test != Test::Large => {
                    filtered.push((
                        result.test,
                        format!("the type {}", dns::show_type(query.record_type)),
                    ));
                }
                (_, Some(_)) if result.is_blank() && query.name.iter().count() <= 1 => {
                    filtered.push((result.test, "names of one label".into()));
                }
                (_, Some(_)) if result.is_blank() => {
                    filtered.push((
                        result.test,
                        format!("the name {}", dns::show_name(&query.name)),
                    ));
                }
                (
                    Finding::Missing(
                        kind @ (RecordType::DNAME | RecordType::NSEC | RecordType::NSEC3),
                    ),
                    _,
                ) => {
                    lost.push((result.test, format!("{kind} records")));
                }
                (Finding::Unsigned(kind), _) => {
                    lost.push((
                        result.test,
                        format!("the signatures of {} records", dns::show_type(kind)),
                    ));
                }
                (finding, _) => {
                    unexplained.push((result.test, format!("{} ({query}: {finding})", result.test)))
                }
            }
        }
        for (cause, items, sentence) in [
            (
                Cause::FiltersQueries,
                filtered,
                "It resolves other queries, and not those for",
            ),
            (Cause::LosesRecords, lost, "Its replies lack"),
            (
                Cause::FailedTests,
                unexplained,
                "No query showed why it failed",
            ),
        ] {
            let (tests, mut items): (Vec<_>, Vec<_>) = items.into_iter().unzip();
            let mut seen = std::collections::HashSet::new();
            items.retain(|item| seen.insert(item.clone()));
            if !items.is_empty() {
                let seen = format!("{sentence} {}.", listed(&items));
                found.0.push(Diagnosis {
                    tests,
                    ..Diagnosis::new(cause, seen)
                });
            }
        }
    }

    fn is_accounted_for(&self, result: &TestResult, found: &Found) -> bool {
        use Cause::*;
        let test = result.test;
        let is_unsigned = found.has_any(&[
            StripsSignatures,
            CacheIgnoresDo,
            InventsAddresses,
            MixedPool,
        ]);
        // For a resolver that delivers nothing, only the reason for that is worth naming.
        !self.seen.good.any(Delivery::is_delivered)
            || self
                .seen
                .fault
                .is_some_and(|fault| fault.is_about_the_zone())
            || found.has_any(&[ValidationBroken, UpstreamStripsSignatures])
            || (found.has_any(&[EdnsRejected, EdnsDropped]) && test != Test::Recursion)
            || (found.has(DoDropped) && test.sets_do())
            || match result.finding {
                // Truncating at 1,232 bytes is healthy, and any other truncation has been given its
                // cause.
                Finding::Truncated | Finding::TruncatedWithoutTcp | Finding::Accepted => true,
                Finding::Dropped
                    if self.contrast_of(test).is_some_and(|one| self.vanishes(one)) =>
                {
                    true
                }
                _ if test == Test::Tcp => found.has_any(&[NoTcp, NoUpstreamTcp]),
                Finding::Dropped if test == Test::Large => found.has(NoUpstreamTcp),
                // BIND, for one, accepts a DNAME only over TCP.
                Finding::Error(ResponseCode::ServFail) => {
                    found.has_any(&[NoUpstreamTcp, MixedPool])
                }
                Finding::Unsigned(_) | Finding::NoEdns => is_unsigned,
                Finding::Missing(RecordType::NSEC | RecordType::NSEC3) => is_unsigned,
                Finding::NothingLarge | Finding::NothingLargeEncrypted => {
                    is_unsigned || found.has_any(&[ForcesTcp, SmallUdpLimit, LargeUdpDropped])
                }
                _ => false,
            }
    }

    fn find_on_path(&self, found: &mut Found) {
        if let Some(source) = self.path.reply_source {
            found.add(
                Cause::ReplyFromElsewhere,
                format!("The reply came from {source}. Clients ignore a reply that comes from another address or port than they asked."),
            );
        }
        if let Some(end) = self.path.certificate_end {
            let seen = format!(
                "Its certificate, or one that issued it, ends at {}.",
                clock::format(end)
            );
            found.add(Cause::CertificateEndsSoon, seen);
        }
        let recovered = |failure| self.history.has_recovered_from(failure);
        if recovered(Failure::Refused)
            || (recovered(Failure::Servfail) && !found.has(Cause::MixedPool))
        {
            let rcode = if recovered(Failure::Refused) {
                "REFUSED"
            } else {
                "SERVFAIL"
            };
            found.add(
                Cause::RateLimited,
                format!("Queries that got {rcode} succeeded when asked later, so the grade was taken more slowly."),
            );
        }
        if recovered(Failure::Silence)
            || recovered(Failure::Closed)
            || self.path.losses >= FEWEST_LOSSES
        {
            found.add(
                Cause::LossyPath,
                "Queries that got no reply succeeded when asked again. Packets are being lost, or a rate limit drops them.",
            );
        }
    }
}
