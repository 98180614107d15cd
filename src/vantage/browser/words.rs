//! A visit's result, in words for the visitor.

use std::net::IpAddr;

use serde::Serialize;

use super::visits::Outcome;
use crate::grade::{Cause, Protection, Reason};
use crate::input::holders::{HolderTable, ResolverOwner};

const MOST_RESOLVERS: usize = 8;

/// What the page shows.
#[derive(Serialize)]
pub struct ResultWords {
    protection: Option<Protection>,
    headline: &'static str,
    explanation: String,
    resolvers: Vec<ResolverWords>,
    advice: Vec<&'static str>,
    via_proxy: bool,
}

#[derive(Serialize)]
struct ResolverWords {
    address: IpAddr,
    /// Who runs it, as far as that is known.
    owner: Option<String>,
    let_forgery_through: bool,
}

impl ResultWords {
    pub fn new(outcome: &Outcome, holders: &HolderTable) -> Self {
        let result = &outcome.result;
        let protection = result.verdict.protection;
        let falls_back = result.verdict.causes.contains(Cause::FallsBack);
        let owner_of =
            |address| ResolverOwner::of(outcome.client, &[address], |one| holders.holder(one));
        let via_proxy = result.verdict.causes.contains(Cause::WebProxy);
        let (headline, mut explanation, mut advice) = match protection {
            Ok(Protection::Protected) => (
                "You are protected from forged DNS answers.",
                "Your resolver checks DNSSEC signatures. It let our genuine names through, and refused both kinds of forged ones that this test tries.".into(),
                vec!["This test found nothing to change. On another network or device, the result may differ."],
            ),
            Ok(Protection::Partial) => (
                "You are only partly protected from forged DNS answers.",
                "Names with a forged signature were refused, but a name loaded whose signature we had left out. A forger would leave it out too.".into(),
                vec!["Tell whoever runs your resolver that it accepts answers without their signatures. It may be a program on this device."],
            ),
            Ok(_) if falls_back => (
                NOT_PROTECTED,
                "Your first resolver did not pass on a name whose signature we had forged. A second one was then asked, and it did.".into(),
                vec![
                    "In the DNS settings of this device and of your router, keep only resolvers that check DNSSEC signatures.",
                    "If your Internet provider set these resolvers, send them a link to this page.",
                ],
            ),
            Ok(_) => (
                NOT_PROTECTED,
                "Your browser loaded a name whose signature we had forged. Someone who forges DNS answers could send you to the wrong server.".into(),
                advice_for(result.delivered_by.and_then(owner_of)),
            ),
            Err(reason) => (
                "We could not tell whether you are protected.",
                format!("That is because {reason}."),
                vec![advice_without_verdict(reason)],
            ),
        };
        if protection.is_err() && result.has_loaded_forgery {
            explanation += " A forged name did load, so you are most likely not protected.";
        }
        if via_proxy {
            explanation = format!("{PROXY} {explanation}");
            if protection != Ok(Protection::Protected) {
                advice = vec![
                    "Ask whoever runs the proxy to use a resolver that checks DNSSEC signatures.",
                ];
            }
        }
        let describe = |&address: &IpAddr| {
            let name = holders.holder(address).and_then(|holder| holder.isp());
            ResolverWords {
                address,
                owner: match owner_of(address) {
                    Some(ResolverOwner::Local) => Some("on your own network".into()),
                    Some(ResolverOwner::Isp) => {
                        name.map(|name| format!("{name}, your Internet provider"))
                    }
                    _ => name,
                },
                let_forgery_through: result.delivered_by == Some(address),
            }
        };
        let mut resolvers = Vec::from_iter(result.resolvers.iter().map(describe));
        resolvers.sort_by_key(|resolver| !resolver.let_forgery_through);
        resolvers.truncate(MOST_RESOLVERS);
        Self {
            protection: protection.ok(),
            headline,
            explanation,
            resolvers,
            advice,
            via_proxy,
        }
    }
}

const NOT_PROTECTED: &str = "You are not protected from forged DNS answers.";
const PROXY: &str = "Your browser seems to use a web proxy, which looks names up for it. So this is the proxy's result.";

fn advice_without_verdict(reason: Reason) -> &'static str {
    match reason {
        Reason::GoodNameNotFetched | Reason::ForgedNameNotAsked => {
            "Try again. An unsteady connection can cause this, and so can an ad blocker or a filter."
        }
        _ => "Try again in a minute.",
    }
}

fn advice_for(owner: Option<ResolverOwner>) -> Vec<&'static str> {
    let ask = match owner {
        Some(ResolverOwner::Isp) => "Ask your Internet provider to turn on DNSSEC validation.",
        Some(ResolverOwner::Local) => "Turn on DNSSEC validation in the resolver on your network.",
        _ => {
            "Ask whoever runs your resolver to turn on DNSSEC validation. That is usually your Internet provider."
        }
    };
    vec![
        ask,
        "Or choose a resolver that validates: look for “Secure DNS” or “DNS over HTTPS” in your browser's settings.",
    ]
}
