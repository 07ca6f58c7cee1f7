//! The figures of two sides' points or peaks, side by side.

use nfsload_study::compare::{Change, FEWEST_VALUES, Figure, geometric_mean};
use nfsload_study::percentile::fewest_calls;

use super::{Pair, Row, Verdict};
use crate::number::{count, rate};
use crate::{Ci95Basis, Interval, Latency, Limit, OpResult, Peak, Point};

/// The width of a bucket in the histogram of a second, as a share of its values.
const BUCKET: f64 = 1.0 / 128.0;
/// The same for a whole point.
const FINE_BUCKET: f64 = 1.0 / 1024.0;
/// The mean of fewer calls is too far from normal.
const FEWEST_CALLS: u64 = 30;
/// A point's totals amount to two tests, since a closed loop's throughput is the inverse of its
/// mean latency, and a rate that was held is not tested.
const TESTS: usize = 2;

/// Each side has one point of each of its runs.
pub(super) fn of_points(title: String, sides: [Vec<&Point>; 2]) -> Pair {
    let all = || sides.iter().flatten();
    let are_valid = all().all(|point| point.valid);
    let single = if let [[a], [b]] = [&sides[0][..], &sides[1]] { Some([*a, *b]) } else { None };
    let row = |name,
               is_rate,
               value: &dyn Fn(&Point) -> Option<f64>,
               figure: &dyn Fn(&Point) -> Option<Figure>| {
        let values = sides
            .each_ref()
            .map(|side| side.iter().map(|it| value(it)).collect::<Option<Vec<_>>>());
        let test = || match single {
            Some([a, b]) => Change::one_of(TESTS, figure(a)?, figure(b)?),
            None => Change::of_repeats(
                TESTS,
                [values[0].as_ref()?, values[1].as_ref()?],
                FINE_BUCKET / 2.0,
            ),
        };
        let interval = test().filter(|_| are_valid);
        Row::new(name, is_rate, values.map(typical), interval)
    };
    let mut rates = row("throughput", true, &|it| Some(it.achieved_ops_per_sec), &throughput);
    if are_valid && all().all(|point| point.limited_by == Limit::Rate) {
        (rates.verdict, rates.interval) = (Verdict::BothHeld, None);
    }
    let totals = vec![
        rates,
        row("mean latency", false, &|it| Some(it.latency_us?.mean), &mean),
        row("p99 latency", false, &|it| it.latency_us?.shown_p99(), &p99),
    ];
    let mut ops: Vec<_> = all().flat_map(|point| point.operations().map(|(op, _)| op)).collect();
    ops.sort();
    ops.dedup();
    let procedures = ops.into_iter().map(|op| {
        let figure = |point: &Point| part(point, mean(point)?, point.operation(op)?);
        row(op.name(), false, &|it| Some(it.operation(op)?.latency_us?.mean), &figure)
    });
    let procedures = procedures.collect();
    let is_untested = |rows: &[Row]| rows.iter().any(|row| row.verdict == Verdict::CannotTell);
    let note = if !are_valid {
        Some("An invalid point is not tested.".to_owned())
    } else if single.is_some() && is_untested(&totals[..2]) {
        Some(format!("A test needs {FEWEST_VALUES} whole seconds of calls: raise --duration."))
    } else if is_untested(&totals) {
        Some(format!(
            "A p99 needs {} calls in each run: raise --duration.",
            count(fewest_calls(0.99))
        ))
    } else if all().any(|point| matches!(point.limited_by, Limit::Client | Limit::Window)) {
        Some("The client or its window was a limit, so a change in the server may not show.".into())
    } else {
        None
    };
    let remarks = ["A", "B"].into_iter().zip(&sides).filter_map(|(name, side)| {
        if side.iter().any(|point| point.latency_is_lower_bound()) {
            Some(format!(
                "{name} left calls unsent or unanswered, so its latency grows with --duration."
            ))
        } else {
            let is_unsteady = side.iter().any(|point| point.ci95_basis == Ci95Basis::Unsteady);
            is_unsteady.then(|| format!("{name} was not steady."))
        }
    });
    let note = note.into_iter().chain(remarks).reduce(|all, next| format!("{all} {next}"));
    Pair { title, totals, procedures, note, is_of_runs: single.is_none() }
}

