//! An axis of a table: finds the two grid points that a value depends on, and their weights.
//!
//! Every kind of interpolation and extrapolation is a weighted sum of the values and slopes at two grid points. A table
//! of two dimensions applies that along one axis and then along the other.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Smoothness {
    Linear,
    Akima,
    Constant,
    FritschButland,
    Steffen,
    ModifiedAkima,
}

impl Smoothness {
    /// In the order of `Modelica.Blocks.Types.Smoothness`.
    pub const ALL: [Self; 6] =
        [Self::Linear, Self::Akima, Self::Constant, Self::FritschButland, Self::Steffen, Self::ModifiedAkima];

    pub fn is_cubic(self) -> bool {
        !matches!(self, Self::Linear | Self::Constant)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extrapolation {
    Hold,
    Linear,
    Periodic,
    Refused,
}

impl Extrapolation {
    /// In the order of `Modelica.Blocks.Types.Extrapolation`.
    pub const ALL: [Self; 4] = [Self::Hold, Self::Linear, Self::Periodic, Self::Refused];
}

#[derive(Debug)]
pub struct Axis {
    /// At least one, ascending. Only a time table repeats a point.
    pub points: Vec<f64>,
    pub smoothness: Smoothness,
    pub extrapolation: Extrapolation,
}

/// How to compute a table's value and derivatives at one place.
#[derive(Clone, Copy, Debug)]
pub struct Stencil {
    /// Indices of grid points.
    pub ends: [usize; 2],
    /// For each order of derivative: the weights of the rise from the first end to the second, and of their slopes.
    weights: [[f64; 3]; 3],
}

impl Stencil {
    fn constant(point: usize) -> Self {
        Self { ends: [point; 2], weights: [[0.0; 3]; 3] }
    }

    /// The derivative of some order, up to 2, given the value and the slope at each end.
    pub fn apply(&self, order: usize, [[first, first_slope], [second, second_slope]]: [[f64; 2]; 2]) -> f64 {
        let [rise, leaving, arriving] = self.weights[order];
        let change = rise * (second - first) + leaving * first_slope + arriving * second_slope;
        if order == 0 { first + change } else { change }
    }
}

impl Axis {
    /// With `allows_jumps`, a point may be repeated unless the interpolation is cubic.
    pub fn new(
        points: Vec<f64>,
        smoothness: Smoothness,
        extrapolation: Extrapolation,
        allows_jumps: bool,
    ) -> Result<Self, String> {
        if let Some(point) = points.iter().find(|point| !point.is_finite()) {
            return Err(format!("the table has the grid point {point}"));
        }
        let allows_jumps = allows_jumps && !smoothness.is_cubic();
        if let Some(pair) = points.windows(2).find(|pair| pair[1] < pair[0] || pair[1] == pair[0] && !allows_jumps) {
            let rule = if allows_jumps { "must not decrease" } else { "must increase strictly" };
            return Err(format!("the grid points of the table {rule}, but {} follows {}", pair[1], pair[0]));
        }
        let axis = Self { points, smoothness, extrapolation };
        if axis.period() == Some(0.0) {
            return Err("the table is periodic, but its first and last grid points are the same".into());
        }
        Ok(axis)
    }

    pub fn min(&self) -> f64 {
        self.points[0]
    }

    pub fn max(&self) -> f64 {
        self.points[self.points.len() - 1]
    }

    pub fn period(&self) -> Option<f64> {
        (self.extrapolation == Extrapolation::Periodic && self.points.len() > 1).then(|| self.max() - self.min())
    }

    /// The whole periods that lie between the table and `place`, as a length.
    pub fn periods_before(&self, place: f64) -> f64 {
        match self.period() {
            Some(period) if place < self.min() || place > self.max() => {
                period * ((place - self.min()) / period).floor()
            }
            _ => 0.0,
        }
    }

    /// Refuses a place that is more than `slack` outside a table that must not be extrapolated.
    pub fn check(&self, place: f64, slack: f64) -> Result<(), String> {
        let (min, max) = (self.min(), self.max());
        let is_outside = self.points.len() > 1 && (place < min - slack || place > max + slack);
        if is_outside && self.extrapolation == Extrapolation::Refused {
            return Err(format!("{place} is outside the table, which covers {min} to {max} and has `NoExtrapolation`"));
        }
        Ok(())
    }

    pub fn stencil(&self, place: f64) -> Result<Stencil, String> {
        self.check(place, 0.0)?;
        Ok(self.stencil_of_piece(place, place, self.smoothness))
    }

    pub fn is_extrapolated_linearly(&self, place: f64) -> bool {
        self.extrapolation == Extrapolation::Linear
            && self.points.len() > 1
            && (place < self.min() || place > self.max())
    }

    /// The stencil at `place` of the piece that holds `probe`. They differ where a piece is continued past its end.
    pub fn stencil_of_piece(&self, place: f64, probe: f64, smoothness: Smoothness) -> Stencil {
        let (last, periods) = (self.points.len() - 1, self.periods_before(probe));
        let (place, mut probe) = (place - periods, probe - periods);
        if self.period().is_some() {
            probe = probe.clamp(self.min(), self.max());
        }
        let ends @ [from, to] = match self.points.partition_point(|&point| point <= probe) {
            _ if last == 0 => return Stencil::constant(0),
            0 => [0, 1],
            passed if passed > last => [last, last - 1],
            passed => [passed - 1, passed],
        };
        let (width, distance) = (self.points[to] - self.points[from], place - self.points[from]);
        let is_outside = probe < self.min() || probe > self.max();
        let is_held =
            if is_outside { self.extrapolation != Extrapolation::Linear } else { smoothness == Smoothness::Constant };
        if is_held || width == 0.0 {
            return Stencil::constant(from);
        }
        let s = distance / width;
        let weights = match (smoothness.is_cubic(), is_outside) {
            (false, _) => [[s, 0.0, 0.0], [1.0 / width, 0.0, 0.0], [0.0; 3]],
            (true, true) => [[0.0, distance, 0.0], [0.0, 1.0, 0.0], [0.0; 3]],
            // The cubic Hermite basis.
            (true, false) => [
                [s * s * (3.0 - 2.0 * s), distance * (1.0 - s) * (1.0 - s), distance * s * (s - 1.0)],
                [6.0 * s * (1.0 - s) / width, (1.0 - s) * (1.0 - 3.0 * s), s * (3.0 * s - 2.0)],
                [(6.0 - 12.0 * s) / (width * width), (6.0 * s - 4.0) / width, (6.0 * s - 2.0) / width],
            ],
        };
        Stencil { ends, weights }
    }
}
