//! The figures, and their text in Prometheus's format.

use std::fmt::{self, Display};

use nfsload_engine::{Interval, Trial};
use nfsload_report::{Calls, Latency};

/// The upper ends of the latency buckets.
const BOUNDS_US: [u64; 19] = [
    10, 25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
    500_000, 1_000_000, 2_500_000, 5_000_000, 10_000_000,
];
const OUTCOMES: [&str; 4] = ["ok", "failed", "timed_out", "unsent"];
/// In the order of [`Phase`].
const PHASES: [&str; 5] = ["preparing", "populating", "warming_up", "measuring", "cleaning"];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Preparing,
    Populating,
    WarmingUp,
    Measuring,
    Cleaning,
}

/// Counters leave the warm-up out, as results do. Gauges include it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Metrics {
    pub(crate) phase: Phase,
    points: u64,
    /// By outcome: of the points that have ended, and of the one under way.
    calls: [u64; 4],
    running_calls: [u64; 4],
    bytes: [u64; 2],
    /// The last has no upper end.
    buckets: [u64; BOUNDS_US.len() + 1],
    latency_sum_ns: f64,
    requested: Option<f64>,
    achieved: Option<f64>,
    last_latency: Option<Latency>,
}

impl Metrics {
    pub(crate) fn begin_point(&mut self, trial: &Trial) {
        self.requested = trial.rate;
    }

    pub(crate) fn add(&mut self, warming_up: bool, interval: &Interval) {
        let (outcomes, latency) = (interval.outcomes, &interval.latency);
        self.achieved = Some(outcomes.ok as f64 * 1e9 / interval.length_ns.max(1) as f64);
        self.last_latency = Latency::of(latency);
        if warming_up {
            return;
        }
        add(&mut self.running_calls, [outcomes.ok, outcomes.failed, outcomes.timed_out, 0]);
        add(&mut self.bytes, [interval.read_bytes, interval.write_bytes]);
        for step in latency.histogram().iter_recorded() {
            let bucket = BOUNDS_US.partition_point(|us| us * 1_000 < step.value_iterated_to());
            self.buckets[bucket] += step.count_at_value();
        }
        if latency.count() > 0 {
            self.latency_sum_ns += latency.mean_ns() * latency.count() as f64;
        }
    }

    /// No interval has the calls that went unsent, or that ended after the last. A counter must
    /// not fall, so it keeps the larger count. `None` is a point that failed.
    pub(crate) fn end_point(&mut self, calls: Option<Calls>) {
        let all = calls.map_or([0; 4], |it| [it.ok, it.failed, it.timed_out, it.unsent]);
        let seen = std::mem::take(&mut self.running_calls);
        add(&mut self.calls, std::array::from_fn(|outcome| all[outcome].max(seen[outcome])));
        self.points += u64::from(calls.is_some());
        (self.requested, self.achieved, self.last_latency) = (None, None, None);
        self.phase = Phase::Preparing;
    }
}

fn add<const N: usize>(sums: &mut [u64; N], more: [u64; N]) {
    sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
}

/// Each sample is what follows the name, and the value.
fn family(
    f: &mut fmt::Formatter<'_>,
    [name, kind, help]: [&str; 3],
    samples: impl IntoIterator<Item = (String, impl Display)>,
) -> fmt::Result {
    writeln!(f, "# HELP nfsload_{name} {help}\n# TYPE nfsload_{name} {kind}")?;
    samples.into_iter().try_for_each(|(rest, value)| writeln!(f, "nfsload_{name}{rest} {value}"))
}

