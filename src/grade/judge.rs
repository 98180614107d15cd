//! Judging one reply to one of the 13 tests. Nothing here sends a query.

use super::rot::Rot;
use super::{Finding, Test};
use crate::dns::{Name, Packet, Query, RecordType, ResponseCode, Section, WireName};

/// The size of the smallest answer that counts as large, from the 2013 report.
const LARGE: usize = 1645;
/// No test name has this many CNAMEs.
const LONGEST_CHAIN: usize = 8;

/// The finding that one reply to a test gives.
pub fn judge(test: Test, query: &Query, reply: Packet) -> Finding {
    let reader = Reader {
        reply,
        signed: test.wants_signatures(),
    };
    let result = match (test, reply.rcode()) {
        (Test::Bogus, ResponseCode::ServFail) => return Finding::Rejected,
        (Test::Recursion, ResponseCode::NoError | ResponseCode::NXDomain)
            if !reply.recursion_available() =>
        {
            Err(Finding::NoRecursion)
        }
        (_, ResponseCode::NXDomain) => Err(Finding::Rotted(Rot::NoSuchName)),
        (Test::Bogus, ResponseCode::NoError) => {
            reader.answer(query).and(Err(match reply.authentic_data() {
                true => Finding::Rotted(Rot::Mended),
                false => Finding::Accepted,
            }))
        }
        (_, ResponseCode::NoError) if reply.truncated() => Err(Finding::Truncated),
        (Test::Edns, ResponseCode::NoError) if reply.opt().is_none() => Err(Finding::NoEdns),
        (Test::Dname | Test::SignedDname, ResponseCode::NoError) => reader.dname(query),
        (Test::Nsec, ResponseCode::NoError) => {
            reader.denial(query, RecordType::NSEC, RecordType::NSEC3)
        }
        (Test::Nsec3, ResponseCode::NoError) => {
            reader.denial(query, RecordType::NSEC3, RecordType::NSEC)
        }
        (Test::Large, ResponseCode::NoError) => reader.large(query),
        (_, ResponseCode::NoError) => reader.answer(query),
        (_, rcode) => Err(Finding::Error(rcode)),
    };
    match result {
        Ok(()) => Finding::Complete,
        Err(Finding::Missing(_) | Finding::Unsigned(_) | Finding::NoEdns) if !reply.is_intact() => {
            Finding::Malformed
        }
        Err(finding) => finding,
    }
}

struct Reader<'a> {
    reply: Packet<'a>,
    /// Whether a record set counts only if an RRSIG covers it (RFC 4035, section 3.1.1).
    signed: bool,
}

