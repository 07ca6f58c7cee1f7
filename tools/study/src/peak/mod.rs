//! The search for the highest rate that meets a latency limit: Algorithms 2 to 4 of Shivam et al.,
//! "Cutting Corners: Workbench Automation for Server Benchmarking" (USENIX 2008).
//!
//! The paper bounds the latency at one load. Users want bounds on the rate, so this search goes on
//! until it has a load shown to be under the limit, and one shown to be over it, close on each side.
//! [`Policy::Fit`] is not the paper's.

mod curve;
mod fit;
mod found;
mod load;
mod next_rate;
mod sample;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::found::{Found, Reason};
use self::load::Trials;
pub use self::load::{Load, Side};
use self::next_rate::RateSelector;
use self::sample::Sample;
use crate::percentile;

/// How the next load is chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Policy {
    /// Doubles, then bisects.
    Binary,
    /// Climbs by a fixed step, then bisects.
    Linear,
    /// Fits `latency = 1 / (a - b * rate)` to two loads, and bisects when that doesn't help.
    Model,
    /// Climbs by a fixed step with ten trials at each load, and stops at the first over the limit.
    Strawman,
    /// Fits one latency curve to all trials, and puts each next trial where a bound needs it.
    Fit,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PercentileLimit {
    /// Such as 95.
    pub percentile: f64,
    pub latency_us: f64,
}

impl PercentileLimit {
    /// With room for a trial that chance gives fewer calls than its rate.
    fn fewest_calls(self) -> f64 {
        let needed = percentile::fewest_calls(self.percentile / 100.0) as f64;
        (needed + 5.0 * needed.sqrt()).ceil()
    }
}

/// What is sought, and how. It needs at least one limit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Search {
    pub policy: Policy,
    /// On the mean.
    pub latency_limit_us: Option<f64>,
    pub percentile_limit: Option<PercentileLimit>,
    /// A latency within this share of its limit is at the limit.
    pub width: f64,
    pub confidence: f64,
    /// At 0.9, the search ends with both bounds within 10% of the peak.
    pub accuracy: f64,
    pub start_ops_per_sec: f64,
    /// For the policies that climb by a fixed step.
    pub step_ops_per_sec: f64,
    /// An overshoot is costly, as when the file set grows with the rate.
    pub cautious: bool,
    pub trial_seconds: f64,
    /// A trial that would have fewer calls is lengthened.
    pub fewest_calls: f64,
    /// Lengthen the trials of a load at which they scatter.
    pub auto_duration: bool,
    pub budget_seconds: Option<f64>,
    /// False in a search that version 0.1.0 saved, whose trials must lead to the same requests.
    #[serde(default)]
    allows_for_skew: bool,
    /// Likewise false in a search that was saved before it existed.
    #[serde(default)]
    leaves_overload: bool,
}

/// What a trial's rate or latency is down to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    Server,
    Window,
    Client,
    /// It is part of what is measured.
    Network,
    /// The trial was invalid.
    Errors,
    /// The file set for that rate didn't fit, so nothing was run.
    NoRoom,
}

/// The trial to run next.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    pub ops_per_sec: f64,
    pub seconds: f64,
}

/// How a trial went.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// It was valid and kept up its rate. Otherwise it is saturated, whatever its latency.
    pub held: bool,
    /// What is to blame, should it be saturated.
    pub cause: Cause,
    pub achieved_ops_per_sec: f64,
    pub mean_us: Option<f64>,
    /// At the percentile that has a limit.
    pub percentile_us: Option<f64>,
    /// The mean with one call in flight.
    pub idle_us: Option<f64>,
    /// All the time that it took.
    pub cost_seconds: f64,
}

impl Outcome {
    /// A trial that has no figures yet.
    pub fn new(held: bool, cause: Cause, cost_seconds: f64) -> Self {
        let (mean_us, percentile_us, idle_us) = (None, None, None);
        Self {
            held,
            cause,
            achieved_ops_per_sec: 0.0,
            mean_us,
            percentile_us,
            idle_us,
            cost_seconds,
        }
    }
}

