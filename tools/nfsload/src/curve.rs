//! Measures each load in turn on one file set, and saves the result after each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nfsload_engine::{Error, Observer as _, Session, Trial};
use nfsload_report::text::{self, number};
use nfsload_report::{self as report, Conditions, Finding, Point, Report};

use crate::commands::Validity;
use crate::console::Console;
use crate::output::Outputs;
use crate::plan::Plan;
use crate::progress::Progress;
use crate::{built_in, signals};

/// What a command adds to the measuring.
pub(crate) trait Style {
    /// Runs before the first load. `false` ends the run there, as invalid.
    fn prepare(&mut self, session: &mut Session, curve: &mut Curve<'_>) -> Result<bool, Error>;

    /// May add findings to a point before it is saved. Returns the text that shows it.
    fn present(&mut self, point: &mut Point, report: &Report) -> String;

    /// May add to the result before it is saved for the last time. Returns the closing text.
    fn conclude(&mut self, report: &mut Report) -> Option<String>;
}

/// A run under way.
pub(crate) struct Curve<'a> {
    plan: &'a Plan,
    outputs: &'a Outputs,
    trials: &'a [Trial],
    pub(crate) console: Console,
    pub(crate) progress: Progress,
    pub(crate) report: Report,
    pub(crate) stop: Arc<AtomicBool>,
}

impl<'a> Curve<'a> {
    /// Shows the plan. There is at least one trial.
    pub(crate) fn new(
        plan: &'a Plan,
        outputs: &'a Outputs,
        trials: &'a [Trial],
        stop: Arc<AtomicBool>,
    ) -> Self {
        let console = outputs.console();
        let mut progress = Progress::new(console);
        console.line(&plan.describe());
        plan.notes.iter().for_each(|note| progress.note(note));
        Self { plan, outputs, trials, console, progress, report: plan.report(trials), stop }
    }

    pub(crate) fn run(mut self, style: &mut dyn Style) -> Result<Validity, Error> {
        let measured = self.with_session(|session, curve| {
            if let [_, _, ..] = curve.trials {
                let highest = curve.trials.iter().filter_map(|trial| trial.rate).reduce(f64::max);
                session.check_room(highest, &mut curve.progress)?;
            }
            let is_ready = style.prepare(session, curve)?;
            if is_ready {
                curve.trials.iter().try_for_each(|trial| curve.measure(session, trial, style))?;
            }
            Ok(is_ready)
        });
        self.finish(measured, style)
    }

