//! The line that says how far a long phase has got. It is redrawn in place on a terminal, and is
//! otherwise printed now and then. It has no colour, and no thread that could disturb a shard.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::console::{Console, shown};

pub(super) struct Status {
    /// Hidden unless standard error is a terminal that can redraw.
    bar: ProgressBar,
    console: Console,
    plain_every: Option<Duration>,
    last_line: Instant,
}

impl Status {
    pub(super) fn new(console: Console, plain_every: Option<Duration>) -> Self {
        Self { bar: ProgressBar::no_length(), console, plain_every, last_line: Instant::now() }
    }

    /// `fraction` is `None` if the end is unknown.
    pub(super) fn show(&mut self, label: &str, fraction: Option<f64>, text: &str) {
        const WIDTH: usize = 16;
        if !self.bar.is_hidden() {
            if self.bar.length().is_none() {
                self.bar
                    .set_style(ProgressStyle::with_template("{wide_msg}").expect("well formed"));
                self.bar.set_length(1);
            }
            let done = fraction.map(|it| "=".repeat((it.min(1.0) * WIDTH as f64) as usize));
            let bar = done.map(|done| format!("[{done:WIDTH$}] ")).unwrap_or_default();
            self.bar.set_message(shown(&format!("{label:11} {bar}{text}")));
        } else if self.plain_every.is_some_and(|every| self.last_line.elapsed() >= every) {
            self.last_line = Instant::now();
            self.console.labelled(label, text);
        }
    }

    /// Takes the line away while `print` writes.
    pub(super) fn above(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}

impl Drop for Status {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Such as `45s`, `2m 05s` or `3h 20m`, rounded up.
pub(crate) fn span(time: Duration) -> String {
    match time.as_secs_f64().ceil() as u64 {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3_600 => format!("{}m {:02}s", seconds / 60, seconds % 60),
        seconds => format!("{}h {:02}m", seconds.div_ceil(60) / 60, seconds.div_ceil(60) % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_round_up_and_carry() {
        let spans = [0.2, 59.5, 125.0, 7_199.0].map(Duration::from_secs_f64).map(span);
        assert_eq!(spans, ["1s", "1m 00s", "2m 05s", "2h 00m"]);
    }
}
