//! Shows what a session is doing, and keeps what belongs in the result.

mod status;

use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use nfsload_engine::{self as engine, Observer, RawCall, Task, Trial};
use nfsload_report::Interval;
use nfsload_report::text::{
    self,
    number::{count, counted},
};

use self::status::Status;
pub(crate) use self::status::span;
use crate::console::Console;
use crate::metrics::{self, Phase};
use crate::monitor::MonitorCalls;
use crate::raw::RawFile;

const PLAIN_LINE_EVERY: Duration = Duration::from_secs(5);
/// Seldom, since these lines interrupt a table of trials.
const PLAIN_TRIAL_LINE_EVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Progress {
    console: Console,
    task: Option<RunningTask>,
    load: Option<RunningLoad>,
    status: Option<Status>,
    /// The files made so far, which are about what cleaning will have to remove.
    made: u64,
    /// The time that all the loads still to come will take, if it is known.
    pub(crate) left_in_all: Option<Duration>,
    heading_shown: bool,
    intervals: Vec<Interval>,
    notes: Vec<String>,
    pub(crate) raw: Option<RawFile>,
    monitor: Option<io::Result<MonitorCalls>>,
    /// A study of many trials shows a line for each trial instead.
    pub(crate) shows_seconds: bool,
}

struct RunningTask {
    started: Instant,
    /// Those of a kept file set, which took no time.
    done_at_start: u64,
    done: u64,
}

struct RunningLoad {
    trial: Trial,
    /// From the start of the warm-up.
    passed: Duration,
}

impl Progress {
    pub(crate) fn new(console: Console) -> Self {
        Self { console, shows_seconds: true, ..Self::default() }
    }

    /// Before a trial, which may yet have to populate.
    pub(crate) fn begin_load(&mut self, trial: &Trial) {
        self.load = Some(RunningLoad { trial: *trial, passed: Duration::ZERO });
    }

    /// Returns the load's measured intervals. The next ones start a new table.
    pub(crate) fn end_load(&mut self) -> Vec<Interval> {
        (self.heading_shown, self.load, self.status) = (false, None, None);
        std::mem::take(&mut self.intervals)
    }

    /// After a trial. Returns what went wrong with the monitor, if anything did.
    pub(crate) fn end_monitor(&mut self) -> Option<String> {
        match self.monitor.take()? {
            Ok(calls) => calls.end().err(),
            Err(error) => Some(format!("The monitor could not be run: {error}.")),
        }
    }

    pub(crate) fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Removes the bar of a task that an error cut short.
    pub(crate) fn abandon(&mut self) {
        (self.task, self.status) = (None, None);
    }

    fn print(&self, print: impl FnOnce()) {
        match &self.status {
            Some(status) => status.above(print),
            None => print(),
        }
    }

    fn show_load(&mut self) {
        let Some(RunningLoad { trial, passed }) = self.load else { return };
        let whole = trial.warmup + trial.duration;
        let (label, phase) = match passed < trial.warmup {
            true => ("Warming up", Phase::WarmingUp),
            false => ("Measuring", Phase::Measuring),
        };
        metrics::update(|metrics| metrics.phase = phase);
        let left = whole.saturating_sub(passed);
        let mut text = format!("{} left", span(left));
        if let Some(in_all) = self.left_in_all.filter(|&in_all| in_all > left) {
            text += &format!(", about {} in all", span(in_all));
        }
        // The line for each second shows a log that the run is alive.
        let plain_every = (!self.shows_seconds).then_some(PLAIN_TRIAL_LINE_EVERY);
        let status = self.status.get_or_insert_with(|| Status::new(self.console, plain_every));
        status.show(label, Some(passed.div_duration_f64(whole)), &text);
    }
}

