//! The rows of the result: one at each output time, and two where a column jumps.

/// Takes the rows as they are computed.
pub trait Sink {
    /// Takes a row, and says whether it wants more.
    fn row(&mut self, time: f64, values: &[f64]) -> bool;

    /// Is told how far the run has got.
    fn progress(&mut self, _time: f64) {}
}

/// The output times.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    pub start: f64,
    pub stop: f64,
    pub interval: f64,
    pub intervals: usize,
}

impl Times {
    fn get(&self, row: usize) -> Option<f64> {
        let time = self.start + row as f64 * self.interval;
        match row {
            0 => Some(self.start),
            // Round output times, so that 3 × 0.1 prints as 0.3.
            _ if row < self.intervals => Some(rounded(time)),
            _ => (row == self.intervals).then_some(self.stop),
        }
    }
}

/// A number with 15 significant digits.
fn rounded(time: f64) -> f64 {
    // Powers of ten are exact up to here.
    match 14.0 - time.abs().log10().floor() {
        places @ 0.0..=22.0 => {
            let scale = 10f64.powi(places as i32);
            (time * scale).round() / scale
        }
        _ => format!("{time:.14e}").parse().unwrap_or(time),
    }
}

pub struct Rows<'a> {
    pub sink: &'a mut dyn Sink,
    times: Times,
    /// How many output times are past, and the next.
    count: usize,
    next: Option<f64>,
    /// The time of the last row.
    pub last: Option<f64>,
    /// The greatest size of each column so far.
    pub peaks: Vec<f64>,
    pub is_wanted: bool,
}

impl<'a> Rows<'a> {
    pub fn new(sink: &'a mut dyn Sink, times: Times, columns: usize) -> Self {
        Self { sink, times, count: 0, next: times.get(0), last: None, peaks: vec![0.0; columns], is_wanted: true }
    }

    /// Times this close to `time` count as the same.
    fn instant(&self, time: f64) -> f64 {
        (1e-14 * time.abs()).min(0.25 * self.times.interval)
    }

    /// The next output time, if it is clearly before `time`. One at an event is left for [`Self::at_event`].
    pub fn next_before(&self, time: f64) -> Option<f64> {
        self.next.filter(|&next| next < time - self.instant(time))
    }

    /// Writes the row of the next output time.
    pub fn at_output(&mut self, values: &[f64]) {
        self.next.into_iter().for_each(|time| self.write(time, values));
        self.count += 1;
        self.next = self.times.get(self.count);
    }

    /// Writes both sides of an event if a column jumps there. Otherwise it gets a row only at an output time, or if
    /// it ends the run.
    pub fn at_event(&mut self, time: f64, before: Option<&[f64]>, after: &[f64], ends_run: bool) {
        let output = self.next.filter(|&next| next <= time + self.instant(time));
        let time = output.unwrap_or(time).min(self.times.stop).max(self.last.unwrap_or(f64::MIN));
        let jumps = |before: &&[f64]| {
            let mut columns = before.iter().zip(after).zip(&self.peaks);
            columns.any(|((before, after), peak)| (before - after).abs() > 1e-6 * peak.max(after.abs()))
        };
        let before = before.filter(jumps);
        before.filter(|_| self.last != Some(time)).into_iter().for_each(|before| self.write(time, before));
        if output.is_some() {
            self.at_output(after);
        } else if before.is_some() || ends_run && self.last != Some(time) {
            self.write(time, after);
        }
    }

    fn write(&mut self, time: f64, values: &[f64]) {
        self.peaks.iter_mut().zip(values).for_each(|(peak, value)| *peak = peak.max(value.abs()));
        self.is_wanted = self.is_wanted && self.sink.row(time, values);
        self.last = Some(time);
    }
}
