//! The queries that protection is judged on.
//!
//! A validator that marks every signed answer with AD and refuses the forged name gets four
//! queries. Any other resolver may be a pool whose servers differ, so it is asked for the forged
//! name again.

use std::io;

use super::{Delivery, Observations, PerClient, Reason, Trial, delivery_in};
use crate::dns::{self, Channel, Query, RecordType, ResponseCode, SAFE_SIZE};
use crate::grade::client::{Client, Servfail};
use crate::grade::names::TestNames;
use crate::grade::rot::{Inspector, Security};
use crate::grade::sequence::DnssecMarks;

/// Asks one resolver for good and forged names.
pub struct Observer<'a, C> {
    pub client: &'a Client<'a, C>,
    pub inspector: &'a Inspector<'a, C>,
    pub names: &'a TestNames,
    /// What the 13 tests showed. The marks only decide how much is asked.
    pub marks: DnssecMarks,
    pub spares_caches: bool,
}

impl<C: Channel> Observer<'_, C> {
    /// Returns the observations, and the text of the good name's record. In the user's zone that
    /// text names the zone's server.
    pub async fn observe(&self) -> io::Result<(Observations, Option<String>)> {
        // The forged name goes first, so that the good one is the control for its SERVFAILs.
        let mut first = None;
        if let Some(forged) = self.names.forged().first()
            && self.client.has_answered()
        {
            let mut forged = forged.clone();
            // A SERVFAIL in a cache may hide a second upstream that does not validate.
            if !self.spares_caches && !self.names.can_rot() {
                forged.plain = self.new_forged_query(&forged.plain);
            }
            first = Some(self.ask_both(&forged, Servfail::Expected).await?.0);
        }
        let (mut seen, text) = self.find_good_name().await?;
        if seen.good.any(Delivery::is_delivered) {
            self.try_forged_names(&mut seen, first).await?;
            self.look_for_pool(&mut seen).await?;
            Box::pin(self.look_for_other_upstream(&mut seen)).await?;
            self.look_behind_cache(&mut seen).await?;
            seen.uncached_is_signed = self.is_new_name_signed(&seen).await?;
        }
        if seen.rejects_good_name() && !self.names.can_rot() {
            Box::pin(self.doubt_zone(&mut seen)).await?;
        }
        Ok((seen, text))
    }

    async fn look_for_pool(&self, seen: &mut Observations) -> io::Result<()> {
        if seen.forged.iter().any(Trial::varies) {
            return Ok(());
        }
        if self.is_uneven(seen) || self.client.passing_servfails() > 0 {
            seen.good_repeats = Box::pin(self.repeat_good_name(&seen.good_query)).await?;
        }
        if self.is_uneven(seen) {
            Box::pin(self.try_uncached_names(seen)).await?;
        }
        Ok(())
    }

    pub async fn ask(&self, query: &Query, servfail: Servfail) -> io::Result<Delivery> {
        let outcome = self.client.ask_whole(query, servfail).await?;
        Ok(delivery_in(outcome.as_ref(), query, self.names))
    }

    /// The plain client asks first. A cache that replays the plain client's answer to the other
    /// then shows a forgery too many, and never hides one.
    pub(super) async fn ask_both(
        &self,
        queries: &PerClient<Query>,
        servfail: Servfail,
    ) -> io::Result<(PerClient<Delivery>, Option<String>)> {
        let outcome = self.client.ask_whole(&queries.plain, servfail).await?;
        let deliveries = PerClient {
            plain: delivery_in(outcome.as_ref(), &queries.plain, self.names),
            dnssec: self.ask(&queries.dnssec, servfail).await?,
        };
        Ok((deliveries, outcome.as_ref().and_then(dns::text_in)))
    }

    /// The first good name that has not rotted, or else the one whose failure says most.
    async fn find_good_name(&self) -> io::Result<(Observations, Option<String>)> {
        let mut failures: Vec<Observations> = Vec::new();
        for queries in self.names.good() {
            let is_stranger = !self.client.has_answered();
            let (mut good, mut text) = self.ask_both(queries, Servfail::Possible).await?;
            let query = &queries.dnssec;
            let mut unchecked = None;
            if good.any(Delivery::is_servfail) {
                unchecked = Some(self.ask(&query.unchecked(), Servfail::Expected).await?);
            }
            // Only now is there a control query by which to confirm the failures.
            if is_stranger && unchecked.is_some_and(Delivery::is_delivered) {
                (good, text) = self.ask_both(queries, Servfail::Possible).await?;
            }
            let seen = Observations {
                unchecked,
                accepts_forgery: self.marks.accepts_forgery,
                ..Observations::of_good_name(query.clone(), good)
            };
            let is_delivered = good.any(Delivery::is_delivered);
            let is_rejected = seen.rejects_good_name();
            let is_usable = if !is_delivered && !is_rejected {
                false
            } else if !self.names.can_rot() || !self.is_in_doubt(&seen) {
                true
            } else {
                match Box::pin(self.inspector.security(query)).await? {
                    Security::Secure => true,
                    Security::Unknown if !is_rejected => true,
                    // Two good names that are both rejected are unlikely to have rotted together.
                    _ => is_rejected && failures.iter().any(Observations::rejects_good_name),
                }
            };
            if is_usable {
                return Ok((seen, text));
            }
            failures.push(seen);
            if self.client.history(|history| history.is_gone) || self.turns_all_away(good) {
                break;
            }
        }
        let failure = failures
            .iter()
            .position(|seen| seen.good.any(Delivery::is_delivered))
            .unwrap_or(0);
        let mut seen = failures.swap_remove(failure);
        // One name alone cannot show that validation is broken.
        if seen.rejects_good_name() && !seen.good.any(Delivery::is_delivered) {
            seen.fault = Some(Reason::NamesRotted);
        }
        seen.unchecked = None;
        if !self.client.has_answered() && seen.good.plain == Delivery::Gone {
            seen.good.plain = Delivery::Silence;
            seen.good.dnssec = Delivery::Silence;
        }
        Ok((seen, None))
    }

    fn turns_all_away(&self, good: PerClient<Delivery>) -> bool {
        let is_shut = matches!(
            good.plain,
            Delivery::Closed | Delivery::Error(ResponseCode::Refused)
        );
        is_shut && !self.client.has_answered()
    }

    /// Whether the good name fared worse than a well signed name should with this resolver.
    fn is_in_doubt(&self, seen: &Observations) -> bool {
        let dnssec = seen.good.dnssec;
        seen.rejects_good_name()
            || (dnssec.is_delivered() && !dnssec.is_signed())
            || (dnssec.is_delivered() && !dnssec.is_authentic() && self.marks.with_ad)
    }

    /// A zone with a wrong DS makes every validator seem broken, but only for its own names. So
    /// does a clock that is off by less than other zones' signatures last, and then the zone's own
    /// keys show that it is right.
    async fn doubt_zone(&self, seen: &mut Observations) -> io::Result<()> {
        let org = dns::Name::from_labels(["org"]).unwrap_or_default();
        let mut query = Query::new(org, RecordType::SOA);
        if seen.good.dnssec.is_servfail() {
            query = query.with_dnssec(SAFE_SIZE);
        }
        seen.accepts_other_zones = self.ask(&query, Servfail::Expected).await?.is_delivered();
        if seen.accepts_other_zones
            && Box::pin(self.inspector.security(&seen.good_query)).await? != Security::Secure
        {
            seen.fault = Some(Reason::ZoneBogus);
        }
        Ok(())
    }

    async fn try_forged_names(
        &self,
        seen: &mut Observations,
        mut first: Option<PerClient<Delivery>>,
    ) -> io::Result<()> {
        // This holds the trial of a delivered name whose data does not show whether it is still
        // forged.
        let mut unconfirmed: Option<Trial> = None;
        let mut tried: Vec<&dns::Name> = Vec::new();
        let mut has_rotted = false;
        for queries in self.names.forged() {
            let query = &queries.dnssec;
            let deliveries = match first.take() {
                Some(deliveries) => deliveries,
                None if tried.contains(&&query.name) => continue,
                None => self.ask_both(queries, Servfail::Expected).await?.0,
            };
            let mut trial = seen.trial_of(deliveries);
            if deliveries.any(|delivery| delivery == Delivery::Gone) {
                seen.fault = Some(Reason::Stopped);
                return Ok(());
            }
            if !trial.is_delivered() && !trial.is_refused() {
                continue;
            }
            let may_be_invented =
                self.names.can_rot() && trial.is_delivered() && !seen.good.dnssec.is_signed();
            if may_be_invented
                && tried.is_empty()
                && self.invents_addresses(seen, &queries.plain).await?
            {
                seen.fault = Some(Reason::InventsAddresses);
                return Ok(());
            }
            tried.push(&query.name);
            match self.security(query, &trial).await? {
                Security::Bogus => {}
                Security::Unknown if trial.is_delivered() && unconfirmed.is_some() => {}
                Security::Unknown if trial.is_delivered() => {
                    unconfirmed = Some(trial);
                    continue;
                }
                _ => {
                    has_rotted = true;
                    continue;
                }
            }
            if seen.forged.is_empty() && !self.is_plainly_validating(seen, &trial) {
                Box::pin(self.repeat_forged_name(queries, &mut trial, seen)).await?;
            }
            // A validator may have been told to make an exception for one public name.
            let may_be_exception = self.names.can_rot()
                && seen.good.dnssec.is_authentic()
                && seen.forged.is_empty()
                && !trial.is_refused();
            seen.forged_queries.get_or_insert_with(|| queries.clone());
            seen.forged.push(trial);
            if !may_be_exception {
                break;
            }
        }
        seen.fault = match self.names.zone() {
            Some(zone) if self.may_take_for_unsigned(seen) => {
                let gap = Box::pin(self.inspector.gap_above(zone)).await?;
                gap.map(|_| Reason::ZoneInsecure)
            }
            None if seen.forged.is_empty() && (has_rotted || unconfirmed.is_some()) => {
                Some(Reason::NamesRotted)
            }
            _ => None,
        };
        Ok(())
    }

    /// Whether a name that should be forged still is. A dead name is `Unknown`.
    pub(super) async fn security(&self, query: &Query, trial: &Trial) -> io::Result<Security> {
        if !self.names.can_rot() {
            Ok(Security::Bogus)
        } else if trial.deliveries().any(Delivery::is_authentic) {
            Ok(Security::Secure)
        } else if !trial.is_delivered() {
            let is_alive = Box::pin(self.inspector.is_forged_name_alive(query)).await?;
            Ok(if is_alive {
                Security::Bogus
            } else {
                Security::Unknown
            })
        } else if trial.is_refused() && self.marks.with_ad {
            Ok(Security::Bogus)
        } else {
            Box::pin(self.inspector.security(query)).await
        }
    }

    fn may_take_for_unsigned(&self, seen: &Observations) -> bool {
        seen.forged.iter().any(Trial::is_delivered)
            && !seen.forged.iter().any(Trial::is_refused)
            && !seen.good.dnssec.is_authentic()
    }

    fn is_plainly_validating(&self, seen: &Observations, trial: &Trial) -> bool {
        seen.good.dnssec.is_authentic()
            && trial.deliveries().all(Delivery::is_servfail)
            && !self.marks.accepts_forgery
            && !self.is_uneven(seen)
            && self.client.passing_servfails() == 0
    }

    /// Whether like queries have been treated differently, as by the servers of a pool.
    pub(super) fn is_uneven(&self, seen: &Observations) -> bool {
        let good = seen.good.dnssec;
        let marks = match good.is_delivered() {
            true => self.marks.with(good.is_signed(), good.is_authentic()),
            false => self.marks,
        };
        marks.is_uneven()
    }
}