impl<'a> Reader<'a> {
    fn owners(
        &self,
        section: Section,
        record_type: RecordType,
    ) -> impl Iterator<Item = WireName<'a>> {
        let wanted = self
            .reply
            .section(section)
            .filter(move |record| record.record_type == record_type && !record.data.is_empty());
        wanted.map(|record| record.name)
    }

    /// Fails unless the section has a record set of this type whose owner is acceptable.
    fn require(
        &self,
        section: Section,
        record_type: RecordType,
        acceptable: impl Fn(WireName) -> bool,
    ) -> Result<(), Finding> {
        // The bound keeps a reply with thousands of records from taking quadratic time.
        let mut owners = self
            .owners(section, record_type)
            .filter(|&owner| acceptable(owner))
            .take(16)
            .peekable();
        owners.peek().ok_or(Finding::Missing(record_type))?;
        let is_signed = |owner| {
            self.reply
                .section(section)
                .any(|record| record.covers() == Some(record_type) && record.name == owner)
        };
        (!self.signed || owners.any(is_signed))
            .then_some(())
            .ok_or(Finding::Unsigned(record_type))
    }

    /// The name to which the answer's CNAMEs lead from `name` (RFC 1034, section 3.6.2).
    fn unaliased(&self, mut name: Name) -> Name {
        for _ in 0..LONGEST_CHAIN {
            let mut answers = self.reply.section(Section::Answer);
            let alias = answers
                .find(|record| record.record_type == RecordType::CNAME && record.name.is(&name));
            let Some(target) = alias.and_then(|alias| alias.target()) else {
                break;
            };
            name = target.to_name();
        }
        name
    }

    fn answer(&self, query: &Query) -> Result<(), Finding> {
        self.answer_at(query.name.clone(), query.record_type)
    }

    fn answer_at(&self, name: Name, record_type: RecordType) -> Result<(), Finding> {
        let name = if record_type == RecordType::CNAME {
            name
        } else {
            self.unaliased(name)
        };
        match self.require(Section::Answer, record_type, |owner| owner.is(&name)) {
            Err(Finding::Missing(_)) if self.zone_denies(&name, record_type) => {
                Err(Finding::Rotted(Rot::NoSuchType))
            }
            result => result,
        }
    }

    /// Whether an empty answer comes from the zone, and not from the resolver. A zone's denial has
    /// its SOA (RFC 2308, section 3), and a resolver sets AA only on its own. A DS lives in the parent (RFC 4035, section 3.1.4.1), so a
    /// denial of it by the child shows that the resolver asked the wrong zone.
    fn zone_denies(&self, name: &Name, record_type: RecordType) -> bool {
        let mut zones = self
            .owners(Section::Authority, RecordType::SOA)
            .map(WireName::to_name);
        self.reply.is_intact()
            && !self.reply.authoritative()
            && zones.any(|zone| {
                zone.zone_of(name)
                    && !(zone == *name && matches!(record_type, RecordType::DS | RecordType::SOA))
            })
    }

    /// Requires the DNAME, and the data at the name that it leads to (RFC 6672, section 2.2).
    fn dname(&self, query: &Query) -> Result<(), Finding> {
        let redirect = self
            .reply
            .section(Section::Answer)
            .filter(|record| record.record_type == RecordType::DNAME)
            .find_map(|record| {
                let target = crate::zone::substitute(
                    &query.name,
                    &record.name.to_name(),
                    &record.target()?.to_name(),
                )?;
                Some((record.name, target))
            });
        let Some((owner, target)) = redirect else {
            // The name may have lost its DNAME and its data alike.
            return match self.answer(query) {
                rotted @ Err(Finding::Rotted(_)) => rotted,
                // The resolver made this empty answer up, as a filter does.
                blank @ Err(_) if self.reply.authoritative() => blank,
                _ => Err(Finding::Missing(RecordType::DNAME)),
            };
        };
        self.answer_at(target, query.record_type)?;
        self.require(Section::Answer, RecordType::DNAME, |other| other == owner)
    }

    /// Requires a denial of the type: no answer, the SOA, and a proof with NSEC (RFC 4035, section
    /// 3.1.3.1) or NSEC3 (RFC 5155, section 7.2.3).
    fn denial(
        &self,
        query: &Query,
        proof: RecordType,
        other_proof: RecordType,
    ) -> Result<(), Finding> {
        let has = |section, record_type| self.owners(section, record_type).next().is_some();
        if has(Section::Answer, query.record_type) || has(Section::Answer, RecordType::CNAME) {
            return Err(Finding::Rotted(Rot::HasAnswer));
        }
        if self.reply.count(Section::Answer) > 0 {
            return Err(Finding::Malformed);
        }
        if has(Section::Authority, other_proof) && !has(Section::Authority, proof) {
            return Err(Finding::Rotted(Rot::OtherDenial));
        }
        self.require(Section::Authority, RecordType::SOA, |_| true)?;
        self.require(Section::Authority, proof, |_| true)
    }

    fn large(&self, query: &Query) -> Result<(), Finding> {
        let small = self.reply.size() < LARGE;
        match self.answer(query) {
            _ if !self.reply.is_intact() => Err(Finding::Malformed),
            Ok(()) if small => Err(Finding::Rotted(Rot::Shrunk)),
            result => result,
        }
    }
}
