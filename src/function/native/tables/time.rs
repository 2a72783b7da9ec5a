//! `CombiTimeTable`: curves over time, with a start, a shift and time events.

use super::curves::Curves;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeEvents {
    Always,
    AtJumps,
    Never,
}

impl TimeEvents {
    /// In the order of `Modelica.Blocks.Types.TimeEvents`.
    pub const ALL: [Self; 3] = [Self::Always, Self::AtJumps, Self::Never];
}

#[derive(Debug)]
pub struct TimeTable {
    pub curves: Curves,
    /// Before this time, all outputs are zero.
    pub start: f64,
    pub shift: f64,
    /// The grid points that have an event. Both ends of the table do.
    pub events: Vec<f64>,
}

impl TimeTable {
    pub fn new(curves: Curves, start: f64, shift: f64, wanted: TimeEvents) -> Self {
        let points = &curves.axis.points;
        let has_event = |&k: &usize| match wanted {
            _ if k == 0 || k == points.len() - 1 => points.len() > 1,
            TimeEvents::Always => true,
            TimeEvents::AtJumps => points[k] == points[k - 1],
            TimeEvents::Never => false,
        };
        let events = (0..points.len()).filter(has_event).map(|k| points[k]).collect();
        Self { curves, start, shift, events }
    }

    /// How far scaling, shifting and periods can round a time. A time that is so close before an event has reached it.
    fn rounding(&self, time: f64) -> f64 {
        let axis = &self.curves.axis;
        let extent = axis.period().map_or(0.0, |_| axis.min().abs().max(axis.max().abs()));
        (8.0 * f64::EPSILON * (time.abs() + self.shift.abs() + extent)).max(f64::MIN_POSITIVE)
    }

    /// The first event after `time`, or the largest number if there is none.
    pub fn next_event(&self, time: f64) -> f64 {
        let probe = time + self.rounding(time);
        if probe < self.start {
            return self.start;
        }
        let axis = &self.curves.axis;
        let first_after = |offset: f64| {
            let passed = self.events.partition_point(|event| event + offset <= probe);
            self.events.get(passed).map(|event| event + offset)
        };
        let offset = self.shift + axis.periods_before(probe - self.shift);
        first_after(offset).or_else(|| first_after(offset + axis.period()?)).unwrap_or(f64::MAX)
    }

    /// An output and its derivatives. Until the model has handled the event that is `pending`, by asking for the next,
    /// they are those of the piece before it.
    pub fn derivatives(&self, output: usize, time: f64, pending: Option<f64>) -> Result<[f64; 3], String> {
        let rounding = self.rounding(time);
        let probe = match pending {
            Some(event) if time + rounding >= event => event - self.rounding(event),
            _ => time + rounding,
        };
        if probe < self.start {
            return Ok([0.0; 3]);
        }
        let axis = &self.curves.axis;
        axis.check(probe - self.shift, 4.0 * rounding)?;
        self.curves.derivatives(output, axis.stencil_of_piece(time - self.shift, probe - self.shift, axis.smoothness))
    }
}
