//! Which figures of a point get a 95% interval. The method is described in `docs/statistics.md`.

use nfsload_engine::TrialStats;
use nfsload_study::series;

use crate::latency::FEWEST_CALLS;
use crate::verdict::steadiness;
use crate::{Ci95Basis, Latency, Limit, Point};

/// In fewer calls, a queue near saturation can pass for a calm one from start to end.
const FEWEST_OVERLAPPING_CALLS: u64 = 3_000;
/// A queue whose calls take r times their idle time forgets its past in about r² calls. A run must
/// last this many times as long.
const FEWEST_RELAXATIONS: f64 = 400.0;
/// A run must last this many of its mean latencies.
const FEWEST_LATENCIES: f64 = 32.0;

fn of_rate(measured: &TrialStats, ops_per_sec: f64) -> Option<f64> {
    let (length_ns, batches) = measured.service.batches();
    let rates = batches.iter().map(|it| it.completed as f64 * 1e9 / length_ns as f64);
    // However even the calls are, one may fall on either side of each end.
    let two_calls = 2e9 / measured.elapsed_ns as f64;
    Some(series::ci95(ops_per_sec, &rates.collect::<Vec<_>>())?.max(two_calls))
}

impl Point {
    /// Judges whether the run was steady, and keeps the intervals that it supports.
    pub(crate) fn with_confidence(mut self, measured: &TrialStats) -> Self {
        // Processes wait for their replies, so they build no backlog.
        let is_open_loop = self.requested_ops_per_sec.is_some() && self.processes.is_none();
        let is_saturated = is_open_loop && self.limited_by != Limit::Rate;
        let unsteady = steadiness::unsteady(measured, is_saturated);
        let rate = of_rate(measured, self.achieved_ops_per_sec);
        let has_any = rate.is_some() || self.latency_us.is_some_and(|it| it.mean_ci95.is_some());
        self.ci95_basis = match unsteady {
            Some(_) => Ci95Basis::Unsteady,
            None if is_saturated => Ci95Basis::Saturated,
            None if has_any && self.is_long_enough(is_open_loop) => Ci95Basis::Batches,
            None => Ci95Basis::TooShort,
        };
        self.warnings.extend(unsteady);
        self.achieved_ops_per_sec_ci95 = rate;
        self.drop_unfounded_intervals();
        self
    }

    fn is_long_enough(&self, is_open_loop: bool) -> bool {
        self.latency_us.is_some_and(|Latency { count, mean, .. }| {
            let latencies = self.seconds * 1e6 / mean;
            let in_flight = count as f64 / latencies;
            let slowdown =
                self.idle_service_us.map_or(f64::MAX, |idle| mean / idle).min(in_flight + 1.0);
            let fewest = match is_open_loop && in_flight >= 1.0 {
                true => {
                    FEWEST_OVERLAPPING_CALLS.max((FEWEST_RELAXATIONS * slowdown.powi(2)) as u64)
                }
                false => FEWEST_CALLS,
            };
            count >= fewest && latencies >= FEWEST_LATENCIES
        })
    }

    pub(crate) fn drop_unfounded_intervals(&mut self) {
        if self.ci95_basis != Ci95Basis::Batches {
            self.achieved_ops_per_sec_ci95 = None;
            self.sets_of_times().for_each(|(times, _)| times.mean_ci95 = None);
        }
    }

    /// The interval to show for one of this point's sets of times.
    pub(crate) fn mean_ci95(&self, times: Option<Latency>) -> Option<f64> {
        times?.mean_ci95.filter(|_| self.ci95_basis == Ci95Basis::Batches)
    }

    /// For the summary, if the rate or the mean latency has no interval.
    pub(crate) fn why_no_interval(&self) -> Option<&'static str> {
        let has_mean = self.latency_us?.mean_ci95.is_some();
        Some(match (self.ci95_basis, self.achieved_ops_per_sec_ci95.is_some(), has_mean) {
            (Ci95Basis::Batches, true, true) => return None,
            (Ci95Basis::Batches, true, false) => {
                "None for the latency, which swings too much for so short a run. Raise --duration."
            }
            (Ci95Basis::Batches, false, _) => {
                "None for the rate, which swings too much for so short a run. Raise --duration."
            }
            (Ci95Basis::TooShort, ..) => "None: the run is too short. Raise --duration.",
            (Ci95Basis::Saturated, ..) => "None: the rate was not held, so a backlog grew.",
            (Ci95Basis::Unsteady, ..) => "None: the run was not steady.",
            (Ci95Basis::Unfounded, ..) => {
                "None: those in this result may be far too narrow. Measure it again."
            }
        })
    }
}
