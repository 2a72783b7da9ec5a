//! The time of each stage, and a spinner that names the present one once a run gets long.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// A shorter run shows nothing.
const PATIENCE: Duration = Duration::from_millis(500);

const TICK: Duration = Duration::from_millis(100);

/// How far a simulation has got, in simulated time.
#[derive(Clone, Default)]
pub struct Clock(Arc<AtomicU64>);

impl Clock {
    #[cfg(feature = "simulate")]
    pub fn set(&self, time: f64) {
        self.0.store(time.to_bits(), Ordering::Relaxed);
    }

    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }
}

pub struct Progress {
    #[cfg_attr(not(feature = "simulate"), expect(dead_code))]
    clock: Clock,
    stages: Vec<(&'static str, Duration)>,
    present: Option<(&'static str, Instant)>,
    spinner: Option<(Sender<&'static str>, JoinHandle<()>)>,
}

impl Progress {
    pub fn new(is_shown: bool) -> Self {
        let clock = Clock::default();
        Self { stages: Vec::new(), present: None, spinner: is_shown.then(|| spin(clock.clone())).flatten(), clock }
    }

    /// The clock that the spinner shows during the stage `simulate`.
    #[cfg(feature = "simulate")]
    pub fn clock(&self) -> Clock {
        self.clock.clone()
    }

    pub fn begin(&mut self, stage: &'static str) {
        self.end_stage();
        self.present = Some((stage, Instant::now()));
        if let Some((stages, _)) = &self.spinner {
            stages.send(stage).ok();
        }
    }

    fn end_stage(&mut self) {
        let Some((name, since)) = self.present.take() else { return };
        match self.stages.iter_mut().find(|stage| stage.0 == name) {
            Some(stage) => stage.1 += since.elapsed(),
            None => self.stages.push((name, since.elapsed())),
        }
    }

    /// Clears the spinner for good, before something else goes to the terminal.
    pub fn hide(&mut self) {
        if let Some((stages, thread)) = self.spinner.take() {
            drop(stages);
            thread.join().ok();
        }
    }

    /// The time that each stage took.
    pub fn finish(mut self) -> Vec<(&'static str, Duration)> {
        self.end_stage();
        self.hide();
        self.stages
    }
}

/// Starts a thread that shows each stage that it is sent, until the sender is dropped.
fn spin(clock: Clock) -> Option<(Sender<&'static str>, JoinHandle<()>)> {
    let (sender, stages) = mpsc::channel();
    let show = move || {
        let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})").expect("the template is valid");
        let (bar, mut stage) = (ProgressBar::new_spinner().with_style(style), "");
        loop {
            match stages.recv_timeout(TICK) {
                Ok(next) => stage = next,
                // Reading may wait for a person who types the model.
                Err(RecvTimeoutError::Timeout) if bar.elapsed() < PATIENCE || stage == "read" => {}
                Err(RecvTimeoutError::Timeout) => {
                    let time = if stage == "simulate" { format!(": time {:.4e}", clock.get()) } else { String::new() };
                    bar.set_message(format!("{stage}{time}"));
                    bar.tick();
                }
                Err(RecvTimeoutError::Disconnected) => return bar.finish_and_clear(),
            }
        }
    };
    Some((sender, thread::Builder::new().spawn(show).ok()?))
}
