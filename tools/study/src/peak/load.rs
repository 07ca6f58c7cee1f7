//! The trials at one rate: how many to run, how long, and what they show.

use serde::{Deserialize, Serialize};

use super::sample::{FAR_OVER, Sample};
use super::{Cause, Outcome, Policy, Request, Search};
use crate::estimate::interval;

const STRAWMAN_TRIALS: usize = 10;
/// Ten looks at one growing sample err about as often as this many at separate ones.
const EFFECTIVE_TESTS: f64 = 3.0;
/// How fast a queue's scatter grows with its mean latency, as a power of it.
const SKEW: f64 = 2.0;
/// Trials are lengthened so that about this many give the accuracy.
const TARGET_TRIALS: f64 = 5.0;
/// For whatever reason, no trial is longer than this multiple of the search's length.
pub(super) const MOST_LENGTHENING: f64 = 16.0;

/// Where a load stands to the limit, at the search's confidence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    Under,
    Unsure,
    Over,
}

/// What the trials at one rate showed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Load {
    pub ops_per_sec: f64,
    pub achieved_ops_per_sec: f64,
    /// Those that count. Shorter ones before them don't.
    pub trials: usize,
    pub trial_seconds: f64,
    /// Of `trials`, those that the server didn't keep up with, or that were invalid.
    pub missed: usize,
    /// The mean over the trials, as measured. `None` if the rate was not held.
    pub mean_us: Option<f64>,
    /// The same at the percentile that has a limit.
    pub percentile_us: Option<f64>,
    /// The mean of the trials' latencies over the limit, for the limit that is nearer.
    /// `None` if the rate was not held.
    pub ratio: Option<f64>,
    /// From `ratio` to the upper end of its interval. One trial gives none.
    pub margin: Option<f64>,
    pub side: Side,
    /// What is to blame, if it is over.
    pub cause: Option<Cause>,
}

impl Load {
    /// A missed trial leaves calls out of its latency, which then can't place the rate.
    pub(super) fn is_in_band(&self, search: &Search) -> bool {
        let is_near = self.ratio.is_some_and(|ratio| (ratio - 1.0).abs() <= search.width);
        self.is_steady() && self.missed == 0 && is_near
    }

    pub(super) fn passes(&self) -> bool {
        self.is_steady() && self.ratio.is_some_and(|ratio| ratio <= 1.0)
    }

    /// Good trials can't make up for many that missed the rate.
    fn is_steady(&self) -> bool {
        self.margin.is_some() && 5 * self.missed <= self.trials
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// It may be the peak.
    Locate,
    /// Only its side matters.
    Bound,
}

pub(super) struct Trials<'a> {
    search: &'a Search,
    pub(super) request: Request,
    outcomes: Vec<Outcome>,
    may_lengthen: bool,
    /// The start may be the capacity, where trials scatter too much for any interval to settle.
    pub(super) may_be_overload: bool,
}

impl<'a> Trials<'a> {
    pub(super) fn new(search: &'a Search, ops_per_sec: f64) -> Self {
        let seconds = search.trial_seconds.max(search.fewest_calls / ops_per_sec);
        let request = Request { ops_per_sec, seconds };
        let may_lengthen = search.auto_duration;
        Self { search, request, outcomes: Vec::new(), may_lengthen, may_be_overload: false }
    }

    pub(super) fn add(&mut self, mut outcome: Outcome) {
        let has_figures = self.ratios(&outcome).iter().flatten().all(|ratio| ratio.is_finite());
        if outcome.held && !has_figures {
            outcome.cause = Cause::Errors;
        }
        outcome.held &= !matches!(outcome.cause, Cause::Errors | Cause::NoRoom);
        self.outcomes.push(outcome);
    }

    /// `None` if the client fell behind in the last trial.
    pub(super) fn last_sample(&self) -> Option<Sample> {
        let last = self.outcomes.last().filter(|one| one.held || one.cause != Cause::Client)?;
        let Request { ops_per_sec, seconds } = self.request;
        let weight = seconds / Self::new(self.search, ops_per_sec).request.seconds;
        Some(Sample { ops_per_sec, ratio: self.ratio(last), weight })
    }

