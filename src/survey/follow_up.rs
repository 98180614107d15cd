//! What happens to one responder: the 2013 report's queries 2 and 3, which ask for `version.bind`
//! and `org SOA`, and then its grade.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::OnceCell;
use tracing::debug;

use super::limits::{HostLimits, Limits, is_in};
use crate::dns::evidence::{self, for_purpose};
use crate::dns::probe::Probes;
use crate::dns::{self, Channel, Network, Outcome, Query, RecordType, ResponseCode, Section};
use crate::grade::{GradeSummary, Grader, LinkedTarget, Target, TestNames, checks};
use crate::scan::{Ban, Class, Plan};
use crate::store::{FollowUpResult, Packer, PendingHost, ShardSettings};
use crate::sync::lock;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How often a follow-up is tried while this host's firewall refuses it. If the firewall refuses
/// everything for longer, the control probes show that.
const FIREWALL_TRIES: u32 = 6;
/// After an outage, the least wait before a host that gave SERVFAIL is asked again.
const SERVFAIL_WAIT: Duration = Duration::from_secs(20);

/// What all follow-ups of a shard share: names, sockets, limits and the grades of upstreams.
pub struct FollowUp {
    plan: Plan,
    probes: Probes,
    grader: Grader,
    persistence_query: Query,
    network: Network,
    limits: Limits,
    packer: Packer,
    /// The time until which resolvers may remember an outage (RFC 2308, section 7), if the run has had
    /// one.
    outage_remembered_until: Option<Instant>,
    /// The grades that forwarders inherit under `--reuse-upstream-grades`, by the upstream's query
    /// address.
    upstream_grades: Mutex<HashMap<IpAddr, Arc<OnceCell<GradeSummary>>>>,
}

impl FollowUp {
    pub fn new(
        plan: &Plan,
        settings: &ShardSettings,
        limits: Limits,
        outage_remembered_until: Option<Instant>,
    ) -> Result<Self> {
        let mut network = Network::for_many(Duration::try_from_secs_f64(settings.timeout_seconds)?);
        network.source = settings.source.clone();
        let zone = dns::parse_name(&plan.zone)?;
        Ok(Self {
            probes: Probes::new(&zone)?,
            grader: Grader {
                extended: plan.extended.clone().map(|root_key_tags| checks::Options {
                    zone: Some(zone),
                    root_key_tags,
                }),
                spares_caches: true,
                ..Grader::new(TestNames::in_zone(&plan.zone)?)
            },
            plan: plan.clone(),
            persistence_query: Query::new(dns::parse_name("org")?, RecordType::SOA),
            network,
            limits,
            packer: Packer::default(),
            outage_remembered_until,
            upstream_grades: Mutex::default(),
        })
    }

    /// Lets the forwarders of an upstream inherit its grade.
    pub fn remember(&self, upstream: IpAddr, grade: GradeSummary) {
        if is_conclusive(&grade) {
            // An upstream that has a grade already keeps it.
            let _ = self.upstream_grade(upstream).set(grade);
        }
    }

    fn upstream_grade(&self, upstream: IpAddr) -> Arc<OnceCell<GradeSummary>> {
        lock(&self.upstream_grades)
            .entry(upstream)
            .or_default()
            .clone()
    }

    /// Follows up on one host. A host that was excluded or forbidden meanwhile is left without a
    /// grade. `None` leaves the host pending, because this host's firewall refuses to send to it.
    pub async fn run(&self, host: PendingHost) -> Option<FollowUpResult> {
        let exclusions = &self.limits.scan_state.exclusions;
        // Dropping the follow-up also closes its connections, whose packets the kernel would go on
        // repeating.
        tokio::select! {
            biased;
            () = exclusions.wait_for(|excluded| is_in(excluded, host)) => {
                debug!(host = %host.probe_address, "an excluded host is not followed up");
                Some(nothing_about(host))
            }
            found = self.outlast_faults(host) => found,
        }
    }

