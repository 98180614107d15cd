//! Asking for names that no cache has, since repeating a query shows only the cache.

use std::io;

use super::{Delivery, Observations, Observer, PerClient, Reason, Trial};
use crate::dns::{Channel, Name, Outcome, Query, RecordType, ResponseCode, Section};
use crate::grade::client::Servfail;
use crate::grade::rot::Security;

const GOOD_NAMES: usize = 12;
/// How many new forged names each kind of client asks for.
const FORGED_NAMES: usize = 8;

impl<C: Channel> Observer<'_, C> {
    /// Shows a pool that has a cache in front, or that always sends a name to the same server.
    pub(super) async fn try_uncached_names(&self, seen: &mut Observations) -> io::Result<()> {
        for _ in 0..GOOD_NAMES {
            let query = under(&seen.good_query.name, &seen.good_query);
            let outcome = self.client.ask_whole(&query, Servfail::Expected).await?;
            let reply = outcome.as_ref().and_then(Outcome::packet);
            let Some(reply) = reply.filter(|reply| is_resolved(reply.rcode())) else {
                break;
            };
            seen.uncached_ad.push(reply.authentic_data());
            if seen.uncached_names_vary() {
                return match self.names.can_rot() {
                    true => self.try_all_forged_names(seen).await,
                    false => self.try_new_forged_names(seen).await,
                };
            }
        }
        Ok(())
    }

    async fn try_all_forged_names(&self, seen: &mut Observations) -> io::Result<()> {
        for queries in self.names.forged().iter().skip(1) {
            let trial = seen.trial_of(self.ask_both(queries, Servfail::Expected).await?.0);
            if self.security(&queries.dnssec, &trial).await? == Security::Bogus {
                seen.forged.push(trial);
            }
        }
        Ok(())
    }

    /// The kinds of client ask one after the other. If they alternated, a pool that takes turns
    /// would give each kind its own server.
    async fn try_new_forged_names(&self, seen: &mut Observations) -> io::Result<()> {
        let Some(queries) = self.names.forged().first() else {
            return Ok(());
        };
        let mut trial = Trial::default();
        for (deliveries, good, query) in [
            (&mut trial.plain, seen.good.plain, &queries.plain),
            (&mut trial.dnssec, seen.good.dnssec, &queries.dnssec),
        ] {
            for _ in (0..FORGED_NAMES).filter(|_| good.is_delivered()) {
                let query = under(&query.name.base_name(), query);
                deliveries.push(self.ask(&query, Servfail::Expected).await?);
            }
        }
        seen.forged.push(trial);
        Ok(())
    }

    /// Without AD, only a SERVFAIL shows validation. But a forwarder whose upstream fails on
    /// everything gives SERVFAIL too, and may have the good name in its cache, even from a query
    /// with CD. A new name tells the two apart.
    pub(super) async fn look_behind_cache(&self, seen: &mut Observations) -> io::Result<()> {
        if self.client.history(|history| history.has_set_ad)
            || seen.forged.iter().any(Trial::is_delivered)
            || !seen.forged.iter().any(Trial::is_refused)
        {
            return Ok(());
        }
        let new_name = || under(&seen.good_query.name, &seen.good_query);
        let query = new_name();
        if !self.ask(&query, Servfail::Unexpected).await?.is_servfail() {
            return Ok(());
        }
        let unchecked = query.unchecked();
        let outcome = self
            .client
            .ask_whole(&unchecked, Servfail::Possible)
            .await?;
        let reply = outcome.as_ref().and_then(Outcome::packet);
        let Some(reply) = reply.filter(|reply| is_resolved(reply.rcode())) else {
            seen.fault = Some(Reason::FailsAll);
            return Ok(());
        };
        let other = new_name();
        let plain = Query::new(other.name, other.record_type);
        let plain = self.ask(&plain, Servfail::Possible).await?;
        if plain.is_servfail() {
            seen.good_query = query;
            seen.good = PerClient {
                plain,
                dnssec: plain,
            };
            seen.unchecked = Some(Delivery::Delivered {
                signed: reply.has(Section::Authority, RecordType::RRSIG),
                authentic: false,
            });
        }
        Ok(())
    }
}

/// A query like another, for a name that nobody has asked for.
fn under(parent: &Name, like: &Query) -> Query {
    let label = format!("new-{:08x}", fastrand::u32(..));
    Query {
        name: parent
            .prepend_label(label)
            .unwrap_or_else(|_| like.name.clone()),
        ..like.clone()
    }
}

fn is_resolved(rcode: ResponseCode) -> bool {
    matches!(rcode, ResponseCode::NoError | ResponseCode::NXDomain)
}
