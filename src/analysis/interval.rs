//! Confidence intervals for shares.

/// The normal quantile for 95%.
const Z: f64 = 1.959_964;

/// Wilson's 95% interval for the share `hits / trials`, where the trials are `sampled` of all there
/// are.
pub fn wilson(hits: u64, trials: u64, sampled: f64) -> Option<(f64, f64)> {
    let share = crate::text::share(hits as f64, trials as f64)?.min(1.0);
    // Drawing without replacement leaves less to chance, and nothing when all are drawn.
    let spread = Z * Z * (1.0 - sampled).max(0.0) / trials as f64;
    Some(bounds(share, spread))
}

/// Wilson's 95% interval with the correction for continuity, which keeps it honest when the hits
/// are few.
pub fn wilson_corrected(share: f64, trials: f64) -> (f64, f64) {
    let spread = Z * Z / trials;
    let half_a_hit = 0.5 / trials;
    (
        bounds((share - half_a_hit).max(0.0), spread).0,
        bounds((share + half_a_hit).min(1.0), spread).1,
    )
}

/// Garwood's 95% interval for the mean of a count, by the approximation of Wilson and Hilferty. With a
/// count of none only the upper end can be wrong, so it is 3.
pub fn poisson(count: u64) -> (f64, f64) {
    let end =
        |count: f64, z: f64| count * (1.0 - 1.0 / (9.0 * count) + z / (3.0 * count.sqrt())).powi(3);
    match count {
        0 => (0.0, 3.0),
        _ => (end(count as f64, -Z), end(count as f64 + 1.0, Z)),
    }
}

fn bounds(share: f64, spread: f64) -> (f64, f64) {
    let centre = share + spread / 2.0;
    let half = (spread * share * (1.0 - share) + spread * spread / 4.0).sqrt();
    (
        if share == 0.0 {
            0.0
        } else {
            ((centre - half) / (1.0 + spread)).max(0.0)
        },
        ((centre + half) / (1.0 + spread)).min(1.0),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_textbook_and_closes_on_a_census() {
        let (low, high) = wilson(81, 263, 0.0).unwrap();
        assert_eq!(format!("{low:.4} {high:.4}"), "0.2553 0.3662");
        let (low, high) = poisson(10);
        assert_eq!(format!("{low:.1} {high:.1}"), "4.8 18.4");
        assert_eq!(wilson(1, 4, 1.0), Some((0.25, 0.25)));
        assert_eq!(wilson(0, 0, 0.5), None);
    }
}