impl Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let by = |label: &'static str| move |value: &str| format!("{{{label}=\"{value}\"}}");
        let alone = |value: Option<f64>| value.map(|value| (String::new(), value));
        let mut calls = self.calls;
        add(&mut calls, self.running_calls);

        let flags = (0..).map(|phase| u8::from(phase == self.phase as usize));
        let about = ["phase", "gauge", "1 for what the run is doing."];
        family(f, about, PHASES.map(by("phase")).into_iter().zip(flags))?;
        let about = ["points_total", "counter", "Loads that have been measured."];
        family(f, about, alone(Some(self.points as f64)))?;
        let about = ["calls_total", "counter", "Measured calls, by how they ended."];
        family(f, about, OUTCOMES.map(by("outcome")).into_iter().zip(calls))?;
        let about = ["bytes_total", "counter", "File data that measured calls moved."];
        family(f, about, ["read", "write"].map(by("direction")).into_iter().zip(self.bytes))?;
        let about = ["requested_ops_per_second", "gauge", "The rate asked for, unless it is max."];
        family(f, about, alone(self.requested))?;
        let about =
            ["achieved_ops_per_second", "gauge", "The rate of ok calls in the last second."];
        family(f, about, alone(self.achieved))?;

        let last = self.last_latency.iter().flat_map(|it| {
            let names = ["mean", "p50", "p90", "p99", "p999", "max"].map(by("statistic"));
            let [p50, p90, p99, p999] = it.percentiles();
            names.into_iter().zip([Some(it.mean), p50, p90, p99, p999, Some(it.max)])
        });
        let about = ["last_latency_seconds", "gauge", "The latency of the last second's ok calls."];
        family(f, about, last.filter_map(|(name, us)| Some((name, us? / 1e6))))?;

        let ends = BOUNDS_US.iter().map(|&us| (us as f64 / 1e6).to_string()).chain(["+Inf".into()]);
        let buckets = ends.zip(self.buckets).scan(0, |so_far, (end, calls)| {
            *so_far += calls;
            Some((format!("_bucket{}", by("le")(&end)), *so_far as f64))
        });
        let count = self.buckets.iter().sum::<u64>() as f64;
        let totals = [("_sum".into(), self.latency_sum_ns / 1e9), ("_count".into(), count)];
        let about = ["latency_seconds", "histogram", "Measured ok calls, from when each was due."];
        family(f, about, buckets.chain(totals))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_leave_out_the_warm_up_and_gauges_end_with_the_load() {
        let (mut metrics, mut second) = (Metrics::default(), <Interval>::default());
        (second.length_ns, second.outcomes.ok, second.read_bytes) = (500_000_000, 3, 7);
        second.latency = [40_000, 60_000, 19_999_900_000].into_iter().collect();
        metrics.begin_point(&Trial::new(Some(5.0)));
        [true, false, false].into_iter().for_each(|warming_up| metrics.add(warming_up, &second));
        metrics.phase = Phase::Measuring;
        let has = |metrics: &Metrics, line: &str| {
            metrics.to_string().contains(&format!("\nnfsload_{line}\n"))
        };
        for line in [
            "phase{phase=\"measuring\"} 1",
            "calls_total{outcome=\"ok\"} 6",
            "bytes_total{direction=\"read\"} 14",
            "requested_ops_per_second 5",
            "achieved_ops_per_second 6",
            "latency_seconds_bucket{le=\"0.00005\"} 2",
            "latency_seconds_bucket{le=\"10\"} 4",
            "latency_seconds_bucket{le=\"+Inf\"} 6",
            "latency_seconds_count 6",
        ] {
            assert!(has(&metrics, line), "{line}: {metrics}");
        }
        let page = metrics.to_string();
        assert!(page.contains("statistic=\"max\"") && !page.contains("statistic=\"p"), "{page}");
        let calls = r#"{"scheduled": 17, "ok": 8, "failed": 0, "timed_out": 0, "unsent": 9}"#;
        metrics.end_point(serde_json::from_str(calls).unwrap());
        assert!(has(&metrics, "calls_total{outcome=\"ok\"} 8"), "{metrics}");
        assert!(has(&metrics, "calls_total{outcome=\"unsent\"} 9"), "{metrics}");
        assert!(!has(&metrics, "achieved_ops_per_second 6"), "{metrics}");
    }
}
