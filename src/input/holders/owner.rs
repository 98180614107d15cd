//! Whose resolver a client uses.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::Holder;

/// Who runs the resolver that asks the zone's server on a client's behalf.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::EnumCount,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum ResolverOwner {
    /// It is in the client's AS, or in another of the same organisation.
    Isp,
    ThirdParty,
    /// The client uses resolvers of more than one kind.
    Mixed,
    /// It asks from the client's own address.
    Local,
}

impl ResolverOwner {
    /// Not known unless it is for every one of the query addresses.
    pub fn of<'a>(
        client: IpAddr,
        query_addresses: &[IpAddr],
        holder: impl Fn(IpAddr) -> Option<&'a Holder>,
    ) -> Option<Self> {
        let of_one = |&address: &IpAddr| {
            if address == client {
                return Some(Self::Local);
            }
            Self::between(holder(client)?, holder(address)?)
        };
        let owners: Option<Vec<Self>> = query_addresses.iter().map(of_one).collect();
        owners?.into_iter().reduce(Self::and)
    }

    /// The owner of a resolver that `other` holds, for a client that `isp` holds.
    pub fn between(isp: &Holder, other: &Holder) -> Option<Self> {
        let is_same_asn = isp.asn.zip(other.asn).map(|(one, other)| one == other);
        let names = isp.organisation.as_ref().zip(other.organisation.as_ref());
        let is_same_name = names.map(|(one, other)| one == other);
        match is_same_name.max(is_same_asn)? {
            true => Some(Self::Isp),
            false => Some(Self::ThirdParty),
        }
    }

    /// For a client that uses both.
    pub fn and(self, other: Self) -> Self {
        if self == other { self } else { Self::Mixed }
    }
}

#[cfg(test)]
mod tests {
    use super::ResolverOwner::*;
    use super::*;

    #[test]
    fn the_as_or_its_organisation_decides_and_a_country_alone_does_not() {
        let holders = [
            Holder::new(Some(1), Some("North"), None),
            Holder::new(Some(1), None, None),
            Holder::new(Some(2), Some("North"), None),
            Holder::new(Some(3), Some("Public DNS"), None),
            Holder::new(None, None, Some("DE")),
        ];
        let at = |last: &u8| IpAddr::from([192, 0, 2, *last]);
        let holder = |address| (0..).zip(&holders).find(|(last, _)| at(last) == address);
        for (askers, owner) in [
            (&[1, 2][..], Some(Isp)),
            (&[3], Some(ThirdParty)),
            (&[1, 3], Some(Mixed)),
            (&[0], Some(Local)),
            (&[4], None),
            (&[1, 9], None),
            (&[], None),
        ] {
            let askers = Vec::from_iter(askers.iter().map(at));
            let found = ResolverOwner::of(at(&0), &askers, |one| Some(holder(one)?.1));
            assert_eq!(found, owner, "{askers:?}");
        }
    }
}