    async fn outlast_faults(&self, host: PendingHost) -> Option<FollowUpResult> {
        let address = host.probe_address;
        let mut fault = None;
        let mut refusals = 0;
        loop {
            let remembered_for = self.outage_remembered_for();
            let wait = match self.try_in_turn(host).await {
                Ok(Attempt {
                    met_servfail: true, ..
                }) if !remembered_for.is_zero() => {
                    debug!(host = %address, "a SERVFAIL may be a memory of the outage, so we ask again later");
                    fault = None;
                    SERVFAIL_WAIT.max(remembered_for / 6)
                }
                Ok(attempt) => return Some(attempt.found),
                Err(error) => {
                    debug!(host = %address, %error, "a follow-up failed");
                    match Ban::in_error(&error, address) {
                        Some(Ban::Route) => {
                            return Some(FollowUpResult {
                                is_forbidden: true,
                                ..nothing_about(host)
                            });
                        }
                        Some(Ban::Firewall) if refusals == FIREWALL_TRIES => return None,
                        Some(Ban::Firewall) => refusals += 1,
                        None => {
                            let faults = &self.limits.scan_state.grading_faults;
                            fault
                                .get_or_insert_with(|| faults.begin(format!("{address}: {error}")));
                        }
                    }
                    RETRY_INTERVAL
                }
            };
            tokio::time::sleep(wait).await;
        }
    }

    fn outage_remembered_for(&self) -> Duration {
        self.outage_remembered_until
            .map_or(Duration::ZERO, |until| until - Instant::now().min(until))
    }

    async fn try_in_turn(&self, host: PendingHost) -> io::Result<Attempt> {
        let limits = self.limits.of(host);
        let _turn = limits.paces.join().await;
        let newcomers = &self.network.newcomers;
        let controls = &self.limits.scan_state.controls;
        if !lock(controls)
            .silent
            .admits(host.probe_address, Instant::now())
        {
            return Ok(Attempt {
                found: nothing_about(host),
                met_servfail: false,
            });
        }
        let trying = newcomers.run(|| for_purpose("follow-up", self.try_once(host, &limits)));
        let (attempt, exchanges) = evidence::keep(self.plan.evidence, trying).await;
        let mut attempt = attempt?;
        let found = &mut attempt.found;
        found.evidence =
            (!exchanges.is_empty()).then(|| self.packer.pack(found.summary.ddd, &exchanges));
        if attempt.found.summary.ddd.is_some() {
            lock(controls).silent.note_answer(host.probe_address);
        }
        Ok(attempt)
    }

