//! Telling trouble in one network from trouble on our own path, by where the lost controls went.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::loss::lost_among;
use crate::scan::Control;

/// How seldom the loss that is seen elsewhere may explain a network's silence.
const LEAST_CHANCE: f64 = 1e-3;

/// The network that answered none of a pause's controls while others did, if there is one. `test` is
/// in the order of sending.
pub fn silent_network(test: &[Control]) -> Option<Ipv4Net> {
    let answered = || test.iter().filter(|control| control.is_answered);
    let last_answered = answered().next_back()?.sent_at;
    // The lost controls are grouped by the widest prefix in which none was answered.
    let mut groups: BTreeMap<Ipv4Net, Vec<&Control>> = BTreeMap::new();
    for lost in test.iter().filter(|control| !control.is_answered) {
        let shared = |other: &Control| shared_bits(lost.address, other.address);
        if let Ok(prefix) = Ipv4Net::new(lost.address, answered().map(shared).max()? + 1) {
            groups.entry(prefix.trunc()).or_default().push(lost);
        }
    }
    let silent = groups.into_values().max_by_key(Vec::len)?;
    let loss_elsewhere =
        (lost_among(test) - silent.len() + 1) as f64 / (test.len() - silent.len() + 2) as f64;
    let is_chance = loss_elsewhere.powi(silent.len() as i32) > LEAST_CHANCE;
    // If nothing came back after the first of them, our own path may have failed just then.
    let is_silent = !is_chance && silent.first()?.sent_at < last_answered;
    covering(silent.iter().map(|control| control.address)).filter(|_| is_silent)
}

/// The narrowest prefix that holds all the addresses.
pub fn covering(mut addresses: impl Iterator<Item = Ipv4Addr>) -> Option<Ipv4Net> {
    let first = addresses.next()?;
    let length = addresses.map(|other| shared_bits(first, other)).min();
    Some(Ipv4Net::new_assert(first, length.unwrap_or(32)).trunc())
}

fn shared_bits(one: Ipv4Addr, other: Ipv4Addr) -> u8 {
    (one.to_bits() ^ other.to_bits()).leading_zeros() as u8
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::scan::Purpose;

    /// Every other control goes to 10.0.0.0/19, and the rest to 10.0.64.0/18.
    fn test(mut is_answered: impl FnMut(u8) -> bool) -> Vec<Control> {
        let start = Instant::now();
        let control = |number: u8| Control {
            address: [10, 0, number + number % 2 * 64, 1].into(),
            purpose: Purpose::Paused,
            sent_at: start + Duration::from_secs(number.into()),
            follows_probes: false,
            is_typical: true,
            is_answered: is_answered(number),
        };
        (0..30).map(control).collect()
    }

    #[test]
    fn one_silent_network_is_named_and_neither_an_outage_nor_steady_loss_is() {
        assert_eq!(
            silent_network(&test(|number| number % 2 == 1)),
            "10.0.0.0/19".parse().ok()
        );
        assert_eq!(silent_network(&test(|number| number < 3)), None);
        let mut random = fastrand::Rng::with_seed(1);
        for loss in [0.05, 0.3, 0.6] {
            let named = (0..200).filter_map(|_| silent_network(&test(|_| random.f64() > loss)));
            assert!(named.count() <= 4, "{loss}");
        }
    }
}
