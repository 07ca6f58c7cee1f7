//! Runs a search's trials on a session.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Observer as _, Trial};
use nfsload_fleet::{Fleet, Step};
use nfsload_report::text::{self, number};
use nfsload_report::{Peak, Point};
use nfsload_study::peak::{Cause, Outcome, Policy, Request, Search};
use serde::{Deserialize, Serialize};

use super::PeakFlags;
use crate::curve::Curve;
use crate::data_rate::BytesPerCall;
use crate::values::rate::Unit;

const PROBE: Duration = Duration::from_secs(2);
/// The default step is this share of the closed loop's rate.
const STEP: f64 = 0.05;

/// All that is needed to take a search up again.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Log {
    search: Option<Search>,
    pub(crate) trials: Vec<(Request, Outcome)>,
    /// Any READ returned wrong data, which no lower rate makes good.
    pub(crate) wrong_data: bool,
}

impl Log {
    pub(crate) fn policy(&self) -> Option<Policy> {
        self.search.map(|search| search.policy)
    }
}

pub(crate) struct LiveSearch<'a, 'plan> {
    pub(crate) flags: &'a PeakFlags,
    pub(crate) fleet: &'a mut Fleet,
    pub(crate) curve: &'a mut Curve<'plan>,
}

impl LiveSearch<'_, '_> {
    /// Goes on from `log`, and calls `record` after each new trial. `seed` comes before `--start`.
    /// Whatever was found is in the curve's report, even after an error.
    pub(crate) fn find(
        mut self,
        seed: Option<f64>,
        mut log: Log,
        mut record: impl FnMut(&mut Curve<'_>, &Log, Option<Point>),
    ) -> Result<(), Error> {
        self.curve.progress.shows_seconds = false;
        let mut since = Instant::now();
        let mut search = log.search.map_or_else(|| self.prepare(seed), Ok)?;
        // It may have been raised since the log was saved.
        search.budget_seconds = self.flags.budget.map(|budget| budget.as_secs_f64());
        log.search = Some(search);
        let limits = text::peak_limits(&search);
        self.curve.console.labelled("Search", &format!("the highest rate with the {limits}"));
        self.curve.console.line(&format!("\n{}", text::peak_trial_heading(&search)));
        let (mut done, mut ended, mut problems) = (0, Ok(()), Vec::new());
        let mut has_noted = false;
        let found = search.run(|request| {
            done += 1;
            if let Some(&(_, outcome)) = log.trials.get(done - 1).filter(|old| old.0 == request) {
                return Some(outcome);
            }
            log.trials.truncate(done - 1);
            if !has_noted && let Some(note) = lengthening(&search, request, done == 1) {
                has_noted = true;
                self.curve.console.labelled("Note", &note);
            }
            let point =
                self.trial(&search, request, &log).map_err(|error| ended = Err(error)).ok()?;
            let cost_seconds =
                std::mem::replace(&mut since, Instant::now()).elapsed().as_secs_f64();
            let outcome = match &point {
                Some(point) => point.outcome(&search, cost_seconds),
                None => Outcome::new(false, Cause::NoRoom, cost_seconds),
            };
            self.curve.console.line(&text::peak_trial(request, &outcome));
            for problem in point.iter().flat_map(|point| &point.problems) {
                if !problems.contains(&problem.code) {
                    problems.push(problem.code.clone());
                    self.curve.console.labelled("Problem", &problem.message);
                }
            }
            log.wrong_data |= point.as_ref().is_some_and(|point| point.wrong_data > 0);
            log.trials.push((request, outcome));
            record(self.curve, &log, point);
            Some(outcome)
        });
        self.curve.report.peak = Some(Peak::new(search, found));
        ended
    }

    /// Chooses where to start. A closed loop shows the most that the server can do, which saves
    /// both the climb and a start far too high. It can't where the file set depends on the rate.
    fn prepare(&mut self, seed: Option<f64>) -> Result<Search, Error> {
        let mut search = self.flags.search(&self.fleet.settings().workload);
        let given = [self.flags.start, self.flags.step];
        let per_call = match given.into_iter().flatten().find(|rate| rate.unit == Unit::Bytes) {
            Some(rate) => self.curve.pilot(self.fleet, rate, self.flags.timing.duration)?,
            None => BytesPerCall::expected(self.fleet.settings()),
        };
        let [start, step] = given.map(|rate| rate.map(|rate| per_call.calls(rate)).transpose());
        let (start, step) = (seed.or(start?), step?);
        if !search.cautious
            && let Some(most) = self.probe()?
        {
            let climbs = matches!(search.policy, Policy::Linear | Policy::Strawman);
            search.step_ops_per_sec = STEP * most;
            search.start_ops_per_sec =
                start.map_or(most * if climbs { STEP } else { 0.5 }, |start| start.min(most));
        } else if let Some(start) = start {
            search.start_ops_per_sec = start;
        }
        search.step_ops_per_sec = step.unwrap_or(search.step_ops_per_sec);
        Ok(search)
    }

    fn probe(&mut self) -> Result<Option<f64>, Error> {
        let mut trial = Trial::new(None);
        trial.duration = self.flags.timing.duration.min(PROBE);
        trial.warmup = self.flags.timing.warmup.min(PROBE / 2);
        let most = self.measure(&trial)?.achieved_ops_per_sec;
        let text = format!("{} op/s in a closed loop of {:?}", number::rate(most), trial.duration);
        self.curve.console.labelled("Probe", &text);
        Ok((most > 0.0).then_some(most))
    }

    /// `None` if the file set for that rate doesn't fit, though a smaller one did.
    fn trial(
        &mut self,
        search: &Search,
        request: Request,
        log: &Log,
    ) -> Result<Option<Point>, Error> {
        let rate = request.ops_per_sec;
        let mut ran = log.trials.iter().filter(|(_, outcome)| outcome.cause != Cause::NoRoom);
        let grows = !log.trials.is_empty() && ran.all(|(earlier, _)| earlier.ops_per_sec < rate);
        if search.cautious && grows {
            match self.fleet.run(Step::CheckRoom(Some(rate)), &mut self.curve.progress) {
                Ok(()) => {}
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Err(error) => {
                    // A server that has gone away fails this too, and is no matter of room.
                    self.fleet
                        .run(Step::CheckRoom(Some(f64::MIN_POSITIVE)), &mut self.curve.progress)?;
                    self.curve.progress.note(&format!("At {} op/s: {error}", number::rate(rate)));
                    return Ok(None);
                }
            }
        }
        let mut trial = self.flags.timing.trial(rate, self.fleet.settings())?;
        trial.duration = Duration::from_secs_f64(request.seconds);
        self.measure(&trial).map(Some)
    }

    /// A trial that was cut short is of no use.
    fn measure(&mut self, trial: &Trial) -> Result<Point, Error> {
        let point = self.curve.point(self.fleet, trial)?;
        if self.curve.stop.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(point) }
    }
}

/// Why `request` is not what the flags asked for, if it has too few calls at their length.
fn lengthening(search: &Search, request: Request, is_first: bool) -> Option<String> {
    let enough = search.fewest_calls / search.trial_seconds;
    let mut note = format!(
        "A trial needs {} calls, so those under {} op/s are lengthened.",
        search.fewest_calls,
        number::rate(enough)
    );
    // Rates are rounded to four figures.
    if is_first && request.ops_per_sec > 1.001 * search.start_ops_per_sec {
        let first = number::rate(request.ops_per_sec);
        note += &format!(" To start below {first} op/s, raise --duration.");
    }
    (request.ops_per_sec < enough).then_some(note)
}
