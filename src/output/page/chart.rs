//! Lines over time.

use askama::Template;

use super::bar::TONES;
use super::frame::label;
use crate::clock::{self, Millis};

/// Markers any closer would hide their line.
const MOST_MARKERS: usize = 30;

/// One value for each of the chart's times. The line breaks where there is none.
pub struct Series {
    pub name: String,
    pub values: Vec<Option<f64>>,
}

/// Positions are in percent of the plot, from its top left corner.
#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    title: String,
    levels: Vec<(f64, String)>,
    ticks: Vec<Tick>,
    lines: Vec<Line>,
}

struct Tick {
    x: f64,
    anchor: &'static str,
    label: String,
}

struct Line {
    name: String,
    latest: String,
    path: String,
    marks: Vec<Mark>,
}

struct Mark {
    x: f64,
    y: f64,
    label: String,
}

impl Chart {
    /// The axis starts at zero, and `show` writes a value. Series past the number of tones are left
    /// out.
    pub fn new(title: &str, times: &[Millis], series: &[Series], show: fn(f64) -> String) -> Self {
        let series = &series[..series.len().min(TONES)];
        let highest = series
            .iter()
            .flat_map(|series| series.values.iter().flatten().copied())
            .fold(0.0, f64::max);
        let (step, steps) = scale(highest);
        let y = |value: f64| rounded(100.0 - value / (step * f64::from(steps)) * 100.0);
        let first = times.iter().min().copied().unwrap_or(0);
        let last = times.iter().max().copied().unwrap_or(0);
        let x =
            |time: Millis| rounded((time - first) as f64 / (last - first).max(1) as f64 * 100.0);

        let line = |series: &Series| {
            let name = label(&series.name);
            let mut path = String::new();
            let mut marks = Vec::new();
            let value_at = |index: usize| series.values.get(index).copied().flatten();
            for (index, &time) in times.iter().enumerate() {
                let Some(value) = value_at(index) else {
                    continue;
                };
                let x = x(time);
                let y = y(value);
                let joined = index.checked_sub(1).and_then(value_at).is_some();
                path += &format!("{}{x} {y}", if joined { 'L' } else { 'M' });
                if !joined
                    || (times.len() - 1 - index).is_multiple_of(times.len().div_ceil(MOST_MARKERS))
                {
                    marks.push(Mark {
                        x,
                        y,
                        label: format!("{name}: {} at {}", show(value), clock::format(time)),
                    });
                }
            }
            Line {
                name,
                latest: series
                    .values
                    .last()
                    .copied()
                    .flatten()
                    .map_or("–".into(), show),
                path,
                marks,
            }
        };
        let tick = |(third, anchor): (i64, &'static str)| {
            let time = first + (last - first) * third / 3;
            Tick {
                x: x(time),
                anchor,
                label: time_label(time, last - first),
            }
        };
        Self {
            title: title.into(),
            levels: (0..=steps)
                .map(|level| step * f64::from(level))
                .map(|value| (y(value), show(value)))
                .collect(),
            ticks: (0..)
                .zip(["start", "middle", "middle", "end"])
                .map(tick)
                .collect(),
            lines: series.iter().map(line).collect(),
        }
    }
}

fn rounded(position: f64) -> f64 {
    (position * 100.0).round() / 100.0
}

/// A round step, and how many of them reach the highest value: five at most.
fn scale(highest: f64) -> (f64, u32) {
    let highest = if highest > 0.0 { highest } else { 1.0 };
    let unit = 10_f64.powf((highest / 5.0).log10().floor());
    // The slack keeps a rounding error from adding a step above 100%.
    let steps = |step: f64| (highest / step - 1e-9).ceil() as u32;
    let step = [1.0, 2.0, 5.0]
        .map(|factor| factor * unit)
        .into_iter()
        .find(|&step| steps(step) <= 5);
    let step = step.unwrap_or(10.0 * unit);
    (step, steps(step))
}

/// As precise as it takes to tell apart the ticks on an axis of this span.
fn time_label(time: Millis, span: Millis) -> String {
    let pattern = match span / 1000 {
        ..600 => "%H:%M:%S",
        600..345_600 => "%-d %b %H:%M",
        _ => "%-d %b %Y",
    };
    jiff::Timestamp::from_millisecond(time)
        .map_or(String::new(), |time| time.strftime(pattern).to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_axis_ends_on_a_round_number_just_above_the_values() {
        assert_eq!(
            [1.0, 0.0, 0.34, 730.0].map(scale),
            [(0.2, 5), (0.2, 5), (0.1, 4), (200.0, 4)]
        );
    }

    #[test]
    fn a_line_breaks_where_a_value_is_missing() {
        let series = Series {
            name: "a".into(),
            values: vec![Some(0.0), Some(1.0), None, Some(0.5)],
        };
        let chart = Chart::new("", &[0, 1000, 2000, 4000], &[series], crate::text::percent);
        assert_eq!(chart.lines[0].path, "M0 100L25 0M100 50");
    }
}