    /// What the trials that failed are down to, for a load that other loads show to be over.
    pub(super) fn blame(&self) -> Option<Cause> {
        let failed: Vec<_> = self.counted().copied().filter(|one| self.ratio(one) > 1.0).collect();
        commonest_cause(if failed.is_empty() { &self.outcomes } else { &failed })
    }

    /// For the limit that is nearer. Infinite if the rate was not held.
    fn ratio(&self, outcome: &Outcome) -> f64 {
        let ratio = self.ratios(outcome).into_iter().flatten().fold(0.0, f64::max);
        if outcome.held { ratio } else { f64::INFINITY }
    }

    /// May start the load again with longer trials.
    pub(super) fn wants_more(&mut self, purpose: Purpose) -> bool {
        let Some(load) = self.load() else { return true };
        let (search, count) = (self.search, self.outcomes.len());
        if search.policy == Policy::Strawman {
            return count < STRAWMAN_TRIALS && load.cause != Some(Cause::NoRoom);
        }
        let error = load.margin.zip(load.ratio).map(|(margin, ratio)| margin / ratio);
        let is_settled = if purpose == Purpose::Locate && load.is_in_band(search) {
            // Two trials agree by chance too often.
            count > 2 && error.is_some_and(|error| error <= search.error())
        } else {
            load.side != Side::Unsure
        };
        let most = (1.0 / search.error()).round().clamp(10.0, 100.0) as usize;
        if is_settled || count >= most {
            return false;
        }
        if count == 4 && std::mem::take(&mut self.may_lengthen) && !self.is_far_over() {
            self.lengthen(error.unwrap_or(0.0));
        }
        true
    }

    /// An overloaded server's latency scatters at any length, and grows with it.
    fn is_far_over(&self) -> bool {
        self.counted().all(|one| {
            !one.held || self.ratios(one).iter().flatten().any(|&ratio| ratio >= FAR_OVER)
        })
    }

    /// Chance seldom puts three trials running far over the limit.
    fn is_overload(&self) -> bool {
        self.may_be_overload && self.counted().count() >= 3 && self.is_far_over()
    }

    /// A trial's variance falls with its length. Trials of two lengths can't share an interval.
    fn lengthen(&mut self, error: f64) {
        let needed = self.outcomes.len() as f64 * (error / self.search.error()).powi(2);
        let most = MOST_LENGTHENING * self.search.trial_seconds / self.request.seconds;
        let factor = (needed / TARGET_TRIALS).round().min(most);
        if factor >= 2.0 {
            self.request.seconds *= factor;
            self.outcomes.clear();
        }
    }

    pub(super) fn load(&self) -> Option<Load> {
        let trials = Some(self.outcomes.len()).filter(|&trials| trials > 0)?;
        let achieved = self.outcomes.iter().map(|outcome| outcome.achieved_ops_per_sec);
        let mut load = Load {
            ops_per_sec: self.request.ops_per_sec,
            achieved_ops_per_sec: achieved.sum::<f64>() / trials as f64,
            trials,
            trial_seconds: self.request.seconds,
            missed: self.counted().filter(|one| !one.held).count(),
            mean_us: None,
            percentile_us: None,
            ratio: None,
            margin: None,
            side: Side::Over,
            cause: self.failure(),
        };
        if load.cause.is_some() {
            return Some(load);
        }
        load.side = Side::Unsure;
        load.mean_us = mean(self.counted().filter_map(|one| one.mean_us));
        load.percentile_us = mean(self.counted().filter_map(|one| one.percentile_us));
        let measured = self.samples(|_, ratio| ratio);
        load.ratio = measured.iter().filter_map(|it| mean(it.iter().copied())).reduce(f64::max);
        load.margin = self.ends(&measured).zip(load.ratio).map(|((_, high), ratio)| high - ratio);
        let penalized =
            self.samples(|one, ratio| if one.held { ratio } else { ratio.max(FAR_OVER) });
        if let Some((low, high)) = self.ends(&penalized) {
            if high < 1.0 && load.is_steady() {
                load.side = Side::Under;
            } else if low > 1.0 || self.is_overload() {
                (load.side, load.cause) = (Side::Over, commonest_cause(&self.outcomes));
            }
        }
        Some(load)
    }

