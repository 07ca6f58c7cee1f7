//! `nfsload run`: measure each rate in turn on one file set.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use nfsload_engine::{Error, Observer as _, Session, Trial};
use nfsload_report::text::{self, number};
use nfsload_report::{Conditions, Finding, Point, Report};

use super::Validity;
use crate::console::Console;
use crate::flags::{ClientFlags, OutputFlags, TargetFlags, TimingFlags, WorkloadFlags};
use crate::output::Outputs;
use crate::plan::Plan;
use crate::progress::Progress;
use crate::signals;
use crate::values::rate::Rates;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload run
      Try it against the built-in server
  nfsload run filer:/vol/test
      A file server's mix of calls, as fast as it will go
  nfsload run filer:/vol/test --mix read=70,write=30 --io-size 4k --rate 50k
      The latency of small I/O at a fixed load
  nfsload run filer:/vol/test --rate 10k..100k:10k --json curve.json
      A curve of latency against load, saved after each point";

pub(super) const EXIT_CODES: &str = "\
Exit codes: 0 measured and valid, 1 could not measure, 2 wrong usage,
3 measured but invalid, 130 interrupted. A saturated server exits 0.";

#[derive(Debug, Args)]
pub(super) struct Run {
    /// Calls a second over all shards: 50k, a list (10k,20k), a range with its step
    /// (10k..100k:10k), or max for a closed loop
    #[arg(long, default_value = "max", allow_hyphen_values = true, help_heading = "Load")]
    rate: Rates,
    #[command(flatten)]
    timing: TimingFlags,
    #[command(flatten)]
    workload: WorkloadFlags,
    #[command(flatten)]
    client: ClientFlags,
    #[command(flatten)]
    target: TargetFlags,
    #[command(flatten)]
    output: OutputFlags,
}

impl Run {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        let outputs = self.output.open()?;
        let stop =
            signals::stop_flag("Stopping and cleaning up. Interrupt again to quit at once.")?;
        let console = outputs.console();
        let plan = Plan::new(&self.target, &self.workload, &self.client)?;
        let load = |rate| self.timing.trial(rate, &plan.settings.workload);
        let trials: Vec<_> = self.rate.0.iter().copied().map(load).collect();

        let mut progress = Progress::new(console);
        console.line(&plan.describe());
        plan.notes.iter().for_each(|note| progress.note(note));
        let report = plan.report(&trials);
        let mut curve = Curve { plan: &plan, outputs: &outputs, console, progress, report, stop };
        let measured = curve.run(&trials);
        curve.finish(measured)
    }
}

/// A run under way.
struct Curve<'a> {
    plan: &'a Plan,
    outputs: &'a Outputs,
    console: Console,
    progress: Progress,
    report: Report,
    stop: Arc<AtomicBool>,
}

impl Curve<'_> {
    /// Whatever happens to the trials, an open session is closed.
    fn run(&mut self, trials: &[Trial]) -> Result<(), Error> {
        let settings = self.plan.settings.clone();
        let mut session = Session::open(settings, self.stop.clone(), &mut self.progress)?;
        self.report.config.driver = session.driver();
        let measured = trials.iter().try_for_each(|trial| {
            self.announce(trial, trials.len());
            self.measure(&mut session, trial)
        });
        self.progress.abandon();
        if let Err(error) = session.close(&mut self.progress) {
            self.progress.abandon();
            self.warn("cleanup_failed", format!("Files may remain on the server: {error}"));
        }
        self.report.calls_sent = session.calls_sent();
        measured
    }

    fn announce(&self, trial: &Trial, points: usize) {
        let label = match points {
            1 => "Load        ".to_owned(),
            _ => format!("{:<11} ", format!("Load {}/{points}", self.report.points.len() + 1)),
        };
        let load = match trial.rate {
            Some(rate) => format!("{} op/s, {:?} arrivals,", number::rate(rate), trial.arrivals),
            None => "max (a closed loop)".to_owned(),
        };
        let warmup = match trial.warmup {
            warmup if warmup.is_zero() => "with no warm-up".to_owned(),
            warmup => format!("after {warmup:?} of warm-up"),
        };
        let text = format!("{load} for {:?} {warmup}", trial.duration).to_lowercase();
        self.console.line(&format!("\n{}", text::labelled(&label, &text)));
    }

    fn measure(&mut self, session: &mut Session, trial: &Trial) -> Result<(), Error> {
        let measured = session.measure(trial, &mut self.progress)?;
        let stopped = self.stop.load(Ordering::Relaxed);
        let settings = &self.plan.settings;
        let conditions = Conditions {
            rate: trial.rate,
            target_shares: settings.workload.shares(),
            driver: session.driver(),
            window: settings.connections * settings.depth,
            file_set: session.file_set(),
            interrupted: stopped && u128::from(measured.elapsed_ns) < trial.duration.as_nanos(),
        };
        let point = Point::new(&measured, &conditions, self.progress.take_intervals());
        let summary = text::point(&point);
        self.report.points.push(point);
        self.report.calls_sent = session.calls_sent();
        self.report.notes = self.progress.notes().to_vec();
        // A full disk may have room again by the end, so it doesn't cost the remaining points.
        if let Err(error) = self.outputs.checkpoint(&self.report) {
            self.console.labelled("Warning", &format!("{error}. It will be tried again."));
        }
        self.console.line(&format!("\n{summary}"));
        if stopped { Err(Error::Interrupted) } else { Ok(()) }
    }

    fn finish(mut self, measured: Result<(), Error>) -> Result<Validity, Error> {
        self.progress.abandon();
        if self.report.points.len() > 1 {
            self.console.line(&format!("\n{}", text::curve(&self.report.points)));
        }
        let (done, planned) = (self.report.points.len(), self.report.config.rates.len());
        match &measured {
            Ok(()) => {}
            Err(Error::Interrupted) => {
                self.warn("interrupted", format!("Interrupted, with {done} of {planned} points."));
            }
            // Nothing was measured, so an earlier result at that path is worth more.
            Err(error) if done == 0 => return Err(error.clone()),
            Err(error) => self.report.warnings.push(Finding::new("run_failed", error.to_string())),
        }
        self.report.notes = self.progress.notes().to_vec();
        let saved = self.outputs.finish(&self.report);
        if let (Err(_), Err(unsaved)) = (&measured, &saved) {
            crate::console::error(&unsaved.to_string());
        }
        measured.and(saved)?;
        let valid = self.report.points.iter().all(|point| point.valid);
        Ok(if valid { Validity::Valid } else { Validity::Invalid })
    }

    fn warn(&mut self, code: &str, message: String) {
        self.console.labelled("Warning", &message);
        self.report.warnings.push(Finding::new(code, message));
    }
}
