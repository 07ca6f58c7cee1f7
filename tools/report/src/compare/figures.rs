//! The figures of two points or two peaks, side by side.

use nfsload_study::compare::{Change, FEWEST_VALUES, Figure};

use super::{Pair, Row, Verdict};
use crate::text::number::rate;
use crate::{Interval, Latency, Limit, OpResult, Peak, Point};

/// The width of a bucket in the histogram of a second, as a share of its values.
const BUCKET: f64 = 1.0 / 128.0;
/// The mean of fewer calls is too far from normal.
const FEWEST_CALLS: u64 = 30;

pub(super) fn of_points(title: String, points: [&Point; 2]) -> Pair {
    let are_valid = points.iter().all(|point| point.valid);
    let test = |[a, b]: [Option<Figure>; 2]| Change::between(a?, b?).filter(|_| are_valid);
    let achieved = points.map(|point| Some(point.achieved_ops_per_sec));
    let mut rates = Row::new("throughput", true, achieved, test(points.map(throughput)));
    if are_valid && points.iter().all(|point| point.limited_by == Limit::Rate) {
        (rates.verdict, rates.interval) = (Verdict::BothHeld, None);
    }
    let times = |of: fn(Latency) -> f64| points.map(|point| point.latency_us.map(of));
    let means = points.map(mean);
    let totals = vec![
        rates,
        Row::new("mean latency", false, times(|it| it.mean), test(means)),
        Row::new("p99 latency", false, times(|it| it.p99), test(points.map(p99))),
    ];
    let mut ops: Vec<_> = points.iter().flat_map(|point| point.ops.keys()).collect();
    ops.sort();
    ops.dedup();
    let procedures = ops.into_iter().map(|op| {
        let results = points.map(|point| point.ops.get(op));
        let figures = [0, 1].map(|side| part(points[side], means[side]?, results[side]?));
        Row::new(op.name(), false, results.map(|it| Some(it?.latency_us?.mean)), test(figures))
    });
    let is_untested = totals.iter().any(|row| row.verdict == Verdict::CannotTell);
    let note = if !are_valid {
        Some("An invalid point is not tested.".to_owned())
    } else if is_untested {
        Some(format!("A test needs {FEWEST_VALUES} whole seconds of calls: raise --duration."))
    } else if points.iter().any(|point| matches!(point.limited_by, Limit::Client | Limit::Window)) {
        Some("The client or its window was a limit, so a change in the server may not show.".into())
    } else {
        None
    };
    let behind = ["A", "B"].into_iter().zip(points).filter(|it| it.1.latency_is_lower_bound());
    let behind = behind.map(|(name, _)| {
        format!("{name} left calls unsent or unanswered, so its latency grows with --duration.")
    });
    let note = note.into_iter().chain(behind).reduce(|all, next| format!("{all} {next}"));
    Pair { title, totals, procedures: procedures.collect(), note }
}

fn whole_seconds(point: &Point) -> impl Iterator<Item = &Interval> + Clone {
    point.intervals.iter().filter(|interval| interval.seconds > 0.9)
}

fn throughput(point: &Point) -> Option<Figure> {
    let series: Vec<_> = whole_seconds(point).map(|second| second.ops_per_sec).collect();
    let one_call = 1.0 / point.calls.ok.max(1) as f64;
    Some(Figure::of(point.achieved_ops_per_sec, &series)?.with_least_error(one_call))
}

/// Each second pulls on the mean in proportion to its calls.
fn mean(point: &Point) -> Option<Figure> {
    let latency = point.latency_us.filter(|_| point.calls.ok >= FEWEST_CALLS)?;
    let seconds = whole_seconds(point).filter_map(|it| Some((it.ok as f64, it.latency_us?.mean)));
    let usual_calls = seconds.clone().map(|it| it.0).sum::<f64>() / seconds.clone().count() as f64;
    let pull =
        |(calls, mean): (f64, f64)| latency.mean + calls / usual_calls * (mean - latency.mean);
    let figure = Figure::of(latency.mean, &seconds.map(pull).collect::<Vec<_>>())?;
    Some(figure.with_least_error(independent_error(latency, point.calls.ok)?))
}

fn p99(point: &Point) -> Option<Figure> {
    let series: Vec<_> = whole_seconds(point).filter_map(|it| Some(it.latency_us?.p99)).collect();
    Some(Figure::of(point.latency_us?.p99, &series)?.with_least_error(BUCKET / 2.0))
}

/// A result has no intervals by procedure.
fn part(point: &Point, whole: Figure, op: &OpResult) -> Option<Figure> {
    let latency = op.latency_us.filter(|_| op.ok >= FEWEST_CALLS)?;
    let whole_error = independent_error(point.latency_us?, point.calls.ok)?;
    whole.part(latency.mean, whole_error, independent_error(latency, op.ok)?)
}

/// The standard error of the mean, as a share of it, if calls were independent.
fn independent_error(latency: Latency, calls: u64) -> Option<f64> {
    Some(latency.std_dev? / (calls as f64).sqrt() / latency.mean)
}

/// Each peak lies between its bounds, so two differ when those don't overlap.
pub(super) fn of_peaks(title: String, peaks: [Option<&Peak>; 2]) -> Pair {
    let [a, b] = peaks.map(|peak| {
        let found = &peak.filter(|peak| peak.is_settled())?.found;
        Some((found.low?, found.high.unwrap_or(f64::INFINITY)))
    });
    let interval = a.zip(b).and_then(|((a_low, a_high), (b_low, b_high))| {
        // A high bound is a rate that failed, so the peak is just under it.
        let (low, high) = (b_low / a_high.next_down(), b_high.next_down() / a_low);
        let change = Change { low: low - 1.0, high: high - 1.0 };
        let is_bounded = a_high.is_finite() && b_high.is_finite();
        (is_bounded || change.is_significant()).then_some(change)
    });
    let values = peaks.map(|peak| peak?.found.ops_per_sec);
    let [a, b] =
        peaks.map(|peak| match peak.map(|it| (it.is_settled(), it.found.low, it.found.high)) {
            Some((true, Some(low), Some(high))) => format!("{} to {} op/s", rate(low), rate(high)),
            Some((true, Some(low), None)) => format!("at least {} op/s", rate(low)),
            _ => "unknown".to_owned(),
        });
    let note = Some(format!("The interval is from the searches' bounds. A: {a}. B: {b}."));
    let totals = vec![Row::new("peak", true, values, interval)];
    Pair { title, totals, procedures: Vec::new(), note }
}
