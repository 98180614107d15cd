//! Asking for names that no cache has, since repeating a query shows only the cache.

use std::io;

use super::{Delivery, Observations, Observer, PerClient, Protection, Reason, Trial};
use crate::dns::{Channel, Outcome, Query, RecordType, ResponseCode, Section};
use crate::grade::client::Servfail;
use crate::grade::fingerprint;
use crate::grade::rot::Security;

const GOOD_NAMES: usize = 12;
/// How many new forged names each kind of client asks for.
const FORGED_NAMES: usize = 8;
/// How often the upstreams of a dnsmasq are raced for each refusal, and how many refusals show a validator.
const RACES: usize = 24;
const ENOUGH_REFUSALS: usize = 2;

impl<C: Channel> Observer<'_, C> {
    /// A query like one for the first forgery, for a name that nobody has asked for. A wildcard of
    /// the user's zone answers it. A public domain can only deny the name.
    pub fn new_forged_query(&self, like: &Query) -> Query {
        let is_wildcard = like
            .name
            .iter()
            .next()
            .is_some_and(|label| [&b"plain"[..], b"do"].contains(&label));
        match is_wildcard {
            true => like.under(&like.name.base_name()),
            false => like.under(&like.name),
        }
    }

    /// Whether a reply for such a new name is the domain's own.
    pub fn is_answer_to_new_name(&self, delivery: Delivery) -> bool {
        let is_denial = matches!(
            delivery,
            Delivery::Error(ResponseCode::NXDomain) | Delivery::Blank
        );
        delivery.is_delivered() || (is_denial && self.names.can_rot())
    }

    /// Asks for a new name with the first forgery's flaw. If the reply shows nothing, as where the
    /// flaw is in one name alone, this asks for the forged name itself.
    pub async fn ask_new_forged_name(&self, like: &Query) -> io::Result<Delivery> {
        let query = self.new_forged_query(like);
        let delivery = self.ask(&query, Servfail::Expected).await?;
        if delivery.is_servfail() || (delivery.is_delivered() && !self.names.can_rot()) {
            return Ok(delivery);
        }
        if self.is_answer_to_new_name(delivery)
            && self.inspector.security(&query).await? == Security::Bogus
        {
            return Ok(Delivery::Delivered {
                signed: false,
                authentic: false,
            });
        }
        self.ask(like, Servfail::Expected).await
    }

    /// dnsmasq stays with the upstream that answered first, so one that does not validate can hide
    /// one that does. It tries them all when a client repeats a query, and a validator wins that
    /// race for a new name, which it denies from its cache (RFC 8198, section 5.1).
    pub(super) async fn look_for_other_upstream(&self, seen: &mut Observations) -> io::Result<()> {
        let is_worth_it = !self.spares_caches
            && seen.protection() == Ok(Protection::Unprotected)
            && seen.good.dnssec.is_delivered();
        let Some(forged) = seen.forged_queries.clone().filter(|_| is_worth_it) else {
            return Ok(());
        };
        if !fingerprint::is_dnsmasq(self.client).await? {
            return Ok(());
        }
        let resolves_new_name = async || {
            let query = seen.new_good_query().sent_twice_if(true);
            let outcome = self.client.ask_whole(&query, Servfail::Expected).await?;
            let reply = outcome.as_ref().and_then(Outcome::packet);
            io::Result::Ok(reply.is_some_and(|reply| is_resolved(reply.rcode())))
        };
        let mut refusals = Vec::new();
        // A rate limit would fail the good names between the forged ones too.
        for race in 0.. {
            if race == RACES * (1 + refusals.len()) {
                break;
            }
            if !resolves_new_name().await? {
                return Ok(());
            }
            if refusals.len() == ENOUGH_REFUSALS {
                seen.forged[0].dnssec.extend(refusals);
                return Ok(());
            }
            let delivery = self
                .ask(&self.new_forged_query(&forged.dnssec), Servfail::Expected)
                .await?;
            refusals.extend(delivery.is_servfail().then_some(delivery));
        }
        Ok(())
    }

    /// Whether a public forged name and a name that cannot exist are given one and the same address.
    pub(super) async fn invents_addresses(
        &self,
        seen: &Observations,
        forged: &Query,
    ) -> io::Result<bool> {
        let address = async |query: &Query| {
            let outcome = self.client.ask_whole(query, Servfail::Expected).await?;
            let reply = outcome.as_ref().and_then(Outcome::packet);
            let record = reply.and_then(|reply| {
                reply
                    .section(Section::Answer)
                    .find(|record| record.record_type == RecordType::A)
            });
            io::Result::Ok(record.map(|record| record.data.to_vec()))
        };
        if forged.record_type != RecordType::A {
            return Ok(false);
        }
        let invented = address(&forged.under(&seen.good_query.name)).await?;
        Ok(invented.is_some() && invented == address(forged).await?)
    }

    /// The plain client asked for the good name first. If that name then came unsigned while other
    /// answers were signed, a new name tells whether a cache gave out the plain client's answer.
    pub(super) async fn is_new_name_signed(&self, seen: &Observations) -> io::Result<bool> {
        let good = seen.good.dnssec;
        if !good.is_delivered() || good.is_signed() || !self.marks.signed {
            return Ok(false);
        }
        let query = seen.new_good_query();
        let outcome = self.client.ask_whole(&query, Servfail::Expected).await?;
        let reply = outcome.as_ref().and_then(Outcome::packet);
        Ok(reply.is_some_and(|reply| reply.records().any(|record| record.covers().is_some())))
    }

    /// Shows a pool that has a cache in front, or that always sends a name to the same server.
    pub(super) async fn try_uncached_names(&self, seen: &mut Observations) -> io::Result<()> {
        for _ in 0..GOOD_NAMES {
            let query = seen.new_good_query();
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
                let query = self.new_forged_query(query);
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
        let new_name = || seen.new_good_query();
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

fn is_resolved(rcode: ResponseCode) -> bool {
    matches!(rcode, ResponseCode::NoError | ResponseCode::NXDomain)
}
