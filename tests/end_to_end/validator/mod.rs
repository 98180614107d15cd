//! A validator for the probe zone that can be made to lack any one rule.
//!
//! It shares no code with the product. Each rule is a name in a call of `lacks`. A rule is lacking
//! only in the zones of the cases, so that the 13 tests stay quick.

mod denials;
mod signatures;
mod wire;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use hickory_proto::op::{Edns, Message, ResponseCode};
use hickory_proto::rr::RecordType::{self, A, AAAA, ANY, CNAME, DNAME, NSEC, NSEC3, RRSIG};
use hickory_proto::rr::{DNSClass, Name};

use self::signatures::Keys;
use self::wire::{Reply, Rr, bytes_of, fetch, of_kind};
use crate::support::ZONE;
use crate::support::hosts::udp_host;

/// Why validation ends short of "secure".
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stop {
    Bogus,
    Insecure,
}

struct Validator {
    lacking: &'static str,
    is_in_case: Cell<bool>,
    anchor: Name,
    keys: RefCell<HashMap<Name, Result<Keys, Stop>>>,
    /// The names that were asked for with CD.
    unchecked: Vec<Name>,
}

/// Starts a validator that lacks the rule of this name, if there is such a rule.
pub fn start(address: &str, lacking: &'static str) {
    let mut validator = Validator {
        lacking,
        is_in_case: Cell::new(false),
        anchor: Name::from_ascii(format!("{ZONE}.")).unwrap(),
        keys: RefCell::default(),
        unchecked: Vec::new(),
    };
    udp_host(address, move |request| {
        if let Ok(query) = Message::from_vec(request.query) {
            request.reply(&validator.respond(&query).to_vec().unwrap());
        }
    });
}

impl Validator {
    fn lacks(&self, rule: &str) -> bool {
        self.is_in_case.get() && self.lacking == rule
    }

    fn respond(&mut self, query: &Message) -> Message {
        let mut response = Message::response(query.id, query.op_code);
        response.metadata.recursion_available = true;
        response.queries = query.queries.clone();
        response.edns = query.edns.as_ref().map(|_| Edns::new());
        let question = query.queries.first();
        let Some(question) = question
            .filter(|it| it.query_class() == DNSClass::IN && self.anchor.zone_of(it.name()))
        else {
            response.metadata.response_code = ResponseCode::Refused;
            return response;
        };
        let (name, kind) = (question.name(), question.query_type());
        self.is_in_case.set(name.to_ascii().contains("case-"));
        if query.checking_disabled {
            self.unchecked.push(name.clone());
        }
        let is_unchecked = query.checking_disabled
            || (self.lacking == "cache-keeps-cd" && self.unchecked.contains(name));
        let (mut reply, security) = self.resolve(name, kind);
        if security == Err(Stop::Bogus) && !is_unchecked {
            response.metadata.response_code = ResponseCode::ServFail;
            return response;
        }
        if kind == AAAA && reply.answers.is_empty() && self.lacks("dns64-validates") {
            let four = fetch(name, A);
            reply
                .answers
                .extend(of_kind(&four.answers, A).map(|four| Rr {
                    name: name.clone(),
                    kind,
                    data: [&[0, 0x64, 0xff, 0x9b][..], &[0; 8], &four.data].concat(),
                }));
        }
        let has_do = query
            .edns
            .as_ref()
            .is_some_and(|edns| edns.flags().dnssec_ok);
        let records = |section: &[Rr]| {
            let wanted = section
                .iter()
                .filter(|record| has_do || ![RRSIG, NSEC, NSEC3].contains(&record.kind));
            wanted.map(Rr::to_record).collect()
        };
        response.metadata.response_code = reply.rcode;
        response.metadata.authentic_data = has_do && security.is_ok();
        (response.answers, response.authorities) =
            (records(&reply.answers), records(&reply.authorities));
        response
    }

    /// Follows one alias, which is all that the zone has.
    fn resolve(&self, name: &Name, kind: RecordType) -> (Reply, Result<(), Stop>) {
        let mut reply = Reply::clone(&fetch(name, kind));
        let security = self.validate(&reply, name, kind);
        let Some(target) = of_kind(&reply.answers, CNAME)
            .next()
            .map(|alias| alias.name_at(0).0)
        else {
            return (reply, security);
        };
        let rest = fetch(&target, kind);
        let of_rest = match self.lacks("alias-target-is-validated") {
            true => security,
            false => self.validate(&rest, &target, kind),
        };
        reply.answers.extend(rest.answers.clone());
        (reply.rcode, reply.authorities) = (rest.rcode, rest.authorities.clone());
        let stops = [security, of_rest].into_iter().filter_map(Result::err);
        match stops.min() {
            Some(_) if security != of_rest && self.lacks("aliases-may-cross") => {
                (reply, Err(Stop::Bogus))
            }
            stop => (reply, stop.map_or(Ok(()), Err)),
        }
    }

    fn validate(&self, reply: &Reply, name: &Name, kind: RecordType) -> Result<(), Stop> {
        if reply.answers.is_empty() {
            return self.validate_denial(reply, name, kind);
        }
        let dname = of_kind(&reply.answers, DNAME)
            .next()
            .filter(|_| !self.lacks("dname-implies-cname"));
        for record in reply.answers.iter().filter(|record| record.kind != RRSIG) {
            if let (CNAME, Some(dname)) = (record.kind, dname) {
                let own = bytes_of(name);
                let yielded =
                    [&own[..own.len() - bytes_of(&dname.name).len()], &dname.data].concat();
                if !yielded.eq_ignore_ascii_case(&record.data) && !self.lacks("cname-is-from-dname")
                {
                    return Err(Stop::Bogus);
                }
            } else if !self.lacks(&format!("{}-is-validated", record.kind)) {
                let labels = self.validate_set(&reply.answers, record)?.data[3];
                if labels < record.name.num_labels() {
                    self.validate_wildcard(reply, name, labels.into())?;
                }
            }
            if kind == ANY && self.lacks("every-set-of-any") {
                break;
            }
        }
        Ok(())
    }
}
