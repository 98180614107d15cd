//! Why a run is void.

use strum::VariantArray;

use crate::dns::{self, Name};

/// The reasons that name no file and quote none, so that a page may show them.
#[derive(Clone, Copy, VariantArray)]
pub enum Void {
    NoneGraded,
    ZoneUnreachable,
    NameFails,
    Refused,
    Silent,
    SilentUnderZone,
    AccessUnknown,
    ZoneUntrusted,
}

impl Void {
    /// The reason as it is stored. `{}` stands for a domain name.
    pub fn words(self) -> &'static str {
        match self {
            Self::NoneGraded => "no resolver could be graded",
            Self::ZoneUnreachable => "no resolver can reach the zone {}",
            Self::NameFails => "no resolver can resolve {}",
            Self::Refused => "the resolvers refuse this host, whose address may have changed",
            Self::Silent => "no resolver answers, so this host's network is likely down",
            Self::SilentUnderZone => {
                "no resolver answers, so this host's network or the zone is likely down"
            }
            Self::AccessUnknown => {
                "no resolver resolves, and most are silent or failing with nothing to show that this host's network and the test names work"
            }
            Self::ZoneUntrusted => "validators trust the root and not the zone {}, so check its DS",
        }
    }

    pub fn about(self, name: &Name) -> String {
        self.words().replace("{}", &dns::show_name(name))
    }
}

/// A stored reason, for a page. Any but a [`Void`] is an error in reading the inputs, which may show a
/// file's directory or its lines.
pub fn public(reason: &str) -> &str {
    let mut openings = Void::VARIANTS
        .iter()
        .flat_map(|void| void.words().split('{').next());
    match openings.any(|opening| reason.starts_with(opening)) {
        true => reason,
        false => "its list or another of its files could not be read",
    }
}
