//! A count with its denominator, as every table of a report has them.

use serde::Serialize;

use crate::output::Keyed;
use crate::text;

/// A count, and what it is a share of.
pub struct Figure {
    pub key: String,
    pub label: String,
    pub count: Option<u64>,
    pub of: (&'static str, u64),
    /// Its share of the weight of the graded.
    pub weight_share: Option<f64>,
}

/// A [`Figure`] in JSON.
#[derive(Serialize)]
pub struct FigureRow {
    pub count: Option<u64>,
    pub share: Option<f64>,
    pub of: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight_share: Option<f64>,
    /// Only a survey of a sample has them.
    #[serde(flatten)]
    pub estimates: Option<Estimates>,
}

/// The 95% interval of a share in a sample, and what its count means for all addresses.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Estimates {
    pub share_low: Option<f64>,
    pub share_high: Option<f64>,
    pub estimate: Option<u64>,
    pub estimate_low: Option<u64>,
    pub estimate_high: Option<u64>,
}

impl Figure {
    pub fn new(key: &str, label: &str, count: Option<u64>, of: (&'static str, u64)) -> Self {
        Self {
            key: key.into(),
            label: label.into(),
            count,
            of,
            weight_share: None,
        }
    }

    pub fn share(&self) -> Option<f64> {
        text::share(self.count? as f64, self.of.1 as f64)
    }
}

/// Figures by their keys.
pub fn rows(
    figures: Vec<Figure>,
    estimates: impl Fn(&Figure) -> Option<Estimates>,
) -> Keyed<FigureRow> {
    let row = |figure: &Figure| FigureRow {
        count: figure.count,
        share: figure.share(),
        of: figure.of.0,
        weight_share: figure.weight_share,
        estimates: estimates(figure),
    };
    figures
        .iter()
        .map(|figure| (&figure.key, row(figure)))
        .collect()
}
