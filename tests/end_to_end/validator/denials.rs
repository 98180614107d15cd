//! Proofs by NSEC and NSEC3 (RFC 4035, section 5.4; RFC 5155, section 8; RFC 6840, section 4).

use hickory_proto::dnssec::Nsec3HashAlgorithm::SHA1;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::Name;
use hickory_proto::rr::RecordType::{self, CNAME, DNAME, DS, NS, NSEC, NSEC3, SOA};

use super::signatures::{Keys, keys_as_served};
use super::wire::{Reply, Rr, of_kind};
use super::{Stop, Validator};

/// An NSEC or NSEC3 record.
#[derive(Clone, Copy)]
struct Link<'a>(&'a Rr);

impl Link<'_> {
    fn is_hashed(self) -> bool {
        self.0.kind == NSEC3
    }

    /// Where a name falls in this link's chain.
    fn place(self, name: &Name) -> Name {
        match self.is_hashed() {
            true => self.hashed(
                SHA1.hash(&[], &name.to_lowercase(), self.0.word(2))
                    .unwrap()
                    .as_ref(),
            ),
            false => name.clone(),
        }
    }

    fn hashed(self, hash: &[u8]) -> Name {
        let label = data_encoding::BASE32_DNSSEC.encode(hash);
        self.0.name.base_name().prepend_label(label).unwrap()
    }

    fn next_and_bitmap(&self) -> (Name, &[u8]) {
        match self.is_hashed() {
            true => (self.hashed(&self.0.data[6..26]), &self.0.data[26..]),
            false => self.0.name_at(0),
        }
    }

    fn has(self, kind: RecordType) -> bool {
        let ([wanted, number], mut bitmap) =
            (u16::from(kind).to_be_bytes(), self.next_and_bitmap().1);
        while let [window, size, rest @ ..] = bitmap {
            let bits;
            (bits, bitmap) = rest.split_at((*size).into());
            if *window == wanted {
                let byte = bits.get(usize::from(number / 8));
                return byte.is_some_and(|byte| byte & (0x80 >> (number % 8)) != 0);
            }
        }
        false
    }

    fn is_parent_side(self) -> bool {
        self.has(NS) && !self.has(SOA)
    }

    fn matches(self, name: &Name) -> bool {
        self.0.name == self.place(name)
    }

    fn covers(self, name: &Name) -> bool {
        let (owner, place, next) = (&self.0.name, self.place(name), self.next_and_bitmap().0);
        match *owner < next {
            true => *owner < place && place < next,
            false => *owner < place || place < next,
        }
    }

    fn shows_empty_non_terminal(self, name: &Name) -> bool {
        !self.is_hashed() && self.covers(name) && name.zone_of(&self.next_and_bitmap().0)
    }
}

fn links(section: &[Rr]) -> impl Iterator<Item = Link<'_>> + Clone {
    of_kind(section, NSEC)
        .chain(of_kind(section, NSEC3))
        .map(Link)
}

fn ancestors(name: &Name) -> impl Iterator<Item = Name> {
    (1..name.iter().count())
        .rev()
        .map(|labels| name.trim_to(labels))
}

fn wildcard_under(name: &Name) -> Name {
    name.prepend_label("*").unwrap()
}

impl Validator {
    pub fn is_unsigned_child(
        &self,
        name: &Name,
        reply: &Reply,
        above: &Keys,
    ) -> Result<bool, Stop> {
        let section = &reply.authorities;
        if links(section).next().is_none() {
            return self
                .lacks("no-ds-is-proven")
                .then_some(true)
                .ok_or(Stop::Bogus);
        }
        let is_signed = |link: Link| self.is_signed_by(section, link.0, &above.set);
        if !links(section).all(is_signed) && !self.lacks("no-ds-proof-is-signed") {
            let is_childs =
                |link: Link| self.is_signed_by(section, link.0, &keys_as_served(name).set);
            let is_excused =
                self.lacks("no-ds-proof-is-the-parents") && links(section).all(is_childs);
            return is_excused.then_some(true).ok_or(Stop::Bogus);
        }
        match links(section).find(|link| link.matches(name)) {
            Some(link) if link.has(DS) && !self.lacks("ds-bit") => Err(Stop::Bogus),
            Some(link) => Ok(link.has(NS) || self.lacks("ns-bit")),
            None => Ok(links(section).any(|link| {
                let is_opt_out = link.0.data[1] & 1 == 1 && !self.lacks("opt-out");
                link.is_hashed() && link.covers(name) && (is_opt_out || self.lacks("opt-out-flag"))
            })),
        }
    }

