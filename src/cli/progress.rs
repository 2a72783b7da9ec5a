//! The time of each stage, and a spinner that names the present one once a run gets long.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// A shorter run shows nothing.
const PATIENCE: Duration = Duration::from_millis(500);

const TICK: Duration = Duration::from_millis(100);

pub struct Progress {
    stages: Vec<(&'static str, Duration)>,
    present: Option<(&'static str, Instant)>,
    spinner: Option<(Sender<&'static str>, JoinHandle<()>)>,
}

impl Progress {
    pub fn new(is_shown: bool) -> Self {
        Self { stages: Vec::new(), present: None, spinner: is_shown.then(spin).flatten() }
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
fn spin() -> Option<(Sender<&'static str>, JoinHandle<()>)> {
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
                    bar.set_message(stage);
                    bar.tick();
                }
                Err(RecvTimeoutError::Disconnected) => return bar.finish_and_clear(),
            }
        }
    };
    Some((sender, thread::Builder::new().spawn(show).ok()?))
}