impl Observer for Progress {
    fn note(&mut self, text: &str) {
        self.print(|| self.console.labelled("Note", text));
        self.notes.push(text.to_owned());
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        let (label, phase) = match task {
            Task::Populate => ("Populating", Phase::Populating),
            Task::Clean => ("Cleaning", Phase::Cleaning),
            Task::Walk => ("Finding", Phase::Preparing),
            _ => ("Preparing", Phase::Preparing),
        };
        metrics::update(|metrics| metrics.phase = phase);
        let likely = Some(self.made).filter(|&made| task == Task::Clean && made > done);
        let total = total.or(likely).filter(|&total| total > 0);
        let started = Instant::now();
        let running = self.task.get_or_insert(RunningTask { started, done_at_start: done, done });
        running.done = done;
        let status =
            self.status.get_or_insert_with(|| Status::new(self.console, Some(PLAIN_LINE_EVERY)));
        let fraction = total.map(|total| done as f64 / total as f64);
        status.show(label, fraction, &running.describe(total, running.started.elapsed()));
    }

    fn finished(&mut self, task: Task) {
        self.status = None;
        metrics::update(|metrics| metrics.phase = Phase::Preparing);
        let Some(RunningTask { started, done, .. }) = self.task.take() else { return };
        let label = match task {
            Task::Populate => {
                self.made += done;
                "Populated"
            }
            Task::Clean => {
                self.made = 0;
                "Cleaned up"
            }
            Task::Walk => "Found",
            // It follows populating, and makes nothing that the user asked for.
            _ => return,
        };
        let (files, seconds) = (counted(done, "file"), started.elapsed().as_secs_f64());
        let others = if task == Task::Walk { "" } else { ", directories included" };
        self.console.labelled(label, &format!("{files} in {seconds:.1}s{others}"));
    }

    fn will_measure(&mut self, time: Range<Instant>) {
        self.monitor = MonitorCalls::over(time);
        self.load.iter().for_each(|load| metrics::update(|it| it.begin_point(&load.trial)));
        self.abandon();
        self.show_load();
    }

    fn raw_calls(&mut self, shard: usize, samples: &[RawCall]) {
        if let Some(raw) = &mut self.raw {
            raw.write(shard, samples);
        }
    }

    fn interval(&mut self, warming_up: bool, interval: &engine::Interval) {
        metrics::update(|metrics| metrics.add(warming_up, interval));
        let length = Duration::from_nanos(interval.length_ns);
        self.load.iter_mut().for_each(|load| load.passed += length);
        self.left_in_all = self.left_in_all.map(|left| left.saturating_sub(length));
        let interval = Interval::from(interval);
        if self.shows_seconds {
            let is_first = !std::mem::replace(&mut self.heading_shown, true);
            let heading = is_first.then(|| format!("\n{}\n", text::interval_heading()));
            let lines = heading.unwrap_or_default() + &text::interval(&interval, warming_up);
            self.print(|| self.console.line(&lines));
        }
        self.show_load();
        if !warming_up {
            self.intervals.push(interval);
        }
    }
}

impl RunningTask {
    fn describe(&self, total: Option<u64>, elapsed: Duration) -> String {
        let Some(total) = total else {
            return format!("{} in {}", counted(self.done, "file"), span(elapsed));
        };
        let mut text = format!("{} of {} files", count(self.done), count(total));
        let pace = elapsed.as_secs_f64() / self.done.saturating_sub(self.done_at_start) as f64;
        if let Ok(left) = Duration::try_from_secs_f64(pace * total.saturating_sub(self.done) as f64)
        {
            text += &format!(", {} left", span(left));
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_comes_from_the_files_made_since_the_start() {
        let describe = |done, total| {
            let task = RunningTask { started: Instant::now(), done_at_start: 1_000, done };
            task.describe(total, Duration::from_secs(50))
        };
        assert_eq!(describe(1_100, Some(1_300)), "1,100 of 1,300 files, 1m 40s left");
        assert_eq!(describe(1_000, Some(1_300)), "1,000 of 1,300 files");
        assert_eq!(describe(1_100, None), "1,100 files in 50s");
    }
}