    /// The links of a section that are well signed by a zone that holds `name`.
    fn proofs<'a>(&self, section: &'a [Rr], name: &Name) -> Result<Vec<Link<'a>>, Stop> {
        let mut proofs = Vec::new();
        for link in links(section) {
            if !self.lacks("proof-is-signed") {
                let signature = self.validate_set(section, link.0)?;
                let is_expanded = signature.data[3] < link.0.name.num_labels();
                let is_foreign = !signature.name_at(18).0.zone_of(name);
                if (is_expanded && !self.lacks("proof-is-not-expanded"))
                    || (is_foreign && !self.lacks("proof-is-the-zones"))
                {
                    return Err(Stop::Bogus);
                }
            }
            proofs.push(link);
        }
        Ok(proofs)
    }

    pub fn validate_wildcard(&self, reply: &Reply, name: &Name, labels: usize) -> Result<(), Stop> {
        let proofs = self.proofs(&reply.authorities, name)?;
        let covered = if self.lacks("next-closer") {
            name.clone()
        } else {
            name.trim_to(labels + 1)
        };
        let is_proven = self.lacks("wildcard-is-proven")
            || proofs
                .iter()
                .any(|link| link.covers(&covered) || self.lacks("wildcard-proof-covers"));
        (is_proven && !self.lacks("wildcard-answers"))
            .then_some(())
            .ok_or(Stop::Bogus)
    }

    pub fn validate_denial(
        &self,
        reply: &Reply,
        name: &Name,
        kind: RecordType,
    ) -> Result<(), Stop> {
        let section = &reply.authorities;
        let soa = of_kind(section, SOA).next().ok_or(Stop::Bogus)?;
        self.validate_set(section, soa)?;
        let proofs = self.proofs(section, name)?;
        let is_proven = match reply.rcode {
            _ if proofs.is_empty() => self.lacks("denial-is-proven"),
            ResponseCode::NXDomain => {
                self.proves_no_name(&proofs, name) && !self.lacks("name-errors")
            }
            _ => self.proves_no_type(&proofs, name, kind),
        };
        is_proven.then_some(()).ok_or(Stop::Bogus)
    }

    fn proves_no_name(&self, proofs: &[Link], name: &Name) -> bool {
        let has_no_wildcard = |encloser: Name| {
            proofs
                .iter()
                .any(|link| link.covers(&wildcard_under(&encloser)))
        };
        match self.closest_encloser(proofs, name) {
            None => self.lacks("proof-covers-name"),
            Some(_) if self.lacks("wildcard-of-the-encloser") => {
                ancestors(name).any(has_no_wildcard)
            }
            Some(encloser) => has_no_wildcard(encloser) || self.lacks("wildcard-is-denied"),
        }
    }

    fn proves_no_type(&self, proofs: &[Link], name: &Name, kind: RecordType) -> bool {
        let matching = |name: &Name| proofs.iter().copied().find(|link| link.matches(name));
        let is_empty = proofs
            .iter()
            .any(|link| link.shows_empty_non_terminal(name));
        let other = proofs
            .first()
            .copied()
            .filter(|_| self.lacks("proof-matches-name") && !is_empty);
        if let Some(link) = matching(name).or(other) {
            return (!link.has(kind) || self.lacks("type-bit"))
                && (!link.has(CNAME) || self.lacks("cname-bit"))
                && (kind == DS
                    || !link.is_parent_side()
                    || self.lacks("delegation-denies-only-ds"))
                && !(link.has(RecordType::Unknown(128)) && self.lacks("compact-denials"))
                && !(link.next_and_bitmap().1.is_empty() && self.lacks("empty-non-terminals"))
                && !self.lacks("empty-answers");
        }
        if is_empty {
            return !self.lacks("empty-non-terminals");
        }
        let encloser = self.closest_encloser(proofs, name);
        let encloser = encloser.or(self
            .lacks("wildcard-denial-covers-name")
            .then(|| name.base_name()));
        let wildcard = encloser.and_then(|encloser| matching(&wildcard_under(&encloser)));
        wildcard.is_some_and(|link| !link.has(kind) || self.lacks("wildcard-type-bit"))
            && !self.lacks("wildcard-denials")
    }

    /// The closest name above `name` that exists, if the proofs show that `name` does not.
    fn closest_encloser(&self, proofs: &[Link], name: &Name) -> Option<Name> {
        let is_covered = |name: &Name| proofs.iter().copied().find(|link| link.covers(name));
        let encloser = match proofs[0].is_hashed() {
            true if self.lacks("closest-encloser") => is_covered(name).map(|_| name.base_name())?,
            true => {
                let encloser =
                    ancestors(name).find(|above| proofs.iter().any(|link| link.matches(above)))?;
                is_covered(&name.trim_to(encloser.iter().count() + 1)).map(|_| encloser)?
            }
            false => {
                let link = is_covered(name)?;
                if link.shows_empty_non_terminal(name) && !self.lacks("empty-non-terminal-exists") {
                    return None;
                }
                ancestors(name).find(|above| {
                    above.zone_of(&link.0.name) || above.zone_of(&link.next_and_bitmap().0)
                })?
            }
        };
        let is_redirected = proofs
            .iter()
            .filter(|link| link.matches(&encloser))
            .any(|link| {
                (link.is_parent_side() && !self.lacks("nothing-below-delegation"))
                    || (link.has(DNAME) && !self.lacks("nothing-below-dname"))
            });
        (!is_redirected).then_some(encloser)
    }
}
