//! The network that holds an address.

use crate::input::table::cell;

/// The network that an address belongs to, as far as a table knows it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Holder {
    pub asn: Option<u32>,
    pub organisation: Option<String>,
    pub country: Option<String>,
}

impl Holder {
    /// What to call it as an ISP: its organisation, or else its AS.
    pub fn isp(&self) -> Option<String> {
        let number = || self.asn.map(|asn| format!("AS{asn}"));
        self.organisation.clone().or_else(number)
    }

    /// AS 0 marks what is not routed, whatever stands beside it.
    pub(super) fn new(asn: Option<u32>, organisation: Option<&str>, country: Option<&str>) -> Self {
        if asn == Some(0) {
            return Self::default();
        }
        let organisation = organisation
            .map(cell::label)
            .filter(|name| !name.is_empty());
        Self {
            asn,
            organisation,
            country: country.and_then(cell::country_code),
        }
    }
}
