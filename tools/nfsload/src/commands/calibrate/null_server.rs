//! One shard against the null server: its capacity, and its error at rising load.

use std::time::Duration;

use nfsload_engine::{Error, Poll, Settings};
use nfsload_report::Latency;
use nfsload_report::calibration::{Accuracy, Calibration, Capacity, Gaps, Step};
use nfsload_report::text::calibration as text;

use super::call_size;
use super::runner::{Runner, unmeasured};

const CAPACITY_TRIALS: usize = 3;
/// Shares of the rate that a closed loop reached with the chosen window.
const STEPS: [f64; 6] = [0.01, 0.03, 0.1, 0.25, 0.5, 0.75];
/// Comes first if even the lowest of those is far above it.
const LIGHT_RATE: f64 = 1_000.0;
/// Cheap calls take a deep window to keep a core busy; large ones would only fill buffers.
const WINDOW_BYTES: f64 = (8 << 20) as f64;
const MOST_IN_FLIGHT: usize = 1_024;

/// Also records the driver.
pub(super) fn capacity(
    runner: &mut Runner,
    local: &Settings,
    result: &mut Calibration,
) -> Result<Capacity, Error> {
    let bytes_per_call = call_size::bytes_per_call(runner, local)?;
    let window = (WINDOW_BYTES / bytes_per_call.iter().sum::<f64>()) as usize;
    let mut settings = local.clone();
    settings.depth = local.depth.max(window.min(MOST_IN_FLIGHT) / local.connections);
    // Idle polling would count as CPU time.
    settings.poll = Poll::Sleep;
    let mut points = runner.with_session(settings.clone(), |runner, session| {
        (result.driver, result.driver_features) =
            (Some(session.driver()), session.driver_features());
        runner.console.line(&text::driver(session.driver(), &result.driver_features));
        let trial = runner.trial(None);
        let measure = |_| {
            let outcome = runner.measure(session, &trial)?;
            runner.record_pauses(&outcome);
            Ok(outcome.point)
        };
        (0..CAPACITY_TRIALS).map(measure).collect::<Result<Vec<_>, Error>>()
    })?;
    points.sort_by(|a, b| a.achieved_ops_per_sec.total_cmp(&b.achieved_ops_per_sec));
    let median = &points[CAPACITY_TRIALS / 2];
    Capacity::of(median, settings.connections, settings.depth, bytes_per_call)
        .ok_or_else(|| unmeasured(median))
}

pub(super) fn accuracy(
    runner: &mut Runner,
    local: &Settings,
    tolerance: Duration,
) -> Result<Accuracy, Error> {
    let mut settings = local.clone();
    settings.kernel_stamps = true;
    let steps = runner.with_session(settings.clone(), |runner, session| {
        let closed = runner.measure(session, &runner.trial(None))?.point;
        let top_rate = closed.achieved_ops_per_sec;
        if top_rate == 0.0 {
            return Err(unmeasured(&closed));
        }
        let heading = text::steps_heading(settings.connections, settings.depth, top_rate);
        runner.console.line(&format!("\n{heading}"));
        let mut steps = Vec::new();
        let rates = STEPS.map(|share| two_digits(share * top_rate));
        let light = (rates[0] >= 2.0 * LIGHT_RATE).then_some(LIGHT_RATE);
        for rate in light.into_iter().chain(rates) {
            let mut trial = runner.trial(Some(rate));
            trial.raw_samples = true;
            let outcome = runner.measure(session, &trial)?;
            runner.record_pauses(&outcome);
            let (ok, stamps) = (outcome.point.calls.ok, outcome.stamps.as_ref());
            let step = Step {
                ops_per_sec: rate,
                held: outcome.held(),
                calls: stamps.map_or(ok, |stamps| stamps.call_error.count().min(ok)),
                send_lag_us: outcome.point.client.send_lag_us,
                stamp_error_us: stamps.and_then(|stamps| Latency::of(&stamps.call_error)),
                stamped_fraction: outcome.stamped_fraction,
                bounded_fraction: outcome.bounded_fraction,
                gap_count: outcome.sent_ns.len().saturating_sub(1),
                gaps: Gaps::of(outcome.sent_ns, rate, trial.arrivals),
            };
            runner.console.line(&text::step(&step));
            steps.push(step);
        }
        Ok(steps)
    })?;
    Ok(Accuracy::of(steps, tolerance.as_nanos() as f64 / 1e3))
}

fn two_digits(rate: f64) -> f64 {
    let unit = 10_f64.powi(rate.max(10.0).log10() as i32 - 1);
    (rate / unit).round().max(1.0) * unit
}