impl Search {
    /// The paper's settings, with trials of ten seconds.
    pub fn new(latency_limit_us: Option<f64>, percentile_limit: Option<PercentileLimit>) -> Self {
        Self {
            policy: Policy::Binary,
            latency_limit_us,
            percentile_limit,
            width: 0.1,
            confidence: 0.95,
            accuracy: 0.9,
            start_ops_per_sec: 50.0,
            step_ops_per_sec: 50.0,
            cautious: false,
            trial_seconds: 10.0,
            fewest_calls: percentile_limit.map_or(20.0, |limit| limit.fewest_calls().max(20.0)),
            auto_duration: false,
            budget_seconds: None,
            allows_for_skew: true,
            leaves_overload: true,
        }
    }

    /// `trial` returns `None` to end the search early. The same outcomes always lead to the same
    /// requests, so a search is resumed by playing its saved outcomes back.
    pub fn run(&self, mut trial: impl FnMut(Request) -> Option<Outcome>) -> Found {
        if self.policy == Policy::Fit {
            return fit::run(self, &mut trial);
        }
        let (mut path, mut selector, mut cost) =
            (Vec::new(), RateSelector::default(), Cost::default());
        let mut cut_short = None;
        while cut_short.is_none()
            && let Some((ops_per_sec, purpose)) = selector.next(self, &path, cost.idle_us)
        {
            let mut trials = Trials::new(self, ops_per_sec);
            trials.may_be_overload = self.leaves_overload && path.is_empty();
            while cut_short.is_none() && trials.wants_more(purpose) {
                cut_short = cost.run(self, &mut trials, &mut trial).err();
            }
            path.extend(trials.load());
        }
        let found = Found::new(self, path, cut_short, &cost);
        if cut_short.is_some() || !found.converged || self.policy == Policy::Strawman {
            return found;
        }
        // The intervals assume a server that stays the same, so both bounds are tried once more.
        let mut ends = [(found.low, Side::Under), (found.high, Side::Over)].into_iter();
        let confirmed =
            ends.try_for_each(|(rate, side)| self.confirm(rate, side, &mut cost, &mut trial));
        Found::new(self, found.path, confirmed.err().filter(|&why| why != Reason::Budget), &cost)
    }

    /// Chance seldom puts two trials running on the other side of the limit by a factor of two.
    fn confirm(
        &self,
        rate: Option<f64>,
        side: Side,
        cost: &mut Cost,
        trial: &mut impl FnMut(Request) -> Option<Outcome>,
    ) -> Result<(), Reason> {
        let Some(rate) = rate else { return Ok(()) };
        for _ in 0..2 {
            let mut trials = Trials::new(self, rate);
            cost.run(self, &mut trials, trial)?;
            let held = trials.load().filter(|load| load.missed == 0);
            let ratio = held.and_then(|load| load.ratio).unwrap_or(f64::INFINITY);
            let agrees = if side == Side::Under { ratio < 2.0 } else { ratio > 0.5 };
            if agrees {
                return Ok(());
            }
        }
        Err(Reason::Drifted)
    }

    /// How far each bound may be from the peak, as a share of it.
    fn error(&self) -> f64 {
        1.0 - self.accuracy
    }
}

#[derive(Default)]
struct Cost {
    trials: usize,
    seconds: f64,
    /// The least that a trial has taken beyond its length.
    overhead_seconds: Option<f64>,
    /// The least that was seen.
    idle_us: Option<f64>,
    /// For the best estimate, should the budget run out.
    samples: Vec<Sample>,
}

impl Cost {
    /// Adds one trial, or says why the search ends.
    fn run(
        &mut self,
        search: &Search,
        trials: &mut Trials<'_>,
        trial: &mut impl FnMut(Request) -> Option<Outcome>,
    ) -> Result<(), Reason> {
        let request = trials.request;
        let end = self.seconds + request.seconds + self.overhead_seconds.unwrap_or(0.0);
        if search.budget_seconds.is_some_and(|budget| end > budget) {
            return Err(Reason::Budget);
        }
        let outcome = trial(request).ok_or(Reason::Interrupted)?;
        let least = |old: Option<f64>, new| old.into_iter().chain(new).reduce(f64::min);
        self.seconds += outcome.cost_seconds;
        if outcome.cause != Cause::NoRoom {
            self.trials += 1;
            let overhead = (outcome.cost_seconds - request.seconds).max(0.0);
            self.overhead_seconds = least(self.overhead_seconds, Some(overhead));
            self.idle_us = least(self.idle_us, outcome.idle_us);
        }
        trials.add(outcome);
        self.samples.extend(trials.last_sample());
        Ok(())
    }
}