    /// Of the interval of the ratio, for the limit that is nearer.
    fn ends(&self, samples: &[Vec<f64>]) -> Option<(f64, f64)> {
        // The interval is looked at after every trial, and each look is a chance to be wrong.
        let confidence = 1.0 - (1.0 - self.search.confidence) / EFFECTIVE_TESTS;
        // Trials that missed a queue's rare long spells are both fast and alike, so the truth lies
        // further above them than their scatter says.
        let upward = |mean: f64, half: f64| match self.search.allows_for_skew && mean > 0.0 {
            true => half * (1.0 + (SKEW * half / mean).min(1.0)),
            false => half,
        };
        (samples.iter().filter_map(|sample| interval(sample, confidence)))
            .map(|(mean, half)| (mean - half, mean + upward(mean, half)))
            .reduce(|one, other| (one.0.max(other.0), one.1.max(other.1)))
    }

    /// Why the rate can't be held. Near its capacity a server misses some trials by chance, so it
    /// must miss most. A client's misses are kept out of the interval, and so tell sooner.
    fn failure(&self) -> Option<Cause> {
        let unheld: Vec<_> = self.outcomes.iter().copied().filter(|one| !one.held).collect();
        let mut causes = unheld.iter().map(|outcome| outcome.cause);
        let is_repeated = |cause: &Cause| {
            let share = if *cause == Cause::Client { 0.4 } else { 0.75 };
            unheld.len() >= 2 && unheld.len() as f64 >= share * self.outcomes.len() as f64
        };
        (causes.find(|cause| matches!(cause, Cause::Errors | Cause::NoRoom)))
            .or_else(|| commonest_cause(&unheld).filter(is_repeated))
    }

    /// A trial in which the client fell behind says nothing of the server, and is left out.
    fn counted(&self) -> impl Iterator<Item = &Outcome> {
        self.outcomes.iter().filter(|one| one.held || one.cause != Cause::Client)
    }

    /// For each limit, what `value` makes of the trials' ratios.
    fn samples(&self, value: fn(&Outcome, f64) -> f64) -> [Vec<f64>; 2] {
        [0, 1].map(|limit| {
            let values =
                self.counted().filter_map(|one| Some(value(one, self.ratios(one)[limit]?)));
            values.filter(|value| value.is_finite()).collect()
        })
    }

    /// Latency over limit, for each limit that there is. NaN if the latency is missing.
    fn ratios(&self, outcome: &Outcome) -> [Option<f64>; 2] {
        let percentile_limit_us = self.search.percentile_limit.map(|limit| limit.latency_us);
        [
            (outcome.mean_us, self.search.latency_limit_us),
            (outcome.percentile_us, percentile_limit_us),
        ]
        .map(|(latency_us, limit_us)| Some(latency_us.unwrap_or(f64::NAN) / limit_us?))
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    Some(sum / count).filter(|mean: &f64| mean.is_finite())
}

/// A tie goes against the client, which claims less.
fn commonest_cause(outcomes: &[Outcome]) -> Option<Cause> {
    let times = |cause: &Cause| outcomes.iter().filter(|one| one.cause == *cause).count();
    [Cause::Server, Cause::Network, Cause::Window, Cause::Client].into_iter().max_by_key(times)
}

/// To four figures, so that a rate can be typed again.
pub(super) fn rounded(rate: f64) -> f64 {
    format!("{rate:.3e}").parse().unwrap_or(rate)
}
