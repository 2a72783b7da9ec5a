//! A trajectory as an SVG picture: one panel for each variable, since their units differ.

use std::io::{self, Write};

use super::Trajectory;

/// Variables past this many are left out, and the picture says so.
const PANELS: usize = 24;

/// Sizes in pixels: a panel's frame, the room left of it and above it, and the heading.
const WIDTH: f64 = 380.0;
const HEIGHT: f64 = 150.0;
const LEFT: f64 = 84.0;
const ABOVE: f64 = 56.0;
const HEADING: f64 = 20.0;

const STYLE: &str = "text{font:12px sans-serif;fill:#444}.name{font-weight:bold;fill:#111}\
    .grid{stroke:#e2e2e2}.curve{fill:none;stroke:#1f62b0;stroke-width:1.5;stroke-linejoin:round}";

fn escaped(text: &str) -> String {
    let printable = text.replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), " ");
    printable.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// A range of values, with round ticks.
struct Axis {
    low: f64,
    high: f64,
}

impl Axis {
    /// The range of `values`, with a `margin` as a share of it. One that is all rounding is widened.
    fn of(values: impl Iterator<Item = f64>, margin: f64) -> Self {
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let size = low.abs().max(high.abs());
        let room = match () {
            _ if high - low > 1e-9 * size => margin * (high - low),
            _ if size.is_normal() => 0.1 * size,
            _ => 1.0,
        };
        Self { low: low - room, high: high + room }
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }

    /// About four multiples of 1, 2 or 5 times a power of ten, each with its share and its label.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let rough = (self.high - self.low) / 6.0;
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= rough).unwrap_or(10.0) * power;
        let values = (0..8).map(move |tick| ((self.low / step).ceil() + f64::from(tick)) * step);
        values.filter(move |&value| value <= self.high + 1e-9 * step).map(|value| {
            let value: f64 = format!("{:.11e}", value + 0.0).parse().unwrap_or(value);
            let is_plain = value == 0.0 || (1e-3..1e6).contains(&value.abs());
            (self.share(value), if is_plain { format!("{value}") } else { format!("{value:e}") })
        })
    }
}

/// Of the points within half a pixel, only the first, the last and the extremes, which draw the same line.
fn thinned(points: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
    points.chunk_by(|a, b| (2.0 * a.0).floor() == (2.0 * b.0).floor()).flat_map(|near| {
        let by_height = |a: &usize, b: &usize| near[*a].1.total_cmp(&near[*b].1);
        let extremes = [(0..near.len()).min_by(by_height), (0..near.len()).max_by(by_height)];
        let mut kept: Vec<usize> = extremes.into_iter().flatten().chain([0, near.len() - 1]).collect();
        kept.sort_unstable();
        kept.dedup();
        kept.into_iter().map(|at| near[at])
    })
}

impl Trajectory {
    /// Writes a picture of the first 24 variables over time.
    pub fn write_svg(&self, out: &mut dyn Write) -> io::Result<()> {
        let shown = self.names.len().min(PANELS);
        let across = shown.clamp(1, if shown > 8 { 3 } else { 2 });
        let width = across as f64 * (LEFT + WIDTH) + 28.0;
        let height = HEADING + shown.div_ceil(across) as f64 * (ABOVE + HEIGHT) + 32.0;
        writeln!(
            out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">"#
        )?;
        writeln!(out, r#"<style>{STYLE}</style><rect width="100%" height="100%" fill="white"/>"#)?;
        let part = if shown < self.names.len() {
            format!(" (the first {shown} of {} variables)", self.names.len())
        } else {
            String::new()
        };
        writeln!(out, r#"<text x="{LEFT}" y="26" class="name">{} over time{part}</text>"#, escaped(&self.title))?;
        for column in 0..shown {
            let x = LEFT + (column % across) as f64 * (LEFT + WIDTH);
            let y = HEADING + ABOVE + (column / across) as f64 * (ABOVE + HEIGHT);
            writeln!(out, r#"<g transform="translate({x},{y})">"#)?;
            self.write_panel(column, out)?;
            writeln!(out, "</g>")?;
        }
        writeln!(out, "</svg>")
    }

    fn write_panel(&self, column: usize, out: &mut dyn Write) -> io::Result<()> {
        let points = self.rows().map(|(time, values)| (time, values[column]));
        let times = Axis::of(points.clone().map(|point| point.0), 0.0);
        let values = Axis::of(points.clone().map(|point| point.1), 0.05);
        writeln!(out, r#"<text y="-8" class="name">{}</text>"#, escaped(&self.names[column]))?;
        for (share, label) in times.ticks() {
            let (x, y) = (share * WIDTH, HEIGHT + 16.0);
            writeln!(
                out,
                r#"<path class="grid" d="M{x:.1} 0V{HEIGHT}"/><text x="{x:.1}" y="{y}" text-anchor="middle">{label}</text>"#
            )?;
        }
        for (share, label) in values.ticks() {
            let y = (1.0 - share) * HEIGHT;
            writeln!(
                out,
                r#"<path class="grid" d="M0 {y:.1}H{WIDTH}"/><text x="-6" y="{y:.1}" dy="4" text-anchor="end">{label}</text>"#
            )?;
        }
        let pixels: Vec<_> =
            points.map(|(time, value)| (times.share(time) * WIDTH, (1.0 - values.share(value)) * HEIGHT)).collect();
        write!(
            out,
            r##"<rect width="{WIDTH}" height="{HEIGHT}" fill="none" stroke="#999"/><polyline class="curve" points=""##
        )?;
        thinned(&pixels).try_for_each(|(x, y)| write!(out, "{x:.1},{y:.1} "))?;
        writeln!(out, r#""/>"#)
    }
}
