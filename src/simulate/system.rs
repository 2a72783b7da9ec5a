//! The running model with its inputs, on a clock that starts anew at each event.
//!
//! Steps just after an event can be far shorter than the spacing of floating-point numbers at its time.

use super::Inputs;
use crate::executable::{Executable, Fault, Instance};

pub struct System<'a> {
    pub executable: &'a Executable,
    pub instance: Instance<'a>,
    inputs: &'a Inputs,
    stretch: usize,
    /// The times at which the clock starts, and at which it must stop.
    pub origin: f64,
    pub until: f64,
    /// Why the integrator last got no derivatives.
    pub fault: Option<Fault>,
}

impl<'a> System<'a> {
    pub fn new(executable: &'a Executable, inputs: &'a Inputs) -> Self {
        let instance = Instance::new(executable);
        let time = instance.time();
        let mut system = Self { executable, instance, inputs, stretch: 0, origin: time, until: time, fault: None };
        system.pass_input_rows();
        system
    }

    /// The time from the origin to the end.
    pub fn span(&self) -> f64 {
        self.until - self.origin
    }

    pub fn time(&self, elapsed: f64) -> f64 {
        if elapsed >= self.span() { self.until } else { (self.origin + elapsed).min(self.until) }
    }

    pub fn place(&mut self, time: f64, states: &[f64]) {
        self.instance.set_time(time);
        self.instance.set_states(states);
        self.drive();
    }

    fn drive(&mut self) {
        for (input, values) in self.inputs.at(self.stretch, self.instance.time()) {
            self.executable.inputs[input]
                .into_iter()
                .zip(values)
                .for_each(|(slot, value)| self.instance.set(slot, value));
        }
    }

    /// Gives the inputs the values that they have just after the present time.
    pub fn pass_input_rows(&mut self) {
        self.stretch = self.inputs.stretch(self.instance.time());
        self.drive();
    }

    /// Starts the clock at the present time, to run up to the next scheduled event or `stop`. Says if it is an event.
    pub fn restart(&mut self, stop: f64) -> bool {
        let row = self.inputs.end_of(self.stretch).filter(|&row| row <= stop);
        let (until, is_event) = self.instance.next_event(row.unwrap_or(stop));
        self.origin = self.instance.time();
        self.until = until.max(self.origin);
        is_event || row.is_some()
    }
}