    async fn try_once(
        &self,
        mut host: PendingHost,
        limits: &HostLimits<'_>,
    ) -> io::Result<Attempt> {
        let link = self
            .network
            .link(SocketAddr::new(host.probe_address.into(), self.plan.port))
            .answered_from(host.response.into())
            .served_by(host.query_address.unwrap_or(host.probe_address.into()))
            .throttled(limits);
        let mut found = nothing_about(host);
        let address = host.probe_address;
        let probe = self.probes.query(address);
        let answer_in = |outcome: Outcome| {
            let reply = outcome
                .packet()
                .filter(|reply| reply.rcode() == ResponseCode::NoError)?;
            let asker = self.probes.query_address(reply, address)?;
            let class = if asker == address {
                Class::Recursive
            } else {
                Class::Forwarder
            };
            let Outcome::Reply(bytes) = outcome else {
                return None;
            };
            Some((class, asker, bytes))
        };
        // A host that truncated its reply may answer over TCP (RFC 2181, section 9). A host that
        // remembered an outage may have forgotten it by now.
        if host.class == Class::Error && self.outage_remembered_until.is_some() {
            found.second_answer = answer_in(link.exchange(&probe).await?);
        } else if host.class != Class::Error && host.is_truncated {
            found.second_answer = answer_in(link.exchange_over_stream(&probe).await?);
        }
        if let Some((class, asker, _)) = found.second_answer {
            host.class = class;
            host.query_address = Some(asker);
        }
        // A resolver whose validation is broken still answers with CD set (RFC 4035, section
        // 3.2.2).
        let mut query_address = host.query_address;
        let mut met_servfail = host.class == Class::Error;
        if met_servfail && self.plan.grade {
            let unchecked = probe.unchecked().with_dnssec(dns::SAFE_SIZE);
            query_address = answer_in(link.exchange(&unchecked).await?).map(|(_, asker, _)| asker);
        }
        if !self.plan.grade || (query_address.is_none() && (met_servfail || host.is_truncated)) {
            return Ok(Attempt {
                found,
                met_servfail,
            });
        }

        let version_query = Query::version();
        let (version, persistence) = tokio::try_join!(
            link.exchange(&version_query),
            link.exchange(&self.persistence_query)
        )?;
        found.summary.version = dns::text_in(&version);
        // A host that has resolved the probe is graded whatever it says of `org`, as long as it
        // still replies.
        let is_up = persistence.packet().or(version.packet()).is_some();
        let answered = match (has_answer(&persistence), query_address) {
            (true, _) => Some(self.persistence_query.clone()),
            (false, Some(_)) if is_up => (host.class != Class::Error).then_some(probe),
            (false, _) => {
                return Ok(Attempt {
                    found,
                    met_servfail,
                });
            }
        };
        let target = LinkedTarget {
            link: &link,
            address: (address, self.plan.port).into(),
            answered,
        };
        let graded = self.grade_or_inherit(&target, host).await?;
        found.inherited = graded.is_inherited;
        // Even a forwarder that inherits its grade has a version of its own.
        found.summary = GradeSummary {
            version: found.summary.version,
            ..graded.summary
        };
        met_servfail |= graded.met_servfail;
        Ok(Attempt {
            found,
            met_servfail,
        })
    }

    /// Under `--reuse-upstream-grades`, the first forwarder of an upstream without a grade is graded
    /// for the others.
    async fn grade_or_inherit(
        &self,
        target: &impl Target,
        host: PendingHost,
    ) -> io::Result<HostGrade> {
        let grade = async || {
            // The grade is boxed, so that the many hosts that never get this far need no room for it.
            let grade = Box::pin(self.grader.grade(target)).await?;
            io::Result::Ok(HostGrade {
                summary: grade.summary(),
                is_inherited: false,
                met_servfail: grade.met_servfail(),
            })
        };
        let Some(upstream) = host
            .query_address
            .filter(|_| self.plan.reuse_upstream_grades && host.class == Class::Forwarder)
        else {
            return grade().await;
        };
        let mut own = None;
        let shared = self.upstream_grade(upstream);
        let inherited = shared
            .get_or_try_init(async || {
                let is_after_outage = !self.outage_remembered_for().is_zero();
                match own.insert(grade().await) {
                    Ok(own) if own.met_servfail && is_after_outage => Err(()),
                    Ok(own) if is_conclusive(&own.summary) => Ok(own.summary.clone()),
                    _ => Err(()),
                }
            })
            .await;
        own.unwrap_or_else(|| {
            Ok(HostGrade {
                summary: inherited.cloned().unwrap_or_default(),
                is_inherited: true,
                met_servfail: false,
            })
        })
    }
}

/// A responder's own grade, or that of its upstream.
struct HostGrade {
    summary: GradeSummary,
    is_inherited: bool,
    /// A good name got SERVFAIL.
    met_servfail: bool,
}

/// What one try at a follow-up found.
struct Attempt {
    found: FollowUpResult,
    /// The probe or a good name got SERVFAIL.
    met_servfail: bool,
}

fn nothing_about(host: PendingHost) -> FollowUpResult {
    FollowUpResult {
        position: host.position,
        ..FollowUpResult::default()
    }
}

fn is_conclusive(summary: &GradeSummary) -> bool {
    summary
        .ddd
        .is_some_and(|ddd| ddd.descriptor().behaviour().is_conclusive())
}

fn has_answer(outcome: &Outcome) -> bool {
    outcome.packet().is_some_and(|reply| {
        reply.rcode() == ResponseCode::NoError && reply.section(Section::Answer).next().is_some()
    })
}
