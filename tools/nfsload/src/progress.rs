//! Shows what a session is doing, and keeps what belongs in the result.

use std::io::{self, IsTerminal};
use std::ops::Range;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use nfsload_engine::{self as engine, Observer, RawSample, Task};
use nfsload_report::Interval;
use nfsload_report::text::{
    self,
    number::{count, counted},
};

use crate::console::Console;
use crate::monitor::Watch;
use crate::raw::RawFile;

const PLAIN_LINE_EVERY: Duration = Duration::from_secs(5);

pub(crate) struct Progress {
    console: Console,
    task: Option<RunningTask>,
    heading_shown: bool,
    intervals: Vec<Interval>,
    notes: Vec<String>,
    pub(crate) raw: Option<RawFile>,
    watch: Option<io::Result<Watch>>,
    /// A study of many trials shows a line for each trial instead.
    pub(crate) shows_seconds: bool,
}

struct RunningTask {
    /// `None` when standard error is no terminal.
    bar: Option<ProgressBar>,
    started: Instant,
    last_line: Instant,
    done: u64,
}

impl Progress {
    pub(crate) fn new(console: Console) -> Self {
        Self {
            console,
            task: None,
            heading_shown: false,
            intervals: Vec::new(),
            notes: Vec::new(),
            raw: None,
            watch: None,
            shows_seconds: true,
        }
    }

    /// The measured intervals since the last call. The next ones start a new table.
    pub(crate) fn take_intervals(&mut self) -> Vec<Interval> {
        self.heading_shown = false;
        std::mem::take(&mut self.intervals)
    }

    /// After a trial. Returns what went wrong with the monitor, if anything did.
    pub(crate) fn end_watch(&mut self) -> Option<String> {
        match self.watch.take()? {
            Ok(watch) => watch.end().err(),
            Err(error) => Some(format!("The monitor could not be run: {error}.")),
        }
    }

    pub(crate) fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Removes the bar of a task that an error cut short.
    pub(crate) fn abandon(&mut self) {
        self.task = None;
    }
}

impl Observer for Progress {
    fn note(&mut self, text: &str) {
        let show = || self.console.labelled("Note", text);
        match self.task.as_ref().and_then(|task| task.bar.as_ref()) {
            Some(bar) => bar.suspend(show),
            None => show(),
        }
        self.notes.push(text.to_owned());
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        let label = match task {
            Task::Populate => "Populating",
            Task::Clean => "Cleaning",
            _ => "Preparing",
        };
        let running = self.task.get_or_insert_with(|| RunningTask::new(label, total));
        running.done = done;
        if let Some(bar) = &running.bar {
            total.inspect(|&total| bar.set_length(total));
            bar.set_position(done);
        } else if running.last_line.elapsed() >= PLAIN_LINE_EVERY {
            running.last_line = Instant::now();
            let of = total.map(|total| format!(" of {}", count(total))).unwrap_or_default();
            self.console.labelled(label, &format!("{}{of} files", count(done)));
        }
    }

    fn finished(&mut self, task: Task) {
        let Some((done, took)) = self.task.take().map(|task| (task.done, task.started.elapsed()))
        else {
            return;
        };
        let label = match task {
            Task::Populate => "Populated",
            Task::Clean => "Cleaned up",
            // It follows populating, and makes nothing that the user asked for.
            _ => return,
        };
        self.console.labelled(
            label,
            &format!(
                "{} in {:.1}s, directories included",
                counted(done, "file"),
                took.as_secs_f64()
            ),
        );
    }

    fn will_measure(&mut self, time: Range<Instant>) {
        self.watch = Watch::over(time);
    }

    fn raw_samples(&mut self, shard: usize, samples: &[RawSample]) {
        if let Some(raw) = &mut self.raw {
            raw.write(shard, samples);
        }
    }

    fn interval(&mut self, warming_up: bool, interval: &engine::Interval) {
        let interval = Interval::from(interval);
        if self.shows_seconds {
            if !std::mem::replace(&mut self.heading_shown, true) {
                self.console.line(&format!("\n{}", text::interval_heading()));
            }
            self.console.line(&text::interval(&interval, warming_up));
        }
        if !warming_up {
            self.intervals.push(interval);
        }
    }
}

impl RunningTask {
    fn new(label: &'static str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{prefix:11} [{bar:24}] {human_pos}/{human_len} files, {eta} left",
            None => "{prefix:11} {human_pos} files, {elapsed}",
        };
        let style = ProgressStyle::with_template(template).expect("both templates are well formed");
        let bar = io::stderr().is_terminal().then(|| {
            ProgressBar::no_length().with_style(style.progress_chars("=> ")).with_prefix(label)
        });
        Self { bar, started: Instant::now(), last_line: Instant::now(), done: 0 }
    }
}

impl Drop for RunningTask {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
