//! Finds events within a step: where to look at the margins, and where the first of them turns negative.

/// The longest and the shortest stride between two looks, as shares of the run's length.
const LONGEST: f64 = 1.0 / 500.0;
const SHORTEST: f64 = 1.0 / 65536.0;

/// The margins at a time.
#[derive(Clone, Debug, Default)]
pub struct Look {
    pub time: f64,
    /// Empty if the model has no values there.
    pub margins: Vec<f64>,
}

/// Chooses the times of the looks. A margin can turn faster than any state, as the voltage across a blocking diode
/// does, so the strides follow the margins' own curvature.
#[derive(Debug)]
pub struct Lookout {
    length: f64,
    stride: f64,
    earlier: Option<Look>,
    pub last: Look,
}

impl Lookout {
    pub fn new(length: f64) -> Self {
        Self { length, stride: SHORTEST * length, earlier: None, last: Look::default() }
    }

    /// Begins again after an event.
    pub fn restart(&mut self, margins: &[f64]) {
        margins.clone_into(&mut self.last.margins);
    }

    /// Makes the last look that at time 0.
    pub fn restart_clock(&mut self) {
        (self.earlier, self.last.time) = (None, 0.0);
    }

    /// The time of the next look, in a step that ends at `end`.
    pub fn next(&self, end: f64) -> f64 {
        if self.last.time + 1.25 * self.stride < end { self.last.time + self.stride } else { end }
    }

    pub fn accept(&mut self, time: f64, margins: &[f64]) {
        let gap = time - self.last.time;
        if let Some(earlier) = self.earlier.as_ref().filter(|_| gap > 0.25 * self.stride) {
            let ahead = gap / (self.last.time - earlier.time);
            let is_bent = |((first, second), third): ((&f64, &f64), &f64)| {
                (second + ahead * (second - first) - third).abs() > 0.25 * first.max(*second).max(*third)
            };
            let is_any_bent = earlier.margins.iter().zip(&self.last.margins).zip(margins).any(is_bent);
            self.stride *= if is_any_bent { 0.5 } else { 1.25 };
            self.stride = self.stride.clamp(SHORTEST * self.length, LONGEST * self.length);
        }
        let mut look = self.earlier.take().unwrap_or_default();
        look.time = time;
        margins.clone_into(&mut look.margins);
        self.earlier = Some(std::mem::replace(&mut self.last, look));
    }
}

/// Narrows down an event that is due at `after` and not at `before`, by the Illinois method, until the two times are
/// `resolution` apart. `look` gives the margins at a time, and whether an event is due there.
pub fn locate(
    mut before: Look,
    mut after: Look,
    resolution: f64,
    mut look: impl FnMut(f64) -> (Look, bool),
) -> [f64; 2] {
    let (mut weight, mut last_side, mut checkpoint) = (1.0, None, after.time - before.time);
    for round in 1..200 {
        let width = after.time - before.time;
        if width <= resolution {
            break;
        }
        let crossed =
            before.margins.iter().zip(&after.margins).filter(|(early, late)| **late < 0.0 && early.is_finite());
        let secant = crossed.map(|(early, late)| weight * early / (weight * early - late)).reduce(f64::min);
        // A margin that jumps defeats the secant.
        let is_slow = round % 3 == 0 && width > 0.25 * std::mem::replace(&mut checkpoint, width);
        let share = secant.filter(|share| !is_slow && share.is_finite()).unwrap_or(0.5);
        let (next, is_due) = look(before.time + (share * width).clamp(0.5 * resolution, width - 0.5 * resolution));
        weight = match last_side.replace(is_due) == Some(is_due) {
            true => weight * if is_due { 0.5 } else { 2.0 },
            false => 1.0,
        };
        *(if is_due { &mut after } else { &mut before }) = next;
    }
    [before.time, after.time]
}
