//! Horizontal bars, plain and stacked.

use askama::Template;

/// How many colours there are, each with its own texture, dashes and marker.
pub const TONES: usize = 6;

/// One bar, of one or more segments.
#[derive(Template)]
#[template(path = "bar.html")]
pub struct Bar {
    segments: Vec<Segment>,
    label: String,
}

/// In percent of the bar.
struct Segment {
    tone: usize,
    start: f64,
    width: f64,
}

impl Bar {
    /// For a share that is written beside it. One above zero always shows.
    pub fn single(share: f64, tone: usize) -> Self {
        let width = if share > 0.0 {
            (share * 100.0).clamp(0.4, 100.0)
        } else {
            0.0
        };
        Self {
            segments: vec![Segment {
                tone,
                start: 0.0,
                width,
            }],
            label: String::new(),
        }
    }

    /// Amounts that fill the bar together, each after its tone and its name.
    pub fn stacked(parts: &[(usize, &str, f64)]) -> Self {
        let total: f64 = parts.iter().map(|(.., amount)| amount).sum();
        let mut segments = Vec::new();
        let mut labels = Vec::new();
        let mut start = 0.0;
        for &(tone, name, amount) in parts.iter().filter(|(.., amount)| *amount > 0.0) {
            let width = amount / total * 100.0;
            segments.push(Segment { tone, start, width });
            labels.push(format!("{name} {}", crate::text::percent(amount / total)));
            start += width;
        }
        Self {
            segments,
            label: labels.join(", "),
        }
    }
}

/// Tones with their names.
#[derive(Template)]
#[template(path = "legend.html")]
pub struct Legend {
    pub names: Vec<(usize, &'static str)>,
}
