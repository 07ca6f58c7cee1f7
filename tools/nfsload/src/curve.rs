//! Measures each load in turn on one file set, and saves the result after each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nfsload_engine::{Error, Observer as _, Trial};
use nfsload_report::text::{self, number};
use nfsload_report::{self as report, Finding, Point, Report};

use crate::commands::{Validity, validate};
use crate::console::Console;
use crate::fleet::{Fleet, Measured};
use crate::metrics;
use crate::output::Outputs;
use crate::plan::Plan;
use crate::progress::{Progress, span};

/// What a command adds to the measuring.
pub(crate) trait Style {
    /// Runs before the first load. `false` ends the run there, as invalid.
    fn prepare(&mut self, session: &mut Fleet, curve: &mut Curve<'_>) -> Result<bool, Error>;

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
        work: impl FnOnce(&mut Fleet, &mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        metrics::start(self.console)?;
        let mut session = Fleet::open(self.plan, self.stop.clone(), &mut self.progress)?;
        (self.report.config.driver, self.report.hosts) =
            (session.standing().driver, session.hosts());
        let outcome = work(&mut session, self);
        self.progress.abandon();
        if let Err(error) = session.close(&mut self.progress) {
            self.progress.abandon();
            self.warn("cleanup_failed", format!("Files may remain on the server: {error}"));
        }
        self.report.calls_sent = session.standing().calls_sent;
        outcome
    }

    /// Records and returns whether the server passes validation.
    pub(crate) fn validate(&mut self, session: &mut Fleet) -> Result<bool, Error> {
        let console = self.console;
        let passed = session.on_this_host(&mut self.progress, |it| validate::check(it, console))?;
        self.report.validated = Some(passed);
        if !passed {
            let message = "The server failed validation, so no load was measured.";
            self.warn("validation_failed", message.to_owned());
        }
        Ok(passed)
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
        let mut text = format!("{load} for {:?} {warmup}", trial.duration).to_lowercase();
        if let Some(left) = self.progress.left_in_all.filter(|_| self.trials.len() > 1) {
            text += &format!("\nThe curve has about {} left", span(left));
        }
        self.console.line(&format!("\n{}", text::labelled(&label, &text)));
    }

    /// Measures one trial. If the run is stopped meanwhile, the point covers the time until then.
    pub(crate) fn point(&mut self, session: &mut Fleet, trial: &Trial) -> Result<Point, Error> {
        self.progress.begin_load(trial);
        let measured = session.measure(trial, &mut self.progress);
        let intervals = self.progress.end_load();
        let monitor_trouble = self.progress.end_watch();
        let Measured { total, conditions, ranks } =
            measured.inspect_err(|_| metrics::update(|metrics| metrics.end_point(None)))?;
        let mut point = Point::of(&total, &conditions, intervals);
        metrics::update(|metrics| metrics.end_point(Some(point.calls)));
        if let Some((ranks, start_skew_us)) = ranks {
            point.add_ranks(ranks, start_skew_us);
        }
        point
            .warnings
            .extend(monitor_trouble.map(|trouble| Finding::new("monitor_failed", trouble)));
        point.warnings.extend(self.progress.raw.as_mut().and_then(|raw| raw.end_point()));
        self.report.calls_sent = session.standing().calls_sent;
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
        session: &mut Fleet,
        trial: &Trial,
        style: &mut dyn Style,
    ) -> Result<(), Error> {
        let to_come = &self.trials[self.report.points.len()..];
        self.progress.left_in_all = Some(to_come.iter().map(|it| it.warmup + it.duration).sum());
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
            text::plot(&self.report.points).inspect(|plot| self.console.line(&format!("\n{plot}")));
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
