//! Measures each load in turn on one file set, and saves the result after each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nfsload_engine::{Error, Observer as _, Trial};
use nfsload_fleet::{Fleet, Measured, Plan, Step, add_calls};
use nfsload_report::text::{self, number};
use nfsload_report::{self as report, Finding, Point, Report};

use crate::console::{Console, labelled};
use crate::data_rate::{self, BytesPerCall, SetUpOnly};
use crate::exit::Validity;
use crate::output::{Outputs, with_saving};
use crate::progress::{Progress, span};
use crate::values::rate::{Rate, RateList, Rates, Unit};
use crate::{checks, header, metrics};

/// What a command adds to the measuring.
pub(crate) trait CurveHooks {
    /// Runs before the first load. `false` ends the run there, as invalid.
    fn prepare(&mut self, fleet: &mut Fleet, curve: &mut Curve<'_>) -> Result<bool, Error>;

    /// May add findings to a point before it is saved. Returns the text that shows it.
    fn present(&mut self, point: &mut Point, report: &Report) -> String;

    /// May add to the result before it is saved for the last time. Returns the closing text.
    fn conclude(&mut self, report: &mut Report) -> Option<String>;
}

/// A run under way.
pub(crate) struct Curve<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) outputs: &'a Outputs,
    trials: Vec<Trial>,
    /// If the loads were given as rates of data.
    bytes_per_call: Option<BytesPerCall>,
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
        trials: &[Trial],
        stop: Arc<AtomicBool>,
    ) -> Self {
        let (console, report) = (outputs.console(), plan.report(trials));
        let progress = Progress::new(console);
        let (trials, bytes_per_call) = (trials.to_vec(), None);
        let mut curve =
            Self { plan, outputs, trials, bytes_per_call, console, progress, report, stop };
        curve.begin(plan);
        curve
    }

    /// Shows the plan of the next fleet, whose figures go into the same result.
    pub(crate) fn begin(&mut self, plan: &'a Plan) {
        self.plan = plan;
        self.console.line(&header::of_load(&plan.settings));
        plan.notes.iter().for_each(|note| self.progress.note(note));
    }

    pub(crate) fn run(mut self, hooks: &mut dyn CurveHooks) -> Result<Validity, Error> {
        let measured = self.with_fleet(|fleet, curve| {
            curve.check_room(fleet)?;
            let is_ready = hooks.prepare(fleet, curve)?;
            if is_ready {
                curve.trials.clone().iter().try_for_each(|it| curve.measure(fleet, it, hooks))?;
            }
            Ok(is_ready)
        });
        self.finish(measured, hooks)
    }

    fn check_room(&mut self, fleet: &mut Fleet) -> Result<(), Error> {
        let [_, _, ..] = self.trials[..] else { return Ok(()) };
        let highest = self.trials.iter().filter_map(|trial| trial.rate).reduce(f64::max);
        fleet.run(Step::CheckRoom(highest), &mut self.progress)
    }

    /// For loads whose rates in calls are known only once the fleet is open.
    pub(crate) fn replace_trials(
        &mut self,
        fleet: &mut Fleet,
        trials: Vec<Trial>,
    ) -> Result<(), Error> {
        let config = self.plan.report(&trials).config;
        (self.report.config.rates, self.report.config.processes) = (config.rates, config.processes);
        self.trials = trials;
        self.check_room(fleet)
    }

    /// Finds what a call moves, with a load of at most `duration` at a rate of data.
    pub(crate) fn pilot(
        &mut self,
        fleet: &mut Fleet,
        rate: Rate,
        duration: Duration,
    ) -> Result<BytesPerCall, Error> {
        let expected = |fleet: &Fleet| BytesPerCall(fleet.summary().data_bytes_per_call);
        // Setting up shows which files there are, and which calls the server lacks.
        fleet.run(Step::Prepare(expected(fleet).pilot(rate, duration)?), &mut self.progress)?;
        let trial = expected(fleet).pilot(rate, duration)?;
        let measured = fleet.measure(&trial, &mut SetUpOnly(&mut self.progress))?;
        self.progress.abandon();
        let workload = fleet.summary().workload;
        let point =
            Point::of_workload(&measured.total, &measured.conditions, &workload, Vec::new());
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::Interrupted);
        } else if point.wrong_data > 0 {
            let message = "READs returned wrong data in the pilot, so no load was measured";
            return Err(Error::Failed(message.into()));
        }
        let found = expected(fleet).corrected(&point);
        self.progress.note(&found.note());
        Ok(found)
    }

    /// The loads in calls a second. If they are rates of data, the points to come are held to them.
    pub(crate) fn in_calls(
        &mut self,
        fleet: &mut Fleet,
        rates: &RateList,
        duration: Duration,
    ) -> Result<Rates, Error> {
        let RateList { per_sec, unit } = rates;
        let workload = &self.plan.settings.workload;
        // The highest gives the most calls to go by, unless it needs a larger set.
        let grows = workload.file_count(Some(1.0)) != workload.file_count(Some(1e9));
        let chosen =
            per_sec.iter().flatten().copied().reduce(if grows { f64::min } else { f64::max });
        let Some(chosen) = chosen.filter(|_| *unit == Unit::Bytes) else {
            return Ok(Rates(per_sec.clone()));
        };
        let found = self.pilot(fleet, Rate { per_sec: chosen, unit: *unit }, duration)?;
        self.bytes_per_call = Some(found);
        self.report.extended_config.byte_rates = Some(per_sec.clone());
        found.all_calls(rates)
    }

    /// Whatever becomes of `work`, an open fleet is closed.
    pub(crate) fn with_fleet<T>(
        &mut self,
        work: impl FnOnce(&mut Fleet, &mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        metrics::start(self.console)?;
        let mut fleet = Fleet::open(self.plan, self.stop.clone(), &mut self.progress)?;
        (self.report.config.driver, self.report.hosts) = (fleet.summary().driver, fleet.hosts());
        let mut sent = self.report.operations_sent();
        let outcome = work(&mut fleet, self);
        self.progress.abandon();
        if let Err(error) = fleet.run(Step::Close, &mut self.progress) {
            self.progress.abandon();
            self.warn("cleanup_failed", format!("Files may remain on the server: {error}"));
        }
        add_calls(&mut sent, &fleet.summary().calls_sent);
        self.report.set_operations_sent(sent);
        outcome
    }

    /// Records and returns whether the server passes validation.
    pub(crate) fn validate(&mut self, fleet: &mut Fleet) -> Result<bool, Error> {
        let console = self.console;
        let passed = fleet.on_this_host(&mut self.progress, |it| checks::run(it, console))?;
        self.report.validated = Some(passed);
        if !passed {
            let message = "The server failed validation, so no load was measured.";
            self.warn("validation_failed", message.to_owned());
        }
        Ok(passed)
    }

    fn announce(&self, trial: &Trial) {
        let label = match self.trials.len() {
            1 => "Load".to_owned(),
            points => format!("Load {}/{points}", self.report.points.len() + 1),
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
        if let Some((rate, per_call)) = trial.rate.zip(self.bytes_per_call) {
            text = format!("{} as {text}", data_rate::shown(per_call.bytes(rate)));
        }
        if let Some(left) = self.progress.left_in_all.filter(|_| self.trials.len() > 1) {
            text += &format!("\nThe curve has about {} left", span(left));
        }
        self.console.line(&format!("\n{}", labelled(&label, &text)));
    }

    /// Measures one trial. If the run is stopped meanwhile, the point covers the time until then.
    pub(crate) fn point(&mut self, fleet: &mut Fleet, trial: &Trial) -> Result<Point, Error> {
        self.progress.begin_load(trial);
        let measured = fleet.measure(trial, &mut self.progress);
        let intervals = self.progress.end_load();
        let monitor_error = self.progress.end_monitor();
        let Measured { total, conditions, ranks } =
            measured.inspect_err(|_| metrics::update(|metrics| metrics.end_point(None)))?;
        let summary = fleet.summary();
        let mut point = Point::of_workload(&total, &conditions, &summary.workload, intervals);
        metrics::update(|metrics| metrics.end_point(Some(point.calls)));
        if let Some((ranks, start_skew_us)) = ranks {
            point.add_ranks(ranks, start_skew_us);
        }
        self.bytes_per_call.inspect(|per_call| per_call.judge(&mut point));
        point.warnings.extend(monitor_error.map(|error| Finding::new("monitor_failed", error)));
        point.warnings.extend(self.progress.raw.as_mut().and_then(|raw| raw.end_point()));
        self.report.set_operations_sent(summary.calls_sent);
        // A study's settings are those of its first sample.
        if self.report.points.is_empty() && self.report.surface.is_none() {
            self.report.config.workload = report::Config::recorded(summary.workload);
        }
        Ok(point)
    }

    /// Saves the result so far.
    pub(crate) fn checkpoint(&mut self) {
        self.report.notes = self.progress.notes().to_vec();
        self.outputs.checkpoint(&self.report);
    }

    fn measure(
        &mut self,
        fleet: &mut Fleet,
        trial: &Trial,
        hooks: &mut dyn CurveHooks,
    ) -> Result<(), Error> {
        let to_come = &self.trials[self.report.points.len()..];
        self.progress.left_in_all = Some(to_come.iter().map(|it| it.warmup + it.duration).sum());
        self.announce(trial);
        let mut point = self.point(fleet, trial)?;
        let stopped = self.stop.load(Ordering::Relaxed);
        let summary = hooks.present(&mut point, &self.report);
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
        hooks: &mut dyn CurveHooks,
    ) -> Result<Validity, Error> {
        self.progress.abandon();
        let (done, planned) = (self.report.points.len(), self.trials.len());
        if done > 1 {
            text::plot(&self.report.points).inspect(|plot| self.console.line(&format!("\n{plot}")));
            let figures = text::curve_figures(self.report.curve.as_ref());
            self.console.line(&format!("\n{}\n\n{figures}", text::curve(&self.report.points)));
        }
        self.record_ending(measured.as_ref().err(), &format!("{done} of {planned} points"))?;
        let closing = hooks.conclude(&mut self.report);
        let saved = self.outputs.finish(&self.report);
        closing.inspect(|text| self.console.line(&format!("\n{text}")));
        let was_ready = with_saving(measured, saved)?;
        Ok(Validity::of(was_ready && self.report.points.iter().all(|point| point.valid)))
    }

    /// Readies the result for its last saving, or fails if it isn't worth that.
    pub(crate) fn record_ending(&mut self, error: Option<&Error>, done: &str) -> Result<(), Error> {
        match error {
            None => {}
            // Nothing was measured, so an earlier result at that path is worth more.
            Some(error) if self.report.points.is_empty() => return Err(error.clone()),
            Some(Error::Interrupted) => {
                self.warn("interrupted", format!("Interrupted, with {done}."))
            }
            Some(error) => self.report.warnings.push(Finding::new("run_failed", error.to_string())),
        }
        self.report.notes = self.progress.notes().to_vec();
        Ok(())
    }

    pub(crate) fn warn(&mut self, code: &str, message: String) {
        self.console.labelled("Warning", &message);
        self.report.warnings.push(Finding::new(code, message));
    }
}
