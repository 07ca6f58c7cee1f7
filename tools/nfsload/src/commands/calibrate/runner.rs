//! Runs calibration's many short trials quietly.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nfsload_engine::{Error, Interval, Observer, RawCall, Session, Settings, Stamps, Task, Trial};
use nfsload_fleet::Measured;
use nfsload_report::{Limit, Point};

use crate::console::Console;
use crate::progress::Progress;

/// With fewer calls stamped, the error of the rest could be anything.
const LEAST_STAMPED: f64 = 0.95;

pub(super) struct Runner {
    pub(super) console: Console,
    /// What every trial is like, but for its rate.
    pub(super) trial: Trial,
    /// The worst of the trials that were given to `record_pauses`.
    pub(super) paused_fraction: f64,
    stop: Arc<AtomicBool>,
    pub(super) progress: Progress,
    sent_ns: Vec<u64>,
    record_until_ns: u64,
}

pub(super) struct Outcome {
    pub(super) point: Point,
    /// `None` unless nearly every call was stamped.
    pub(super) stamps: Option<Stamps>,
    pub(super) stamped_fraction: f64,
    /// The share of stamped calls whose error is only an upper estimate.
    pub(super) bounded_fraction: f64,
    /// When the first calls were sent. It is empty if any is missing.
    pub(super) sent_ns: Vec<u64>,
}

impl Outcome {
    pub(super) fn held(&self) -> bool {
        self.point.valid && self.point.limited_by == Limit::Rate
    }
}

/// Why a trial on the null server gave nothing.
pub(super) fn unmeasured(point: &Point) -> Error {
    // A problem brings its own remedy, but that for an empty trial is meant for a paced one.
    let problem = point.problems.first().filter(|_| point.calls.scheduled > 0);
    let cause = problem.map_or("Too few calls were made: raise --duration.", |it| &it.message);
    Error::Failed(format!("cannot measure this workload on the null server. {cause}"))
}

impl Runner {
    pub(super) fn new(console: Console, stop: Arc<AtomicBool>, trial: Trial) -> Self {
        let (progress, sent_ns) = (Progress::new(console), Vec::new());
        Self { console, trial, paused_fraction: 0.0, stop, progress, sent_ns, record_until_ns: 0 }
    }

    pub(super) fn open(&mut self, settings: Settings) -> Result<Session, Error> {
        self.check_stop()?;
        Session::open(settings, self.stop.clone(), self)
    }

    pub(super) fn close(&mut self, mut session: Session) {
        self.progress.abandon();
        if let Err(error) = session.close(self) {
            self.progress.abandon();
            self.note(&format!("Files may remain on the server: {error}"));
        }
    }

    /// Whatever becomes of `work`, the session is closed.
    pub(super) fn with_session<T>(
        &mut self,
        settings: Settings,
        work: impl FnOnce(&mut Self, &mut Session) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut session = self.open(settings)?;
        let outcome = work(self, &mut session);
        self.close(session);
        outcome
    }

    pub(super) fn trial(&self, rate: Option<f64>) -> Trial {
        let mut trial = self.trial;
        trial.rate = rate;
        trial
    }

    /// A trial that is cut short gives no outcome.
    pub(super) fn measure(
        &mut self,
        session: &mut Session,
        trial: &Trial,
    ) -> Result<Outcome, Error> {
        /// The same at every rate that reaches it, so that the test of gaps is equally strict.
        const RECORDED_CALLS: f64 = 1_000.0;
        self.record_until_ns = trial.rate.map_or(0, |rate| (RECORDED_CALLS / rate * 1e9) as u64);
        let Measured { total: measured, conditions, .. } =
            Measured::on(session, trial, &self.stop.clone(), self)?;
        self.check_stop()?;
        let point = Point::of(&measured, &conditions, Vec::new());
        let mut sent_ns = std::mem::take(&mut self.sent_ns);
        if measured.raw_samples_dropped + point.calls.failed + point.calls.timed_out > 0 {
            sent_ns.clear();
        }
        let stamped = measured.stamps.as_ref().map_or(0, |stamps| stamps.call_error.count());
        let unstamped = measured.stamps.as_ref().map_or(0, |stamps| stamps.unstamped);
        let stamped_fraction = stamped as f64 / (stamped + unstamped).max(1) as f64;
        let bounded = measured.stamps.as_ref().map_or(0, |stamps| stamps.bounded);
        let bounded_fraction = bounded as f64 / stamped.max(1) as f64;
        let stamps = measured.stamps.filter(|_| stamped_fraction >= LEAST_STAMPED);
        Ok(Outcome { point, stamps, stamped_fraction, bounded_fraction, sent_ns })
    }

    /// For trials on which a result rests, and in which no thread of ours takes the shard's core.
    pub(super) fn record_pauses(&mut self, outcome: &Outcome) {
        self.paused_fraction = self.paused_fraction.max(outcome.point.client.paused_fraction);
    }

    fn check_stop(&self) -> Result<(), Error> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

impl Observer for Runner {
    /// Every session would say the same.
    fn note(&mut self, text: &str) {
        if !self.progress.notes().iter().any(|said| said == text) {
            self.progress.note(text);
        }
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        self.progress.progress(task, done, total);
    }

    fn finished(&mut self, _: Task) {
        self.progress.abandon();
    }

    fn interval(&mut self, _: bool, _: &Interval) {}

    fn raw_calls(&mut self, _: usize, samples: &[RawCall]) {
        let early = samples.iter().filter(|call| call.due_ns < self.record_until_ns);
        self.sent_ns.extend(
            early.map(|call| (call.due_ns + call.latency_ns).saturating_sub(call.service_ns)),
        );
    }
}
