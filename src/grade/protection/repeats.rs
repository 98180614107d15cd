//! Repeating the same queries, which shows a pool whose servers differ.

use std::io;

use super::{Delivery, Observations, Observer, PerClient, Trial};
use crate::dns::{Channel, Query};
use crate::grade::client::Servfail;

/// How many more times each kind of client asks for the forged name. With one server in two
/// validating, three repeats show the pool 99 times in 100, and the tests' AD flags show the rest.
const REPEATS: usize = 3;
/// A resolver that refuses the zone's forged name meets the core forgeries next, which are samples
/// too.
const REPEATS_BEFORE_CORE: usize = 2;
const REPEATS_IF_UNEVEN: usize = 10;
/// How many of each kind's repeats are for new names, where caches are to be spared.
const FEW_NEW_NAMES: usize = 1;
const GOOD_REPEATS: usize = 12;
/// These queries outnumber any run of repeats, so they meet any rate limit that the repeats met.
const STEADY_QUERIES: usize = 24;
/// How often the repeats are begun anew because a rate limit may have caused their SERVFAILs.
const MOST_ATTEMPTS: usize = 8;

impl<C: Channel> Observer<'_, C> {
    /// A SERVFAIL may come from a rate limit. So a SERVFAIL counts only if it comes after a wait,
    /// and before a control query that succeeds at once.
    pub(super) async fn repeat_forged_name(
        &self,
        queries: &PerClient<Query>,
        trial: &mut Trial,
        seen: &Observations,
    ) -> io::Result<()> {
        let mut has_waited = false;
        for _ in 0..MOST_ATTEMPTS {
            if trial.is_refused() {
                self.client.wait_out_limit().await;
                has_waited = true;
            }
            let passing_servfails = self.client.passing_servfails();
            self.add_rounds(queries, trial, seen).await?;
            if !trial.is_refused() {
                return Ok(());
            }
            if !self.client.is_answering().await? {
                break;
            }
            let is_limited = self.client.passing_servfails() > passing_servfails
                || (trial.is_delivered() && !self.is_clear_of_limit(&seen.good_query).await?);
            if is_limited {
                trial.forget_refusals();
                self.client.is_answering().await?;
            } else if has_waited {
                return Ok(());
            }
        }
        trial.forget_refusals();
        trial.plain.push(Delivery::Gone);
        Ok(())
    }

    /// Replaces the trial's refusals with new deliveries, until they vary or are enough.
    async fn add_rounds(
        &self,
        queries: &PerClient<Query>,
        trial: &mut Trial,
        seen: &Observations,
    ) -> io::Result<()> {
        let mut all = trial.clone();
        trial.forget_refusals();
        for round in 0..REPEATS_IF_UNEVEN {
            let has_core = !all.is_delivered() && !self.names.can_rot();
            let enough = if has_core {
                REPEATS_BEFORE_CORE
            } else {
                REPEATS
            };
            if trial.varies() || (round >= enough && !all.varies() && !self.is_uneven(seen)) {
                break;
            }
            for (earlier, counted, good, query) in [
                (
                    &mut all.plain,
                    &mut trial.plain,
                    seen.good.plain,
                    &queries.plain,
                ),
                (
                    &mut all.dnssec,
                    &mut trial.dnssec,
                    seen.good.dnssec,
                    &queries.dnssec,
                ),
            ] {
                let is_conclusive = |last: &Delivery| last.is_delivered() || last.is_servfail();
                if good.is_delivered() && earlier.last().is_none_or(is_conclusive) {
                    // A new name gets past a SERVFAIL in a cache.
                    let wants_new_name = (!self.spares_caches || round < FEW_NEW_NAMES)
                        && !earlier.is_empty()
                        && earlier.iter().all(|one| one.is_servfail());
                    let delivery = match wants_new_name {
                        // A forwarder passes a repeated query to all its upstreams.
                        true => {
                            self.ask_new_forged_name(
                                &query.sent_twice_if(!query.dnssec_ok || !has_core),
                            )
                            .await?
                        }
                        false => self.ask(query, Servfail::Expected).await?,
                    };
                    earlier.push(delivery);
                    counted.push(delivery);
                }
            }
        }
        Ok(())
    }

    /// Whether queries at our present pace escape a rate limit that has given SERVFAIL before. A
    /// limit fails queries with CD too, while a server that cannot validate answers them.
    async fn is_clear_of_limit(&self, good: &Query) -> io::Result<bool> {
        for _ in (0..STEADY_QUERIES).filter(|_| self.client.passing_servfails() > 0) {
            if !(self.ask(&good.unchecked(), Servfail::Expected).await?).is_delivered() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) async fn repeat_good_name(&self, query: &Query) -> io::Result<Vec<Delivery>> {
        let mut deliveries = Vec::new();
        if !self.is_clear_of_limit(query).await? {
            return Ok(deliveries);
        }
        for _ in 0..GOOD_REPEATS {
            let delivery = self.ask(query, Servfail::Expected).await?;
            let is_rejected = delivery.is_servfail()
                && (self.ask(&query.unchecked(), Servfail::Expected).await?).is_delivered();
            match delivery {
                Delivery::Delivered { .. } => deliveries.push(delivery),
                Delivery::Servfail { .. } => deliveries.extend(is_rejected.then_some(delivery)),
                _ => break,
            }
        }
        Ok(deliveries)
    }
}