/// What stands for a side's runs. `None` if any lacks the figure.
fn typical(values: Option<Vec<f64>>) -> Option<f64> {
    values.map(|values| if let [only] = values[..] { only } else { geometric_mean(&values) })
}

fn whole_seconds(point: &Point) -> impl Iterator<Item = &Interval> + Clone {
    point.intervals.iter().filter(|interval| interval.seconds > 0.9)
}

fn throughput(point: &Point) -> Option<Figure> {
    let series: Vec<_> = whole_seconds(point).map(|second| second.ops_per_sec).collect();
    let one_call = 1.0 / point.calls.ok.max(1) as f64;
    Some(Figure::of(point.achieved_ops_per_sec, &series)?.with_least_error(one_call))
}

/// Each second influences the mean in proportion to its calls.
fn mean(point: &Point) -> Option<Figure> {
    let latency = point.latency_us.filter(|_| point.calls.ok >= FEWEST_CALLS)?;
    let seconds = whole_seconds(point).filter_map(|it| Some((it.ok as f64, it.latency_us?.mean)));
    let usual_calls = seconds.clone().map(|it| it.0).sum::<f64>() / seconds.clone().count() as f64;
    let influence =
        |(calls, mean): (f64, f64)| latency.mean + calls / usual_calls * (mean - latency.mean);
    let figure = Figure::of(latency.mean, &seconds.map(influence).collect::<Vec<_>>())?;
    Some(figure.with_least_error(independent_error(latency, point.calls.ok)?))
}

fn p99(point: &Point) -> Option<Figure> {
    let series: Vec<_> = whole_seconds(point).filter_map(|it| Some(it.latency_us?.p99)).collect();
    let latency = point.latency_us?;
    // As if calls were independent, and the tail from p90 on were exponential.
    let beyond = latency.count as f64 / 100.0;
    let error = (1.0 - latency.p90 / latency.p99) / 10_f64.ln() / beyond.sqrt();
    Some(Figure::of(latency.shown_p99()?, &series)?.with_least_error(error.max(BUCKET / 2.0)))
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

pub(super) fn of_peaks(title: String, sides: [Vec<Option<&Peak>>; 2]) -> Pair {
    if let [[a], [b]] = [&sides[0][..], &sides[1]] {
        return of_two_peaks(title, [*a, *b]);
    }
    let values = sides
        .each_ref()
        .map(|side| side.iter().map(|&peak| peak?.found.ops_per_sec).collect::<Option<Vec<_>>>());
    let test = || {
        // Searches that try the same rates agree exactly, wherever between them the peak is.
        let error = |&peak: &Option<&Peak>| {
            let found = &peak.filter(|peak| peak.is_settled())?.found;
            Some((found.high? / found.low?).ln() / 12_f64.sqrt())
        };
        let errors: Vec<_> = sides.iter().flatten().map(error).collect::<Option<_>>()?;
        let least_error = errors.iter().sum::<f64>() / errors.len() as f64;
        Change::of_repeats(1, [values[0].as_ref()?, values[1].as_ref()?], least_error)
    };
    let interval = test();
    let note = interval.is_none().then(|| "A test needs both bounds of each peak.".to_owned());
    let totals = vec![Row::new("peak", true, values.map(typical), interval)];
    Pair { title, totals, procedures: Vec::new(), note, is_of_runs: true }
}

/// Each peak lies between its bounds, so two differ when those don't overlap.
fn of_two_peaks(title: String, peaks: [Option<&Peak>; 2]) -> Pair {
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
    Pair { title, totals, procedures: Vec::new(), note, is_of_runs: false }
}