    /// Whatever becomes of `work`, an open session is closed.
    pub(crate) fn with_session<T>(
        &mut self,
        work: impl FnOnce(&mut Session, &mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let settings = self.plan.settings.clone();
        if self.report.config.built_in_server {
            built_in::check_file_limit(&settings)?;
        }
        let mut session = signals::open_or_quit(settings, self.stop.clone(), &mut self.progress)?;
        self.report.config.driver = session.driver();
        let outcome = work(&mut session, self);
        self.progress.abandon();
        if let Err(error) = session.close(&mut self.progress) {
            self.progress.abandon();
            self.warn("cleanup_failed", format!("Files may remain on the server: {error}"));
        }
        self.report.calls_sent = session.calls_sent();
        outcome
    }

    /// Records whether the server passed.
    pub(crate) fn validated(&mut self, passed: bool) -> bool {
        self.report.validated = Some(passed);
        if !passed {
            let message = "The server failed validation, so no load was measured.";
            self.warn("validation_failed", message.to_owned());
        }
        passed
    }

    fn announce(&self, trial: &Trial) {
        let label = match self.trials.len() {
            1 => "Load        ".to_owned(),
            points => {
                format!("{:<11} ", format!("Load {}/{points}", self.report.points.len() + 1))
            }
        };
        let pacing = match trial.processes {
            Some(1) => "laddis arrivals from 1 process".to_owned(),
            Some(processes) => format!("laddis arrivals from {processes} processes"),
            None => format!("{:?} arrivals", trial.arrivals),
        };
        let load = match trial.rate {
            Some(rate) => format!("{} op/s, {pacing},", number::rate(rate)),
            None => "max (a closed loop)".to_owned(),
        };
        let warmup = match trial.warmup {
            warmup if warmup.is_zero() => "with no warm-up".to_owned(),
            warmup => format!("after {warmup:?} of warm-up"),
        };
        let text = format!("{load} for {:?} {warmup}", trial.duration).to_lowercase();
        self.console.line(&format!("\n{}", text::labelled(&label, &text)));
    }

    /// Measures one trial. If the run is stopped meanwhile, the point covers the time until then.
    pub(crate) fn point(&mut self, session: &mut Session, trial: &Trial) -> Result<Point, Error> {
        let measured = session.measure(trial, &mut self.progress)?;
        let stopped = self.stop.load(Ordering::Relaxed);
        let settings = session.settings();
        let conditions = Conditions {
            rate: trial.rate,
            target_shares: settings.workload.shares(),
            driver: session.driver(),
            window: settings.connections * settings.depth,
            processes: trial.processes,
            file_set: session.file_set(),
            network: settings.network,
            interrupted: stopped && u128::from(measured.elapsed_ns) < trial.duration.as_nanos(),
        };
        let mut point = Point::new(&measured, &conditions, self.progress.take_intervals());
        point.warnings.extend(self.progress.raw.as_mut().and_then(|raw| raw.end_point()));
        self.report.calls_sent = session.calls_sent();
        Ok(point)
    }

    /// Saves the result so far.
    pub(crate) fn checkpoint(&mut self) {
        self.report.notes = self.progress.notes().to_vec();
        // A full disk may have room again by the end, so it doesn't cost the remaining points.
        if let Err(error) = self.outputs.checkpoint(&self.report) {
            self.console.labelled("Warning", &format!("{error}. It will be tried again."));
        }
    }

    fn measure(
        &mut self,
        session: &mut Session,
        trial: &Trial,
        style: &mut dyn Style,
    ) -> Result<(), Error> {
        self.announce(trial);
        let mut point = self.point(session, trial)?;
        let stopped = self.stop.load(Ordering::Relaxed);
        let summary = style.present(&mut point, &self.report);
        self.report.points.push(point);
        if self.trials.len() > 1 {
            let limit_us = self.report.config.latency_limit_us;
            self.report.curve = report::Curve::of(&self.report.points, limit_us);
        }
        self.checkpoint();
        self.console.line(&format!("\n{summary}"));
        if stopped { Err(Error::Interrupted) } else { Ok(()) }
    }

    fn finish(
        mut self,
        measured: Result<bool, Error>,
        style: &mut dyn Style,
    ) -> Result<Validity, Error> {
        self.progress.abandon();
        let (done, planned) = (self.report.points.len(), self.trials.len());
        if done > 1 {
            let figures = text::curve_figures(self.report.curve.as_ref());
            self.console.line(&format!("\n{}\n\n{figures}", text::curve(&self.report.points)));
        }
        match &measured {
            Ok(_) => {}
            // Nothing was measured, so an earlier result at that path is worth more.
            Err(error) if done == 0 => return Err(error.clone()),
            Err(Error::Interrupted) => {
                self.warn("interrupted", format!("Interrupted, with {done} of {planned} points."));
            }
            Err(error) => self.report.warnings.push(Finding::new("run_failed", error.to_string())),
        }
        self.report.notes = self.progress.notes().to_vec();
        let closing = style.conclude(&mut self.report);
        let saved = self.outputs.finish(&self.report);
        closing.inspect(|text| self.console.line(&format!("\n{text}")));
        if let (Err(_), Err(unsaved)) = (&measured, &saved) {
            crate::console::error(&unsaved.to_string());
        }
        let was_ready = measured?;
        saved?;
        Ok(Validity::of(was_ready && self.report.points.iter().all(|point| point.valid)))
    }

    pub(crate) fn warn(&mut self, code: &str, message: String) {
        self.console.labelled("Warning", &message);
        self.report.warnings.push(Finding::new(code, message));
    }
}
