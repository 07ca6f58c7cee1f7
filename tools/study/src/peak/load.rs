//! The trials at one rate: how many to run, how long, and what they show.

use serde::{Deserialize, Serialize};

use super::{Cause, Outcome, Policy, Request, Search};
use crate::estimate::interval;

const STRAWMAN_TRIALS: usize = 10;
/// Ten looks at one growing sample err about as often as this many at separate ones.
const LOOKS: f64 = 3.0;
/// A trial that the server couldn't keep up with counts as at least this multiple of the limit.
const UNHELD_RATIO: f64 = 2.0;
/// Trials are lengthened so that about this many give the accuracy, and by at most this factor.
const SWEET_SPOT_TRIALS: f64 = 5.0;
const MOST_LENGTHENING: f64 = 16.0;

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
    pub(super) fn is_in_band(&self, search: &Search) -> bool {
        self.is_steady() && self.ratio.is_some_and(|ratio| (ratio - 1.0).abs() <= search.width)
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
    request: Request,
    outcomes: Vec<Outcome>,
}

impl<'a> Trials<'a> {
    pub(super) fn new(search: &'a Search, ops_per_sec: f64) -> Self {
        let request = Request { ops_per_sec, seconds: search.trial_seconds };
        Self { search, request, outcomes: Vec::new() }
    }

    pub(super) fn request(&self) -> Request {
        self.request
    }

    pub(super) fn add(&mut self, mut outcome: Outcome) {
        let has_figures = self.ratios(&outcome).iter().flatten().all(|ratio| ratio.is_finite());
        if outcome.held && !has_figures {
            outcome.cause = Cause::Errors;
        }
        outcome.held &= !matches!(outcome.cause, Cause::Errors | Cause::NoRoom);
        self.outcomes.push(outcome);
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
        if search.auto_duration && count == 4 && self.request.seconds == search.trial_seconds {
            self.lengthen(error.unwrap_or(0.0));
        }
        true
    }

    /// A trial's variance falls with its length. Trials of two lengths can't share an interval.
    fn lengthen(&mut self, error: f64) {
        let needed = self.outcomes.len() as f64 * (error / self.search.error()).powi(2);
        let factor = (needed / SWEET_SPOT_TRIALS).round().min(MOST_LENGTHENING);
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
            missed: self
                .outcomes
                .iter()
                .filter(|one| !one.held && one.cause != Cause::Client)
                .count(),
            ratio: None,
            margin: None,
            side: Side::Over,
            cause: self.failure(),
        };
        if load.cause.is_some() {
            return Some(load);
        }
        load.side = Side::Unsure;
        let samples = [0, 1].map(|limit| self.sample(limit));
        let samples = samples.iter().filter(|sample| !sample.is_empty());
        let mean = |sample: &Vec<f64>| sample.iter().sum::<f64>() / sample.len() as f64;
        load.ratio = samples.clone().map(mean).reduce(f64::max);
        // The interval is looked at after every trial, and each look is a chance to be wrong.
        let confidence = 1.0 - (1.0 - self.search.confidence) / LOOKS;
        let ends = samples
            .filter_map(|sample| interval(sample, confidence))
            .map(|(mean, half)| (mean - half, mean + half))
            .reduce(|one, other| (one.0.max(other.0), one.1.max(other.1)));
        if let Some(((low, high), ratio)) = ends.zip(load.ratio) {
            load.margin = Some(high - ratio);
            if high < 1.0 && load.is_steady() {
                load.side = Side::Under;
            } else if low > 1.0 {
                (load.side, load.cause) = (Side::Over, commonest_cause(&self.outcomes));
            }
        }
        Some(load)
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
    fn sample(&self, limit: usize) -> Vec<f64> {
        let counted = self.outcomes.iter().filter(|one| one.held || one.cause != Cause::Client);
        let ratio = |outcome: &Outcome| {
            let ratio = self.ratios(outcome)[limit]?;
            Some(if outcome.held { ratio } else { ratio.max(UNHELD_RATIO) })
        };
        counted.filter_map(ratio).collect()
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

/// A tie goes against the client, which claims less.
fn commonest_cause(outcomes: &[Outcome]) -> Option<Cause> {
    let times = |cause: &Cause| outcomes.iter().filter(|one| one.cause == *cause).count();
    [Cause::Server, Cause::Network, Cause::Window, Cause::Client].into_iter().max_by_key(times)
}
