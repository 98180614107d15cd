//! The shares of a group of resolvers or clients, as the columns of JSON and CSV.

use strum::VariantArray;

use crate::analysis::access::AccessCounts;
use crate::analysis::amount::Amount;
use crate::analysis::inside::Tally;
use crate::analysis::protection::{ProtectionLevel, ProtectionShares};
use crate::analysis::shares::{ServiceLevel, Shares};
use crate::input::holders::ResolverOwner;
use crate::output::{Columns, Json, Keyed, columns};

/// The denominators, then for each level its count, weight and share of each, and then the causes.
pub fn protection_columns() -> Columns<ProtectionShares> {
    let levels = ProtectionLevel::VARIANTS.iter().map(|&level| {
        let key: &str = level.into();
        columns! { shares: ProtectionShares;
            key => shares.count(shares.get(level)),
            ..parts_of_whole(key, move |shares: &ProtectionShares| (shares.get(level), shares.measured())),
        }
    });
    let causes = |shares: &ProtectionShares| {
        let causes = shares.causes().into_iter();
        Json(Keyed::from_iter(
            causes.map(|(cause, amount)| (cause, amount.count)),
        ))
    };
    columns! { shares: ProtectionShares;
        "measured" => shares.measured().count,
        "measured_weight" => weight((shares.measured(), shares.measured())),
        not_measured,
        ..levels.collect(),
        "causes" => shares.count(shares.measured()).map(|_| causes(shares)),
    }
}

/// The denominators, and then for each service level its count, weight and share of each.
pub fn service_columns() -> Columns<Shares> {
    let levels = ServiceLevel::VARIANTS.iter().map(|&level| {
        columns! { shares: Shares;
            level.to_string() => shares.get(level).count,
            ..parts_of_whole(&level.to_string(), move |shares: &Shares| (shares.get(level), shares.total())),
        }
    });
    columns! { shares: Shares;
        "graded" => shares.total().count,
        "weighted" => shares.total().weighted,
        "total_weight" => weight((shares.total(), shares.total())),
        ..levels.collect(),
    }
}

/// The shares that people read, with their denominators, and the counts of access.
pub fn known_columns() -> Columns<Shares> {
    let levels = ProtectionLevel::KNOWN.into_iter().map(|level| {
        let key: &str = level.into();
        let shares = move |shares: &Shares| shares.protection.shares(shares.protection.get(level));
        columns! { row: Shares;
            format!("{key}_known_share") => shares(row)[0],
            format!("{key}_known_weight_share") => shares(row)[1],
        }
    });
    // Clients have no access.
    let access = AccessCounts::kinds().map(|kind| {
        columns! { shares: Shares;
            format!("access_{}", AccessCounts::key(kind)) => (shares.access.total() > 0).then(|| shares.access.get(kind)),
        }
    });
    columns! { shares: Shares;
        "known" => shares.protection.count(shares.protection.known()),
        ..levels.collect(),
        "resolving" => shares.resolving().count,
        "validating_resolving_share" => shares.validating()[0],
        ..access.collect(),
    }
}

/// What a group of clients has beside its shares.
pub fn tally_columns() -> Columns<Tally> {
    columns! { tally: Tally;
        "protected_low" => tally.interval().map(|(low, _)| low),
        "protected_high" => tally.interval().map(|(_, high)| high),
        "too_few" => tally.is_too_few(),
        inconclusive, results,
        "isp_resolver" => tally.with_owner(ResolverOwner::Isp),
        "third_party_resolver" => tally.with_owner(ResolverOwner::ThirdParty),
        "mixed_resolver" => tally.with_owner(ResolverOwner::Mixed),
        "local_resolver" => tally.with_owner(ResolverOwner::Local),
    }
}

/// `amounts` gives a part and its whole.
fn parts_of_whole<R>(
    key: &str,
    amounts: impl Fn(&R) -> (Amount, Amount) + Copy + 'static,
) -> Columns<R> {
    columns! { row: R;
        format!("{key}_share") => amounts(row).0.share_of(amounts(row).1),
        format!("{key}_weight") => weight(amounts(row)),
        format!("{key}_weight_share") => amounts(row).0.weight_share_of(amounts(row).1),
    }
}

/// The weight of a part is null if nothing in the whole has a weight.
fn weight((part, whole): (Amount, Amount)) -> Option<f64> {
    (whole.weighted > 0).then_some(part.weight)
}
